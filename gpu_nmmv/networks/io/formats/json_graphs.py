"""Read the JSON structures that list nodes with their links or their neighbours.

networkx, D3, Cytoscape and graphology all write *node-link data*, each with its own keys and wrappers, and networkx's
`node_link_graph` reads only its own. `json_data.py` decides which structure a file has.
"""

import json
from typing import Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.formats.in_memory import with_edges_as_rows
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.decoding import normalize_spelling

ID_KEYS = ("id", "key", "name", "target", "to", "node")
"""The keys that may identify a node or a neighbour which is written as an object, the likeliest first."""

_END_KEYS = (("source", "target"), ("from", "to"))


def as_name(value: Any) -> str | None:
    """Return a JSON value as the name of a node: a string as itself, null as None, and anything else as its JSON."""
    if value is None:
        return None
    return normalize_spelling(value) if isinstance(value, str) else json.dumps(value)


def node_id(item: Any) -> str | None:
    """Return the name of a node or a neighbour, which may be written as an object with further attributes."""
    if isinstance(item, dict):
        item = next((item[key] for key in ID_KEYS if key in item), None)
    return as_name(item)


def from_neighbour_lists(neighbours_by_node: dict[Any, Any], lists_are_pairs: bool = False) -> NetworkRecords:
    """Return the network of a dictionary from each node to its neighbours.

    The neighbours have one of these forms:

        ["b", "c"]
        [{"id": "b", "weight": 2}]
        {"b": 2} or {"b": {"weight": 2}}
        [["b", 2]]

    The last needs `lists_are_pairs`. Otherwise an inner list is the name of a node, as networkx writes a tuple.
    """
    builder = RecordsBuilder("adjacency lists")
    for node, neighbours in neighbours_by_node.items():
        builder.add_node(node)
        for neighbour in neighbours:
            if isinstance(neighbours, dict):
                edge_data = neighbours[neighbour]
            elif isinstance(neighbour, dict):
                edge_data = neighbour
            elif isinstance(neighbour, list) and lists_are_pairs:
                neighbour, *values = neighbour
                edge_data = values[-1] if values else None
            else:
                edge_data = None
            builder.add_edge(node, node_id(neighbour), line=1, attributes=_edge_attributes(edge_data))
    return builder.build()


def from_node_link_data(data: dict[str, Any], links: Any, directed: bool | None) -> NetworkRecords:
    """Return the network of an object with a list of "nodes".

    Its edges are the `links`. If those are None, they are under "adjacency", as a list of neighbours for each node.
    `directed` is what the file states, if it does.
    """
    nodes = [_unwrap(node) for node in data["nodes"]]
    ids = [node_id(node) for node in nodes]
    labels: list[str | None] = [None] * len(nodes)
    if links is None:
        listed = [(node, item) for node, items in zip(ids, data["adjacency"], strict=True) for item in items]
        ends = [(node, node_id(item)) for node, item in listed]
        edge_data = [item if isinstance(item, dict) else None for _, item in listed]
    else:
        raw_ends, edge_data = _split_links(links)
        ends = [(as_name(source), as_name(target)) for source, target in raw_ends]
        if _links_refer_to_positions(raw_ends, nodes):
            labels = ids
            ids = [str(position) for position in range(len(nodes))]

    builder = RecordsBuilder("node-link JSON")
    builder.directed = directed is True
    # The lines of JSON are unknown here, so the builder gets each node's and edge's number in their place.
    for number, (node, label) in enumerate(zip(ids, labels), 1):
        builder.declare_node(node, label, number)
    for number, ((source, target), item) in enumerate(zip(ends, edge_data), 1):
        builder.add_edge(source, target, number, _edge_attributes(item), mutual=directed is False)
    try:
        return builder.build()
    except InputError as error:
        raise InputError(str(error).replace("on line", "number")) from None


def _split_links(links: Any) -> tuple[list[tuple[Any, Any]], list[Any]]:
    """Return each link's source and target, and each link's object or weight.

    The links are objects, or lists such as [source, target, weight]. Either may also be stored column by column.
    """
    if isinstance(links, dict):
        links = [dict(zip(links, row)) for row in zip(*links.values())]
    else:
        links = [_unwrap(link) for link in with_edges_as_rows(links)]
    keys_of_first = links[0] if links and isinstance(links[0], dict) else {}
    source_key, target_key = next((keys for keys in _END_KEYS if keys[0] in keys_of_first), (0, 1))
    ends = [(link[source_key], link[target_key]) for link in links]
    return ends, [link if isinstance(link, dict) else _third_item(link) for link in links]


def _third_item(link: list[Any]) -> Any:
    return link[2] if len(link) > 2 else None


def _links_refer_to_positions(ends: list[tuple[Any, Any]], nodes: list[Any]) -> bool:
    """Return whether the links give positions in the list of nodes, as in early versions of D3, and not their ids."""
    values = [end for pair in ends for end in pair]
    if not all(type(value) is int for value in values):
        return False
    nodes_have_numbers = any(isinstance(node, dict) and type(node.get("id")) is int for node in nodes)
    return not nodes_have_numbers and not set(map(as_name, values)) <= set(map(node_id, nodes))


def _unwrap(item: Any) -> Any:
    """Return the content of a node or a link, which Cytoscape wraps in {"data": ...}."""
    is_wrapped = isinstance(item, dict) and isinstance(item.get("data"), dict) and not {"id", "source"} & item.keys()
    return item["data"] if is_wrapped else item


def _edge_attributes(edge_data: Any) -> dict[str, Any]:
    """Return the attributes in an edge's object, without its ends. A bare number is the edge's weight."""
    if isinstance(edge_data, dict):
        return {key: value for key, value in edge_data.items() if key not in (*ID_KEYS, "source", "from")}
    return {"weight": edge_data} if type(edge_data) in (int, float) else {}
