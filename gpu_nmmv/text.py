"""Writing numbers for people, and keeping users' text as text."""

import math
import re
from collections.abc import Iterable
from typing import Any

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_UNPRINTABLE = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028\\u2029\\ud800-\\udfff\\ufffe\\uffff]")


def printable(text: str) -> str:
    """Return the text on one line that XML accepts, with control characters spelled as in Python."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def spreadsheet_safe(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def telling_digits(values: Iterable[Any], least: int) -> int:
    """The fewest significant digits, from `least` on, with which no two of these numbers look alike."""
    distinct = {value for value in values if isinstance(value, float | int) and math.isfinite(value)}
    return next(
        n for n in range(least, 18) if len({f"{value:.{n}g}" for value in distinct}) == len(distinct) or n == 17
    )


def with_error(value: float, error: float) -> str:
    """0.3549(2). An error that begins with 1 keeps two digits."""
    if not (math.isfinite(value) and math.isfinite(error) and error > abs(value) * 1e-12):
        return f"{value:.6g}" if not math.isnan(value) else "-"
    decimals = -math.floor(math.log10(error / 1.95))
    if decimals <= 0:
        return f"{round(value, decimals):.0f}({round(error, decimals):.0f})"
    return f"{value:.{decimals}f}({error * 10**decimals:.0f})"
