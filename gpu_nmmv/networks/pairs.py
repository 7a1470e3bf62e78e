"""Adding up the weights of edges that join the same pair of nodes."""

from typing import NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.precision import precision_of

NEARLY, NOISE = 1e-5, 1e-6
"""The two weights of a pair are equal if they differ by less than NEARLY of their size, or than NOISE of the largest
weight at either end. The second is what single precision leaves of the large terms in a small entry of a matrix."""


class Mutual(NamedTuple):
    links: np.ndarray  # each in both directions
    weights: np.ndarray
    merged: int  # the edges that were listed from both ends
    added: bool  # whether their two weights were added up


def both_ways(edges: np.ndarray, weights: np.ndarray, earlier_rounding: bool = False) -> Mutual:
    """Make the edges of one layer mutual.

    If every edge that is listed from both ends has two nearly equal weights, it gets the one with fewer digits.
    Otherwise each gets their sum. With `earlier_rounding`, two weights are nearly equal only if nine digits agree.
    """
    arcs, arc_weights = summed(edges, weights)
    reverse = reverse_places(arcs)
    twice = np.flatnonzero((reverse >= 0) & (arcs[:, 0] < arcs[:, 1]))
    kept = (reverse < 0) | (arcs[:, 0] < arcs[:, 1])
    if earlier_rounding:
        alike = np.allclose(arc_weights[twice], arc_weights[reverse[twice]], rtol=2e-9, atol=0)
    else:
        alike = bool(nearly_equal(arcs, arc_weights, reverse)[twice].all())
    if alike:
        of_pairs = shorter_weights(arcs, arc_weights, reverse)
    else:
        with np.errstate(over="ignore"):
            of_pairs = arc_weights + np.where(reverse < 0, 0, arc_weights[reverse])
        of_pairs[np.abs(of_pairs) < 1e-12 * np.abs(arc_weights)] = 0
    return Mutual(np.vstack([arcs[kept], arcs[kept, ::-1]]), np.tile(of_pairs[kept], 2), len(twice), not alike)


def reverse_places(arcs: np.ndarray) -> np.ndarray:
    """Return the place of the opposite arc, or -1, for each of the distinct and sorted arcs that `summed` gives."""
    numbers, wanted = numbered(arcs), numbered(arcs[:, ::-1])
    places = np.minimum(np.searchsorted(numbers, wanted), len(arcs) - 1)
    return np.where(numbers[places] == wanted, places, -1)


def nearly_equal(arcs: np.ndarray, weights: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """Return which arcs have an opposite one of the same weight, but for rounding. Whole numbers are not rounded."""
    equal = (reverse >= 0) & (weights == weights[reverse])
    if not len(unequal := np.flatnonzero((reverse >= 0) & ~equal)):
        return np.asarray(equal)
    pairs = np.column_stack([weights[unequal], weights[reverse[unequal]]])
    largest = np.zeros(arcs.max() + 1)
    np.maximum.at(largest, arcs[:, 0], np.abs(weights))
    sizes = np.abs(pairs)
    last_place = precision_of(np.where(sizes > 0, sizes, 1)).last_place.min(axis=1)
    # One in the last digit is no rounding where that is most of the weight, as between 0.0001 and 0.0002.
    last_digit = np.minimum(1.001 * last_place, 0.01 * sizes.max(axis=1))
    allowed = np.maximum.reduce([NEARLY * sizes.max(axis=1), NOISE * largest[arcs[unequal]].min(axis=1), last_digit])
    whole = (pairs == np.rint(pairs)).all(axis=1) & (sizes.max(axis=1) < 2**24)
    equal[unequal] = ~whole & (np.abs(pairs[:, 0] / 2 - pairs[:, 1] / 2) <= allowed / 2)
    return np.asarray(equal)


def shorter_weights(arcs: np.ndarray, weights: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """Return one weight for both arcs of each pair: that with fewer digits, or else that of the lower node's arc."""
    unequal = np.flatnonzero((reverse >= 0) & (weights != weights[reverse]))
    sizes = np.abs(np.column_stack([weights[unequal], weights[reverse[unequal]]]))
    own, other = precision_of(np.where(sizes > 0, sizes, 1)).digits.T
    yielding = unequal[(other < own) | ((other == own) & (arcs[unequal, 0] > arcs[unequal, 1]))]
    chosen = weights.copy()
    chosen[yielding] = weights[reverse[yielding]]
    return chosen


def numbered(edges: np.ndarray) -> np.ndarray:
    """Each edge as one number."""
    return np.asarray(edges[:, 0].astype(np.int64) << 32 | edges[:, 1])


def _ends(numbers: np.ndarray) -> np.ndarray:
    return np.column_stack(np.divmod(numbers, 2**32))


def summed(edges: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sum that is only the rounding of its terms is 0."""
    numbers, which = np.unique(numbered(edges), return_inverse=True)
    sums, slack = (np.bincount(which, terms, len(numbers)) for terms in (weights, 1e-12 * np.abs(weights)))
    if not np.isfinite(sums).all():
        raise InputError(
            "the weights of one pair of nodes add up to more than 1.8e308: divide all weights by one number"
        )
    return _ends(numbers), np.where(np.abs(sums) > slack, sums, 0)
