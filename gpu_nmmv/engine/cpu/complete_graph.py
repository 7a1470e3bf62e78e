"""A fast path for a team of replicas on the complete graph.

There an agent's flip probability depends only on its spin, its age, and its replica's number of up spins. That number
changes by at most 1 in a step. So the probabilities are looked up once for a *window* of up to 8 steps, in 16 bits.

They come from an *envelope* of the rule's table. For each range of the number of up spins, the envelope holds the
middle of all values that can occur during a window which begins in that range, and their largest deviation from it.
The deviation is added to the margin within which draws are decided exactly (`bounds.py`), so no result changes.

During a window, the bit-sliced count of `counting.py` holds the change in each replica's number of up spins, plus 1 for
each step so that it is never negative. The exact decisions use that, and it is added to the total when the window ends.

If the agents are of several kinds, a window is a single step, and the probabilities are read as on any other graph.

Each replica has a *lane*, and a *vector* of lanes is processed by the same instructions. `width` is the number of
lanes, and `like` is a vector of the right size. A *bound* is the top 16 bits of a probability.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import simd
from gpu_nmmv.engine.cpu.arguments import CompleteGraphArrays
from gpu_nmmv.engine.cpu.bounds import ACTIVE, IDLE, MARGIN, PARAMETERS_LENGTH, ROW, parameter_rows, to_bounds
from gpu_nmmv.engine.cpu.counting import (
    AGAINST,
    ALL_SET,
    DIGITS,
    SHORT_DIGITS,
    SLOT,
    add_four,
    load_short_count,
    store_digit,
)
from gpu_nmmv.engine.cpu.simd_bits import item_of, load_mask
from gpu_nmmv.engine.cpu.simd_lookup import gather
from gpu_nmmv.engine.cpu.simd_type import inline
from gpu_nmmv.engine.rule_tables import RuleTables
from gpu_nmmv.engine.state import unpack

# Where the rows of a vector's part of `window_bounds` begin, and their total length.
ACTIVE_IF_DOWN = 0  # the bound at nu = 1 for a down spin
ACTIVE_IF_UP = ROW
IDLE_IF_DOWN = 2 * ROW  # the bound at nu = 0, if that varies
IDLE_IF_UP = 3 * ROW
BASE_MARGIN = 4 * ROW  # the margin without the envelope's deviation
WINDOW_BOUNDS_LENGTH = 5 * ROW

SPINS_BEFORE = AGAINST
"""Where `Scratch.words` keeps the site's spins from before the step. This path has no other use for that word."""

MAX_WINDOW_BITS = 3
"""A window has at most 2³ steps. Each adds up to 2 to the count, which has five digits."""

_NODES_AT_ONCE = 2**13
"""The number of nodes whose spins are unpacked together, which bounds the temporary memory."""


def window_bits(nodes: int) -> int:
    """Return the base-2 logarithm of a window's steps. It is lower on small graphs, where one flip matters more."""
    return int(np.clip(nodes.bit_length() - 7, 0, MAX_WINDOW_BITS))


def envelope(tables: RuleTables, table_start: int, nodes: int) -> np.ndarray:
    """Return the envelope of one table, with the middle in the low 16 bits of each entry and the deviation above them.

    It has a part for each row of `window_bounds` that is needed, and in it an entry for each range of up spins. A range
    is as long as a window. So a window stays within the range in which it begins, and the two next to that.
    """
    length = 1 << window_bits(nodes)
    range_count = nodes // length + 1
    up_counts = np.arange(-length, (range_count + 1) * length)  # with one more range at each end
    entries_if_down = np.clip(up_counts, 0, nodes - 1)
    entries_if_up = tables.up_offset + np.clip(nodes - up_counts, 0, nodes - 1)
    entries = np.array([entries_if_down, entries_if_up])
    if tables.idle_mask:
        entries = np.vstack([entries, tables.idle_offset + entries])
    by_range = to_bounds(tables.entries[table_start + entries]).astype(np.uint32).reshape(len(entries), -1, length)

    three_adjacent_ranges = np.arange(range_count) + np.arange(3)[:, None]
    low = by_range.min(axis=2)[:, three_adjacent_ranges].min(axis=1)
    high = by_range.max(axis=2)[:, three_adjacent_ranges].max(axis=1)
    middle = (low + high) // 2
    deviation = high - middle
    return np.asarray(middle | (deviation << 16)).ravel()


def initialize(
    arrays: CompleteGraphArrays, parameters: np.ndarray, packed_spins: np.ndarray, earlier: CompleteGraphArrays | None
) -> None:
    """Fill in a team's base margins, from its lane parameters, and its numbers of up spins.

    `earlier` are the team's arrays from before a change of the noise, in which the up spins are counted already.
    """
    arrays.window_bounds.reshape(-1, WINDOW_BOUNDS_LENGTH)[:, BASE_MARGIN:] = parameter_rows(parameters, MARGIN)
    if earlier is not None:
        arrays.up_counts[:] = earlier.up_counts
        return
    for first in range(0, len(packed_spins), _NODES_AT_ONCE):
        is_up = unpack(packed_spins[first : first + _NODES_AT_ONCE], len(arrays.up_counts))
        arrays.up_counts[:] += is_up.sum(axis=0, dtype=np.uint32)


