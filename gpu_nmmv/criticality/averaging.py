"""One average over the fits that could describe some data. It serves the ladder, the exponents and the curve.

Fits differ in their number of parameters, and in the sizes or points that they leave out. Each is weighted by
exp(-score / 2), where the score is χ² plus 2 for each parameter and 2 for each datum left out (Jay and Neil,
arXiv:2008.01069). The error of the average holds the spread between the fits. How sharp a fit is plays no part.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.special import chdtrc, softmax

SIGMAS = 3
"""Errors from which a difference counts as evidence. Chance gives that once in 740 times, for a given sign."""

WORST_FIT = 0.002
"""A fit that is less likely than this has failed. It is about the chance of SIGMAS errors in either direction."""

LEAST_ODDS = 1 / 20
"""Fits with worse odds against the best one are left out, as in Occam's window of Madigan and Raftery. Otherwise one
that says next to nothing would set the error, however small its weight."""


@dataclass(frozen=True)
class Estimate:
    value: float = math.nan
    statistical: float = math.nan
    systematic: float = math.nan

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)

    @property
    def sign(self) -> int:
        """+1 or -1 if it is clearly above or below 0, and otherwise 0."""
        return int(np.sign(self.value)) if abs(self.value) > SIGMAS * self.error else 0

    def widened(self, by: float) -> "Estimate":
        """With one more systematic error."""
        return Estimate(self.value, self.statistical, math.hypot(self.systematic, by))

    def differs_from(self, other: "Estimate") -> bool:
        """For two that are independent."""
        return abs(self.value - other.value) > SIGMAS * math.hypot(self.error, other.error)


class Candidate(Protocol):
    @property
    def chi2(self) -> float: ...

    @property
    def freedom(self) -> int: ...

    @property
    def data(self) -> int:
        """How many numbers it was fitted to."""


def chance_of(fit: Candidate) -> float:
    """Of a χ² that is at least as large; NaN if the fit has no freedom."""
    return float(chdtrc(fit.freedom, fit.chi2)) if fit.freedom > 0 else math.nan


def _score(fit: Candidate) -> float:
    """Up to a constant, since parameters and data that are left out both come off the degrees of freedom."""
    return fit.chi2 - 2 * fit.freedom


_Fit = TypeVar("_Fit", bound=Candidate)


@dataclass(frozen=True, eq=False)
class Average(Generic[_Fit]):
    """`fits` are in the order of their `weights`, the best first."""

    fits: list[_Fit]
    weights: np.ndarray

    @property
    def best(self) -> _Fit:
        return self.fits[0]

    @property
    def chance(self) -> float:
        return chance_of(self.best)

    @property
    def failed(self) -> bool:
        """Whether no fit describes its data."""
        return self.chance < WORST_FIT

    def of(self, quantity: Callable[[_Fit], Estimate]) -> Estimate:
        """Over the fits that give it. If all have failed, the errors are widened to the scatter of the data."""
        table = np.array([(each.value, each.statistical, each.systematic) for each in map(quantity, self.fits)])
        given = np.isfinite(table).all(axis=1)
        if not given.any():
            return Estimate()
        (values, statistical, systematic), weights = table[given].T, self.weights[given] / self.weights[given].sum()
        mean = float(weights @ values)
        stretch = math.sqrt(self.best.chi2 / self.best.freedom) if self.failed else 1
        spread = weights @ (systematic**2 + (values - mean) ** 2)
        return Estimate(mean, stretch * math.sqrt(weights @ statistical**2), stretch * math.sqrt(spread))


def average(fits: Sequence[_Fit]) -> Average[_Fit] | None:
    """Leaving data out has to be earned: such a fit counts only if it scores better than all that keep more.

    If every fit fails, the best of those with the most data stands alone.
    """
    if not fits:
        return None
    passed = [each for each in fits if not chance_of(each) < WORST_FIT]
    if not passed:
        return Average([min(fits, key=lambda each: (-each.data, _score(each)))], np.ones(1))
    earned = [
        each for each in passed if all(_score(each) < _score(other) for other in passed if other.data > each.data)
    ]
    earned.sort(key=_score)
    kept = [each for each in earned if _score(each) - _score(earned[0]) <= -2 * math.log(LEAST_ODDS)]
    return Average(kept, softmax([-_score(each) / 2 for each in kept]))


def from_each_size(sizes: Sequence[int], fewest: int, fits_from: Callable[[int], Iterable[_Fit]]) -> list[_Fit]:
    """The fits that begin at each of the ascending `sizes`, and keep the `fewest` largest or more."""
    return [fit for smallest in sizes[: max(len(sizes) - fewest + 1, 0)] for fit in fits_from(smallest)]
