"""Turn a user's activation function into tables of nu by age.

The simulation and the theory read only these tables, so a stored run does not need the function again. The function
may be nu(age) or nu(age, beta), and may be written for arrays of ages or for one age at a time. This module works out
how to call it, and checks that its values are probabilities.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from inspect import Parameter
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, nondeterminism_error
from gpu_nmmv.log import log
from gpu_nmmv.machine import format_bytes, free_memory

ActivationCall = Callable[[Any, float], Any]
"""A user's function in the standard form nu(age, beta), where `age` is a number or an array."""

NEGLIGIBLE_CHANGE = 2.0**-32
"""A change of nu that is too small for the 31 bits with which the simulation holds a probability."""

_SPOT_CHECK_AGES = [0, 1, 2, 7, 100]
"""The ages at which a function's result for an array is compared with its results for single ages."""

_BYTES_PER_AGE = 3 * 8
"""The memory that is allowed for each entry of a table: three float64 values, to leave room for copies."""


def tabulate_activation(
    function: Callable[..., Any], betas: Sequence[float], beta_given: bool, ages: int
) -> dict[float, np.ndarray]:
    """Return nu(0), ..., nu(ages - 1) for each β. `beta_given` says whether the user has set β, or left it out."""
    bytes_needed = _BYTES_PER_AGE * ages * len(betas)
    if bytes_needed > free_memory():
        raise InputError(
            f"too big: your activation's tables for {len(betas):,} values of beta need {format_bytes(bytes_needed)}"
        )
    nu = _in_standard_form(function, betas, beta_given)
    return {beta: _checked_table(nu, beta, ages) for beta in betas}


def _checked_table(nu: ActivationCall, beta: float, ages: int) -> np.ndarray:
    """Return the table at one β. Refuse values that are no probabilities, or that differ in a second evaluation."""
    table = _evaluate(nu, beta, ages)
    invalid_ages = np.flatnonzero(~((table >= 0) & (table <= 1)))
    if invalid_ages.size or not table.any():
        age = invalid_ages[0] if invalid_ages.size else 0
        raise InputError(f"nu must lie in (0, 1], or be 0 at some ages, but yours gives {table[age]} at age {age}")
    changed_ages = np.flatnonzero(np.abs(_evaluate(nu, beta, ages) - table) > NEGLIGIBLE_CHANGE)
    if changed_ages.size:
        advice = "return the probability nu, and the simulation does the drawing"
        raise nondeterminism_error("activation", f"at age {changed_ages[0]}", advice)
    return table


def _evaluate(nu: ActivationCall, beta: float, ages: int) -> np.ndarray:
    with np.errstate(all="ignore"):  # an overflow on the way is harmless if the value is in range
        table = _evaluate_on_array(nu, beta, ages)
        return _evaluate_age_by_age(nu, beta, ages) if table is None else table


def _evaluate_on_array(nu: ActivationCall, beta: float, ages: int) -> np.ndarray | None:
    """Return the table from a single call, or None if the function does not treat an array as it does single ages."""
    try:
        table = np.broadcast_to(np.asarray(nu(np.arange(float(ages)), beta), dtype=float), ages)
    except Exception:  # the function takes single ages only, or has a fault that `_evaluate_age_by_age` will report
        return None
    try:
        spot_values = [float(nu(np.float64(age), beta)) for age in _SPOT_CHECK_AGES]
    except Exception:  # the function takes arrays only
        return table
    return table if np.allclose(table[_SPOT_CHECK_AGES], spot_values, rtol=1e-6, equal_nan=True) else None


