"""Laying out a table for people to read in a terminal.

A value and its error share one column, as in 0.3549(2), and columns of bookkeeping are hidden. If the table is still
too wide, three steps follow, each only as far as it is needed: long titles are shortened, long texts move to notes
below the table, and the least needed columns are left out.
"""

import math
import textwrap
from typing import Any

import pandas as pd

from gpu_nmmv.text import distinguishing_digits, format_with_error

Cells = dict[str, list[str]]
"""The text of each cell, by the title of its column."""

MAX_WIDTH = 100
COLUMN_GAP = "  "

ALWAYS_HIDDEN = (
    "effective_samples", "realizations", "error_from", "remedy", "tau_is_lower_bound", "fit_chi2", "fit_dof",
    "has_limit", "sizes_suffice", "continuous", "class_holds",
)  # fmt: skip
"""The columns of bookkeeping, which only CSV and JSON show."""

HIDDEN_IF_BLANK = (
    "kernel", "note", "f_oscillation", "partial", "age_capped", "m_other", "closest", "ame_m", "fit_p", "f_c_sys",
    "f_c_stat", "f_c_crossing", "binder_c", "sizes", "f_high", "sweep",
)  # fmt: skip
"""The columns that are hidden if all of their cells are missing, empty, false or 0."""

DROPPED_FIRST = (
    "m4", "m2", "binder_c", "theory_accuracy", "universality", "std_degree", "largest_component", "theory_m", "fit_p",
    "f_c_stat", "f_c_sys", "f_c_crossing", "hmf_m", "f_c_ladder", "first_slope", "binder_level", "hmf_f_c",
)  # fmt: skip
"""The columns that are left out in this order while the table is too wide. After them, columns go from the right."""

LEADING_COLUMNS_KEPT = 3
"""This many columns at the left say what a row is about, so they stay. So do any columns of `--vary` before them."""

SHORT_TITLES = {
    "correlation_exponent": "1/nu",
    "magnetization_exponent": "beta/nu",
    "susceptibility_exponent": "gamma/nu",
}

LONG_TEXT = 12
"""A column of text may move below the table if its title or one of its cells has at least this many characters."""


def format_table(table: pd.DataFrame) -> str:
    """Return the table as aligned text, followed by any notes."""
    cells = _format_cells(table)
    if _is_too_wide(cells):
        cells = {SHORT_TITLES.get(title, title): column for title, column in cells.items()}
    notes = _move_long_texts(cells, table)
    dropped = _drop_columns(cells, _varied_count(table))
    if dropped:
        notes.append(f"--format csv also has {', '.join(dropped)}.")

    widths = _column_widths(cells)
    titles = tuple(cells)
    data_rows = zip(*cells.values())
    rows = [titles, *data_rows]
    lines = [COLUMN_GAP.join(map(str.rjust, row, widths)).rstrip() for row in rows]
    lines += [textwrap.fill(note, MAX_WIDTH, subsequent_indent="     ") for note in notes]
    return "\n".join(lines)


def _varied_count(table: pd.DataFrame) -> int:
    """Return the number of columns at the left that hold the settings which `--vary` has varied."""
    return int(table.attrs.get("varied", 0))


def _hidden_columns(table: pd.DataFrame) -> set[str]:
    hidden = {*ALWAYS_HIDDEN, *(name for name in HIDDEN_IF_BLANK if name in table and not table[name].any())}
    hidden |= {name for name in table if name.startswith("tricritical_")}  # the log reports these instead
    if "f_high" in hidden:
        hidden.add("f_low")
    if table.attrs.get("lattice"):  # mean field does not describe a lattice
        hidden |= {"hmf_m", "hmf_f_c"}
    is_table_of_results = "tau" in table
    if is_table_of_results:
        hidden |= {"replicas", "burn_in", "sweeps"}
    elif "flag" in table and (table["flag"] == "ok").all():
        hidden.add("flag")
    return hidden


