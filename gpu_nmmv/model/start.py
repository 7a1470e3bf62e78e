"""How replicas begin: at random, ordered, at a magnetization, or from given spins and ages."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, choice, number, place
from gpu_nmmv.model.activation import AGE_CAP

NAMED = {"random": 0.0, "ordered": 1.0}


@dataclass(frozen=True, eq=False)
class Given:
    up: np.ndarray
    ages: np.ndarray

    @property
    def label(self) -> str:
        return "given " + hashlib.sha256(self.up.tobytes() + self.ages.astype("<u2").tobytes()).hexdigest()[:16]


def magnetization(label: str) -> float | None:
    """The one that a start asks for, which for `random` holds only on average; None for given spins."""
    return NAMED.get(label, float(label[2:]) if label.startswith("m=") else None)


def parse_start(start: Any) -> tuple[str, Given | None]:
    """Its label, and the arrays if it has any."""
    if isinstance(start, os.PathLike) or (isinstance(start, str) and start.endswith(".npz")):
        try:
            with np.load(place("start", start), allow_pickle=False) as stored:
                start = dict(stored)
        except Exception as error:  # zip, zlib and NumPy each report damage in their own way
            raise InputError(f"cannot read the start {start}, an .npz of spins and ages: {error}") from None
    if isinstance(start, str) and not start.removeprefix("m=").lstrip("+-.")[:1].isdigit():
        return choice("start", start, NAMED), None
    if isinstance(start, str) or not np.iterable(start):
        m = number("start, as a magnetization,", start.removeprefix("m=") if isinstance(start, str) else start, -1, 1)
        return f"m={m:.12g}", None
    arrays = start if isinstance(start, Mapping) else {"spins": start}
    for key in arrays:
        choice("key in start", key, ("spins", "ages"))
    try:
        spins, ages = np.asarray(arrays.get("spins")), np.asarray(arrays.get("ages", 0))
    except ValueError:
        raise InputError("the spins and the ages of a start must each be one row of numbers") from None
    if spins.ndim != 1 or spins.dtype.kind not in "iuf" or not np.isin(spins, (-1, 1)).all():
        raise InputError("the spins of a start must be +1 or -1, one for each node")
    if (
        ages.shape not in ((), spins.shape)
        or ages.dtype.kind not in "iuf"
        or not np.isin(ages, range(AGE_CAP + 1)).all()
    ):
        raise InputError(f"the ages of a start must be whole numbers from 0 to {AGE_CAP}, one for each spin")
    given = Given(spins > 0, np.broadcast_to(ages, spins.shape).astype(np.uint16))
    return given.label, given
