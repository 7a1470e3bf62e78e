"""The powers of N in a transition's width, |m| and χ, at a fixed Binder cumulant. They need no f_c."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpu_nmmv.criticality import limit
from gpu_nmmv.criticality.averaging import Average, Estimate, average, from_each_size
from gpu_nmmv.criticality.boundary import FEWEST_SIZES, Transition
from gpu_nmmv.criticality.curves import error, log_odds
from gpu_nmmv.criticality.levels import Level, level, reach, width
from gpu_nmmv.criticality.order import EDGE, crossing_level
from gpu_nmmv.criticality.universality import UNKNOWN, Universality
from gpu_nmmv.networks.network import Network

BEYOND = 0.3
"""In log-odds of U: how far outside a size's points the level may lie. |m| and χ are then read along tangents, which
hold for less far than that of U."""

SPAN = (0.0, 2.0)
AROUND = 0.8
"""In log-odds: a transition's width is taken over at most this span, which holds the peak of χ in every class, and
so far around the level."""

TRIMMED = 0.1
"""The share of the points' range that is left off at each end of a width, where a fit is least sure."""

STRENGTHS = ((0.1, 0.3, 1.0), (0.01, 0.03, 0.1, 0.3), (0.02, 0.06, 0.2, 0.6))
DECAYS = ((0.25, 0.35, 0.5, 0.7, 1.0), (0.5, 0.7, 1.0, 1.4), (0.5, 0.7, 1.0, 1.4))
"""Of the corrections to the logarithms of the width, |m| and χ: at 64 nodes, and their powers of 1/N. Slower ones of
the last two are added apart from the fit."""

SLOW, USUAL_OFFSET = 0.3, 0.5
"""A correction that the sizes cannot show is taken to fall as N to minus the first. If f_c is not known, it may move U
by the second at 64 nodes, in log-odds."""

UNSURE_SHARE = 1 / 2
"""Of the shift that such a correction is taken to cause. So much of it is part of the error."""


@dataclass(frozen=True)
class Powers:
    """Of N, in the inverse width of the transition, in 1/|m| and in χ."""

    binder: float
    levels: list[Level]
    widths: tuple[np.ndarray, np.ndarray]  # the logarithms of their inverses, and the errors
    fits: list[limit.Fit]
    corrections: list[Estimate]  # to be added to each fit, for a correction to scaling that looks like a power
    rows: list[int]  # of the points behind them
    replicas: list[int]  # behind each width

    @property
    def chi2(self) -> float:
        return sum(fit.chi2 for fit in self.fits)

    @property
    def freedom(self) -> int:
        return sum(fit.freedom for fit in self.fits)

    @property
    def data(self) -> int:
        return sum(fit.data for fit in self.fits)


def estimates(found: Average[Powers]) -> list[Estimate]:
    """Of the three powers."""

    def of_one(which: int) -> Estimate:
        def corrected(fitted: Powers) -> Estimate:
            power, correction = fitted.fits[which].estimate, fitted.corrections[which]
            return replace(power, value=power.value + correction.value).widened(correction.error)

        return found.of(corrected)

    return [of_one(which) for which in range(len(STRENGTHS))]


def span_about(binder: float) -> tuple[float, float]:
    odds = float(log_odds(np.array(binder)))
    return min(SPAN[0], odds - AROUND), max(SPAN[1], odds + AROUND)


