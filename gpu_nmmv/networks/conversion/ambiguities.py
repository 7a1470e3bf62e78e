"""Detecting what only the user can decide about a given network: who influences whom, and what negative weights mean.

By default a network is read as unweighted and undirected. That would silently change the model if the network has
one-way links or hostile ties. In these cases we refuse to simulate, and ask for `--direction` or `--weights`.
"""

import shlex
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.weights.parallel_edges import (
    NO_REVERSE,
    has_equal_reverse,
    reverse_arc_indices,
    sum_repeated_arcs,
)

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import NetworkRecords


class AmbiguousNetworkError(InputError):
    """The network can be described, but it cannot be simulated until `--direction` or `--weights` is given.

    Attributes
    ----------
    settings_to_ignore
        The settings that would read the network without the directions or the signs in question.
    """

    def __init__(self, message: str, settings_to_ignore: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.settings_to_ignore = settings_to_ignore or {}


def question_about_direction(records: "NetworkRecords", weights: np.ndarray | None) -> str | None:
    """Return the question to ask if the direction of the edges matters, and otherwise None.

    `weights` has the weight of each edge, or is None if weights are ignored.
    """
    is_declared_mutual = np.broadcast_to(records.mutual, len(records.edges))
    may_be_directed = records.directed or records.is_matrix or weights is not None
    if is_declared_mutual.all() or not may_be_directed:
        return None
    arcs, arc_weights = _distinct_arcs(records.edges, is_declared_mutual, weights)
    reverse = reverse_arc_indices(arcs)
    is_one_way = reverse == NO_REVERSE
    has_one_way = bool(is_one_way.any())
    is_unequal = ~is_one_way & ~has_equal_reverse(arcs, arc_weights, reverse)
    has_unequal = weights is not None and bool(is_unequal.any())
    if not has_one_way and not has_unequal:
        return None
    reason = _reason_to_ask(records, arcs, has_one_way)
    if reason is None:
        return None

    arc = is_one_way.argmax() if has_one_way else is_unequal.argmax()
    source, target = (repr(str(name)) for name in records.names[arcs[arc]])
    if has_one_way:
        example = f"{np.count_nonzero(is_one_way)} of its links go one way, such as that from {source} to {target}"
    else:
        forth, back = arc_weights[[arc, reverse[arc]]]
        example = f"the weight from {source} to {target} is {forth:.8g}, but {back:.8g} back"
    edge = "an entry in row a and column b" if records.is_matrix else "an edge from a to b"
    remark_on_weights = ", and the weights of opposite edges are added up" if has_unequal else ""
    return (
        f"{reason}, and {example}. Say who influences whom on {edge}: --direction along (a influences b), --direction"
        f" against (b influences a) or --direction both (each influences the other{remark_on_weights})"
    )


def _distinct_arcs(
    edges: np.ndarray, is_mutual: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct directed links and their total weights. A mutual edge counts in both directions.

    Self-loops and links of the total weight 0 are left out.
    """
    if weights is None:
        weights = np.ones(len(edges))
    is_link = edges[:, 0] != edges[:, 1]
    is_reversed_too = is_link & is_mutual
    arcs, totals = sum_repeated_arcs(
        np.vstack([edges[is_link], edges[is_reversed_too, ::-1]]),
        np.concatenate([weights[is_link], weights[is_reversed_too]]),
    )
    return arcs[totals != 0], totals[totals != 0]


def _reason_to_ask(records: "NetworkRecords", arcs: np.ndarray, has_one_way: bool) -> str | None:
    """Return why an asymmetry of the links seems to be meant, or None if it may be just a way of listing them.

    One triangle of a matrix, or a list that does not say that it is directed, commonly names each edge only once.
    """
    if records.directed:
        return "it is directed"
    has_both_triangles = 0 < np.count_nonzero(arcs[:, 0] < arcs[:, 1]) < len(arcs)
    if records.is_matrix and has_both_triangles:
        return "its matrix is not symmetric"
    if not has_one_way:
        return "it lists every edge from both ends"
    return None


def question_about_signs(records: "NetworkRecords", weight_key: str | None) -> str | None:
    """Return the question to ask if the signs of negative edges would be lost, and otherwise None.

    `weight_key` is the column from which the weights are taken, or None if weights are ignored.
    """
    from gpu_nmmv.networks.io.weights import count_negative_edges

    negative_counts = count_negative_edges(records, signs_only=weight_key is not None)
    if not negative_counts or weight_key in negative_counts:
        return None
    key, count = next(iter(negative_counts.items()))
    if weight_key:
        alternative = f"--weights {shlex.quote(weight_key)} to take that column"
    else:
        alternative = "--weights none to ignore all weights"
    return (
        f"{count} of its edges are negative in {describe_column(key)}. Give --weights {shlex.quote(key)} to keep their"
        f" signs, or {alternative} and count every tie as friendly"
    )


def describe_column(key: str) -> str:
    """Return how a message refers to a column of the edges. A column without a title has its number as its key."""
    return f"column {key}" if key.isdecimal() else f"'{key}'"
