"""Turn a matrix, with any labels of its rows and columns, into nodes and edges.

Every finite entry other than 0 is an edge from its row to its column, and its value is the weight. Usually row i and
column i are the same node. If the labels of the rows and the columns differ, there are three readings:

- The *labels* identify the nodes, as in a cross-table of sources and targets.
- The *positions* identify them, and the columns' labels are only respelled or arbitrary.
- The matrix is *bipartite* (two-mode): its rows and its columns are different nodes, such as people and clubs.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.values import is_whole

Labels = Sequence[str]

_TOTAL_LABEL = re.compile(r"all|(grand )?total|sum", re.I)


def from_matrix(
    format_name: str,
    matrix: Any,
    options: ReadOptions,
    row_labels: Labels = (),
    column_labels: Labels = (),
    line_numbers: Sequence[int] = (),
) -> NetworkRecords:
    """Return the network of a dense or sparse matrix.

    If the matrix is from a text file, messages give the `line_numbers` of its rows.
    """
    from scipy.sparse import coo_array

    options.mark_used("bipartite", "labels", "missing")
    try:
        sparse = coo_array(matrix)
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must hold numbers") from None
    if _last_row_is_total(row_labels, sparse):
        return from_matrix(format_name, sparse.tocsr()[:-1], options, row_labels[:-1], column_labels, line_numbers)
    if _last_row_is_total(column_labels, sparse.T):
        return from_matrix(format_name, sparse.tocsc()[:, :-1], options, row_labels, column_labels[:-1], line_numbers)

    row_count, column_count = map(check_node_count, sparse.shape)
    is_nonzero = sparse.data != 0
    edges = np.column_stack([sparse.row, sparse.col])[is_nonzero]
    weights = sparse.data[is_nonzero]
    is_finite = np.isfinite(weights)

    labels_differ = bool(row_labels and column_labels and row_labels != column_labels)
    if options.bipartite:
        names = _names(row_labels or column_labels, row_count)
    elif labels_differ and _labels_identify_nodes(edges[is_finite], row_labels, column_labels, options):
        # The nodes are the rows, and then the labels that only columns have.
        all_labels = list(dict.fromkeys([*row_labels, *column_labels]))
        indices = {label: index for index, label in enumerate(all_labels)}
        node_of_column = np.array([indices[label] for label in column_labels])
        edges[:, 1] = node_of_column[edges[:, 1]]
        names = np.array(all_labels, object)
    elif row_count == column_count:
        names = _names(row_labels or column_labels, row_count)
    else:
        cause = f"an adjacency matrix must be square, not {row_count} × {column_count}"
        raise AmbiguousInput(cause, "auto:bipartite=yes")

    notes = _check_missing_entries(edges[~is_finite], options, line_numbers)
    attributes = {"weight": weights[is_finite].real}
    records = NetworkRecords(format_name, names, edges[is_finite], notes=notes, attributes=attributes, is_matrix=True)
    if options.bipartite:
        return as_bipartite(records, _names(row_labels, row_count), _names(column_labels, column_count))
    return records


def as_bipartite(
    records: NetworkRecords, row_names: Iterable[object], column_names: Iterable[object]
) -> NetworkRecords:
    """Return the records of a matrix with its rows and its columns as different nodes, left:NAME and right:NAME."""
    left = [f"left:{name}" for name in row_names]
    right = [f"right:{name}" for name in column_names]
    notes = [*records.notes, "two-mode, so rows and columns are different nodes"]
    edges = records.edges + np.array([0, len(left)])
    return replace(records, names=np.array(left + right, object), edges=edges, notes=notes)


def _last_row_is_total(labels: Labels, matrix: Any) -> bool:
    """Return whether the last row is called a total, and is the sum of the others, as in a cross-table's margin."""
    if len(labels) < 2 or not _TOTAL_LABEL.fullmatch(labels[-1]):
        return False
    last_row = matrix.tocsr()[[-1]].toarray()
    return bool(np.allclose(matrix.sum(axis=0), 2 * last_row))


def _names(labels: Labels, count: int) -> np.ndarray:
    """Return the labels if there are `count` different ones, and otherwise the numbers from 0."""
    return np.array(labels, object) if len(set(labels)) == count else np.arange(count)


def _check_missing_entries(entries: np.ndarray, options: ReadOptions, line_numbers: Sequence[int]) -> list[str]:
    """Raise an ambiguity for entries that are NA or infinite, unless `missing=yes`. Then return a note on them.

    `entries` holds their rows and columns. Those on the diagonal do not matter, since self-loops are dropped anyway.
    """
    rows, columns = entries.T
    if not options.bipartite:
        rows = rows[rows != columns]
    if not len(rows):
        return []
    if not options.missing:
        where = f"line {line_numbers[rows[0]]}" if line_numbers else f"row {rows[0] + 1}"
        cause = f"{where} has a missing or infinite entry, which may or may not be an edge"
        raise AmbiguousInput(cause, "auto:missing=yes")
    return [f"missing entries taken for no edge: {len(rows)}"]


def _labels_identify_nodes(edges: np.ndarray, row_labels: Labels, column_labels: Labels, options: ReadOptions) -> bool:
    """Return True if the differing labels identify the nodes, and False if the positions do. In doubt, ask the user.

    `edges` holds the row and the column of each entry.
    """
    common_labels = set(row_labels) & set(column_labels)
    is_square = len(row_labels) == len(column_labels)
    are_distinct = all(len(set(labels) - {""}) == len(labels) for labels in (row_labels, column_labels))
    if options.labels is not None:
        return are_distinct and options.labels
    if are_distinct and is_square and len(common_labels) == len(row_labels):  # the same labels in another order
        return True
    if is_square and all(map(_is_respelled, column_labels, row_labels)):
        return False

    # In a cross-table, a label that both axes have is usually at different positions on them.
    some_label_has_moved = any(row in common_labels and row != column for row, column in zip(row_labels, column_labels))
    like_cross_table = are_distinct and bool(common_labels) and (some_label_has_moved or not is_square)
    # Numbers are weaker evidence than words: the rows may count from 0, and the columns from 1.
    shares_only_numbers = all(map(is_whole, common_labels))
    entries = set(map(tuple, edges.tolist()))
    is_simple_by_position = is_square and all((column, row) in entries and row != column for row, column in entries)
    positions_fit = is_simple_by_position and (shares_only_numbers or not like_cross_table)
    is_cut_short = list(row_labels) == list(column_labels[: len(row_labels)])
    if options.bipartite is False or (like_cross_table and not shares_only_numbers and not is_cut_short):
        return like_cross_table and not positions_fit

    cause = "its rows and columns have different labels" + (", as if it were cut short" if is_cut_short else "")
    readings = ["auto:labels=yes", "auto:bipartite=yes"] if are_distinct and common_labels else ["auto:bipartite=yes"]
    if positions_fit:
        raise AmbiguousInput(cause, "auto:labels=no", *readings, plausible=True)
    if is_square:
        readings.append("auto:labels=no")
    labels_give_self_loops = any(row_labels[row] == column_labels[column] for row, column in entries)
    labels_fit = like_cross_table and not labels_give_self_loops and not is_cut_short
    raise AmbiguousInput(cause, *readings, plausible=labels_fit)


def _is_respelled(column_label: str, row_label: str) -> bool:
    """Return whether a column's label is the row's as R respells it: V1 or X1 for 1, and Mary.Ann for Mary Ann."""
    column, row = (re.sub(r"\W", ".", label.lower()) for label in (column_label, row_label))
    prefix = column.removesuffix(row)
    return column.endswith(row) and not prefix[-1:].isdigit()  # V11 is not 1
