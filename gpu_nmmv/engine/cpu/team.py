"""The kernel for a team: up to 512 replicas take each step together. `arguments.py` defines its words."""

from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.compiled import compiled
from gpu_nmmv.engine.cpu import tabled, voting
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Agents, Bounds, Graph, Log, Looks, Rule, Scratch, Stream, Table, Votes
from gpu_nmmv.engine.cpu.bounds import (
    ACTIVE,
    AGAINST_MAJORITY,
    CARD,
    CURVE,
    GATHER,
    IDLE,
    MARGIN,
    OLDEST,
    PAIR_ID,
    PRODUCT,
    SHORT_TABLE,
    TABLE,
    TIE,
    WITH_MAJORITY,
    activation,
)
from gpu_nmmv.engine.cpu.counting import (
    AGAINST,
    NARROW,
    TIED,
    compare_with_majority,
    fetch_row,
    fetch_spins,
    spins_are_far,
    sum_spins,
)
from gpu_nmmv.engine.cpu.draws import (
    CHUNK,
    U64,
    draw_independent,
    draw_pairs,
    draw_sites,
    flips_exactly,
    independent_coarse,
    independent_draws,
    nearly_pairwise_coarse,
    pairwise_coarse,
    spread_pair,
)
from gpu_nmmv.engine.cpu.looking import look
from gpu_nmmv.engine.cpu.measure import look_is_due, record, record_look
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import HALF

AHEAD, FAR_AHEAD = 4, 16
"""Steps by which a row and its ages are fetched before their use; the second if steps are short and memory is far."""

DRAWN = 4096
"""Independent draws made at once: 8 kB, which leaves most of the first cache to the rest."""


NOTE_AGES, NOTE_DRAWS, NOTE_LANES, NOTE_PLACE, NOTE = 0, 32, 64, 66, 96
"""Where the parts of a note in `Scratch.unsure` begin, in 16-bit items, and its length. It holds a vector's ages, its
draws, its unsure lanes as 32 bits, and its place in a word."""


class Cursor(NamedTuple):
    """Where a step has got to among its vectors."""

    item: int  # in a word
    card: Any
    ages: Any
    later_ages: Any  # those of a later step, to be fetched
    draws: Any
    ballot: int  # where the site's begins, if agents have ballots
    notes: int  # made so far


@inline
def _width(stream: Stream, shape: Any) -> int:
    return 16 * len(shape) if len(shape) <= NARROW else len(stream.ids)


@inline
def _ahead(graph: Graph, shape: Any) -> int:
    return FAR_AHEAD if len(shape) <= NARROW and spins_are_far(graph, shape) else AHEAD


@inline
def _method_of(bounds: Bounds, vector: int) -> int:
    method = 0
    while vector >= bounds.counts[method]:
        vector, method = vector - bounds.counts[method], method + 1
    return method


@inline
def _decide(
    method: int, vectors: int, at: Cursor, pairs: Any, step: int, word: Any,
    bounds: Bounds, table: Table | None, votes: Votes | None, scratch: Scratch, like: Any,
) -> Cursor:  # fmt: skip
    """Flip and age the next vectors by their bounds. `pairs` is None for independent draws."""
    item, card, ages, later_ages, draws, ballot, notes = at
    lanes, end = v.lanes(like), item + vectors * (v.lanes(like) >> 4)
    one, tie = v.opaque(v.full_like(like, 1)), v.opaque(v.full_like(like, TIE))
    if pairs is not None:
        pair = spread_pair(pairs, step, like)
    while item < end:
        v.prefetch(later_ages, 0)
        age = v.load(ages, 0, like)
        nu = activation(method, card, bounds.nu, age)

        if table is None:
            # No mask outlives a branch here: without AVX-512, LLVM would take it apart bit by bit.
            against, tied = v.mask_at(scratch.words, AGAINST + item, like), v.mask_at(scratch.words, TIED + item, like)
            if votes is None:
                vote = v.where(against, v.load(card, AGAINST_MAJORITY, like), v.load(card, WITH_MAJORITY, like))
                threshold = v.multiply_high(v.where(tied, tie, vote), nu)
            else:
                threshold = v.multiply_high(voting.pick(votes, ballot + 16 * item, against, tied, like), nu)
        else:
            idle = v.multiply_high(v.load(card, IDLE, like), nu ^ 0xFFFF)
            threshold = v.multiply_high(v.load(card, ACTIVE, like), nu) + idle
        if pairs is None:
            draw = independent_coarse(draws, like)
            wrapped = U64(0)
        else:
            draw = nearly_pairwise_coarse(pair, v.load(card, PAIR_ID, like))
            wrapped = v.to_word(draw < 1)  # a draw that is 1 high may have wrapped around to 0

        flip = draw < threshold
        v.store(card, OLDEST, v.maximum(v.load(card, OLDEST, like), age))
        v.toggle(word, item, flip)
        v.store(ages, 0, v.where(flip, 0, v.add_saturating(age, one)))

        margin = v.load(card, MARGIN, like)
        if table is None:
            unsure = v.to_word(draw - threshold < margin) | wrapped
        else:
            unsure = v.to_word(v.maximum(draw, threshold) - v.minimum(draw, threshold) < margin) | wrapped
        if v.rarely(unsure != 0):
            note = v.onward(scratch.unsure, NOTE * notes)
            v.store(note, NOTE_AGES, age)
            v.store(note, NOTE_DRAWS, draw)
            v.store(note, NOTE_LANES, v.full(1, 64, unsure | U64(item) << U64(32)))
            notes += 1
        item, card, draws = item + (lanes >> 4), v.onward(card, CARD), v.onward(draws, 8 * lanes)
        ages, later_ages = v.onward(ages, lanes), v.onward(later_ages, lanes)
    return Cursor(item, card, ages, later_ages, draws, ballot, notes)


