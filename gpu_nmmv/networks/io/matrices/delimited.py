"""Read an adjacency matrix from delimited text, with or without labels above its columns and before its rows.

Only the entries other than 0 are kept while the rows are read, so a large, sparse matrix takes little memory.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.matrices.adjacency import from_matrix
from gpu_nmmv.networks.io.matrices.entries import is_entry, parse_entries
from gpu_nmmv.networks.io.matrices.recognition import find_matrix_top
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import Line, content_lines, split_line
from gpu_nmmv.networks.io.text.preview import Preview
from gpu_nmmv.networks.io.text.values import find_spelling_problem, is_number

_MAX_SPELLINGS = 10**5
"""This many distinct entries are enough to show how a matrix writes its numbers."""


@dataclass(frozen=True)
class _MatrixLayout:
    """The arrangement of a matrix in its file."""

    rows_above: int  # the number of rows before the entries
    column_count: int  # without the row labels
    column_labels: list[str]  # empty if there are none
    has_row_labels: bool


def read_matrix(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a matrix in delimited text."""
    options.mark_used("separator", "skip", "comments")
    preview = Preview(text, options)
    lines = [
        line
        for line in content_lines(text, preview.comment_marks, preview.skip)
        if line.text.strip(f" \t{preview.separator}")
    ]
    layout = _find_layout(preview, len(lines), bipartite=bool(options.bipartite))
    lines = lines[layout.rows_above :]
    matrix, row_labels, spellings = _read_entries(lines, preview.separator, layout)
    line_numbers = [line.number for line in lines]
    records = from_matrix("an adjacency matrix", matrix, options, row_labels, layout.column_labels, line_numbers)
    records.weight_problem = find_spelling_problem(sorted(spellings), preview.separator)
    return records


def _find_layout(preview: Preview, line_count: int, bipartite: bool) -> _MatrixLayout:
    """Return the layout of a matrix in a file that has `line_count` rows in all."""
    table = preview.table
    rows_above, top = find_matrix_top(table)
    row_count = line_count - rows_above
    if row_count < 1:
        raise InputError("it holds no matrix")
    width = max(map(len, table[rows_above:] or table))
    _check_captions(preview, rows_above - 1 if top else rows_above, width)

    has_one_row_too_many = top is None and row_count == width + 1
    if has_one_row_too_many and width > 2 and len(set(table[rows_above])) == width:  # numbers as labels
        top = table[rows_above]
        rows_above += 1
        row_count -= 1
    top = top or []
    first_column = [row[0] for row in table[rows_above:]]

    has_corner = _has_corner(top)
    if bipartite:
        has_numbers_as_labels = len(first_column) > 2 and len(set(first_column)) == len(first_column)
    else:
        has_numbers_as_labels = width == row_count + 1 and not set(first_column) <= {"0", "1"}
    has_row_labels = has_corner or has_numbers_as_labels or not all(map(is_entry, first_column))
    label_columns = int(has_row_labels)

    corner_is_left_out = bool(top) and len(top) == row_count and top[0] != "" and top[0] in first_column
    if top and (has_row_labels or bipartite) and not corner_is_left_out:
        column_count = max(width, len(top)) - label_columns  # as in a cross-table, which need not be square
    elif bipartite:
        column_count = width - label_columns
    else:
        column_count = row_count

    if has_corner:
        column_labels = (top[1:] + [""] * column_count)[:column_count]
    else:
        column_labels = top[-column_count:] if len(top) >= column_count else []
    return _MatrixLayout(rows_above, column_count, column_labels, has_row_labels)


def _has_corner(top: list[str]) -> bool:
    """Return whether the row of labels begins with a cell that is no label: an empty one, or a word before numbers."""
    if not top:
        return False
    corner, *labels = top
    return not corner or (not is_entry(corner) and all(map(is_number, labels)))


def _check_captions(preview: Preview, caption_rows: int, width: int) -> None:
    """Refuse a caption that is as wide as the matrix.

    It is more likely the row of labels. The first row of entries then has a word in it, and has passed for the labels.
    """
    if preview.separator == " " or width <= 3:  # then ordinary prose may have as many fields
        return
    for row in preview.rows[:caption_rows]:
        if len(row.fields) in (width, width - 1):
            cause = "looks like the labels of the columns, and the next one is malformed"
            raise InputError(f"line {row.line_number} {cause}")


def _read_entries(lines: list[Line], separator: str, layout: _MatrixLayout) -> tuple[Any, list[str], set[str]]:
    """Return the sparse matrix on these lines, the labels of its rows, and a sample of its distinct cells."""
    from scipy.sparse import coo_array

    label_columns = int(layout.has_row_labels)
    row_labels: list[str] = []
    spellings: set[str] = set()
    rows, columns, values = [], [], []
    for row, line in enumerate(lines):
        fields = split_line(line, separator)
        row_labels += fields[:label_columns]
        cells = fields[label_columns:]
        # Empty cells count as 0. Those at the end of a row are not among its fields, but have their separators.
        filled_cells = len(fields) - label_columns
        all_cells = line.text.count(separator) + 1 - label_columns
        if filled_cells != layout.column_count and not filled_cells < layout.column_count <= all_cells:
            raise AmbiguousInput(
                f"line {line.number} has {filled_cells} entries, but the matrix has {len(lines)} rows, and it must be"
                " square unless its rows and columns are two kinds of node",
                "matrix:bipartite=yes",
            )
        if len(spellings) < _MAX_SPELLINGS:
            spellings.update(cells)
        entries = parse_entries(cells, line.number)
        nonzero = np.flatnonzero(entries)
        rows.append(np.full(len(nonzero), row))
        columns.append(nonzero)
        values.append(entries[nonzero])
    positions = (np.concatenate(rows), np.concatenate(columns))
    return coo_array((np.concatenate(values), positions), (len(lines), layout.column_count)), row_labels, spellings
