"""Graphs with real weights, which are neither integers nor short decimals.

The kernels add only integers. Which integers can stand for real weights depends on the rule, so such a graph keeps the
weights as they were given, beside the integers that `integer_weights.py` later chooses for a run.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.networks.graphs.graph import Graph, hash_63_bits
from gpu_nmmv.networks.graphs.weighted import WeightedGraph, from_links, from_matrix, is_asymmetric
from gpu_nmmv.networks.weights.common_units import MAX_DECIMAL_UNITS, MAX_STRENGTH, exact_decimal_unit


@dataclass(frozen=True, eq=False, kw_only=True)
class RealWeightedGraph(WeightedGraph):
    """A graph that keeps its real weights, while `matrix` has the integers that stand for them in the kernels.

    Until the integers are chosen for a rule, `matrix` holds only the signs. Each row may then get a unit of its own,
    so `matrix` need not be symmetric even if all links are mutual. `unit` has a meaning only under Glauber's rule,
    which needs one unit for all rows.

    Attributes
    ----------
    given_matrix
        A SciPy CSR array of the weights as they were given. Its entries lie where those of `matrix` do.
    shares_table_rows
        A rule's table has a row of flip probabilities for each in-strength. This is true if, under the rule that the
        integers were chosen for, each shorter row is a slice of a longer one, so that only the longest are stored.
    lowest_noise
        Below this noise, the rounding of the weights would change the dynamics.
    """

    given_matrix: Any
    # `field()` keeps the values in `Graph` from becoming defaults.
    shares_table_rows: bool = field()
    lowest_noise: float = field()

    @property
    def weighted(self) -> bool:
        return True

    @property
    def bytes(self) -> int:
        return int(super().bytes + self.given_matrix.data.nbytes + self.given_matrix.indices.nbytes)

    @cached_property
    def fingerprint(self) -> int:
        """Return a hash of the given weights, which is the same under every rule."""
        matrix = self.given_matrix
        typed_arrays = ((matrix.data, "<f8"), (matrix.indptr, "<i8"), (matrix.indices, "<i8"))
        return hash_63_bits(array.astype(dtype).data for array, dtype in typed_arrays)

    @cached_property
    def out_strengths(self) -> np.ndarray:
        """Return the out-strengths, on a scale on which the largest weight is `MAX_DECIMAL_UNITS`.

        They are rounded, so that sums which differ only by the order of their terms are equal.
        """
        scaled_weights = MAX_DECIMAL_UNITS * self._relative_magnitudes
        return np.round(np.bincount(self.given_matrix.indices, scaled_weights, self.nodes), 9)

    @cached_property
    def transposed(self) -> Graph:
        return from_matrix(self.matrix.T.tocsr(), self.unit, directed=True)

    @cached_property
    def in_common_unit(self) -> Graph:
        largest_strength = with_data(self.given_matrix, self._relative_magnitudes).sum(axis=1).max()
        scale = MAX_STRENGTH / 2 / largest_strength
        integers = np.sign(self.given_matrix.data) * np.rint(self._relative_magnitudes * scale)
        unit = float(np.abs(self.given_matrix.data).max() / scale)
        return from_matrix(with_data(self.given_matrix, integers.astype(np.int32)), unit, self.directed)

    @property
    def mean_weight(self) -> float:
        """Return the mean absolute weight. It is computed from relative weights, whose sum cannot overflow."""
        return float(self._relative_magnitudes.mean() * np.abs(self.given_matrix.data).max())

    @property
    def table_entries(self) -> int:
        """Return the number of entries in a rule's table, for one class of agents and one value of the noise."""
        row_lengths = np.unique(self.degrees).astype(np.int64) + 1
        stored_lengths = row_lengths[-2:] if self.shares_table_rows else row_lengths
        return int(stored_lengths.sum())

    @property
    def _relative_magnitudes(self) -> np.ndarray:
        """Return the absolute weights, divided by the largest."""
        magnitudes = np.abs(self.given_matrix.data)
        return np.asarray(magnitudes / magnitudes.max())

    def given_adjacency(self) -> Any:
        return self.given_matrix.copy()

    def given_links(self) -> tuple[np.ndarray, np.ndarray]:
        return self._links_of(self.given_matrix)

    def with_integer_weights(
        self, magnitudes: np.ndarray, unit: float = 1.0, shares_table_rows: bool = False, lowest_noise: float = 0.0
    ) -> "RealWeightedGraph":
        """Return this graph with other integer weights.

        `magnitudes` has their absolute values, in the order of `given_matrix.data`.
        """
        return _assemble(self.given_matrix, self.directed, magnitudes, unit, shares_table_rows, lowest_noise)

    def with_flipped_signs(self, is_flipped: np.ndarray) -> Graph:
        links, weights = self.given_links()
        flipped = _weight_matrix(self.nodes, links, np.where(is_flipped, -weights, weights), self.directed)
        magnitudes = np.abs(self.matrix.data)
        return _assemble(flipped, self.directed, magnitudes, self.unit, self.shares_table_rows, self.lowest_noise)


def with_data(matrix: Any, data: np.ndarray) -> Any:
    """Return a CSR array that has other values at the same positions as `matrix`."""
    return type(matrix)((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def from_weights(nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool = True) -> Graph:
    """Return the graph of links (source, target) with any weights, none of which is rounded.

    Integers and short decimals give a graph with integer weights, unless their sums are too large for the kernels.
    All other weights give a `RealWeightedGraph`.
    """
    unit = exact_decimal_unit(weights)
    if unit:
        integers = np.rint(weights / unit)
        influenced = links[:, 1:] if directed else links  # the target of each link, or both of its ends
        strengths = np.bincount(influenced.ravel(), np.repeat(np.abs(integers), influenced.shape[1]))
        if strengths.max(initial=0) <= MAX_STRENGTH:
            return from_links(nodes, links, integers, unit, directed)
    return from_real_weights(nodes, links, weights, directed)


def from_real_weights(nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool) -> RealWeightedGraph:
    """Return the graph of links (source, target) with real weights. Its integer weights are just their signs."""
    matrix = _weight_matrix(nodes, links, weights, directed)
    directed = directed and is_asymmetric(matrix)
    return _assemble(matrix, directed, np.ones(matrix.nnz), unit=1.0, shares_table_rows=False, lowest_noise=0.0)


def _weight_matrix(nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool) -> Any:
    """Return the CSR array whose entry (target, source) is the weight of that link."""
    from scipy.sparse import csr_array

    if not directed:
        links = np.vstack([links, links[:, ::-1]])
        weights = np.tile(weights, 2)
    sources, targets = links.astype(np.int32).T
    matrix = csr_array((weights.astype(float), (targets, sources)), shape=(nodes, nodes))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _assemble(
    given_matrix: Any, directed: bool, magnitudes: np.ndarray, unit: float, shares_table_rows: bool, lowest_noise: float
) -> RealWeightedGraph:
    """Return the graph whose integer weights have these absolute values, and the signs of the given weights."""
    integers = (np.sign(given_matrix.data) * magnitudes).astype(np.int32)
    integer_graph = from_matrix(with_data(given_matrix, integers), unit, directed)
    return RealWeightedGraph(
        **vars(integer_graph), given_matrix=given_matrix, shares_table_rows=shares_table_rows, lowest_noise=lowest_noise
    )
