"""Read back a block in which a search has measured the flip balance, for a fit of the equation of state."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import MOMENTS, TABLE, read_table
from gpu_nmmv.runs.store.progress import finished_groups


@dataclass(frozen=True, eq=False)
class BalanceBlock:
    """The measurements of a finished block. The first axes of both arrays are (realization, point, repeat)."""

    block: Block
    moments: np.ndarray  # the means of |m|, m² and m⁴, with the further axes (time bin, moment)
    balance: np.ndarray  # the time averages of `model.balance.mean_moments`, along one further axis
    degrees: list[np.ndarray]  # for each realization, the number of nodes of each degree


def read_balance_block(folder: RunFolder, block: Block) -> BalanceBlock | None:
    """Return the measurements of a block, or None if any of its replicas is unfinished."""
    if not finished_groups(folder, block).all():
        return None
    parts = [part for part in folder.parts(block, TABLE) if part.sweep == block.clock.end]
    table = pa.concat_tables(read_table(part, [*MOMENTS, "balance", "degrees"]) for part in parts)
    # Parts may overlap, so take the first row of each replica, in the order of the block.
    replica_ranges = [block.replicas_of(part.groups) for part in parts]
    replica_of_row = np.concatenate([np.arange(replicas.start, replicas.stop) for replicas in replica_ranges])
    _, first_rows = np.unique(replica_of_row, return_index=True)
    table = table.take(first_rows)

    def as_array(column: str) -> np.ndarray:
        values = pc.list_flatten(table[column]).to_numpy()
        return np.asarray(values.reshape(len(block.realizations), len(block.points), len(block.repeats), -1))

    moments = np.stack([as_array(name) for name in MOMENTS], axis=-1)
    first_rows_of_realizations = range(0, block.replica_count, block.replicas_per_realization)
    degrees = [table["degrees"][row].values.to_numpy() for row in first_rows_of_realizations]
    return BalanceBlock(block, moments, as_array("balance"), degrees)
