"""Whether a few adopters more or fewer would decide between a local and a global outcome.

No sample can show an outcome that it has missed, so this looks at the network instead. On some of a run's own graphs,
it follows the adopters' influence to its end: an agent is won over if the rule gives that any chance without noise, and
nobody turns back. For Watts' rule that is the exact final state, and for others it is an upper bound.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammainc

from gpu_nmmv.engine.chances import make_chances
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.start import HUBS, parse_seeding
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.runs.plan.system import System

GRAPHS, STARTS = 4, 8
"""Each number of adopters is tried on this many graphs, with this many placements on each."""

LINKS_IN_ALL, FEWEST_TRIES = 8 * 10**6, 2
"""Large graphs get fewer tries, so that all of them together have no more links than this."""

LINKS_AT_ONCE = 2 * 10**6
"""Placements are followed together up to this many links, which take about 100 MB."""

FEW = 10
"""Under a rule that lets agents turn back, up to this many adopters may all be lost. Half as many are assumed to fail
sometimes on a graph that is too large for all tries."""

NEGLIGIBLE = 0.01
"""An expected number of adopters that counts as none."""

AMPLIFICATION, GAIN_RATIO = 10, 2
"""Two outcomes are of different kinds if each further adopter has won this many more agents, and if the agents won
for each adopter have grown by this factor. They are also if they differ by half of all who could be won."""

GENERATIONS_PER_SWEEP, FEWEST_GENERATIONS = 3, 200
"""A cascade grows no faster than by this many generations in a sweep. It is followed for at least so many."""


@dataclass(frozen=True)
class Branching:
    """How far apart runs from a point's start can end."""

    gaps: np.ndarray  # after each generation, the share of the agents by which a run can differ from the others
    rarer_chance: float | None = None  # roughly, of the less likely kind of end, if there are two kinds
    rarer_chance_bound: float = 1  # a high estimate of that chance

    def gap_at(self, sweeps: Any) -> np.ndarray:
        generations = GENERATIONS_PER_SWEEP * (np.asarray(sweeps, np.int64) + 1)
        return np.asarray(self.gaps[np.minimum(generations, len(self.gaps) - 1)])


def branching_finder(system: System) -> Callable[[dict[str, Any]], Branching | None]:
    """Return a function that gives a point's `Branching`, or None. Points with as many adopters share the work."""
    find, start_at = cache(partial(_branching, system)), cache(partial(_start, system))
    unprompted, mean_nu = cache(partial(_unprompted_chances, system)), cache(partial(_mean_nu, system))

    def of_point(point: dict[str, Any]) -> Branching | None:
        size, end = int(point["size"]), int(point["burn_in"] + point["sweeps"])
        start = start_at(size)
        most = start.free - 1 if start.one_way else FEW
        if start.placed > most:
            return None
        idle, active = unprompted(size, point["noise"], start.spin)
        by_noise = (start.free - start.placed) * end * (idle + mean_nu(point["beta"], end) * (active - idle))
        if not (0 if start.one_way else NEGLIGIBLE) <= start.placed + by_noise <= most:
            return None
        if system.network.complete:
            return _branching_on_complete_graph(system, size, start, by_noise)
        generations = max(GENERATIONS_PER_SWEEP * (end + 1), FEWEST_GENERATIONS)
        return find(size, start, float(f"{by_noise:.2g}"), generations)

    return of_point


def is_one_way(system: System, size: int) -> bool:
    """Return whether, without noise, agents turn up and never down."""
    with suppress(InputError):  # a user's rule may not be at hand, or not hold at this noise
        return system.rule.is_one_way([system.typical_degree(size)])
    return False


class _Start(NamedTuple):
    one_way: bool
    spin: int  # the adopters': +1 under a one-way rule, and otherwise the minority's
    placed: int  # the agents who have it
    free: int  # all who are not zealots


def _start(system: System, size: int) -> _Start:
    one_way, m, free = is_one_way(system, size), system.starting_m(size), system.society.non_zealot_count(size)
    spin = 1 if one_way or m <= 0 else -1
    return _Start(one_way, spin, round(free * (1 + spin * m) / 2), free)


def _unprompted_chances(system: System, size: int, noise: float, spin: int) -> np.ndarray:
    """Return the chances, at nu = 0 and 1, that an agent takes this spin although none of its neighbours has it."""
    with suppress(InputError):  # a user's rule may not be at hand, or not hold at this noise
        return system.typical_chances(size, noise)[:, int(spin < 0), 0]
    return np.zeros(2)


def _mean_nu(system: System, beta: float, sweeps: int) -> float:
    """Return the mean activation over a run, of an agent that does not flip."""
    return float(system.activation.at_age(np.linspace(0, min(sweeps, AGE_CAP), 100), beta).mean())


