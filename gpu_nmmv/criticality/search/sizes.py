"""The sizes that a search takes, each about twice the last."""

from gpu_nmmv.criticality.witness import Witness
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.lattices import SHORTEST_SIDE
from gpu_nmmv.networks.network import Network

SMALLEST, SMALLEST_SIDE, NODES_PER_DEGREE = 128, 6, 6
"""Below these, corrections are as large as the transition is wide."""

LARGEST = 2**20
"""A round on larger graphs would take a core days."""

SMALL_PART = 1 / 4
"""Of the tolerance. A fit multiplies a shift that is irregular in the size by about three."""

GROWTH = 1.5
"""A size counts as the next if it is this many times the last. So does a degree as growing with size."""


def first_size(network: Network) -> int:
    if lattice := network.lattice:
        side = next((side for side in range(SHORTEST_SIDE, SMALLEST_SIDE) if lattice.nodes(side) >= SMALLEST), None)
        size = lattice.nodes(side or SMALLEST_SIDE)
    else:
        size = _from(network, SMALLEST, 0)
    while size < min(network.smallest, LARGEST) or (not lattice and _crowded(network, size)):
        size = next_size(network, size)
    return size


def next_size(network: Network, size: int) -> int:
    if lattice := network.lattice:
        side = lattice.side(size)
        return lattice.nodes(max(round(side * 2 ** (1 / lattice.dimension)), side + 1))
    return _from(network, 2 * size, GROWTH * size)


def faithful_size(witness: Witness, size: int, tolerance: float) -> int:
    """From where on the graphs have their family's links and degrees. `size` is the least."""
    return _with_its_degrees(witness, _with_its_links(witness, size, tolerance), tolerance)


def _with_its_links(witness: Witness, size: int, tolerance: float) -> int:
    """Hubs begin to link at random all at once, at the first size not made by switching. No fit follows that step."""
    network, last, first = witness.network, size, size
    while network.made_by_switching(first) and first <= LARGEST // 4:
        last, first = first, next_size(network, first)
    return first if abs(witness.shift_by_links(last)) > tolerance and first <= LARGEST // 4 else size


def _with_its_degrees(witness: Witness, size: int, tolerance: float) -> int:
    """If the family rounds their shares."""
    network, period = witness.network, witness.network.period
    while period and size <= LARGEST // 4:
        if max(witness.gap(size * factor) for factor in (1, 2, 4)) <= SMALL_PART * tolerance:
            break
        if 2 * size >= period:
            return _from(network, -(-size // period) * period, 0)
        size = next_size(network, size)
    return size


def out_of_reach(witness: Witness, tolerance: float) -> bool:
    """Whether even the largest graphs would not have degrees that give f_c within the tolerance."""
    return not witness.network.period and witness.gap(LARGEST) > tolerance


def _from(network: Network, asked: int, fewest: float) -> int:
    """The first size that the network has, with that many nodes or more, as what is asked for doubles."""
    while True:
        try:
            network.check(asked)
        except InputError:
            if asked > LARGEST:
                raise
        else:
            if (size := network.nearest(asked)) >= fewest:
                return size
        asked *= 2


def _crowded(network: Network, size: int) -> bool:
    """Whether a graph is still much like the complete one, and larger ones would not be."""
    degree = network.degrees(size).mean
    return size < NODES_PER_DEGREE * degree and network.degrees(next_size(network, size)).mean < GROWTH * degree
