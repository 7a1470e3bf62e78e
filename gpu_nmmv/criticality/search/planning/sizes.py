"""Choose the system sizes of a search that was given none. Each size has about twice the nodes of the last.

A family of networks may not have every size: a lattice needs a whole side, and a custom function may round the number
of nodes. The functions here return only sizes that the family has.
"""

import math

from gpu_nmmv.criticality.mean_field.prediction import MeanFieldPrediction
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graphs.lattices import SHORTEST_SIDE
from gpu_nmmv.networks.network import Network

MIN_NODES = 128
"""The first size has this many nodes. In smaller systems, corrections to scaling are as large as the transition."""

MIN_SIDE = 6
"""A lattice's first size has this side, to limit its corrections to scaling, unless a shorter side gives MIN_NODES."""

MIN_NODES_PER_DEGREE = 6
"""To limit corrections to scaling, the first size of any other network is at least this many times its mean degree."""

MAX_NODES = 2**20
"""The largest size of a search. A round on larger graphs would take one core days."""

MAX_FIRST_NODES = MAX_NODES // 4
"""The largest size that leaves room for the two further sizes of a fit."""

MIN_GROWTH = 1.5
"""The next size must be at least this many times the last.

The mean degree counts as growing with size if it rises by the same factor from one size to the next.
"""

MAX_SHIFT_BY_DEGREES = 1 / 4
"""The share of the tolerance by which rounded degrees may shift f_c.

A fit multiplies a shift that is irregular in the size by about three.
"""


def first_size(network: Network) -> int:
    """Return the smallest size that is worth simulating."""
    if lattice := network.lattice:
        large_sides = (side for side in range(SHORTEST_SIDE, MIN_SIDE) if lattice.nodes(side) >= MIN_NODES)
        size = lattice.nodes(next(large_sides, MIN_SIDE))
    else:
        size = _available_size(network, MIN_NODES)
    while size < min(network.min_representative_size, MAX_NODES) or (
        not lattice and _is_nearly_complete(network, size)
    ):
        size = next_size(network, size)
    return size


def next_size(network: Network, size: int) -> int:
    """Return the family's size that has about twice as many nodes."""
    if lattice := network.lattice:
        side = lattice.side(size)
        return lattice.nodes(max(round(side * 2 ** (1 / lattice.dimension)), side + 1))
    return _available_size(network, 2 * size, min_nodes=MIN_GROWTH * size)


def size_of_at_least(network: Network, nodes: int, size: int) -> int:
    """Go on doubling from `size`, and return the first size that has at least this many nodes."""
    while size < nodes:
        size = next_size(network, size)
    return size


def first_typical_size(prediction: MeanFieldPrediction, min_size: int, tolerance: float) -> int:
    """Return the first size, from `min_size` on, whose graphs have the links and degrees of the infinite family.

    Smaller graphs can differ in either. The mean-field `prediction` says whether that shifts f_c by enough to matter.
    """
    size = _size_with_random_links(prediction, min_size, tolerance)
    return _size_with_family_degrees(prediction, size, tolerance)


def are_degrees_out_of_reach(prediction: MeanFieldPrediction, tolerance: float) -> bool:
    """Return whether even the largest graphs have degrees that shift f_c by more than the tolerance."""
    return not prediction.network.exact_size_step and prediction.distance_to_limit(MAX_NODES) > tolerance


def _size_with_random_links(prediction: MeanFieldPrediction, min_size: int, tolerance: float) -> int:
    """Return the first size that is not built by edge switching, if switching shifts f_c by more than the tolerance.

    Small graphs with hubs are built that way, and their hubs avoid each other. At the first size that is built
    otherwise, hubs begin to link at random all at once, and no fit can follow that step.
    """
    network = prediction.network
    last_switched = size = min_size
    while network.is_made_by_switching(size) and size <= MAX_FIRST_NODES:
        last_switched = size
        size = next_size(network, size)
    shift_matters = abs(prediction.shift_by_hub_links(last_switched)) > tolerance
    return size if shift_matters and size <= MAX_FIRST_NODES else min_size


def _size_with_family_degrees(prediction: MeanFieldPrediction, size: int, tolerance: float) -> int:
    """Return the first size at which it is harmless that the share of each degree is rounded to whole nodes.

    Only a family with an `exact_size_step` rounds these shares, and at multiples of that step they are exact.
    """
    network = prediction.network
    size_step = network.exact_size_step
    while size_step and size <= MAX_FIRST_NODES:
        largest_shift = max(prediction.distance_to_limit(size * factor) for factor in (1, 2, 4))
        if largest_shift <= MAX_SHIFT_BY_DEGREES * tolerance:
            break
        if 2 * size >= size_step:
            return _available_size(network, math.ceil(size / size_step) * size_step)
        size = next_size(network, size)
    return size


def _available_size(network: Network, requested: int, min_nodes: float = 0) -> int:
    """Return the family's size nearest to `requested`. The request is doubled until it gives at least `min_nodes`."""
    while True:
        try:
            network.check(requested)
        except InputError:
            if requested > MAX_NODES:
                raise
        else:
            size = network.nearest_size(requested)
            if size >= min_nodes:
                return size
        requested *= 2


def _is_nearly_complete(network: Network, size: int) -> bool:
    """Return whether graphs of this size are still much like the complete graph, while larger ones would not be."""
    mean_degree = network.degrees(size).mean
    is_dense = size < MIN_NODES_PER_DEGREE * mean_degree
    return is_dense and network.degrees(next_size(network, size)).mean < MIN_GROWTH * mean_degree
