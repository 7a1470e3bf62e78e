"""The weighted average over the alternative fits that could describe some data.

The same data can be fitted with more or fewer parameters, and with or without the smallest sizes. Choosing one fit by
hand would hide that freedom from the error. So finite-size scaling, the exponents and the equation of state all
average over their fits. Following Jay and Neil (arXiv:2008.01069), the fit i gets the weight

    w_i ∝ exp(-score_i / 2),    score = χ² + 2 × (parameters) + 2 × (data points left out).

If that fit gives a quantity the value x_i with the error σ_i, the average and its variance are

    x = Σ w_i x_i,    σ² = Σ w_i σ_i² + Σ w_i (x_i - x)².

So the error includes the spread between the fits, and a fit gains no weight by having a small error.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.special import chdtrc, softmax

from gpu_nmmv.criticality.estimate import Estimate

LEAST_P_VALUE = 0.002
"""A fit with a lower p-value has failed. This is about the probability of a deviation by 3σ in either direction."""

LEAST_ODDS = 1 / 20
"""A fit with less than this share of the best fit's weight is left out, as in Occam's window of Madigan and Raftery.
Otherwise a fit with a huge error would set the error of the average, however small its weight."""


class Candidate(Protocol):
    """What the average needs to know of a fit."""

    @property
    def chi2(self) -> float: ...

    @property
    def degrees_of_freedom(self) -> int: ...

    @property
    def data_count(self) -> int:
        """Return the number of data points that were fitted."""


_Fit = TypeVar("_Fit", bound=Candidate)


def p_value_of(fit: Candidate) -> float:
    """Return the probability of a χ² at least as large as the fit's, or NaN if the fit has no degrees of freedom."""
    return float(chdtrc(fit.degrees_of_freedom, fit.chi2)) if fit.degrees_of_freedom > 0 else math.nan


def _has_failed(fit: Candidate) -> bool:
    """Return whether χ² refutes a fit. A fit without degrees of freedom cannot be refuted."""
    return p_value_of(fit) < LEAST_P_VALUE


def _score(fit: Candidate) -> float:
    """Return the score up to a constant: each parameter, and each point left out, costs one degree of freedom."""
    return fit.chi2 - 2 * fit.degrees_of_freedom


@dataclass(frozen=True, eq=False)
class FitAverage(Generic[_Fit]):
    """Alternative fits to the same data, with their weights."""

    fits: list[_Fit]  # the best comes first
    weights: np.ndarray  # one for each fit; they add up to 1

    @property
    def best(self) -> _Fit:
        return self.fits[0]

    @property
    def p_value(self) -> float:
        """Return the p-value of the best fit."""
        return p_value_of(self.best)

    @property
    def has_failed(self) -> bool:
        """Return whether no fit describes its data."""
        return _has_failed(self.best)

    def average_of(self, quantity: Callable[[_Fit], Estimate]) -> Estimate:
        """Return the average of a quantity, over the fits that give a finite estimate of it.

        The spread between the fits counts as systematic. If all fits have failed, both errors are multiplied by
        √(χ² / degrees of freedom), so that they match the scatter of the data.
        """
        estimates = [quantity(fit) for fit in self.fits]
        table = np.array([(estimate.value, estimate.statistical, estimate.systematic) for estimate in estimates])
        is_finite = np.isfinite(table).all(axis=1)
        if not is_finite.any():
            return Estimate()
        values, statistical, systematic = table[is_finite].T
        weights = self.weights[is_finite] / self.weights[is_finite].sum()

        mean = float(weights @ values)
        statistical_variance = weights @ statistical**2
        systematic_variance = weights @ (systematic**2 + (values - mean) ** 2)
        inflation = math.sqrt(self.best.chi2 / self.best.degrees_of_freedom) if self.has_failed else 1
        return Estimate(mean, inflation * math.sqrt(statistical_variance), inflation * math.sqrt(systematic_variance))


def average_fits(fits: Sequence[_Fit]) -> FitAverage[_Fit] | None:
    """Return the fits that count, with their weights, or None if there are no fits.

    A failed fit does not count, and neither does one that leaves out data without scoring better than every fit that
    keeps more. If every fit has failed, the best of those with the most data stands alone.
    """
    if not fits:
        return None
    passed = [fit for fit in fits if not _has_failed(fit)]
    if not passed:
        fullest = min(fits, key=lambda fit: (-fit.data_count, _score(fit)))
        return FitAverage([fullest], np.ones(1))

    def beats_fuller_fits(fit: _Fit) -> bool:
        return all(_score(fit) < _score(rival) for rival in passed if rival.data_count > fit.data_count)

    ranked = sorted(filter(beats_fuller_fits, passed), key=_score)
    best_score = _score(ranked[0])
    kept = [fit for fit in ranked if _score(fit) - best_score <= -2 * math.log(LEAST_ODDS)]
    return FitAverage(kept, softmax([-_score(fit) / 2 for fit in kept]))


def fits_for_each_smallest_size(
    sizes: Sequence[int], fewest_sizes: int, fits_from: Callable[[int], Iterable[_Fit]]
) -> list[_Fit]:
    """Return the fits that use all of the ascending `sizes`, then all but the smallest, and so on.

    `fits_from(smallest)` makes the fits to the sizes from `smallest` on. At least `fewest_sizes` are always kept.
    """
    choices = max(len(sizes) - fewest_sizes + 1, 0)
    return [fit for smallest in sizes[:choices] for fit in fits_from(smallest)]
