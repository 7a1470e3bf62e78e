"""The stages of a search, what a stage can find, and what follows what. `docs/architecture.md` draws it."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


class Stage(Enum):
    """The values are stored in a run's manifest."""

    SURVEY = "survey"  # one size from both starts, to find where order ends
    TWO_STARTS = "two starts"  # the same on larger sizes, to follow both ends of a jump
    LADDER = "ladder"
    CURVE = "curve"  # the equation of state
    GIVEN = "given"  # a ladder of given sizes
    PEAK = "peak"  # of one graph's susceptibility


class Finding(Enum):
    """Why a stage has no more to run. The values are stored in a run's manifest."""

    REACHED = "reached"  # every claim is answered, and the error meets the tolerance
    LOCATED = "located"  # the transition is placed well enough for the next stage
    ONE_PHASE = "one phase"  # both starts end alike
    MAY_JUMP = "may jump"  # continuity could be neither shown nor refuted
    DISAGREES = "disagrees"  # the curve and the ladder differ
    NO_TRANSITION = "no transition"
    NO_LIMIT = "no limit"
    UNDECIDED = "undecided"  # a claim stays open, though more was run for it
    GAVE_UP = "gave up"  # the runs do not settle, or the range of the noise or of the sizes is used up


REACHED_WORDS = "tolerance reached"


class Report(NamedTuple):
    """`words` are for the column `outcome`, should the search end here. Nothing is decided by them."""

    finding: Finding
    words: str = ""


REACHED, LOCATED = Report(Finding.REACHED, REACHED_WORDS), Report(Finding.LOCATED)


def gave_up(why: str, finding: Finding = Finding.GAVE_UP) -> Report:
    return Report(finding, f"gave up: {why}")


def unsettled(rounds: int) -> Report:
    return Report(Finding.GAVE_UP, f"gave up after {rounds} rounds: the runs do not settle")


def too_few_nodes(size: int) -> Report:
    return gave_up(f"{size} nodes are too few for this tolerance")


OUT_OF_REACH = gave_up("no size within reach has the degrees of the infinite family")


def undecided(finding: Finding = Finding.UNDECIDED) -> Report:
    return gave_up("a claim stays open, as the note says", finding)


@dataclass(frozen=True)
class Situation:
    """All else that the next stage depends on."""

    curve_reaches: bool  # the class is mean field, and disorder gives way at some noise
    two_starts_tried: bool
    lacks_exponents: bool  # they are asked for, the transition is continuous, and no ladder has run


def following(stage: Stage, finding: Finding, situation: Situation) -> Stage | None:
    """None if the search ends."""
    match stage, finding:
        case Stage.SURVEY, Finding.LOCATED:
            return Stage.CURVE if situation.curve_reaches else Stage.TWO_STARTS
        case Stage.TWO_STARTS, Finding.ONE_PHASE:
            return Stage.LADDER
        case Stage.LADDER, Finding.LOCATED:
            return Stage.CURVE
        case Stage.CURVE, Finding.DISAGREES:
            return Stage.LADDER
        case Stage.CURVE, Finding.REACHED if situation.lacks_exponents:
            return Stage.LADDER
        case Stage.LADDER | Stage.CURVE, Finding.MAY_JUMP if not situation.two_starts_tried:
            return Stage.TWO_STARTS
    return None
