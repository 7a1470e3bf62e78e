"""The vectorised NumPy backend against the loop over single steps."""

import numpy as np
import pytest
from helpers import advanced, agents, batch_of, random_graph, started

from gpu_nmmv.engine.reference import NumpyBackend
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.loop import Replica
from gpu_nmmv.model.rule import make_rule
from gpu_nmmv.networks.graphs.graph import CompleteGraph

NODES, SWEEPS, NOISE, BETA = 30, 3, (0.2, 0, 0.5, 1), 0.3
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
def test_it_takes_the_same_steps(name, aging_on, complete, pairwise):
    graph = CompleteGraph.of_size(NODES) if complete else random_graph(NODES, 25, hub=12)
    neighbours = [np.delete(np.arange(NODES), site) if complete else graph.row(site) for site in range(NODES)]
    rule, activation = make_rule(name, aging_on), Activation("rational", 0.9, 0.2)
    batch = batch_of([graph], [len(NOISE)], activation, (BETA,), NOISE, SWEEPS, pairwise=pairwise, rule=rule)
    state = started(batch, oldest=AGE_CAP)
    replicas = []
    for place, noise in enumerate(NOISE):
        group, spins, ages = agents(batch, state, place)
        stream_id = int(batch.ids[place])
        replicas.append(Replica(neighbours, spins, ages, rule, noise, activation, BETA, group.key, stream_id, pairwise))

    advanced(NumpyBackend(), batch, state)
    for place, replica in enumerate(replicas):
        for number in range(SWEEPS):
            replica.sweep(number)
            assert sum(replica.spins) == state.trace[place, number]
        assert (replica.spins, replica.ages) == agents(batch, state, place)[1:]
