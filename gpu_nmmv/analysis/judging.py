"""From the evidence to a verdict. A claim is answered by what was seen, and stays open otherwise.

Theory is a witness. Where it disagrees with the simulation, the simulation needs one more size to overrule it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from gpu_nmmv.analysis import shortfall
from gpu_nmmv.analysis.averaging import SIGMAS, Estimate
from gpu_nmmv.analysis.boundary import FEWEST_SIZES, LEAST_SPAN, Transition
from gpu_nmmv.analysis.classes import contradiction, measured
from gpu_nmmv.analysis.coexistence import Coexistence, Loop
from gpu_nmmv.analysis.curves import main_pair
from gpu_nmmv.analysis.powers import thinning
from gpu_nmmv.analysis.state import EquationOfState
from gpu_nmmv.analysis.verdict import (
    DISCONTINUOUS,
    HOLDS,
    NO_LIMIT,
    NO_ORDER,
    OTHER_CLASS,
    Answer,
    Claim,
    Judgement,
    Method,
    Remedy,
    Verdict,
    cannot_tell,
    refuted,
)
from gpu_nmmv.analysis.witness import Witness
from gpu_nmmv.text import with_error

TRICRITICAL_STEEPENING = 2 / 3
"""The power of N in the slope of U at a tricritical point of mean field. A continuous transition has less, a jump 1."""

CONFIRMED_SIGMAS = 2
"""Errors from which the sign of the first slope counts, if theory has the same. Both would have to be wrong."""

TREND_SIZES = 2
"""The fewest sizes from two starts that can show a trend."""

DISAGREE = "disagree"
"""The flag of a curve whose f_c the ladder contradicts."""


@dataclass(frozen=True, eq=False)
class Case:
    """What is judged at one β."""

    transition: Transition
    witness: Witness | None = None
    size: int = 0  # the largest that ran
    tolerance: float = 0  # of a search that chooses its own sizes; 0 for given sizes
    ruled_out: str = ""  # why there can be no transition, if that is known without a run

    @property
    def order_expected(self) -> bool:
        """Whether the class is vouched for, or is mean field and theory has a transition."""
        kind = self.transition.kind
        return kind.vouched or bool(kind.mean_field and self.witness and self.witness.expects_order(self.size))

    @cached_property
    def ladder(self) -> Verdict:
        return _without_limit(self) or by_ladder(self)

    @cached_property
    def extrapolation(self) -> tuple[Estimate, shortfall.Shortfall]:
        """The ladder's own result, and what theory expects its sizes to miss."""
        transition, fit = self.transition, self.transition.limit
        if fit is None:
            return Estimate(), shortfall.Shortfall()
        missed = shortfall.Shortfall()
        if self.witness:
            used, mean_field = transition.fitted_levels, transition.kind.mean_field
            missed = shortfall.of_ladder(used, fit.best.weights, self.witness, mean_field)
        return fit.of(lambda each: each.estimate), missed

    @property
    def extrapolated(self) -> Estimate:
        """The ladder's f_c, whatever may be doubted of it."""
        own, missed = self.extrapolation
        return own.widened(missed.error)

    @cached_property
    def verdict(self) -> Verdict:
        """By the best method that has evidence: the curve, then two starts if they show a jump, then the ladder."""
        transition, witness = self.transition, self.witness
        if self.ruled_out or not witness or witness.diverges:
            return self.ladder
        two = by_two_starts(transition.loops, witness, self.tolerance) if transition.loops else None
        curve = by_curve(transition.state, witness, self.tolerance, self.extrapolated) if transition.state else None
        if two and two.has_ends and not (curve and curve.has_ends and not curve.open):
            if curve and curve.answer(Claim.CONTINUOUS) is Answer.YES:
                note = "runs from two starts show a jump, and the equation of state none: larger sizes would settle it"
                return replace(two, judgements=two.judgements | {Claim.CONTINUOUS: cannot_tell(note)})
            return _with_summit(two, transition.state, witness) if transition.state else two
        if curve and (math.isfinite(curve.error) or self.ladder.method is not Method.LADDER):
            return curve
        return two if two and not transition.has_ladder else self.ladder


def _with_summit(two: Verdict, state: EquationOfState, witness: Witness) -> Verdict:
    """The curve may reach the upper end of a jump and not the lower, as where disorder freezes at low noise."""
    high = state.summit.widened(shortfall.of_curve(state.upper.best, witness).error)
    if state.upper.failed or not high.error < two.high.error or high.differs_from(two.high):
        return two
    jump = two.judgements[Claim.CONTINUOUS]
    if jump.answer is Answer.NO:
        jump = replace(jump, note=f"{jump.note}, but f_high is for the infinite system")
    return replace(two, method=Method.BOTH, high=high, judgements=two.judgements | {Claim.CONTINUOUS: jump})


