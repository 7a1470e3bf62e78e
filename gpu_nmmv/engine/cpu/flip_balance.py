"""Measure the flip balance of a team of replicas, in one pass over the sites.

`model/balance.py` defines the two sums. With the site weights c and the spins s, they are

    the weighted magnetization   M = Σ c s,
    the drift                    R = Σ c S D(age)

under the *majority shortcut*, which is the majority rule with identical agents. Here S is the sign of the neighbours'
summed spins, and D is the drift weight. Under any other rule, an agent's term of R comes from its exact flip
probability. All of this is integer arithmetic, so the order of the sums does not matter, and every backend gets the
same result.

Each replica has a *lane*, and a *vector* of 16 or 32 lanes is processed by the same instructions. Under the shortcut,
each vector has a block of 16-bit parameters, which holds its drift weights and its running sums. Those sums are kept in
few bits for speed, and are moved to 64-bit sums before they can overflow.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.batches import Batch, Group
from gpu_nmmv.engine.cpu import simd, table_step
from gpu_nmmv.engine.cpu.arguments import (
    DRIFT,
    MAGNETIZATION,
    BalanceArrays,
    GraphArrays,
    LaneRules,
    Scratch,
    SpinsAndAges,
    TableArrays,
    degree_of,
    exact_activation,
    node_count,
)
from gpu_nmmv.engine.cpu.bounds import ROW
from gpu_nmmv.engine.cpu.counting import (
    AGAINST,
    TIED,
    compare_with_majority,
    count_opposed,
    prefetch_neighbour_spins,
    spins_exceed_cache,
)
from gpu_nmmv.engine.cpu.simd_bits import bit_at, item_of, load_mask, mask_to_integer, zero_vector
from gpu_nmmv.engine.cpu.simd_lookup import arrange_table, even_lanes_first, gather_16_bits, look_up
from gpu_nmmv.engine.cpu.simd_type import HAS_REGISTER_LOOKUP, inline
from gpu_nmmv.engine.state import aligned_zeros
from gpu_nmmv.model.balance import DRIFT_WEIGHT_BITS, MAX_SITE_WEIGHT, drift_of_up_spin
from gpu_nmmv.model.fixed_point import settles_at

YOUNG_AGES = 64
"""The number of ages whose drift weights are looked up in registers, in a vector that has a single β."""

# Where the parts of a vector's parameters begin. A row has one 16-bit entry for each lane.
YOUNG_TABLE = 0  # the drift weights of the young ages
LAST_AGE = 2 * ROW  # the age from which a lane's drift weight is constant
YOUNG_COUNT = 3 * ROW  # the number of ages that YOUNG_TABLE serves, which is 0 if the lanes differ in β
UP_WEIGHT = 4 * ROW  # the running sum of c over the up spins
DRIFT_SUM = 5 * ROW  # the running sum of c (S D + DRIFT_OFFSET), in 32 bits and with the even lanes first
TABLE_STARTS = 7 * ROW  # where each lane's drift weights begin in memory, in 32 bits and with the even lanes first
BLOCK_LENGTH = 9 * ROW

DRIFT_OFFSET = 2**DRIFT_WEIGHT_BITS
"""What is added to each S D, so that it is never negative."""

FLUSH_WEIGHT = 2**16 - MAX_SITE_WEIGHT
"""The sum of c at which the running sums are emptied, since one more site could make them overflow."""

_drift_of_up_spin = inline(drift_of_up_spin)


def make_balance_arrays(batch: Batch, group: Group, replicas: np.ndarray) -> BalanceArrays:
    """Return what a team needs for its measurements. `replicas` has the shape (vectors, lanes)."""
    parameters = aligned_zeros(len(replicas) * BLOCK_LENGTH, np.uint16)
    if len(batch.drift_weights):
        for block, vector in zip(parameters.reshape(-1, BLOCK_LENGTH), replicas):
            _fill_block(block, batch, vector)
    site_weights = group.balance_weights if batch.clock.balance_interval else np.zeros(0, np.uint16)
    drift_weights = np.append(batch.drift_weights, np.uint16(0))  # a gather reads one entry too many
    return BalanceArrays(site_weights, parameters, drift_weights)


def _fill_block(block: np.ndarray, batch: Batch, vector: np.ndarray) -> None:
    """Write the parameters for the replicas of one vector."""
    lanes = len(vector)
    table_starts = batch.table_start[vector]
    _, first_lanes, table_of_lane = np.unique(table_starts, return_index=True, return_inverse=True)
    tables = [batch.table_of(replica, batch.drift_weights) for replica in vector[first_lanes]]
    block[YOUNG_TABLE:][:YOUNG_AGES] = arrange_table(tables[0].take(np.arange(YOUNG_AGES), mode="clip"))
    block[LAST_AGE:][:lanes] = np.array([settles_at(table) for table in tables])[table_of_lane]
    block[YOUNG_COUNT:][:ROW] = YOUNG_AGES if len(tables) == 1 else 0
    block[TABLE_STARTS:][: 2 * lanes] = even_lanes_first(table_starts).view(np.uint16)


# The majority shortcut.


@inline
def _drift_weight(block: Any, drift_weights: np.ndarray, age: Any) -> Any:
    """Return D for a vector of ages. It comes from registers if all of them are young, and otherwise from memory."""
    capped_age = simd.minimum(age, simd.load(block, LAST_AGE, age))
    if HAS_REGISTER_LOOKUP:
        young_lanes = mask_to_integer(capped_age < simd.load(block, YOUNG_COUNT, age))
        all_lanes = (1 << simd.lanes(age)) - 1
        if young_lanes == all_lanes:
            return look_up(block, YOUNG_TABLE, capped_age, YOUNG_AGES)
    return gather_16_bits(drift_weights, simd.pointer(block, TABLE_STARTS), capped_age)


@inline
def _flush(parameters: np.ndarray, balance_sums: np.ndarray, summed_weight: int, width: int, lanes: int) -> None:
    """Move the running sums into `balance_sums`. `summed_weight` is the sum of c over the sites that they cover."""
    for vector in range(width // lanes):
        block = BLOCK_LENGTH * vector
        for lane in range(lanes):
            drift_index = block + DRIFT_SUM + (lane & 1) * lanes + (lane & ~1)  # the odd lanes follow the even ones
            up_weight = simd.item(parameters, block + UP_WEIGHT + lane)
            balance_sums[MAGNETIZATION, vector * lanes + lane] += 2 * up_weight - summed_weight
            raised_drift = simd.item(parameters, drift_index) | simd.item(parameters, drift_index + 1) << 16
            balance_sums[DRIFT, vector * lanes + lane] += raised_drift - DRIFT_OFFSET * summed_weight
        for index in range(block + UP_WEIGHT, block + TABLE_STARTS):
            parameters[index] = 0


@inline
def measure_by_shortcut(
    graph: GraphArrays, balance: BalanceArrays, agents: SpinsAndAges, scratch: Scratch, width: int, word_shape: Any
) -> None:
    """Set `scratch.balance_sums` to M and R in each of the team's `width` lanes, under the majority shortcut."""
    like = zero_vector(word_shape)
    nodes = node_count(graph)
    lanes = simd.lanes(like)
    summed_weight = 0
    for lane in range(width):
        scratch.balance_sums[MAGNETIZATION, lane] = scratch.balance_sums[DRIFT, lane] = 0
    for site in range(nodes):
        if spins_exceed_cache(graph, word_shape):
            prefetch_neighbour_spins(graph, agents.spins, min(site + 2, nodes - 1), word_shape)
        compare_with_majority(scratch.words, graph, agents.spins, site, word_shape)
        weight = simd.item(balance.site_weights, site)
        site_spins = simd.pointer(agents.spins, site * len(word_shape))
        block = simd.pointer(balance.parameters, 0)
        lane = 0
        while lane < width:
            age = simd.load(agents.ages, site * width + lane, like)
            drift_weight = _drift_weight(block, balance.drift_weights, age)
            item = item_of(lane)
            is_up = load_mask(site_spins, item, like)
            majority_is_up = is_up ^ load_mask(scratch.words, AGAINST + item, like)
            unless_tied = simd.where(majority_is_up, drift_weight, simd.full_like(like, 0) - drift_weight)
            term = simd.where(load_mask(scratch.words, TIED + item, like), 0, unless_tied)
            # Read as 32-bit numbers, the terms have an even lane in each low half, and an odd lane in each high half.
            term_pairs = simd.reinterpret(term + DRIFT_OFFSET, 32)

            up_weight = simd.load(block, UP_WEIGHT, like)
            simd.store(block, UP_WEIGHT, up_weight + simd.where(is_up, simd.full_like(like, weight), 0))
            even_sums = simd.reinterpret(simd.load(block, DRIFT_SUM, like), 32)
            simd.store(block, DRIFT_SUM, even_sums + (term_pairs & 0xFFFF) * weight)
            odd_sums = simd.reinterpret(simd.load(block, DRIFT_SUM + lanes, like), 32)
            simd.store(block, DRIFT_SUM + lanes, odd_sums + (term_pairs >> 16) * weight)
            block = simd.pointer(block, BLOCK_LENGTH)
            lane = simd.opaque(lane + lanes)
        summed_weight += weight
        if simd.rarely(summed_weight >= FLUSH_WEIGHT or site == nodes - 1):
            _flush(balance.parameters, scratch.balance_sums, summed_weight, width, lanes)
            summed_weight = 0


