"""Approximate the rule's tables of several replicas by a few components that fit the processor's registers.

The 16 or 32 replicas of a vector, its *lanes*, are processed by the same instructions. They differ in their noise, so
each has its own table of flip probabilities. Reading each lane's entry from memory costs more than all the rest of a
step. But the tables are much alike, and together they form a matrix of low rank:

    probability(lane, entry) ≈ offset(lane) + Σ weight(term, lane) × component(term, entry).

One term is enough for any rule that is linear in the noise, and a few are for Glauber's rule. A step needs only the
entries for one kind of site, and up to 64 entries of a component can be looked up in registers. For a larger degree,
a component is made of up to 32 straight pieces, each of which is stored as its first value and its slope.

All of this is done for *bounds*, the top 16 bits of the probabilities. The fit repeats the kernel's integer arithmetic
for every entry, and so finds each lane's largest error, its *misfit*. Draws that come closer than that to the
approximation are decided exactly (`bounds.py`). So a poor fit costs time, and never changes a result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import simd
from gpu_nmmv.engine.cpu.bounds import CYCLES_PER_MARGIN, MAX_BOUND, ROW
from gpu_nmmv.engine.cpu.simd_lookup import SECOND_TABLE_START, look_up
from gpu_nmmv.engine.cpu.simd_type import HAS_AVX512, inline

COMPONENT_LENGTH = 64
"""The number of entries that a component has for one kind of site. No longer table can be looked up in registers."""

PIECE_DIGITS = 5
"""The number of top binary digits of a count of neighbours that say in which straight piece it lies."""

PIECES = 2**PIECE_DIGITS
"""The most straight pieces in a long row."""

MAX_ROW_LENGTH = PIECES * 256
"""The longest row of a table that can be approximated, since the position within a piece must fit a byte."""

MAX_TERMS = 12
"""The most terms of an approximation. With more, reading the tables from memory is no slower."""

CYCLES_PER_TERM = 2 if HAS_AVX512 else 6
"""The rough cost of a term, in processor cycles for one vector."""

POWER_ITERATIONS = 4
"""The iterations that find a principal component. Few are enough, because each is much larger than the next."""

MIDPOINT = 2**15
"""The bound of 1/2. The sum is made for (bound - MIDPOINT) / 2, so that it fits 16 bits with a sign."""


@dataclass(frozen=True)
class LowRankFit:
    """The approximation for one vector, in signed 16-bit integers. A weight times a component is divided by 2¹⁶."""

    offsets: np.ndarray  # one for each lane
    weights: np.ndarray  # in the shape (terms, lanes)
    components: np.ndarray  # in the shape (terms, entries)
    misfits: np.ndarray  # for each lane, the largest distance between a bound and its approximation

    @property
    def terms(self) -> int:
        return len(self.weights)

    @property
    def cycles(self) -> float:
        """Return the rough cost for a vector's step. It includes the exact decisions within the misfit on each side."""
        return CYCLES_PER_TERM * self.terms + 2 * CYCLES_PER_MARGIN * float(self.misfits.mean())


# In the kernel. `weights` points to a row of offsets, which is followed by a row of weights for each term.


@inline
def _sum_to_bound(total: Any) -> Any:
    """Return MIDPOINT + 2 × total, limited to the range of a bound. In 16 bits, the XOR is that addition."""
    return simd.add_saturating_signed(total, total) ^ MIDPOINT


@inline
def evaluate(terms: int, weights: Any, components: Any, indices: Any, index_limit: int) -> Any:
    """Return the approximate bound at each lane's index. All indices are below `index_limit`, which is 32 or 64."""
    total = simd.load(weights, 0, indices)
    while terms > 0:
        weights = simd.pointer(weights, ROW)
        if index_limit > ROW:
            component = look_up(components, 0, indices, COMPONENT_LENGTH)
        else:
            component = look_up(components, 0, indices, ROW)
        total = total + simd.multiply_high_signed(simd.load(weights, 0, indices), component)
        components = simd.pointer(components, COMPONENT_LENGTH)
        terms = simd.opaque(terms - 1)
    return _sum_to_bound(total)


