"""Matrices as delimited text."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files.fields import numbered_lines, split_line
from gpu_nmmv.networks.files.hints import Ambiguous, Hints
from gpu_nmmv.networks.files.layout import MISSING, TRUTHS, Head, is_date, is_number, named_ends
from gpu_nmmv.networks.simplify import Records

_WORDS = {"": 0.0} | TRUTHS | dict.fromkeys((*MISSING, ".", "x"), np.nan)
_TWO_MODES = "matrix:bipartite=yes"


def _is_entry(cell: str) -> bool:
    return is_number(cell) or cell.lower() in _WORDS


def entries(number: int, cells: list[str]) -> np.ndarray:
    """NaN where one is missing."""
    values = {}
    for cell in set(cells):
        if not _is_entry(cell):
            raise InputError(f"line {number} is malformed: {cell[:40]!r} is not a number")
        values[cell] = float(cell.replace(",", ".")) if is_number(cell) else _WORDS[cell.lower()]
    return np.array([values[cell] for cell in cells], float)


def two_modes(records: Records, rows: Iterable[object], columns: Iterable[object]) -> Records:
    """The graph between the rows and the columns of a table."""
    left, right = [f"left:{name}" for name in rows], [f"right:{name}" for name in columns]
    notes = [*records.notes, "two-mode, so rows and columns are different nodes"]
    return replace(
        records, names=np.array(left + right, object), edges=records.edges + np.array([0, len(left)]), notes=notes
    )


def _begins_with_labels(rows: list[list[str]]) -> bool:
    """Whether the first row holds labels, even numbers, after a corner that is empty, missing or a word."""
    top, *body = rows
    down = [row[0] for row in body]
    if len(top) > 3 and {len(row) for row in body} == {len(top) + 1} and down == top[: len(down)]:
        top = ["", *top]
    if len(top) > 3 and len(body) > 2 and not _is_entry(top[0]) and down == top[1:][: len(down)]:
        return len(down) == len(top) - 1 or len(down) > 100
    labels, names = list(filter(None, top[1:])), set(map(str.lower, down))
    if top[0] or len(labels) < 2 or 2 * len(names & set(map(str.lower, labels))) <= len(names):
        return False
    # An empty corner may also be an entry, but only in a matrix that leaves the zeros of its diagonal out.
    writes_zeros = len(body[0]) > 1 and is_number(body[0][1]) and not entries(0, body[0][1:2]).any()
    return writes_zeros or (all(down) and len(set(labels)) == len(labels))


def _body(rows: list[list[str]]) -> tuple[int, list[str] | None]:
    """Where the numbers begin, and the column labels if a row of them comes before."""
    start = next(
        (place for place, row in enumerate(rows) if len(row) > 1 and all(map(_is_entry, row[1:]))),
        0,
    )
    if _begins_with_labels(rows):
        start = 1
    elif _begins_with_labels(rows[start:]):  # after a title
        start += 1
    return start, rows[start - 1] if start and len(rows[start - 1]) > 1 else None


def is_table(text: bytes, _: str, hints: Hints) -> bool:
    """Whether a delimited file is a matrix. Only a few short rows can be an edge list just as well."""
    head = Head(text, hints)
    if _begins_with_labels([fields for _, fields in head.rows]):
        return True
    start, labels = _body([fields for _, fields in head.rows])
    rows = [fields for _, fields in head.rows[start:]]
    width = max(map(len, rows))
    if width < 3 or not all(_is_entry(cell) for row in rows[:20] for cell in row[1:]):
        return False
    if labels and len(rows) > 1 and [row[0] for row in rows] == labels[-(width - 1) :][: len(rows)]:
        return True
    down, ends = [row[0] for row in rows], labels and named_ends(labels)
    distinct = len(set(down)) == len(down) > 1 and not ends and not is_date(down[0])
    if not all(map(_is_entry, down)):
        return (width >= 6 and (len(rows) == width - 1 or (not head.complete and width > 100))) or (
            distinct and width > 3
        )
    if (
        distinct
        and width > 3
        and ({*np.nan_to_num(entries(0, [c for row in rows for c in row[1:]]))} == {0, 1} or len(rows) == width - 1 > 4)
    ):
        return True  # rows with numbers for labels
    values = [np.nan_to_num(entries(0, row[:2])) for row in rows[:20]]
    if len(rows) > 1 + (width < 5) and all(set(pair) <= {0, 1} for pair in values) and not ends:
        return True  # as an edge list, it would have only the nodes 0 and 1
    if not head.complete or len(rows) not in (width, width + 1) or len(set(map(len, rows))) > 1:
        return not head.complete and width > 100
    matrix = np.nan_to_num([entries(number, fields) for number, fields in head.rows[-width:]])
    hollow, symmetric = not matrix.diagonal().any(), np.array_equal(matrix, matrix.T)
    if width <= 4 and len(rows) == width and hollow != symmetric:
        raise Ambiguous(f"its {width} rows of {width} numbers may be a matrix or weighted edges", "matrix", "edgelist")
    return width > 4 or (hollow and symmetric)


def read(text: bytes, hints: Hints) -> Records:
    """With or without labels above the columns and before the rows."""
    head = Head(text, hints)
    lines = [
        (number, line)
        for number, line in numbered_lines(text, head.marks, head.skip)
        if line.strip(f" \t{head.separator}")
    ]
    start, labels = _body([fields for _, fields in head.rows])
    rows = ((number, split_line(number, line, head.separator)) for number, line in lines[start:])
    nodes, width = len(lines) - start, max(len(fields) for _, fields in head.rows[start:])
    if nodes < 1:
        raise InputError("it holds no matrix")
    if labels is None and nodes == width + 1 and len(set(head.rows[start][1])) == width > 2:
        nodes, labels = nodes - 1, next(rows)[1]  # numbers as labels
    down = [fields[0] for _, fields in head.rows[start:]]
    numbered = len(set(down)) == len(down) > 2
    labelled = not all(map(_is_entry, down)) or (
        numbered if hints.bipartite else width == nodes + 1 and not set(down) <= {"0", "1"}
    )
    columns = width - labelled if hints.bipartite else nodes
    names, ends, weighted, unknown = [], [], False, []
    for row, (number, cells) in enumerate(rows):
        count = len(cells) - labelled
        # Empty cells count as 0, and those that end a row are not among its fields.
        room = lines[row - nodes][1].count(head.separator) + 1 - labelled
        if hints.bipartite and head.separator != " " and labels:
            columns = max(columns, min(room, len(labels) - labelled))
        if count != columns and not count < columns <= room:
            cause = f"line {number} has {count} entries, but the matrix has {nodes} rows, and it must be square"
            raise Ambiguous(f"{cause} unless its rows and columns are two kinds of node", _TWO_MODES)
        names += cells[:labelled]
        values = entries(number, cells[labelled:])
        unknown += [number for column in np.flatnonzero(np.isnan(values)) if column != row or hints.bipartite]
        values = np.nan_to_num(values)
        ends.append(np.column_stack([np.full(np.count_nonzero(values), row), np.flatnonzero(values)]))
        weighted |= bool(((values != 0) & (values != 1)).any())
    if unknown and not hints.missing:
        raise Ambiguous(f"line {unknown[0]} lacks an entry, which may or may not be an edge", "matrix:missing=yes")
    if labels and not labels[0] and len(labels) - 1 != columns:
        raise Ambiguous(f"its first row has {len(labels) - 1} labels, but the matrix has {nodes} rows", _TWO_MODES)
    edges, across = np.vstack(ends), labels[-columns:] if labels and len(labels) >= columns else []
    notes = ["weights ignored"] * weighted + [f"missing entries taken for no edge: {len(unknown)}"] * bool(unknown)
    records = Records("an adjacency matrix", np.arange(nodes), edges, notes=notes)
    if hints.bipartite:
        sides = ((given, range(count)) for given, count in ((names, nodes), (across, columns)))
        return two_modes(records, *(given if len(set(given)) == len(numbers) else numbers for given, numbers in sides))
    if names and across and names != across and set(names) == set(across):
        edges[:, 1] = np.array([names.index(name) for name in across])[edges[:, 1]]
    elif names and across and names != across and not all(map(_alike, across, names)) and hints.bipartite is None:
        cause = "its rows and columns have different labels, so they may be different nodes"
        raise Ambiguous(cause, _TWO_MODES, "matrix:bipartite=no")
    names = names or across
    return replace(records, names=np.array(names, object)) if len(set(names)) == nodes else records


def _alike(column: str, row: str) -> bool:
    return column.lower().endswith(row.lower())  # R calls the columns V1 or X1
