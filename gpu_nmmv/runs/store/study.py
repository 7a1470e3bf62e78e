"""A study: one folder with the settings that its members share, and an ordinary run for each member."""

import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from gpu_nmmv.engine.observables.schedule import Observing
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.custom_rule import CustomRule
from gpu_nmmv.model.stream import identity_hash
from gpu_nmmv.networks.member_labels import Labels, call_for_member, format_labels
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store import sharing
from gpu_nmmv.runs.store.locking import check_ours, writing
from gpu_nmmv.runs.store.manifest import (
    FORMAT_VERSION,
    STUDIES,
    Manifest,
    content_of,
    read_either,
    read_manifest,
    stored_content,
    write_twice,
)
from gpu_nmmv.runs.store.opening import opened
from gpu_nmmv.runs.store.parts import TABLE
from gpu_nmmv.runs.store.sharing import Shared


@dataclass
class Study:
    path: Path
    members: list[Labels] = field(default_factory=list)
    shared: Shared = field(default_factory=dict)

    def shared_by(self, labels: Labels) -> Shared:
        """What a member's folder says; nothing if it has no work."""
        content = stored_content(member_folder(self.path, labels))
        return sharing.shared_by(content, labels) if content else {}

    def strays(self) -> list[str]:
        """How members differ from the rest, as format 2 allowed, and as a folder copied in by hand may."""
        found = ((labels, sharing.differences(self.shared, self.shared_by(labels))) for labels in self.members)
        return [f"{format_labels(labels)} differs from the study: {'; '.join(how)}" for labels, how in found if how]

    def write(self) -> None:
        content = {"format_version": FORMAT_VERSION, "shared": self.shared, "members": self.members}
        write_twice(self.path, STUDIES, content)


@dataclass(frozen=True)
class Applicant:
    """A run that is to be a member. `prove` adds to its manifest what its functions give where the study knows them."""

    labels: Labels
    plan: Callable[[], Manifest]
    prove: Callable[[Manifest, Shared], Manifest] = lambda manifest, _: manifest


def is_study(path: Path) -> bool:
    return any((path / name).is_file() for name in STUDIES)


def read_study(path: Path) -> Study:
    """Empty if there is none. Format 2 stored only the labels, so there the members say what they share."""
    if not is_study(path):
        return Study(path)
    content = read_either(path, STUDIES)
    study = Study(path, content["members"], content.get("shared", {}))
    for labels in study.members if "shared" not in content else ():
        study.shared = sharing.joined(study.shared, study.shared_by(labels))
    return study


def member_folder(path: Path, labels: Labels) -> Path:
    """Named to be read, and with a hash, so that a user's text is never a path."""
    ordered = sorted(labels.items())
    readable = re.sub(r"[^A-Za-z0-9.]+", "-", " ".join(f"{name} {label}" for name, label in ordered))[:80]
    return path / "members" / f"{readable}-{identity_hash(ordered) % 2**24:06x}"


def check_names(study: Study, labels: Labels) -> None:
    if study.members and study.members[0].keys() != labels.keys():
        raise InputError(
            f"{study.path} varies {', '.join(study.members[0])}, and this {', '.join(labels)}: match it, or choose"
            " another --out"
        )


def admitted(path: Path, applicants: list[Applicant], warn: bool = True) -> tuple[Study, list[Applicant]]:
    """The study as it would be with them, and those that are new. One that is there is checked by its own run."""
    check_ours(path, study=True)
    study, new = read_study(path), []
    functions = _Functions(study)
    for each in applicants:
        check_names(study, each.labels)
        manifest = each.prove(each.plan(), study.shared)
        asked = sharing.shared_by(content_of(manifest), each.labels)
        if not (listed := each.labels in study.members) or not study.shared_by(each.labels):
            if found := sharing.differences(study.shared, asked):
                raise InputError(
                    f"{format_labels(each.labels)} cannot join the study in {path}: {'; '.join(found)}. Match it, or choose"
                    " another --out"
                )
            if warn:
                sharing.warn_if_unproven(study.shared, asked, format_labels(each.labels))
            call_for_member(each.labels, partial(functions.compare, each.labels, manifest.system, warn))
            new.append(each)
        if not listed:
            study.members.append({name: each.labels[name] for name in (study.members or [each.labels])[0]})
        study.shared = sharing.joined(study.shared, asked)
    if warn and new:
        sharing.tell_of_unlike_aging(study.shared)
    return study, new


class _Functions:
    """What the members know of a user's rule and observables, which is too much for the study's own file."""

    def __init__(self, study: Study) -> None:
        self._folders = [(labels, member_folder(study.path, labels)) for labels in study.members]
        self._rules: dict[str, CustomRule] = {}  # by who shares them
        self._observing: Observing | None = None

    def compare(self, labels: Labels, system: System, warn: bool) -> None:
        """Of a new member, with those that are stored and with the new ones before it."""
        if not (system.rule.custom or system.observing.numbers):
            return
        while self._folders:
            stored_labels, folder = self._folders.pop(0)
            if stored_content(folder):
                self._note(stored_labels, read_manifest(folder).system)
        if system.rule.custom and (known := self._rules.get(sharing.scope("rule", labels))):
            system.rule.custom.check_against(known)
        if warn and self._observing:
            self._observing.warn_if_rewritten(system.observing)
        self._note(labels, system)

    def _note(self, labels: Labels, system: System) -> None:
        self._observing = self._observing or system.observing
        if system.rule.custom:
            self._rules.setdefault(sharing.scope("rule", labels), CustomRule(None)).stored_rows.update(
                system.rule.custom.stored_rows
            )


def admit(path: Path, applicants: list[Applicant]) -> None:
    """All or none, each with its manifest, so that `resume` knows them all."""
    admitted(path, applicants, warn=False)  # before anything is written
    with writing(path, study=True):
        study, new = admitted(path, applicants)
        study.write()
        for each in new:
            with opened(member_folder(path, each.labels), each.plan, "planned"):
                pass


def dismiss(path: Path, is_idle: Callable[[Labels, Path], bool]) -> int:
    """Remove the members that are idle and hold no table, and say how many those were."""
    with writing(path, study=True):
        study = read_study(path)
        folders = [(labels, member_folder(path, labels)) for labels in study.members]
        gone = [labels for labels, folder in folders if is_idle(labels, folder) and not any((folder / TABLE).glob("*"))]
        study.members = [labels for labels in study.members if labels not in gone]
        scopes = {key for labels in study.members for key in ("", *(sharing.scope(name, labels) for name in labels))}
        study.shared = {key: settings for key, settings in study.shared.items() if key in scopes}
        study.write()
        for labels in gone:
            shutil.rmtree(member_folder(path, labels), ignore_errors=True)
    return len(gone)
