"""A start whose spins and ages go by the names of the nodes, put into the nodes' order."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, checked_choice, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.start import is_built_in
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.nodes import column_titles, node_tables
from gpu_nmmv.networks.nodes.column_titles import AGE_TITLES, SPIN_TITLES, normalize_title
from gpu_nmmv.networks.nodes.matching import rows_by_node
from gpu_nmmv.networks.nodes.namings import NetworkNodes
from gpu_nmmv.networks.nodes.node_tables import NodeColumn, NodeTable

KEYS = ("spins", "ages")


def in_order(start: Any, graph: Any, network: Network, trimmed: bool) -> Any:
    """Return what `parse_start` takes. `graph` is as the user gave it, and may have been `trimmed` of some nodes."""
    nodes = NetworkNodes.from_network(network, graph, trimmed)
    if isinstance(start, str | os.PathLike):
        return _from_text(start, nodes)
    if hasattr(start, "columns"):
        way_out = 'give start={"spins": ...} with the spins alone'
        return _from_table(node_tables.from_frame(start, "the start"), nodes, way_out)
    if isinstance(start, tuple) and len(start) == 2 and np.iterable(start[0]):
        start = dict(zip(KEYS, start))
    elif node_tables.is_by_node(start) and not _holds_spins_and_ages(start):
        start = {"spins": start}
    if not isinstance(start, Mapping):
        return start
    return {key: _ordered(checked_choice("key in start", key, KEYS), values, nodes) for key, values in start.items()}


def _holds_spins_and_ages(start: Any) -> bool:
    """Return whether it is a dictionary of the spins and the ages. One by node holds single values."""
    if not isinstance(start, Mapping):
        return False
    return start.keys() <= set(KEYS) or any(np.iterable(cell) and not isinstance(cell, str) for cell in start.values())


def _from_text(start: Any, nodes: NetworkNodes) -> Any:
    """Return the start that a file or a node attribute gives. Any other is left to `parse_start`."""
    text = os.fspath(start)
    if text.endswith(".npz") or (isinstance(start, str) and is_built_in(start)):
        return start
    if isinstance(start, str) and start.lower() in map(str.lower, nodes.attribute_titles):
        return {"spins": _ordered("spins", start, nodes)}
    file, _ = node_tables.split_file_and_name(start)
    if node_tables.is_table_file(file) or isinstance(file, os.PathLike) or os.path.isfile(checked_path("start", file)):
        return _from_file(start, nodes)
    if nodes.attribute_titles and not text.removeprefix("m=").lstrip("+-.")[:1].isdigit():
        raise InputError(
            f"unknown start '{start}': choose random, ordered, adopters=N, hubs=N, a file or a node attribute;"
            f" {nodes.attribute_summary}"
        )
    return start


def _from_file(given: Any, nodes: NetworkNodes) -> dict[str, list[int]]:
    """Return the start in FILE or FILE:NAME, where NAME is a sheet or the one column to take."""
    file, name = node_tables.split_file_and_name(given)

    def is_useful(table: NodeTable) -> bool:
        titles = [column.title for column in table.columns]
        return (name in titles if name else any(map(column_titles.mentions_opinion, titles))) and nodes.appear_in(table)

    table, part = node_tables.from_file(given, "start", ("node", "spin", "age"), is_useful)
    if part is None:
        return _from_table(table, nodes, f"name the spins' column alone, as in --start {file}:COLUMN")
    titles = [column.title for column in table.columns]
    return _by_rows(table, {"spins": table.columns[titles.index(checked_choice("column", part, titles))]}, nodes)


def _from_table(table: NodeTable, nodes: NetworkNodes, way_out: str) -> dict[str, list[int]]:
    """Return a table's spins, and its ages if it has any. `way_out` says how to take one column and no other."""
    ages = [column for column in table.columns if normalize_title(column.title) in AGE_TITLES]
    spins = _spin_column(table, [column for column in table.columns if column not in ages], way_out)
    way_out = way_out.replace(":COLUMN", f":{spins.title}")
    if normalize_title(spins.title) not in SPIN_TITLES:
        log.info("The start's column %s is taken for the spins.", spins.title)
    others = [column.title for column in table.columns if column not in (spins, *ages)]
    if traits := list(filter(column_titles.trait_for_title, others)):
        log.info("The start takes no traits from %s: those come only from --agents.", " or ".join(traits))
    if any(column.values != ages[0].values for column in ages[1:]):
        raise InputError(
            f"in {table.description}, both {ages[0].title} and {ages[1].title} give the ages: keep one of them"
        )
    if ages and not table.has_header and set(ages[0].spins) == {-1, 1}:
        raise InputError(f"the second or the third column of {table.description} may be the spins: give it a header")
    if ages:
        is_only_a_start = all(
            normalize_title(column.title) in ("", column_titles.NODE_TITLE, *SPIN_TITLES, *AGE_TITLES)
            for column in table.columns
        )
        (log.info if is_only_a_start and table.has_header else log.warning)(
            "The start's column %s is taken for the ages of the opinions: the attempts since each agent's last flip. If"
            " it means something else, such as years of life, %s.",
            ages[0].title,
            way_out,
        )
    return _by_rows(table, dict(zip(KEYS, [spins, *ages])), nodes)


