"""Finite-size scaling at the Binder crossing.

The exponents are named after what they scale, since β and nu already belong to the model:
`correlation_exponent` is 1/ν, `magnetization_exponent` β/ν and `susceptibility_exponent` γ/ν.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis.boundary import main_pair
from gpu_nmmv.analysis.crossing import cross
from gpu_nmmv.analysis.curves import Curve, curves, error, local_fit, log_odds
from gpu_nmmv.analysis.points import Points

EXPONENTS = ("correlation_exponent", "magnetization_exponent", "susceptibility_exponent")


def exponents(points: Points, dimension: int) -> pd.DataFrame:
    """Powers of L = N^(1/dimension) in the slope of U, in |m| and in χ, all at f_c, whose error they include."""
    rows = []
    for beta in np.unique(points.table["beta"]):
        blank = {name + suffix: math.nan for name in ("f_c", *EXPONENTS) for suffix in ("", "_err")}
        rows.append({"beta": beta} | blank | _fit(curves(points, beta), dimension))
    return pd.DataFrame(rows).assign(length="L" if dimension > 1 else "N")


def _fit(found: list[Curve], dimension: int) -> dict[str, Any]:
    if len(found) < 2:
        return {"note": "fewer than two sizes have results"}
    crossing = cross(*main_pair(found))
    if crossing.window is None:
        return {"note": crossing.note}
    near = [curve.at((curve.noise >= crossing.window[0]) & (curve.noise <= crossing.window[1])) for curve in found]
    near = [curve for curve in near if len(curve.noise) >= 3]
    if len(near) < 2:
        return {"note": "fewer than three points lie in the critical region: refine the noise grid"}
    at_critical = np.array([_at(curve, crossing.noise) for curve in near])
    if not np.isfinite(at_critical).all():
        return {"note": "the slope of U is not resolved: add realizations or sweeps"}
    lengths = np.log([curve.size for curve in near]) / dimension
    lengths -= lengths.mean()
    row = {"f_c": crossing.value, "f_c_err": crossing.error, "note": crossing.note}
    for name, power in zip(EXPONENTS, np.tensordot(lengths / (lengths @ lengths), at_critical, 1)):
        row[name], row[f"{name}_err"] = power[0], float(error(power))
    return row


def _at(curve: Curve, f_c: np.ndarray) -> list[np.ndarray]:
    """The logarithms of the slope of U's log-odds, of 1/|m| and of χ."""
    # A cubic term matters only over a wide stretch of the curve, and elsewhere just blurs the slope.
    degree = 3 if len(curve.noise) >= 6 and np.ptp(log_odds(curve["binder"][0])) > 2 else 2

    def fit(values: np.ndarray) -> np.ndarray:
        return local_fit(curve.noise, values, curve.weight, degree, f_c)

    with np.errstate(invalid="ignore", divide="ignore"):
        slope = np.log(-fit(log_odds(curve["binder"]))[1])
        return [slope, -fit(np.log(curve["abs_m"]))[0], fit(np.log(curve["chi"]))[0]]


def collapse(points: pd.DataFrame, fitted: pd.DataFrame, dimension: int) -> pd.DataFrame:
    """Each point rescaled by its β's exponents, against x = (f - f_c) L^(1/ν)."""
    joined = points.merge(fitted.dropna(subset=list(EXPONENTS)), on="beta")
    length = joined["size"] ** (1 / dimension)
    table = joined[["size", "beta", "noise"]].assign(
        x=(joined["noise"] - joined["f_c"]) * length ** joined[EXPONENTS[0]]
    )
    for name, power in (("abs_m", joined[EXPONENTS[1]]), ("chi", -joined[EXPONENTS[2]]), ("binder", 0)):
        for suffix in ("", "_err"):
            table[f"scaled_{name}{suffix}"] = joined[name + suffix] * length**power
    return table
