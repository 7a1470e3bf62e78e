"""Cut the lines of delimited text into fields.

There are two ways, which give the same fields. `split_fields` handles one line in Python, and defines the rules.
`read_rows` handles millions with Arrow's string functions, and passes only the lines with unusual quotes to
`split_fields`. A CSV library does not serve, since rows may differ in length, comments may stand anywhere, and messages
need the number of each line.

The separator " " stands for any run of spaces and tabs.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError

COMMENT_MARKS = ("#", "%", "//")
"""A line that begins with one of these is a comment."""

_BLANKS = " \t\u00a0"  # the last is the no-break space

_TRAILING_REMARK = r"[ \t]+(\{.*\}|[#%] .*)$"
"""What may follow the fields of a line that spaces separate: networkx's dictionary of attributes, or a comment."""

_WORD = re.compile(
    r"""
      "((?:[^"\\]|""|\\.?)*)"(?=\s|$)   # in double quotes, inside which a quote is doubled or follows a backslash
    | '([^']*)'(?=\s|$)                 # in single quotes
    | ([^\s"]\S*)                       # without quotes
    | (\S)                              # a quote that is never closed
    """,
    re.ASCII | re.VERBOSE,
)

_CHUNK_BYTES = 2**22
"""A large text is cut into chunks of about this size, which threads split side by side."""

_MAX_THREADS = 4
_MAX_DOUBTFUL_COMMENTS = 1000


class Line(NamedTuple):
    """A line of a file."""

    number: int  # counted from 1
    text: str


@dataclass(frozen=True)
class Rows:
    """Some columns of a table, and where its rows came from."""

    line_numbers: np.ndarray  # the number of each row's line
    widths: np.ndarray  # the number of fields in each row
    columns: list[pa.ChunkedArray]  # the requested columns; a cell is blank where its row is too short
    doubtful_comments: list[Line]  # the first comments without a space after their mark, which may be names like #tag

    def without_first_row(self) -> "Rows":
        columns = [column[1:] for column in self.columns]
        return Rows(self.line_numbers[1:], self.widths[1:], columns, self.doubtful_comments)


