"""A small, awkward batch on which a backend must equal the reference."""

import numpy as np

from gpu_nmmv.backends.base import Backend, Batch, Clock, State, initial_state
from gpu_nmmv.backends.batches import make_batch
from gpu_nmmv.backends.reference import NumpyBackend
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.networks.graph import Graph, from_edges


def awkward_graph(nodes: int) -> Graph:
    """Scattered edges, a hub, a clique and an isolated node."""
    ends = stream.sites(1, 0, 6 * (nodes - 1)) % (nodes - 1)
    hub = np.column_stack([np.zeros(nodes - 1, int), np.arange(nodes - 1)])
    return from_edges(nodes, np.vstack([ends.reshape(-1, 2), hub, np.column_stack(np.triu_indices(12, 1))]))


def trial_batch(nodes: int, counts: tuple[int, ...]) -> Batch:
    graph, replicas = awkward_graph(nodes), sum(counts)
    members = [(graph, stream.address("trial", place), count) for place, count in enumerate(counts)]
    ids = np.array([stream.address("trial replica", replica) for replica in range(replicas)], np.uint64)
    beta, noise = np.resize([0.1, 0.7], replicas), np.resize([0.2, 0, 0.5, 1, 0.35], replicas)
    return make_batch(members, ids, Activation(), beta, noise, Clock(burn_in=1, sweeps=3, bin_sweeps=2))


def run(backend: Backend, batch: Batch, strides: tuple[int, ...] = (1, 3)) -> State:
    state = initial_state(batch, ordered=False, trace=True)
    session = backend.load(batch, state)
    for sweeps in strides:
        session.advance(state.sweep, sweeps)
        state.sweep += sweeps
    session.store()
    return state


def matches_reference(backend: Backend, nodes: int = 301, counts: tuple[int, ...] = (5, 1)) -> bool:
    batch = trial_batch(nodes, counts)
    return run(backend, batch).same_as(run(NumpyBackend(), batch))
