"""The critical exponents, from finite-size scaling at a fixed value of the Binder cumulant U.

Each size N is read at its pseudo-critical point, where U has a target value. So no estimate of f_c is needed. There,

    1 / width ∝ N^(1/(dν)),    1 / |m| ∝ N^(β/(dν)),    χ ∝ N^(γ/(dν)),

where the width is the distance in the noise between two values of U, and N = L^d. Each of the three quantities Q is
fitted as

    log Q = a + x log N + b t + c t²,    t = (N / N_0)^(-w).

x is the exponent. The corrections b and c get Gaussian priors, for several strengths and exponents w (`prior_fit.py`).
The priors are the same for every network, and the exponents of a universality class never enter.

A slow and a fast correction can cancel over all sizes within reach, as on the cubic lattice, and then look like a power
law. Only one thing betrays them: the U of those sizes at f_c has not yet reached its limit. Suppose that its log-odds,
log(U / (2/3 - U)), lie D above their limit, and that log Q changes by g for each unit of the log-odds. A slow
correction that falls as N^(-0.3) then hides 0.3 g D of the exponent. The exponents of |m| and χ are corrected by that
much.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.averaging import FitAverage, average_fits, fits_for_each_smallest_size
from gpu_nmmv.criticality.estimate import Estimate
from gpu_nmmv.criticality.finite_size.crossing_height import measure_crossing_height
from gpu_nmmv.criticality.finite_size.curves import SizeCurve, jackknife_error, log_odds
from gpu_nmmv.criticality.finite_size.prior_fit import PriorFit, fit_with_priors
from gpu_nmmv.criticality.finite_size.pseudocritical import (
    EDGE_MARGIN,
    PseudoCriticalPoint,
    find_pseudocritical_points,
    log_odds_range,
    transition_width,
)
from gpu_nmmv.criticality.transition import FEWEST_SCALING_SIZES, Transition
from gpu_nmmv.criticality.universality import UNKNOWN, UniversalityClass
from gpu_nmmv.networks.network import Network

QUANTITIES = INVERSE_WIDTH, INVERSE_MAGNETIZATION, SUSCEPTIBILITY = range(3)
"""The three quantities that are fitted. Every list or array with an entry for each has them in this order."""

CORRECTION_STRENGTHS = {
    INVERSE_WIDTH: (0.1, 0.3, 1.0),
    INVERSE_MAGNETIZATION: (0.01, 0.03, 0.1, 0.3),
    SUSCEPTIBILITY: (0.02, 0.06, 0.2, 0.6),
}
"""The prior widths of the corrections b and c, at N_0 = 64 nodes."""

CORRECTION_EXPONENTS = {
    INVERSE_WIDTH: (0.25, 0.35, 0.5, 0.7, 1.0),
    INVERSE_MAGNETIZATION: (0.5, 0.7, 1.0, 1.4),
    SUSCEPTIBILITY: (0.5, 0.7, 1.0, 1.4),
}
"""The exponents w. Slower corrections to |m| and χ are not fitted, but added afterwards."""

SLOW_EXPONENT = 0.3
"""A correction that is too slow for the sizes to show is taken to fall as N to minus this power."""

USUAL_OFFSET = 0.5
"""If f_c is not known, that correction is taken to move the log-odds of U by this much at 64 nodes."""

UNCERTAIN_SHARE = 1 / 2
"""This share of the shift that the slow correction gives to an exponent is added to the exponent's error."""

FURTHEST_TARGET = 0.3
"""The target may lie this far outside a size's points, in log-odds. |m| and χ are then read along their tangents, which
hold over a shorter range than the tangent of U."""

USUAL_SPAN = (0.0, 2.0)
"""A width is measured across at most this range of the log-odds, which holds the peak of χ in every class."""

MARGIN_AROUND_TARGET = 0.8
"""That range is extended, if need be, to reach this far on both sides of the target."""

TRIMMED_SHARE = 0.1
"""This share of the range that the points cover is left off at each end, where a fit is least sure."""


class ExponentEstimates(NamedTuple):
    """The three exponents, as powers of N."""

    width: Estimate  # 1/(dν)
    magnetization: Estimate  # β/(dν)
    susceptibility: Estimate  # γ/(dν)


