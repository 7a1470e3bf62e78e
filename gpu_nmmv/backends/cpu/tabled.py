"""A team's step under a rule that comes as tables (`backends/chances.py`).

Lanes differ in their noise, so each has a table of its own. At a small degree, a vector's bounds for each number of
opposed neighbours lie in a row of their own, and the digits of the count choose among the rows. Otherwise they are
gathered. The complete graph has a way of its own (`complete.py`).
"""

from typing import Any

import numpy as np

from gpu_nmmv.backends.base import Batch, aligned_zeros
from gpu_nmmv.backends.cpu import complete
from gpu_nmmv.backends.cpu import vector as v
from gpu_nmmv.backends.cpu.arguments import Agents, Graph, Rule, Scratch, Table
from gpu_nmmv.backends.cpu.bounds import ACTIVE, CARD, IDLE, ROW, bound
from gpu_nmmv.backends.cpu.counting import DIGITS, ROOM, SHORT, count_opposed, digits_for
from gpu_nmmv.backends.cpu.vector import inline
from gpu_nmmv.model import balance
from gpu_nmmv.model.integers import ONE

EIGHT = 8 * ROW
"""Rows are chosen among in eights, and a degree's are filled up to that."""

_pull_of = inline(balance.pull_of)


class Tabler:
    """Makes the tables of a batch's teams. Vectors with the same values of the noise share their rows."""

    def __init__(self, batch: Batch) -> None:
        assert batch.chances
        self._batch, self._chances, self._short = batch, batch.chances, dict[bytes, tuple[np.ndarray, np.ndarray]]()
        self._below = 0 if batch.complete or batch.chances.idle_mask else SHORT + 1
        degrees = batch.chances.degrees[batch.chances.degrees < self._below]
        rows = [batch.chances.rows[k] + np.minimum(np.arange(k // 8 * 8 + 8), k) for k in degrees]
        self._places, self._rows = np.concatenate([np.zeros(0, int), *rows]), np.zeros(SHORT + 1, np.uint32)
        self._rows[degrees] = ROW * np.cumsum([0, *map(len, rows)])[:-1]
        self._starts = np.unique(batch.chances.starts)
        tables = batch.chances.entries[self._starts[:, None] + batch.chances.up + self._places]
        firsts = np.repeat(self._rows[degrees] // ROW, [*map(len, rows)])
        self._up_is_flat = bool((tables == tables[:, firsts]).all())
        each = [
            complete.envelope(batch.chances, start, batch.nodes)
            for start in self._starts[: len(self._starts) * batch.complete].tolist()
        ]
        self._envelopes = np.concatenate([np.zeros(0, np.uint32), *each])

    def table(self, members: np.ndarray) -> Table:
        """For replicas of the shape (vectors, lanes)."""
        batch, chances, lanes = self._batch, self._chances, members.ravel()
        if (key := chances.starts[members].tobytes()) not in self._short:
            starts, which = np.unique(chances.starts[members], axis=0, return_inverse=True)
            places = np.concatenate([self._places + spin * chances.up for spin in range(1 + bool(chances.up))])
            short = aligned_zeros(len(starts) * len(places) * ROW, np.uint16)
            rows = short.reshape(len(starts), len(places), ROW)
            rows[..., : members.shape[1]] = bound(chances.entries[starts[:, None] + places[:, None]])
            self._short[key] = short, (which.ravel() * len(places) * ROW).astype(np.uint32)
        whole = chances.entries, chances.rows, chances.starts[lanes], chances.up, chances.idle, chances.idle_mask
        small = *self._short[key], self._rows, ROW * len(self._places) * bool(chances.up), self._below, self._up_is_flat
        starts = np.searchsorted(self._starts, chances.starts[lanes]) * (len(self._envelopes) // len(self._starts))
        ups, near = np.zeros(len(lanes), np.uint32), aligned_zeros(len(members) * complete.NEAR, np.uint16)
        dense = batch.complete, complete.stretch_bits(batch.nodes), ups, self._envelopes, starts.astype(np.uint32), near
        return Table(*whole, *small, batch.stays, batch.points[lanes], *dense)


@inline
def _digit(words: np.ndarray, place: int, item: int, like: Any) -> Any:
    return v.mask_at(words, DIGITS + ROOM * place + item, like)


@inline
def _of_eight(rows: Any, words: np.ndarray, item: int, like: Any) -> Any:
    ones, twos = _digit(words, 0, item, like), _digit(words, 1, item, like)
    a = v.where(ones, v.load(rows, ROW, like), v.load(rows, 0, like))
    b = v.where(ones, v.load(rows, 3 * ROW, like), v.load(rows, 2 * ROW, like))
    c = v.where(ones, v.load(rows, 5 * ROW, like), v.load(rows, 4 * ROW, like))
    d = v.where(ones, v.load(rows, 7 * ROW, like), v.load(rows, 6 * ROW, like))
    return v.where(_digit(words, 2, item, like), v.where(twos, d, c), v.where(twos, b, a))


@inline
def _of_sixteen(rows: Any, words: np.ndarray, item: int, like: Any) -> Any:
    low, high = _of_eight(rows, words, item, like), _of_eight(v.onward(rows, EIGHT), words, item, like)
    return v.where(_digit(words, 3, item, like), high, low)


@inline
def _chosen(eights: int, rows: Any, words: np.ndarray, item: int, like: Any) -> Any:
    if eights == 1:
        return _of_eight(rows, words, item, like)
    low, rest = _of_sixteen(rows, words, item, like), v.onward(rows, 2 * EIGHT)
    if eights == 2:
        return low
    high = _of_eight(rest, words, item, like) if eights == 3 else _of_sixteen(rest, words, item, like)
    return v.where(_digit(words, 4, item, like), high, low)


@inline
def _choose(
    eights: int, first: int, table: Table, cards: Any, word: Any, words: np.ndarray, width: int, like: Any
) -> None:
    """`eights` is a constant, so that no mask outlives a branch."""
    lanes, vector = v.lanes(like), 0
    while vector * lanes < width:
        rows, item = v.onward(table.short, first + v.item(table.short_starts, vector)), vector * lanes >> 4
        v.store(cards, CARD * vector + ACTIVE, _chosen(eights, rows, words, item, like))
        vector = v.opaque(vector + 1)
    vector = 0
    while table.short_up and vector * lanes < width:
        rows = v.onward(table.short, first + table.short_up + v.item(table.short_starts, vector))
        item, down = vector * lanes >> 4, v.load(cards, CARD * vector + ACTIVE, like)
        up = v.load(rows, 0, like) if table.up_is_flat else _chosen(eights, rows, words, item, like)
        v.store(cards, CARD * vector + ACTIVE, v.where(v.mask_at(word, item, like), up, down))
        vector = v.opaque(vector + 1)


@inline
def _places(table: Table, degree: int, word: Any, words: np.ndarray, lane: int, like: Any) -> Any:
    """In 32 bits, for the vector at `lane`."""
    places = v.full(like, 32, v.item(table.rows, degree))
    if table.complete:
        ups = v.load(table.ups, lane, like)
        return places + v.where(v.mask_at(word, lane >> 4, like), v.full_like(ups, degree + 1 + table.up) - ups, ups)
    for place in range(digits_for(degree)):
        places = v.where(_digit(words, v.opaque(place), lane >> 4, like), places + (1 << place), places)
    return v.where(v.mask_at(word, lane >> 4, like), places + table.up, places)


@inline
def _gathered(table: Table, places: Any, lane: int) -> Any:
    return v.resize(v.minimum(v.gather(table.entries, places + v.load(table.starts, lane, places)) >> 15, 0xFFFF), 16)


@inline
def _find_bounds(
    table: Table,
    graph: Graph,
    spins: np.ndarray,
    site: int,
    cards: np.ndarray,
    scratch: Scratch,
    width: int,
    shape: Any,
) -> None:
    like, word, words = v.lanes_for(shape), v.onward(spins, site * len(shape)), scratch.words
    degree = v.item(graph.rows, 2 * site + 1)
    count_opposed(words, graph, spins, site, shape)
    if degree < table.short_below:
        first = v.item(table.short_rows, degree)
        if degree < 8:
            _choose(1, first, table, cards, word, words, width, like)
        elif degree < 16:
            _choose(2, first, table, cards, word, words, width, like)
        elif degree < 24:
            _choose(3, first, table, cards, word, words, width, like)
        else:
            _choose(4, first, table, cards, word, words, width, like)
        return
    card, lane = v.onward(cards, 0), 0
    while lane < width:
        places = _places(table, degree, word, words, lane, like)
        v.store(scratch.places, lane, places)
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
    if not table.complete:
        _find_bounds(table, graph, spins, site, cards, scratch, width, shape)
        return
    word, like = v.word_at(spins, site, shape), v.lanes_for(shape)
    if not step & (1 << table.stretch_bits) - 1:
        complete.begin_stretch(table, len(graph.rows) // 2, cards, scratch.words, width, word, like)
    complete.find_bounds(table, word, cards, scratch.words, width, like)


@inline
def after_step(
    table: Table | None, spins: np.ndarray, site: int, step: int, last: bool, words: np.ndarray, width: int, shape: Any
) -> None:
    if table is None:
        return
    if table.complete:
        complete.count_step(words, v.word_at(spins, site, shape))
        steps = (step & (1 << table.stretch_bits) - 1) + 1
        if last or steps >> table.stretch_bits:
            complete.end_stretch(table, steps, words, width, v.lanes_for(shape))


@inline
def is_complete(table: Table | None) -> bool:
    if table is None:
        return False
    return table.complete


@inline
def place_of(table: Table, degree: int, step: int, lane: int, was_up: int, scratch: Scratch) -> int:
    """During a step."""
    if degree >= table.short_below and not table.complete:
        return v.item(scratch.places, lane)
    count = 0
    for digit in range(5):
        count += (v.item(scratch.words, DIGITS + ROOM * digit + (lane >> 4)) >> (lane & 15) & 1) << digit
    if table.complete:
        ups = v.item(table.ups, lane) + count - (step & (1 << table.stretch_bits) - 1)
        count = degree + 1 - ups if was_up else ups
    return v.item(table.rows, degree) + was_up * table.up + count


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
def look(table: Table, graph: Graph, rule: Rule, agents: Agents, scratch: Scratch, width: int, shape: Any) -> None:
    """At the balance, into `scratch.looked`."""
    like = v.lanes_for(shape)
    for lane in range(width):
        scratch.looked[0, lane] = scratch.looked[1, lane] = 0
    for site in range(len(graph.rows) // 2):
        degree, word = v.item(graph.rows, 2 * site + 1), v.onward(agents.spins, site * len(shape))
        if not table.complete:
            count_opposed(scratch.words, graph, agents.spins, site, shape)
        for lane in range(0, width, v.lanes(like)):
            v.store(scratch.places, lane, _places(table, degree, word, scratch.words, lane, like))
        for lane in range(width):
            order = min(degree, balance.HEAVIEST) * (2 * (v.item(word, lane >> 4) >> (lane & 15) & 1) - 1)
            pull = pull_at(table, rule, lane, v.item(scratch.places, lane), v.item(agents.ages, site * width + lane))
            scratch.looked[0, lane] += order
            scratch.looked[1, lane] += order * pull
