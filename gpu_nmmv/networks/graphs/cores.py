"""Detecting a core: a small, dense part of a graph that can order before the rest does.

A search that misses a core reports the wrong transition. The degree distribution does not show one, but the
non-backtracking matrix does. That matrix passes messages x along the links, without returning any to its sender:

    λ x(j → i) = w_ij Σ_(l ≠ i) x(l → j).

Its leading eigenvalue λ is the factor by which walks branch in the densest part of the graph, and its eigenvector is
concentrated on that part. (On a graph without short cycles, the Ising model orders where tanh(1 / T) = 1 / λ.) If the
eigenvector covers only a small share of the nodes, we remove those nodes, and measure the rest in the same way.

Which part orders first depends on the rule. If an agent of degree k responds to a small magnetization in proportion to
k^α, then each of its neighbours counts as k^(α - 1), and so does each step of a walk. The exponent α is 1 for Glauber's
rule, 1/2 for the majority rule and 0 for the voter rules. To make the results comparable, we report each eigenvalue as
a *branching factor*: the value of k - 1 for the regular graph that has the same eigenvalue.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.networks.graphs.graph import Graph

RESPONSE_EXPONENTS = (1, 1 / 2, 0)
"""The values of the exponent α for which we search for cores."""

MAX_ITERATIONS = 150
"""This many steps of the power method separate two eigenvalues that differ by 5%."""

CONVERGED_CHANGE = 1e-4
"""The power method stops once a step changes the normalized eigenvector by less than this."""

EXTENDED_OVERLAP = 1 / 2
"""An eigenvector that has this overlap with a uniform magnetization belongs to the whole graph, and not to a core."""

MAX_PARTS = 4
"""At most this many parts are removed. A graph with more has dense spots everywhere, like a random geometric graph."""

WEIGHT_OF_PART = 0.9
"""A part consists of the fewest nodes that hold this share of the eigenvector's squared length."""

DENSER = 1.05
"""A part can be a core only if its branching factor is this many times that of the rest."""

FAR_DENSER = 1.5
"""With this ratio, a part is a core even if it does not grow. A random geometric graph's dense spots stay below it."""

STEADY_SHARE = 1.3
"""A part grows with the graph if its share of the nodes changes by less than this factor over three sizes."""

VISIBLE_FLUCTUATIONS = 6
"""A search follows a core once the core's fluctuations are this many times those of independent spins."""


class Core(NamedTuple):
    """The densest part of a graph. A manifest stores these fields in this order.

    Attributes
    ----------
    share
        The part's share of the nodes.
    overlap
        The squared cosine between the part's eigenvector and a uniform magnetization.
    branching
        The branching factor of the part.
    branching_of_rest
        The branching factor of the graph without its dense parts.
    """

    share: float
    overlap: float
    branching: float
    branching_of_rest: float

    @property
    def visible_from_size(self) -> float:
        """Return the size of graph from which this core decides where the Binder cumulant of m rises.

        At its own transition, a core of n nodes has a susceptibility of about √n. That enters the susceptibility of the
        whole graph's magnetization m with the factor `overlap`.
        """
        return (VISIBLE_FLUCTUATIONS / self.overlap) ** 2 / self.share


def cores_of(graph: Graph) -> list[Core | None]:
    """Return the densest part of a graph for each of the `RESPONSE_EXPONENTS`, or None where no part stands out."""
    return [_densest_part(graph, alpha) for alpha in RESPONSE_EXPONENTS]


def lasting_cores(cores_by_size: list[list[Core | None]]) -> dict[float, Core]:
    """Return a family's cores by the exponent α, given the results of `cores_of` for graphs of ascending size."""
    cores = {alpha: _lasting_core(by_size) for alpha, by_size in zip(RESPONSE_EXPONENTS, zip(*cores_by_size))}
    return {alpha: core for alpha, core in cores.items() if core}


def _lasting_core(by_size: Sequence[Core | None]) -> Core | None:
    """Return the densest part of the largest graph if it is a true core, and otherwise None.

    A true core is far denser than the rest, or keeps its share of the nodes as the graph grows. Any other
    dense spot is a random fluctuation, which stays finite and never orders by itself.
    """
    *earlier, last = by_size[-3:]
    if not last or last.branching <= max(DENSER * last.branching_of_rest, 1):
        return None
    is_far_denser = last.branching > FAR_DENSER * last.branching_of_rest
    keeps_share = bool(earlier) and all(
        part and 1 / STEADY_SHARE < part.share / last.share < STEADY_SHARE for part in earlier
    )
    return last if is_far_denser or keeps_share else None


