"""Heterogeneous mean field. y = 2x - 1 is the mean spin at the end of a link."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline
from scipy.optimize.elementwise import find_root
from scipy.special import betainc, betaln

from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory.optional import count_work
from gpu_nmmv.theory.residence import Residence
from gpu_nmmv.theory.roots import nearly_zero, sign_changes

_GRID = np.concatenate([np.geomspace(1e-4, 0.02, 16, endpoint=False), np.linspace(0.02, 1, 99)])
_KNOTS = np.concatenate([np.arange(1, 100) * 0.05, np.geomspace(5, 40, 90)])
"""In |logit Ψ|. They spread out where m_k is so near 1 that an error counts for little."""
_LEAST_VOTE, _ROUNDING = 1e-15, 1e-10


def majority_gain(k: np.ndarray) -> np.ndarray:
    """ψ_k'(1/2) = k 2^(1-k) C(k-1, ⌈(k-1)/2⌉), by way of ψ_k(x) = I_x(j, j) with j = ⌈k/2⌉."""
    j = np.maximum(np.ceil(k / 2), 1)
    return np.asarray(np.exp((1 - j) * math.log(4) - betaln(j, j)) * (k > 0))


def minority(k: np.ndarray, y: np.ndarray) -> np.ndarray:
    """1 - ψ_k: the probability of a majority of -1, ties counting half. Shape (*y.shape, len(k))."""
    j = np.maximum(np.ceil(k / 2), 1)
    count_work(15 * np.size(y) * len(k))
    return np.where(k > 0, betainc(j, j, (1 - np.asarray(y)[..., None]) / 2), 0.5)


def link_weights(degrees: Degrees) -> np.ndarray:
    return degrees.k * degrees.p / (degrees.mean or 1)


def gain(degrees: Degrees, large_k: bool = False) -> float:
    """Σ_k k P(k) ψ_k'(1/2) / ⟨k⟩, or with ψ_k'(1/2) ≈ √(2k/π)."""
    return float(link_weights(degrees) @ (np.sqrt(2 * degrees.k / math.pi) if large_k else majority_gain(degrees.k)))


def critical_noise(g: float, network_gain: float) -> float:
    """f_c = 1/2 - G / gain. Below 0, disorder is stable at every noise; NaN without any edge."""
    return 0.5 - g / network_gain if network_gain else math.nan


