"""A ladder of sizes at one β, grown until the total error meets the tolerance or until it has served as a pilot."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_nmmv.analysis.boundary import FEWEST_SIZES, Transition, columns
from gpu_nmmv.analysis.curves import ORDERED, Curve, log_odds, stretched
from gpu_nmmv.analysis.levels import Level
from gpu_nmmv.analysis.limit import WORST_FIT, extrapolate
from gpu_nmmv.analysis.universality import Universality, universality
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.network import Network
from gpu_nmmv.plan.system import System
from gpu_nmmv.search import brackets
from gpu_nmmv.search.brackets import NO_TRANSITION, NOISE_RANGE, REACHED, Bracket
from gpu_nmmv.search.interface import MOST_SWEEPS, Evidence
from gpu_nmmv.search.rungs import SHARE, TIMES_PLANNED, TRIAL, Climb, Rung, amount, length_above, shares

FIRST_SIZES = FEWEST_SIZES + 1
"""Behind any answer, so that the fit has been tested."""

PILOTED = "handed over to the equation of state"
PILOT_SHARE = SHARE // 2
"""Replicas of each point of a pilot."""

LOCATED = 1 / 5
"""A pilot's error must be below this share of f_c, and of 1/2 - f_c."""

WIDE_GAP = 1 / 3
"""Where a network's modules are held together by less, its equation of state is smooth only from sizes that grow
as the inverse square of that gap."""

SMALLEST, SMALLEST_SIDE, NODES_PER_DEGREE = 128, 6, 6
"""Below these, corrections are as large as the transition is wide."""

LARGEST = 2**20
MOST_ROUNDS = 80

HALF_WIDTH, LIFT = 0.9, 0.15
"""Of a bracket in log-odds of U, and its middle above the level: plain crossings lie on that side."""

EACH_SIDE = 0.35
"""In log-odds: how far a rung's points must reach on each side of the level."""

FEWEST_POINTS = 6

FINEST = 0.025
"""In log-odds. A size is not measured more finely, and a larger one is added instead. The corrections that are left
then stay below the noise, so the error does not rest on their priors alone."""

AIM = 0.95
"""Of the tolerance: a plan that only just meets it would often need another round."""

MOST_STEPS = 8
"""Doublings of data that are planned for one round."""

SLOW_GRAPH = 2000
"""The sweeps of one β's replicas that take as long as a graph that is slow to make."""

FIRST_GROWTH = {0: (0.5, 0.5), 2: (0.5, 1.1), 3: (0.53, 0.7)}
"""By dimension, the powers of N in a slope and in tau, to place the second size; later ones follow the data."""


def next_size(network: Network, size: int | None) -> int:
    """About twice the nodes, or the first of a ladder."""
    if lattice := network.lattice:
        return lattice.nodes(round(lattice.side(size) * 2 ** (1 / lattice.dimension)) if size else SMALLEST_SIDE)
    size = 2 * size if size else SMALLEST
    while True:
        try:
            network.check(size)
        except InputError:
            if size > LARGEST:
                raise
        else:
            if not network.mixing or size >= NODES_PER_DEGREE * network.degrees(size).mean:
                return size
        size *= 2


def _pilot_sizes(network: Network) -> int:
    """Enough to reach the sizes at which the equation of state can begin."""
    count, gap = network.modules
    return FEWEST_SIZES + max(round(math.log2(count / 2 * (WIDE_GAP / gap) ** 2)), 0)


