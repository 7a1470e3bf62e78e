"""Each size's own critical noise: where its Binder cumulant passes a given level."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from gpu_nmmv.criticality.crossing import Crossing
from gpu_nmmv.criticality.curves import ORDERED, Curve, error, from_log_odds, local_fit, log_odds

WINDOW = 1.3
"""The fit takes the points within this of the level, in log-odds. Further out, U bends more than a cubic can follow."""

MISFIT = 0.004
"""In log-odds: about how well a cubic follows U that far."""

UNLIKE = 1 / 4
"""The share of that misfit which differs between sizes, and so bears on an exponent."""

FURTHEST = 1.0
"""In log-odds: how far a level may lie beyond the points. A tangent leads to it, and U is straight for about so far."""

OUTSIDE = 0.15
"""And how far a crossing may lie beyond those of either size. It is less, since it rests on two slopes' difference."""

FEWEST, CUBIC_FROM, QUARTIC_FROM = 3, 7, 12
"""Points for a parabola, a cubic and a quartic. The last two have to leave freedom, since a higher term blurs the
slope."""

SLOPE_SIGMAS = 4
"""A slope that is less sure would make the level's error lopsided."""

INTERPOLATION = 0.01
"""Between points that are g apart in log-odds, a parabola misses U by about this times g³."""

_NEWTON_STEPS = 6
"""Each doubles the digits, from a start that is already within the points."""