@inline
def steps_into_window(arrays: CompleteGraphArrays, step: int) -> int:
    """Return how many steps of its window come before this one."""
    return step & ((1 << arrays.window_bits) - 1)


@inline
def begin_step(arrays: CompleteGraphArrays, step: int, words: np.ndarray, site_spins: Any) -> None:
    """Keep the site's spins from before the step, and set the count to 0 if a window begins."""
    simd.store(words, SPINS_BEFORE, site_spins)
    if not steps_into_window(arrays, step):  # this is the first step of a window
        for digit in range(SHORT_DIGITS):
            store_digit(words, digit, simd.full_like(site_spins, 0))


@inline
def begin_window(
    arrays: CompleteGraphArrays, idle_mask: int, nodes: int, parameters: np.ndarray, width: int, like: Any
) -> None:
    """Look up each lane's bounds for a new window, and set its margin. `idle_mask` is 0 if idle bounds never vary."""
    range_count = (nodes >> arrays.window_bits) + 1
    lane = 0
    while lane < width:
        vector = lane // simd.lanes(like)
        deviation = simd.full_like(like, 0)
        envelope_starts = simd.load(arrays.starts, lane, like)
        indices = envelope_starts + (simd.load(arrays.up_counts, lane, like) >> arrays.window_bits)
        for row in range(4 if idle_mask else 2):
            entries = gather(arrays.envelopes, indices + range_count * simd.opaque(row))
            simd.store(arrays.window_bounds, WINDOW_BOUNDS_LENGTH * vector + ROW * row, simd.resize(entries, 16))
            deviation = simd.maximum(deviation, simd.resize(entries >> 16, 16))
        base_margin = simd.load(arrays.window_bounds, WINDOW_BOUNDS_LENGTH * vector + BASE_MARGIN, like)
        simd.store(parameters, PARAMETERS_LENGTH * vector + MARGIN, base_margin + deviation)
        lane = simd.opaque(lane + simd.lanes(like))


@inline
def write_bounds(
    arrays: CompleteGraphArrays, idle_mask: int, parameters: np.ndarray, words: np.ndarray, width: int, like: Any
) -> None:
    """Write to the lane parameters the window's bounds for the spin that each lane has at the present site."""
    target = simd.pointer(parameters, 0)
    source = simd.pointer(arrays.window_bounds, 0)
    lane = 0
    while lane < width:
        is_up = load_mask(words, SPINS_BEFORE + item_of(lane), like)
        active = simd.where(is_up, simd.load(source, ACTIVE_IF_UP, like), simd.load(source, ACTIVE_IF_DOWN, like))
        simd.store(target, ACTIVE, active)
        if simd.rarely(idle_mask != 0):
            # The mask is loaded again, because keeping one across a branch is slow without AVX-512.
            is_up = load_mask(words, simd.opaque(SPINS_BEFORE + item_of(lane)), like)
            idle = simd.where(is_up, simd.load(source, IDLE_IF_UP, like), simd.load(source, IDLE_IF_DOWN, like))
            simd.store(target, IDLE, idle)
        target = simd.pointer(target, PARAMETERS_LENGTH)
        source = simd.pointer(source, WINDOW_BOUNDS_LENGTH)
        lane = simd.opaque(lane + simd.lanes(like))


@inline
def count_change(words: np.ndarray, spins_after: Any) -> None:
    """Add to the count the site's bit after the step and the complement of its bit before, which is 1 + the change."""
    digits = simd.pointer(words, DIGITS)
    zeros = simd.full_like(spins_after, 0)
    count = load_short_count(digits, spins_after)
    was_down = simd.load(words, SPINS_BEFORE, spins_after) ^ ALL_SET
    ones, twos, fours, eights, sixteens = add_four(count, spins_after, was_down, zeros, zeros)
    simd.store(digits, 0, ones)
    simd.store(digits, SLOT, twos)
    simd.store(digits, 2 * SLOT, fours)
    simd.store(digits, 3 * SLOT, eights)
    simd.store(digits, 4 * SLOT, sixteens)


@inline
def end_window(arrays: CompleteGraphArrays, steps: int, words: np.ndarray, width: int, like: Any) -> None:
    """Bring each lane's number of up spins up to date, after a window of this many steps."""
    lane = 0
    while lane < width:
        count = simd.full_like(like, 0)
        for digit in range(SHORT_DIGITS):
            is_set = load_mask(words, DIGITS + SLOT * digit + item_of(lane), like)
            count = simd.where(is_set, count + (1 << digit), count)
        simd.store(arrays.up_counts, lane, simd.load(arrays.up_counts, lane, like) + simd.resize(count, 32) - steps)
        lane = simd.opaque(lane + simd.lanes(like))
