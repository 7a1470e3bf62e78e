"""From nodes and edges as someone recorded them to a graph, saying what changed and what was left out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.graph import Graph, distinct, from_edges
from gpu_nmmv.networks.links import from_links
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.networks.pairs import both_ways, numbered, summed
from gpu_nmmv.networks.telling import Told, tell_of_what_is_left_out
from gpu_nmmv.networks.weights import in_units

if TYPE_CHECKING:
    from gpu_nmmv.readers.records import Records

BOTH, ALONG, AGAINST = DIRECTIONS = ("both", "along", "against")


@dataclass(frozen=True)
class Keeping:
    """What is to be kept of a given network."""

    largest_component: bool = False
    direction: str = BOTH
    weights: str | None = None


def simplify(records: "Records", source: str, keeping: Keeping, quiet: bool = False) -> Fixed:
    names, told = records.names, Told(list(records.notes), [])
    if not len(names):
        raise InputError(f"{source} has no nodes (read as {records.kind})")
    try:
        graph = _graph_of(records, keeping, told)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if quiet and not keeping.largest_component:
        return Fixed(graph, names, source)
    tell_of_what_is_left_out(records, graph, keeping.direction != BOTH, keeping.weights is not None, told)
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
    links, weights = graph.links()
    inside = kept[links[:, 0]]
    links = (np.cumsum(kept) - 1)[links[inside]]
    if graph.plain:
        return from_edges(int(kept.sum()), links)
    return from_links(int(kept.sum()), links, weights[inside], graph.unit, graph.directed)


def _graph_of(records: "Records", keeping: Keeping, told: Told) -> Graph:
    from gpu_nmmv.readers.attributes import layer_numbers

    nodes, edges = len(records.names), records.edges
    proper = edges[:, 0] != edges[:, 1]
    told.count("self-loops dropped", np.count_nonzero(~proper))
    arcs = len(distinct(numbered(edges)[proper]))
    told.count(f"repeated edges {'added up' if keeping.weights else 'dropped'}", np.count_nonzero(proper) - arcs)
    if keeping.direction == BOTH and keeping.weights is None:
        graph = from_edges(nodes, edges)
        told.count("pairs of opposite directions merged", arcs - graph.edges)
        return graph

    if keeping.direction != BOTH and len(edges) and np.all(records.mutual):
        raise InputError(f"it declares its edges undirected, so --direction {keeping.direction} would do nothing")
    weights = _weights(records, keeping.weights, told) if keeping.weights else np.ones(len(edges))
    mutual = np.broadcast_to(records.mutual, len(edges)) | (keeping.direction == BOTH)
    layers = layer_numbers(records)
    parts = [
        both_ways(edges[some], weights[some])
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
    if keeping.weights is None:
        graph = from_links(nodes, links)
    else:
        whole, unit = _rounded(weights, records.unit, told)
        graph = from_links(nodes, links, whole, unit)
    if keeping.direction != BOTH:
        hears = "b hears a" if keeping.direction == ALONG else "a hears b"
        told.notes.append(f"on an edge from a to b, {hears}" if graph.directed else "every edge is mutual")
    return graph


def _weights(records: "Records", name: str, told: Told) -> np.ndarray:
    from gpu_nmmv.readers.attributes import weights_of

    key, weights = weights_of(records, name)
    told.notes.append(f"weights from column {key}" if key.isdecimal() else f"weights from '{key}'")
    if lacking := np.count_nonzero(np.isnan(weights)):
        told.warnings.append(f"{lacking} edges have no weight, and get the weight 1")
    return np.nan_to_num(weights, nan=1)


def _rounded(weights: np.ndarray, stored_unit: float | None, told: Told) -> tuple[np.ndarray, float]:
    whole, unit = (np.rint(weights / stored_unit), stored_unit) if stored_unit else in_units(weights)
    if (weights == 0).any():
        told.notes.append("edges of the weight 0 dropped")
    if (whole < 0).any():
        told.notes.append(f"{np.count_nonzero(whole < 0) / np.count_nonzero(whole):.1%} of the edges are negative")
    change = float(np.abs(whole * unit - weights).max(initial=0))
    if change > unit / 100:
        told.warnings.append(
            f"weights are rounded to multiples of {unit:g}, which changes none by more than {change:.2g}. Whole numbers"
            " are never rounded"
        )
    elif unit != 1 and change < 1e-9 * unit:
        told.notes.append(f"weights are exact multiples of {unit:g}")
    elif change:
        told.notes.append(f"weights counted in units of {unit:g}, which changes none by more than {change:.1g}")
    return whole, unit
