"""Choosing the whole numbers that stand for real weights in the kernels, so that a rule keeps its dynamics.

Glauber's rule takes weights as energies, so the whole network has one unit. Every other rule depends only on the ratios
among the weights that one node hears, so each row of the matrix has its own.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.model.rules import TEMPERATURE, TIE
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.network import Fixed, Network
from gpu_nmmv.networks.own import Collection, Generated
from gpu_nmmv.networks.precision import precision_of
from gpu_nmmv.networks.real_weights import RealGraph, with_data
from gpu_nmmv.networks.rounding import ALL_SETS_UP_TO, keeping_decisions, rounded, share_errors
from gpu_nmmv.networks.society import Society
from gpu_nmmv.networks.weights import common_denominator, common_unit, units_of_rows

WITHOUT_TABLES = 2**29
"""The units of a rounded row under the majority rule, whose kernels read no table while the agents are alike."""

USUAL_UNITS, MOST_ROW_UNITS, LONG_ROW = 2**18, 2**21, 256
"""The units of a rounded row under a rule with tables, and those of a row with more than LONG_ROW links."""

FOR_THEORY = 2**9
"""The units of a rounded row, for each of its links, in quenched mean field. Its work grows with a row's units."""

ENTRIES = 2**24
"""Rounded rows get so many entries in the rule's tables, for all classes of agents together, and so do exact rows."""

TOLERANCE = 1e-3
"""The most by which rounding may change the chance of a flip, under a rule that depends smoothly on the weights."""

COLD = 0.05
"""Glauber's table need be no finer than it takes for a temperature of this share of a weakly linked node's field."""

CUTS: dict[str, tuple[str | None, Callable[[np.ndarray], np.ndarray]]] = {
    "majority": (None, lambda _: np.array(0.5)),
    "inertia": ("theta", lambda theta: 1 / (2 * np.maximum(1 - theta, 0.25))),
    "threshold": ("t", lambda t: t),
    "watts": ("t", lambda t: t),
}
"""For each rule with a step: its parameter, and from that the opposed share of the weights at which the step lies."""

_WAY_ROUND = "Round the weights yourself, say to whole numbers, or drop the weakest links"


def counted_for(network: Network, rule: Rule, society: Society, for_theory: bool = False) -> Network:
    """Return a network that was just read, with the whole weights that this rule and these agents need."""
    count = partial(_counted, rule, society, for_theory)
    if isinstance(network, Fixed) and isinstance(network.given, RealGraph):
        try:
            return replace(network, given=count(network.given, network.names))
        except InputError as error:
            raise InputError(f"{network.source}: {error}") from None
    if isinstance(network, Collection):
        members = [counted_for(member, rule, society, for_theory) for member in network.members]
        return Collection([member for member in members if isinstance(member, Fixed)], network.source)
    if isinstance(network, Generated) and network.make:
        return Generated(network.name, partial(_made_and_counted, network.make, count))
    return network


def _made_and_counted(make: Callable[[int, int], Graph], count: Callable[..., Graph], size: int, seed: int) -> Graph:
    graph = make(size, seed)
    return count(graph, np.arange(graph.nodes)) if isinstance(graph, RealGraph) else graph


def _counted(rule: Rule, society: Society, for_theory: bool, graph: RealGraph, names: np.ndarray) -> RealGraph:
    if rule.own:
        raise InputError(
            "your rule takes whole numbers for the degree and the opposed, so it needs whole weights that add up to"
            " less than 10⁹ at each node: scale and round them"
        )
    society.check(graph.nodes)
    if rule.noise is TEMPERATURE:
        return _in_one_unit(graph, society.traits.count)
    return _by_rows(graph, names, rule, society, for_theory)


