"""The other way for disorder to lose stability: m begins to oscillate.

If agents rarely flip while young and readily once old, they act as clocks, and the majority rule
can synchronise them. The stationary equations know nothing of this.
"""

import math

import numpy as np
from scipy.optimize import brentq

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.theory.residence import Residence


def oscillation_g(activation: Activation, beta: float) -> float:
    """What takes the place of G in f = 1/2 - G / Λ for the onset of oscillation, or NaN if that comes after f_c.

    Near disorder, lowering Ψ by ε e^(λt) for +1 and raising it for -1 gives m = χ(λ) ε e^(λt), with
    χ(0) = 1/G. This is the least 1/χ(iω) over the frequencies at which χ is real and positive.
    With z = 1 / (1 + λ), g_a = nu_a S_a / 2 and c_a = nu_a / (1 - nu_a / 2), the rate equations give

        χ = (2 / (λ F)) (2 - Σ_{n≥1} z^n Σ_j c_j g_{j+n}) / (1 + z Σ_a g_a z^a).
    """
    nu = activation.at_age(np.arange(2**10), beta)
    if nu.sum() < 50:
        nu = activation.at_age(np.arange(2**17), beta)
    nu = nu[: 1 + np.searchsorted(np.cumsum(nu), 50)]  # by then S is below 1e-10
    if not (np.diff(nu) > 0).any():
        return math.nan
    survival = np.cumprod(np.r_[1, 1 - nu[:-1] / 2])
    exits, time = nu * survival / 2, survival.sum()
    lagged = np.r_[0, np.correlate(exits, nu / (1 - nu / 2), "full")[len(nu) :]]

    def response(frequency: np.ndarray) -> np.ndarray:
        rate = 1j * np.atleast_1d(frequency)
        powers = np.exp(-np.outer(np.log1p(rate), np.arange(len(nu))))
        return np.asarray(2 / (rate * time) * (2 - powers @ lagged) / (1 + powers @ exits / (1 + rate)))

    grid = np.geomspace(0.05, 20, 60) / time
    lead = response(grid).imag
    falls = np.flatnonzero((lead[:-1] > 0) & (lead[1:] <= 0))
    real = [response(brentq(lambda w: response(w)[0].imag, grid[i], grid[i + 1]))[0].real for i in falls]
    strongest = max(real, default=0)
    return 1 / strongest if strongest * Residence(activation, beta).g() > 1 else math.nan
