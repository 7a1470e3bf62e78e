"""The flip rule in integers, so that every device decides alike.

A probability is a multiple of 2^-31. An agent flips when a uniform 62-bit number is below
nu * active + (1 - nu) * idle, exactly. For the majority rule, `active` is f, 1/2 or 1 - f, and `idle` is 0.
"""

from functools import lru_cache

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import AGE_CAP, CUSTOM, Activation

ONE = 2**31
HALF = 2**30


def quantize(probability: np.ndarray | float) -> np.ndarray:
    return np.rint(np.asarray(probability) * ONE).astype(np.uint32)


def activation_table(activation: Activation, beta: float) -> np.ndarray:
    """Quantized nu by age, cut where it stops changing: older agents use the last entry."""
    return (_table if activation.name == CUSTOM else _remembered)(activation, beta)


def _table(activation: Activation, beta: float) -> np.ndarray:
    table = quantize(activation.at_age(np.arange(AGE_CAP + 1), beta))
    table = table[: settles_at(table) + 1].copy()
    table.flags.writeable = False
    return table


_remembered = lru_cache(maxsize=256)(_table)
"""Each job of a search asks again. Users' activations are left out, since they compare as equal."""


def settles_at(table: np.ndarray) -> int:
    """The first index from which a table is constant."""
    return int(np.flatnonzero(table != table[-1]).max(initial=-1)) + 1


def changes_past_cap(activation: Activation, beta: float) -> bool:
    """Whether an agent older than AGE_CAP should meet another nu than one at the cap."""
    if activation.name == CUSTOM:  # unknown past its table, so judge by the table's second half
        return settles_at(quantize(activation.tables[beta])) > AGE_CAP // 2
    at_cap, at_end = quantize(activation.at_age(np.array([AGE_CAP, 2.0**32]), beta))
    return bool(at_cap != at_end)


def check_resolved(what: str, probabilities: np.ndarray) -> None:
    """Refuse a probability that is above 0 but would be simulated as 0."""
    lost = probabilities[(probabilities > 0) & (quantize(probabilities) == 0)]
    if lost.size:
        raise InputError(f"{what} = {lost[0]:g} is below the simulation's resolution of 2^-31")
