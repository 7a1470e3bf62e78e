"""Tables with one row for each node, from files, DataFrames, Series and dictionaries.

Users give the traits of agents and the initial spins in such tables. This module brings all their forms into one,
`NodeTable`, and interprets the cells. `matching.py` then finds the node that each row is about.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.networks.nodes.column_titles import is_known_title, is_node_title, is_untitled

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.node_table_files import TextTable

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".gz", ".bz2", ".xz", ".zip")

GROUPED_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f]\d{3})+")
"""This matches an integer that may be written with separators between its thousands, such as 3,000 or 1.250.000."""

_VALUES_OF_WORDS = {"y": True, "n": False, "up": 1.0, "down": -1.0}
"""Words that a cell may hold, besides those that the file readers know for true, false and missing values."""

_VALUES_OF_SIGNS = {"+": 1.0, "-": -1.0, "−": -1.0}
"""These signs count as values only in a column that has a plus, since a dash also stands for a blank."""


@dataclass(frozen=True, eq=False)
class NodeColumn:
    """One column of a table.

    Attributes
    ----------
    title
        The title, which is empty if the column has none.
    cells
        The cells as they were given.
    counts_rows
        True if the column has no title, and only numbers the rows from 0 or from 1.
    """

    title: str
    cells: list[Any]
    counts_rows: bool = False

    @cached_property
    def values(self) -> list[Any]:
        """Return each cell as a float, as True or False, as None if it is blank, or else as text."""
        return parse_cells(self.cells)

    @cached_property
    def holds_text(self) -> bool:
        """Return whether the column has some words, and no number."""
        types = {type(value) for value in self.values}
        return str in types and float not in types

    @cached_property
    def spins(self) -> list[int | None]:
        """Return each cell as +1 or -1, or as None if it is neither. A 0 stands for -1, unless some cell is -1."""
        spin_by_value = {1: 1, -1: -1} if -1 in self.values else {1: 1, 0: -1}
        return [spin_by_value.get(value) for value in self.values]


@dataclass(frozen=True)
class NodeTable:
    """A table with one row for each node.

    Attributes
    ----------
    description
        What messages call the table, such as "the table of agents people.csv".
    columns
        The columns. The index of a DataFrame or a Series, or the keys of a dictionary, come first.
    is_series
        True if the table was given as a pandas Series.
    has_header
        False for a file without a header, whose titles are only assumed.
    """

    description: str
    columns: list[NodeColumn]
    is_series: bool = False
    has_header: bool = True

    @property
    def titles(self) -> str:
        """Return the titles of the columns, as text for a message."""
        return ", ".join(column.title for column in self.columns if column.title) or "no titles"


def is_table_file(source: Any) -> bool:
    """Return whether the source is a path with the suffix of a table. The file need not exist."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(TABLE_SUFFIXES)


def split_file_and_name(source: Any) -> tuple[Any, str | None]:
    """Split the text FILE:NAME, in which NAME picks a sheet or a column. Return anything else unchanged, with None."""
    if not isinstance(source, str) or os.path.exists(checked_path("a table", source)):
        return source, None
    for colon in re.finditer(":", source):
        file = source[: colon.start()]
        if is_table_file(file) or os.path.isfile(checked_path("a table", file)):
            return file, source[colon.end() :]
    return source, None


def from_file(
    source: Any, purpose: str, default_titles: tuple[str, ...], is_useful: Callable[[NodeTable], bool]
) -> tuple[NodeTable, str | None]:
    """Read the table in FILE or FILE:NAME. Return it together with the NAME, unless that has picked a sheet.

    `purpose` is a noun for messages, such as "start". A table without a header gets the `default_titles`, of which the
    first is that of the nodes. If a workbook or an archive holds several tables and NAME picks none of them, then
    exactly one must satisfy `is_useful`.
    """
    from gpu_nmmv.networks.io.node_table_files import read_node_tables

    file, name = split_file_and_name(source)
    try:
        sheets = read_node_tables(checked_path(purpose, file), is_known_title)
    except InputError as error:
        raise InputError(f"the {purpose} {file}: {error}") from None
    if name in sheets:
        return _from_text(sheets[name], f"the {purpose} {source}", default_titles), None
    if len(sheets) == 1:
        (only_sheet,) = sheets.values()
        return _from_text(only_sheet, f"the {purpose} {file}", default_titles), name

    useful_tables = {}
    for sheet_name, sheet in sheets.items():
        with suppress(InputError):  # a sheet that is no table of nodes is just not useful
            table = _from_text(sheet, f"the {purpose} {file}:{sheet_name}", default_titles=())
            if is_useful(table):
                useful_tables[sheet_name] = table
    if len(useful_tables) != 1:
        candidates = list(useful_tables or sheets)
        raise InputError(
            f"{file} holds {', '.join(candidates[:10])}: say which is the {purpose}, as in {file}:{candidates[0]}"
        )
    sheet_name, table = useful_tables.popitem()
    log.info("Taking the %s from %s in %s.", purpose, sheet_name, file)
    return table, name


def _from_text(sheet: "TextTable | InputError", description: str, default_titles: tuple[str, ...]) -> NodeTable:
    """Return the table of a sheet that has been split into cells, or raise the error that reading the sheet gave."""
    if isinstance(sheet, InputError):
        raise InputError(f"{description}: {sheet}")
    width = max(map(len, sheet.rows), default=0)
    if width < 2:  # a single column holds values, and not the nodes
        default_titles = default_titles[1:]
    titles = sheet.header or list(default_titles[:width])
    if len(titles) < width:
        raise InputError(
            f"{description} needs a header that says what its columns hold, such as node,zealot or node,spin"
        )
    for note in sheet.notes:
        log.info("In %s, %s.", description, note)
    cells_by_column = [[row[index] if index < len(row) else "" for row in sheet.rows] for index in range(len(titles))]
    return NodeTable(description, _make_columns(titles, cells_by_column), has_header=sheet.header is not None)


