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
from gpu_nmmv.model.rule import HALF, ONE
from gpu_nmmv.model.stream import COARSE

AHEAD = 8
"""Steps by which memory is fetched before its use."""

DRAWN = 64
"""Steps whose coarse draws are made at once."""

SLACK = 3
"""The product of two probabilities cut to 16 bits is less than this below the top of the true one."""


@inline
def _draw_coarse(out: np.ndarray, ids: np.ndarray, key: Any, sweep: int, first: int, count: int, lanes: int) -> None:
    """Fill `out` with a row of 32-bit words for every two steps, a word for each of `ids`."""
    time = v.full(16, 64, sweep)
    for step in range(0, count, 8):
        index = v.full(16, 64, COARSE + ((first + step) >> 3))
        for lane in range(0, lanes, 16):
            words = philox(index, time, v.load(ids, lane, 16), key)
            for word in range(4):
                low = v.strided(v.recut(v.opaque(words[word]), 32), 0, 2)
                v.store(out, (step + 2 * word) * lanes + 2 * lane, low)


@inline
def _coarse(draws: np.ndarray, step: int, like: Any) -> Any:
    """One step's halves of those words. The even lanes' words come first, then the odd lanes'."""
    start = (step & (DRAWN - 2)) * v.lanes(like) + (step & 1)
    return v.weave(v.load(draws, start, like), v.load(draws, start + v.lanes(like) - 1, like))


@inline
def _count_up(spins: np.ndarray, neighbours: np.ndarray, first: int, last: int) -> Any:
    """How many neighbours in the quads [first, last) are up, in bytes."""
    like = v.mask_at(spins, 0)
    up, one = v.full(like, 8, 0), v.opaque(v.full(like, 8, 1))
    if v.AVX512:
        for quad in range(first, last):
            for place in range(4):
                up = v.opaque(v.where(v.mask_at(spins, neighbours[U64(4 * quad + place)]), up + one, up))
        return up
    # Without mask registers, spreading bits over lanes is dear: add the words up as they are first.
    ones = twos = U64(0)
    for quad in range(first, last):
        ones, carry = _add(ones, spins[neighbours[U64(4 * quad)]], spins[neighbours[U64(4 * quad + 1)]])
        ones, other = _add(ones, spins[neighbours[U64(4 * quad + 2)]], spins[neighbours[U64(4 * quad + 3)]])
        twos, fours = _add(twos, carry, other)
        up = v.where(v.to_mask(fours, like), up + 1, up)
    up = up + up
    up = v.where(v.to_mask(twos, like), up + 1, up)
    up = up + up
    return v.where(v.to_mask(ones, like), up + 1, up)


@inline
def _add(a: Any, b: Any, c: Any) -> Any:
    """The sum and the carry of three words, bit by bit."""
    partial = b ^ c
    return a ^ partial, a & partial | b & c


@inline
def _sides(spin: Any, up: Any, degree: int) -> Any:
    """The lanes where the site agrees with most of its neighbours, and those where it opposes them."""
    others = v.where(spin, v.full_like(up, degree) - up, up)
    return others < ((degree + 1) >> 1), others > (degree >> 1)


@inline
def _stance(spins: np.ndarray, graph: Any, site: int) -> Any:
    degrees, rows, neighbours = graph
    spin, first, last, degree = v.mask_at(spins, site), rows[site], rows[U64(site + 1)], degrees[site]
    if degree < 256:
        return _sides(spin, _count_up(spins, neighbours, first, last), degree)
    up = v.full(spin, 32, 0)
    for quad in range(first, last, 63):
        up = up + v.resize(_count_up(spins, neighbours, quad, min(quad + 63, last)), 32)
    return _sides(spin, up, degree)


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
    total = v.full(like, 32, 0)
    for first in range(0, nodes, 255):
        up = v.full(like, 8, 0)
        for node in range(first, min(first + 255, nodes)):
            up = v.where(v.mask_at(spins, node), up + 1, up)
        total = total + v.resize(up, 32)
    v.store(out, 0, total + total - nodes)


@compiled(_nrt=False)
def advance(
    first_sweep: int,
    sweeps: int,
    key: Any,
    graph: Any,
    exact: Any,
    rough: Any,
    agents: Any,
    log: Any,
    scratch: Any,
) -> None:
    """`exact` holds the rule's 31-bit probabilities, `rough` their top 16 bits."""
    degrees, rows, neighbours = graph
    ids, noise, nu, table_start, table_last = exact
    woven_ids, votes, last_age, gaps, method, rough_nu, woven_start, scales, shift, pieces = rough
    spins, ages, oldest = agents
    sites, draws, totals = scratch
    like = v.mask_at(spins, 0)
    nodes, lanes, record_age = len(degrees), v.lanes(like), v.load(oldest, 0, like)

    for sweep in range(first_sweep, first_sweep + sweeps):
        for first in range(0, nodes, CHUNK):
            count = min(CHUNK, nodes - first)
            draw_sites(sites, key, sweep, first, count + 2 * AHEAD, nodes)
            for step in range(count):
                if step & (DRAWN - 1) == 0:
                    _draw_coarse(draws, woven_ids, key, sweep, first + step, min(DRAWN, count - step), lanes)
                far, near = sites[U64(step + 2 * AHEAD)], sites[U64(step + AHEAD)]
                v.prefetch(rows, far)
                v.prefetch(degrees, near)
                v.prefetch(neighbours, 4 * rows[near])
                v.prefetch(neighbours, 4 * rows[U64(near + 1)] - 1)
                v.prefetch(ages, near * lanes)
                v.prefetch(ages, near * lanes + lanes - 1)

                site = sites[U64(step)]
                agrees, opposes = _stance(spins, graph, site)
                vote = v.where(opposes, v.load(votes, lanes, like), HALF >> 15)
                vote = v.where(agrees, v.load(votes, 0, like), vote)

                age = v.load(ages, site * lanes, like)
                record_age = v.maximum(record_age, age)
                index, doubt = v.minimum(age, v.load(last_age, 0, like)), v.full(like, 16, SLACK)
                if v.AVX512 and method == PERMUTE:
                    active = v.permute(pieces, 0, index)
                elif v.AVX512 and method == CURVE:
                    active = curve.evaluate(index, scales, shift, pieces)
                    doubt = v.multiply_high(vote, v.load(gaps, 0, like)) + (SLACK + 1)
                else:
                    active = _look_up(rough_nu, woven_start, index)

                least, draw = v.multiply_high(vote, active), _coarse(draws, step, like)
                flips, close = draw < least, v.to_word(draw - least < doubt)
                spins[site] ^= v.to_word(flips)
                v.store(ages, site * lanes, v.where(flips, 0, v.add_saturating(age, 1)))

                while close:  # too close to call in 16 bits, and taken for no flip so far
                    lane = v.lowest_bit(close)
                    bit = U64(1) << U64(lane)
                    close ^= bit
                    if v.to_word(flips) & bit:  # the difference wrapped around
                        continue
                    chance = noise[lane] if v.to_word(agrees) & bit else HALF
                    chance = ONE - noise[lane] if v.to_word(opposes) & bit else chance
                    threshold = chance * nu[table_start[lane] + min(v.lane(age, lane), table_last[lane])]
                    if flips_exactly(v.lane(draw, lane), threshold, key, sweep, first + step, ids[lane]):
                        spins[site] ^= bit
                        ages[site * lanes + lane] = 0
        _totals(totals, spins, nodes)
        record(log, sweep, totals)
    v.store(oldest, 0, record_age)
