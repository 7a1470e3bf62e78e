"""The tricritical point, where a transition turns from continuous into a jump as β or a varied setting changes.

The first slope of the equation of state, df/dm² at m = 0, is negative at a continuous transition and positive at a
jump. So the tricritical point is where that slope passes through 0, and it is interpolated between the rows of a table
of f_c. A *line* is a set of rows that differ in only one setting, in the order of that setting.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_nmmv.criticality.verdicts.verdict import Claim, ClaimAnswer

HIGHEST_NOISE_DEGREE = 3
"""The noise at the point is interpolated by a polynomial of at most this degree, which passes through four rows."""


class TricriticalPoint(NamedTuple):
    """A tricritical point: the value of the setting and of the noise there, each with its error."""

    setting: float
    setting_err: float
    noise: float
    noise_err: float


class _Root(NamedTuple):
    value: float = math.nan
    error: float = math.nan


def tricritical_columns(setting: str) -> list[str]:
    """Return the columns that hold a tricritical point along a setting, in the order of the point's fields."""
    return [f"tricritical_{setting}{suffix}" for suffix in ("", "_err", "_noise", "_noise_err")]


def setting_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that say which system a row belongs to: the varied settings, which come first, and β."""
    return [*table.columns[: table.attrs.get("varied", 0)], "beta"]


def with_tricritical_points(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of f_c with its tricritical points.

    Each point is entered in the nearest continuous row, in the nearest row with a jump, and in any undecided rows
    between them.
    """
    if Claim.CONTINUOUS.column not in table or "f_low" not in table:
        return table
    table = table.copy()
    for setting in setting_columns(table):
        if not pd.api.types.is_numeric_dtype(table[setting]):
            continue
        for line in _lines_along(table, setting):
            for first, last in _changes_of_kind(line):
                point = _locate_point(line, setting, first, last)
                for column, value in zip(tricritical_columns(setting), point):
                    table.loc[line.index[first : last + 1], column] = value
    return table


def _lines_along(table: pd.DataFrame, setting: str) -> list[pd.DataFrame]:
    """Return the lines along a setting, without the rows that have no transition."""
    fixed_settings = [name for name in setting_columns(table) if name != setting]
    groups = [rows for _, rows in table.groupby(fixed_settings, sort=False)] if fixed_settings else [table]
    return [rows[rows["f_c"].notna() | rows["f_low"].notna()].sort_values(setting) for rows in groups]


def _changes_of_kind(line: pd.DataFrame) -> Iterator[tuple[int, int]]:
    """Yield the positions of each two rows of which one is continuous and one a jump, with no decided row between."""
    answers = line[Claim.CONTINUOUS.column].to_numpy()
    decided = np.flatnonzero(np.isin(answers, [ClaimAnswer.YES.value, ClaimAnswer.NO.value]))
    for first, last in pairwise(decided.tolist()):
        if answers[first] != answers[last]:
            yield first, last


def _locate_point(line: pd.DataFrame, setting: str, first: int, last: int) -> TricriticalPoint:
    """Return the tricritical point between two positions of a line.

    The rate β is interpolated in its logarithm, since its values are mostly chosen that way.
    """
    is_logarithmic = setting == "beta" and line[setting].min() > 0
    x = line[setting].to_numpy(float)
    if is_logarithmic:
        x = np.log(x)
    with_neighbours = np.arange(max(first - 1, 0), min(last + 2, len(line)))

    root = _root_of_first_slope(line, x, first, last, with_neighbours)
    if not math.isfinite(root.error):  # the point is then equally likely anywhere between the two rows
        root = _Root((x[first] + x[last]) / 2, (x[last] - x[first]) / math.sqrt(12))
    noise, noise_error = _noise_at(line, x, root, with_neighbours)
    if is_logarithmic:
        return TricriticalPoint(math.exp(root.value), math.exp(root.value) * float(root.error), noise, noise_error)
    return TricriticalPoint(float(root.value), float(root.error), noise, noise_error)


def _root_of_first_slope(
    line: pd.DataFrame, x: np.ndarray, first: int, last: int, with_neighbours: np.ndarray
) -> _Root:
    """Return the x at which the first slope passes through 0, or NaN if the slopes do not tell.

    A straight line is fitted to the rows from `first` to `last`, and a parabola to those and their neighbours. The
    distance between the two roots is part of the error.
    """
    slopes, errors = line.reindex(columns=["first_slope", "first_slope_err"]).to_numpy(float).T
    between = np.arange(first, last + 1)
    if not (slopes[first] * slopes[last] < 0 and np.isfinite(slopes[between]).all()):
        return _Root()
    low, high = x[first], x[last]
    straight = _polynomial_root(x[between], slopes[between], errors[between], 1, low, high)

    known = with_neighbours[np.isfinite(slopes[with_neighbours])]
    if len(known) <= 2:  # two rows cannot show a bend, so the slope is taken to bend by as much as it changes
        bend_error = (straight.value - low) * (high - straight.value) / (high - low)
        return _Root(straight.value, math.hypot(straight.error, bend_error))
    curved = _polynomial_root(x[known], slopes[known], errors[known], 2, low, high)
    return _Root(curved.value, math.hypot(curved.error, curved.value - straight.value))


def _noise_at(line: pd.DataFrame, x: np.ndarray, root: _Root, near: np.ndarray) -> tuple[float, float]:
    """Return the noise at the tricritical point and its error, from the rows at the positions `near`.

    The noise at which disorder gives way is f_c on one side and f_low on the other, and is smooth through the point.
    """
    noise = line["f_c"].fillna(line["f_low"]).to_numpy()
    errors = line["f_c_err"].fillna(line["f_low_err"]).to_numpy()
    curve = np.polynomial.Polynomial.fit(x[near], noise[near], min(len(near) - 1, HIGHEST_NOISE_DEGREE))
    from_interpolation = curve(root.value) - np.interp(root.value, x, noise)
    from_position = curve.deriv()(root.value) * root.error
    from_rows = np.interp(root.value, x, errors)
    return float(curve(root.value)), math.hypot(from_interpolation, from_position, from_rows)


def _polynomial_root(
    x: np.ndarray, values: np.ndarray, errors: np.ndarray, degree: int, low: float, high: float
) -> _Root:
    """Return the root of a weighted polynomial fit, or NaN unless it has exactly one between `low` and `high`."""
    design = np.vander(x - low, degree + 1) / errors[:, None]
    covariance = np.linalg.inv(design.T @ design)
    coefficients = covariance @ design.T @ (values / errors)
    roots = [root.real for root in np.roots(coefficients) if not root.imag and 0 <= root.real <= high - low]
    if len(roots) != 1:
        return _Root()
    [distance_from_low] = roots
    [gradient] = np.vander([distance_from_low], degree + 1)  # of the polynomial's value, in its coefficients
    steepness = abs(float(np.polyval(np.polyder(coefficients), distance_from_low)))
    return _Root(low + distance_from_low, math.sqrt(gradient @ covariance @ gradient) / steepness)
