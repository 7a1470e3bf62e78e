"""Converting the graph objects of networkx and igraph into the `NetworkRecords` that the file readers also produce.

From there on, a graph object is treated exactly as a file is.
"""

from typing import Any

import numpy as np

from gpu_nmmv.networks.io.records import NetworkRecords, collect_edge_attributes, collect_node_attributes


def from_networkx(graph: Any) -> NetworkRecords:
    """Return the records of a networkx graph, with the nodes in the order of `graph.nodes`."""
    node_indices = {node: index for index, node in enumerate(graph.nodes)}
    names = _as_name_array(list(node_indices))
    edges = list(graph.edges(data=True))
    ends = [(node_indices[source], node_indices[target]) for source, target, _ in edges]
    return NetworkRecords(
        "a networkx graph",
        names,
        np.array(ends, np.int32).reshape(-1, 2),
        directed=graph.is_directed(),
        mutual=not graph.is_directed(),
        attributes=collect_edge_attributes([attributes for _, _, attributes in edges]),
        node_attributes=collect_node_attributes(names, graph.nodes.values()),
    )


def from_igraph(graph: Any) -> NetworkRecords:
    """Return the records of an igraph graph, with the nodes in the order of their indices."""
    names = _igraph_names(graph)
    edge_rows = [edge.attributes() for edge in graph.es] if graph.es.attributes() else []
    # The index is kept as an attribute, so that a table of nodes can still refer to named vertices by their indices.
    node_rows = ({"index": vertex.index} | vertex.attributes() for vertex in graph.vs) if graph.vs.attributes() else ()
    return NetworkRecords(
        "an igraph graph",
        names,
        np.array(graph.get_edgelist(), np.int32).reshape(-1, 2),
        directed=graph.is_directed(),
        mutual=not graph.is_directed(),
        attributes=collect_edge_attributes(edge_rows),
        node_attributes=collect_node_attributes(names, node_rows),
    )


def _igraph_names(graph: Any) -> np.ndarray:
    """Return the vertex attribute `name` or `_nx_name` if it tells all vertices apart, and otherwise their indices."""
    attribute_keys = graph.vs.attributes()
    names = [str(name) for name in graph.vs["name"]] if "name" in attribute_keys else []
    if len(set(names)) == graph.vcount():
        return np.array(names, object)
    if "_nx_name" in attribute_keys and None not in graph.vs["_nx_name"]:  # igraph keeps networkx's nodes there
        networkx_names = _as_name_array(graph.vs["_nx_name"])
        if len(set(networkx_names.tolist())) == graph.vcount():
            return networkx_names
    return np.arange(graph.vcount())


def _as_name_array(nodes: list[Any]) -> np.ndarray:
    """Return the nodes as 64-bit integers if all of them are such, and otherwise as text."""
    if all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in nodes):
        return np.array(nodes, np.int64)
    return np.array([str(node) for node in nodes], object)
