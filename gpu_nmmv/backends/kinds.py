"""Sorting the sites of a batch's graphs into kinds. Those of one kind share a row of the rule's tables."""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.agents import ORDINARY, USUAL, Traits
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.graph import Graph

MOST_KINDS = 2**21
"""A step of the CUDA kernels has so many bits for its kind."""


@dataclass(frozen=True)
class Kinds:
    of_sites: dict[Graph, np.ndarray]
    traits: Traits
    classes: np.ndarray  # of each kind, as are the next two
    degrees: np.ndarray
    units: np.ndarray

    def ends(self, rule: Rule, noise: float) -> np.ndarray:
        return self.traits.ends(rule, self.classes, self.degrees, noise, self.units)


def one_kind(graphs: list[Graph], degree: int) -> Kinds:
    of_sites = {graph: np.zeros(graph.nodes, np.uint32) for graph in graphs}
    return Kinds(of_sites, ORDINARY, np.zeros(1, np.int64), np.array([degree]), np.ones(1))


def find_kinds(rule: Rule, graphs: list[Graph]) -> Kinds:
    """A kind is a degree, a class of agents and a unit of the weights."""
    traits = graphs[0].agents.traits if graphs[0].agents else ORDINARY
    repeats = traits.parameter(rule, "repeat").tolist() if "repeat" in traits.columns else []
    units, numbers = sorted({graph.unit for graph in graphs}), []
    for graph in graphs:
        rule.check_weights(graph.weighted, graph.unit, repeats)
        classes = graph.agents.classes if graph.agents else 0
        numbers.append((graph.degrees.astype(np.int64) * traits.count + classes) * len(units) + units.index(graph.unit))
    distinct = np.unique(np.concatenate([np.unique(of_graph) for of_graph in numbers]))
    rest, unit = np.divmod(distinct, len(units))
    degrees, classes = np.divmod(rest, traits.count)
    of_sites = {graph: np.searchsorted(distinct, each).astype(np.uint32) for graph, each in zip(graphs, numbers)}
    kinds = Kinds(of_sites, traits, classes, degrees, np.array(units)[unit])
    if traits.parameters and rule.straight([2]):
        kinds = _joined(kinds, rule)
    if len(kinds.degrees) > MOST_KINDS:
        raise InputError(f"too big: agents follow {len(kinds.degrees):,} different tables, of at most {MOST_KINDS:,}")
    return kinds


def _joined(kinds: Kinds, rule: Rule) -> Kinds:
    """Parameters that differ may give one row, as do all thresholds between two numbers of opposed neighbours.

    The rule is a straight line in the noise, up to where neighbours count for nothing. So rows that are equal without
    noise are equal at any.
    """
    traits, degrees = kinds.traits, kinds.degrees
    of_parameters = Traits(traits.count, {key: traits[key] for key in traits.parameters})
    chances = of_parameters.ends(rule, kinds.classes, degrees, 0)[1]
    starts, others = np.cumsum(degrees + 1) - degrees - 1, traits.rows(list(USUAL))[kinds.classes]
    first_alike = np.arange(len(degrees))
    for degree in np.unique(degrees):
        some = np.flatnonzero(degrees == degree)
        rows = np.hstack([others[some], *chances[:, starts[some, None] + np.arange(degree + 1)]])
        seen: dict[bytes, int] = {}
        first_alike[some] = [seen.setdefault(row.tobytes(), kind) for kind, row in zip(some.tolist(), rows)]
    kept, renamed = np.unique(first_alike, return_inverse=True)
    of_sites = {graph: renamed.astype(np.uint32)[each] for graph, each in kinds.of_sites.items()}
    return Kinds(of_sites, traits, kinds.classes[kept], degrees[kept], kinds.units[kept])
