"""Find where the edges of an edge list begin, and which columns hold their ends.

A caption of several lines and a header may stand above the edges. The header may also be commented out. The *ends* of
an edge are its source and its target.
"""

from dataclasses import dataclass, field

from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.text.preview import MAX_TITLE_ROWS, PREVIEW_LINES, Preview
from gpu_nmmv.networks.io.text.titles import find_end_columns
from gpu_nmmv.networks.io.text.values import is_number, is_whole

_FIRST_TWO_COLUMNS = (0, 1)

Table = list[list[str]]
"""The fields of each row."""


@dataclass(frozen=True)
class EdgeListLayout:
    """The arrangement of an edge list."""

    skip: int  # the number of lines before the edges
    end_columns: tuple[int, ...]  # the two columns that hold the ends, counted from 0
    header: list[str] | None = None  # the titles of the columns
    notes: list[str] = field(default_factory=list)  # what the user is told about the layout
    header_names_ends: bool = False  # True if the header says which columns hold the ends
    target_comes_first: bool = False  # True if the first of `end_columns` holds the targets


def find_layout(preview: Preview, options: ReadOptions) -> EdgeListLayout:
    """Return the layout that the first rows show, as far as the `options` leave it open."""
    table = preview.table
    end_columns = options.columns or _first_two_filled_columns(table)
    if options.header is False:
        return EdgeListLayout(preview.skip, end_columns)

    header_index = _find_header_that_names_ends(table, end_columns)
    if header_index is not None:
        named_ends = find_end_columns(table[header_index])
    else:
        named_ends = None
        title_rows = _count_title_rows(table, options.columns or _FIRST_TWO_COLUMNS)
        if not (title_rows or options.header or _is_header_over_row_names(table)):
            return _layout_from_comments(preview, end_columns, user_chose_columns=bool(options.columns))
        header_index = max(title_rows - 1, 0)

    line_number, header = preview.rows[header_index]
    width = len(table[-1])
    if width == len(header) + 1 and _is_header_over_row_names(table[header_index:]):
        header = ["", *header]
        if named_ends:
            named_ends = tuple(column + 1 for column in named_ends)
        elif width == 3:  # the row names, and just the two ends
            named_ends = (1, 2)
    end_columns = options.columns or named_ends or end_columns

    caption = "a title and " if header_index else ""
    notes = [f"skipped {caption}line {line_number} ({preview.separator.join(header)[:60]!r})"]
    if len(header) < 2:  # a caption without a header
        return EdgeListLayout(line_number, end_columns, None, notes, header_names_ends=bool(named_ends))
    if not _has_shifted_row(table[header_index + 1 :], end_columns, len(header)):
        header = preview.with_empty_titles(line_number, header)
    return EdgeListLayout(line_number, end_columns, header, notes, header_names_ends=bool(named_ends))