def _in_one_unit(graph: RealGraph, classes: int) -> RealGraph:
    """Count in the weights' common unit, or else in a power of two that is fine enough or as fine as possible."""
    sizes = np.abs(graph.given.data)
    if not 1e-280 < sizes.max() < 1e280:
        raise InputError(
            f"Glauber's rule takes weights as energies, and the largest is {sizes.max():.3g}: scale all weights and the"
            " temperature by one number"
        )

    def longest_row(values: np.ndarray) -> float:
        return float(with_data(graph.given, values).sum(axis=1).max())

    most_units = min(2 * MOST_ROW_UNITS, ENTRIES / 2 / classes)
    if (exact := common_unit(sizes)) and longest_row(exact[0]) <= most_units:
        return graph.counted(*exact, shares_rows=True, lowest_noise=TIE if exact[1] < 10 * TIE else 0)
    fields = np.sqrt(with_data(graph.given, (sizes / sizes.max()) ** 2).sum(axis=1)) * sizes.max()
    cold, rows = COLD * np.quantile(fields[graph.links_heard > 0], 0.1), list(_rows_by_length(graph))
    for units in min(USUAL_UNITS, most_units), min(4 * USUAL_UNITS, most_units), most_units:
        unit = 2.0 ** math.ceil(math.log2(longest_row(sizes) / units))
        weights = graph.given.data / unit
        whole = np.maximum(np.rint(np.abs(weights)), 1)
        errors = np.sign(weights) * whole - weights
        lowest = unit * max(_lowest_temperature(np.abs(weights[places]), errors[places]) for _, places in rows)
        if lowest <= cold:
            break
    return graph.counted(whole, unit, shares_rows=True, lowest_noise=lowest)


