"""A user's own activation: how to call it, and its table."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, two_answers
from gpu_nmmv.log import log
from gpu_nmmv.machine import free_memory, in_bytes

Call = Callable[[Any, float], Any]
"""nu at an age, or an array of ages, and a β."""

SETTLED = 2.0**-32
"""A change of nu that the simulation's 31 bits cannot see."""

_SPOT_CHECKS = (0, 1, 2, 7, 100)


def tabulate(
    function: Callable[..., Any], betas: Sequence[float], beta_given: bool, ages: int
) -> dict[float, np.ndarray]:
    """nu(0), ..., nu(ages - 1) for each β."""
    if (needed := 3 * 8 * ages * len(betas)) > free_memory():
        raise InputError(f"too big: your activation's tables for {len(betas):,} values of beta need {in_bytes(needed)}")
    call, tables = _caller(function, betas, beta_given), {}
    for beta in betas:
        tables[beta] = table = _table(call, beta, ages)
        wrong = np.flatnonzero(~((table >= 0) & (table <= 1)))
        if wrong.size or not table.any():
            age = wrong[0] if wrong.size else 0
            raise InputError(f"nu must lie in (0, 1], or be 0 at some ages, but yours gives {table[age]} at age {age}")
        other = np.flatnonzero(np.abs(_table(call, beta, ages) - table) > SETTLED)
        if other.size:
            advice = "return the probability nu, and the simulation does the drawing"
            raise two_answers("activation", f"at age {other[0]}", advice)
    return tables


def _table(call: Call, beta: float, ages: int) -> np.ndarray:
    with np.errstate(all="ignore"):  # an overflow on the way is harmless if the value is in range
        table = _at_once(call, beta, ages)
        return _one_by_one(call, beta, ages) if table is None else table


def _caller(function: Callable[..., Any], betas: Sequence[float], beta_given: bool) -> Call:
    """β goes to the parameter named beta, or else to the second one that has no default."""
    if isinstance(function, np.vectorize):  # it would cut every value to the type of the first
        function = function.pyfunc
    parameters = _parameters(function)
    placed = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    age = next((p for p in placed if p.name != "beta"), placed[0] if placed else None)
    rate = next((p for p in parameters if p.name == "beta" and p is not age), None)
    rate = rate or next((p for p in placed if p is not age and p.default is p.empty), None)
    kinds = {p.kind for p in parameters}

    if isinstance(function, partial) and "beta" in function.keywords:
        if beta_given and list(betas) != [function.keywords["beta"]]:
            raise InputError(f"your activation is a partial that fixes beta = {function.keywords['beta']}: drop one")
        return lambda ages, _: function(ages)
    if rate is None:
        if beta_given and inspect.Parameter.VAR_KEYWORD in kinds and age is not None:
            return lambda ages, beta: function(ages, beta=beta)
        if beta_given and inspect.Parameter.VAR_POSITIONAL in kinds:
            raise InputError("your activation takes *args, which hides where beta goes: write nu(age, beta)")
        if beta_given:
            log.warning("Your activation has no parameter named beta, so the value of beta changes nothing.")
        return lambda ages, _: function(ages)
    if not beta_given:
        raise InputError("beta is missing: your activation takes (age, beta)")
    if rate.kind == rate.KEYWORD_ONLY:
        return lambda ages, beta: function(ages, beta=beta)
    before = placed[: 1 + max(placed.index(p) for p in (age, rate) if p is not None)]
    if missing := [p.name for p in before if p not in (age, rate) and p.default is p.empty]:
        raise InputError(f"your activation needs {', '.join(missing)} too: fix that with functools.partial")
    return lambda ages, beta: function(*(ages if p is age else beta if p is rate else p.default for p in before))


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if isinstance(count := getattr(function, "nin", None), int):  # a ufunc
        return [inspect.Parameter(f"x{place}", inspect.Parameter.POSITIONAL_ONLY) for place in range(count)]
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"the activation {function!r} shows no parameters: write nu(age) or nu(age, beta)") from None


def _at_once(call: Call, beta: float, ages: int) -> np.ndarray | None:
    """None unless the function treats an array of ages as it does single ones."""
    try:
        table = np.broadcast_to(np.asarray(call(np.arange(float(ages)), beta), dtype=float), ages)
    except Exception:  # written for one age at a time, or wrong, which the next attempt reports
        return None
    try:
        singly = [float(call(np.float64(age), beta)) for age in _SPOT_CHECKS]
    except Exception:  # written for arrays only
        return table
    return table if np.allclose(table[list(_SPOT_CHECKS)], singly, rtol=1e-6, equal_nan=True) else None


def _one_by_one(call: Call, beta: float, ages: int) -> np.ndarray:
    table = np.empty(ages)
    for age in range(ages):
        try:
            table[age] = float(call(age, beta))
        except Exception as error:
            overflow = isinstance(error, OverflowError)
            if overflow and age > 1 and abs(table[age - 1] - table[age // 2]) < SETTLED:
                table[age:] = table[age - 1]
                break
            hint = ". Use numpy.exp, which overflows to infinity" if overflow else ""
            raise InputError(f"your activation fails at age {age}: {type(error).__name__}: {error}{hint}") from error
    return table
