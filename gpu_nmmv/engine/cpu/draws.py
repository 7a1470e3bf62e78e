"""The stream of `model.stream`, drawn with vectors."""

from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.vector import arange, full, inline, store
from gpu_nmmv.model.stream import COARSE, FINE, FINE_BITS, KEY_STEPS, LOW_32_BITS, MULTIPLIERS, PAIR_IDS, SITE

U64 = np.uint64
_M0, _M1 = map(U64, MULTIPLIERS)
_STEP0, _STEP1 = map(U64, KEY_STEPS)
_LOW, _32 = U64(LOW_32_BITS), U64(32)

CHUNK = 1024
"""Steps whose sites are drawn at once."""

AT_ONCE = 32 if v.AVX512 else 16
"""Lanes drawn for together: enough to hide a multiplication's latency, and few enough for the registers."""


@inline
def _round(words: Any, key: Any, number: int) -> Any:
    a, b, c, d = words
    p, q = (a & _LOW) * _M0, (c & _LOW) * _M1
    return (
        v.high_half(q) ^ b ^ (key + U64(number) * _STEP0),
        q,
        v.high_half(p) ^ d ^ ((key >> _32) + U64(number) * _STEP1),
        p,
    )


@inline
def _three_rounds(words: Any, key: Any, first: int) -> Any:
    return _round(_round(_round(words, key, first), key, first + 1), key, first + 2)


@inline
def _last_rounds(words: Any, key: Any) -> Any:
    """All but the first, written out because LLVM would keep a loop and copy registers around it."""
    return _three_rounds(_three_rounds(_three_rounds(words, key, 1), key, 4), key, 7)


@inline
def philox(index: Any, sweep: Any, ids: Any, key: Any) -> Any:
    """Philox4x32-10 on 64-bit lanes, or on scalars. The upper half of each result is rubbish."""
    return _last_rounds(_round((index, ids, sweep, ids >> _32), key, 0), key)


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
def draw_independent(
    out: np.ndarray, start: int, split_ids: np.ndarray, lane: int, key: Any, sweep: int, step: int, like: Any
) -> None:
    """The coarse bits of eight steps for the vector at `lane`: for every two steps, a 32-bit number a lane."""
    some, lanes = v.head(full(like, 64, 0), AT_ONCE), v.lanes(like)
    a, b, c, d = _round((U64(COARSE + (step >> 3)), U64(0), U64(sweep), U64(0)), key, 0)  # only the ids differ so far
    for first in range(0, lanes, v.lanes(some)):
        ids = v.load(split_ids, lane + first, some)
        words = _last_rounds((ids ^ a, v.full_like(ids, b), v.high_half(ids) ^ c, v.full_like(ids, d)), key)
        for word in range(4):
            store(out, start + 2 * (word * lanes + first), v.strided(v.recut(v.opaque(words[word]), 32), 0, 2))


@inline
def independent_draws(draws: np.ndarray, step: int, width: int, like: Any) -> Any:
    """Where a step's halves of those numbers begin for the first vector; for each next, 8 × its lanes further on."""
    return v.onward(draws, (step & ~7) * width + (step & 6) * v.lanes(like) + (step & 1))


@inline
def independent_coarse(draws: Any, like: Any) -> Any:
    return v.weave(v.load(draws, 0, like), v.load(draws, v.lanes(like) - 1, like))


@inline
def draw_pairs(out: np.ndarray, key: Any, sweep: int, first: int, count: int) -> None:
    """A and B, as four 16-bit halves, for each of `count` steps from `first`, and up to 31 more."""
    for step in range(0, count, 32):
        a, b, c, d = philox(arange(16) + (COARSE + ((first + step) >> 1)), full(16, 64, sweep), full(16, 64, 0), key)
        store(out, 4 * step, v.interleave((a & LOW_32_BITS) | (b << 32), (c & LOW_32_BITS) | (d << 32)))


@inline
def pairwise_coarse(pairs: np.ndarray, step: int, replica: Any) -> int:
    a = v.item(pairs, 4 * step) | v.item(pairs, 4 * step + 1) << 16
    b = v.item(pairs, 4 * step + 2) | v.item(pairs, 4 * step + 3) << 16
    return (a * np.int64(replica & U64(PAIR_IDS - 1)) + b) >> 16 & 0xFFFF


@inline
def spread_pair(pairs: np.ndarray, step: int, like: Any) -> Any:
    """In every lane: the halves of A, and the top of B as if the low halves always carried into it."""
    a_low, a_high = v.full_like(like, v.item(pairs, 4 * step)), v.full_like(like, v.item(pairs, 4 * step + 1))
    return a_low, a_high, v.full_like(like, v.item(pairs, 4 * step + 3) + 1)


@inline
def nearly_pairwise_coarse(pair: Any, ids: Any) -> Any:
    """`pairwise_coarse`, or 1 more."""
    a_low, a_high, b_high = pair
    return a_high * ids + v.multiply_high(a_low, ids) + b_high


@inline
def flips_exactly(coarse: Any, threshold: Any, key: Any, sweep: int, step: int, replica: Any) -> Any:
    """Whether the whole 62-bit draw is below the threshold."""
    top = threshold >> FINE_BITS
    if coarse != top:
        return coarse < top
    a, b, _, _ = philox(U64(FINE + step), U64(sweep), replica, key)
    fine = (b << _32 | a & _LOW) >> U64(64 - FINE_BITS)
    return (U64(coarse) << U64(FINE_BITS) | fine) < U64(threshold)
