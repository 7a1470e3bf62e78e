"""The verdict of the equation of state."""

import math
from dataclasses import replace

from gpu_nmmv.criticality import shortfall
from gpu_nmmv.criticality.averaging import SIGMAS, Estimate
from gpu_nmmv.criticality.boundary import FEWEST_SIZES
from gpu_nmmv.criticality.grounds import firm, limit_by_theory, sizes_suffice
from gpu_nmmv.criticality.state import EquationOfState
from gpu_nmmv.criticality.verdict import (
    DISCONTINUOUS,
    HOLDS,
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

CONFIRMED_SIGMAS = 2
"""Errors from which the sign of the first slope counts, if theory has the same. Both would have to be wrong."""

MOSTLY_MISSED = 2
"""Times a fit's own error. From there on, no amount of data would lessen the total error by more than a tenth."""

DISAGREE = "disagree"
"""The flag of a curve whose f_c the ladder contradicts."""


def trimmed(state: EquationOfState, witness: Witness) -> EquationOfState:
    """Without the smallest sizes, where they mislead a fit that their runs cannot refute.

    What a fit misses in theory does not lessen with more data, nor with larger sizes while the small ones still set its
    depth and its weights. So once that miss is most of the error, small sizes are left out for as long as that helps.
    """

    def missed(of_state: EquationOfState) -> float:
        return shortfall.of_curve(of_state.beginning.best, witness).error

    while (miss := missed(state)) > MOSTLY_MISSED * state.critical.error:
        later = state.without_smallest()
        if not later or later.beginning.failed:
            break
        if not later.critical.widened(missed(later)).error < state.critical.widened(miss).error:
            break
        state = later
    return state


def by_curve(state: EquationOfState, witness: Witness, tolerance: float, ladder: Estimate) -> Verdict:
    """A smooth curve with a shift of 1/N is what makes the class mean field, so the fit is the test of the class."""
    fit, size = state.beginning, state.sizes[-1]
    missed = shortfall.of_curve(fit.best, witness)
    jump_expected = witness.expects_jump(size)
    rises = state.rises(CONFIRMED_SIGMAS if jump_expected else SIGMAS)
    falls = not rises and state.falls(CONFIRMED_SIGMAS if witness.expects_order(size) and not jump_expected else SIGMAS)
    jumps = rises and state.summit.value > state.lower_end.value
    if jumps:
        fit, error_of_fit = state.upper, max(state.lower_end.error, state.summit.error)
        low = replace(state.lower_end, value=max(state.lower_end.value, 0)).widened(missed.error)
        verdict = Verdict(Method.CURVE, low=low, high=state.summit.widened(missed.error))
    else:
        error_of_fit = state.critical.error
        verdict = Verdict(Method.CURVE, f_c=state.critical.widened(missed.error))
    ordered = any(each.sign > 0 for each in (verdict.low, verdict.high, verdict.f_c))
    ordered |= not falls and state.summit.sign > 0
    unordered = cannot_tell("the curve is not seen to begin above noise 0: more runs would settle it", Remedy.MORE_RUNS)
    misfit = cannot_tell("the equation of state fits no smooth curve: larger sizes would settle it")
    judgements = {
        Claim.LIMIT: limit_by_theory(witness) if ordered else unordered,
        Claim.SIZES: sizes_suffice(witness, size, missed.drift, tolerance or error_of_fit),
        Claim.CONTINUOUS: _continuity_by_curve(state, witness, rises, falls, jumps),
        Claim.CLASS: misfit if fit.failed else HOLDS,
    }
    if falls and not state.reaches_beginning:
        note = "every run is ordered, so f_c is extrapolated from afar: runs at a higher noise would settle it"
        judgements[Claim.SIZES] = cannot_tell(note)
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
    return replace(verdict, judgements=firm(judgements), f_c=f_c, slope=state.first_slope, sizes=sizes, fit=fit)


def _continuity_by_curve(state: EquationOfState, witness: Witness, rises: bool, falls: bool, jumps: bool) -> Judgement:
    known, size = math.isfinite(state.first_slope.error), state.sizes[-1]
    slope = f"its first slope is {with_error(state.first_slope.value, state.first_slope.error) if known else 'unknown'}"
    if rises and not jumps:
        note = f"the equation of state rises ({slope}), but its ends are not found: runs near them would settle it"
        return cannot_tell(note, Remedy.MORE_RUNS)
    if not (jumps or falls):
        note = f"the equation of state neither clearly falls nor rises ({slope})"
        return cannot_tell(f"{note}: more runs would settle it, except at a tricritical point", Remedy.MORE_RUNS)
    if not jumps and witness.network.complete and witness.expects_jump(size):
        note = "the equation of state falls at first, but mean field, which is exact here, has a jump at a deeper order"
        return cannot_tell(f"{note}: larger sizes would hold that order")
    if jumps != witness.expects_jump(size) and witness.is_guide and len(state.sizes) <= FEWEST_SIZES:
        ours, theirs = ("rises", "none") if jumps else ("falls", "a jump")
        return cannot_tell(f"the equation of state {ours}, but mean field has {theirs}: another size would settle it")
    if jumps:
        shape = "falls at first and then rises" if state.first_slope.sign < 0 else "rises"
        return refuted(DISCONTINUOUS, f"the equation of state {shape}, so both phases last from f_low to f_high")
    return HOLDS
