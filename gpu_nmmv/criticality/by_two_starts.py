"""The verdict of runs from an ordered and from a random start."""

import math
from dataclasses import replace

from gpu_nmmv.criticality.averaging import SIGMAS
from gpu_nmmv.criticality.coexistence import Coexistence, Loop
from gpu_nmmv.criticality.grounds import TREND_SIZES, denial, firm, limit_by_theory, sizes_suffice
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


def by_two_starts(loops: list[Loop], witness: Witness, tolerance: float, mean_field: bool) -> Verdict:
    """These runs can show a jump, or that there is no order. They cannot show that a transition is continuous.

    Only in the `mean_field` class do both phases last for good in the infinite system, so that the ends have limits.
    """
    size, both = loops[-1].size, Coexistence.of(loops)
    if both is None:
        return Verdict(Method.NONE, {Claim.LIMIT: _order_by_two_starts(loops, witness)})
    needed = TREND_SIZES + (witness.is_guide and not witness.expects_jump(size))
    lasting = f"both phases last for {both.larger.sweeps:,} sweeps of {both.larger.size:,} nodes"
    if mean_field:
        meaning = "f_low and f_high are extrapolated to infinite size"
    else:
        meaning = "f_low and f_high are bounds for that size, since longer runs would bring them closer"
    continuous = refuted(DISCONTINUOUS, f"{lasting}; {meaning}")
    if both.sizes_agreeing < needed or not both.grows_with_size:
        continuous = cannot_tell(f"{lasting}, but that is not yet seen to grow with size: another size would settle it")
    verdict = Verdict(Method.TWO_STARTS, low=both.end("random", mean_field), high=both.end("ordered", mean_field))
    judgements = {
        Claim.LIMIT: limit_by_theory(witness),
        Claim.SIZES: sizes_suffice(witness, size, witness.gap(size), max(tolerance, verdict.error)),
        Claim.CONTINUOUS: continuous,
        Claim.CLASS: HOLDS,  # none is assumed
    }
    if witness.exact_end_of_order > verdict.high.value + SIGMAS * verdict.high.error:
        # The start's agents are all young, and its order can be lost before they have aged.
        judgements[Claim.SIZES] = cannot_tell(
            f"the ordered start ends at f_high, but mean field, which is exact here, has an order up to"
            f" about {witness.exact_end_of_order:.3g}: a scan from a start with older agents may reach it",
            Remedy.NOTHING,
        )
    elif witness.is_guide and not witness.network.complete and witness.young_start_fails(size):
        judgements[Claim.SIZES] = cannot_tell(
            "f_high is only a lower bound, since in mean field an ordered start loses its order before its agents have"
            " aged: a scan from a start with older agents may stay ordered at a higher noise",
            Remedy.NOTHING,
        )
    return replace(verdict, judgements=firm(judgements), sizes=(both.smaller.size, both.larger.size))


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
    return denial(witness, [each.size for each in loops], note)
