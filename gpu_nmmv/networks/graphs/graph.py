"""The graph as the backends read it: all neighbour lists in one padded array.

This module has the unweighted, undirected graph and the complete graph. `weighted.py` adds directions and weights.

Throughout the package, the *in-neighbours* of a node are the nodes whose spins enter its rule. A directed link points
from the node that exerts the influence to the node that receives it. The *out-strength* of a node is the sum of the
absolute weights with which it influences others.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import format_bytes, free_memory
from gpu_nmmv.model.agents import Placement

QUAD = 4
"""Kernels read this many neighbours at a time. Such a group of entries is called a quad."""

BUILDING_BYTES_PER_EDGE = 100
"""The memory that each edge takes at the peak of generating a graph."""

_ARCS_AT_ONCE = 2**20
"""`from_edges` fills the neighbour array in pieces of this length, which bounds its temporary arrays."""


@dataclass(frozen=True, eq=False)
class Graph:
    """An unweighted, undirected graph, and the interface that all other graphs share.

    Row i lists the in-neighbours of node i, and is `neighbours[QUAD * rows[i] : QUAD * rows[i + 1]]`. Each row is
    padded to whole quads with the index `nodes`. That index stands for a ghost node whose spin is never up. So kernels
    can always read four neighbours at a time, and memory stays proportional to the edges however large a hub is.

    Attributes
    ----------
    degrees
        The degree of each node.
    rows
        The quad at which each node's row begins, followed by the total number of quads.
    neighbours
        All rows, one after the other.
    agents
        The class of each node's agent, or None if all agents are identical.
    """

    degrees: np.ndarray
    rows: np.ndarray
    neighbours: np.ndarray
    agents: Placement | None = field(default=None, kw_only=True)

    complete: ClassVar[bool] = False
    """True for the complete graph, which stores no rows."""

    is_unweighted_undirected: ClassVar[bool] = True
    """True if every link is mutual and has the weight 1."""

    # `WeightedGraph` explains the next four, and turns them into fields. These are their values without weights.
    directed = False
    unit = 1.0
    quad_codes = np.zeros(0, np.uint8)
    negative_strengths = np.zeros(0, np.uint32)

    # `RealWeightedGraph` explains these two.
    shares_table_rows = False
    lowest_noise = 0.0

    @property
    def nodes(self) -> int:
        """Return the number of nodes."""
        return len(self.degrees)

    @property
    def edges(self) -> int:
        """Return the number of edges."""
        return int(self.degrees.sum(dtype=np.int64)) // 2

    @property
    def bytes(self) -> int:
        """Return the memory that the graph takes, including its `row_table`."""
        return self.neighbours.nbytes + 2 * (self.degrees.nbytes + self.rows.nbytes)

    @property
    def weighted(self) -> bool:
        """Return whether any integer weight differs from +1 and -1."""
        return False

    @property
    def in_neighbour_counts(self) -> np.ndarray:
        """Return the number of in-neighbours of each node, whatever their weights."""
        return self.degrees

    @property
    def out_strengths(self) -> np.ndarray:
        """Return the out-strength of each node."""
        return self.degrees

    @property
    def transposed(self) -> "Graph":
        """Return the graph with all links reversed, whose row i lists the nodes that node i influences."""
        return self

    @property
    def undirected(self) -> "Graph":
        """Return the unweighted, undirected graph that links two nodes if either influences the other."""
        return self

    @property
    def in_common_unit(self) -> "Graph":
        """Return a graph whose integer weights are proportional to the given weights, with one factor for all rows."""
        return self

    @property
    def with_explicit_rows(self) -> "Graph":
        """Return the graph with all of its rows stored. Only the complete graph has to build them."""
        return self

    def with_agents(self, agents: Placement) -> "Graph":
        """Return this graph with agents placed on it. The copy shares the arrays, and what was computed from them."""
        graph = replace(self, agents=agents)
        vars(graph).update(fingerprint=self.fingerprint, row_table=self.row_table)  # fills the cached properties
        return graph

    @cached_property
    def non_zealots(self) -> np.ndarray | slice:
        """Return an index that selects the nodes that are not zealots. The magnetization is their mean spin."""
        if self.agents and self.agents.zealot_spins.any():
            return np.flatnonzero(self.agents.zealot_spins == 0)
        return slice(None)

    @property
    def non_zealot_count(self) -> int:
        """Return the number of nodes that are not zealots."""
        return self.nodes if isinstance(self.non_zealots, slice) else len(self.non_zealots)

    @property
    def zealot_spin_sum(self) -> int:
        """Return the sum of the zealots' spins."""
        return int(self.agents.zealot_spins.sum()) if self.agents else 0

    @cached_property
    def fingerprint(self) -> int:
        """Return a 63-bit hash, which two graphs share if they are the same node for node."""
        return hash_63_bits([self.degrees.data, self.neighbours.data])

    @cached_property
    def row_table(self) -> np.ndarray:
        """Return each row's first quad and its degree side by side, followed by the quad at which the last row ends.

        A kernel then finds both numbers in one cache line.
        """
        return np.append(np.column_stack([self.rows[:-1], self.degrees]), self.rows[-1])

    @cached_property
    def components(self) -> np.ndarray:
        """Return the number of each node's connected component, counted from 0."""
        from scipy.sparse.csgraph import breadth_first_order, connected_components

        # A breadth-first search from the largest hub usually reaches most nodes, and is four times as fast as the
        # general search. So the general search gets only the nodes that are left.
        matrix = self.adjacency()
        labels = np.ones(self.nodes, np.int32)
        labels[breadth_first_order(matrix, self.degrees.argmax(), return_predecessors=False)] = 0
        unreached = np.flatnonzero(labels)
        if len(unreached):
            # The matrix is symmetric, so strong components are the same as weak ones. SciPy finds the strong ones
            # without making a transposed copy.
            _, further_labels = connected_components(matrix[unreached][:, unreached], connection="strong")
            labels[unreached] += further_labels
        return labels

    def row(self, node: int) -> np.ndarray:
        """Return the in-neighbours of a node, without padding."""
        start = QUAD * int(self.rows[node])
        return self.neighbours[start : start + int(self.degrees[node])]

    def row_weights(self, node: int) -> np.ndarray:
        """Return the integer weights of a node's in-neighbours, in the order of `row`."""
        return np.ones(self.degrees[node], np.int32)

    def edge_list(self) -> np.ndarray:
        """Return each edge once, in an array of shape (edges, 2). An undirected edge has its lower node first."""
        sources = np.repeat(np.arange(self.nodes, dtype=np.int32), self.degrees)
        targets = self._unpadded_neighbours()
        is_ascending = sources < targets
        return np.column_stack([sources[is_ascending], targets[is_ascending]])

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `edge_list`, and the integer weight of each edge."""
        return self.edge_list(), np.ones(self.edges, np.int32)

    def given_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `edge_list`, and the weight of each edge as the user gave it."""
        edges, integer_weights = self.links()
        return edges, integer_weights * self.unit

    def adjacency(self) -> Any:
        """Return a SciPy CSR array whose entry (i, j) is the integer weight with which j influences i."""
        from scipy.sparse import csr_array

        columns = self._unpadded_neighbours()
        row_starts = np.concatenate([[0], np.cumsum(self.degrees, dtype=np.int64)])
        return csr_array((np.ones(len(columns), np.int8), columns, row_starts), shape=(self.nodes, self.nodes))

    def given_adjacency(self) -> Any:
        """Return a copy of `adjacency` that has the weights as the user gave them."""
        matrix = self.adjacency().astype(np.int64)
        return matrix if self.unit == 1 else self.unit * matrix

    def neighbour_sums(self, spins: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the spins of each node's in-neighbours. `spins` has one row for each node."""
        return np.asarray(self.adjacency() @ spins.astype(np.int32))

    def _unpadded_neighbours(self) -> np.ndarray:
        return self.neighbours[self.neighbours != self.nodes].astype(np.int32)


class CompleteGraph(Graph):
    """The graph in which all nodes are linked. It stores no rows, since the sum of all spins is all an agent needs."""

    complete = True

    @classmethod
    def of_size(cls, nodes: int) -> "CompleteGraph":
        """Return the complete graph with this number of nodes."""
        return cls(
            degrees=np.full(nodes, nodes - 1, np.uint32),
            rows=np.zeros(nodes + 1, np.uint32),
            neighbours=np.zeros(QUAD, np.uint16),
        )

    @cached_property
    def fingerprint(self) -> int:
        """Return 0. No hash is needed, since no seed or library version could make this graph differ."""
        return 0

    @cached_property
    def components(self) -> np.ndarray:
        return np.zeros(self.nodes, np.int32)

    @cached_property
    def with_explicit_rows(self) -> Graph:
        needed = BUILDING_BYTES_PER_EDGE * self.edges
        if needed > free_memory():
            raise InputError(
                f"too big: this needs every link of the complete graph, which takes {format_bytes(needed)}"
            )
        return from_edges(self.nodes, np.column_stack(np.triu_indices(self.nodes, 1)))

    def row(self, node: int) -> np.ndarray:
        return self.with_explicit_rows.row(node)

    def edge_list(self) -> np.ndarray:
        return self.with_explicit_rows.edge_list()

    def adjacency(self) -> Any:
        return self.with_explicit_rows.adjacency()

    def neighbour_sums(self, spins: np.ndarray) -> np.ndarray:
        return np.asarray(spins.sum(axis=0, dtype=np.int32) - spins)


def from_edges(nodes: int, edges: np.ndarray) -> Graph:
    """Return the graph of an (edges, 2) array. Directions, repeated edges and self-loops are dropped."""
    edges = np.asarray(edges).reshape(-1, 2)
    is_self_loop = edges[:, 0] == edges[:, 1]
    if is_self_loop.any():
        edges = edges[~is_self_loop]

    # Each edge becomes two arcs, one in each direction. An arc is a pair (neighbour, node) of 32-bit numbers. Read as
    # one little-endian 64-bit number, it sorts by node first and by neighbour second.
    pairs = np.empty((2, len(edges), 2), "<u4")
    pairs[0] = edges
    pairs[1] = edges[:, ::-1]
    arcs = sorted_distinct(pairs.view("<u8").ravel())

    first_arcs = np.searchsorted(arcs, np.arange(nodes + 1, dtype=np.uint64) << 32)
    degrees = np.diff(first_arcs)
    rows = np.concatenate([[0], np.cumsum(quads_needed(degrees))])
    neighbours = np.full(QUAD * rows[-1], nodes, index_type(nodes))
    padding_before = QUAD * rows - first_arcs
    for first in range(0, len(arcs), _ARCS_AT_ONCE):
        arc_neighbours, arc_nodes = arcs[first : first + _ARCS_AT_ONCE].view("<u4").reshape(-1, 2).T
        neighbours[np.arange(first, first + len(arc_nodes)) + padding_before[arc_nodes]] = arc_neighbours
    return Graph(degrees.astype(np.uint32), rows.astype(np.uint32), neighbours)


def quads_needed(lengths: np.ndarray) -> np.ndarray:
    """Return how many quads it takes to hold lists of these lengths."""
    return (lengths + QUAD - 1) // QUAD


def index_type(nodes: int) -> type[np.unsignedinteger]:
    """Return the narrowest integer type that can number every node and the ghost node."""
    return np.uint16 if nodes < 2**16 else np.uint32


def sorted_distinct(values: np.ndarray) -> np.ndarray:
    """Return the distinct values in ascending order. To save memory, this sorts `values` in place.

    It makes a copy only if some values repeat.
    """
    values.sort()
    is_new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return values if is_new.all() else values[is_new]


def hash_63_bits(buffers: Iterable[bytes | memoryview]) -> int:
    """Return 63 bits of the SHA-256 hash of the buffers, which fit into a signed 64-bit integer."""
    digest = hashlib.sha256()
    for buffer in buffers:
        digest.update(buffer)
    return int.from_bytes(digest.digest()[:8], "little") >> 1
