"""Parse the entries of a matrix that is written as text."""

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.text.values import INFINITE, MISSING, TRUTHS, is_number, parse_number

_WORDS = {"": 0.0} | TRUTHS | dict.fromkeys((*MISSING, *INFINITE, ".", "x"), np.nan)
"""The entries that are no numbers, and their values. A full stop or an x often marks the diagonal."""


def is_entry(cell: str) -> bool:
    """Return whether a cell can be an entry of a matrix, as opposed to a label."""
    return is_number(cell) or cell.lower() in _WORDS


def parse_entries(cells: list[str], line_number: int = 0) -> np.ndarray:
    """Return the values of the cells, with NaN for a missing one. The `line_number` serves only for the message."""
    values = {}
    for cell in dict.fromkeys(cells):
        if not is_entry(cell):
            raise InputError(f"line {line_number} is malformed: {cell[:40]!r} is not a number")
        values[cell] = parse_number(cell) if is_number(cell) else _WORDS[cell.lower()]
    return np.array([values[cell] for cell in cells], float)
