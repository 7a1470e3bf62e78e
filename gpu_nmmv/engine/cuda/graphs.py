"""A batch's graphs as the kernels want them (`common.cu`)."""

import numpy as np

from gpu_nmmv.engine.base import Batch, Group
from gpu_nmmv.engine.cuda.layout import WEIGHTED, Layout
from gpu_nmmv.networks.graphs.graph import QUAD, Graph


def linking(batch: Batch) -> int:
    """How many sites further on the scheduler finds those whose rows list all that are linked."""
    return 0 if all(group.graph.is_unweighted_undirected for group in batch.groups) else batch.nodes


def graph_arrays(batch: Batch, layout: Layout) -> list[np.ndarray]:
    """For each realization its key, first site and first quad; then all sites and neighbours."""
    realizations = {group.key: group.graph for group in batch.groups}
    graphs = {group.graph: group for group in batch.groups}  # a lattice or a given graph is stored once
    places = {graph: place for place, graph in enumerate(graphs)}
    which = np.array([places[graph] for graph in realizations.values()])
    twice = linking(batch) > 0
    sites, neighbours = zip(*(_sites_and_rows(batch, group, twice) for group in graphs.values()))
    quads = np.cumsum([0, *(len(each) // QUAD for each in neighbours)])
    ghosts = np.full(QUAD, batch.nodes)  # so that a graph without edges still has a whole quad
    return [
        np.array(list(realizations), np.uint64),
        (which * len(sites[0])).astype(np.uint64),
        quads[which].astype(np.uint64),
        np.concatenate(sites, dtype=np.uint32, casting="unsafe"),
        np.concatenate([*neighbours, ghosts], dtype=f"u{layout.index_bits // 8}", casting="unsafe"),
    ]


def _sites_and_rows(batch: Batch, group: Group, twice: bool) -> tuple[np.ndarray, np.ndarray]:
    """A `Site` for each node and, if `twice`, another for the scheduler."""
    graph = group.graph
    kinds = np.zeros(graph.nodes, np.uint32) if batch.shortcut else batch.chances.kinds[graph]
    starts, degrees, neighbours = (
        _weighted(graph) if len(graph.quad_codes) else (graph.rows, graph.degrees, graph.neighbours)
    )
    sites = np.column_stack([starts[:-1], degrees, kinds, group.weights])
    if not twice:
        return sites, neighbours
    linked = graph.undirected
    further = np.column_stack([linked.rows[:-1] + len(neighbours) // QUAD, linked.degrees, kinds, group.weights])
    return np.vstack([sites, further]), np.concatenate([neighbours, linked.neighbours])


def _weighted(graph: Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A quad for each link."""
    matrix = graph.adjacency()
    sizes = np.abs(matrix.data)
    quads = np.column_stack([matrix.indices, sizes & 0xFFFF, sizes >> 16, matrix.data < 0])
    return matrix.indptr, graph.degrees | np.uint32(WEIGHTED), quads.ravel()
