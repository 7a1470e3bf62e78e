"""Sort the sites of a batch's graphs into *kinds*, so that sites which follow the rule alike share a row of its tables.

A row holds the flip probability for each number of opposed neighbours (`rule_tables.py`). It depends on three things:
the site's degree, the class of its agent (which stands for the agent's traits), and the real weight that an integer
link weight of 1 stands for. A kind is one combination of those.

Two further steps keep the tables small. Kinds whose rows turn out to be equal are merged. And with real weights, whose
integer degrees are huge and nearly all different, shorter rows are placed within longer ones.
"""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.agents import DEFAULT_TRAITS, ORDINARY_AGENTS, Traits
from gpu_nmmv.model.rule import ACTIVE, Rule, first_entries
from gpu_nmmv.model.rules import RULES, TEMPERATURE
from gpu_nmmv.networks.graphs.graph import Graph

MAX_KINDS = 2**21
"""The most kinds in a batch. The CUDA kernels have 21 bits for the kind in their description of a step."""


@dataclass(frozen=True)
class Kinds:
    """The kinds that occur in a batch. The last three arrays have an entry for each kind."""

    site_kinds: dict[Graph, np.ndarray]  # for each graph, the kind of each site
    traits: Traits  # the traits of each class of agents
    classes: np.ndarray
    degrees: np.ndarray
    units: np.ndarray  # the real weight that an integer weight of 1 stands for

    def flip_probabilities(self, rule: Rule, noise: np.ndarray) -> np.ndarray:
        """Return the rows of all kinds, with the axes (noise, IDLE or ACTIVE, DOWN or UP, entry)."""
        if len(noise) == 1:
            return self.traits.flip_probabilities(rule, self.classes, self.degrees, noise.item(), self.units)[None]
        # One call computes all values of the noise, as if each had its own copy of the kinds.
        classes, degrees, units = (np.tile(values, len(noise)) for values in (self.classes, self.degrees, self.units))
        table = self.traits.flip_probabilities(rule, classes, degrees, np.repeat(noise, len(self.degrees)), units)
        return np.moveaxis(table.reshape(2, 2, len(noise), -1), 2, 0)

    def select(self, chosen: np.ndarray, site_kinds: dict[Graph, np.ndarray]) -> "Kinds":
        """Return only the kinds with these numbers. `site_kinds` refers to their new numbering."""
        return Kinds(site_kinds, self.traits, self.classes[chosen], self.degrees[chosen], self.units[chosen])


def single_kind(graphs: list[Graph], degree: int) -> Kinds:
    """Return one kind for all sites, which is an ordinary agent of this degree."""
    site_kinds = {graph: np.zeros(graph.nodes, np.uint32) for graph in graphs}
    return Kinds(site_kinds, ORDINARY_AGENTS, np.zeros(1, np.int64), np.array([degree]), np.ones(1))


def find_kinds(rule: Rule, graphs: list[Graph]) -> Kinds:
    """Return the kinds of the sites of these graphs. Refuse weights that the rule cannot use, and too many kinds."""
    traits = graphs[0].agents.traits if graphs[0].agents else ORDINARY_AGENTS
    individual_repeats = traits.parameter_by_class(rule, "repeat").tolist() if "repeat" in traits.columns else []
    for graph in graphs:
        rule.check_weights(graph.weighted, graph.unit, individual_repeats)

    kinds = _distinct_combinations(graphs, traits)
    can_merge = (
        traits.individual_parameters
        and rule.is_linear_in_noise(degrees=[2])
        and not any(graph.shares_table_rows for graph in graphs)
    )
    if can_merge:
        kinds = _merge_equal_rows(kinds, rule)
    if len(kinds.degrees) > MAX_KINDS:
        raise InputError(
            f"too big: agents follow {len(kinds.degrees):,} different tables, of at most {MAX_KINDS:,}. Give fewer"
            " agents individual traits, or round their values"
        )
    return kinds


def _distinct_combinations(graphs: list[Graph], traits: Traits) -> Kinds:
    """Return a kind for each combination of degree, class and unit that occurs."""
    units = sorted({graph.unit for graph in graphs})

    def combination_codes(graph: Graph) -> np.ndarray:
        classes = graph.agents.classes if graph.agents else 0
        return (graph.degrees.astype(np.int64) * traits.class_count + classes) * len(units) + units.index(graph.unit)

    codes_by_graph = {graph: combination_codes(graph) for graph in graphs}
    distinct_codes = np.unique(np.concatenate([np.unique(codes) for codes in codes_by_graph.values()]))
    degree_and_class, unit_numbers = np.divmod(distinct_codes, len(units))
    degrees, classes = np.divmod(degree_and_class, traits.class_count)
    site_kinds = {
        graph: np.searchsorted(distinct_codes, codes).astype(np.uint32) for graph, codes in codes_by_graph.items()
    }
    return Kinds(site_kinds, traits, classes, degrees, np.array(units)[unit_numbers])


