"""Read the sums of a run's observables back, so that no replica counts twice.

Observables are not stored for single replicas. A table holds their sums over all its repeats of one point on one
realization, in the row of the first such repeat. After a merge, two tables can have some repeats in common. Their sums
cannot be taken apart, so only one of the two can then be used.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpu_nmmv.log import log, with_progress_bar
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.migrations import with_early_sums
from gpu_nmmv.runs.store.parts import IDENTITY_COLUMNS, TABLE, read_table
from gpu_nmmv.runs.store.reading.samples import tables_of_blocks

_POINT_AND_REALIZATION = ["size", "beta", "noise", "realization"]


class _Selection(NamedTuple):
    """Some rows of sums that have no repeat in common. The selection with more data compares as the greater."""

    total_sweeps: int  # added up over all its repeats
    rows: tuple[int, ...]


_NO_ROWS = _Selection(0, ())


def read_observed(folder: RunFolder) -> pd.DataFrame:
    """Return a row for each stored sum over consecutive repeats of one point on one realization.

    Besides the identity of the first of those repeats, the columns are `sweeps`, the number of `repeats`, the sums over
    all measurements in `observed`, and the sums over the first quarter to eighth of them in `early`.
    """
    frames = []
    for block, part in with_progress_bar(tables_of_blocks(folder, folder.manifest.blocks), "Reading"):
        is_superseded = (folder.sweeps_done(block, TABLE)[part.group_slice] != part.sweep).all()
        if is_superseded:
            continue
        table = read_table(part, [*IDENTITY_COLUMNS, "sweeps", "observed", "early"])
        rows_with_sums = np.flatnonzero(pc.list_value_length(table["observed"]).to_numpy())
        repeat_counts = np.diff(rows_with_sums, append=len(table))
        frames.append(with_early_sums(table.take(rows_with_sums).to_pandas().assign(repeats=repeat_counts)))
    return _without_overlaps(pd.concat(frames, ignore_index=True))


def _without_overlaps(sums: pd.DataFrame) -> pd.DataFrame:
    """Drop rows so that no two share a replica, and so that as much data as possible remains."""
    ordered = sums.assign(stop=sums["repeat"] + sums["repeats"]).sort_values([*_POINT_AND_REALIZATION, "stop"])
    first_repeat, stop_repeat, sweeps = ordered[["repeat", "stop", "sweeps"]].to_numpy().T
    dropped_rows = []
    lost_replicas = 0
    for rows in _rows_with_overlaps(ordered):
        repeats_by_row = {row: range(first_repeat[row], stop_repeat[row]) for row in rows}
        kept_rows = _best_disjoint_rows(repeats_by_row, sweeps)
        dropped_rows += [row for row in rows if row not in kept_rows]
        all_repeats = {repeat for repeats in repeats_by_row.values() for repeat in repeats}
        lost_replicas += len(all_repeats) - sum(len(repeats_by_row[row]) for row in kept_rows)
    if lost_replicas:
        log.warning(
            "%d replicas are left out of the observables: their sums are stored with those of others.", lost_replicas
        )
    return sums.drop(ordered.index[dropped_rows])


def _rows_with_overlaps(ordered: pd.DataFrame) -> list[np.ndarray]:
    """Return the positions of all rows of each point and realization in which any two rows share a repeat."""
    keys = ordered.groupby(_POINT_AND_REALIZATION).ngroup().to_numpy()  # a number for each point and realization
    begins_before_previous_ends = ordered["repeat"].to_numpy()[1:] < ordered["stop"].to_numpy()[:-1]
    keys_with_overlap = keys[1:][(np.diff(keys) == 0) & begins_before_previous_ends]
    rows = np.flatnonzero(np.isin(keys, keys_with_overlap))
    starts_of_keys = np.flatnonzero(np.diff(keys[rows], prepend=-1))
    return [rows[start:stop] for start, stop in pairwise([*starts_of_keys, len(rows)])]


def _best_disjoint_rows(repeats_by_row: dict[int, range], sweeps: np.ndarray) -> tuple[int, ...]:
    """Return the rows without common repeats that hold the most sweeps. The rows come sorted by their last repeat.

    This is weighted interval scheduling, which is solved by dynamic programming.
    """
    best_by_stop = {0: _NO_ROWS}  # the best selection whose repeats stop at a certain number
    for row, repeats in repeats_by_row.items():
        best_before = max(selection for stop, selection in best_by_stop.items() if stop <= repeats.start)
        with_row = _Selection(best_before.total_sweeps + len(repeats) * int(sweeps[row]), (*best_before.rows, row))
        best_by_stop[repeats.stop] = max(best_by_stop.get(repeats.stop, _NO_ROWS), with_row)
    return max(best_by_stop.values()).rows
