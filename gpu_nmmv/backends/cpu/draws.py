"""The stream of `model.stream`, drawn with vectors."""

from typing import Any

import numpy as np

from gpu_nmmv.backends.cpu.vector import arange, full, inline, store
from gpu_nmmv.model.stream import FINE, FINE_BITS, KEY_STEPS, LOW, MULTIPLIERS, SITE

U64 = np.uint64
_M0, _M1 = map(U64, MULTIPLIERS)
_STEP0, _STEP1 = map(U64, KEY_STEPS)
_LOW, _32 = U64(LOW), U64(32)

CHUNK = 1024
"""Steps whose sites are drawn at once."""


@inline
def philox(index: Any, sweep: Any, ids: Any, key: Any) -> Any:
    """Philox4x32-10 on 64-bit lanes, or on scalars. The upper half of each result is rubbish."""
    a, b, c, d = index, ids, sweep, ids >> _32
    k0, k1 = key, key >> _32
    for _ in range(10):
        p, q = (a & _LOW) * _M0, (c & _LOW) * _M1
        a, b, c, d = (q >> _32) ^ b ^ k0, q, (p >> _32) ^ d ^ k1, p
        k0, k1 = k0 + _STEP0, k1 + _STEP1
    return a, b, c, d


@inline
def _site(low: Any, high: Any, nodes: Any) -> Any:
    return ((high & _LOW) * nodes + (((low & _LOW) * nodes) >> 32)) >> 32


@inline
def draw_sites(out: np.ndarray, key: Any, sweep: int, first: int, count: int, nodes: int) -> None:
    """Fill `out` with the sites of `count` steps from `first`, and up to 31 more."""
    for step in range(0, count, 32):
        index = arange(16) + (SITE + ((first + step) >> 1))
        a, b, c, d = philox(index, full(16, 64, sweep), full(16, 64, 0), key)
        size = U64(nodes) & _LOW
        store(out, step, _site(a, b, size) | (_site(c, d, size) << 32))


@inline
def flips_exactly(coarse: Any, threshold: Any, key: Any, sweep: int, step: int, replica: Any) -> Any:
    """Whether the whole 62-bit draw is below the threshold."""
    top = threshold >> FINE_BITS
    if coarse != top:
        return coarse < top
    a, b, _, _ = philox(U64(FINE + step), U64(sweep), replica, key)
    fine = (b << _32 | a & _LOW) >> U64(64 - FINE_BITS)
    return (U64(coarse) << U64(FINE_BITS) | fine) < U64(threshold)
