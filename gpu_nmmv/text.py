"""Format numbers for people to read, and make users' text safe to write into files."""

import math
import re
from collections.abc import Iterable
from typing import Any

_FORMULA_START = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
"""The beginnings that make a spreadsheet run a cell as a formula, also behind any apostrophes."""

_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")

_UNPRINTABLE = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028\\u2029\\ud800-\\udfff\\ufffe\\uffff]")
"""Control characters, line separators, and the code points that XML forbids."""

_FLOAT_DIGITS = 17
"""The number of significant digits that tells any two floats apart."""


def printable(text: str) -> str:
    """Return the text on one line that XML accepts, with control characters spelled as in Python."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def spreadsheet_safe(cell: Any) -> Any:
    """Return a table's cell, with an apostrophe in front if it is text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and _FORMULA_START.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return "'" + cell if is_formula else cell


def distinguishing_digits(values: Iterable[Any], minimum: int) -> int:
    """Return the fewest significant digits, from `minimum` on, with which different numbers print differently.

    Values that are not finite numbers are ignored.
    """
    distinct = {value for value in values if isinstance(value, float | int) and math.isfinite(value)}
    for digits in range(minimum, _FLOAT_DIGITS):
        if len({f"{value:.{digits}g}" for value in distinct}) == len(distinct):
            return digits
    return _FLOAT_DIGITS


def format_with_error(value: float, error: float) -> str:
    """Return a value with its error in units of the last digit, such as "0.3549(2)".

    The error has one digit, or two if it begins with a 1. A value without a usable error is written alone, and NaN
    becomes "-".
    """
    if math.isnan(value):
        return "-"
    has_usable_error = math.isfinite(value) and math.isfinite(error) and error > abs(value) * 1e-12
    if not has_usable_error:
        return f"{value:.6g}"
    # An error with the leading digits 1.95 or more would be rounded to "20", so it gets the single digit 2.
    decimals = -math.floor(math.log10(error / 1.95))
    if decimals <= 0:
        return f"{round(value, decimals):z.0f}({round(error, decimals):.0f})"
    return f"{value:z.{decimals}f}({error * 10**decimals:.0f})"
