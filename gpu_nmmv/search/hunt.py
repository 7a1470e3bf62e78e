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
from gpu_nmmv.runs.spec import System
from gpu_nmmv.theory.predict import hmf_critical
from gpu_nmmv.theory.residence import Residence

POINTS = 7
"""Values of the noise in a bracket: nine β then fill the 64 lanes of a group."""

LONGER = 4
"""Run lengths are powers of this, so that many β share a length, and with it a batch."""

FIRST_REALIZATIONS, LEAST_REALIZATIONS = 4, 8
MOST_SWEEPS, MOST_ROUNDS, MOST_MISSES = 4**12, 40, 7
REACHED = "tolerance reached"

_LIMITS = (-8.0, 8.0)  # f from 0.00017 to 0.49983
_HALF_WIDTH = 0.8 * WINDOW
_USUAL_BINDER = {2: 0.61, 3: 0.47, 0: 0.27}  # by dimension; only where to look first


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
        bracket = (-5.5, 2.5)
        if not dimension and guess > 0.02:
            shift, width = 1 / degrees.mean, 3 / math.sqrt(sizes[-1])
            ends = 0.5 - (0.5 - guess) * np.exp([1.5 * shift + width, -width])
            bracket = tuple(np.clip(_z(np.maximum(ends, 0.002)), *_LIMITS))
        # Lengths start too short on purpose: locating the transition needs little, and measures τ.
        pace = Residence(system.activation, beta).mean_time(np.array([0.5]))[0]
        sweeps = {size: max(_power_above(pace * math.sqrt(size)), 256) for size in sizes}
        return cls(beta, bracket, sweeps, _USUAL_BINDER[dimension])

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
        return sorted({round(0.5 / (1 + math.exp(-z)), 7) for z in np.linspace(*self.bracket, POINTS)})

    def update(self, points: Points, tolerance: float) -> None:
        found = curves(points, self.beta)
        self.rounds += 1
        if len(found) < len(self.sweeps):
            self.outcome = "gave up: the magnetization is always 0"
            return
        large, crossing = found[-1], cross(*main_pair(found))
        low, high = self.bracket
        if crossing.window and abs(_z(crossing.value) - (low + high) / 2) > 0.3 * (high - low):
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
            if wanted[1] <= _LIMITS[0] + 1 or wanted[0] >= _LIMITS[1] - 1:
                self.outcome = "gave up: no transition between noise 0.0002 and 0.4998"
        if not self.outcome and (self.rounds >= MOST_ROUNDS or max(self.sweeps.values()) > MOST_SWEEPS):
            self.outcome = f"gave up after {self.rounds} rounds: the runs do not settle"

    def _judge(self, crossing: Crossing, done: int, tolerance: float, large: Curve) -> None:
        if crossing.window is None:
            self.misses += 1
            self.realizations = max(done // 2, FIRST_REALIZATIONS)
            if crossing.side and done >= LEAST_REALIZATIONS:
                end = 0 if crossing.side == "below" else -1
                self.binder = float(np.clip(large["binder"][0, end], 0.1, 0.655))
                self.bracket = self._critical_region(large)
            elif crossing.error < math.inf and done >= LEAST_REALIZATIONS:  # only bracketed
                ends = np.clip(crossing.value + np.array([-2, 2]) * crossing.error, 1e-4, 0.4999)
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
        odds -= 1e-9 * np.arange(len(z))
        span = self.bracket[1] - self.bracket[0]
        slope = max((odds[0] - odds[-1]) / (z[-1] - z[0]), 1e-9)
        ends = []
        for target in float(log_odds(np.array(self.binder))) + np.array([_HALF_WIDTH, -_HALF_WIDTH]):
            past = target - np.clip(target, odds[-1], odds[0])
            ends.append(np.interp(-target, -odds, z) - np.clip(past / slope, -2 * span, 2 * span))
        if ends[1] - ends[0] < span / 20:  # both were carried off to one side
            ends = [z[-1], ends[1]] if ends[0] > z[-1] else [ends[0], z[0]] if ends[1] < z[0] else ends
        low, high = np.clip(ends, *_LIMITS)
        return min(float(low), _LIMITS[1] - 0.5), max(float(high), _LIMITS[0] + 0.5)

    def _covers(self, wanted: tuple[float, float]) -> bool:
        """Whether the bracket has about the wanted middle and width, or lies narrowly about its middle."""
        width, own = wanted[1] - wanted[0], self.bracket[1] - self.bracket[0]
        centred = abs(sum(wanted) - sum(self.bracket)) / 2 < 0.25 * own
        return centred and (0.55 * width < own or self.rounds > 10) and own < 1.5 * width

    def _lengthen(self, points: Points, found: list[Curve], wanted: tuple[float, float]) -> bool:
        """Lengthen the runs of each size that are too short in the critical region; say if any was."""
        before = dict(self.sweeps)
        for curve in found:
            distance = np.abs(_z(curve.noise) - sum(wanted) / 2)
            near = points.table.loc[curve.rows[distance <= max((wanted[1] - wanted[0]) / 3, distance.min())]]
            needed = TIMES_PER_RUN * near["tau"].fillna(0).quantile(0.75)
            sweeps = self.sweeps[curve.size]
            if needed > sweeps or near["flag"].isin(["drifting", "frozen"]).mean() > 0.4:
                self.sweeps[curve.size] = min(max(_power_above(needed), LONGER * sweeps), LONGER**2 * sweeps)
        return self.sweeps != before


def _surrounded(crossing: Crossing, large: Curve) -> bool:
    """Whether the fit rests on several points on each side of the crossing."""
    low, high = crossing.window or (0, 0)
    inside = large.noise[(large.noise >= low) & (large.noise <= high)]
    return bool(min(np.sum(inside < crossing.value), np.sum(inside > crossing.value)) >= 3)


def _power_above(sweeps: float) -> int:
    return int(LONGER ** math.ceil(math.log(max(sweeps, 1), LONGER)))