def _first_two_filled_columns(table: Table) -> tuple[int, ...]:
    """Return the first two columns that are not empty throughout. Spreadsheets often have empty ones."""
    last_rows = table[-PREVIEW_LINES // 2 :]
    later_rows = last_rows[1:]  # in a short table, the first of them may be the header
    filled = [
        column for column in range(len(table[-1])) if any(column >= len(row) or row[column] for row in later_rows)
    ]
    return tuple(filled[:2]) if len(filled) >= 2 else _FIRST_TWO_COLUMNS


def _find_header_that_names_ends(table: Table, end_columns: tuple[int, ...]) -> int | None:
    """Return the index of the first row with titles such as source and target, unless that row is an edge."""
    for index, row in enumerate(table[:MAX_TITLE_ROWS]):
        if find_end_columns(row):
            follows_edges = any(_has_numeric_ends(earlier, end_columns) for earlier in table[:index])
            return index if not follows_edges and _stands_apart(table, index) else None
    return None


def _stands_apart(table: Table, index: int) -> bool:
    """Return whether a row of words that sound like titles is a header. Nodes, too, may be called n1 or start.

    It is no header if its words recur in other rows, or if the edges have already begun above it.
    """
    candidate = table[index]
    nodes_are_letters = all(len(cell) == 1 and cell.isalpha() for row in table for cell in row[:2])
    if len(table) > 1 and nodes_are_letters:  # then i, j or u, v is an edge like the others
        return False
    other_rows = [row for row in table if row != candidate]
    words = set(candidate) - {""}
    words_recur = any(words & set(row) for row in other_rows)
    cells_below = {cell for row in other_rows[index:] for cell in row}
    edges_have_begun = any(len(row) == len(candidate) and set(row) & cells_below for row in other_rows[:index])
    return not (words_recur or edges_have_begun)


def _has_numeric_ends(row: list[str], end_columns: tuple[int, ...]) -> bool:
    return len(row) > max(end_columns) and all(is_whole(row[column]) for column in end_columns)


def _count_title_rows(table: Table, end_columns: tuple[int, ...]) -> int:
    """Return the number of rows at the top that cannot be edges like the later ones."""
    later_rows = table[len(table) // 2 :]
    columns = range(len(table[-1]))
    if 2 * sum(_has_numeric_ends(row, end_columns) for row in later_rows) > len(later_rows):
        is_numeric = [column in end_columns for column in columns]
    else:
        is_numeric = [all(column < len(row) and is_number(row[column]) for row in later_rows) for column in columns]

    max_count = min(MAX_TITLE_ROWS, len(table) - 1)
    for index, row in enumerate(table[:max_count]):
        if not _is_title_row(row, is_numeric):
            return index
    return max_count


def _is_title_row(row: list[str], is_numeric: list[bool]) -> bool:
    """Return whether a row is a caption or a header, given which columns of the edges hold numbers."""
    if len(row) == 1 and not is_whole(row[0]):
        return True
    above_numbers = [cell for cell, numeric in zip(row, is_numeric) if numeric]
    if above_numbers and not any(map(is_number, above_numbers)):
        return True
    # A sentence may have a number in it, but it begins with a word, and goes on with one beyond the last column.
    width = len(is_numeric)
    return any(is_numeric) and len(row) > width and not is_number(row[0]) and not is_number(row[width])


def _is_header_over_row_names(table: Table) -> bool:
    """Return whether the first row is a header as R writes it, without a title for the leading row names."""
    header, *rows = table
    if len(header) < 2 or any(map(is_number, header)) or {len(row) for row in rows} != {len(header) + 1}:
        return False
    row_names = [row[0] for row in rows]
    if len(set(row_names)) < len(rows):
        return False
    count_from_one = all(name == str(number) for number, name in enumerate(row_names, 1))
    return count_from_one or _stands_apart(table, 0)


def _has_shifted_row(rows: Table, end_columns: tuple[int, ...], header_width: int) -> bool:
    """Return whether a row that is longer than the header names a further node.

    That happens in adjacency lists, and after a name that the separator has cut in two. A number that still has a
    title above it is taken for an attribute, even if a node has the same number.
    """
    nodes = {row[column] for row in rows for column in end_columns if column < len(row)} - {""}
    return any(
        cell in nodes and (column >= header_width or not is_number(cell))
        for row in rows
        if len(row) > header_width
        for column, cell in enumerate(row)
        if column > max(end_columns)
    )


def _layout_from_comments(preview: Preview, end_columns: tuple[int, ...], user_chose_columns: bool) -> EdgeListLayout:
    """Return the layout of a file without a header row. A comment that names the ends serves as its header."""
    width = len(preview.rows[-1].fields)
    for _, titles in preview.commented_headers():
        named_ends = find_end_columns(titles) if len(titles) == width else None
        if named_ends and user_chose_columns:
            return EdgeListLayout(preview.skip, end_columns, titles, header_names_ends=True)
        if named_ends:
            # The columns keep the order of the file, so that the nodes are numbered as they are without the comment.
            source, target = named_ends
            in_file_order = tuple(sorted(named_ends))
            return EdgeListLayout(
                preview.skip, in_file_order, titles, header_names_ends=True, target_comes_first=source > target
            )
    return EdgeListLayout(preview.skip, end_columns)
