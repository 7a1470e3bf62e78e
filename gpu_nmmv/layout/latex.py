"""Lay out a table as a LaTeX `tabular` that needs no package.

A flagged row gets a mark, which a footnote explains. What the author should know, but the paper should not print,
follows the table as comments: the notes, and how the values were found.
"""

import re
from collections.abc import Callable

import pandas as pd

from gpu_nmmv.layout import cells
from gpu_nmmv.layout.columns import default_columns, varied_settings
from gpu_nmmv.layout.flags import is_flagged
from gpu_nmmv.layout.latex_footnotes import find_footnotes, footnote_row
from gpu_nmmv.layout.latex_text import escaped, heading

Phrase = Callable[[str, str], str]
"""A function that takes a varied setting and one of its values that is text, and returns LaTeX for that value."""

RULE = r"\hline\noalign{\smallskip}"
"""A horizontal line, with a gap below it so that superscripts do not touch it."""

COMMENTED = ("outcome", "method", "universality", "length", "note", "partial", "age_capped", "closest")
"""The columns that describe the work and not its result. They become comments, unless the user names them."""

_POWER_OF_TEN = re.compile(r"(.*)e([+-]\d+)")


def latex_table(table: pd.DataFrame, names: list[str] | None, phrase: Phrase) -> str:
    """Return a `tabular` of the columns that the user has named, or by default of those that a paper would print."""
    shown, commented = (names, []) if names else _columns_for_paper(table)
    columns = {name: _latex_column(table, name, phrase, keeps_reasons=bool(names)) for name in shown}
    footnotes = find_footnotes(table, shown)
    for (row, name), marks in footnotes.marks.items():
        columns.setdefault(name, [""] * len(table))[row] += marks
    headed = [[heading(name, table), *column] for name, column in columns.items()]

    title_line, *row_lines = _source_lines(headed)
    lines = [rf"\begin{{tabular}}{{{'l' * len(headed)}}}", RULE, title_line, RULE, *row_lines, RULE]
    lines += [*footnote_row(footnotes, headed), r"\end{tabular}"]
    return "\n".join(lines + [f"% {line}" for name in commented for line in _comments_on(table, name)])


def _columns_for_paper(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the columns to print, and those to give as comments."""
    names = default_columns(table)
    commented = [name for name in names if name in COMMENTED and not cells.is_numeric(table, name)]
    if "estimator" in names and len(cells.texts_of_results(table, "estimator")) <= 1:
        commented.insert(0, "estimator")
    shown = [name for name in names if name not in commented] or names
    if len(shown) > 1 and shown[-1] == "flag" and not is_flagged(table).any():
        shown = shown[:-1]
    return shown, [*commented, *({"verdict"} & set(names))]


def _comments_on(table: pd.DataFrame, name: str) -> list[str]:
    """Return a line for each text in a column, with the rows that have it unless all of them do."""
    rows_by_text: dict[str, list[str]] = {}
    for row, text in enumerate(cells.format_column(table, name), start=1):
        if text not in ("", cells.MISSING):
            rows_by_text.setdefault(text, []).append(str(row))
    return [
        f"{name}: {text}" if len(rows) == len(table) else f"{name} (row {', '.join(rows)}): {text}"
        for text, rows in rows_by_text.items()
    ]


def _latex_column(table: pd.DataFrame, name: str, phrase: Phrase, keeps_reasons: bool) -> list[str]:
    """Return the cells of a column. Numbers are padded at the left, so that their decimal points line up."""
    texts = cells.format_column(table, name)
    if cells.is_numeric(table, name):
        widest = max(map(cells.whole_part, texts), key=len, default="")
        return [_latex_number(text, widest) for text in texts]
    if not keeps_reasons:
        texts = [cells.split_reason(name, text)[0] for text in texts]
    if name in varied_settings(table):
        return [phrase(name, text) for text in texts]
    if name == "observable":
        return [heading(text, table) for text in texts]
    if name == "sizes":
        return [escaped(text or cells.MISSING).replace("-", "--") for text in texts]
    return ["--" if text == cells.MISSING else escaped(text) for text in texts]


def _latex_number(text: str, widest_whole_part: str) -> str:
    """Return a formatted number as a formula, padded to the widest part before a decimal point in its column."""
    if text == cells.MISSING:
        return "--"
    padding = widest_whole_part[: len(widest_whole_part) - len(cells.whole_part(text))]
    if match := _POWER_OF_TEN.fullmatch(text):
        text = rf"{match[1]} \times 10^{{{int(match[2])}}}"
    text = text.replace("inf", r"\infty")
    if padding:  # after the padding, TeX would take a minus sign for a subtraction unless it is in braces
        text = rf"\phantom{{{re.sub('[1-9]', '0', padding)}}}{text.replace('-', '{-}') if text[0] == '-' else text}"
    return f"${text.replace('>', '{>}')}$"


def _source_lines(columns: list[list[str]]) -> list[str]:
    """Return a line of the `tabular` for each row, with the ampersands below each other."""
    widths = [max(map(len, column)) for column in columns]
    return [" & ".join(map(str.ljust, row, widths)) + r" \\" for row in zip(*columns)]
