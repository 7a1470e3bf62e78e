"""Go through the members of a study, so that a table or a figure of one run can be made for a study too.

A *study* varies some settings, and holds a run for each combination of their values. Each of these runs is a *member*,
and its *labels* are its values of the varied settings. A run outside a study counts as one member without labels.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import Labels, format_labels
from gpu_nmmv.runs.store.manifest import holds_run
from gpu_nmmv.runs.store.reading.samples import NoMeasurements
from gpu_nmmv.runs.store.study import is_study, member_folder, read_study

_Result = TypeVar("_Result")


def list_members(path: Path) -> list[tuple[Labels, Path]]:
    """Return the labels and the folder of each member. Warn of members that are missing or do not fit the study."""
    study = read_study(path)
    members = []
    for labels in study.members:
        folder = member_folder(path, labels)
        if holds_run(folder):
            members.append((labels, folder))
        else:
            log.warning("The member %s is missing: the study's own command computes it.", format_labels(labels))
    for mismatch in study.differing_members():
        log.warning("The member %s.", mismatch)
    if not members and is_study(path):
        raise InputError(f"the study in {path} has no members")
    return members or [({}, path)]


def read_members(members: list[tuple[Labels, Path]], read: Callable[[Path], _Result]) -> list[tuple[Labels, _Result]]:
    """Return each member's labels with what `read` returns for its folder.

    A member that has no measurements yet is left out. If no member has any, `NoMeasurements` is raised.
    """
    results: list[tuple[Labels, _Result]] = []
    _, last_folder = members[-1]
    for labels, folder in members:
        try:
            results.append((labels, read(folder)))
        except NoMeasurements:
            if folder == last_folder and not results:
                raise
            log.warning("The member %s has no measurements yet, and is left out.", format_labels(labels))
    return results
