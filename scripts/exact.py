"""Exact answers for infinite systems. Nothing here uses the package, so that it can test the package's theory too."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.optimize import brentq, minimize_scalar


class Kind(Enum):
    CONTINUOUS = "continuous"
    JUMP = "a jump"
    NO_ORDER = "no order"
    NO_LIMIT = "no limit"
    SEVERAL = "several transitions"


@dataclass(frozen=True)
class Answer:
    """Disorder is stable above `low`, and order below `high`. In a continuous transition both are f_c."""

    kind: Kind
    low: float = math.nan
    high: float = math.nan


def continuous(f_c: float) -> Answer:
    return Answer(Kind.CONTINUOUS, f_c, f_c)


LATTICES = {
    "square": 2 / math.log(1 + math.sqrt(2)),
    "triangular": 4 / math.log(3),
    "honeycomb": 2 / math.log(2 + math.sqrt(3)),
    "kagome": 4 / math.log(3 + 2 * math.sqrt(3)),
}
"""The Ising model's critical temperatures."""


def ising_on_a_random_graph(branching: float) -> Answer:
    """tanh(1 / T_c) = 1 / branching, which is ⟨k (k - 1)⟩ / ⟨k⟩: the further links at the end of a link."""
    if math.isinf(branching):
        return Answer(Kind.NO_LIMIT)
    return continuous(1 / math.atanh(1 / branching)) if branching > 1 else Answer(Kind.NO_ORDER)


def branching_of(degrees: np.ndarray, weights: np.ndarray) -> float:
    return float(weights @ (degrees * (degrees - 1.0)) / (weights @ degrees))


AGES = np.arange(1.0, 20001)
"""The ages that are summed one by one, with the offset of 1. From the last on, nu is taken as constant."""

SLIGHT = 1e-3
"""An m whose noise stands for that of m = 0, to a millionth."""

LOWEST_NOISE = 1e-5


def activation(name: str, beta: float, nu0: float, nu_inf: float, a_star: float = 0) -> np.ndarray:
    shapes = {
        "exponential": np.exp(-beta * AGES),
        "linear": np.maximum(0, 1 - beta * AGES),
        "rational": 1 / (1 + beta * AGES),
        "power-law": (1 + AGES) ** -beta,
        "logistic": (1 - np.tanh(beta * (AGES - a_star) / 2)) / 2,
    }
    nu = nu_inf + (nu0 - nu_inf) * shapes[name]
    return np.asarray(nu[: np.flatnonzero(np.abs(nu - nu[-1]) > 1e-13).max(initial=-1) + 2])


@dataclass(frozen=True, eq=False)
class CompleteGraph:
    """`parts` gives the free and the social chance of a flip, from the opposed share and the noise.

    `step` is the m at which a rule with a threshold begins to tell the majority from the minority.
    """

    parts: Callable[[float, float], tuple[float, float]]
    top: float
    nu: np.ndarray
    social_aging: bool = False
    step: float = 0

    def stay(self, opposed: float, noise: float) -> float:
        """The mean attempts until a flip: the sum over ages of the chance to reach that age."""
        free, social = self.parts(opposed, noise)
        chances = free + self.nu * social if self.social_aging else self.nu * (free + social)
        alive = np.cumprod(np.r_[1, 1 - chances[:-1]])
        return float(alive[:-1].sum() + alive[-1] / max(chances[-1], 1e-300))

    def growth(self, noise: float, m: float) -> float:
        up, down = self.stay((1 - m) / 2, noise), self.stay((1 + m) / 2, noise)
        return (up - down) / (up + down) / m - 1

    def noise_at(self, m: float) -> float:
        """The noise that holds m still; 0 if even the lowest does not."""
        if self.growth(LOWEST_NOISE, m) <= 0:
            return 0
        return float(brentq(self.growth, LOWEST_NOISE, self.top, args=(m,), xtol=1e-13))

    def first_slope(self) -> float:
        """Of the noise against m², at m = 0."""
        m = 10 * SLIGHT
        return (self.noise_at(m) - self.noise_at(SLIGHT)) / (m**2 - SLIGHT**2)

    def answer(self) -> Answer:
        orders = np.linspace(max(self.step + 1e-9, SLIGHT), 0.999, 50)
        noise = [self.noise_at(m) for m in orders]
        best, low = int(np.argmax(noise)), self.noise_at(SLIGHT)
        around = orders[max(best - 1, 0)], orders[min(best + 1, len(orders) - 1)]
        high = max(noise[best], -float(minimize_scalar(lambda m: -self.noise_at(m), bounds=around).fun))
        if not high:
            return Answer(Kind.NO_ORDER)
        return (
            Answer(Kind.JUMP, low, high) if not low or self.first_slope() > 0 or high > low + 1e-6 else continuous(low)
        )
