"""Turning the settings `--size` and `--side` into numbers of nodes, and checking that such graphs fit into memory."""

from gpu_nmmv.errors import InputError, checked_integer
from gpu_nmmv.log import log
from gpu_nmmv.machine import format_bytes, free_memory
from gpu_nmmv.model.stream import MAX_NODES
from gpu_nmmv.model.values import parse_counts
from gpu_nmmv.networks.graphs.graph import BUILDING_BYTES_PER_EDGE
from gpu_nmmv.networks.network import FixedNetwork, Network
from gpu_nmmv.settings import Values

BUILDING_BYTES_PER_NODE = 40
"""The memory that each node takes at the peak of generating a graph, besides that of its edges."""


def resolve_sizes(network: Network, size: Values | None, side: Values | None) -> tuple[int, ...]:
    """Return the distinct numbers of nodes in ascending order.

    Without `size` and `side`, they are the network's own sizes, of which a generated network has none.
    """
    if side is not None:
        if size is not None:
            raise InputError("give --size or --side, not both")
        size = _sizes_of_sides(network, side)
    if size is None:
        return network.sizes
    requested_sizes = parse_counts("size", size)
    for requested in requested_sizes:
        network.check(checked_integer("size", requested, 1, MAX_NODES))
        if requested == 1 and not isinstance(network, FixedNetwork):
            raise InputError("size must be at least 2")
    actual_sizes = {requested: network.nearest_size(requested) for requested in requested_sizes}
    if changes := [f"{actual} for {requested}" for requested, actual in actual_sizes.items() if actual != requested]:
        log.warning("Your %s gives other sizes, which are used: %s.", network.label, ", ".join(changes))
    return tuple(sorted(set(actual_sizes.values())))


def resolve_size(network: Network, size: Values | None, side: Values | None) -> int | None:
    """Return the number of nodes for a command that takes only one size, or None if no size is given."""
    sizes = resolve_sizes(network, size, side)
    if len(sizes) > 1:
        raise InputError(f"give one size here, not {len(sizes)}")
    return sizes[0] if sizes else None


def _sizes_of_sides(network: Network, side: Values) -> list[int]:
    if not network.dimension:
        raise InputError(f"--side is for lattices: give the size of {network.label} with --size")
    nodes_per_cell = network.lattice.nodes_per_cell if network.lattice else 1
    return [nodes_per_cell * length**network.dimension for length in parse_counts("side", side)]


def building_bytes(network: Network, size: int) -> float:
    """Return the memory that it takes to generate a graph of this size. Given graphs already exist, and take none."""
    if network.sizes:
        return 0
    return BUILDING_BYTES_PER_EDGE * network.expected_edges(size) + BUILDING_BYTES_PER_NODE * size


def check_fits_in_memory(network: Network, size: int, extra_bytes: float = 0) -> None:
    """Refuse a graph that cannot be built in this machine's free memory while `extra_bytes` are needed too."""
    needed = building_bytes(network, size) + extra_bytes
    if needed > free_memory():
        raise InputError(
            f"too big for this machine: {network.label} on {size} nodes needs about {format_bytes(needed)} of memory,"
            f" and {format_bytes(free_memory())} is free"
        )
