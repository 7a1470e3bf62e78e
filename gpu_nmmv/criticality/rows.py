"""A verdict as a row of the table of f_c: its numbers, the answers to its claims, its flag and its note."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_nmmv.criticality.averaging import Estimate
from gpu_nmmv.criticality.boundary import LEAST_SPAN, Transition
from gpu_nmmv.criticality.crossing import Crossing
from gpu_nmmv.criticality.curves import Curve, main_pair
from gpu_nmmv.criticality.grounds import FROZEN
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.levels import Level
from gpu_nmmv.criticality.peak import Peak, peak
from gpu_nmmv.criticality.universality import UNKNOWN
from gpu_nmmv.criticality.verdict import (
    DISCONTINUOUS,
    NO_LIMIT,
    NO_ORDER,
    PEAK,
    Answer,
    Claim,
    Judgement,
    Method,
    Verdict,
    cannot_tell,
)
from gpu_nmmv.stats.points import Points
from gpu_nmmv.stats.quality import CAPPED

ESTIMATORS = ("limit", "crossing")

OK = "ok"

BRACKETED = "bracketed"
"""The flag of a crossing that is only known to lie between two values of the noise."""


class Quality(NamedTuple):
    """What the runs behind a result say of it."""

    flag: str = OK
    note: str = ""


def sentences(*notes: str) -> str:
    return "; ".join(note for note in notes if note)


def said(judgements: dict[Claim, Judgement], quality: Quality) -> dict[str, str]:
    """The `flag` and the `note`. The flag is `ok` only if every claim holds and the runs are sound.

    A claim that is refuted goes first. Runs that are flagged go before an open claim, since they are mostly its cause.
    A crossing that is only bracketed goes last, since a jump is often the cause of that.
    """
    refutations = [
        judgements[claim] for claim in Claim if claim in judgements and judgements[claim].answer is Answer.NO
    ]
    findings = [(each.flag, each.note) for each in refutations]
    sound_runs = quality.flag in (OK, BRACKETED)
    if not sound_runs:
        findings.append((quality.flag, quality.note))
    for claim in Claim:
        if claim in judgements and (each := judgements[claim]).answer is Answer.OPEN:
            opening = "" if each.flag else f"cannot tell whether {claim.question}: "
            findings.append((each.flag or claim.flag_if_open, opening + each.note))
    if sound_runs:
        findings.append((quality.flag, quality.note))
    return {"flag": next(flag for flag, _ in findings if flag), "note": sentences(*(note for _, note in findings))}


def _at_finite_size(case: Case) -> dict[Claim, Judgement]:
    """A crossing claims nothing of infinite size, so only what speaks against it counts."""
    transition, found = case.transition, case.ladder.judgements
    against = {claim: each for claim, each in found.items() if each.answer is Answer.NO}
    if transition.order.absent or case.diverges:
        against[Claim.LIMIT] = found[Claim.LIMIT]
    return against | case.suspicion | case.unseen


def shown_verdict(case: Case, estimator: str) -> Verdict:
    """The plain crossing takes the place of the limit if it is asked for, or if there are too few sizes for one.

    In the second case it is flagged, since it only stands in for the f_c of the infinite system.
    """
    transition, verdict = case.transition, case.verdict
    too_few = verdict.method is Method.NONE and transition.limit is None and transition.has_ladder
    if verdict.has_ends or verdict.answer(Claim.LIMIT) is Answer.NO or not (too_few or estimator == "crossing"):
        exact = {claim: each for claim, each in case.suspicion.items() if each.answer is Answer.NO}
        return verdict if verdict.has_ends else replace(verdict, judgements=verdict.judgements | exact)

    crossing = transition.crossing
    pair = list(main_pair(transition.curves)) if len(transition.curves) > 1 else []
    others = [transition.crossing_of(*near).value for near in pairwise(transition.curves[-3:]) if list(near) != pair]
    drift = np.fmax.reduce([math.nan, *(abs(other - crossing.value) for other in others)])
    judgements = verdict.judgements if too_few and not case.sizes_given else _at_finite_size(case)
    if transition.order.absent:
        return Verdict(Method.CROSSING, judgements)
    note = "f_c_err leaves out the shift to infinite size"
    if math.isnan(crossing.value):
        note, judgements = "", {Claim.LIMIT: cannot_tell("these sizes give no crossing")} | judgements
    elif estimator != "crossing" and not crossing.bracketed:
        needed = f"that takes {transition.fewest_sizes} sizes over a factor of {LEAST_SPAN} with points near f_c"
        judgements = {Claim.SIZES: cannot_tell(needed)} | judgements
    f_c, sizes = Estimate(crossing.value, crossing.error, 0), tuple(each.size for each in pair)
    return Verdict(Method.CROSSING, judgements, f_c, sizes=sizes, note=note, drift=drift)


def _quality(transition: Transition, verdict: Verdict) -> Quality:
    """The curve takes only runs that have settled, and two starts are not meant to."""
    if verdict.method is Method.LADDER:
        note = left_out(transition.curves, transition.levels, transition.fitted_levels, transition.kind.binder)
        return doubts(transition.points, transition.fitted_rows, note)
    if verdict.method is Method.CROSSING:
        crossing, pair = transition.crossing, [each for each in transition.curves if each.size in verdict.sizes]
        return crossing_quality(transition, pair, crossing, verdict.note)
    if verdict.method is Method.CURVE and (unused := {each.size for each in transition.series} - set(verdict.sizes)):
        why = "the runs had not settled, or the fit is better without"
        return Quality(note=f"left out N = {', '.join(map(str, sorted(unused)))}: {why}")
    return Quality()


def _with_error(name: str, estimate: Estimate) -> dict[str, float]:
    return {name: estimate.value, f"{name}_err": estimate.error}


def row_of(case: Case, verdict: Verdict) -> dict[str, Any]:
    transition, fit = case.transition, verdict.fit
    crossing = Crossing() if case.ruled_out else transition.crossing
    row: dict[str, Any] = {"beta": transition.beta} | _with_error("f_c", verdict.f_c)
    row["f_c_stat"] = verdict.f_c.statistical
    row["f_c_sys"] = verdict.drift if verdict.method is Method.CROSSING else verdict.f_c.systematic
    row |= {"f_c_crossing": crossing.value, "f_c_crossing_err": crossing.error, "binder_c": crossing.binder}
    row["sizes"] = " ".join(map(str, verdict.sizes))
    row |= {"fit_chi2": math.nan, "fit_dof": 0, "fit_p": math.nan}
    if fit:
        row |= {"fit_chi2": fit.best.chi2, "fit_dof": fit.best.freedom, "fit_p": fit.chance}
    assumes_none = case.ruled_out or (verdict.method is not Method.CURVE and not transition.has_ladder)
    row |= {"universality": UNKNOWN.name if assumes_none else transition.kind.name, "estimator": verdict.estimator}
    row |= said(verdict.judgements, _quality(transition, verdict))
    if case.why_no_curve and verdict.answer(Claim.LIMIT) is not Answer.NO:
        row["note"] = sentences(row["note"], f"the equation of state is not used, since {case.why_no_curve}")
    row |= {claim.column: answer.value if (answer := verdict.answer(claim)) else "" for claim in Claim}
    if verdict.has_ends:
        row |= _with_error("f_low", verdict.low) | _with_error("f_high", verdict.high)
    if verdict.method in (Method.CURVE, Method.TWO_STARTS, Method.BOTH):
        row["method"] = verdict.method.value
    if verdict.method is Method.CURVE:
        row |= _with_error("f_c_ladder", case.extrapolated) | _with_error("first_slope", verdict.slope)
    return row


def unmeasured_row(beta: float, why: str = "no round has finished here: the search has to go on") -> dict[str, Any]:
    """For a β that a search has not come to."""
    nothing = {Claim.LIMIT: cannot_tell(why)}
    row: dict[str, Any] = {"beta": beta} | _with_error("f_c", Estimate()) | {"estimator": Method.NONE.value}
    return row | said(nothing, Quality()) | {Claim.LIMIT.column: Answer.OPEN.value}


def limit_row(case: Case, estimator: str = "limit") -> dict[str, Any]:
    return row_of(case, shown_verdict(case, estimator))


def pair_rows(case: Case) -> list[dict[str, Any]]:
    """The crossing of every pair of sizes."""
    transition, rows = case.transition, []
    against = _at_finite_size(case)
    if transition.order.absent and not (case.ruled_out or case.diverges):
        del against[Claim.LIMIT]  # each pair says for itself whether it crosses
    for small, large in sorted(combinations(transition.curves, 2), key=lambda pair: pair[1].size):
        found = transition.crossing_of(small, large)
        sizes = {"beta": transition.beta, "size_small": small.size, "size_large": large.size}
        values = {"f_c": found.value, "f_c_err": found.error, "binder_c": found.binder}
        quality = crossing_quality(transition, (small, large), found)
        if case.ruled_out:
            values, quality = dict.fromkeys(values, math.nan), Quality()
        rows.append(sizes | values | said(against, quality))
    return rows


def peak_row(case: Case) -> dict[str, Any]:
    """For one fixed graph."""
    transition = case.transition
    if case.ruled_out:
        found, quality, judgements = Peak(), Quality(), case.verdict.judgements
    else:
        found = peak(transition.curves[-1]) if transition.curves else Peak(note="no results")
        rows = found.rows or [row for curve in transition.curves for row in curve.rows]
        quality, judgements = doubts(transition.points, list(rows), found.note, found.advice), case.suspicion
        judgements = judgements | case.unseen
        if case.witness and case.witness.frustrated:
            judgements = judgements | {Claim.LIMIT: cannot_tell(FROZEN)}
    values = {"beta": transition.beta, "f_c": found.value, "f_c_err": found.error, "estimator": PEAK}
    return values | said(judgements, quality)


def named(sized: Iterable[Any], between: str = " ") -> str:
    return between.join(str(each.size) for each in sized)


def left_out(every: list[Curve], resolved: list[Level], used: list[Level], binder: float) -> str:
    """Which sizes are not in a fit, and why."""
    unused = [each for each in every if each.size not in {kept.size for kept in used}]
    misfits = [each for each in unused if each.size < used[0].size and each.size in {kept.size for kept in resolved}]
    reasons = {
        "too small to fit with the others": misfits,
        f"too few points resolve U near {binder:.2f}": [each for each in unused if each not in misfits],
    }
    return sentences(*(f"left out N = {named(sizes, ', ')}: {why}" for why, sizes in reasons.items() if sizes))


def doubtful(table: pd.DataFrame) -> pd.DataFrame:
    """The flagged rows, but for those whose flag is a finding that says why they have no f_c."""
    without_f_c = table.get("f_c", pd.Series(0, table.index)).isna()
    return table[(table["flag"] != OK) & ~(table["flag"].isin([NO_ORDER, NO_LIMIT, DISCONTINUOUS]) & without_f_c)]


def worst_point(flagged: pd.DataFrame) -> pd.Series:
    """A split point before any other, and then the slowest."""
    return flagged.assign(split=flagged["flag"] == "split").sort_values(["split", "tau"], na_position="first").iloc[-1]


def crossing_quality(transition: Transition, used: Iterable[Curve], crossing: Crossing, note: str = "") -> Quality:
    """Judge a crossing by the runs beside it, and by whether the grid resolves it."""
    quality = doubts_near(transition, used, crossing.value, sentences(crossing.note, note), crossing.advice)
    return quality._replace(flag=BRACKETED) if crossing.bracketed and quality.flag == OK else quality


def doubts_near(transition: Transition, used: Iterable[Curve], noise: float, note: str, advice: str = "") -> Quality:
    """Of a result that rests on the curves' points beside `noise`, or on all of them if that is NaN."""
    near = [curve.rows[np.argsort(abs(curve.noise - noise))[: None if math.isnan(noise) else 2]] for curve in used]
    return doubts(transition.points, [row for rows in near for row in rows], note, advice)


def doubts(points: Points, rows: list[int], note: str, advice: str = "") -> Quality:
    """The worst flag of some points, said before the `note`. A search's note leaves out a scan's remedies."""
    used = points.table.iloc[rows]
    flagged = used[used["flag"] != OK]
    if (flagged["flag"] != "frozen").any() or len(flagged) < len(used) / 2:  # deep in order, frozen is plain enough
        flagged = flagged[flagged["flag"] != "frozen"]
    partial = "partial run" if used["partial"].any() else ""
    if flagged.empty:
        return Quality(OK, sentences(f"{note}: {advice}" if advice else note, partial))
    if advice:  # flagged points can point the wrong way
        note += ", which such runs cannot be trusted on"
    worst = worst_point(flagged)
    remedy = "see tau in `results`" if points.searched and worst["flag"] != CAPPED else worst["remedy"]
    first = f"{len(flagged)} of the {len(used)} points behind this are flagged, the worst as {worst['flag']}: {remedy}"
    return Quality(worst["flag"], sentences(first, note, partial))
