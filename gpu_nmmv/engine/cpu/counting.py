"""Count a site's up neighbours in all replicas of a team at once, with bitwise logic.

The spins at a site are a *word*, with one bit for each replica, or *lane*. A count is held as one word for each of its
binary digits. Adding a neighbour's word to it is then the school method of addition: a digit becomes the XOR of its
inputs, and their majority is carried to the next digit. Each such operation serves all lanes. This is called bit
slicing, and it is exact integer arithmetic.

A *short count* is a tuple of five words, from the ones to the sixteens, which stay in registers and count to 31. The
*long count* has as many digits as needed, and lies in the array `words`, which is `Scratch.words`.

With k neighbours, of which u are up, two choices of the count's starting value save all further arithmetic:

- To compare with the majority, it starts at 2^d - ⌈k/2⌉. Its top digit d then comes on exactly if u ≥ k/2. There is a
  tie if moreover all lower digits are 0 and k is even.
- To count the opposed neighbours, it starts at 0 where the site is down. Where the site is up, it starts at the
  bitwise complement of k, and is complemented again at the end. That gives k - u.

Loop counters pass through `simd.opaque`. Otherwise LLVM would unroll the loops into pages of code that never runs.
`word_shape` is a tuple whose length is the number of 16-bit items in a word.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import simd
from gpu_nmmv.engine.cpu.arguments import GraphArrays, Scratch, degree_of, end_quad, first_quad, is_weighted
from gpu_nmmv.engine.cpu.simd_bits import (
    carry_bit,
    item_of,
    load_mask,
    load_word,
    load_word_as_mask,
    sum_bit,
    zero_vector,
)
from gpu_nmmv.engine.cpu.simd_type import HAS_AVX512, inline
from gpu_nmmv.engine.state import aligned_zeros
from gpu_nmmv.networks.graphs.graph import QUAD

SHORT_DIGITS = 5
SHORT_MAX = 2**SHORT_DIGITS - 1
"""The number of digits of a short count, and the largest number that it holds."""

SLOT = 32
"""The number of 16-bit items that `words` reserves for each word. That is enough for 512 lanes."""

AGAINST = 0
"""The start in `words` of the word that marks the lanes in which the site opposes its neighbours' majority."""

TIED = SLOT
"""The start of the word that marks the lanes without a majority. In those lanes, AGAINST has no meaning."""

DIGITS = 2 * SLOT
"""The start of the long count, which has up to 32 digits with the lowest first."""

CONSTANTS = DIGITS + 32 * SLOT
"""The start of 32 ready-made short counts, which hold the numbers 0 to 31 in every lane."""

ALL_SET = 0xFFFF
"""An item with all bits set. `word ^ ALL_SET` is the complement of a word."""

NARROW_ITEMS = 4
"""A team is narrow if its words have at most this many items, or 64 lanes. It then has a lane for each bit."""

MAX_BYTE_SUM = 127
"""The largest degree at which a sum of spins of ±1 fits a signed byte."""

CACHED_SPIN_BYTES = 2**18
"""The size up to which the spins of a wide team stay in a fast cache."""

PREFETCHED_NEIGHBOURS = 20
"""The length of the beginning of a row that is prefetched. It may straddle two cache lines."""


def new_words() -> np.ndarray:
    """Return an array for `Scratch.words`, with its constants filled in."""
    numbers = np.arange(SHORT_MAX + 1)
    binary_digits = (numbers[:, None] >> np.arange(SHORT_DIGITS)) & 1
    words = aligned_zeros(CONSTANTS + binary_digits.size * SLOT, np.uint16)
    words[CONSTANTS:] = np.repeat(ALL_SET * binary_digits, SLOT)
    return words


# Asking the memory early for what a later step will count. This changes no result.


@inline
def prefetch_row(graph: GraphArrays, site: int) -> None:
    """Prefetch the beginning of a site's list of neighbours."""
    first = QUAD * first_quad(graph, site)
    simd.prefetch(graph.neighbours, first)
    simd.prefetch(graph.neighbours, first + (PREFETCHED_NEIGHBOURS - 1))


