"""Starting, extending and resuming scans."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from gpu_nmmv.api.folders import status_of
from gpu_nmmv.api.options import Execution, Options, check_start, make_control, need_sizes, resolve_system
from gpu_nmmv.api.studies import Work, do, over_members, without_folder
from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError, check_keywords, choice, integer, listed, place, switch
from gpu_nmmv.execute import forecast
from gpu_nmmv.execute.control import Control, Duration
from gpu_nmmv.execute.executors import open_executor
from gpu_nmmv.execute.local import Local
from gpu_nmmv.execute.scanning import complete, warn_if_capped
from gpu_nmmv.log import log
from gpu_nmmv.model.rule import check_resolved
from gpu_nmmv.model.stream import PAIR_IDS
from gpu_nmmv.model.values import MOST_VALUES, Values, parse_counts, parse_values
from gpu_nmmv.networks.varying import Vary, reusable
from gpu_nmmv.observe.schedule import make_observing
from gpu_nmmv.plan import cost
from gpu_nmmv.plan.blocks import Block, make_clock
from gpu_nmmv.plan.grids import Grid, named_part
from gpu_nmmv.plan.jobs import Shard, parse_shard
from gpu_nmmv.plan.system import System
from gpu_nmmv.store.folder import Folder, PathLike
from gpu_nmmv.store.manifest import Manifest, read_manifest, stored_observing
from gpu_nmmv.store.opening import named_grids, opened, stored_or_new, tidy, with_grids
from gpu_nmmv.store.progress import pending


def scan(
    network: Any = None,
    *,
    beta: Values | None = None,
    noise: Values,
    out: PathLike | None = None,
    realizations: int = 8,
    repeats: int = 1,
    burn_in: int = 2000,
    sweeps: int = 10000,
    bin_sweeps: int | None = None,
    record: str | Iterable[str] = (),
    extend: Iterable[Mapping[str, Any]] = (),
    vary: Vary = None,
    observe: Any = (),
    observe_at: Values | None = None,
    keep_state: bool | None = None,
    shard: str | None = None,
    max_time: Duration | None = None,
    dry_run: bool = False,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Simulate every β × noise × size × realization × repeat into the folder `out`, and return its `status`.

    `network` is a specification such as "rr:k=20", a path, a graph, a matrix, a table of edges, a list of
    those, or a function network(size, seed) that returns one.
    Each keyword is the flag of `nmmv scan` with that name; `activation` may also be a function nu(age)
    or nu(age, beta), and `scheduler` a Dask Client. `extend` lists further grids, each by the size, beta,
    noise, realizations or repeats in which it differs. Called again, `scan` resumes or extends the run.
    `vary` maps settings to their values, and `observe` may list functions of (graph, spins, ages).
    Without `out`, it returns the table of `results`, which other functions take in place of a folder.
    With `dry_run`, it writes nothing and returns what the scan would cost.
    """
    check_keywords(options, Options)
    control, dry_run = make_control(options, "max_time", max_time), switch("dry_run", dry_run)
    clock, choices = make_clock(burn_in, sweeps, bin_sweeps), {"shard": [0, 1]} | _choices(shard, keep_state)
    further = listed("extend", extend)
    beta, noise, record, observe, observe_at = map(reusable, (beta, noise, record, observe, observe_at))
    if not all(isinstance(more, Mapping) for more in further):
        raise InputError(f"extend must be a list of dictionaries, not {extend!r}")
    further = [{name: reusable(value) for name, value in more.items()} for more in further]

    def prepare(path: Path, network: Any, **own: Any) -> Work:
        system, sizes, betas = resolve_system(network, beta, path, cast(Options, own), "random", record)
        need_sizes(system, sizes)
        first = {"size": sizes, "beta": betas, "noise": noise, "realizations": realizations, "repeats": repeats}
        grids = [_grid(system, first | dict(more)) for more in [first, *further]]
        system = _observing(system, path, observe, observe_at, clock, grids)

        def plan() -> Manifest:
            stored = stored_or_new(path, system)
            return _chosen(with_grids(stored, path, grids, clock, bin_sweeps is not None), choices)

        def carry_out(_: int) -> pd.DataFrame:
            for grid in grids:
                log.info("Grid: %s.", grid.describe())
            if not dry_run:
                return _run(path, plan, control, grids, clock.sweeps)
            planned = plan()
            return _costs(Folder(path, planned), control, named_grids(path, planned, grids, clock.sweeps), clock.sweeps)

        if vary is not None:
            _terms(path, plan(), grids, clock.sweeps, here=control.scheduler is None)
        return Work(plan, carry_out)

    def run_in(path: Path) -> pd.DataFrame:
        table = do(prepare, path, {"network": network, **options}, vary, dry_run)
        if out is not None or dry_run:
            return table
        from gpu_nmmv.api.tables import results

        return results(path)

    if out is None:
        choices["keep_state"] = False
    return without_folder(run_in) if out is None else run_in(place("out", out))


def _observing(system: System, path: Path, observe: Any, at: Values | None, clock: Clock, grids: list[Grid]) -> System:
    graph_of = partial(system.network.realization, seed=system.seed, number=0)
    observing = make_observing(observe, at, clock, stored_observing(path), graph_of, grids[0].size[0])
    if "entropy_production" in observing.names:
        if not system.activation.constant:
            raise InputError("entropy_production is defined for the standard model only: no flip undoes an age")
        if any({0, 1} & set(grid.noise) for grid in grids):
            raise InputError("entropy_production is infinite at a noise of 0 or 1")
    return replace(system, observing=observing)


