"""Graphs for jobs, generated ahead in other processes when there are enough to hold a backend up."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from gpu_nmmv.machine import free_memory
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.igraphs import leave_ctrl_c_to_the_driver
from gpu_nmmv.networks.resolve import building_bytes
from gpu_nmmv.plan.jobs import Job
from gpu_nmmv.plan.system import System

WORTH_PROCESSES = 10**6
"""Edges in all, from which starting processes pays: about a second of generating. They stay for later rounds."""


class GraphSupply:
    def __init__(self, system: System, jobs: list[Job], processes: int = 1) -> None:
        self._system, self._pool = system, None
        self._ordered = False
        self._ready: dict[tuple[int, int], Callable[[], Graph]] = {}
        if system.network.random and processes > 1 and jobs:
            edges = {size: system.network.expected_edges(size) for size in {job.block.size for job in jobs}}
            total = sum(edges[job.block.size] * len(job.block.realizations_of(job.groups)) for job in jobs)
            processes = min(processes, int(free_memory() / 4 / (building_bytes(system.network, max(edges)) + 2**27)))
            if total >= max(WORTH_PROCESSES, 2 * max(edges.values())) and processes > 1:
                from loky import get_reusable_executor  # never forks, and needs no guard in a user's script

                self._pool = get_reusable_executor(processes, timeout=20, initializer=leave_ctrl_c_to_the_driver)

    def __enter__(self) -> "GraphSupply":
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        if self._pool and (failure or self._ordered):
            self._pool.shutdown(kill_workers=True)

    def _keys(self, job: Job) -> list[tuple[int, int]]:
        random = self._system.network.random
        return [(job.block.size, number * random) for number in job.block.realizations_of(job.groups)]

    def order(self, job: Job) -> None:
        """Begin on the graphs of a job that will soon be asked for."""
        self._ordered = True
        for size, realization in self._keys(job):
            if (size, realization) not in self._ready:
                build = partial(self._system.network.realization, size, self._system.seed, realization)
                self._ready[size, realization] = self._pool.submit(build).result if self._pool else cache(build)

    def get(self, job: Job) -> list[Graph]:
        """One graph for each realization of the job. Those of earlier jobs are let go."""
        self.order(job)
        keys, self._ordered = self._keys(job), False
        self._ready = {key: self._ready[key] for key in keys}
        return [self._ready[key]() for key in keys]
