"""Building a batch from graphs and parameter values."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gpu_nmmv.engine.base import Batch, Clock, Group
from gpu_nmmv.model import balance
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.fixed_point import ONE, activation_table
from gpu_nmmv.model.rule import MAJORITY, Rule
from gpu_nmmv.networks.graphs.graph import Graph

POINTS_AT_ONCE = 512
"""The tables of residence times are computed for this many points together. That takes up to about 80 MB."""


def make_batch(
    members: Iterable[tuple[Graph, int, int]],
    ids: np.ndarray,
    activation: Activation,
    beta: np.ndarray,
    noise: np.ndarray,
    clock: Clock,
    pairwise: bool = False,
    rule: Rule = MAJORITY,
    typical_degree: int = 4,
) -> Batch:
    """`members` gives each group's graph, key and number of replicas; the arrays have a row a replica.

    Looks at the balance gain most if `typical_degree` is that of the network.
    """
    groups, first = [], 0
    for graph, key, count in members:
        groups.append(Group(graph, key, slice(first, first + count)))
        first += count
    betas, which = np.unique(beta, return_inverse=True)
    tables = [activation_table(activation, float(value)) for value in betas]
    lengths = np.array([len(table) for table in tables], np.uint32)
    starts = np.cumsum(lengths, dtype=np.uint32) - lengths
    points = np.unique(np.column_stack([beta, noise]), axis=0, return_inverse=True)[1]
    batch = Batch(
        groups=groups,
        ids=ids,
        rule=rule,
        noise=np.array(noise, float),
        activation=activation,
        beta=beta,
        nu=np.concatenate(tables),
        table_start=starts[which],
        table_last=lengths[which] - 1,
        clock=clock,
        pairwise=pairwise,
        lever_unit=np.ones(len(ids)),
        points=points.ravel().astype(np.uint32),
    )
    if not clock.look_sweeps:
        return batch
    if batch.shortcut:
        levers, units = zip(*map(balance.drift_weight_table, tables))
        return replace(batch, levers=np.concatenate(levers), lever_unit=np.array(units)[which])
    return _with_stays(batch, typical_degree)


def _with_stays(batch: Batch, typical_degree: int) -> Batch:
    firsts = np.unique(batch.points, return_index=True)[1]
    ages = np.arange(min(batch.table_last.max() + 1, balance.MAX_RESIDENCE_AGES))
    in_disorder = cache(partial(batch.rule.probabilities_in_disorder, typical_degree))
    stays = np.empty((len(firsts), len(ages)), np.uint32)
    for first in range(0, len(firsts), POINTS_AT_ONCE):
        some = firsts[first : first + POINTS_AT_ONCE]
        nu = batch.nu[batch.table_start[some, None] + np.minimum(ages, batch.table_last[some, None])] / ONE
        idle, active = np.hsplit(np.array([in_disorder(noise) for noise in batch.noise[some].tolist()]), 2)
        stays[first : first + POINTS_AT_ONCE] = balance.residence_time_tables(idle + nu * (active - idle))
    room = batch.rule.axis.effective_upper_end(batch.noise) - batch.noise
    unit = 2.0**-balance.DRIFT_BITS / np.where(room > 0, room, 1)
    return replace(batch, stays=stays, lever_unit=unit)
