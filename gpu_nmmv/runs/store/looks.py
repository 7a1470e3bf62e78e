"""Reading back a finished block whose replicas looked at the balance of flips."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import MOMENTS, TABLE, read_table
from gpu_nmmv.runs.store.progress import finished


@dataclass(frozen=True, eq=False)
class Looked:
    """The arrays' first axes are realizations, points and repeats."""

    block: Block
    moments: np.ndarray  # (..., bins, MOMENTS): the mean in each time bin
    balance: np.ndarray  # (..., SUMS): `model.balance.means`
    degrees: list[np.ndarray]  # for each realization, how many nodes have each degree


def read_looked(folder: Folder, block: Block) -> Looked | None:
    """None unless all of the block is there."""
    if not finished(folder, block).all():
        return None
    parts = [part for part in folder.parts(block, TABLE) if part.sweep == block.clock.end]
    table = pa.concat_tables(read_table(part, [*MOMENTS, "balance", "degrees"]) for part in parts)
    replicas = [np.arange(*map(block.first_replica, (part.groups.start, part.groups.stop))) for part in parts]
    table = table.take(np.unique(np.concatenate(replicas), return_index=True)[1])  # parts may overlap

    def shaped(name: str) -> np.ndarray:
        values = pc.list_flatten(table[name]).to_numpy()
        return np.asarray(values.reshape(len(block.realizations), len(block.points), len(block.repeats), -1))

    degrees = [table["degrees"][row].values.to_numpy() for row in range(0, block.replicas, block.width)]
    return Looked(block, np.stack(list(map(shaped, MOMENTS)), axis=-1), shaped("balance"), degrees)
