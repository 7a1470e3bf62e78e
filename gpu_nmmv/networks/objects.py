"""Graphs that a program already holds: those of networkx and igraph."""

from typing import Any

import numpy as np

from gpu_nmmv.networks.io.records import Records, columns_of, node_attributes_of


def from_networkx(graph: Any) -> Records:
    place = {node: index for index, node in enumerate(graph.nodes)}
    listed = list(graph.edges(data=True))
    edges = np.array([(place[source], place[target]) for source, target, _ in listed], np.int32).reshape(-1, 2)
    names = _names(list(place))
    attributes, directed = columns_of([data for *_, data in listed]), graph.is_directed()
    records = Records("a networkx graph", names, edges, directed, attributes=attributes, mutual=not directed)
    records.node_attributes = node_attributes_of(names, graph.nodes.values())
    return records


def from_igraph(graph: Any) -> Records:
    named = [str(name) for name in graph.vs["name"]] if "name" in graph.vs.attributes() else []
    names = np.array(named, object) if len(set(named)) == graph.vcount() else np.arange(graph.vcount())
    if names.dtype != object and "_nx_name" in graph.vs.attributes():  # where igraph keeps networkx's nodes
        kept = _names(graph.vs["_nx_name"])
        names = kept if len(set(kept.tolist())) == len(names) and None not in graph.vs["_nx_name"] else names
    edges, directed = np.array(graph.get_edgelist(), np.int32).reshape(-1, 2), graph.is_directed()
    attributes = columns_of([edge.attributes() for edge in graph.es] if graph.es.attributes() else [])
    records = Records("an igraph graph", names, edges, directed, attributes=attributes, mutual=not directed)
    rows = ({"index": vertex.index} | vertex.attributes() for vertex in graph.vs) if graph.vs.attributes() else ()
    records.node_attributes = node_attributes_of(names, rows)
    return records


def _names(nodes: list[Any]) -> np.ndarray:
    """Return the nodes as whole numbers if all of them are, and otherwise as text."""
    whole = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in nodes)
    return np.array(nodes, np.int64) if whole else np.array([str(node) for node in nodes], object)
