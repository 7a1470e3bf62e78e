"""JSON: node-link data, adjacency lists, and tables as pandas writes them. Any other structure is a question."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.decoding import normalised
from gpu_nmmv.networks.io.hints import EDGES, Ambiguous, Hints, pick
from gpu_nmmv.networks.io.layout import named_ends
from gpu_nmmv.networks.io.records import Collector, Records, with_count
from gpu_nmmv.networks.io.tables import from_frame, from_rows, upright

_IDS, _ENDS = ("id", "key", "name", "target", "to", "node"), (("source", "target"), ("from", "to"))


def is_json(text: bytes, _: str, hints: Hints) -> bool:
    """Lines that are each a list are left to the edge lists, and so is what is no JSON and said to be one."""
    signed = bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[{])', text[:4096]))
    with suppress(InputError):
        return signed and (not hints.format or bool(_loaded(text)))
    return False


def _loaded(text: bytes) -> Any:
    try:
        lines = re.match(rb"\s*\{[^\n]*\}[ \t]*\n\s*\{", text)  # a record on each
        return [json.loads(line) for line in text.splitlines() if line.strip()] if lines else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is malformed JSON: {error}") from None


def read(text: bytes, hints: Hints) -> Records:
    try:
        return _graph(_loaded(text), hints)
    except InputError:
        raise
    except (TypeError, LookupError, AttributeError, StopIteration, ValueError, RecursionError):
        raise InputError("it is JSON, but holds neither nodes and links, nor adjacency lists, nor a table") from None


def _name(node: Any) -> str | None:
    return None if node is None else normalised(node) if isinstance(node, str) else json.dumps(node)


def _id(item: Any) -> str | None:
    """Of a node or a neighbour, which may come with attributes."""
    return _name(next((item[key] for key in _IDS if key in item), None) if isinstance(item, dict) else item)


def _inner(item: Any) -> Any:
    wrapped = isinstance(item, dict) and isinstance(item.get("data"), dict) and not {"id", "source"} & item.keys()
    return item["data"] if wrapped else item


def _graph(data: Any, hints: Hints) -> Records:
    if isinstance(data, list) and len(data) == 1 and isinstance(data[0], dict) and _lists_by_place(data[0]):
        data = data[0]
    if isinstance(data, list):
        return _records(data, hints) if isinstance(data[0], dict) else _rows(upright(data), hints)
    directed = _says_directed(data)
    for wrapper in ("elements", "graph"):
        data = data[wrapper] if isinstance(data.get(wrapper), dict) and "nodes" in data[wrapper] else data
    directed = directed if _says_directed(data) is None else _says_directed(data)
    tables = {key: value for key, value in data.items() if isinstance(value, list | dict)}
    named = [key for key in tables if EDGES.fullmatch(key)]
    if "nodes" in tables and (hints.member in named or hints.member not in tables) and (named or "adjacency" in tables):
        of_tables = hints if hints.member in named else replace(hints, member=None)  # any other member is a layer
        return _node_link(data, data[pick(named, named, of_tables)] if named else None, directed)
    if found := _in_and_out(data, hints):
        return found
    if "data" in tables and {"schema", "columns"} & tables.keys():
        frame = pd.DataFrame(data["data"], data.get("index"), data.get("columns"))
        return from_frame(frame.set_index(key) if (key := data.get("schema", {}).get("primaryKey")) else frame, hints)
    if not named and len(tables) == len(data) and (found := _by_key(data, hints)):
        return found
    if not tables:
        raise TypeError(data)
    records = _graph(tables[pick(tables, named or tables, hints)], replace(hints, member=None))
    if not records.attributes:  # pairs of nodes, whose weights lie beside them
        beside = {key: cells for key, cells in tables.items() if isinstance(cells, list) and _are_numbers(cells)}
        records.attributes = {
            key: np.array(each, float) for key, each in beside.items() if len(each) == len(records.edges)
        }
    counts = [data[key] for key in ("num_nodes", "nodes") if type(data.get(key)) is int]
    records.directed |= directed is True
    return with_count(records, max(counts, default=0))


def _says_directed(data: dict[str, Any]) -> bool | None:
    """Return what networkx's key `directed` or graphology's options say, or None if there is neither."""
    options = data.get("options")
    stated = data.get("directed", options.get("type") if isinstance(options, dict) else None)
    return {"true": True, "1": True, "directed": True, "false": False, "undirected": False}.get(str(stated).lower())


def _are_numbers(cells: list[Any]) -> bool:
    return all(type(cell) in (int, float) for cell in cells)


def _lists_by_place(data: dict[str, Any]) -> dict[str, list[list[Any]]]:
    """Those of its values that have a list of numbers for each node."""
    return {
        key: rows
        for key, rows in data.items()
        if isinstance(rows, list) and rows and all(isinstance(row, list) and _are_numbers(row) for row in rows)
    }


def _in_and_out(data: dict[str, Any], hints: Hints) -> Records | None:
    """If one value lists where each node's edges lead, and another where they come from. Others may hold weights."""
    lists = _lists_by_place(data)
    arcs = {key: {(node, other) for node, row in enumerate(rows) for other in row} for key, rows in lists.items()}
    reversed_arcs = {key: {arc[::-1] for arc in each} for key, each in arcs.items()}
    paired = [
        key for key in arcs if arcs[key] and any(arcs[key] == reversed_arcs[each] for each in arcs.keys() - {key})
    ]
    if not paired:
        return None
    key = pick(paired, [key for key in paired if re.match("out|succ", key, re.I)] or paired, hints)
    rows, graph = lists[key], Collector("adjacency lists", declares=False)
    alike = {
        name: each for name, each in lists.items() if name not in paired and [*map(len, each)] == [*map(len, rows)]
    }
    for node, row in enumerate(rows):
        graph.place(str(node))
        for place, other in enumerate(row):
            ends = (other, node) if re.match("in|pred", key, re.I) else (node, other)
            graph.edge(str(ends[0]), str(ends[1]), 1, {name: each[node][place] for name, each in alike.items()})
    return replace(graph.records(), directed=True)


