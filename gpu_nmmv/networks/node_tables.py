"""Values by the names of the nodes, from a file, a table or a graph's attributes. Starts and agents share this."""

import os
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, place
from gpu_nmmv.log import log
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.own import given_graphs
from gpu_nmmv.text import spreadsheet_safe

NODE_COLUMNS, TABLE_FILES = ("node", "nodes", "name", "id"), (".csv", ".tsv", ".txt")
SHOWN = 5

_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f]\d{3})+")

Pairs = Iterable[tuple[Any, Any]]


def is_table_file(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) and os.fspath(given).lower().endswith(TABLE_FILES)


def read_file(given: Any, what: str, known: Collection[str], untitled: list[str]) -> Any:
    """A DataFrame of text. Its header has a `known` word, or else is a row of words above numbers.

    Titles above the header are passed over. Without a header, the columns are the `untitled` ones; a single column is
    the second of those.
    """
    import pandas as pd

    from gpu_nmmv.readers import decoding, fields, hints, layout, source

    try:
        text = decoding.to_utf8(source.load(place(what, given)), None, notes := list[str]())
        head = layout.Head(text, hints.Hints(comments=False))
        lines = fields.numbered_lines(text, ("# ",), head.skip)
        rows = list(filter(None, (fields.split_line(*line, head.separator) for line in lines)))
    except InputError as error:
        cause = getattr(error, "cause", str(error))  # a network's settings do not apply
        raise InputError(f"the {what} {given}: {cause.replace('no edges', 'no rows')}") from None
    for note in notes:
        log.info("In %s, %s.", given, note.partition(" (")[0])
    width = max(map(len, rows), default=0)
    top = next((at for at, row in enumerate(rows) if {*known} & {*map(str.lower, row)}), None)
    if top is None and rows[1:] and isinstance(value(rows[0][-1]), str) and not isinstance(value(rows[1][-1]), str):
        top = 0
    titles, rows = (untitled[width < 2 :][:width], rows) if top is None else (rows[top], rows[top + 1 :])
    if odd := next((row for row in rows if len(row) > len(titles)), None):
        has = f"the columns {', '.join(titles)}" if titles else "no header"
        raise InputError(f"the {what} {given} has {has}, and a row {head.separator.join(odd)!r}")
    return pd.DataFrame([row + [""] * (len(titles) - len(row)) for row in rows], columns=titles)


def attribute(graph: Any, name: str) -> Pairs:
    """Of a networkx or igraph graph, at the nodes that have it."""
    pairs: Pairs
    if hasattr(graph, "get_edgelist"):
        from gpu_nmmv.networks.objects import from_igraph

        pairs = zip(from_igraph(graph).names.tolist(), graph.vs[name] if name in graph.vs.attributes() else ())
    else:
        pairs = graph.nodes(data=name) if hasattr(graph, "is_directed") else ()
    return [(node, each) for node, each in pairs if each is not None]


def is_labelled(table: Any) -> bool:
    return bool(table.index.name is not None or table.index.tolist() != list(range(len(table))))


def spelled(label: Any) -> str:
    """As the readers spell a name."""
    from gpu_nmmv.readers.decoding import normalised

    return normalised(str(int(label) if isinstance(label, float) and label.is_integer() else label))


def value(cell: Any) -> Any:
    """A number if it is one, with a decimal comma too. Yes and true are 1, and no and false 0."""
    from gpu_nmmv.readers.layout import TRUTHS, is_number

    if isinstance(cell, bool | np.bool_):
        return float(cell)
    word = cell.strip().lower().replace("−", "-").replace(",", ".") if isinstance(cell, str) else ""
    return float(word) if is_number(word) else TRUTHS.get(word, cell)


def without_grouping(cells: list[Any], what: str) -> list[Any]:
    """Of a column of whole numbers, in which 3,000 may be three thousand, or three with decimals."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
    grouped = [text for text in texts if _GROUPED.fullmatch(text)]
    others = [text for text in texts if not _GROUPED.fullmatch(text)]
    if not grouped or any(re.fullmatch(r"\d+[.,]0+", text) for text in others):
        return cells
    if not others and all(re.fullmatch(r"\d+[.,]000", text) for text in grouped):
        raise InputError(f"in the {what}, '{grouped[0]}' may have thousands or decimals: write whole numbers plainly")
    log.info("In the %s, '%s' is read as %s.", what, grouped[0], re.sub(r"\D", "", grouped[0]))
    return [
        re.sub(r"\D", "", cell) if isinstance(cell, str) and _GROUPED.fullmatch(cell.strip()) else cell
        for cell in cells
    ]


def node_names(network: Network, what: str) -> list[str] | None:
    """None for a generated network, whose nodes are called 0, 1 and so on."""
    graphs = given_graphs(network)
    if any(not np.array_equal(each.names, graphs[0].names) for each in graphs[1:]):
        raise InputError(f"the {what} go by name, so all graphs must have the same nodes in the same order")
    return [spelled(name) for name in graphs[0].names.tolist()] if graphs else None


def by_name(pairs: Pairs, nodes: list[str], what: str, every: bool, trimmed: bool) -> dict[str, Any]:
    """The `value` of each node that has one, which `every` node may have to. The network may be `trimmed` of some."""
    exported = {spreadsheet_safe(name): name for name in nodes} | {name: name for name in nodes}
    named = [(exported.get(name := spelled(label), name), value(cell)) for label, cell in pairs]
    found, known = dict(named), set(nodes)
    faults = {
        "lack": [name for name in nodes if name not in found] if every else [],
        "name the unknown": [name for name in found if name not in known and not trimmed],
        "are no number for": [name for name, each in found.items() if isinstance(each, str) and name in known],
        "have several values, as a table of several replicas does, for": [
            *dict.fromkeys(name for name, each in named if found[name] != each and each == each)
        ],
    }
    if problems := "; and ".join(f"{fault} {_some(names)}" for fault, names in faults.items() if names):
        raise InputError(f"the {what} {problems}")
    return {name: each for name, each in found.items() if name in known}


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:SHOWN])) + (f" and {len(names) - SHOWN} more" if len(names) > SHOWN else "")
