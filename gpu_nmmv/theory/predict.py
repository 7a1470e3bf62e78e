"""The three methods behind one interface, for any rule."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.networks.society import PLAIN, Society
from gpu_nmmv.theory.majority import MajorityModel
from gpu_nmmv.theory.mixed import MixedModel
from gpu_nmmv.theory.model import Model
from gpu_nmmv.theory.optional import optional_theory

METHODS = ("hmf", "qmf", "ame")


def model_of(
    degrees: Degrees,
    rule: Rule,
    activation: Activation,
    beta: float,
    society: Society = PLAIN,
    size: int | None = None,
    start: float = 1,
) -> Model:
    """With closed forms, if the system has them. The size decides how shares of agents are rounded.

    The magnetization of the `start` decides which state is reached, where the rule or the agents favour one side.
    """
    if not (degrees.plain and society.plain):
        return MixedModel(degrees, rule, activation, beta, society, size, start=start)
    return (MajorityModel if rule.is_majority_vote else Model)(degrees, rule, activation, beta, start=start)


def magnetization(model: Model, noise: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
    """At each noise, the m reached from order, and a second stable m or NaN."""
    if choice("method", method, METHODS) == "qmf":
        raise InputError("qmf is linearised, so it gives only the critical noise: use hmf or ame for m")
    if method == "hmf":
        return model.magnetization(noise)
    from gpu_nmmv.theory.ame import MasterEquation

    return MasterEquation(model).magnetizations(noise)


def at_points(points: pd.DataFrame, model_at: Callable[[int, float], Model], method: str) -> np.ndarray:
    """Return m for each row of a table with the columns size, beta and noise. It is NaN where theory is left out."""
    m, noise = np.full(len(points), np.nan), points["noise"].to_numpy()
    for (size, beta), rows in points.groupby(["size", "beta"]).indices.items():
        if (model := optional_theory(partial(model_at, size, beta), None, "points", len(rows))) is None:
            continue
        together = method != "hmf" or isinstance(model, MajorityModel)
        for some in [rows] if together else rows[:, None]:
            solve = partial(magnetization, model, noise[some], method)
            m[some] = optional_theory(solve, (m[some], m[some]), "points", len(some))[0]
    return m
