"""The vectorised NumPy reference, against the loop over single steps in `model/loop.py`."""

import numpy as np
import pytest
from helpers import advanced, agents, batch_of, random_graph, started

from gpu_nmmv.engine.reference import NumpyBackend
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.loop import Replica
from gpu_nmmv.model.rule import make_rule
from gpu_nmmv.networks.graphs.graph import CompleteGraph

NODES = 30
SWEEPS = 3
BETA = 0.3
NOISE_BY_REPLICA = (0.2, 0, 0.5, 1)
RULES = [
    ("majority", "all"),
    ("majority", "social"),
    ("inertia:theta=0.2", "all"),
    ("voter", "social"),
    ("q-voter:q=3", "all"),
    ("threshold:t=0.3", "all"),
    ("watts:t=0.3", "social"),
    ("glauber:field=0.2", "all"),
]


@pytest.mark.parametrize("pairwise", [False, True])
@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize(("name", "aging_on"), RULES)
def test_the_reference_takes_the_steps_of_the_loop(name, aging_on, complete, pairwise):
    graph = CompleteGraph.of_size(NODES) if complete else random_graph(NODES, 25, hub=12)
    neighbours = [np.delete(np.arange(NODES), site) if complete else graph.row(site) for site in range(NODES)]
    rule = make_rule(name, aging_on)
    activation = Activation("rational", nu0=0.9, nu_inf=0.2)
    counts = [len(NOISE_BY_REPLICA)]
    batch = batch_of([graph], counts, activation, [BETA], NOISE_BY_REPLICA, SWEEPS, pairwise=pairwise, rule=rule)
    start = started(batch, oldest=AGE_CAP)
    result = advanced(NumpyBackend(), batch, started(batch, oldest=AGE_CAP))

    for number, noise in enumerate(NOISE_BY_REPLICA):
        group, spins, ages = agents(batch, start, number)
        stream_id = int(batch.ids[number])
        replica = Replica(neighbours, spins, ages, rule, noise, activation, BETA, group.key, stream_id, pairwise)
        for sweep in range(SWEEPS):
            replica.sweep(sweep)
            assert sum(replica.spins) == result.trace[number, sweep]
        _, final_spins, final_ages = agents(batch, result, number)
        assert (replica.spins, replica.ages) == (final_spins, final_ages)
