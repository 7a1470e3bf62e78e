"""The judgements that every method shares: what theory and the graphs say of a limit and of the sizes."""

from dataclasses import replace

from gpu_nmmv.criticality.boundary import LEAST_SPAN
from gpu_nmmv.criticality.verdict import HOLDS, NO_ORDER, Answer, Claim, Judgement, Remedy, cannot_tell, refuted
from gpu_nmmv.criticality.witness import Witness

FROZEN = "with negative links, the opinions may still freeze or split into camps, which m does not show"

TREND_SIZES = 2
"""The fewest sizes that can show a trend."""

CORE_WITHIN_REACH = 2**14
"""A search goes on to the size at which a dense core shows, if that is no larger than this."""


def limit_by_theory(witness: Witness | None) -> Judgement:
    """Once order has been seen."""
    if not (witness and witness.sees_no_end):
        return HOLDS
    return cannot_tell(
        "the degrees change with size, and mean field cannot say whether f_c then has a limit: a family with a fixed"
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


def hidden_core(witness: Witness, size: int) -> Judgement | None:
    """Return a doubt if the family has a dense core that is too small to show in m at this size."""
    core = witness.core
    if not core or size >= core.visible_from:
        return None
    note = (
        f"about {core.share:.1%} of the nodes form a core in which a link leads to {core.branching:.1f} others, and"
        " which can stay ordered at a far higher noise than the rest; m shows that only from about"
        f" {float(f'{core.visible_from:.1g}'):,.0f} nodes on, so study the core as a network of its own"
    )
    return cannot_tell(note, Remedy.LARGER_SIZE if core.visible_from <= CORE_WITHIN_REACH else Remedy.NOTHING)


def sizes_suffice(witness: Witness | None, size: int, drift: float, allowed: float) -> Judgement:
    """`drift` is what the degrees that ran move f_c by in theory. It is part of the error, and must be a small part."""
    if note := _too_few_loops(witness, size):
        return cannot_tell(note)
    if witness and (core := hidden_core(witness, size)):
        return core
    if witness and drift > allowed:
        return cannot_tell(
            f"graphs of up to {size:,} nodes do not have the degrees of the infinite family, or its links between hubs,"
            f" which in mean field moves f_c by {drift:.2g}; the error includes that, and larger sizes would settle it"
        )
    return HOLDS


def denial(witness: Witness | None, sizes: list[int], note: str) -> Judgement:
    """The order was seen to fall over these sizes."""
    if too_few := _too_few_loops(witness, sizes[-1]):
        return cannot_tell(f"the order falls with size, but {too_few}")
    if witness and (core := hidden_core(witness, sizes[-1])):
        return core
    if witness and witness.expects_order(sizes[-1]) and len(sizes) <= TREND_SIZES:
        return cannot_tell("the order falls with size, but mean field has a transition: another size would settle it")
    return refuted(NO_ORDER, f"{note}; {FROZEN}" if witness and witness.frustrated else note)


def firm(judgements: dict[Claim, Judgement]) -> dict[Claim, Judgement]:
    """The flag of a jump vouches for both of its ends, so it gives way while another claim is open."""
    jump = judgements.get(Claim.CONTINUOUS)
    if jump and jump.answer is Answer.NO and any(each.answer is Answer.OPEN for each in judgements.values()):
        return judgements | {Claim.CONTINUOUS: replace(jump, flag="")}
    return judgements
