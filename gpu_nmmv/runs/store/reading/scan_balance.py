"""Read back the flip balance that a scan has measured, for a fit of the equation of state.

A scan sums the balance separately over a few consecutive segments of time. The scatter between the segments gives an
error even where a graph has only one replica of each point.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.model.balance import MOMENT_COUNT
from gpu_nmmv.runs.plan.balance_measurements import SEGMENTS
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import IDENTITY_COLUMNS, TABLE, read_table
from gpu_nmmv.runs.store.reading.samples import most_advanced_rows


@dataclass(frozen=True, eq=False)
class BalanceSegments:
    """The finished replicas of a scan that have measured the flip balance. Each of them appears once."""

    # Each replica's identity and `sweeps`. The index of this table gives the replica's row in `balance`.
    replicas: pd.DataFrame
    # The contribution of each segment to `model.balance.mean_moments`, with the axes (row, segment, moment).
    balance: np.ndarray
    # For a size and a realization, the number of nodes of each degree.
    degrees: dict[tuple[int, int], np.ndarray]


def read_balance_segments(folder: RunFolder) -> BalanceSegments | None:
    """Return a scan's flip-balance measurements, or None if no finished replica has any."""
    frames = []
    balances = []
    degrees = {}
    for block in folder.manifest.blocks:
        results = [part for part in folder.parts(block, TABLE) if folder.is_result(block, part)]
        for part in results:
            table = read_table(part, [*IDENTITY_COLUMNS, "sweeps", "balance", "degrees"])
            balance = _balance_by_segment(table)
            if balance is None:
                continue
            frame = table.select([*IDENTITY_COLUMNS, "sweeps"]).to_pandas()
            # A replica lacks its first segment if it was begun without these measurements, and then merged into this
            # run. The first moment, M², is otherwise positive.
            first_segment = balance[:, 0]  # with the axes (replica, moment)
            is_complete = first_segment[:, 0] > 0
            frames.append(frame[is_complete])
            balances.append(balance[is_complete])
            for row, realization in frame["realization"].drop_duplicates().items():
                degrees[block.size, realization] = table["degrees"][row].values.to_numpy()
    if all(frame.empty for frame in frames):
        return None
    replicas = pd.concat(frames, ignore_index=True)
    return BalanceSegments(replicas.iloc[most_advanced_rows(replicas)], np.concatenate(balances), degrees)


def _balance_by_segment(table: pa.Table) -> np.ndarray | None:
    """Return a table's balance in SEGMENTS segments, or None if it has fewer.

    A run that was given more sweeps has more segments, and neighbouring ones are then joined.
    """
    if "balance" not in table.column_names:
        return None
    stored = pc.list_flatten(table["balance"]).to_numpy().reshape(len(table), -1, MOMENT_COUNT)
    stored_segments = stored.shape[1]
    if stored_segments < SEGMENTS:
        return None
    return np.add.reduceat(stored, np.arange(SEGMENTS) * stored_segments // SEGMENTS, axis=1)
