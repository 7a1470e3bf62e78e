"""Estimate the activation nu(age) by one piecewise linear curve that all replicas of a vector share.

The 16 or 32 replicas of a vector, its *lanes*, are processed by the same instructions. Reading each lane's nu from
memory costs more than all the rest of a step. But most activations are a single function of β × age, whatever the
lanes' β. And if all lanes have the same β, any activation is a single function of the age. That function fits the
processor's registers as 64 straight pieces.

An activation changes fast among young agents and slowly among old ones. So the pieces are spaced about evenly in the
logarithm of the age, which the bits of a floating-point number provide for free. Each lane computes the 32-bit float

    y = 2 (1 + x) = age × scale + origin,    where x = rate × (age + age_offset).

`rate` is proportional to β, or a constant if there is only one β. Read as an integer, y grows by 2²³ whenever it
doubles. We take 16 of its bits, from the bit `shift` upward. The top 6 of those are the number of the piece, and the
other 10 are the position within it. With a shift of 9, 10 or 11, the pieces span 4, 8 or 16 doublings of y.

The curve is lowered until it lies below every entry of the exact 16-bit tables, and the largest distance that remains
is its *gap*. Draws that fall into the gap are decided exactly (`bounds.py`), so a poor fit costs only time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.engine.cpu import simd
from gpu_nmmv.engine.cpu.bounds import MAX_BOUND
from gpu_nmmv.engine.cpu.simd_lookup import even_lanes_first, look_up
from gpu_nmmv.engine.cpu.simd_type import inline
from gpu_nmmv.model.activation import Activation

PIECES = 64
"""The number of straight pieces, which is the length of the longest table that can be looked up in registers."""

POSITION_BITS = 10
"""The number of bits in the position within a piece."""

SHIFTS = (9, 10, 11)
"""The values of `shift` that a fit tries."""

FUNCTIONS_OF_BETA_TIMES_AGE = ("exponential", "linear", "rational")
"""The activations that depend on β and the age only through their product."""

_RATE_PER_BETA = 15
"""With this rate, the linear activation's corner at β × age = 1 lies at y = 32, which is a knot between two pieces."""

_BITS_OF_TWO = 0x40000000
"""The bits of the float y = 2, where the curve begins. The low bits of its exponent are 0, so its piece is 0."""

_SCALE_STEP = 2**-24
"""Scales are multiples of this. Then y is exact in float64, so NumPy rounds it only once, as the kernel does."""


