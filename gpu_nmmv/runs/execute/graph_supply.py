"""Supply jobs with their graphs.

Generating a random graph can take longer than simulating on it. So once a command needs many, they are generated ahead
of time in other processes, and the members of a study share those that they have in common.
"""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from gpu_nmmv.machine import free_memory
from gpu_nmmv.networks.families.random_graphs import Family
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.sizes import building_bytes
from gpu_nmmv.runs.execute.processes import ProcessPool, TaskResult, task_value
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System

EDGES_WORTH_PROCESSES = 10**6
"""Other processes are started once a command needs this many edges in all, which take about a second to generate."""

MAX_CACHE_BYTES = 2**28
"""The memory for the graphs that a study keeps for its other members. About a thousand graphs of a search fit."""


class GraphKey(NamedTuple):
    """Identifies one graph of a network."""

    size: int
    realization: int  # always 0 if the network is not random


class GraphCache:
    """The newest graphs of a study. Members that have the same network and seed draw the same graphs."""

    def __init__(self) -> None:
        self._graphs: dict[tuple[str, int, GraphKey], Graph] = {}  # the oldest comes first
        self._free_bytes = min(MAX_CACHE_BYTES, free_memory() // 16)

    def find(self, system: System, keys: list[GraphKey]) -> dict[GraphKey, Graph]:
        """Return those of the system's graphs with these keys that are in the cache."""
        cache_keys = {key: (system.network.identity, system.seed, key) for key in keys}
        return {key: self._graphs[cache_key] for key, cache_key in cache_keys.items() if cache_key in self._graphs}

    def add(self, system: System, graphs: dict[GraphKey, Graph]) -> None:
        """Keep these graphs, and drop the oldest ones if there is no room."""
        if not isinstance(system.network, Family):  # two different custom functions may have the same name
            return
        for key, graph in graphs.items():
            cache_key = system.network.identity, system.seed, key
            if cache_key not in self._graphs:
                self._graphs[cache_key] = graph
                self._free_bytes -= graph.bytes
        while self._free_bytes < 0:
            oldest_key = next(iter(self._graphs))
            self._free_bytes += self._graphs.pop(oldest_key).bytes


class GraphSupply:
    """Provides the graphs of one system's jobs, one job after another.

    `jobs` are all those that will be asked for. They only serve to decide whether `processes` are worth using.
    """

    def __init__(
        self,
        system: System,
        jobs: Sequence[Job] = (),
        processes: ProcessPool | None = None,
        cache: GraphCache | None = None,
    ) -> None:
        self._system = system
        self._cache = cache
        self._ready: dict[GraphKey, Graph] = {}
        self._keys_by_future: dict[Future[TaskResult], list[GraphKey]] = {}
        self._processes = processes if processes and self._is_worth_using(processes, jobs) else None

    def _is_worth_using(self, processes: ProcessPool, jobs: Sequence[Job]) -> bool:
        network = self._system.network
        is_generated = network.random and not network.sizes  # graphs that the user has given have fixed sizes
        edge_counts = [network.expected_edges(key.size) for job in jobs for key in self._keys_of(job)]
        if not is_generated or len(edge_counts) < 2:
            return False
        return processes.is_worth_using("edges", sum(edge_counts), EDGES_WORTH_PROCESSES)

    def _keys_of(self, job: Job) -> list[GraphKey]:
        is_random = self._system.network.random
        return [GraphKey(job.block.size, realization if is_random else 0) for realization in job.realizations]

    @property
    def unfinished_futures(self) -> list[Future[TaskResult]]:
        """Return the tasks in which other processes are still generating graphs."""
        return [future for future in self._keys_by_future if not future.done()]

    def prefetch(self, job: Job) -> None:
        """Start to get the graphs of a job that will soon be asked for, from the cache or from other processes."""
        keys = self._keys_of(job)
        if self._cache:
            self._ready |= self._cache.find(self._system, keys)
        ready_or_coming = set(self._ready).union(*self._keys_by_future.values())
        missing_keys = [key for key in keys if key not in ready_or_coming]
        if not (self._processes and missing_keys):
            return
        network = self._system.network
        tasks_that_fit = int(free_memory() / 4 / building_bytes(network, job.block.size))
        task_count = min(len(missing_keys), self._processes.count, tasks_that_fit)
        for task in range(task_count):
            task_keys = missing_keys[task::task_count]
            future = self._processes.submit(partial(_generate, network, self._system.seed, task_keys))
            self._keys_by_future[future] = task_keys

    def get(self, job: Job, deadline: float = math.inf) -> list[Graph]:
        """Return the graph of each of the job's realizations, with its quenched disorder, and forget all others.

        After the `deadline`, which is a value of `time.monotonic`, this process generates no graph but the job's first.
        So the list may end early.
        """
        self.prefetch(job)
        while self._keys_by_future:
            future, _ = self._keys_by_future.popitem()
            self._ready |= task_value(future)
        keys = self._keys_of(job)
        self._ready = {key: self._ready[key] for key in keys if key in self._ready}
        graphs: list[Graph] = []
        for key in keys:
            if key not in self._ready:
                if graphs and time.monotonic() > deadline:
                    break
                self._ready |= _generate(self._system.network, self._system.seed, [key])
            graphs.append(self._ready[key])
        if self._cache:
            self._cache.add(self._system, self._ready)
        return [
            self._system.with_quenched_disorder(graph, realization)
            for graph, realization in zip(graphs, job.realizations)
        ]


def _generate(network: Network, seed: int, keys: list[GraphKey]) -> dict[GraphKey, Graph]:
    return {key: network.realization(key.size, seed, key.realization) for key in keys}
