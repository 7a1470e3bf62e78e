"""Quenched mean field: the linear stability of disorder, node by node on one graph.

Near disorder, m_i = (1/2 - f) / G · Σ_j c_ij m_j. Here c_ij is the chance that j decides i's majority, with the sign of
their link, and reversed if i is a contrarian. With Λ the leading eigenvalue of c, f_c = 1/2 - G / Λ.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import ArpackNoConvergence, eigs, eigsh

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.theory.hmf import majority_gain

DENSE = 64
"""Nodes up to which all eigenvalues are found."""

MOST_TERMS = 2**21
"""For one node: its distinct weights times their sum. Beyond that, its weights are made coarser."""


def gain(graph: Graph) -> float:
    """Λ."""
    if not graph.edges:
        return 0.0
    if not graph.plain or graph.agents:
        return _leading(_influences(graph))
    k = graph.degrees.astype(float)
    root = diags_array(np.sqrt(majority_gain(k) / np.maximum(k, 1)))  # c_ij = ψ_k'(1/2) / k, made symmetric
    symmetric = root @ graph.adjacency() @ root
    if graph.nodes <= DENSE:
        return float(np.linalg.eigvalsh(symmetric.toarray())[-1])
    return float(eigsh(symmetric, k=1, which="LA", v0=np.sqrt(k) + 1, tol=1e-11, return_eigenvectors=False)[0])


def _influences(graph: Graph) -> Any:
    """The matrix c."""
    if others := [key for key in graph.agents.traits.columns if key != "contrarian"] if graph.agents else []:
        raise InputError(f"of the agents' keys, qmf takes only contrarian, and not {others[0]}: use hmf")
    matrix, deciding = graph.adjacency().astype(float), cache(_deciding)
    for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:]):
        weights = matrix.data[start:stop]
        sizes, which, counts = np.unique(np.abs(weights), return_inverse=True, return_counts=True)
        if len(sizes):
            weights[:] = np.sign(weights) * deciding(tuple(sizes), tuple(counts))[which]
    if graph.agents:
        matrix = diags_array(1 - 2 * graph.agents.traits["contrarian"][graph.agents.classes]) @ matrix
    return matrix


def _deciding(sizes: tuple[float, ...], counts: tuple[int, ...]) -> np.ndarray:
    """For a link of each size w: the chance that the sum S over all others has |S| < w, and half that of |S| = w.

    The distribution of S comes from its characteristic function, which is a product of cosines.
    """
    weights, often = np.array(sizes), np.array(counts)[:, None]
    coarser = max(len(weights) * (weights @ counts) / MOST_TERMS, 1)
    weights = np.maximum(np.rint(weights / coarser), 1)
    length = int(2 * weights @ counts + 2)
    cosines = np.cos(np.outer(weights, 2 * np.pi * np.fft.rfftfreq(length)))
    factors, ones = cosines**often, np.ones((1, cosines.shape[1]))
    before, after = (
        np.cumprod(np.vstack([ones, factors[:-1]]), axis=0),
        np.cumprod(np.vstack([ones, factors[:0:-1]]), axis=0),
    )
    chances = np.fft.irfft(before * after[::-1] * cosines ** (often - 1), length)
    distance = np.minimum(np.arange(length), length - np.arange(length))
    return np.asarray((chances * (1 + np.sign(weights[:, None] - distance)) / 2).sum(axis=1))


def _leading(matrix: Any) -> float:
    """The highest real part of an eigenvalue. Only the strongly connected parts have any but 0."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(matrix != 0, connection="strong")[1]
    in_cycles = np.flatnonzero(np.bincount(labels)[labels] > 1)
    matrix = matrix[in_cycles][:, in_cycles]
    if len(in_cycles) <= 8 * DENSE:
        values = np.append(np.linalg.eigvals(matrix.toarray()), 0)
    else:
        start = 1 + np.random.RandomState(1).random_sample(len(in_cycles))
        try:
            values = eigs(matrix, k=3, which="LR", v0=start, ncv=DENSE, tol=1e-10, return_eigenvectors=False)
        except ArpackNoConvergence:
            raise InputError("qmf finds no leading eigenvalue: many lie close together on this graph") from None
    leading = values[np.argmax(values.real)]
    if (matrix.data < 0).any():
        how = "oscillates" if abs(leading.imag) > 1e-9 else "need not have any m"
        log.warning("With negative links or contrarians, the order that appears below qmf's f_c %s.", how)
    return float(leading.real)
