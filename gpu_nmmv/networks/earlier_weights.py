"""The rounding of weights in runs that were begun before release 0.6.0.

A run stores the graphs that it was given, but not those of a user's function. To carry such a run on to the same bits,
its further graphs are rounded as its first ones were.
"""

import math

import numpy as np

from gpu_nmmv.networks.weights import MOST_UNITS, ROUND

SLACK = 1e-6
"""A weight that is within this share of a whole number of units counts as exact."""


def in_earlier_units(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return whole weights and their decimal unit: the coarsest that is exact, or else the finest. No link is lost."""
    largest = float(np.abs(weights).max(initial=0))
    highest = math.floor(math.log10(largest or 1))
    finer = [float(f"{digits}e{power}") for power in range(highest, highest - 5, -1) for digits in ROUND]
    for unit in [1.0, *(each for each in finer if each < 1 and largest / each <= MOST_UNITS)]:
        whole = np.sign(weights) * np.maximum(np.rint(np.abs(weights) / unit), 1)
        if (np.abs(weights / unit - whole) <= SLACK * np.minimum(np.abs(whole), MOST_UNITS)).all():
            break
    return whole, unit
