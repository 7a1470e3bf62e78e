"""The majority-vote model's closed forms (`hmf.py`) behind the interface of `model.py`.

They give the same as the general equations, far sooner and for degrees of any size.
"""

import math
from functools import cached_property

import numpy as np

from gpu_nmmv.model.axis import MARGIN
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory import hmf
from gpu_nmmv.theory.general import Critical
from gpu_nmmv.theory.model import Model
from gpu_nmmv.theory.oscillation import oscillation_g
from gpu_nmmv.theory.residence import NoStationaryState, Residence

DEGREES_EACH = 4
"""Of each parity, in a sketch: ties make even and odd degrees two curves, each of them smooth."""


class MajorityModel(Model):
    @property
    def _residence(self) -> Residence:
        return Residence(self.activation, self.beta)

    def _field(self, noise: np.ndarray) -> hmf.MeanField:
        return hmf.MeanField(self.degrees, self._residence, noise)

    def stationary_g(self) -> tuple[float, str]:
        """G, or NaN and why there is none."""
        try:
            return self._residence.g(), ""
        except NoStationaryState as reason:
            return math.nan, str(reason)

    @cached_property
    def classes(self) -> Degrees:
        return hmf.degree_classes(self.degrees)

    @property
    def told_degrees(self) -> np.ndarray:
        return self.degrees.k

    @property
    def sketch_degrees(self) -> Degrees:
        """A few degrees, weighted so as to give nearly the same mean of anything smooth in k."""
        k, p = self.degrees.k, self.degrees.p
        parts = [_quadrature(k[parity], p[parity]) for parity in (k % 2 == 0, k % 2 == 1)]
        return Degrees.of(*map(np.concatenate, zip(*parts)))

    def chances(self, noise: float, y: float) -> np.ndarray:
        of_up = noise + (1 - 2 * noise) * hmf.minority(self.classes.k, np.array(y))
        active = np.array([1 - of_up, of_up])
        return np.array([np.zeros_like(active), active])

    def least_chances(self, noise: float) -> np.ndarray:
        return np.array([0, min(noise, 1 - noise)])

    def unstable_below(self) -> float:
        found = hmf.critical_noise(self._residence.g(), hmf.gain(self.degrees))
        return found if found > 0 else math.nan

    def hmf_critical(self) -> float:
        """Below 0 if disorder is stable at every noise."""
        return hmf.critical_noise(self.stationary_g()[0], hmf.gain(self.degrees))

    def hmf_coexistence(self) -> Critical:
        """Blank: `ends` looks for it."""
        return Critical()

    def hmf_oscillation(self) -> float:
        return hmf.critical_noise(oscillation_g(self.activation, self.beta), hmf.gain(self.degrees))

    def holding(self, orders: np.ndarray) -> np.ndarray:
        if not self.degrees.mean:
            return np.full(len(orders), np.nan)
        return self._field(np.array([MARGIN])).holding(orders)

    def ends(self, orders: np.ndarray) -> Critical:
        lower = self.unstable_below()
        return Critical(lower, float(np.fmax.reduce([lower, *self.holding(orders)])))

    def pace(self, noise: float) -> float:
        return float(self._residence.mean_time(np.array([0.5]))[0])

    def magnetization(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field = self._field(noise)
        found = field.solve()
        other = np.where(np.isnan(found.other), np.nan, field.magnetization(np.nan_to_num(found.other)))
        return field.magnetization(found.y), other

    def by_degree(self, noise: np.ndarray, k: np.ndarray, of_ages: bool = False) -> np.ndarray:
        field = self._field(noise)
        return (field.mean_ages if of_ages else field.by_degree)(k, field.solve().y)

    def age_distribution(self, noise: np.ndarray, ages: int) -> np.ndarray:
        field = self._field(noise)
        return field.age_distribution(field.solve().y, ages)


def _quadrature(k: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in √k, with its nodes moved to the nearest degrees."""
    if len(k) <= DEGREES_EACH:
        return k, p
    powers = np.vander(np.sqrt(k / np.average(k, weights=p)) - 1, DEGREES_EACH, increasing=True)
    basis = np.linalg.qr(np.sqrt(p)[:, None] * powers)[0]
    nodes = np.linalg.eigvalsh(basis.T @ (powers[:, 1:2] * basis))
    kept = np.unique(np.abs(powers[:, 1:2] - nodes).argmin(axis=0))
    weights = np.linalg.solve(powers[kept, : len(kept)].T, p @ powers[:, : len(kept)])
    return (k[kept], weights) if weights.min() > 0 else (k, p)
