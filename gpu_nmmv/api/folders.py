"""Looking after run folders: how far they are, taking work back, and merging."""

import os
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpu_nmmv.api.studies import Run, over_members
from gpu_nmmv.errors import InputError, listed, place
from gpu_nmmv.log import log
from gpu_nmmv.store.folder import Folder, PathLike
from gpu_nmmv.store.manifest import holds_run, read_manifest
from gpu_nmmv.store.merging import merge_folders
from gpu_nmmv.store.opening import opened, withdraw_unfinished
from gpu_nmmv.store.parts import STATE, TABLE
from gpu_nmmv.store.progress import tally
from gpu_nmmv.store.study import add_members, check_study, member_folder, stored_members


@over_members
def withdraw(run: PathLike) -> pd.DataFrame:
    """Take back what a scan was asked for and has not finished, keep what it has, and return its `status`."""
    path = place("run", run)
    if read_manifest(path).search is not None:
        raise InputError(f"{run} holds a search: to ask less of it, run it again with a larger --tolerance")
    with opened(path, lambda: read_manifest(path), "withdraw") as folder:
        withdraw_unfinished(folder)
        return status_of(folder)


@over_members
def status(run: Run) -> pd.DataFrame:
    """For each size: its replicas, those finished, the share of updates done, and "complete" or "partial"."""
    return status_of(Folder.open(run, (TABLE, STATE)))


def merge(runs: Iterable[PathLike], *, out: PathLike) -> pd.DataFrame:
    """Copy shards, or other scans of one system and length, into the folder `out`, and return its `status`."""
    sources = [runs] if isinstance(runs, str | os.PathLike) else listed("runs", runs)
    paths, target = [place("run", run) for run in sources], place("out", out)
    if len({bool(stored_members(path)) for path in paths}) > 1:
        raise InputError("a study cannot be merged with a run without --vary")
    if members := [labels for path in paths for labels in stored_members(path)]:
        for path in paths:
            check_study(path, members[0])
        members = [labels for at, labels in enumerate(members) if labels not in members[:at]]
        add_members(target, members)
        for labels in members:
            parts = [member for path in paths if holds_run(member := member_folder(path, labels))]
            merge_folders(parts, member_folder(target, labels))
        table = status(target)
    else:
        table = status_of(merge_folders(paths, target))
    if (table["state"] != "complete").any():
        log.warning("%s is partial: merge the missing shards into it, or run `nmmv resume %s`.", out, out)
    return table


def status_of(folder: Folder) -> pd.DataFrame:
    rows = []
    for block in folder.manifest.blocks:
        replicas, done, left = tally(folder, block)
        stored = sum(part.bytes for kind in (TABLE, STATE) for part in folder.parts(block, kind))
        rows.append(
            (block.size, replicas, done, float(replicas * block.size * block.clock.end), left * block.size, stored)
        )
    table = pd.DataFrame(rows, columns=["size", "replicas", "finished", "updates", "left", "bytes"])
    table = table.groupby("size", as_index=False).sum()
    table.insert(3, "done", 1 - table.pop("left") / table["updates"])
    whole = (table["finished"] == table["replicas"]) & (not folder.manifest.searching)
    return table.assign(state=np.where(whole, "complete", "partial"))
