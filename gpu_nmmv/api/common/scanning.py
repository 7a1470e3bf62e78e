"""Carrying out, or costing, the work that a scan names."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_nmmv.engine.observables.schedule import SNAPSHOTS
from gpu_nmmv.errors import checked_bool
from gpu_nmmv.log import log
from gpu_nmmv.runs.execute import forecast
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.executors import Command
from gpu_nmmv.runs.execute.local import Local
from gpu_nmmv.runs.execute.orders import Run
from gpu_nmmv.runs.execute.scanning import complete, warn_if_capped
from gpu_nmmv.runs.plan import cost
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS, Block
from gpu_nmmv.runs.plan.grids import Grid, grid_around, named_part
from gpu_nmmv.runs.plan.jobs import Shard, parse_shard
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.runs.store.opening import opened, tidy
from gpu_nmmv.runs.store.parts import TABLE
from gpu_nmmv.runs.store.progress import lagging, pending

ADVISED_ORDERS = 32
"""Realizations, whose scatter gives an error to within an eighth."""


def choices_of(shard: str | None, keep_state: bool | None) -> dict[str, Any]:
    given: dict[str, Any] = {} if shard is None else {"shard": list(parse_shard(shard))}
    return given | ({} if keep_state is None else {"keep_state": checked_bool("keep_state", keep_state)})


def chosen(manifest: Manifest, choices: dict[str, Any]) -> Manifest:
    return replace(manifest, choices=manifest.choices | choices)


def _timed(manifest: Manifest, sweeps: int | None) -> list[Block]:
    """The blocks at a command's length, which may be less than an unfinished extension's."""
    return [block.timed(replace(block.clock, sweeps=sweeps or block.clock.sweeps)) for block in manifest.blocks]


def _work(path: Path, manifest: Manifest, grids: list[Grid], sweeps: int | None) -> list[tuple[Block, Block]]:
    """Each block in which a command has a part, with the least block that holds that part."""
    found, folder = [], Folder(path, manifest, (TABLE,) if manifest.shorter else ())
    for block in _timed(manifest, sweeps):
        named_grids = [grid for grid in grids if grid.part_of(block)]
        if len(behind := lagging(folder, block)):
            named_grids.append(grid_around(block, int(behind[-1])))
        found += [(block, named_part(block, named_grids))] if named_grids else []
    return found


def terms(path: Path, manifest: Manifest, grids: list[Grid], sweeps: int | None, here: bool) -> tuple[bool, Shard]:
    """Whether to keep states, and the shard. Refuses work for which there is no room."""
    shard, asked = tuple(manifest.choices.get("shard", (0, 1))), manifest.choices.get("keep_state")
    blocks = [part for _, part in _work(path, manifest, grids, sweeps)]
    keep = cost.keeps_state(manifest.system, blocks, asked)
    forecast.check_room(path, manifest.system, blocks, keep, 1 / shard[1], here)
    if asked is None and not keep:
        log.info("Final states are too large to keep unasked: to add sweeps later, give --keep-state.")
    return keep, shard


def where_to_look(system: System) -> str:
    """For the results of a run in time."""
    found = [f"`nmmv observed` gives {', '.join(system.observing.names)}"] if system.observing.names else []
    kept = [*system.record, *([SNAPSHOTS] if system.observing.snapshots else [])]
    found += [f"`nmmv recorded` gives {', '.join(kept)}"] if kept else []
    return ", and ".join(found) or "to follow it, scan with --observe, as in --observe adopters"


def advise(manifest: Manifest, grids: list[Grid], dry_run: bool) -> None:
    """On how many realizations and repeats to take, and on sweeps that nothing would look at."""
    times = manifest.system.observing.times
    if manifest.in_time and times and times[-1] <= min(manifest.ends) < max(manifest.ends):
        log.warning(
            "The run's times of observing were fixed when it began, and end at sweep %d. To follow it further, choose"
            " another --out.", times[-1],
        )  # fmt: skip
    fewest = min(grid.realizations for grid in grids)
    orders_matter = manifest.in_time or not all(all(grid.noise) for grid in grids)
    if orders_matter and fewest < (ADVISED_ORDERS if dry_run or manifest.in_time else ENOUGH_REALIZATIONS):
        (log.warning if fewest < ENOUGH_REALIZATIONS else log.info)(
            "In time or without noise, the order of updates matters, and repeats share it. So errors come from"
            " realizations: use --realizations %d or more. Thousands are cheap on a small graph.", ADVISED_ORDERS,
        )  # fmt: skip
    for width in sorted({block.width for block in manifest.blocks}) if dry_run and not orders_matter else ():
        if advice := cost.idle_lanes(width):
            log.info("%s", advice)


def run_scan(
    path: Path,
    plan: Callable[[], Manifest],
    command: Command,
    control: Control,
    named: list[Grid] | None = None,
    sweeps: int | None = None,
) -> Run[Folder]:
    """Do the `named` grids, or all."""
    planned = plan()
    grids = named or planned.grids
    keep, shard = terms(path, planned, grids, sweeps, here=control.scheduler is None)
    with opened(path, plan, command.executor.describe()) as folder:
        manifest = folder.manifest
        done = yield from complete(folder, _timed(manifest, sweeps), control, command.bar.of_run, keep, grids, shard)
        if not done:
            log.warning("Stopped at the time limit. The same command carries on.")
        elif any(pending(folder, manifest.blocks, manifest.grids, shard)):
            log.warning(
                "%s also holds work that this command does not name and that is unfinished: `nmmv resume` does it,"
                " and `nmmv withdraw` takes it back.", path,
            )  # fmt: skip
        tidy(folder)
        warn_if_capped(folder)
        return folder


def costs(folder: Folder, control: Control, grids: list[Grid], sweeps: int, members: int) -> pd.DataFrame:
    system = folder.manifest.system
    keep, shard = terms(folder.path, folder.manifest, grids, sweeps, here=True)
    executor = Local(control.alone())
    log.info("Timing %s.", executor.describe())
    blocks = [block for block, _ in _work(folder.path, folder.manifest, grids, sweeps)]
    rows = []
    for block in blocks:
        jobs = list(pending(folder, [block], grids, shard))
        replicas, updates = sum(job.replicas for job in jobs), float(sum(job.updates for job in jobs))
        rows.append(
            {
                "size": block.size,
                "replicas": replicas,
                "updates": updates,
                "memory_bytes": forecast.memory_bytes(system, block, executor),
                "disk_bytes": int(replicas * cost.disk_bytes(system, block, keep)),
                "seconds": forecast.measure_seconds(system, jobs, executor, members * len(blocks)) if updates else 0.0,
            }
        )
    how = dict.fromkeys(rows[0], "sum") | {"memory_bytes": "max"}
    del how["size"]
    return pd.DataFrame(rows).groupby("size", as_index=False).agg(how)
