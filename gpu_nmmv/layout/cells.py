"""Write the values of a column as text, with as many digits as are meaningful."""

import math
import re
from typing import Any

import pandas as pd

from gpu_nmmv.criticality.verdicts.verdict import Method
from gpu_nmmv.layout.columns import COORDINATES, ERROR_SUFFIX, SHORT_TITLES, varied_settings
from gpu_nmmv.machine import format_bytes
from gpu_nmmv.text import distinguishing_digits, format_with_error, printable

MISSING = "-"
DEFAULT_DIGITS = 6

SMALLEST_FIXED, LARGEST_FIXED = 1e-4, 1e6
"""A value with an error is written with a power of ten outside this range, as Python's format "g" does for others."""

REMARKS = ("note", "remedy")
"""The columns whose cells are whole remarks, which are too long for a row."""

WITH_REASONS = ("verdict", "outcome")
"""The columns whose cells may have a reason after a colon, as in "gave up: the runs do not settle"."""

_BEFORE_DECIMAL_POINT = re.compile(r"[>-]*\d*")


def format_column(table: pd.DataFrame, name: str) -> list[str]:
    """Return the text of each cell of a column. A value has its error in brackets, as in 0.3549(2)."""
    values = table[name].tolist()
    if not is_numeric(table, name):
        texts = [_format_cell(value, DEFAULT_DIGITS) for value in values]
        if name == "estimator":
            return [text if is_result else MISSING for text, is_result in zip(texts, has_result(table))]
        return list(map(_abbreviate_sizes, texts)) if name == "sizes" else texts
    if is_numeric(table, name + ERROR_SUFFIX):
        pairs = table[[name, name + ERROR_SUFFIX]].to_numpy(float, na_value=math.nan).tolist()
        return [_format_measurement(value, error) for value, error in pairs]
    if table[name].dtype.kind != "f":
        digits = DEFAULT_DIGITS  # whole numbers are never rounded
    elif name in (*COORDINATES, *varied_settings(table)):  # different rows must not appear to have the same setting
        digits = distinguishing_digits(values, DEFAULT_DIGITS)
    else:
        digits = _significant_digits(name)
    texts = [_format_cell(value, digits) for value in values]
    if name == "tau" and "tau_is_lower_bound" in table:
        are_bounds = table["tau_is_lower_bound"] & table["tau"].notna()
        return [f">{text}" if is_bound else text for text, is_bound in zip(texts, are_bounds)]
    return texts


def texts_of_results(table: pd.DataFrame, name: str) -> set[str]:
    """Return the different texts in a column, leaving out any rows that have no result."""
    return set(format_column(table[has_result(table)], name))


def has_result(table: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether its estimator has given a value. Without that column, every row counts."""
    if "estimator" not in table:
        return pd.Series(True, table.index)
    estimates = table.filter(["f_c", "f_high", *SHORT_TITLES])
    has_value = estimates.notna().any(axis=1) | estimates.columns.empty
    return has_value & ~table["estimator"].isin(["", Method.NONE.value])


def without_repeated_reasons(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table in which an outcome such as "gave up: ..." has lost its reason if the row's note gives it too."""
    if not {"outcome", "note"} <= set(table):
        return table

    def shortened(outcome: Any, note: Any) -> Any:
        statement, reason = split_reason("outcome", str(outcome))
        return statement if reason and reason.replace(", since ", ": ", 1) in str(note) else outcome

    return table.assign(outcome=list(map(shortened, table["outcome"], table["note"])))


def with_readable_units(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of a run's status or cost with its bytes as in "1.25 GB", and its progress in percent."""
    if "updates" not in table:
        return table
    columns = {name: table[name].map(format_bytes) for name in ("bytes", "memory_bytes", "disk_bytes") if name in table}
    if "done" in table:  # rounding down keeps an unfinished run below 100%
        columns["done"] = [f"{math.floor(round(100 * share, 9))}%" for share in table["done"]]
    return table.assign(**columns)


def is_numeric(table: pd.DataFrame, name: str) -> bool:
    """Return whether the table has this column, and it holds numbers."""
    return name in table and table[name].dtype.kind in "iuf"


def whole_part(number: str) -> str:
    """Return the part of a formatted number that comes before its decimal point, by which a column is aligned."""
    match = _BEFORE_DECIMAL_POINT.match(number)
    return match[0] if match else ""


def split_reason(name: str, text: str) -> tuple[str, str]:
    """Return the part of a cell that stays in its row, and the part that belongs in a note below the table."""
    if name in REMARKS:
        return "", "" if text == MISSING else text
    if name in WITH_REASONS:
        statement, _, reason = text.partition(": ")
        return statement, reason
    return text, ""


def _format_measurement(value: float, error: float) -> str:
    magnitude = max(abs(value), error) if math.isfinite(error) else 0
    needs_power_of_ten = 0 < magnitude < SMALLEST_FIXED or LARGEST_FIXED <= magnitude < math.inf
    if not needs_power_of_ten:
        return format_with_error(value, error)
    exponent = math.floor(math.log10(magnitude))
    return f"{format_with_error(value / 10**exponent, error / 10**exponent)}e{exponent:+03}"


def _significant_digits(name: str) -> int:
    """Return the number of digits for a column without an error bar, which would otherwise decide the rounding."""
    if name.endswith((ERROR_SUFFIX, "_sys", "_stat", "_accuracy", "fit_p")):  # these are errors, or p-values
        return 2
    if name in ("tau", "residual", "updates", "updates_per_second", "seconds"):
        return 3
    if name.startswith(("hmf_", "ame_", "theory_", "binder_")):
        return 4
    return DEFAULT_DIGITS


def _format_cell(value: Any, digits: int) -> str:
    if pd.isna(value) is True:
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(" ".join(str(value).splitlines()))
    if 10**digits <= abs(value) < LARGEST_FIXED:  # 1230 is easier to read than 1.23e+03
        return f"{float(f'{value:.{digits}g}'):.0f}"
    if digits < DEFAULT_DIGITS and value:  # a value that is rounded on purpose keeps its trailing zeros
        return f"{value:#.{digits}g}".removesuffix(".")
    return f"{value:z.{digits}g}"


def _abbreviate_sizes(text: str) -> str:
    """Return "100-400" for "100 200 400", and "100, 200" for "100 200"."""
    sizes = text.split()
    return f"{sizes[0]}-{sizes[-1]}" if len(sizes) > 2 else ", ".join(sizes)
