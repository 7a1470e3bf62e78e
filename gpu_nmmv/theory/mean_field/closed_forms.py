"""Heterogeneous mean field (HMF) for the majority rule, where the average over neighbours has a closed form.

Let y be the mean spin at the end of a link, so that a neighbour is up with the probability x = (1 + y) / 2. Among k
such neighbours the majority is up with the probability

    ψ_k(x) = I_x(j, j),    j = ⌈k / 2⌉,

where I is the regularized incomplete beta function, and a tie counts half. At the noise f, an active up spin flips with
the probability Ψ_k = f + (1 - 2f) (1 - ψ_k), and a down spin with 1 - Ψ_k. Such a spin reaches the age a with the
probability S_a(Ψ), and has the mean residence time F(Ψ) = Σ_a S_a(Ψ) (see `residence.py`). The magnetization of the
nodes of degree k is then

    m_k(y) = (F(Ψ_k) - F(1 - Ψ_k)) / (F(Ψ_k) + F(1 - Ψ_k)),

and a stationary state solves y = Φ(y) = Σ_k k P(k) m_k(y) / ⟨k⟩. We call Φ(y) / y - 1 the growth. For small y it is
(1/2 - f) Λ / G - 1, so the disordered state loses stability at

    f_c = 1/2 - G / Λ,    where G = -F(1/2) / F'(1/2) and Λ = Σ_k k P(k) ψ_k'(1/2) / ⟨k⟩.

G holds all the effect of aging. Λ, which we call the gain of the network, holds all the effect of the degrees.

In the code, `psi` is always the flip probability Ψ, and `majority_is_down` is 1 - ψ_k.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline
from scipy.optimize.elementwise import find_root
from scipy.special import betainc, betaln

from gpu_nmmv.networks.degrees import DegreeDistribution
from gpu_nmmv.theory.degree_classes import fine_classes, link_end_probabilities
from gpu_nmmv.theory.optional import count_work
from gpu_nmmv.theory.residence import Residence
from gpu_nmmv.theory.roots import may_hide_roots, sign_changes

_Y_GRID = np.concatenate([np.geomspace(1e-4, 0.02, 16, endpoint=False), np.linspace(0.02, 1, 99)])
"""The values of y on which solutions are bracketed. The interval between two neighbouring values is called a cell."""

_SPLINE_KNOTS = np.concatenate([np.arange(1, 100) * 0.05, np.geomspace(5, 40, 90)])
"""The knots of the spline for m_k, in |logit Ψ|. They spread out where m_k is near 1, and errors matter little."""

_SMALLEST_PSI = 1e-15
"""The smallest Ψ for which F is computed. At Ψ = 0 it would be infinite."""

_ROUNDING = 1e-10
"""A growth, or a difference between two solutions, that is below this counts as 0."""

_TERMS_AT_ONCE = 2**20
"""The size of the arrays in which the growth is evaluated, which limits the memory."""


def majority_gain(k: np.ndarray) -> np.ndarray:
    """Return ψ_k'(1/2) = k 2^(1-k) C(k-1, ⌈(k-1)/2⌉), the slope with which a majority follows a small bias."""
    j = np.maximum(np.ceil(k / 2), 1)
    return np.asarray(np.exp((1 - j) * math.log(4) - betaln(j, j)) * (k > 0))


