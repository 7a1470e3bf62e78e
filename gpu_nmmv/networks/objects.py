"""Graphs that a program already holds: networkx and igraph graphs, adjacency matrices, and a run's own arrays."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.networks.simplify import Records


def from_networkx(graph: Any) -> Records:
    place = {node: index for index, node in enumerate(graph.nodes)}
    edges = np.array([(place[edge[0]], place[edge[1]]) for edge in graph.edges], np.int32).reshape(-1, 2)
    whole = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in place)
    names = np.array(list(place), np.int64) if whole else np.array([str(node) for node in place], object)
    weighted = any(data for *_, data in graph.edges(data=True))
    return Records("a networkx graph", names, edges, graph.is_directed(), ["weights ignored"] * weighted)


def from_igraph(graph: Any) -> Records:
    named = [str(name) for name in graph.vs["name"]] if "name" in graph.vs.attributes() else []
    names = np.array(named, object) if len(set(named)) == graph.vcount() else np.arange(graph.vcount())
    edges = np.array(graph.get_edgelist(), np.int32).reshape(-1, 2)
    return Records("an igraph graph", names, edges, graph.is_directed(), ["weights ignored"] * graph.is_weighted())


def from_matrix(matrix: Any, kind: str = "an adjacency matrix") -> Records:
    """Any entry other than 0 is an edge."""
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {matrix.shape}")
    try:
        entries = coo_array(matrix)
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must hold numbers") from None
    if np.isnan(entries.data).any():
        raise InputError("the adjacency matrix holds NaN: write 0 where there is no edge")
    present = entries.data != 0
    edges = np.column_stack([entries.row[present], entries.col[present]])
    weighted = bool((entries.data[present] != 1).any())
    return Records(kind, np.arange(matrix.shape[0]), edges, notes=["weights ignored"] * weighted)


def graph_arrays(network: Fixed) -> dict[str, np.ndarray]:
    """As a run stores it. Names that are text become the bytes of a JSON list, so that nothing is pickled."""
    names = network.names
    stored = np.frombuffer(json.dumps(names.tolist()).encode(), np.uint8) if names.dtype == object else names
    return {"edges": network.given.edge_list(), "names": stored}


def stored_graph(arrays: Mapping[str, np.ndarray]) -> Records:
    """The inverse of `graph_arrays`."""
    names, edges = arrays["names"], arrays["edges"]
    names = np.array(json.loads(names.tobytes()), object) if names.dtype == np.uint8 else names
    if edges.dtype.kind != "i" or edges.shape[1:] != (2,) or not ((edges >= 0) & (edges < len(names))).all():
        raise ValueError("its edges name nodes that it lacks")
    return Records("a run's stored graph", names, edges)
