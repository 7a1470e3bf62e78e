"""Find all the roots of a function of one variable, starting from its values on a grid.

Sign changes on a grid miss two kinds of root: one that lies exactly on a grid point, where rounding decides the sign,
and two that lie in the same cell, which is the interval between neighbouring points. So values within rounding of 0 are
dropped from the grid, and the grid is refined wherever the function comes closer to 0 than it changes from one point to
the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

SUBCELLS = 4
"""Each refinement divides a cell into this many."""

MAX_REFINEMENTS = 14
"""After this many refinements, a cell has less than 10⁻⁸ of its first width."""

ArrayFunction = Callable[[np.ndarray], np.ndarray]


class Root(NamedTuple):
    """A point at which a function changes its sign."""

    position: float
    is_falling: bool  # whether the function goes from positive to negative there


def sign_changes(function: ArrayFunction, grid: np.ndarray, values: np.ndarray, rounding: float) -> list[Root]:
    """Return every point at which `function` changes its sign, in ascending order.

    `values` are the function's values on the ascending `grid`. A value that is within `rounding` of 0, or is NaN,
    counts as having no sign.
    """
    grid, values = _points_with_a_sign(grid, values, rounding)
    # A cell with a change of sign is refined once too, because it may hold three roots.
    cells = np.union1d(_cells_with_sign_change(values), _cells_that_may_hide_roots(values))
    for _ in range(MAX_REFINEMENTS):
        if not len(cells):
            break
        new_points = np.linspace(grid[cells], grid[cells + 1], SUBCELLS + 1)[1:-1].ravel()
        grid, values = _points_with_a_sign(np.r_[grid, new_points], np.r_[values, function(new_points)], rounding)
        cells = _cells_that_may_hide_roots(values)

    def scalar_function(x: float) -> float:
        return float(function(np.array([x]))[0])

    return [
        Root(float(brentq(scalar_function, grid[cell], grid[cell + 1], xtol=1e-13)), is_falling=bool(values[cell] > 0))
        for cell in _cells_with_sign_change(values)
    ]


def may_hide_roots(values: np.ndarray) -> np.ndarray:
    """Return, for each inner point along the last axis, whether two roots may lie between its two neighbours.

    That is so if all three values have the same sign, and the middle one is the smallest in magnitude and less than
    half of the largest.
    """
    before, middle, after = values[..., :-2], values[..., 1:-1], values[..., 2:]
    with np.errstate(divide="ignore", invalid="ignore"):
        smaller_ratio, larger_ratio = np.sort([before / middle, after / middle], axis=0)
    return np.asarray((smaller_ratio >= 1) & (larger_ratio > 2))


def _points_with_a_sign(grid: np.ndarray, values: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the points in ascending order with their values, without repeats and without values that have no sign."""
    grid, order = np.unique(grid, return_index=True)
    values = values[order]
    has_sign = np.abs(values) > rounding
    return grid[has_sign], values[has_sign]


def _cells_with_sign_change(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(np.sign(values)))


def _cells_that_may_hide_roots(values: np.ndarray) -> np.ndarray:
    """Return the cells on both sides of each point that `may_hide_roots` marks. Cell i begins at point i."""
    left_cells = np.flatnonzero(may_hide_roots(values))
    return np.union1d(left_cells, left_cells + 1)
