"""The noise at which the susceptibility χ = N (⟨m²⟩ - ⟨|m|⟩²) of one graph is highest.

A single given graph has no limit of infinite size, so this peak stands for its transition. A parabola or a cubic in the
noise is fitted to log χ near the highest point, and the peak is where the slope of that fit is 0.

Most arrays here are resampled: their first axis holds the estimate, and then its jackknife resamples (`curves.py`).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_root

from gpu_nmmv.criticality.finite_size.curves import SizeCurve, jackknife_error, polynomial_tangent

PARABOLA_DROP = 0.1
"""A parabola follows log χ down to this distance below its highest point."""

CUBIC_DROP = 0.3
"""A cubic follows log χ down to this distance below its highest point."""

PEAK_POINTS_FOR_CUBIC = 7
"""A cubic is fitted if there are this many points for it, which leave it three degrees of freedom."""

DROP_SIGMAS = 2
"""A difference in χ counts from this many errors. It only chooses the points of a fit, so a mistake costs little."""

POLYNOMIAL_ERROR = 0.01
"""A polynomial misplaces the top of a peak by about this share of the fitted range of the noise."""

BRACKETING_POINTS = 40
"""The slope of the fit is evaluated at this many values of the noise, to bracket its root."""


@dataclass(frozen=True)
class Peak:
    """The noise at the peak. If there is no peak to locate, the numbers are NaN and the note says why."""

    value: float = math.nan
    error: float = math.nan
    note: str = ""
    advice: str = ""  # where to look next, if the peak lies beyond the points
    remedy: str = ""  # what a scan can do about the note
    rows: tuple[int, ...] = ()  # the rows of the fitted points in the table of points


def drops_from_top(curve: SizeCurve) -> tuple[int, np.ndarray]:
    """Return the index of the point whose χ is most surely high, and how far each log χ surely lies below that one.

    On a real network χ is noisy, since communities turn over rarely, and its highest value is mostly luck. So the top
    is the point with the highest lower bound.
    """
    resampled = _log_susceptibility(curve)
    log_chi = resampled[0]
    margin = DROP_SIGMAS * np.nan_to_num(jackknife_error(resampled))
    top = int(np.argmax(log_chi - margin))
    return top, np.maximum(log_chi[top] - log_chi - np.hypot(margin, margin[top]), 0)


def locate_peak(curve: SizeCurve) -> Peak:
    """Return the peak of a curve's susceptibility."""
    noise = curve.noise
    top, drops = drops_from_top(curve)
    if top in (0, len(noise) - 1):
        side = "below" if top == 0 else "above"
        return Peak(note="no peak in range", advice=f"look {side} noise {noise[top]:g}")

    if np.sum(drops < CUBIC_DROP) >= PEAK_POINTS_FOR_CUBIC:
        degree, high_points = 3, np.flatnonzero(drops < CUBIC_DROP)
    else:
        degree, high_points = 2, np.flatnonzero(drops < PARABOLA_DROP)
    window = slice(min(high_points[0], top - 1), max(high_points[-1], top + 1) + 1)
    maximum = _fitted_maximum(noise[window], _log_susceptibility(curve)[:, window], curve.weight[window], degree)
    if maximum is None:
        return Peak(note="the peak is not resolved", remedy="add realizations or sweeps")

    # The peak is no polynomial: the steeper the drop to its neighbours, the less is known between them. At the
    # coarseness 1, the peak could be anywhere within one step of the grid.
    coarseness = min(1.0, max(drops[top - 1], drops[top + 1]))
    grid_error = coarseness * (noise[top + 1] - noise[top - 1]) / 2 / math.sqrt(12)
    total_error = math.hypot(jackknife_error(maximum), grid_error, POLYNOMIAL_ERROR * np.ptp(noise[window]))
    return Peak(float(maximum[0]), total_error, rows=tuple(curve.rows[window]))


def _log_susceptibility(curve: SizeCurve) -> np.ndarray:
    return np.asarray(np.log(np.maximum(curve["chi"], 1e-300)))


def _fitted_maximum(noise: np.ndarray, log_chi: np.ndarray, weight: np.ndarray, degree: int) -> np.ndarray | None:
    """Return the resampled noise at which a fitted polynomial is highest, or None unless every resample has a peak."""

    def slope(at: np.ndarray, resamples: np.ndarray) -> np.ndarray:
        return polynomial_tangent(noise, log_chi[resamples.astype(int)], weight, degree, at).slope

    # A cubic may turn again near an end, so the root is sought between its steepest rise and its steepest fall.
    candidates = np.linspace(noise[0], noise[-1], BRACKETING_POINTS)
    slopes_of_estimate = slope(candidates, resamples=np.zeros(BRACKETING_POINTS))
    steepest_rise = candidates[slopes_of_estimate.argmax()]
    steepest_fall = candidates[slopes_of_estimate.argmin()]
    if steepest_rise > steepest_fall:
        return None

    all_resamples = np.arange(len(log_chi))
    low, high = np.full(len(log_chi), steepest_rise), np.full(len(log_chi), steepest_fall)
    if not slope(low, all_resamples).min() > 0 > slope(high, all_resamples).max():
        return None
    return np.asarray(find_root(slope, (low, high), args=(all_resamples,)).x)
