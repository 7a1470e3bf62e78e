"""The folder of a study, which varies some settings and has an ordinary run for each combination of their values.

Each combination is a *member*, and is known by its *labels*, such as {"k": 4}. The study's own file lists the members
and the settings that they share. A new member is checked against those before anything is written.

That file, `study.json`, has these entries:

    format_version   The version of the folder format.
    shared           The shared settings, by the scopes that `shared_settings.py` defines.
    members          The labels of each member. `member_folder` gives the name of its run folder in `members/`.
    checksum         A hash of all other entries.
"""

import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from gpu_nmmv.engine.observables.plan import ObservationPlan
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.custom_rule import CustomRule
from gpu_nmmv.model.stream import identity_hash
from gpu_nmmv.networks.member_labels import Labels, call_for_member, format_labels
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.json_files import FORMAT_VERSION, STUDY_FILES, read_intact_copy, write_both_copies
from gpu_nmmv.runs.store.manifest import Manifest, manifest_to_json, read_manifest, stored_content
from gpu_nmmv.runs.store.migrations import study_in_present_format
from gpu_nmmv.runs.store.parts import TABLE
from gpu_nmmv.runs.store.shared_settings import (
    SharedSettings,
    merge_shared,
    settings_to_share,
    shared_differences,
    sharing_scope,
    warn_if_aging_differs,
    warn_if_unproven,
)
from gpu_nmmv.runs.store.writing.locking import check_may_write, locked_for_writing
from gpu_nmmv.runs.store.writing.opening import open_for_writing

MAX_READABLE_NAME_LENGTH = 80
"""The name of a member's folder spells out its labels up to this many characters."""


@dataclass
class Study:
    """The content of a study's file."""

    path: Path  # the study's folder
    members: list[Labels] = field(default_factory=list)
    shared: SharedSettings = field(default_factory=dict)

    def differing_members(self) -> list[str]:
        """Return a sentence for each member that differs from the study, as a folder copied in by hand may."""
        sentences = []
        for labels in self.members:
            if differences := shared_differences(self.shared, _stored_member_settings(self.path, labels)):
                sentences.append(f"{format_labels(labels)} differs from the study: {'; '.join(differences)}")
        return sentences

    def write(self) -> None:
        """Write the study's file. The caller holds the study's lock."""
        content = {"format_version": FORMAT_VERSION, "shared": self.shared, "members": self.members}
        write_both_copies(self.path, STUDY_FILES, content)


@dataclass(frozen=True)
class MemberCandidate:
    """A run that is to become a member of a study."""

    labels: Labels
    plan_manifest: Callable[[], Manifest]
    # Evaluates the run's custom functions at the arguments that the study has stored, so that they can be compared.
    with_comparable_functions: Callable[[Manifest, SharedSettings], Manifest] = lambda manifest, _: manifest


def is_study(path: Path) -> bool:
    """Return whether a folder has at least one copy of a study's file."""
    return any((path / name).is_file() for name in STUDY_FILES)


def read_study(path: Path) -> Study:
    """Return the study in a folder, or a study without members if there is none."""
    if not is_study(path):
        return Study(path)
    content = study_in_present_format(read_intact_copy(path, STUDY_FILES), partial(_stored_member_settings, path))
    return Study(path, content["members"], content["shared"])


def member_folder(path: Path, labels: Labels) -> Path:
    """Return the run folder of a member of the study in `path`.

    Its name shows the labels in harmless characters, so that a user's text is never taken for a path. A hash of the
    exact labels keeps the names distinct.
    """
    sorted_labels = sorted(labels.items())
    text = " ".join(f"{name} {label}" for name, label in sorted_labels)
    readable_name = re.sub(r"[^A-Za-z0-9.]+", "-", text)[:MAX_READABLE_NAME_LENGTH]
    return path / "members" / f"{readable_name}-{identity_hash(sorted_labels) % 2**24:06x}"


def _stored_member_settings(path: Path, labels: Labels) -> SharedSettings:
    """Return the settings to share that a member's own folder holds. There are none if it holds no work."""
    content = stored_content(member_folder(path, labels))
    return settings_to_share(content, labels) if content else {}


def check_varied_settings(study: Study, labels: Labels) -> None:
    """Refuse a member that varies other settings than the study does."""
    if study.members and study.members[0].keys() != labels.keys():
        raise InputError(
            f"{study.path} varies {', '.join(study.members[0])}, and this {', '.join(labels)}: match it, or choose"
            " another --out"
        )


