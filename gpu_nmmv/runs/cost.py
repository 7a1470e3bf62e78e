"""What jobs will take: disk, memory and time."""

import shutil
import time
from pathlib import Path

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import in_bytes
from gpu_nmmv.networks.resolve import building_bytes, check_fits
from gpu_nmmv.runs.executors import Local
from gpu_nmmv.runs.folder import nearest_existing
from gpu_nmmv.runs.jobs import Job
from gpu_nmmv.runs.parts import STATE, TABLE, list_parts
from gpu_nmmv.runs.simulation import Simulation
from gpu_nmmv.runs.spec import Block, System

KEPT_BY_DEFAULT = 10**9
"""Final states are kept, for more sweeps later, when a run's come to no more bytes than this."""

MOST_GROUPS = 10**8


def _measured_bytes(system: System, block: Block) -> int:
    return 24 * block.clock.bins + 4 * block.clock.end * ("trace" in system.record)


def state_bytes(system: System, block: Block) -> float:
    """Of one replica."""
    spins = block.first_spin_byte(block.groups_each) / block.width
    return 2 * block.size + spins + _measured_bytes(system, block)


def disk_bytes(system: System, block: Block, keep_state: bool) -> float:
    """Of one finished replica."""
    recorded = block.size / 8 * ("spins" in system.record) + min(block.size, 2000) * ("ages" in system.record)
    return 30 + _measured_bytes(system, block) + recorded + keep_state * state_bytes(system, block)


def keeps_state(system: System, blocks: list[Block], asked: bool | None) -> bool:
    total = sum(block.replicas * state_bytes(system, block) for block in blocks)
    return total <= KEPT_BY_DEFAULT if asked is None else asked


def check_room(out: Path, system: System, blocks: list[Block], keep_state: bool, share: float, here: bool) -> None:
    """Refuse blocks whose `share` cannot fit the disk or, if they run `here`, the memory."""
    for block in blocks:
        if block.groups > MOST_GROUPS:
            raise InputError(f"too big: {block.replicas:.3g} replicas of size {block.size} cannot be kept in one run")
        if here:
            check_fits(system.network, block.size, block.group_bytes(system))
    needed = share * sum(block.replicas * disk_bytes(system, block, keep_state) for block in blocks)
    needed -= sum(part.bytes for kind in (TABLE, STATE) for part in list_parts(out, kind))
    free = shutil.disk_usage(nearest_existing(out)).free
    if needed > free:
        raise InputError(
            f"too big for this machine: the scan needs about {in_bytes(needed)} of disk, and {in_bytes(free)} is free"
        )


def memory_bytes(system: System, block: Block, executor: Local) -> int:
    """At the peak, besides Python and its libraries."""
    each = block.group_bytes(system)
    return int(each * min(executor.batch_groups(each), block.groups) + building_bytes(system.network, block.size))


def measure_seconds(system: System, jobs: list[Job], executor: Local) -> float:
    """Time one graph and a second of one batch of a block's jobs, and scale that up."""
    block, largest = jobs[0].block, max(jobs, key=lambda job: len(job.groups))
    sample = Job(block, largest.groups[: executor.batch_groups(block.group_bytes(system))], None)
    for _ in range(2):  # the first pass also imports and compiles
        marks = [time.perf_counter()]
        graphs = [system.network.realization(block.size, system.seed, 0)] * len(block.realizations_of(sample.groups))
        marks.append(time.perf_counter())
        simulation = Simulation(system, sample, graphs, executor.backend, None)
        marks.append(time.perf_counter())
    updates = 0
    while not simulation.finished and time.perf_counter() < marks[-1] + 1:
        updates += simulation.stride()
    amounts = (
        sum(len(block.realizations_of(job.groups)) for job in jobs) if system.network.random else 1,
        sum(len(job.groups) for job in jobs) / len(sample.groups),
        sum(job.updates for job in jobs) / updates,
    )
    return float(np.diff([*marks, time.perf_counter()]) @ amounts)
