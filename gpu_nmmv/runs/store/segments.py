"""Reading back the balance of flips that a scan has summed over segments of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpu_nmmv.model.balance import MOMENT_COUNT
from gpu_nmmv.runs.plan.balance import SEGMENTS
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY, TABLE, read_table
from gpu_nmmv.runs.store.samples import best_rows


@dataclass(frozen=True, eq=False)
class Segments:
    """The finished replicas of a scan that have sums of the balance, each once."""

    replicas: pd.DataFrame  # the columns of IDENTITY, and `sweeps`; its index gives the row in `balance`
    balance: np.ndarray  # (rows, SEGMENTS, SUMS): each segment's part in `model.balance.means`
    degrees: dict[tuple[int, int], np.ndarray]  # for a size and a realization, how many nodes have each degree


def read_segments(folder: Folder) -> Segments | None:
    """Return None if no finished replica has such sums, as in a scan from before format 5."""
    frames, sums, degrees = [], [], {}
    for block in folder.manifest.blocks:
        for part in (part for part in folder.parts(block, TABLE) if folder.is_result(block, part)):
            table = read_table(part, [*IDENTITY, "sweeps", "balance", "degrees"])
            if "balance" not in table.column_names:
                continue
            stored = pc.list_flatten(table["balance"]).to_numpy().reshape(len(table), -1, MOMENT_COUNT)
            if stored.shape[1] < SEGMENTS:
                continue
            # A run that was lengthened has more segments, so neighbouring ones are joined.
            joined = np.add.reduceat(stored, np.arange(SEGMENTS) * stored.shape[1] // SEGMENTS, axis=1)
            frame = table.select([*IDENTITY, "sweeps"]).to_pandas()
            # A replica lacks its first sums if it was begun without them, and then merged into this run.
            whole = joined[:, 0, 0] > 0
            frames.append(frame[whole])
            sums.append(joined[whole])
            for row, realization in frame["realization"].drop_duplicates().items():
                degrees[block.size, realization] = table["degrees"][row].values.to_numpy()
    if not sum(map(len, frames)):
        return None
    replicas = pd.concat(frames, ignore_index=True)
    return Segments(replicas.iloc[best_rows(replicas)], np.concatenate(sums), degrees)
