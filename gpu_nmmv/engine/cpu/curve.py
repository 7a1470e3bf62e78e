"""Bounds on the activation of a vector's lanes, without a look-up in memory.

A gather from the lanes' tables costs more than all the rest of a step. But most activations are one
curve of β × age, and so is any activation when a vector has a single β. That curve fits in registers
as 64 straight pieces, spaced by the bits of a float: evenly in the logarithm of the age. The bounds
are measured against every entry of the exact tables, so a poor fit costs time and never exactness.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.activation import Activation

PIECES = 64

OF_BETA_AGE = ("exponential", "linear", "rational")
_STRETCH = 15
"""Puts the linear activation's corner, β × age = 1, on a knot."""


@dataclass(frozen=True)
class Curve:
    """A lane's place on the curve is cut from the bits of the float `age * scale + origin`.

    Its table's entry lies in [value, value + gap]. The dictionaries are by β.
    """

    scale: dict[float, float]
    origin: dict[float, float]
    last_age: dict[float, int]  # the curve ends there, and the gap covers later ages too
    gap: dict[float, int]
    shift: int
    pieces: np.ndarray  # the values at the knots, then twice the rise to the next knot


@inline
def evaluate(ages: Any, numbers: Any, pieces: Any) -> Any:
    """The bound for each lane. `numbers` are 32-bit scales, origins and shifts, each for even lanes and then odd."""
    pairs, lanes = v.recut(ages, 32), v.lanes(ages)
    even = v.float_bits(pairs & 0xFFFF, v.load(numbers, 0, ages), v.load(numbers, 2 * lanes, ages))
    odd = v.float_bits(pairs >> 16, v.load(numbers, lanes, ages), v.load(numbers, 3 * lanes, ages))
    even, odd = (
        even >> v.recut(v.load(numbers, 4 * lanes, ages), 32),
        odd << v.recut(v.load(numbers, 5 * lanes, ages), 32),
    )
    place = v.weave(v.recut(even, 16), v.recut(odd, 16))
    piece = place >> 10
    rise = v.multiply_high_signed(v.permute(pieces, PIECES, piece, PIECES), (place << 5) & 0x7FFF)
    return v.permute(pieces, 0, piece, PIECES) + rise


def fit(activation: Activation, tables: dict[float, np.ndarray]) -> Curve | None:
    """The tightest curve for these 16-bit tables, if there is one."""
    offset, candidates = activation.age_offset, []
    if len(tables) == 1:
        [(beta, table)] = tables.items()
        ages = np.arange(len(table))
        candidates.append(({beta: 0.5}, 0, lambda x: np.interp(2 * x, ages, table)))
    if activation.name in OF_BETA_AGE:
        paces = {beta: _STRETCH * beta for beta in tables}
        candidates.append((paces, offset, lambda x: 65535 * activation.at_age(x / _STRETCH - offset, 1.0)))
    curves = [_measure(tables, *candidate, shift) for candidate in candidates for shift in (9, 10, 11)]
    return min(filter(None, curves), key=lambda curve: sum(curve.gap.values()), default=None)


def _measure(
    tables: dict[float, np.ndarray], paces: dict[float, float], offset: int, shape: Any, shift: int
) -> Curve | None:
    """Repeat `evaluate` for every age, and lower each piece until it is below every table."""
    two = 0x40000000  # as a float; the low bits of its exponent are 0
    knots = (two + (np.arange(PIECES + 1) << (10 + shift))).astype(np.uint32).view(np.float32)
    heights = shape(knots.astype(float) / 2 - 1)
    values = heights[:-1].astype(np.int64)
    rises = np.clip(2 * np.diff(heights), -(2**15), 2**15 - 1).astype(np.int64)

    # On a grid of 2^-24, age * scale + origin is exact in float64, and so rounds once like a fused one.
    farthest = float(knots[-1]) * 0.49
    scale = {beta: float(np.float32(round(min(2 * pace, farthest) * 2**24) / 2**24)) for beta, pace in paces.items()}
    origin = {beta: float(np.float32(2 + offset * scale[beta])) for beta in tables}
    room = {beta: (float(knots[-1]) * 0.999 - origin[beta]) / max(scale[beta], 2**-24) for beta in tables}
    last_age = {beta: int(np.clip(room[beta], 0, len(table) - 1)) for beta, table in tables.items()}

    errors, lowest = {}, np.full(PIECES, 2**17)
    for beta, table in tables.items():
        bits = (
            (np.minimum(np.arange(len(table)), last_age[beta]) * scale[beta] + origin[beta])
            .astype(np.float32)
            .view(np.int32)
        )
        place = bits >> shift & 0xFFFF
        piece = place >> 10
        errors[beta] = piece, table - (values[piece] + (rises[piece] * (place << 5 & 0x7FFF) >> 16))
        np.minimum.at(lowest, *errors[beta])
    gap = {}
    for beta, (piece, error) in errors.items():
        error -= lowest[piece]
        if (error > tables[beta]).any():  # a bound below 0 would wrap around
            return None
        gap[beta] = int(error.max())
    return Curve(scale, origin, last_age, gap, shift, np.concatenate([values + lowest, rises]).astype(np.uint16))
