"""The value of the Binder cumulant U at which the largest sizes cross.

Pseudo-critical points converge fastest if their target is the limit of U at f_c. Where the universality class does not
give that limit, it is measured here.

Let ℓ be the log-odds of U, and z the coordinate of the noise in `model.axis`. Suppose that the sizes cross at z_c with
the log-odds ℓ_c, and that the size N takes the distance w_N in z to fall by 1 in ℓ. It then passes a target ℓ at

    z_N = z_c + (ℓ_c - ℓ) w_N.

So the slope of z_N against w_N says how far the crossing lies above the target. The target is moved by that much, and
the step is repeated. This also works where the points stop short of the crossing, since it follows their tangents.
"""

import math

import numpy as np

from gpu_nmmv.criticality.finite_size.curves import SizeCurve, from_log_odds, log_odds
from gpu_nmmv.criticality.finite_size.pseudocritical import (
    EDGE_MARGIN,
    PseudoCriticalPoint,
    find_pseudocritical_points,
    log_odds_range,
)

LOWEST_TARGET, HIGHEST_TARGET = 0.3, 0.615
"""Sizes are compared between these values of U. Lower down U is noisy, and no Ising class crosses higher up."""

FIRST_TARGETS = 9
"""This many targets are tried at first, which puts them a third apart in log-odds."""

REFINEMENTS = 3
"""The target is moved this many times, which is enough because the steps converge at once."""

SIZES_USED = 4
"""This many of the largest sizes locate the crossing: enough for a line, and few enough to leave the smallest out."""

NARROWING_SIGMAS = 1.5
"""The transition must narrow with size by this many errors, before its tangents can say where they cross."""

FURTHEST_MEETING = 4.0
"""Tangents that would not meet within this distance in log-odds are taken to run side by side."""


def measure_crossing_height(all_curves: list[SizeCurve], default: float) -> float:
    """Return roughly the U at which the largest sizes cross, or `default` if no two sizes resolve the same target."""
    lowest_odds, highest_odds = log_odds(np.array([LOWEST_TARGET, HIGHEST_TARGET]))
    odds = _first_target(all_curves, np.linspace(highest_odds, lowest_odds, FIRST_TARGETS))
    if odds is None:
        return default
    for _ in range(REFINEMENTS):
        step = _distance_to_crossing(_points_of_largest_sizes(all_curves, odds))
        odds = np.clip(odds + step, lowest_odds, highest_odds)
    return from_log_odds(odds)


def _first_target(all_curves: list[SizeCurve], candidates: np.ndarray) -> float | None:
    """Return the candidate log-odds that lie within the most curves, among those that two or more sizes resolve."""
    lowest, highest = np.array([log_odds_range(curve) for curve in all_curves]).reshape(-1, 2).T
    is_covered = (lowest[:, None] + EDGE_MARGIN < candidates) & (candidates < highest[:, None] - EDGE_MARGIN)
    for odds in candidates[np.argsort(-is_covered.sum(axis=0), kind="stable")]:
        if len(_points_of_largest_sizes(all_curves, odds)) > 1:
            return float(odds)
    return None


def _points_of_largest_sizes(all_curves: list[SizeCurve], target_odds: float) -> list[PseudoCriticalPoint]:
    return find_pseudocritical_points(all_curves, from_log_odds(target_odds))[-SIZES_USED:]


def _distance_to_crossing(points: list[PseudoCriticalPoint]) -> float:
    """Return ℓ_c - ℓ from the pseudo-critical points of one target, or 0 if their tangents do not tell."""
    if len(points) < 2:
        return 0
    z, errors, widths = np.array([point.in_z for point in points]).T
    width_errors = [point.in_z.width * point.slope_error / point.slope for point in (points[0], points[-1])]
    if widths[0] - widths[-1] < NARROWING_SIGMAS * math.hypot(*width_errors):
        return 0
    distance, _ = np.polyfit(widths, z, 1, w=1 / errors)
    return float(distance) if distance < FURTHEST_MEETING else 0
