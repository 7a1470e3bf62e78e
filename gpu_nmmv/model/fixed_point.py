"""Probabilities in fixed point, so that every device makes exactly the same decisions.

Each probability is rounded to a multiple of 2⁻³¹ and held as an integer. An agent flips if a uniform 62-bit number is
below the exact integer

    nu × active + (1 - nu) × idle,

where `active` and `idle` are the rule's flip probabilities at nu = 1 and nu = 0. For the majority rule with the noise
f, `active` is f, 1/2 or 1 - f, and `idle` is 0.

The activation is computed once, on the host. Another maths library may differ in the last bit of exp. That changes the
rounding of about one table entry in ten million, and then about one in 2³¹ of the decisions that use that entry.
"""

from functools import lru_cache

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import AGE_CAP, CUSTOM, Activation

ONE = 2**31
"""The probability 1. It fits an unsigned 32-bit integer, and the product of two fits a signed 64-bit one."""

HALF = 2**30
"""The probability 1/2."""


def quantize(probability: np.ndarray | float) -> np.ndarray:
    """Return probabilities as the nearest integers out of 2³¹."""
    return np.rint(np.asarray(probability) * ONE).astype(np.uint32)


def activation_table(activation: Activation, beta: float) -> np.ndarray:
    """Return the quantized activation by age, up to where it stops changing. Older agents use the last entry."""
    if activation.name == CUSTOM:  # all custom activations compare as equal, so a cache would confuse them
        return _build_table(activation, beta)
    return _cached_table(activation, beta)


def _build_table(activation: Activation, beta: float) -> np.ndarray:
    table = quantize(activation.at_age(np.arange(AGE_CAP + 1), beta))
    table = table[: settles_at(table) + 1].copy()
    table.flags.writeable = False
    return table


_cached_table = lru_cache(maxsize=256)(_build_table)
"""Tables are cached because every job of a search asks for the same ones again."""


def settles_at(table: np.ndarray) -> int:
    """Return the first index from which a table is constant."""
    return int(np.flatnonzero(table != table[-1]).max(initial=-1)) + 1


def changes_past_cap(activation: Activation, beta: float) -> bool:
    """Return whether the quantized nu still changes beyond AGE_CAP, so that the cap on ages can alter a flip."""
    if activation.name == CUSTOM:  # its values beyond the table are unknown, so we judge by the table's second half
        return settles_at(quantize(activation.tables[beta])) > AGE_CAP // 2
    longest_run = 2.0**32  # sweeps are counted in 32 bits
    at_cap, at_end_of_longest_run = quantize(activation.at_age(np.array([AGE_CAP, longest_run]), beta))
    return bool(at_cap != at_end_of_longest_run)


def check_resolved(what: str, probabilities: np.ndarray) -> None:
    """Refuse a probability that is above 0 but would be simulated as 0. `what` names it in the error message."""
    rounded_to_zero = probabilities[(probabilities > 0) & (quantize(probabilities) == 0)]
    if rounded_to_zero.size:
        raise InputError(f"{what} = {rounded_to_zero[0]:g} is below the simulation's resolution of 2^-31")
