"""The criteria that all methods share: what theory and the graphs say about a limit, and about the simulated sizes.

A judgement says whether one claim of a verdict holds, is refuted, or is still open (`verdict.py`). If there is no
mean-field prediction, a judgement rests on the data alone.
"""

from dataclasses import replace

from gpu_nmmv.criticality.mean_field.prediction import MeanFieldPrediction
from gpu_nmmv.criticality.transition import LEAST_SIZE_RATIO
from gpu_nmmv.criticality.verdicts.verdict import (
    HOLDS,
    NO_ORDER,
    Claim,
    ClaimAnswer,
    Judgement,
    Remedy,
    cannot_tell,
    refuted,
)

NEGATIVE_LINKS_NOTE = "with negative links, the opinions may still freeze or split into camps, which m does not show"

SIZES_FOR_TREND = 2
"""It takes this many sizes to show a trend."""

LARGEST_SIZE_FOR_CORE = 2**14
"""A search goes on to the size at which a dense core shows in m, if that size is no larger than this."""


def judge_limit(prediction: MeanFieldPrediction | None) -> Judgement:
    """Judge whether f_c has a limit at infinite size, once the simulation has shown order."""
    if not (prediction and prediction.limit_is_unknown):
        return HOLDS
    return cannot_tell(
        "the degrees change with size, and mean field cannot say whether f_c then has a limit: a family with a fixed"
        " cut-off, or a built-in one with a known tail, would settle it",
        Remedy.NOTHING,
    )


def judge_absent_order(prediction: MeanFieldPrediction | None, sizes: list[int], note: str) -> Judgement:
    """Judge whether there is a transition, after the order was seen to fall over these ascending sizes.

    The claim is refuted, with the `note`, unless the graphs are too small to tell. If theory expects order, it takes
    one more size to overrule that.
    """
    if prediction is None:
        return refuted(NO_ORDER, note)
    largest_size = sizes[-1]
    if too_few_loops := _describe_lack_of_loops(prediction, largest_size):
        return cannot_tell(f"the order falls with size, but {too_few_loops}")
    if doubt := doubt_of_hidden_core(prediction, largest_size):
        return doubt
    if prediction.expects_order(largest_size) and len(sizes) <= SIZES_FOR_TREND:
        return cannot_tell("the order falls with size, but mean field has a transition: another size would settle it")
    return refuted(NO_ORDER, f"{note}; {NEGATIVE_LINKS_NOTE}" if prediction.has_negative_links else note)


def judge_sizes(
    prediction: MeanFieldPrediction | None, largest_size: int, bias: float, allowed_bias: float
) -> Judgement:
    """Judge whether graphs up to a size stand for the infinite system.

    `bias` is by how much, in theory, the differences between those graphs and the infinite one move f_c. It is already
    part of the error, but must be a small part.
    """
    if prediction is None:
        return HOLDS
    if too_few_loops := _describe_lack_of_loops(prediction, largest_size):
        return cannot_tell(too_few_loops)
    if doubt := doubt_of_hidden_core(prediction, largest_size):
        return doubt
    if bias > allowed_bias:
        return cannot_tell(
            f"graphs of up to {largest_size:,} nodes do not have the degrees of the infinite family, or its links"
            f" between hubs, which in mean field moves f_c by {bias:.2g}; the error includes that, and larger sizes"
            " would settle it"
        )
    return HOLDS


def doubt_of_hidden_core(prediction: MeanFieldPrediction, size: int) -> Judgement | None:
    """Return a doubt if the family has a dense core that is too small to show in m at this size, and otherwise None."""
    core = prediction.dense_core
    if not core or size >= core.visible_from_size:
        return None
    note = (
        f"about {core.share:.1%} of the nodes form a core in which a link leads to {core.branching:.1f} others, and"
        " which can stay ordered at a far higher noise than the rest; m shows that only from about"
        f" {_to_one_digit(core.visible_from_size)} nodes on, so study the core as a network of its own"
    )
    return cannot_tell(note, Remedy.LARGER_SIZE if core.visible_from_size <= LARGEST_SIZE_FOR_CORE else Remedy.NOTHING)


def withhold_jump_flag_if_unsure(judgements: dict[Claim, Judgement]) -> dict[Claim, Judgement]:
    """Return the judgements without the flag `discontinuous`, if another claim is open.

    That flag tells the user that both ends of the jump can be trusted, so it gives way to the flag of the open claim.
    """
    continuity = judgements.get(Claim.CONTINUOUS)
    has_open_claim = any(judgement.answer is ClaimAnswer.OPEN for judgement in judgements.values())
    if continuity and continuity.answer is ClaimAnswer.NO and has_open_claim:
        return judgements | {Claim.CONTINUOUS: replace(continuity, flag="")}
    return judgements


def _describe_lack_of_loops(prediction: MeanFieldPrediction, size: int) -> str:
    """Say that graphs of this size have too few loops to order, or return "" if they have enough.

    That happens near percolation, or with few shortcuts, where small graphs are not yet typical of their family.
    """
    network = prediction.network
    if not prediction.applies_to_network or network.complete:
        return ""
    needed = LEAST_SIZE_RATIO * max(network.min_representative_size, network.degrees(size).min_size_with_cycles)
    if size >= needed:
        return ""
    return f"graphs of {size:,} nodes have too few loops to hold an order: that takes about {_to_one_digit(needed)}"


def _to_one_digit(number: float) -> str:
    """Write a number in full, rounded to one significant digit: 23456 becomes "20,000"."""
    rounded = float(f"{number:.1g}")
    return f"{rounded:,.0f}"