def _lowest_temperature(sizes: np.ndarray, errors: np.ndarray) -> float:
    """Return the temperature, in units, above which rounding changes no row's chance of a flip by over TOLERANCE.

    An error δ of the local field changes that chance by at most δ / 2T. The field of a long row is rarely near 0,
    so there the mean change is about δ / 4σ at any temperature, where σ is the spread that its larger half gives it.
    """
    field_errors = np.maximum(np.linalg.norm(errors, axis=1), np.abs(errors.sum(axis=1)))  # in disorder and in order
    length = sizes.shape[1]
    spreads = sizes[:, length // 2] * math.sqrt(length / 2) if length > ALL_SETS_UP_TO else 0
    return float(field_errors[field_errors > 4 * TOLERANCE * spreads].max(initial=1)) / (2 * TOLERANCE)


def _rows_by_length(graph: RealGraph) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the nodes that hear equally many, and the places of their weights in the matrix, from the largest down."""
    order = np.argsort(graph.links_heard, kind="stable")
    lengths, firsts = np.unique(graph.links_heard[order], return_index=True)
    for length, nodes in zip(lengths, np.split(order, firsts[1:])):
        if length:
            places = graph.given.indptr[nodes, None] + np.arange(length)
            ranks = np.argsort(-np.abs(graph.given.data[places]), axis=1, kind="stable")
            yield nodes, np.take_along_axis(places, ranks, axis=1)


def _by_rows(graph: RealGraph, names: np.ndarray, rule: Rule, society: Society, for_theory: bool) -> RealGraph:
    sizes, rows = np.abs(graph.given.data), list(_rows_by_length(graph))
    if fractions := common_denominator(sizes):
        sizes = fractions[0].astype(float)
    precision = precision_of(sizes)
    noise, whole, exact = precision.noise.copy(), np.ones(len(sizes), np.int64), np.zeros(graph.nodes, bool)
    for nodes, places in rows:
        whole[places], _, exact[nodes] = units_of_rows(sizes[places], noise[places], precision.last_place[places])
        sizes[places[exact[nodes]]], noise[places[exact[nodes]]] = whole[places[exact[nodes]]], 1e-15

    tabled = not rule.is_majority_vote or society.agents_differ
    cuts, errors = _cuts(rule, society, graph.nodes), np.zeros(len(sizes))
    strengths = with_data(graph.given, whole).sum(axis=1) * exact
    if cuts is None:
        exact &= _within_tables(strengths, society)
    elif tabled:  # the rows of a rule with a step lie within the longest
        exact &= strengths <= min(MOST_ROW_UNITS, ENTRIES // society.traits.count)
    for nodes, places in rows:
        nodes, places = nodes[~exact[nodes]], places[~exact[nodes]]
        if not len(nodes):
            continue
        total = _units_of_row(places.shape[1], society.traits.count) if tabled else WITHOUT_TABLES - 1
        total = FOR_THEORY * places.shape[1] - 1 if for_theory else total
        relative = np.maximum(sizes[places] / sizes[places[:, :1]], 1e-300)
        whole[places] = rounded(relative, total)
        if cuts is None:
            errors[places] = changes = share_errors(relative, whole[places])
            failed = np.linalg.norm(changes, axis=1) + np.abs(changes.cumsum(axis=1)).max(axis=1) > TOLERANCE
        else:
            whole[places], failed = keeping_decisions(relative, noise[places], whole[places], cuts[nodes], total)
        if failed.any():
            given = np.abs(graph.given.data[places[failed.argmax()]])
            raise InputError(
                f"the node {str(names[nodes[failed.argmax()]])!r} hears {len(given)} weights from {given.min():.3g} to"
                f" {given.max():.3g}. The kernels of {rule} count them in {total:,} units, and that would change"
                f" what the node does. {_WAY_ROUND}"
            )
    if cuts is not None:
        return graph.counted(whole, shares_rows=True)
    counted = graph.counted(whole, lowest_noise=_lowest_noise(graph, whole, errors))
    if (entries := counted.table_entries) > 2 * ENTRIES:
        raise InputError(f"too big: its weights need a table of {entries:,} entries under {rule}. {_WAY_ROUND}")
    return counted


def _units_of_row(length: int, classes: int) -> int:
    return (min(MOST_ROW_UNITS if length > LONG_ROW else USUAL_UNITS, ENTRIES // classes) - 1) | 1


def _within_tables(strengths: np.ndarray, society: Society) -> np.ndarray:
    """Return which nodes can keep these sums of whole weights. Each takes a row of the tables, shortest first."""
    sums, which, counts = np.unique(strengths, return_inverse=True, return_counts=True)
    classes = np.minimum(society.traits.count, counts * (1 + len(society.present_shares)))
    room = min(MOST_ROW_UNITS * society.traits.count, ENTRIES)
    return np.asarray((np.cumsum((sums + 1.0) * classes) <= room)[which])


def _cuts(rule: Rule, society: Society, nodes: int) -> np.ndarray | None:
    """Return for each node the cuts that its agent may have in some realization; None if the rule has no step."""
    if rule.name not in CUTS:
        return None
    parameter, cut_at = CUTS[rule.name]
    traits = society.traits
    of_classes = np.broadcast_to(cut_at(traits.parameter(rule, parameter) if parameter else np.zeros(0)), traits.count)
    classes = society.named_classes(nodes)[:, None]
    return np.where(classes > 0, of_classes[classes], np.unique(of_classes[: 1 + len(society.present_shares)]))


def _lowest_noise(graph: RealGraph, whole: np.ndarray, errors: np.ndarray) -> float:
    """Return the noise above which the `errors` in the shares of weak links do not matter, under a rule without a step.

    They matter if a group of nodes hears the others only through links that rounding has changed by over 1%. Such links
    set the pace at which the group follows the others, unless the noise is much faster.
    """
    from scipy.sparse.csgraph import connected_components

    hearers, heard = np.repeat(np.arange(graph.nodes), graph.links_heard), graph.given.indices
    coarse = np.abs(errors) > 0.01 * whole / np.bincount(hearers, whole)[hearers]
    if not coarse.any():
        return 0.0
    sound = with_data(graph.given, ~coarse)
    sound.eliminate_zeros()
    groups = connected_components(sound, connection="strong")[1]
    leaving = groups[hearers] != groups[heard]
    cut_off = leaving & ~np.isin(groups[hearers], groups[hearers[leaving & ~coarse]])
    return float(np.bincount(hearers[cut_off], np.abs(errors[cut_off])).max(initial=0)) / TOLERANCE