@dataclass
class Ladder(Climb):
    pilot: int = 0  # sizes from which the equation of state may take over, if it applies
    found: tuple[float, float] | None = None  # f_c and its error, when it did

    @classmethod
    def start(cls, system: System, beta: float) -> "Ladder":
        size = next_size(system.network, None)
        sweeps = length_above(brackets.trial_sweeps(system, beta, size))
        mean_field = universality(system.network, system.activation, beta, size).mean_field
        pilot = _pilot_sizes(system.network) if mean_field else 0
        return cls(beta, [Rung(size, brackets.first_bracket(system, beta, size), sweeps)], pilot=pilot)

    @property
    def _share(self) -> int:
        return PILOT_SHARE if self.pilot else SHARE

    def transition(self, evidence: Evidence) -> Transition:
        kind = universality(evidence.system.network, evidence.system.activation, self.beta, self.rungs[-1].size)
        return Transition(self.beta, evidence.points, kind)

    def update(self, evidence: Evidence, tolerance: float) -> None:
        """Judge the rungs that have just run, and say what each is to run next."""
        transition = self.transition(evidence)
        self.rounds += 1
        for rung in self.rungs:
            if rung.wanted or not rung.sound:
                self._settle(rung, transition)
        if not self.outcome and all(rung.sound for rung in self.rungs):
            self._grow(evidence.system.network, transition, tolerance)
        if not self.outcome and (self.rounds >= MOST_ROUNDS or max(rung.sweeps for rung in self.rungs) > MOST_SWEEPS):
            self.outcome = f"gave up after {self.rounds} rounds: the runs do not settle"

    def retarget(self, evidence: Evidence, tolerance: float) -> None:
        points = evidence.points
        ran = set(points.by_beta[self.beta]["size"]) if self.beta in points.by_beta else set()
        self.rungs = [rung for rung in self.rungs if rung.size in ran] or self.rungs
        if all(rung.sound for rung in self.rungs):
            self.outcome, self.rounds = "", 0
            for rung in self.rungs:
                rung.wanted = 0
            self.update(evidence, tolerance)

    def _settle(self, rung: Rung, transition: Transition) -> None:
        points, binder = transition.points, transition.kind.binder
        curve = next((curve for curve in transition.curves if curve.size == rung.size), None)
        if curve is None:
            self.outcome = "gave up: the magnetization is always 0"
            return
        own = next((each for each in transition.levels if each.size == rung.size), None)
        placed = own is not None and _surrounded(own)
        lifted = ORDERED / (1 + math.exp(-float(log_odds(np.array(binder))) - LIFT))
        wanted = (
            _about(own.noise, own.slope)
            if own and own.inside
            else brackets.critical_region(curve, lifted, rung.bracket, HALF_WIDTH)
        )
        longer = rung.lengthen(points.table.loc[own.curve.rows if own else _nearest(curve, wanted)])
        rung.sound = bool(placed and not longer and own and amount(points, own.curve) >= self._share * 3 / 4)
        if longer or not placed:
            rung.bracket = wanted
        rung.wanted = 0 if rung.sound else self._share if own else TRIAL
        if not placed and brackets.out_of_range(wanted):
            self.outcome = NO_TRANSITION

    def _grow(self, network: Network, transition: Transition, tolerance: float) -> None:
        levels, points = transition.levels, transition.points
        larger, expected = self._above(network, transition)
        if transition.limit is None or transition.limit[0].chance < WORST_FIT:
            return self._add(larger)
        (fit, used), tested = transition.limit, len(self.rungs) >= FIRST_SIZES
        self.error = fit.error if tested else None
        if tested and fit.error <= tolerance and not self.found:
            self.outcome = REACHED
            return None
        if 0 < self.pilot <= len(self.rungs) and (self.found or fit.error < LOCATED * min(fit.value, 0.5 - fit.value)):
            self.outcome, self.found = PILOTED, (fit.value, fit.error)
            return None
        if not tested or len(self.rungs) < self.pilot:
            return self._add(larger)
        rungs = [rung for rung in self.rungs if rung.size in {each.size for each in used}]
        replicas = [amount(points, each.curve) for each in used]
        expected[1] = fit.value + (levels[-1].noise - fit.value) * levels[-1].slope / expected[3] / math.sqrt(2)
        extra = _cheapest(
            np.column_stack([*np.array(columns(used)).T, expected]),
            [rung.size * (rung.sweeps + SLOW_GRAPH * network.slow_to_make(rung.size)) for rung in (*rungs, larger)],
            replicas,
            transition.kind,
            tolerance,
        )
        for rung, more in zip(rungs, extra):
            rung.wanted = shares(more) if more else 0
        if extra[-1]:
            self._add(larger)
        return None

    def _add(self, rung: Rung) -> None:
        if rung.size > LARGEST:
            self.outcome = f"gave up: {self.rungs[-1].size} nodes are too few for this tolerance"
            return
        self.rungs.append(rung)

    def _above(self, network: Network, transition: Transition) -> tuple[Rung, np.ndarray]:
        """The next rung as the last ones foretell it, and its size, level, error and slope."""
        points, last = transition.points, transition.levels[-3:]
        sizes, noise, errors, slopes = columns(last)
        taus = np.array([points.table["tau"][each.curve.rows].fillna(1).max() for each in last])
        size, usual = (
            next_size(network, self.rungs[-1].size),
            FIRST_GROWTH[network.lattice.dimension if network.lattice else 0],
        )
        # The usual powers count as one more measurement, since two noisy sizes say little.
        powers = [
            (power + (len(last) - 1) * np.log(values[-1] / values[0]) / np.log(sizes[-1] / sizes[0])) / len(last)
            if len(last) > 1
            else power
            for power, values in zip(usual, (slopes, taus))
        ]
        steeper, slower = (size / sizes[-1]) ** np.maximum(powers, 0)
        centre = noise[-1] + (noise[-1] - noise[-2]) / steeper / math.sqrt(2) if len(last) > 1 else noise[-1]
        centre = float(np.clip(centre, noise[-1] / 2, (noise[-1] + 0.5) / 2))
        sweeps = length_above(TIMES_PLANNED * taus[-1] * slower)
        rung = Rung(size, _about(centre, slopes[-1] * steeper), sweeps, self._share)
        fresh = errors[-1] / steeper * math.sqrt(amount(points, last[-1].curve) / SHARE)
        return rung, np.array([size, centre, fresh, slopes[-1] * steeper])