def _merge_equal_rows(kinds: Kinds, rule: Rule) -> Kinds:
    """Merge kinds whose agents have different parameters of the rule, but the same row.

    For example, all thresholds between two possible shares of opposed neighbours give one row. The rule must be linear
    in the noise, up to the noise at which neighbours have no influence. Rows that are equal without noise are then
    equal at any noise.
    """
    traits = kinds.traits
    degrees = kinds.degrees
    only_parameters = Traits(traits.class_count, {key: traits[key] for key in traits.individual_parameters})
    noiseless = only_parameters.flip_probabilities(rule, kinds.classes, degrees, 0)[ACTIVE]
    row_starts = first_entries(degrees)
    other_traits = traits.comparable_rows(list(DEFAULT_TRAITS))[kinds.classes]

    first_equal_kind = np.arange(len(degrees))
    for degree in np.unique(degrees):
        same_degree = np.flatnonzero(degrees == degree)
        rows_if_down, rows_if_up = noiseless[:, row_starts[same_degree, None] + np.arange(degree + 1)]
        signatures = np.hstack([other_traits[same_degree], rows_if_down, rows_if_up])
        first_with_signature: dict[bytes, int] = {}
        first_equal_kind[same_degree] = [
            first_with_signature.setdefault(signature.tobytes(), kind)
            for kind, signature in zip(same_degree.tolist(), signatures)
        ]
    kept, new_numbers = np.unique(first_equal_kind, return_inverse=True)
    site_kinds = {graph: new_numbers.astype(np.uint32)[old_numbers] for graph, old_numbers in kinds.site_kinds.items()}
    return kinds.select(kept, site_kinds)


def nest_rows(kinds: Kinds, rule: Rule) -> tuple[Kinds, np.ndarray]:
    """Return the kinds whose rows contain the rows of all others, and where among those rows each of `kinds` begins.

    Under Glauber's rule, the row of the degree k is the middle of the row of k + 2. Under a rule with one step, a row
    is the part of any longer row around its step, provided that both have a tie at the step or neither has. So each row
    has an *anchor*, its middle or its step. The rows of one *family* agree wherever they overlap once their anchors are
    aligned, and only the longest of a family is computed.
    """
    degrees = kinds.degrees
    if rule.noise is TEMPERATURE:
        anchors, anchor_types = np.divmod(degrees, 2)
    else:
        anchors, anchor_types = _locate_steps(kinds, rule)
    family_features = np.column_stack([kinds.classes, kinds.units, anchor_types, degrees == 0])
    _, families = np.unique(family_features, axis=0, return_inverse=True)
    families = families.ravel()

    by_family_and_degree = np.lexsort((degrees, families))
    longest_of_family = by_family_and_degree[np.cumsum(np.bincount(families)) - 1]
    is_contrarian = kinds.traits["contrarian"][kinds.classes]
    anchors = np.where(is_contrarian, degrees - anchors, anchors)  # a contrarian's row is reversed
    family_anchors = first_entries(degrees[longest_of_family]) + anchors[longest_of_family]
    return kinds.select(longest_of_family, site_kinds={}), family_anchors[families] - anchors


def _locate_steps(kinds: Kinds, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """Return for each kind the fewest opposed neighbours that can make it flip, and its flip probability with those.

    This is for a down spin without noise. The first is found by bisection. It is the degree + 1 if no number of
    neighbours is enough, and the probability is then 0.
    """
    traits = kinds.traits
    individual = {key: traits.parameter_by_class(rule, key)[kinds.classes] for key in traits.individual_parameters}
    parameters = dict(rule.parameters) | individual

    def social_part(opposed: np.ndarray) -> np.ndarray:
        _free, social = RULES[rule.name].function(-1, kinds.degrees, opposed, 0.0, **parameters)
        return np.asarray(social)

    low = np.zeros_like(kinds.degrees)
    high = kinds.degrees + 1
    while (low < high).any():
        middle = (low + high) // 2
        is_enough = (social_part(middle) > 0) | (low == high)  # a search that has finished stays where it is
        low = np.where(is_enough, low, middle + 1)
        high = np.where(is_enough, middle, high)
    return low, np.where(low > kinds.degrees, 0, social_part(low))
