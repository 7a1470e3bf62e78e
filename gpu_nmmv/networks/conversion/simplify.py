"""Turning the nodes and edges that a file or an object records into the graph that is simulated.

The readers keep everything: self-loops, repeated edges, directions, layers and all attributes. This module alone
decides what becomes of them, according to the user's settings, and logs what it has changed or left out.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.conversion.ambiguities import (
    AmbiguousNetworkError,
    describe_column,
    question_about_direction,
    question_about_signs,
)
from gpu_nmmv.networks.conversion.notices import ReadingNotices
from gpu_nmmv.networks.graphs.graph import Graph, from_edges, sorted_distinct
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph, from_weights
from gpu_nmmv.networks.graphs.weighted import from_links
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.networks.weights.parallel_edges import (
    NO_REVERSE,
    arc_keys,
    make_mutual,
    reverse_arc_indices,
    sum_repeated_arcs,
    weights_with_fewer_digits,
)
from gpu_nmmv.networks.weights.precision import SINGLE_PRECISION_ERROR

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import NetworkRecords

# The values of `--direction`. They say who influences whom on an edge from a to b.
BOTH = "both"  # each influences the other
ALONG = "along"  # a influences b
AGAINST = "against"  # b influences a
DIRECTIONS = (BOTH, ALONG, AGAINST)

NO_WEIGHTS = "none"
"""The value of `--weights` that ignores weights and signs on purpose."""

WeightRounding = Callable[[np.ndarray], tuple[np.ndarray, float]]
"""A function that takes weights, and returns them as integer multiples of a unit, together with that unit."""


@dataclass(frozen=True)
class ReadingOptions:
    """What is to be kept of a given network. None stands for a choice that the user has not made.

    Attributes
    ----------
    largest_component
        If true, only the largest connected component is kept.
    direction
        One of the `DIRECTIONS`.
    weights
        The column or attribute that holds the weights, or "auto", or `NO_WEIGHTS`.
    earlier_rounding
        For a run that was begun before release 0.6.0, the function with which it rounds its weights. Otherwise None.
    """

    largest_component: bool = False
    direction: str | None = None
    weights: str | None = None
    earlier_rounding: WeightRounding | None = None

    @property
    def keeps_directions(self) -> bool:
        return self.direction in (ALONG, AGAINST)

    @property
    def keeps_weights(self) -> bool:
        return self.weights not in (None, NO_WEIGHTS)


def simplify(records: "NetworkRecords", source: str, options: ReadingOptions, quiet: bool = False) -> FixedNetwork:
    """Return the network of the records. Raise `AmbiguousNetworkError` if it needs a choice that the options lack.

    `source` is what messages call the input. `quiet` is for the many graphs of a user's function: it logs notices only
    for debugging, and skips the work behind them where it can.
    """
    if not len(records.names):
        raise InputError(f"{source} has no nodes (read as {records.format_name})")
    notices = ReadingNotices(list(records.notes))
    try:
        weight_key, weights = _select_weights(records, options, notices)
        questions, settings_to_ignore = _open_questions(records, options, weight_key, weights)
        graph = _build_graph(records, options, weights, notices)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if questions:
        raise AmbiguousNetworkError(f"{source}: {'. Also, '.join(questions)}", settings_to_ignore)
    if quiet and not options.largest_component:
        return FixedNetwork(graph, records.names, source)

    notices.note_omissions(records, graph, options.keeps_directions, options.keeps_weights)
    _note_connectivity(graph, options, notices)
    names = records.names
    dropped_nodes = ()
    if options.largest_component and graph.components.any():  # a connected graph has only the component 0
        is_kept = _is_in_largest_component(graph)
        graph = _subgraph(graph, is_kept)
        dropped_nodes = tuple(names[~is_kept].tolist())
        names = names[is_kept]
        notices.notes.append("only that one kept")
    _log_notices(notices, source, records.format_name, graph, quiet)
    return FixedNetwork(graph, names, source, records.alternative_readings, dropped_nodes, records.node_attributes)


def _select_weights(
    records: "NetworkRecords", options: ReadingOptions, notices: ReadingNotices
) -> tuple[str | None, np.ndarray | None]:
    """Return the key of the column of weights and each edge's weight, or None for both if weights are ignored."""
    from gpu_nmmv.networks.io.weights import read_weights

    if not options.keeps_weights:
        return None, None
    key, weights = read_weights(records, str(options.weights))
    notices.notes.append(f"weights from {describe_column(key)}")
    if missing_count := np.count_nonzero(np.isnan(weights)):
        notices.warnings.append(f"{missing_count} edges have no weight, and get the weight 1")
    return key, np.nan_to_num(weights, nan=1)