def _without_limit(case: Case) -> Verdict | None:
    """Where there can be no transition, or theory sees its f_c run away."""
    if case.ruled_out:
        return Verdict(Method.NONE, {Claim.LIMIT: refuted(NO_ORDER, f"no transition: {case.ruled_out}")})
    if not (case.witness and case.witness.diverges):
        return None
    top, levels = case.witness.axis.top, case.transition.levels
    why = f"the degrees grow with size, and take f_c {f'to {top:g}' if math.isfinite(top) else 'beyond any limit'}"
    if len(levels) >= FEWEST_SIZES:
        (lower, lower_error, _), (upper, upper_error, _) = levels[0].stretched, levels[-1].stretched
        expected = case.witness.rise(levels[0].size, levels[-1].size)
        if upper - lower > max(SIGMAS * math.hypot(lower_error, upper_error), expected / 2):
            ends = [f"{with_error(each.noise, each.error)} at {each.size:,} nodes" for each in (levels[0], levels[-1])]
            note = f"{why}: the transition moves from {ends[0]} to {ends[1]}"
            return Verdict(Method.NONE, {Claim.LIMIT: refuted(NO_LIMIT, note)})
    note = f"in mean field {why}, which these sizes do not yet show: three or more over a wider range would"
    return Verdict(Method.NONE, {Claim.LIMIT: cannot_tell(note)})


def _limit_by_theory(witness: Witness | None) -> Judgement:
    """Once order has been seen."""
    if not (witness and witness.sees_no_end):
        return HOLDS
    return cannot_tell(
        "the degrees grow with size, and mean field cannot say whether f_c then has a limit: a family with a fixed"
        " cut-off, or a built-in one with a known tail, would settle it",
        Remedy.NOTHING,
    )


def _too_few_loops(witness: Witness | None, size: int) -> str:
    """Near percolation, or with few shortcuts, small graphs are not yet of their family's kind."""
    if not (witness and witness.is_guide) or witness.network.complete:
        return ""
    needed = LEAST_SPAN * max(witness.network.smallest, witness.network.degrees(size).nodes_for_loops)
    if size >= needed:
        return ""
    return (
        f"graphs of {size:,} nodes have too few loops to hold an order: that takes about {float(f'{needed:.1g}'):,.0f}"
    )


def _sizes(witness: Witness | None, size: int, drift: float, allowed: float) -> Judgement:
    """`drift` is what the degrees that ran move f_c by in theory. It is part of the error, and must be a small part."""
    if note := _too_few_loops(witness, size):
        return cannot_tell(note)
    if witness and drift > allowed:
        return cannot_tell(
            f"graphs of up to {size:,} nodes do not have the degrees of the infinite family, which in mean field moves"
            f" f_c by {drift:.2g}; the error includes that, and larger sizes would settle it"
        )
    return HOLDS


def _denial(witness: Witness | None, sizes: list[int], fewest: int, note: str) -> Judgement:
    """The order was seen to fall over these sizes."""
    if too_few := _too_few_loops(witness, sizes[-1]):
        return cannot_tell(f"the order falls with size, but {too_few}")
    if witness and witness.expects_order(sizes[-1]) and len(sizes) <= fewest:
        return cannot_tell("the order falls with size, but mean field has a transition: another size would settle it")
    return refuted(NO_ORDER, note)


def by_ladder(case: Case) -> Verdict:
    transition, witness = case.transition, case.witness
    order, fit, used = transition.order, transition.limit, transition.fitted_levels
    of_class = {Claim.CLASS: refuted(OTHER_CLASS, transition.refusal)} if transition.refusal else {}
    if order.absent:
        note = "larger sizes are less ordered at every noise, so there is no sign of a transition"
        limit = _denial(witness, [each.size for each in transition.levels], 2, note)
        return Verdict(Method.NONE, {Claim.LIMIT: limit} | of_class)
    if fit is None:
        return Verdict(Method.NONE, {Claim.LIMIT: cannot_tell(_why_no_fit(transition))} | of_class)
    advice = "larger sizes would settle it" if case.tolerance else "go to lower noise, or add sizes or realizations"
    unseen = cannot_tell(f"the cumulants are not seen to cross: {advice}")
    if not (order.seen or case.order_expected):  # only then does it keep its number while the order is unproven
        return Verdict(Method.NONE, {Claim.LIMIT: unseen} | of_class)

    own, missed = case.extrapolation
    sizes = _sizes(witness, used[-1].size, missed.drift, case.tolerance or own.error)
    if fit.failed:
        sizes = cannot_tell("they do not fit one limit, so the error is widened to their scatter: add larger sizes")
    judgements = {
        Claim.LIMIT: _limit_by_theory(witness) if order.seen else unseen,
        Claim.SIZES: sizes,
    } | _kind_by_ladder(transition, witness)
    return Verdict(
        Method.LADDER, judgements | of_class, case.extrapolated, sizes=tuple(each.size for each in used), fit=fit
    )


