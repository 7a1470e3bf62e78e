"""Estimating how precisely a weight is known, from the digits that it has.

A weight that was meant as 1/3 may arrive as 0.3333, as 0.33333334 from single precision, or with all 17 digits. To
recognise the fraction in each case, and to tell whether two weights were meant to be equal, we need two estimates:
the error that floating-point arithmetic may have left, and the digit at which the number may have been cut off.
"""

from typing import NamedTuple

import numpy as np

# The relative error that a few operations leave in a number of each kind.
SINGLE_PRECISION_ERROR = 2.0**-21
DOUBLE_PRECISION_ERROR = 1e-13
INTEGER_ERROR = 1e-15

MAX_COUNTED_DIGITS = 13
"""A number with more significant digits is taken to have all `DOUBLE_PRECISION_DIGITS`."""

DOUBLE_PRECISION_DIGITS = 17

SINGLE_PRECISION_DIGITS = 7
"""A number with fewer significant digits was not printed in full from single precision."""


class Precision(NamedTuple):
    """The precision of each number in an array.

    Attributes
    ----------
    digits
        The number of significant digits.
    relative_error
        The relative error that floating-point arithmetic may have left.
    last_place
        The value of the last digit, such as 0.0001 for 0.3333, if the number may have been cut off there. It is 0 for
        a number that is too short to have been cut off.
    """

    digits: np.ndarray
    relative_error: np.ndarray
    last_place: np.ndarray


def precision_of(numbers: np.ndarray) -> Precision:
    """Return the precision of positive numbers, which are assumed to have all been written in the same format."""
    values, value_indices = np.unique(numbers, return_inverse=True)
    exponents = np.maximum(np.floor(np.log10(values)), -300)
    digits = _significant_digits(values / 10.0**exponents)
    final_places = 10.0 ** (exponents - digits + 1)  # the value of each number's last digit that is not 0

    # Zeros at the end are lost when a number is read, so 0.381 may have been written as 0.3810. The longest numbers
    # show the format, which has a fixed number either of decimals or of significant digits.
    format_places = np.maximum(final_places.min(initial=1), 10.0 ** (exponents - digits.max(initial=1) + 1))
    last_place = np.select(
        [_may_be_cut_off(values, final_places), _may_be_cut_off(values, format_places)],
        [final_places, format_places],
        default=0.0,
    )

    relative_error = _relative_errors(values, digits, final_places)
    value_indices = value_indices.reshape(numbers.shape)
    return Precision(digits[value_indices], relative_error[value_indices], last_place[value_indices])


def _significant_digits(mantissas: np.ndarray) -> np.ndarray:
    """Return the fewest digits with which each number from 1 to 10 can be written."""
    digits = np.full(len(mantissas), DOUBLE_PRECISION_DIGITS)
    for count in range(MAX_COUNTED_DIGITS, 0, -1):
        shifted = mantissas * 10.0 ** (count - 1)
        digits[np.abs(shifted - np.rint(shifted)) <= INTEGER_ERROR * shifted] = count
    return digits


def _may_be_cut_off(values: np.ndarray, last_places: np.ndarray) -> np.ndarray:
    """Return which numbers have at least four significant digits or four decimals, as 0.3333 and 0.0333 do."""
    return np.asarray(last_places <= 1.0001 * np.maximum(1e-4, 1e-3 * values))


def _relative_errors(values: np.ndarray, digits: np.ndarray, final_places: np.ndarray) -> np.ndarray:
    """Return the relative error of each number, by whether it looks like an integer, a float32 or a float64."""
    with np.errstate(over="ignore"):
        distance_to_single = np.abs(values.astype(np.float32) - values)
    matches_single = distance_to_single <= np.maximum(final_places / 2, DOUBLE_PRECISION_ERROR * values)
    is_single = (digits >= SINGLE_PRECISION_DIGITS) & matches_single
    is_integer = (values == np.rint(values)) & (values < 2**53)
    errors = np.select([is_integer, is_single], [INTEGER_ERROR, SINGLE_PRECISION_ERROR], DOUBLE_PRECISION_ERROR)
    return np.asarray(errors + np.finfo(float).smallest_subnormal / values)  # subnormal numbers have fewer digits