def resume(
    run: PathLike,
    *,
    keep_state: bool | None = None,
    shard: str | None = None,
    max_time: Duration | None = None,
    **execution: Unpack[Execution],
) -> pd.DataFrame:
    """Finish the scan or phase diagram in a folder, from the folder alone, and return its `status`.

    `shard` and `keep_state` stay as they were last given.
    """
    check_keywords(execution, Execution)
    control, choices = make_control(execution, "max_time", max_time), _choices(shard, keep_state)

    def carry_on(path: Path) -> pd.DataFrame:
        if read_manifest(path).search is None:
            return _run(path, lambda: _chosen(read_manifest(path), choices), control)
        if shard is not None:
            raise InputError("a phase diagram's search cannot be sharded: use --scheduler")
        from gpu_nmmv.search.rounds import run_search

        return status_of(run_search(path, lambda: read_manifest(path), control))

    return over_members(carry_on)(place("run", run))


def _grid(system: System, axes: dict[str, Any]) -> Grid:
    for name in axes:
        choice("key in extend", name, Grid.__annotations__)
    sizes, betas = parse_counts("size", axes["size"]), parse_values("beta", axes["beta"])
    noise = parse_values("noise", axes["noise"], 0, 1, most=MOST_VALUES // (len(sizes) * len(betas)))
    check_resolved("noise", np.array(noise))
    for size in sizes:
        system.network.check(size)
        check_start(system, (size,))
    if system.activation.tables and set(betas) - system.activation.tables.keys():
        raise InputError("with your own activation, give every beta in the scan itself and not in extend")
    grid = Grid(sizes, betas, noise, *(integer(name, axes[name], 1, 2**31) for name in ("realizations", "repeats")))
    if system.draws == "pairwise" and grid.repeats > PAIR_IDS:
        raise InputError(f"pairwise draws tell {PAIR_IDS:,} repeats apart: use more realizations, or independent draws")
    return grid


def _choices(shard: str | None, keep_state: bool | None) -> dict[str, Any]:
    given: dict[str, Any] = {} if shard is None else {"shard": list(parse_shard(shard))}
    return given | ({} if keep_state is None else {"keep_state": switch("keep_state", keep_state)})


def _chosen(manifest: Manifest, choices: dict[str, Any]) -> Manifest:
    return replace(manifest, choices=manifest.choices | choices)


def _work(manifest: Manifest, grids: list[Grid], sweeps: int | None) -> list[Block]:
    """The blocks that a command names, at its length: that may be less than an unfinished extension's."""
    named = [block for block in manifest.blocks if any(grid.part_of(block) for grid in grids)]
    return [block.timed(replace(block.clock, sweeps=sweeps or block.clock.sweeps)) for block in named]


def _terms(path: Path, manifest: Manifest, grids: list[Grid], sweeps: int | None, here: bool) -> tuple[bool, Shard]:
    """Whether to keep states, and the shard. Refuses work for which there is no room."""
    shard, asked = tuple(manifest.choices.get("shard", (0, 1))), manifest.choices.get("keep_state")
    blocks = [named_part(block, grids) for block in _work(manifest, grids, sweeps)]
    keep = cost.keeps_state(manifest.system, blocks, asked)
    forecast.check_room(path, manifest.system, blocks, keep, 1 / shard[1], here)
    if asked is None and not keep:
        log.info("Final states are too large to keep unasked: to add sweeps later, give --keep-state.")
    return keep, shard


def _run(
    path: Path,
    plan: Callable[[], Manifest],
    control: Control,
    named: list[Grid] | None = None,
    sweeps: int | None = None,
) -> pd.DataFrame:
    """Do the `named` grids, or all."""
    planned = plan()
    grids = named_grids(path, planned, named, sweeps) if named and sweeps else planned.grids
    keep, shard = _terms(path, planned, grids, sweeps, here=control.scheduler is None)
    with open_executor(control) as executor, opened(path, plan, executor.describe()) as folder:
        manifest = folder.manifest
        if not complete(folder, _work(manifest, grids, sweeps), executor, keep, grids, shard):
            log.warning("Stopped at the time limit. The same command carries on.")
        elif any(pending(folder, manifest.blocks, manifest.grids, shard)):
            log.warning(
                "%s also holds work that this command does not name and that is unfinished: `nmmv resume` does it,"
                " and `nmmv withdraw` takes it back.", path,
            )  # fmt: skip
        tidy(folder)
        warn_if_capped(folder)
        return status_of(folder)


def _costs(folder: Folder, control: Control, grids: list[Grid], sweeps: int) -> pd.DataFrame:
    system = folder.manifest.system
    keep, shard = _terms(folder.path, folder.manifest, grids, sweeps, here=True)
    executor = Local(control.alone())
    log.info("Timing %s.", executor.describe())
    for width in sorted({block.width for block in _work(folder.manifest, grids, sweeps)}):
        if advice := cost.idle_lanes(width):
            log.info("%s", advice)
    rows = []
    for block in _work(folder.manifest, grids, sweeps):
        jobs = list(pending(folder, [block], grids, shard))
        replicas, updates = sum(job.replicas for job in jobs), float(sum(job.updates for job in jobs))
        rows.append(
            {
                "size": block.size,
                "replicas": replicas,
                "updates": updates,
                "memory_bytes": forecast.memory_bytes(system, block, executor),
                "disk_bytes": int(replicas * cost.disk_bytes(system, block, keep)),
                "seconds": forecast.measure_seconds(system, jobs, executor) if updates else 0.0,
            }
        )
    how = dict.fromkeys(rows[0], "sum") | {"memory_bytes": "max"}
    del how["size"]
    return pd.DataFrame(rows).groupby("size", as_index=False).agg(how)
