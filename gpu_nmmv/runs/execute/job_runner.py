"""One job on one backend."""

import math
import time
from copy import deepcopy
from dataclasses import replace

import numpy as np

from gpu_nmmv.engine import resting
from gpu_nmmv.engine.auto import SessionLost
from gpu_nmmv.engine.base import Backend, DeviceSession, State
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.runs.execute.starting import batch_of_job, begun
from gpu_nmmv.runs.execute.watching import Watch
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.parts import Outcome, make_table

STRIDE_SECONDS = 0.3
"""How long a backend runs between two looks at the clock and at signals."""

FIRST_CHECK, LATER_CHECKS = 16, 1.25
"""Without noise, it looks for replicas that have come to rest after so many sweeps, and then at growing times."""


def next_stride(sweeps: int, seconds: float) -> int:
    """Return the sweeps for about STRIDE_SECONDS, given that the last stride of `sweeps` took `seconds`."""
    return max(1, int(sweeps * min(16, STRIDE_SECONDS / (seconds + 1e-9))))


def fingerprints(graphs: list[Graph]) -> np.ndarray:
    return np.array([graph.fingerprint for graph in graphs], np.int64)


class JobRunner:
    def __init__(self, system: System, job: Job, graphs: list[Graph], backend: Backend, state: State | None) -> None:
        block = job.block
        self._system, self._job, self._graphs = system, job, fingerprints(graphs)
        self._batch = batch_of_job(system, job, graphs)
        _, point, _ = block.members(job.groups)
        self._state = state or begun(replace(system, start=block.start or system.start), self._batch)
        self._resting, self._check = (
            frozenset[int](),
            math.inf if self._batch.noise.any() else self._state.sweep + FIRST_CHECK,
        )
        self._watch = Watch(system.observing, self._batch, self._state, point) if system.observing.watches else None
        self._backend, self._stored = backend, self._state.sweep
        self._stored_notes: list[dict[str, np.ndarray]] | None = None  # once a device has measured since the last store
        self._load()

    def _load(self) -> None:
        """Begin from the state as it was last stored."""
        self._state.sweep, self._stride = self._stored, 1
        if self._stored_notes is not None:
            self._state.notes, self._stored_notes = self._stored_notes, None
        self._session = resting.load(self._backend, self._batch, self._state, self._resting)

    def _store(self) -> None:
        self._session.store()
        self._stored, self._stored_notes = self._state.sweep, None

    def _look(self, watch: Watch) -> None:
        if isinstance(self._session, DeviceSession):
            if self._stored_notes is None:
                self._stored_notes = deepcopy(self._state.notes)
            if watch.look_on_device(self._session):
                return
        self._store()
        watch.look_on_host()

    @property
    def finished(self) -> bool:
        return self._state.sweep >= self._batch.clock.end

    def stride(self) -> int:
        """Run for about STRIDE_SECONDS, or one sweep if that is longer, and return the updates made.

        If the device is lost, it goes back to the state that was last stored, and the updates are negative.
        """
        before = self._state.sweep
        try:
            self._advance()
        except SessionLost:
            self._load()
        return (self._state.sweep - before) * self._batch.nodes * len(self._batch.ids)

    def _advance(self) -> None:
        if self._watch and not self._watch.begun:
            self._look(self._watch)
        look = self._watch.next_look() if self._watch else self._batch.clock.end
        sweeps = int(min(self._stride, min(look, self._batch.clock.end, self._check) - self._state.sweep))
        began = time.perf_counter()
        self._session.advance(self._state.sweep, sweeps)
        self._state.sweep += sweeps
        self._stride = next_stride(sweeps, time.perf_counter() - began)
        if self._watch and self._state.sweep == look:
            self._look(self._watch)
        if self._state.sweep == self._check:
            self._let_rest()

    def _let_rest(self) -> None:
        self._store()
        before, self._resting = self._resting, resting.at_rest(self._batch, self._state, self._resting)
        awake = any(group.key not in self._resting for group in self._batch.groups)
        self._check = int(LATER_CHECKS * self._check) if awake else math.inf
        if self._resting != before:
            del self._session  # it makes room for the next
            self._load()

    def outcome(self, keep_state: bool) -> Outcome:
        """Its state is the live one, so save it before the next stride."""
        # A table reads the spins and ages only to record them, or for the sign of m and the ages of frozen agents.
        recorded = {"ages", "spins"} & set(self._system.record)
        reads_agents = recorded or self._system.one_sided or self._batch.groups[0].graph.agents
        try:
            if self.finished and not (keep_state or reads_agents) and isinstance(self._session, DeviceSession):
                self._session.store_sums()
            else:
                self._store()
        except SessionLost:
            self._load()
        observed = self._watch.columns() if self._watch else {}
        table = make_table(self._system, self._job.block, self._job.groups, self._batch, self._state, observed)
        return Outcome(self._state.sweep, self._graphs, table, self._state if keep_state or not self.finished else None)
