"""Widen the errors of a time-dependent run for outcomes that its realizations have missed, or have hardly seen.

The scatter between realizations is an honest error only if every outcome that matters occurs several times among them.
This module detects symptoms of an outcome that is too rare for that. Each symptom gives a minimum error, which is about
what one more realization with the rare outcome would change.

A realization's contribution is the amount by which the mean changes if that realization is left out. For a value at the
time t, from n independent trials, the symptoms and their minimum errors are:

- One or two realizations lie far from the others: twice the contribution of the furthest.
- The realizations lay further apart at t / 2: the largest contribution at t / 2, since a run that is twice as slow
  would still be that far out at t.
- With noise, a realization lies far out at a later time T: its contribution at T, multiplied by t / T, since the noise
  could have set off the same event earlier.
- The network allows outcomes that differ by a gap g (see `outcome_range`): g / n, or less if the rarer outcome is
  clearly less likely than 1 / n.
- m could take either sign: 2 |m| / n.

None of these exceeds the scatter of a self-averaging run. If an outcome may be missing and nothing bounds an
observable's value in it, the observable is flagged instead.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rule import ACTIVE
from gpu_nmmv.model.start import HUBS, parse_seeding
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.stats.observable_sums import ObservableSums
from gpu_nmmv.stats.outcome_range import OutcomeRange, is_one_way, outcome_range_finder
from gpu_nmmv.stats.points import POINT_COLUMNS, PointRow, Points

RARE_OUTCOMES = "rare-outcomes"
"""The flag of a value that a missed outcome could change by an unknown amount."""

RARE_OUTCOMES_REMEDY = (
    "runs from this start can end in very different ways, and these may have missed one of them: use more"
    " --realizations or --repeats, or a start that leaves less to chance"
)

ENOUGH_OCCURRENCES = 10
"""An outcome that is expected this many times is assumed to have been seen."""

OUTLIER_SIGMAS = 6
"""One or two realizations are outliers if they lie this many times further out than the others scatter."""

ROUNDING = 1e-9
"""A scatter below this share of the furthest realization's distance is only a rounding error."""

MAX_DELAY_FACTOR = 2
"""A run may need this many times as long as the slowest run that was seen."""

NEAR_ZERO_SIGMAS = 3.5
"""A magnetization within this many of its standard deviations of 0 can still take either sign."""

LINEAR_IN_M = {"m": (0, 1), "adopters": (0.5, 0.5)}
"""The observables that are linear in the signed m, each with its offset and its slope."""