@inline
def _decide_exactly(
    lane: int, age: int, coarse: int, site: int, sweep: int, step: int,
    stream: Stream, graph: Graph, rule: Rule, table: Table | None, votes: Votes | None,
    agents: Agents, scratch: Scratch, shape: Any,
) -> None:  # fmt: skip
    """The rule in full for one lane, mending what its bounds decided."""
    item, bit, place = lane >> 4, lane & 15, U64(site * len(stream.ids) + lane)
    nu = v.item(rule.nu, v.item(rule.table_start, lane) + min(age, v.item(rule.table_last, lane)))
    flipped, degree = agents.ages[place] == 0, v.item(graph.rows, 2 * site + 1)
    if table is None:
        against, tied = v.item(scratch.words, AGAINST + item) >> bit & 1, v.item(scratch.words, TIED + item) >> bit & 1
        if votes is None:
            threshold = nu * (HALF + (HALF - v.item(rule.noise, lane)) * (2 * against - 1) * (1 - tied))
        else:
            threshold = voting.threshold_at(votes.table, site, degree, lane, against, tied, nu)
    else:
        was_up = (v.item(agents.spins, site * len(shape) + item) >> bit & 1) ^ flipped
        in_table = tabled.place_of(table, site, degree, step, lane, was_up, scratch.words)
        threshold = tabled.threshold_at(table, lane, in_table, nu)
    flip = flips_exactly(coarse, threshold, stream.key, sweep, step, stream.ids[U64(lane)])
    agents.spins[U64(site * len(shape) + item)] ^= (flip ^ flipped) << bit
    agents.ages[place] = min(age + 1, AGE_CAP) * (1 - flip)


