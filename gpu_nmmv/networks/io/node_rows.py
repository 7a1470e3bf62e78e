"""Files that hold a table of nodes. They are unpacked, decoded and cut into fields as edge lists are."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io import source
from gpu_nmmv.networks.io.decoding import to_utf8
from gpu_nmmv.networks.io.fields import COMMENT_MARKS, numbered_lines, split, split_line
from gpu_nmmv.networks.io.hints import SEPARATORS, Hints
from gpu_nmmv.networks.io.layout import MOST_TITLES, SAMPLE, TRUTHS, Head, is_number
from gpu_nmmv.networks.io.sheets import sheets

_MARKS = tuple(f"{mark * times} " for mark in COMMENT_MARKS for times in (1, 2, 3))
"""A comment has a space after its mark, since a node may be called #tag."""

IsTitle = Callable[[str], bool]


class TextTable(NamedTuple):
    header: list[str] | None
    rows: list[list[str]]  # without empty fields at their ends
    notes: list[str]


def read_tables(path: Path, is_title: IsTitle) -> dict[str, TextTable | InputError]:
    """Return the table in each sheet or packed file, or the reason why it holds none.

    `is_title` tells the words by which a header is recognized.
    """
    content, tables = source.load(path), dict[str, TextTable | InputError]()
    try:
        for name, text, separator in _unpacked(content, path.name, source.allowed_bytes(len(content)), 0):
            try:
                tables[name] = _table(text, separator, is_title)
            except InputError as error:
                cause = getattr(error, "cause", str(error))  # the settings of --network-format do not apply here
                tables[name] = InputError(cause.replace("no edges", "no rows"))
    except source.DAMAGED as error:
        raise InputError(f"the archive is damaged or cannot be opened ({error})") from None
    if not tables:
        raise InputError("it holds no rows")
    return tables


def _unpacked(content: bytes, name: str, limit: int, depth: int) -> Iterator[tuple[str, bytes, str | None]]:
    """Yield the name and the content of each file or sheet inside, with its separator if that is known."""
    if depth > source.MOST_LAYERS:
        raise InputError(f"it is packed more than {source.MOST_LAYERS} layers deep")
    if (plain := source.decompressed(content, limit)) is not None:
        yield from _unpacked(plain, name, limit, depth + 1)
    elif (workbook := sheets(content, limit)) is not None:
        yield from ((sheet, read(), "\t") for sheet, read in workbook.items())
    elif (archive := source.members(content, limit)) is not None:
        if "META-INF/manifest.xml" in archive:
            raise InputError("it is an OpenDocument file: save it as .xlsx or .csv")
        for member, read in archive.items():
            if not PurePosixPath(member).name.startswith("."):
                yield from _unpacked(read(), member, limit, depth + 1)
    else:
        yield name, content, None


def _table(content: bytes, separator: str | None, is_title: IsTitle) -> TextTable:
    text = to_utf8(content, None, notes := list[str]())
    head = Head(text, Hints(separator=separator or _separator_of_header(text, is_title)), _MARKS)
    header, last_skipped = _find_header(head, is_title)
    lines = numbered_lines(text, head.marks, last_skipped)
    rows = {number: fields for number, line in lines if (fields := split_line(number, line, head.separator))}
    if not rows and header is None:
        raise InputError("it holds no rows")
    if header is not None:
        header = ["", *header] if _has_row_names(header, list(rows.values()), head.separator) else header
        for number, fields in rows.items():
            if len(fields) > len(header):
                raise InputError(
                    f"line {number} has {len(fields)} fields, and the header has {len(header)}: quote any name or"
                    f" number that holds the separator in {head.separator.join(fields)[:80]!r}"
                )
            if head.separator == " " and 1 < len(fields) < len(header):
                raise InputError(
                    f"line {number} has {len(fields)} of {len(header)} fields, and spaces do not show which are blank:"
                    " write NA in blank cells, or separate the fields by commas"
                )
    return TextTable(header, list(rows.values()), [note.partition(" (")[0] for note in notes])


def _separator_of_header(text: bytes, is_title: IsTitle) -> str | None:
    """Return the separator that most lines have, and that sets a known title apart. Blank cells hide it from `Head`."""
    lines = [line for _, line in islice(numbered_lines(text, _MARKS), SAMPLE)]
    top = [line for _, line in islice(numbered_lines(text, ()), MOST_TITLES)]
    for separator in SEPARATORS.values():
        if separator != " " and 2 * sum(separator in line for line in lines) > len(lines):
            for line in top:
                with suppress(ValueError):
                    if separator in line and any(map(is_title, split(line, separator))):
                        return separator
    return None


def _find_header(head: Head, is_title: IsTitle) -> tuple[list[str] | None, int]:
    """Return the header, if there is one, and the number of the last line before the rows."""
    width = max(len(fields) for _, fields in head.rows)

    def is_value(field: str) -> bool:
        return is_number(field) or (len(field) > 1 and field.lower() in TRUTHS)

    def merit(fields: list[str]) -> int:
        """Count known titles, up to two. Beside a number, or alone above a wider table, one is no evidence."""
        known = min(sum(map(is_title, fields)), 2)
        doubtful = any(map(is_value, fields)) or (len(fields) == 1 and width > 2)
        return 0 if known == 1 and doubtful else 2 * known + (known and len(fields) > 1)

    top = head.rows[:MOST_TITLES]
    number, fields = max(top, key=lambda row: merit(row[1]))
    first_values = next((place for place, (_, row) in enumerate(top) if any(map(is_value, row))), 0)
    commented = [
        row
        for separator, row in head.commented_rows()
        if len(row) >= width and not any(map(is_value, row)) and _reads_as_header(row, separator, width, is_title)
    ]
    if commented and merit(commented[0]) > merit(fields):
        return commented[0], head.skip
    if not merit(fields):
        number, fields = top[max(first_values - 1, 0)]
        is_above_values = first_values > 0 and len(fields) >= min(width, 2)
        if not is_above_values and fields[0] and not (is_title(fields[0]) and len(fields) > 2):
            return (commented[0], head.skip) if commented else (None, number if first_values else head.skip)
    return head.padded(number, fields), number


def _reads_as_header(comment: list[str], separator: str, width: int, is_title: IsTitle) -> bool:
    """Return whether a comment's fields are titles, and not prose that happens to have enough words or commas."""
    known = sum(map(is_title, comment))
    if separator == " ":
        return len(comment) == width and (known > 1 or is_title(comment[-1]))
    return known > 1 or (len(comment) == width and (known > 0 or not any(" " in field for field in comment)))


def _has_row_names(header: list[str], rows: list[list[str]], separator: str) -> bool:
    """Return whether each row begins with a name that has no title, as R's write.table leaves it."""
    if {len(fields) for fields in rows} != {len(header) + 1}:
        return False
    counts_up = all(fields[0] == str(number) for number, fields in enumerate(rows, 1))
    may_be_decimals = separator == "," and all(re.fullmatch(r"\d+", fields[-1]) for fields in rows)
    return (counts_up and not may_be_decimals) or len(header) == 1 or (separator == " " and not _has_text(rows))


def _has_text(rows: list[list[str]]) -> bool:
    """Return whether the second fields are words, as they are when a space has cut names in two."""
    return not any(is_number(fields[1]) or fields[1].lower() in (*TRUTHS, "na") for fields in rows)
