"""A quick approximation of f_c by the master equation (`ame.py`), for drawing its line in a figure.

The full equation takes seconds at each β on a network with many different degrees. Here a few weighted degrees stand
for the whole distribution, which is as accurate as a figure can show.
"""

import math
from dataclasses import replace

import numpy as np

from gpu_nmmv.theory.mean_field.interface import MeanFieldTheory

SECONDS_PER_DEGREE = 0.04
"""The fixed cost of each degree in finding one f_c, on a 2 GHz processor."""

SECONDS_PER_TERM = 1.5e-6
"""The further cost of each term, which is one age together with two numbers of agreeing neighbours."""

NU_SUM_UNTIL_FLIP = 100
"""An agent has almost surely flipped by the age at which its activations add up to this."""

MAX_AGES = 10**5
"""The most ages that are counted in the estimate of the cost."""


def estimated_seconds(theory: MeanFieldTheory) -> float:
    """Return roughly how many seconds `approximate_critical_noise` takes, or infinity if it does not apply.

    The cost is counted and not timed, so that a figure has the same lines on every machine.
    """
    if not theory.has_uniform_agents_and_links:
        return math.inf
    k = theory.sketch_degrees.k
    nu = theory.activation.at_age(np.arange(MAX_AGES), theory.beta)
    is_reached = np.cumsum(nu) < NU_SUM_UNTIL_FLIP
    is_still_changing = np.abs(nu - nu[-1]) > 1e-14  # the ages with a constant nu are solved in one step
    terms = np.sum(is_reached & is_still_changing) * np.sum((k + 1.0) ** 2)
    return float(len(k) * SECONDS_PER_DEGREE + terms * SECONDS_PER_TERM)


def approximate_critical_noise(theory: MeanFieldTheory) -> float:
    """Return f_c to within about 0.0006 of the full master equation, or NaN if there is no transition."""
    from gpu_nmmv.theory.ame import MasterEquation  # imported late, because it loads Numba

    return MasterEquation(replace(theory, degrees=theory.sketch_degrees)).critical_noise()
