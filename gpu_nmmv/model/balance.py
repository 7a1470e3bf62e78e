"""The balance of flips: how the slow part of the order drifts, as a function of the spins and ages.

An agent of spin s and age a, whose neighbours' sum has the sign S, flips with the probability nu_a (1/2 - ε s S),
where ε = 1/2 - f. Let T(a) = 1 + (1 - nu_a / 2) T(a + 1), the attempts that it has left in disorder. One attempt then
changes s (T(a) - T(0) / 2) by -(s - ε S nu_a T(a + 1)) on average. So with any weights c, and

    order = Σ c s,    pull = Σ c S lever(a),    lever(a) = nu_a T(a + 1),

the balance D = order - ε pull is minus the drift in a sweep of a bounded function of the state. Its stationary mean
is 0 on any graph, and its time average holds nearly all the noise that flips put into that of the order.

Under any rule and for any table T, an attempt with the chance w changes s (T(a) - T(0) / 2) by
-s (T(a) - (1 - w) T(a + 1)). So there ε pull is Σ c s (1 - T(a) + (1 - w) T(a + 1)), and the better T tells the
attempts that are left, the more of the noise D holds. These T are called stays.

A look sums order and pull in integers, so that every backend finds the same.
"""

import math
from typing import Any

import numpy as np

from gpu_nmmv.model.integers import ONE, settles_at

HEAVIEST = 2**14
"""A site weighs as much as it is heard, which on a plain graph is its degree, up to this."""

LEVER_BITS = 15

STAY_BITS, PULL_BITS, STAY_AGES = 10, 18, 2**12
"""Stays and an agent's pull have so many binary places. Older agents share the last stay."""

POWERS = 7
SUMS = 2 + POWERS
"""What looks add up: order², order⁴, and then pull × order, × order³ and so on to POWERS terms."""


def weights(degrees: np.ndarray) -> np.ndarray:
    return np.minimum(degrees, HEAVIEST).astype(np.uint16)


def lever_table(nu: np.ndarray) -> tuple[np.ndarray, float]:
    """Rounded levers for a quantized activation table, and their unit: a power of two, so that the last is exact."""
    chances = (nu / ONE).tolist()
    levers, left = [], 2 / max(chances[-1], 1 / ONE)
    for chance in reversed(chances):
        levers.append(chance * left)
        left = 1 + (1 - chance / 2) * left
    unit = 2.0 ** (math.frexp(max(levers) * (1 + 2.0**-LEVER_BITS))[1] - LEVER_BITS)
    return np.rint(np.array(levers[::-1]) / unit).astype(np.uint16), unit


def stay_tables(chances: np.ndarray) -> np.ndarray:
    """From the chance of a flip in disorder, with a row for each table and a column for each age."""
    longest = 2.0 ** (31 - STAY_BITS)
    settled = np.array([settles_at(row) for row in chances])
    stays = [1 / np.maximum(chances[:, -1], 1 / longest)]
    for age in reversed(range(chances.shape[1] - 1)):  # a row must not depend on how long the others are
        stays.append(np.where(age < settled, np.minimum(1 + (1 - chances[:, age]) * stays[-1], longest), stays[0]))
    return np.rint(np.column_stack(stays[::-1]) * 2**STAY_BITS).astype(np.uint32)


def pull_of(threshold: Any, stay: Any, next_stay: Any) -> Any:
    """For an up spin, from its 62-bit chance of a flip."""
    return (2**STAY_BITS - stay + next_stay << PULL_BITS - STAY_BITS) - (
        (threshold >> 31) * next_stay >> 31 + STAY_BITS - PULL_BITS
    )


def terms(order: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """One look's SUMS along a last axis, rounded product by product as the kernels do it."""
    order, pull = order.astype(float), pull.astype(float)
    square = order * order
    return np.stack([square, square * square, *np.cumprod([pull * order, *[square] * (POWERS - 1)], axis=0)], axis=-1)


def means(sums: np.ndarray, looks: int, weights: np.ndarray, lever_unit: np.ndarray) -> np.ndarray:
    """Divide sums of the shape (replicas, segments, SUMS) by the number of looks, and make the weights add up to 1.

    The order is then m, weighted by degree.
    """
    whole = np.array(float(max(weights.sum(), 1)))
    found = sums / (max(looks, 1) * terms(whole, whole))
    found[..., 2:] *= lever_unit[:, None, None]
    return np.asarray(found)
