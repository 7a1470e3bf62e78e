"""Tables with a row for each node, from files, DataFrames, Series and dictionaries. Starts and agents share this."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_nmmv.errors import InputError, place
from gpu_nmmv.log import log
from gpu_nmmv.networks import node_titles

if TYPE_CHECKING:
    from gpu_nmmv.networks.io.node_rows import TextTable

TABLE_FILES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".gz", ".bz2", ".xz", ".zip")

GROUPED = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f]\d{3})+")

_WORDS = {"y": True, "n": False, "up": 1.0, "down": -1.0}
_SIGNS = {"+": 1.0, "-": -1.0, "−": -1.0}
"""These count only in a column that has a plus, since a dash also stands for a blank."""


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    cells: list[Any]
    counts_rows: bool = False  # whether it has no title, and only numbers the rows

    @cached_property
    def values(self) -> list[Any]:
        return values_of(self.cells)

    @cached_property
    def holds_text(self) -> bool:
        """Whether it has words, and no number."""
        return {type(value) for value in self.values} & {str, float} == {str}

    @cached_property
    def spins(self) -> list[int | None]:
        """Each cell as +1 or -1, or None if it is neither. A 0 stands for -1, unless the column also has -1."""
        codes = {1: 1, -1: -1} if -1 in self.values else {1: 1, 0: -1}
        return [codes.get(value) for value in self.values]


@dataclass(frozen=True)
class NodeTable:
    called: str  # in messages
    columns: list[Column]
    is_series: bool = False
    has_header: bool = True

    @property
    def titles(self) -> str:
        return ", ".join(column.title for column in self.columns if column.title) or "no titles"


def is_table_file(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) and os.fspath(given).lower().endswith(TABLE_FILES)


def file_and_part(given: Any) -> tuple[Any, str | None]:
    """Split FILE:NAME, in which NAME picks a sheet or a column. Return anything else as it is, with None."""
    if isinstance(given, str) and not os.path.exists(place("a table", given)):
        for colon in re.finditer(":", given):
            if is_table_file(file := given[: colon.start()]) or os.path.isfile(place("a table", file)):
                return file, given[colon.end() :]
    return given, None


def from_file(
    given: Any, what: str, usual_titles: tuple[str, ...], is_useful: Callable[[NodeTable], bool]
) -> tuple[NodeTable, str | None]:
    """Return the table in FILE or FILE:NAME, and the NAME unless it has picked a sheet.

    Of several sheets or packed files, the only useful one is taken. A table without a header has the `usual_titles`.
    """
    from gpu_nmmv.networks.io.node_rows import read_tables

    file, part = file_and_part(given)
    try:
        sheets = read_tables(place(what, file), node_titles.is_known)
    except InputError as error:
        raise InputError(f"the {what} {file}: {error}") from None
    if part in sheets:
        return _from_text(sheets[part], f"the {what} {given}", usual_titles), None
    if len(sheets) == 1:
        return _from_text(next(iter(sheets.values())), f"the {what} {file}", usual_titles), part
    useful = {}
    for name, sheet in sheets.items():
        with suppress(InputError):
            if is_useful(table := _from_text(sheet, f"the {what} {file}:{name}", ())):
                useful[name] = table
    if len(useful) != 1:
        names = list(useful or sheets)
        raise InputError(f"{file} holds {', '.join(names[:10])}: say which is the {what}, as in {file}:{names[0]}")
    log.info("Taking the %s from %s in %s.", what, *useful, file)
    return next(iter(useful.values())), part


def _from_text(text: "TextTable | InputError", called: str, usual_titles: tuple[str, ...]) -> NodeTable:
    if isinstance(text, InputError):
        raise InputError(f"{called}: {text}")
    width = max(map(len, text.rows), default=0)
    titles = text.header or list(usual_titles[width < 2 :][:width])
    if len(titles) < width:
        raise InputError(f"{called} needs a header that says what its columns hold, such as node,zealot or node,spin")
    for note in text.notes:
        log.info("In %s, %s.", called, note)
    columns = [[row[index] if index < len(row) else "" for row in text.rows] for index in range(len(titles))]
    return NodeTable(called, _titled(titles, columns), has_header=text.header is not None)


def _titled(titles: list[str], cells: list[list[Any]]) -> list[Column]:
    """Return the columns, but for empty ones without a title. Only the first can be a count of the rows."""
    columns: list[Column] = []
    for title, column in zip(titles, cells):
        if node_titles.is_untitled(title) and not columns:
            numbers = list(map(str, range(len(column) + 1)))
            counts_rows = list(map(str, column)) in (numbers[:-1], numbers[1:])
            columns.append(Column("", column, counts_rows))
        else:
            columns.append(Column(title.strip(), column))
        if not columns[-1].title and all(value is None for value in columns[-1].values):
            columns.pop()
    return columns


def _index_of(table: Any) -> Column:
    labels, title = table.index.tolist(), table.index.name
    return Column("" if title is None else str(title), labels, title is None and labels == list(range(len(labels))))


def from_frame(frame: Any, called: str) -> NodeTable:
    """Return a DataFrame's columns after its index. One that only counts is left out if a column names the nodes."""
    if frame.index.nlevels > 1 and any(node_titles.is_node_title(str(name)) for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = [frame.iloc[:, index].tolist() for index in range(frame.shape[1])]
    index, columns = _index_of(frame), _titled([str(title) for title in frame.columns], cells)
    names_nodes = any(node_titles.is_node_title(column.title) or not column.title for column in columns)
    return NodeTable(called, columns if index.counts_rows and names_nodes else [index, *columns])


def is_by_node(given: Any) -> bool:
    """Return whether it is a Series, a dictionary, or a view of one or of a networkx graph's data."""
    return hasattr(given, "items") or type(given).__name__ in ("NodeDataView", "dict_items")


def from_pairs(given: Any, title: str, called: str) -> NodeTable:
    """Return a table of the nodes and one column, from anything that `is_by_node`."""
    if hasattr(given, "columns"):
        raise InputError(f"{called} must be one column by node, not a whole table")
    if hasattr(given, "iloc"):
        return NodeTable(called, [_index_of(given), Column(title, given.tolist())], is_series=True)
    pairs = list(given.items() if hasattr(given, "items") else given)
    return NodeTable(called, [Column("", [node for node, _ in pairs]), Column(title, [cell for _, cell in pairs])])


def values_of(cells: list[Any]) -> list[Any]:
    """Return each cell as a float, as True or False, as None if it is blank, or else as text.

    A number may have a decimal comma or a percent sign.
    """
    import pandas as pd

    from gpu_nmmv.networks.io.layout import MISSING, TRUTHS, is_number

    words = dict.fromkeys(("", *MISSING)) | _WORDS | {word: bool(number) for word, number in TRUTHS.items()}
    words |= _SIGNS if any(isinstance(cell, str) and cell.strip() == "+" for cell in cells) else {}

    def value_of(cell: Any) -> Any:
        if isinstance(cell, bool | np.bool_):
            return bool(cell)
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return None
        if isinstance(cell, float):
            return None if np.isnan(cell) else float(cell)
        word = str(float(cell) if isinstance(cell, np.floating) else cell).strip().lower()
        digits = word.replace("−", "-").replace(",", ".").removesuffix("%").rstrip()
        if is_number(digits):
            return float(digits) / (100 if word.endswith("%") else 1)
        return words.get(word, str(cell).strip())

    return [value_of(cell) for cell in cells]


def without_grouping(cells: list[Any], what: str) -> list[Any]:
    """Of a column of whole numbers, in which 3,000 may be three thousand, or three with decimals."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
    grouped = [text for text in texts if GROUPED.fullmatch(text)]
    others = [text for text in texts if not GROUPED.fullmatch(text)]
    if not grouped or any(re.fullmatch(r"\d+[.,]0+", text) for text in others):
        return cells
    if not others and all(re.fullmatch(r"\d+[.,]000", text) for text in grouped):
        raise InputError(f"in the {what}, '{grouped[0]}' may have thousands or decimals: write whole numbers plainly")
    log.info("In the %s, '%s' is read as %s.", what, grouped[0], re.sub(r"\D", "", grouped[0]))
    return [
        re.sub(r"\D", "", cell) if isinstance(cell, str) and GROUPED.fullmatch(cell.strip()) else cell for cell in cells
    ]
