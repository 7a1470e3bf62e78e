"""Taking back the work that a scan was asked for and has not finished. Nothing that is finished is ever removed.

A *study* holds one run, called a *member*, for each combination of the settings that it varies.
"""

from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import Labels, call_for_member
from gpu_nmmv.runs.store.manifest import read_manifest, stored_content
from gpu_nmmv.runs.store.study import is_study, read_study, remove_idle_members
from gpu_nmmv.runs.store.writing.locking import locked_for_writing
from gpu_nmmv.runs.store.writing.opening import open_for_writing
from gpu_nmmv.runs.store.writing.withdrawing import withdraw_unfinished


def withdraw_from(path: Path) -> None:
    """Take back the unfinished work of the scan in a folder. A study loses the members that have finished nothing."""
    if is_study(path):
        _withdraw_from_study(path)
    elif read_manifest(path).search is not None:
        raise _error_for_search(path)
    else:
        _withdraw_from_scan(path)


def _error_for_search(path: Path) -> InputError:
    return InputError(f"{path} holds a search: to ask less of it, repeat its phase-diagram with a larger --tolerance")


def _withdraw_from_scan(path: Path) -> bool:
    """Take back the unfinished work of one scan, and return whether the scan is left empty."""
    with open_for_writing(path, partial(read_manifest, path), "withdraw") as folder:
        withdraw_unfinished(folder)
        return not folder.manifest.blocks


def _withdraw_from_study(path: Path) -> None:
    settings_of_all_members = read_study(path).shared.get("", {})
    removed_count = remove_idle_members(path, _withdraw_from_member)
    if removed_count:
        log.info("%d members had finished nothing, and are gone.", removed_count)
    elif settings_of_all_members.get("the command") == "phase-diagram":
        raise _error_for_search(path)


def _withdraw_from_member(labels: Labels, path: Path) -> bool:
    """Take back a member's unfinished work, and return whether the member is a candidate for removal.

    The study removes only those candidates that hold no results. A search is left as it is, and is always a candidate.
    """
    content = stored_content(path)
    if not content:
        return True
    if content["search"]:
        with locked_for_writing(path):  # refuses a member on which another process is working
            return True
    return bool(call_for_member(labels, partial(_withdraw_from_scan, path)))
