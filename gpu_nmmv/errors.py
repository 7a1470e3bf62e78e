"""The error that users can mend, and the checks that raise it."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """A request that cannot be met as given. The message names the cause."""


def two_answers(what: str, where: str, advice: str) -> InputError:
    """For a user's function that is random, or remembers its calls. A run would keep one of its answers for good."""
    return InputError(f"your {what} gives two answers {where}, so it must not draw random numbers: {advice}")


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
        result = math.nan if isinstance(value, bool | bytes) else float(value)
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


def switch(what: str, value: Any) -> bool:
    """Return `value` as a bool. Text is refused, since "no" would count as true."""
    if isinstance(value, str | bytes) or not any(value is same or _equals(value, same) for same in (None, True, False)):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def _equals(value: Any, other: Any) -> bool:
    return getattr(value, "ndim", 0) == 0 and bool(value == other)


def place(what: str, value: Any) -> Path:
    """Return `value` as a path, in which a leading ~ is the home folder."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise InputError(f"{what} must be a path, not {value!r}")
    return Path(os.path.expanduser(text))


def listed(what: str, value: Any) -> list[Any]:
    """The items of a sequence, or of text with commas between them."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if isinstance(value, bytes) or not isinstance(value, Iterable):
        raise InputError(f"{what} must be a list, not {value!r}")
    return list(value)


def check_keywords(given: Iterable[str], known: Any) -> None:
    """Refuse a keyword that the TypedDict `known` lacks."""
    for name in given:
        choice("keyword", name, known.__annotations__)
