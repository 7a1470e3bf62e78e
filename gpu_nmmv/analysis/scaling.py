"""Finite-size scaling at f_c.

The exponents are named after what they scale, since β and nu already belong to the model:
`correlation_exponent` is 1/ν, `magnetization_exponent` β/ν and `susceptibility_exponent` γ/ν.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import limit
from gpu_nmmv.analysis.boundary import CROSSING, FEWEST_SIZES, LIMIT, Transition, doubts
from gpu_nmmv.analysis.curves import error, log_odds
from gpu_nmmv.analysis.levels import Level, level

EXPONENTS = ("correlation_exponent", "magnetization_exponent", "susceptibility_exponent")

BEYOND = 0.5
"""In log-odds of U: how far outside a size's points f_c may lie, for that size to be used."""


def exponents(transitions: list[Transition], dimension: int) -> pd.DataFrame:
    """Powers of L = N^(1/dimension) in the slope of U, in |m| and in χ, all at f_c, whose error they include."""
    blank = {name + suffix: math.nan for name in ("f_c", *EXPONENTS) for suffix in ("", "_err")}
    rows = [{"beta": each.beta} | blank | {"estimator": ""} | _fit(each, dimension) for each in transitions]
    return pd.DataFrame(rows).assign(length="L" if dimension > 1 else "N")


def _fit(transition: Transition, dimension: int) -> dict[str, Any]:
    """At the limit, with the corrections to scaling that it allows for; or else at the crossing, with none."""
    crossing, near, estimator = transition.crossing, [], LIMIT
    if transition.limit:
        at_limit = transition.row("limit")
        f_c, f_c_err = at_limit["f_c"], at_limit["f_c_err"]
        near = [each for each in transition.limit[1] if _reaches(each, f_c)]
    if len(near) < FEWEST_SIZES:
        if crossing.window is None:
            return transition.doubts(transition.curves, math.nan, crossing.note)
        f_c, f_c_err, estimator = crossing.value, crossing.error, CROSSING
        near = [found for curve in transition.curves if (found := level(curve, crossing.binder))]
    rows = [row for each in near for row in each.curve.rows]
    logs = np.array([[_logs(each, f_c + side * f_c_err) for each in near] for side in (0, -1, 1)])
    if len(near) < 2 or not np.isfinite(logs).all():
        note = "the slope of U near f_c is not resolved at two sizes: refine the noise, or add realizations"
        return transition.doubts(transition.curves, f_c, note)

    sizes = np.array([each.size for each in near], float)
    design = np.column_stack([np.ones(len(near)), np.log(sizes) / dimension])
    priors = limit.corrections(sizes, transition.kind) if estimator == LIMIT else np.zeros((1, len(near), len(near)))
    row = {"f_c": f_c, "f_c_err": f_c_err, "estimator": estimator}
    for name, values in zip(EXPONENTS, logs.transpose(2, 0, 3, 1)):
        fit = limit.fit(design, values[0, 0], np.maximum(error(values[0]), 1e-9), priors)
        moved = fit.weights @ (values[2, 0] - values[1, 0]) / 2
        row[name], row[f"{name}_err"] = fit.value, math.hypot(fit.error, moved)
    note = "no correction to scaling is in these, or in their errors" * (estimator == CROSSING)
    return row | doubts(transition.points, rows, note)


def _reaches(own: Level, f_c: float) -> bool:
    return bool(abs(f_c - np.clip(f_c, *own.curve.noise[[0, -1]])) * own.slope < BEYOND)


def _logs(own: Level, f_c: float) -> list[np.ndarray]:
    """The logarithms of the slope of U's log-odds, of 1/|m| and of χ, for each resample."""
    curve = own.curve
    at = np.full(len(curve.values), f_c)
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = np.log(-own.fit(log_odds(curve["binder"]), at)[1])
        return [slope, -own.fit(np.log(curve["abs_m"]), at)[0], own.fit(np.log(curve["chi"]), at)[0]]


def collapse(points: pd.DataFrame, fitted: pd.DataFrame, dimension: int) -> pd.DataFrame:
    """Each point rescaled by its β's exponents, against x = (f - f_c) L^(1/ν)."""
    joined = points.merge(fitted.dropna(subset=list(EXPONENTS)).drop(columns="flag"), on="beta")
    length = joined["size"] ** (1 / dimension)
    table = joined[["size", "beta", "noise"]].assign(
        x=(joined["noise"] - joined["f_c"]) * length ** joined[EXPONENTS[0]]
    )
    for name, power in (("abs_m", joined[EXPONENTS[1]]), ("chi", -joined[EXPONENTS[2]]), ("binder", 0)):
        for suffix in ("", "_err"):
            table[f"scaled_{name}{suffix}"] = joined[name + suffix] * length**power
    return table.assign(flag=joined["flag"])
