"""Computing what a run lacks."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager

import numpy as np

from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import changes_past_cap
from gpu_nmmv.runs.execute.control import Control, Report
from gpu_nmmv.runs.execute.orders import Order, Run
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.plan.jobs import Shard
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import TABLE, read_table
from gpu_nmmv.runs.store.progress import pending


def complete(
    folder: Folder,
    blocks: list[Block],
    control: Control,
    progress: Callable[[int], AbstractContextManager[Report]],
    keep_state: bool = False,
    grids: list[Grid] | None = None,
    shard: Shard = (0, 1),
    rank: int = 0,
) -> Run[bool]:
    """Order what the blocks lack, of `grids` if given, and say whether that was done before time ran out.

    `progress` is told how many updates that is, and gives where to report them.
    """
    jobs = list(pending(folder, blocks, grids, shard))
    if jobs:
        folder.manifest.system.observing.need_functions()
    again = [job for job in jobs if not job.sweep and np.any(folder.reach(job.block, TABLE)[job.groups])]
    if again:
        log.warning(
            "%d replicas have no stored state, and start again from sweep 0; --keep-state avoids that.",
            sum(job.replicas for job in again),
        )
    with progress(sum(job.updates for job in jobs)) as report:
        if jobs:
            yield Order(folder, jobs, keep_state, control, report, rank)
    return not any(pending(folder, blocks, grids, shard))


def warn_if_capped(folder: Folder) -> None:
    betas: set[float] = set()
    for block in folder.manifest.blocks_with_map:
        # An agent is drawn once a sweep on average, so short runs cannot get near the cap.
        for part in (
            folder.parts(block, TABLE) if block.clock.end > AGE_CAP // 2 or folder.manifest.system.given else []
        ):
            table = read_table(part, ["beta", "oldest"])
            betas.update(table["beta"].to_numpy()[table["oldest"].to_numpy() == AGE_CAP].tolist())
    warn_of_cap(folder.manifest.system, betas)


def warn_of_cap(system: System, betas: Iterable[float]) -> None:
    """For the β at which an age has reached the cap."""
    if capped := sorted(beta for beta in betas if system.feels_cap(beta)):
        log.warning(
            "Ages reached their cap of %d%s, at beta = %s. The values that this can have changed are flagged.",
            AGE_CAP,
            " while nu was still changing" if any(changes_past_cap(system.activation, beta) for beta in capped) else "",
            ", ".join(f"{beta:g}" for beta in capped),
        )
