"""Where a transition turns from continuous to a jump, as β or a varied setting changes.

There the first slope of the equation of state passes through 0, so its root is interpolated between the rows.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_nmmv.criticality.verdict import Answer, Claim


class Tricritical(NamedTuple):
    at: float
    at_err: float
    noise: float
    noise_err: float


def columns_for(setting: str) -> list[str]:
    """Those of the table, in the order of `Tricritical`."""
    return [f"tricritical_{setting}{part}" for part in ("", "_err", "_noise", "_noise_err")]


def with_tricritical(table: pd.DataFrame) -> pd.DataFrame:
    """A table of f_c, in which the rows on either side of a tricritical point, and any between, say where it lies."""
    if Claim.CONTINUOUS.column not in table or "f_low" not in table:
        return table
    table, settings = table.copy(), settings_of(table)
    for along in (name for name in settings if pd.api.types.is_numeric_dtype(table[name])):
        others = [name for name in settings if name != along]
        for _, rows in table.groupby(others, sort=False) if others else [((), table)]:
            line = rows[rows["f_c"].notna() | rows["f_low"].notna()].sort_values(along)
            answers = line[Claim.CONTINUOUS.column].to_numpy()
            decided = np.flatnonzero(np.isin(answers, [Answer.YES.value, Answer.NO.value]))
            for first, last in pairwise(decided.tolist()):
                if answers[first] != answers[last]:
                    for column, value in zip(columns_for(along), _between(line, along, first, last)):
                        table.loc[line.index[first : last + 1], column] = value
    return table


def settings_of(table: pd.DataFrame) -> list[str]:
    """The columns that say which system a row is of."""
    return [*table.columns[: table.attrs.get("varied", 0)], "beta"]


def _between(line: pd.DataFrame, along: str, first: int, last: int) -> Tricritical:
    """Rates are interpolated in their logarithm, since they are mostly chosen that way."""
    logarithmic = along == "beta" and line[along].min() > 0
    x = np.log(line[along].to_numpy(float)) if logarithmic else line[along].to_numpy(float)
    slopes, slope_errors = line.reindex(columns=["first_slope", "first_slope_err"]).to_numpy(float).T
    inner, wider = np.arange(first, last + 1), np.arange(max(first - 1, 0), min(last + 2, len(line)))
    wider = wider[np.isfinite(slopes[wider])]
    low, high = x[first], x[last]

    at, error = (low + high) / 2, (high - low) / math.sqrt(12)  # anywhere between, unless the slopes say more
    if slopes[first] * slopes[last] < 0 and np.isin(inner, wider).all():
        straight, straight_error = _root(x[inner], slopes[inner], slope_errors[inner], 1, low, high)
        # From two rows alone, the slope is taken to bend by as much as it changes.
        found, unsure, bend = straight, straight_error, (straight - low) * (high - straight) / (high - low)
        if len(wider) > 2:
            found, unsure = _root(x[wider], slopes[wider], slope_errors[wider], 2, low, high)
            bend = found - straight
        if math.isfinite(math.hypot(unsure, bend)):
            at, error = found, math.hypot(unsure, bend)

    # The noise at which disorder gives way is smooth through the point.
    noise, noise_errors = (line[f"f_c{part}"].fillna(line[f"f_low{part}"]).to_numpy() for part in ("", "_err"))
    near = np.arange(max(first - 1, 0), min(last + 2, len(line)))
    curved = np.polynomial.Polynomial.fit(x[near], noise[near], min(len(near) - 1, 3))
    parts = curved(at) - np.interp(at, x, noise), curved.deriv()(at) * error, np.interp(at, x, noise_errors)
    at, error, height = (math.exp(at), math.exp(at) * error, curved(at)) if logarithmic else (at, error, curved(at))
    return Tricritical(float(at), float(error), float(height), math.hypot(*parts))


def _root(
    x: np.ndarray, values: np.ndarray, errors: np.ndarray, degree: int, low: float, high: float
) -> tuple[float, float]:
    """Of a polynomial fit, with its error; NaN unless there is exactly one between `low` and `high`."""
    design = np.vander(x - low, degree + 1) / errors[:, None]
    covariance = np.linalg.inv(design.T @ design)
    terms = covariance @ design.T @ (values / errors)
    roots = [each.real for each in np.roots(terms) if not each.imag and 0 <= each.real <= high - low]
    if len(roots) != 1:
        return math.nan, math.nan
    powers = np.vander(roots, degree + 1)[0]
    steepness = abs(float(np.polyval(np.polyder(terms), roots[0])))
    return low + roots[0], math.sqrt(powers @ covariance @ powers) / steepness
