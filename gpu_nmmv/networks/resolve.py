"""Whatever a user gives as a network and its sizes, checked."""

import glob
import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from gpu_nmmv.errors import InputError, choice, integer, listed, place, switch
from gpu_nmmv.log import log
from gpu_nmmv.machine import free_memory, in_bytes
from gpu_nmmv.model.rule import MAJORITY
from gpu_nmmv.model.stream import MOST_NODES
from gpu_nmmv.model.values import parse_counts
from gpu_nmmv.networks.counting import counted_for
from gpu_nmmv.networks.earlier_weights import in_earlier_units
from gpu_nmmv.networks.graph import BUILDING_BYTES, Graph
from gpu_nmmv.networks.names import NAMES, parse_family
from gpu_nmmv.networks.network import Fixed, Network
from gpu_nmmv.networks.own import Collection, Generated
from gpu_nmmv.networks.simplify import BOTH, DIRECTIONS, Keeping, simplify
from gpu_nmmv.networks.society import PLAIN
from gpu_nmmv.settings import Values


def names_a_file(given: Any) -> bool:
    """Return whether a network is given as a path. Text that begins with a built-in name never is."""
    if isinstance(given, str):
        return given.strip().partition(":")[0] not in NAMES
    return isinstance(given, os.PathLike)


def resolve_network(
    given: Any,
    network_format: str | None = None,
    largest_component: bool = False,
    direction: str | None = None,
    weights: str | int | None = None,
) -> Network:
    """Return the network for theory, which takes weights only under the majority rule."""
    if isinstance(given, Network):
        return given
    network = read_network(given, network_format, largest_component, direction, weights)
    return counted_for(network, MAJORITY, PLAIN, for_theory=True)


def read_network(
    given: Any,
    network_format: str | None = None,
    largest_component: bool = False,
    direction: str | None = None,
    weights: str | int | None = None,
    earlier_rounding: bool = False,
) -> Network:
    """Return the network with its weights as they are given. `counted_for` makes it ready for a rule.

    If the user has yet to say what becomes of its directions or signs, it is refused as `Undecided`.
    `earlier_rounding` rounds the weights as releases before 0.6.0 did, to carry on a run that one of them began.
    """
    if isinstance(given, Network):
        return given
    if given is None:
        raise InputError("the network is missing: give --network, or --vary network=...")
    if not isinstance(network_format, str | None):
        raise InputError(f"network_format must be text, such as 'gml', not {network_format!r}")
    if isinstance(weights, bool) or not isinstance(weights, str | int | None) or weights == "":
        raise InputError(f"weights must be auto or none, or name a column or an attribute, not {weights!r}")
    keeping = Keeping(
        switch("largest_component", largest_component),
        None if direction is None else choice("direction", direction, DIRECTIONS),
        None if weights is None else str(weights),
        in_earlier_units if earlier_rounding else None,
    )
    if isinstance(given, str) and not names_a_file(given):
        if os.path.isfile(given):
            raise InputError(
                f"'{given}' is both a built-in network and a file in this folder. For the file, write './{given}'."
                " For the built-in network, rename the file"
            )
        if network_format or keeping.largest_component:
            raise InputError("--network-format and --largest-component are for networks read from a file")
        family = parse_family(given)
        if keeping.directed or keeping.weighted or (keeping.direction == BOTH and not family.plain):
            raise InputError(
                "--direction and --weights are for your own networks. Of the built-in ones, directed:k= has directions,"
                " and --negative-links gives signs"
            )
        return family
    if callable(given) and not isinstance(given, Iterable):
        name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
        return Generated(name, partial(_generate, given, network_format, keeping))
    if several := _several(given):
        called = str(given) if names_a_file(given) else ",".join(map(str, several)) * names_a_file(several[0])
        members = [_fixed(each, network_format, keeping) for each in several]
        return Collection(members, called or "the given graphs") if len(members) > 1 else members[0]
    return _fixed(given, network_format, keeping)