@dataclass(frozen=True)
class ActivationCurve:
    """A fitted curve. The dictionaries have an entry for each β."""

    scale: dict[float, float]
    origin: dict[float, float]
    last_age: dict[float, int]  # older agents get the curve's value at this age, and the gap covers them too
    gaps: dict[float, int]  # the most by which the exact 16-bit table exceeds the curve
    shift: int
    knot_values: np.ndarray  # the value at the start of each piece
    doubled_rises: np.ndarray  # twice the change over each piece, as a signed number

    def lane_data(self, betas: list[float]) -> np.ndarray:
        """Return the numbers that `evaluate` needs for lanes with these β, as 16-bit entries.

        They are six rows of 32-bit numbers: the scales of the even and the odd lanes, their origins, and their shifts.
        """
        floats = np.array([[self.scale[beta] for beta in betas], [self.origin[beta] for beta in betas]], np.float32)
        shifts = np.repeat(np.array([self.shift, 16 - self.shift], np.uint32), len(betas) // 2)
        return np.append(even_lanes_first(floats).view(np.uint16), shifts.view(np.uint16))


@inline
def evaluate(ages: Any, lane_data: Any, tables: Any) -> Any:
    """Return the curve at a vector of ages. `tables` points to the knot values, which the doubled rises follow."""
    # Floats have 32 bits, so the even and the odd lanes are computed separately.
    age_pairs = simd.reinterpret(ages, 32)
    row = simd.lanes(ages)
    even_y = simd.float_bits(age_pairs & 0xFFFF, simd.load(lane_data, 0, ages), simd.load(lane_data, 2 * row, ages))
    odd_y = simd.float_bits(age_pairs >> 16, simd.load(lane_data, row, ages), simd.load(lane_data, 3 * row, ages))
    # Shift the 16 bits of an even lane to the low half of its 32, and those of an odd lane to the high half.
    even_bits = even_y >> simd.reinterpret(simd.load(lane_data, 4 * row, ages), 32)
    odd_bits = odd_y << simd.reinterpret(simd.load(lane_data, 5 * row, ages), 32)
    bits = simd.merge_even_odd(simd.reinterpret(even_bits, 16), simd.reinterpret(odd_bits, 16))

    piece = bits >> POSITION_BITS
    doubled_rise = look_up(tables, PIECES, piece, PIECES)
    half_position = (bits << 5) & 0x7FFF  # out of 2¹⁶; halved because a signed factor must be below 1/2
    rise = simd.multiply_high_signed(doubled_rise, half_position)
    return look_up(tables, 0, piece, PIECES) + rise


class _SharedFunction(NamedTuple):
    """A way to write the activations of all β as one function of x = rate × (age + age_offset)."""

    rates: dict[float, float]  # by β
    age_offset: int
    at: Callable[[np.ndarray], np.ndarray]  # nu(x), in the units of a bound


def fit(activation: Activation, tables: dict[float, np.ndarray]) -> ActivationCurve | None:
    """Return the curve with the smallest gaps for these 16-bit tables, which are given by β, or None if none fits."""
    attempts = [
        _fit_with_shift(tables, function, shift)
        for function in _shared_functions(activation, tables)
        for shift in SHIFTS
    ]
    curves = [curve for curve in attempts if curve is not None]
    return min(curves, key=lambda curve: sum(curve.gaps.values()), default=None)


def _shared_functions(activation: Activation, tables: dict[float, np.ndarray]) -> list[_SharedFunction]:
    """Return the ways, if any, in which all these tables are one function."""
    functions = []
    if len(tables) == 1:
        [(only_beta, table)] = tables.items()
        ages = np.arange(len(table))
        functions.append(_SharedFunction({only_beta: 0.5}, 0, lambda x: np.interp(2 * x, ages, table)))
    if activation.name in FUNCTIONS_OF_BETA_TIMES_AGE:
        offset = activation.age_offset

        def at_beta_1(x: np.ndarray) -> np.ndarray:
            return MAX_BOUND * activation.at_age(x / _RATE_PER_BETA - offset, 1.0)

        functions.append(_SharedFunction({beta: _RATE_PER_BETA * beta for beta in tables}, offset, at_beta_1))
    return functions


def _fit_with_shift(tables: dict[float, np.ndarray], function: _SharedFunction, shift: int) -> ActivationCurve | None:
    """Interpolate the function between the knots, and then lower each piece until it lies below every table."""
    knot_bits = _BITS_OF_TWO + (np.arange(PIECES + 1) << (POSITION_BITS + shift))
    knots = knot_bits.astype(np.uint32).view(np.float32).astype(float)
    heights = function.at(knots / 2 - 1)
    knot_values = heights[:-1].astype(np.int64)
    doubled_rises = np.clip(2 * np.diff(heights), -(2**15), 2**15 - 1).astype(np.int64)

    scale, origin, last_age = {}, {}, {}
    pieces, residuals = {}, {}
    lowest_residuals = np.full(PIECES, 2**17)  # above any residual, and 0 in 16 bits for a piece that no age reaches
    for beta, table in tables.items():
        scale[beta], origin[beta], last_age[beta] = _map_ages(function, beta, len(table), last_knot=float(knots[-1]))
        # This repeats `evaluate` for every age.
        y = np.minimum(np.arange(len(table)), last_age[beta]) * scale[beta] + origin[beta]
        bits = (y.astype(np.float32).view(np.int32) >> shift) & 0xFFFF
        piece = bits >> POSITION_BITS
        half_position = (bits << 5) & 0x7FFF
        estimates = knot_values[piece] + ((doubled_rises[piece] * half_position) >> 16)
        pieces[beta] = piece
        residuals[beta] = table - estimates
        np.minimum.at(lowest_residuals, piece, residuals[beta])

    gaps = {}
    for beta, table in tables.items():
        distances = residuals[beta] - lowest_residuals[pieces[beta]]
        if (distances > table).any():  # the lowered curve falls below 0, which would wrap around in 16 bits
            return None
        gaps[beta] = int(distances.max())
    lowered_values = (knot_values + lowest_residuals).astype(np.uint16)
    return ActivationCurve(scale, origin, last_age, gaps, shift, lowered_values, doubled_rises.astype(np.uint16))


def _map_ages(function: _SharedFunction, beta: float, table_length: int, last_knot: float) -> tuple[float, float, int]:
    """Return the scale and the origin for one β, and the last age whose y is safely before the last knot."""
    largest_scale = 0.49 * last_knot  # even with an age offset of 1, the ages 0 and 1 then lie on the curve
    scale = min(2 * function.rates[beta], largest_scale)
    scale = float(np.float32(round(scale / _SCALE_STEP) * _SCALE_STEP))
    origin = float(np.float32(2 + function.age_offset * scale))
    ages_on_curve = (0.999 * last_knot - origin) / max(scale, _SCALE_STEP)
    return scale, origin, int(np.clip(ages_on_curve, 0, table_length - 1))
