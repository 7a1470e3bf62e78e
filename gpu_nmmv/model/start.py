"""How replicas begin: at random, ordered, at a magnetization, with some adopters, or from given spins and ages."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, choice, number, place
from gpu_nmmv.model.activation import AGE_CAP

NAMED = {"random": 0.0, "ordered": 1.0}

ADOPTERS, HUBS = SEEDINGS = "adopters", "hubs"
"""A few agents begin up, and the rest down. The first are drawn at random, and the second have the highest degrees."""


@dataclass(frozen=True)
class Seeding:
    kind: str
    amount: float  # a share if it is below 1, and else a number

    @property
    def label(self) -> str:
        return f"{self.kind}={self.amount:.12g}"

    def count(self, nodes: int) -> int:
        """Among so many that are not zealots."""
        count = round(self.amount * nodes if self.amount < 1 else self.amount)
        if not 0 < count <= nodes:
            raise InputError(f"the start {self.label} would have {count} adopters among {nodes} agents")
        return count


def seeding(start: Any) -> Seeding | None:
    """If the start is written as adopters=5, adopters=0.01, hubs=1% or the like."""
    found = isinstance(start, str) and re.fullmatch(rf"({ADOPTERS}|{HUBS})\s*(?:[=:]\s*(.*))?", start.strip())
    if not found:
        return None
    kind, text = found[1], found[2] or ""
    advice = f"write a whole number, as in {kind}=5, or a share below 1, as in {kind}=0.01"
    if not text:
        raise InputError(f"the start {kind} needs an amount: {advice}")
    percent = text.endswith("%")
    amount = number(f"the start's {kind}", text.removesuffix("%"), 0) / (100 if percent else 1)
    # 1.0 could be one agent or all of them.
    if not amount or (amount >= 1 and (percent or amount % 1 or (amount == 1 and text != "1"))):
        raise InputError(f"the start {start} is neither a number of agents nor a share: {advice}")
    return Seeding(kind, amount)


def is_built_in(start: str) -> bool:
    """Return whether a start is a keyword or a magnetization, and so neither a file nor a node attribute."""
    return start in NAMED or bool(re.fullmatch(r"(m=)?[-+.\d][-+.\deE]*", start) or seeding(start))


@dataclass(frozen=True, eq=False)
class Given:
    up: np.ndarray
    ages: np.ndarray

    @property
    def label(self) -> str:
        return "given " + hashlib.sha256(self.up.tobytes() + self.ages.astype("<u2").tobytes()).hexdigest()[:16]


def magnetization(label: str) -> float | None:
    """The one that a start asks for, which for `random` holds only on average; None for adopters and given spins."""
    return NAMED.get(label, float(label[2:]) if label.startswith("m=") else None)


def parse_start(start: Any) -> tuple[str, Given | None]:
    """Its label, and the arrays if it has any."""
    if isinstance(start, os.PathLike) or (isinstance(start, str) and start.endswith(".npz")):
        try:
            with np.load(place("start", start), allow_pickle=False) as stored:
                start = dict(stored)
        except Exception as error:  # zip, zlib and NumPy each report damage in their own way
            raise InputError(f"cannot read the start {start}, an .npz of spins and ages: {error}") from None
    if seeds := seeding(start):
        return seeds.label, None
    if isinstance(start, str) and not start.removeprefix("m=").lstrip("+-.")[:1].isdigit():
        return choice("start", start, [*NAMED, *(f"{kind}=N" for kind in SEEDINGS)]), None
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
    _check_row(spins, spins.ndim == 1, (-1, 1), "the spins of a start must be +1 or -1, one for each node")
    demand = f"the ages of a start must be whole numbers from 0 to {AGE_CAP}, one for each spin"
    _check_row(ages, ages.shape in ((), spins.shape), range(AGE_CAP + 1), demand)
    given = Given(spins > 0, np.broadcast_to(ages, spins.shape).astype(np.uint16))
    return given.label, given


def _check_row(values: np.ndarray, has_right_shape: bool, allowed: Sequence[int], demand: str) -> None:
    """Refuse values that are in the order of the nodes, and name the first one that is not allowed."""
    if not has_right_shape or not values.size:
        raise InputError(demand)
    wrong = ~np.isin(values, allowed) if values.dtype.kind in "iuf" else np.ones(values.shape, bool)
    if wrong.any():
        first = int(wrong.argmax())
        raise InputError(f"{demand}, but the node at place {first}, counting from 0, has {values.item(first)!r:.40}")