def _evaluate_age_by_age(nu: ActivationCall, beta: float, ages: int) -> np.ndarray:
    """Return the table from one call for each age.

    If the function overflows at an age by which nu has become constant, all later ages get that constant.
    """
    table = np.empty(ages)
    for age in range(ages):
        try:
            table[age] = float(nu(age, beta))
        except Exception as error:
            is_overflow = isinstance(error, OverflowError)
            if is_overflow and age > 1 and abs(table[age - 1] - table[age // 2]) < NEGLIGIBLE_CHANGE:
                table[age:] = table[age - 1]
                break
            hint = ". Use numpy.exp, which overflows to infinity" if is_overflow else ""
            raise InputError(f"your activation fails at age {age}: {type(error).__name__}: {error}{hint}") from error
    return table


def _in_standard_form(function: Callable[..., Any], betas: Sequence[float], beta_given: bool) -> ActivationCall:
    """Wrap a user's function so that it can be called as nu(age, beta), whatever its signature is."""
    if isinstance(function, np.vectorize):  # this wrapper would cast every value to the type of the first one
        function = function.pyfunc
    parameters = _parameters_of(function)
    age_parameter, beta_parameter = _age_and_beta_parameters(parameters)

    if isinstance(function, partial) and "beta" in function.keywords:
        fixed_beta = function.keywords["beta"]
        if beta_given and list(betas) != [fixed_beta]:
            raise InputError(
                f"your activation is a partial that fixes beta = {fixed_beta}: give beta in one place only"
            )
        return lambda age, _: function(age)
    if beta_parameter is None:
        return _without_beta_parameter(function, parameters, beta_given)
    if not beta_given:
        raise InputError("beta is missing: your activation takes (age, beta)")
    if beta_parameter.kind == Parameter.KEYWORD_ONLY:
        return lambda age, beta: function(age, beta=beta)
    assert age_parameter is not None  # β is positional here, and a function's only positional parameter takes the age
    return _with_positional_beta(function, _positional(parameters), age_parameter, beta_parameter)


def _parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    input_count = getattr(function, "nin", None)  # a ufunc gives the number of its inputs in place of a signature
    if isinstance(input_count, int):
        return [Parameter(f"x{index}", Parameter.POSITIONAL_ONLY) for index in range(input_count)]
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(f"the activation {function!r} shows no parameters: write nu(age) or nu(age, beta)") from None


def _positional(parameters: list[Parameter]) -> list[Parameter]:
    kinds = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
    return [parameter for parameter in parameters if parameter.kind in kinds]


def _age_and_beta_parameters(parameters: list[Parameter]) -> tuple[Parameter | None, Parameter | None]:
    """Return the parameters that take the age and β, with None for one that the function lacks.

    The age goes to the first positional parameter that is not named beta, or else to the only one. β goes to the
    parameter named beta, or else to the next positional one that has no default.
    """
    positional = _positional(parameters)
    age_candidates = [parameter for parameter in positional if parameter.name != "beta"] or positional
    age_parameter = next(iter(age_candidates), None)
    named_beta = [parameter for parameter in parameters if parameter.name == "beta"]
    required = [parameter for parameter in positional if parameter.default is Parameter.empty]
    beta_candidates = [parameter for parameter in named_beta + required if parameter is not age_parameter]
    beta_parameter = next(iter(beta_candidates), None)
    return age_parameter, beta_parameter


def _without_beta_parameter(
    function: Callable[..., Any], parameters: list[Parameter], beta_given: bool
) -> ActivationCall:
    """Wrap a function that declares no parameter for β. It still gets β if it takes **keywords."""
    if beta_given:
        kinds = {parameter.kind for parameter in parameters}
        if Parameter.VAR_KEYWORD in kinds and _positional(parameters):
            return lambda age, beta: function(age, beta=beta)
        if Parameter.VAR_POSITIONAL in kinds:
            raise InputError("your activation takes *args, which hides where beta goes: write nu(age, beta)")
        log.warning("Your activation has no parameter named beta, so the value of beta changes nothing.")
    return lambda age, _: function(age)


def _with_positional_beta(
    function: Callable[..., Any], positional: list[Parameter], age_parameter: Parameter, beta_parameter: Parameter
) -> ActivationCall:
    """Wrap a function that takes the age and β by position. Any parameters before them get their defaults."""
    age_index = positional.index(age_parameter)
    beta_index = positional.index(beta_parameter)
    passed = positional[: max(age_index, beta_index) + 1]
    others = [parameter for parameter in passed if parameter.name not in (age_parameter.name, beta_parameter.name)]
    missing = [parameter.name for parameter in others if parameter.default is Parameter.empty]
    if missing:
        raise InputError(f"your activation needs {', '.join(missing)} too: fix that with functools.partial")
    defaults = [parameter.default for parameter in passed]

    def nu(age: Any, beta: float) -> Any:
        arguments = defaults.copy()
        arguments[age_index] = age
        arguments[beta_index] = beta
        return function(*arguments)

    return nu
