"""Packing the rungs of many β into a round's blocks.

A step reads a site and its neighbours once for all replicas of a realization, and one β fills few of its lanes.
So β wait for each other and share their runs. A search of a single β is not affected.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gpu_nmmv.criticality.search.brackets import spread
from gpu_nmmv.criticality.search.rungs import LEAST_REALIZATIONS, POINTS, REPEATS, SHARE, TRIAL, Climb, Rung
from gpu_nmmv.engine.base import Clock
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.blocks import Block, make_clock
from gpu_nmmv.runs.plan.cost import VECTOR
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.samples import STARTS, STRETCHES

WIDEST = 512
"""Replicas on a realization beyond which an update gets no cheaper."""

SHARED_LANES = 128
"""The part of a step that its replicas share costs a CPU about as much as this many of them."""

WORTH_WAITING = 2**20
"""Nodes times sweeps of a run that takes about a second: less is not worth the analysis of another round."""

ALIKE = 2
"""Runs of one size share a round if their lengths differ by no more than this, which wastes at most half of the
shorter."""

MOST_AGENTS = 2**26
"""Nodes times replicas on a realization, up to which repeats fill its lanes: 150 MB."""

CROWDING = 1.5
"""For the equation of state, values of the noise lie at this power of even steps, so closer together near f_c."""

RARER_LOOKS = 2
"""A look at a rule's tables costs several sweeps, and the best spacing of looks goes as the root of their cost."""

Rungs = list[tuple[float, Rung]]


class Demand(NamedTuple):
    size: int
    sweeps: int
    wanted: int


def _alike(network: Network) -> bool:
    return network.regular or not network.random