# Any other rule.


@inline
def drift_if_up(tables: TableArrays, rules: LaneRules, lane: int, entry: int, age: int) -> int:
    """Return an agent's term of the drift, before it is multiplied by c s. `entry` is its index in the rule's table."""
    nu = exact_activation(rules, lane, age)
    last_age = tables.residence_times.shape[1] - 1
    residence_times = simd.pointer(tables.residence_times, simd.item(tables.points, lane) * (last_age + 1))
    threshold = table_step.exact_threshold(tables, lane, entry, nu)
    time_now = simd.item(residence_times, min(age, last_age))
    time_next = simd.item(residence_times, min(age + 1, last_age))
    return _drift_of_up_spin(threshold, time_now, time_next)


@inline
def measure_by_tables(
    tables: TableArrays, graph: GraphArrays, rules: LaneRules, balance: BalanceArrays,
    agents: SpinsAndAges, scratch: Scratch, width: int, word_shape: Any,
) -> None:  # fmt: skip
    """Set `scratch.balance_sums` to M and R in each of the team's `width` lanes, from the rule's tables."""
    for lane in range(width):
        scratch.balance_sums[MAGNETIZATION, lane] = scratch.balance_sums[DRIFT, lane] = 0
    for site in range(node_count(graph)):
        degree = degree_of(graph, site)
        site_spins = simd.pointer(agents.spins, site * len(word_shape))
        weight = simd.item(balance.site_weights, site)
        if not tables.is_complete:
            count_opposed(scratch.words, graph, agents.spins, site, word_shape)
        table_step.find_entries(tables, site, degree, site_spins, scratch, width, word_shape)
        for lane in range(width):
            weighted_spin = weight * (2 * bit_at(site_spins, 0, lane) - 1)
            entry = simd.item(scratch.entry_indices, lane)
            drift = drift_if_up(tables, rules, lane, entry, simd.item(agents.ages, site * width + lane))
            scratch.balance_sums[MAGNETIZATION, lane] += weighted_spin
            scratch.balance_sums[DRIFT, lane] += weighted_spin * drift