@dataclass(frozen=True, eq=False)
class Level:
    curve: Curve  # the points that were fitted
    roots: np.ndarray  # the noise, for each resample
    error: float
    slope: float  # by how much the log-odds fall, for each unit of noise
    slope_error: float

    @property
    def noise(self) -> float:
        return float(self.roots[0])

    @property
    def inside(self) -> bool:
        return bool(self.curve.noise[0] < self.noise < self.curve.noise[-1])

    @property
    def stretched(self) -> tuple[float, float, float]:
        """In z: where it is, its error, and the width of one unit of log-odds."""
        stretch = self.curve.axis.rate(self.noise)
        return float(self.curve.axis.z(self.noise)), self.error * stretch, stretch / self.slope

    @property
    def size(self) -> int:
        return self.curve.size

    def fit(self, values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A quantity at `noise` and its slope, for each resample; beyond the points, along the tangent."""
        z, at = self.curve.z, self.curve.axis.z(noise)
        near = np.clip(at, z[0], z[-1])
        value, slope = local_fit(z, values, self.curve.weight, _degree(self.curve), near)
        return value + slope * (at - near), slope * self.curve.axis.rate(noise)


def _degree(curve: Curve) -> int:
    """No higher than the stretch of the curve calls for, since more terms blur the slope."""
    span = np.ptp(log_odds(curve["binder"][0]))
    return 1 if span < WINDOW / 2 else 3 if len(curve.noise) >= CUBIC_FROM and span > WINDOW else 2


def _usable(curve: Curve) -> Curve:
    return curve.at((curve.noise > 0) & (curve.noise < curve.axis.top))


def _smooth(curve: Curve) -> np.ndarray:
    """Log-odds that never rise with the noise."""
    return log_odds(isotonic_regression(curve["binder"][0], weights=curve.weight, increasing=False).x)


def reach(curve: Curve) -> tuple[float, float]:
    """The lowest and the highest log-odds of U at the points that a level could be fitted to."""
    smooth = _smooth(usable) if len((usable := _usable(curve)).noise) else np.zeros(1)
    return float(smooth[-1]), float(smooth[0])


def _window(curve: Curve, target: float, half: float) -> tuple[Curve, np.ndarray] | None:
    """The points within `half` of the target, or of the end that is nearest to it; and their smooth log-odds."""
    curve = _usable(curve)
    if len(curve.noise) < FEWEST or np.isnan(curve["binder"]).any():
        return None
    smooth = _smooth(curve)
    near = np.abs(smooth - np.clip(target, smooth[-1], smooth[0])) <= half
    near &= smooth > log_odds(np.array(ORDERED / 20))
    return (curve.at(near), smooth[near]) if near.sum() >= FEWEST else None


def _passing(curve: Curve, smooth: np.ndarray, target: float, degree: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The z at which a polynomial passes the target, and its slope there, for each resample.

    The polynomial is read only among the points, and its tangent leads on from there. So there may be no root for SciPy
    to find, and the steps of Newton's method are written out.
    """
    z, odds = curve.z, log_odds(curve["binder"])
    at = np.full(len(odds), np.interp(-target, -smooth, z))
    for _ in range(_NEWTON_STEPS):
        value, slope = local_fit(z, odds, curve.weight, degree, at)
        if not slope.max() < 0:
            return None
        root = at - (value - target) / slope
        at = np.clip(root, z[0], z[-1])
    return None if abs(value[0] - target) > FURTHEST else (root, slope)


def _coarseness(curve: Curve, slope: float) -> float:
    """In log-odds, for a slope in z."""
    return float(INTERPOLATION * (slope * np.diff(curve.z).max()) ** 3)


def level(curve: Curve, binder: float) -> Level | None:
    """None if neither all points resolve it, nor those that share their graphs."""
    found, newest = _level(curve, binder), curve.newest
    return _level(newest, binder) if found is None and len(newest.noise) < len(curve.noise) else found


def _level(curve: Curve, binder: float) -> Level | None:
    target = float(log_odds(np.array(binder)))
    if not (near := _window(curve, target, WINDOW)) or not (found := _passing(*near, target, _degree(near[0]))):
        return None
    curve, (root, slope) = near[0], found
    if -slope[0] < SLOPE_SIGMAS * error(slope):
        return None
    noise = curve.axis.noise(root)
    stretch = float(curve.axis.rate(noise[0]))
    steepness = float(-slope[0] * stretch)
    return Level(
        curve,
        noise,
        math.hypot(error(noise), _coarseness(curve, -slope[0]) / steepness, MISFIT / steepness),
        steepness,
        float(error(slope)) * stretch,
    )


class Width(NamedTuple):
    curve: Curve  # the points that were fitted
    widths: np.ndarray  # in z, for each resample
    misfit: float  # in log-odds: how differently from other sizes' fits it may read U


def width(curve: Curve, low: float, high: float) -> Width | None:
    """Between two log-odds of U. Far apart, they give a slope several times more precisely than one level does."""
    half = max((high - low) / 2 + WINDOW / 2, WINDOW)
    if not (near := _window(curve, (low + high) / 2, half)):
        return None
    curve, smooth = near
    degree = _degree(curve) + bool(np.ptp(smooth) > 2 * WINDOW and len(smooth) >= QUARTIC_FROM)
    first, last = (_passing(curve, smooth, target, degree) for target in (high, low))
    if not (first and last) or (widths := last[0] - first[0])[0] < SLOPE_SIGMAS * error(widths):
        return None
    return Width(curve, widths, math.hypot(UNLIKE * MISFIT, _coarseness(curve, (high - low) / widths[0])))


def meeting(small: Level, large: Level) -> Crossing:
    """The plain crossing of two sizes that share no values of the noise, from the fit of each."""
    odds = [log_odds(each.curve["binder"]) for each in (small, large)]
    spans = [each.curve.noise[[0, -1]] + np.array([-OUTSIDE, OUTSIDE]) / each.slope for each in (small, large)]
    low = max(*(span[0] for span in spans), large.curve.noise[0] / 2)
    high = large.curve.axis.clipped(min(span[1] for span in spans))
    noise = np.full(len(odds[0]), large.noise)
    for _ in range(2 * _NEWTON_STEPS):
        (lower, gentle), (upper, steep) = small.fit(odds[0], noise), large.fit(odds[1], noise)
        if not (steep - gentle).max() < 0:
            break
        noise = np.clip(noise - (upper - lower) / (steep - gentle), low, high)
    else:
        if low < noise.min() and noise.max() < high:
            return Crossing(noise, 0.0, from_log_odds(upper[0]), (float(low), float(high)))
    return Crossing(note="the curves do not cross within their points")
