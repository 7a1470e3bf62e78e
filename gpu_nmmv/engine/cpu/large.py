"""The kernel for a large, sparse graph with few replicas, where a step mostly waits for memory. It takes one replica.

`single.py` walks a row only at a flip, but cannot know early which rows those will be. Here each step counts its
neighbours afresh. So all that it reads follows from its site, and is fetched while earlier steps are taken.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.compiled import compiled
from gpu_nmmv.engine.base import LARGE_GRAPH_NODES, LARGE_GRAPH_REPLICAS, Batch
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Agents, Graph, Log, Scratch, Stream
from gpu_nmmv.engine.cpu.draws import CHUNK, U64, draw_sites, flips_exactly
from gpu_nmmv.engine.cpu.measure import record
from gpu_nmmv.engine.cpu.single import draw_coarse, open_up_to
from gpu_nmmv.engine.cpu.vector import inline
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import ONE
from gpu_nmmv.model.rule import rule_table_entries
from gpu_nmmv.model.stream import FINE_BITS
from gpu_nmmv.networks.graphs import graph as networks

FEWEST_NODES, LONGEST_MEAN_ROW, MOST_REPLICAS = LARGE_GRAPH_NODES, 16, LARGE_GRAPH_REPLICAS
"""Where it was measured to be fastest. On a smaller or denser graph `single.py` is, and with more replicas a team."""

AHEAD = 24
"""Steps by which a row is fetched before its use. An age, and where a row starts, are fetched twice as early."""


class Lines(NamedTuple):
    """One replica's thresholds, each as a straight line in nu."""

    firsts: np.ndarray  # of each site, in `both`
    both: np.ndarray  # by kind, up neighbours and own spin: the threshold at nu = 0, and its slope


def serves(batch: Batch, graph: networks.Graph, replicas: int, fewest_nodes: int) -> bool:
    """Whether it can simulate so many replicas of a realization, and is the fastest for them."""
    if graph.complete or len(graph.quad_codes) or batch.clock.look_sweeps or batch.chances.overlapping:
        return False
    sparse = len(graph.neighbours) <= LONGEST_MEAN_ROW * graph.nodes
    return sparse and graph.nodes >= fewest_nodes and replicas <= MOST_REPLICAS


def make_lines(batch: Batch, graph: networks.Graph, replica: int) -> Lines:
    chances, degrees = batch.chances, batch.chances.degrees
    degree, ups = rule_table_entries(degrees)
    kinds = np.repeat(np.arange(len(degrees)), degrees + 1)
    idle, active = chances.ends(slice(replica, replica + 1), kinds, np.array([[-1, 1]]), (2 * ups - degree)[:, None])
    return Lines(4 * chances.rows[chances.kinds[graph]], np.stack([idle * ONE, active - idle], axis=-1).ravel())


@inline
def _row(graph: Graph, length: Any, site: Any) -> tuple[int, int]:
    """Its first place in `neighbours`, and that of the next row."""
    if length is None:
        return 4 * v.item(graph.rows, 2 * site), 4 * v.item(graph.rows, 2 * site + 2)
    return length * site, length * site + length


@inline
def _is_up(spins: np.ndarray, site: Any) -> int:
    return v.item(spins, site >> 6) >> (site & 63) & 1


@inline
def _fetch(step: int, graph: Graph, length: Any, lines: Lines, ages: np.ndarray, quiet: Any, scratch: Scratch) -> None:
    """For later steps. One whose draw is too high for any flip gets the first row instead, which is at hand."""
    furthest, later = v.item(scratch.sites, step + 2 * AHEAD), v.item(scratch.sites, step + AHEAD)
    v.prefetch(ages, furthest)
    if quiet is not None:
        later *= v.opaque(np.int64(v.item(scratch.draws, step + AHEAD) <= v.item(quiet, v.item(ages, later))))
    first, end = _row(graph, length, later)
    v.prefetch(graph.neighbours, first)
    if length is None:
        v.prefetch(graph.neighbours, end - 1)
        v.prefetch(graph.rows, 2 * furthest)
        v.prefetch(lines.firsts, later)


@inline
def _threshold(site: Any, up: int, nu: int, graph: Graph, length: Any, lines: Lines, spins: np.ndarray) -> int:
    """The ghost, which pads a row, is never up."""
    place, end = _row(graph, length, site)
    ups = 0
    while place < end:
        for offset in range(4):
            ups += _is_up(spins, v.item(graph.neighbours, place + offset))
        place = v.opaque(place + 4)
    line = 4 * ups + 2 * up + (v.item(lines.firsts, site) if length is None else 0)
    return v.item(lines.both, line) + v.item(lines.both, line + 1) * nu


@compiled(_nrt=False)
def advance(
    first_sweep: int,
    sweeps: int,
    stream: Stream,
    graph: Graph,
    length: int | None,
    lines: Lines,
    nu: np.ndarray,
    highest: tuple[int, int],
    agents: Agents,
    quiet: np.ndarray | None,
    oldest: np.ndarray,
    log: Log,
    scratch: Scratch,
) -> None:
    """Here a spin is a bit of a 64-bit word. `length` is that of each row, if all sites are of one kind.

    `quiet` and `highest` are as in `single.py`. Without aging, hardly a step is quiet, and `quiet` is None.
    """
    spins, ages = agents
    nodes, last, record_age = len(ages), len(nu) - 1, int(oldest[0])
    if quiet is not None:
        open_up_to(quiet, nu, highest, 0, record_age)
    ups = 0
    for site in range(nodes):
        ups += _is_up(spins, site)

    for sweep in range(first_sweep, first_sweep + sweeps):
        for first in range(0, nodes, CHUNK):
            count = min(CHUNK, nodes - first)
            draw_sites(scratch.sites, stream.key, sweep, first, count + 2 * AHEAD, nodes)
            draw_coarse(scratch.draws, stream, sweep, first, count)
            for step in range(count):
                _fetch(step, graph, length, lines, ages, quiet, scratch)
                site, coarse = v.item(scratch.sites, step), v.item(scratch.draws, step)
                age = v.item(ages, site)
                if quiet is None:
                    nu_now = v.item(nu, 0)
                elif coarse > v.item(quiet, age):
                    ages[U64(site)] = age + 1
                    continue
                else:
                    nu_now = v.item(nu, min(age, last))
                if v.rarely(age > record_age):
                    if quiet is not None:
                        open_up_to(quiet, nu, highest, record_age + 1, age)
                    record_age = age
                up = _is_up(spins, site)
                threshold = _threshold(site, up, nu_now, graph, length, lines, spins)
                # A flip is too common and too random to be predicted, so only a tie of the coarse bits branches.
                flip = v.opaque(np.int64(coarse < threshold >> FINE_BITS))
                if v.rarely(coarse == threshold >> FINE_BITS):
                    flip = np.int64(flips_exactly(coarse, threshold, stream.key, sweep, first + step, stream.ids[0]))
                spins[U64(site >> 6)] ^= flip << (site & 63)
                ages[U64(site)] = min(age + 1, AGE_CAP) & (flip - 1)
                ups += (up ^ flip) - up
        scratch.totals[0] = 2 * ups - nodes
        record(log, scratch, sweep, first_sweep, first_sweep + sweeps - 1)
    oldest[0] = record_age
