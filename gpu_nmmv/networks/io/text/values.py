"""Tell what a field of text holds: a number, a date, a truth value or nothing.

Files come from R, pandas, MATLAB and spreadsheets in many countries, so each of these has several spellings. The
lists of words are in lower case.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.networks.io.text.fields import as_mask

MISSING = ("na", "n/a", "nan", "<na>", "null", "none", "-", "?")
"""The words that stand for a missing value."""

INFINITE = ("inf", "+inf", "-inf", "infinity", "-infinity")
"""The words for infinity, which a table of distances has where there is no edge."""

TRUTHS = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0, "yes": 1.0, "no": 0.0}
"""The words for true and false, and the numbers that they count as."""

SIGNS = {"+": 1.0, "-": -1.0, "positive": 1.0, "negative": -1.0, "pos": 1.0, "neg": -1.0}
"""The words for a friendly and a hostile tie, and the weights that they count as."""

WHOLE_NUMBER = r"[-+]?\d+(?:\.0*)?|\d(?:\.\d+)?[eE]\+?\d\d?"
"""The pattern of a number that may be a node's id: 7, 7.0, or 7e+00 as R and NumPy write it."""

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_ZERO = r"^[-+]?(0+[.,]?0*|[.,]0+)([eE][-+]?\d+)?$"
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?|\d\d?:\d\d(:[\d.]+)?")

_MAYBE_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,500 or 12.000
_BELOW_THOUSAND = re.compile(r"[-+−]?[1-9]\d{0,2}")
_TINY = re.compile(r"[-+]?[0.,]*[1-9][\d.,]*[eE]-\d{3,}")  # not zero, and with an exponent of -100 or less


def is_whole(field: str) -> bool:
    """Return whether the field is spelled like a whole number."""
    return bool(re.fullmatch(WHOLE_NUMBER, field, re.ASCII))


def is_number(field: str) -> bool:
    """Return whether the field is a finite number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(field))


def parse_number(field: str) -> float:
    """Return the value of a field for which `is_number` holds."""
    return float(field.replace(",", "."))


def is_date(field: str) -> bool:
    """Return whether the field is a date or a time of day."""
    return bool(_DATE.fullmatch(field))


def is_missing(cells: pa.Array) -> np.ndarray:
    """Return a mask of the cells that are blank, or hold a word for a missing value."""
    return as_mask(pc.is_in(pc.utf8_lower(cells), pa.array(("", *MISSING))))


def means_no_tie(cells: pa.ChunkedArray) -> np.ndarray:
    """Return a mask of the cells that are 0, false, blank, missing or infinite."""
    false_words = [word for word, value in TRUTHS.items() if not value]
    words = pa.array(["", *MISSING, *INFINITE, *false_words])
    return as_mask(pc.or_(pc.match_substring_regex(cells, _ZERO), pc.is_in(pc.utf8_lower(cells), words)))


def find_spelling_problem(cells: list[str], separator: str) -> str:
    """Return why these distinct cells cannot be read as weights, or an empty string if they can.

    A comma before three digits may always group thousands. A point may do so where semicolons separate the fields,
    as they do in countries that write decimal commas, or if 1.500 stands beside 250 and not beside 250.000.
    """
    with_commas = [cell for cell in cells if "," in cell]
    with_points = [cell for cell in cells if "." in cell and cell != "."]
    if with_commas and all(map(_MAYBE_GROUPED.fullmatch, with_commas)):
        return f"the comma in its weight '{with_commas[0]}' may group thousands or begin decimals: remove it"
    if with_commas and with_points:
        return f"its weights have both '{with_commas[0]}' and '{with_points[0]}': write them all with points"
    if with_points and all(map(_MAYBE_GROUPED.fullmatch, with_points)):
        with_final_zero = [cell for cell in with_points if cell.endswith("0")]
        has_number_without_point = any(map(_BELOW_THOUSAND.fullmatch, cells))
        if separator == ";" or (with_final_zero and has_number_without_point):
            example = (with_final_zero or with_points)[0]
            return (
                f"the point in its weight '{example}' may group thousands or begin decimals: write"
                f" {example.replace('.', '')} or {example}0"
            )
    for cell in filter(_TINY.fullmatch, cells):
        if is_number(cell) and parse_number(cell) == 0:
            return f"its weight {cell} is too small for floating point: multiply all weights by one number"
    return ""
