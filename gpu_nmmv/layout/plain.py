"""Lay out a table as aligned text, for a terminal.

A doubtful row has a mark in its margin, and the lines below the table explain each flag that occurs. Long remarks
become numbered notes. A table that is too wide first moves reasons to those notes, and then loses some columns that
answer no question. If that is not enough, its further columns follow in a second block, which repeats what each row is
about, and its flag.
"""

import textwrap

import pandas as pd

from gpu_nmmv.criticality.verdicts import verdict
from gpu_nmmv.layout import cells
from gpu_nmmv.layout.columns import (
    COORDINATES,
    SHORT_TITLES,
    default_columns,
    hidden_details,
    varied_settings,
    with_flag,
)
from gpu_nmmv.layout.flags import flag_meanings, is_doubtful
from gpu_nmmv.text import printable

Columns = dict[str, list[str]]
"""The text of each cell, by the name of its column."""

MAX_WIDTH = 100
COLUMN_GAP = "  "

DOUBT_MARK = "! "
"""The beginning of the line of a doubtful row."""

STATED_ONCE = ("estimator", "method", "universality", "length")
"""The columns that become one line below the table if all rows agree in them."""

STATED_ONCE_IF_WIDE = ("outcome", "beta", "size", "noise")
"""The columns that do so too, in this order, while the table is too wide."""

LEFT_OUT_IF_WIDE = ("method", "universality", "closest", "sizes", "hmf_m", "hmf_f_c")
"""The columns that are then left out in this order. No other column is ever left out for the width."""

SHORT_ESTIMATORS = {
    verdict.LIMIT_ESTIMATOR: "limit",
    verdict.CROSSING_ESTIMATOR: "crossing",
    verdict.PEAK_ESTIMATOR: "peak",
    verdict.COEXISTENCE_ESTIMATOR: "coexistence",
}
"""The words for a column of different estimators, if the table is too wide."""

LENGTHS = {"N": "the exponents are powers of the number of nodes N", "L": "the exponents are powers of the side L"}
"""The line that takes the place of the column `length`."""


def plain_table(table: pd.DataFrame, names: list[str] | None) -> str:
    """Return a table as text with its notes. If the user has given `names`, these and the flag stay on one line."""
    shown = with_flag(table, names) if names else default_columns(table)
    columns = {name: cells.format_column(table, name) for name in shown}
    numbers: dict[str, int] = {}  # the number of each note
    _move_to_notes(columns, cells.REMARKS, numbers)
    if names:
        blocks, remarks = [columns], []
    else:
        remarks = _state_once(columns, table)
        if any(name in columns for name in cells.WITH_REASONS) and _is_too_wide(columns, table):
            _move_to_notes(columns, cells.WITH_REASONS, numbers)
        remarks += _narrow(columns, table)
        blocks = _split_into_blocks(columns, table)
    text = "\n\n".join("\n".join(_aligned_lines(block, table)) for block in blocks)
    footer = [*_legend(table), *(f"[{number}] {note}" for note, number in numbers.items()), *remarks]
    wrapped = [textwrap.fill(line, MAX_WIDTH, subsequent_indent="    ", break_on_hyphens=False) for line in footer]
    return "\n".join([text, "", *wrapped]) if footer else text


def _legend(table: pd.DataFrame) -> list[str]:
    """Return the lines that explain the mark, and each flag that occurs."""
    doubtful = is_doubtful(table)
    lines = flag_meanings(table[~doubtful])
    if doubtful.any():
        lines.append(f"Rows marked {DOUBT_MARK}may be wrong beyond their errors.")
        lines += [f"  {line}" for line in flag_meanings(table[doubtful])]
    return lines


def _move_to_notes(columns: Columns, names: tuple[str, ...], numbers: dict[str, int]) -> None:
    """Replace each remark or reason in the named columns by a mark such as [1], and enter it in `numbers`."""
    for name in names:
        for row, text in enumerate(columns.get(name, ())):
            statement, note = cells.split_reason(name, text)
            mark = f"[{numbers.setdefault(note, len(numbers) + 1)}]" if note else ""
            columns[name][row] = f"{statement} {mark}".strip()


