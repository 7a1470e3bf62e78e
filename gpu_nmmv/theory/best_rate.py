"""The rate at which aging moves the critical noise the most."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.theory.residence import Residence

SEARCHED = (1e-7, 1e4)


def best_beta(activation: Activation, within: tuple[float, float]) -> tuple[float, float, str]:
    """β_m, which maximises |G(β) - 1/2|, G there, and a note if there is no such β."""

    def deviation(log_beta: float) -> float:
        return abs(Residence(activation, math.exp(log_beta)).g() - 0.5)

    grid = np.log(np.geomspace(within[0], within[1], 56))
    values = [deviation(log_beta) for log_beta in grid]
    if max(values) < 1e-9:
        return math.nan, 0.5, "no optimum: G is 1/2 at every beta"
    for end in (0, -1):
        if values[end] > max(values) - 1e-9:
            g = Residence(activation, within[end]).g()
            return (
                math.nan,
                g,
                f"no interior optimum: G is furthest from 1/2 at the end of the search, beta = {within[end]:g}",
            )
    # The linear activation has a corner at each β = 1/age, so look closely before trusting a local search.
    best = int(np.argmax(values))
    grid = np.linspace(grid[best - 1], grid[best + 1], 41)
    best = int(np.clip(np.argmax([deviation(log_beta) for log_beta in grid]), 1, len(grid) - 2))
    bounds = grid[best - 1], grid[best + 1]
    beta = math.exp(minimize_scalar(lambda x: -deviation(x), bounds=bounds, options={"xatol": 1e-9}).x)
    return beta, Residence(activation, beta).g(), ""