@inline
def _take_steps(
    sweep: int, first: int, count: int, pairs: Any,
    stream: Stream, graph: Graph, rule: Rule, bounds: Bounds, table: Table | None, votes: Votes | None,
    agents: Agents, scratch: Scratch, shape: Any,
) -> None:  # fmt: skip
    """The steps from `first` on. Their draws are in `pairs` if they are pairwise, and otherwise in `scratch`."""
    spins, ages = agents
    like, width, sites = v.lanes_for(shape), _width(stream, shape), v.onward(scratch.sites, first % CHUNK)
    first_method, last_method = _method_of(bounds, 0), _method_of(bounds, width // v.lanes(like) - 1)
    ahead = _ahead(graph, shape)
    for step in range(count):
        site, later = v.item(sites, step), v.item(sites, step + ahead)
        v.prefetch(graph.rows, 2 * v.item(sites, step + 2 * ahead))
        fetch_row(graph, later)
        if votes is not None:
            v.prefetch(votes.table.kinds, later)
        word = v.onward(spins, site * len(shape))
        if table is None:
            compare_with_majority(scratch.words, graph, spins, site, shape)
        else:
            v.prefetch(table.kinds, later)
            tabled.before_step(table, graph, spins, site, step, bounds.cards, scratch, width, shape)
        if tabled.is_complete(table):
            v.prefetch(spins, later * len(shape))
        elif spins_are_far(graph, shape):
            fetch_spins(graph, spins, v.item(sites, step + ahead // 2), shape)
            v.prefetch(spins, later * len(shape))

        draws = independent_draws(scratch.draws, step, width, like)
        at = Cursor(
            0,
            v.onward(bounds.cards, 0),
            v.onward(ages, site * width),
            v.onward(ages, later * width),
            draws,
            voting.ballot_of(votes, site),
            0,
        )
        counts = bounds.counts
        if len(shape) <= NARROW:  # one or two vectors, for which loops would cost more than they do
            at = _decide(first_method, 1, at, pairs, step, word, bounds, table, votes, scratch, like)
            at = _decide(last_method, len(shape) // 4, at, pairs, step, word, bounds, table, votes, scratch, like)
        else:
            at = _decide(SHORT_TABLE, counts[SHORT_TABLE], at, pairs, step, word, bounds, table, votes, scratch, like)
            at = _decide(TABLE, counts[TABLE], at, pairs, step, word, bounds, table, votes, scratch, like)
            at = _decide(PRODUCT, counts[PRODUCT], at, pairs, step, word, bounds, table, votes, scratch, like)
            at = _decide(CURVE, counts[CURVE], at, pairs, step, word, bounds, table, votes, scratch, like)
            at = _decide(GATHER, counts[GATHER], at, pairs, step, word, bounds, table, votes, scratch, like)

        notes = at.notes
        while v.rarely(notes > 0):
            notes -= 1
            note = v.onward(scratch.unsure, NOTE * notes)
            unsure = v.item(note, NOTE_LANES) | v.item(note, NOTE_LANES + 1) << 16
            while unsure:
                within, unsure = v.lowest_bit(unsure), unsure & unsure - 1
                lane, coarse = 16 * v.item(note, NOTE_PLACE) + within, v.item(note, NOTE_DRAWS + within)
                if pairs is not None:
                    coarse = pairwise_coarse(pairs, step, stream.ids[U64(lane)])
                age = v.item(note, NOTE_AGES + within)
                _decide_exactly(
                    lane, age, coarse, site, sweep, first + step,
                    stream, graph, rule, table, votes, agents, scratch, shape,
                )  # fmt: skip
        tabled.after_step(table, spins, site, step, step == count - 1, scratch.words, width, shape)


@inline
def _draw_ahead(
    sweep: int, first: int, count: int, stream: Stream, agents: Agents, scratch: Scratch, shape: Any
) -> None:
    """Independent draws for the steps from `first` on. Their ages come from memory meanwhile."""
    like, width = v.lanes_for(shape), _width(stream, shape)
    for step in range(0, count, 8):
        for lane in range(0, width, v.lanes(like)):
            start = step * width + 8 * lane
            draw_independent(scratch.draws, start, stream.split_ids, lane, stream.key, sweep, first + step, like)
            for later in range(step + AHEAD, step + AHEAD + 8 * (len(shape) > NARROW)):
                v.prefetch_far(agents.ages, v.item(scratch.sites, first % CHUNK + later) * width + lane)


@compiled(_nrt=False)
def advance(
    first_sweep: int, sweeps: int, stream: Stream, graph: Graph, rule: Rule, bounds: Bounds, looks: Looks,
    table: Table | None, votes: Votes | None,
    agents: Agents, log: Log, scratch: Scratch, pairs: np.ndarray | None, shape: Any,
) -> None:  # fmt: skip
    """`pairs` is room for pairwise draws, or None for independent ones. Only the code for that kind is compiled."""
    nodes = len(graph.rows) // 2
    at_once = min(64, DRAWN // (16 * len(shape))) if pairs is None else CHUNK
    for sweep in range(first_sweep, first_sweep + sweeps):
        for first in range(0, nodes, at_once):
            if first % CHUNK == 0:
                steps = min(CHUNK, nodes - first) + 8 + 2 * _ahead(graph, shape)
                draw_sites(scratch.sites, stream.key, sweep, first, steps, nodes)
            count = min(at_once, nodes - first)
            if pairs is None:
                _draw_ahead(sweep, first, count, stream, agents, scratch, shape)
            else:
                draw_pairs(pairs, stream.key, sweep, first, count)
            _take_steps(sweep, first, count, pairs, stream, graph, rule, bounds, table, votes, agents, scratch, shape)
        sum_spins(scratch, agents.spins, nodes, len(stream.ids), shape)
        record(log, scratch, sweep, first_sweep, first_sweep + sweeps - 1)
        if look_is_due(log, sweep):
            if votes is not None:
                tabled.look(votes.table, graph, rule, looks, agents, scratch, _width(stream, shape), shape)
            elif table is None:
                look(graph, looks, agents, scratch, _width(stream, shape), shape)
            else:
                tabled.look(table, graph, rule, looks, agents, scratch, _width(stream, shape), shape)
            record_look(log, scratch, sweep)
