"""Read a file with a row for each node, such as the agents' traits or their initial spins.

Such a file is unpacked, decoded and cut into fields as an edge list is. Its cells stay text, for the caller to
interpret. The caller also says which titles it knows, since those are the best evidence for which row is the header.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io import limits, unpacking
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.options import SEPARATORS, ReadOptions
from gpu_nmmv.networks.io.text.decoding import to_utf8
from gpu_nmmv.networks.io.text.fields import COMMENT_MARKS, content_lines, split_fields, split_line
from gpu_nmmv.networks.io.text.preview import MAX_TITLE_ROWS, PREVIEW_LINES, Preview, Row
from gpu_nmmv.networks.io.text.values import TRUTHS, is_number
from gpu_nmmv.networks.io.workbooks import workbook_sheets

_COMMENT_MARKS = tuple(f"{mark * times} " for mark in COMMENT_MARKS for times in (1, 2, 3))
"""A comment has a space after its mark, since a node may be called #tag."""

IsTitle = Callable[[str], bool]
"""A function that says whether a field is a known title of a column."""


class TextTable(NamedTuple):
    """A table whose cells are still text."""

    header: list[str] | None  # the titles of the columns, if there are any
    rows: list[list[str]]  # without the empty fields at their ends
    notes: list[str]  # what the user is told about how the file was read


class _InnerFile(NamedTuple):
    """A file that is not packed any further, or a sheet."""

    name: str
    content: bytes
    separator: str | None  # known only for a sheet


def read_node_tables(path: Path, is_title: IsTitle) -> dict[str, TextTable | InputError]:
    """Return the table in a file, or in each of its sheets or packed files, by name.

    A sheet or a file that holds no table gets the error that says why. The caller raises that error only if it needs
    this table.
    """
    content = unpacking.load_file(path)
    tables: dict[str, TextTable | InputError] = {}
    with unpacking.refusing_damage():
        for file in _unpack(content, path.name, limits.allowed_bytes(len(content)), depth=0):
            try:
                tables[file.name] = _read_table(file, is_title)
            except InputError as error:
                # The messages are worded for networks, and `--network-format` does not apply here.
                cause = error.cause if isinstance(error, AmbiguousInput) else str(error)
                tables[file.name] = InputError(cause.replace("no edges", "no rows"))
    if not tables:
        raise InputError("it holds no rows")
    return tables


def _unpack(content: bytes, name: str, byte_limit: int, depth: int) -> Iterator[_InnerFile]:
    """Yield every sheet and every file that is not hidden in content that lies inside `depth` layers of packing."""
    limits.check_packing_depth(depth)
    if (decompressed := unpacking.decompress(content, byte_limit)) is not None:
        yield from _unpack(decompressed, name, byte_limit, depth + 1)
    elif (sheets := workbook_sheets(content, byte_limit)) is not None:
        for sheet, read_sheet in sheets.items():
            yield _InnerFile(sheet, read_sheet(), "\t")
    elif (members := unpacking.archive_members(content, byte_limit)) is not None:
        for member, read_member in members.items():
            if not PurePosixPath(member).name.startswith("."):
                yield from _unpack(read_member(), member, byte_limit, depth + 1)
    else:
        yield _InnerFile(name, content, None)


def _read_table(file: _InnerFile, is_title: IsTitle) -> TextTable:
    notes: list[str] = []
    text = to_utf8(file.content, None, notes)
    notes = [note.partition(" (")[0] for note in notes]  # without the advice on `--network-format` in brackets
    options = ReadOptions(separator=file.separator or _separator_of_header(text, is_title))
    preview = Preview(text, options, _COMMENT_MARKS)

    header, lines_above = _find_header(preview, is_title)
    lines = content_lines(text, preview.comment_marks, skip=lines_above)
    rows = [Row(line.number, fields) for line in lines if (fields := split_line(line, preview.separator))]
    table = [row.fields for row in rows]
    if header is None:
        if not rows:
            raise InputError("it holds no rows")
        return TextTable(None, table, notes)
    if _has_row_names(header, table, preview.separator):
        header = ["", *header]
    _check_row_widths(rows, len(header), preview.separator)
    return TextTable(header, table, notes)


def _check_row_widths(rows: list[Row], header_width: int, separator: str) -> None:
    """Refuse a row whose fields cannot be matched to the titles."""
    for line_number, fields in rows:
        if len(fields) > header_width:
            raise InputError(
                f"line {line_number} has {len(fields)} fields, and the header has {header_width}: quote any name or"
                f" number that holds the separator in {separator.join(fields)[:80]!r}"
            )
        if separator == " " and 1 < len(fields) < header_width:
            raise InputError(
                f"line {line_number} has {len(fields)} of {header_width} fields, and spaces do not show which are"
                " blank: write NA in blank cells, or separate the fields by commas"
            )


