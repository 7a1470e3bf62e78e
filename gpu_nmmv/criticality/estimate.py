"""A value with a statistical and a systematic error, and the rule by which a difference counts as evidence."""

import math
from dataclasses import dataclass

import numpy as np

EVIDENCE_SIGMAS = 3
"""A difference of more than this many errors counts as evidence. For a given sign, it occurs by accident once in 740
times."""


@dataclass(frozen=True)
class Estimate:
    """A value and the two parts of its error, each as one standard deviation. All are NaN if nothing is known."""

    value: float = math.nan
    statistical: float = math.nan
    systematic: float = math.nan

    @property
    def error(self) -> float:
        """Return the total error, in which the two parts add in squares."""
        return math.hypot(self.statistical, self.systematic)

    @property
    def significant_sign(self) -> int:
        """Return +1 or -1 if the value is significantly above or below 0, and otherwise 0."""
        return int(np.sign(self.value)) if abs(self.value) > EVIDENCE_SIGMAS * self.error else 0

    def widened(self, extra_error: float) -> "Estimate":
        """Return the estimate with a further, independent systematic error."""
        return Estimate(self.value, self.statistical, math.hypot(self.systematic, extra_error))

    def differs_from(self, other: "Estimate") -> bool:
        """Return whether this estimate differs significantly from another, independent one."""
        return abs(self.value - other.value) > EVIDENCE_SIGMAS * math.hypot(self.error, other.error)
