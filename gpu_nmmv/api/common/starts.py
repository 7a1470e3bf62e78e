"""A start whose spins and ages go by the names of the nodes, put into the nodes' order."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, place
from gpu_nmmv.log import log
from gpu_nmmv.model.start import NAMED
from gpu_nmmv.networks.network import Network
from gpu_nmmv.store.belongings import given_graphs
from gpu_nmmv.text import spreadsheet_safe

KEYS = {"spins": ("spin", "spins"), "ages": ("age", "ages")}
"""With what a table may call their columns."""

NODE_COLUMNS, TABLE_FILES = ("node", "nodes", "name", "id"), (".csv", ".tsv", ".txt")
SHOWN = 5

Pairs = Iterable[tuple[Any, Any]]


def in_order(start: Any, graph: Any, network: Network, trimmed: bool) -> Any:
    """What `parse_start` takes. `graph` is as the user gave it, and the network may be `trimmed` of some nodes."""
    if isinstance(start, str | os.PathLike) and os.fspath(start).lower().endswith(TABLE_FILES):
        start = _read(start)
    if isinstance(start, str) and start not in NAMED and _attribute(graph, start):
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


def _attribute(graph: Any, name: str) -> Pairs:
    """Of a networkx or igraph graph, at the nodes that have it."""
    pairs: Pairs
    if hasattr(graph, "get_edgelist"):
        from gpu_nmmv.networks.objects import from_igraph

        pairs = zip(from_igraph(graph).names.tolist(), graph.vs[name] if name in graph.vs.attributes() else ())
    else:
        pairs = graph.nodes(data=name) if hasattr(graph, "is_directed") else ()
    return [(node, value) for node, value in pairs if value is not None]


def _read(given: Any) -> Any:
    """Titles above the header are passed over. Without a header, the columns are node, spin and age."""
    import pandas as pd

    from gpu_nmmv.readers import decoding, fields, hints, layout, source

    try:
        text = decoding.to_utf8(source.load(place("start", given)), None, notes := list[str]())
        head = layout.Head(text, hints.Hints(comments=False))
        lines = fields.numbered_lines(text, ("# ",), head.skip)
        rows = list(filter(None, (fields.split_line(*line, head.separator) for line in lines)))
    except InputError as error:
        cause = getattr(error, "cause", str(error))  # a network's settings do not apply
        raise InputError(f"the start {given}: {cause.replace('no edges', 'no rows')}") from None
    for note in notes:
        log.info("In %s, %s.", given, note.partition(" (")[0])
    top = next((at for at, row in enumerate(rows) if {*KEYS["spins"]} & {*map(str.lower, row)}), None)
    width = max(map(len, rows), default=0)
    titles, rows = (["node", "spin", "age"][width < 2 :][:width], rows) if top is None else (rows[top], rows[top + 1 :])
    if odd := next((row for row in rows if len(row) > len(titles)), None):
        raise InputError(
            f"the start {given} has the columns {', '.join(titles)}, and a row {head.separator.join(odd)!r}"
        )
    return pd.DataFrame([row + [""] * (len(titles) - len(row)) for row in rows], columns=titles)


def _spelled(label: Any) -> str:
    """As the readers spell a name."""
    from gpu_nmmv.readers.decoding import normalised

    return normalised(str(int(label) if isinstance(label, float) and label.is_integer() else label))


def _value(cell: Any) -> Any:
    from gpu_nmmv.readers.layout import is_number

    number = cell.replace("−", "-").replace(",", ".") if isinstance(cell, str) else ""
    return float(number) if is_number(number) else cell


def _columns(table: Any) -> dict[str, Any]:
    """The names are in a column called so, or else in the only other one, or else in the index."""
    titles = {str(title).strip().lower(): title for title in table.columns}
    found = {key: titles.pop(word) for key, words in KEYS.items() for word in words if word in titles}
    names = [titles[word] for word in NODE_COLUMNS if word in titles] or list(titles.values())[: len(titles) == 1]
    if "spins" not in found or (titles and not names and not _is_labelled(table)):
        raise InputError(f"a start's table needs the columns node and spin, and has {', '.join(map(str, table))}")
    table = table.set_index(names[0]) if names else table
    return {key: table[title] for key, title in found.items()}


def _is_labelled(table: Any) -> bool:
    return table.index.name is not None or table.index.tolist() != list(range(len(table)))


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:SHOWN])) + (f" and {len(names) - SHOWN} more" if len(names) > SHOWN else "")


def _ordered(key: str, values: Any, graph: Any, network: Network, trimmed: bool) -> Any:
    if isinstance(values, str) and not (values := dict(_attribute(graph, attribute := values))):
        raise InputError(f"no node has the attribute '{attribute}': only networkx and igraph graphs have any")
    if not (hasattr(values, "items") or _is_view(values)):
        return values
    pairs, graphs = list(values if _is_view(values) else values.items()), given_graphs(network)
    nodes = [_spelled(name) for name in (graphs[0].names.tolist() if graphs else range(len(pairs)))]
    if any(not np.array_equal(each.names, graphs[0].names) for each in graphs[1:]):
        raise InputError(f"the {key} of the start go by name, so all graphs must have the same nodes in the same order")
    if hasattr(values, "iloc") and not _is_labelled(values):
        if set(nodes) != set(map(str, range(len(pairs)))):
            log.warning("The %s of the start have no names, so they are taken in the order of the nodes.", key)
            return [_value(value) for _, value in pairs]
        if nodes != sorted(nodes, key=int):
            log.warning("The %s of the start go by their index, which is not the order of the nodes.", key)
    exported = {spreadsheet_safe(name): name for name in nodes} | {name: name for name in nodes}
    named = [(exported.get(name := _spelled(label), name), _value(value)) for label, value in pairs]
    found, known = dict(named), set(nodes)
    faults = {
        "lack": [name for name in nodes if name not in found],
        "name the unknown": [name for name in found if name not in known and not trimmed],
        "are no number for": [name for name, value in found.items() if isinstance(value, str) and name in known],
        "have several values, as a table of several replicas does, for": [
            *dict.fromkeys(name for name, value in named if found[name] != value and value == value)
        ],
    }
    if problems := "; and ".join(f"{fault} {_some(names)}" for fault, names in faults.items() if names):
        raise InputError(f"the {key} of the start {problems}")
    return [found[name] for name in nodes]
