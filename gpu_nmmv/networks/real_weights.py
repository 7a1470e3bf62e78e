"""Graphs whose weights are neither whole numbers nor short decimals."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.links import MOST_STRENGTH, LinkedGraph, from_links, laid_out
from gpu_nmmv.networks.weights import MOST_UNITS, decimal_unit


@dataclass(frozen=True, eq=False, kw_only=True)
class RealGraph(LinkedGraph):
    """`given` has the weights as they were given, and `matrix` the whole numbers that stand for them in the kernels.

    Those depend on the rule, so they are only the signs until `counting.py` has chosen them. Each row may have a unit
    of its own. So `matrix` need not be symmetric where the links are mutual, and only Glauber's rule has a `unit`.
    """

    given: Any
    shares_rows: bool = field()
    lowest_noise: float = field()

    @property
    def weighted(self) -> bool:
        return True

    @property
    def bytes(self) -> int:
        return int(super().bytes + self.given.data.nbytes + self.given.indices.nbytes)

    @cached_property
    def fingerprint(self) -> int:
        """It is that of the given weights, and so the same under every rule."""
        digest = hashlib.sha256(self.given.data.astype("<f8").data)
        for array in (self.given.indptr, self.given.indices):
            digest.update(array.astype("<i8").data)
        return int.from_bytes(digest.digest()[:8], "little") >> 1

    @cached_property
    def audience(self) -> np.ndarray:
        """The largest weight counts as MOST_UNITS. Sums that differ only by the order of their terms are equal."""
        return np.round(np.bincount(self.given.indices, MOST_UNITS * self._relative_sizes, self.nodes), 9)

    @cached_property
    def listeners(self) -> Graph:
        return laid_out(self.matrix.T.tocsr(), self.unit, True)

    @cached_property
    def in_one_unit(self) -> Graph:
        scale = MOST_STRENGTH / 2 / with_data(self.given, self._relative_sizes).sum(axis=1).max()
        whole = np.sign(self.given.data) * np.rint(self._relative_sizes * scale)
        unit = float(np.abs(self.given.data).max() / scale)
        return laid_out(with_data(self.given, whole.astype(np.int32)), unit, self.directed)

    @property
    def mean_weight(self) -> float:
        return float(self._relative_sizes.mean() * np.abs(self.given.data).max())

    @property
    def table_entries(self) -> int:
        """How many a rule with tables needs, for one class of agents and one noise."""
        widths = np.unique(self.degrees).astype(np.int64) + 1
        return int((widths[-2:] if self.shares_rows else widths).sum())

    @property
    def _relative_sizes(self) -> np.ndarray:
        sizes = np.abs(self.given.data)
        return np.asarray(sizes / sizes.max())

    def given_adjacency(self) -> Any:
        return self.given.copy()

    def given_links(self) -> tuple[np.ndarray, np.ndarray]:
        return self._links_of(self.given)

    def counted(
        self, sizes: np.ndarray, unit: float = 1.0, shares_rows: bool = False, lowest_noise: float = 0.0
    ) -> "RealGraph":
        """Return this graph with other whole sizes of its weights, which are in the order of `given.data`."""
        return _real_graph(self.given, self.directed, sizes, unit, shares_rows, lowest_noise)

    def with_reversed(self, reversed_links: np.ndarray) -> Graph:
        links, weights = self.given_links()
        given = _matrix(self.nodes, links, np.where(reversed_links, -weights, weights), self.directed)
        return _real_graph(
            given, self.directed, np.abs(self.matrix.data), self.unit, self.shares_rows, self.lowest_noise
        )


def with_data(matrix: Any, data: np.ndarray) -> Any:
    """Return a CSR array that has other values in the same places."""
    return type(matrix)((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def from_weights(nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool = True) -> Graph:
    """Return the graph of links with any weights, which are given as to `from_links`. No weight is rounded."""
    if unit := decimal_unit(weights):
        whole, hearers = np.rint(weights / unit), links[:, 1:] if directed else links
        strengths = np.bincount(hearers.ravel(), np.repeat(np.abs(whole), hearers.shape[1]))
        if strengths.max(initial=0) <= MOST_STRENGTH:
            return from_links(nodes, links, whole, unit, directed)
    return from_real_weights(nodes, links, weights, directed)


def from_real_weights(nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool) -> RealGraph:
    given = _matrix(nodes, links, weights, directed)
    return _real_graph(given, directed and bool((given != given.T).nnz), np.ones(given.nnz), 1.0, False, 0.0)


def _matrix(nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool) -> Any:
    from scipy.sparse import csr_array

    if not directed:
        links, weights = np.vstack([links, links[:, ::-1]]), np.tile(weights, 2)
    heard, hearers = links.astype(np.int32).T
    matrix = csr_array((weights.astype(float), (hearers, heard)), shape=(nodes, nodes))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _real_graph(
    given: Any, directed: bool, sizes: np.ndarray, unit: float, shares_rows: bool, lowest_noise: float
) -> RealGraph:
    whole = laid_out(with_data(given, (np.sign(given.data) * sizes).astype(np.int32)), unit, directed)
    return RealGraph(**vars(whole), given=given, shares_rows=shares_rows, lowest_noise=lowest_noise)
