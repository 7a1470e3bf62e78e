"""Locate the maximum of a curve that was measured at a few points, with an honest error.

The curve's shape is unknown, so no single fit can be trusted. Polynomials of several degrees are fitted to every window
of consecutive points around the highest, and their maxima are averaged with Akaike's weights

    w ∝ exp(-(χ² + 2 (number of coefficients) + 2 (number of points left out)) / 2).

Each point that is left out thus counts as one more parameter. The error has two parts, which are added in quadrature:
the scatter of each fit's maximum when the points are resampled within their errors, and the spread between the fits.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

DEGREES = (2, 3, 4, 5)
"""The degrees of the fitted polynomials."""

MIN_POINTS = 4
"""The fewest points in a window. With three, even a parabola would pass through all of them."""

RESAMPLES = 400
"""The number of times that the points are redrawn within their errors."""

GRID_POINTS = 2001
"""The number of positions in a window among which a fit's maximum is sought."""

Guide = Callable[[np.ndarray], np.ndarray]
"""A function of x that has roughly the shape of the measured curve."""


class Maximum(NamedTuple):
    """The maximum of a curve. All fields are NaN if the points do not show one."""

    position: float = math.nan
    position_error: float = math.nan
    statistical_error: float = math.nan  # the part of that error which curves of one shape on one grid do not share
    height: float = math.nan
    height_error: float = math.nan


def locate_maximum(x: np.ndarray, y: np.ndarray, errors: np.ndarray, guide: Guide = np.zeros_like) -> Maximum:
    """Return the maximum of the curve through these points, if it is seen to fall significantly on both sides.

    The polynomials describe what the curve adds to `guide`. So a guide of about the right shape leaves less doubt
    between the points, while the polynomials are still free to move its peak.
    """
    top = int(np.argmax(y))
    is_clearly_lower = y[top] - y > 2 * np.hypot(errors, errors[top])
    if len(x) < MIN_POINTS or not is_clearly_lower[:top].any() or not is_clearly_lower[top:].any():
        return Maximum()

    excess = y - guide(x)
    resampled = excess[:, None] + errors[:, None] * np.random.default_rng(0).normal(size=(len(y), RESAMPLES))
    criteria = []
    maxima_of_fits = []
    for window, degree in _windows_and_degrees(len(x), top):
        design = np.vander(x[window] - x[top], degree + 1)
        to_coefficients = np.linalg.pinv(design / errors[window, None]) / errors[window]
        chi2 = (((design @ to_coefficients @ excess[window] - excess[window]) / errors[window]) ** 2).sum()
        # Counting the points that are used, instead of those left out, changes all criteria by the same constant.
        criteria.append(chi2 + 2 * (degree + 1) - 2 * len(design))
        grid = np.linspace(x[window][0], x[window][-1], GRID_POINTS)
        curves = np.vander(grid - x[top], degree + 1) @ to_coefficients @ resampled[window] + guide(grid)[:, None]
        maxima_of_fits.append([grid[curves.argmax(axis=0)], curves.max(axis=0)])

    weights = softmax(-np.array(criteria) / 2)
    maxima = np.array(maxima_of_fits)  # with the axes (fit, position or height, resample)
    mean = weights @ maxima.mean(axis=2)
    variance_within_fits = weights @ maxima.var(axis=2)
    variance_between_fits = weights @ (maxima.mean(axis=2) - mean) ** 2
    position, height = mean
    position_error, height_error = np.sqrt(variance_within_fits + variance_between_fits)
    statistical_error, _ = np.sqrt(variance_within_fits)
    return Maximum(position, position_error, statistical_error, height, height_error)


def _windows_and_degrees(point_count: int, top: int) -> Iterator[tuple[slice, int]]:
    """Yield every window that has points on both sides of the highest, with each degree that its points can fix."""
    for first, stop, degree in product(range(top), range(top + 2, point_count + 1), DEGREES):
        if stop - first >= max(degree + 1, MIN_POINTS):
            yield slice(first, stop), degree
