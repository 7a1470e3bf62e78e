"""Each size's own critical noise: where its Binder cumulant passes a given level."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from gpu_nmmv.analysis.crossing import Crossing
from gpu_nmmv.analysis.curves import ORDERED, Curve, error, local_fit, log_odds, stretched, unstretched

WINDOW = 1.3
"""The fit takes the points within this of the level, in log-odds."""

MISFIT = 0.004
"""In log-odds: about how well a cubic follows U that far."""

FURTHEST = 1.0
"""In log-odds: how far a level may lie beyond the points, from where a tangent leads to it."""

CUBIC_FROM, FEWEST = 7, 3
SLOPE_SIGMAS = 4
"""A slope that is less sure would make the level's error lopsided."""

INTERPOLATION = 0.01
"""Between points that are g apart in log-odds, a parabola misses U by about this times g³."""

_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class Level:
    curve: Curve  # the points that were fitted
    noise: float
    error: float
    slope: float  # by how much the log-odds fall, for each unit of noise
    inside: bool  # whether there are points on both sides

    @property
    def size(self) -> int:
        return self.curve.size

    def fit(self, values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A quantity at `noise` and its slope, for each resample; beyond the points, along the tangent."""
        z, at = stretched(self.curve.noise), stretched(noise)
        near = np.clip(at, z[0], z[-1])
        value, slope = local_fit(z, values, self.curve.weight, _degree(self.curve), near)
        return value + slope * (at - near), slope * 0.5 / (noise * (0.5 - noise))


def _degree(curve: Curve) -> int:
    """No higher than the stretch of the curve calls for, since more terms blur the slope."""
    span = np.ptp(log_odds(curve["binder"][0]))
    return 1 if span < WINDOW / 2 else 3 if len(curve.noise) >= CUBIC_FROM and span > WINDOW else 2


def level(curve: Curve, binder: float) -> Level | None:
    """None if the points do not resolve it."""
    curve = curve.at((curve.noise > 0) & (curve.noise < 0.5))
    if len(curve.noise) < FEWEST or np.isnan(curve["binder"]).any():
        return None
    target = float(log_odds(np.array(binder)))
    smooth = log_odds(isotonic_regression(curve["binder"][0], weights=curve.weight, increasing=False).x)
    near = np.abs(smooth - np.clip(target, smooth[-1], smooth[0])) <= WINDOW
    near &= smooth > log_odds(np.array(ORDERED / 20))
    if near.sum() < FEWEST:
        return None
    curve = curve.at(near)
    z, odds, degree = stretched(curve.noise), log_odds(curve["binder"]), _degree(curve)
    at = np.full(len(odds), np.interp(-target, -smooth[near], z))
    for _ in range(_NEWTON_STEPS):
        value, slope = local_fit(z, odds, curve.weight, degree, at)
        if not slope.max() < 0:
            return None
        root = at - (value - target) / slope
        at = np.clip(root, z[0], z[-1])
    if abs(value[0] - target) > FURTHEST or -slope[0] < SLOPE_SIGMAS * error(slope):
        return None
    noise = unstretched(root)
    steepness = float(-slope[0] * 0.5 / (noise[0] * (0.5 - noise[0])))
    coarse = INTERPOLATION * (-slope[0] * np.diff(z).max()) ** 3 / steepness
    return Level(
        curve,
        float(noise[0]),
        math.hypot(error(noise), coarse, MISFIT / steepness),
        steepness,
        bool(z[0] < root[0] < z[-1]),
    )


def meeting(small: Level, large: Level) -> Crossing:
    """The plain crossing of two sizes that share no values of the noise, from the fit of each."""
    odds = [log_odds(each.curve["binder"]) for each in (small, large)]
    span = large.curve.noise[[0, -1]]
    reach = np.clip(span + np.array([-1, 1]) * np.ptp(span), span[0] / 2, (span[1] + 0.5) / 2)
    noise = np.full(len(odds[0]), large.noise)
    for _ in range(2 * _NEWTON_STEPS):
        (lower, gentle), (upper, steep) = small.fit(odds[0], noise), large.fit(odds[1], noise)
        if not (steep - gentle).max() < 0:
            break
        noise = np.clip(noise - (upper - lower) / (steep - gentle), *reach)
    else:
        if reach[0] < noise.min() and noise.max() < reach[1]:
            return Crossing(noise, 0.0, ORDERED / (1 + math.exp(-upper[0])), (float(span[0]), float(span[1])))
    return Crossing(note="the curves do not cross within their points")