def down_majority(k: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return 1 - ψ_k, the probability of a down majority, in the shape (*y.shape, len(k))."""
    j = np.maximum(np.ceil(k / 2), 1)
    count_work(15 * np.size(y) * len(k))  # an incomplete beta function costs about 15 operations (see `optional.py`)
    return np.where(k > 0, betainc(j, j, (1 - np.asarray(y)[..., None]) / 2), 0.5)


def network_gain(degrees: DegreeDistribution, large_k: bool = False) -> float:
    """Return the network's gain Λ. With `large_k`, use the approximation ψ_k'(1/2) ≈ √(2k/π)."""
    slopes = np.sqrt(2 * degrees.k / math.pi) if large_k else majority_gain(degrees.k)
    return float(link_end_probabilities(degrees) @ slopes)


def critical_noise(g: float, gain_of_network: float) -> float:
    """Return f_c = 1/2 - G / Λ, or NaN without any link. Below 0, it means that disorder is stable at every noise."""
    return 0.5 - g / gain_of_network if gain_of_network else math.nan


@dataclass(frozen=True)
class StableSolutions:
    """The stable solutions y at each noise."""

    highest: np.ndarray  # the one that is reached from full order, or NaN if rounding errors hide it
    lowest: np.ndarray  # NaN if there is only one


class MajoritySolver:
    """The HMF equations of the majority rule at one β, solved for a whole array of the noise at once."""

    def __init__(self, degrees: DegreeDistribution, residence: Residence, noise: np.ndarray) -> None:
        self._degrees = fine_classes(degrees)
        self._residence = residence
        self._noise = noise
        self._gain = network_gain(degrees)
        # Ψ is never below the noise. The spline always reaches down to Ψ = 1/4, so that it has enough knots.
        lowest_psi = min(max(noise.min(), _SMALLEST_PSI), 0.25)
        self._lowest_z = math.log(lowest_psi)  # a lower bound on z = logit Ψ = log(Ψ / (1 - Ψ))
        self._spline = self._fit_spline()

    def _fit_spline(self) -> PPoly:
        """Return a spline of h(z) = log F(Ψ) - log F(1 - Ψ) + z, where z = logit Ψ.

        It gives m_k = tanh((h - z) / 2) without a new sum over ages. The function h is smooth, odd and bounded, so a
        quintic spline follows it closely.
        """
        spare_knots = 4  # these keep the spline's less accurate ends outside the range that is used
        knots = _SPLINE_KNOTS[: np.searchsorted(_SPLINE_KNOTS, -self._lowest_z) + spare_knots]
        psi = 1 / (1 + np.exp(np.concatenate([knots, -knots])))  # at z = -knots, and then at z = +knots
        log_time_at_negative, log_time_at_positive = np.split(np.log(self._residence.mean_time(psi)), 2)
        h_at_negative = log_time_at_negative - log_time_at_positive - knots
        z = np.r_[-knots[::-1], 0, knots]
        h = np.r_[h_at_negative[::-1], 0, -h_at_negative]
        spline = make_interp_spline(z, h, k=5)
        return PPoly.from_spline(spline)  # this form is several times quicker to evaluate

    def _m_k(self, noise: np.ndarray, majority_is_down: np.ndarray) -> np.ndarray:
        """Return m_k for y ≥ 0, from the probability 1 - ψ_k that the majority is down."""
        psi = np.clip(noise + (1 - 2 * noise) * majority_is_down, 1e-300, 0.5)
        count_work(3 * psi.size)
        if self._residence.is_hyperbolic:  # F then has a pole, which no spline can follow
            rate_from_up = self._residence.hyperbolic_flip_rate(psi)
            rate_from_down = self._residence.hyperbolic_flip_rate(1 - psi)
            return np.asarray((rate_from_down - rate_from_up) / (rate_from_down + rate_from_up))
        z = np.log(psi / (1 - psi))
        h = self._spline(np.maximum(z, self._lowest_z))
        return np.asarray(np.tanh((h - z) / 2))

    def magnetization_by_degree(self, k: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return m_k in the shape (noise, k), given y at each noise."""
        return np.where(y[:, None] == 0, 0, self._m_k(self._noise[:, None], down_majority(k, y)))

    def magnetization(self, y: np.ndarray) -> np.ndarray:
        """Return m = Σ_k P(k) m_k at each noise, given y there."""
        return np.asarray(self.magnetization_by_degree(self._degrees.k, y) @ self._degrees.p)

    def _growth(self, y: np.ndarray, noise: np.ndarray, majority_is_down: np.ndarray | None = None) -> np.ndarray:
        """Return Φ(y) / y - 1. Its roots are better conditioned near f_c than those of Φ(y) - y.

        A caller that already has 1 - ψ_k at these y can pass it.
        """
        if majority_is_down is None:
            majority_is_down = down_majority(self._degrees.k, y)
        phi = self._m_k(noise[..., None], majority_is_down) @ link_end_probabilities(self._degrees)
        return np.asarray(phi / y - 1)

    def solve(self) -> StableSolutions:
        """Return the highest and the lowest stable solution at each noise, where the growth falls through 0."""
        growth_at_zero = (0.5 - self._noise) * self._gain / self._residence.g() - 1
        growth_on_grid = self._growth_on_grid()
        is_marginal = (np.abs(growth_on_grid) <= _ROUNDING).all(axis=1)  # as for the degrees 1 and 2 at a tiny noise
        for values in (growth_at_zero, growth_on_grid):  # a rounding error must not pass for order
            values[(values > 0) & (values <= _ROUNDING)] = 0
        noise_indices, roots = self._bracketed_roots(growth_at_zero, growth_on_grid)

        highest = np.zeros(len(self._noise))
        lowest = np.where(growth_at_zero <= 0, 0, np.inf)  # y = 0 counts where disorder is stable
        np.maximum.at(highest, noise_indices, roots)
        np.minimum.at(lowest, noise_indices, roots)
        for index in np.flatnonzero(may_hide_roots(growth_on_grid).any(axis=1)):  # two roots may share one cell
            growth = partial(self._growth, noise=self._noise[index : index + 1])
            for root in sign_changes(growth, _Y_GRID, growth_on_grid[index], _ROUNDING):
                if root.is_falling:
                    highest[index] = max(highest[index], root.position)
                    lowest[index] = min(lowest[index], root.position)
        highest[is_marginal] = lowest[is_marginal] = np.nan
        highest[(self._noise == 0) & (self._gain > 0)] = 1  # without noise, full order never ends
        return StableSolutions(highest, np.where(lowest < highest - _ROUNDING, lowest, np.nan))

    def _growth_on_grid(self) -> np.ndarray:
        """Return the growth in the shape (noise, _Y_GRID)."""
        majority_is_down = down_majority(self._degrees.k, _Y_GRID)
        chunks = np.array_split(self._noise, 1 + len(self._noise) * majority_is_down.size // _TERMS_AT_ONCE)
        return np.vstack([self._growth(_Y_GRID, chunk[:, None], majority_is_down) for chunk in chunks])

    def _bracketed_roots(self, growth_at_zero: np.ndarray, growth_on_grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the noise, and the root y, for every cell of the grid in which the growth falls to 0."""
        y = np.r_[0, _Y_GRID]
        growth = np.column_stack([growth_at_zero, growth_on_grid])
        growth[:, -1] = np.minimum(growth[:, -1], 0)  # Φ cannot exceed 1, so any growth at y = 1 is rounding error
        noise_indices, cells = np.nonzero((growth[:, :-1] > 0) & (growth[:, 1:] <= 0))
        left = growth[noise_indices, cells]
        right = growth[noise_indices, cells + 1]

        # In the first cell, from 0 to y₁, rounding errors would swamp the growth. The growth is linear in y² there, so
        # its root is y₁ √(left / (left - right)).
        roots = np.where(cells == 0, _Y_GRID[0] * np.sqrt(left / (left - right)), y[cells + 1])
        # In any other cell, the root is the right end if the growth is 0 there, and otherwise lies inside.
        is_inside = (cells > 0) & (right < -1e-15)
        if is_inside.any():
            brackets = (y[cells[is_inside]], y[cells[is_inside] + 1])
            noise = self._noise[noise_indices[is_inside]]
            roots[is_inside] = find_root(self._growth, brackets, args=(noise,), tolerances={"xrtol": 1e-12}).x
        return noise_indices, roots

    def equation_of_state(self, y_values: np.ndarray) -> np.ndarray:
        """Return the noise at which each y is a solution, or NaN if that is below this solver's lowest noise."""
        result = find_root(
            lambda noise, y: self._growth(y, noise),
            (self._noise.min(), 0.5),
            args=(y_values,),
            tolerances={"xatol": 1e-9},
        )
        return np.where(result.success, result.x, np.nan)

    def _psi_at_each_noise(self, k: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the array Ψ_k for each noise, given y there."""
        for noise, majority_is_down in zip(self._noise, down_majority(k, y)):
            yield np.clip(noise + (1 - 2 * noise) * majority_is_down, _SMALLEST_PSI, 1 - _SMALLEST_PSI)

    def _cycle_time(self, psi: np.ndarray) -> np.ndarray:
        """Return F(Ψ) + F(1 - Ψ), the mean time that an agent takes to flip and to flip back."""
        return np.asarray(self._residence.mean_time(psi) + self._residence.mean_time(1 - psi))

    def mean_age_by_degree(self, k: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return Σ_a a (S_a(Ψ_k) + S_a(1 - Ψ_k)) / (F(Ψ_k) + F(1 - Ψ_k)) in the shape (noise, k)."""
        rows = []
        for psi in self._psi_at_each_noise(k, y):
            summed_ages = self._residence.summed_ages(psi) + self._residence.summed_ages(1 - psi)
            rows.append(summed_ages / self._cycle_time(psi))
        return np.array(rows)

    def age_distribution(self, y: np.ndarray, ages: int) -> np.ndarray:
        """Return P(a) = Σ_k P(k) (S_a(Ψ_k) + S_a(1 - Ψ_k)) / (F(Ψ_k) + F(1 - Ψ_k)) in the shape (noise, ages)."""
        rows = []
        for psi in self._psi_at_each_noise(self._degrees.k, y):
            survival = self._residence.survival(psi, ages) + self._residence.survival(1 - psi, ages)
            rows.append(self._degrees.p / self._cycle_time(psi) @ survival)
        return np.array(rows)
