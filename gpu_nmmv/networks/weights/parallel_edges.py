"""Combining the weights of edges that join the same two nodes, in the same direction or in opposite ones.

A file may repeat an edge, or list it from both ends. A symmetric matrix does the latter, and its two entries may differ
by rounding. Adding those up would double every weight, so this module also decides when two weights count as equal.

An *arc* is an edge with its direction, as a row (source, target).
"""

from typing import NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.weights.precision import Precision, precision_of

NO_REVERSE = -1
"""This stands for the index of a reverse arc that does not exist."""

EQUAL_WITHIN = 1e-5
"""The two weights of a pair count as equal if they differ by less than this share of the larger one."""

EQUAL_WITHIN_OF_LARGEST = 1e-6
"""Two weights also count as equal if they differ by less than this share of the largest weight at each of their nodes.

A small entry of a matrix is often a difference of large terms, and single precision leaves this much error in it.
"""

CANCELLATION = 1e-12
"""A sum that is below this share of its terms is only their rounding error, and counts as 0."""


class MutualLinks(NamedTuple):
    """The links that `make_mutual` returns, with what it did to get them.

    Attributes
    ----------
    links, weights
        Each link appears in both directions, with the same weight.
    merged_pairs
        The number of edges that were listed from both ends.
    weights_were_added
        True if those edges got the sum of their two weights.
    """

    links: np.ndarray
    weights: np.ndarray
    merged_pairs: int
    weights_were_added: bool


def make_mutual(edges: np.ndarray, weights: np.ndarray, equal_to_nine_digits: bool = False) -> MutualLinks:
    """Make the edges of one layer of a network mutual.

    If all edges that are listed from both ends have two nearly equal weights, each keeps the weight with fewer digits.
    Otherwise each gets the sum of its two weights. With `equal_to_nine_digits`, two weights count as equal only if nine
    digits agree, which is how runs that were begun before release 0.6.0 read them.
    """
    arcs, arc_weights = sum_repeated_arcs(edges, weights)
    reverse = reverse_arc_indices(arcs)
    is_one_way = reverse == NO_REVERSE
    is_ascending = arcs[:, 0] < arcs[:, 1]
    paired = np.flatnonzero(~is_one_way & is_ascending)  # one arc of each pair
    if equal_to_nine_digits:
        is_symmetric = np.allclose(arc_weights[paired], arc_weights[reverse[paired]], rtol=2e-9, atol=0)
    else:
        is_symmetric = bool(has_equal_reverse(arcs, arc_weights, reverse)[paired].all())

    if is_symmetric:
        link_weights = weights_with_fewer_digits(arcs, arc_weights, reverse)
    else:
        with np.errstate(over="ignore"):
            link_weights = arc_weights + np.where(is_one_way, 0, arc_weights[reverse])
        link_weights[np.abs(link_weights) < CANCELLATION * np.abs(arc_weights)] = 0
    kept = is_one_way | is_ascending
    return MutualLinks(
        links=np.vstack([arcs[kept], arcs[kept, ::-1]]),
        weights=np.tile(link_weights[kept], 2),
        merged_pairs=len(paired),
        weights_were_added=not is_symmetric,
    )


def sum_repeated_arcs(arcs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct arcs in sorted order, and the total weight of each."""
    keys, key_indices = np.unique(arc_keys(arcs), return_inverse=True)
    sums = np.bincount(key_indices, weights, len(keys))
    if not np.isfinite(sums).all():
        raise InputError(
            "the weights of one pair of nodes add up to more than 1.8e308: divide all weights by one number"
        )
    rounding_errors = np.bincount(key_indices, CANCELLATION * np.abs(weights), len(keys))
    distinct_arcs = np.column_stack(np.divmod(keys, 2**32))
    return distinct_arcs, np.where(np.abs(sums) > rounding_errors, sums, 0)


def arc_keys(arcs: np.ndarray) -> np.ndarray:
    """Return each arc as one 64-bit number, which sorts by source first and by target second."""
    return np.asarray(arcs[:, 0].astype(np.int64) << 32 | arcs[:, 1])


def reverse_arc_indices(arcs: np.ndarray) -> np.ndarray:
    """Return the index of each arc's reverse, or `NO_REVERSE`. The arcs must be distinct and sorted."""
    keys = arc_keys(arcs)
    reverse_keys = arc_keys(arcs[:, ::-1])
    candidates = np.minimum(np.searchsorted(keys, reverse_keys), len(arcs) - 1)
    return np.where(keys[candidates] == reverse_keys, candidates, NO_REVERSE)


def has_equal_reverse(arcs: np.ndarray, weights: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """Return which arcs have a reverse arc of the same weight, up to rounding. Integers must be exactly equal."""
    has_reverse = reverse != NO_REVERSE
    is_equal = np.asarray(has_reverse & (weights == weights[reverse]))
    unequal = np.flatnonzero(has_reverse & ~is_equal)
    if not len(unequal):
        return is_equal

    pairs = np.column_stack([weights[unequal], weights[reverse[unequal]]])
    larger = np.abs(pairs).max(axis=1)
    largest_at_node = np.zeros(arcs.max() + 1)
    np.maximum.at(largest_at_node, arcs[:, 0], np.abs(weights))
    largest_at_ends = largest_at_node[arcs[unequal]].min(axis=1)
    # A difference of one in the last digit is rounding too, unless that is much of the weight, as in 0.0001 and 0.0002.
    finer_last_place = _precision_of_pairs(pairs).last_place.min(axis=1)
    last_digit = np.minimum(1.001 * finer_last_place, 0.01 * larger)
    tolerance = np.maximum.reduce([EQUAL_WITHIN * larger, EQUAL_WITHIN_OF_LARGEST * largest_at_ends, last_digit])

    are_integers = (pairs == np.rint(pairs)).all(axis=1) & (larger < 2**24)  # every larger float32 is an integer
    half_difference = np.abs(pairs[:, 0] / 2 - pairs[:, 1] / 2)  # halved so that it cannot overflow
    is_equal[unequal] = ~are_integers & (half_difference <= tolerance / 2)
    return is_equal


def weights_with_fewer_digits(arcs: np.ndarray, weights: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    """Return weights in which both arcs of a pair have the one of their two weights that has fewer digits.

    If the two have equally many digits, the arc that leaves the lower node decides.
    """
    unequal = np.flatnonzero((reverse != NO_REVERSE) & (weights != weights[reverse]))
    pairs = np.column_stack([weights[unequal], weights[reverse[unequal]]])
    digits, reverse_digits = _precision_of_pairs(pairs).digits.T
    is_descending = arcs[unequal, 0] > arcs[unequal, 1]
    replaced = unequal[(reverse_digits < digits) | ((reverse_digits == digits) & is_descending)]
    chosen = weights.copy()
    chosen[replaced] = weights[reverse[replaced]]
    return chosen


def _precision_of_pairs(pairs: np.ndarray) -> Precision:
    """Return the precision of weights of any sign. A weight of 0 is as exact as a weight of 1."""
    magnitudes = np.abs(pairs)
    return precision_of(np.where(magnitudes > 0, magnitudes, 1))