def _why_no_fit(transition: Transition) -> str:
    if transition.curves and not transition.levels:
        curve = transition.curves[-1]
        ordered, beyond = (
            curve["binder"][0] > transition.kind.binder,
            "a scan, or a rule with a rescaled noise, can look",
        )
        if ordered.all():
            return f"order lasts up to the highest noise that was tried, {curve.noise[-1]:.3g}: {beyond} higher"
        if not ordered.any():
            return f"there is no order down to the lowest noise that was tried, {curve.noise[0]:.2g}: {beyond} lower"
    return f"that takes {transition.fewest_sizes} sizes over a factor of {LEAST_SPAN}, each with points near f_c"


def _kind_by_ladder(transition: Transition, witness: Witness | None) -> dict[Claim, Judgement]:
    """At a jump, |m| at a given U would not fall with size, and U would steepen as N."""
    kind, used = transition.kind, transition.fitted_levels
    jump_expected = bool(witness and witness.expects_jump(used[-1].size))
    found = measured(transition) if kind.correction or jump_expected else []

    continuous = HOLDS
    if thinning(*main_pair(used)).sign <= 0:
        continuous = cannot_tell("|m| at the transition is not seen to fall with size: larger sizes would settle it")
    elif jump_expected and not (found and found[0].value + SIGMAS * found[0].error < TRICRITICAL_STEEPENING):
        continuous = cannot_tell(jump_in_theory(kind.mean_field))

    of_class = HOLDS  # where none is assumed
    if kind.correction and not any(power.sign > 0 for power in found):
        of_class = cannot_tell(
            "the exponents are not resolved: more sizes, or points over a wider range, would test it"
        )
    elif kind.correction and (why := contradiction(found, kind)):
        of_class = cannot_tell(f"so far {why}: larger sizes would settle it")
    return {Claim.CONTINUOUS: continuous, Claim.CLASS: of_class}


def jump_in_theory(mean_field: bool) -> str:
    how = "without sizes" if mean_field else "without sizes, and with --universality mean-field if that is the class,"
    return (
        "in mean field, order and disorder coexist here, so this may only be where the start's phase ends:"
        f" a whole phase-diagram {how} decides it and measures both ends"
    )


def by_curve(state: EquationOfState, witness: Witness, tolerance: float, ladder: Estimate) -> Verdict:
    """A smooth curve with a shift of 1/N is what makes the class mean field, so the fit is the test of the class."""
    fit, size = state.beginning, state.sizes[-1]
    missed = shortfall.of_curve(fit.best, witness)
    jump_expected = witness.expects_jump(size)
    rises = state.rises(CONFIRMED_SIGMAS if jump_expected else SIGMAS)
    falls = not rises and state.falls(CONFIRMED_SIGMAS if witness.expects_order(size) and not jump_expected else SIGMAS)
    jumps = rises and state.summit.value > state.lower_end.value
    if jumps:
        fit = state.upper
        low = replace(state.lower_end, value=max(state.lower_end.value, 0)).widened(missed.error)
        verdict = Verdict(Method.CURVE, low=low, high=state.summit.widened(missed.error))
    else:
        verdict = Verdict(Method.CURVE, f_c=state.critical.widened(missed.error))
    ordered = verdict.high.sign > 0 or verdict.f_c.sign > 0 or (not falls and state.summit.sign > 0)
    unordered = cannot_tell("the curve is not seen to begin above noise 0: more runs would settle it", Remedy.MORE_RUNS)
    misfit = cannot_tell("the equation of state fits no smooth curve: larger sizes would settle it")
    judgements = {
        Claim.LIMIT: _limit_by_theory(witness) if ordered else unordered,
        Claim.SIZES: _sizes(witness, size, missed.drift, tolerance or verdict.error),
        Claim.CONTINUOUS: _continuity_by_curve(state, witness, rises, falls, jumps),
        Claim.CLASS: misfit if fit.failed else HOLDS,
    }
    if fit.failed and not jumps:
        del judgements[Claim.CONTINUOUS]  # a failed fit says nothing of it

    f_c, apart = verdict.f_c, abs(verdict.f_c.value - ladder.value)
    if falls and f_c.differs_from(ladder):
        note = f"the ladder of small sizes gives {with_error(ladder.value, ladder.error)}, which disagrees"
        judgements[Claim.SIZES] = cannot_tell(f"{note}, so the error is widened", flag=DISAGREE)
        f_c = f_c.widened(max(apart, ladder.error))
    elif fit.failed and math.isfinite(apart):
        f_c = f_c.widened(max(apart, ladder.error))
    elif not falls and state.summit.value > f_c.value:  # order may last up to there
        f_c = f_c.widened(state.summit.value - f_c.value)
    sizes = tuple(fit.best.sizes)
    return replace(verdict, judgements=_firm(judgements), f_c=f_c, slope=state.first_slope, sizes=sizes, fit=fit)