def _format_cells(table: pd.DataFrame) -> Cells:
    """Return the text of the columns that are not hidden, with each error joined to its value."""
    hidden = _hidden_columns(table)
    settings = {"beta", "noise", *table.columns[: _varied_count(table)]}
    cells = {}
    for name in table:
        if name in hidden:
            continue
        values = table[name].tolist()
        is_error = name.endswith("_err") and name.removesuffix("_err") in table
        if f"{name}_err" in table:
            cells[name] = list(map(format_with_error, values, table[f"{name}_err"].tolist()))
        elif not is_error:
            digits = _significant_digits(name)
            if name in settings:  # different rows must not appear to have the same setting
                digits = distinguishing_digits(values, digits)
            cells[name] = [_format_cell(value, digits) for value in values]

    if "tau_is_lower_bound" in table:
        are_bounds = table["tau_is_lower_bound"].tolist()
        cells["tau"] = [f">{tau}" if is_bound else tau for tau, is_bound in zip(cells["tau"], are_bounds)]
    if "sizes" in cells:
        cells["sizes"] = list(map(_abbreviate_sizes, cells["sizes"]))
    return cells


def _significant_digits(column: str) -> int:
    """Return the number of digits for a column without an error bar, which would otherwise decide the rounding."""
    if column.endswith(("_sys", "_stat", "_accuracy", "fit_p")):  # these are themselves errors, or p-values
        return 2
    if column in ("tau", "residual"):
        return 3
    if column.startswith(("hmf_", "ame_")):
        return 4
    return 6


def _format_cell(value: Any, digits: int) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(str(value).splitlines())


def _abbreviate_sizes(text: str) -> str:
    """Return "100-400" for "100 200 400", and a list of one or two sizes as it is."""
    sizes = text.split()
    return f"{sizes[0]}-{sizes[-1]}" if len(sizes) > 2 else text


def _column_widths(cells: Cells) -> list[int]:
    return [max(map(len, [title, *column])) for title, column in cells.items()]


def _is_too_wide(cells: Cells) -> bool:
    return sum(_column_widths(cells)) + len(COLUMN_GAP) * (len(cells) - 1) > MAX_WIDTH


def _move_long_texts(cells: Cells, table: pd.DataFrame) -> list[str]:
    """Take long texts out of the `cells` while the table is too wide, the longest first, and return them as notes.

    A column that has the same text in every row is removed. In any other, each text gives way to a mark such as [n1].
    """

    def longest_cell(name: str) -> int:
        return max(map(len, cells[name]), default=0)

    notes: list[str] = []
    text_columns = [name for name in cells if name in table and not pd.api.types.is_numeric_dtype(table[name])]
    for name in sorted(text_columns, key=longest_cell, reverse=True):
        texts = list(dict.fromkeys(text for text in cells[name] if text))
        if not _is_too_wide(cells) or max(map(len, [name, *texts])) < LONG_TEXT:
            continue
        if len(set(cells[name])) == 1:
            common_text, *_ = cells.pop(name)
            notes.append(f"{name}: {common_text}")
            continue
        initial = name[0]
        first_number = 1 + sum(note.startswith(f"[{initial}") for note in notes)  # another column may have this initial
        mark_by_text = {text: f"[{initial}{number}]" for number, text in enumerate(texts, first_number)}
        cells[name] = [mark_by_text.get(text, "") for text in cells[name]]
        notes += [f"{mark} {text}" for text, mark in mark_by_text.items()]
    return notes


def _drop_columns(cells: Cells, varied_count: int) -> list[str]:
    """Remove columns other than `flag` from the `cells` while the table is too wide, and return their titles."""
    from_the_right = reversed(list(cells)[varied_count + LEADING_COLUMNS_KEPT :])
    dropped = []
    for name in [*DROPPED_FIRST, *from_the_right]:
        if name in cells and name != "flag" and _is_too_wide(cells):
            dropped.append(name)
            del cells[name]
    return dropped
