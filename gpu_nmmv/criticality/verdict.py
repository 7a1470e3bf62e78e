"""A verdict: what is concluded about the transition at one β.

An f_c of the infinite system rests on four claims, such as that the transition is continuous. A verdict holds the
numbers, and a judgement of each claim: yes, no, or cannot tell. A claim that cannot be told is called *open*. The
strings in this module appear in the table of f_c, so their spelling must not change.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from gpu_nmmv.criticality.averaging import Average
from gpu_nmmv.criticality.estimate import Estimate

# The values of the column `estimator`, which says what a row's numbers are.
LIMIT = "infinite-size limit"
CROSSING = "Binder crossing at finite size"
PEAK = "susceptibility peak"
COEXISTENCE = "ends of coexistence"

# The flags of a claim that is refuted.
NO_ORDER = "no-order"
NO_LIMIT = "no-limit"
DISCONTINUOUS = "discontinuous"
OTHER_CLASS = "other-class"

SEVERAL_TRANSITIONS = "several-transitions"
"""The flag of a row that gives one transition, although order may end and return as the noise rises."""


class Claim(Enum):
    """The four claims behind an f_c. If several raise a flag, the row shows that of the first.

    Each has a column of the table, a flag for when it is open, and words that complete "cannot tell whether ...".
    """

    LIMIT = "has_limit", "limit-unsure", "there is a transition at infinite size"
    SIZES = "sizes_suffice", "sizes-unsure", "these sizes stand for the infinite system"
    CONTINUOUS = "continuous", "jump-unsure", "the transition is continuous"
    CLASS = "class_holds", "class-unsure", "the class that the fit assumes holds"

    def __init__(self, column: str, flag_if_open: str, statement: str) -> None:
        self.column = column
        self.flag_if_open = flag_if_open
        self.statement = statement


class Answer(Enum):
    """The values of a claim's column."""

    YES = "yes"
    NO = "no"
    OPEN = "cannot tell"


class Remedy(Enum):
    """What a search can do about an open claim."""

    MORE_RUNS = auto()
    LARGER_SIZE = auto()
    NOTHING = auto()


@dataclass(frozen=True)
class Judgement:
    """The answer to one claim."""

    answer: Answer
    note: str = ""  # the reason, for the row's note
    flag: str = ""  # the flag to raise; an open claim that has none raises its usual one
    remedy: Remedy = Remedy.NOTHING


HOLDS = Judgement(Answer.YES)
"""The judgement of a claim that the evidence supports."""


def refuted(flag: str, note: str) -> Judgement:
    """Return the judgement that a claim is false."""
    return Judgement(Answer.NO, note, flag)


def cannot_tell(note: str, remedy: Remedy = Remedy.LARGER_SIZE, flag: str = "") -> Judgement:
    """Return the judgement that a claim is open. The note should say why, and what would settle it."""
    return Judgement(Answer.OPEN, note, flag, remedy)


class Method(Enum):
    """How a verdict's numbers were found. The values are those of the column `method`."""

    NONE = "none"
    BINDER_CROSSING = CROSSING
    LADDER = "ladder of sizes"
    CURVE = "equation of state"
    TWO_STARTS = "runs from two starts"
    HYSTERESIS_AND_EQUATION_OF_STATE = "f_low by runs from two starts, f_high by the equation of state"


@dataclass(frozen=True)
class Verdict:
    """The conclusion at one β. It has an f_c, or the two ends of a jump, or no number at all.

    A claim that is missing from `judgements` does not arise, as continuity does not without a transition.
    """

    method: Method
    judgements: dict[Claim, Judgement] = field(default_factory=dict)
    f_c: Estimate = field(default_factory=Estimate)
    low: Estimate = field(default_factory=Estimate)  # at a jump, the lowest noise at which disorder lasts
    high: Estimate = field(default_factory=Estimate)  # at a jump, the highest noise at which order lasts
    slope: Estimate = field(default_factory=Estimate)  # the slope of the equation of state at m = 0
    sizes: tuple[int, ...] = ()  # the sizes that the numbers rest on
    fit: Average[Any] | None = None  # the fits that give the numbers, if the method has any
    note: str = ""
    crossing_drift: float = math.nan  # how far a Binder crossing moves with size, which its error leaves out

    def answer(self, claim: Claim) -> Answer | None:
        """Return the answer to a claim, or None if the claim does not arise."""
        return self.judgements[claim].answer if claim in self.judgements else None

    @property
    def open(self) -> list[Judgement]:
        """Return the judgements of the claims that are still open."""
        return [judgement for judgement in self.judgements.values() if judgement.answer is Answer.OPEN]

    @property
    def has_ends(self) -> bool:
        """Return whether the numbers are the two ends of a jump, and not an f_c."""
        return self.high.value > 0

    @property
    def estimator(self) -> str:
        """Return the value of the column `estimator`."""
        if self.has_ends:
            return COEXISTENCE
        if self.method in (Method.LADDER, Method.CURVE):
            return LIMIT
        return self.method.value

    @property
    def error(self) -> float:
        """Return the error that a search compares with its tolerance."""
        if not self.has_ends:
            return self.f_c.error
        return error_of_ends(self.low.value, self.low.error, self.high.error)


def error_of_ends(f_low: float, f_low_error: float, f_high_error: float) -> float:
    """Return the larger error of a jump's two ends.

    A lower end of 0 does not count. Its error is the lowest noise that was tried, which no larger size would reduce.
    """
    return max(f_high_error, f_low_error if f_low else 0)
