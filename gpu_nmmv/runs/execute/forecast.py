"""Estimate the disk space, memory and time that jobs will take on this machine.

A dry run shows these estimates, and a scan is refused beforehand if it cannot fit.
"""

import math
import shutil
import time
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import format_bytes, free_memory
from gpu_nmmv.networks.sizes import building_bytes, check_fits_in_memory
from gpu_nmmv.runs.execute.batch.job_runner import JobRunner
from gpu_nmmv.runs.execute.local import LocalExecutor
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.cost import disk_bytes, measuring_bytes
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.parts import STATE, TABLE, list_parts
from gpu_nmmv.runs.store.writing.locking import nearest_existing

TIMING_SECONDS = 3
"""The time for which all trials of a dry run simulate, together. No single trial gets more than a second."""

MAX_GROUPS = 10**8
"""The most groups of replicas that a block may have."""

BOOKKEEPING_BYTES = 40
"""The memory that it takes to track the progress of one group."""

WRITING_BYTES = 2**24
"""NumPy copies an array in pieces of this size while it saves a state."""


def check_disk_and_memory(
    out: Path, system: System, blocks: list[Block], keep_state: bool, share: float, runs_here: bool
) -> None:
    """Refuse blocks that cannot fit the disk or, if they are simulated on this machine, its memory.

    `share` is the fraction of the blocks that the folder `out` is to hold. It is below 1 for a shard.
    """
    for block in blocks:
        if block.group_count > min(MAX_GROUPS, free_memory() // BOOKKEEPING_BYTES):
            raise InputError(
                f"too big: {block.replica_count:.3g} replicas of size {block.size} cannot be kept in one run"
            )
        if runs_here:
            check_fits_in_memory(system.network, block.size, block.group_bytes(system) + measuring_bytes(system, block))
    final_bytes = share * sum(block.replica_count * disk_bytes(system, block, keep_state) for block in blocks)
    stored_bytes = sum(part.bytes for kind in (TABLE, STATE) for part in list_parts(out, kind))
    needed_bytes = final_bytes - stored_bytes
    free_bytes = shutil.disk_usage(nearest_existing(out)).free
    if needed_bytes > free_bytes:
        raise InputError(
            f"too big for this machine: the scan needs about {format_bytes(needed_bytes)} of disk, and"
            f" {format_bytes(free_bytes)} is free"
        )


def memory_bytes(system: System, block: Block, executor: LocalExecutor) -> int:
    """Return the peak memory while a block is simulated, besides that of Python and its libraries."""
    group_bytes = block.group_bytes(system)
    batch_size = executor.preferred_batch_size(group_bytes, block.groups_per_realization)
    batches_at_once = min(batch_size.full_batches_held, math.ceil(block.group_count / batch_size.groups))
    loaded_bytes = group_bytes * min(batches_at_once * batch_size.groups, block.group_count)
    temporary_bytes = batches_at_once * measuring_bytes(system, block) + min(loaded_bytes / 2, WRITING_BYTES)
    return int(loaded_bytes + temporary_bytes + building_bytes(system.network, block.size))


def estimate_seconds(system: System, jobs: list[Job], executor: LocalExecutor, trial_count: int) -> float:
    """Return the expected time for the jobs of one block, scaled up from a short trial.

    The trial generates one graph, loads one batch, and simulates that for a moment. `trial_count` is the number of such
    trials that the command makes, and that share TIMING_SECONDS.
    """
    trial_seconds = min(1, TIMING_SECONDS / trial_count)
    trial = _trial_job(system, jobs, executor, trial_seconds)
    for _ in range(2):  # only the second pass counts, since the first one also imports and compiles
        began = time.perf_counter()
        graphs = [system.graph(trial.block.size, 0)] * len(trial.realizations)
        generated = time.perf_counter()
        runner = JobRunner(system, trial, graphs, executor.backend, None)
        loaded = time.perf_counter()
    trial_updates = 0
    while not runner.finished and time.perf_counter() < loaded + trial_seconds:
        trial_updates += runner.stride()
    simulated = time.perf_counter()

    graph_count = sum(len(job.realizations) for job in jobs) if system.realizations_differ else 1
    generating_seconds = (generated - began) * graph_count
    loading_seconds = (loaded - generated) * sum(len(job.groups) for job in jobs) / len(trial.groups)
    simulating_seconds = (simulated - loaded) * sum(job.updates for job in jobs) / trial_updates
    return float(generating_seconds + loading_seconds + simulating_seconds)


def _trial_job(system: System, jobs: list[Job], executor: LocalExecutor, trial_seconds: float) -> Job:
    """Return a job of at most one batch, which is typical of these jobs but begins at sweep 0."""
    block = jobs[0].block
    largest_job = max(jobs, key=lambda job: len(job.groups))
    batch_size = executor.preferred_batch_size(block.group_bytes(system), block.groups_per_realization)
    group_count = min(batch_size.groups, len(largest_job.groups))
    if not batch_size.should_be_filled:
        # On a CPU, a short trial takes fewer realizations, so that it gets past the frequent early measurements.
        step = batch_size.concurrent_batches * block.groups_per_realization
        group_count = min(group_count, step * max(1, round(group_count * trial_seconds / step)))
    return Job(block, largest_job.groups[:group_count])
