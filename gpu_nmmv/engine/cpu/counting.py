"""Counting up spins in all lanes at once. A count is a word for each binary digit, and is added to by full adders.

Loops over digits step through `opaque`, or LLVM would unroll them into pages of code that never runs.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.base import aligned_zeros
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Graph, Scratch
from gpu_nmmv.engine.cpu.vector import inline

ROOM = 32
"""The 16-bit items that `Scratch.words` gives each word."""

AGAINST, TIED, DIGITS, NUMBERS = 0, ROOM, 2 * ROOM, 34 * ROOM
"""Places in `Scratch.words`. From DIGITS on lies a long count, and from NUMBERS on the five digits of 0 to 31."""

NARROW = 4
"""A team whose word has at most this many items fills all of its lanes, so that their number is a constant."""

NEAR_BYTES = 2**18
"""Of a wide team's spins, that stay in a near cache."""

SHORT = 31
"""The largest degree whose count fits five digits, which stay in registers."""


def new_words() -> np.ndarray:
    words = aligned_zeros(NUMBERS + 32 * 5 * ROOM, np.uint16)
    words[NUMBERS:] = np.repeat(0xFFFF * (np.arange(32)[:, None] >> np.arange(5) & 1), ROOM)
    return words


@inline
def fetch_row(graph: Graph, site: int) -> None:
    """Prefetch the site's first twenty neighbours, which may straddle two cache lines."""
    first = 4 * v.item(graph.rows, 2 * site)
    v.prefetch(graph.neighbours, first)
    v.prefetch(graph.neighbours, first + 19)


@inline
def spins_are_far(graph: Graph, shape: Any) -> bool:
    """Whether fetching them ahead gains more than it costs."""
    if len(shape) <= NARROW:
        return v.item_bits(graph.neighbours) > 16
    return len(graph.rows) * len(shape) > NEAR_BYTES


@inline
def fetch_spins(graph: Graph, spins: np.ndarray, site: int, shape: Any) -> None:
    place = 4 * v.item(graph.rows, 2 * site)
    end = min(place + SHORT, 4 * v.item(graph.rows, 2 * site + 2))
    while place < end:
        for offset in range(4):
            v.prefetch(spins, v.item(graph.neighbours, place + offset) * len(shape))
        place = v.opaque(place + 4)


