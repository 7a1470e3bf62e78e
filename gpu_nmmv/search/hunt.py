"""The hunt for f_c at one β: from the points so far to what should be run next.

Noise is placed evenly in z = log(f / (1/2 - f)), which resolves an f_c near 0 or near 1/2 alike.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from gpu_nmmv.analysis.boundary import main_pair
from gpu_nmmv.analysis.crossing import WINDOW, Crossing, cross
from gpu_nmmv.analysis.curves import Curve, curves, log_odds
from gpu_nmmv.analysis.points import Points
from gpu_nmmv.analysis.quality import TIMES_PER_RUN
from gpu_nmmv.plan.system import System
from gpu_nmmv.theory.predict import hmf_critical
from gpu_nmmv.theory.residence import Residence

POINTS = 7
"""Values of the noise in a bracket: nine β then fill the 64 lanes of a group."""

LONGER = 4
"""Run lengths are powers of this, so that many β share a length, and with it a batch."""

FIRST_REALIZATIONS = 4
"""The fewest from which errors include the scatter between graphs."""

LEAST_REALIZATIONS = 8
"""Behind a final answer, whose error is then known to a quarter."""

MOST_SWEEPS, MOST_ROUNDS, MOST_MISSES = 4**12, 40, 7
"""When to give up. A hunt that ends well takes about a quarter of these rounds."""

FEWEST_SWEEPS = 256
"""Eight sweeps to a time bin, which resolves a tau of a few sweeps."""

REACHED = "tolerance reached"

LIMITS = (-8.0, 8.0)
"""Of z: f from 0.00017 to 0.49983. Beyond them a run would take hours to see a flip, or any order."""

NOISE_RANGE, NOISE_DIGITS = (1e-4, 0.4999), 7
"""Where z is finite, and enough decimals to keep a bracket's points apart at its ends."""

BRACKETED_ERRORS = 2
"""A crossing that is only bracketed is even over ±√3 errors, so this many cover it."""

AT_LIMIT, NARROWEST_AT_LIMIT = 1.0, 0.5
"""A region within the first of a limit has left the range; one that is cut off there keeps the second as its width."""

BLIND_BRACKET = (-5.5, 2.5)
"""f from 0.002 to 0.46, for where mean field is no guide: on lattices, and when its f_c is below USEFUL_GUESS."""

USEFUL_GUESS, LOWEST_GUESS = 0.02, 0.002

FIELD_SHIFT, FIELD_WIDTH = 1.5, 3
"""Relative to 1/2 - f_c, mean field errs by up to the first over ⟨k⟩, and size blurs f_c by the second over √N."""

HALF_WIDTH = 0.8 * WINDOW
"""Of a bracket in log-odds of U: a little inside the fit's window, so that all its points are used."""

USUAL_BINDER = {2: 0.61, 3: 0.47, 0: 0.27}
"""U at f_c, by dimension. Only where to look first."""

BINDER_RANGE = (0.1, 0.655)
"""Outside it U is too flat to steer by."""

OFF_CENTRE = 0.3
"""A crossing this share of the bracket from its middle shows that U at f_c is not the usual one."""

CENTRED, WIDTH_RANGE = 0.25, (0.55, 1.5)
"""A bracket stays while its middle is within this share of its width from the wanted one, and its width is within
these multiples. Moving it for less would scatter the data over ever new values of the noise."""

PATIENT_ROUNDS = 10
"""After these, a bracket that was narrowed on purpose is not widened again."""

FURTHEST_MOVE, COLLAPSED = 2, 1 / 20
"""In widths of the bracket: how far the curve is extrapolated, and when both ends have been carried to one side."""

CORE, SLOW_QUANTILE = 1 / 3, 0.75
"""Lengths follow this quantile of tau over the points within this share of the region's width from its middle.
The largest tau would be mostly noise."""

UNSETTLED_SHARE = 0.4
"""Of those points, drifting or frozen: more than one in three is no accident."""

EACH_SIDE = 3
"""Points on each side of a crossing that let a parabola place it, wherever the bracket lies."""

_STRICT = 1e-9  # keeps a monotonic curve strictly so, for interpolating its inverse


def _z(noise: np.ndarray | float) -> np.ndarray:
    return np.log(noise / (0.5 - noise))


