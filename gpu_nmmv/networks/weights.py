"""From the weights in a file to whole multiples of one unit, which is what the kernels count."""

import math

import numpy as np

MOST_UNITS = 2**10
"""In the largest weight, unless all are whole numbers. A rule's tables grow with the units that a node hears."""

ROUND = (5, 2.5, 2, 1)
"""A unit is one of these times a power of ten, so that weights with few decimals are exact."""

SLACK = 1e-6
"""Of a unit. Decimals that were kept in 32 bits miss by less."""


def in_units(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Whole numbers, and their unit: the coarsest that is exact, or else the finest. No link is rounded to nothing."""
    largest, unit = float(np.abs(weights).max(initial=0)), 1.0
    highest = math.floor(math.log10(largest or 1))
    finer = [float(f"{digits}e{power}") for power in range(highest, highest - 5, -1) for digits in ROUND]
    for unit in [1.0, *(each for each in finer if each < 1 and largest / each <= MOST_UNITS)]:
        whole = np.sign(weights) * np.maximum(np.rint(np.abs(weights) / unit), 1)
        if (np.abs(weights / unit - whole) <= SLACK * np.minimum(np.abs(whole), MOST_UNITS)).all():
            break
    return whole, unit
