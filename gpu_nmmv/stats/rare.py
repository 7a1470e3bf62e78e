"""Errors in time that allow for outcomes which the realizations have missed, or have seen only once or twice.

The scatter between realizations is an honest error only if every outcome that matters is among them several times.
Each function here finds one sign that it is not, and gives the least error that follows: about what one more
realization with that outcome would change. None of them exceeds the scatter of a run that averages itself.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.start import HUBS, parse_seeding
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.stats.points import POINT, Points
from gpu_nmmv.stats.spreading import Branching, branching_finder, is_one_way
from gpu_nmmv.stats.sums import Sums

RARE_OUTCOMES = "rare-outcomes"

REMEDY = (
    "runs from this start can end in very different ways, and these may have missed one of them: use more"
    " --realizations or --repeats, or a start that leaves less to chance"
)

OFTEN = 10
"""An outcome that is expected this many times is taken to have been seen."""

OUTLYING = 6
"""One or two realizations are of another kind if they lie this many times further out than the others scatter."""

ROUNDING = 1e-9
"""A scatter below this share of the furthest realization's distance is none."""

LAG = 2
"""A run may need this many times as long as the slowest that was seen."""

NEAR_ZERO = 3.5
"""A magnetization within this many of its standard deviations of 0 can still take either sign."""

SIGNED = {"m": (0, 1), "adopters": (0.5, 0.5)}
"""The observables that follow the sign of m: their value at m = 0, and their change for each unit of m."""


