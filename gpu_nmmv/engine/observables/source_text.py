"""How a custom observable is written: its source text, and the numbers that it uses.

Trial states cannot tell all functions apart, such as two with nearby thresholds, or with > in place of >=. Their source
text mostly does. A function may be rewritten and stay the same, so a difference here only ever leads to a warning.
"""

import hashlib
import inspect
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np


def numbers_in(function: Any) -> list[float]:
    """Return the numbers that a function contains or refers to, in ascending order."""
    numbers: list[Any] = [part for part in _parts(function) if isinstance(part, int | float | np.integer | np.floating)]
    return sorted({float(number) for number in numbers if abs(number) <= sys.float_info.max})


def source_hash(function: Any) -> str:
    """Return a hash of the words in the source of a function and of its helpers."""
    words = []
    for part in filter(inspect.isfunction, _parts(function)):
        with suppress(OSError):  # a function that was typed at a prompt has no source
            words += inspect.getsource(part).split()
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]


def _parts(function: Any) -> list[Any]:
    """Return a callable, the helpers that it uses from its own module, and the other values that all of these hold."""
    if isinstance(function, partial):
        return [*function.args, *function.keywords.values(), *_parts(function.func)]
    if not inspect.isfunction(function):
        return list(getattr(function, "__dict__", {}).values())
    functions, values = [function], []
    for current in functions:  # the list grows as helpers are found
        outside = inspect.getclosurevars(current)
        defaults = [parameter.default for parameter in inspect.signature(current).parameters.values()]
        for value in (*outside.nonlocals.values(), *outside.globals.values(), *defaults, *current.__code__.co_consts):
            if not inspect.isfunction(value):
                values.append(value)
            elif value.__module__ == function.__module__ and value not in functions:
                functions.append(value)
    return functions + values