def _about(noise: float, slope: float) -> Bracket:
    """The bracket around a level."""
    noise = float(np.clip(noise, *NOISE_RANGE))
    ends = stretched(noise) + (np.array([-HALF_WIDTH, HALF_WIDTH]) - LIFT) * 0.5 / (slope * noise * (0.5 - noise))
    low, high = np.clip(ends, *brackets.LIMITS)
    return float(low), float(high)


def _surrounded(own: Level) -> bool:
    below, above = np.abs(stretched(own.curve.noise[[0, -1]]) - stretched(own.noise))
    reach = min(below, above) * own.slope * own.noise * (0.5 - own.noise) / 0.5
    return bool(own.inside and len(own.curve.noise) >= FEWEST_POINTS and reach >= EACH_SIDE)


def _nearest(curve: Curve, bracket: Bracket) -> np.ndarray:
    distance = np.abs(stretched(curve.noise) - sum(bracket) / 2)
    return np.asarray(curve.rows[distance <= max((bracket[1] - bracket[0]) / 2, distance.min())])


def _cheapest(levels: np.ndarray, costs: list[int], done: list[int], kind: Universality, tolerance: float) -> list[int]:
    """More replicas for each rung, of which the last is new: step by step, what gains most for its cost."""
    sizes, noise, errors, slopes = levels
    per_replica, replicas = errors * np.sqrt([*done, SHARE]), np.array([*done, 0])

    def error_with(replicas: np.ndarray) -> float:
        used = replicas > 0
        return extrapolate(
            sizes[used], noise[used], per_replica[used] / np.sqrt(replicas[used]), slopes[used], kind
        ).error

    for _ in range(MOST_STEPS):
        now, gains = error_with(replicas), {}
        for place, cost in enumerate(costs):
            if not replicas[place] or per_replica[place] / math.sqrt(replicas[place]) * slopes[place] > FINEST:
                more = replicas + (np.arange(len(costs)) == place) * max(replicas[place], SHARE)
                gained = now**2 - max(error_with(more), AIM * tolerance) ** 2
                gains[place] = gained / (cost * (more - replicas).sum()), more
        best = max(gains, key=lambda place: gains[place][0])
        replicas = gains[best][1] if gains[best][0] > 0 else gains[len(done)][1]
        if replicas[-1] or error_with(replicas) <= AIM * tolerance:  # a new size is seen before more is planned
            break
    return [int(more) for more in replicas - [*done, 0]]