def _firm(judgements: dict[Claim, Judgement]) -> dict[Claim, Judgement]:
    """The flag of a jump vouches for both of its ends, so it gives way while another claim is open."""
    jump = judgements.get(Claim.CONTINUOUS)
    if jump and jump.answer is Answer.NO and any(each.answer is Answer.OPEN for each in judgements.values()):
        return judgements | {Claim.CONTINUOUS: replace(jump, flag="")}
    return judgements


def _continuity_by_curve(state: EquationOfState, witness: Witness, rises: bool, falls: bool, jumps: bool) -> Judgement:
    slope = f"its first slope is {with_error(state.first_slope.value, state.first_slope.error)}"
    if rises and not jumps:
        note = f"the equation of state rises ({slope}), but its ends are not found: runs near them would settle it"
        return cannot_tell(note, Remedy.MORE_RUNS)
    if not (jumps or falls):
        note = f"the equation of state neither clearly falls nor rises ({slope})"
        return cannot_tell(f"{note}: more runs would settle it, except at a tricritical point", Remedy.MORE_RUNS)
    if jumps != witness.expects_jump(state.sizes[-1]) and witness.is_guide and len(state.sizes) <= FEWEST_SIZES:
        ours, theirs = ("rises", "none") if jumps else ("falls", "a jump")
        return cannot_tell(f"the equation of state {ours}, but mean field has {theirs}: another size would settle it")
    if jumps:
        shape = "falls at first and then rises" if state.first_slope.sign < 0 else "rises"
        return refuted(DISCONTINUOUS, f"the equation of state {shape}, so both phases last from f_low to f_high")
    return HOLDS


def by_two_starts(loops: list[Loop], witness: Witness, tolerance: float) -> Verdict:
    """These runs can show a jump, or that there is no order. They cannot show that a transition is continuous."""
    size, both = loops[-1].size, Coexistence.of(loops)
    if both is None:
        return Verdict(Method.NONE, {Claim.LIMIT: _order_by_two_starts(loops, witness)})
    needed = TREND_SIZES + (witness.is_guide and not witness.expects_jump(size))
    lasting = f"both phases last for {both.larger.sweeps:,} sweeps of {both.larger.size:,} nodes from f_low to f_high"
    continuous = refuted(DISCONTINUOUS, f"{lasting}; longer runs would narrow that")
    if both.sizes_agreeing < needed or not both.grows_with_size:
        continuous = cannot_tell(f"{lasting}, but that is not yet seen to grow with size: another size would settle it")
    verdict = Verdict(Method.TWO_STARTS, low=both.end("random"), high=both.end("ordered"))
    judgements = {
        Claim.LIMIT: _limit_by_theory(witness),
        Claim.SIZES: _sizes(witness, size, witness.gap(size), max(tolerance, verdict.error)),
        Claim.CONTINUOUS: continuous,
        Claim.CLASS: HOLDS,  # none is assumed
    }
    return replace(verdict, judgements=_firm(judgements), sizes=(both.smaller.size, both.larger.size))


def _order_by_two_starts(loops: list[Loop], witness: Witness) -> Judgement:
    """In disorder m² falls as 1/N, and at a critical point by at most 1/√N."""
    last = loops[-1]
    lowest = max(each.lowest_noise for each in loops)
    tried = f"down to the noise {lowest:.2g}"
    if len(loops) < TREND_SIZES or not math.isnan(last.end("ordered").below):
        return cannot_tell("so far there are only the short runs that look for coexistence: the search has to go on")
    if (ends := witness.ends(last.size)) and witness.is_guide and ends.order_ends < lowest:
        note = f"there is no order {tried}, but mean field has a transition below that"
        return cannot_tell(f"{note}: only a scan goes so low", Remedy.NOTHING)
    smaller, larger = (each.square_below(math.e * lowest) for each in loops[-2:])
    if not larger < smaller * math.sqrt(loops[-2].size / last.size):
        return cannot_tell(
            f"no order lasts {tried}, but m² is not seen to fall with size: larger sizes would settle it"
        )
    note = f"no transition: {tried}, order does not last, and falls with size up to {last.size:,} nodes"
    return _denial(witness, [each.size for each in loops], TREND_SIZES, note)
