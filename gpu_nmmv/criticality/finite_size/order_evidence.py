"""The evidence of the Binder cumulants U for an ordered phase that survives as the system grows.

Every small system looks ordered at a low enough noise. A true ordered phase shows in the trend with size: below f_c,
larger systems have the higher U. If there is no transition, larger systems have the lower U at every noise.

Positions and widths are compared in the coordinate z = log(f / (f_max - f)) of `model.axis`. In the noise f itself, a
step in U that only moves towards f = 0 would seem to sharpen, as a true transition does.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.finite_size.crossing_height import FURTHEST_MEETING, HIGHEST_TARGET, LOWEST_TARGET
from gpu_nmmv.criticality.finite_size.curves import SizeCurve, jackknife_error, log_odds_distance, main_size_pair
from gpu_nmmv.criticality.finite_size.pseudocritical import POLYNOMIAL_ERROR, PseudoCriticalPoint
from gpu_nmmv.criticality.universality import UniversalityClass

HIGHEST_TRUSTED_BINDER = 0.638
"""Above this U, a larger system can be the more ordered one for a while, although its order ends with size."""

NEAR_SATURATION = 1
"""If the target U is closer than this to the highest trusted U, in log-odds, the sizes must cross between the two."""

LEAD_SIGMAS = 2.5
"""One size counts as more ordered than another from this many errors. Other evidence needs three, but here no size in
between may contradict the result."""

REENTRANCE_SIGMAS = 3
"""Both the loss of order and its return must show by this many errors, for a scan to have several transitions."""

COMPARISONS = 3
"""The sizes are compared at this many values of the noise, from the pseudo-critical point down into the order."""


class OrderEvidence(NamedTuple):
    """What the sizes say of an ordered phase. Both fields are false while the data do not tell."""

    is_seen: bool = False  # order survives with size
    is_absent: bool = False  # larger sizes are less ordered at every noise


def find_order_evidence(points: list[PseudoCriticalPoint], universality: UniversalityClass) -> OrderEvidence:
    """Return what the pseudo-critical points of ascending sizes say of an ordered phase.

    Order is seen if the largest size is the more ordered one somewhere. Small sizes may cross only where U is all but
    saturated. So on a network that is known to order, it is enough that the transition narrows with half of the
    class's exponent.
    """
    if len(points) < 2:
        return OrderEvidence()
    small, large = main_size_pair(points)
    headroom = log_odds_distance(universality.binder, HIGHEST_TRUSTED_BINDER)
    if _largest_size_leads(points, small, headroom):
        return OrderEvidence(is_seen=True)
    if universality.is_known_to_order and _narrows(points[0], large, universality.width_exponent / 2):
        return OrderEvidence(is_seen=True)
    distance = headroom if headroom < NEAR_SATURATION else FURTHEST_MEETING
    return OrderEvidence(is_absent=_lag_in_errors(small, large, distance) > LEAD_SIGMAS)


def _largest_size_leads(points: list[PseudoCriticalPoint], small: PseudoCriticalPoint, headroom: float) -> bool:
    """Return whether, at some noise, the largest size is clearly more ordered than `small` or a still smaller size.

    At that noise, no size in between may be clearly more ordered than the largest. The comparison stays among the
    largest size's points, and goes at most `headroom` above the target in log-odds.
    """
    *smaller, largest = points
    position = largest.in_z
    lowest_noise = max(largest.curve.noise[0], largest.curve.axis.noise(position.z - headroom * position.width))
    for noise in np.linspace(lowest_noise, max(lowest_noise, largest.noise), COMPARISONS):
        leads = [_lead_in_errors(point, largest, noise) for point in smaller]
        for index in range(points.index(small) + 1):
            if leads[index] > LEAD_SIGMAS and min(leads[index:]) > -LEAD_SIGMAS:
                return True
    return False


def _lead_in_errors(small: PseudoCriticalPoint, large: PseudoCriticalPoint, noise: float) -> float:
    """Return by how many errors the larger size has the higher U at a noise."""
    in_every_resample = np.full(len(large.resampled_noise), noise)
    lead = large.log_odds_at(in_every_resample).value - small.log_odds_at(in_every_resample).value
    return float(lead[0] / math.hypot(jackknife_error(lead), POLYNOMIAL_ERROR))


def _lag_in_errors(small: PseudoCriticalPoint, large: PseudoCriticalPoint, distance: float) -> float:
    """Return by how many errors the larger size needs the lower noise to reach a high U.

    That U lies `distance` above the target in log-odds, and each size is followed there along its tangent. A positive
    result means that the tangents have not crossed by then.
    """
    small_z, small_error, small_width = small.in_z
    large_z, large_error, large_width = large.in_z
    lag = small_z - large_z - distance * (small_width - large_width)
    error_from_slopes = distance * np.hypot(
        small_width * small.slope_error / small.slope, large_width * large.slope_error / large.slope
    )
    return float(lag / np.linalg.norm([small_error, large_error, error_from_slopes]))


def _narrows(small: PseudoCriticalPoint, large: PseudoCriticalPoint, exponent: float) -> bool:
    """Return whether the width of the transition clearly falls faster than N to the power -`exponent`."""
    log_ratio = math.log(small.in_z.width / large.in_z.width)
    log_ratio_error = math.hypot(small.slope_error / small.slope, large.slope_error / large.slope)
    return log_ratio > exponent * math.log(large.size / small.size) + LEAD_SIGMAS * log_ratio_error


def describe_reentrant_order(curve: SizeCurve) -> str:
    """Say where a size is clearly disordered and, at a higher noise, clearly ordered; or return "" if it never is."""
    margin = REENTRANCE_SIGMAS * jackknife_error(curve["binder"])
    disordered = np.flatnonzero(curve.binder + margin < LOWEST_TARGET)
    ordered = np.flatnonzero(curve.binder - margin > (LOWEST_TARGET + HIGHEST_TARGET) / 2)
    if not len(disordered):
        return ""
    ordered_again = ordered[ordered > disordered[0]]
    if not len(ordered_again):
        return ""
    lower, higher = curve.noise[disordered[0]], curve.noise[ordered_again[0]]
    return f"{curve.size:,} nodes are disordered at the noise {lower:.4g}, and ordered at {higher:.4g}"
