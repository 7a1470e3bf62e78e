"""Heterogeneous mean field at one β, behind one interface. `majority.py` has the same in closed forms."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory.general import NEXT_TO_NONE, Critical, GeneralField
from gpu_nmmv.theory.optional import unless_it_fails


class NoTheory(InputError):
    """It does not apply to these links or agents."""


@dataclass(frozen=True, eq=False)
class Model:
    """For any rule. `predict.model_of` makes one."""

    degrees: Degrees
    rule: Rule
    activation: Activation
    beta: float
    _: KW_ONLY
    start: float = 1  # the magnetization that a run begins with

    plain = True
    """Whether all agents are alike, and all links mutual and of the weight 1."""

    def need_plain(self, what: str) -> None:
        if not self.plain:
            raise NoTheory(f"{what} is for agents that are alike, on links without directions, weights or signs")

    @cached_property
    def general(self) -> GeneralField:
        return GeneralField(self.degrees, self.rule, self.activation, self.beta, self.start)

    @property
    def classes(self) -> Degrees:
        """The degrees that stand for all in a sum."""
        return self.general.degrees

    @property
    def told_degrees(self) -> np.ndarray:
        """Those for which a table by degree has a row."""
        return self.classes.k

    @property
    def sketch_degrees(self) -> Degrees:
        """As few as a figure needs. A rule need not be smooth in the degree, so no class is left out."""
        return self.classes

    def chances(self, noise: float, y: float) -> np.ndarray:
        """Of a flip among neighbours with the mean spin y, with the axes (nu, spin, class)."""
        return self.general.chances(noise, y)

    def least_chances(self, noise: float) -> np.ndarray:
        """Of any agent's flip, at nu = 0 and 1."""
        return np.asarray(self.rule.ends(self.classes.k, noise).min(axis=(1, 2)))

    def unstable_below(self) -> float:
        """Where disorder loses stability. NaN means that it is always stable: without an answer, this raises."""
        return self.general.unstable_below()

    def hmf_critical(self) -> float:
        """The same, but NaN without a stationary state."""
        return unless_it_fails(self.unstable_below, math.nan)

    def hmf_coexistence(self) -> Critical:
        return unless_it_fails(lambda: self.general.critical(), Critical())

    def hmf_oscillation(self) -> float:
        """The noise below which disorder gives way to an oscillating m, or NaN if f_c comes first."""
        return unless_it_fails(lambda: self.general.oscillates_below(), math.nan)

    def transitions(self) -> list[float]:
        """Return every noise at which a stable order appears or ends, in ascending order."""
        return self.general.transitions

    def holding(self, orders: np.ndarray) -> np.ndarray:
        """The equation of state: the noise that holds each of some rising orders still, or NaN."""
        if 0 < (critical := self.unstable_below()) < self.rule.axis.top:
            return self.general.holding(orders, critical)
        return np.full(len(orders), np.nan)

    def ends(self, orders: np.ndarray) -> Critical:
        """Of disorder and of order. A closed form looks for the latter among `orders`.

        A transition below the range that is solved for is put at next to no noise.
        """
        found = self.general.critical()
        below_range = math.isnan(found.order_ends) and self.general.orders_without_noise()
        return Critical(NEXT_TO_NONE, NEXT_TO_NONE) if below_range else found

    def pace(self, noise: float) -> float:
        """The mean attempts from one flip to the next, in disorder."""
        return self.general.pace(noise)

    def magnetization(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each noise, the m that `GeneralField.orders` says is reached, and a second stable m or NaN."""
        field = self.general
        m, other = np.array([[field.magnetization(f, y) for y in field.orders(f)] for f in noise.tolist()]).T
        return m, other

    def by_degree(self, noise: np.ndarray, k: np.ndarray, of_ages: bool = False) -> np.ndarray:
        """m_k or the mean age, shape (noise, k)."""
        field = self.general
        of_chances = field.mean_ages if of_ages else field.by_degree
        return np.array([of_chances(field.chances(f, field.orders(f)[0], k.astype(np.int64))) for f in noise.tolist()])

    def age_distribution(self, noise: np.ndarray, ages: int) -> np.ndarray:
        """Shape (noise, ages)."""
        return np.array([self.general.age_distribution(f, self.general.orders(f)[0], ages) for f in noise.tolist()])
