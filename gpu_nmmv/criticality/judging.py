"""From the evidence at one β to a verdict: that of a ladder, and the choice among the methods.

A claim is answered by what was seen, and stays open otherwise. Theory is a witness. Where it disagrees with the
simulation, the simulation needs one more size to overrule it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from gpu_nmmv.criticality import shortfall
from gpu_nmmv.criticality.averaging import SIGMAS, Estimate
from gpu_nmmv.criticality.boundary import FEWEST_SIZES, LEAST_SPAN, Transition
from gpu_nmmv.criticality.by_curve import by_curve, trimmed
from gpu_nmmv.criticality.by_two_starts import by_two_starts
from gpu_nmmv.criticality.classes import contradiction, measured
from gpu_nmmv.criticality.curves import main_pair
from gpu_nmmv.criticality.grounds import denial, firm, hidden_core, limit_by_theory, sizes_suffice
from gpu_nmmv.criticality.order import order_returns
from gpu_nmmv.criticality.powers import thinning
from gpu_nmmv.criticality.state import EquationOfState
from gpu_nmmv.criticality.verdict import (
    DISCONTINUOUS,
    HOLDS,
    NO_LIMIT,
    NO_ORDER,
    OTHER_CLASS,
    SEVERAL,
    Answer,
    Claim,
    Judgement,
    Method,
    Remedy,
    Verdict,
    cannot_tell,
    refuted,
)
from gpu_nmmv.criticality.witness import Witness
from gpu_nmmv.text import with_error

TRICRITICAL_STEEPENING = 2 / 3
"""The power of N in the slope of U at a tricritical point of mean field. A continuous transition has less, a jump 1."""

ROUGHEST_END = 1 / 10
"""If the error of a jump's ends exceeds this share of f_high, a scan's runs have not come near one of the ends."""

SHIFT_BY_OVERLAP = 0.03
"""Graphs so small that they wander between the phases of a jump move both its ends up by about this share of its
width, and no term of the fit shows it. A search avoids such sizes, and in a scan the errors allow for them."""

PRECISE_SLOPE = 1 / 20
"""If the error of the first slope is under this share of f_c and its sign is still unclear, the transition is close to
a tricritical point. A ladder of sizes cannot see that, and would call it continuous."""

_ONE_START = "these runs, from one start, do not reach both ends of a jump"


@dataclass(frozen=True, eq=False)
class Case:
    """What is judged at one β."""

    transition: Transition
    witness: Witness | None = None
    size: int = 0  # the largest that ran
    tolerance: float = 0  # of a search that chooses its own sizes
    ruled_out: str = ""  # why there can be no transition, if that is known without a run

    @property
    def sizes_given(self) -> bool:
        """As in a scan. Its runs then have only one start."""
        return not self.tolerance

    @property
    def diverges(self) -> bool:
        return bool(self.witness and self.witness.diverges)

    @property
    def suspicion(self) -> dict[Claim, Judgement]:
        """Of a jump, which given sizes cannot test. On the complete graph, mean field is exact."""
        witness = self.witness
        if not (self.sizes_given and witness) or self.ruled_out or self.diverges or not witness.expects_jump(self.size):
            return {}
        note = _jump_in_theory(self.transition.kind.mean_field)
        return {Claim.CONTINUOUS: refuted(DISCONTINUOUS, note) if witness.network.complete else cannot_tell(note)}

    @cached_property
    def unseen(self) -> dict[Claim, Judgement]:
        """Doubts that hold whatever is fitted: there may be further transitions, or a core that orders earlier."""
        if self.ruled_out or not self.witness:
            return {}
        core, further = hidden_core(self.witness, self.size), self._further_transitions(self.witness)
        return ({Claim.LIMIT: further} if further else {}) | ({Claim.SIZES: core} if core else {})

    def _further_transitions(self, witness: Witness) -> Judgement | None:
        """A scan claims only the range of its own grid, so theory's reasons count only if they lie within that."""
        curves, (why, named_noise) = self.transition.curves, witness.several_transitions(self.size)
        if curves and not (self.transition.points.searched or witness.system.established):
            lowest, highest = min(curve.noise[0] for curve in curves), max(curve.noise[-1] for curve in curves)
            in_range = sum(lowest < noise < highest for noise in named_noise)
            # That takes two transitions, or the one noise at which the order dips.
            why = order_returns(curves[-1]) or (why if in_range >= min(len(named_noise), 2) else "")
        if not why:
            return None
        advice = "a row gives one transition, so scan a range of the noise around each"
        return cannot_tell(f"there may be several transitions: {why}; {advice}", Remedy.NOTHING, SEVERAL)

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
        fitted, missed = self.extrapolation
        return fitted.widened(missed.error)

    @cached_property
    def state(self) -> EquationOfState | None:
        """The equation of state, from the sizes that the verdict rests on."""
        whole = self.transition.state
        return trimmed(whole, self.witness) if whole and self.witness else whole

    @cached_property
    def curve(self) -> Verdict | None:
        """The verdict of the equation of state, if there is one."""
        if not (self.state and self.witness) or self.ruled_out or self.diverges:
            return None
        curve = by_curve(self.state, self.witness, self.tolerance, self.extrapolated)
        if not (curve.has_ends and self.sizes_given):
            return curve
        shift = SHIFT_BY_OVERLAP * self.state.phase_overlap * (curve.high.value - curve.low.value)
        return replace(curve, low=curve.low.widened(shift), high=curve.high.widened(shift))

    @cached_property
    def why_no_curve(self) -> str:
        """For a scan of the mean-field class, why its f_c does not come from the equation of state; otherwise empty."""
        transition = self.transition
        if not (self.sizes_given and (transition.series or transition.no_series)) or self.diverges:
            return ""
        state, curve = self.state, self.curve
        if not (state and curve and math.isfinite(curve.error)) or (curve.fit and curve.fit.failed):
            if self.suspicion:
                return _ONE_START
            if state:
                return "no smooth curve fits the points near the transition: refine the grid, or use larger sizes"
            return transition.no_series or "too few points near the transition allow a fit: refine the grid"
        if self.suspicion and (curve.open or curve.error > ROUGHEST_END * curve.high.value):
            return _ONE_START
        if self._ladder_is_better(curve) and not (curve.has_ends or self._contradicts_ladder(state, curve)):
            return "on this grid it says less than the ladder of sizes"
        return ""

    def _ladder_is_better(self, curve: Verdict) -> bool:
        """Return whether the ladder of sizes gives a better verdict than the equation of state.

        If only one of the two is in doubt, the other is better. Otherwise, the one with the smaller error is.
        """
        transition, ladder = self.transition, self.ladder
        if ladder.method is not Method.LADDER:
            return False
        flags = transition.points.columns["flag"][transition.fitted_rows]
        ladder_in_doubt = bool(ladder.open or (flags != "ok").any())
        if ladder_in_doubt != bool(curve.open):
            return not ladder_in_doubt
        return ladder.error < curve.error

    def _contradicts_ladder(self, state: EquationOfState, curve: Verdict) -> bool:
        """Return whether the equation of state shows a jump, a tricritical point nearby, or another f_c."""
        precise_slope = state.first_slope.error < PRECISE_SLOPE * curve.f_c.value
        nearly_tricritical = precise_slope and curve.answer(Claim.CONTINUOUS) is Answer.OPEN
        return state.rises(SIGMAS) or nearly_tricritical or curve.f_c.differs_from(self.ladder.f_c)

    @cached_property
    def verdict(self) -> Verdict:
        best = self._best_verdict()
        return replace(best, judgements=firm(best.judgements | self.unseen)) if self.unseen else best

    def _best_verdict(self) -> Verdict:
        """By the best method that has evidence: the curve, then two starts if they show a jump, then the ladder."""
        transition, witness = self.transition, self.witness
        if self.ruled_out or not witness or witness.diverges or self.why_no_curve:
            return self.ladder
        loops, mean_field = transition.loops, transition.kind.mean_field
        two = by_two_starts(loops, witness, self.tolerance, mean_field) if loops else None
        curve = self.curve
        if two and two.has_ends and not (curve and curve.has_ends and not curve.open):
            if curve and curve.answer(Claim.CONTINUOUS) is Answer.YES:
                note = "runs from two starts show a jump, and the equation of state none: larger sizes would settle it"
                return replace(two, judgements=two.judgements | {Claim.CONTINUOUS: cannot_tell(note)})
            return _with_summit(two, self.state, witness) if self.state else two
        if curve and (math.isfinite(curve.error) or self.ladder.method is not Method.LADDER):
            return curve
        return two if two and not transition.has_ladder else self.ladder


