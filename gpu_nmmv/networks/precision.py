"""How precisely a weight is known, as far as its digits show."""

from typing import NamedTuple

import numpy as np

SINGLE, DOUBLE, WHOLE = 2.0**-21, 1e-13, 1e-15
"""The relative error that a few operations leave in single precision, in double precision, and in a whole number."""

MOST_DIGITS, ALL_DIGITS = 13, 17
"""A number with more than MOST_DIGITS significant digits is taken to have all that double precision holds."""

SINGLE_DIGITS = 7
"""A number with fewer significant digits was not printed in full from single precision."""


class Precision(NamedTuple):
    digits: np.ndarray  # the significant ones
    noise: np.ndarray  # the relative error that floating-point arithmetic may have left
    last_place: np.ndarray  # the value of the last digit if the number may have been cut there, and otherwise 0


def precision_of(sizes: np.ndarray) -> Precision:
    """Return the precision of each of these positive numbers, which were all written in one way.

    A number may have been cut if it has four significant digits or four decimals, as 0.3333 and 0.0333 do. Zeros at
    the end are lost when a number is read, so the longest of the numbers say how many 0.381 had.
    """
    values, which = np.unique(sizes, return_inverse=True)
    exponents = np.maximum(np.floor(np.log10(values)), -300)
    mantissas, digits = values / 10.0**exponents, np.full(len(values), ALL_DIGITS)
    for count in range(MOST_DIGITS, 0, -1):
        shifted = mantissas * 10.0 ** (count - 1)
        digits[np.abs(shifted - np.rint(shifted)) <= WHOLE * shifted] = count

    own_place = 10.0 ** (exponents - digits + 1)
    usual_place = np.maximum(own_place.min(initial=1), 10.0 ** (exponents - digits.max(initial=1) + 1))
    last_place = np.zeros(len(values))
    for place in usual_place, own_place:
        last_place = np.where(place <= 1.0001 * np.maximum(1e-4, 1e-3 * values), place, last_place)

    with np.errstate(over="ignore"):
        off_single = np.abs(values.astype(np.float32) - values)
    single = (digits >= SINGLE_DIGITS) & (off_single <= np.maximum(own_place / 2, DOUBLE * values))
    whole = (values == np.rint(values)) & (values < 2**53)
    noise = np.select([whole, single], [WHOLE, SINGLE], DOUBLE) + np.finfo(float).smallest_subnormal / values
    which = which.reshape(sizes.shape)
    return Precision(digits[which], noise[which], last_place[which])
