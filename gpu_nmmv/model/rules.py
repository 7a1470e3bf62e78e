"""The built-in update rules. To add one, write a function here with the decorator `rule`.

A rule's function takes arrays of an agent's spin s, its degree k and its number n of opposed neighbours, followed by
the noise and the rule's parameters. Those are arrays too if agents differ in them. With weighted links, k and n are
sums of the absolute weights.

The function returns the probability of a flip without aging, as a pair: the free part, which is due to the noise
alone, and the social part, which is due to the neighbours. A rule without such parts returns the whole probability.

A rule that compares the opposed share of the weights with a threshold must also be listed in `THRESHOLDS` of
`networks/conversion/row_units.py`, so that rounded weights are checked against that threshold.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gpu_nmmv.errors import checked_choice, checked_integer, checked_number

Array = np.ndarray

Parts = tuple[Any, Any]
"""The free and the social part of a flip probability."""

ParameterCheck = Callable[[str, Any], Any]
"""A function that takes a parameter's name and a user's value, and returns the checked value or raises InputError."""

TIE_TOLERANCE = 1e-9
"""A count of neighbours this close to a threshold is a tie. A parameter such as 0.3 is not exact in binary, and its
rounding error must not decide a tie."""


@dataclass(frozen=True)
class NoiseKind:
    """What a rule's noise stands for.

    Attributes
    ----------
    name, symbol
        The word and the letter with which figures label the noise.
    upper_end
        The noise at which the neighbours have no influence any more.
    max_allowed
        The largest noise that a user may give.
    """

    name: str
    symbol: str
    upper_end: float
    max_allowed: float = 1


ERROR = NoiseKind("noise", "f", 0.5)
"""The probability f that an agent does the opposite of what its neighbours suggest."""

RANDOM = NoiseKind("noise", "a", 1)
"""The probability a that an agent ignores its neighbours, and takes a spin at random."""

TEMPERATURE = NoiseKind("temperature", "T", math.inf, math.inf)
"""A temperature T, in units of the coupling across a link of weight 1."""


@dataclass(frozen=True)
class BuiltInRule:
    """A built-in rule's function, the kind of its noise, and the check for each of its parameters by name."""

    function: Callable[..., Any]
    noise: NoiseKind
    checks: dict[str, ParameterCheck] = field(default_factory=dict)

    def default_of(self, parameter: str) -> Any:
        """Return a parameter's default, or `inspect.Parameter.empty` if it has none."""
        return inspect.signature(self.function).parameters[parameter].default

    def has_parts(self, parameters: dict[str, Any]) -> bool:
        """Return whether the function gives a free and a social part, by calling it for an arbitrary agent."""
        s = k = n = np.ones(1, int)
        return isinstance(self.function(s, k, n, 0.5, **parameters), tuple)


RULES: dict[str, BuiltInRule] = {}
"""The built-in rules by name. The decorator `rule` fills this table."""


def rule(noise: NoiseKind, **checks: ParameterCheck) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that registers a function as a rule, under its name with hyphens for underscores."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        RULES[function.__name__.replace("_", "-")] = BuiltInRule(function, noise, checks)
        return function

    return register


def _tie_tolerance(k: Array | int) -> Array:
    """Return the largest difference that counts as a tie. A parameter's rounding error grows with the degree."""
    return np.asarray(np.maximum(TIE_TOLERANCE, 1e-12 * k))


def _heaviside(excess: Array, k: Array | int = 0) -> Array:
    """Return 1 where the excess is positive, 0 where it is negative, and 1/2 where it counts as a tie at degree k."""
    return np.asarray((1 + np.sign(excess) * (np.abs(excess) > _tie_tolerance(k))) / 2)


@rule(ERROR)
def majority(s: Array, k: Array, n: Array, f: float) -> Parts:
    """Follow the neighbours' majority, except with the probability f."""
    return f, (1 - 2 * f) * _heaviside(2 * n - k)


@rule(ERROR, theta=partial(checked_number, low=0, high=1))
def inertia(s: Array, k: Array, n: Array, f: float, theta: float) -> Parts:
    """Follow a majority in which the agent's spin has the weight θ, and all neighbours together have 1 - θ."""
    opposed_excess = (1 - theta) * (2 * n - k) - theta * np.maximum(k, 1)
    return f, (1 - 2 * f) * _heaviside(opposed_excess, 2 * k)


@rule(RANDOM)
def voter(s: Array, k: Array, n: Array, a: float) -> Parts:
    """Copy a random neighbour."""
    return a / 2, (1 - a) * (n / np.maximum(k, 1))


@rule(RANDOM, q=partial(checked_integer, low=1, high=100), repeat=partial(checked_choice, known=("no", "yes")))
def q_voter(s: Array, k: Array, n: Array, a: float, q: int, repeat: str = "no") -> Parts:
    """Flip if q random neighbours are all opposed. With `repeat`, a neighbour can be drawn more than once."""
    all_opposed = np.ones(np.shape(n))
    for drawn in range(int(np.max(q))):
        excluded = np.where(np.equal(repeat, "yes"), 0, drawn)
        next_is_opposed = np.maximum(n - excluded, 0) / np.maximum(k - excluded, 1)
        all_opposed *= np.where(drawn < q, next_is_opposed, 1)
    return a / 2, (1 - a) * all_opposed


@rule(RANDOM, t=partial(checked_number, low=0))
def threshold(s: Array, k: Array, n: Array, a: float, t: float) -> Parts:
    """Flip if at least the share t of the neighbours is opposed.

    A threshold of 0 is always met, even without neighbours. Any other threshold needs at least one opposed neighbour.
    """
    needed = np.minimum(t, 2) * k  # all thresholds above 1 act alike, and a huge one would overflow
    is_met = ((n > 0) | (t == 0)) & (n + _tie_tolerance(k) >= needed)
    return a / 2, (1 - a) * is_met


@rule(RANDOM, t=partial(checked_number, low=0))
def watts(s: Array, k: Array, n: Array, a: float, t: float) -> Parts:
    """Follow the threshold rule from -1 to +1. Only the noise flips an agent back."""
    free, social = threshold(s, k, n, a, t)
    return free, social * (s < 0)


@rule(TEMPERATURE, field=checked_number)
def glauber(s: Array, k: Array, n: Array, temperature: float, field: float = 0) -> Array:
    """Follow the heat-bath dynamics of the Ising model. At zero temperature, the probability is 1, 1/2 or 0."""
    agreement = k - 2 * n + field * s  # half of the energy that a flip would cost
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        probabilities = 1 / (1 + np.exp(2 * agreement / temperature))
    if np.all(temperature):
        return np.asarray(probabilities)
    return np.where(temperature, probabilities, _heaviside(-agreement))
