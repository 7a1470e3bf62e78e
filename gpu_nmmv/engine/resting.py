"""Without noise, a realization's replicas can reach states that they never leave. They then only grow older."""

from itertools import groupby

import numpy as np

from gpu_nmmv.engine.base import Backend, Batch, Group, Session, State, aligned_zeros, unpack
from gpu_nmmv.model.activation import AGE_CAP

_BY_REPLICA = ("sums", "oldest", "trace", "balance")


def absorbed(batch: Batch, group: Group, spins: np.ndarray) -> np.ndarray:
    """For each replica, whether no agent could flip, at any age. Spins are ±1."""
    kinds, field = batch.chances.kinds[group.graph], group.graph.neighbour_sums(spins)
    idle, active = batch.chances.ends(group.replicas, kinds, spins, field)
    return np.asarray(~(idle.any(axis=0) | active.any(axis=0)))


def at_rest(batch: Batch, state: State, known: frozenset[int]) -> frozenset[int]:
    """The keys of the realizations whose replicas are all absorbed, and in which no agent has just flipped."""
    found = set(known)
    for key, members in groupby(zip(batch.groups, state.views(batch)), lambda member: member[0].key):
        if key not in found and all(
            ages.all() and absorbed(batch, group, _spins(bits, group)).all() for group, (bits, ages) in members
        ):
            found.add(key)
    return frozenset(found)


def _spins(bits: np.ndarray, group: Group) -> np.ndarray:
    return np.asarray(2 * unpack(bits, group.count).view(np.int8) - 1)


def load(backend: Backend, batch: Batch, state: State, resting: frozenset[int]) -> Session:
    return _Partly(backend, batch, state, resting) if resting else backend.load(batch, state)


class _Partly:
    """The backend gets a copy of the other realizations. The result is the same as if it had them all."""

    def __init__(self, backend: Backend, batch: Batch, state: State, resting: frozenset[int]) -> None:
        self._batch, self._state, self._stored, self._sweep = batch, state, state.sweep, state.sweep
        self._attempts = {key: np.zeros(batch.nodes, np.int64) for key in resting}
        members = list(zip(batch.groups, state.views(batch)))
        self._resting = [member for member in members if member[0].key in resting]
        self._awake = [member for member in members if member[0].key not in resting]
        self._session = None
        if self._awake:
            self._rows = np.r_[tuple(group.replicas for group, _ in self._awake)]
            self._part = batch.part([group for group, _ in self._awake])
            spins = np.concatenate([bits.ravel() for _, (bits, _) in self._awake])
            ages = aligned_zeros(batch.nodes * len(self._rows), np.uint16)
            np.concatenate([group_ages.ravel() for _, (_, group_ages) in self._awake], out=ages)
            self._copy = State(state.sweep, spins, ages, *(getattr(state, name)[self._rows] for name in _BY_REPLICA))
            self._session = backend.load(self._part, self._copy)

    def advance(self, first: int, count: int) -> None:
        from gpu_nmmv.engine.cpu.attempts import count_attempts

        if self._session:
            self._session.advance(first, count)
        for key, attempts in self._attempts.items():
            if attempts.min() <= AGE_CAP:
                count_attempts(attempts, key, first, first + min(count, 2 * AGE_CAP))
        self._sweep = first + count

    def store(self) -> None:
        from gpu_nmmv.engine.cpu.attempts import add_still

        state, clock = self._state, self._batch.clock
        if self._session:
            self._session.store()
            for (_, whole), part in zip(self._awake, self._copy.views(self._part)):
                whole[0][:], whole[1][:] = part
            for name in _BY_REPLICA:
                getattr(state, name)[self._rows] = getattr(self._copy, name)
        for group, (bits, ages) in self._resting if self._sweep > self._stored else ():
            replicas, attempts = group.replicas, self._attempts[group.key][:, None]
            totals = _spins(bits, group)[group.graph.non_zealots].sum(axis=0)
            met = np.minimum((ages + attempts - 1) * (attempts > 0), AGE_CAP).max(axis=0)
            state.oldest[replicas], ages[:] = (
                np.maximum(state.oldest[replicas], met),
                np.minimum(ages + attempts, AGE_CAP),
            )
            state.trace[replicas, self._stored : self._sweep] = totals[:, None]
            measured = (max(sweep - clock.burn_in, 0) for sweep in (self._stored, self._sweep))
            add_still(state.sums[replicas], np.abs(totals).astype(float), *measured, clock.bin_sweeps)
        for attempts in self._attempts.values():
            attempts[:] = 0
        self._stored = self._sweep
