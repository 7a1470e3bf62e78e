"""Read the Matrix Market format.

A file has a banner, a line of sizes, and then the entries:

    %%MatrixMarket matrix coordinate real symmetric
    3 3 2        rows, columns, entries
    2 1 0.5      row, column, value
    3 2 1.5

With `array` in place of `coordinate`, the matrix is dense, and its values are listed column by column.

SciPy's reader is not used, because it refuses or misreads many published networks. They have their sizes in a comment,
count their ids from 0, or have a banner that states the wrong type of value. So the banner is trusted only on whether
the matrix is dense and whether it is symmetric.
"""

import re
from dataclasses import replace

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.matrices.adjacency import as_bipartite, from_matrix
from gpu_nmmv.networks.io.matrices.entries import parse_entries
from gpu_nmmv.networks.io.numbering import parse_node_numbers
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import Line, content_lines, read_rows
from gpu_nmmv.networks.io.text.preview import PREVIEW_BYTES
from gpu_nmmv.networks.io.text.values import means_no_tie
from gpu_nmmv.networks.io.weights import read_weights

_FORMAT_NAME = "Matrix Market"
_COMMENT_MARKS = ("%", "#")
_COMMENTED_SIZES = re.compile(rb"^%+\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*$", re.M)
_NO_SIZE = -1  # stands for a word in the line of sizes that is no count


def read_matrix_market(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a Matrix Market file."""
    options.mark_used("bipartite")
    size_line, sizes = _find_sizes(text)
    first_line, _, _ = text.lstrip()[:200].partition(b"\n")
    banner = first_line.lower().split()
    is_dense = b"array" in banner
    if len(sizes) != (2 if is_dense else 3) or _NO_SIZE in sizes:
        raise InputError(f"line {size_line} is malformed: it should give the matrix's rows, columns and entries")
    row_count, column_count = sizes[:2]
    if row_count != column_count and not options.bipartite:
        cause = f"an adjacency matrix must be square, not {row_count} × {column_count}"
        raise AmbiguousInput(cause, "mtx:bipartite=yes")
    check_node_count(row_count + column_count if options.bipartite else row_count)

    if is_dense:
        records = _read_dense(text, size_line, row_count, column_count, b"general" in banner, options)
    else:
        records = _read_sparse(text, size_line, *sizes)
    records.is_matrix = True
    records.mutual = b"symmetric" in banner
    if b"skew-symmetric" in banner and records.attributes:  # each entry also stands for its mirror image, negated
        _, weights = read_weights(records, "weight")
        records.edges = np.vstack([records.edges, records.edges[:, ::-1]])
        records.attributes = {"weight": np.concatenate([weights, -weights])}
    if options.bipartite:
        return as_bipartite(records, range(1, row_count + 1), range(1, column_count + 1))
    return records


def _find_sizes(text: bytes) -> tuple[int, list[int]]:
    """Return the number of the line after which the entries begin, and the sizes: rows, columns and entries.

    The sizes belong on the first line that is no comment. Network Repository has them in a comment instead, with the
    number of entries either first or last.
    """
    line = next(content_lines(text), Line(1, ""))
    sizes = [int(word) if word.isdecimal() and len(word) <= 18 else _NO_SIZE for word in line.text.split()]
    comments = b"\n".join(text[:PREVIEW_BYTES].split(b"\n")[: line.number - 1])
    commented = _COMMENTED_SIZES.findall(comments)
    if not commented:
        return line.number, sizes

    first, middle, last = map(int, commented[-1])
    data_lines = len(read_rows(text, " ", (0,), 0, _COMMENT_MARKS).line_numbers)
    line_counts_entries = sizes[2:] == [data_lines - 1]  # its third and last number counts the lines below it
    comment_counts_entries = data_lines in (first, last)
    if line_counts_entries or (len(sizes) == 3 and not comment_counts_entries):
        return line.number, sizes
    entries_come_first = first != last and (middle == last or first == data_lines)
    return line.number - 1, [middle, last, first] if entries_come_first else [first, middle, last]


def _read_sparse(text: bytes, size_line: int, row_count: int, column_count: int, entry_count: int) -> NetworkRecords:
    if not entry_count:
        return NetworkRecords(_FORMAT_NAME, np.arange(1, row_count + 1), np.zeros((0, 2), np.int32))
    rows = read_rows(text, " ", (0, 1, 2), size_line, _COMMENT_MARKS)
    if len(rows.line_numbers) != entry_count:
        raise InputError(
            f"line {size_line} declares {entry_count} entries, but {len(rows.line_numbers)} follow: is it cut short?"
        )
    *ends, values = rows.columns
    edges, first_number = parse_node_numbers(ends, rows.line_numbers, [row_count, column_count])
    is_zero = means_no_tie(values) & (rows.widths == 3)  # a complex entry has a fourth field, which may not be 0

    notes = []
    if first_number == 0:
        notes.append("ids count from 0")
    if is_zero.any():
        notes.append(f"entries of 0 or none taken for no edge: {is_zero.sum()}")
    attributes = {"weight": values} if rows.widths.max() > 2 else {}
    records = NetworkRecords(
        _FORMAT_NAME, np.arange(row_count) + first_number, edges, notes=notes, attributes=attributes
    )
    return records.select_edges(~is_zero)


def _read_dense(
    text: bytes, size_line: int, row_count: int, column_count: int, is_general: bool, options: ReadOptions
) -> NetworkRecords:
    """Return the records of a dense matrix. Unless it `is_general`, only one triangle is listed."""
    values = [parse_entries(line.text.split()[:1], line.number)[0] for line in content_lines(text, skip=size_line)]
    expected = row_count * column_count if is_general else row_count * (row_count + 1) // 2
    if len(values) != expected:
        raise InputError(f"it has {len(values)} entries, which do not fill a {row_count} × {column_count} matrix")
    if is_general:
        columns, rows = np.divmod(np.arange(expected), row_count)
    else:
        rows, columns = np.triu_indices(row_count)
    # A bipartite matrix is padded to a square here, and the caller separates its rows from its columns.
    side = max(row_count, column_count)
    matrix = np.zeros((side, side))
    matrix[rows, columns] = values
    records = from_matrix(_FORMAT_NAME, matrix, replace(options, bipartite=False))
    return replace(records, names=np.arange(1, row_count + 1))
