"""A table for people: within WIDTH columns, with digits cut to the error."""

import math
import textwrap
from typing import Any

import pandas as pd

from gpu_nmmv.text import distinguishing_digits, format_with_error

WIDTH = 100

BOOKKEEPING = (
    "effective_samples", "realizations", "error_from", "remedy", "tau_is_lower_bound", "fit_chi2", "fit_dof",
    "has_limit", "sizes_suffice", "continuous", "class_holds",
)  # fmt: skip
"""Never shown, and beside `tau` neither are the run's lengths."""

QUIET = (
    "kernel", "note", "f_oscillation", "partial", "age_capped", "m_other", "closest", "ame_m", "fit_p", "f_c_sys",
    "f_c_stat", "f_c_crossing", "binder_c", "sizes", "f_high", "sweep",
)  # fmt: skip
"""Shown only if some row has something to say."""

DISPENSABLE = (
    "m4", "m2", "binder_c", "theory_accuracy", "universality", "std_degree", "largest_component", "theory_m", "fit_p",
    "f_c_stat", "f_c_sys", "f_c_crossing", "hmf_m", "f_c_ladder", "first_slope", "binder_level", "hmf_f_c",
)  # fmt: skip
"""Left out in this order while the table is too wide."""

SHORTER = {"correlation_exponent": "1/nu", "magnetization_exponent": "beta/nu", "susceptibility_exponent": "gamma/nu"}
LONG_TEXT = 12


def _plain(cell: Any, digits: int = 6) -> str:
    if isinstance(cell, float):
        return f"{cell:.{digits}g}" if not math.isnan(cell) else "-"
    return "-" if cell is None else " ".join(str(cell).splitlines())


def _cells(table: pd.DataFrame) -> dict[str, list[str]]:
    hidden = [*BOOKKEEPING, *(name for name in QUIET if name in table and not table[name].any())]
    if "tau" in table:
        hidden += ["replicas", "burn_in", "sweeps"]
    if table.attrs.get("lattice"):
        hidden += ["hmf_m", "hmf_f_c"]
    hidden += [name for name in table if name.startswith("tricritical_")]  # a notice gives them
    if "f_high" in hidden:
        hidden.append("f_low")
    if "flag" in table and "tau" not in table and (table["flag"] == "ok").all():
        hidden.append("flag")
    cells, settings = {}, {"beta", "noise", *table.columns[: table.attrs.get("varied", 0)]}
    for name in table:
        if f"{name}_err" in table and name not in hidden:
            cells[name] = list(map(format_with_error, table[name].tolist(), table[f"{name}_err"].tolist()))
        elif name not in hidden and not (name.endswith("_err") and name.removesuffix("_err") in table):
            rough = name.endswith(("_sys", "_stat", "_accuracy", "fit_p"))
            digits = 2 if rough else 3 if name in ("tau", "residual") else 4 if name.startswith(("hmf_", "ame_")) else 6
            digits = distinguishing_digits(table[name].tolist(), digits) if name in settings else digits
            cells[name] = [_plain(cell, digits) for cell in table[name].tolist()]
    if "tau_is_lower_bound" in table:
        cells["tau"] = [
            (">" if bound else "") + tau for tau, bound in zip(cells["tau"], table["tau_is_lower_bound"].tolist())
        ]
    if "sizes" in cells:
        cells["sizes"] = [f"{each[0]}-{each[-1]}" if len(each := text.split()) > 2 else text for text in cells["sizes"]]
    return cells


def _width(cells: dict[str, list[str]]) -> int:
    return sum(max(map(len, [name, *column])) + 2 for name, column in cells.items()) - 2


def render(table: pd.DataFrame) -> str:
    """Long texts move below the table, and then the least needed columns go."""
    cells, below = _cells(table), []
    if _width(cells) > WIDTH:
        cells = {SHORTER.get(name, name): column for name, column in cells.items()}
    texts = [name for name in cells if name in table and not pd.api.types.is_numeric_dtype(table[name])]
    for name in sorted(texts, key=lambda name: -max(map(len, cells[name]), default=0)):
        distinct = list(dict.fromkeys(filter(None, cells[name])))
        if _width(cells) <= WIDTH or max(map(len, [name, *distinct])) < LONG_TEXT:
            continue
        if len(set(cells[name])) == 1:
            below.append(f"{name}: {cells.pop(name)[0]}")
        else:
            taken = sum(line.startswith(f"[{name[0]}") for line in below)  # by another column with this initial
            marks = {text: f"[{name[0]}{number}]" for number, text in enumerate(distinct, taken + 1)}
            cells[name] = [marks.get(text, "") for text in cells[name]]
            below += [f"{mark} {text}" for text, mark in marks.items()]
    dropped = []
    for name in [*DISPENSABLE, *reversed(list(cells)[3 + table.attrs.get("varied", 0) :])]:
        if name in cells and name != "flag" and _width(cells) > WIDTH:
            dropped.append(name)
            del cells[name]
    if dropped:
        below.append(f"--format csv also has {', '.join(dropped)}.")
    widths = [max(map(len, [name, *column])) for name, column in cells.items()]
    rows = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in [tuple(cells), *zip(*cells.values())]]
    return "\n".join([*rows, *(textwrap.fill(line, WIDTH, subsequent_indent="     ") for line in below)])
