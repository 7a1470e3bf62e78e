"""The onset of oscillations, which is the second way in which the disordered state can lose stability.

If agents rarely flip while young and readily once old, they act as clocks. Their neighbours can synchronize them, and m
then oscillates. The stationary equations cannot show this, so we linearize the rate equations (`relaxation.py`).

A small periodic perturbation of the flip probabilities, at the frequency ω, makes m oscillate with a complex amplitude
χ(iω). The oscillation sustains itself if this response is in phase with its cause, and at least as large. So we find
the frequencies at which χ is real, and compare its largest value there with the response to a constant perturbation.

Oscillations are sought only if nu rises with the age somewhere.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.rule import UP
from gpu_nmmv.theory.mean_field.general import GeneralSolver
from gpu_nmmv.theory.optional import count_work
from gpu_nmmv.theory.residence import Residence

FREQUENCY_GRID = np.geomspace(0.05, 20, 60)
"""The values of ω F on which the in-phase frequencies are bracketed, where F is the mean residence time."""

NEGLIGIBLE_SURVIVAL = 25
"""Sums over ages end once the flip probabilities add up to this. The survival is then below e⁻²⁵, or about 10⁻¹¹."""

Response = Callable[[Any], np.ndarray]
"""A function that returns an array of complex amplitudes, for one frequency or an array of them."""


def _in_phase_frequencies(response: Response, residence_time: float) -> list[float]:
    """Return the frequencies at which a response changes from leading its cause to lagging behind it."""
    grid = FREQUENCY_GRID / residence_time
    lead = response(grid).imag
    cells = np.flatnonzero((lead[:-1] > 0) & (lead[1:] <= 0))
    return [brentq(lambda frequency: response(frequency).imag.item(), grid[cell], grid[cell + 1]) for cell in cells]


def majority_oscillation_g(activation: Activation, beta: float) -> float:
    """Return the number that replaces G in f = 1/2 - G / Λ, to give the majority rule's onset of oscillations.

    It is NaN if there is no onset above f_c. `closed_forms.py` defines G and Λ, and `residence.py` defines S_a and F.

    Lowering the flip probability Ψ = 1/2 by ε e^(λt) for up spins, and raising it for down spins, gives
    m = χ(λ) ε e^(λt). With z = 1 / (1 + λ), g_a = nu_a S_a / 2 and c_a = nu_a / (1 - nu_a / 2), the rate equations give

        χ(λ) = (2 / (λ F)) (2 - Σ_{n≥1} z^n Σ_j c_j g_{j+n}) / (1 + z Σ_a g_a z^a).

    Since χ(0) = 1/G, the result is the smallest 1/χ(iω) over the frequencies at which χ is real and positive.
    """
    final_nu_sum = 2 * NEGLIGIBLE_SURVIVAL  # in disorder, the flip probability is nu / 2
    nu = activation.at_age(np.arange(2**10), beta)
    if nu.sum() < final_nu_sum:  # these ages are too few, so take many more
        nu = activation.at_age(np.arange(2**17), beta)
    nu = nu[: 1 + np.searchsorted(np.cumsum(nu), final_nu_sum)]
    if not (np.diff(nu) > 0).any():
        return math.nan
    survival = np.cumprod(np.r_[1, 1 - nu[:-1] / 2])
    residence_time = survival.sum()
    g = nu * survival / 2
    c = nu / (1 - nu / 2)
    correlation = np.r_[0, np.correlate(g, c, "full")[len(nu) :]]  # Σ_j c_j g_{j+n} for each n, but 0 for n = 0

    def chi(frequency: Any) -> np.ndarray:
        lam = 1j * np.atleast_1d(frequency)
        z_powers = np.exp(-np.outer(np.log1p(lam), np.arange(len(nu))))
        return np.asarray(2 / (lam * residence_time) * (2 - z_powers @ correlation) / (1 + z_powers @ g / (1 + lam)))

    strongest = max((chi(frequency)[0].real for frequency in _in_phase_frequencies(chi, residence_time)), default=0)
    exceeds_static_response = strongest * Residence(activation, beta).g() > 1
    return 1 / strongest if exceeds_static_response else math.nan


def general_oscillation_onset(solver: GeneralSolver, activation: Activation, beta: float) -> float:
    """Return the noise below which disorder gives way to oscillations under any rule, or NaN if order comes first."""
    nu = activation.at_age(np.arange(2**15), beta)
    if not ((np.diff(nu) > 0).any() and solver.can_order):
        return math.nan
    onset = solver.highest_noise_with(lambda noise: _oscillation_growth(solver, nu, noise))
    return math.nan if onset <= solver.disorder_unstable_below() else onset


def _oscillation_growth(solver: GeneralSolver, nu: np.ndarray, noise: float) -> float:
    """Return the largest in-phase response of y to a periodic y, minus 1. Oscillations grow if this is positive."""
    from gpu_nmmv.theory.age_sums import linear_response

    def by_class_and_age(probabilities: np.ndarray) -> np.ndarray:
        idle, active = probabilities
        return np.asarray(idle[:, None] + nu * (active - idle)[:, None])

    in_disorder = solver.mean_flip_probabilities(noise, 0)[:, UP]
    at_small_y = solver.mean_flip_probabilities(noise, solver.small_y)[:, UP]
    flip_probabilities = by_class_and_age(in_disorder)
    changes = by_class_and_age(in_disorder - at_small_y)
    ages = 1 + int(np.searchsorted(np.cumsum(solver.link_weights @ flip_probabilities), NEGLIGIBLE_SURVIVAL))
    if ages > len(nu):  # agents that wait this long for a flip are too irregular to act as clocks
        return -1

    def response_of_y(frequencies: Any) -> np.ndarray:
        count_work(np.size(frequencies) * len(flip_probabilities) * ages)
        by_class = [
            linear_response(class_probabilities[:ages], class_changes[:ages], np.atleast_1d(frequencies))
            for class_probabilities, class_changes in zip(flip_probabilities, changes)
        ]
        return np.asarray(solver.link_weights @ np.array(by_class) / solver.small_y)

    residence_time = float(solver.residence.mean_time_between(*in_disorder) @ solver.link_weights)
    frequencies = np.array(_in_phase_frequencies(response_of_y, residence_time), float)
    return float(response_of_y(frequencies).real.max(initial=0) - 1)
