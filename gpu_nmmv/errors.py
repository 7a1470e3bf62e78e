"""The error that users can mend, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A request that cannot be met as given. The message names the cause."""


def choice(what: str, value: Any, known: Iterable[str]) -> str:
    """Return `value` if it is one of `known`, or refuse it with the nearest spelling."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    close = difflib.get_close_matches(str(value), names, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"
    raise InputError(f"unknown {what} '{value}': {hint}")


def number(what: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{what} must be a finite number, not '{value}'")
    if not low <= result <= high:
        bounds = f"be at least {low:.12g}" if high == math.inf else f"lie in [{low:.12g}, {high:.12g}]"
        raise InputError(f"{what} must {bounds}, not {result:.12g}")
    return result + 0.0  # -0.0 becomes 0.0


def positive(what: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    result = number(what, value)
    if result <= 0:
        raise InputError(f"{what} must be above 0, not {result:g}")
    return result


def integer(what: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]; 1e4 counts as one."""
    result = number(what, value, low, high)
    if not result.is_integer():
        raise InputError(f"{what} must be a whole number, not {value}")
    exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdecimal())
    return int(value if exact else result)  # a float would round a long seed
