"""The degree distribution P(k) of a network.

Mean-field theory needs only this distribution, and so do the estimates of a run's cost and of the sizes that a search
should use. So all of them can work before any graph is built.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph

MIN_CYCLES = 16
"""Order is sustained by cycles. With fewer independent cycles than this, a graph still behaves as the tree, the ring
or the lattice that it would be without them."""

MIN_SUPERCRITICAL_BRANCHING = 1 + 1e-6
"""Random links form a giant component if their branching factor is above 1. The excess allows for rounding."""


@dataclass(frozen=True, eq=False)
class DegreeDistribution:
    """A degree distribution, with what theory needs to know about the links.

    With integer weights, a node's degree is the sum of its absolute incoming weights. With real weights, it is the
    number of its in-neighbours.

    Attributes
    ----------
    k
        The distinct degrees, in ascending order.
    p
        The probability of each of these degrees.
    mean_out_strengths
        If links are directed, the mean out-strength of the nodes of each degree. Otherwise None.
    weighted
        True if the links differ in their absolute weights.
    signed
        True if some links are negative.
    unit
        The weight that one unit of the degree stands for. With real weights, it is their mean absolute value.
    by_node
        For a network that is one given graph, the degree and the out-strength of each node. Otherwise None.
    lowest_noise
        Below this noise, the rounding of the weights would change the dynamics.
    table_entries
        With real weights, the length of a rule's table for one class of agents and one noise. Otherwise it is 0, since
        that length then follows from `k`.
    """

    k: np.ndarray
    p: np.ndarray
    mean_out_strengths: np.ndarray | None = None
    weighted: bool = False
    signed: bool = False
    unit: float = 1.0
    by_node: tuple[np.ndarray, np.ndarray] | None = None
    lowest_noise: float = 0.0
    table_entries: int = 0

    @classmethod
    def from_degrees(cls, degrees: ArrayLike, weights: np.ndarray | None = None) -> "DegreeDistribution":
        """Return the distribution of these degrees. Each counts once, or in proportion to its entry in `weights`."""
        k, k_indices = np.unique(degrees, return_inverse=True)
        totals = np.bincount(k_indices, weights)
        occurs = totals > 0
        return cls(k[occurs].astype(np.int64), totals[occurs] / totals.sum())

    @classmethod
    def from_graphs(cls, graphs: list[Graph]) -> "DegreeDistribution":
        """Return the distribution of the degrees of all nodes of these graphs together."""
        degrees = np.concatenate(
            [graph.in_neighbour_counts if isinstance(graph, RealWeightedGraph) else graph.degrees for graph in graphs]
        )
        out_strengths = np.concatenate([graph.out_strengths for graph in graphs])
        k, k_indices, counts = np.unique(degrees, return_inverse=True, return_counts=True)
        is_directed = any(graph.directed for graph in graphs)
        first = graphs[0]
        return cls(
            k.astype(np.int64),
            counts / counts.sum(),
            mean_out_strengths=np.bincount(k_indices, out_strengths) / counts if is_directed else None,
            weighted=any(graph.weighted or graph.unit != first.unit for graph in graphs),
            signed=any(graph.negative_strengths.any() for graph in graphs),
            unit=first.mean_weight if isinstance(first, RealWeightedGraph) else first.unit,
            lowest_noise=max(graph.lowest_noise for graph in graphs),
            table_entries=max(
                (graph.table_entries for graph in graphs if isinstance(graph, RealWeightedGraph)), default=0
            ),
        )

    @property
    def is_unweighted_undirected(self) -> bool:
        """Return whether all links are mutual and have the weight 1."""
        return self.mean_out_strengths is None and not self.weighted and not self.signed and self.unit == 1

    @property
    def mean(self) -> float:
        """Return the mean degree ⟨k⟩."""
        return float(self.k @ self.p)

    @property
    def typical_degree(self) -> int:
        """Return the median degree of the node at the end of a randomly chosen link."""
        cumulative_link_ends = np.cumsum(self.k * self.p)  # per node, so that the last entry is ⟨k⟩
        return int(self.k[np.searchsorted(cumulative_link_ends, self.mean / 2)])

    @property
    def branching(self) -> float:
        """Return the branching factor ⟨k (k - 1)⟩ / ⟨k⟩, the mean number of further links at the end of a link."""
        return float(self.k * (self.k - 1.0) @ self.p / self.mean) if self.mean else 0

    @property
    def min_size_with_cycles(self) -> float:
        """Return the size from which a random graph's giant component has `MIN_CYCLES` more links than nodes.

        Return 0 if there is no giant component. A link leads into a finite branch with the probability u that solves

            u = Σ_k k P(k) u^(k - 1) / ⟨k⟩.

        For each node of the graph, the giant component then has ⟨k⟩ (1 - u²) / 2 links and 1 - Σ_k P(k) u^k nodes.
        """
        from scipy.optimize import brentq

        if self.branching <= MIN_SUPERCRITICAL_BRANCHING:
            return 0
        is_linked = self.k > 0
        k = self.k[is_linked]
        link_end_shares = (self.k * self.p / self.mean)[is_linked]

        def residual(u: float) -> float:
            """Return the equation's right side minus its left, divided by 1 - u to remove the solution u = 1."""
            return float(1 - link_end_shares @ (1 - u ** (k - 1)) / (1 - u))

        has_leaves = k[0] == 1 and residual(0) > 0  # leaves may be too rare to show in floating point
        u = brentq(residual, 0, 1 - 1e-8) if has_leaves else 0
        cycles_per_node = self.mean / 2 * (1 - u**2) - (1 - self.p @ u**self.k)
        return MIN_CYCLES / cycles_per_node if cycles_per_node > 0 else math.inf

    def likely_degrees(self, nodes: float) -> np.ndarray:
        """Return the degrees k with N P(k) ≥ 0.01, where N is `nodes`. The commonest degree is always among them."""
        expected_counts = self.p * nodes
        min_count = min(0.01, self.p.max() * nodes)
        return np.asarray(self.k[expected_counts >= min_count])

    def link_properties_to_json(self) -> dict[str, Any]:
        """Return the fields that describe the links, under the keys with which a manifest stores them."""
        return {
            "heard": None if self.mean_out_strengths is None else self.mean_out_strengths.tolist(),
            "weighted": self.weighted,
            "signed": self.signed,
            "unit": self.unit,
            "lowest_noise": self.lowest_noise,
            "table_entries": self.table_entries,
        }

    def with_link_properties(self, stored: dict[str, Any]) -> "DegreeDistribution":
        """Return this distribution with the fields that `link_properties_to_json` has stored."""
        return replace(
            self,
            mean_out_strengths=None if stored["heard"] is None else np.array(stored["heard"]),
            weighted=stored["weighted"],
            signed=stored["signed"],
            unit=stored["unit"],
            # Releases before 0.6.0 did not write the next two keys.
            lowest_noise=stored.get("lowest_noise", 0.0),
            table_entries=stored.get("table_entries", 0),
        )
