"""The kernel for a replica that is alone on its realization.

Each site keeps the sum of its neighbours' spins, so that only a flip walks a row of the graph.
"""

from typing import Any

import numpy as np

from gpu_nmmv.backends.cpu import vector as v
from gpu_nmmv.backends.cpu.draws import CHUNK, U64, draw_sites, flips_exactly, philox
from gpu_nmmv.backends.cpu.measure import record
from gpu_nmmv.backends.cpu.vector import inline
from gpu_nmmv.compiled import compiled
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.rule import HALF
from gpu_nmmv.model.stream import COARSE, LOW


@inline
def _draw_coarse(out: np.ndarray, replica: Any, key: Any, sweep: int, first: int, count: int) -> None:
    """Fill each 128 places of `out` with the draws 0-3 of sixteen counters, then their draws 4-7."""
    for step in range(0, count, 128):
        index = v.arange(16) + (COARSE + ((first + step) >> 3))
        a, b, c, d = philox(index, v.full(16, 64, sweep), v.full(16, 64, replica), key)
        v.store(out, step, (a & LOW) | (b << 32))
        v.store(out, step + 64, (c & LOW) | (d << 32))


@inline
def _spread(fields: np.ndarray, graph: Any, site: Any, change: int) -> None:
    rows, neighbours = graph
    first = 4 * v.item(rows, 2 * site)
    for place in range(first, first + v.item(rows, 2 * site + 1), 4):
        for offset in range(4):
            fields[U64(v.item(neighbours, place + offset))] += change


@compiled(_nrt=False)
def sum_neighbours(fields: np.ndarray, graph: Any, spins: np.ndarray) -> None:
    for site in range(len(spins)):
        _spread(fields, graph, site, spins[site])


@compiled(_nrt=False)
def advance(
    first_sweep: int, sweeps: int, key: Any, graph: Any, rule: Any, agents: Any, log: Any, scratch: Any
) -> None:
    replica, noise, nu = rule
    spins, fields, ages, oldest = agents
    sites, draws, totals = scratch
    nodes, last, bias, record_age = len(spins), len(nu) - 1, HALF - noise, int(oldest[0])
    total = 0
    for site in range(nodes):
        total += spins[site]

    for sweep in range(first_sweep, first_sweep + sweeps):
        for first in range(0, nodes, CHUNK):
            count = min(CHUNK, nodes - first)
            draw_sites(sites, key, sweep, first, count, nodes)
            _draw_coarse(draws, replica, key, sweep, first, count)
            for step in range(count):
                site = sites[U64(step)]
                spin, age = spins[site], int(ages[site])
                record_age = max(record_age, age)
                vote = HALF - bias * max(-1, min(1, spin * fields[site]))
                threshold = vote * nu[U64(min(age, last))]
                draw = draws[U64(step & ~127 | (step & 4) << 4 | (step & 120) >> 1 | step & 3)]
                if flips_exactly(draw, threshold, key, sweep, first + step, replica):
                    spins[site], ages[site] = -spin, 0
                    total -= 2 * spin
                    _spread(fields, graph, site, -2 * spin)
                else:
                    ages[site] = min(age + 1, AGE_CAP)
        totals[0] = total
        record(log, sweep, totals)
    oldest[0] = record_age
