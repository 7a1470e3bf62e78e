"""Turning whatever a user gives as a network into a `Network`. This is the entry to the package.

| the user gives                                    | the result                                   |
|---------------------------------------------------|----------------------------------------------|
| a specification, such as "rr:k=20" or "kagome"    | a built-in family or lattice                 |
| a path, a graph object, a matrix or a table       | a `FixedNetwork`                             |
| a list of those, or a pattern that matches files  | a `GraphCollection`                          |
| a function of size and seed                       | a `CustomFamily`                             |
"""

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from gpu_nmmv.errors import InputError, checked_bool, checked_choice, checked_list, checked_path
from gpu_nmmv.networks.conversion.simplify import BOTH, DIRECTIONS, ReadingOptions, WeightRounding, simplify
from gpu_nmmv.networks.families.collection import GraphCollection
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.families.specification import BUILT_IN_NAMES, parse_family
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.network import FixedNetwork, Network

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.records import NetworkRecords


def is_network_path(source: Any) -> bool:
    """Return whether a network is given as a path. Text that begins with a built-in name is never a path."""
    if isinstance(source, str):
        name, _, _ = source.strip().partition(":")
        return name not in BUILT_IN_NAMES
    return isinstance(source, os.PathLike)


def read_network(
    source: Any,
    network_format: str | None = None,
    largest_component: bool = False,
    direction: str | None = None,
    weights: str | int | None = None,
    earlier_rounding: WeightRounding | None = None,
) -> Network:
    """Return the network with its weights as they are given. `choose_integer_weights` then prepares it for a rule.

    The four settings after `source` are those of the command line. If the network needs `direction` or `weights` and
    lacks it, an `AmbiguousNetworkError` is raised. `earlier_rounding` rounds the weights as releases before 0.6.0 did,
    to carry on a run that one of them began.
    """
    if isinstance(source, Network):
        return source
    if source is None:
        raise InputError("the network is missing: give --network, or --vary network=...")
    if not isinstance(network_format, str | None):
        raise InputError(f"network_format must be text, such as 'gml', not {network_format!r}")
    if isinstance(weights, bool) or not isinstance(weights, str | int | None) or weights == "":
        raise InputError(f"weights must be auto or none, or name a column or an attribute, not {weights!r}")
    options = ReadingOptions(
        largest_component=checked_bool("largest_component", largest_component),
        direction=None if direction is None else checked_choice("direction", direction, DIRECTIONS),
        weights=None if weights is None else str(weights),
        earlier_rounding=earlier_rounding,
    )

    if isinstance(source, str) and not is_network_path(source):
        return _built_in_network(source, network_format, options)
    if callable(source) and not isinstance(source, Iterable):
        return CustomFamily(_function_name(source), partial(_generate, source, network_format, options))
    graph_sources = _split_into_graphs(source) or [source]
    members = [_read_graph(graph_source, network_format, options) for graph_source in graph_sources]
    if len(members) == 1:
        return members[0]
    return GraphCollection(members, _describe_collection(source, graph_sources))


def _built_in_network(specification: str, network_format: str | None, options: ReadingOptions) -> Network:
    """Return a built-in network, unless a file has the same name or the options are meant for given graphs."""
    if os.path.isfile(specification):
        raise InputError(
            f"'{specification}' is both a built-in network and a file in this folder. For the file, write"
            f" './{specification}'. For the built-in network, rename the file"
        )
    if network_format or options.largest_component:
        raise InputError("--network-format and --largest-component are for networks read from a file")
    network = parse_family(specification)
    would_drop_directions = options.direction == BOTH and not network.is_unweighted_undirected
    if options.keeps_directions or options.keeps_weights or would_drop_directions:
        raise InputError(
            "--direction and --weights are for your own networks. Of the built-in ones, directed:k= has directions,"
            " and --negative-links gives signs"
        )
    return network


def _function_name(function: Callable[..., Any]) -> str:
    """Return the name of a function, of the function inside a `partial`, or else of a callable object's class."""
    inner_function = getattr(function, "func", function)
    return getattr(inner_function, "__name__", type(function).__name__)


def _generate(
    function: Callable[[int, int], Any], network_format: str | None, options: ReadingOptions, size: int, seed: int
) -> Graph:
    """Call a user's function, and read what it returns as any other given graph is read."""
    try:
        graph_source = function(size, seed)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"your network(size, seed) fails for size {size} and seed {seed}: {cause}") from error
    return _read_graph(graph_source, network_format, options, quiet=True).given


def _split_into_graphs(source: Any) -> list[Any]:
    """Return the items of a list of graphs, or the files that commas or a pattern name, or else an empty list."""
    if isinstance(source, list | tuple):
        return list(source) if all(_is_whole_graph(item) for item in source) else []
    if not isinstance(source, str) or os.path.exists(checked_path("network", source)):
        return []
    if "," in source:
        return checked_list("network", source)
    return sorted(glob.glob(str(checked_path("network", source))))


def _is_whole_graph(item: Any) -> bool:
    """Return whether an item of a list is a graph by itself, and not just one edge or one row of a matrix."""
    return is_network_path(item) or _is_graph_object(item) or getattr(item, "ndim", 0) == 2


def _is_graph_object(source: Any) -> bool:
    """Return whether the source is a graph of networkx or igraph, without importing either library."""
    return hasattr(source, "is_directed")


def _is_array_or_table(source: Any) -> bool:
    return hasattr(source, "shape") or (isinstance(source, Iterable) and not isinstance(source, str | bytes | dict))


def _describe_collection(source: Any, graph_sources: list[Any]) -> str:
    """Return what messages and manifests call a network of several graphs."""
    if is_network_path(source):
        return str(source)
    if is_network_path(graph_sources[0]):
        return ",".join(map(str, graph_sources))
    return "the given graphs"


def _read_graph(source: Any, network_format: str | None, options: ReadingOptions, quiet: bool = False) -> FixedNetwork:
    records, description = _read_records(source, network_format, options.keeps_weights)
    return simplify(records, description, options, quiet)


def _read_records(source: Any, network_format: str | None, keeps_weights: bool) -> tuple["NetworkRecords", str]:
    """Return the nodes and edges of one graph, and what messages call that graph."""
    # The readers are imported only when they are needed, since a built-in network can start faster without them.
    from gpu_nmmv.networks.conversion.graph_objects import from_igraph, from_networkx
    from gpu_nmmv.networks.io import read_records

    if isinstance(source, str | os.PathLike):
        path = checked_path("network", source)
        if isinstance(source, str) and not os.path.exists(path):
            _refuse_misspelt_name(source)
        return read_records(path, network_format, keeps_weights), str(source)
    if _is_graph_object(source):
        records = from_igraph(source) if hasattr(source, "get_edgelist") else from_networkx(source)
        return read_records(records, network_format), "the given graph"
    if _is_array_or_table(source):
        records = read_records(list(source) if isinstance(source, Iterator) else source, network_format, keeps_weights)
        return records, "the given matrix" if "matrix" in records.format_name else "the given edges"
    raise InputError(
        "a network is a name such as 'rr:k=20', a path, a networkx or igraph graph, a matrix, a table of edges or a"
        f" function of size and seed, not {type(source).__name__}"
    )


def _refuse_misspelt_name(text: str) -> None:
    """Suggest the nearest built-in name for text that is no existing file, and does not look like a path either."""
    name, _, _ = text.partition(":")
    if "." not in name and os.sep not in name:
        checked_choice("network or file", name, BUILT_IN_NAMES)
