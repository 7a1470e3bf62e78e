"""What only the user can decide about a given network: who influences whom, and what negative weights stand for."""

import shlex
from typing import TYPE_CHECKING

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.pairs import nearly_equal, reverse_places, summed

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import Records


class Undecided(InputError):
    """A network that can be described, but not simulated until --direction or --weights is given."""

    def __init__(self, message: str, ignoring: dict[str, str] | None = None) -> None:
        """`ignoring` has the settings that would ignore what is in question."""
        super().__init__(message)
        self.ignoring = ignoring or {}


def question_of_direction(records: "Records", weights: np.ndarray | None) -> str | None:
    """Return what to ask if the direction of the edges matters. `weights` are those that are kept, if any are."""
    mutual = np.broadcast_to(records.mutual, len(records.edges))
    if mutual.all() or not (records.directed or records.is_matrix or weights is not None):
        return None
    edges, proper = records.edges, records.edges[:, 0] != records.edges[:, 1]
    sizes = np.ones(len(edges)) if weights is None else weights
    arcs, totals = summed(
        np.vstack([edges[proper], edges[proper & mutual, ::-1]]), np.r_[sizes[proper], sizes[proper & mutual]]
    )
    arcs, totals = arcs[totals != 0], totals[totals != 0]
    reverse = reverse_places(arcs)
    one_way = reverse < 0
    unequal = ~one_way & ~nearly_equal(arcs, totals, reverse) & (weights is not None)
    if not (one_way.any() or unequal.any()):
        return None

    if records.directed:
        what = "it is directed"
    elif records.is_matrix and 0 < np.count_nonzero(arcs[:, 0] < arcs[:, 1]) < len(arcs):
        what = "its matrix is not symmetric"
    elif not one_way.any():
        what = "it lists every edge from both ends"
    else:  # one triangle of a matrix, or a list that does not say that it is directed
        return None
    first = one_way.argmax() if one_way.any() else unequal.argmax()
    source, target = (repr(str(name)) for name in records.names[arcs[first]])
    if one_way.any():
        example = f"{np.count_nonzero(one_way)} of its links go one way, such as that from {source} to {target}"
    else:
        example = f"the weight from {source} to {target} is {totals[first]:.8g}, but {totals[reverse[first]]:.8g} back"
    edge = "an entry in row a and column b" if records.is_matrix else "an edge from a to b"
    return (
        f"{what}, and {example}. Say who influences whom on {edge}: --direction along (a influences b), --direction"
        " against (b influences a) or --direction both (each influences the other"
        f"{', and the weights of opposite edges are added up' if unequal.any() else ''})"
    )


def question_of_signs(records: "Records", used: str | None) -> str | None:
    """Return what to ask if edges are negative in a column other than the one that is `used` for the weights."""
    from gpu_nmmv.networks.io.attributes import negative_ties

    counts = negative_ties(records, signs_only=used is not None)
    if not counts or used in counts:
        return None
    key, count = next(iter(counts.items()))
    column = f"column {key}" if key.isdecimal() else f"'{key}'"
    other = f"--weights {shlex.quote(used)} to take that column" if used else "--weights none to ignore all weights"
    return (
        f"{count} of its edges are negative in {column}. Give --weights {shlex.quote(key)} to keep their signs, or"
        f" {other} and count every tie as friendly"
    )
