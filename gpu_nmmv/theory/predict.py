"""The three methods behind one pair of functions."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory import hmf
from gpu_nmmv.theory.oscillation import oscillation_g
from gpu_nmmv.theory.residence import NoStationaryState, Residence

METHODS = ("hmf", "qmf", "ame")


def stationary_g(activation: Activation, beta: float) -> tuple[float, str]:
    """G, or NaN and why there is none."""
    try:
        return Residence(activation, beta).g(), ""
    except NoStationaryState as reason:
        return math.nan, str(reason)


def hmf_critical(degrees: Degrees, activation: Activation, beta: float) -> float:
    """NaN without a stationary state."""
    return hmf.critical_noise(stationary_g(activation, beta)[0], hmf.gain(degrees))


def hmf_oscillation(degrees: Degrees, activation: Activation, beta: float) -> float:
    """The noise below which disorder gives way to an oscillating m, or NaN if f_c comes first."""
    return hmf.critical_noise(oscillation_g(activation, beta), hmf.gain(degrees))


def magnetization(
    degrees: Degrees, activation: Activation, beta: float, noise: np.ndarray, method: str = "hmf"
) -> tuple[np.ndarray, np.ndarray]:
    """At each noise, the m reached from order, and a second stable m or NaN."""
    if choice("method", method, METHODS) == "qmf":
        raise InputError("qmf is linearised, so it gives only the critical noise: use hmf or ame for m")
    if method == "ame":
        from gpu_nmmv.theory.ame import MasterEquation

        equation = MasterEquation(degrees, activation, beta)
        critical = equation.critical()
        m = np.array([equation.magnetization(value, critical) for value in noise])
        return m, np.where((m > 0) & ~(noise < critical), 0, np.nan)
    field = hmf.MeanField(degrees, Residence(activation, beta), noise)
    found = field.solve()
    other = np.where(np.isnan(found.other), np.nan, field.magnetization(np.nan_to_num(found.other)))
    return field.magnetization(found.y), other


def at_points(points: pd.DataFrame, degrees_of: dict[int, Degrees], activation: Activation, method: str) -> np.ndarray:
    """m for each row of a table with the columns size, beta and noise; NaN without a stationary state."""
    m = np.full(len(points), np.nan)
    for (size, beta), rows in points.groupby(["size", "beta"]).indices.items():
        with suppress(NoStationaryState):
            m[rows] = magnetization(degrees_of[size], activation, beta, points["noise"].to_numpy()[rows], method)[0]
    return m
