"""From each size's own critical noise to that of the infinite system.

Sizes within reach are seldom large enough for one correction to scaling, and too few to fit many. So corrections
are given Gaussian priors and integrated out, over a range of their strengths and forms, each weighted by how well
it explains the data (as in Bayesian constrained fits). The error then holds what the sizes cannot rule out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from gpu_nmmv.criticality.averaging import Estimate
from gpu_nmmv.criticality.universality import Universality

STRENGTHS = (0.1, 0.3, 1.0, 3.0)
"""Of corrections at the class's smallest size, in log-odds of U. Measured ones run from 0.03 to 1.3."""

STRONG, LOOSE = (0.5, 1.5), 1.0
"""Where U at f_c is not known, it is taken to be within the second of the level, and corrections are never taken to be
weak: a slow and a fast one can cancel, so that all sizes within reach cross at one wrong point."""

DELAYS = (0.0, 1.0, 4.0, 16.0)
"""A correction falls as 1 / (delay + (N / smallest)^w). Near a tricritical point, as with antiaging, it stays level
up to tens of thousands of nodes before it follows its power."""

PACES = (0.5, 1.0, 2.0)
"""Times the class's w. Within reach, a crossover can make the leading correction seem slower or faster than it is."""

ORDERS = 3
"""Powers of the correction that get a prior. A ladder has too few sizes to tell more apart."""

LAG_POWER, LAG_STRENGTH, LAG_NOISE = 0.15, 16, 0.02
"""Slopes of U that grow by a lower power of N than the class's show a crossover, which levels alone would take for
a shift that has nearly died away. It gets a correction that falls by the first, and is the second times that lag
(some twice what would explain it), less the third, which noise makes of it."""

POWERS = tuple(np.geomspace(0.15, 1.2, 15))
"""Of 1/N in the shift, where the class is unknown. A cut-off that grows as √N gives 1/4 or less."""

UNKNOWN_CORRECTION = 0.5
"""The w of an unknown class: that of mean field and of the plane. PACES spans that of space."""

UNKNOWN_STRENGTH = 50
"""The leading shift is then left all but free, at this many times the transition's width."""


@dataclass(frozen=True)
class Fit:
    """Of the last parameter of a linear model."""

    value: float
    error: float
    statistical: float
    chi2: float
    freedom: int
    weights: np.ndarray  # the value is their product with the data

    @property
    def data(self) -> int:
        return len(self.weights)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.statistical, math.sqrt(max(self.error**2 - self.statistical**2, 0)))


def corrections(sizes: np.ndarray, kind: Universality, strengths: tuple[float, ...] = STRENGTHS) -> np.ndarray:
    """Prior covariances of a dimensionless quantity's corrections, of the shape (forms, sizes, sizes)."""
    grown = (sizes / kind.smallest) ** (kind.correction or UNKNOWN_CORRECTION)
    series = [
        ((1 + delay) / (delay + grown**pace))[:, None] ** np.arange(1, ORDERS + 1) for delay in DELAYS for pace in PACES
    ]
    return np.array([strength**2 * terms @ terms.T for terms in series for strength in strengths])


def shifts(sizes: np.ndarray, slopes: np.ndarray, kind: Universality) -> np.ndarray:
    """Prior covariances of each size's critical noise about f_c. A width is one over the slope of U's log-odds.

    Sizes beyond those with `slopes` take the trend of the others.
    """
    logs = np.log(sizes)
    # Widths are smoothed, so that the noise of a slope is not taken for a correction.
    known = logs[: len(slopes)]
    smooth, inside = (
        np.polynomial.Polynomial.fit(known, np.log(slopes), 1 + (len(slopes) > 4)),
        np.minimum(logs, known[-1]),
    )
    widths = np.exp(-smooth(inside) - (logs - inside) * (smooth(known[-1]) - smooth(known[0])) / np.ptp(known))
    forms = [corrections(sizes, kind) + doubt**2 for doubt in kind.doubts]
    if kind.loose:
        forms.append(corrections(sizes, kind, STRONG) + LOOSE**2)
    ordinary = np.concatenate(forms) * np.outer(widths, widths)
    if kind.correction:
        lag = max(kind.steepening - np.polyfit(known, np.log(slopes), 1)[0] - LAG_NOISE, 0)
        slow = LAG_STRENGTH * lag * (sizes / kind.smallest) ** -LAG_POWER * widths
        return np.asarray(ordinary + np.outer(slow, slow))
    leading = [UNKNOWN_STRENGTH * widths[0] * (sizes / sizes[0]) ** -power for power in POWERS]
    return np.concatenate(
        [ordinary, [np.outer(lead, lead) + each for lead in leading for each in ordinary[: len(STRONG)]]]
    )


def fit(design: np.ndarray, values: np.ndarray, errors: np.ndarray, priors: np.ndarray) -> Fit:
    """Generalized least squares under each prior, averaged by how likely each makes the data."""
    covariances = (priors + np.diag(errors**2)) / errors.min() ** 2
    inverses = np.linalg.inv(covariances)
    precisions = design.T @ inverses @ design
    solvers = np.linalg.solve(precisions, design.T @ inverses)
    residuals = (values - (solvers @ values) @ design.T) / errors.min()
    chi2 = np.einsum("ps,pst,pt->p", residuals, inverses, residuals)
    odds = softmax(-(chi2 + np.linalg.slogdet(covariances)[1] + np.linalg.slogdet(precisions)[1]) / 2)
    found, weights = solvers[:, -1] @ values, odds @ solvers[:, -1]
    variance = odds @ (np.linalg.inv(precisions)[:, -1, -1] * errors.min() ** 2 + (found - odds @ found) ** 2)
    freedom = len(values) - design.shape[1]
    return Fit(
        float(odds @ found),
        math.sqrt(variance),
        float(np.linalg.norm(weights * errors)),
        float(odds @ chi2),
        freedom,
        weights,
    )


def extrapolate(
    sizes: np.ndarray, noise: np.ndarray, errors: np.ndarray, slopes: np.ndarray, kind: Universality
) -> Fit:
    found = fit(np.ones((len(sizes), 1)), noise, errors, shifts(sizes, slopes, kind))
    return replace(found, error=math.hypot(found.error, kind.unseen / slopes[-1]))


def expected(
    sizes: np.ndarray, noise: np.ndarray, errors: np.ndarray, slopes: np.ndarray, kind: Universality, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The critical noise that the fit gives other sizes, and its error."""
    count, ones, fits = len(sizes), np.ones((len(sizes), 1)), []
    for size in at:
        # Taking that size's shift from every other makes its own critical noise the constant that is fitted.
        priors, less = shifts(np.append(sizes, size), slopes, kind), np.hstack([np.eye(count), -ones])
        fits.append(fit(ones, noise, errors, less @ priors @ less.T))
    unseen = kind.unseen / slopes[-1] * (1 - np.sqrt(np.minimum(sizes[-1] / at, 1)))
    return np.array([each.value for each in fits]), np.hypot([each.error for each in fits], unseen)