def _open_questions(
    records: "NetworkRecords", options: ReadingOptions, weight_key: str | None, weights: np.ndarray | None
) -> tuple[list[str], dict[str, str]]:
    """Return the questions that the user has yet to answer, and the settings that would ignore what they ask about."""
    from gpu_nmmv.networks.io.weights import AUTO_WEIGHTS

    questions = []
    settings_to_ignore = {}
    if options.direction is None:
        question = question_about_direction(records, weights)
        if question:
            questions.append(question)
            settings_to_ignore["direction"] = BOTH
    if options.weights in (None, AUTO_WEIGHTS):
        question = question_about_signs(records, weight_key)
        if question:
            questions.append(question)
            settings_to_ignore["weights"] = weight_key or NO_WEIGHTS
    return questions, settings_to_ignore


def _build_graph(
    records: "NetworkRecords", options: ReadingOptions, weights: np.ndarray | None, notices: ReadingNotices
) -> Graph:
    """Return the graph of all nodes, without self-loops, and with at most one link from one node to another."""
    nodes = len(records.names)
    edges = records.edges
    is_link = edges[:, 0] != edges[:, 1]
    distinct_count = len(sorted_distinct(arc_keys(edges)[is_link]))
    notices.note_count("self-loops dropped", np.count_nonzero(~is_link))
    fate_of_repeats = "added up" if options.keeps_weights else "dropped"
    notices.note_count(f"repeated edges {fate_of_repeats}", np.count_nonzero(is_link) - distinct_count)
    if not options.keeps_directions and not options.keeps_weights:
        graph = from_edges(nodes, edges)
        notices.note_count("pairs of opposite directions merged", distinct_count - graph.edges)
        return graph

    is_declared_undirected = len(edges) > 0 and np.all(records.mutual)
    if options.keeps_directions and is_declared_undirected and not records.is_stored_graph:
        raise InputError(f"it declares its edges undirected, so --direction {options.direction} would do nothing")
    edge_weights = np.ones(len(edges)) if weights is None else weights
    links, link_weights = _directed_links(records, options, is_link, edge_weights, notices)
    if not options.keeps_weights:
        graph = from_links(nodes, links)
    elif options.earlier_rounding:
        integers, unit = options.earlier_rounding(link_weights)
        graph = from_links(nodes, links, integers, unit)
    else:
        graph = _weighted_graph(records, links, link_weights, notices)
    if options.keeps_directions:
        influence = "a influences b" if options.direction == ALONG else "b influences a"
        notices.notes.append(f"on an edge from a to b, {influence}" if graph.directed else "every edge is mutual")
    return graph


