"""Building a batch from graphs and parameter values."""

from collections.abc import Iterable

import numpy as np

from gpu_nmmv.backends.base import Batch, Clock, Group
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.balance import lever_table
from gpu_nmmv.model.rule import activation_table, quantize
from gpu_nmmv.networks.graph import Graph


def make_batch(
    members: Iterable[tuple[Graph, int, int]],
    ids: np.ndarray,
    activation: Activation,
    beta: np.ndarray,
    noise: np.ndarray,
    clock: Clock,
    pairwise: bool = False,
) -> Batch:
    """`members` gives each group's graph, key and number of replicas; the arrays have a row a replica."""
    groups, first = [], 0
    for graph, key, count in members:
        groups.append(Group(graph, key, slice(first, first + count)))
        first += count
    betas, which = np.unique(beta, return_inverse=True)
    tables = [activation_table(activation, float(value)) for value in betas]
    lengths = np.array([len(table) for table in tables], np.uint32)
    starts = np.cumsum(lengths, dtype=np.uint32) - lengths
    levers, units = zip(*(lever_table(table) if clock.look_sweeps else (np.zeros(0, np.uint16), 1) for table in tables))
    rule = quantize(noise), starts[which], lengths[which] - 1, np.concatenate(tables)
    return Batch(groups, ids, *rule, np.concatenate(levers), np.array(units)[which], activation, beta, clock, pairwise)
