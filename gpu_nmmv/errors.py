"""`InputError`, and the checks that either return a user's value in a clean form or raise that error.

Each check takes `what`, the words that name the value in the error message, and the value as the user gave it. Since
the command line passes text, the checks for numbers accept text too.
"""

import difflib
import math
import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ASK_FOR_REPORT = "please report the output of `nmmv doctor`"
"""The remedy for a failure that is probably a bug. `doctor` rewords it in its own output."""


class InputError(ValueError):
    """A request that cannot be met as it was given.

    Every public function raises this for bad input. The message names the cause and, where there is one, the remedy.

    Examples
    --------
    >>> import gpu_nmmv
    >>> try:
    ...     gpu_nmmv.theory.critical("rr:k=4", beta=0.1, rule="votr")
    ... except gpu_nmmv.InputError as error:
    ...     print(error)
    unknown rule 'votr': did you mean 'voter'?
    """


def nondeterminism_error(what: str, where: str, advice: str) -> InputError:
    """Return the error for a user's function that gave two different results for the same arguments.

    Such a function draws random numbers or remembers its calls. A run would store one of its results for good.
    """
    return InputError(f"your {what} gives two answers {where}, so it must not draw random numbers: {advice}")


def checked_choice(what: str, value: Any, known: Iterable[str]) -> str:
    """Return `value` if it is one of the `known` names. Otherwise refuse it, and suggest the nearest spelling."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value), names, n=1)
    hint = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(names)}"
    raise InputError(f"unknown {what} '{value}': {hint}")


def checked_number(what: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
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
    return result + 0.0  # adding 0 turns -0.0 into 0.0


def checked_positive(what: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    result = checked_number(what, value)
    if result <= 0:
        raise InputError(f"{what} must be above 0, not {result:g}")
    return result


def checked_integer(what: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. A whole float such as 1e4 is accepted."""
    as_float = checked_number(what, value, low, high)
    if not as_float.is_integer():
        raise InputError(f"{what} must be a whole number, not {value}")
    is_text_of_digits = isinstance(value, str) and value.strip().isdecimal()
    is_written_as_integer = isinstance(value, numbers.Integral) or is_text_of_digits
    return int(value if is_written_as_integer else as_float)  # going through a float would round a long seed


def checked_bool(what: str, value: Any) -> bool:
    """Return `value` as a bool, where None counts as False. Text is refused, since "no" would count as true."""
    is_scalar = getattr(value, "ndim", 0) == 0 and not isinstance(value, str | bytes)
    if not (is_scalar and value in (None, True, False)):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def checked_path(what: str, value: Any) -> Path:
    """Return `value` as a path, in which a leading ~ stands for the home folder."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise InputError(f"{what} must be a path, not {value!r}")
    return Path(os.path.expanduser(text))


def checked_list(what: str, value: Any) -> list[Any]:
    """Return the items of a sequence, or of text with commas between the items."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if isinstance(value, bytes) or not isinstance(value, Iterable):
        raise InputError(f"{what} must be a list, not {value!r}")
    return list(value)


def check_keywords(keywords: Iterable[str], typed_dict: Any) -> None:
    """Refuse a keyword that is no field of the TypedDict."""
    for name in keywords:
        checked_choice("keyword", name, typed_dict.__annotations__)