@inline
def evaluate_in_pieces(terms: int, weights: Any, components: Any, pieces: Any, positions: Any) -> Any:
    """Return the approximate bound for each lane's straight piece, at its position within that piece."""
    total = simd.load(weights, 0, pieces)
    while terms > 0:
        weights = simd.pointer(weights, ROW)
        first_value = look_up(components, 0, pieces, PIECES)
        slope = look_up(components, SECOND_TABLE_START, pieces, PIECES)
        component = first_value + slope * positions
        total = total + simd.multiply_high_signed(simd.load(weights, 0, pieces), component)
        components = simd.pointer(components, COMPONENT_LENGTH)
        terms = simd.opaque(terms - 1)
    return _sum_to_bound(total)


# The fit.


def fit(bounds: np.ndarray, straighten: Callable[[np.ndarray], np.ndarray] = np.copy) -> LowRankFit:
    """Return the approximation that makes a step cheapest, for bounds in the shape (lanes, entries).

    Each further term is the first principal component of the residuals of the terms before it. `straighten` replaces
    the long rows of a component by straight pieces.
    """
    exact = bounds.astype(np.int64)
    lanes, entries = exact.shape
    weights = np.zeros((0, lanes), np.int64)
    components = np.zeros((0, entries), np.int64)
    best, residuals = _complete_fit(exact, weights, components)
    for terms in range(1, MAX_TERMS + 1):
        if best.cycles <= CYCLES_PER_TERM * terms:  # even a perfect fit with this many terms would gain nothing
            break
        new_weights, new_component = _principal_term(residuals)
        weights = np.vstack([weights, new_weights])
        components = np.vstack([components, straighten(new_component)])
        candidate, residuals = _complete_fit(exact, weights, components)
        if candidate.cycles < best.cycles:
            best = candidate
    return best


def _complete_fit(exact: np.ndarray, weights: np.ndarray, components: np.ndarray) -> tuple[LowRankFit, np.ndarray]:
    """Choose the offsets for these terms, and measure the misfits. Return the fit, and the residuals of the terms."""
    products = weights[:, :, None] * components[:, None, :]  # with the axes (term, lane, entry)
    term_sums = (products >> 16).sum(axis=0)
    residuals = (exact - MIDPOINT) / 2 - term_sums
    offsets = np.rint((residuals.max(axis=1) + residuals.min(axis=1)) / 2).astype(np.int64)
    # This repeats `evaluate` for every entry, including its wrapping around in 16 bits.
    totals = (offsets[:, None] + term_sums).astype(np.int16).astype(np.int64)
    approximation = np.clip(2 * totals + MIDPOINT, 0, MAX_BOUND)
    misfits = np.abs(approximation - exact).max(axis=1)
    result = LowRankFit(offsets.astype(np.int16), weights.astype(np.int16), components.astype(np.int16), misfits)
    return result, residuals


def _principal_term(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the integer weights and the component of the best single term. The component fills its 16 bits."""
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    weights = _leading_eigenvector(np.einsum("ip,jp->ij", centred, centred))
    component = np.einsum("i,ip->p", weights, centred)
    component -= (component.max() + component.min()) / 2
    largest_signed = MIDPOINT - 1
    scale = largest_signed / max(component.max(), 1)
    integer_weights = np.rint(np.clip(weights * 2**16 / scale, -largest_signed, largest_signed))
    return integer_weights.astype(np.int64), np.rint(component * scale).astype(np.int64)


def _leading_eigenvector(matrix: np.ndarray) -> np.ndarray:
    """Return the unit eigenvector of a positive semidefinite matrix for its largest eigenvalue, by power iteration.

    A simulation whose noise changes makes a new fit in every sweep, and LAPACK can take longer than that sweep to wake
    its threads.
    """
    vector = np.eye(len(matrix))[matrix.diagonal().argmax()]
    if not matrix.any():
        return np.asarray(vector)
    for _ in range(POWER_ITERATIONS):
        vector = (matrix * vector).sum(axis=1)
        vector /= np.sqrt((vector**2).sum())
    return np.asarray(vector)
