"""Finding a unit of which weights are exact integer multiples, since the kernels add only integers.

Three kinds of unit are recognised:

- a decimal unit, such as 0.25 for the weights 0.5, 0.75 and 2;
- a common denominator, such as 1/3 for 0.3333 and 0.6667;
- any other common factor, such as π for π and 3π, which shows in the ratios of the weights.

Weights have errors (`precision.py`), and with a large enough denominator q any numbers fit. If the values x_i have the
errors e_i, an arbitrary number lies within q e_i of an integer with the probability 2 q e_i. About q denominators are
no larger than q. So arbitrary numbers would fit as well with a probability of about

    P = q ∏_i (2 q e_i),

where the product runs over the distinct values. A denominator is accepted only if P is small.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_nmmv.networks.weights.precision import precision_of

MAX_STRENGTH = 2**30 - 1
"""The largest sum of the absolute integer weights at a node. Kernels count in 32 bits, with a sign and a flag."""

MAX_DECIMAL_UNITS = 2**10
"""The largest weight may be at most this many decimal units, unless all weights are integers."""

DECIMAL_MANTISSAS = (5, 2.5, 2, 1)
"""A decimal unit is one of these numbers times a power of ten."""

# The largest probability P of a coincidence that is accepted, for the weights of one node and for a whole network.
MAX_COINCIDENCE_IN_ROW = 1e-3
MAX_COINCIDENCE_IN_NETWORK = 1e-2

MAX_ERROR_IN_UNITS = 0.25
"""A weight with a larger error fits almost any unit, so the search for a finer unit ends there."""


class CommonUnit(NamedTuple):
    """Weights that are equal to `multiples * unit`, where the multiples are integers."""

    multiples: np.ndarray
    unit: float


class RowUnits(NamedTuple):
    """Rows of weights, of which row i is equal to `multiples[i] * units[i]` if `has_unit[i]` is true."""

    multiples: np.ndarray
    units: np.ndarray
    has_unit: np.ndarray


def decimal_units(largest: float) -> list[float]:
    """Return the units to try for weights up to `largest`: first 1, and then decimal units from coarse to fine."""
    highest_power = max(math.floor(math.log10(largest)), -300)
    powers = range(highest_power, highest_power - 5, -1)
    candidates = [float(f"{mantissa}e{power}") for power in powers for mantissa in DECIMAL_MANTISSAS]
    return [1.0, *(unit for unit in candidates if unit < 1 and largest / unit <= MAX_DECIMAL_UNITS)]


def exact_decimal_unit(weights: np.ndarray) -> float | None:
    """Return 1 for integers, the coarsest exact decimal unit for short decimals, and None for other weights."""
    magnitudes = np.unique(np.abs(weights[weights != 0]))
    largest = float(magnitudes.max(initial=0)) or 1.0
    relative_errors = precision_of(magnitudes).relative_error
    for unit in decimal_units(largest):
        multiples = magnitudes / unit
        nearest = np.rint(multiples)
        if (np.abs(multiples - nearest) <= relative_errors * np.minimum(nearest, MAX_DECIMAL_UNITS)).all():
            return None if unit < 1e-3 and _are_cut_off_fractions(magnitudes) else unit
    return None


def _are_cut_off_fractions(magnitudes: np.ndarray) -> bool:
    """Return whether decimals stand for fractions that they only approximate, as 0.0333 and 0.0667 do."""
    fractions = common_denominator(magnitudes)
    return fractions is not None and not np.allclose(fractions.multiples * fractions.unit, magnitudes, 1e-6, atol=0)


def common_denominator(magnitudes: np.ndarray) -> CommonUnit | None:
    """Return positive weights as fractions with one denominator, or None if they are not such fractions."""
    values, value_indices = np.unique(magnitudes, return_inverse=True)
    _, relative_errors, last_places = precision_of(values)
    fractions = _as_fractions(values[None], relative_errors[None], last_places[None], MAX_COINCIDENCE_IN_NETWORK)
    return _unit_of_only_row(fractions, value_indices)


def common_unit(magnitudes: np.ndarray) -> CommonUnit | None:
    """Return positive weights as integer multiples of one unit of any kind, or None if they have no such unit."""
    if fractions := common_denominator(magnitudes):
        return fractions
    values, value_indices = np.unique(magnitudes, return_inverse=True)
    ratios = _as_ratios(values[None], precision_of(values).relative_error[None])
    return _unit_of_only_row(ratios, value_indices)


def _unit_of_only_row(rows: RowUnits, value_indices: np.ndarray) -> CommonUnit | None:
    """Spread the result for one row of distinct values back over the weights that have those values."""
    if not rows.has_unit[0]:
        return None
    return CommonUnit(rows.multiples[0, value_indices], float(rows.units[0]))


def units_of_rows(rows: np.ndarray, relative_errors: np.ndarray, last_places: np.ndarray) -> RowUnits:
    """Find a unit for each sorted row of positive weights. A common denominator is preferred to any other unit."""
    fractions = _as_fractions(rows, relative_errors, last_places, MAX_COINCIDENCE_IN_ROW)
    ratios = _as_ratios(rows, relative_errors)
    return RowUnits(
        multiples=np.where(fractions.has_unit[:, None], fractions.multiples, ratios.multiples),
        units=np.where(fractions.has_unit, fractions.units, ratios.units),
        has_unit=fractions.has_unit | ratios.has_unit,
    )


def _as_fractions(
    rows: np.ndarray, relative_errors: np.ndarray, last_places: np.ndarray, max_coincidence: float
) -> RowUnits:
    """Find a common denominator for each sorted row."""
    # A fraction may have been rounded or truncated. So it lies between 0.5 of the last digit below the weight and
    # 0.99 of it above, which is an interval of 0.245 ± 0.745.
    with np.errstate(over="ignore"):
        centres = rows + 0.245 * last_places
        errors = 0.745 * last_places + relative_errors * rows
    return _fit_denominators(centres, errors, _is_first_of_its_value(rows), max_coincidence)


def _as_ratios(rows: np.ndarray, relative_errors: np.ndarray) -> RowUnits:
    """Find a common denominator for each row's ratios to its smallest weight, which need not be a fraction itself."""
    at_smallest = np.arange(len(rows)), rows.argmin(axis=1)
    smallest = rows[at_smallest]
    with np.errstate(over="ignore"):
        ratios = rows / smallest[:, None]
    errors = ratios * (relative_errors + relative_errors[at_smallest][:, None])
    is_evidence = _is_first_of_its_value(rows) & (ratios != 1)
    multiples, units, has_unit = _fit_denominators(ratios, errors, is_evidence, MAX_COINCIDENCE_IN_ROW)
    are_all_equal = (ratios == 1).all(axis=1)
    return RowUnits(multiples, units * smallest, has_unit | are_all_equal)