@dataclass
class Hunt:
    beta: float
    bracket: tuple[float, float]
    sweeps: dict[int, int]
    binder: float
    realizations: int = FIRST_REALIZATIONS
    rounds: int = 0
    misses: int = 0
    outcome: str = ""

    @classmethod
    def start(cls, system: System, sizes: tuple[int, ...], beta: float) -> "Hunt":
        network = system.network
        degrees, dimension = network.degrees(sizes[-1]), network.lattice.dimension if network.lattice else 0
        guess = hmf_critical(degrees, system.activation, beta)
        bracket = BLIND_BRACKET
        if not dimension and guess > USEFUL_GUESS:
            shift, width = 1 / degrees.mean, FIELD_WIDTH / math.sqrt(sizes[-1])
            ends = 0.5 - (0.5 - guess) * np.exp([FIELD_SHIFT * shift + width, -width])
            bracket = tuple(np.clip(_z(np.maximum(ends, LOWEST_GUESS)), *LIMITS))
        # Lengths start too short on purpose: locating the transition needs little, and measures τ.
        pace = Residence(system.activation, beta).mean_time(np.array([0.5]))[0]
        sweeps = {size: max(_power_above(pace * math.sqrt(size)), FEWEST_SWEEPS) for size in sizes}
        return cls(beta, bracket, sweeps, USUAL_BINDER[dimension])

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "bracket": list(self.bracket),
            "sweeps": [list(pair) for pair in self.sweeps.items()],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Hunt":
        return replace(cls(**stored), bracket=tuple(stored["bracket"]), sweeps=dict(stored["sweeps"]))

    @property
    def noise(self) -> list[float]:
        return sorted({round(0.5 / (1 + math.exp(-z)), NOISE_DIGITS) for z in np.linspace(*self.bracket, POINTS)})

    def update(self, points: Points, tolerance: float) -> None:
        found = curves(points, self.beta)
        self.rounds += 1
        if len(found) < len(self.sweeps):
            self.outcome = "gave up: the magnetization is always 0"
            return
        large, crossing = found[-1], cross(*main_pair(found))
        low, high = self.bracket
        if crossing.window and abs(_z(crossing.value) - (low + high) / 2) > OFF_CENTRE * (high - low):
            self.binder = crossing.binder
        wanted = self._critical_region(large)
        placed = self._covers(wanted)
        settled = not self._lengthen(points, found, wanted)
        ends = crossing.window or (self.noise[0], self.noise[-1])
        used = [curve.rows[(curve.noise >= ends[0]) & (curve.noise <= ends[1])] for curve in main_pair(found)]
        done = min(len(np.unique(np.concatenate([points.units[row] for row in rows]))) for rows in used)
        self.realizations = FIRST_REALIZATIONS

        if settled and (placed or _surrounded(crossing, large)):
            self._judge(crossing, done, tolerance, large)
        if not placed and not self.outcome:
            self.bracket = wanted
            if wanted[1] <= LIMITS[0] + AT_LIMIT or wanted[0] >= LIMITS[1] - AT_LIMIT:
                self.outcome = "gave up: no transition between noise 0.0002 and 0.4998"
        if not self.outcome and (self.rounds >= MOST_ROUNDS or max(self.sweeps.values()) > MOST_SWEEPS):
            self.outcome = f"gave up after {self.rounds} rounds: the runs do not settle"

    def ease(self, points: Points, tolerance: float) -> None:
        """Take a larger tolerance: be done if the data so far meet it, and otherwise go on in small steps."""
        self.realizations = FIRST_REALIZATIONS
        lengths = points.table[points.table["beta"] == self.beta].groupby("size")["sweeps"].max().to_dict()
        trial = replace(self, sweeps=dict(self.sweeps))
        trial.update(points, tolerance)
        if trial.outcome == REACHED and lengths == self.sweeps:
            self.outcome = REACHED

    def _judge(self, crossing: Crossing, done: int, tolerance: float, large: Curve) -> None:
        if crossing.window is None:
            self.misses += 1
            self.realizations = max(done // 2, FIRST_REALIZATIONS)
            if crossing.side and done >= LEAST_REALIZATIONS:
                end = 0 if crossing.side == "below" else -1
                self.binder = float(np.clip(large["binder"][0, end], *BINDER_RANGE))
                self.bracket = self._critical_region(large)
            elif crossing.error < math.inf and done >= LEAST_REALIZATIONS:  # only bracketed
                ends = np.clip(crossing.value + BRACKETED_ERRORS * np.array([-1, 1]) * crossing.error, *NOISE_RANGE)
                self.bracket = tuple(_z(ends))
            if self.misses >= MOST_MISSES:
                self.outcome = "gave up: the Binder cumulants do not clearly cross"
        elif crossing.error <= tolerance and done >= LEAST_REALIZATIONS:
            self.outcome = REACHED
        else:
            more = done * ((crossing.error / tolerance) ** 2 - 1)
            self.realizations = math.ceil(np.clip(more, FIRST_REALIZATIONS, max(done, FIRST_REALIZATIONS)))
            if crossing.grid_error > tolerance / 2:  # more data cannot mend that
                middle, quarter = float(_z(crossing.value)), (self.bracket[1] - self.bracket[0]) / 4
                self.bracket = (middle - quarter, middle + quarter)

    def _critical_region(self, large: Curve) -> tuple[float, float]:
        """The z over which the largest size's U passes through its critical value, as far as is known."""
        z = _z(large.noise)
        odds = log_odds(isotonic_regression(large["binder"][0], weights=large.weight, increasing=False).x)
        odds -= _STRICT * np.arange(len(z))
        span = self.bracket[1] - self.bracket[0]
        slope = max((odds[0] - odds[-1]) / (z[-1] - z[0]), _STRICT)
        ends = []
        for target in float(log_odds(np.array(self.binder))) + np.array([HALF_WIDTH, -HALF_WIDTH]):
            past = target - np.clip(target, odds[-1], odds[0])
            ends.append(
                np.interp(-target, -odds, z) - np.clip(past / slope, -FURTHEST_MOVE * span, FURTHEST_MOVE * span)
            )
        if ends[1] - ends[0] < COLLAPSED * span:  # both were carried off to one side
            ends = [z[-1], ends[1]] if ends[0] > z[-1] else [ends[0], z[0]] if ends[1] < z[0] else ends
        low, high = np.clip(ends, *LIMITS)
        return min(float(low), LIMITS[1] - NARROWEST_AT_LIMIT), max(float(high), LIMITS[0] + NARROWEST_AT_LIMIT)

    def _covers(self, wanted: tuple[float, float]) -> bool:
        """Whether the bracket has about the wanted middle and width, or lies narrowly about its middle."""
        width, own = wanted[1] - wanted[0], self.bracket[1] - self.bracket[0]
        centred = abs(sum(wanted) - sum(self.bracket)) / 2 < CENTRED * own
        return (
            centred and (WIDTH_RANGE[0] * width < own or self.rounds > PATIENT_ROUNDS) and own < WIDTH_RANGE[1] * width
        )

    def _lengthen(self, points: Points, found: list[Curve], wanted: tuple[float, float]) -> bool:
        """Lengthen the runs of each size that are too short in the critical region; say if any was."""
        before = dict(self.sweeps)
        for curve in found:
            distance = np.abs(_z(curve.noise) - sum(wanted) / 2)
            near = points.table.loc[curve.rows[distance <= max(CORE * (wanted[1] - wanted[0]), distance.min())]]
            needed = TIMES_PER_RUN * near["tau"].fillna(0).quantile(SLOW_QUANTILE)
            sweeps = self.sweeps[curve.size]
            if needed > sweeps or near["flag"].isin(["drifting", "frozen"]).mean() > UNSETTLED_SHARE:
                self.sweeps[curve.size] = min(max(_power_above(needed), LONGER * sweeps), LONGER**2 * sweeps)
        return self.sweeps != before


def _surrounded(crossing: Crossing, large: Curve) -> bool:
    """Whether the fit rests on several points on each side of the crossing."""
    low, high = crossing.window or (0, 0)
    inside = large.noise[(large.noise >= low) & (large.noise <= high)]
    return bool(min(np.sum(inside < crossing.value), np.sum(inside > crossing.value)) >= EACH_SIDE)


def _power_above(sweeps: float) -> int:
    return int(LONGER ** math.ceil(math.log(max(sweeps, 1), LONGER)))
