"""Quenched mean field (QMF): the stability of the disordered state under the majority rule, on one actual graph.

QMF keeps a magnetization m_i for every node, and treats the nodes as independent. Near the disordered state,

    m_i = ((1/2 - f) / G) Σ_j c_ij m_j,

where G is the effect of aging (`residence.py`). The influence c_ij is the probability that the neighbour j decides the
majority of i, while all other neighbours are random. It has the sign of their link, reversed if i is a contrarian. So
disorder loses stability at

    f_c = 1/2 - G / Λ,

where the gain Λ is the leading eigenvalue of c. On an unweighted graph, c_ij = ψ_k'(1/2) / k for each neighbour of a
node of degree k, where ψ_k is the probability of an up majority (`mean_field/closed_forms.py`).
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import ArpackNoConvergence, eigs, eigsh

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.theory.mean_field.closed_forms import majority_gain

MAX_DENSE_SYMMETRIC = 64
"""Up to this many nodes, all eigenvalues of a symmetric matrix are computed. A larger one is solved iteratively."""

MAX_DENSE_GENERAL = 512
"""The same limit for a matrix that is not symmetric, where the iterative method is less reliable."""

ARNOLDI_VECTORS = 64
"""The size of the subspace in that iterative method."""

MAX_TERMS_PER_NODE = 2**21
"""The limit on a node's number of distinct weights times its summed weights. Beyond it, the weights are coarsened."""


def graph_gain(graph: Graph) -> float:
    """Return Λ, the leading eigenvalue of the matrix of influences."""
    if not graph.edges:
        return 0.0
    if not graph.is_unweighted_undirected or graph.agents:
        return _leading_eigenvalue(_influence_matrix(graph))
    # Here c = D A with a diagonal D, which has the same eigenvalues as the symmetric matrix √D A √D.
    k = graph.degrees.astype(float)
    sqrt_d = diags_array(np.sqrt(majority_gain(k) / np.maximum(k, 1)))
    symmetric = sqrt_d @ graph.adjacency() @ sqrt_d
    if graph.nodes <= MAX_DENSE_SYMMETRIC:
        return float(np.linalg.eigvalsh(symmetric.toarray()).max())
    return float(eigsh(symmetric, k=1, which="LA", v0=np.sqrt(k) + 1, tol=1e-11, return_eigenvectors=False).item())


def _influence_matrix(graph: Graph) -> Any:
    """Return the sparse matrix c for a graph with directions, weights, signs or contrarians."""
    for trait in graph.agents.traits.columns if graph.agents else ():
        if trait != "contrarian":
            raise InputError(f"of the agents' keys, qmf takes only contrarian, and not {trait}: use hmf")
    matrix = graph.adjacency().astype(float)
    deciding_probabilities = cache(_deciding_probabilities)  # many nodes have the same set of weights
    for row_start, row_end in zip(matrix.indptr[:-1], matrix.indptr[1:]):
        weights = matrix.data[row_start:row_end]
        if len(weights):
            sizes, size_of_link, counts = np.unique(np.abs(weights), return_inverse=True, return_counts=True)
            probabilities = deciding_probabilities(tuple(sizes), tuple(counts))
            matrix.data[row_start:row_end] = np.sign(weights) * probabilities[size_of_link]
    if graph.agents:
        is_contrarian = graph.agents.traits["contrarian"][graph.agents.classes]
        matrix = diags_array(1 - 2 * is_contrarian) @ matrix
    return matrix


def _deciding_probabilities(sizes: tuple[float, ...], counts: tuple[int, ...]) -> np.ndarray:
    """Return, for each i, the probability that one link of the absolute weight sizes[i] decides a node's majority.

    The node has counts[i] links of that size.

    Let S be the weighted sum of random spins over all the node's other links. A link of the size w decides with the
    probability P(|S| < w) + P(|S| = w) / 2. The characteristic function of S is the product of cos(w' t) over those
    other links, so a Fourier transform gives its distribution.
    """
    weights = np.array(sizes)
    multiplicities = np.array(counts)[:, None]
    coarsening = max(len(weights) * (weights @ counts) / MAX_TERMS_PER_NODE, 1)
    weights = np.maximum(np.rint(weights / coarsening), 1)
    period = int(2 * weights @ counts + 2)  # long enough for every value of S

    # Each of these arrays has a row for each size of link, and a column for each t.
    cosines = np.cos(np.outer(weights, 2 * np.pi * np.fft.rfftfreq(period)))
    factors = cosines**multiplicities
    ones = np.ones((1, cosines.shape[1]))
    # A cosine can be 0, so one link is left out by multiplying all other factors, and not by dividing.
    of_smaller_sizes = np.cumprod(np.vstack([ones, factors[:-1]]), axis=0)
    of_larger_sizes = np.cumprod(np.vstack([ones, factors[:0:-1]]), axis=0)[::-1]
    characteristic = of_smaller_sizes * of_larger_sizes * cosines ** (multiplicities - 1)

    distribution = np.fft.irfft(characteristic, period)
    abs_s = np.minimum(np.arange(period), period - np.arange(period))  # negative S lie in the period's second half
    link_decides = (1 + np.sign(weights[:, None] - abs_s)) / 2  # 1 if |S| < w, 1/2 if |S| = w, and otherwise 0
    return np.asarray((distribution * link_decides).sum(axis=1))


def _leading_eigenvalue(matrix: Any) -> float:
    """Return the largest real part of any eigenvalue of a sparse matrix that need not be symmetric."""
    from scipy.sparse.csgraph import connected_components

    # Nodes that lie on no directed cycle only add eigenvalues of 0, so they are removed.
    _, component_of_node = connected_components(matrix != 0, connection="strong")
    component_sizes = np.bincount(component_of_node)
    nodes_on_cycles = np.flatnonzero(component_sizes[component_of_node] > 1)
    matrix = matrix[nodes_on_cycles][:, nodes_on_cycles]
    if len(nodes_on_cycles) <= MAX_DENSE_GENERAL:
        eigenvalues = np.append(np.linalg.eigvals(matrix.toarray()), 0)
    else:
        guess = 1 + np.random.RandomState(1).random_sample(len(nodes_on_cycles))  # seeded, for a repeatable result
        try:
            eigenvalues = eigs(
                matrix, k=3, which="LR", v0=guess, ncv=ARNOLDI_VECTORS, tol=1e-10, return_eigenvectors=False
            )
        except ArpackNoConvergence:
            raise InputError("qmf finds no leading eigenvalue: many lie close together on this graph") from None
    leading = eigenvalues[np.argmax(eigenvalues.real)]
    if (matrix.data < 0).any():
        caveat = "oscillates" if abs(leading.imag) > 1e-9 else "need not have any m"
        log.warning("With negative links or contrarians, the order that appears below qmf's f_c %s.", caveat)
    return float(leading.real)
