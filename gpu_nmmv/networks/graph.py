"""A graph as a padded neighbour array. `links.py` adds directions and weights."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import free_memory, in_bytes
from gpu_nmmv.model.agents import Placement

QUAD = 4
_CHUNK = 2**20

BUILDING_BYTES = 100
"""Memory per edge at the peak of generating a graph."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Row i lists whom i hears. It is `neighbours[QUAD * rows[i] : QUAD * rows[i + 1]]`.

    Each row is padded to whole quads with the index `nodes`, a ghost whose spin is never up.
    Kernels thus read four neighbours at a time, and memory stays O(edges) however large a hub is.
    """

    degrees: np.ndarray
    rows: np.ndarray
    neighbours: np.ndarray
    agents: Placement | None = field(default=None, kw_only=True)  # if they differ

    complete: ClassVar[bool] = False

    plain: ClassVar[bool] = True
    """Whether each link is mutual, and has the weight 1. A `LinkedGraph` has other values for the next four."""

    directed = False
    unit = 1.0  # what a whole weight of 1 stands for
    codes = np.zeros(0, np.uint8)
    negatives = np.zeros(0, np.uint32)

    shares_rows = False
    """Whether the rule that it is counted for can keep the shorter rows of its table within the longer ones."""

    lowest_noise = 0.0
    """Below this noise, the rounding of its weights would change the dynamics."""

    @property
    def weighted(self) -> bool:
        """Whether the sizes of its weights differ from 1."""
        return False

    @property
    def links_heard(self) -> np.ndarray:
        return self.degrees

    @property
    def audience(self) -> np.ndarray:
        """For each node, the sum of the sizes of the weights with which it is heard."""
        return self.degrees

    @property
    def listeners(self) -> "Graph":
        """The graph whose row i lists who hears i."""
        return self

    @property
    def undirected(self) -> "Graph":
        """The plain graph that links two nodes if either hears the other."""
        return self

    @property
    def in_one_unit(self) -> "Graph":
        """The graph whose whole weights are in proportion to the given ones, also from one row to another."""
        return self

    def with_agents(self, agents: Placement) -> "Graph":
        """It shares the arrays, and what has been made from them."""
        graph = replace(self, agents=agents)
        vars(graph).update(fingerprint=self.fingerprint, row_table=self.row_table)
        return graph

    @cached_property
    def free(self) -> np.ndarray | slice:
        """The nodes that are not zealots, as an index. The magnetization is theirs."""
        return np.flatnonzero(self.agents.zealots == 0) if self.agents and self.agents.zealots.any() else slice(None)

    @property
    def free_nodes(self) -> int:
        return self.nodes if isinstance(self.free, slice) else len(self.free)

    @property
    def zealot_sum(self) -> int:
        """Of their spins."""
        return int(self.agents.zealots.sum()) if self.agents else 0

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
        """Each row's first quad and then its degree, so that one cache line holds both; and where the last row ends."""
        return np.append(np.column_stack([self.rows[:-1], self.degrees]), self.rows[-1])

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

    def row_weights(self, node: int) -> np.ndarray:
        return np.ones(self.degrees[node], np.int32)

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """`edge_list`, and each link's whole weight. A directed link goes from who is heard to who hears."""
        return self.edge_list(), np.ones(self.edges, np.int32)

    def given_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return `links`, with the weights as they were given."""
        edges, whole = self.links()
        return edges, whole * self.unit

    def edge_list(self) -> np.ndarray:
        """Each edge once, shape (edges, 2), the lower node first."""
        sources = np.repeat(np.arange(self.nodes, dtype=np.int32), self.degrees)
        targets = self.neighbours[self.neighbours != self.nodes].astype(np.int32)
        lower = sources < targets
        return np.column_stack([sources[lower], targets[lower]])

    def adjacency(self) -> Any:
        """As a SciPy CSR array, whose row i has the whole weights with which i hears each node."""
        from scipy.sparse import csr_array

        targets = self.neighbours[self.neighbours != self.nodes].astype(np.int32)
        starts = np.concatenate([[0], np.cumsum(self.degrees, dtype=np.int64)])
        return csr_array((np.ones(len(targets), np.int8), targets, starts), shape=(self.nodes, self.nodes))

    def given_adjacency(self) -> Any:
        """Return a copy of `adjacency`, with the weights as they were given."""
        matrix = self.adjacency().astype(np.int64)
        return matrix if self.unit == 1 else self.unit * matrix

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
