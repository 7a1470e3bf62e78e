"""What the two ways of choosing integer weights share: their limits, and a view of the weight matrix by rows.

A *row* holds the incoming weights of one node. Its *units* are the sum of the integers that stand for them. A rule's
table needs one entry for each unit of a row, for each class of agents.
"""

from typing import NamedTuple

import numpy as np

from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph, with_data

USUAL_ROW_UNITS = 2**18
"""A rounded row usually gets this many units under a rule that reads a table."""

MAX_ROW_UNITS = 2**21
"""A long row gets up to this many units, since its weights need a finer unit."""

MAX_TABLE_ENTRIES = 2**24
"""The rounded rows and the exact rows may each take this many entries in a rule's tables, for all classes together."""

MAX_PROBABILITY_ERROR = 1e-3
"""Rounding may change a flip probability by this much, under a rule that depends smoothly on the weights."""


class RowGroup(NamedTuple):
    """The rows that have the same number of weights, so that they can be handled as one rectangular array.

    Attributes
    ----------
    nodes
        The node of each row.
    positions
        For each row, the indices of its weights in the matrix's `data`, from the largest absolute weight down.
    """

    nodes: np.ndarray
    positions: np.ndarray


def rows_by_length(graph: RealWeightedGraph) -> list[RowGroup]:
    """Return the rows of a graph's given weights, grouped by their length. Empty rows are left out."""
    matrix = graph.given_matrix
    nodes_by_length = np.argsort(graph.in_neighbour_counts, kind="stable")
    lengths, group_starts = np.unique(graph.in_neighbour_counts[nodes_by_length], return_index=True)
    groups = []
    for length, nodes in zip(lengths, np.split(nodes_by_length, group_starts[1:])):
        if length:
            positions = matrix.indptr[nodes, None] + np.arange(length)
            largest_first = np.argsort(-np.abs(matrix.data[positions]), axis=1, kind="stable")
            groups.append(RowGroup(nodes, np.take_along_axis(positions, largest_first, axis=1)))
    return groups


def row_sums(graph: RealWeightedGraph, values: np.ndarray) -> np.ndarray:
    """Return the sum over each row of values that are laid out like the graph's given weights."""
    return np.asarray(with_data(graph.given_matrix, values).sum(axis=1))
