"""What jobs will take on this machine: disk, memory and time."""

import math
import shutil
import time
from pathlib import Path

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import format_bytes, free_memory
from gpu_nmmv.networks.sizes import building_bytes, check_fits_in_memory
from gpu_nmmv.runs.execute.job_runner import JobRunner
from gpu_nmmv.runs.execute.local import Local
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.cost import disk_bytes, measuring_bytes
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.locking import nearest_existing
from gpu_nmmv.runs.store.parts import STATE, TABLE, list_parts

TIMING_SECONDS = 3
"""That all trials of a dry run simulate for. None takes over a second."""

MOST_GROUPS = 10**8
BOOKKEEPING_BYTES = 40
"""Memory for each group of a block, to know how far it is."""

WRITING_BYTES = 2**24
"""NumPy copies an array in pieces of this size while it saves a state."""


def check_room(out: Path, system: System, blocks: list[Block], keep_state: bool, share: float, here: bool) -> None:
    """Refuse blocks whose `share` cannot fit the disk or, if they run `here`, the memory."""
    for block in blocks:
        if block.groups > min(MOST_GROUPS, free_memory() // BOOKKEEPING_BYTES):
            raise InputError(f"too big: {block.replicas:.3g} replicas of size {block.size} cannot be kept in one run")
        if here:
            check_fits_in_memory(system.network, block.size, block.group_bytes(system) + measuring_bytes(system, block))
    needed = share * sum(block.replicas * disk_bytes(system, block, keep_state) for block in blocks)
    needed -= sum(part.bytes for kind in (TABLE, STATE) for part in list_parts(out, kind))
    free = shutil.disk_usage(nearest_existing(out)).free
    if needed > free:
        raise InputError(
            f"too big for this machine: the scan needs about {format_bytes(needed)} of disk, and {format_bytes(free)} is free"
        )


def memory_bytes(system: System, block: Block, executor: Local) -> int:
    """At the peak, besides Python and its libraries."""
    of_group = block.group_bytes(system)
    liked = executor.appetite(of_group, block.groups_each)
    batches = min(liked.held, math.ceil(block.groups / liked.groups))
    held = of_group * min(batches * liked.groups, block.groups)
    working = batches * measuring_bytes(system, block) + min(held / 2, WRITING_BYTES)
    return int(held + working + building_bytes(system.network, block.size))


def measure_seconds(system: System, jobs: list[Job], executor: Local, trials: int) -> float:
    """Time one graph and one batch of a block's jobs, and scale that up. A command makes so many such `trials`."""
    block, largest = jobs[0].block, max(jobs, key=lambda job: len(job.groups))
    liked, seconds = executor.appetite(block.group_bytes(system), block.groups_each), min(1, TIMING_SECONDS / trials)
    groups = min(liked.groups, len(largest.groups))
    if not liked.wants_filling:  # a short trial takes fewer realizations, so that it gets past the early looks
        fewest = liked.batches * block.groups_each
        groups = min(groups, fewest * max(1, round(groups * seconds / fewest)))
    sample = Job(block, largest.groups[:groups])
    for _ in range(2):  # the first pass also imports and compiles
        marks = [time.perf_counter()]
        graphs = [system.graph(block.size, 0)] * len(block.realizations_of(sample.groups))
        marks.append(time.perf_counter())
        simulation = JobRunner(system, sample, graphs, executor.backend, None)
        marks.append(time.perf_counter())
    updates = 0
    while not simulation.finished and time.perf_counter() < marks[-1] + seconds:
        updates += simulation.stride()
    amounts = (
        sum(len(block.realizations_of(job.groups)) for job in jobs) if system.realizations_differ else 1,
        sum(len(job.groups) for job in jobs) / len(sample.groups),
        sum(job.updates for job in jobs) / updates,
    )
    return float(np.diff([*marks, time.perf_counter()]) @ amounts)
