"""What is concluded at one β: the numbers, and an answer to each of the four claims that they rest on."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from gpu_nmmv.criticality.averaging import Average, Estimate

LIMIT, CROSSING, PEAK = "infinite-size limit", "Binder crossing at finite size", "susceptibility peak"
COEXISTENCE = "ends of coexistence"
"""The words of the column `estimator`."""

NO_ORDER, NO_LIMIT, DISCONTINUOUS, OTHER_CLASS = "no-order", "no-limit", "discontinuous", "other-class"
"""The flags of a claim that is refuted."""

SEVERAL = "several-transitions"
"""The flag of a row that can give only one transition, where order may end and return as the noise rises."""


class Claim(Enum):
    """Each has a column, a flag for when it is open, and its question in words. An earlier one's flag goes first."""

    LIMIT = "has_limit", "limit-unsure", "there is a transition at infinite size"
    SIZES = "sizes_suffice", "sizes-unsure", "these sizes stand for the infinite system"
    CONTINUOUS = "continuous", "jump-unsure", "the transition is continuous"
    CLASS = "class_holds", "class-unsure", "the class that the fit assumes holds"

    def __init__(self, column: str, flag_if_open: str, question: str) -> None:
        self.column, self.flag_if_open, self.question = column, flag_if_open, question


class Answer(Enum):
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
    answer: Answer
    note: str = ""
    flag: str = ""  # if it is not the claim's own
    remedy: Remedy = Remedy.NOTHING


HOLDS = Judgement(Answer.YES)


def refuted(flag: str, note: str) -> Judgement:
    return Judgement(Answer.NO, note, flag)


def cannot_tell(note: str, remedy: Remedy = Remedy.LARGER_SIZE, flag: str = "") -> Judgement:
    """The note says why, and what would settle it."""
    return Judgement(Answer.OPEN, note, flag, remedy)


class Method(Enum):
    """The words of the column `method`."""

    NONE = "none"
    CROSSING = CROSSING
    LADDER = "ladder of sizes"
    CURVE = "equation of state"
    TWO_STARTS = "runs from two starts"
    BOTH = "f_low by runs from two starts, f_high by the equation of state"


@dataclass(frozen=True)
class Verdict:
    """A claim that is missing from `judgements` does not arise, as continuity does not without a transition."""

    method: Method
    judgements: dict[Claim, Judgement] = field(default_factory=dict)
    f_c: Estimate = field(default_factory=Estimate)
    low: Estimate = field(default_factory=Estimate)  # the ends of a jump
    high: Estimate = field(default_factory=Estimate)
    slope: Estimate = field(default_factory=Estimate)  # of the equation of state, at its beginning
    sizes: tuple[int, ...] = ()
    fit: Average[Any] | None = None
    note: str = ""
    drift: float = math.nan  # of a plain crossing with size, which is left out of its error

    def answer(self, claim: Claim) -> Answer | None:
        return self.judgements[claim].answer if claim in self.judgements else None

    @property
    def open(self) -> list[Judgement]:
        return [each for each in self.judgements.values() if each.answer is Answer.OPEN]

    @property
    def has_ends(self) -> bool:
        return self.high.value > 0

    @property
    def estimator(self) -> str:
        if self.has_ends:
            return COEXISTENCE
        return LIMIT if self.method in (Method.LADDER, Method.CURVE) else self.method.value

    @property
    def error(self) -> float:
        """That which a search's tolerance is for."""
        if not self.has_ends:
            return self.f_c.error
        return error_of_ends(self.low.value, self.low.error, self.high.error)


def error_of_ends(low: float, low_error: float, high_error: float) -> float:
    """A lower end of 0 has the lowest noise that was tried for its error, which no size mends."""
    return max(high_error, low_error if low else 0)
