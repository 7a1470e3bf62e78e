"""Tell a matrix in delimited text from an edge list, and find the row with the labels of its columns.

Both are tables of numbers, and labels may be numbers too. So the decision rests on the table's shape, on whether the
first column repeats the first row, and on the *corner*: the cell above the row labels, which is empty or holds a word.
"""

from typing import NamedTuple

import numpy as np

from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.matrices.entries import is_entry, parse_entries
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.text.preview import Preview
from gpu_nmmv.networks.io.text.titles import find_end_columns
from gpu_nmmv.networks.io.text.values import is_date, is_number, is_whole, parse_number

_LARGE_MATRIX_SIDE = 100
"""A table with more rows or columns than this can be taken for a matrix without being seen to be square.

The reason is that the preview shows only the top of a large matrix.
"""

_MAX_EDGE_COLUMNS = 4
"""A square table up to this width may by chance be a few edges, with a weight and a time."""

_CHECKED_ROWS = 20
"""The cells of this many rows are inspected, to see whether they can be the entries of a matrix."""

Table = list[list[str]]
"""The fields of each row."""


class MatrixTop(NamedTuple):
    """What stands above the entries of a matrix."""

    row_count: int  # the number of rows, with any caption and the labels
    labels: list[str] | None  # the row of column labels, with its corner if it has one


def find_matrix_top(table: Table) -> MatrixTop:
    """Return where the entries begin, and the labels of the columns if a row of them comes just before."""
    start = next((index for index, row in enumerate(table) if len(row) > 1 and all(map(is_entry, row[1:]))), 0)
    if _begins_with_labels(table):
        start = 1
    elif _begins_with_labels(table[start:]):  # numbers as labels, below a caption
        start += 1
    has_labels = start > 0 and len(table[start - 1]) > 1
    return MatrixTop(start, table[start - 1] if has_labels else None)


def _begins_with_labels(table: Table) -> bool:
    """Return whether the first row holds the labels of the columns, even if they are numbers."""
    top, *rows = table
    first_column = [row[0] for row in rows]
    corner_is_left_out = {len(row) for row in rows} == {len(top) + 1} and first_column == top[: len(rows)]
    if len(top) > 3 and corner_is_left_out:  # as R writes it
        top = ["", *top]
    corner, *labels = top

    if len(labels) > 2 and len(rows) > 2 and not is_entry(corner) and first_column == labels[: len(rows)]:
        return len(rows) == len(labels) or len(rows) > _LARGE_MATRIX_SIDE
    if len(labels) > 2 and _is_cross_table_of_numbers(top, rows):
        return True

    # What remains is an empty corner, with labels that mostly recur in the first column.
    labels = [label for label in labels if label]
    row_labels = set(map(str.lower, first_column))
    most_labels_recur = 2 * len(row_labels & set(map(str.lower, labels))) > len(row_labels)
    if corner or len(labels) < 2 or not most_labels_recur:
        return False
    # The empty corner may also be an entry, but only in a matrix that leaves the zeros of its diagonal out.
    diagonal_cell = rows[0][1] if len(rows[0]) > 1 else ""
    writes_zeros = is_number(diagonal_cell) and parse_number(diagonal_cell) == 0
    return writes_zeros or (all(first_column) and len(set(labels)) == len(labels))


def _is_cross_table_of_numbers(top: list[str], rows: Table) -> bool:
    """Return whether distinct whole numbers label the rows and the columns of a table without blank cells."""
    corner, *labels = top
    first_column = [row[0] for row in rows]
    has_corner = not corner or not is_entry(corner)
    is_full = all(len(row) == len(top) and all(row) for row in rows)
    are_distinct = len(set(top)) == len(top) and len(set(first_column)) == len(rows)
    return has_corner and is_full and are_distinct and len(rows) > 1 and all(map(is_whole, labels + first_column))


def is_matrix(text: bytes, _name: str, options: ReadOptions) -> bool:
    """Return whether a delimited file is a matrix. Raise an ambiguity if it may just as well be a few edges."""
    preview = Preview(text, options)
    if _begins_with_labels(preview.table):
        return True
    start, labels = find_matrix_top(preview.table)
    rows = preview.table[start:]
    width = max(map(len, rows))
    if width < 3 or not all(is_entry(cell) for row in rows[:_CHECKED_ROWS] for cell in row[1:]):
        return False
    first_column = [row[0] for row in rows]
    column_labels = labels[-(width - 1) :] if labels else []  # without the corner
    if len(rows) > 1 and first_column == column_labels[: len(rows)]:
        return True

    header_names_ends = bool(labels and find_end_columns(labels))
    may_have_row_labels = (
        len(set(first_column)) == len(rows)
        and (len(rows) > 1 or bool(labels))
        and not header_names_ends
        and not is_date(first_column[0])
    )
    is_wide_square_beside_labels = len(rows) == width - 1 and len(rows) > _MAX_EDGE_COLUMNS
    is_large = not preview.is_whole_file and width > _LARGE_MATRIX_SIDE
    if not all(map(is_entry, first_column)):  # the rows begin with words
        is_too_wide_for_edges = is_large or is_wide_square_beside_labels
        shares_label = bool(labels and set(first_column) & set(labels[1:]))
        return is_too_wide_for_edges or (may_have_row_labels and (width > 3 or shares_label))

    other_cells = [cell for row in rows for cell in row[1:]]
    may_have_numbers_as_labels = may_have_row_labels and width > 3
    if may_have_numbers_as_labels and (_values_in(other_cells) == {0, 1} or is_wide_square_beside_labels):
        return True
    has_enough_rows = len(rows) > (1 if width > _MAX_EDGE_COLUMNS else 2)
    first_two_columns = [cell for row in rows[:_CHECKED_ROWS] for cell in row[:2]]
    if has_enough_rows and not header_names_ends and _values_in(first_two_columns) <= {0, 1}:
        return True  # as an edge list, it would have only the nodes 0 and 1

    is_square = len(rows) in (width, width + 1) and all(len(row) == width for row in rows)  # one row may be labels
    if not (preview.is_whole_file and is_square):
        return is_large
    return _is_square_table_a_matrix(preview, width, has_extra_row=len(rows) > width)


def _values_in(cells: list[str]) -> set[float]:
    """Return the distinct values of some entries, with 0 for missing ones."""
    return set(np.nan_to_num(parse_entries(cells)))


def _is_square_table_a_matrix(preview: Preview, width: int, has_extra_row: bool) -> bool:
    """Return whether a square table of numbers is a matrix.

    Up to four columns, it may also be weighted edges. It is then a matrix if it is symmetric and has an empty diagonal,
    and ambiguous if it has just one of these properties.
    """
    matrix = np.nan_to_num([parse_entries(row.fields, row.line_number) for row in preview.rows[-width:]])
    if width > _MAX_EDGE_COLUMNS:
        return True
    has_empty_diagonal = not matrix.diagonal().any()
    is_symmetric = np.array_equal(matrix, matrix.T)
    if has_empty_diagonal != is_symmetric and not has_extra_row:
        cause = f"its {width} rows of {width} numbers may be a matrix or weighted edges"
        raise AmbiguousInput(cause, "matrix", "edgelist")
    return has_empty_diagonal and is_symmetric
