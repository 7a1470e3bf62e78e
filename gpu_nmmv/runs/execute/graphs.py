"""Graphs for jobs. They are generated ahead in other processes, once there are enough to hold a backend up."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial

from gpu_nmmv.machine import free_memory
from gpu_nmmv.networks.families.random_graphs import Family
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.sizes import building_bytes
from gpu_nmmv.runs.execute.processes import Answer, Processes, value_of
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System

WORTH_PROCESSES = 10**6
"""Edges in a whole command, from which starting processes pays: about a second of generating."""

SHARED_BYTES = 2**28
"""Of the graphs that a study keeps for its other members: about a thousand of those that a search uses."""

Key = tuple[int, int]
"""A graph's size and realization."""


class SharedGraphs:
    """Members of a study that have one network and seed draw the same graphs. The newest are kept for that."""

    def __init__(self) -> None:
        self._graphs: dict[tuple[str, int, Key], Graph] = {}
        self._room = min(SHARED_BYTES, free_memory() // 16)

    def find(self, system: System, keys: list[Key]) -> dict[Key, Graph]:
        names = {key: (system.network.identity, system.seed, key) for key in keys}
        return {key: self._graphs[name] for key, name in names.items() if name in self._graphs}

    def keep(self, system: System, graphs: dict[Key, Graph]) -> None:
        """Only those of a built-in family. Two functions of a user's may have one name."""
        if not isinstance(system.network, Family):
            return
        for key, graph in graphs.items():
            if (name := (system.network.identity, system.seed, key)) not in self._graphs:
                self._graphs[name] = graph
                self._room -= graph.bytes
        while self._room < 0:
            self._room += self._graphs.pop(next(iter(self._graphs))).bytes


class GraphSupply:
    """For the `jobs` of one order."""

    def __init__(
        self,
        system: System,
        jobs: Sequence[Job] = (),
        processes: Processes | None = None,
        shared: SharedGraphs | None = None,
    ) -> None:
        self._system, self._shared, network = system, shared, system.network
        self._ready: dict[Key, Graph] = {}
        self._coming: dict[Future[Answer], list[Key]] = {}
        edges = [network.expected_edges(size) for job in jobs for size, _ in self._keys(job)]
        generated = network.random and not network.sizes and len(edges) > 1
        pays = processes and generated and processes.pay_for("edges", sum(edges), WORTH_PROCESSES)
        self._processes = processes if pays else None

    def _keys(self, job: Job) -> list[Key]:
        random = self._system.network.random
        return [(job.block.size, number if random else 0) for number in job.block.realizations_of(job.groups)]

    @property
    def under_way(self) -> list[Future[Answer]]:
        return [future for future in self._coming if not future.done()]

    def order(self, job: Job) -> None:
        """Begin on the graphs of a job that will soon be asked for."""
        if self._shared:
            self._ready |= self._shared.find(self._system, self._keys(job))
        known = {key for keys in (self._ready, *self._coming.values()) for key in keys}
        lacking = [key for key in self._keys(job) if key not in known]
        if not (self._processes and lacking):
            return
        network = self._system.network
        fitting = int(free_memory() / 4 / building_bytes(network, job.block.size))
        tasks = min(len(lacking), self._processes.count, fitting)
        for keys in (lacking[first::tasks] for first in range(tasks)):
            self._coming[self._processes.submit(partial(_generate, network, self._system.seed, keys))] = keys

    def get(self, job: Job, until: float = math.inf) -> list[Graph]:
        """Return one graph for each realization of the job. Those of earlier jobs are let go.

        Only the first is made after the time `until`, so the list may end early.
        """
        self.order(job)
        while self._coming:
            self._ready |= value_of(self._coming.popitem()[0])
        keys = self._keys(job)
        self._ready = {key: self._ready[key] for key in keys if key in self._ready}
        for place, key in enumerate(keys):
            if key in self._ready:
                continue
            if place and time.monotonic() > until:
                keys = keys[:place]
                break
            self._ready |= _generate(self._system.network, self._system.seed, [key])
        if self._shared:
            self._shared.keep(self._system, self._ready)
        realizations = job.block.realizations_of(job.groups)
        return [self._system.peopled(self._ready[key], number) for key, number in zip(keys, realizations)]


def _generate(network: Network, seed: int, keys: list[Key]) -> dict[Key, Graph]:
    return {(size, realization): network.realization(size, seed, realization) for size, realization in keys}
