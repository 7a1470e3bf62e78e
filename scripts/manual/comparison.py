"""Deciding whether stored output is still true.

Simulations give the same bits everywhere, but the last digits of a fit depend on the processor and the libraries. So
words must agree exactly, and numbers to about their last printed digit. Spaces and line breaks do not count.
"""

import math
import re
from decimal import Decimal

RELATIVE_TOLERANCE = 1e-5
"""The tolerance for numbers that are printed with many digits."""

ROUNDING_NOISE = 1e-9
"""Numbers that differ by less than this agree, as do two residuals that are both zero but for rounding."""

_NUMBER = re.compile(r"(?P<digits>-?\d+(?:\.\d+)?)(?:\((?P<error>\d+(?:\.\d+)?)\))?(?P<exponent>e[-+]?\d+)?")
"""A number such as 12, -0.25, 0.3549(2) or 1.5(3)e-4."""

_TOKEN = re.compile(rf"\d+(?:\.\d+){{2,}}|{_NUMBER.pattern}|\w+|\S")
"""A version such as 1.2.0, a number, a word or a punctuation mark."""

_ABOUT_THE_HARDWARE = re.compile(r"^(Backend:|Timing) .*", re.MULTILINE)
"""The messages that describe the processor. Only their first word is compared."""

_BYTES = re.compile(r"\b\d+(\.\d+)? [kMG]B\b")
"""A size on disk or in memory. It depends on the libraries and on the number of cores, so it is not compared."""


def agree(stored: str, fresh: str, words_only: bool = False) -> bool:
    """Return whether two texts say the same. With `words_only`, any number agrees with any other."""
    stored_tokens, fresh_tokens = _tokens(stored), _tokens(fresh)
    if len(stored_tokens) != len(fresh_tokens):
        return False
    for first, second in zip(stored_tokens, fresh_tokens):
        first_number, second_number = _NUMBER.fullmatch(first), _NUMBER.fullmatch(second)
        if first_number and second_number:
            if not (words_only or _numbers_agree(first_number, second_number)):
                return False
        elif first != second:
            return False
    return True


def _tokens(text: str) -> list[str]:
    compared = _BYTES.sub("bytes", _ABOUT_THE_HARDWARE.sub(r"\1", text))
    return [match.group() for match in _TOKEN.finditer(compared)]


def _numbers_agree(first: re.Match[str], second: re.Match[str]) -> bool:
    numbers = (first, second)
    values = [Decimal(number["digits"] + (number["exponent"] or "")) for number in numbers]
    units = [Decimal(1).scaleb(int(value.as_tuple().exponent)) for value in values]  # of the last digit
    difference = abs(values[0] - values[1])

    if first["error"] and second["error"]:
        # The error decides how many digits are printed, so 0.3549(1) may become 0.35492(9).
        errors = [_error_of(number, unit) for number, unit in zip(numbers, units)]
        return max(difference, abs(errors[0] - errors[1])) <= max(units)
    if first["error"] or second["error"]:
        return False
    if all(number.group().lstrip("-").isdigit() for number in numbers):  # counts and sizes
        return difference == 0
    if math.isclose(*values, rel_tol=RELATIVE_TOLERANCE, abs_tol=ROUNDING_NOISE):
        return True
    has_several_digits = any(len(value.as_tuple().digits) > 1 for value in values)  # 0.2 does not agree with 0.3
    return has_several_digits and difference <= min(units)


def _error_of(number: re.Match[str], unit: Decimal) -> Decimal:
    """Return 0.002 for 0.354(2), whose last digit has the `unit` 0.001, and 1.5 for 12.3(1.5)."""
    if "." in number["error"]:
        return Decimal(number["error"] + (number["exponent"] or ""))
    return Decimal(number["error"]) * unit
