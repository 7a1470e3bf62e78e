"""`nmmv status`."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import STATE, TABLE
from gpu_nmmv.runs.store.progress import tally
from gpu_nmmv.runs.store.study import is_study, read_study


def status_table(run: Path) -> pd.DataFrame:
    """For each size: its replicas, those finished, the share of updates done, and "complete" or "partial"."""
    if is_study(run) and not read_study(run).members:
        return _table([], searching=False)
    return over_members(lambda member: status_of(Folder.open(member, (TABLE, STATE))))(run)


def status_of(folder: Folder) -> pd.DataFrame:
    rows = []
    for block in folder.manifest.blocks_with_map:
        replicas, done, left = tally(folder, block)
        stored = sum(part.bytes for kind in (TABLE, STATE) for part in folder.parts(block, kind))
        rows.append(
            (block.size, replicas, done, float(replicas * block.size * block.clock.end), left * block.size, stored)
        )
    return _table(rows, folder.manifest.searching or folder.manifest.mapping)


def _table(rows: list[tuple[int, int, int, float, float, int]], searching: bool) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["size", "replicas", "finished", "updates", "left", "bytes"])
    table = table.groupby("size", as_index=False).sum()
    table = table[table["replicas"] > 0].reset_index(drop=True)
    if searching and table.empty:  # it has yet to plan its first round
        table = pd.DataFrame(0, [0], table.columns)
    table.insert(3, "done", (1 - table.pop("left") / table["updates"]).fillna(0))
    whole = (table["finished"] == table["replicas"]) & (not searching)
    return table.assign(state=np.where(whole, "complete", "partial"))
