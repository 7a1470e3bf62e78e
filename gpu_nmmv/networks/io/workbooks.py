"""Present an Excel workbook as an archive of tab-separated files, so that a sheet is read just as text is.

python-calamine reads the cells. This module adds a limit on its memory, and keeps it from hiding failed formulas.
"""

import io
import re
import zipfile
from functools import partial

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.limits import too_large_error
from gpu_nmmv.networks.io.text.fields import rows_to_text
from gpu_nmmv.networks.io.unpacking import ZIP_SIGNATURE, Members, open_checked_zip

_BYTES_PER_CELL = 32
"""The memory that python-calamine takes for each cell up to the last row and column, whether it is filled or not."""

_ALWAYS_ALLOWED_GROWTH = 40
"""The cells may always take this many times the size of the file."""

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

# An .xlsx file is a zip archive of XML files. A cell is written as <c r="B7" t="TYPE"><f>FORMULA</f><v>VALUE</v></c>.
_XLSX_INDEX = "xl/workbook.xml"
_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,12})["']""")
_ERROR_CELL = re.compile(rb'(<c [^<>]*)t="e"')
_UNCOMPUTED_CELL = re.compile(rb'<c (r="\w+")(?: s="\d+")?><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def workbook_sheets(content: bytes, byte_limit: int) -> Members | None:
    """Return the sheets that are not empty, or None if the content is no .xlsx or .xls workbook."""
    if content.startswith(ZIP_SIGNATURE) and _XLSX_INDEX.encode() in content:
        archive = open_checked_zip(content)
        if _XLSX_INDEX not in archive.namelist():
            return None
        allowed = max(byte_limit, _ALWAYS_ALLOWED_GROWTH * len(content))
        for name in archive.namelist():
            if name.endswith(".xml") and _count_spanned_cells(archive.read(name)) * _BYTES_PER_CELL > allowed:
                raise too_large_error(byte_limit)
        content = _with_failed_cells_as_text(archive) or content
    elif not content.startswith(_XLS_SIGNATURE):
        return None

    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(f"it is no sound Excel workbook ({error})") from None
    return {name: partial(rows_to_text, rows) for name, rows in sheets.items() if rows}


def _with_failed_cells_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """Return a copy of the workbook in which failed cells hold text, or None if no cell has failed.

    A cell has failed if it holds an error such as #REF!, or a formula that was never computed. python-calamine reads
    both as blanks, which would silently remove an edge. As text, they are refused.
    """
    changed_sheets = {}
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            sheet, error_count = _ERROR_CELL.subn(rb'\1t="str"', archive.read(name))
            sheet, formula_count = _UNCOMPUTED_CELL.subn(rb'<c \1 t="str"><v>=\2</v></c>', sheet)
            if error_count or formula_count:
                changed_sheets[name] = sheet
    if not changed_sheets:
        return None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, changed_sheets.get(name) or archive.read(name))
    return buffer.getvalue()


def _count_spanned_cells(sheet: bytes) -> int:
    """Return the number of cells in the rectangle from A1 to the last row and the last column of a sheet."""
    addresses = _CELL_ADDRESS.findall(sheet)
    last_column = max(map(_column_number, {letters for letters, _ in addresses}), default=0)
    last_row = max((int(row) for _, row in addresses), default=0)
    return last_column * last_row


def _column_number(letters: bytes) -> int:
    """Return 1 for the column A, 26 for Z, 27 for AA, and so on."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number
