"""Bounds on the chances of a vector's lanes, without a look-up in memory.

Lanes differ in their noise, so each has a table of its own, and a gather from those costs more than all the rest of a
step. But the tables are much alike. Each is close to a mixture of a few shapes that the lanes share:

    chance(lane, place) = base(lane) + Σ weight(lane) × shape(place).

One term serves any rule that is a straight line in the noise, and a few serve Glauber's. A kind's part of a shape fits
in registers. The mixture is measured against every entry of the exact tables, so a poor fit costs time and never
exactness.

The row of a large degree has too many places for that. Its shapes are made of up to ROW straight pieces, each of which
is kept as its first value and its slope.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.bounds import CYCLES_PER_GAP, ROW
from gpu_nmmv.engine.cpu.vector import inline

PLACES = 64
"""Of a kind's part of a shape: as many as `vector.permute` can choose among."""

PIECE_DIGITS = 5
"""The highest digits of a count, which say in which of the ROW pieces it lies."""

LONGEST_ROW = 2 ** (PIECE_DIGITS + 8)
"""A place within a piece has to fit a byte."""

MOST_TERMS = 12
"""With more, a gather is no slower."""

CYCLES_PER_TERM = 2 if v.AVX512 else 6
"""Roughly, for a vector."""

POWER_ITERATIONS = 4
"""Enough to find a principal component, because each is much larger than the next."""

MIDDLE = 2**15
"""A mixture is summed as half of a bound's distance from this, so that it fits 16 bits with a sign."""


@dataclass(frozen=True)
class Mixture:
    """In the signed 16-bit integers of `evaluate`."""

    base: np.ndarray  # of each lane
    weights: np.ndarray  # (terms, lanes)
    shapes: np.ndarray  # (terms, places)
    miss: np.ndarray  # of each lane, how far any of its bounds lies from the mixture

    @property
    def cycles(self) -> float:
        """A draw that falls within the miss, on either side, is decided exactly."""
        return CYCLES_PER_TERM * len(self.weights) + 2 * CYCLES_PER_GAP * float(self.miss.mean())


@inline
def evaluate(terms: int, weights: Any, shapes: Any, places: Any, entries: int) -> Any:
    """The bound for each lane's place, which is below `entries`. `weights` are rows, of which the first is the base."""
    total = v.load(weights, 0, places)
    while terms > 0:
        weights = v.onward(weights, ROW)
        shape = v.permute(shapes, 0, places, PLACES) if entries > ROW else v.permute(shapes, 0, places, ROW)
        total = total + v.multiply_high_signed(v.load(weights, 0, places), shape)
        shapes, terms = v.onward(shapes, PLACES), v.opaque(terms - 1)
    return v.add_saturating_signed(total, total) ^ MIDDLE


@inline
def evaluate_in_pieces(terms: int, weights: Any, shapes: Any, pieces: Any, within: Any) -> Any:
    """Likewise for each lane's piece, and its place within that."""
    total = v.load(weights, 0, pieces)
    while terms > 0:
        weights = v.onward(weights, ROW)
        shape = v.permute(shapes, 0, pieces, ROW) + v.permute(shapes, v.SECOND_TABLE, pieces, ROW) * within
        total = total + v.multiply_high_signed(v.load(weights, 0, pieces), shape)
        shapes, terms = v.onward(shapes, PLACES), v.opaque(terms - 1)
    return v.add_saturating_signed(total, total) ^ MIDDLE


def fit(bounds: np.ndarray, straighten: Callable[[np.ndarray], np.ndarray] = np.copy) -> Mixture:
    """The cheapest mixture for bounds of the shape (lanes, places). `straighten` gives a shape its straight pieces.

    Each further term is the first principal component of what the terms before it have left over.
    """
    exact = bounds.astype(np.int64)
    weights, shapes = np.zeros((0, len(exact)), np.int64), np.zeros((0, exact.shape[1]), np.int64)
    best, left = _measure(exact, weights, shapes)
    while len(weights) < MOST_TERMS and best.cycles > CYCLES_PER_TERM * (len(weights) + 1):
        weight, shape = _principal_term(left)
        weights, shapes = np.vstack([weights, weight]), np.vstack([shapes, straighten(shape)])
        mixture, left = _measure(exact, weights, shapes)
        best = min(best, mixture, key=lambda each: each.cycles)
    return best


def _principal_term(left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape fills the range of 16 bits, and the product with a weight is in units of 2^16."""
    centred = left - left.mean(axis=1, keepdims=True)
    weight = _leading_eigenvector(np.einsum("ip,jp->ij", centred, centred))
    shape = np.einsum("i,ip->p", weight, centred)
    shape -= (shape.max() + shape.min()) / 2
    scale = (MIDDLE - 1) / max(shape.max(), 1)
    whole_weight = np.rint(np.clip(weight * 2**16 / scale, 1 - MIDDLE, MIDDLE - 1))
    return whole_weight.astype(np.int64), np.rint(shape * scale).astype(np.int64)


def _leading_eigenvector(matrix: np.ndarray) -> np.ndarray:
    """Return the unit eigenvector of a positive semidefinite matrix for its largest eigenvalue, by power iteration.

    A driven simulation fits mixtures in every sweep, and LAPACK can take longer than that sweep to wake its threads.
    """
    vector = np.eye(len(matrix))[matrix.diagonal().argmax()]
    for _ in range(POWER_ITERATIONS if matrix.any() else 0):
        vector = (matrix * vector).sum(axis=1)
        vector /= np.sqrt((vector**2).sum())
    return np.asarray(vector)


def _measure(exact: np.ndarray, weights: np.ndarray, shapes: np.ndarray) -> tuple[Mixture, np.ndarray]:
    """Repeat `evaluate` for every place. Also gives what is left for further terms."""
    summed = (weights[:, :, None] * shapes[:, None, :] >> 16).sum(axis=0)
    left = (exact - MIDDLE) / 2 - summed
    base = np.rint((left.max(axis=1) + left.min(axis=1)) / 2).astype(np.int64)
    total = (base[:, None] + summed).astype(np.int16).astype(np.int64)
    found = np.clip(2 * total + MIDDLE, 0, 2**16 - 1)
    miss = np.abs(found - exact).max(axis=1)
    return Mixture(base.astype(np.int16), weights.astype(np.int16), shapes.astype(np.int16), miss), left