def plan_study(path: Path, candidates: list[MemberCandidate], warn: bool = True) -> tuple[Study, list[MemberCandidate]]:
    """Return the study as it would be with the candidates, and those of them that are new. Nothing is written.

    A new candidate is refused if it differs from the study. One that already has a run is checked against that run
    when its manifest is planned.
    """
    check_may_write(path, study=True)
    study = read_study(path)
    known_functions = _KnownFunctions(study)
    new_candidates = []
    for candidate in candidates:
        labels = candidate.labels
        check_varied_settings(study, labels)
        manifest = candidate.with_comparable_functions(candidate.plan_manifest(), study.shared)
        settings = settings_to_share(manifest_to_json(manifest), labels)
        is_listed = labels in study.members
        if not is_listed or not _stored_member_settings(path, labels):
            _check_shared_settings(study, labels, settings, warn)
            call_for_member(labels, partial(known_functions.check_and_add, labels, manifest.system, warn))
            new_candidates.append(candidate)
        if not is_listed:
            names_in_order = study.members[0] if study.members else labels
            study.members.append({name: labels[name] for name in names_in_order})
        study.shared = merge_shared(study.shared, settings)
    if warn and new_candidates:
        warn_if_aging_differs(study.shared)
    return study, new_candidates


def _check_shared_settings(study: Study, labels: Labels, settings: SharedSettings, warn: bool) -> None:
    if differences := shared_differences(study.shared, settings):
        raise InputError(
            f"{format_labels(labels)} cannot join the study in {study.path}: {'; '.join(differences)}. Match it, or"
            " choose another --out"
        )
    if warn:
        warn_if_unproven(study.shared, settings, format_labels(labels))


class _KnownFunctions:
    """What a study's members know about the user's rules and observables.

    That is too much for the study's own file. So it is read from the members' folders, when it is first needed.
    """

    def __init__(self, study: Study) -> None:
        self._path = study.path
        self._unread_members = list(study.members)
        self._rule_by_scope: dict[str, CustomRule] = {}
        self._first_observing: ObservationPlan | None = None

    def check_and_add(self, labels: Labels, system: System, warn: bool) -> None:
        """Compare a new member's functions with those of the stored members, and of the new members before it."""
        has_custom_observables = bool(system.observing.source_numbers)
        if not (system.rule.custom or has_custom_observables):
            return
        self._read_stored_members()
        known_rule = self._rule_by_scope.get(sharing_scope("rule", labels))
        if system.rule.custom and known_rule:
            system.rule.custom.check_against(known_rule)
        if warn and self._first_observing:
            self._first_observing.warn_if_rewritten(system.observing)
        self._add(labels, system)

    def _read_stored_members(self) -> None:
        while self._unread_members:
            labels = self._unread_members.pop(0)
            folder = member_folder(self._path, labels)
            if stored_content(folder):
                self._add(labels, read_manifest(folder).system)

    def _add(self, labels: Labels, system: System) -> None:
        self._first_observing = self._first_observing or system.observing
        if system.rule.custom:
            known_rule = self._rule_by_scope.setdefault(sharing_scope("rule", labels), CustomRule(None))
            known_rule.stored_rows.update(system.rule.custom.stored_rows)


def add_members(path: Path, candidates: list[MemberCandidate]) -> None:
    """Add all of the candidates to the study in `path`, or refuse them all.

    Each new member gets its manifest at once, so that `resume` knows it even if its simulation never began.
    """
    plan_study(path, candidates, warn=False)  # a refusal must come before the lock creates the folder
    with locked_for_writing(path, study=True):
        study, new_candidates = plan_study(path, candidates)
        study.write()
        for candidate in new_candidates:
            with open_for_writing(member_folder(path, candidate.labels), candidate.plan_manifest, "planned"):
                pass  # opening has written the manifest


def remove_idle_members(path: Path, is_idle: Callable[[Labels, Path], bool]) -> int:
    """Remove the members that are idle and hold no table, and return their number.

    `is_idle` is called with each member's labels and folder.
    """

    def is_removable(labels: Labels) -> bool:
        folder = member_folder(path, labels)
        return is_idle(labels, folder) and not any((folder / TABLE).glob("*"))

    with locked_for_writing(path, study=True):
        study = read_study(path)
        removed = [labels for labels in study.members if is_removable(labels)]
        study.members = [labels for labels in study.members if labels not in removed]
        used_scopes = {sharing_scope(name, labels) for labels in study.members for name in labels}
        if study.members:
            used_scopes.add("")
        study.shared = {name: settings for name, settings in study.shared.items() if name in used_scopes}
        study.write()
        for labels in removed:
            shutil.rmtree(member_folder(path, labels), ignore_errors=True)
    return len(removed)
