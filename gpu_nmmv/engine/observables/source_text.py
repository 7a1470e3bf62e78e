"""How a custom observable is written: its source text, and the numbers that it uses.

A run recognizes a user's function by its results for some trial states (`custom.py`). These cannot tell all functions
apart, such as two with nearby thresholds, or with > in place of >=. The source text mostly can. But a function may be
rewritten and still compute the same, so a difference here only ever leads to a warning.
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
    number_types = int | float | np.integer | np.floating
    numbers: list[Any] = [part for part in _parts(function) if isinstance(part, number_types)]
    # The comparison leaves out NaN, the infinities, and integers that are too large for a float.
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
    if not inspect.isfunction(function):  # a callable object
        return list(getattr(function, "__dict__", {}).values())
    functions = [function]
    values = []
    for current in functions:  # the list grows as helpers are found
        for value in _values_used_by(current):
            if not inspect.isfunction(value):
                values.append(value)
            elif value.__module__ == function.__module__ and value not in functions:
                functions.append(value)
    return functions + values


def _values_used_by(function: Any) -> list[Any]:
    """Return the values of a function's outer and global variables, its default arguments, and its literals."""
    variables = inspect.getclosurevars(function)
    defaults = [parameter.default for parameter in inspect.signature(function).parameters.values()]
    return [*variables.nonlocals.values(), *variables.globals.values(), *defaults, *function.__code__.co_consts]