def _state_once(columns: Columns, table: pd.DataFrame) -> list[str]:
    """Remove the `columns` that say the same of every result, and return the lines that take their place."""
    remarks = []
    for name in STATED_ONCE:
        if name not in columns or len(columns) == 1 or cells.is_numeric(table, name):
            continue
        texts = cells.texts_of_results(table, name)
        if len(texts) <= 1:
            del columns[name]
            remarks += [LENGTHS.get(text, f"{name}: {text}") for text in texts]
    return remarks


def _narrow(columns: Columns, table: pd.DataFrame) -> list[str]:
    """Shorten or remove secondary `columns` while the table is too wide, and return the lines that say so."""
    remarks = []
    if "estimator" in columns and _is_too_wide(columns, table):
        columns["estimator"] = [SHORT_ESTIMATORS.get(text, text) for text in columns["estimator"]]
    for name in STATED_ONCE_IF_WIDE:
        if len(set(columns.get(name, ()))) == 1:
            if not _is_too_wide(columns, table):
                break
            remarks.append(f"{name}: {columns.pop(name)[0]}")
    left_out = hidden_details(table)
    for name in LEFT_OUT_IF_WIDE:
        is_the_answer = name.startswith("hmf_") and not {"f_c", "abs_m"} & set(table)  # nothing was simulated
        if name in columns and not is_the_answer and _is_too_wide(columns, table):
            del columns[name]
            left_out.append(name)
    if left_out:
        remarks.append(f"--columns can also show {', '.join(left_out)}")
    return remarks


def _split_into_blocks(columns: Columns, table: pd.DataFrame) -> list[Columns]:
    """Divide the columns among blocks that fit the width. Each has the coordinates of the rows, and their flags."""
    if not _is_too_wide(columns, table):
        return [columns]
    repeated = {*varied_settings(table), *COORDINATES, "flag"}

    def block_of(names: list[str]) -> Columns:
        return {name: texts for name, texts in columns.items() if name in repeated or name in names}

    groups: list[list[str]] = [[]]
    for name in columns:
        if name in repeated:
            continue
        if _is_too_wide(block_of([name]), table):  # then blocks would be too wide as well
            return [columns]
        if _is_too_wide(block_of([*groups[-1], name]), table):
            groups.append([])
        groups[-1].append(name)
    return list(map(block_of, groups))


def _is_too_wide(columns: Columns, table: pd.DataFrame) -> bool:
    widths = [len(_aligned_column(name, list(set(texts)), table)[0]) for name, texts in columns.items()]
    return len(DOUBT_MARK) + sum(widths) + len(COLUMN_GAP) * (len(widths) - 1) > MAX_WIDTH


def _aligned_lines(columns: Columns, table: pd.DataFrame) -> list[str]:
    """Return the line of titles and the line of each row. There is a margin only if some row is doubtful."""
    rows = zip(*(_aligned_column(name, texts, table) for name, texts in columns.items()))
    doubtful = [False, *is_doubtful(table)]
    blank_margin = " " * len(DOUBT_MARK) if any(doubtful) else ""
    margins = [DOUBT_MARK if is_marked else blank_margin for is_marked in doubtful]
    return [(margin + COLUMN_GAP.join(row)).rstrip() for margin, row in zip(margins, rows)]


def _aligned_column(name: str, texts: list[str], table: pd.DataFrame) -> list[str]:
    """Return a column's title and cells at one width. Numbers are aligned at their decimal points, and text left."""
    justify = str.ljust
    if cells.is_numeric(table, name):
        whole_widths = [len(cells.whole_part(text)) for text in texts]
        widest = max(whole_widths, default=0)
        texts = [" " * (widest - width) + text for width, text in zip(whole_widths, texts)]
        if table[name].dtype.kind != "f":
            justify = str.rjust
    column = [printable(SHORT_TITLES.get(name, name)), *texts]
    width = max(map(len, column))
    return [justify(text, width) for text in column]
