"""Finite-size scaling at a fixed Binder cumulant, which needs no f_c.

The exponents are named after what they scale, since β and nu already belong to the model:
`correlation_exponent` is 1/ν, `magnetization_exponent` β/ν and `susceptibility_exponent` γ/ν.
"""

import math
from typing import Any

import pandas as pd

from gpu_nmmv.criticality import shortfall
from gpu_nmmv.criticality.boundary import FEWEST_SIZES
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.powers import estimates, powers, reached
from gpu_nmmv.criticality.rows import doubts, doubts_near, left_out, named, said, sentences, shown_verdict
from gpu_nmmv.criticality.verdict import Claim, cannot_tell

EXPONENTS = ("correlation_exponent", "magnetization_exponent", "susceptibility_exponent")

SHORTFALLS = (1, 1 / 2, 1)
"""Of each exponent, for a shortfall of 1 in the first: m² at a fixed U goes as the width over the curve's slope."""


def exponents(cases: list[Case], dimension: int) -> pd.DataFrame:
    """As powers of L = N^(1/dimension)."""
    blank: dict[str, Any] = {name + suffix: math.nan for name in ("f_c", *EXPONENTS) for suffix in ("", "_err")}
    blank |= {"binder_level": math.nan, "sizes": "", "estimator": ""}
    rows = [{"beta": each.transition.beta} | blank | _row(each, dimension) for each in cases]
    return pd.DataFrame(rows).assign(length="L" if dimension > 1 else "N")


def _row(case: Case, dimension: int) -> dict[str, Any]:
    transition, verdict = case.transition, shown_verdict(case, "limit")
    if math.isnan(verdict.f_c.value):
        return said(verdict.judgements, doubts_near(transition, transition.curves, math.nan, verdict.note))
    row = {"f_c": verdict.f_c.value, "f_c_err": verdict.f_c.error, "estimator": verdict.estimator}
    if (found := powers(transition)) is None:
        note = "the slope of U near f_c is not resolved at two sizes: refine the noise, or add realizations"
        return row | said(verdict.judgements, doubts_near(transition, transition.curves, verdict.f_c.value, note))

    best, values, judgements, unseen = found.best, estimates(found), dict(verdict.judgements), 0.0
    if case.witness:
        unseen = shortfall.of_exponents(best.levels, best.fits[0].weights, case.witness, transition.kind.mean_field)
    if unseen > values[0].error or (unseen > values[0].error / 2 and case.witness and case.witness.degrees_move):
        judgements[Claim.SIZES] = cannot_tell(
            f"hubs still change the transition over these sizes, which in mean field moves 1/ν by"
            f" {dimension * unseen:.2g}: larger sizes, or a lower cut-off of the degrees, would settle the exponents"
        )
    if found.failed:
        note = "the sizes follow no one power, so the errors are widened to their scatter: add larger sizes"
        judgements[Claim.SIZES] = cannot_tell(note)
    for name, value, share in zip(EXPONENTS, values, SHORTFALLS):
        row[name], row[f"{name}_err"] = dimension * value.value, dimension * value.widened(share * unseen).error

    notes = [left_out(transition.curves, reached(transition, best.binder)[1], best.levels, best.binder)]
    if len(best.levels) < FEWEST_SIZES:
        notes.insert(0, "two sizes cannot show corrections to scaling, so the errors hold those of the usual strength")
    row |= {"binder_level": best.binder, "sizes": named(best.levels)}
    return row | said(judgements, doubts(transition.points, best.rows, sentences(*notes)))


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
