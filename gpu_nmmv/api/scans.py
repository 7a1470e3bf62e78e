"""Running scans, and seeing how far they are."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_nmmv.api.options import Execution, Options, check_keywords, make_control, resolve_system
from gpu_nmmv.errors import InputError, choice, integer
from gpu_nmmv.log import log
from gpu_nmmv.model.rule import check_resolved
from gpu_nmmv.model.values import MOST_VALUES, Values, parse_counts, parse_values
from gpu_nmmv.runs import cost
from gpu_nmmv.runs.control import Control, Duration
from gpu_nmmv.runs.executors import Local, open_executor
from gpu_nmmv.runs.folder import Folder, PathLike
from gpu_nmmv.runs.jobs import Shard, parse_shard, pending
from gpu_nmmv.runs.manifest import Manifest, read_manifest
from gpu_nmmv.runs.merging import merge_folders
from gpu_nmmv.runs.parts import STATE, TABLE
from gpu_nmmv.runs.scanning import complete, opened, stored_or_new, warn_if_capped, with_grids
from gpu_nmmv.runs.spec import Grid, System, make_clock


def scan(
    network: Any,
    *,
    beta: Values | None = None,
    noise: Values,
    out: PathLike,
    realizations: int = 8,
    repeats: int = 1,
    burn_in: int = 2000,
    sweeps: int = 10000,
    bin_sweeps: int | None = None,
    record: str | Iterable[str] = (),
    extend: Iterable[Mapping[str, Any]] = (),
    keep_state: bool | None = None,
    shard: str | None = None,
    max_time: Duration | None = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Simulate every β × noise × size × realization × repeat into the folder `out`, and return its `status`.

    `network` is a specification such as "rr:k=20", a path, a networkx graph or an adjacency matrix.
    Each keyword is the flag of `nmmv scan` with that name; `activation` may also be a function nu(age)
    or nu(age, beta), and `scheduler` a Dask Client. `extend` lists further grids, each by the size, beta,
    noise, realizations or repeats in which it differs. Called again, `scan` resumes or extends the run.
    With `dry_run`, it writes nothing and returns what the scan would cost.
    """
    path, control = Path(out), make_control(options, "max_time", max_time)
    clock, share = make_clock(burn_in, sweeps, bin_sweeps), parse_shard(shard)
    system, sizes, betas = resolve_system(network, beta, path, options, "random", record)
    first = {"size": sizes, "beta": betas, "noise": noise, "realizations": realizations, "repeats": repeats}
    grids = [_grid(system, first | dict(more)) for more in ({}, *extend)]

    def plan() -> Manifest:
        return with_grids(stored_or_new(path, system), path, grids, clock, own_bins=bin_sweeps is not None)

    if dry_run:
        return _costs(Folder(path, plan()), control, share, keep_state)
    return _run(path, plan, control, share, keep_state)


def resume(
    run: PathLike,
    *,
    keep_state: bool | None = None,
    shard: str | None = None,
    max_time: Duration | None = None,
    **execution: Unpack[Execution],
) -> pd.DataFrame:
    """Finish the scan or phase diagram in a folder, from the folder alone, and return its `status`."""
    check_keywords(execution, Execution)
    path, control = Path(run), make_control(execution, "max_time", max_time)
    if read_manifest(path).search is None:
        return _run(path, lambda: read_manifest(path), control, parse_shard(shard), keep_state)
    if shard is not None:
        raise InputError("a phase diagram's search cannot be sharded: use --scheduler")
    from gpu_nmmv.search.rounds import run_search

    return _status(run_search(path, lambda: read_manifest(path), control))


def status(run: PathLike) -> pd.DataFrame:
    """For each size: its replicas, those finished, the share of updates done, and "complete" or "partial"."""
    return _status(Folder.open(run, (TABLE, STATE)))


