"""Integer weights for Glauber's rule, which takes weights as energies and so needs one unit for the whole network.

An agent with the spin s flips with the probability 1 / (1 + exp(2 s h / T)), where h = Σ_j w_j s_j is its local field
and T the temperature. If rounding changes h by δ, that probability changes by at most δ / 2T. So rounded weights are
accurate above some temperature, which we compute and keep with the graph as its `lowest_noise`.
"""

import math

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.rules import TIE_TOLERANCE
from gpu_nmmv.networks.conversion.weight_rows import (
    MAX_PROBABILITY_ERROR,
    MAX_ROW_UNITS,
    MAX_TABLE_ENTRIES,
    USUAL_ROW_UNITS,
    row_sums,
    rows_by_length,
)
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph
from gpu_nmmv.networks.weights.common_units import common_unit
from gpu_nmmv.networks.weights.rounding import MAX_EXHAUSTIVE_LENGTH

COLD_SHARE = 0.05
"""The unit is fine enough if it allows a temperature of this share of the local field of a weakly linked node."""

WEAKLY_LINKED_QUANTILE = 0.1
"""A weakly linked node is one at this quantile of the local fields."""


def with_one_unit(graph: RealWeightedGraph, class_count: int) -> RealWeightedGraph:
    """Return the graph with integer weights in one unit, for a rule's table with this many classes of agents.

    The unit is exact if the weights have one that keeps the table small enough. Otherwise it is a power of two.
    """
    magnitudes = np.abs(graph.given_matrix.data)
    if not 1e-280 < magnitudes.max() < 1e280:
        raise InputError(
            f"Glauber's rule takes weights as energies, and the largest is {magnitudes.max():.3g}: scale all weights"
            " and the temperature by one number"
        )
    # This is the largest sum of the integer weights at one node for which the rule's table has room.
    max_units = min(2 * MAX_ROW_UNITS, MAX_TABLE_ENTRIES / 2 / class_count)
    exact = common_unit(magnitudes)
    if exact and float(row_sums(graph, exact.multiples).max()) <= max_units:
        # At the temperature 0, the rule takes a field below `TIE_TOLERANCE` for a tie.
        # Weights in a tiny unit are therefore simulated only at a temperature above 0.
        lowest_noise = TIE_TOLERANCE if exact.unit < 10 * TIE_TOLERANCE else 0
        return graph.with_integer_weights(
            exact.multiples, exact.unit, shares_table_rows=True, lowest_noise=lowest_noise
        )
    return _rounded_to_power_of_two(graph, magnitudes, max_units)


def _rounded_to_power_of_two(graph: RealWeightedGraph, magnitudes: np.ndarray, max_units: float) -> RealWeightedGraph:
    """Try ever finer units, until one is fine enough or the weights of one node add up to `max_units` units."""
    cold_temperature = COLD_SHARE * _field_of_weakly_linked_node(graph, magnitudes)
    largest_strength = float(row_sums(graph, magnitudes).max())
    groups = rows_by_length(graph)
    for wanted_units in USUAL_ROW_UNITS, 4 * USUAL_ROW_UNITS, max_units:
        unit = 2.0 ** math.ceil(math.log2(largest_strength / min(wanted_units, max_units)))
        weights = graph.given_matrix.data / unit
        integers = np.maximum(np.rint(np.abs(weights)), 1)
        errors = np.sign(weights) * integers - weights
        lowest_temperature = unit * max(
            _lowest_temperature(np.abs(weights[group.positions]), errors[group.positions]) for group in groups
        )
        if lowest_temperature <= cold_temperature:
            break
    return graph.with_integer_weights(integers, unit, shares_table_rows=True, lowest_noise=lowest_temperature)


def _field_of_weakly_linked_node(graph: RealWeightedGraph, magnitudes: np.ndarray) -> float:
    """Return a low quantile of √(Σ_j w_j²), which is the typical local field of a node among random spins."""
    largest = magnitudes.max()  # divided out so that the squares cannot overflow
    fields = np.sqrt(row_sums(graph, (magnitudes / largest) ** 2)) * largest
    return float(np.quantile(fields[graph.in_neighbour_counts > 0], WEAKLY_LINKED_QUANTILE))


def _lowest_temperature(rows: np.ndarray, errors: np.ndarray) -> float:
    """Return the temperature above which rounding changes no flip probability by over `MAX_PROBABILITY_ERROR`.

    `rows` has absolute weights from the largest down, and `errors` their rounding errors. These and the result are in
    the unit of the integers. The error δ of the field is taken to be at least one unit.

    The local field of a long row is rarely near 0. So there the mean change of the probability is about δ / 4σ at any
    temperature, where σ is the spread that the larger half of the row's weights gives the field. A long row sets no
    limit if that change is small enough.
    """
    errors_in_disorder = np.linalg.norm(errors, axis=1)
    errors_in_order = np.abs(errors.sum(axis=1))
    field_errors = np.maximum(errors_in_disorder, errors_in_order)
    length = rows.shape[1]
    spreads = rows[:, length // 2] * math.sqrt(length / 2) if length > MAX_EXHAUSTIVE_LENGTH else 0
    sets_limit = field_errors > 4 * MAX_PROBABILITY_ERROR * spreads
    return float(field_errors[sets_limit].max(initial=1)) / (2 * MAX_PROBABILITY_ERROR)
