"""`nmmv recorded`."""

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import Run, over_members
from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.execute.scanning import warn_if_capped
from gpu_nmmv.machine import free_memory
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.observe.schedule import SNAPSHOTS
from gpu_nmmv.plan.system import RECORDS
from gpu_nmmv.store.folder import Folder
from gpu_nmmv.store.parts import IDENTITY
from gpu_nmmv.store.samples import read_recorded


@over_members
def recorded(run: Run, what: str) -> pd.DataFrame:
    """For each replica, its `trace` (sweep, m), final `ages` (age, count) or final `spins` (node, spin).

    Its `snapshots` (sweep, node, spin) are its spins at the times that the scan was given.
    """
    folder = Folder.open(run)
    warn_if_capped(folder)
    return expand(folder, read_recorded(folder, choice("record", what, (*RECORDS, SNAPSHOTS))), what)


def expand(folder: Folder, replicas: pd.DataFrame, what: str) -> pd.DataFrame:
    """A row for each entry of the arrays in `replicas[what]`."""
    arrays, sizes = list(replicas[what]), replicas["size"].to_numpy()
    times = np.array(folder.manifest.system.observing.snapshots)
    if what == SNAPSHOTS:
        lengths = sizes * np.searchsorted(times, replicas["burn_in"] + replicas["sweeps"], "right")
    else:
        lengths = sizes if what == "spins" else np.array([len(array) for array in arrays])
    if 150 * lengths.sum() > free_memory():
        raise InputError(f"too big for this machine: {lengths.sum():,} rows. Read the tables of {folder.path} directly")
    table = replicas.loc[replicas.index.repeat(lengths), list(IDENTITY)].reset_index(drop=True)
    place = np.concatenate([np.arange(length) for length in lengths])
    if what == "trace":
        free = {size: folder.manifest.system.society.free_nodes(size) for size in replicas["size"].unique().tolist()}
        return table.assign(sweep=place + 1, m=np.concatenate(arrays) / table["size"].map(free))
    if what == "ages":
        return table.assign(age=place, count=np.concatenate(arrays)).query("count > 0").reset_index(drop=True)
    bits = np.concatenate([np.unpackbits(row, count=size, bitorder="little") for row, size in zip(arrays, lengths)])
    if what == SNAPSHOTS:
        when, place = np.divmod(place, table["size"].to_numpy())
        table["sweep"] = times[when]
    network = folder.manifest.system.network
    return table.assign(
        node=network.names[place] if isinstance(network, Fixed) else place, spin=2 * bits.view(np.int8) - 1
    )
