"""The kernel for a group: its 16, 32 or 64 replicas take each step together, a lane each.

A site's spins are the bits of one word, whose type sets the number of lanes.
"""

from typing import Any

import numpy as np

from gpu_nmmv.backends.cpu import curve
from gpu_nmmv.backends.cpu import vector as v
from gpu_nmmv.backends.cpu.draws import CHUNK, U64, draw_sites, flips_exactly, philox
from gpu_nmmv.backends.cpu.measure import record
from gpu_nmmv.backends.cpu.rough import CURVE, PERMUTE
from gpu_nmmv.backends.cpu.vector import inline
from gpu_nmmv.compiled import compiled
from gpu_nmmv.model.rule import HALF
from gpu_nmmv.model.stream import COARSE

AHEAD = 6
"""Steps by which memory is fetched before its use."""

DRAWN = 64
"""Steps whose coarse draws are made at once."""

AT_ONCE = 32 if v.AVX512 else 16
"""Lanes drawn for together: enough to hide a multiplication's latency, and few enough for the registers."""

SLACK = 4
"""More than all that is lost by cutting two probabilities and a gap, and their products, to 16 bits."""


@inline
def draw_coarse(out: np.ndarray, ids: np.ndarray, key: Any, sweep: int, first: int, count: int, like: Any) -> None:
    """Fill `out` with a row of 32-bit words for every two steps, a word for each of `ids`."""
    time, lanes = v.head(v.full(like, 64, sweep), AT_ONCE), v.lanes(like)
    for step in range(0, count, 8):
        index = v.full_like(time, COARSE + ((first + step) >> 3))
        for lane in range(0, lanes, v.lanes(time)):
            words = philox(index, time, v.load(ids, lane, time), key)
            for word in range(4):
                low = v.strided(v.recut(v.opaque(words[word]), 32), 0, 2)
                v.store(out, (step + 2 * word) * lanes + 2 * lane, low)


@inline
def _coarse(draws: np.ndarray, step: int, like: Any) -> Any:
    """One step's halves of those words. The even lanes' words come first, then the odd lanes'."""
    start = (step & (DRAWN - 2)) * v.lanes(like) + (step & 1)
    return v.weave(v.load(draws, start, like), v.load(draws, start + v.lanes(like) - 1, like))


@inline
def fetch_row(graph: Any, site: int) -> None:
    """Prefetch the site's first twenty neighbours, which may straddle two cache lines."""
    rows, neighbours = graph
    first = 4 * v.item(rows, 2 * site)
    v.prefetch(neighbours, first)
    v.prefetch(neighbours, first + 19)


@inline
def _count(total: Any, weight: Any, spins: np.ndarray, node: int) -> Any:
    """`total`, plus `weight` in the lanes where the node is up."""
    return v.opaque(v.where(v.mask_at(spins, node), total + weight, total))


@inline
def _add_up(total: Any, two: Any, spins: np.ndarray, neighbours: np.ndarray, quad: int, degree: int) -> Any:
    """`total`, in bytes, plus two for each neighbour that is up among `degree` from that quad on."""
    place, end = U64(4 * quad), U64(4 * quad + degree)
    if v.AVX512:
        odd = v.opaque(v.full_like(total, 0))  # a masked sum of bytes takes three cycles, so two run side by side
        while place < end:
            for offset in (0, 2):
                total = _count(total, two, spins, v.item(neighbours, place + offset))
                odd = _count(odd, two, spins, v.item(neighbours, place + offset + 1))
            place = v.opaque(place + U64(4))
        return total + odd
    # Without mask registers, spreading bits over lanes is dear: add the words up as they are first.
    ones = twos = U64(0)
    while place < end:
        ones, carry = _add(ones, spins[v.item(neighbours, place)], spins[v.item(neighbours, place + 1)])
        ones, other = _add(ones, spins[v.item(neighbours, place + 2)], spins[v.item(neighbours, place + 3)])
        twos, fours = _add(twos, carry, other)
        total = total + v.where(v.to_mask(fours, total), v.full_like(total, 8), 0)
        place = v.opaque(place + U64(4))
    total = total + v.where(v.to_mask(twos, total), v.full_like(total, 4), 0)
    return total + v.where(v.to_mask(ones, total), two, 0)


@inline
def _add(a: Any, b: Any, c: Any) -> Any:
    """The sum and the carry of three words, bit by bit."""
    partial = b ^ c
    return a ^ partial, a & partial | b & c


