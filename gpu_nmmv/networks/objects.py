"""Graphs that a program already holds: those of networkx and igraph."""

from typing import Any

import numpy as np

from gpu_nmmv.readers.records import Records, columns_of


def from_networkx(graph: Any) -> Records:
    place = {node: index for index, node in enumerate(graph.nodes)}
    listed = list(graph.edges(data=True))
    edges = np.array([(place[source], place[target]) for source, target, _ in listed], np.int32).reshape(-1, 2)
    whole = all(isinstance(node, int | np.integer) and abs(int(node)) < 2**63 for node in place)
    names = np.array(list(place), np.int64) if whole else np.array([str(node) for node in place], object)
    attributes, directed = columns_of([data for *_, data in listed]), graph.is_directed()
    return Records("a networkx graph", names, edges, directed, attributes=attributes, mutual=not directed)


def from_igraph(graph: Any) -> Records:
    named = [str(name) for name in graph.vs["name"]] if "name" in graph.vs.attributes() else []
    names = np.array(named, object) if len(set(named)) == graph.vcount() else np.arange(graph.vcount())
    edges, directed = np.array(graph.get_edgelist(), np.int32).reshape(-1, 2), graph.is_directed()
    attributes = columns_of([edge.attributes() for edge in graph.es] if graph.es.attributes() else [])
    return Records("an igraph graph", names, edges, directed, attributes=attributes, mutual=not directed)
