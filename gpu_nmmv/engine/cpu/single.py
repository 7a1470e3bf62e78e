"""The kernel for a replica that is alone on its realization.

Each site keeps the sum of its neighbours' spins, so that only a flip walks a row: that of its listeners.
On the complete graph, the sum of all spins serves instead.
"""

from typing import Any

import numpy as np

from gpu_nmmv.compiled import compiled
from gpu_nmmv.engine.cpu import tabled
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Agents, Graph, Log, Rule, Scratch, Stream, Table
from gpu_nmmv.engine.cpu.counting import fetch_row, is_weighted
from gpu_nmmv.engine.cpu.draws import CHUNK, U64, draw_pairs, draw_sites, flips_exactly, pairwise_coarse, philox
from gpu_nmmv.engine.cpu.measure import look_is_due, record, record_look
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import HALF, ONE
from gpu_nmmv.model.stream import COARSE, FINE_BITS, LOW_32_BITS


@inline
def draw_coarse(out: np.ndarray, stream: Stream, sweep: int, first: int, count: int) -> None:
    """Fill `out` with the draws of `count` steps from `first`, and up to 127 more."""
    replica, key = stream.ids[0], stream.key
    if stream.pairwise:
        draw_pairs(out, key, sweep, first, count)
        for step in range(count):
            out[step] = pairwise_coarse(out, step, replica)
        return
    for step in range(0, count, 128):
        index = v.arange(16) + (COARSE + ((first + step) >> 3))
        a, b, c, d = philox(index, v.full(16, 64, sweep), v.full(16, 64, replica), key)
        v.store(out, step, v.interleave((a & LOW_32_BITS) | (b << 32), (c & LOW_32_BITS) | (d << 32)))


@inline
def _spread(fields: np.ndarray, listeners: Graph, site: Any, change: int) -> None:
    quad, end, weighted = v.item(listeners.rows, 2 * site), v.item(listeners.rows, 2 * site + 2), change
    while quad < end:
        if v.rarely(is_weighted(listeners)):
            code = v.item(listeners.codes, quad)
            weighted = (change << (code >> 1)) * (1 - 2 * (code & 1))
        for offset in range(4):
            fields[U64(v.item(listeners.neighbours, 4 * quad + offset))] += weighted
        quad = v.opaque(quad + 1)


@inline
def _pass_time(step: int, count: int, scratch: Scratch, ages: np.ndarray, quiet: np.ndarray) -> int:
    """Take the steps whose draws lie above `quiet` at their ages, and return the first other one."""
    sites, draws = scratch.sites, scratch.draws
    while step < count:
        site = U64(v.item(sites, step))
        age = v.item(ages, site)
        if v.rarely(v.item(draws, step) <= v.item(quiet, age)):
            break
        ages[site] = age + 1
        step += 1
    return step


@inline
def open_up_to(quiet: np.ndarray, nu: np.ndarray, highest: tuple[int, int], first: int, last: int) -> None:
    """The highest draw that can flip at these ages. Others stay at the top, so that a record or the cap is seen."""
    for age in range(first, min(last + 1, AGE_CAP)):
        nu_now = v.item(nu, min(age, len(nu) - 1))
        quiet[age] = min(highest[0] * (ONE - nu_now) + highest[1] * nu_now >> FINE_BITS, 0xFFFF)


@inline
def _place(table: Table, graph: Graph, site: Any, spin: int, fields: np.ndarray, total: int) -> int:
    degree, field = v.item(graph.rows, 2 * site + 1), total - spin if table.complete else fields[site]
    return tabled.row_of(table, site) + (degree - spin * field >> 1) + table.up * (spin > 0)


@inline
def _look(
    graph: Graph,
    rule: Rule,
    weights: np.ndarray,
    levers: np.ndarray,
    table: Table | None,
    agents: Agents,
    fields: np.ndarray,
    scratch: Scratch,
) -> None:
    order = pull = 0
    for site in range(len(agents.spins)):
        weight = v.item(weights, site)
        spin, age = agents.spins[site], v.item(agents.ages, site)
        order += weight * spin
        if table is None:
            pull += weight * max(-1, min(1, fields[site])) * v.item(levers, min(age, len(levers) - 1))
        else:
            place = _place(table, graph, site, spin, fields, scratch.totals[0])
            pull += weight * spin * tabled.pull_at(table, rule, 0, place, age)
    scratch.looked[0, 0], scratch.looked[1, 0] = order, pull


@compiled(_nrt=False)
def sum_neighbours(fields: np.ndarray, listeners: Graph, spins: np.ndarray) -> None:
    for site in range(len(spins)):
        _spread(fields, listeners, site, spins[site])


@compiled(_nrt=False)
def advance(
    first_sweep: int,
    sweeps: int,
    stream: Stream,
    graph: Graph,
    listeners: Graph,
    rule: Rule,
    weights: np.ndarray,
    levers: np.ndarray,
    table: Table | None,
    highest: tuple[int, int],
    agents: Agents,
    fields: np.ndarray,
    quiet: np.ndarray,
    oldest: np.ndarray,
    log: Log,
    scratch: Scratch,
) -> None:
    """Here a spin is a byte of ±1, and `fields` holds each site's sum over its neighbours.

    No chance of a flip is above `highest`, at nu = 0 and 1.
    """
    key, replica, noise = stream.key, stream.ids[0], v.item(rule.noise, 0)
    nu = rule.nu[rule.table_start[0] :][: rule.table_last[0] + 1]
    spins, ages = agents
    sites, draws = scratch.sites, scratch.draws
    nodes, last, bias, record_age = len(spins), len(nu) - 1, HALF - noise, int(oldest[0])
    open_up_to(quiet, nu, highest, 0, record_age)
    total = 0
    for site in range(nodes):
        total += spins[site]

    for sweep in range(first_sweep, first_sweep + sweeps):
        for first in range(0, nodes, CHUNK):
            count = min(CHUNK, nodes - first)
            draw_sites(sites, key, sweep, first, count, nodes)
            draw_coarse(draws, stream, sweep, first, count)
            step = -1
            while True:
                step = _pass_time(step + 1, count, scratch, ages, quiet)
                if step == count:
                    break
                site = sites[U64(step)]
                spin, age = spins[site], int(ages[site])
                fetch_row(listeners, site)
                if v.rarely(age > record_age):
                    open_up_to(quiet, nu, highest, record_age + 1, age)
                    record_age = age
                nu_now = v.item(nu, min(age, last))
                if table is None:
                    threshold = nu_now * (HALF - bias * max(-1, min(1, spin * fields[site])))
                else:
                    threshold = tabled.threshold_at(table, 0, _place(table, graph, site, spin, fields, total), nu_now)
                if flips_exactly(draws[U64(step)], threshold, key, sweep, first + step, replica):
                    spins[site], ages[site] = -spin, 0
                    total -= 2 * spin
                    if not tabled.is_complete(table):
                        _spread(fields, listeners, site, -2 * spin)
                else:
                    ages[site] = min(age + 1, AGE_CAP)
        scratch.totals[0] = total
        record(log, scratch, sweep, first_sweep, first_sweep + sweeps - 1)
        if look_is_due(log, sweep):
            _look(graph, rule, weights, levers, table, agents, fields, scratch)
            record_look(log, scratch, sweep)
    oldest[0] = record_age