def _with_summit(two: Verdict, state: EquationOfState, witness: Witness) -> Verdict:
    """The curve may reach the upper end of a jump and not the lower, as where disorder freezes at low noise."""
    high = state.summit.widened(shortfall.of_curve(state.upper.best, witness).error)
    if state.upper.failed or not high.error < two.high.error or high.differs_from(two.high):
        return two
    return replace(two, method=Method.BOTH, high=high)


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


def by_ladder(case: Case) -> Verdict:
    transition, witness = case.transition, case.witness
    order, fit, used = transition.order, transition.limit, transition.fitted_levels
    of_class = {Claim.CLASS: refuted(OTHER_CLASS, transition.refusal)} if transition.refusal else {}
    if order.absent:
        note = "larger sizes are less ordered at every noise, so there is no sign of a transition"
        limit = denial(witness, [each.size for each in transition.levels], note)
        return Verdict(Method.NONE, {Claim.LIMIT: limit} | of_class)
    if fit is None:
        return Verdict(Method.NONE, {Claim.LIMIT: cannot_tell(_why_no_fit(transition))} | of_class)
    advice = (
        "add realizations, sizes or values of the noise there" if case.sizes_given else "larger sizes would settle it"
    )
    unseen = cannot_tell(f"below the transition, the largest size is not clearly the more ordered: {advice}")
    if not (order.seen or case.order_expected):  # only then does it keep its number while the order is unproven
        return Verdict(Method.NONE, {Claim.LIMIT: unseen} | of_class)

    fitted, missed = case.extrapolation
    sizes = sizes_suffice(witness, used[-1].size, missed.drift, case.tolerance or fitted.error)
    if fit.failed:
        sizes = cannot_tell("they do not fit one limit, so the error is widened to their scatter: add larger sizes")
    judgements = {
        Claim.LIMIT: limit_by_theory(witness) if order.seen else unseen,
        Claim.SIZES: sizes,
    } | _kind_by_ladder(transition, witness)
    return Verdict(
        Method.LADDER, judgements | of_class, case.extrapolated, sizes=tuple(each.size for each in used), fit=fit
    )


def _why_no_fit(transition: Transition) -> str:
    if transition.curves and not transition.levels:
        curve = transition.curves[-1]
        ordered = curve["binder"][0] > transition.kind.binder
        beyond = "a scan, or a rule with a rescaled noise, can look"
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
        continuous = cannot_tell(_jump_in_theory(kind.mean_field))

    of_class = HOLDS  # where none is assumed
    if kind.correction and not any(power.sign > 0 for power in found):
        of_class = cannot_tell(
            "the exponents are not resolved: more sizes, or points over a wider range, would test it"
        )
    elif kind.correction and (why := contradiction(found, kind)):
        of_class = cannot_tell(f"so far {why}: larger sizes would settle it")
    return {Claim.CONTINUOUS: continuous, Claim.CLASS: of_class}


def _jump_in_theory(mean_field: bool) -> str:
    how = "without sizes" if mean_field else "without sizes, and with --universality mean-field if that is the class,"
    return (
        "in mean field, order and disorder coexist here, so this may only be where the start's phase ends:"
        f" a whole phase-diagram {how} decides it and measures both ends"
    )
