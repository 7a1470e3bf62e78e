"""Inspect the first lines of a delimited file, and find its separator.

Decisions about a file's format, header and columns are made from this preview, so they cost the same for any size.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.options import SEPARATORS, ReadOptions
from gpu_nmmv.networks.io.text.fields import COMMENT_MARKS, content_lines, split_fields
from gpu_nmmv.networks.io.text.titles import find_end_columns
from gpu_nmmv.networks.io.text.values import is_number, is_whole

PREVIEW_LINES = 200
"""The number of lines in a preview, not counting comments and blank lines."""

PREVIEW_BYTES = 2**16
"""Signatures and leading comments are sought in this many bytes at the start of a file."""

MAX_TITLE_ROWS = 20
"""The most rows that may stand above a table, with its caption and its header."""

_LINES_FOR_SEPARATOR = 50
"""The separator is judged by this many lines at the end of the preview, where no caption interferes."""


class Row(NamedTuple):
    """A line that has been cut into fields."""

    line_number: int
    fields: list[str]


class Preview:
    """The start of a delimited file.

    Attributes
    ----------
    rows
        The first rows that have any field. There is at least one.
    separator
        The character between the fields.
    comment_marks
        The marks with which the comments in this file begin.
    skip
        The number of lines at the start that the user asks to ignore, or that only state the separator.
    comments
        The text before the first row.
    is_whole_file
        True if `rows` holds all rows of the file.
    """

    def __init__(self, text: bytes, options: ReadOptions, comment_marks: tuple[str, ...] = COMMENT_MARKS) -> None:
        self.comment_marks: tuple[str, ...] = () if options.comments is False else comment_marks
        self.skip = options.skip
        lines = list(islice(content_lines(text, self.comment_marks, self.skip), PREVIEW_LINES))
        if not lines and options.comments is None and _joins_hashtags(text):
            self.comment_marks = tuple(f"{mark} " for mark in COMMENT_MARKS)
            lines = list(islice(content_lines(text, self.comment_marks, self.skip), PREVIEW_LINES))
        if lines and re.fullmatch(r'"?sep=."?', lines[0].text, re.I):  # a first line that tells Excel the separator
            self.skip = lines.pop(0).number

        self.separator = options.separator or _guess_separator([line.text for line in lines])
        rows = (Row(line.number, _split_leniently(line.text, self.separator)) for line in lines)
        self.rows = [row for row in rows if row.fields]
        if not self.rows:
            if text.strip() and self.comment_marks:
                raise AmbiguousInput("it holds no edges, only what look like comments", "edgelist:comments=no")
            raise InputError("it holds no edges")

        self.is_whole_file = len(lines) < PREVIEW_LINES - 1  # one line may have gone to sep=
        leading_lines = text[:PREVIEW_BYTES].split(b"\n")[: self.rows[0].line_number - 1]
        self.comments = b"\n".join(leading_lines).decode(errors="ignore")
        self._text = text
        self._lines_by_number = dict(lines)

    @property
    def table(self) -> list[list[str]]:
        """Return the fields of each row, without the line numbers."""
        return [row.fields for row in self.rows]

    @property
    def max_width(self) -> int:
        """Return the number of fields in the longest row."""
        return max(len(row.fields) for row in self.rows)

    def fields_on_line(self, line_number: int) -> list[str]:
        """Return the fields of a line, or an empty list if the line is not among the rows."""
        return next((row.fields for row in self.rows if row.line_number == line_number), [])

    def commented_headers(self) -> Iterator[tuple[str, list[str]]]:
        """Yield each way in which a leading comment could be a header, as a separator and the titles that it gives.

        The comment nearest to the rows comes first.
        """
        for line in reversed(self.comments.splitlines()):
            titles = re.sub(r"^\W+(?:(?:columns|fields|format)\s*:\s*)?", "", line, flags=re.I)
            for separator in (self.separator, ",", " "):
                yield separator, _split_leniently(titles, separator)

    def with_empty_titles(self, line_number: int, header: list[str]) -> list[str]:
        """Return a header with the empty titles at the end of its line, provided that no line has more fields.

        A spreadsheet gives every row as many fields as the longest, so a remark beside the table is in a column without
        a title. A line with still more fields has a separator inside a name or a number instead.
        """
        line = self._lines_by_number[line_number]
        if self.separator == " " or not line.rstrip(' "').endswith(self.separator):
            return header
        # Splitting drops empty fields at the end of a line, so they are counted with one more field behind them.
        width = len(_split_leniently(f"{line}{self.separator}end", self.separator)) - 1
        separator = re.escape(self.separator)
        field = rf'(?:"[^"\n]*+"|[^{separator}\n])*+'
        has_longer_line = re.search(rf"(?m)^(?:{field}{separator}){{{width}}}".encode(), self._text)
        return header if has_longer_line else header + [""] * (width - len(header))


def _joins_hashtags(text: bytes) -> bool:
    """Return whether a line looks like an edge between two hashtags, such as `#one,#two`."""
    return bool(re.search(rb"(?m)^#\w+\W+#\w", text[:PREVIEW_BYTES]))


def _split_leniently(line: str, separator: str) -> list[str]:
    """Return the fields of a line, or the whole line as one field if its quotes do not pair up."""
    try:
        return split_fields(line, separator)
    except ValueError:
        return [line]


def _guess_separator(lines: list[str]) -> str:
    """Return the separator of these lines: the one that the header shows, or else the one that suits the rows best."""
    return _separator_of_header(lines) or _separator_of_rows(lines[-_LINES_FOR_SEPARATOR:])


def _separator_of_header(lines: list[str]) -> str | None:
    """Return the separator if the first line is recognizably a header, and otherwise None."""
    if len(lines) < 2:
        return None
    first, last = lines[0], lines[-1]
    for separator in SEPARATORS.values():
        titles = _split_leniently(first, separator)
        if len(titles) == 2 and find_end_columns(titles) and separator in last and last != first:
            return separator
    is_matrix_with_empty_corner = first.startswith("\t") and first.count("\t") == last.count("\t") > 2
    return "\t" if is_matrix_with_empty_corner else None


def _separator_of_rows(lines: list[str]) -> str:
    """Return the separator that most often gives two whole numbers, or else the rarest that splits most lines."""
    tables = {separator: [_split_leniently(line, separator) for line in lines] for separator in SEPARATORS.values()}
    rows_with_ids = {
        separator: sum(len(row) > 1 and all(map(is_whole, row[:2])) for row in rows)
        for separator, rows in tables.items()
    }
    best = max(rows_with_ids, key=lambda separator: rows_with_ids[separator])
    if best == "\t" and tables["\t"] == tables[" "] and all(is_number(field) for row in tables[" "] for field in row):
        return " "  # this also splits at tabs, and published files of numbers mix the two further down
    if 2 * rows_with_ids[best] >= len(lines):
        return best

    has_decimal_commas = all(len(row) == 3 and is_number(row[2]) and "," in row[2] for row in tables[" "])
    if has_decimal_commas and "\t" not in lines[0]:
        return " "
    split_rows = {separator: sum(len(row) > 1 for row in rows) for separator, rows in tables.items()}
    enough = max(split_rows.values()) / 2
    return next((separator for separator, count in split_rows.items() if count > enough), " ")