@inline
def spins_exceed_cache(graph: GraphArrays, word_shape: Any) -> bool:
    """Return whether the spins take so much memory that prefetching them gains more than it costs."""
    if len(word_shape) <= NARROW_ITEMS:
        return simd.item_bits(graph.neighbours) > 16  # true from 2¹⁶ nodes on, and known during compilation
    # `row_table` has two entries for each node, and an item has two bytes.
    return len(graph.row_table) * len(word_shape) > CACHED_SPIN_BYTES


@inline
def prefetch_neighbour_spins(graph: GraphArrays, spins: np.ndarray, site: int, word_shape: Any) -> None:
    """Prefetch the spins of a site's neighbours, up to the first 32."""
    position = QUAD * first_quad(graph, site)
    end = min(position + SHORT_MAX, QUAD * end_quad(graph, site))
    while position < end:
        for offset in range(QUAD):
            simd.prefetch(spins, simd.item(graph.neighbours, position + offset) * len(word_shape))
        position = simd.opaque(position + QUAD)


# Short and long counts.


@inline
def digits_for(number: int) -> int:
    """Return how many digits a count needs to hold this number. That is at least as many as a short count has."""
    digits = SHORT_DIGITS
    while number >> digits:
        digits += 1
    return digits


@inline
def load_digit(words: np.ndarray, digit: int, like: Any) -> Any:
    """Return one digit of the long count."""
    return simd.load(words, DIGITS + SLOT * digit, like)


@inline
def store_digit(words: np.ndarray, digit: int, word: Any) -> None:
    """Set one digit of the long count."""
    simd.store(words, DIGITS + SLOT * digit, word)


@inline
def load_short_count(start: Any, like: Any) -> Any:
    """Return the five digits that begin at a pointer into `words`."""
    return (
        simd.load(start, 0, like),
        simd.load(start, SLOT, like),
        simd.load(start, 2 * SLOT, like),
        simd.load(start, 3 * SLOT, like),
        simd.load(start, 4 * SLOT, like),
    )


@inline
def _constant_count(words: np.ndarray, number: int, like: Any) -> Any:
    """Return the short count that holds this number in every lane."""
    return load_short_count(simd.pointer(words, CONSTANTS + SHORT_DIGITS * SLOT * number), like)


@inline
def _constant_digit(words: np.ndarray, number: int, digit: int, like: Any) -> Any:
    """Return the word with one binary digit of a number in every lane, taken from the ready-made count of 0 or 1."""
    return simd.load(words, CONSTANTS + SHORT_DIGITS * SLOT * (number >> digit & 1), like)


@inline
def _only_where(count: Any, word: Any) -> Any:
    """Return a short count with 0 in the lanes whose bit in `word` is not set."""
    ones, twos, fours, eights, sixteens = count
    return ones & word, twos & word, fours & word, eights & word, sixteens & word


