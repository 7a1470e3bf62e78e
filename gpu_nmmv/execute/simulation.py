"""One job on one backend."""

import time

import numpy as np

from gpu_nmmv.backends.base import Backend, State, initial_state
from gpu_nmmv.backends.batches import make_batch
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.plan.jobs import Job
from gpu_nmmv.plan.system import System
from gpu_nmmv.store.parts import Outcome, make_table

STRIDE_SECONDS = 0.3
"""How long a backend runs between two looks at the clock and at signals."""


def fingerprints(graphs: list[Graph]) -> np.ndarray:
    return np.array([graph.fingerprint for graph in graphs], np.int64)


class Simulation:
    def __init__(self, system: System, job: Job, graphs: list[Graph], backend: Backend, state: State | None) -> None:
        block, groups = job.block, job.groups
        realizations = block.realizations_of(groups)
        shared = {number: (graph, system.key(block.size, number)) for number, graph in zip(realizations, graphs)}
        counts = np.diff(block.first_replica(np.arange(groups.start, groups.stop + 1))).tolist()
        members = [(*shared[block.realizations[g // block.groups_each]], count) for g, count in zip(groups, counts)]

        _, point, repeat = block.members(groups)
        used, which = np.unique(point, return_inverse=True)
        points = [block.points[index] for index in used]
        ids = np.array([system.first_id(point) for point in points], np.uint64)[which] + repeat.astype(np.uint64)
        beta, noise = np.array(points)[which].T

        self._system, self._job, self._graphs = system, job, fingerprints(graphs)
        self._batch = make_batch(members, ids, system.activation, beta, noise, block.clock, system.draws == "pairwise")
        self._state = state or initial_state(self._batch, system.start == "ordered", "trace" in system.record)
        self._session = backend.load(self._batch, self._state)
        self._stride = 1

    @property
    def finished(self) -> bool:
        return self._state.sweep >= self._batch.clock.end

    def stride(self) -> int:
        """Run for about STRIDE_SECONDS, or one sweep if that is longer, and return the updates made."""
        sweeps = min(self._stride, self._batch.clock.end - self._state.sweep)
        began = time.perf_counter()
        self._session.advance(self._state.sweep, sweeps)
        self._state.sweep += sweeps
        self._stride = max(1, int(sweeps * min(16, STRIDE_SECONDS / (time.perf_counter() - began + 1e-9))))
        return sweeps * self._batch.nodes * len(self._batch.ids)

    def outcome(self, keep_state: bool) -> Outcome:
        """Its state is the live one, so save it before the next stride."""
        self._session.store()
        table = make_table(self._system, self._job.block, self._job.groups, self._batch, self._state)
        return Outcome(self._state.sweep, self._graphs, table, self._state if keep_state or not self.finished else None)