def degree_classes(degrees: Degrees) -> Degrees:
    """Fewer classes for the same sums: degrees past 2,000 are joined in steps of 0.2%."""
    label = np.where(degrees.k > 2000, 2001 + np.log(np.maximum(degrees.k, 1) / 2000) // 0.002, degrees.k)
    which = np.unique(label, return_inverse=True)[1]
    weights = np.bincount(which, degrees.p)
    return Degrees(np.rint(np.bincount(which, degrees.p * degrees.k) / weights).astype(np.int64), weights)


@dataclass(frozen=True)
class Solutions:
    """For each noise, the stable y that is reached from order, and the lowest other one or NaN."""

    y: np.ndarray
    other: np.ndarray


class MeanField:
    """Solves y = Σ_k k P(k) m_k(y) / ⟨k⟩ with m_k = (F(Ψ_k) - F(1 - Ψ_k)) / (F(Ψ_k) + F(1 - Ψ_k))."""

    def __init__(self, degrees: Degrees, residence: Residence, noise: np.ndarray) -> None:
        self.degrees, self.residence, self.noise = degree_classes(degrees), residence, noise
        self._gain = gain(degrees)
        # log F(Ψ) - log F(1 - Ψ) + z is smooth, odd and bounded in z = logit Ψ, so a quintic spline holds it.
        self._lowest = math.log(min(max(noise.min(), _LEAST_VOTE), 0.25))
        z = _KNOTS[: np.searchsorted(_KNOTS, -self._lowest) + 4]
        times = np.log(residence.mean_time(1 / (1 + np.exp(np.concatenate([z, -z])))))
        odd = times[: len(z)] - times[len(z) :] - z
        spline = make_interp_spline(np.r_[-z[::-1], 0, z], np.r_[odd[::-1], 0, -odd], k=5)
        self._spline = PPoly.from_spline(spline)  # several times quicker to evaluate

    def _node_m(self, noise: np.ndarray, against: np.ndarray) -> np.ndarray:
        vote = np.clip(noise + (1 - 2 * noise) * against, 1e-300, 0.5)
        count_work(3 * vote.size)
        if self.residence.hyperbolic:  # F has a pole, which no spline holds
            agreeing, opposed = map(self.residence.leaving_rate, (vote, 1 - vote))
            return np.asarray((opposed - agreeing) / (opposed + agreeing))
        z = np.log(vote / (1 - vote))
        return np.asarray(np.tanh((self._spline(np.maximum(z, self._lowest)) - z) / 2))

    def by_degree(self, k: np.ndarray, y: np.ndarray) -> np.ndarray:
        """m_k, shape (noise, k), given y at each noise."""
        return np.where(y[:, None] == 0, 0, self._node_m(self.noise[:, None], minority(k, y)))

    def magnetization(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(self.by_degree(self.degrees.k, y) @ self.degrees.p)

    def _growth(self, y: np.ndarray, noise: np.ndarray, against: np.ndarray | None = None) -> np.ndarray:
        """The right-hand side over y, less 1. Unlike their difference, it stays steep beside f_c."""
        against = minority(self.degrees.k, y) if against is None else against
        return np.asarray(self._node_m(noise[..., None], against) @ link_weights(self.degrees) / y - 1)

    def solve(self) -> Solutions:
        """Find every fall of `_growth` through 0, and return the highest and the lowest."""
        noise, against = self.noise, minority(self.degrees.k, _GRID)
        pieces = np.array_split(noise, 1 + len(noise) * against.size // 2**20)
        on_grid = np.vstack([self._growth(_GRID, piece[:, None], against) for piece in pieces])
        at_zero = (0.5 - noise) * self._gain / self.residence.g() - 1
        growth, places = (
            np.column_stack([at_zero, np.minimum(on_grid, np.where(_GRID == 1, 0, np.inf))]),
            np.r_[0, _GRID],
        )
        rows, cell = np.nonzero((growth[:, :-1] > 0) & (growth[:, 1:] <= 0))

        # Below the grid, rounding swamps the growth, which is linear in y² there.
        left, right = growth[rows, cell], growth[rows, cell + 1]
        roots = np.where(cell == 0, _GRID[0] * np.sqrt(left / (left - right)), places[cell + 1])
        if (inner := (cell > 0) & (right < -1e-15)).any():
            bracket = places[cell[inner]], places[cell[inner] + 1]
            roots[inner] = find_root(self._growth, bracket, args=(noise[rows[inner]],), tolerances={"xrtol": 1e-12}).x

        highest, lowest = np.zeros(len(noise)), np.where(at_zero <= 0, 0, np.inf)
        np.maximum.at(highest, rows, roots)
        np.minimum.at(lowest, rows, roots)
        for row in np.flatnonzero(nearly_zero(on_grid).any(axis=1)):  # two roots may lie in one cell of the grid
            growth_at = partial(self._growth, noise=noise[row : row + 1])
            falls = [root.place for root in sign_changes(growth_at, _GRID, on_grid[row], _ROUNDING) if root.falling]
            highest[row], lowest[row] = max([highest[row], *falls]), min([lowest[row], *falls])
        highest[(noise == 0) & (self._gain > 0)] = 1  # without noise, full order never ends
        return Solutions(highest, np.where(lowest < highest - _ROUNDING, lowest, np.nan))

    def holding(self, orders: np.ndarray) -> np.ndarray:
        """The noise that holds each order still; NaN if it would be below the lowest that this was made for."""
        found = find_root(
            lambda noise, y: self._growth(y, noise),
            (self.noise.min(), 0.5),
            args=(orders,),
            tolerances={"xatol": 1e-9},
        )
        return np.where(found.success, found.x, np.nan)

    def _over_opinions(
        self, k: np.ndarray, y: np.ndarray, of_vote: Callable[[np.ndarray], np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each noise, each degree's mean time and its `of_vote`, summed over both opinions."""
        for noise, against in zip(self.noise, minority(k, y)):
            vote = np.clip(noise + (1 - 2 * noise) * against, _LEAST_VOTE, 1 - _LEAST_VOTE)
            yield self.residence.mean_time(vote) + self.residence.mean_time(1 - vote), of_vote(vote) + of_vote(1 - vote)

    def mean_ages(self, k: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Of each degree, shape (noise, k)."""
        rows = [ages / times for times, ages in self._over_opinions(k, y, self.residence.summed_ages)]
        return np.array(rows)

    def age_distribution(self, y: np.ndarray, ages: int) -> np.ndarray:
        """P(a) = Σ_k P(k) (S_a(Ψ_k) + S_a(1 - Ψ_k)) / (F(Ψ_k) + F(1 - Ψ_k)), shape (noise, ages)."""
        rows = []
        for times, survival in self._over_opinions(self.degrees.k, y, partial(self.residence.survival, ages=ages)):
            rows.append(self.degrees.p / times @ survival)
        return np.array(rows)
