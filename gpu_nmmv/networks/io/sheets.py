"""Excel workbooks, as an archive of tab-separated tables."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable
from functools import partial
from typing import Any

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.source import Members, checked_zip, too_large

CELL_BYTES = 32
"""What the library takes for each cell up to the furthest one, filled or not."""

_ERROR_CELL = re.compile(rb'(<c [^<>]*)t="e"')
_UNCOMPUTED_CELL = re.compile(rb'<c (r="\w+")(?: s="\d+")?><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def as_text(rows: Iterable[Iterable[Any]]) -> bytes:
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()


def cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if value == value else ""
    return " ".join(value.splitlines()) if isinstance(value, str) else value


def sheets(content: bytes, limit: int) -> Members | None:
    """None if it is no workbook."""
    if content.startswith(b"PK\3\4") and re.search(rb"xl/workbook\.xml", content):
        archive = checked_zip(content)
        if "xl/workbook.xml" not in archive.namelist():
            return None
        for name in archive.namelist():
            if name.endswith(".xml") and _cells(archive.read(name)) * CELL_BYTES > max(limit, 40 * len(content)):
                raise too_large(limit)
        content = _with_failed_cells_as_text(archive) or content
    elif not content.startswith(b"\xd0\xcf\x11\xe0"):
        return None
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tables = {name: book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"it is no sound Excel workbook ({error})") from None
    return {name: partial(as_text, rows) for name, rows in tables.items() if rows}


def _with_failed_cells_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """Return the workbook with its errors, such as #REF!, and its formulas that were never computed as text.

    The library would read both as blanks. Without any, it returns None.
    """
    names = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    mended = {}
    for name in names:
        sheet, errors = _ERROR_CELL.subn(rb'\1t="str"', archive.read(name))
        sheet, formulas = _UNCOMPUTED_CELL.subn(rb'<c \1 t="str"><v>=\2</v></c>', sheet)
        if errors or formulas:
            mended[name] = sheet
    if not mended:
        return None
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, mended.get(name) or archive.read(name))
    return packed.getvalue()


def _cells(sheet: bytes) -> int:
    """Of the rectangle that holds every cell."""
    places = re.findall(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,12})["']""", sheet)
    letters = max((letters.upper() for letters, _ in places), key=lambda letters: (len(letters), letters), default=b"")
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    return int(columns * max((int(row) for _, row in places), default=0))