def _spin_column(table: NodeTable, columns: list[NodeColumn], way_out: str) -> NodeColumn:
    """Return the column that is called spin, or like that, or else the only one that can hold the spins."""
    called_so = [column for column in columns if normalize_title(column.title) in SPIN_TITLES]
    first = next((column for column in columns if not column.counts_rows), None)
    opinions = [
        column
        for column in columns
        if column_titles.is_opinion_title(column.title)
        and not (column is first and column.holds_text)  # states as nodes
    ]
    with_spins = [
        column
        for column in columns
        if column_titles.mentions_opinion(column.title) and (any if column in opinions else all)(column.spins)
    ]
    found = called_so or with_spins or opinions[:1] or _only_other_column(columns)
    if not found:
        raise InputError(
            f"{table.description} needs the columns node and spin, and has {table.titles}: or else {way_out}"
        )
    if rivals := [column for column in found[1:] if column.spins != found[0].spins]:
        raise InputError(
            f"in {table.description}, both {found[0].title} and {rivals[0].title} may be the spins: {way_out}"
        )
    return found[0]


def _only_other_column(columns: list[NodeColumn]) -> list[NodeColumn]:
    """Return the only column besides the nodes, or else the only one of two values if they are +1 and -1."""
    columns = [column for column in columns if not column.counts_rows]
    of_nodes = [column for column in columns if column_titles.is_node_title(column.title) or not column.title]
    of_nodes = of_nodes or (columns[:1] if columns[1:] else [])
    others = [column for column in columns if column not in of_nodes]
    others = others or [column for column in of_nodes[1:] if all(column.spins)]  # such as a label of 0 and 1
    if len(others) > 1:
        others = [column for column in others if not column_titles.trait_for_title(column.title)]
    if len(others) > 1:
        two_valued = [column for column in others if len(set(column.values)) == 2]
        others = two_valued if all(set(column.values) == {-1, 1} for column in two_valued) else []
    return others if len(others) == 1 else []


def _ordered(key: str, values: Any, nodes: NetworkNodes) -> Any:
    """Return the spins or the ages in the order of the nodes. A list is in that order already."""
    if isinstance(values, str):
        column = nodes.attribute(values)
        return _checked(key, column, [node for node in range(len(column.cells)) if nodes.is_kept(node)], nodes)
    if not node_tables.is_by_node(values):
        return values
    table = node_tables.from_pairs(values, key.removesuffix("s"), f"the table of the start's {key}")
    return _by_rows(table, {key: table.columns[1]}, nodes)[key]


def _by_rows(table: NodeTable, columns: dict[str, NodeColumn], nodes: NetworkNodes) -> dict[str, list[int]]:
    rows = rows_by_node(table, list(columns.values()), nodes, needs_all_nodes=True)
    ordered = [rows[node] for node in sorted(rows) if nodes.is_kept(node)]
    return {key: _checked(key, column, ordered, nodes) for key, column in columns.items()}


def _checked(key: str, column: NodeColumn, rows: list[int], nodes: NetworkNodes) -> list[int]:
    """Return the spins or the ages in these rows, one for each node, or refuse the first that is none."""
    cells = [column.cells[row] for row in rows]
    if key == "spins":
        taken = NodeColumn(column.title, cells)
        values, demand = taken.spins, "all spins must be +1 or -1, or else all 1 or 0"
        if 0 in taken.values and all(values):
            log.info("In the start, 0 or false is the spin -1, and 1 or true is +1.")
    else:
        numbers = node_tables.parse_cells(node_tables.without_thousands_separators(cells, "ages of the start"))
        values = [
            int(age) if isinstance(age, float) and 0 <= age <= AGE_CAP and not age % 1 else None for age in numbers
        ]
        demand = f"ages must be whole numbers from 0 to {AGE_CAP}"
    if None in values:
        node = values.index(None)
        has = (
            f"no {column.title}" if cells[node] is None or cells[node] == "" else f"the {column.title} '{cells[node]}'"
        )
        raise InputError(f"in the start, the node '{nodes.name(node)}' has {has}, but {demand}")
    return [value for value in values if value is not None]