@dataclass(frozen=True)
class ExponentFit:
    """The fits of the three exponents to one choice of sizes."""

    target_binder: float
    pseudocritical_points: list[PseudoCriticalPoint]  # the pseudo-critical points of the fitted sizes
    log_inverse_widths: tuple[np.ndarray, np.ndarray]  # log(1 / width) of each size, and the errors of those
    fits: list[PriorFit]  # one for each quantity
    slow_corrections: list[Estimate]  # for each quantity, what is to be added to the fitted exponent
    rows: list[int]  # the rows of the table of points that were used
    replica_counts: list[int]  # the number of replicas behind each size's width

    @property
    def chi2(self) -> float:
        return sum(fit.chi2 for fit in self.fits)

    @property
    def degrees_of_freedom(self) -> int:
        return sum(fit.degrees_of_freedom for fit in self.fits)

    @property
    def data_count(self) -> int:
        return sum(fit.data_count for fit in self.fits)

    def exponent(self, quantity: int) -> Estimate:
        """Return the exponent of one of the QUANTITIES, with its slow correction."""
        fitted, correction = self.fits[quantity].estimate, self.slow_corrections[quantity]
        return replace(fitted, value=fitted.value + correction.value).widened(correction.error)


def fit_exponents(transition: Transition) -> FitAverage[ExponentFit] | None:
    """Return the fits of the exponents with and without the smallest sizes, or None unless two sizes resolve them."""
    target_binder = transition.universality.binder
    points = points_near_target(transition.curves, target_binder)
    if len(points) < len(transition.curves):
        # A scan may lie around the crossing alone, and so miss the U of the class.
        crossing_height = measure_crossing_height(transition.curves, default=target_binder)
        points_at_crossing = points_near_target(transition.curves, crossing_height)
        if len(points_at_crossing) > len(points):
            target_binder, points = crossing_height, points_at_crossing

    def fits_from(smallest_size: int) -> list[ExponentFit]:
        fit = _fit_sizes(transition, target_binder, [point for point in points if point.size >= smallest_size])
        return [fit] if fit else []

    sizes = [point.size for point in points]
    return average_fits(fits_for_each_smallest_size(sizes, min(FEWEST_SCALING_SIZES, len(sizes)), fits_from))


def exponent_estimates(fits: FitAverage[ExponentFit]) -> ExponentEstimates:
    """Return the three exponents, averaged over the fits."""
    return ExponentEstimates(
        *(fits.average_of(partial(ExponentFit.exponent, quantity=quantity)) for quantity in QUANTITIES)
    )


def scaling_dimension(network: Network, universality: UniversalityClass) -> int:
    """Return the d that turns powers of N into powers of L = N^(1/d): the network's, or else the class's, or else 1."""
    return network.dimension or universality.dimension or 1


def points_near_target(all_curves: list[SizeCurve], target_binder: float) -> list[PseudoCriticalPoint]:
    """Return the pseudo-critical points of the sizes whose points reach the target, or nearly do."""
    odds = log_odds(target_binder)
    near = [curve for curve in all_curves if abs(odds - np.clip(odds, *log_odds_range(curve))) < FURTHEST_TARGET]
    return find_pseudocritical_points(near, target_binder)


def width_span(target_binder: float) -> tuple[float, float]:
    """Return the widest range of the log-odds of U across which a width is measured."""
    odds = float(log_odds(target_binder))
    low, high = USUAL_SPAN
    return min(low, odds - MARGIN_AROUND_TARGET), max(high, odds + MARGIN_AROUND_TARGET)


def fit_power_law(quantity: int, sizes: np.ndarray, log_values: np.ndarray, errors: np.ndarray) -> PriorFit:
    """Return the fit of the exponent x to the logarithms of one of the QUANTITIES."""
    priors = []
    for exponent in CORRECTION_EXPONENTS[quantity]:
        terms = (sizes[:, None] / UNKNOWN.reference_size) ** (-exponent * np.array([1, 2]))  # t and t²
        priors += [strength**2 * terms @ terms.T for strength in CORRECTION_STRENGTHS[quantity]]
    design = np.column_stack([np.ones(len(sizes)), np.log(sizes)])
    return fit_with_priors(design, log_values, errors, np.array(priors))


def magnetization_exponent_between(small: PseudoCriticalPoint, large: PseudoCriticalPoint) -> Estimate:
    """Return the exponent β/(dν) from two sizes, with no allowance for corrections."""
    change = _read_at_target(large).log_inverse_m - _read_at_target(small).log_inverse_m
    resampled = change / math.log(large.size / small.size)
    return Estimate(float(resampled[0]), statistical=float(jackknife_error(resampled)), systematic=0)


class _AtTarget(NamedTuple):
    """|m| and χ at a pseudo-critical point. The logarithms hold the estimate, and then its jackknife resamples."""

    log_inverse_m: np.ndarray
    log_chi: np.ndarray
    m_sensitivity: float  # g: by how much log |m| changes for each unit of the log-odds of U


def _read_at_target(point: PseudoCriticalPoint) -> _AtTarget:
    inverse_m = point.interpolate(-np.log(point.curve["abs_m"]), point.resampled_noise)
    chi = point.interpolate(np.log(point.curve["chi"]), point.resampled_noise)
    return _AtTarget(inverse_m.value, chi.value, abs(inverse_m.slope[0] / point.slope))


