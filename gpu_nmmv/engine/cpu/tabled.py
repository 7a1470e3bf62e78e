"""A team's step under a rule's tables (`engine/chances.py`).

Before a step, each vector's bounds for the site are written on its card. They come from a mixture (`mixture.py`)
if one fits, and otherwise they are gathered. The complete graph has a way of its own (`complete.py`).
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.cpu import complete, mixture
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import GATHERED, Agents, Graph, Looks, Rule, Scratch, Table
from gpu_nmmv.engine.cpu.bounds import ACTIVE, CARD, IDLE, ROW
from gpu_nmmv.engine.cpu.counting import DIGITS, ROOM, SHORT, count_opposed, digits_for
from gpu_nmmv.engine.cpu.mixture import PIECE_DIGITS, PLACES
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model import balance
from gpu_nmmv.model.fixed_point import ONE

_pull_of = inline(balance.drift_of_up_spin)


@inline
def _places_in_shapes(table: Table, degree: int, word: Any, scratch: Scratch, width: int, shape: Any) -> None:
    """A lane's place is five digits of its count, and a sixth: its spin if that matters, and else the next digit."""
    digits, item = v.onward(scratch.words, DIGITS), 0
    sixth = word if table.up else v.onward(digits, 5 * ROOM)
    while item < width >> 4:
        places = v.bytes_for(shape)
        for digit in range(5):
            places = v.add_bits(places, digits, ROOM * digit + item, 1 << digit)
        if table.up or degree > SHORT:
            places = v.add_bits(places, sixth, item, ROW)
        v.store(scratch.small_places, 16 * item, places)
        item = v.opaque(item + (v.lanes(places) >> 4))


@inline
def _mix(table: Table, first: int, entries: int, card: Any, scratch: Scratch, width: int, like: Any) -> None:
    """Into a row of each card, from the first one's on. `entries` is a constant, which no place reaches."""
    terms, lane = table.mixed.terms, 0
    weights, shapes = v.onward(table.mixed.weights, 0), v.onward(table.mixed.shapes, first)
    while lane < width:
        places = v.resize(v.load(scratch.small_places, lane, like), 16)
        v.store(card, 0, mixture.evaluate(terms, weights, shapes, places, entries))
        weights, shapes = v.onward(weights, (1 + terms) * ROW), v.onward(shapes, terms * PLACES)
        card, lane = v.onward(card, CARD), v.opaque(lane + v.lanes(like))


@inline
def _mix_in_pieces(table: Table, first: int, card: Any, scratch: Scratch, width: int, like: Any) -> None:
    terms, lane = table.mixed.terms, 0
    weights, shapes = v.onward(table.mixed.weights, 0), v.onward(table.mixed.shapes, first)
    while lane < width:
        pieces = v.resize(v.load(scratch.small_places, lane, like), 16)
        within = v.resize(v.load(scratch.within, lane, like), 16)
        v.store(card, 0, mixture.evaluate_in_pieces(terms, weights, shapes, pieces, within))
        weights, shapes = v.onward(weights, (1 + terms) * ROW), v.onward(shapes, terms * PLACES)
        card, lane = v.onward(card, CARD), v.opaque(lane + v.lanes(like))


@inline
def _byte_of_counts(out: np.ndarray, first: int, stop: int, scratch: Scratch, width: int, shape: Any) -> None:
    """Up to eight digits of each lane's count."""
    item = 0
    while item < width >> 4:
        counts, digit = v.bytes_for(shape), first
        while digit < stop:
            counts = v.add_bits(counts, scratch.words, DIGITS + ROOM * digit + item, 1 << digit - first)
            digit = v.opaque(digit + 1)
        v.store(out, 16 * item, counts)
        item = v.opaque(item + (v.lanes(counts) >> 4))


@inline
def _find_places(table: Table, site: int, degree: int, word: Any, scratch: Scratch, width: int, shape: Any) -> None:
    """In the table, into `scratch.places`. Digits are gathered in bytes, of which a register holds the most."""
    like, lane = v.lanes_for(shape), 0
    while lane < width:
        places = v.full(like, 32, row_of(table, site))
        if table.complete:
            ups = v.load(table.dense.ups, lane, like)
            places = places + v.where(
                v.mask_at(word, lane >> 4, like), v.full_like(ups, degree + 1 + table.up) - ups, ups
            )
        elif table.up:
            places = v.where(v.mask_at(word, v.opaque(lane >> 4), like), places + table.up, places)
        v.store(scratch.places, lane, places)
        lane = v.opaque(lane + v.lanes(like))
    first, digits = 0, 0 if table.complete else digits_for(degree)
    while first < digits:
        _byte_of_counts(scratch.small_places, first, min(first + 8, digits), scratch, width, shape)
        lane = 0
        while lane < width:
            more = v.resize(v.load(scratch.small_places, lane, like), 32) << first
            v.store(scratch.places, lane, v.load(scratch.places, lane, like) + more)
            lane = v.opaque(lane + v.lanes(like))
        first = v.opaque(first + 8)


@inline
def _gathered(table: Table, places: Any, lane: int) -> Any:
    return v.resize(v.minimum(v.gather(table.entries, places + v.load(table.starts, lane, places)) >> 15, 0xFFFF), 16)


