"""`nmmv recorded`."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.engine.observables.schedule import SNAPSHOTS
from gpu_nmmv.errors import InputError, checked_choice
from gpu_nmmv.machine import free_memory
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.runs.execute.scanning import warn_if_capped
from gpu_nmmv.runs.plan.age_cap import last_exact_sweep
from gpu_nmmv.runs.plan.system import RECORDS
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY
from gpu_nmmv.runs.store.samples import read_recorded, read_samples
from gpu_nmmv.stats.age_cap import changed_by_cap
from gpu_nmmv.stats.quality import CAPPED


@over_members
def recorded_table(run: Path, what: str) -> pd.DataFrame:
    """For each replica, its `trace` (sweep, m), final `ages` (age, count) or final `spins` (node, spin).

    Its `snapshots` (sweep, node, spin) are its spins at the times that the scan was given.
    The `flag` of a row is `capped` if the cap on ages can have changed it.
    """
    folder = Folder.open(run)
    warn_if_capped(folder)
    table = expand(folder, read_recorded(folder, checked_choice("record", what, (*RECORDS, SNAPSHOTS))), what)
    return table.assign(flag=np.where(_capped(folder, table), CAPPED, "ok"))


def _capped(folder: Folder, table: pd.DataFrame) -> np.ndarray:
    """Return which rows count agents at the cap, or come from a trajectory that the cap can have changed by then."""
    system = folder.manifest.system
    capped = np.asarray(table["age"] == AGE_CAP) if "age" in table else np.zeros(len(table), bool)
    if max(block.clock.end for block in folder.manifest.blocks) <= last_exact_sweep(system):
        return capped
    replicas = read_samples(folder).replicas
    changed = pd.MultiIndex.from_frame(replicas.loc[changed_by_cap(replicas, system), list(IDENTITY)])
    late = table["sweep"] > last_exact_sweep(system) if "sweep" in table else True
    return np.asarray(capped | (late & pd.MultiIndex.from_frame(table[list(IDENTITY)]).isin(changed)))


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
        free = {
            size: folder.manifest.system.society.non_zealot_count(size) for size in replicas["size"].unique().tolist()
        }
        return table.assign(sweep=place + 1, m=np.concatenate(arrays) / table["size"].map(free))
    if what == "ages":
        return table.assign(age=place, count=np.concatenate(arrays)).query("count > 0").reset_index(drop=True)
    bits = np.concatenate([np.unpackbits(row, count=size, bitorder="little") for row, size in zip(arrays, lengths)])
    if what == SNAPSHOTS:
        when, place = np.divmod(place, table["size"].to_numpy())
        table["sweep"] = times[when]
    network = folder.manifest.system.network
    return table.assign(
        node=network.names[place] if isinstance(network, FixedNetwork) else place, spin=2 * bits.view(np.int8) - 1
    )