@dataclass(frozen=True)
class Risks:
    """What one point's realizations may have missed."""

    system: System
    point: dict[str, Any]
    branching: Branching | None

    @property
    def trials(self) -> float:
        """The number of independent chances that an outcome had. Repeats from the very same start may all be alike."""
        seeds = parse_seeding(self.system.start)
        if self.system.given or (seeds and seeds.kind == HUBS):
            return float(self.point["realizations"])
        return float(self.point["replicas"])

    @property
    def may_miss_a_branch(self) -> bool:
        chance = self.branching.rarer_chance if self.branching else None
        return chance is not None and chance * self.trials < OFTEN

    def undetermined(self, sums: Sums) -> bool:
        """Return whether an outcome may be missing, and nothing bounds the value that the observable has in it."""
        observable = sums.observable
        if observable.stationary or (observable.span and observable.timed):
            return False  # the first has its point's flag, and the second a least error
        size = self.point["size"]
        distance = abs(self.system.starting_m(size)) * math.sqrt(size)
        may_miss_a_sign = 0 < distance < NEAR_ZERO and ndtr(-distance) * self.trials < OFTEN
        return self.may_miss_a_branch or (observable.of_user and may_miss_a_sign and not is_one_way(self.system, size))

    def errors(self, name: str, sums: Sums, exact: Any) -> np.ndarray:
        """Return the errors of an observable's values. Those that are `exact` depend on no outcome."""
        return np.asarray(np.maximum(sums.errors(exact), np.where(exact, 0, self.least_errors(name, sums))))

    def least_errors(self, name: str, sums: Sums) -> np.ndarray:
        """Return the least error of each of an observable's values."""
        observable, (mean, without) = sums.observable, sums.resampled
        if observable.stationary or sums.realizations < ENOUGH_REALIZATIONS:
            return np.zeros(len(mean))
        shifts = np.nan_to_num(without - mean)
        outlying, others_agree = _seen_once_or_twice(shifts)
        least = outlying * 2 * np.abs(shifts).max(axis=0)  # one event may stand for five or more
        if not observable.timed:
            return np.asarray(least)
        one_way = is_one_way(self.system, self.point["size"])
        if not one_way:  # the last runs that have not ended do not show how far from the end others can be
            least = np.maximum(least, (outlying & others_agree) * sums.fate / self.trials)
        times = np.array(self.system.observing.times)
        largest = np.abs(shifts).max(axis=0).reshape(len(times), -1)
        in_time = _late_runs(largest, times)
        if self.point["noise"] and self.system.start != "random" and not observable.derive:
            in_time = np.maximum(in_time, _early_runs(largest, times))
        if self.branching and (self.may_miss_a_branch or self.branching.rarer_chance is None):
            gaps = self.branching.gap_at(times)
            gaps = np.ceil(gaps) if observable.all_or_none and self.may_miss_a_branch else gaps
            weight = min(1 / self.trials, self.branching.rarer_chance_bound)
            in_time = np.maximum(in_time, observable.span * weight * gaps[:, None])
        if name in SIGNED and not observable.of_user and not one_way:
            zero, unit = SIGNED[name]
            scatter = sums.estimate[1] * math.sqrt(self.trials) / unit
            in_time = np.maximum(in_time, unit * self._reversal((mean - zero) / unit, scatter, times)[:, None])
        return np.asarray(np.maximum(least, in_time.ravel()))

    def _reversal(self, m: np.ndarray, scatter: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return what one run with the opposite sign would change in the mean of m, at the times when that can be.

        It can once m has been near 0. With noise, it also can while m is against a field, since that is metastable.
        """
        system, size = self.system, self.point["size"]
        starts_near_zero = abs(system.starting_m(size)) * math.sqrt(size) < NEAR_ZERO
        near_zero = np.logical_or.accumulate((np.abs(m) < NEAR_ZERO * scatter) & (times > 0))
        field = _field(system, size, self.point["noise"])
        if field or system.society.traits["zealot"].any():  # m may then pass through 0 on its certain way
            either_sign = near_zero & starts_near_zero
        else:
            either_sign = near_zero | starts_near_zero
        reached = np.flatnonzero(~np.isnan(m))
        metastable = self.point["noise"] > 0 and len(reached) and field * m[reached[-1]] < 0
        chances = np.maximum(either_sign, times / max(times[reached[-1]], 1) if metastable else 0)
        return np.asarray(2 * np.abs(np.nan_to_num(m)) * chances / self.trials)


def _field(system: System, size: int, noise: float) -> float:
    """Return +1 or -1 if the rule favours that spin, and 0 if it treats both alike."""
    with suppress(InputError):  # a user's rule may not be at hand
        from_down, from_up = system.typical_chances(size, noise)[1].sum(axis=1)
        return 0 if math.isclose(from_down, from_up) else math.copysign(1, from_down - from_up)
    return 0


def _seen_once_or_twice(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each mean, whether one or two realizations lie far from the others, and whether those all agree.

    `shifts` has a row for each realization, with the change of each mean if it is left out.
    """
    distances = np.abs(shifts - np.median(shifts, axis=0))
    others = np.take_along_axis(shifts, distances.argsort(axis=0)[:-2], axis=0)
    scatter, furthest = others.std(axis=0, ddof=1), distances.max(axis=0)
    return furthest > OUTLYING * scatter, scatter <= ROUNDING * furthest


def _late_runs(largest: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the largest part of one realization in the means of the time that lies a factor of LAG before each."""
    return np.asarray(largest[np.searchsorted(times, times / LAG)])


def _early_runs(largest: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the largest part of one realization at any later time, if noise sets such events off at a steady rate."""
    rates = largest / np.maximum(times, 1)[:, None]
    return np.asarray(times[:, None] * np.maximum.accumulate(rates[::-1])[::-1])


def with_outcome_flags(points: Points, system: System) -> Points:
    """Return the points, flagged where their time averages look sound but may have missed an outcome."""
    table, branching_of = points.table.copy(), branching_finder(system)
    sound = table[table["flag"] == "ok"]
    rows: list[Any] = sound[[*POINT, "burn_in", "sweeps", "realizations", "replicas"]].to_dict("records")
    missing = [Risks(system, point, branching_of(point)).may_miss_a_branch for point in rows]
    table.loc[sound.index[np.array(missing, bool)], ["flag", "remedy"]] = RARE_OUTCOMES, REMEDY
    return replace(points, table=table)
