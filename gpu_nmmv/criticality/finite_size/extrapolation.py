"""The extrapolation of the pseudo-critical points f_N of several sizes N to the f_c of the infinite system.

f_N is the noise at which ℓ = log(U / (2/3 - U)), the log-odds of the Binder cumulant U, passes a target. If ℓ lies δ_N
above that target at f_c, and falls with the slope s_N, then

    f_N = f_c + δ_N / s_N,    δ_N = a_0 + a_1 t + a_2 t² + a_3 t³,    t = (1 + D) / (D + (N / N_0)^(p w)).

a_0 is the distance between the target and the true limit of U. The other terms are corrections to scaling, with the
universality class's exponent w and its reference size N_0. For D = 0 and p = 1, t is the power law (N / N_0)^(-w). A
*delay* D > 0 keeps t level up to larger sizes, before it begins to fall. The *factor* p changes the exponent.

f_c is the only free parameter. The amplitudes a_i get Gaussian priors and are integrated out (`prior_fit.py`). That
is done for several delays, factors and *strengths*, which are the standard deviations of the priors. This module builds
those priors, each as a covariance of the shifts f_N - f_c.
"""

import math
from dataclasses import replace

import numpy as np

from gpu_nmmv.criticality.finite_size.prior_fit import PriorFit, fit_with_priors
from gpu_nmmv.criticality.universality import UniversalityClass

STRENGTHS = (0.1, 0.3, 1.0, 3.0)
"""The prior widths of the amplitudes a_1 to a_3, in log-odds. Measured corrections run from 0.03 to 1.3 at N_0."""

STRENGTHS_FOR_FREE_LIMIT = (0.5, 1.5)
"""Where the limit of U is not known, corrections are never taken to be weak. A slow and a fast one can cancel, so that
all sizes within reach cross at one wrong point."""

FREE_LIMIT_ERROR = 1.0
"""Where the limit of U is not known, this is the prior width of a_0, its distance from the target in log-odds."""

DELAYS = (0.0, 1.0, 4.0, 16.0)
"""The delays D. Near a tricritical point, as with antiaging, a correction stays level up to tens of thousands of nodes
before it follows its power law."""

EXPONENT_FACTORS = (0.5, 1.0, 2.0)
"""The factors p. Over the sizes within reach, a crossover can make the leading correction seem slower or faster."""

CORRECTION_TERMS = 3
"""This many powers of t get a prior. There are too few sizes to tell more apart."""

CROSSOVER_EXPONENT = 0.15
"""If the slopes s_N grow with a lower exponent than the class's, they reveal a slow crossover. A fit to the f_N alone
would mistake that crossover for a shift that has nearly died away. So δ_N then gets a further term, which falls as N to
minus this power."""

CROSSOVER_STRENGTH = 16
"""The prior width of the crossover term is this many times the *deficit*, by which the exponent of the slopes falls
short of the class's. That is about twice the amplitude that would explain the deficit."""

CROSSOVER_THRESHOLD = 0.02
"""This much is first taken off the deficit, since statistical noise alone can cause a deficit of this size."""

UNKNOWN_CORRECTION_EXPONENT = 0.5
"""The exponent w that is assumed for an unknown class. It is the w of mean field and of the 2D Ising class, and the
factors p make it cover the w of the 3D Ising class too."""

UNKNOWN_SHIFT_EXPONENTS = tuple(np.geomspace(0.15, 1.2, 15))
"""In an unknown class, f_N - f_c may also have a leading term with any of these powers of 1/N. A cut-off of the degrees
that grows as √N gives 1/4 or less."""

UNKNOWN_SHIFT_STRENGTH = 50
"""That leading term is left all but free: its prior width is this many times the width of the transition."""

SIZES_FOR_PARABOLA = 5
"""From this many sizes on, log s_N is smoothed by a parabola in log N, and otherwise by a line."""


def extrapolate(
    sizes: np.ndarray, noise: np.ndarray, errors: np.ndarray, slopes: np.ndarray, universality: UniversalityClass
) -> PriorFit:
    """Return the fit of f_c to the pseudo-critical `noise` of ascending sizes, given its errors and the slopes s_N."""
    constant = np.ones((len(sizes), 1))
    fit = fit_with_priors(constant, noise, errors, _shift_priors(sizes, slopes, universality))
    # The class's `hidden_shift` allows for a drift of ℓ that sets in only beyond the simulated sizes.
    return replace(fit, error=math.hypot(fit.error, universality.hidden_shift / slopes[-1]))


