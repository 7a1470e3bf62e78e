"""The `numpy` backend, which is the *reference* whose bits the fast backends must reproduce.

It is the loop of `model/loop.py`, vectorised in two ways that change no result. All replicas of a realization take a
step together, since they share its site. And consecutive steps are taken together as long as their sites are distinct
and not linked, since such steps commute.

An agent flips if its 62-bit draw is below its *threshold*, which is its flip probability as an integer out of 2⁶².
Inside this module, spins are ±1, and spins and ages have the shape (nodes, replicas).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpu_nmmv.engine.arrays import HOST, ArrayOperations
from gpu_nmmv.engine.batches import Batch, Group
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.engine.state import RealizationState, State, make_start, pack
from gpu_nmmv.model import balance, stream
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import ONE
from gpu_nmmv.networks.graphs.graph import Graph

STEPS_DRAWN_AT_ONCE = 256
"""The number of steps whose random draws are made together, which bounds the temporary memory."""

MAX_BATCH_GROUPS = 16
MAX_BATCH_BYTES = 2**26
"""The limits on the preferred size of a batch."""


class NumpyBackend:
    """The `Backend` that needs nothing but NumPy. It is slow, and meant for checks."""

    name = "numpy"

    def describe(self) -> str:
        return "the NumPy reference, one thread"

    def preferred_batch_size(self, group_bytes: int, groups_per_realization: int) -> PreferredBatchSize:
        return PreferredBatchSize(groups=min(MAX_BATCH_GROUPS, MAX_BATCH_BYTES // group_bytes))

    def load(self, batch: Batch, state: State) -> "NumpySession":
        make_start(batch, state)
        return NumpySession(batch, state)


@dataclass
class NumpySession:
    """A batch on the reference backend. It works on the `State` itself."""

    batch: Batch
    state: State

    def set_parameters(self, batch: Batch) -> None:
        """Go on with the noise and β of `batch`."""
        self.batch = batch

    def store(self) -> None:
        """Do nothing, since `advance` leaves the state up to date."""

    def advance(self, first: int, count: int) -> None:
        """Carry out `count` sweeps, the first of which has the number `first`."""
        for realization in self.state.realizations(self.batch):
            self._advance_realization(realization, range(first, first + count))

    def _advance_realization(self, realization: RealizationState, sweeps: range) -> None:
        """Join the groups of a realization into one, advance that, and divide the result among the groups again."""
        joined = Group(realization.graph, realization.key, realization.replicas)
        spins = np.hstack([group_state.signed_spins() for group_state in realization.groups])
        ages = np.hstack([group_state.ages for group_state in realization.groups])
        for sweep in sweeps:
            self._sweep(joined, sweep, spins, ages)
            self._record_magnetization(joined, sweep, spins)
            self._record_balance(joined, sweep, spins, ages)
        for group, packed_spins, group_ages in realization.groups:
            first_column = group.replicas.start - joined.replicas.start
            columns = slice(first_column, first_column + group.count)
            packed_spins[:] = pack(spins[:, columns] > 0)
            group_ages[:] = ages[:, columns]

    def _sweep(self, group: Group, sweep: int, spins: np.ndarray, ages: np.ndarray) -> None:
        """Make one sweep, and change `spins` and `ages` in place."""
        graph = group.graph
        oldest = self.state.oldest[group.replicas]
        spin_sums = spins.sum(axis=0)
        for steps in self._commuting_steps(group, sweep):
            spin = spins[steps.sites]
            age = ages[steps.sites]
            flips_in_field = partial(self._flips, group, steps, spin, age)
            if graph.complete:
                flip = _flips_on_complete_graph(flips_in_field, spin, spin_sums)
                spin_sums -= 2 * (spin * flip).sum(axis=0)
            else:
                flip = flips_in_field(np.array([_local_field(graph, site, spins) for site in steps.sites.tolist()]))
            spins[steps.sites] = spin - 2 * spin * flip
            age_without_flip = age + (age < AGE_CAP)
            ages[steps.sites] = age_without_flip * ~flip  # a flip resets the age to 0
            np.maximum(oldest, age.max(axis=0), out=oldest)

    def _commuting_steps(self, group: Group, sweep: int) -> Iterator["_Steps"]:
        """Yield the steps of a sweep in order, in series that can each be taken at once."""
        ids = self.batch.ids[group.replicas]
        draw_coarse_bits = stream.pairwise_coarse_bits if self.batch.pairwise else stream.coarse_bits
        all_sites = stream.sites(group.key, sweep, group.graph.nodes)
        for first in range(0, len(all_sites), STEPS_DRAWN_AT_ONCE):
            sites = all_sites[first : first + STEPS_DRAWN_AT_ONCE]
            coarse_bits = draw_coarse_bits(group.key, sweep, range(first, first + len(sites)), ids)
            for series in _independent_ranges(group.graph, sites):
                yield _Steps(sweep, first + series.start, sites[series], coarse_bits[series])

    def _flips(self, group: Group, steps: "_Steps", spin: np.ndarray, age: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Return whether the agent of each step flips in each replica, given its spin, its age and its local field."""
        kinds = self.batch.rule_tables.site_kinds[group.graph][steps.sites]
        threshold = exact_thresholds(self.batch, group.replicas, kinds, spin, age, field)
        draws = steps.coarse_bits.astype(np.int64) << stream.FINE_BITS
        # The low bits of a draw matter only if its top 16 bits equal those of the threshold.
        needs_fine_bits = (steps.coarse_bits == (threshold >> stream.FINE_BITS)).any(axis=1)
        ids = self.batch.ids[group.replicas]
        for row in np.flatnonzero(needs_fine_bits).tolist():
            draws[row] += stream.fine_bits(group.key, steps.sweep, steps.first + row, ids)
        return np.asarray(draws < threshold)

    def _record_magnetization(self, group: Group, sweep: int, spins: np.ndarray) -> None:
        """Write M, the sum of the spins without the zealots', to the trace, and add its moments to the time bin."""
        clock = self.batch.clock
        spin_sums = spins[group.graph.non_zealots].sum(axis=0)
        _, trace_length = self.state.trace.shape
        if trace_length:
            self.state.trace[group.replicas, sweep % trace_length] = spin_sums
        if sweep >= clock.burn_in:
            magnitude = np.abs(spin_sums).astype(float)
            square = magnitude * magnitude
            time_bin = (sweep - clock.burn_in) // clock.bin_sweeps
            self.state.sums[group.replicas, time_bin] += np.column_stack([magnitude, square, square * square])

    def _record_balance(self, group: Group, sweep: int, spins: np.ndarray, ages: np.ndarray) -> None:
        """Measure the flip balance if that is due after this sweep, and add it to the sums of the time segment."""
        clock = self.batch.clock
        since_burn_in = sweep - clock.burn_in
        is_due = clock.balance_interval > 0 and since_burn_in >= 0 and (since_burn_in + 1) % clock.balance_interval == 0
        if not is_due:
            return
        weights = group.balance_weights.astype(np.int64)
        terms = balance.moment_terms(weights @ spins, weights @ self.drifts(group, spins, ages))
        first_column = since_burn_in // clock.segment_sweeps * balance.MOMENT_COUNT
        self.state.balance[group.replicas, first_column : first_column + balance.MOMENT_COUNT] += terms

    def drifts(self, group: Group, spins: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Return each agent's term of the drift that `model/balance.py` defines, without its site's weight."""
        batch = self.batch
        replicas = group.replicas
        field = group.graph.neighbour_sums(spins)
        if batch.uses_majority_shortcut:
            tabulated_ages = np.minimum(ages, batch.table_last[replicas])
            drift_weights = batch.drift_weights[batch.table_start[replicas] + tabulated_ages]
            return np.asarray(np.sign(field) * drift_weights)
        residence_times = batch.residence_times.astype(np.int64)
        last_age = residence_times.shape[1] - 1
        time_now = residence_times[batch.points[replicas], np.minimum(ages, last_age)]
        time_next = residence_times[batch.points[replicas], np.minimum(ages.astype(np.int64) + 1, last_age)]
        threshold = exact_thresholds(batch, replicas, batch.rule_tables.site_kinds[group.graph], spins, ages, field)
        return np.asarray(spins * balance.drift_of_up_spin(threshold, time_now, time_next))


@dataclass(frozen=True)
class _Steps:
    """Consecutive steps of one sweep that can be taken at once."""

    sweep: int
    first: int  # the number of the first step in its sweep
    sites: np.ndarray
    coarse_bits: np.ndarray  # the top 16 bits of the draws, in the shape (steps, replicas)


def exact_thresholds(
    batch: Batch, replicas: slice, kinds: np.ndarray, spins: Any, ages: Any, field: Any, arrays: ArrayOperations = HOST
) -> Any:
    """Return the flip probabilities of some agents as integers out of 2⁶², in the shape (agents, replicas).

    `kinds` has the kind of each agent's site, and `field` is the weighted sum of its neighbours' spins.
    """
    table_starts = arrays.from_host(batch.table_start[replicas])
    last_ages = arrays.from_host(batch.table_last[replicas])
    nu = arrays.from_host(batch.nu)[table_starts + np.minimum(ages, last_ages)].astype(np.int64)
    idle, active = batch.rule_tables.idle_and_active(replicas, kinds, spins, field, arrays)
    return nu * active + (ONE - nu) * idle


def _local_field(graph: Graph, site: int, spins: np.ndarray) -> np.ndarray:
    """Return the weighted sum of the spins of a site's in-neighbours, in each replica."""
    neighbour_spins = spins.take(graph.row(site), axis=0)
    if graph.is_unweighted_undirected:
        return np.asarray(np.add.reduce(neighbour_spins, axis=0, dtype=np.int32))
    return np.asarray(graph.row_weights(site) @ neighbour_spins)


def _flips_on_complete_graph(
    flips_in_field: Callable[[np.ndarray], np.ndarray], spins: np.ndarray, spin_sums: np.ndarray
) -> np.ndarray:
    """Return the flips of steps on distinct sites of the complete graph, where each step sees the flips before it.

    We guess the flips, compute the fields that they imply, and repeat with the resulting flips until nothing changes.
    A step depends only on earlier ones, so each pass settles at least one more step.
    """
    guess = np.zeros(spins.shape, bool)
    while True:
        decreases = 2 * spins * guess
        sums_before_step = spin_sums - (np.cumsum(decreases, axis=0) - decreases)
        flips = flips_in_field(sums_before_step - spins)
        if np.array_equal(flips, guess):
            return guess
        guess = flips


def _independent_ranges(graph: Graph, sites: np.ndarray) -> Iterator[slice]:
    """Divide a sequence of sites into ranges in which no two are equal or linked.

    On the complete graph all sites are linked, and those of a range only have to be distinct.
    """
    start = 0
    affected: set[int] = set()
    for step, site in enumerate(sites.tolist()):
        if site in affected:
            yield slice(start, step)
            start = step
            affected = set()
        affected.add(site)
        if not graph.complete:
            affected.update(graph.undirected.row(site).tolist())
    yield slice(start, len(sites))