@inline
def _field(two: Any, spins: np.ndarray, neighbours: np.ndarray, quad: int, degree: int) -> Any:
    """The sum of the neighbours' spins in signed bytes; for a hub, just its sign."""
    if not v.rarely(degree > 127):
        return _add_up(v.full_like(two, -degree), two, spins, neighbours, quad, degree)
    field = v.full(two, 32, -degree)
    for done in range(0, degree, 124):
        some = _add_up(v.full_like(two, 0), two, spins, neighbours, quad + done // 4, min(124, degree - done))
        field = field + v.resize(some, 32)
    return v.resize(v.positive(field), 8) - v.resize(v.negative(field), 8)


@inline
def _look_up(table: np.ndarray, starts: np.ndarray, index: Any) -> Any:
    """`table[start + index]` by 32-bit gathers; `starts` lists the even lanes, then the odd ones."""
    pairs = v.recut(index, 32)
    even = v.gather(table, (pairs & 0xFFFF) + v.load(starts, 0, pairs))
    odd = v.gather(table, (pairs >> 16) + v.load(starts, v.lanes(pairs), pairs))
    return v.weave(v.recut(even, 16), v.recut(odd << 16, 16))


@inline
def _totals(out: np.ndarray, spins: np.ndarray, nodes: int) -> None:
    like = v.mask_at(spins, 0)
    total, one = v.full(like, 32, 0), v.opaque(v.full(like, 8, 1))
    for first in range(0, nodes, 255):
        up = v.full(like, 8, 0)
        for node in range(first, min(first + 255, nodes)):
            up = _count(up, one, spins, node)
        total = total + v.resize(up, 32)
    v.store(out, 0, total + total - nodes)


@inline
def _take_steps(
    sites: np.ndarray, draws: np.ndarray, key: Any, sweep: int, first: int, count: int,
    graph: Any, exact: Any, rough: Any, agents: Any,
) -> None:  # fmt: skip
    """At most DRAWN steps from `first` on. `sites` runs on past them, for fetching ahead."""
    rows, neighbours = graph
    ids, noise, nu, table_start, table_last = exact
    _, votes, last_age, gaps, method, rough_nu, woven_start, scales, shift, pieces = rough
    spins, ages, oldest = agents
    like = v.mask_at(spins, 0)
    lanes, record_age, settled = v.lanes(like), v.load(oldest, 0, like), v.load(last_age, 0, like)
    with_majority, against_majority = v.load(votes, 0, like), v.load(votes, lanes, like)
    two, one = v.opaque(v.full(like, 8, 2)), v.opaque(v.full(like, 16, 1))
    tied = v.opaque(v.full(like, 16, HALF >> 15))
    largest_vote = v.maximum(v.maximum(with_majority, against_majority), tied)
    doubt = v.opaque(v.multiply_high(largest_vote, v.load(gaps, 0, like)) + SLACK)

    for step in range(count):
        near = v.item(sites, step + AHEAD)
        v.prefetch(rows, 2 * v.item(sites, step + 2 * AHEAD))
        fetch_row(graph, near)
        v.prefetch(ages, near * lanes)
        v.prefetch(ages, near * lanes + lanes - 1)

        site = v.item(sites, step)
        age = v.load(ages, site * lanes, like)
        record_age, index = v.maximum(record_age, age), v.minimum(age, settled)
        if v.PERMUTES and method == PERMUTE:
            active = v.permute(pieces, 0, index)
        elif v.PERMUTES and method == CURVE:
            active = curve.evaluate(index, scales, shift, pieces)
        else:
            active = _look_up(rough_nu, woven_start, index)

        # No mask outlives a branch here: without AVX-512, LLVM would take it apart bit by bit.
        field = _field(two, spins, neighbours, v.item(rows, 2 * site), v.item(rows, 2 * site + 1))
        against = v.where(v.mask_at(spins, site), v.full_like(field, 0) - field, field)
        vote = v.where(v.negative(against), with_majority, v.where(v.positive(against), against_majority, tied))
        least, draw = v.multiply_high(vote, active), _coarse(draws, step, like)
        flips, close = v.to_word(draw < least), v.to_word(draw - least < doubt)
        spins[U64(site)] ^= flips
        v.store(ages, site * lanes, v.where(draw < least, 0, v.add_saturating(age, one)))

        while v.rarely(close != 0):  # too close to call in 16 bits, and taken for no flip so far
            lane = v.lowest_bit(close)
            bit = U64(1) << U64(lane)
            close ^= bit
            if flips & bit:  # the difference wrapped around
                continue
            chance = HALF + (HALF - noise[lane]) * np.sign(np.int8(v.lane(against, lane)))
            threshold = chance * nu[table_start[lane] + min(v.lane(age, lane), table_last[lane])]
            if flips_exactly(v.lane(draw, lane), threshold, key, sweep, first + step, ids[lane]):
                spins[site] ^= bit
                ages[site * lanes + lane] = 0
    v.store(oldest, 0, record_age)


@compiled(_nrt=False)
def advance(
    first_sweep: int, sweeps: int, key: Any, graph: Any, exact: Any, rough: Any, agents: Any, log: Any, scratch: Any
) -> None:
    """`graph` is each site's first quad and degree, side by side, and the neighbours. `exact` holds the
    rule's 31-bit probabilities, and `rough` their top 16 bits."""
    sites, draws, totals = scratch
    spins, woven_ids = agents[0], rough[0]
    nodes, like = len(spins) - 1, v.mask_at(spins, 0)
    for sweep in range(first_sweep, first_sweep + sweeps):
        for first in range(0, nodes, DRAWN):
            if first % CHUNK == 0:
                draw_sites(sites, key, sweep, first, min(CHUNK, nodes - first) + 2 * AHEAD, nodes)
            count = min(DRAWN, nodes - first)
            draw_coarse(draws, woven_ids, key, sweep, first, count, like)
            _take_steps(sites[first % CHUNK :], draws, key, sweep, first, count, graph, exact, rough, agents)
        _totals(totals, spins, nodes)
        record(log, sweep, totals)
