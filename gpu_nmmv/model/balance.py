"""The balance of flips: how the slow part of the order drifts, as a function of the spins and ages.

An agent of spin s and age a, whose neighbours' sum has the sign S, flips with the probability nu_a (1/2 - ε s S),
where ε = 1/2 - f. Let T(a) = 1 + (1 - nu_a / 2) T(a + 1), the attempts that it has left in disorder. One attempt then
changes s (T(a) - T(0) / 2) by -(s - ε S nu_a T(a + 1)) on average. So with any weights w, and

    order = Σ w s,    pull = Σ w S lever(a),    lever(a) = nu_a T(a + 1),

the balance D = order - ε pull is minus the drift in a sweep of a bounded function of the state. Its stationary mean
is 0 on any graph, and its time average holds nearly all the noise that flips put into that of the order.

A look sums order and pull in integers, so that every backend finds the same.
"""

import math

import numpy as np

from gpu_nmmv.model.rule import ONE

HEAVIEST = 2**14
"""A site weighs its degree, up to this."""

LEVER_BITS = 15

POWERS = 7
SUMS = 2 + POWERS
"""What looks add up: order², order⁴, and then pull × order, × order³ and so on to POWERS terms."""


def weights(degrees: np.ndarray) -> np.ndarray:
    return np.minimum(degrees, HEAVIEST).astype(np.int64)


def lever_table(nu: np.ndarray) -> tuple[np.ndarray, float]:
    """Rounded levers for a quantized activation table, and their unit: a power of two, so that the last is exact."""
    chances = (nu / ONE).tolist()
    levers, left = [], 2 / max(chances[-1], 1 / ONE)
    for chance in reversed(chances):
        levers.append(chance * left)
        left = 1 + (1 - chance / 2) * left
    unit = 2.0 ** (math.frexp(max(levers) * (1 + 2.0**-LEVER_BITS))[1] - LEVER_BITS)
    return np.rint(np.array(levers[::-1]) / unit).astype(np.uint16), unit


def terms(order: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """One look's SUMS along a last axis, rounded product by product as the kernels do it."""
    order, pull = order.astype(float), pull.astype(float)
    square = order * order
    return np.stack([square, square * square, *np.cumprod([pull * order, *[square] * (POWERS - 1)], axis=0)], axis=-1)


def means(sums: np.ndarray, looks: int, degrees: np.ndarray, lever_unit: np.ndarray) -> np.ndarray:
    """Replicas' sums for each look, with the weights adding up to 1. The order is then m, weighted by degree."""
    whole = np.array(float(max(weights(degrees).sum(), 1)))
    found = sums / (max(looks, 1) * terms(whole, whole))
    found[:, 2:] *= lever_unit[:, None]
    return np.asarray(found)