def _by_key(data: dict[str, Any], hints: Hints) -> Records | None:
    """If the keys are nodes, or the rows or columns of one table."""
    values, keys, first = list(data.values()), set(map(normalised, data)), next(iter(data.values()))
    kinds = {type(cell) for value in values for cell in (value.values() if isinstance(value, dict) else value)}
    keyed, flat = all(isinstance(value, dict) for value in values), not kinds & {list, dict}
    fielded = keyed and not any(keys & value.keys() for value in values)
    if fielded and named_ends(list(first)):
        return _records(values, hints)
    if fielded and list in kinds:
        return None if hints.member in data else _records([{"id": key} | data[key] for key in data], hints)
    if (
        flat
        and len(keys) > 1
        and len({frozenset(value) if keyed else len(value) for value in values}) == 1 < len(first)
    ):
        if not (keyed or hints.format or len(first) < len(keys) + (str not in kinds) or named_ends(list(data))):
            raise Ambiguous("its lists may be the columns of a table, or each key's neighbours", "edgelist", "adjlist")
        tabular = keyed or len(first) >= len(keys) or (named_ends(list(data)) and not keys & {*first})
        if tabular and hints.format != "adjlist":
            frame = pd.DataFrame(data)
            return from_frame(frame.T if len(keys) > len(first) and all(map(str.isdecimal, keys)) else frame, hints)
    heads = {key: [each[0] if isinstance(each, list) else each for each in value] for key, value in data.items()}
    others = [_id(each) for value in heads.values() for each in value]
    known, weights = sum(other in keys for other in others), keyed and kinds <= {int, float}
    if 2 * known < len(others) and not (weights or (known if keyed else flat)):
        return None
    return _lists({normalised(key): value for key, value in data.items()}, paired=True)


def _attributes(item: Any) -> dict[str, Any]:
    """Of an edge, which may be just its weight."""
    if isinstance(item, dict):
        return {key: value for key, value in item.items() if key not in (*_IDS, "source", "from")}
    return {"weight": item} if type(item) in (int, float) else {}


