"""Graphs that a program already holds: those of networkx and igraph."""

from typing import Any

import numpy as np

from gpu_nmmv.readers.records import Records


def from_networkx(graph: Any) -> Records:
    place = {node: index for index, node in enumerate(graph.nodes)}
    edges = np.array([(place[edge[0]], place[edge[1]]) for edge in graph.edges], np.int32).reshape(-1, 2)
    whole = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in place)
    names = np.array(list(place), np.int64) if whole else np.array([str(node) for node in place], object)
    weighted = any(data for *_, data in graph.edges(data=True))
    return Records("a networkx graph", names, edges, graph.is_directed(), ["weights ignored"] if weighted else [])


def from_igraph(graph: Any) -> Records:
    named = [str(name) for name in graph.vs["name"]] if "name" in graph.vs.attributes() else []
    names = np.array(named, object) if len(set(named)) == graph.vcount() else np.arange(graph.vcount())
    edges = np.array(graph.get_edgelist(), np.int32).reshape(-1, 2)
    return Records(
        "an igraph graph", names, edges, graph.is_directed(), ["weights ignored"] if graph.is_weighted() else []
    )
