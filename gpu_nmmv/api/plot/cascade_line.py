"""The condition for a cascade over the plane of a map, also between the values that were simulated."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from gpu_nmmv.api.plot.members import Members
from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rule import RULE_PARAMETERS, Rule, make_rule
from gpu_nmmv.networks.degrees import DegreeDistribution
from gpu_nmmv.networks.families.random_graphs import Family
from gpu_nmmv.networks.families.specification import NETWORK_PARAMETERS, parse_family
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.networks.varying import with_varied_values
from gpu_nmmv.plots import layout
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.theory import cascades

NETWORK_STEPS, RULE_STEPS = 60, 240
"""Along an axis. The condition is smooth in a network's parameters, and has steps in a threshold."""


def cascade_condition(
    members: Members, values: pd.DataFrame, x: str, y: str, panel: Labels, across: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """As `maps.Condition`. None unless it holds for all that the panel shows."""
    rows = layout.rows_matching(values, panel)
    systems = [reading.system for labels, reading in members if len(layout.rows_matching(rows, labels))]
    if rows["noise"].any() or not all(_applies(system, rows["beta"].unique()) for system in systems):
        return None
    if not {x, y} <= {*NETWORK_PARAMETERS, *RULE_PARAMETERS, "beta", "nu0", "nu_inf", "a_star", "adopters"}:
        return None
    system, size = systems[0], int(rows["size"].max())
    xs, ys = _steps(x, across, rows), _steps(y, up, rows)
    grid = [{x: at_x, y: at_y} for at_y in ys for at_x in xs]
    of_networks, network_places = _distinct(grid, NETWORK_PARAMETERS)
    of_rules, rule_places = _distinct(grid, RULE_PARAMETERS)
    pairs = cascades.branching_ratios(
        [_degrees(system, labels, size) for labels in of_networks], [_rule(system, labels) for labels in of_rules]
    )
    branching = pairs[network_places, rule_places].reshape(len(ys), len(xs))
    columns, lines = np.isfinite(branching).any(axis=0), np.isfinite(branching).any(axis=1)
    if min(columns.sum(), lines.sum()) < 2:
        return None
    return np.array(xs)[columns], np.array(ys)[lines], branching[np.ix_(lines, columns)]


def _distinct(grid: list[Labels], names: Collection[str]) -> tuple[list[Labels], list[int]]:
    """The combinations of those settings that are among `names`, and which of them each point of the grid has."""
    ours, places = [name for name in grid[0] if name in names], dict[tuple[float, ...], int]()
    which = [places.setdefault(tuple(point[name] for name in ours), len(places)) for point in grid]
    return [dict(zip(ours, values)) for values in places], which


def _degrees(system: System, labels: Labels, size: int) -> DegreeDistribution | None:
    with suppress(InputError):  # such as a degree that must be whole
        network = parse_family(with_varied_values({"network": system.network.label}, labels)["network"])
        return cascades.degrees_if_randomly_linked(network, size)
    return None


def _rule(system: System, labels: Labels) -> Rule | None:
    if system.rule.custom:  # it is stored only for the degrees that ran
        return None
    with suppress(InputError):
        return make_rule(with_varied_values({"rule": system.rule.label}, labels)["rule"], system.rule.aging_on)
    return None


def _applies(system: System, betas: np.ndarray) -> bool:
    plain = system.plain and isinstance(system.network, Family)
    return plain and all(cascades.aging_only_delays(system.activation, beta) for beta in betas.tolist())


def _steps(name: str, edges: np.ndarray, rows: pd.DataFrame) -> list[float]:
    """With the whole numbers among them, for a parameter that takes no others."""
    if name not in (*NETWORK_PARAMETERS, *RULE_PARAMETERS):
        return edges[[0, -1]].tolist()
    count = NETWORK_STEPS if name in NETWORK_PARAMETERS else RULE_STEPS
    steps = np.interp(np.linspace(0, len(edges) - 1, count), np.arange(len(edges)), edges)
    whole = np.rint(steps[(np.rint(steps) >= edges[0]) & (np.rint(steps) <= edges[-1])])
    every = np.unique(np.r_[steps, whole, rows[name]].round(9)).tolist()
    return [int(value) if value.is_integer() else value for value in every]