def _branching(system: System, size: int, start: _Start, by_noise: float, generations: int) -> Branching | None:
    """Compare the starts with about two standard deviations of a count more and fewer adopters."""
    one_way, spin, placed, free = start
    expected = min(placed + by_noise, free)
    margin = 2 * math.sqrt(expected * (1 - expected / free)) + 2
    most = min(round(expected + margin), free)
    tries = int(np.clip(LINKS_IN_ALL / max(system.network.expected_edges(size), size), FEWEST_TRIES, GRAPHS * STARTS))
    may_all_be_lost = not one_way or (tries < GRAPHS * STARTS and expected <= FEW / 2)
    fewest = 0 if may_all_be_lost else int(max(expected - margin, placed / 2))
    random, starts, spread = np.random.default_rng(system.seed), min(tries, STARTS), []
    try:
        for realization in range(tries // starts):
            graph = system.graph(size, realization)
            usual = np.minimum(placed + random.poisson(by_noise, starts), free)
            counts = [fewest] * starts + usual.tolist() + [most] * starts
            adopters = [_in_order_of_adoption(system, graph, spin, random)[:count].copy() for count in counts]
            spread.append(_spread(system, graph, spin, adopters, generations))
    except InputError:  # a user's family of graphs or rule is not at hand, so only the number of adopters can tell
        return Branching(np.ones(1), 0) if expected <= FEW else None

    longest = max(map(len, spread))
    won = np.stack([np.pad(of_graph, [(0, longest - len(of_graph)), (0, 0)], "edge") for of_graph in spread], axis=1)
    from_fewest, from_usual, from_most = np.split(won, 3, axis=2)
    low, high = from_fewest[-1].min(), from_most[-1].max()
    amplified = high - low > AMPLIFICATION * (most - fewest) and high * fewest >= GAIN_RATIO * low * most
    if not (amplified or high - low > (free - fewest) / 2):
        # Local cascades have a long tail of sizes, of which the tries see more than a few realizations do.
        furthest = np.abs(from_usual[-1] - from_usual[-1].mean()).max()
        return Branching(np.minimum(from_usual.max(axis=(1, 2)) - placed, furthest) / free) if one_way else None
    gaps = np.maximum(from_most.max(axis=(1, 2)) - low, 0) / free
    if not one_way:
        return Branching(gaps, expected / free)  # the adopters' chance to win is at least that of the voter model
    middle = (low + high) / 2
    chance = (from_usual[-1] > middle).mean()
    # Adopters help each other, so a cascade from more of them fails less often than independent ones would.
    failure = _upper_chance(from_fewest[-1] < middle) ** (expected / max(fewest, 1))
    return Branching(gaps, min(chance, 1 - chance), min(failure, _upper_chance(from_most[-1] > middle)))


def _branching_on_complete_graph(system: System, size: int, start: _Start, by_noise: float) -> Branching | None:
    """No placement differs from another there, so all depends on whether the noise adds enough adopters."""
    try:
        swayed = np.flatnonzero(system.rule.flip_probabilities([size - 1], 0)[1, int(start.spin < 0)])
    except InputError:  # a user's rule is not at hand
        return None
    if not (by_noise and len(swayed) and swayed[0] > start.placed):
        return None
    chance = float(gammainc(swayed[0] - start.placed, by_noise))  # of so many events or more
    rarer = min(chance, 1 - chance)
    return Branching(np.ones(1), rarer, rarer) if rarer * start.free > NEGLIGIBLE else None


def _upper_chance(happened: np.ndarray) -> float:
    """Return a high estimate of a chance, as if the event had happened in two more tries."""
    return float((happened.sum() + 2) / (happened.size + 2))


def _in_order_of_adoption(system: System, graph: Graph, spin: int, random: np.random.Generator) -> np.ndarray:
    """Return the agents in a random order, but with those first whom the start prefers."""
    agents, seeds = random.permutation(np.arange(graph.nodes)[graph.non_zealots]), parse_seeding(system.start)
    if system.given:
        return agents[np.argsort(system.given.up[agents] != (spin > 0), kind="stable")]
    if seeds and seeds.kind == HUBS:
        return agents[np.argsort(-spin * graph.out_strengths[agents].astype(np.int64), kind="stable")]
    return agents


def _spread(system: System, graph: Graph, spin: int, adopters: list[np.ndarray], generations: int) -> np.ndarray:
    """Return how many agents have the spin, with a row for each generation and a column for each set of adopters."""
    chances = make_chances(system.rule, [graph], np.zeros(1))
    kinds, matrix = chances.kinds[graph], graph.adjacency().astype(np.int32)
    heard_by = csr_array(matrix.T)

    def are_won(nodes: np.ndarray, fields: np.ndarray) -> np.ndarray:
        spins = np.full((len(nodes), 1), -spin)
        return np.asarray(chances.ends(slice(None), kinds[nodes], spins, fields[:, None])[1][:, 0] > 0)

    generations = min(generations, graph.nodes)
    sizes = np.zeros((generations + 1, len(adopters)), np.int64)
    last, at_once = 0, max(LINKS_AT_ONCE // max(graph.edges, graph.nodes), 1)
    for first in range(0, len(adopters), at_once):
        some = adopters[first : first + at_once]
        spins = np.full((len(some), graph.nodes), -spin, np.int32)
        for row, nodes in zip(spins, some):
            row[nodes] = spin
        if graph.agents:
            spins = np.where(graph.agents.zealot_spins, graph.agents.zealot_spins, spins)
        fields, added = spins @ heard_by, sizes[:, first : first + len(some)]
        added[0] = [len(nodes) for nodes in some]
        rows, nodes = np.nonzero(spins != spin)
        for generation in range(1, generations + 1):
            new = (spins[rows, nodes] != spin) & are_won(nodes, fields[rows, nodes])
            if not new.any():
                break
            rows, nodes, last = rows[new], nodes[new], max(last, generation)
            spins[rows, nodes], added[generation] = spin, np.bincount(rows, minlength=len(some))
            change = (csr_array((np.full(len(rows), 2 * spin), (rows, nodes)), spins.shape) @ heard_by).tocoo()
            rows, nodes = change.row, change.col
            fields[rows, nodes] += change.data
    return sizes[: last + 1].cumsum(axis=0)
