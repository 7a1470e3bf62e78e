"""The built-in rules. A new one is a function here, and nothing else.

It takes arrays of an agent's spin s, its degree k and its opposed neighbours n, then the noise and its own parameters.
Those are arrays too if agents differ in them. With weights, k and n are sums of the sizes of the weights.
It returns the chance of a flip without aging: as a free and a social part, or whole if it has no such parts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gpu_nmmv.errors import choice, integer, number

Array = np.ndarray
Parts = tuple[Any, Any]

TIE = 1e-9
"""In neighbours. A parameter such as 0.3 is not exact in binary, and rounding must not decide a tie."""


@dataclass(frozen=True)
class Noise:
    """What a rule's noise stands for."""

    name: str
    symbol: str
    top: float  # at which neighbours count for nothing
    most: float = 1


ERROR, RANDOM, TEMPERATURE = (
    Noise("noise", "f", 0.5),
    Noise("noise", "a", 1),
    Noise("temperature", "T", *[math.inf] * 2),
)


@dataclass(frozen=True)
class BuiltIn:
    function: Callable[..., Any]
    noise: Noise
    checks: dict[str, Callable[[str, Any], Any]] = field(default_factory=dict)  # of its parameters


RULES: dict[str, BuiltIn] = {}


def rule(noise: Noise, **checks: Callable[[str, Any], Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Offers a function under its own name."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        RULES[function.__name__.replace("_", "-")] = BuiltIn(function, noise, checks)
        return function

    return register


def _tie(k: Array | int) -> Array:
    """Return the largest difference that counts as a tie. A parameter's rounding error grows with the degree."""
    return np.asarray(np.maximum(TIE, 1e-12 * k))


def _beyond(excess: Array, k: Array | int = 0) -> Array:
    """1, 1/2 or 0, as it is above, at or below 0."""
    return np.asarray((1 + np.sign(excess) * (np.abs(excess) > _tie(k))) / 2)


@rule(ERROR)
def majority(s: Array, k: Array, n: Array, f: float) -> Parts:
    return f, (1 - 2 * f) * _beyond(2 * n - k)


@rule(ERROR, theta=partial(number, low=0, high=1))
def inertia(s: Array, k: Array, n: Array, f: float, theta: float) -> Parts:
    return f, (1 - 2 * f) * _beyond((1 - theta) * (2 * n - k) - theta * np.maximum(k, 1), 2 * k)


@rule(RANDOM)
def voter(s: Array, k: Array, n: Array, a: float) -> Parts:
    return a / 2, (1 - a) * (n / np.maximum(k, 1))


@rule(RANDOM, q=partial(integer, low=1, high=100), repeat=partial(choice, known=("no", "yes")))
def q_voter(s: Array, k: Array, n: Array, a: float, q: int, repeat: str = "no") -> Parts:
    all_opposed = np.ones(np.shape(n))
    for asked in range(int(np.max(q))):
        gone = np.where(np.equal(repeat, "yes"), 0, asked)
        all_opposed *= np.where(asked < q, np.maximum(n - gone, 0) / np.maximum(k - gone, 1), 1)
    return a / 2, (1 - a) * all_opposed


@rule(RANDOM, t=partial(number, low=0))
def threshold(s: Array, k: Array, n: Array, a: float, t: float) -> Parts:
    """A threshold of 0 is always met, even without neighbours. Any other needs an opposed neighbour."""
    needed = np.minimum(t, 2) * k  # all thresholds above 1 act alike, and a huge one would overflow
    return a / 2, (1 - a) * (((n > 0) | (t == 0)) & (n + _tie(k) >= needed))


@rule(RANDOM, t=partial(number, low=0))
def watts(s: Array, k: Array, n: Array, a: float, t: float) -> Parts:
    return a / 2, threshold(s, k, n, a, t)[1] * (s < 0)


@rule(TEMPERATURE, field=number)
def glauber(s: Array, k: Array, n: Array, temperature: float, field: float = 0) -> Array:
    agreement = k - 2 * n + field * s
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        chances = 1 / (1 + np.exp(2 * agreement / temperature))
    return np.asarray(chances if np.all(temperature) else np.where(temperature, chances, _beyond(-agreement)))
