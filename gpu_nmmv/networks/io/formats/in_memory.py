"""Read the tables that a program holds: DataFrames, dense and sparse arrays, and lists of rows.

The parsers of JSON and of saved arrays end here too. A table whose meaning is not clear from its shape is written out
as text and read as a file, so that it meets the same checks.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.edge_lists.reader import read_edge_list
from gpu_nmmv.networks.io.formats.adjacency_lists import read_adjacency_lists
from gpu_nmmv.networks.io.matrices.adjacency import from_matrix
from gpu_nmmv.networks.io.matrices.delimited import read_matrix
from gpu_nmmv.networks.io.matrices.recognition import is_matrix
from gpu_nmmv.networks.io.numbering import from_name_pairs
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords, collect_edge_attributes
from gpu_nmmv.networks.io.text.fields import rows_to_text, tidy_cell
from gpu_nmmv.networks.io.text.titles import find_end_columns
from gpu_nmmv.networks.io.text.values import is_whole

ROW_PARSERS = {"edgelist": read_edge_list, "matrix": read_matrix, "adjlist": read_adjacency_lists}
"""The parsers of the formats that are just rows of fields, by their names in `--network-format`."""

_MATRIX = "an adjacency matrix"


def from_table(table: Any, options: ReadOptions) -> NetworkRecords:
    """Return the network of a DataFrame, a dense or sparse array, or a sequence of rows."""
    if hasattr(table, "columns") and hasattr(table, "iloc"):
        return from_frame(table, options)
    if hasattr(table, "shape"):
        return from_array(table if _is_sparse(table) else np.asarray(table), options, _MATRIX)
    return _from_sequence(table, options)


def from_rows(rows: Iterable[Iterable[Any]], options: ReadOptions, **defaults: Any) -> NetworkRecords:
    """Return the network of rows of values, read as a file would be. The `defaults` fill in options that are None."""
    text = rows_to_text(rows)
    defaults = {name: value for name, value in defaults.items() if getattr(options, name) is None}
    options = replace(options, separator="\t", comments=False, **defaults)
    if options.format in ROW_PARSERS:
        return ROW_PARSERS[options.format](text, options)
    return read_matrix(text, options) if is_matrix(text, "", options) else read_edge_list(text, options)


def with_edges_as_rows(rows: list[Any]) -> list[Any]:
    """Return two or three long lists transposed, since they hold sources, targets and weights. Leave other rows alone.

    Lists of only 0 and 1 are the rows of a two-mode matrix instead.
    """
    if len(rows) not in (2, 3) or not all(isinstance(row, list) for row in rows):
        return rows
    are_long = all(len(row) == len(rows[0]) > 4 for row in rows)
    return [list(edge) for edge in zip(*rows)] if are_long and not _has_only_zeros_and_ones(rows) else rows


def _is_sparse(array: Any) -> bool:
    return hasattr(array, "tocoo")


def _has_only_zeros_and_ones(rows: list[list[Any]]) -> bool:
    return all(cell in (0, 1) for row in rows for cell in row)


def _is_row(item: Any) -> bool:
    return np.iterable(item) and not isinstance(item, str | bytes | Mapping)


def _from_sequence(items: Iterable[Any], options: ReadOptions) -> NetworkRecords:
    """Return the network of a matrix as nested lists, or of edges as (a, b), (a, b, weight) or (a, b, attributes)."""
    rows = with_edges_as_rows([list(item) if _is_row(item) else [] for item in items])
    if not rows or min(map(len, rows)) < 2:
        raise InputError("a list of edges holds pairs of nodes, such as [(0, 1), (1, 2)]")
    is_square = all(len(row) == len(rows) for row in rows)
    if is_square and (len(rows) > 3 or _has_only_zeros_and_ones(rows)):  # two pairs and three triples are square too
        return from_matrix(_MATRIX, np.array(rows), options)
    if any(end is None or end != end for row in rows for end in row[:2]):  # only NaN differs from itself
        raise InputError("a pair in the list of edges lacks an end")

    attributes: list[Any] = [row[2] if len(row) > 2 else {} for row in rows]
    if all(isinstance(entry, Mapping) for entry in attributes):
        records = from_name_pairs("a list of pairs", [(str(source), str(target)) for source, target, *_ in rows])
        return replace(records, attributes=collect_edge_attributes(attributes))
    return from_rows(rows, options, format="edgelist", columns=(0, 1), header=False, counts=False)


def from_array(array: Any, options: ReadOptions, format_name: str) -> NetworkRecords:
    """Return the network of a dense or sparse array: a matrix, or edges as its rows or as its columns.

    The `format_name` is what messages call it if it is a matrix.
    """
    if len(array.shape) != 2:
        raise InputError(f"an adjacency matrix must be square, not of shape {array.shape}")
    if options.bipartite or not _holds_edges(array):
        return from_matrix(format_name, array, options)
    row_count, column_count = array.shape
    table = array if column_count <= row_count else array.T
    if min(array.shape) == 3:
        return from_rows(table.tolist(), options, format="edgelist")
    if array.dtype.kind == "U":
        return from_name_pairs("pairs of nodes", table.tolist())
    if array.dtype.kind not in "iuf" or not (np.isfinite(table) & (table == np.floor(table))).all():
        raise InputError(f"an array of shape {array.shape} is no square matrix, and pairs of nodes are whole numbers")
    names, edges = np.unique(table.astype(np.int64), return_inverse=True)
    return NetworkRecords("pairs of nodes", names, edges.reshape(-1, 2))


def _holds_edges(array: Any) -> bool:
    """Return whether an array lists edges: it is dense, two or three entries wide, and not like a small matrix."""
    if _is_sparse(array) or min(array.shape) not in (2, 3):
        return False
    holds_text = array.dtype.kind == "U"
    return holds_text or not (array.shape == (3, 3) or np.isin(array, (0, 1)).all())


def from_frame(frame: Any, options: ReadOptions) -> NetworkRecords:
    """Return the network of a DataFrame, which is a matrix or has a row for each edge."""
    if options.format not in ("edgelist", "adjlist") and (records := _frame_as_matrix(frame, options)):
        return records
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    try:
        return from_rows([_labels(frame.columns), *rows], options, format="edgelist", header=True, counts=False)
    except AmbiguousInput as ambiguity:
        # The order of a frame's columns means little, so the likeliest columns for the ends are taken with a warning.
        ambiguity.plausible |= "columns=" in ambiguity.readings[0]
        raise


def _frame_as_matrix(frame: Any, options: ReadOptions) -> NetworkRecords | None:
    """Return the network of a DataFrame that is a matrix, or None if it is a table of edges."""
    row_labels, column_labels = _labels(frame.index), _labels(frame.columns)
    has_same_labels = set(row_labels) == set(column_labels)
    is_numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if not is_numeric or (find_end_columns(column_labels) and not has_same_labels):
        return None

    values = frame.to_numpy(float, na_value=np.nan)
    labels_are_nodes = has_same_labels or _is_pivoted(frame, row_labels, column_labels)
    is_square = len(row_labels) == len(column_labels) and (len(row_labels) > 3 or np.isin(values, (0, 1)).all())
    rows_have_names = not all(map(is_whole, row_labels))
    if not (labels_are_nodes or is_square or rows_have_names or options.format == "matrix"):
        return None

    if not labels_are_nodes:  # then an axis that only counts from 0 is pandas' default, and has no labels
        row_labels = [] if _counts_from_zero(row_labels) else row_labels
        column_labels = [] if _counts_from_zero(column_labels) else column_labels
    records = from_matrix(_MATRIX, values, options, row_labels, column_labels)
    names_were_integers = frame.index.dtype.kind in "iu" and all(
        str(name).lstrip("-").isdecimal() for name in records.names
    )
    return replace(records, names=records.names.astype(np.int64)) if names_were_integers else records


def _labels(axis: Iterable[Any]) -> list[str]:
    return [str(tidy_cell(label)) for label in axis]


def _counts_from_zero(labels: list[str]) -> bool:
    return all(label == str(index) for index, label in enumerate(labels))


def _is_pivoted(frame: Any, row_labels: list[str], column_labels: list[str]) -> bool:
    """Return whether a DataFrame is a cross-table, whose columns are nodes.

    pandas' crosstab and pivot give the axis of the columns a name. If that is lost, the columns still are many whole
    numbers, and share some with the rows.
    """
    if frame.columns.name is not None:
        return True
    columns_are_ids = len(column_labels) > 3 and all(map(is_whole, column_labels))
    return columns_are_ids and not _counts_from_zero(column_labels) and bool(set(row_labels) & set(column_labels))