def _directed_links(
    records: "NetworkRecords",
    options: ReadingOptions,
    is_link: np.ndarray,
    weights: np.ndarray,
    notices: ReadingNotices,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct, sorted links (source, target) along which influence acts, and the total weight of each.

    A mutual edge gives two links. Whether an edge that is listed from both ends counts once or twice is decided within
    each layer, and the layers are then added up. `is_link` selects the edges that are not self-loops.
    """
    from gpu_nmmv.networks.io.layers import layer_indices

    edges = records.edges
    is_mutual = np.broadcast_to(records.mutual, len(edges)) | (not options.keeps_directions)
    edge_layers = layer_indices(records)
    layers = []
    for layer_number in np.unique(edge_layers):
        selected = is_link & is_mutual & (edge_layers == layer_number)
        layers.append(
            make_mutual(edges[selected], weights[selected], equal_to_nine_digits=options.earlier_rounding is not None)
        )
    merged_count = sum(layer.merged_pairs for layer in layers if not layer.weights_were_added)
    added_count = sum(layer.merged_pairs for layer in layers if layer.weights_were_added)
    notices.note_count("pairs of opposite directions merged", merged_count)
    notices.note_count("pairs of opposite directions whose weights are added up", added_count)

    is_one_way = is_link & ~is_mutual
    one_way_links = edges[is_one_way][:, ::-1] if options.direction == AGAINST else edges[is_one_way]
    return sum_repeated_arcs(
        np.vstack([one_way_links, *(layer.links for layer in layers)]),
        np.concatenate([weights[is_one_way], *(layer.weights for layer in layers)]),
    )


def _weighted_graph(
    records: "NetworkRecords", links: np.ndarray, weights: np.ndarray, notices: ReadingNotices
) -> Graph:
    """Return the graph of distinct, sorted links with their weights."""
    nodes = len(records.names)
    if (weights == 0).any():
        notices.notes.append("edges of the weight 0 dropped")
    if (weights < 0).any():
        negative_share = np.count_nonzero(weights < 0) / np.count_nonzero(weights)
        notices.notes.append(f"{negative_share:.1%} of the edges are negative")
    if records.unit:  # a run's own copy of its graph states the unit
        return from_links(nodes, links, np.rint(weights / records.unit), records.unit)
    graph = from_weights(nodes, links, _symmetrized_if_nearly_symmetric(links, weights))
    if graph.unit != 1:
        notices.notes.append(f"weights are exact multiples of {graph.unit:g}")
    return graph


def _symmetrized_if_nearly_symmetric(links: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Make the weights exactly symmetric if only floating-point errors keep them from being so. Integers have none."""
    reverse = reverse_arc_indices(links)
    reverse_weights = np.where(reverse == NO_REVERSE, 0, weights[reverse])
    are_integers = (weights == np.rint(weights)).all()
    # The weights are halved so that their difference cannot overflow.
    if not are_integers and np.allclose(weights / 2, reverse_weights / 2, rtol=SINGLE_PRECISION_ERROR, atol=0):
        return weights_with_fewer_digits(links, weights, reverse)
    return weights


def _note_connectivity(graph: Graph, options: ReadingOptions, notices: ReadingNotices) -> None:
    is_linked = graph.undirected.degrees > 0
    if not options.largest_component:
        notices.note_count("isolated nodes kept", np.count_nonzero(~is_linked))
    notices.note_count("nodes with only outgoing links", np.count_nonzero(is_linked & (graph.degrees == 0)))
    component_sizes = np.bincount(graph.components)
    if len(component_sizes) == 1:
        notices.notes.append("connected")
    else:
        notices.notes.append(f"{len(component_sizes)} components, the largest of {component_sizes.max()} nodes")


def _is_in_largest_component(graph: Graph) -> np.ndarray:
    """Return a mask of the largest component. Of several equally large ones, it is the one with the lowest node."""
    components = graph.components
    component_size_by_node = np.bincount(components)[components]
    first_node = np.argmax(component_size_by_node)
    return np.asarray(components == components[first_node])


def _subgraph(graph: Graph, is_kept: np.ndarray) -> Graph:
    """Return the graph of the nodes that a mask selects, numbered anew. They must form whole components."""
    nodes = int(is_kept.sum())
    links, weights = graph.given_links() if isinstance(graph, RealWeightedGraph) else graph.links()
    is_inside = is_kept[links[:, 0]]
    new_indices = np.cumsum(is_kept) - 1
    links = new_indices[links[is_inside]]
    if graph.is_unweighted_undirected:
        return from_edges(nodes, links)
    if isinstance(graph, RealWeightedGraph):
        return from_weights(nodes, links, weights[is_inside], graph.directed)
    return from_links(nodes, links, weights[is_inside], graph.unit, graph.directed)


def _log_notices(notices: ReadingNotices, source: str, format_name: str, graph: Graph, quiet: bool) -> None:
    counts = f"{graph.nodes} nodes, {graph.edges} {'directed edges' if graph.directed else 'edges'}"
    summary = "; ".join([counts, *notices.notes])
    log.log(logging.DEBUG if quiet else logging.INFO, "Read %s as %s: %s.", source, format_name, summary)
    for warning in notices.warnings:
        log.log(logging.DEBUG if quiet else logging.WARNING, "In %s, %s.", source, warning)