@inline
def add_four(count: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return a short count plus the bits of four words. The sum must not exceed 31."""
    ones, twos, fours, eights, sixteens = count
    first_carry = carry_bit(ones, a, b)
    ones = sum_bit(ones, a, b)
    second_carry = carry_bit(ones, c, d)
    ones = sum_bit(ones, c, d)
    into_fours = carry_bit(twos, first_carry, second_carry)
    twos = sum_bit(twos, first_carry, second_carry)
    into_eights = fours & into_fours
    return ones, twos, fours ^ into_fours, eights ^ into_eights, sixteens | (eights & into_eights)


@inline
def _add_neighbours(
    count: Any, spins: np.ndarray, neighbours: np.ndarray, position: int, end: int, word_shape: Any
) -> Any:
    """Return a short count plus the up spins among `neighbours[position:end]`.

    Neighbours are read four at a time. A row is padded for that with a ghost site, whose spin is never up.
    """
    while position < end:
        a = load_word(spins, simd.item(neighbours, position), word_shape)
        b = load_word(spins, simd.item(neighbours, position + 1), word_shape)
        c = load_word(spins, simd.item(neighbours, position + 2), word_shape)
        d = load_word(spins, simd.item(neighbours, position + 3), word_shape)
        count = add_four(count, a, b, c, d)
        position = simd.opaque(position + QUAD)
    return count


@inline
def _carry_sixteens(words: np.ndarray, count: Any, digits: int) -> Any:
    """Move the sixteens of a short count into the long count, and return the rest, to which 16 more can be added."""
    ones, twos, fours, eights, carry = count
    digit = 4
    while digit < digits:
        before = load_digit(words, digit, carry)
        store_digit(words, digit, before ^ carry)
        carry = before & carry
        digit = simd.opaque(digit + 1)
    return ones, twos, fours, eights, simd.full_like(carry, 0)


# Links with weights or signs. A row lists a neighbour once for each binary digit of its weight. The four entries of a
# quad share a code, which is twice that digit's place, plus 1 if the weight is negative (see `WeightedGraph`).


@inline
def _add_shifted(words: np.ndarray, count: Any, code: int, digits: int) -> None:
    """Add a short count to the long count, at the place and with the sign that a quad's code gives."""
    like = count[0]
    is_negative = _constant_digit(words, code, 0, like)
    zeros = simd.full_like(like, 0)
    carry = is_negative  # to subtract a number is to add its complement, and 1
    digit = code >> 1
    while digit < digits:
        lowest, second, third, fourth, fifth = count
        before = load_digit(words, digit, like)
        addend = lowest ^ is_negative
        store_digit(words, digit, sum_bit(before, addend, carry))
        carry = carry_bit(before, addend, carry)
        count = second, third, fourth, fifth, zeros
        digit = simd.opaque(digit + 1)


@inline
def _count_weighted(
    words: np.ndarray, graph: GraphArrays, spins: np.ndarray, site: int,
    start_if_down: int, start_if_up: int, word_shape: Any,
) -> None:  # fmt: skip
    """Set the long count to a start, which depends on the site's spin, plus the weight of the links that favour up.

    A negative link favours up while its neighbour is down. So all negative links are counted at first, and those with
    an up neighbour are then subtracted.
    """
    site_spins = load_word(spins, site, word_shape)
    negative_strength = simd.item(graph.negative_strengths, site)
    digits = digits_for(degree_of(graph, site))
    digit = 0
    while digit < digits:
        if_down = _constant_digit(words, start_if_down + negative_strength, digit, site_spins)
        if_up = _constant_digit(words, start_if_up + negative_strength, digit, site_spins)
        store_digit(words, digit, if_down ^ ((if_down ^ if_up) & site_spins))  # picks by the site's spin
        digit = simd.opaque(digit + 1)

    quad = first_quad(graph, site)
    end = end_quad(graph, site)
    while quad < end:
        # Take as many quads with the same code as a short count can hold.
        code = simd.item(graph.quad_codes, quad)
        stop = quad + 1
        while stop < min(end, quad + SHORT_MAX // QUAD) and simd.item(graph.quad_codes, stop) == code:
            stop = simd.opaque(stop + 1)
        count = _constant_count(words, 0, site_spins)
        count = _add_neighbours(count, spins, graph.neighbours, QUAD * quad, QUAD * stop, word_shape)
        _add_shifted(words, count, code, digits)
        quad = stop


# Comparing with the majority.


@inline
def _compare_weighted(words: np.ndarray, graph: GraphArrays, spins: np.ndarray, site: int, word_shape: Any) -> None:
    """Do the work of `compare_with_majority` for links with weights or signs."""
    site_spins = load_word(spins, site, word_shape)
    degree = degree_of(graph, site)
    top_digit = digits_for(degree) - 1
    start = (1 << top_digit) - ((degree + 1) >> 1)
    _count_weighted(words, graph, spins, site, start, start, word_shape)
    at_least_half = load_digit(words, top_digit, site_spins)
    rules_out_tie = _constant_digit(words, degree, 0, site_spins)  # an odd degree rules out a tie
    digit = 0
    while digit < top_digit:
        rules_out_tie = rules_out_tie | load_digit(words, digit, site_spins)
        digit = simd.opaque(digit + 1)
    simd.store(words, AGAINST, at_least_half ^ site_spins)
    simd.store(words, TIED, at_least_half & (rules_out_tie ^ ALL_SET))


@inline
def _add_where_up(total: Any, addend: Any, spins: np.ndarray, node: int, word_shape: Any) -> Any:
    return simd.opaque(simd.where(load_word_as_mask(spins, node, word_shape), total + addend, total))


@inline
def _compare_in_bytes(words: np.ndarray, graph: GraphArrays, spins: np.ndarray, site: int, word_shape: Any) -> None:
    """Do the work of `compare_with_majority` by summing 2u - k in one byte for each lane.

    With AVX-512 and at most 64 lanes, this takes half as many instructions as bit slicing.
    """
    position = QUAD * first_quad(graph, site)
    degree = degree_of(graph, site)
    site_spins = load_word_as_mask(spins, site, word_shape)
    end = position + degree
    two = simd.opaque(simd.full(site_spins, 8, 2))
    # A masked addition takes three cycles, so the even and the odd neighbours are summed side by side.
    even_sum = simd.full(site_spins, 8, -degree)
    odd_sum = simd.opaque(simd.full(site_spins, 8, 0))
    while position < end:
        for offset in (0, 2):
            neighbour = simd.item(graph.neighbours, position + offset)
            even_sum = _add_where_up(even_sum, two, spins, neighbour, word_shape)
            neighbour = simd.item(graph.neighbours, position + offset + 1)
            odd_sum = _add_where_up(odd_sum, two, spins, neighbour, word_shape)
        position = simd.opaque(position + QUAD)
    simd.store(words, AGAINST, simd.is_positive(even_sum + odd_sum) ^ site_spins)
    simd.store(words, TIED, even_sum + odd_sum < 1)  # the comparison is unsigned, so only 0 is below 1


@inline
def compare_with_majority(words: np.ndarray, graph: GraphArrays, spins: np.ndarray, site: int, word_shape: Any) -> None:
    """Set the words AGAINST and TIED for a site."""
    if simd.rarely(is_weighted(graph)):
        _compare_weighted(words, graph, spins, site, word_shape)
        return
    site_spins = load_word(spins, site, word_shape)
    row = QUAD * first_quad(graph, site)
    degree = degree_of(graph, site)
    if HAS_AVX512 and len(word_shape) <= NARROW_ITEMS and not simd.rarely(degree > MAX_BYTE_SUM):
        _compare_in_bytes(words, graph, spins, site, word_shape)
        return

    half = (degree + 1) >> 1
    if simd.rarely(degree > SHORT_MAX):
        # The four lowest digits stay in a short count, and the others go to the long count.
        digits = digits_for(degree)
        start = (1 << (digits - 1)) - half
        count = _constant_count(words, start & 15, site_spins)
        digit = 4
        while digit < digits:
            store_digit(words, digit, _constant_digit(words, start, digit, site_spins))
            digit = simd.opaque(digit + 1)
        for first in range(row, row + degree, 16):
            count = _add_neighbours(count, spins, graph.neighbours, first, min(first + 16, row + degree), word_shape)
            count = _carry_sixteens(words, count, digits)
        at_least_half = load_digit(words, digits - 1, site_spins)
        rules_out_tie, twos, fours, eights, _ = count
        digit = 4
        while digit < digits - 1:
            rules_out_tie = rules_out_tie | load_digit(words, digit, site_spins)
            digit = simd.opaque(digit + 1)
    else:
        count = _constant_count(words, 16 - half, site_spins)
        count = _add_neighbours(count, spins, graph.neighbours, row, row + degree, word_shape)
        rules_out_tie, twos, fours, eights, at_least_half = count
    # Any lower digit that is set rules out a tie, and so does an odd degree.
    rules_out_tie = rules_out_tie | twos | fours | eights | _constant_digit(words, degree, 0, site_spins)
    simd.store(words, AGAINST, at_least_half ^ site_spins)
    simd.store(words, TIED, at_least_half & (rules_out_tie ^ ALL_SET))


# Counting the opposed neighbours. XOR with the site's spins complements a count in the lanes where the site is up.


@inline
def _count_opposed_weighted(
    words: np.ndarray, graph: GraphArrays, spins: np.ndarray, site: int, word_shape: Any
) -> None:
    """Do the work of `count_opposed` for links with weights or signs."""
    site_spins = load_word(spins, site, word_shape)
    degree = degree_of(graph, site)
    _count_weighted(words, graph, spins, site, 0, ~degree, word_shape)
    digit = 0
    while digit < digits_for(degree):
        store_digit(words, digit, load_digit(words, digit, site_spins) ^ site_spins)
        digit = simd.opaque(digit + 1)


@inline
def count_opposed(words: np.ndarray, graph: GraphArrays, spins: np.ndarray, site: int, word_shape: Any) -> None:
    """Set the long count to the number of neighbours that oppose the site, or to the sum of their weights."""
    if simd.rarely(is_weighted(graph)):
        _count_opposed_weighted(words, graph, spins, site, word_shape)
        return
    site_spins = load_word(spins, site, word_shape)
    row = QUAD * first_quad(graph, site)
    degree = degree_of(graph, site)
    if simd.rarely(degree > SHORT_MAX):
        # The four lowest digits stay in a short count, and the others go to the long count.
        digits = digits_for(degree)
        count = _only_where(_constant_count(words, ~degree & 15, site_spins), site_spins)
        digit = 4
        while digit < digits:
            store_digit(words, digit, _constant_digit(words, ~degree, digit, site_spins) & site_spins)
            digit = simd.opaque(digit + 1)
        for first in range(row, row + degree, 16):
            count = _add_neighbours(count, spins, graph.neighbours, first, min(first + 16, row + degree), word_shape)
            count = _carry_sixteens(words, count, digits)
        digit = 4
        while digit < digits:
            store_digit(words, digit, load_digit(words, digit, site_spins) ^ site_spins)
            digit = simd.opaque(digit + 1)
        ones, twos, fours, eights, _ = count
    else:
        count = _only_where(_constant_count(words, SHORT_MAX - degree, site_spins), site_spins)
        count = _add_neighbours(count, spins, graph.neighbours, row, row + degree, word_shape)
        ones, twos, fours, eights, sixteens = count
        store_digit(words, 4, sixteens ^ site_spins)
    store_digit(words, 0, ones ^ site_spins)
    store_digit(words, 1, twos ^ site_spins)
    store_digit(words, 2, fours ^ site_spins)
    store_digit(words, 3, eights ^ site_spins)


# Counting all sites.


@inline
def sum_spins(scratch: Scratch, spins: np.ndarray, nodes: int, width: int, word_shape: Any) -> None:
    """Set `scratch.spin_sums` to the sum of all spins of ±1, in each of the team's `width` lanes."""
    words = scratch.words
    digits = digits_for(nodes)
    zeros = load_word(spins, nodes, word_shape)  # the ghost site, which also stands in for sites beyond the last
    like = zero_vector(word_shape)
    count = zeros, zeros, zeros, zeros, zeros
    digit = 4
    while digit < digits:
        store_digit(words, digit, zeros)
        digit = simd.opaque(digit + 1)

    for node in range(0, nodes, 4):
        a = load_word(spins, node, word_shape)
        b = load_word(spins, min(node + 1, nodes), word_shape)
        c = load_word(spins, min(node + 2, nodes), word_shape)
        d = load_word(spins, min(node + 3, nodes), word_shape)
        count = add_four(count, a, b, c, d)
        if node & 12 == 12:  # after every 16 nodes
            count = _carry_sixteens(words, count, digits)
    count = _carry_sixteens(words, count, digits)
    for digit in range(4):
        store_digit(words, digit, count[digit])

    # Turn the digits of each lane's number u of up spins into the integer 2u - nodes.
    for lane in range(0, width, simd.lanes(like)):
        total = simd.full(like, 32, -nodes)
        for digit in range(digits):
            is_set = load_mask(words, simd.opaque(DIGITS + SLOT * digit + item_of(lane)), like)
            total = simd.where(is_set, total + (2 << digit), total)
        simd.store(scratch.spin_sums, lane, total)
