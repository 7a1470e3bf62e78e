"""`nmmv withdraw`."""

from functools import partial
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import Labels, call_for_member
from gpu_nmmv.runs.store.locking import writing
from gpu_nmmv.runs.store.manifest import read_manifest, stored_content
from gpu_nmmv.runs.store.opening import opened
from gpu_nmmv.runs.store.study import dismiss, is_study, read_study
from gpu_nmmv.runs.store.withdrawing import withdraw_unfinished


def withdraw_from(path: Path) -> None:
    """Take back the unfinished work of the scan in a folder. A study loses the members that have finished nothing."""
    if is_study(path):
        searched = read_study(path).shared.get("", {}).get("the command") == "phase-diagram"
        if gone := dismiss(path, _is_idle):
            log.info("%d members had finished nothing, and are gone.", gone)
        elif searched:
            raise _is_a_search(path)
    elif read_manifest(path).search is not None:
        raise _is_a_search(path)
    else:
        _withdraw(path)


def _is_a_search(path: Path) -> InputError:
    return InputError(f"{path} holds a search: to ask less of it, run it again with a larger --tolerance")


def _withdraw(path: Path) -> bool:
    """Says whether nothing is left."""
    with opened(path, lambda: read_manifest(path), "withdraw") as folder:
        withdraw_unfinished(folder)
        return not folder.manifest.blocks


def _is_idle(labels: Labels, path: Path) -> bool:
    if not (content := stored_content(path)):
        return True
    if content["search"]:
        with writing(path):  # not while it is being worked on
            return True
    return bool(call_for_member(labels, partial(_withdraw, path)))
