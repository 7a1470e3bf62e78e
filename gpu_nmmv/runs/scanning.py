"""Starting, resuming and extending a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.machine import hardware, versions
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.rule import changes_past_cap
from gpu_nmmv.runs.control import progress_bar
from gpu_nmmv.runs.executors import Executor
from gpu_nmmv.runs.folder import Folder, check_ours, writing
from gpu_nmmv.runs.jobs import Shard, pending
from gpu_nmmv.runs.manifest import (
    Manifest,
    holds_run,
    read_manifest,
    refuse_differences,
    write_manifest,
    write_system,
)
from gpu_nmmv.runs.parts import TABLE, read_table
from gpu_nmmv.runs.spec import Block, Grid, System


def stored_or_new(out: Path, system: System) -> Manifest:
    """The manifest of the run in `out`, which must be of this system, or an empty one."""
    check_ours(out)
    if not holds_run(out):
        return Manifest(system)
    stored = read_manifest(out, system)
    return replace(stored, system=stored.joined(system, out))


def with_grids(manifest: Manifest, out: Path, grids: list[Grid], clock: Clock, own_bins: bool) -> Manifest:
    """A scan's manifest with more replicas or sweeps. Without `own_bins`, bins keep their stored length."""
    if manifest.search is not None:
        raise InputError(f"{out} holds a phase diagram's search, which a scan cannot join: choose another --out")
    if manifest.blocks:
        stored = manifest.blocks[0].clock
        clock = clock if own_bins else replace(clock, bin_sweeps=stored.bin_sweeps)
        refuse_differences(out, vars(stored), vars(replace(clock, sweeps=min(clock.sweeps, stored.sweeps))))
    blocks, kept = [replace(block, clock=clock) for block in manifest.blocks], manifest.grids
    for grid in grids:
        if not any(other.covers(grid) for other in kept):
            blocks += grid.new_blocks(blocks, clock)
            kept = [other for other in kept if not grid.covers(other)] + [grid]
    return replace(manifest, blocks=blocks, grids=kept)


@contextmanager
def opened(out: Path, plan: Callable[[], Manifest], worker: str) -> Iterator[Folder]:
    """Lock the folder, and only then settle and store its manifest."""
    with writing(out):
        manifest = plan()
        when = datetime.now(UTC).isoformat(timespec="seconds")
        manifest.history.append({"time": when, "backend": worker, "versions": versions(), "hardware": hardware()})
        write_system(out, manifest.system)
        write_manifest(out, manifest)
        folder = Folder(out, manifest)
        folder.set_damaged_aside()
        yield folder


def complete(folder: Folder, blocks: list[Block], executor: Executor, keep_state: bool, shard: Shard = (0, 1)) -> bool:
    """Compute what the blocks lack, and say whether that was done before time ran out."""
    jobs = list(pending(folder, blocks, shard))
    again = [job for job in jobs if not job.source and np.any(folder.reach(job.block, TABLE)[job.groups])]
    if again:
        log.warning(
            "%d replicas have no stored state, and start again from sweep 0; --keep-state avoids that.",
            sum(job.replicas for job in again),
        )
    with progress_bar(sum(job.updates for job in jobs), executor.control.progress) as bar:
        executor.run(folder, jobs, keep_state, bar.update)
    return not any(pending(folder, blocks, shard))


def warn_if_capped(folder: Folder) -> None:
    betas: set[float] = set()
    for block in folder.manifest.blocks:
        # An agent is drawn once a sweep on average, so short runs cannot get near the cap.
        for part in folder.parts(block, TABLE) if block.clock.end > AGE_CAP // 2 else []:
            table = read_table(part, ["beta", "oldest"])
            betas.update(table["beta"].to_numpy()[table["oldest"].to_numpy() == AGE_CAP].tolist())
    if capped := sorted(beta for beta in betas if changes_past_cap(folder.manifest.system.activation, beta)):
        log.warning(
            "Ages reached their cap of %d while nu was still changing, at beta = %s. `results` marks these age_capped.",
            AGE_CAP,
            ", ".join(f"{beta:g}" for beta in capped),
        )