def split_fields(line: str, separator: str) -> list[str]:
    """Return the fields of a line without their quotes and padding, and without the empty fields at its end.

    Raise a ValueError if a quote is not closed.
    """
    fields = _split_at_blanks(line) if separator == " " else _split_at_separator(line, separator)
    fields = [field.strip(_BLANKS) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _split_at_blanks(line: str) -> list[str]:
    line = re.sub(_TRAILING_REMARK, "", line).replace("\u00a0", " ")
    fields = []
    for double_quoted, single_quoted, unquoted, open_quote in _WORD.findall(line):
        if open_quote:
            raise ValueError("a quote is not closed")
        fields.append(re.sub(r'""|\\"', '"', double_quoted) or single_quoted or unquoted)
    return fields


def _split_at_separator(line: str, separator: str) -> list[str]:
    if '" ' in line:
        # The csv module refuses spaces after a closing quote, so they are removed. The pattern matches whole quoted
        # fields, so that it changes none of them inside.
        line = re.sub(rf'((?:^|{re.escape(separator)}) *"(?:[^"]|"")*+") *', r"\1", line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
    except csv.Error as error:
        raise ValueError(f"its quotes do not pair up, or a quoted field has a line break in it ({error})") from None


def split_line(line: Line, separator: str) -> list[str]:
    """Return the fields of a line as `split_fields` does, and refuse a malformed line by its number."""
    try:
        return split_fields(line.text, separator)
    except ValueError as error:
        raise InputError(f"line {line.number} is malformed, as {error}: {line.text[:80]!r}") from None


def content_lines(text: bytes, comment_marks: tuple[str, ...] = COMMENT_MARKS, skip: int = 0) -> Iterator[Line]:
    """Yield the lines after the first `skip` that are neither blank nor comments."""
    for number, match in enumerate(re.finditer(rb"[^\n]*\n|[^\n]+", text), 1):
        line = match[0].decode().rstrip("\n")
        if number > skip and line.strip(_BLANKS) and not line.lstrip(_BLANKS).startswith(comment_marks):
            yield Line(number, line)


def rows_to_text(rows: Iterable[Iterable[Any]]) -> bytes:
    """Return a table of Python values as tab-separated text, so that it can be read as a file is."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(tidy_cell, row) for row in rows)
    return text.getvalue().encode()


def tidy_cell(value: Any) -> Any:
    """Return a value as a file would show it: 7.0 as 7, NaN as a blank, and text on one line."""
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def as_mask(flags: pa.Array) -> np.ndarray:
    """Return an Arrow array of bools as a NumPy array."""
    return np.asarray(flags.to_numpy(zero_copy_only=False))


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Return a mask of the cells in which the regular expression is found."""
    return as_mask(pc.match_substring_regex(cells, pattern))


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Return whether there are any cells, and the regular expression is found in all of them."""
    return bool(pc.all(pc.match_substring_regex(cells, pattern)).as_py())


def read_rows(text: bytes, separator: str, columns: tuple[int, ...], skip: int, comment_marks: tuple[str, ...]) -> Rows:
    """Return the given `columns` of every line after the first `skip` that has any field and is no comment."""

    def read_chunk(chunk: _Chunk) -> Rows:
        return _read_chunk(text[chunk.start : chunk.stop], chunk.first_line, separator, columns, skip, comment_marks)

    with ThreadPoolExecutor(min(_MAX_THREADS, pa.cpu_count())) as pool:
        parts = list(pool.map(read_chunk, _chunks(text)))
    if not any(len(part.line_numbers) for part in parts):
        raise InputError("it holds no edges")
    return Rows(
        line_numbers=np.concatenate([part.line_numbers for part in parts]),
        widths=np.concatenate([part.widths for part in parts]),
        columns=[pa.chunked_array(pieces) for pieces in zip(*(part.columns for part in parts))],
        doubtful_comments=[line for part in parts for line in part.doubtful_comments][:_MAX_DOUBTFUL_COMMENTS],
    )


class _Chunk(NamedTuple):
    """Some whole lines of a text."""

    start: int  # the offset of its first byte
    stop: int  # the offset after its last byte
    first_line: int  # the number of its first line


def _chunks(text: bytes) -> Iterator[_Chunk]:
    start = 0
    first_line = 1
    while start < len(text):
        line_end = text.find(b"\n", start + _CHUNK_BYTES)
        stop = line_end + 1 if line_end >= 0 else len(text)
        yield _Chunk(start, stop, first_line)
        first_line += text.count(b"\n", start, stop)
        start = stop


def _read_chunk(
    chunk: bytes, first_line: int, separator: str, columns: tuple[int, ...], skip: int, comment_marks: tuple[str, ...]
) -> Rows:
    """Do the work of `read_rows` for one chunk."""
    lines = pc.split_pattern(pa.array([chunk.removesuffix(b"\n")], pa.string()), "\n").flatten()
    line_numbers = np.arange(first_line, first_line + len(lines), dtype=np.uint32)
    kept = line_numbers > skip
    doubtful_comments = []
    for mark in comment_marks:
        if mark.encode() in chunk:
            kept &= ~as_mask(pc.starts_with(pc.utf8_ltrim(lines, _BLANKS), mark))
            doubtful = np.flatnonzero(matches(lines, rf"^{mark}[\pL\pN_]"))[:_MAX_DOUBTFUL_COMMENTS]
            doubtful_comments += [Line(int(line_numbers[index]), lines[index].as_py()) for index in doubtful]
    line_numbers = line_numbers[kept]

    fields, starts, widths = _split_lines(lines.filter(kept), line_numbers, separator, chunk)
    has_fields = widths > 0
    blank_field = len(fields) - 1
    cells = []
    for column in columns:
        field_indices = np.where(column < widths, starts + column, blank_field)
        cells.append(fields.take(field_indices[has_fields]))
    return Rows(line_numbers[has_fields], widths[has_fields].astype(np.int32), cells, doubtful_comments)


def _split_lines(
    lines: pa.Array, line_numbers: np.ndarray, separator: str, chunk: bytes
) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """Return the fields of all lines in one array, the index at which each line's fields start, and their number.

    The array ends with one extra, blank field. `chunk` is the text of the lines: a quick search in it shows which
    steps can be left out.
    """
    cleaned = lines
    if separator == " " and re.search(rb"[{#%]", chunk):
        cleaned = pc.replace_substring_regex(cleaned, _TRAILING_REMARK, "")
    needs_python = np.zeros(len(lines), bool)
    if any(character.encode() in chunk for character in "\"'\u00a0"):
        needs_python = ~matches(cleaned, _simple_line_pattern(separator))
        cleaned = pc.replace_substring(cleaned, '"', "")
    cleaned = pc.utf8_rtrim(cleaned, _BLANKS + separator)

    if separator == " ":
        fields_by_line = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(cleaned))
        fields = fields_by_line.flatten()
    else:
        fields_by_line = pc.split_pattern(cleaned, separator)
        fields = pc.utf8_trim(fields_by_line.flatten(), _BLANKS)
    offsets = fields_by_line.offsets.to_numpy().astype(np.int64)
    starts = offsets[:-1]
    widths = np.diff(offsets) * (pc.binary_length(cleaned).to_numpy() > 0)  # Arrow gives an empty line one field

    # The other lines are split again, and their starts are pointed at the new fields, which go to the end.
    new_fields: list[str] = []
    for index, line in zip(np.flatnonzero(needs_python), lines.filter(needs_python).to_pylist()):
        line_fields = split_line(Line(line_numbers[index], line), separator)
        starts[index] = len(fields) + len(new_fields)
        widths[index] = len(line_fields)
        new_fields += line_fields
    return pa.concat_arrays([fields, pa.array([*new_fields, ""], pa.string())]), starts, widths


def _simple_line_pattern(separator: str) -> str:
    """Return the pattern of a line whose quotes can just be deleted, as they enclose nothing that needs them."""
    if separator == " ":
        between_fields = r"[ \t]"
        special = r""" \t"'\\\x{a0}"""
    else:
        between_fields = f"[{separator}]"
        special = f'"{separator}'
    field = f'(?:"[^{special}]+"|[^{special}]*)'
    return f"^{field}(?:{between_fields}{field})*$"
