"""A simple undirected graph as a padded neighbour array."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import free_memory, in_bytes

QUAD = 4
_CHUNK = 2**20

BUILDING_BYTES = 100
"""Memory per edge at the peak of generating a graph."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Row i is `neighbours[QUAD * rows[i] : QUAD * rows[i + 1]]`, in ascending order.

    Each row is padded to whole quads with the index `nodes`, a ghost whose spin is never up.
    Kernels thus read four neighbours at a time, and memory stays O(edges) however large a hub is.
    """

    degrees: np.ndarray
    rows: np.ndarray
    neighbours: np.ndarray

    complete: ClassVar[bool] = False

    @property
    def nodes(self) -> int:
        return len(self.degrees)

    @property
    def edges(self) -> int:
        return int(self.degrees.sum(dtype=np.int64)) // 2

    @property
    def bytes(self) -> int:
        """With its `row_table`."""
        return self.neighbours.nbytes + 2 * (self.degrees.nbytes + self.rows.nbytes)

    @cached_property
    def fingerprint(self) -> int:
        """A 63-bit hash that equals another graph's when the two are the same, node for node."""
        digest = hashlib.sha256(self.degrees.data)
        digest.update(self.neighbours.data)
        return int.from_bytes(digest.digest()[:8], "little") >> 1

    @cached_property
    def row_table(self) -> np.ndarray:
        """Each row's first quad and then its degree, so that one cache line holds both."""
        return np.column_stack([self.rows[:-1], self.degrees]).ravel()

    @cached_property
    def components(self) -> np.ndarray:
        """Each node's component, numbered from 0."""
        from scipy.sparse.csgraph import breadth_first_order, connected_components

        # A breadth-first search is four times as fast as the general one, and usually reaches most nodes.
        matrix, labels = self.adjacency(), np.ones(self.nodes, np.int32)
        labels[breadth_first_order(matrix, self.degrees.argmax(), return_predecessors=False)] = 0
        if len(rest := np.flatnonzero(labels)):
            # The matrix is symmetric, and the strong search alone spares SciPy a transposed copy.
            labels[rest] += connected_components(matrix[rest][:, rest], connection="strong")[1]
        return labels

    def row(self, node: int) -> np.ndarray:
        start = QUAD * int(self.rows[node])
        return self.neighbours[start : start + int(self.degrees[node])]

    def edge_list(self) -> np.ndarray:
        """Each edge once, shape (edges, 2), the lower node first."""
        sources = np.repeat(np.arange(self.nodes, dtype=np.int32), self.degrees)
        targets = self.neighbours[self.neighbours != self.nodes].astype(np.int32)
        lower = sources < targets
        return np.column_stack([sources[lower], targets[lower]])

    def adjacency(self) -> Any:
        """The adjacency matrix as a SciPy CSR array."""
        from scipy.sparse import csr_array

        targets = self.neighbours[self.neighbours != self.nodes].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(self.degrees, dtype=np.int64)])
        return csr_array((np.ones(len(targets), np.int8), targets, starts), shape=(self.nodes, self.nodes))

    def neighbour_sums(self, spins: np.ndarray) -> np.ndarray:
        """For a row of spins for each node."""
        return np.asarray(self.adjacency() @ spins.astype(np.int32))

    @property
    def listed(self) -> "Graph":
        """With all of its rows."""
        return self


class CompleteGraph(Graph):
    """It has no rows, since the sum of all spins says what each agent sees."""

    complete = True

    @classmethod
    def of(cls, nodes: int) -> "CompleteGraph":
        return cls(np.full(nodes, nodes - 1, np.uint32), np.zeros(nodes + 1, np.uint32), np.zeros(QUAD, np.uint16))

    @cached_property
    def fingerprint(self) -> int:
        """None is needed: no seed or library could make it differ."""
        return 0

    @cached_property
    def components(self) -> np.ndarray:
        return np.zeros(self.nodes, np.int32)

    @cached_property
    def listed(self) -> Graph:
        if (needed := BUILDING_BYTES * self.edges) > free_memory():
            raise InputError(f"too big: this needs every link of the complete graph, which takes {in_bytes(needed)}")
        return from_edges(self.nodes, np.column_stack(np.triu_indices(self.nodes, 1)))

    def row(self, node: int) -> np.ndarray:
        return self.listed.row(node)

    def edge_list(self) -> np.ndarray:
        return self.listed.edge_list()

    def adjacency(self) -> Any:
        return self.listed.adjacency()

    def neighbour_sums(self, spins: np.ndarray) -> np.ndarray:
        return np.asarray(spins.sum(axis=0, dtype=np.int32) - spins)


def index_type(nodes: int) -> type[np.unsignedinteger]:
    """The narrowest type that holds every node and the ghost."""
    return np.uint16 if nodes < 2**16 else np.uint32


def distinct(values: np.ndarray) -> np.ndarray:
    """The sorted distinct values. Sorts `values` in place, and copies only if some repeat."""
    values.sort()
    fresh = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=fresh[1:])
    return values if fresh.all() else values[fresh]


def from_edges(nodes: int, edges: np.ndarray) -> Graph:
    """The graph of an (edges, 2) array; direction, repeats and self-loops are dropped."""
    edges = np.asarray(edges).reshape(-1, 2)
    loops = edges[:, 0] == edges[:, 1]
    if loops.any():
        edges = edges[~loops]
    pairs = np.empty((2, len(edges), 2), "<u4")  # (target, source), to be sorted as one 64-bit number
    pairs[0], pairs[1] = edges, edges[:, ::-1]
    arcs = distinct(pairs.view("<u8").ravel())

    starts = np.searchsorted(arcs, np.arange(nodes + 1, dtype=np.uint64) << 32)
    degrees = np.diff(starts)
    rows = np.concatenate([[0], np.cumsum(-(-degrees // QUAD))])
    neighbours = np.full(QUAD * rows[-1], nodes, index_type(nodes))
    shift = QUAD * rows - starts
    for first in range(0, len(arcs), _CHUNK):
        targets, sources = arcs[first : first + _CHUNK].view("<u4").reshape(-1, 2).T
        neighbours[np.arange(first, first + len(targets)) + shift[sources]] = targets
    return Graph(degrees.astype(np.uint32), rows.astype(np.uint32), neighbours)
