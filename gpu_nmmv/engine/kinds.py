"""Sorting the sites of a batch's graphs into kinds. Those of one kind share a row of the rule's tables."""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.agents import DEFAULT_TRAITS, ORDINARY_AGENTS, Traits
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.model.rules import RULES, TEMPERATURE
from gpu_nmmv.networks.graphs.graph import Graph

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
        return self.traits.flip_probabilities(rule, self.classes, self.degrees, noise, self.units)

    def ends_at_each(self, rule: Rule, noise: np.ndarray) -> np.ndarray:
        """Return `ends` for several values of the noise at once, with a new first axis for those values."""
        if len(noise) == 1:
            return self.ends(rule, noise.item())[None]
        classes, degrees, units = (np.tile(values, len(noise)) for values in (self.classes, self.degrees, self.units))
        ends = self.traits.flip_probabilities(rule, classes, degrees, np.repeat(noise, len(self.degrees)), units)
        return np.moveaxis(ends.reshape(2, 2, len(noise), -1), 2, 0)


def nested(kinds: Kinds, rule: Rule) -> tuple[Kinds, np.ndarray]:
    """Return the kinds whose rows hold those of all others, and where in those rows each of `kinds` begins.

    Under Glauber's rule, the row of a degree k is the middle of the row of k + 2. Under a rule with one step, it is the
    part of any longer row that has the step at the same place, provided that both have a tie there or neither has.
    """
    degrees = kinds.degrees
    centres, shapes = (degrees // 2, degrees % 2) if rule.noise is TEMPERATURE else _steps(kinds, rule)
    keys = np.column_stack([kinds.classes, kinds.units, shapes, degrees == 0])
    family = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    longest = np.lexsort((degrees, family))[np.cumsum(np.bincount(family)) - 1]
    centres = np.where(kinds.traits["contrarian"][kinds.classes], degrees - centres, centres)  # their rows are reversed
    widths = degrees[longest] + 1
    rows = (np.cumsum(widths) - widths + centres[longest])[family] - centres
    return Kinds({}, kinds.traits, kinds.classes[longest], degrees[longest], kinds.units[longest]), rows


def _steps(kinds: Kinds, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """Return for each kind the fewest opposed neighbours that can sway it, found by bisection, and their effect."""
    parameters = dict(rule.parameters)
    parameters |= {
        key: kinds.traits.parameter_by_class(rule, key)[kinds.classes] for key in kinds.traits.individual_parameters
    }

    def social_part(opposed: np.ndarray) -> np.ndarray:
        return np.asarray(RULES[rule.name].function(-1, kinds.degrees, opposed, 0.0, **parameters)[1])

    low, high = np.zeros_like(kinds.degrees), kinds.degrees + 1
    while (low < high).any():
        middle = (low + high) // 2
        swayed = (social_part(middle) > 0) | (low == high)
        low, high = np.where(swayed, low, middle + 1), np.where(swayed, middle, high)
    return low, np.where(low > kinds.degrees, 0, social_part(low))


def one_kind(graphs: list[Graph], degree: int) -> Kinds:
    of_sites = {graph: np.zeros(graph.nodes, np.uint32) for graph in graphs}
    return Kinds(of_sites, ORDINARY_AGENTS, np.zeros(1, np.int64), np.array([degree]), np.ones(1))


def find_kinds(rule: Rule, graphs: list[Graph]) -> Kinds:
    """A kind is a degree, a class of agents and a unit of the weights."""
    traits = graphs[0].agents.traits if graphs[0].agents else ORDINARY_AGENTS
    repeats = traits.parameter_by_class(rule, "repeat").tolist() if "repeat" in traits.columns else []
    units, numbers = sorted({graph.unit for graph in graphs}), []
    for graph in graphs:
        rule.check_weights(graph.weighted, graph.unit, repeats)
        classes = graph.agents.classes if graph.agents else 0
        numbers.append(
            (graph.degrees.astype(np.int64) * traits.class_count + classes) * len(units) + units.index(graph.unit)
        )
    distinct = np.unique(np.concatenate([np.unique(of_graph) for of_graph in numbers]))
    rest, unit = np.divmod(distinct, len(units))
    degrees, classes = np.divmod(rest, traits.class_count)
    of_sites = {graph: np.searchsorted(distinct, each).astype(np.uint32) for graph, each in zip(graphs, numbers)}
    kinds = Kinds(of_sites, traits, classes, degrees, np.array(units)[unit])
    if (
        traits.individual_parameters
        and rule.is_linear_in_noise([2])
        and not any(graph.shares_table_rows for graph in graphs)
    ):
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
    of_parameters = Traits(traits.class_count, {key: traits[key] for key in traits.individual_parameters})
    chances = of_parameters.flip_probabilities(rule, kinds.classes, degrees, 0)[1]
    starts, others = np.cumsum(degrees + 1) - degrees - 1, traits.comparable_rows(list(DEFAULT_TRAITS))[kinds.classes]
    first_alike = np.arange(len(degrees))
    for degree in np.unique(degrees):
        some = np.flatnonzero(degrees == degree)
        rows = np.hstack([others[some], *chances[:, starts[some, None] + np.arange(degree + 1)]])
        seen: dict[bytes, int] = {}
        first_alike[some] = [seen.setdefault(row.tobytes(), kind) for kind, row in zip(some.tolist(), rows)]
    kept, renamed = np.unique(first_alike, return_inverse=True)
    of_sites = {graph: renamed.astype(np.uint32)[each] for graph, each in kinds.of_sites.items()}
    return Kinds(of_sites, traits, kinds.classes[kept], degrees[kept], kinds.units[kept])