def _lists(neighbours: dict[Any, Any], paired: bool = False) -> Records:
    """A node's neighbours may be a dictionary, or dictionaries, or, if `paired`, lists that begin with a name."""
    graph = Collector("adjacency lists", declares=False)
    for node, others in neighbours.items():
        graph.place(node)
        for other in others:
            carried = others[other] if isinstance(others, dict) else other if isinstance(other, dict) else None
            if paired and isinstance(other, list):
                other, carried = other[0], other[-1] if other[1:] else None
            graph.edge(node, _id(other), 1, _attributes(carried))
    return graph.records()


def _records(rows: list[dict[str, Any]], hints: Hints) -> Records:
    """Each an edge or, if a field lists nodes, a node."""
    fields = list(dict.fromkeys(key for row in rows for key in row))
    listing = [key for key in fields if any(isinstance(row.get(key), list) for row in rows)]
    plain = [key for key in fields if key not in listing]
    id_key = next((key for key in (*_IDS, "source") if key in plain), plain[0])
    names = [_name(row.get(id_key)) for row in rows]
    lists = {key: [row.get(key) or [] for row in rows] for key in listing}
    seen = {key: {_id(each) for row in entries for each in row} for key, entries in lists.items()}
    likely = [key for key, ids_seen in seen.items() if 2 * len(ids_seen & {*names}) > len(ids_seen)]
    if not listing or named_ends(plain) or hints.format == "edgelist" or len({*names}) < len(names):
        return _rows([fields, *([row.get(key) for key in fields] for row in rows)], hints, header=True)
    if not likely and hints.member is None:
        raise Ambiguous("its records list few of their own names", *(f"auto:member={k}" for k in listing), "edgelist")
    return _lists(dict(zip(names, lists[pick(listing, likely, hints)])))


def _rows(rows: list[Any], hints: Hints, **usual: Any) -> Records:
    """Row i may also list the neighbours of node i, if every edge is there from both ends."""
    if not all(isinstance(row, list) for row in rows):
        raise TypeError(rows)
    if not hints.format and set(map(len, rows)) != {2} and all(type(cell) is int for row in rows for cell in row):
        arcs = {(node, other) for node, row in enumerate(rows) for other in row}
        if len(arcs) == sum(map(len, rows)) and all(arc[::-1] in arcs and arc[0] != arc[1] for arc in arcs):
            return _lists({str(node): row for node, row in enumerate(rows)})
    if all(len(row) == 3 and isinstance(row[2], dict) for row in rows):
        keys = list(dict.fromkeys(key for row in rows for key in row[2]))
        rows = [["source", "target", *keys], *([*row[:2], *map(row[2].get, keys)] for row in rows)]
        usual = usual | {"header": True}
    return from_rows(([_name(cell) for cell in row if not isinstance(cell, dict)] for row in rows), hints, **usual)


def _node_link(data: dict[str, Any], links: Any, directed: bool | None) -> Records:
    graph, nodes = Collector("node-link JSON"), [_inner(node) for node in data["nodes"]]
    ids, graph.directed = list(map(_id, nodes)), directed is True
    if links is None:
        ends = [(node, _id(other)) for node, others in zip(ids, data["adjacency"], strict=True) for other in others]
        carried = [other if isinstance(other, dict) else None for others in data["adjacency"] for other in others]
    else:
        links = [dict(zip(links, row)) for row in zip(*links.values())] if isinstance(links, dict) else upright(links)
        keys = next(
            (pair for pair in _ENDS if links and type(links[0]) is dict and pair[0] in _inner(links[0])), (0, 1)
        )
        pairs, known = [[_inner(link)[key] for key in keys] for link in links], set(ids)
        carried = [_inner(link) if isinstance(link, dict) else [None, *link[2:3]][-1] for link in links]
        ends = [(_name(source), _name(target)) for source, target in pairs]
        by_place = all(type(end) is int for pair in pairs for end in pair) and any({*pair} - known for pair in ends)
        if by_place and not any(isinstance(node, dict) and type(node.get("id")) is int for node in nodes):  # old D3
            for place, name in enumerate(ids):
                graph.node(str(place), name, place + 1)
            ids = []
    for place, node in enumerate(ids, 1):
        graph.node(node, None, place)
    for place, (pair, item) in enumerate(zip(ends, carried), 1):
        graph.edge(*pair, place, _attributes(item), mutual=directed is False)
    try:
        return graph.records()
    except InputError as error:
        raise InputError(str(error).replace("on line", "number")) from None
