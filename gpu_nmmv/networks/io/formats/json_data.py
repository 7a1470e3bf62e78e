"""Find out how a JSON file holds its network, since there is no standard.

These structures are recognized:

    {"nodes": [...], "links": [...]}               node-link data
    {"a": ["b", "c"], "b": ["a"]}                  each node's neighbours
    [{"name": "a", "knows": ["b", "c"]}, ...]      an object for each node
    [{"source": "a", "target": "b"}, ...]          an object for each edge
    [[0, 1], [1, 2]]                               rows: edges, a matrix, or the neighbours of node 0, 1, ...
    {"out": [[1], []], "in": [[], [0]]}            neighbours by position, in both directions
    {"columns": [...], "data": [...]}              a DataFrame, in this or another of pandas' orientations
    {"edge_index": ..., "num_nodes": 5}            any of these under a key, beside other data
"""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput, choose_member, is_named_like_edges
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.formats.in_memory import from_frame, from_rows, with_edges_as_rows
from gpu_nmmv.networks.io.formats.json_graphs import (
    ID_KEYS,
    as_name,
    from_neighbour_lists,
    from_node_link_data,
    node_id,
)
from gpu_nmmv.networks.io.numbering import pad_to_node_count
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.decoding import normalize_spelling
from gpu_nmmv.networks.io.text.titles import find_end_columns

_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{])')
"""An object, or a list of lists or objects. A file with a flat list on each line is left to the edge lists."""

_OBJECT_ON_EACH_LINE = re.compile(rb"\s*\{[^\n]*\}[ \t]*\n\s*\{")

_STATED_DIRECTIONS = {"true": True, "1": True, "directed": True, "false": False, "undirected": False}

_STRUCTURE_ERRORS = (TypeError, LookupError, AttributeError, StopIteration, ValueError, RecursionError)
"""The errors that arise where the data lack the structure that a function below expects."""

JsonObject = dict[str, Any]


def is_json(text: bytes, _name: str, options: ReadOptions) -> bool:
    """Return whether the text begins like JSON. If the user has named a format of rows, it must also parse as JSON."""
    if not _JSON_START.match(text[:4096]):
        return False
    if options.format:
        try:
            _load(text)
        except InputError:
            return False
    return True


