"""A team's step on the complete graph, where a lane's number of up spins says what each of its agents sees.

That number moves by at most 1 in a step. So a lane's bounds are looked up once for a stretch of steps, from an envelope
of its table, and the envelope's width joins the margin. Meanwhile the digits from DIGITS on count how far it has moved,
plus 1 for each step. If agents are of several kinds, a stretch is one step, and bounds are gathered as on any graph.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.base import unpack
from gpu_nmmv.engine.chances import Chances
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Dense
from gpu_nmmv.engine.cpu.bounds import ACTIVE, CARD, IDLE, MARGIN, ROW, bound
from gpu_nmmv.engine.cpu.counting import AGAINST, DIGITS, ROOM, add_four
from gpu_nmmv.engine.cpu.vector import inline

NEAR = 5 * ROW
"""Of `Dense.near` for a vector: its bounds at nu = 1 for down and up spins, those at nu = 0, and its own margin."""

BEFORE = AGAINST
"""In `Scratch.words`: the site's spins before the step."""

_NODES_AT_ONCE = 2**13


def stretch_bits(nodes: int) -> int:
    """Stretches are of up to 8 steps. On a small graph, each step moves the chances much."""
    return int(np.clip(nodes.bit_length() - 7, 0, 3))


def envelope(chances: Chances, start: int, nodes: int) -> np.ndarray:
    """For each bound of NEAR and each stretch of the number of up spins, a 32-bit number.

    Its lower half is the middle of the bounds over that stretch and those beside it, and its upper half is how far they
    stray from that.
    """
    length = 1 << stretch_bits(nodes)
    ups = np.arange(-length, (nodes // length + 2) * length)
    places = np.array([np.clip(ups, 0, nodes - 1), chances.up + np.clip(nodes - ups, 0, nodes - 1)])
    places = np.vstack([places, chances.idle + places]) if chances.idle_mask else places
    bounds = bound(chances.entries[start + places]).astype(np.uint32).reshape(len(places), -1, length)
    low, high = (
        pick(pick(bounds, axis=2)[:, np.arange(nodes // length + 1) + np.c_[0:3]], axis=1) for pick in (np.min, np.max)
    )
    middle = (low + high) // 2
    return np.asarray(middle | (high - middle) << 16).ravel()


def begin(dense: Dense, cards: np.ndarray, spins: np.ndarray, earlier: Dense | None) -> None:
    """Prepare `dense` for a team with these cards and packed spins. An `earlier` one has counted the spins."""
    dense.near.reshape(-1, NEAR)[:, 4 * ROW :] = cards.reshape(-1, CARD)[:, MARGIN:][:, :ROW]
    if earlier is not None:
        dense.ups[:] = earlier.ups
        return
    for first in range(0, len(spins), _NODES_AT_ONCE):
        dense.ups[:] += unpack(spins[first:][:_NODES_AT_ONCE], len(dense.ups)).sum(axis=0, dtype=np.uint32)


@inline
def steps_into_stretch(dense: Dense, step: int) -> int:
    return step & (1 << dense.stretch_bits) - 1


@inline
def begin_step(dense: Dense, step: int, words: np.ndarray, word: Any) -> None:
    """For the site's spins before it."""
    v.store(words, BEFORE, word)
    if not steps_into_stretch(dense, step):
        for digit in range(5):
            v.store(words, DIGITS + ROOM * digit, v.full_like(word, 0))


@inline
def begin_stretch(dense: Dense, idle_mask: int, nodes: int, cards: np.ndarray, width: int, like: Any) -> None:
    lane, each = 0, (nodes >> dense.stretch_bits) + 1
    while lane < width:
        vector, stray = lane // v.lanes(like), v.full_like(like, 0)
        places = v.load(dense.starts, lane, like) + (v.load(dense.ups, lane, like) >> dense.stretch_bits)
        for which in range(4 if idle_mask else 2):
            found = v.gather(dense.envelopes, places + each * v.opaque(which))
            v.store(dense.near, NEAR * vector + ROW * which, v.resize(found, 16))
            stray = v.maximum(stray, v.resize(found >> 16, 16))
        v.store(cards, CARD * vector + MARGIN, v.load(dense.near, NEAR * vector + 4 * ROW, like) + stray)
        lane = v.opaque(lane + v.lanes(like))


@inline
def end_stretch(dense: Dense, steps: int, words: np.ndarray, width: int, like: Any) -> None:
    lane = 0
    while lane < width:
        moved = v.full_like(like, 0)
        for digit in range(5):
            moved = v.where(v.mask_at(words, DIGITS + ROOM * digit + (lane >> 4), like), moved + (1 << digit), moved)
        v.store(dense.ups, lane, v.load(dense.ups, lane, like) + v.resize(moved, 32) - steps)
        lane = v.opaque(lane + v.lanes(like))


@inline
def find_bounds(dense: Dense, idle_mask: int, cards: np.ndarray, words: np.ndarray, width: int, like: Any) -> None:
    """Write each vector's ACTIVE for this step's site on its card, and IDLE if that varies."""
    card, near, lane = v.onward(cards, 0), v.onward(dense.near, 0), 0
    while lane < width:
        up = v.mask_at(words, BEFORE + (lane >> 4), like)
        v.store(card, ACTIVE, v.where(up, v.load(near, ROW, like), v.load(near, 0, like)))
        if v.rarely(idle_mask != 0):
            up = v.mask_at(words, v.opaque(BEFORE + (lane >> 4)), like)
            v.store(card, IDLE, v.where(up, v.load(near, 3 * ROW, like), v.load(near, 2 * ROW, like)))
        card, near, lane = v.onward(card, CARD), v.onward(near, NEAR), v.opaque(lane + v.lanes(like))


@inline
def count_step(words: np.ndarray, word: Any) -> None:
    """For the site's spins after it."""
    digits, none = v.onward(words, DIGITS), v.full_like(word, 0)
    low = v.load(digits, 0, word), v.load(digits, ROOM, word), v.load(digits, 2 * ROOM, word)
    count = (*low, v.load(digits, 3 * ROOM, word), v.load(digits, 4 * ROOM, word))
    count = add_four(count, word, v.load(words, BEFORE, word) ^ 0xFFFF, none, none)
    v.store(digits, 0, count[0])
    v.store(digits, ROOM, count[1])
    v.store(digits, 2 * ROOM, count[2])
    v.store(digits, 3 * ROOM, count[3])
    v.store(digits, 4 * ROOM, count[4])