def _separator_of_header(text: bytes, is_title: IsTitle) -> str | None:
    """Return the separator that most lines have and that sets a known title apart, or None if there is none.

    `Preview` would miss it in a table whose cells after the first are mostly blank.
    """
    lines = [line.text for line in islice(content_lines(text, _COMMENT_MARKS), PREVIEW_LINES)]
    top_lines = [line.text for line in islice(content_lines(text, comment_marks=()), MAX_TITLE_ROWS)]
    for separator in SEPARATORS.values():
        if separator == " " or 2 * sum(separator in line for line in lines) <= len(lines):
            continue
        for line in top_lines:
            with suppress(ValueError):
                if separator in line and any(map(is_title, split_fields(line, separator))):
                    return separator
    return None


def _find_header(preview: Preview, is_title: IsTitle) -> tuple[list[str] | None, int]:
    """Return the header, if there is one, and the number of lines above the rows.

    The header is the row or comment with the most known titles. Without any, it is the row above the first values.
    """
    width = preview.max_width
    top_rows = preview.rows[:MAX_TITLE_ROWS]
    best_row = max(top_rows, key=lambda row: _header_score(row.fields, width, is_title))
    best_score = _header_score(best_row.fields, width, is_title)
    commented_header = _find_commented_header(preview, is_title)
    if commented_header and _header_score(commented_header, width, is_title) > best_score:
        return commented_header, preview.skip
    if best_score:
        return preview.with_empty_titles(*best_row), best_row.line_number

    rows_above_values = next((index for index, row in enumerate(top_rows) if any(map(_is_value, row.fields))), 0)
    line_number, fields = top_rows[max(rows_above_values - 1, 0)]
    is_above_values = rows_above_values > 0 and len(fields) >= min(width, 2)
    # A table may also have numbers as titles, after a first title that is empty or known.
    begins_like_header = not fields[0] or (is_title(fields[0]) and len(fields) > 2)
    if is_above_values or begins_like_header:
        return preview.with_empty_titles(line_number, fields), line_number
    if commented_header:
        return commented_header, preview.skip
    return None, line_number if rows_above_values else preview.skip  # a single field above the values is a caption


def _is_value(field: str) -> bool:
    """Return whether a field is a number or a truth value. T and F do not count, since they may be titles."""
    return is_number(field) or (len(field) > 1 and field.lower() in TRUTHS)


def _header_score(fields: list[str], table_width: int, is_title: IsTitle) -> int:
    """Return the strength of the evidence that a row is the header, from 0 for none to 3.

    Two known titles are the strongest. A single one is no evidence beside a value, or alone above a wider table.
    """
    known_titles = sum(map(is_title, fields))
    if known_titles >= 2:
        return 3
    if known_titles == 0 or any(map(_is_value, fields)):
        return 0
    if len(fields) > 1:
        return 2
    return 1 if table_width <= 2 else 0


def _find_commented_header(preview: Preview, is_title: IsTitle) -> list[str] | None:
    """Return the titles in the last leading comment that has any. Prose with enough words or commas does not count."""
    width = preview.max_width
    for separator, fields in preview.commented_headers():
        if len(fields) < width or any(map(_is_value, fields)):
            continue
        known_titles = sum(map(is_title, fields))
        if separator == " ":
            holds_titles = len(fields) == width and (known_titles > 1 or is_title(fields[-1]))
        else:
            are_single_words = not any(" " in field for field in fields)
            holds_titles = known_titles > 1 or (len(fields) == width and (known_titles > 0 or are_single_words))
        if holds_titles:
            return fields
    return None


def _has_row_names(header: list[str], rows: list[list[str]], separator: str) -> bool:
    """Return whether each row begins with a name that has no title, as R's write.table leaves it.

    The rows then have one field more than the header. A decimal comma or a space in a name can cause that too.
    """
    if {len(fields) for fields in rows} != {len(header) + 1}:
        return False
    if len(header) == 1:
        return True
    count_from_one = all(fields[0] == str(number) for number, fields in enumerate(rows, 1))
    may_have_decimal_commas = separator == "," and all(re.fullmatch(r"\d+", fields[-1]) for fields in rows)
    if count_from_one and not may_have_decimal_commas:
        return True
    second_column = [fields[1] for fields in rows]
    has_values = any(is_number(cell) or cell.lower() in (*TRUTHS, "na") for cell in second_column)
    return separator == " " and has_values  # the second half of a name would be a word