def read_json(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a JSON file, or of one with a JSON object on each line."""
    try:
        return _from_data(_load(text), options)
    except InputError:
        raise
    except _STRUCTURE_ERRORS:
        raise InputError("it is JSON, but holds neither nodes and links, nor adjacency lists, nor a table") from None


def _load(text: bytes) -> Any:
    try:
        if _OBJECT_ON_EACH_LINE.match(text):
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is malformed JSON: {error}") from None


def _from_data(data: Any, options: ReadOptions) -> NetworkRecords:
    if not isinstance(data, list):
        return _from_object(data, options)
    first = data[0]
    if not isinstance(first, dict):
        return _from_json_rows(with_edges_as_rows(data), options)
    if len(data) == 1 and _lists_of_number_lists(first):  # a list of graphs that has only one
        return _from_object(first, options)
    return _from_list_of_objects(data, options)


def _from_object(data: JsonObject, options: ReadOptions) -> NetworkRecords:
    """Return the network of an object, trying the most specific structures first."""
    directed = _stated_direction(data)
    for wrapper in ("elements", "graph"):  # Cytoscape's, and the JSON Graph Format's
        if isinstance(data.get(wrapper), dict) and "nodes" in data[wrapper]:
            data = data[wrapper]
    if _stated_direction(data) is not None:
        directed = _stated_direction(data)
    containers = {key: value for key, value in data.items() if isinstance(value, list | dict)}
    edge_keys = list(filter(is_named_like_edges, containers))

    asks_for_other_key = options.member in containers and options.member not in edge_keys
    if "nodes" in containers and not asks_for_other_key:
        if edge_keys:
            # A member that names no key is a layer, which is selected later.
            key_options = options if options.member in edge_keys else replace(options, member=None)
            return from_node_link_data(data, data[choose_member(edge_keys, edge_keys, key_options)], directed)
        if "adjacency" in containers:
            return from_node_link_data(data, None, directed)
    if records := _from_in_and_out_lists(data, options):
        return records
    if "data" in containers and ("schema" in containers or "columns" in containers):
        return from_frame(_as_frame(data), options)
    if not edge_keys and len(containers) == len(data) and (records := _from_keys(data, options)):
        return records
    if not containers:
        raise TypeError("the object holds no list or object")

    key = choose_member(containers, edge_keys or containers, options)
    records = _from_data(containers[key], replace(options, member=None))
    records.directed |= directed is True
    return _with_sibling_data(records, data)


def _stated_direction(data: JsonObject) -> bool | None:
    """Return what networkx's key "directed" or graphology's "options" say, or None if there is neither."""
    graphology_options = data.get("options")
    graphology_type = graphology_options.get("type") if isinstance(graphology_options, dict) else None
    return _STATED_DIRECTIONS.get(str(data.get("directed", graphology_type)).lower())


def _as_frame(data: JsonObject) -> pd.DataFrame:
    """Return the DataFrame that pandas has written in its orientation "split" or "table"."""
    frame = pd.DataFrame(data["data"], data.get("index"), data.get("columns"))
    index_columns = data.get("schema", {}).get("primaryKey")
    return frame.set_index(index_columns) if index_columns else frame


def _with_sibling_data(records: NetworkRecords, data: JsonObject) -> NetworkRecords:
    """Return the records with what other keys of the object add: a number of nodes, and weights for bare pairs."""
    if not records.attributes:
        records.attributes = {
            key: np.array(value, float)
            for key, value in data.items()
            if _is_number_list(value) and len(value) == len(records.edges)
        }
    node_counts = [data[key] for key in ("num_nodes", "nodes") if type(data.get(key)) is int]
    return pad_to_node_count(records, max(node_counts, default=0))


def _is_number_list(value: Any) -> bool:
    return isinstance(value, list) and all(type(cell) in (int, float) for cell in value)


def _lists_of_number_lists(data: JsonObject) -> dict[str, list[list[Any]]]:
    """Return the values of an object that could hold a list of numbers for each node."""
    return {
        key: rows for key, rows in data.items() if isinstance(rows, list) and rows and all(map(_is_number_list, rows))
    }


def _edges_by_position(rows: list[list[Any]]) -> set[tuple[Any, Any]]:
    """Return the directed edges that there are if row i lists the neighbours of node i."""
    return {(node, neighbour) for node, row in enumerate(rows) for neighbour in row}


def _reversed(edges: set[tuple[Any, Any]]) -> set[tuple[Any, Any]]:
    return {(target, source) for source, target in edges}


def _from_in_and_out_lists(data: JsonObject, options: ReadOptions) -> NetworkRecords | None:
    """Return the network if one key lists each node's successors and another its predecessors, and otherwise None.

    Any further key whose lists have the same lengths holds an attribute of the edges.
    """
    lists = _lists_of_number_lists(data)
    edges = {key: _edges_by_position(rows) for key, rows in lists.items()}
    reversed_edges = {key: _reversed(edges[key]) for key in lists}
    paired_keys = [
        key
        for key in lists
        if edges[key] and any(edges[key] == reversed_edges[partner] for partner in lists if partner != key)
    ]
    if not paired_keys:
        return None
    successor_keys = [key for key in paired_keys if re.match("out|succ", key, re.I)]
    key = choose_member(paired_keys, successor_keys or paired_keys, options)
    lists_predecessors = re.match("in|pred", key, re.I)
    lengths = list(map(len, lists[key]))
    attributes = {
        name: rows for name, rows in lists.items() if name not in paired_keys and list(map(len, rows)) == lengths
    }

    builder = RecordsBuilder("adjacency lists")
    builder.directed = True
    for node, neighbours in enumerate(lists[key]):
        builder.add_node(str(node))
        for position, neighbour in enumerate(neighbours):
            source, target = (neighbour, node) if lists_predecessors else (node, neighbour)
            values = {name: rows[node][position] for name, rows in attributes.items()}
            builder.add_edge(str(source), str(target), attributes=values)
    return builder.build()


def _from_keys(data: JsonObject, options: ReadOptions) -> NetworkRecords | None:
    """Return the network if the keys of an object are its nodes, or the rows or columns of one table. Otherwise None.

    Every value of the object is a list or an object.
    """
    values = list(data.values())
    keys = set(map(normalize_spelling, data))
    cell_types = {type(cell) for value in values for cell in (value.values() if isinstance(value, dict) else value)}
    values_are_objects = all(isinstance(value, dict) for value in values)
    cells_are_scalars = not cell_types & {list, dict}

    # If the keys of the inner objects recur as outer keys, they are neighbours. Otherwise they are names of fields.
    values_have_fields = values_are_objects and not any(keys & value.keys() for value in values)
    if values_have_fields and find_end_columns(list(values[0])):  # {"0": {"source": "a", "target": "b"}, ...}
        return _from_list_of_objects(values, options)
    if values_have_fields and list in cell_types:  # {"a": {"knows": ["b"]}, ...}
        if options.member in data:
            return None
        return _from_list_of_objects([{"id": key} | fields for key, fields in data.items()], options)

    if cells_are_scalars and _is_table(data, values_are_objects, str in cell_types, options):
        frame = pd.DataFrame(data)
        keys_are_row_numbers = len(keys) > len(values[0]) and all(map(str.isdecimal, keys))
        return from_frame(frame.T if keys_are_row_numbers else frame, options)

    # The keys are nodes if most of what they list are keys too, or if the values can be nothing but neighbours.
    neighbours = [node_id(item[0] if isinstance(item, list) else item) for value in values for item in value]
    known_count = sum(neighbour in keys for neighbour in neighbours)
    are_lists_of_names = not values_are_objects and cells_are_scalars
    are_keyed_by_neighbour = values_are_objects and (known_count > 0 or cell_types <= {int, float})
    if 2 * known_count >= len(neighbours) or are_lists_of_names or are_keyed_by_neighbour:
        return from_neighbour_lists(
            {normalize_spelling(key): value for key, value in data.items()}, lists_are_pairs=True
        )
    return None


def _is_table(data: JsonObject, values_are_objects: bool, has_text: bool, options: ReadOptions) -> bool:
    """Return whether an object's values, which hold only scalars, are the columns or the rows of a table.

    They must all have the same keys or the same length. But so do the lists of neighbours in a regular graph, which are
    shorter than the number of nodes. Longer lists are ambiguous, unless the keys have titles such as source and target.
    """
    keys = set(map(normalize_spelling, data))
    values = list(data.values())
    first, *_ = values
    shapes = {frozenset(value) if values_are_objects else len(value) for value in values}
    if len(keys) < 2 or len(first) < 2 or len(shapes) > 1:
        return False
    if values_are_objects:
        return options.format != "adjlist"

    keys_name_ends = bool(find_end_columns(list(data)))
    is_square_of_numbers = len(first) == len(keys) and not has_text  # which is a matrix
    are_long = len(first) >= len(keys)
    if are_long and not (is_square_of_numbers or keys_name_ends or options.format):
        raise AmbiguousInput("its lists may be the columns of a table, or each key's neighbours", "edgelist", "adjlist")
    return options.format != "adjlist" and (are_long or (keys_name_ends and not keys & set(first)))


def _from_list_of_objects(objects: list[JsonObject], options: ReadOptions) -> NetworkRecords:
    """Return the network of objects that are each an edge or, if a field lists its neighbours, a node."""
    fields = list(dict.fromkeys(field for item in objects for field in item))
    list_fields = [field for field in fields if any(isinstance(item.get(field), list) for item in objects)]
    scalar_fields = [field for field in fields if field not in list_fields]
    id_field = next((field for field in (*ID_KEYS, "source") if field in scalar_fields), scalar_fields[0])
    names = [as_name(item.get(id_field)) for item in objects]
    distinct_names = set(names)

    names_repeat = len(distinct_names) < len(names)
    if not list_fields or names_repeat or find_end_columns(scalar_fields) or options.format == "edgelist":
        rows = [[item.get(field) for field in fields] for item in objects]
        return _from_json_rows([fields, *rows], options, header=True)

    lists = {field: [item.get(field) or [] for item in objects] for field in list_fields}

    def lists_mostly_nodes(field: str) -> bool:
        listed = {node_id(entry) for entries in lists[field] for entry in entries}
        return 2 * len(listed & distinct_names) > len(listed)

    neighbour_fields = list(filter(lists_mostly_nodes, list_fields))
    if not neighbour_fields and options.member is None:
        readings = [f"auto:member={field}" for field in list_fields]
        raise AmbiguousInput("its records list few of their own names", *readings, "edgelist")
    neighbour_field = choose_member(list_fields, neighbour_fields, options)
    return from_neighbour_lists(dict(zip(names, lists[neighbour_field])))


def _from_json_rows(rows: list[Any], options: ReadOptions, **defaults: Any) -> NetworkRecords:
    """Return the network of a list of lists. The `defaults` fill in options that are None."""
    if not all(isinstance(row, list) for row in rows):
        raise TypeError("not every row is a list")
    if not options.format and _are_neighbours_by_position(rows):
        return from_neighbour_lists({str(node): row for node, row in enumerate(rows)})
    if all(len(row) == 3 and isinstance(row[2], dict) for row in rows):  # networkx's (source, target, attributes)
        keys = list(dict.fromkeys(key for _, _, attributes in rows for key in attributes))
        edges = [[source, target, *map(attributes.get, keys)] for source, target, attributes in rows]
        rows = [["source", "target", *keys], *edges]
        defaults["header"] = True
    cells = ([as_name(cell) for cell in row if not isinstance(cell, dict)] for row in rows)
    return from_rows(cells, options, **defaults)


def _are_neighbours_by_position(rows: list[list[Any]]) -> bool:
    """Return whether row i lists the neighbours of node i.

    That is assumed only if it gives a simple graph with every edge listed from both ends, and the rows are not all
    pairs.
    """
    if set(map(len, rows)) == {2} or not all(type(cell) is int for row in rows for cell in row):
        return False
    edges = _edges_by_position(rows)
    has_repeats = len(edges) < sum(map(len, rows))
    has_self_loops = any(source == target for source, target in edges)
    return edges == _reversed(edges) and not has_repeats and not has_self_loops
