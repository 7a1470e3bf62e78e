"""Where a rung's points should lie: around a level of U or, for exponents, over the peak of χ as well."""

import numpy as np

from gpu_nmmv.criticality.curves import ORDERED, Curve, error, from_log_odds, log_odds
from gpu_nmmv.criticality.levels import Level, reach
from gpu_nmmv.criticality.powers import span_about
from gpu_nmmv.criticality.search import brackets
from gpu_nmmv.criticality.search.brackets import Bracket
from gpu_nmmv.criticality.search.rungs import POINTS
from gpu_nmmv.model.axis import Axis

HALF_WIDTH, LIFT = 0.9, 0.15
"""Of a bracket in log-odds of U, and its middle above the level: plain crossings lie on that side."""

EACH_SIDE = 0.35
"""In log-odds: how far a rung's points must reach on each side of the level, and may fall short of a wide span."""

FEWEST_POINTS = 6
"""Of a rung's eight, within the fit of its level: twice what a parabola has parameters."""

OVERLAP = 0.6
"""Two brackets that share more of their span than this hold nearly the same points."""

MARGIN = 0.15
"""Of a wide bracket beyond its span, in log-odds. Below the level U flattens, so a tangent is made that much longer."""

FALLEN = 0.08
"""In log χ: how far each end of a wide bracket must lie below the highest point. It is about twice their noise."""


def about(axis: Axis, noise: float, slope: float, binder: float, wide: bool) -> Bracket:
    """Along the tangent at a level."""
    noise, offsets = float(axis.clipped(noise)), np.array([-HALF_WIDTH, HALF_WIDTH]) - LIFT
    if wide:
        low, high = log_odds(np.array(binder)) - span_about(binder)
        offsets = np.array([high - MARGIN, low * (1 + MARGIN) + MARGIN])
    low, high = np.clip(axis.z(noise) + offsets * axis.rate(noise) / slope, *brackets.LIMITS)
    return float(low), float(high)


def wanted(curve: Curve, level: Level | None, binder: float, bracket: Bracket, wide: bool) -> Bracket:
    """As the points so far tell."""
    if wide and level and level.inside and _spans(curve, binder) and not all(fallen := _fallen(curve)):
        ends = curve.z[[0, -1]]
        low, high = np.clip(ends + np.ptp(ends) / 4 * np.array([-1, 1]) * ~fallen, *brackets.LIMITS)
        return float(low), float(high)
    if wide:
        low, high = span_about(binder)
        return brackets.critical_region(curve, from_log_odds((low + high) / 2), bracket, (high - low) / 2 + MARGIN)
    if level and level.inside:
        return about(curve.axis, level.noise, level.slope, binder, wide)
    middle = from_log_odds(float(log_odds(np.array(binder))) + LIFT)
    return brackets.critical_region(curve.newest if _has_steps(curve) else curve, middle, bracket, HALF_WIDTH)


def placed(curve: Curve, level: Level | None, binder: float, wide: bool) -> bool:
    if level is None or not level.inside or len(level.curve.noise) < FEWEST_POINTS:
        return False
    at, _, width = level.stretched
    surrounded = np.abs(level.curve.z[[0, -1]] - at).min() >= EACH_SIDE * width
    return bool(surrounded and (not wide or (_spans(curve, binder) and _fallen(curve).all())))


def alike(one: Bracket, other: Bracket) -> bool:
    """Whether they share most of what they span together."""
    return min(one[1], other[1]) - max(one[0], other[0]) > OVERLAP * (max(one[1], other[1]) - min(one[0], other[0]))


def nearest(curve: Curve, bracket: Bracket) -> np.ndarray:
    """The rows of the points in a bracket, or else of the nearest."""
    distance = np.abs(curve.z - sum(bracket) / 2)
    return np.asarray(curve.rows[distance <= max((bracket[1] - bracket[0]) / 2, distance.min())])


def _has_steps(curve: Curve) -> bool:
    """Whether the graphs of different rounds differ by more than U changes from one point of a bracket to the next."""
    newest = curve.newest
    middle = np.argmin(np.abs(newest["binder"][0] - ORDERED / 2))
    return bool(len(newest.noise) > 1 and error(log_odds(newest["binder"][:, middle])) > 2 * HALF_WIDTH / POINTS)


def _spans(curve: Curve, binder: float) -> bool:
    (lowest, highest), (low, high) = reach(curve), span_about(binder)
    return lowest < low + EACH_SIDE and highest > high - EACH_SIDE


def _fallen(curve: Curve) -> np.ndarray:
    chi = curve["chi"][0]
    return np.asarray(chi[[0, -1]] < np.exp(-FALLEN) * chi.max())
