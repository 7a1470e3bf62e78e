"""The footnotes of a LaTeX table, which explain each flag that occurs, and the cells that refer to them."""

import re
from typing import NamedTuple

import pandas as pd

from gpu_nmmv.layout import cells, flags
from gpu_nmmv.layout.columns import ERROR_SUFFIX
from gpu_nmmv.layout.latex_text import escaped, heading

SYMBOLS = (r"\dagger", r"\ddagger", r"\S", r"\P", r"\|")
"""The symbols of the first footnotes. Later ones have them twice, and so on."""

MARK_COLUMN = ""
"""The name of a column that holds only marks. It is added if none of the shown columns can take them."""

CHARACTER_WIDTH, COLUMN_GAP, LEAST_WIDTH = 0.46, 1.2, 9
"""The lengths in em by which the footnotes get about the width of the table. Plain LaTeX cannot measure that."""


class Footnotes(NamedTuple):
    """The footnotes of a table."""

    lines: list[str]  # each footnote's mark and text
    marks: dict[tuple[int, str], str]  # the marks that follow a cell, by its row and the name of its column


def find_footnotes(table: pd.DataFrame, shown: list[str]) -> Footnotes:
    """Return the footnotes of a table that has the columns `shown`.

    A mark follows the flag or the verdict if that is shown, and otherwise the row's measured values.
    """
    measured = [name for name in table if cells.is_numeric(table, name + ERROR_SUFFIX)]
    shown_measured = [name for name in shown if name in measured]
    has_value = table[shown_measured or measured].notna().any(axis=1) | (not measured)
    may_be_wrong = flags.is_doubtful(table) & has_value

    remarks = [(row, "flag", _meaning(table.at[row, "flag"])) for row in table.index[flags.is_flagged(table)]]
    remarks += [(row, "verdict", flags.DISAGREEMENT) for row in table.index[flags.disagrees_with_theory(table)]]
    mark_by_text: dict[str, str] = {}
    marks: dict[tuple[int, str], str] = {}
    for row, source, meaning in sorted(remarks):
        text = f"may be wrong beyond its error: {meaning}" if may_be_wrong[row] and source == "flag" else meaning
        mark = mark_by_text.setdefault(text, _mark(len(mark_by_text)))
        values = [name for name in shown_measured if pd.notna(table.at[row, name])]
        for name in [source] if source in shown else values or shown_measured[:1] or [MARK_COLUMN]:
            marks[row, name] = marks.get((row, name), "") + mark
    return Footnotes([mark + _sentence(text, table) for text, mark in mark_by_text.items()], marks)


def footnote_row(footnotes: Footnotes, columns: list[list[str]]) -> list[str]:
    """Return the lines of the last row of a `tabular` with these columns, in which the footnotes are wrapped."""
    if not footnotes.lines:
        return []
    characters = sum(max(map(_printed_length, column)) for column in columns)
    width = max(CHARACTER_WIDTH * characters + COLUMN_GAP * (len(columns) - 1), LEAST_WIDTH)
    opening = rf"\multicolumn{{{len(columns)}}}{{l}}{{\parbox[t]{{{width:.0f}em}}{{\footnotesize\raggedright"
    return [opening, *(rf"  {line}\par" for line in footnotes.lines), "}}"]


def _meaning(flag: str) -> str:
    return flags.MEANINGS.get(flag, f"flagged as {flag}")


def _mark(index: int) -> str:
    repeats, position = divmod(index, len(SYMBOLS))
    return rf"\textsuperscript{{${SYMBOLS[position] * (repeats + 1)}$}}"


def _sentence(text: str, table: pd.DataFrame) -> str:
    """Return a text as a sentence in LaTeX, with the symbols of the headings for |m| and f_c."""
    latex = escaped(text).replace(escaped("|m|"), "$|m|$").replace(escaped("f_c"), heading("f_c", table))
    return f"{latex[0].upper()}{latex[1:]}."


def _printed_length(latex: str) -> int:
    """Return roughly how many characters a cell prints. A command counts as one, unless it only sets a style."""
    without_styles = re.sub(r"\\(mathrm|phantom|textsuperscript)|[${}^_]", "", latex)
    return len(re.sub(r"\\[a-zA-Z]+ ?", "x", without_styles))
