"""How a user's function is written.

Trial states cannot tell all functions apart, such as two with nearby thresholds, or with > in place of >=.
Their numbers and their steps mostly do. A function may be rewritten and stay the same, so this only ever warns.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

PYTHON = sys.implementation.cache_tag
"""Steps can only be compared within one version of Python."""


def numbers_in(function: Any) -> list[float]:
    """Those that a function is written with or refers to, in ascending order."""
    numbers: list[Any] = [each for each in _parts(function) if isinstance(each, int | float | np.integer | np.floating)]
    return sorted({float(each) for each in numbers if abs(each) <= sys.float_info.max})


def steps_of(function: Any) -> str:
    """A hash of its instructions, and of the attributes and the global names that they use."""
    steps = [(each.co_code, each.co_names) for each in _parts(function) if isinstance(each, CodeType)]
    return hashlib.sha256(repr(steps).encode()).hexdigest()[:16]


def _parts(function: Any) -> list[Any]:
    """Its code and the values that it holds, with those of the functions that it calls in its own module."""
    found: list[Any] = []
    while isinstance(function, partial):
        found += [*function.args, *function.keywords.values()]
        function = function.func
    if not inspect.isfunction(function):
        return found + list(getattr(function, "__dict__", {}).values())
    functions = [function]
    for each in functions:  # the list grows as helpers are found
        held = list(_held_by(each))
        found += held
        for helper in filter(inspect.isfunction, held):
            if helper.__module__ == function.__module__ and helper not in functions:
                functions.append(helper)
    return found


def _held_by(function: Any) -> Iterator[Any]:
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable around it that has no value yet
            yield cell.cell_contents
    codes = [function.__code__]
    for code in codes:  # the list grows by the functions and the comprehensions inside
        yield code
        yield from (function.__globals__[name] for name in code.co_names if name in function.__globals__)
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                codes.append(constant)
            else:
                yield constant