@inline
def add_four(count: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """To a count of five digits that does not overflow."""
    ones, twos, fours, eights, sixteens = count
    first, ones = v.two_of_three(ones, a, b), v.parity(ones, a, b)
    second, ones = v.two_of_three(ones, c, d), v.parity(ones, c, d)
    carry, twos = v.two_of_three(twos, first, second), v.parity(twos, first, second)
    further = fours & carry
    return ones, twos, fours ^ carry, eights ^ further, sixteens | (eights & further)


@inline
def _add_neighbours(count: Any, spins: np.ndarray, neighbours: np.ndarray, place: int, end: int, shape: Any) -> Any:
    while place < end:
        a, b = (
            v.word_at(spins, v.item(neighbours, place), shape),
            v.word_at(spins, v.item(neighbours, place + 1), shape),
        )
        c, d = (
            v.word_at(spins, v.item(neighbours, place + 2), shape),
            v.word_at(spins, v.item(neighbours, place + 3), shape),
        )
        count, place = add_four(count, a, b, c, d), v.opaque(place + 4)
    return count


@inline
def _digit(words: np.ndarray, number: int, place: int, like: Any) -> Any:
    """One binary digit of a number, in every lane."""
    return v.load(words, NUMBERS + 5 * ROOM * (number >> place & 1), like)


@inline
def _count_of(words: np.ndarray, number: int, like: Any) -> Any:
    first = v.onward(words, NUMBERS + 5 * ROOM * number)
    ones, twos, fours = v.load(first, 0, like), v.load(first, ROOM, like), v.load(first, 2 * ROOM, like)
    return ones, twos, fours, v.load(first, 3 * ROOM, like), v.load(first, 4 * ROOM, like)


@inline
def _carry_on(words: np.ndarray, count: Any, digits: int) -> Any:
    """Move the sixteens of a count into the long one, so that sixteen more can be added."""
    carry = count[4]
    place = 4
    while place < digits:
        digit = v.load(words, DIGITS + ROOM * place, carry)
        v.store(words, DIGITS + ROOM * place, digit ^ carry)
        carry = digit & carry
        place = v.opaque(place + 1)
    return count[0], count[1], count[2], count[3], v.full_like(carry, 0)


@inline
def digits_for(number: int) -> int:
    digits = 5
    while number >> digits:
        digits += 1
    return digits


@inline
def is_weighted(graph: Graph) -> bool:
    return len(graph.codes) > 0


@inline
def _add_at_place(words: np.ndarray, count: Any, code: int, digits: int) -> None:
    """Add a count to the long one, or take it off, at the place and with the sign of a quad's code."""
    sign, none = _digit(words, code, 0, count[0]), v.full_like(count[0], 0)
    carry, place = sign, code >> 1  # to take a number off is to add its complement, and 1
    while place < digits:
        digit, more = v.load(words, DIGITS + ROOM * place, sign), count[0] ^ sign
        v.store(words, DIGITS + ROOM * place, v.parity(digit, more, carry))
        carry, count = v.two_of_three(digit, more, carry), (count[1], count[2], count[3], count[4], none)
        place = v.opaque(place + 1)


@inline
def _count_weighted(
    words: np.ndarray, graph: Graph, spins: np.ndarray, site: int, if_down: int, if_up: int, shape: Any
) -> None:
    """Into the digits from DIGITS on: the weight of the links that speak for up, plus a start for the site's spin.

    A negative link does so while its neighbour is down. So all of those count at first, and the up ones are taken off.
    """
    site_spins, negative = v.word_at(spins, site, shape), v.item(graph.negatives, site)
    digits, place = digits_for(v.item(graph.rows, 2 * site + 1)), 0
    while place < digits:
        down = _digit(words, if_down + negative, place, site_spins)
        up = _digit(words, if_up + negative, place, site_spins)
        v.store(words, DIGITS + ROOM * place, down ^ ((down ^ up) & site_spins))
        place = v.opaque(place + 1)
    quad, end = v.item(graph.rows, 2 * site), v.item(graph.rows, 2 * site + 2)
    while quad < end:
        code, stop = v.item(graph.codes, quad), quad + 1
        while stop < min(end, quad + SHORT // 4) and v.item(graph.codes, stop) == code:
            stop = v.opaque(stop + 1)
        count = _add_neighbours(_count_of(words, 0, site_spins), spins, graph.neighbours, 4 * quad, 4 * stop, shape)
        _add_at_place(words, count, code, digits)
        quad = stop


@inline
def _compare_weighted(words: np.ndarray, graph: Graph, spins: np.ndarray, site: int, shape: Any) -> None:
    site_spins, degree = v.word_at(spins, site, shape), v.item(graph.rows, 2 * site + 1)
    top = digits_for(degree) - 1
    start = (1 << top) - ((degree + 1) >> 1)
    _count_weighted(words, graph, spins, site, start, start, shape)
    up, beyond, place = v.load(words, DIGITS + ROOM * top, site_spins), _digit(words, degree, 0, site_spins), 0
    while place < top:
        beyond = beyond | v.load(words, DIGITS + ROOM * place, site_spins)
        place = v.opaque(place + 1)
    v.store(words, AGAINST, up ^ site_spins)
    v.store(words, TIED, up & (beyond ^ 0xFFFF))


@inline
def _count_opposed_weighted(words: np.ndarray, graph: Graph, spins: np.ndarray, site: int, shape: Any) -> None:
    site_spins, degree, place = v.word_at(spins, site, shape), v.item(graph.rows, 2 * site + 1), 0
    _count_weighted(words, graph, spins, site, 0, ~degree, shape)
    while place < digits_for(degree):
        v.store(words, DIGITS + ROOM * place, v.load(words, DIGITS + ROOM * place, site_spins) ^ site_spins)
        place = v.opaque(place + 1)


@inline
def _add_if_up(total: Any, two: Any, spins: np.ndarray, node: int, shape: Any) -> Any:
    return v.opaque(v.where(v.mask_of(spins, node, shape), total + two, total))


@inline
def _compare_in_bytes(words: np.ndarray, graph: Graph, spins: np.ndarray, site: int, shape: Any) -> None:
    """With mask registers and at most 64 lanes, a byte for each lane's sum takes half the work of adders."""
    place, degree = 4 * v.item(graph.rows, 2 * site), v.item(graph.rows, 2 * site + 1)
    site_spins, end = v.mask_of(spins, site, shape), place + degree
    two, even, odd = (
        v.opaque(v.full(site_spins, 8, 2)),
        v.full(site_spins, 8, -degree),
        v.opaque(v.full(site_spins, 8, 0)),
    )
    while place < end:
        for offset in (0, 2):  # a masked sum takes three cycles, so two run side by side
            even = _add_if_up(even, two, spins, v.item(graph.neighbours, place + offset), shape)
            odd = _add_if_up(odd, two, spins, v.item(graph.neighbours, place + offset + 1), shape)
        place = v.opaque(place + 4)
    v.store(words, AGAINST, v.positive(even + odd) ^ site_spins)
    v.store(words, TIED, even + odd < 1)


@inline
def compare_with_majority(words: np.ndarray, graph: Graph, spins: np.ndarray, site: int, shape: Any) -> None:
    """Set AGAINST where the site opposes its neighbours' majority, and TIED, which overrules it, where there is none.

    The count starts so high that its top digit comes on when half of the neighbours are up.
    """
    if v.rarely(is_weighted(graph)):
        _compare_weighted(words, graph, spins, site, shape)
        return
    site_spins, place, degree = (
        v.word_at(spins, site, shape),
        4 * v.item(graph.rows, 2 * site),
        v.item(graph.rows, 2 * site + 1),
    )
    if v.AVX512 and len(shape) <= NARROW and not v.rarely(degree > 127):
        _compare_in_bytes(words, graph, spins, site, shape)
        return
    half = (degree + 1) >> 1
    if v.rarely(degree > SHORT):
        digits = digits_for(degree)
        start = (1 << digits - 1) - half
        count = _count_of(words, start & 15, site_spins)
        digit = 4
        while digit < digits:
            v.store(words, DIGITS + ROOM * digit, _digit(words, start, digit, site_spins))
            digit = v.opaque(digit + 1)
        for first in range(place, place + degree, 16):
            count = _add_neighbours(count, spins, graph.neighbours, first, min(first + 16, place + degree), shape)
            count = _carry_on(words, count, digits)
        up, beyond = v.load(words, DIGITS + ROOM * (digits - 1), site_spins), count[0]
        digit = 4
        while digit < digits - 1:
            beyond = beyond | v.load(words, DIGITS + ROOM * digit, site_spins)
            digit = v.opaque(digit + 1)
    else:
        count = _add_neighbours(
            _count_of(words, 16 - half, site_spins), spins, graph.neighbours, place, place + degree, shape
        )
        up, beyond = count[4], count[0]
    beyond = beyond | count[1] | count[2] | count[3] | _digit(words, degree, 0, site_spins)
    v.store(words, AGAINST, up ^ site_spins)
    v.store(words, TIED, up & (beyond ^ 0xFFFF))


@inline
def count_opposed(words: np.ndarray, graph: Graph, spins: np.ndarray, site: int, shape: Any) -> None:
    """Into the digits from DIGITS on. Where the site is up, the count starts so that its complement is the rest."""
    if v.rarely(is_weighted(graph)):
        _count_opposed_weighted(words, graph, spins, site, shape)
        return
    site_spins, place = v.word_at(spins, site, shape), 4 * v.item(graph.rows, 2 * site)
    degree, digits = v.item(graph.rows, 2 * site + 1), 5
    if v.rarely(degree > SHORT):
        digits = digits_for(degree)
        count = _masked(_count_of(words, ~degree & 15, site_spins), site_spins)
        digit = 4
        while digit < digits:
            v.store(words, DIGITS + ROOM * digit, _digit(words, ~degree, digit, site_spins) & site_spins)
            digit = v.opaque(digit + 1)
        for first in range(place, place + degree, 16):
            count = _add_neighbours(count, spins, graph.neighbours, first, min(first + 16, place + degree), shape)
            count = _carry_on(words, count, digits)
        digit = 4
        while digit < digits:
            v.store(words, DIGITS + ROOM * digit, v.load(words, DIGITS + ROOM * digit, site_spins) ^ site_spins)
            digit = v.opaque(digit + 1)
    else:
        count = _masked(_count_of(words, SHORT - degree, site_spins), site_spins)
        count = _add_neighbours(count, spins, graph.neighbours, place, place + degree, shape)
        v.store(words, DIGITS + 4 * ROOM, count[4] ^ site_spins)
    v.store(words, DIGITS, count[0] ^ site_spins)
    v.store(words, DIGITS + ROOM, count[1] ^ site_spins)
    v.store(words, DIGITS + 2 * ROOM, count[2] ^ site_spins)
    v.store(words, DIGITS + 3 * ROOM, count[3] ^ site_spins)


@inline
def _masked(count: Any, word: Any) -> Any:
    return count[0] & word, count[1] & word, count[2] & word, count[3] & word, count[4] & word


@inline
def sum_spins(scratch: Scratch, spins: np.ndarray, nodes: int, width: int, shape: Any) -> None:
    """Into `scratch.totals`, for `width` lanes."""
    words, digits, none, like = scratch.words, digits_for(nodes), v.word_at(spins, nodes, shape), v.lanes_for(shape)
    count = none, none, none, none, none
    digit = 4
    while digit < digits:
        v.store(words, DIGITS + ROOM * digit, none)
        digit = v.opaque(digit + 1)
    for node in range(0, nodes, 4):
        a, b = v.word_at(spins, node, shape), v.word_at(spins, min(node + 1, nodes), shape)
        c, d = v.word_at(spins, min(node + 2, nodes), shape), v.word_at(spins, min(node + 3, nodes), shape)
        count = add_four(count, a, b, c, d)
        if node & 12 == 12:
            count = _carry_on(words, count, digits)
    count = _carry_on(words, count, digits)
    for digit in range(4):
        v.store(words, DIGITS + ROOM * digit, count[digit])
    for lane in range(0, width, v.lanes(like)):
        total = v.full(like, 32, -nodes)
        for digit in range(digits):
            total = v.where(
                v.mask_at(words, v.opaque(DIGITS + ROOM * digit + (lane >> 4)), like), total + (2 << digit), total
            )
        v.store(scratch.totals, lane, total)