def _generate(function: Any, network_format: str | None, keeping: Keeping, size: int, seed: int) -> Graph:
    try:
        made = function(size, seed)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"your network(size, seed) fails for size {size} and seed {seed}: {cause}") from error
    return _fixed(made, network_format, keeping, quiet=True).given


def _fixed(given: Any, network_format: str | None, keeping: Keeping, quiet: bool = False) -> Fixed:
    return simplify(*_records(given, network_format, keeping.weighted), keeping, quiet)


def _several(given: Any) -> list[Any]:
    """The items of a list of files or graphs, or the files that commas or a pattern name."""
    if isinstance(given, list | tuple):
        whole = (names_a_file(each) or hasattr(each, "is_directed") or getattr(each, "ndim", 0) == 2 for each in given)
        return list(given) if all(whole) else []
    if not isinstance(given, str) or os.path.exists(place("network", given)):
        return []
    if "," in given:
        return listed("network", given)
    return sorted(glob.glob(str(place("network", given))))


def _records(given: Any, network_format: str | None, weighted: bool) -> tuple[Any, str]:
    """One graph's `Records`, and what to call it."""
    from gpu_nmmv.networks.io import read
    from gpu_nmmv.networks.objects import from_igraph, from_networkx

    if isinstance(given, str | os.PathLike):
        path = place("network", given)
        if not os.path.exists(path) and isinstance(given, str) and not {".", os.sep} & set(given.split(":")[0]):
            choice("network or file", given.partition(":")[0], NAMES)
        return read(path, network_format, weighted), str(given)
    if hasattr(given, "is_directed"):
        records = (from_igraph if hasattr(given, "get_edgelist") else from_networkx)(given)
        return read(records, network_format), "the given graph"
    if hasattr(given, "shape") or (isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)):
        records = read(list(given) if isinstance(given, Iterator) else given, network_format, weighted)
        return records, "the given " + ("matrix" if "matrix" in records.kind else "edges")
    raise InputError(
        "a network is a name such as 'rr:k=20', a path, a networkx or igraph graph, a matrix, a table of edges or a"
        f" function of size and seed, not {type(given).__name__}"
    )


def resolve_sizes(network: Network, size: Values | None, side: Values | None) -> tuple[int, ...]:
    """The numbers of nodes; none, if neither the user nor the network gives any."""
    if side is not None:
        if size is not None:
            raise InputError("give --size or --side, not both")
        if not network.dimension:
            raise InputError(f"--side is for lattices: give the size of {network.label} with --size")
        cell = network.lattice.cell if network.lattice else 1
        size = [cell * length**network.dimension for length in parse_counts("side", side)]
    if size is None:
        return network.sizes
    asked = parse_counts("size", size)
    for nodes in asked:
        network.check(integer("size", nodes, 1, MOST_NODES))
        if nodes == 1 and not isinstance(network, Fixed):
            raise InputError("size must be at least 2")
    given = {nodes: network.nearest(nodes) for nodes in asked}
    if moved := [f"{nearest} for {nodes}" for nodes, nearest in given.items() if nearest != nodes]:
        log.warning("Your %s gives other sizes, which are used: %s.", network.label, ", ".join(moved))
    return tuple(sorted(set(given.values())))


def resolve_size(network: Network, size: Values | None, side: Values | None) -> int | None:
    sizes = resolve_sizes(network, size, side)
    if len(sizes) > 1:
        raise InputError(f"give one size here, not {len(sizes)}")
    return sizes[0] if sizes else None


def building_bytes(network: Network, size: int) -> float:
    return 0 if network.sizes else BUILDING_BYTES * network.expected_edges(size) + 40 * size


def check_fits(network: Network, size: int, beside: float = 0) -> None:
    """Refuse a graph that cannot be built in this machine's memory, with `beside` more bytes."""
    building = building_bytes(network, size)
    if building + beside > free_memory():
        raise InputError(
            f"too big for this machine: {network.label} on {size} nodes needs about"
            f" {in_bytes(building + beside)} of memory, and {in_bytes(free_memory())} is free"
        )
