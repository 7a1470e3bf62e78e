"""From nodes and edges as someone recorded them to a graph, saying what changed and what was left out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.choices import Undecided, question_of_direction, question_of_signs
from gpu_nmmv.networks.graph import Graph, distinct, from_edges
from gpu_nmmv.networks.links import from_links
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.networks.pairs import both_ways, numbered, reverse_places, shorter_weights, summed
from gpu_nmmv.networks.precision import SINGLE
from gpu_nmmv.networks.real_weights import RealGraph, from_weights
from gpu_nmmv.networks.telling import Told, tell_of_what_is_left_out

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import Records

BOTH, ALONG, AGAINST = DIRECTIONS = ("both", "along", "against")

NO_WEIGHTS = "none"


@dataclass(frozen=True)
class Keeping:
    """What is to be kept of a given network. None stands for a choice that the user has not made."""

    largest_component: bool = False
    direction: str | None = None
    weights: str | None = None
    earlier_rounding: Callable[[np.ndarray], tuple[np.ndarray, float]] | None = None  # only for a stored run

    @property
    def directed(self) -> bool:
        return self.direction in (ALONG, AGAINST)

    @property
    def weighted(self) -> bool:
        return self.weights not in (None, NO_WEIGHTS)


def simplify(records: "Records", source: str, keeping: Keeping, quiet: bool = False) -> Fixed:
    names, told = records.names, Told(list(records.notes), [])
    if not len(names):
        raise InputError(f"{source} has no nodes (read as {records.kind})")
    try:
        key, weights = _weights(records, keeping, told)
        questions, ignoring = _questions(records, keeping, key, weights)
        graph = _graph_of(records, keeping, weights, told)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if questions:
        raise Undecided(f"{source}: {'. Also, '.join(questions)}", ignoring)
    if quiet and not keeping.largest_component:
        return Fixed(graph, names, source)
    tell_of_what_is_left_out(records, graph, keeping.directed, keeping.weighted, told)
    linked = graph.undirected.degrees > 0
    told.count("isolated nodes kept", 0 if keeping.largest_component else np.count_nonzero(~linked))
    told.count("nodes that are heard, but hear nobody", np.count_nonzero(linked & (graph.degrees == 0)))

    labels, dropped = graph.components, []
    sizes = np.bincount(labels)
    told.notes.append(
        "connected" if len(sizes) == 1 else f"{len(sizes)} components, the largest of {sizes.max()} nodes"
    )
    if keeping.largest_component and len(sizes) > 1:
        kept = labels == labels[np.argmax(sizes[labels])]
        names, dropped, graph = names[kept], names[~kept].tolist(), _part(graph, kept)
        told.notes.append("only that one kept")
    counts = f"{graph.nodes} nodes, {graph.edges} {'directed ' if graph.directed else ''}edges"
    (log.debug if quiet else log.info)("Read %s as %s: %s; %s.", source, records.kind, counts, "; ".join(told.notes))
    for warning in told.warnings:
        (log.debug if quiet else log.warning)("In %s, %s.", source, warning)
    return Fixed(graph, names, source, records.rivals, tuple(dropped), records.node_attributes)


def _part(graph: Graph, kept: np.ndarray) -> Graph:
    """Whole components of it."""
    links, weights = graph.given_links() if isinstance(graph, RealGraph) else graph.links()
    inside = kept[links[:, 0]]
    links = (np.cumsum(kept) - 1)[links[inside]]
    if graph.plain:
        return from_edges(int(kept.sum()), links)
    if isinstance(graph, RealGraph):
        return from_weights(int(kept.sum()), links, weights[inside], graph.directed)
    return from_links(int(kept.sum()), links, weights[inside], graph.unit, graph.directed)


def _questions(
    records: "Records", keeping: Keeping, key: str | None, weights: np.ndarray | None
) -> tuple[list[str], dict[str, str]]:
    """Return the questions that the user has yet to answer, and the settings that ignore what they ask about.

    `key` is the column of the `weights` that are kept.
    """
    from gpu_nmmv.networks.io.attributes import AUTO

    questions, ignoring = [], {}
    if keeping.direction is None and (question := question_of_direction(records, weights)):
        questions.append(question)
        ignoring["direction"] = BOTH
    if keeping.weights in (None, AUTO) and (question := question_of_signs(records, key)):
        questions.append(question)
        ignoring["weights"] = key or NO_WEIGHTS
    return questions, ignoring


def _graph_of(records: "Records", keeping: Keeping, weights: np.ndarray | None, told: Told) -> Graph:
    from gpu_nmmv.networks.io.attributes import layer_numbers

    nodes, edges = len(records.names), records.edges
    proper = edges[:, 0] != edges[:, 1]
    told.count("self-loops dropped", np.count_nonzero(~proper))
    arcs = len(distinct(numbered(edges)[proper]))
    told.count(f"repeated edges {'added up' if keeping.weighted else 'dropped'}", np.count_nonzero(proper) - arcs)
    if not (keeping.directed or keeping.weighted):
        graph = from_edges(nodes, edges)
        told.count("pairs of opposite directions merged", arcs - graph.edges)
        return graph

    if keeping.directed and len(edges) and np.all(records.mutual) and not records.stored:
        raise InputError(f"it declares its edges undirected, so --direction {keeping.direction} would do nothing")
    weights = np.ones(len(edges)) if weights is None else weights
    mutual = np.broadcast_to(records.mutual, len(edges)) | (not keeping.directed)
    layers = layer_numbers(records)
    parts = [
        both_ways(edges[some], weights[some], keeping.earlier_rounding is not None)
        for some in (proper & mutual & (layers == each) for each in np.unique(layers))
    ]
    told.count("pairs of opposite directions merged", sum(each.merged for each in parts if not each.added))
    told.count(
        "pairs of opposite directions whose weights are added up", sum(each.merged for each in parts if each.added)
    )
    one_way = edges[proper & ~mutual][:, ::-1] if keeping.direction == AGAINST else edges[proper & ~mutual]
    links, weights = summed(
        np.vstack([one_way, *(each.links for each in parts)]),
        np.concatenate([weights[proper & ~mutual], *(each.weights for each in parts)]),
    )
    if not keeping.weighted:
        graph = from_links(nodes, links)
    elif keeping.earlier_rounding:
        graph = from_links(nodes, links, *keeping.earlier_rounding(weights))
    else:
        graph = _weighted_graph(records, links, weights, told)
    if keeping.directed:
        hears = "b hears a" if keeping.direction == ALONG else "a hears b"
        told.notes.append(f"on an edge from a to b, {hears}" if graph.directed else "every edge is mutual")
    return graph


def _weights(records: "Records", keeping: Keeping, told: Told) -> tuple[str | None, np.ndarray | None]:
    """Return the key of the weights that are to be kept and their values, or None for both."""
    from gpu_nmmv.networks.io.attributes import weights_of

    if not keeping.weighted:
        return None, None
    key, weights = weights_of(records, str(keeping.weights))
    told.notes.append(f"weights from column {key}" if key.isdecimal() else f"weights from '{key}'")
    if lacking := np.count_nonzero(np.isnan(weights)):
        told.warnings.append(f"{lacking} edges have no weight, and get the weight 1")
    return key, np.nan_to_num(weights, nan=1)


def _weighted_graph(records: "Records", links: np.ndarray, weights: np.ndarray, told: Told) -> Graph:
    """Return the graph of distinct, sorted links. If it is symmetric but for floating-point noise, it is symmetric."""
    nodes, reverse = len(records.names), reverse_places(links)
    if (weights == 0).any():
        told.notes.append("edges of the weight 0 dropped")
    if (weights < 0).any():
        told.notes.append(f"{np.count_nonzero(weights < 0) / np.count_nonzero(weights):.1%} of the edges are negative")
    if records.unit:
        return from_links(nodes, links, np.rint(weights / records.unit), records.unit)
    opposite, fractional = np.where(reverse < 0, 0, weights[reverse]), (weights != np.rint(weights)).any()
    if fractional and np.allclose(weights / 2, opposite / 2, SINGLE, 0):
        weights = shorter_weights(links, weights, reverse)
    graph = from_weights(nodes, links, weights)
    if graph.unit != 1:
        told.notes.append(f"weights are exact multiples of {graph.unit:g}")
    return graph