def _densest_part(graph: Graph, alpha: float) -> Core | None:
    """Return the densest part of a graph, or None if the leading eigenvector is spread over the whole graph."""
    if graph.complete or not graph.edges:
        return None
    weights = _step_weights(graph, alpha)
    remains = np.ones(graph.nodes, bool)
    densest = None
    for _ in range(MAX_PARTS + 1):
        eigenvalue, eigenvector = _leading_mode(weights[remains][:, remains])
        branching = _branching_factor(eigenvalue, alpha)
        overlap = float(eigenvector.sum() ** 2 / len(eigenvector))
        if overlap >= EXTENDED_OVERLAP or not branching:
            break
        largest_first = np.argsort(-eigenvector, kind="stable")
        cumulative_weight = np.cumsum(eigenvector[largest_first] ** 2)
        part_size = 1 + np.searchsorted(cumulative_weight, WEIGHT_OF_PART)
        part = largest_first[:part_size]
        if densest is None:
            densest = Core(len(part) / graph.nodes, overlap, branching, branching_of_rest=math.nan)
        remains[np.flatnonzero(remains)[part]] = False
    return densest._replace(branching_of_rest=branching) if densest else None


def _step_weights(graph: Graph, alpha: float) -> Any:
    """Return the CSR array of the factors w_ij with which a walk's steps count."""
    from scipy.sparse import diags_array

    weights = abs(graph.adjacency().astype(float)).tocsr()
    if alpha == 1:
        return weights
    # The other rules depend only on the shares of a node's weights. So a link of mean weight counts as k^(α - 1).
    strengths = np.maximum(weights.sum(axis=1), 1)
    degrees = np.diff(weights.indptr)
    return (diags_array(degrees**alpha / strengths) @ weights).tocsr()


def _branching_factor(eigenvalue: float, alpha: float) -> float:
    """Return k - 1 for the degree k that solves (k - 1) k^(α - 1) = eigenvalue, where α is 1, 0 or 1/2."""
    if alpha == 1:
        return eigenvalue
    if alpha == 0:
        return eigenvalue / max(1 - eigenvalue, 1e-9)
    return ((eigenvalue + math.sqrt(eigenvalue**2 + 4)) / 2) ** 2 - 1


def _leading_mode(weights: Any) -> tuple[float, np.ndarray]:
    """Return the leading eigenvalue of the non-backtracking matrix and its eigenvector, by the power method.

    The eigenvector is returned as the sum of the messages that reach each node, normalized to the length 1.
    """
    nodes = weights.shape[0]
    links = weights.tocoo()
    receivers = links.row.astype(np.int64)
    senders = links.col.astype(np.int64)
    if not len(senders):
        return 0, np.zeros(max(nodes, 1))
    reverse, has_reverse = _reverse_links(receivers, senders, nodes)

    messages = np.full(len(senders), len(senders) ** -0.5)
    eigenvalue = 0.0
    for _ in range(MAX_ITERATIONS):
        received = np.bincount(receivers, messages, nodes)
        received_from_others = received[senders] - has_reverse * messages[reverse]  # Σ_(l ≠ i) x(l → j)
        passed_on = links.data * np.maximum(received_from_others, 0)
        eigenvalue = _norm(passed_on)
        if not eigenvalue:
            break
        previous = messages
        # Keeping a part of the old messages stops them from swinging between the two sides of a bipartite graph.
        messages = passed_on / eigenvalue + previous / 4
        messages /= _norm(messages)
        if _norm(messages - previous) < CONVERGED_CHANGE:
            break
    return eigenvalue, received / _norm(received)


def _reverse_links(receivers: np.ndarray, senders: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each link's reverse, and a mask of the links that have one. Other indices are arbitrary."""
    keys = receivers * nodes + senders
    reverse_keys = senders * nodes + receivers
    by_key = np.argsort(keys)
    reverse = by_key[np.searchsorted(keys, reverse_keys, sorter=by_key) % len(keys)]
    return reverse, keys[reverse] == reverse_keys


def _norm(vector: np.ndarray) -> float:
    """Return the Euclidean norm. `np.linalg.norm` starts threads, and its rounding depends on their number."""
    return math.sqrt(np.square(vector).sum())
