"""The `numpy` backend: the loop of `model/loop.py`, vectorised over replicas and over steps that commute."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from gpu_nmmv.engine.arrays import HOST, Arrays
from gpu_nmmv.engine.base import Appetite, Batch, Group, State, make_start, pack, unpack
from gpu_nmmv.model import balance, stream
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import ONE
from gpu_nmmv.networks.graphs.graph import Graph

_DRAWN_AT_ONCE = 256


class NumpyBackend:
    name = "numpy"

    def describe(self) -> str:
        return "the NumPy reference, one thread"

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        return Appetite(min(16, 2**26 // group_bytes))

    def load(self, batch: Batch, state: State) -> "NumpySession":
        make_start(batch, state)
        return NumpySession(batch, state)


@dataclass
class NumpySession:
    batch: Batch
    state: State

    def advance(self, first: int, count: int) -> None:
        members = zip(self.batch.groups, self.state.views(self.batch))
        for key, same_key in groupby(members, lambda member: member[0].key):
            groups, views = zip(*same_key)
            whole = Group(groups[0].graph, key, slice(groups[0].replicas.start, groups[-1].replicas.stop))
            spins = 2 * np.hstack([unpack(bits, ages.shape[1]) for bits, ages in views], dtype=np.int8) - 1
            ages = np.hstack([ages for _, ages in views])
            for sweep in range(first, first + count):
                self._sweep(whole, sweep, spins, ages)
                self._measure(whole.replicas, sweep, spins[whole.graph.non_zealots].sum(axis=0))
                self._look(whole, sweep, spins, ages)
            cuts = np.cumsum([group.count for group in groups[:-1]], dtype=int)
            for view, new_spins, new_ages in zip(views, np.hsplit(spins, cuts), np.hsplit(ages, cuts)):
                view[0][:], view[1][:] = pack(new_spins > 0), new_ages

    def set_parameters(self, batch: Batch) -> None:
        self.batch = batch

    def store(self) -> None:
        """Nothing to do: `advance` works on the state itself."""

    def _sweep(self, group: Group, sweep: int, spins: np.ndarray, ages: np.ndarray) -> None:
        batch, graph, replicas = self.batch, group.graph, group.replicas
        ids, oldest, total = batch.ids[replicas], self.state.oldest[replicas], spins.sum(axis=0)
        all_sites = stream.sites(group.key, sweep, graph.nodes)
        draw_coarse = stream.pairwise_coarse_bits if batch.pairwise else stream.coarse_bits

        def flips(steps: slice, field: np.ndarray) -> np.ndarray:
            threshold = thresholds(batch, replicas, batch.chances.kinds[graph][sites], spin, age, field)
            draw = coarse[steps].astype(np.int64) << stream.FINE_BITS
            for step in np.flatnonzero((coarse[steps] == threshold >> stream.FINE_BITS).any(axis=1)):
                draw[step] += stream.fine_bits(group.key, sweep, first + steps.start + step, ids)
            return np.asarray(draw < threshold)

        for first in range(0, graph.nodes, _DRAWN_AT_ONCE):
            drawn = all_sites[first : first + _DRAWN_AT_ONCE]
            coarse = draw_coarse(group.key, sweep, range(first, first + len(drawn)), ids)
            for steps in _apart(graph, drawn):
                sites = drawn[steps]
                spin, age = spins[sites], ages[sites]
                if graph.complete:
                    flip = _in_turn(partial(flips, steps), spin, total)
                    total -= 2 * (spin * flip).sum(axis=0)
                else:
                    flip = flips(steps, np.array([_field(graph, site, spins) for site in sites.tolist()]))
                spins[sites] = spin - 2 * spin * flip
                ages[sites] = (age + (age < AGE_CAP)) * ~flip
                np.maximum(oldest, age.max(axis=0), out=oldest)

    def _measure(self, replicas: slice, sweep: int, total: np.ndarray) -> None:
        clock, state = self.batch.clock, self.state
        if state.trace.shape[1]:
            state.trace[replicas, sweep % state.trace.shape[1]] = total
        if sweep >= clock.burn_in:
            size = np.abs(total).astype(float)
            square = size * size
            moments = np.column_stack([size, square, square * square])
            state.sums[replicas, (sweep - clock.burn_in) // clock.bin_sweeps] += moments

    def _look(self, group: Group, sweep: int, spins: np.ndarray, ages: np.ndarray) -> None:
        clock = self.batch.clock
        measured = sweep - clock.burn_in
        if clock.look_sweeps and measured >= 0 and not (measured + 1) % clock.look_sweeps:
            weights, pulls = group.weights.astype(np.int64), self.pulls(group, spins, ages)
            first = measured // clock.segment_sweeps * balance.MOMENT_COUNT
            sums = self.state.balance[group.replicas, first : first + balance.MOMENT_COUNT]
            sums += balance.moment_terms(weights @ spins, weights @ pulls)

    def pulls(self, group: Group, spins: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Each agent's part in the pull of `model.balance`."""
        batch, replicas, field = self.batch, group.replicas, group.graph.neighbour_sums(spins)
        if batch.shortcut:
            levers = batch.levers[batch.table_start[replicas] + np.minimum(ages, batch.table_last[replicas])]
            return np.asarray(np.sign(field) * levers)
        table, later = batch.stays.astype(np.int64), ages.astype(np.int64) + np.arange(2)[:, None, None]
        stays = table[batch.points[replicas], np.minimum(later, table.shape[1] - 1)]
        chances = thresholds(batch, replicas, batch.chances.kinds[group.graph], spins, ages, field)
        return np.asarray(spins * balance.drift_of_up_spin(chances, *stays))


def thresholds(
    batch: Batch, replicas: slice, kinds: np.ndarray, spins: Any, ages: Any, field: Any, arrays: Arrays = HOST
) -> Any:
    """The chance of a flip in 62 bits, with a row for each agent. `field` is the sum of its neighbours' spins."""
    table, starts, lasts = map(arrays.put, (batch.nu, batch.table_start[replicas], batch.table_last[replicas]))
    nu = table[starts + np.minimum(ages, lasts)].astype(np.int64)
    idle, active = batch.chances.ends(replicas, kinds, spins, field, arrays)
    return nu * active + (ONE - nu) * idle


def _field(graph: Graph, site: int, spins: np.ndarray) -> np.ndarray:
    """The weighted sum of the spins that a site hears."""
    heard = spins.take(graph.row(site), 0)
    return np.asarray(
        np.add.reduce(heard, 0, np.int32) if graph.is_unweighted_undirected else graph.row_weights(site) @ heard
    )


def _in_turn(flips: Callable[[np.ndarray], np.ndarray], spins: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Steps on distinct sites of the complete graph, each of which sees the flips before it.

    Flips are guessed until they bear themselves out. Each pass settles at least one more step.
    """
    guess = np.zeros(spins.shape, bool)
    while True:
        lost = 2 * spins * guess
        lost_before = np.cumsum(lost, axis=0) - lost
        found = flips(total - lost_before - spins)
        if np.array_equal(found, guess):
            return guess
        guess = found


def _apart(graph: Graph, sites: np.ndarray) -> Iterator[slice]:
    """Stretches of consecutive steps on sites that are neither equal nor linked, and so commute.

    On the complete graph, they only have to be distinct.
    """
    start, touched = 0, set[int]()
    for step, site in enumerate(sites.tolist()):
        if site in touched:
            yield slice(start, step)
            start, touched = step, set()
        touched.update([site], () if graph.complete else graph.undirected.row(site).tolist())
    yield slice(start, len(sites))