def _common_span(curves_of_sizes: list[SizeCurve], target_binder: float) -> tuple[float, float]:
    """Return the two log-odds of U between which the widths are measured. All sizes should cover them."""
    target_odds = float(log_odds(target_binder))
    lows, highs = np.array([width_span(target_binder), *(log_odds_range(curve) for curve in curves_of_sizes)]).T
    low, high = lows.max(), highs.min()
    trim = TRIMMED_SHARE * (high - low)
    return min(low + trim, target_odds - EDGE_MARGIN), max(high - trim, target_odds + EDGE_MARGIN)


def _fit_sizes(
    transition: Transition, target_binder: float, candidates: list[PseudoCriticalPoint]
) -> ExponentFit | None:
    """Fit the exponents to those of the `candidates` whose width is resolved; return None if fewer than two are."""
    if len(candidates) < 2:
        return None
    curve_by_size = {curve.size: curve for curve in transition.curves}
    span = _common_span([curve_by_size[point.size] for point in candidates], target_binder)
    points, widths = [], []
    for point in candidates:
        if width := transition_width(curve_by_size[point.size], *span):
            points.append(point)
            widths.append(width)

    with np.errstate(invalid="ignore", divide="ignore"):
        readings = [_read_at_target(point) for point in points]
        logs = np.array(  # of the shape (sizes, quantities, 1 + resamples)
            [
                [-np.log(width.resampled_width), reading.log_inverse_m, reading.log_chi]
                for width, reading in zip(widths, readings)
            ]
        )
    if len(points) < 2 or not np.isfinite(logs).all():
        return None

    # Misreading U by a little moves each quantity along its curve. At a fixed U, χ goes about as N m².
    m_sensitivity = readings[-1].m_sensitivity
    sensitivities = np.array([1, m_sensitivity, 2 * m_sensitivity])
    misreadings = np.outer(sensitivities, [width.misreading for width in widths])
    log_values = logs[..., 0].T  # the estimates without their resamples, of the shape (quantities, sizes)
    errors = np.hypot(jackknife_error(logs.T), misreadings)
    sizes = np.array([point.size for point in points], float)
    return ExponentFit(
        target_binder,
        points,
        log_inverse_widths=(log_values[INVERSE_WIDTH], errors[INVERSE_WIDTH]),
        fits=[fit_power_law(quantity, sizes, log_values[quantity], errors[quantity]) for quantity in QUANTITIES],
        slow_corrections=_slow_corrections(transition, points, m_sensitivity),
        rows=[row for width in widths for row in width.curve.rows],
        replica_counts=[int(transition.points.table["replicas"][width.curve.rows].sum()) for width in widths],
    )


def _slow_corrections(
    transition: Transition, points: list[PseudoCriticalPoint], m_sensitivity: float
) -> list[Estimate]:
    """Return what a slow correction hides of each exponent: |m| falls faster than it seems to, and χ grows slower."""
    offset, offset_error = _binder_offset(transition, points)
    magnetization_rate = float(SLOW_EXPONENT * m_sensitivity)
    rates = (0, magnetization_rate, -2 * magnetization_rate)  # in the order of QUANTITIES
    return [Estimate(rate * offset, statistical=0, systematic=abs(rate) * offset_error) for rate in rates]


def _binder_offset(transition: Transition, points: list[PseudoCriticalPoint]) -> tuple[float, float]:
    """Return D, the height of the larger sizes' U at f_c above its limit in log-odds, and the error to allow for it.

    That limit is all that the exponents take from a universality class.
    """
    larger_half = points[len(points) // 2 :]
    if transition.extrapolation is None:
        return 0, float(USUAL_OFFSET * (larger_half[0].size / UNKNOWN.reference_size) ** -SLOW_EXPONENT)
    if transition.equation_of_state and math.isfinite(transition.equation_of_state.f_c.value):
        f_c = transition.equation_of_state.f_c
    else:
        f_c = transition.extrapolation.average_of(lambda fit: fit.estimate)

    # The transition's own pseudo-critical points have the limit of U for their target.
    larger_sizes = {point.size for point in larger_half}
    offsets = [
        (point.noise - f_c.value) * point.slope
        for point in transition.pseudocritical_points
        if point.size in larger_sizes
    ]
    if not offsets:
        return 0, USUAL_OFFSET
    offset = float(np.mean(offsets))
    error_of_limit = min(transition.universality.binder_errors, default=0)
    return offset, math.hypot(UNCERTAIN_SHARE * offset, f_c.error * larger_half[0].slope, error_of_limit)
