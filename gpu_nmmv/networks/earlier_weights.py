"""The rounding of weights in runs that were begun before release 0.6.0.

A run stores the graphs that it was given, but not those of a user's function. To carry such a run on to the same bits,
its further graphs are rounded as its first ones were.
"""

import numpy as np

from gpu_nmmv.networks.weights.common_units import MAX_DECIMAL_UNITS, decimal_units

SLACK = 1e-6
"""A weight counts as an exact multiple of the unit if its relative distance from one is below this."""


def in_earlier_units(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the weights as whole multiples of a decimal unit, and that unit.

    It is the coarsest unit that is exact, or else the finest. A weak link is rounded up to one unit, and never to 0.
    """
    for unit in decimal_units(float(np.abs(weights).max(initial=0)) or 1.0):
        whole = np.sign(weights) * np.maximum(np.rint(np.abs(weights) / unit), 1)
        if (np.abs(weights / unit - whole) <= SLACK * np.minimum(np.abs(whole), MAX_DECIMAL_UNITS)).all():
            break
    return whole, unit
