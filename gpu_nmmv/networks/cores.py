"""A small, dense part of a graph that can order before the rest does.

The degree distribution does not show such a core, but the non-backtracking matrix does. Its leading eigenvalue is the
factor by which walks branch in the densest part, and its eigenvector lies on that part. (On a graph without short
loops, the Ising model orders where tanh(1 / T) is the inverse of that eigenvalue.) If the eigenvector covers only a
small share of the nodes, those are taken out, and the rest of the graph is measured in the same way.

Which part orders first depends on the rule. If an agent of degree k follows a slight order as k^α, then each of its
neighbours counts as k^(α - 1), and so does each step of a walk. α is 1 for Glauber's rule, 1/2 for the majority rule
and 0 for the voter rules. An eigenvalue is given as the branching k - 1 of the regular graph that has the same.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.networks.graph import Graph

POWERS = (1, 1 / 2, 0)
"""The values of α for which cores are looked for."""

MOST_ITERATIONS, CONVERGED = 150, 1e-4
"""Of the power method. So many steps part two eigenvalues that differ by 5%."""

EXTENDED = 1 / 2
"""An eigenvector with this overlap with uniform order belongs to the whole graph."""

MOST_PARTS = 4
"""So many parts are taken out at most. A graph with more has dense spots everywhere, as a random geometric one does."""

WEIGHT_OF_PART = 0.9
"""A part is the fewest nodes that hold this share of the eigenvector's squared length."""

DENSER, FAR_DENSER = 1.05, 1.5
"""Ratios of a part's eigenvalue to that of the rest. A random geometric graph's dense spots stay below the second."""

STEADY = 1.3
"""A part whose share of the nodes changes by less than this factor over three sizes grows with the graph."""

VISIBLE = 6
"""So many times the fluctuations of independent spins must those of a core be, for a search to follow it."""


class Core(NamedTuple):
    share: float  # of the nodes, in the densest part
    overlap: float  # the squared cosine between its eigenvector and uniform order
    branching: float  # its eigenvalue
    branching_of_rest: float

    @property
    def visible_from(self) -> float:
        """The size of graph from which this part decides where the Binder cumulant of m rises.

        At the transition of a part of n nodes, its susceptibility is about √n. In that of m it counts by its overlap.
        """
        return (VISIBLE / self.overlap) ** 2 / self.share


def lasting_cores(of_graphs: list[list[Core | None]]) -> dict[float, Core]:
    """Return a family's cores by the power α, given the `cores_of` its graphs by ascending size."""
    found = {power: _lasting(list(cores)) for power, cores in zip(POWERS, zip(*of_graphs))}
    return {power: core for power, core in found.items() if core}


def _lasting(cores: list[Core | None]) -> Core | None:
    """Return the core of the largest graph, if it lasts.

    A graph's densest spot counts if it is far denser than the rest, or if it keeps its share of the nodes. Otherwise
    it is a chance fluctuation, which stays finite and never orders by itself.
    """
    last, *earlier = reversed(cores[-3:])
    if not last or last.branching <= max(DENSER * last.branching_of_rest, 1):
        return None
    keeps_share = bool(earlier) and all(core and 1 / STEADY < core.share / last.share < STEADY for core in earlier)
    return last if keeps_share or last.branching > FAR_DENSER * last.branching_of_rest else None


def cores_of(graph: Graph) -> list[Core | None]:
    """Return a graph's core for each of the POWERS."""
    return [_core(graph, power) for power in POWERS]


def _core(graph: Graph, power: float) -> Core | None:
    """Return the densest part of a graph, or None if its leading eigenvector is spread over the whole."""
    from scipy.sparse import diags_array

    if graph.complete or not graph.edges:
        return None
    weights, kept, parts = abs(graph.adjacency().astype(float)).tocsr(), np.ones(graph.nodes, bool), []
    if power < 1:  # only the shares of the weights count, so their mean at each node stands for 1
        strength, degree = np.maximum(weights.sum(axis=1), 1), np.diff(weights.indptr)
        weights = (diags_array(degree**power / strength) @ weights).tocsr()
    for _ in range(MOST_PARTS + 1):
        eigenvalue, vector = _leading_mode(weights[kept][:, kept])
        branching = _branching(eigenvalue, power)
        overlap = float(vector.sum() ** 2 / len(vector))
        if overlap >= EXTENDED or not branching:
            break
        by_weight = np.argsort(-vector, kind="stable")
        part = by_weight[: 1 + np.searchsorted(np.cumsum(vector[by_weight] ** 2), WEIGHT_OF_PART)]
        parts.append((len(part) / graph.nodes, overlap, branching))
        kept[np.flatnonzero(kept)[part]] = False
    return Core(*parts[0], branching) if parts else None


def _branching(eigenvalue: float, power: float) -> float:
    """Return k - 1 for the degree k at which (k - 1) k^(α - 1) is this eigenvalue."""
    if power == 1:
        return eigenvalue
    if power == 0:
        return eigenvalue / max(1 - eigenvalue, 1e-9)
    return ((eigenvalue + math.sqrt(eigenvalue**2 + 4)) / 2) ** 2 - 1


def _leading_mode(weights: Any) -> tuple[float, np.ndarray]:
    """Return the non-backtracking matrix's leading eigenvalue, and its eigenvector summed at each node, of length 1.

    Each link carries a message. A node passes on all that it receives, but not back along the same link.
    """
    links, nodes = weights.tocoo(), weights.shape[0]
    receiver, sender = links.row.astype(np.int64), links.col.astype(np.int64)
    if not len(sender):
        return 0, np.zeros(max(nodes, 1))
    names, opposite_names = receiver * nodes + sender, sender * nodes + receiver
    opposite = np.searchsorted(names, opposite_names, sorter=(by_name := np.argsort(names))) % len(names)
    opposite = by_name[opposite]
    mutual = names[opposite] == opposite_names

    messages, branching = np.full(len(sender), len(sender) ** -0.5), 0.0
    for _ in range(MOST_ITERATIONS):
        received = np.bincount(receiver, messages, nodes)
        passed_on = links.data * np.maximum(received[sender] - mutual * messages[opposite], 0)
        if not (branching := _length(passed_on)):
            break
        # Keeping a part of the old messages stops them from swinging between the two sides of a bipartite graph.
        before, messages = messages, passed_on / branching + messages / 4
        messages /= _length(messages)
        if _length(messages - before) < CONVERGED:
            break
    return branching, received / _length(received)


def _length(vector: np.ndarray) -> float:
    """Return the Euclidean norm. That of `np.linalg` starts threads, and its rounding depends on their number."""
    return math.sqrt(np.square(vector).sum())
