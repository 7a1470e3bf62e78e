"""f_c(β) by the master equation, quickly, and only as well as a figure can show it."""

import math
from dataclasses import replace

import numpy as np

from gpu_nmmv.theory.model import Model

SECONDS_PER_DEGREE, SECONDS_PER_CELL = 0.04, 1.5e-6
"""Of one f_c at 2 GHz. A cell is an age and two numbers of agreeing neighbours."""

LIFE, LONGEST_LIFE = 100, 10**5
"""The sum of nu over the ages that an agent can reach, and how far it is looked for."""


def seconds(model: Model) -> float:
    """About how long `critical` takes. It is counted and not timed, so that a figure is alike everywhere."""
    if not model.plain:
        return math.inf
    k, nu = model.sketch_degrees.k, model.activation.at_age(np.arange(LONGEST_LIFE), model.beta)
    ages = np.sum((np.cumsum(nu) < LIFE) & (np.abs(nu - nu[-1]) > 1e-14))
    return float(len(k) * SECONDS_PER_DEGREE + ages * np.sum((k + 1.0) ** 2) * SECONDS_PER_CELL)


def critical(model: Model) -> float:
    """Within about 0.0006 of the full equation. NaN where there is no transition."""
    from gpu_nmmv.theory.ame import MasterEquation

    return MasterEquation(replace(model, degrees=model.sketch_degrees)).critical()
