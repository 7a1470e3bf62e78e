"""JSON: node-link data as networkx, D3 and Cytoscape write it, adjacency lists, or a list of edges."""

import json
import re
from dataclasses import replace
from typing import Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files import edgelist, matrices
from gpu_nmmv.networks.files.declared import Collector
from gpu_nmmv.networks.files.decoding import normalised
from gpu_nmmv.networks.files.hints import Hints
from gpu_nmmv.networks.files.sheets import as_text
from gpu_nmmv.networks.simplify import Records

_ENDS = (("source", "target"), ("from", "to"))


def is_json(text: bytes, name: str, _: Hints) -> bool:
    """Lines that are each a list are left to the edge lists."""
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[{])', text[:4096]))


def _name(node: Any) -> str | None:
    return None if node is None else normalised(node) if isinstance(node, str) else json.dumps(node)


def _inner(item: Any) -> Any:
    return (
        item["data"]
        if isinstance(item, dict) and isinstance(item.get("data"), dict) and "id" not in item and "source" not in item
        else item
    )


def read(text: bytes, hints: Hints) -> Records:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is malformed JSON: {error}") from None
    try:
        return _graph(data, hints)
    except (TypeError, KeyError, AttributeError, IndexError, StopIteration):
        raise InputError(
            "it is JSON, but holds neither nodes and links, nor adjacency lists, nor a list of edges"
        ) from None


def _graph(data: Any, hints: Hints) -> Records:
    if isinstance(data, list):
        return _table(data, hints)
    for wrapper in ("elements", "graph"):
        data = data[wrapper] if isinstance(data.get(wrapper), dict) and "nodes" in data[wrapper] else data
    graph, links = Collector("node-link JSON"), next((data[key] for key in ("links", "edges") if key in data), None)
    if "nodes" not in data and links is not None:
        return _table(links, hints)
    if "nodes" not in data:
        graph = Collector("adjacency lists", declares=False)
        for node, neighbours in data.items():
            graph.place(normalised(node))
            if not isinstance(neighbours, list | dict):
                raise TypeError(node)
            for neighbour in neighbours:
                graph.edge(_name(node), _name(neighbour), 1)
        return graph.records()

    nodes = [_inner(node) for node in data["nodes"]]
    ids = [
        _name(node.get("id", node.get("key", node.get("name"))) if isinstance(node, dict) else node) for node in nodes
    ]
    if links is None:
        pairs = [
            (own, _name(other["id"])) for own, others in zip(ids, data["adjacency"], strict=True) for other in others
        ]
    else:
        ends = [_ends(_inner(link)) for link in links]
        known = set(ids)
        by_place = all(type(end) is int for pair in ends for end in pair) and not all(
            _name(end) in known for pair in ends for end in pair
        )
        if by_place and not any(
            isinstance(node, dict) and type(node.get("id")) is int for node in nodes
        ):  # D3's old form
            ids = [str(place) for place in range(len(nodes))]
        pairs = [(_name(source), _name(target)) for source, target in ends]
    graph.directed = data.get("directed") is True
    for place, node in enumerate(ids, 1):
        graph.node(node, None, place)
    for place, pair in enumerate(pairs, 1):
        graph.edge(*pair, place)
    try:
        return graph.records()
    except InputError as error:
        raise InputError(str(error).replace("on line", "number")) from None


def _ends(link: Any) -> tuple[Any, Any]:
    if isinstance(link, list):
        return link[0], link[1]
    source, target = next((link[first], link[second]) for first, second in _ENDS if first in link)
    return source, target


def _table(rows: list[Any], hints: Hints) -> Records:
    """Rows go the way of any table, with the same questions."""
    if isinstance(rows[0], dict):
        rows = [list(rows[0]), *([row.get(key) for key in rows[0]] for row in rows)]
    if not all(isinstance(row, list) for row in rows):
        raise TypeError(rows)
    text = as_text([_name(cell) for cell in row if not isinstance(cell, dict)] for row in rows)
    hints = replace(hints, separator="\t", comments=False)
    matrix = matrices.is_table(text, "", hints)
    return (matrices if matrix else edgelist).read(text, hints)
