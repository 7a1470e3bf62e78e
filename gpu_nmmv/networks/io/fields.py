"""Cutting lines into fields: one at a time in Python, or by the million in Arrow, with the same result."""

import csv
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError

COMMENT_MARKS = ("#", "%", "//")
_BLANK = " \t\u00a0"
_TAIL = r"[ \t]+(\{.*\}|[#%] .*)$"  # networkx's attributes, or a remark
_WORD = re.compile(r'"((?:[^"\\]|""|\\.?)*)"(?=\s|$)|\'([^\']*)\'(?=\s|$)|([^\s"]\S*)|(\S)', re.ASCII)
_CHUNK = 2**22
_MOST_MARKED = 1000


def split(line: str, separator: str) -> list[str]:
    """The fields, without quotes, padding, or empty ones at the end. Raises ValueError on an open quote."""
    if separator == " ":
        words = _WORD.findall(re.sub(_TAIL, "", line).replace("\u00a0", " "))
        if any(stray for *_, stray in words):
            raise ValueError("a quote is not closed")
        fields = [re.sub(r'""|\\"', '"', double) or single or bare for double, single, bare, _ in words]
    else:
        try:
            # Blanks may follow a closing quote. Whole quoted fields are matched, so that none is changed inside.
            if '" ' in line:
                line = re.sub(rf'((?:^|{re.escape(separator)}) *"(?:[^"]|"")*+") *', r"\1", line)
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
        except csv.Error as error:
            raise ValueError(f"its quotes do not pair up, or a quoted field has a line break in it ({error})") from None
    fields = [field.strip(_BLANK) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def split_line(number: int, line: str, separator: str) -> list[str]:
    try:
        return split(line, separator)
    except ValueError as error:
        raise InputError(f"line {number} is malformed, as {error}: {line[:80]!r}") from None


def numbered_lines(text: bytes, marks: tuple[str, ...] = COMMENT_MARKS, skip: int = 0) -> Iterator[tuple[int, str]]:
    """Those that are neither blank nor comments."""
    for number, found in enumerate(re.finditer(rb"[^\n]*\n|[^\n]+", text), 1):
        line = found[0].decode().rstrip("\n")
        if number > skip and line.strip(_BLANK) and not line.lstrip(_BLANK).startswith(marks):
            yield number, line


@dataclass(frozen=True)
class Rows:
    """Some columns of every row, with '' where a row is too short."""

    lines: np.ndarray
    widths: np.ndarray
    columns: list[pa.ChunkedArray]
    marked: list[tuple[int, str]]  # the first few comments whose mark runs straight into a word

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.lines[rows], self.widths[rows], [column[rows] for column in self.columns], self.marked)


def read_rows(text: bytes, separator: str, wanted: tuple[int, ...], skip: int, marks: tuple[str, ...]) -> Rows:
    """Every line after the first `skip` that has any field and is no comment."""

    def cut(span: tuple[int, int, int]) -> Rows:
        start, stop, first = span
        chunk = text[start:stop]
        lines = pc.split_pattern(pa.array([chunk.removesuffix(b"\n")], pa.string()), "\n").flatten()
        number = np.arange(first, first + len(lines), dtype=np.uint32)
        keep, marked = number > skip, []
        for mark in (mark for mark in marks if mark.encode() in chunk):
            keep &= ~as_mask(pc.starts_with(pc.utf8_ltrim(lines, _BLANK), mark))
            glued = np.flatnonzero(as_mask(pc.match_substring_regex(lines, rf"^{mark}[\pL\pN_]")))[:_MOST_MARKED]
            marked += [(int(number[place]), lines[place].as_py()) for place in glued]
        lines, number = lines.filter(keep), number[keep]
        values, offsets, width = _fields(lines, number, separator, chunk)
        filled = width > 0
        places = [np.where(column < width, offsets + column, len(values) - 1)[filled] for column in wanted]
        return Rows(number[filled], width[filled].astype(np.int32), [values.take(place) for place in places], marked)

    with ThreadPoolExecutor(min(4, pa.cpu_count())) as pool:
        parts = list(pool.map(cut, _spans(text)))
    if not any(len(part.lines) for part in parts):
        raise InputError("it holds no edges")
    lines, widths, columns, marked = zip(*((part.lines, part.widths, part.columns, part.marked) for part in parts))
    joined = list(map(pa.chunked_array, zip(*columns)))
    return Rows(np.concatenate(lines), np.concatenate(widths), joined, [*chain(*marked)][:_MOST_MARKED])


def _spans(text: bytes) -> Iterator[tuple[int, int, int]]:
    """Where each chunk of whole lines starts and stops, and the number of its first line."""
    start, first = 0, 1
    while start < len(text):
        stop = text.find(b"\n", start + _CHUNK) + 1 or len(text)
        yield start, stop, first
        start, first = stop, first + text.count(b"\n", start, stop)


def as_mask(flags: pa.Array) -> np.ndarray:
    return np.asarray(flags.to_numpy(zero_copy_only=False))


def _fields(lines: pa.Array, numbers: np.ndarray, separator: str, chunk: bytes) -> tuple[pa.Array, ...]:
    """All fields and then '', where each line's begin, and how many it has. Only hard lines go through `split`."""
    hard, plain = np.zeros(len(lines), bool), lines
    if separator == " " and re.search(rb"[{#%]", chunk):
        plain = pc.replace_substring_regex(plain, _TAIL, "")
    if any(sign in chunk for sign in (b'"', b"'", b"\xc2\xa0")):
        cut, banned = (r"[ \t]", r""" \t"'\\\x{a0}""") if separator == " " else (f"[{separator}]", f'"{separator}')
        field = f'(?:"[^{banned}]+"|[^{banned}]*)'
        hard = ~as_mask(pc.match_substring_regex(plain, f"^{field}(?:{cut}{field})*$"))
        plain = pc.replace_substring(plain, '"', "")
    plain = pc.utf8_rtrim(plain, _BLANK + separator)
    if separator == " ":
        lists = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(plain))
    else:
        lists = pc.split_pattern(plain, separator)
    values = lists.flatten() if separator == " " else pc.utf8_trim(lists.flatten(), _BLANK)
    offsets = lists.offsets.to_numpy().astype(np.int64)
    width = np.diff(offsets) * (pc.binary_length(plain).to_numpy() > 0)
    more: list[str] = []
    for place, line in zip(np.flatnonzero(hard), lines.filter(hard).to_pylist()):
        fields = split_line(numbers[place], line, separator)
        offsets[place], width[place] = len(values) + len(more), len(fields)
        more += fields
    return pa.concat_arrays([values, pa.array([*more, ""], pa.string())]), offsets[:-1], width
