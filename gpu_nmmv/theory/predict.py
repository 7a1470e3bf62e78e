"""The three methods behind one interface, for any rule."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.axis import MARGIN
from gpu_nmmv.model.own_rule import NeedsFunction
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory import hmf
from gpu_nmmv.theory.general import NEXT_TO_NONE, Critical, GeneralField
from gpu_nmmv.theory.oscillation import oscillation_g
from gpu_nmmv.theory.residence import NoStationaryState, Residence

METHODS = ("hmf", "qmf", "ame")

UNSOLVED = (NoStationaryState, NeedsFunction)
"""Beside a simulation, theory is then left blank."""


@dataclass(frozen=True, eq=False)
class Model:
    """At one β."""

    degrees: Degrees
    rule: Rule
    activation: Activation
    beta: float

    @cached_property
    def general(self) -> GeneralField:
        return GeneralField(self.degrees, self.rule, self.activation, self.beta)

    def _majority(self, noise: np.ndarray) -> hmf.MeanField:
        return hmf.MeanField(self.degrees, Residence(self.activation, self.beta), noise)

    def stationary_g(self) -> tuple[float, str]:
        """The majority rule's G, or NaN and why there is none."""
        try:
            return Residence(self.activation, self.beta).g(), ""
        except NoStationaryState as reason:
            return math.nan, str(reason)

    def hmf_critical(self) -> float:
        """Where disorder loses stability; NaN without a stationary state."""
        if self.rule.usual:
            return hmf.critical_noise(self.stationary_g()[0], hmf.gain(self.degrees))
        with suppress(*UNSOLVED):
            return self.general.unstable_below()
        return math.nan

    def hmf_coexistence(self) -> Critical:
        """Blank for the majority rule."""
        with suppress(*UNSOLVED):
            return Critical() if self.rule.usual else self.general.critical()
        return Critical()

    def unstable_below(self) -> float:
        """As `hmf_critical`, but NaN means that disorder is always stable: without an answer, it raises."""
        if not self.rule.usual:
            return self.general.unstable_below()
        found = hmf.critical_noise(Residence(self.activation, self.beta).g(), hmf.gain(self.degrees))
        return found if found > 0 else math.nan

    def holding(self, orders: np.ndarray) -> np.ndarray:
        """The equation of state: the noise that holds each of some rising orders still, or NaN."""
        if self.rule.usual and self.degrees.mean:
            return self._majority(np.array([MARGIN])).holding(orders)
        if 0 < (critical := self.unstable_below()) < self.rule.axis.top:
            return self.general.holding(orders, critical)
        return np.full(len(orders), np.nan)

    def ends(self, orders: np.ndarray) -> Critical:
        """Of disorder and of order. For the majority rule, the latter is looked for among `orders`.

        A transition below the range that is solved for is put at next to no noise.
        """
        if not self.rule.usual:
            found = self.general.critical()
            below_range = math.isnan(found.order_ends) and self.general.orders_without_noise()
            return Critical(NEXT_TO_NONE, NEXT_TO_NONE) if below_range else found
        lower = self.unstable_below()
        return Critical(lower, float(np.fmax.reduce([lower, *self.holding(orders)])))

    def hmf_oscillation(self) -> float:
        """The noise below which disorder gives way to an oscillating m, or NaN if f_c comes first."""
        if self.rule.usual:
            return hmf.critical_noise(oscillation_g(self.activation, self.beta), hmf.gain(self.degrees))
        with suppress(*UNSOLVED):
            return self.general.oscillates_below()
        return math.nan

    def pace(self, noise: float) -> float:
        """The mean attempts from one flip to the next, in disorder."""
        if self.rule.usual:
            return float(Residence(self.activation, self.beta).mean_time(np.array([0.5]))[0])
        return self.general.pace(noise)

    def magnetization(self, noise: np.ndarray, method: str = "hmf") -> tuple[np.ndarray, np.ndarray]:
        """At each noise, the m reached from order, and a second stable m or NaN."""
        if choice("method", method, METHODS) == "qmf":
            raise InputError("qmf is linearised, so it gives only the critical noise: use hmf or ame for m")
        if method == "ame":
            from gpu_nmmv.theory.ame import MasterEquation

            return MasterEquation(self.degrees, self.rule, self.activation, self.beta).magnetizations(noise)
        if not self.rule.usual:
            field = self.general
            m, other = np.array([[field.magnetization(f, y) for y in field.orders(f)] for f in noise.tolist()]).T
            return m, other
        found = (majority := self._majority(noise)).solve()
        other = np.where(np.isnan(found.other), np.nan, majority.magnetization(np.nan_to_num(found.other)))
        return majority.magnetization(found.y), other

    def by_degree(self, noise: np.ndarray, k: np.ndarray, of_ages: bool = False) -> np.ndarray:
        """m_k or the mean age, shape (noise, k)."""
        if self.rule.usual:
            field = self._majority(noise)
            return (field.mean_ages if of_ages else field.by_degree)(k, field.solve().y)
        general, each = self.general, self.general.mean_ages if of_ages else self.general.by_degree
        return np.array([each(general.chances(f, general.orders(f)[0], k.astype(np.int64))) for f in noise.tolist()])

    def age_distribution(self, noise: np.ndarray, ages: int) -> np.ndarray:
        """Shape (noise, ages)."""
        if self.rule.usual:
            return (field := self._majority(noise)).age_distribution(field.solve().y, ages)
        return np.array([self.general.age_distribution(f, self.general.orders(f)[0], ages) for f in noise.tolist()])


def at_points(
    points: pd.DataFrame, degrees_of: dict[int, Degrees], rule: Rule, activation: Activation, method: str
) -> np.ndarray:
    """m for each row of a table with the columns size, beta and noise; NaN without a stationary state."""
    m, noise = np.full(len(points), np.nan), points["noise"].to_numpy()
    for (size, beta), rows in points.groupby(["size", "beta"]).indices.items():
        with suppress(*UNSOLVED):
            m[rows] = Model(degrees_of[size], rule, activation, beta).magnetization(noise[rows], method)[0]
    return m
