"""The condition for a cascade over the plane of a map, also between the values that were simulated."""

from functools import cache

import numpy as np
import pandas as pd

from gpu_nmmv.api.plot.members import Members
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rule import RULE_PARAMETERS, Rule, make_rule
from gpu_nmmv.networks.families import Family
from gpu_nmmv.networks.names import parse_family
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.networks.varying import PARAMETERS, Labels, changed
from gpu_nmmv.plan.system import System
from gpu_nmmv.plots import layout
from gpu_nmmv.theory import cascades

NETWORK_STEPS, RULE_STEPS = 60, 240
"""Along an axis. The condition is smooth in a network's parameters, and has steps in a threshold."""


def cascade_condition(
    members: Members, values: pd.DataFrame, x: str, y: str, panel: Labels, across: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """As `maps.Condition`. None unless it holds for all that the panel shows."""
    rows = layout.where(values, panel)
    systems = [reading.system for labels, reading in members if len(layout.where(rows, labels))]
    if rows["noise"].any() or not all(_applies(system, rows["beta"].unique()) for system in systems):
        return None
    if not {x, y} <= {*PARAMETERS, *RULE_PARAMETERS, "beta", "nu0", "nu_inf", "a_star", "adopters"}:
        return None
    system, size = systems[0], int(rows["size"].max())
    own = {"network": system.network.label, "rule": system.rule.label}
    of_pair = cascades.Branching()

    @cache
    def degrees_at(*labels: tuple[str, float]) -> Degrees | None:
        try:
            network = parse_family(changed(own, dict(labels))["network"])
            return cascades.random_degrees(network, size)
        except InputError:  # such as a degree that must be whole
            return None

    @cache
    def rule_at(*labels: tuple[str, float]) -> Rule | None:
        try:
            return make_rule(changed(own, dict(labels))["rule"], system.rule.aging_on) if labels else system.rule
        except InputError:
            return None

    def branching(*labels: tuple[str, float]) -> float:
        degrees = degrees_at(*(each for each in labels if each[0] in PARAMETERS))
        rule = rule_at(*(each for each in labels if each[0] in RULE_PARAMETERS))
        return of_pair(degrees, rule) if degrees and rule else np.nan

    first = rows.iloc[0]
    xs = [at for at in _steps(x, across, rows) if np.isfinite(branching((x, at), (y, first[y])))]
    ys = [at for at in _steps(y, up, rows) if np.isfinite(branching((x, first[x]), (y, at)))]
    if min(len(xs), len(ys)) < 2:
        return None
    return np.array(xs), np.array(ys), np.array([[branching((x, a), (y, b)) for a in xs] for b in ys])


def _applies(system: System, betas: np.ndarray) -> bool:
    plain = system.plain and isinstance(system.network, Family)
    return plain and all(cascades.only_delays(system.activation, beta) for beta in betas.tolist())


def _steps(name: str, edges: np.ndarray, rows: pd.DataFrame) -> list[float]:
    """With the whole numbers among them, for a parameter that takes no others."""
    if name not in (*PARAMETERS, *RULE_PARAMETERS):
        return edges[[0, -1]].tolist()
    count = NETWORK_STEPS if name in PARAMETERS else RULE_STEPS
    steps = np.interp(np.linspace(0, len(edges) - 1, count), np.arange(len(edges)), edges)
    whole = np.rint(steps[(np.rint(steps) >= edges[0]) & (np.rint(steps) <= edges[-1])])
    every = np.unique(np.r_[steps, whole, rows[name]].round(9)).tolist()
    return [int(value) if value.is_integer() else value for value in every]
