"""Graphs whose links have directions, integer weights or signs.

The CPU kernels count neighbours with adders that take one bit at a time, so they cannot multiply a spin by a weight.
A weight is therefore split into its binary digits: a neighbour with the weight 5 = 1 + 4 appears once among the row's
ones and once among its fours. The kernels add up each of these groups, and shift the sum to the digit's place.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graphs.graph import QUAD, Graph, from_edges, hash_63_bits, index_type, quads_needed
from gpu_nmmv.networks.weights.common_units import MAX_STRENGTH


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedGraph(Graph):
    """A graph with integer weights, which may be negative, and whose links may be directed.

    A node's entry in `degrees` is its in-strength: the sum of the absolute weights of its in-neighbours. Its row in
    `neighbours` lists an in-neighbour once for each binary digit that is set in the absolute weight.

    Attributes
    ----------
    matrix
        A SciPy CSR array whose entry (i, j) is the integer weight with which j influences i.
    unit
        The weight that the integer 1 stands for.
    directed
        True unless every link is mutual, with the same weight in both directions.
    quad_codes
        The four entries of a quad share their binary digit and their sign. The quad's code is twice the digit's place,
        plus 1 if the sign is negative. The array is empty if all codes would be 0.
    negative_strengths
        The part of each node's in-strength that comes from negative links.
    """

    is_unweighted_undirected = False
    matrix: Any
    # `field()` keeps the values in `Graph` from becoming defaults.
    unit: float = field()
    directed: bool = field()
    quad_codes: np.ndarray = field()
    negative_strengths: np.ndarray = field()

    @property
    def weighted(self) -> bool:
        return bool((np.abs(self.matrix.data) != 1).any())

    @property
    def edges(self) -> int:
        return int(self.matrix.nnz if self.directed else self.matrix.nnz // 2)

    @property
    def bytes(self) -> int:
        return int(super().bytes + self.quad_codes.nbytes + self.matrix.data.nbytes + self.matrix.indices.nbytes)

    @cached_property
    def fingerprint(self) -> int:
        unit_text = repr(float(self.unit)).encode()
        arrays = (self.matrix.indptr, self.matrix.indices, self.matrix.data)
        return hash_63_bits(chain([unit_text], (array.astype("<i8").data for array in arrays)))

    @property
    def in_neighbour_counts(self) -> np.ndarray:
        return np.diff(self.matrix.indptr)

    @cached_property
    def out_strengths(self) -> np.ndarray:
        return np.bincount(self.matrix.indices, np.abs(self.matrix.data), self.nodes).astype(np.int64)

    @cached_property
    def transposed(self) -> Graph:
        return from_matrix(self.matrix.T.tocsr(), self.unit, directed=True) if self.directed else self

    @cached_property
    def undirected(self) -> Graph:
        return from_edges(self.nodes, self.edge_list())

    @cached_property
    def components(self) -> np.ndarray:
        return self.undirected.components

    def row(self, node: int) -> np.ndarray:
        return np.asarray(self.matrix.indices[self._entries_of(node)])

    def row_weights(self, node: int) -> np.ndarray:
        return np.asarray(self.matrix.data[self._entries_of(node)])

    def edge_list(self) -> np.ndarray:
        edges, _ = self.links()
        return edges

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        return self._links_of(self.matrix)

    def adjacency(self) -> Any:
        return self.matrix

    def with_flipped_signs(self, is_flipped: np.ndarray) -> Graph:
        """Return this graph with the opposite sign on the links that a mask over its `edge_list` selects."""
        links, weights = self.links()
        return from_links(self.nodes, links, np.where(is_flipped, -weights, weights), self.unit, self.directed)

    def _entries_of(self, node: int) -> slice:
        """Return where a node's row lies in the arrays of `matrix`."""
        return slice(self.matrix.indptr[node], self.matrix.indptr[node + 1])

    def _links_of(self, matrix: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the edge list and the weights of a CSR array that has its entries where `self.matrix` has."""
        sources = matrix.indices
        targets = np.repeat(np.arange(self.nodes, dtype=np.int32), self.in_neighbour_counts)
        is_listed = self.directed | (sources < targets)  # an undirected edge is listed once
        return np.column_stack([sources[is_listed], targets[is_listed]]).astype(np.int32), matrix.data[is_listed]


def from_links(
    nodes: int, links: np.ndarray, weights: np.ndarray | None = None, unit: float = 1.0, directed: bool = True
) -> Graph:
    """Return the graph of links (source, target) with integer weights, in which the source influences the target.

    No link may be repeated or be a self-loop. If `directed` is false, each link acts in both directions. If all links
    turn out to be mutual and of the weight 1, the result is an ordinary `Graph`.
    """
    from scipy.sparse import csr_array

    sources, targets = np.asarray(links, np.int32).reshape(-1, 2).T
    weights = np.ones(len(sources)) if weights is None else np.asarray(weights, float)
    if not directed:
        sources, targets = np.concatenate([sources, targets]), np.concatenate([targets, sources])
        weights = np.tile(weights, 2)
    largest_strength = np.bincount(targets, np.abs(weights)).max(initial=0)
    if largest_strength > MAX_STRENGTH:
        raise InputError(
            f"too big: the incoming weights of one node add up to {largest_strength:.3g}, and at most"
            f" {MAX_STRENGTH:,} can be counted. Divide all weights by one number"
        )
    matrix = csr_array((weights.astype(np.int32), (targets, sources)), shape=(nodes, nodes))
    matrix.eliminate_zeros()
    directed = directed and is_asymmetric(matrix)
    if not directed and unit == 1 and (matrix.data == 1).all():
        return from_edges(nodes, np.column_stack(matrix.nonzero()))
    return from_matrix(matrix, unit, directed)


def is_asymmetric(matrix: Any) -> bool:
    """Return whether a sparse matrix differs from its transpose."""
    return bool((matrix != matrix.T).nnz)


def with_random_sign_flips(graph: Graph, count: int, generator: np.random.RandomState) -> Graph:
    """Return the graph with the opposite sign on `count` of its links, which are drawn at random."""
    is_flipped = generator.permutation(graph.edges) < count
    if isinstance(graph, WeightedGraph):
        return graph.with_flipped_signs(is_flipped)
    return from_links(graph.nodes, graph.edge_list(), np.where(is_flipped, -1, 1), directed=False)


def from_matrix(matrix: Any, unit: float, directed: bool) -> WeightedGraph:
    """Return the graph of a CSR array of integer weights, with its rows split by binary digit and by sign."""
    matrix.sort_indices()
    nodes = matrix.shape[0]
    magnitudes = np.abs(matrix.data)
    is_negative = matrix.data < 0
    targets = np.repeat(np.arange(nodes), np.diff(matrix.indptr))

    def sum_by_node(owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values, nodes).astype(np.uint32)

    # Make one entry for each binary digit that is set in each weight.
    digit_count = int(magnitudes.max(initial=1)).bit_length()
    links_by_digit = [np.flatnonzero((magnitudes >> digit) & 1) for digit in range(digit_count)]
    entry_links = np.concatenate(links_by_digit)
    entry_digits = np.repeat(np.arange(digit_count), [len(links) for links in links_by_digit])

    # The entries with the same node and the same code form a segment. Sort them by segment.
    code_count = 2 * digit_count
    entry_segments = code_count * targets[entry_links] + 2 * entry_digits + is_negative[entry_links]
    by_segment = np.argsort(entry_segments, kind="stable")
    segments, first_entries, lengths = np.unique(entry_segments[by_segment], return_index=True, return_counts=True)
    segment_nodes, segment_codes = np.divmod(segments, code_count)

    # Pad each segment to whole quads with the ghost node.
    quads = quads_needed(lengths)
    neighbours = np.full(QUAD * quads.sum(), nodes, index_type(nodes))
    padding_before = QUAD * (np.cumsum(quads) - quads) - first_entries
    positions = np.arange(len(entry_links)) + np.repeat(padding_before, lengths)
    neighbours[positions] = matrix.indices[entry_links[by_segment]]

    codes = np.repeat(segment_codes, quads).astype(np.uint8)
    return WeightedGraph(
        degrees=sum_by_node(targets, magnitudes),
        rows=np.r_[0, np.cumsum(sum_by_node(segment_nodes, quads))].astype(np.uint32),
        neighbours=neighbours,
        matrix=matrix,
        unit=unit,
        directed=directed,
        quad_codes=codes if codes.any() else Graph.quad_codes,
        negative_strengths=sum_by_node(targets, magnitudes * is_negative),
    )
