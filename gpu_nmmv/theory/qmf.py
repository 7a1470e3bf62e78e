"""Quenched mean field: the linear stability of disorder, node by node on one graph."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh

from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.theory.hmf import majority_gain


def gain(graph: Graph) -> float:
    """The leading eigenvalue Λ of c_i A_ij, so that f_c = 1/2 - G / Λ.

    c_i = ψ_k'(1/2) / k is the chance that one neighbour decides node i's majority. Near disorder,
    m_i = (1/2 - f) / G · c_i Σ_j A_ij m_j.
    """
    if not graph.edges:
        return 0.0
    k = graph.degrees.astype(float)
    root = diags_array(np.sqrt(majority_gain(k) / np.maximum(k, 1)))
    symmetric = root @ graph.adjacency() @ root
    if graph.nodes <= 64:
        return float(np.linalg.eigvalsh(symmetric.toarray())[-1])
    return float(eigsh(symmetric, k=1, which="LA", v0=np.sqrt(k) + 1, tol=1e-11, return_eigenvectors=False)[0])