def _is_first_of_its_value(sorted_rows: np.ndarray) -> np.ndarray:
    return np.diff(sorted_rows, axis=1, prepend=0) != 0


@np.errstate(over="ignore", invalid="ignore")
def _fit_denominators(
    values: np.ndarray, errors: np.ndarray, is_evidence: np.ndarray, max_coincidence: float
) -> RowUnits:
    """Find a common denominator for each row of values, and accept it if it is unlikely to be a coincidence.

    Only the values marked in `is_evidence` enter the probability of a coincidence. They differ from the values before
    them, and a denominator is refused if it would make them equal, as 3 would for 0.6666 and 0.6667.
    """
    denominators, fits = _common_denominators(values, errors)
    numerators = np.rint(values * denominators[:, None])
    fit_probabilities = np.where(is_evidence, 2 * errors * denominators[:, None], 1)  # 2 q e_i
    coincidence = denominators * fit_probabilities.prod(axis=1)  # P = q ∏_i (2 q e_i)
    merges_values = (is_evidence[:, 1:] & (np.diff(numerators, axis=1) == 0)).any(axis=1)
    has_unit = fits & (coincidence <= max_coincidence) & ~merges_values

    multiples = np.where(has_unit[:, None], numerators, 1).astype(np.int64)
    divisors = np.gcd.reduce(multiples, axis=1)
    return RowUnits(multiples // divisors[:, None], divisors / denominators, has_unit)


def _common_denominators(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor for each row, and whether it turns all values of that row into integers within their errors.

    Each step takes the most precise value that is not yet an integer, and multiplies the row by its denominator. A row
    is given up once its sum is too large for the kernels, or its errors are too large to tell anything.
    """
    factors = np.ones(len(values))
    fits = np.zeros(len(values), bool)
    open_rows = np.arange(len(values))
    while len(open_rows):
        scaled = values[open_rows] * factors[open_rows, None]
        scaled_errors = errors[open_rows] * factors[open_rows, None]
        is_feasible = (scaled.sum(axis=1) <= MAX_STRENGTH) & (scaled_errors.max(axis=1) <= MAX_ERROR_IN_UNITS)
        is_fractional = _distance_to_positive_integer(scaled) > scaled_errors
        fits[open_rows] = is_feasible & ~is_fractional.any(axis=1)

        continuing = np.flatnonzero(is_feasible & is_fractional.any(axis=1))
        errors_of_fractions = np.where(is_fractional, scaled_errors, np.inf)[continuing]
        most_precise = continuing, errors_of_fractions.argmin(axis=1)  # the rows and the columns of those values
        open_rows = open_rows[continuing]
        factors[open_rows] *= _smallest_denominators(scaled[most_precise], scaled_errors[most_precise])
    return factors, fits


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def _smallest_denominators(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the first denominator above 1 in each value's continued fraction that fits it, or infinity if none does.

    With the terms a_n of the continued fraction, the denominators of its convergents are q_n = a_n q_(n-1) + q_(n-2).
    """
    denominators = np.full(len(values), np.inf)
    pending = np.arange(len(values))
    previous_q = np.zeros(len(values))
    q = np.ones(len(values))
    remainders = values % 1
    while len(pending):
        terms, remainders = np.divmod(1 / remainders, 1)
        previous_q, q = q, terms * q + previous_q
        fits = (q > 1) & (_distance_to_positive_integer(values[pending] * q) <= errors[pending] * q)
        denominators[pending[fits]] = q[fits]
        continuing = ~fits & (q <= MAX_STRENGTH)
        pending, previous_q, q, remainders = (array[continuing] for array in (pending, previous_q, q, remainders))
    return denominators


def _distance_to_positive_integer(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(values - np.maximum(np.rint(values), 1)))
