"""The table of `Run.status`, which says how far a run is at each size."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_nmmv.api.tables.members import table_of_members
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import STATE, TABLE
from gpu_nmmv.runs.store.progress import block_progress
from gpu_nmmv.runs.store.study import is_study, read_study


class _BlockProgress(NamedTuple):
    """How far one block of replicas is. The fields become columns, and an update is one attempt to flip a spin."""

    size: int
    replicas: int
    finished: int
    updates: float
    updates_left: float
    bytes: int


def status_table(path: Path) -> pd.DataFrame:
    """Return the status of the run or the study in a folder, after checking each file of results and of states."""
    if is_study(path) and not read_study(path).members:
        return _table_by_size([], is_searching=False)
    return table_of_members(path, lambda member: status_of_folder(RunFolder.open(member, (TABLE, STATE))))


def status_of_folder(folder: RunFolder) -> pd.DataFrame:
    """Return the status of one run whose folder is already open."""
    manifest = folder.manifest
    blocks = [_progress_of(folder, block) for block in manifest.blocks_with_map]
    return _table_by_size(blocks, is_searching=manifest.has_unfinished_search or manifest.has_unfinished_map)


def _progress_of(folder: RunFolder, block: Block) -> _BlockProgress:
    replicas, finished, sweeps_left = block_progress(folder, block)
    return _BlockProgress(
        size=block.size,
        replicas=replicas,
        finished=finished,
        updates=float(replicas * block.size * block.clock.end),
        updates_left=sweeps_left * block.size,
        bytes=sum(part.bytes for kind in (TABLE, STATE) for part in folder.parts(block, kind)),
    )


def _table_by_size(blocks: list[_BlockProgress], is_searching: bool) -> pd.DataFrame:
    """Add up the blocks of each size. A search that may plan further blocks is partial even if all are finished."""
    table = pd.DataFrame(blocks, columns=_BlockProgress._fields).groupby("size", as_index=False).sum()
    table = table[table["replicas"] > 0].reset_index(drop=True)
    if is_searching and table.empty:  # the search has yet to plan its first round
        table = pd.DataFrame(0, index=[0], columns=table.columns)
    share_done = (1 - table.pop("updates_left") / table["updates"]).fillna(0)
    table.insert(table.columns.get_loc("updates"), "done", share_done)
    is_complete = (table["finished"] == table["replicas"]) & (not is_searching)
    return table.assign(state=np.where(is_complete, "complete", "partial"))