def merge(runs: Iterable[PathLike], *, out: PathLike) -> pd.DataFrame:
    """Copy shards, or other scans of one system and length, into the folder `out`, and return its `status`."""
    table = _status(merge_folders([Path(run) for run in runs], Path(out)))
    if (table["state"] != "complete").any():
        log.warning("%s is partial: merge the missing shards into it, or run `nmmv resume %s`.", out, out)
    return table


def _grid(system: System, axes: dict[str, Any]) -> Grid:
    for name in axes:
        choice("key in extend", name, Grid.__annotations__)
    sizes, betas = parse_counts("size", axes["size"]), parse_values("beta", axes["beta"])
    noise = parse_values("noise", axes["noise"], 0, 1)
    check_resolved("noise", np.array(noise))
    for size in sizes:
        system.network.check(size)
    if system.activation.tables and set(betas) - system.activation.tables.keys():
        raise InputError("with your own activation, give every beta in the scan itself and not in extend")
    if len(sizes) * len(betas) * len(noise) > MOST_VALUES:
        raise InputError(f"too big: {len(sizes) * len(betas) * len(noise):,} points, and a scan takes {MOST_VALUES:,}")
    return Grid(sizes, betas, noise, *(integer(name, axes[name], 1, 2**31) for name in ("realizations", "repeats")))


def _run(
    path: Path, plan: Callable[[], Manifest], control: Control, shard: Shard, keep_state: bool | None
) -> pd.DataFrame:
    planned = plan()
    keep = cost.keeps_state(planned.system, planned.blocks, keep_state)
    cost.check_room(path, planned.system, planned.blocks, keep, 1 / shard[1], here=control.scheduler is None)
    if keep_state is None and not keep:
        log.info("Final states are too large to keep unasked: to add sweeps later, give --keep-state.")
    with open_executor(control) as executor, opened(path, plan, executor.describe()) as folder:
        if not complete(folder, folder.manifest.blocks, executor, keep, shard):
            log.warning("Stopped at the time limit. The same command carries on.")
        warn_if_capped(folder)
        return _status(folder)


def _status(folder: Folder) -> pd.DataFrame:
    rows = []
    for block in folder.manifest.blocks:
        left = list(pending(folder, [block]))
        rows.append(
            {
                "size": block.size,
                "replicas": block.replicas,
                "finished": block.replicas - sum(job.replicas for job in left),
                "updates": float(block.replicas * block.size * block.clock.end),
                "left": float(sum(job.updates for job in left)),
                "bytes": sum(part.bytes for kind in (TABLE, STATE) for part in folder.parts(block, kind)),
            }
        )
    table = pd.DataFrame(rows, columns=["size", "replicas", "finished", "updates", "left", "bytes"])
    table = table.groupby("size", as_index=False).sum()
    table.insert(3, "done", 1 - table.pop("left") / table["updates"])
    whole = (table["finished"] == table["replicas"]) & (not folder.manifest.searching)
    return table.assign(state=np.where(whole, "complete", "partial"))


def _costs(folder: Folder, control: Control, shard: Shard, keep_state: bool | None) -> pd.DataFrame:
    system, blocks = folder.manifest.system, folder.manifest.blocks
    keep = cost.keeps_state(system, blocks, keep_state)
    cost.check_room(folder.path, system, blocks, keep, 1 / shard[1], here=True)
    executor = Local(control.alone())
    log.info("Timing %s.", executor.describe())
    rows = []
    for block in blocks:
        jobs = list(pending(folder, [block], shard))
        replicas, updates = sum(job.replicas for job in jobs), float(sum(job.updates for job in jobs))
        rows.append(
            {
                "size": block.size,
                "replicas": replicas,
                "updates": updates,
                "memory_bytes": cost.memory_bytes(system, block, executor),
                "disk_bytes": int(replicas * cost.disk_bytes(system, block, keep)),
                "seconds": cost.measure_seconds(system, jobs, executor) if updates else 0.0,
            }
        )
    how = dict.fromkeys(rows[0], "sum") | {"memory_bytes": "max"}
    del how["size"]
    return pd.DataFrame(rows).groupby("size", as_index=False).agg(how)
