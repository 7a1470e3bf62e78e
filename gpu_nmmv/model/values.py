"""Lists of parameter values, from text or from Python."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, integer, number
from gpu_nmmv.log import log
from gpu_nmmv.settings import Values

MOST_VALUES = 10**6
MOST_BETAS = 10**5
"""Each β costs a table of the activation and a solution of the theory, a few milliseconds in all."""

MOST_SIZES = 1000
"""Each size has graphs, a degree distribution and files of its own."""


def parse_values(
    what: str, given: Values, low: float = 0, high: float = math.inf, most: int = MOST_VALUES
) -> tuple[float, ...]:
    """Sorted distinct values from numbers, or from `0.1`, `0.1,0.2`, `low:high:count[:log]`.

    Values keep 12 significant digits, so that 0.33 in a range is the same point as 0.33 typed.
    """
    most = MOST_BETAS if what == "beta" else most
    source: Iterable[Any]
    if isinstance(given, str):
        _check_commas(what, given)
        source = (value for part in given.split(",") if part.strip() for value in _expand(what, part))
    else:
        source = given if np.iterable(given) and not isinstance(given, bytes | Mapping) else [given]
    items = list(islice(source, most + 1))
    if not items:
        raise InputError(f"{what} is empty: give a value, a list, or low:high:count")
    if len(items) > most:
        raise InputError(f"too big: {what} takes at most {most:,} values here")
    return tuple(sorted({canonical(number(what, item, low, high)) for item in items}))


def parse_counts(what: str, given: Values) -> tuple[int, ...]:
    """As `parse_values` for whole numbers; the values of a range are rounded."""
    values = parse_values(what, given, low=1, most=MOST_SIZES)
    ranged = isinstance(given, str) and ":" in given
    return tuple(sorted({integer(what, round(value) if ranged else value) for value in values}))


def canonical(value: float) -> float:
    return float(f"{value:.12g}")


def _check_commas(what: str, text: str) -> None:
    """A comma lists values, though many write it inside one number."""
    if found := re.search(r"(?<![\d.])(\d+),(0\d+)(?![\d.])", text):
        one = found[1] + found[2] if len(found[2]) == 3 and found[1] != "0" else f"{found[1]}.{found[2]}"
        raise InputError(f"{what} '{text}' can hardly be a list: if {found[0]} is one number, write {one}")
    if ":" in text and (found := re.fullmatch(r"(\d+),(\d+):(\d+),(\d+):\d+(:log)?", text.strip())):
        raise InputError(f"{what} '{text}' has commas for decimal points: write {text.replace(',', '.')}")
    grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text.strip()) and what not in ("beta", "noise", "map", "side")
    if grouped and text.count(",") > 1:  # 50,100,200 is a rising series sooner than fifty million
        numbers = [int(each) for each in text.split(",")]
        grouped = numbers != sorted(numbers) or numbers[0] < 10
    if grouped or re.fullmatch(r"0,\d+" if what not in ("beta", "noise", "map") else r"\d,\d+", text.strip()):
        one = text.replace(",", "" if grouped else ".")
        log.warning(
            "%s '%s' is read as a list, %s. For one number, write %s.", what, text, " and ".join(text.split(",")), one
        )


def _expand(what: str, text: str) -> Iterable[Any]:
    fields = [field.strip() for field in text.split(":")]
    if len(fields) == 1:
        return fields
    if len(fields) == 2 or fields[3:] not in ([], ["log"]):
        raise InputError(f"{what} '{text}' is no range: write low:high:count or low:high:count:log")
    low, high = number(what, fields[0]), number(what, fields[1])
    count = integer(f"the count of the {what} range '{text}'", fields[2], 0, MOST_VALUES)
    if count == 0 or high < low:
        raise InputError(f"the {what} range '{text}' is empty: it needs low <= high and a count of 1 or more")
    if count == 1 and low != high:
        raise InputError(f"the {what} range '{text}' has two ends but a count of 1")
    if len(fields) == 3:
        return np.linspace(low, high, count)
    if low <= 0:
        raise InputError(f"the logarithmic {what} range '{text}' must start above 0")
    return np.geomspace(low, high, count)