@inline
def _find_bounds(
    table: Table, graph: Graph, spins: np.ndarray, site: int,
    cards: np.ndarray, scratch: Scratch, width: int, shape: Any,
) -> None:  # fmt: skip
    like, word = v.lanes_for(shape), v.onward(spins, site * len(shape))
    degree, first = v.item(graph.rows, 2 * site + 1), v.item(table.mixed.starts, v.item(table.kinds, site))
    if v.PERMUTES and v.rarely(degree >= PLACES) and first != GATHERED:
        digits = digits_for(degree)
        _byte_of_counts(scratch.small_places, digits - PIECE_DIGITS, digits, scratch, width, shape)
        _byte_of_counts(scratch.within, 0, digits - PIECE_DIGITS, scratch, width, shape)
        for side in range(2 if table.idle_mask else 1):
            card = v.onward(cards, IDLE if side else ACTIVE)
            _mix_in_pieces(table, first + side * table.mixed.idle, card, scratch, width, like)
        return
    if v.PERMUTES and first != GATHERED:
        _places_in_shapes(table, degree, word, scratch, width, shape)
        if table.up or degree > SHORT:
            _mix(table, first, PLACES, v.onward(cards, ACTIVE), scratch, width, like)
        else:
            _mix(table, first, ROW, v.onward(cards, ACTIVE), scratch, width, like)
        if v.rarely(table.idle_mask != 0):
            _mix(table, first + table.mixed.idle, PLACES, v.onward(cards, IDLE), scratch, width, like)
        return
    _find_places(table, site, degree, word, scratch, width, shape)
    card, lane = v.onward(cards, 0), 0
    while lane < width:
        places = v.load(scratch.places, lane, like)
        v.store(card, ACTIVE, _gathered(table, places, lane))
        if v.rarely(table.idle_mask != 0):
            v.store(card, IDLE, _gathered(table, places + table.idle, lane))
        card, lane = v.onward(card, CARD), v.opaque(lane + v.lanes(like))


@inline
def before_step(
    table: Table, graph: Graph, spins: np.ndarray, site: int, step: int,
    cards: np.ndarray, scratch: Scratch, width: int, shape: Any,
) -> None:  # fmt: skip
    """Write each vector's bounds for this site on its card."""
    like, words = v.lanes_for(shape), scratch.words
    if table.complete:
        complete.begin_step(table.dense, step, words, v.word_at(spins, site, shape))
    else:
        count_opposed(words, graph, spins, site, shape)
    if not len(table.dense.envelopes):
        _find_bounds(table, graph, spins, site, cards, scratch, width, shape)
        return
    if not complete.steps_into_stretch(table.dense, step):
        complete.begin_stretch(table.dense, table.idle_mask, len(graph.rows) // 2, cards, width, like)
    complete.find_bounds(table.dense, table.idle_mask, cards, words, width, like)


@inline
def after_step(
    table: Table | None, spins: np.ndarray, site: int, step: int, last: bool, words: np.ndarray, width: int, shape: Any
) -> None:
    if table is None:
        return
    if table.complete:
        complete.count_step(words, v.word_at(spins, site, shape))
        steps = complete.steps_into_stretch(table.dense, step) + 1
        if last or steps >> table.dense.stretch_bits:
            complete.end_stretch(table.dense, steps, words, width, v.lanes_for(shape))


@inline
def is_complete(table: Table | None) -> bool:
    if table is None:
        return False
    return table.complete


@inline
def row_of(table: Table, site: int) -> int:
    return v.item(table.rows, v.item(table.kinds, site))


@inline
def place_of(table: Table, site: int, degree: int, step: int, lane: int, was_up: int, words: np.ndarray) -> int:
    """During a step."""
    count = 0
    for digit in range(5 if table.complete else digits_for(degree)):
        count += (v.item(words, DIGITS + ROOM * v.opaque(digit) + (lane >> 4)) >> (lane & 15) & 1) << digit
    if table.complete:
        ups = v.item(table.dense.ups, lane) + count - complete.steps_into_stretch(table.dense, step)
        count = degree + 1 - ups if was_up else ups
    return row_of(table, site) + was_up * table.up + count


@inline
def threshold_at(table: Table, lane: int, place: int, nu: int) -> int:
    start = v.item(table.starts, lane)
    idle = v.item(table.entries, start + table.idle + (place & table.idle_mask))
    return v.item(table.entries, start + place) * nu + idle * (ONE - nu)


@inline
def pull_at(table: Table, rule: Rule, lane: int, place: int, age: int) -> int:
    nu = v.item(rule.nu, v.item(rule.table_start, lane) + min(age, v.item(rule.table_last, lane)))
    last = table.stays.shape[1] - 1
    stays = v.onward(table.stays, v.item(table.points, lane) * (last + 1))
    return _pull_of(
        threshold_at(table, lane, place, nu), v.item(stays, min(age, last)), v.item(stays, min(age + 1, last))
    )


@inline
def look(
    table: Table, graph: Graph, rule: Rule, looks: Looks, agents: Agents, scratch: Scratch, width: int, shape: Any
) -> None:
    """At the balance, into `scratch.looked`."""
    for lane in range(width):
        scratch.looked[0, lane] = scratch.looked[1, lane] = 0
    for site in range(len(graph.rows) // 2):
        degree, word = v.item(graph.rows, 2 * site + 1), v.onward(agents.spins, site * len(shape))
        weight = v.item(looks.weights, site)
        if not table.complete:
            count_opposed(scratch.words, graph, agents.spins, site, shape)
        _find_places(table, site, degree, word, scratch, width, shape)
        for lane in range(width):
            order = weight * (2 * (v.item(word, lane >> 4) >> (lane & 15) & 1) - 1)
            pull = pull_at(table, rule, lane, v.item(scratch.places, lane), v.item(agents.ages, site * width + lane))
            scratch.looked[0, lane] += order
            scratch.looked[1, lane] += order * pull
