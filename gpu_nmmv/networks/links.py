"""Graphs whose links have directions, weights or signs."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graph import QUAD, Graph, from_edges, index_type

MOST_STRENGTH = 2**30 - 1
"""Of the weights that one node hears. Kernels count in 32 bits, with a sign and a flag."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkedGraph(Graph):
    """Row i of `matrix` has the whole weights with which i hears each node. A node's degree is the sum of their sizes.

    Unless all weights are 1, a row lists a neighbour once for each binary digit of its weight. The four of a quad share
    their digit and their sign, and its entry of `codes` is twice the digit's place, plus 1 if they are negative.
    """

    plain = False
    matrix: Any
    unit: float = field()
    directed: bool = field()
    codes: np.ndarray = field()
    negatives: np.ndarray = field()  # of each node, the part of its degree that comes from negative links

    @property
    def weighted(self) -> bool:
        return bool((np.abs(self.matrix.data) != 1).any())

    @property
    def edges(self) -> int:
        return int(self.matrix.nnz if self.directed else self.matrix.nnz // 2)

    @property
    def bytes(self) -> int:
        return int(super().bytes + self.codes.nbytes + self.matrix.data.nbytes + self.matrix.indices.nbytes)

    @cached_property
    def fingerprint(self) -> int:
        digest = hashlib.sha256(repr(float(self.unit)).encode())
        for array in (self.matrix.indptr, self.matrix.indices, self.matrix.data):
            digest.update(array.astype("<i8").data)
        return int.from_bytes(digest.digest()[:8], "little") >> 1

    @property
    def links_heard(self) -> np.ndarray:
        return np.diff(self.matrix.indptr)

    @cached_property
    def audience(self) -> np.ndarray:
        return np.bincount(self.matrix.indices, np.abs(self.matrix.data), self.nodes).astype(np.int64)

    @cached_property
    def listeners(self) -> Graph:
        return laid_out(self.matrix.T.tocsr(), self.unit, True) if self.directed else self

    @cached_property
    def undirected(self) -> Graph:
        return from_edges(self.nodes, self.edge_list())

    @cached_property
    def components(self) -> np.ndarray:
        return self.undirected.components

    def row(self, node: int) -> np.ndarray:
        return np.asarray(self.matrix.indices[slice(*self.matrix.indptr[node : node + 2])])

    def row_weights(self, node: int) -> np.ndarray:
        return np.asarray(self.matrix.data[slice(*self.matrix.indptr[node : node + 2])])

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        return self._links_of(self.matrix)

    def _links_of(self, matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        hearers, heard = np.repeat(np.arange(self.nodes, dtype=np.int32), self.links_heard), matrix.indices
        kept = self.directed | (heard < hearers)
        return np.column_stack([heard[kept], hearers[kept]]).astype(np.int32), matrix.data[kept]

    def edge_list(self) -> np.ndarray:
        return self.links()[0]

    def adjacency(self) -> Any:
        return self.matrix

    def with_reversed(self, reversed_links: np.ndarray) -> Graph:
        """Return this graph with the opposite signs on some of its `links`."""
        links, weights = self.links()
        return from_links(self.nodes, links, np.where(reversed_links, -weights, weights), self.unit, self.directed)


def from_links(
    nodes: int, links: np.ndarray, weights: np.ndarray | None = None, unit: float = 1.0, directed: bool = True
) -> Graph:
    """Of distinct links between distinct nodes, each from who is heard to who hears. Otherwise both hear each other.

    If that is what a plain graph says, it is one.
    """
    from scipy.sparse import csr_array

    heard, hearers = np.asarray(links, np.int32).reshape(-1, 2).T
    sizes = np.ones(len(heard)) if weights is None else np.asarray(weights, float)
    if not directed:
        heard, hearers, sizes = np.r_[heard, hearers], np.r_[hearers, heard], np.r_[sizes, sizes]
    if (most := np.bincount(hearers, np.abs(sizes)).max(initial=0)) > MOST_STRENGTH:
        raise InputError(
            f"too big: the weights that one node hears add up to {most:.3g}, and at most {MOST_STRENGTH:,} can be"
            " counted. Divide all weights by one number"
        )
    matrix = csr_array((sizes.astype(np.int32), (hearers, heard)), shape=(nodes, nodes))
    matrix.eliminate_zeros()
    directed = directed and bool((matrix != matrix.T).nnz)
    if not directed and unit == 1 and (matrix.data == 1).all():
        return from_edges(nodes, np.column_stack(matrix.nonzero()))
    return laid_out(matrix, unit, directed)


def with_signs(graph: Graph, count: int, numbers: np.random.RandomState) -> Graph:
    """With the signs of so many links, drawn at random, reversed."""
    chosen = numbers.permutation(graph.edges) < count
    if isinstance(graph, LinkedGraph):
        return graph.with_reversed(chosen)
    return from_links(graph.nodes, graph.edge_list(), np.where(chosen, -1, 1), directed=False)


def laid_out(matrix: Any, unit: float, directed: bool) -> LinkedGraph:
    """Return the graph of a CSR array of whole weights."""
    matrix.sort_indices()
    nodes, sizes, is_negative = matrix.shape[0], np.abs(matrix.data), matrix.data < 0
    hearers = np.repeat(np.arange(nodes), np.diff(matrix.indptr))

    # An entry for each binary digit of each weight. Those of one node and code make a stretch of whole quads.
    having = [np.flatnonzero(sizes >> place & 1) for place in range(int(sizes.max(initial=1)).bit_length())]
    links, kinds = np.concatenate(having), 2 * len(having)
    places = np.repeat(np.arange(len(having)), [len(each) for each in having])
    stretches = kinds * hearers[links] + 2 * places + is_negative[links]
    order = np.argsort(stretches, kind="stable")
    names, firsts, lengths = np.unique(stretches[order], return_index=True, return_counts=True)
    quads = -(-lengths // QUAD)
    neighbours = np.full(QUAD * quads.sum(), nodes, index_type(nodes))
    shifts = QUAD * (np.cumsum(quads) - quads) - firsts
    neighbours[np.arange(len(links)) + np.repeat(shifts, lengths)] = matrix.indices[links[order]]

    def summed(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values, nodes).astype(np.uint32)

    codes = np.repeat(names % kinds, quads).astype(np.uint8)
    return LinkedGraph(
        degrees=summed(hearers, sizes),
        rows=np.r_[0, np.cumsum(summed(names // kinds, quads))].astype(np.uint32),
        neighbours=neighbours,
        matrix=matrix,
        unit=unit,
        directed=directed,
        codes=codes if codes.any() else Graph.codes,
        negatives=summed(hearers, sizes * is_negative),
    )
