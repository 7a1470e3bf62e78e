"""Find the rate β_m at which aging moves the majority rule's critical noise the most.

In mean field, f_c = 1/2 - G(β) / Λ, where Λ depends only on the network, and G = 1/2 without aging (`residence.py`).
So β_m maximizes |G(β) - 1/2|, and is the same on every network.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.theory.residence import Residence

DEFAULT_BETA_RANGE = (1e-7, 1e4)
"""The range of β that is searched unless the user gives one."""

COARSE_POINTS = 56
"""The points of the first grid in log β. On the default range, there are five in each decade."""

FINE_POINTS = 41
"""The points of the second grid, which spans the two neighbours of the first grid's best point."""

G_ROUNDING = 1e-9
"""Two values of G that are closer than this count as equal."""


def find_optimal_beta(activation: Activation, beta_range: tuple[float, float]) -> tuple[float, float, str]:
    """Return β_m, the value of G there, and an empty note.

    If there is no maximum inside the range, β_m is NaN, G is the value furthest from 1/2, and the note explains that.
    """

    def deviation(log_beta: float) -> float:
        return abs(Residence(activation, math.exp(log_beta)).g() - 0.5)

    lowest_beta, highest_beta = beta_range
    coarse_grid = np.log(np.geomspace(lowest_beta, highest_beta, COARSE_POINTS))
    deviations = [deviation(log_beta) for log_beta in coarse_grid]
    if max(deviations) < G_ROUNDING:
        return math.nan, 0.5, "no optimum: G is 1/2 at every beta"
    for end_beta, end_deviation in ((lowest_beta, deviations[0]), (highest_beta, deviations[-1])):
        if end_deviation > max(deviations) - G_ROUNDING:
            note = f"no interior optimum: G is furthest from 1/2 at the end of the search, beta = {end_beta:g}"
            return math.nan, Residence(activation, end_beta).g(), note

    # With the linear activation, G has a corner at each β = 1/age. A finer grid keeps the local search from stopping at
    # the wrong one.
    peak = int(np.argmax(deviations))
    fine_grid = np.linspace(coarse_grid[peak - 1], coarse_grid[peak + 1], FINE_POINTS)
    fine_deviations = [deviation(log_beta) for log_beta in fine_grid]
    peak = int(np.clip(np.argmax(fine_deviations), 1, FINE_POINTS - 2))  # the peak needs a neighbour on each side
    bounds = (fine_grid[peak - 1], fine_grid[peak + 1])
    optimum = minimize_scalar(lambda log_beta: -deviation(log_beta), bounds=bounds, options={"xatol": 1e-9})
    beta = math.exp(optimum.x)
    return beta, Residence(activation, beta).g(), ""
