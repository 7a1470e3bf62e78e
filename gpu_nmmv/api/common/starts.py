"""A start whose spins and ages go by the names of the nodes, put into the nodes' order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.model.start import NAMED
from gpu_nmmv.networks import node_tables
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.node_tables import NODE_COLUMNS, attribute, is_labelled

KEYS = {"spins": ("spin", "spins"), "ages": ("age", "ages")}
"""With what a table may call their columns."""

LIKE_SPINS = ("opinion", "opinions", "state", "vote")


def in_order(start: Any, graph: Any, network: Network, trimmed: bool) -> Any:
    """What `parse_start` takes. `graph` is as the user gave it, and the network may be `trimmed` of some nodes."""
    if node_tables.is_table_file(start):
        start = node_tables.read_file(start, "start", (*KEYS["spins"], *KEYS["ages"]), ["node", "spin", "age"])
    if isinstance(start, str) and start not in NAMED and attribute(graph, start):
        start = {"spins": start}
    elif hasattr(start, "columns"):
        start = _columns(start)
    elif isinstance(start, tuple) and len(start) == 2 and np.iterable(start[0]):
        start = dict(zip(KEYS, start))
    elif _is_by_name(start) or hasattr(start, "iloc") or _is_view(start):
        start = {"spins": start}
    if not isinstance(start, Mapping):
        return start
    return {key: _ordered(key, value, graph, network, trimmed) for key, value in start.items()}


def _is_by_name(start: Any) -> bool:
    """Unlike a dictionary of the spins and the ages, it holds single numbers."""
    return isinstance(start, Mapping) and not any(map(np.iterable, start.values())) and not start.keys() <= KEYS.keys()


def _is_view(values: Any) -> bool:
    return type(values).__name__ in ("NodeDataView", "dict_items")


def _columns(table: Any) -> dict[str, Any]:
    """The names are in a column called so, or else in the first other one, or else in the index.

    The spins are in a column called so, or like that, or else in the only one that is left.
    """
    titles = {str(title).strip().lower(): title for title in table.columns}
    found = {key: titles.pop(word) for key, words in KEYS.items() for word in words if word in titles}
    names = [titles.pop(word) for word in NODE_COLUMNS if word in titles]
    if not names and len(titles) == 1 + ("spins" not in found):
        names = [titles.pop(next(iter(titles)))]
    likely = [word for word in titles if word in LIKE_SPINS] or list(titles)
    if "spins" not in found and len(likely) == 1:
        found = {"spins": titles.pop(likely[0])} | found
        log.info("The start's column %s is taken for the spins.", found["spins"])
    if "spins" not in found or (titles and not names and not is_labelled(table)):
        raise InputError(f"a start's table needs the columns node and spin, and has {', '.join(map(str, table))}")
    table = table.set_index(names[0]) if names else table
    return {key: table[title] for key, title in found.items()}


def _ordered(key: str, values: Any, graph: Any, network: Network, trimmed: bool) -> Any:
    if isinstance(values, str) and not (values := dict(attribute(graph, name := values))):
        raise InputError(f"no node has the attribute '{name}': only networkx and igraph graphs have any")
    if not (hasattr(values, "items") or _is_view(values)):
        return values
    pairs, what = list(values if _is_view(values) else values.items()), f"{key} of the start"
    labels, cells = [label for label, _ in pairs], [cell for _, cell in pairs]
    if key == "ages":
        cells = node_tables.without_grouping(cells, what)
    counted = list(map(str, range(len(pairs))))
    nodes = node_tables.node_names(network, what) or counted
    if hasattr(values, "iloc") and not is_labelled(values):
        if set(nodes) != set(counted):
            log.warning("The %s have no names, so they are taken in the order of the nodes.", what)
            return _recoded(key, [node_tables.value(cell) for cell in cells])
        if nodes != counted:
            log.warning("The %s go by their index, which is not the order of the nodes.", what)
    found = node_tables.by_name(zip(labels, cells), nodes, what, every=True, trimmed=trimmed)
    return _recoded(key, [found[name] for name in nodes])


def _recoded(key: str, values: list[Any]) -> list[Any]:
    if key != "spins" or 0 not in values or not all(each in (0, 1) for each in values):
        return values
    log.info("In the start, 0 or false is the spin -1, and 1 or true is +1.")
    return [2 * each - 1 for each in values]
