"""Parse the settings that take several values, such as β, the noise and the size.

A user can give a number, a sequence of numbers, or text. Text is a list such as "0.1,0.2", in which each item is a
number or a range low:high:count, with ":log" appended for equal ratios in place of equal steps.

Many people also write a comma inside one number, as in 0,5 or 10,000. Text that can hardly be a list is therefore
refused, and text that could be either is read as a list with a warning.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, checked_integer, checked_number
from gpu_nmmv.log import log
from gpu_nmmv.settings import Values

MAX_VALUES = 10**6
"""The most values that any setting takes. The limit catches a mistyped range before it fills the memory."""


@dataclass(frozen=True)
class Quantity:
    """What the parser needs to know about the values of a setting.

    Attributes
    ----------
    max_values
        The most values that the setting takes.
    is_often_whole
        Whether whole numbers are common, so that "4,8" is surely a list and not 4.8.
    reaches_thousands
        Whether values above 1,000 are common, so that "12,500" may be one number.
    """

    max_values: int = MAX_VALUES
    is_often_whole: bool = True
    reaches_thousands: bool = True


NOISE = Quantity(is_often_whole=False, reaches_thousands=False)
"""The noise, which a scan takes as `noise` and a phase diagram as `map`."""

QUANTITIES = {
    # Each β costs a table of the activation and a solution of the theory, a few milliseconds in all.
    "beta": Quantity(max_values=10**5, is_often_whole=False, reaches_thousands=False),
    "noise": NOISE,
    "map": NOISE,
    # Each size needs separate graphs, a degree distribution and files.
    "size": Quantity(max_values=1000),
    "side": Quantity(max_values=1000, reaches_thousands=False),
}
"""The quantity that each setting takes. A setting that is not listed, such as a degree or a time, has the defaults."""


def parse_values(
    what: str, values: Values, low: float = 0, high: float = math.inf, max_values: int = MAX_VALUES
) -> tuple[float, ...]:
    """Return the distinct values of the setting `what` in ascending order, or refuse one outside [low, high].

    `max_values` can lower the limit on their number. Values are rounded to 12 significant digits, so that 0.33 in a
    range is the same point as 0.33 typed by itself.
    """
    quantity = QUANTITIES.get(what, Quantity())
    limit = min(max_values, quantity.max_values)
    items = list(islice(_items(what, values, quantity), limit + 1))
    if not items:
        raise InputError(f"{what} is empty: give a value, a list, or low:high:count")
    if len(items) > limit:
        raise InputError(f"too big: {what} takes at most {limit:,} values here")
    return tuple(sorted({round_to_12_digits(checked_number(what, item, low, high)) for item in items}))


def parse_counts(what: str, values: Values) -> tuple[int, ...]:
    """Return distinct positive whole numbers, parsed as by `parse_values`. The values of a range are rounded."""
    numbers = parse_values(what, values, low=1)
    has_range = isinstance(values, str) and ":" in values
    return tuple(sorted({checked_integer(what, round(value) if has_range else value) for value in numbers}))


def round_to_12_digits(value: float) -> float:
    """Return the value with 12 significant digits, which is the precision of all settings and their labels."""
    return float(f"{value:.12g}")


def _items(what: str, values: Values, quantity: Quantity) -> Iterable[Any]:
    """Return the single values, still unchecked. Ranges are expanded only as far as the result is consumed."""
    if isinstance(values, str):
        _refuse_commas_inside_numbers(what, values)
        _warn_of_ambiguous_commas(what, values, quantity)
        return (value for item in values.split(",") if item.strip() for value in _expand_range(what, item))
    if np.iterable(values) and not isinstance(values, bytes | Mapping):
        return values
    return [values]


def _refuse_commas_inside_numbers(what: str, text: str) -> None:
    """Refuse text such as "0,05", "10,000" or "0,1:0,4:5", which nobody would write for a list."""
    leading_zero = re.search(r"(?<![\d.])(\d+),(0\d+)(?![\d.])", text)
    if leading_zero:
        before, after = leading_zero.groups()
        separates_thousands = len(after) == 3 and before != "0"
        intended = before + after if separates_thousands else f"{before}.{after}"
        raise InputError(f"{what} '{text}' can hardly be a list: if {before},{after} is one number, write {intended}")
    if re.fullmatch(r"\d+,\d+:\d+,\d+:\d+(:log)?", text.strip()):
        raise InputError(f"{what} '{text}' has commas for decimal points: write {text.replace(',', '.')}")


def _warn_of_ambiguous_commas(what: str, text: str, quantity: Quantity) -> None:
    """Warn of text such as "12,500" or "0,5", which is read as a list but may be meant as one number."""
    decimal_pattern = r"0,\d+" if quantity.is_often_whole else r"\d,\d+"
    if quantity.reaches_thousands and _may_separate_thousands(text):
        intended = text.replace(",", "")
    elif re.fullmatch(decimal_pattern, text.strip()):
        intended = text.replace(",", ".")
    else:
        return
    items = " and ".join(text.split(","))
    log.warning("%s '%s' is read as a list, %s. For one number, write %s.", what, text, items, intended)


def _may_separate_thousands(text: str) -> bool:
    if not re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text.strip()):
        return False
    numbers = [int(group) for group in text.split(",")]
    # 50,100,200 is much more likely a series of sizes than fifty million.
    is_rising_series = len(numbers) > 2 and numbers == sorted(numbers) and numbers[0] >= 10
    return not is_rising_series


def _expand_range(what: str, text: str) -> Iterable[Any]:
    """Return the values of a range low:high:count[:log]. Text without a colon is returned as the only value."""
    fields = [field.strip() for field in text.split(":")]
    if len(fields) == 1:
        return fields
    if len(fields) == 2 or fields[3:] not in ([], ["log"]):
        raise InputError(f"{what} '{text}' is no range: write low:high:count or low:high:count:log")
    low_text, high_text, count_text, *log_suffix = fields
    low = checked_number(what, low_text)
    high = checked_number(what, high_text)
    count = checked_integer(f"the count of the {what} range '{text}'", count_text, 0, MAX_VALUES)
    if count == 0 or high < low:
        raise InputError(f"the {what} range '{text}' is empty: it needs low <= high and a count of 1 or more")
    if count == 1 and low != high:
        raise InputError(f"the {what} range '{text}' has two ends but a count of 1")
    if not log_suffix:
        return np.linspace(low, high, count)
    if low <= 0:
        raise InputError(f"the logarithmic {what} range '{text}' must start above 0")
    return np.geomspace(low, high, count)