def power_law(which: int, sizes: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> limit.Fit:
    """With a correction and its square, of no class in particular."""
    terms = [(sizes[:, None] / UNKNOWN.smallest) ** (-decay * np.array([1, 2])) for decay in DECAYS[which]]
    priors = np.array([strength**2 * each @ each.T for each in terms for strength in STRENGTHS[which]])
    design = np.column_stack([np.ones(len(sizes)), np.log(sizes)])
    return limit.fit(design, logs, errors, priors)


def powers(transition: Transition) -> Average[Powers] | None:
    """None unless two sizes resolve a level of U."""
    binder, levels = reached(transition, transition.kind.binder)
    if len(levels) < len(transition.curves):  # a scan may lie around the crossing alone
        other = reached(transition, crossing_level(transition.curves, binder))
        binder, levels = max((binder, levels), other, key=lambda each: len(each[1]))

    def fits_from(smallest: int) -> list[Powers]:
        found = _fitted(transition, binder, [each for each in levels if each.size >= smallest])
        return [found] if found else []

    return average(from_each_size([each.size for each in levels], min(FEWEST_SIZES, len(levels)), fits_from))


def reached(transition: Transition, binder: float) -> tuple[float, list[Level]]:
    odds = log_odds(np.array(binder))
    near = [curve for curve in transition.curves if abs(odds - np.clip(odds, *reach(curve))) < BEYOND]
    return binder, [found for curve in near if (found := level(curve, binder))]


def thinning(small: Level, large: Level) -> Estimate:
    """The power of 1/N in |m| between two sizes, with no allowance for corrections."""
    powers = (_at_level(large)[0][0] - _at_level(small)[0][0]) / math.log(large.size / small.size)
    return Estimate(float(powers[0]), float(error(powers)), 0)


def _fitted(transition: Transition, binder: float, levels: list[Level]) -> Powers | None:
    if len(levels) < 2:
        return None
    whole, odds = {curve.size: curve for curve in transition.curves}, float(log_odds(np.array(binder)))
    lows, highs = np.array([span_about(binder), *(reach(whole[each.size]) for each in levels)]).T
    trim = TRIMMED * (highs.min() - lows.max())
    span = min(lows.max() + trim, odds - EDGE), max(highs.min() - trim, odds + EDGE)
    measured = [(each, found) for each in levels if (found := width(whole[each.size], *span))]
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.array([[-np.log(across.widths), *_at_level(each)[0]] for each, across in measured])
    if len(measured) < 2 or not np.isfinite(logs).all():
        return None
    levels, sizes = [each for each, _ in measured], np.array([each.size for each, _ in measured], float)
    # Misreading U by a little moves each quantity along its curve.
    gains = np.abs(_at_level(levels[-1])[1])
    misread = np.array([[across.misfit, *across.misfit * gains] for _, across in measured]).T
    values, errors = logs[..., 0].T, np.hypot(error(logs.T), misread)
    fits = [power_law(which, sizes, *each) for which, each in enumerate(zip(values, errors))]
    rows = [row for _, across in measured for row in across.curve.rows]
    replicas = [int(transition.points.table["replicas"][across.curve.rows].sum()) for _, across in measured]
    offset, unsure = _offset(transition, levels)
    rates = SLOW * gains * [1, -1]  # |m| falls faster than it seems to, and χ grows more slowly
    corrections = [Estimate(rate * offset, 0, abs(rate) * unsure) for rate in (0, *rates.tolist())]
    return Powers(binder, levels, (values[0], errors[0]), fits, corrections, rows, replicas)


def _at_level(at: Level) -> tuple[list[np.ndarray], np.ndarray]:
    """The logarithms of 1/|m| and of χ for each resample; and by how much they change with the log-odds of U."""
    fitted = [at.fit(sign * np.log(at.curve[name]), at.roots) for sign, name in ((-1, "abs_m"), (1, "chi"))]
    order = fitted[0][1][0] / at.slope
    return [value for value, _ in fitted], np.array([order, 2 * order])  # χ is about N m² at a fixed U


def _offset(transition: Transition, levels: list[Level]) -> tuple[float, float]:
    """Return how far the large sizes' U at f_c lies above its limit, in log-odds, and how unsure that is.

    A slow and a fast correction can cancel over all sizes within reach, as on the cubic lattice. They then look like a
    power, and only this offset betrays them. Nothing else of a class bears on the exponents.
    """
    large = levels[len(levels) // 2 :]
    if transition.limit is None:
        return 0, float(USUAL_OFFSET * (large[0].size / UNKNOWN.smallest) ** -SLOW)
    by_size, f_c = {each.size: each for each in transition.levels}, transition.limit.of(lambda fit: fit.estimate)
    if transition.state and math.isfinite(transition.state.critical.value):
        f_c = transition.state.critical
    shifts = [
        (by_size[each.size].noise - f_c.value) * by_size[each.size].slope for each in large if each.size in by_size
    ]
    if not shifts:
        return 0, USUAL_OFFSET
    offset, doubt_of_limit = float(np.mean(shifts)), min(transition.kind.doubts, default=0)
    return offset, math.hypot(UNSURE_SHARE * offset, f_c.error * large[0].slope, doubt_of_limit)


def dimension_of(network: Network, kind: Universality) -> int:
    """Exponents are powers of L = N^(1/dimension). A network's own goes before that of a declared class."""
    return network.dimension or kind.dimension or 1
