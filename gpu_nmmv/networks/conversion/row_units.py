"""Integer weights for the rules that depend only on the ratios among the incoming weights of each node.

A *row* of the weight matrix holds the incoming weights of one node, and its *units* are the sum of the integers that
stand for those weights. Each row gets a unit of its own.

A row keeps an exact unit if it has one, and if the rule's table has room for it. Any other row is rounded, and the
rounding is then checked in one of two ways:

- A rule with a threshold must make the same decisions with the integers as with the weights (`rounding.py`).
- Under a smooth rule, such as the voter rule, the opposed share of the weights may change only slightly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.agents.quenched_disorder import QuenchedDisorder
from gpu_nmmv.networks.conversion.weight_rows import (
    MAX_PROBABILITY_ERROR,
    MAX_ROW_UNITS,
    MAX_TABLE_ENTRIES,
    USUAL_ROW_UNITS,
    RowGroup,
    row_sums,
    rows_by_length,
)
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph, with_data
from gpu_nmmv.networks.weights.common_units import common_denominator, units_of_rows
from gpu_nmmv.networks.weights.precision import INTEGER_ERROR, precision_of
from gpu_nmmv.networks.weights.rounding import preserve_decisions, round_rows, share_errors

UNITS_WITHOUT_TABLES = 2**29
"""The units of a rounded row under the majority rule, whose kernels read no table while all agents are identical."""

UNITS_PER_LINK_IN_THEORY = 2**9
"""The units for each link of a rounded row in quenched mean-field theory, whose work grows with a row's units."""

LONG_ROW = 256
"""A row with more weights gets `MAX_ROW_UNITS` in the place of `USUAL_ROW_UNITS`."""

COARSE_ERROR = 0.01
"""A link counts as coarsely rounded if rounding has changed its share of the row by this fraction of that share."""

THRESHOLDS: dict[str, Callable[[Callable[[str], np.ndarray]], np.ndarray]] = {
    "majority": lambda parameter: np.array(0.5),
    "inertia": lambda parameter: 1 / (2 * np.maximum(1 - parameter("theta"), 0.25)),
    "threshold": lambda parameter: parameter("t"),
    "watts": lambda parameter: parameter("t"),
}
"""For each rule with a threshold, the opposed share of the weights at which its flip probability jumps.

`parameter(name)` gives the value of one of the rule's parameters for each class of agents.
"""

_REMEDY = "Round the weights yourself, say to whole numbers, or drop the weakest links"


@dataclass
class _Weights:
    """A graph's weights while their integers are being chosen. The arrays are laid out like the matrix's `data`.

    Attributes
    ----------
    magnitudes
        The absolute weights. In a row that has an exact unit, they are in that unit.
    relative_errors
        The floating-point error that each of the magnitudes may have.
    integers
        The absolute integer weights that have been chosen so far.
    """

    magnitudes: np.ndarray
    relative_errors: np.ndarray
    integers: np.ndarray


