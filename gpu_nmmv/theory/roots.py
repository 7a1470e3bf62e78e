"""All the roots of a function of one variable, starting from its values on a grid.

A grid alone misses two kinds of root: one that lies exactly on a grid point, where the sign is left to rounding, and
two that lie in one cell. So values within rounding of 0 are given no sign, and the grid is refined wherever the
function comes closer to 0 than it changes from one point to the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

PARTS = 4
"""A cell is refined into this many."""

MOST_REFINEMENTS = 14
"""After these, a cell is under 10⁻⁸ of its first width."""

Function = Callable[[np.ndarray], np.ndarray]


class Root(NamedTuple):
    place: float
    falling: bool  # whether the function is positive below it


def sign_changes(function: Function, grid: np.ndarray, values: np.ndarray, rounding: float) -> list[Root]:
    """Return every place at which `function` changes its sign, in ascending order.

    It has the `values` on the ascending `grid`. A value that is within `rounding` of 0, or NaN, has no sign.
    """
    grid, values = _with_sign(grid, values, rounding)
    cells = np.union1d(_crossed_cells(values), _nearly_crossed_cells(values))  # a crossed cell may hold three roots
    for _ in range(MOST_REFINEMENTS):
        if not len(cells):
            break
        added = np.linspace(grid[cells], grid[cells + 1], PARTS + 1)[1:-1].ravel()
        grid, values = _with_sign(np.r_[grid, added], np.r_[values, function(added)], rounding)
        cells = _nearly_crossed_cells(values)

    def at(place: float) -> float:
        return float(function(np.array([place]))[0])

    return [
        Root(float(brentq(at, grid[cell], grid[cell + 1], xtol=1e-13)), bool(values[cell] > 0))
        for cell in _crossed_cells(values)
    ]


def nearly_zero(values: np.ndarray) -> np.ndarray:
    """Return, for each inner point along the last axis, whether two roots may lie between its neighbours.

    That is so if the function keeps its sign there, is closest to 0 at that point, and is closer than it changes.
    """
    before, middle, after = (values[..., shift:][..., : values.shape[-1] - 2] for shift in range(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        nearer, further = np.sort([before / middle, after / middle], axis=0)
    return np.asarray((nearer >= 1) & (further > 2))


def _with_sign(grid: np.ndarray, values: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    grid, first = np.unique(grid, return_index=True)
    signed = np.abs(values[first]) > rounding
    return grid[signed], values[first][signed]


def _crossed_cells(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(np.sign(values)))


def _nearly_crossed_cells(values: np.ndarray) -> np.ndarray:
    left_cells = np.flatnonzero(nearly_zero(values)) if len(values) > 2 else np.zeros(0, int)
    return np.union1d(left_cells, left_cells + 1)
