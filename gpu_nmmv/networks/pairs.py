"""Adding up the weights of edges that join the same pair of nodes."""

from typing import NamedTuple

import numpy as np


class Mutual(NamedTuple):
    links: np.ndarray  # each in both directions
    weights: np.ndarray
    merged: int  # the edges that were listed from both ends
    added: bool  # whether their two weights were added up


def both_ways(edges: np.ndarray, weights: np.ndarray) -> Mutual:
    """Of one layer. If edges that are listed from both ends always have two equal weights, the two count once."""
    arcs, arc_weights = summed(edges, weights)
    pairs, which, listed = np.unique(numbered(np.sort(arcs, axis=1)), return_inverse=True, return_counts=True)
    totals = np.bincount(which, arc_weights, len(pairs))
    alike = np.allclose((totals / listed)[which], arc_weights, rtol=1e-9, atol=0)
    ends, of_pairs = _ends(pairs), totals / np.where(alike, listed, 1)
    return Mutual(np.vstack([ends, ends[:, ::-1]]), np.tile(of_pairs, 2), int((listed > 1).sum()), not alike)


def numbered(edges: np.ndarray) -> np.ndarray:
    """Each edge as one number."""
    return np.asarray(edges[:, 0].astype(np.int64) << 32 | edges[:, 1])


def _ends(numbers: np.ndarray) -> np.ndarray:
    return np.column_stack(np.divmod(numbers, 2**32))


def summed(edges: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sum that is only the rounding of its terms is 0."""
    numbers, which = np.unique(numbered(edges), return_inverse=True)
    sums, sizes = (np.bincount(which, each, len(numbers)) for each in (weights, np.abs(weights)))
    return _ends(numbers), np.where(np.abs(sums) > 1e-12 * sizes, sums, 0)