def with_unit_per_row(
    graph: RealWeightedGraph, node_names: np.ndarray, rule: Rule, quenched_disorder: QuenchedDisorder, for_theory: bool
) -> RealWeightedGraph:
    """Return the graph with integer weights for this rule and these agents, or refuse it if there are none."""
    groups = rows_by_length(graph)
    thresholds = _thresholds_by_node(rule, quenched_disorder, graph.nodes)
    reads_table = not rule.is_majority_vote or quenched_disorder.agents_differ
    class_count = quenched_disorder.traits.class_count

    weights, is_exact = _find_exact_units(graph, groups)
    exact_units = row_sums(graph, weights.integers) * is_exact
    if thresholds is None:
        is_exact &= _fit_in_tables(exact_units, quenched_disorder)
    elif reads_table:  # with a threshold, the table's shorter rows lie within its longest, so only that one must fit
        is_exact &= exact_units <= min(MAX_ROW_UNITS, MAX_TABLE_ENTRIES // class_count)

    errors_of_shares = np.zeros(len(weights.integers))
    for group in groups:
        needs_rounding = ~is_exact[group.nodes]
        if not needs_rounding.any():
            continue
        nodes = group.nodes[needs_rounding]
        positions = group.positions[needs_rounding]
        total = _units_of_rounded_row(positions.shape[1], class_count, reads_table, for_theory)
        rows = _relative_to_largest(weights.magnitudes[positions])
        integers = round_rows(rows, total)
        if thresholds is None:
            errors_of_shares[positions] = share_errors(rows, integers)
            has_failed = _opposed_share_errors(errors_of_shares[positions]) > MAX_PROBABILITY_ERROR
        else:
            relative_errors = weights.relative_errors[positions]
            integers, has_failed = preserve_decisions(rows, relative_errors, integers, thresholds[nodes], total)
        if has_failed.any():
            row = has_failed.argmax()
            raise _refusal(str(node_names[nodes[row]]), graph.given_matrix.data[positions[row]], rule, total)
        weights.integers[positions] = integers

    if thresholds is not None:
        return graph.with_integer_weights(weights.integers, shares_table_rows=True)
    result = graph.with_integer_weights(
        weights.integers, lowest_noise=_lowest_noise(graph, weights.integers, errors_of_shares)
    )
    if result.table_entries > 2 * MAX_TABLE_ENTRIES:
        raise InputError(
            f"too big: its weights need a table of {result.table_entries:,} entries under {rule}. {_REMEDY}"
        )
    return result


def _find_exact_units(graph: RealWeightedGraph, groups: list[RowGroup]) -> tuple[_Weights, np.ndarray]:
    """Return the weights with the integers of all rows that have an exact unit, and a mask of those rows' nodes."""
    magnitudes = np.abs(graph.given_matrix.data)
    if fractions := common_denominator(magnitudes):
        magnitudes = fractions.multiples.astype(float)
    _, relative_errors, last_places = precision_of(magnitudes)
    integers = np.ones(len(magnitudes), np.int64)
    is_exact = np.zeros(graph.nodes, bool)
    for nodes, positions in groups:
        units = units_of_rows(magnitudes[positions], relative_errors[positions], last_places[positions])
        integers[positions] = units.multiples
        is_exact[nodes] = units.has_unit
        # If an exact row is too large for the table and is rounded after all, it is rounded from its exact values.
        exact_positions = positions[units.has_unit]
        magnitudes[exact_positions] = integers[exact_positions]
        relative_errors[exact_positions] = INTEGER_ERROR
    return _Weights(magnitudes, relative_errors, integers), is_exact


def _thresholds_by_node(rule: Rule, quenched_disorder: QuenchedDisorder, nodes: int) -> np.ndarray | None:
    """Return, for each node, the thresholds that its agent may have in some realization, or None for a smooth rule.

    A named agent has the threshold of its class. Any other node may be ordinary, or belong to any of the shares.
    """
    if rule.name not in THRESHOLDS:
        return None
    traits = quenched_disorder.traits
    by_class = np.broadcast_to(
        THRESHOLDS[rule.name](lambda name: traits.parameter_by_class(rule, name)), traits.class_count
    )
    # The ordinary agent has the class 0, and the classes of the shares come next.
    unnamed_thresholds = np.unique(by_class[: 1 + len(quenched_disorder.present_shares)])
    named_classes = quenched_disorder.named_classes(nodes)[:, None]
    return np.where(named_classes > 0, by_class[named_classes], unnamed_thresholds)


def _fit_in_tables(row_units: np.ndarray, quenched_disorder: QuenchedDisorder) -> np.ndarray:
    """Return which nodes can keep their exact units under a smooth rule.

    Each distinct number of units takes a row of the table for each class of agents that may have it. The shortest rows
    are admitted first, until the table is full.
    """
    class_count = quenched_disorder.traits.class_count
    units, unit_indices, node_counts = np.unique(row_units, return_inverse=True, return_counts=True)
    classes_per_node = 1 + len(quenched_disorder.present_shares)
    entries = (units + 1.0) * np.minimum(class_count, node_counts * classes_per_node)
    capacity = min(MAX_ROW_UNITS * class_count, MAX_TABLE_ENTRIES)
    return np.asarray((np.cumsum(entries) <= capacity)[unit_indices])


def _units_of_rounded_row(length: int, class_count: int, reads_table: bool, for_theory: bool) -> int:
    """Return the sum to which a row of this length is rounded. It is odd, so that rounding makes no ties."""
    if for_theory:
        return UNITS_PER_LINK_IN_THEORY * length - 1
    if not reads_table:
        return UNITS_WITHOUT_TABLES - 1
    wanted = MAX_ROW_UNITS if length > LONG_ROW else USUAL_ROW_UNITS
    limit = min(wanted, MAX_TABLE_ENTRIES // class_count)
    return (limit - 1) | 1  # the largest odd number up to the limit


def _relative_to_largest(sorted_rows: np.ndarray) -> np.ndarray:
    """Divide each row by its first and largest weight, without letting a tiny weight underflow to 0."""
    return np.asarray(np.maximum(sorted_rows / sorted_rows[:, :1], 1e-300))


def _opposed_share_errors(errors: np.ndarray) -> np.ndarray:
    """Estimate how far each row's opposed share may be off, from the errors in the shares of its weights.

    The first term is the error for a random set of opposed neighbours. The second is the error if just the strongest
    neighbours are opposed, for the worst number of them.
    """
    return np.asarray(np.linalg.norm(errors, axis=1) + np.abs(errors.cumsum(axis=1)).max(axis=1))


def _refusal(node_name: str, weights: np.ndarray, rule: Rule, total: int) -> InputError:
    magnitudes = np.abs(weights)
    return InputError(
        f"the node {node_name!r} has {len(weights)} incoming weights from {magnitudes.min():.3g} to"
        f" {magnitudes.max():.3g}. The kernels of {rule} count them in {total:,} units, and that would change what the"
        f" node does. {_REMEDY}"
    )


def _lowest_noise(graph: RealWeightedGraph, integers: np.ndarray, errors_of_shares: np.ndarray) -> float:
    """Return the noise above which the rounding of weak links does not matter, under a smooth rule.

    Rounding matters if a cluster of nodes is influenced from outside only through coarsely rounded links. Those links
    then set the rate at which the cluster follows the other nodes, unless the noise acts much faster.
    """
    from scipy.sparse.csgraph import connected_components

    sources = graph.given_matrix.indices
    targets = np.repeat(np.arange(graph.nodes), graph.in_neighbour_counts)
    errors = np.abs(errors_of_shares)
    units_of_row = np.bincount(targets, integers)[targets]  # for each link, the sum of its row
    is_coarse = errors > COARSE_ERROR * integers / units_of_row
    if not is_coarse.any():
        return 0.0
    accurate_links = with_data(graph.given_matrix, ~is_coarse)
    accurate_links.eliminate_zeros()
    _, clusters = connected_components(accurate_links, connection="strong")
    enters_cluster = clusters[targets] != clusters[sources]
    accurately_reached = clusters[targets[enters_cluster & ~is_coarse]]
    sets_rate = enters_cluster & ~np.isin(clusters[targets], accurately_reached)
    largest_error = float(np.bincount(targets[sets_rate], errors[sets_rate]).max(initial=0))
    return largest_error / MAX_PROBABILITY_ERROR