@dataclass(frozen=True)
class MissedOutcomes:
    """What the realizations of one point may have missed.

    `outcome_range` says how far apart the runs from the point's start can end. It is None if they end alike.
    """

    system: System
    point: PointRow
    outcome_range: OutcomeRange | None

    @property
    def trials(self) -> float:
        """Return n, the number of independent opportunities that an outcome had.

        Repeats from the very same spins may all end alike, so only the realizations count then.
        """
        seeding = parse_seeding(self.system.start)
        repeats_start_alike = self.system.given_start or (seeding and seeding.kind == HUBS)
        return float(self.point["realizations" if repeats_start_alike else "replicas"])

    @property
    def may_lack_rarer_outcome(self) -> bool:
        """Return whether the start has two outcomes, and the rarer is not expected often enough to have been seen."""
        probability = self.outcome_range.rarer_probability if self.outcome_range else None
        return probability is not None and probability * self.trials < ENOUGH_OCCURRENCES

    def has_unbounded_error(self, sums: ObservableSums) -> bool:
        """Return whether an outcome may be missing, and nothing bounds the value that the observable has in it."""
        observable = sums.observable
        if observable.is_stationary:
            return False  # a stationary observable inherits the flag that `with_outcome_flags` gives to its point
        if observable.value_range and observable.is_time_series:
            return False  # its range is known, and gives it a minimum error
        if self.may_lack_rarer_outcome:
            return True
        sigmas = self._starting_m_in_sigmas()
        may_lack_other_sign = 0 < sigmas < NEAR_ZERO_SIGMAS and ndtr(-sigmas) * self.trials < ENOUGH_OCCURRENCES
        return observable.is_custom and may_lack_other_sign and not is_one_way(self.system, self.point["size"])

    def errors(self, name: str, sums: ObservableSums, is_exact: Any) -> np.ndarray:
        """Return the final errors of an observable's values. `is_exact` marks the values that depend on no outcome."""
        return np.asarray(np.maximum(sums.errors(is_exact), np.where(is_exact, 0, self.minimum_errors(name, sums))))

    def minimum_errors(self, name: str, sums: ObservableSums) -> np.ndarray:
        """Return, for each of an observable's values, the largest of the minimum errors that the symptoms give."""
        observable = sums.observable
        values, values_without_one = sums.jackknife_samples
        if observable.is_stationary or sums.realization_count < ENOUGH_REALIZATIONS:
            return np.zeros(len(values))
        shifts = np.nan_to_num(values_without_one - values)
        largest_contributions = np.abs(shifts).max(axis=0)
        has_outliers, others_agree = _find_outliers(shifts)
        # The factor is 2 because an event that was seen once may have an expected count of five or more.
        minimum = has_outliers * 2 * largest_contributions  # this is 0 for a value without outliers
        if not observable.is_time_series:
            return np.asarray(minimum)

        one_way = is_one_way(self.system, self.point["size"])
        if not one_way:
            # If all runs but the outliers have reached the same final state, another unfinished run could have any
            # value in the observable's range.
            minimum = np.maximum(minimum, (has_outliers & others_agree) * sums.realization_range / self.trials)

        # From here on, arrays have the axes (time, place).
        times = np.array(self.system.observing.times)
        largest_contributions = largest_contributions.reshape(len(times), -1)
        by_time = _error_from_late_runs(largest_contributions, times)
        is_plain_mean = not observable.derive  # the domain length, for example, is derived from several means
        noise_can_trigger_events = self.point["noise"] and self.system.start != "random"
        if noise_can_trigger_events and is_plain_mean:
            by_time = np.maximum(by_time, _error_from_early_runs(largest_contributions, times))
        by_time = np.maximum(by_time, self._error_from_outcome_range(sums, times)[:, None])
        if name in LINEAR_IN_M and not observable.is_custom and not one_way:
            offset, slope = LINEAR_IN_M[name]
            m = (values - offset) / slope
            scatter_of_m = sums.jackknife_errors * math.sqrt(self.trials) / slope
            by_time = np.maximum(by_time, slope * self._error_from_other_sign(m, scatter_of_m, times)[:, None])
        return np.asarray(np.maximum(minimum, by_time.ravel()))

    def _error_from_outcome_range(self, sums: ObservableSums, times: np.ndarray) -> np.ndarray:
        """Return what one run at the far end of the outcome range would change at each time."""
        if not self.outcome_range:
            return np.zeros(len(times))
        has_two_outcomes = self.outcome_range.rarer_probability is not None
        if has_two_outcomes and not self.may_lack_rarer_outcome:
            return np.zeros(len(times))
        gaps = self.outcome_range.gap_at(times)
        if has_two_outcomes and sums.observable.is_binary:
            gaps = np.ceil(gaps)  # the observable is 0 or 1, so any gap between the outcomes can change it by 1
        weight = min(1 / self.trials, self.outcome_range.rarer_probability_bound)
        return sums.observable.value_range * weight * gaps

    def _error_from_other_sign(self, m: np.ndarray, scatter_of_m: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return what one run with the opposite sign would change in the mean of m, at the times when that is possible.

        It is possible once m has been near 0. With noise, it is also possible while m opposes a field, since such a
        state is only metastable.
        """
        starts_near_zero = self._starting_m_in_sigmas() < NEAR_ZERO_SIGMAS
        has_been_near_zero = np.logical_or.accumulate((np.abs(m) < NEAR_ZERO_SIGMAS * scatter_of_m) & (times > 0))
        favoured_spin = _favoured_spin(self.system, self.point["size"], self.point["noise"])
        if favoured_spin or self.system.quenched_disorder.traits["zealot"].any():
            # A field or zealots can drive m through 0 with certainty, so passing 0 does not leave the sign open.
            sign_is_open = has_been_near_zero & starts_near_zero
        else:
            sign_is_open = has_been_near_zero | starts_near_zero

        opposite_runs = sign_is_open.astype(float)  # the number of such runs to allow for at each time, from 0 to 1
        measured = np.flatnonzero(~np.isnan(m))  # an interrupted run has not reached all times
        if self.point["noise"] > 0 and len(measured):
            last = measured[-1]
            if favoured_spin * m[last] < 0:
                opposite_runs = np.maximum(opposite_runs, times / max(times[last], 1))
        return np.asarray(2 * np.abs(np.nan_to_num(m)) * opposite_runs / self.trials)

    def _starting_m_in_sigmas(self) -> float:
        """Return |m| at the start in units of 1/√N, the standard deviation of the m of random spins."""
        size = self.point["size"]
        return abs(self.system.initial_magnetization(size)) * math.sqrt(size)


def with_outcome_flags(points: Points, system: System) -> Points:
    """Return the points, flagged where their time averages have no other flag but may have missed an outcome."""
    table = points.table.copy()
    outcome_range_of = outcome_range_finder(system)
    unflagged = table[table["flag"] == "ok"]
    rows: list[Any] = unflagged[[*POINT_COLUMNS, "burn_in", "sweeps", "realizations", "replicas"]].to_dict("records")
    is_doubtful = [MissedOutcomes(system, point, outcome_range_of(point)).may_lack_rarer_outcome for point in rows]
    table.loc[unflagged.index[np.array(is_doubtful, bool)], ["flag", "remedy"]] = RARE_OUTCOMES, RARE_OUTCOMES_REMEDY
    return replace(points, table=table)


def _favoured_spin(system: System, size: int, noise: float) -> float:
    """Return +1 or -1 if the rule favours that spin, as a field does, and 0 if it treats both alike."""
    with suppress(InputError):  # a custom rule may not be available
        from_down, from_up = system.typical_flip_probabilities(size, noise)[ACTIVE].sum(axis=1)
        return 0 if math.isclose(from_down, from_up) else math.copysign(1, from_down - from_up)
    return 0


def _find_outliers(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each value, whether one or two realizations lie far from the others, and whether the others agree.

    `shifts` has a row for each realization, with the change of each value if that realization is left out.
    """
    distances = np.abs(shifts - np.median(shifts, axis=0))
    without_two_furthest = np.take_along_axis(shifts, distances.argsort(axis=0)[:-2], axis=0)
    scatter = without_two_furthest.std(axis=0, ddof=1)
    furthest = distances.max(axis=0)
    return furthest > OUTLIER_SIGMAS * scatter, scatter <= ROUNDING * furthest


def _error_from_late_runs(largest_contributions: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return, for each time, the largest contribution of one realization at a time `MAX_DELAY_FACTOR` times earlier."""
    return np.asarray(largest_contributions[np.searchsorted(times, times / MAX_DELAY_FACTOR)])


def _error_from_early_runs(largest_contributions: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return, for each time t, the largest contribution of one realization at any later time T, scaled by t / T.

    That is what an event which was seen at T would contribute at t, if the noise sets such events off at a steady rate.
    """
    rates = largest_contributions / np.maximum(times, 1)[:, None]
    highest_later_rates = np.maximum.accumulate(rates[::-1])[::-1]
    return np.asarray(times[:, None] * highest_later_rates)