def _make_columns(titles: list[str], cells_by_column: list[list[Any]]) -> list[NodeColumn]:
    """Return the columns, without those that have neither a title nor a value. Only the first may count the rows."""
    columns: list[NodeColumn] = []
    for title, cells in zip(titles, cells_by_column):
        if is_untitled(title) and not columns:
            column = NodeColumn("", cells, counts_rows=_are_row_numbers(cells))
        else:
            column = NodeColumn(title.strip(), cells)
        if column.title or any(value is not None for value in column.values):
            columns.append(column)
    return columns


def _are_row_numbers(cells: list[Any]) -> bool:
    """Return whether the cells count up from 0, as pandas writes them, or from 1, as R does."""
    texts = [str(cell) for cell in cells]
    return any(texts == [str(number) for number in range(first, first + len(cells))] for first in (0, 1))


def _index_column(frame_or_series: Any) -> NodeColumn:
    labels = frame_or_series.index.tolist()
    title = frame_or_series.index.name
    if title is not None:
        return NodeColumn(str(title), labels)
    return NodeColumn("", labels, counts_rows=labels == list(range(len(labels))))


def from_frame(frame: Any, description: str) -> NodeTable:
    """Return the table of a DataFrame, with the index as its first column.

    An index that only counts the rows is left out if some column seems to name the nodes.
    """
    if frame.index.nlevels > 1 and any(is_node_title(str(name)) for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells_by_column = [frame.iloc[:, position].tolist() for position in range(frame.shape[1])]
    columns = _make_columns([str(title) for title in frame.columns], cells_by_column)
    index = _index_column(frame)
    has_node_column = any(is_node_title(column.title) or not column.title for column in columns)
    if index.counts_rows and has_node_column:
        return NodeTable(description, columns)
    return NodeTable(description, [index, *columns])


def is_by_node(source: Any) -> bool:
    """Return whether the source is a Series, a dictionary, or a view of a dictionary or of a networkx graph's data."""
    return hasattr(source, "items") or type(source).__name__ in ("NodeDataView", "dict_items")


def from_pairs(source: Any, title: str, description: str) -> NodeTable:
    """Return a table of two columns, the nodes and their values, from any source that `is_by_node`."""
    if hasattr(source, "columns"):
        raise InputError(f"{description} must be one column by node, not a whole table")
    if hasattr(source, "iloc"):
        return NodeTable(description, [_index_column(source), NodeColumn(title, source.tolist())], is_series=True)
    pairs = list(source.items() if hasattr(source, "items") else source)
    return NodeTable(
        description, [NodeColumn("", [node for node, _ in pairs]), NodeColumn(title, [cell for _, cell in pairs])]
    )


def parse_cells(cells: list[Any]) -> list[Any]:
    """Return each cell as a float, as True or False, as None if it is blank, or else as text.

    A number may have a decimal comma or a percent sign.
    """
    import pandas as pd

    from gpu_nmmv.networks.io.text.values import MISSING, TRUTHS, is_number

    truths = {word: bool(number) for word, number in TRUTHS.items()}
    values_of_words = dict.fromkeys(("", *MISSING)) | _VALUES_OF_WORDS | truths
    if any(isinstance(cell, str) and cell.strip() == "+" for cell in cells):
        values_of_words |= _VALUES_OF_SIGNS

    def value_of(cell: Any) -> Any:
        if isinstance(cell, bool | np.bool_):
            return bool(cell)
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return None
        if isinstance(cell, float):
            return None if np.isnan(cell) else float(cell)
        text = str(float(cell) if isinstance(cell, np.floating) else cell).strip().lower()
        digits = text.replace("−", "-").replace(",", ".").removesuffix("%").rstrip()
        if is_number(digits):
            return float(digits) / 100 if text.endswith("%") else float(digits)
        return values_of_words.get(text, str(cell).strip())

    return [value_of(cell) for cell in cells]


def without_thousands_separators(cells: list[Any], description: str) -> list[Any]:
    """Return a column of integers without the separators between their thousands.

    The text 3,000 may mean three thousand, or three with decimals. The other cells decide: one such as 12,0 shows that
    the column has decimals, and one such as 250 or 3,500 that it does not. If nothing decides, the column is refused.
    """
    texts = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
    grouped = [text for text in texts if GROUPED_THOUSANDS.fullmatch(text)]
    ungrouped = [text for text in texts if not GROUPED_THOUSANDS.fullmatch(text)]
    has_decimals = any(re.fullmatch(r"\d+[.,]0+", text) for text in ungrouped)
    if not grouped or has_decimals:
        return cells
    example = grouped[0]
    if not ungrouped and all(re.fullmatch(r"\d+[.,]000", text) for text in grouped):
        raise InputError(
            f"in the {description}, '{example}' may have thousands or decimals: write whole numbers plainly"
        )
    log.info("In the %s, '%s' is read as %s.", description, example, _without_separators(example))
    return [_without_separators(cell) for cell in cells]


def _without_separators(cell: Any) -> Any:
    is_grouped = isinstance(cell, str) and GROUPED_THOUSANDS.fullmatch(cell.strip())
    return re.sub(r"\D", "", cell) if is_grouped else cell