def predict_pseudocritical_noise(
    sizes: np.ndarray,
    noise: np.ndarray,
    errors: np.ndarray,
    slopes: np.ndarray,
    universality: UniversalityClass,
    new_sizes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the f_N that the extrapolation predicts for `new_sizes`, and their errors."""
    constant = np.ones((len(sizes), 1))
    # If the new size's shift is subtracted from the shift of every other size, the fitted constant is its f_N.
    subtract_new_shift = np.hstack([np.eye(len(sizes)), -constant])
    fits = []
    for new_size in new_sizes:
        priors = _shift_priors(np.append(sizes, new_size), slopes, universality)
        fits.append(fit_with_priors(constant, noise, errors, subtract_new_shift @ priors @ subtract_new_shift.T))
    # The drift of ℓ that the simulated sizes hide is 0 up to the largest of them, and is complete at infinite size.
    hidden_shift = universality.hidden_shift / slopes[-1] * (1 - np.sqrt(np.minimum(sizes[-1] / new_sizes, 1)))
    return np.array([fit.value for fit in fits]), np.hypot([fit.error for fit in fits], hidden_shift)


def _shift_priors(sizes: np.ndarray, slopes: np.ndarray, universality: UniversalityClass) -> np.ndarray:
    """Return the prior covariances of f_N - f_c, in an array of the shape (priors, sizes, sizes).

    `slopes` belong to the first sizes. Any further sizes take their slopes from the trend.
    """
    log_sizes = np.log(sizes)
    widths = _smoothed_widths(log_sizes, slopes)
    log_odds_priors = [
        _correction_priors(sizes, universality, STRENGTHS) + limit_error**2
        for limit_error in universality.binder_errors
    ]
    if universality.binder_is_free:
        log_odds_priors.append(_correction_priors(sizes, universality, STRENGTHS_FOR_FREE_LIMIT) + FREE_LIMIT_ERROR**2)
    priors = np.concatenate(log_odds_priors) * np.outer(widths, widths)

    is_class_unknown = not universality.correction_exponent
    if is_class_unknown:
        return np.concatenate([priors, _with_free_leading_shift(priors, sizes, widths)])
    measured_exponent, _ = np.polyfit(log_sizes[: len(slopes)], np.log(slopes), 1)
    deficit = max(universality.width_exponent - measured_exponent - CROSSOVER_THRESHOLD, 0)
    crossover = CROSSOVER_STRENGTH * deficit * (sizes / universality.reference_size) ** -CROSSOVER_EXPONENT * widths
    return np.asarray(priors + np.outer(crossover, crossover))


def _smoothed_widths(log_sizes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the width 1/s_N of each size from a smooth fit, so that a noisy slope is not taken for a correction.

    Beyond the last size that has a slope, the widths follow a power law with the mean exponent of that fit.
    """
    measured = log_sizes[: len(slopes)]
    degree = 2 if len(slopes) >= SIZES_FOR_PARABOLA else 1
    log_slope = np.polynomial.Polynomial.fit(measured, np.log(slopes), degree)
    total_rise = log_slope(measured[-1]) - log_slope(measured[0])
    nearest_measured = np.minimum(log_sizes, measured[-1])
    rise_beyond_measured = (log_sizes - nearest_measured) * total_rise / np.ptp(measured)
    return np.asarray(np.exp(-log_slope(nearest_measured) - rise_beyond_measured))


def _correction_priors(sizes: np.ndarray, universality: UniversalityClass, strengths: tuple[float, ...]) -> np.ndarray:
    """Return the prior covariances of a_1 t + a_2 t² + a_3 t³: one for each delay, factor and strength."""
    growth = (sizes / universality.reference_size) ** (universality.correction_exponent or UNKNOWN_CORRECTION_EXPONENT)
    priors = []
    for delay in DELAYS:
        for factor in EXPONENT_FACTORS:
            t = (1 + delay) / (delay + growth**factor)
            terms = t[:, None] ** np.arange(1, CORRECTION_TERMS + 1)
            priors += [strength**2 * terms @ terms.T for strength in strengths]
    return np.array(priors)


def _with_free_leading_shift(priors: np.ndarray, sizes: np.ndarray, widths: np.ndarray) -> list[np.ndarray]:
    """Return further priors for an unknown class, in which f_N - f_c has a leading power law of any exponent.

    Each exponent is combined with the corrections that have no delay and the lowest factor p, at each strength. Those
    come first among the `priors`.
    """
    slowest_corrections = priors[: len(STRENGTHS_FOR_FREE_LIMIT)]
    leading_shifts = [
        UNKNOWN_SHIFT_STRENGTH * widths[0] * (sizes / sizes[0]) ** -exponent for exponent in UNKNOWN_SHIFT_EXPONENTS
    ]
    return [np.outer(shift, shift) + prior for shift in leading_shifts for prior in slowest_corrections]
