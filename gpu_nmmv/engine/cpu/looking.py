"""A team's look at the balance (`model.balance`) by the majority's shortcut: one pass over the sites.

Each vector gets a card of 16-bit items, with its lanes' levers and their running sums.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.base import Batch, Group, aligned_zeros
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Agents, Graph, Looks, Scratch
from gpu_nmmv.engine.cpu.bounds import ROW, gathered, split
from gpu_nmmv.engine.cpu.counting import AGAINST, TIED, compare_with_majority, fetch_spins, spins_are_far
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.balance import DRIFT_WEIGHT_BITS, MAX_SITE_WEIGHT
from gpu_nmmv.model.fixed_point import settles_at

YOUNG = 64
"""Ages whose levers come from registers, where a vector has a single β."""

TABLE, LAST_AGE, TABLED, UP, PULL, STARTS, CARD = (ROW * row for row in (0, 2, 3, 4, 5, 7, 9))
"""Places on a card. TABLED is how many ages TABLE holds. UP sums the weights of up spins, and PULL, in 32 bits and
for even lanes first, the weighted pulls, each raised by RAISE."""

RAISE = 2**DRIFT_WEIGHT_BITS
FULL = 2**16 - MAX_SITE_WEIGHT
"""The weight at which the running sums are emptied, since one more site could overflow them."""


def make_looks(batch: Batch, group: Group, members: np.ndarray) -> Looks:
    """For replicas of the shape (vectors, lanes)."""
    cards = aligned_zeros(len(members) * CARD, np.uint16)
    for card, lanes in zip(cards.reshape(-1, CARD), members) if len(batch.levers) else ():
        starts, first, which = np.unique(batch.table_start[lanes], return_index=True, return_inverse=True)
        tables = [batch.levers[start:][: last + 1] for start, last in zip(starts, batch.table_last[lanes][first])]
        card[TABLE:][:YOUNG] = v.for_permute(tables[0].take(np.arange(YOUNG), mode="clip"))
        card[LAST_AGE:][: len(lanes)] = np.array([settles_at(table) for table in tables])[which]
        card[TABLED:][:ROW] = YOUNG if len(tables) == 1 else 0
        card[STARTS:][: 2 * len(lanes)] = split(batch.table_start[lanes]).view(np.uint16)
    weights = group.weights if batch.clock.look_sweeps else np.zeros(0, np.uint16)
    return Looks(weights, cards, np.append(batch.levers, np.uint16(0)))  # a gather reads two entries


@inline
def _lever(card: Any, levers: np.ndarray, age: Any) -> Any:
    index = v.minimum(age, v.load(card, LAST_AGE, age))
    if v.PERMUTES and v.to_word(index < v.load(card, TABLED, age)) == (1 << v.lanes(age)) - 1:
        return v.permute(card, TABLE, index, YOUNG)
    return gathered(levers, v.onward(card, STARTS), index)


@inline
def _empty(cards: np.ndarray, looked: np.ndarray, weight: int, width: int, lanes: int) -> None:
    """Move the running sums, of sites that weigh so much together, into `looked`."""
    for vector in range(width // lanes):
        card = CARD * vector
        for lane in range(lanes):
            at = card + PULL + (lane & 1) * lanes + (lane & ~1)
            looked[0, vector * lanes + lane] += 2 * v.item(cards, card + UP + lane) - weight
            looked[1, vector * lanes + lane] += (v.item(cards, at) | v.item(cards, at + 1) << 16) - RAISE * weight
        for place in range(card + UP, card + STARTS):
            cards[place] = 0


@inline
def look(graph: Graph, looks: Looks, agents: Agents, scratch: Scratch, width: int, shape: Any) -> None:
    """Into `scratch.looked`."""
    like, nodes, held = v.lanes_for(shape), len(graph.rows) // 2, 0
    lanes = v.lanes(like)
    for lane in range(width):
        scratch.looked[0, lane] = scratch.looked[1, lane] = 0
    for site in range(nodes):
        if spins_are_far(graph, shape):
            fetch_spins(graph, agents.spins, min(site + 2, nodes - 1), shape)
        compare_with_majority(scratch.words, graph, agents.spins, site, shape)
        weight, word = v.item(looks.weights, site), v.onward(agents.spins, site * len(shape))
        card, lane = v.onward(looks.cards, 0), 0
        while lane < width:
            lever = _lever(card, looks.levers, v.load(agents.ages, site * width + lane, like))
            up, item = v.mask_at(word, lane >> 4, like), lane >> 4
            pull = v.where(up ^ v.mask_at(scratch.words, AGAINST + item, like), lever, v.full_like(like, 0) - lever)
            pairs = v.recut(v.where(v.mask_at(scratch.words, TIED + item, like), 0, pull) + RAISE, 32)
            v.store(card, UP, v.load(card, UP, like) + v.where(up, v.full_like(like, weight), 0))
            v.store(card, PULL, v.recut(v.load(card, PULL, like), 32) + (pairs & 0xFFFF) * weight)
            v.store(card, PULL + lanes, v.recut(v.load(card, PULL + lanes, like), 32) + (pairs >> 16) * weight)
            card, lane = v.onward(card, CARD), v.opaque(lane + lanes)
        held += weight
        if v.rarely(held >= FULL or site == nodes - 1):
            _empty(looks.cards, scratch.looked, held, width, lanes)
            held = 0
