"""Matrices as delimited text."""

from itertools import islice

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.adjacency import from_entries
from gpu_nmmv.networks.io.fields import numbered_lines, split_line
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.layout import INFINITE, MISSING, TRUTHS, Head, is_date, is_number, is_whole, named_ends
from gpu_nmmv.networks.io.records import Records
from gpu_nmmv.networks.io.spelling import doubt_about_numbers

_WORDS = {"": 0.0} | TRUTHS | dict.fromkeys((*MISSING, *INFINITE, ".", "x"), np.nan)

MOST_SPELLINGS = 10**5
"""So many distinct entries show how a matrix writes its numbers."""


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


def _begins_with_labels(rows: list[list[str]]) -> bool:
    """Whether the first row holds labels, even numbers, after a corner that is empty, missing or a word."""
    top, *body = rows
    down = [row[0] for row in body]
    if len(top) > 3 and {len(row) for row in body} == {len(top) + 1} and down == top[: len(down)]:
        top = ["", *top]
    if len(top) > 3 and len(body) > 2 and not _is_entry(top[0]) and down == top[1:][: len(down)]:
        return len(down) == len(top) - 1 or len(down) > 100
    if len(top) > 3 and not (top[0] and _is_entry(top[0])) and all(map(is_whole, top[1:] + down)):
        full = all(len(row) == len(top) and all(row) for row in body)
        if full and len(set(top)) == len(top) and len(set(down)) == len(down) > 1:
            return True  # a cross-table of numbered nodes
    labels, names = list(filter(None, top[1:])), set(map(str.lower, down))
    if top[0] or len(labels) < 2 or 2 * len(names & set(map(str.lower, labels))) <= len(names):
        return False
    # An empty corner may also be an entry, but only in a matrix that leaves the zeros of its diagonal out.
    writes_zeros = len(body[0]) > 1 and is_number(body[0][1]) and not entries(0, body[0][1:2]).any()
    return writes_zeros or (all(down) and len(set(labels)) == len(labels))


def _body(rows: list[list[str]]) -> tuple[int, list[str] | None]:
    """Where the numbers begin, and the column labels if a row of them comes before."""
    start = next((place for place, row in enumerate(rows) if len(row) > 1 and all(map(_is_entry, row[1:]))), 0)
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
    distinct = len(set(down)) == len(down) > (not labels) and not ends and not is_date(down[0])
    if not all(map(_is_entry, down)):
        large = width >= 6 and (len(rows) == width - 1 or (not head.complete and width > 100))
        return large or (distinct and (width > 3 or bool({*down} & {*(labels or [])[1:]})))
    cells = [cell for row in rows for cell in row[1:]]
    if distinct and width > 3 and ({*np.nan_to_num(entries(0, cells))} == {0, 1} or len(rows) == width - 1 > 4):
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
    from scipy.sparse import coo_array

    hints.use("separator", "skip", "comments")
    head = Head(text, hints)
    lines = [each for each in numbered_lines(text, head.marks, head.skip) if each[1].strip(f" \t{head.separator}")]
    start, labels = _body([fields for _, fields in head.rows])
    nodes, width = len(lines) - start, max(len(fields) for _, fields in head.rows[start:] or head.rows)
    if nodes < 1:
        raise InputError("it holds no matrix")
    titles = head.rows[: start - bool(labels)] if head.separator != " " and width > 3 else []
    if skipped := [number for number, row in titles if width - len(row) in (0, 1)]:
        raise InputError(f"line {skipped[0]} looks like the labels of the columns, and the next one is malformed")
    if labels is None and nodes == width + 1 and len(set(head.rows[start][1])) == width > 2:
        nodes, start, labels = nodes - 1, start + 1, head.rows[start][1]  # numbers as labels
    down, top = [fields[0] for _, fields in head.rows[start:]], labels or []
    cornered = bool(top) and (not top[0] or (not _is_entry(top[0]) and all(map(is_number, top[1:]))))
    numbered = len(set(down)) == len(down) > 2 if hints.bipartite else width == nodes + 1 and not {*down} <= {"0", "1"}
    labelled = cornered or numbered or not all(map(_is_entry, down))
    columns = width - labelled if hints.bipartite else nodes
    if top and (labelled or hints.bipartite) and not (len(top) == nodes and top[0] in down and top[0]):
        columns = max(width, len(top)) - labelled
    names, filled, spellings = [], [], set[str]()
    for row, (number, line) in enumerate(lines[start:]):
        cells = split_line(number, line, head.separator)
        # Empty cells count as 0, and those that end a row are not among its fields.
        count, room = len(cells) - labelled, line.count(head.separator) + 1 - labelled
        if count != columns and not count < columns <= room:
            cause = f"line {number} has {count} entries, but the matrix has {nodes} rows, and it must be square"
            raise Ambiguous(f"{cause} unless its rows and columns are two kinds of node", "matrix:bipartite=yes")
        names += cells[:labelled]
        spellings.update(islice(cells, labelled, None) if len(spellings) < MOST_SPELLINGS else ())
        values = entries(number, cells[labelled:])
        filled.append((values[places := np.flatnonzero(values)], np.full(len(places), row), places))
    values, *ends = map(np.concatenate, zip(*filled))
    across = [*top[1:], *[""] * columns][:columns] if cornered else top[-columns:] if len(top) >= columns else []
    matrix, numbers = coo_array((values, tuple(ends)), (nodes, columns)), [number for number, _ in lines[start:]]
    records = from_entries("an adjacency matrix", matrix, hints, names, across, numbers)
    records.misspelled = doubt_about_numbers(sorted(spellings), head.separator)
    return records