def plan(climbs: Sequence[Climb], network: Network, axis: Axis, first_realization: int) -> list[Block]:
    """Blocks on new realizations. A rung that joins a longer or larger run is set to that run's amounts.

    Replicas go into repeats, which fill the lanes, except where graphs are known to differ much: there onto new graphs.
    """
    blocks = []
    for (size, sweeps, wanted), rungs in sorted(_joined(_due(climbs)).items()):
        points = []
        for beta, rung in sorted(rungs, key=lambda each: each[0]):
            rung.sweeps, rung.wanted = sweeps, wanted
            points += [(beta, noise) for noise in spread(axis, rung.bracket, rung.points)]
        graphs, repeats = _shape(network, len(points), wanted, rungs[0][1].points)
        realizations = range(first_realization, first_realization + graphs)
        blocks.append(Block(size, tuple(points), realizations, range(repeats), make_clock(sweeps // 4, sweeps)))
    return blocks


def _shape(network: Network, points: int, wanted: int, each: int) -> tuple[int, int]:
    """Realizations and repeats, for rungs of `each` points. Wide ones are costly, and make do with fewer graphs."""
    room = max(WIDEST // (points * REPEATS), 1) if _alike(network) or not network.mixing else 1
    repeats = REPEATS * min(max(wanted // (SHARE if each == POINTS else LEAST_REALIZATIONS * REPEATS), 1), room)
    return -(-wanted // repeats), repeats


def step_cost(network: Network, points: int, wanted: int) -> int:
    """What a step costs for these replicas of one rung, in lanes."""
    graphs, repeats = _shape(network, points, wanted, points)
    return graphs * (SHARED_LANES + points * repeats)


class _Looking(NamedTuple):
    """What one rung still wants from one start."""

    beta: float
    rung: Rung
    start: str
    wanted: int

    def points(self, axis: Axis) -> list[tuple[float, float]]:
        if self.start == "random" and self.rung.from_disorder:
            return [(self.beta, noise) for noise in spread(axis, self.rung.from_disorder, POINTS)]
        return [(self.beta, noise) for noise in spread(axis, self.rung.bracket, POINTS, CROWDING)]


def plan_looks(climbs: Sequence[Climb], system: System, first_realization: int) -> list[Block]:
    """Blocks for the equation of state, each on realizations of its own.

    β of about one length run together for about the fewest replicas that one wants; the rest then go on alone.
    """
    network, axis = system.network, system.rule.axis
    blocks: list[Block] = []
    left = [
        _Looking(each.beta, rung, start, rung.wanted)
        for each in climbs
        for rung in each.rungs
        for start in (STARTS[1:] if rung.from_disorder else STARTS[:1])
    ]
    while left := [each for each in left if each.wanted > 0]:
        size, start, sweeps = max((each.rung.size, each.start, each.rung.sweeps) for each in left)
        joined = [
            each
            for each in left
            if (each.rung.size, each.start) == (size, start) and ALIKE * each.rung.sweeps >= sweeps
        ]
        fewest = min(each.wanted for each in joined)
        amount = max(each.wanted for each in joined if each.wanted <= ALIKE * fewest)
        points = tuple(point for each in sorted(joined, key=lambda each: each.beta) for point in each.points(axis))
        room = (
            min(WIDEST, MOST_AGENTS // size) // (len(points) * REPEATS)
            if _alike(network) and not system.society.random
            else 1
        )
        graphs = max(-(-amount // (REPEATS * max(room, 1) * 2)) * 2, TRIAL // REPEATS)  # even, for two threads
        repeats = REPEATS * -(-amount // (REPEATS * graphs))
        first = blocks[-1].realizations.stop if blocks else first_realization
        clock = _looking(system, size, sweeps)
        blocks.append(Block(size, points, range(first, first + graphs), range(repeats), clock, start=start))
        served = {id(each) for each in joined}
        left = [each._replace(wanted=each.wanted - graphs * repeats) if id(each) in served else each for each in left]
    return blocks


def _looking(system: System, size: int, sweeps: int) -> Clock:
    """A look costs about a sweep, and tells nothing new while few agents have moved. Their pace shows in the length."""
    every = 2 ** max(round(math.log2(sweeps / math.sqrt(size) / 4) / 2), 1)
    if not system.shortcut:
        every *= RARER_LOOKS
    return Clock(sweeps // 4, sweeps, sweeps // STRETCHES, every)


def hardest(climb: Climb) -> tuple[int, int]:
    """The nodes times sweeps of its costliest next run, and that run's size; zeros if it is cheap."""
    work, size = max(((rung.size * rung.sweeps, rung.size) for rung in climb.rungs if rung.wanted), default=(0, 0))
    return (work, size) if work >= WORTH_WAITING else (0, 0)


def _due(climbs: Sequence[Climb]) -> Rungs:
    """Costly runs go in the order of their cost, each with those that can share it.

    β that lag behind then catch up with the others.
    """
    runs = [hardest(each) for each in climbs]
    least, its_size = min(runs)
    due = [each for each, (work, size) in zip(climbs, runs) if size == its_size and work <= ALIKE * least]
    return [(each.beta, rung) for each in due for rung in each.rungs if rung.wanted]


def _joined(rungs: Rungs) -> dict[Demand, Rungs]:
    """Rungs that have no data to keep join another β's run, if spare lanes there cost less than a run of their own."""
    groups: dict[Demand, Rungs] = defaultdict(list)
    for beta, rung in rungs:
        groups[Demand(rung.size, rung.sweeps, rung.wanted)].append((beta, rung))
    hosts: dict[Demand, Rungs] = {}
    for demand, members in sorted(groups.items(), reverse=True):
        lanes = VECTOR * len(members)
        cheaper = [
            host
            for host in hosts
            if host.size == demand.size
            and demand.wanted <= host.wanted <= SHARE
            and lanes * host.sweeps * host.wanted < (SHARED_LANES + lanes) * demand.sweeps * demand.wanted
        ]
        free = not any(rung.sound for _, rung in members)
        hosts.setdefault(cheaper[-1] if cheaper and free else demand, []).extend(members)
    return hosts
