"""Building a batch from graphs and parameter values."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpu_nmmv.backends.base import Batch, Clock, Group
from gpu_nmmv.backends.chances import make_chances
from gpu_nmmv.model import balance
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.integers import ONE, activation_table, quantize
from gpu_nmmv.model.rule import MAJORITY, Rule
from gpu_nmmv.networks.graph import Graph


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
    tabled = not rule.usual or groups[0].graph.complete
    levered = clock.look_sweeps and not tabled
    levers, units = zip(*(balance.lever_table(table) if levered else (np.zeros(0, np.uint16), 1) for table in tables))
    batch = Batch(
        groups=groups,
        ids=ids,
        noise=quantize(np.zeros(len(noise)) if tabled else noise),
        table_start=starts[which],
        table_last=lengths[which] - 1,
        nu=np.concatenate(tables),
        levers=np.concatenate(levers),
        lever_unit=np.array(units)[which],
        activation=activation,
        beta=beta,
        clock=clock,
        pairwise=pairwise,
    )
    return _with_chances(batch, rule, noise, typical_degree) if tabled else batch


def _with_chances(batch: Batch, rule: Rule, noise: np.ndarray, typical_degree: int) -> Batch:
    graphs = {group.graph for group in batch.groups}
    degrees = np.unique(np.concatenate([np.flatnonzero(np.bincount(graph.degrees)) for graph in graphs]))
    _, firsts, points = np.unique(np.column_stack([batch.beta, noise]), axis=0, return_index=True, return_inverse=True)
    stays = batch.stays
    if batch.clock.look_sweeps:
        ages = np.arange(min(batch.table_last.max() + 1, balance.STAY_AGES))
        nu = batch.nu[batch.table_start[firsts, None] + np.minimum(ages, batch.table_last[firsts, None])] / ONE
        idle, active = np.array([rule.in_disorder(typical_degree, each) for each in noise[firsts].tolist()]).T[
            ..., None
        ]
        stays = balance.stay_tables(idle + nu * (active - idle))
    room = rule.axis.ceiling(noise) - noise
    unit = 2.0**-balance.PULL_BITS / np.where(room > 0, room, 1)
    chances = make_chances(rule, degrees, noise)
    return replace(batch, chances=chances, stays=stays, points=points.ravel().astype(np.uint32), lever_unit=unit)
