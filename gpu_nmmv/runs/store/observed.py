"""Reading the sums of the observables back, with each replica at most once."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpu_nmmv.log import log, with_progress_bar
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY, TABLE, read_table
from gpu_nmmv.runs.store.samples import measured_parts

_CELL = list(IDENTITY[:-1])


def read_observed(folder: Folder) -> pd.DataFrame:
    """For each point and realization, the sums over all looks and over the `early` ones, of so many `repeats`."""
    frames = []
    for block, part in with_progress_bar(measured_parts(folder, folder.manifest.blocks), "Reading"):
        if (folder.reach(block, TABLE)[part.span] == part.sweep).any():
            table = read_table(part, [*IDENTITY, "sweeps", "observed", "early"])
            firsts = np.flatnonzero(pc.list_value_length(table["observed"]).to_numpy())
            frame = table.take(firsts).to_pandas().assign(repeats=np.diff(firsts, append=len(table)))
            frames.append(frame if "early" in frame else frame.assign(early=frame["observed"].map(np.zeros_like)))
    return _apart(pd.concat(frames, ignore_index=True))


def _apart(sums: pd.DataFrame) -> pd.DataFrame:
    """Sums cannot be taken apart, so of those that share repeats, as after a merge, only some can count."""
    ordered = sums.assign(stop=sums["repeat"] + sums["repeats"]).sort_values([*_CELL, "stop"])
    cells = ordered.groupby(_CELL).ngroup().to_numpy()
    first, stop, sweeps = ordered[["repeat", "stop", "sweeps"]].to_numpy().T
    shared = np.isin(cells, cells[1:][(np.diff(cells) == 0) & (first[1:] < stop[:-1])])
    rows, dropped, lost = np.flatnonzero(shared), [], 0
    for begin, end in pairwise([*np.flatnonzero(np.diff(cells[rows], prepend=-1)), len(rows)]):
        spans = {row: range(first[row], stop[row]) for row in rows[begin:end]}
        best: dict[int, tuple[int, tuple[int, ...]]] = {0: (0, ())}  # by last repeat: the most data, and its rows
        for row, span in spans.items():
            data, taken = max(choice for upto, choice in best.items() if upto <= span.start)
            best[span.stop] = max(best.get(span.stop, (0, ())), (data + len(span) * int(sweeps[row]), (*taken, row)))
        kept = max(best.values())[1]
        dropped += [row for row in spans if row not in kept]
        lost += len(set[int]().union(*spans.values())) - sum(len(spans[row]) for row in kept)
    if lost:
        log.warning("%d replicas are left out of the observables: their sums are stored with those of others.", lost)
    return sums.drop(ordered.index[dropped])
