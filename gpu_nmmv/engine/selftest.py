"""A small, awkward batch on which a backend must equal the reference."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gpu_nmmv.engine.base import GROUP, Backend, Batch, Clock, Session, State, initial_state
from gpu_nmmv.engine.batches import make_batch
from gpu_nmmv.engine.reference import NumpyBackend
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import AGE_CAP, Activation
from gpu_nmmv.model.agents import Placement, Traits
from gpu_nmmv.model.rule import make_rule
from gpu_nmmv.networks.graphs.graph import CompleteGraph, Graph, from_edges
from gpu_nmmv.networks.graphs.weighted import from_links

KINDS = {
    "majority": make_rule(),
    "tabled": make_rule("watts:t=0.4", "social"),
    "complete": make_rule("inertia:theta=0.05", "social"),
    "majority, linked": make_rule(),
    "tabled, mixed": make_rule("threshold:t=0.4", "social"),
    "complete, mixed": make_rule("inertia:theta=0.05", "social"),
}
"""A rule for each way through the kernels. The last three have directed and weighted links, or agents that differ."""

_COLUMNS = {
    "zealot": np.array([0, 1, -1, 0, 0, 0.0]),
    "contrarian": np.array([0, 0, 0, 1, 0, 0.0]),
    "noise": np.array([np.nan, np.nan, np.nan, np.nan, 0.3, np.nan]),
}
_TRAITS = Traits(6, _COLUMNS | {"ages": np.array([1, 1, 1, 1, 1, 0.0])})

AGING_TRAITS = Traits(6, _COLUMNS | {"activity": np.array([1, 1, 1, 1, 1, 0.6])})
"""Of agents that differ, but all age."""


def kinds_of(batch: Batch) -> list[str]:
    """The ways that it may take."""
    kind = "complete" if batch.complete else "majority" if batch.shortcut else "tabled"
    if all(group.graph.is_unweighted_undirected and not group.graph.agents for group in batch.groups):
        return [kind]
    return [each for each in KINDS if each.startswith(kind)]


def awkward_graph(nodes: int, number: int = 0) -> Graph:
    """Scattered edges, a hub, a clique and an isolated node."""
    ends = stream.sites(1, number, 6 * (nodes - 1)) % (nodes - 1)
    hub = np.column_stack([np.zeros(nodes - 1, int), np.arange(nodes - 1)])
    return from_edges(nodes, np.vstack([ends.reshape(-1, 2), hub, np.column_stack(np.triu_indices(12, 1))]))


def trial_graph(nodes: int, number: int, kind: str, traits: Traits | None = None) -> Graph:
    graph = CompleteGraph.of_size(nodes) if kind.startswith("complete") else awkward_graph(nodes, number)
    if "," in kind and not graph.complete:
        links = np.vstack([graph.edge_list()[::2], graph.edge_list()[::3, ::-1], graph.edge_list()[1::2, ::-1]])
        links = np.unique(links, axis=0)
        graph = from_links(nodes, links, np.resize([1, 1, 2, -1, 1, 7, 1, -3, 1, 1, 37], len(links)))
    if traits or kind.endswith("mixed"):
        graph = replace(graph, agents=Placement(traits or _TRAITS, np.resize([0, 3, 0, 1, 4, 0, 5, 0, 2, 0, 1], nodes)))
    return graph


def one_realization(replicas: int) -> tuple[int, ...]:
    """The sizes of its groups."""
    return tuple(min(GROUP, replicas - first) for first in range(0, replicas, GROUP))


def trial_batch(
    nodes: int,
    counts: tuple[int, ...],
    pairwise: bool = False,
    apart: bool = True,
    kind: str = "majority",
    traits: Traits | None = None,
) -> Batch:
    """Groups of these sizes, `apart` or on one realization. The values of β need every way of finding nu."""
    numbers, replicas = [place * apart for place in range(len(counts))], sum(counts)
    graphs = {each: trial_graph(nodes, each, kind, traits) for each in {*numbers}}
    members = [(graphs[number], stream.identity_hash("trial", number), count) for number, count in zip(numbers, counts)]
    ids = np.array([stream.identity_hash("trial replica", replica) for replica in range(replicas)], np.uint64)
    beta = np.array([0.7, 0.2, 0.03, 0.1])[4 * np.arange(replicas) // replicas]
    noise = np.resize([0.2, 0, 0.5, 1, 0.35], replicas)
    clock = Clock(burn_in=1, sweeps=3, bin_sweeps=2, look_sweeps=1, segment_bins=1)
    return make_batch(members, ids, Activation(), beta, noise, clock, pairwise, KINDS[kind])


def trial_state(batch: Batch) -> State:
    state = initial_state(batch, ordered=False, trace=True)
    state.ages[:] = np.resize(np.r_[0:90, 300, AGE_CAP - 1, AGE_CAP], len(state.ages))
    return state


def run(load: Callable[[Batch, State], Session], batch: Batch, strides: tuple[int, ...] = (1, 3)) -> State:
    session = load(batch, state := trial_state(batch))
    for sweeps in strides:
        session.advance(state.sweep, sweeps)
        state.sweep += sweeps
    session.store()
    return state


def matches_reference(
    backend: Backend, nodes: int = 301, counts: tuple[int, ...] = (5, 1), kinds: Iterable[str] = KINDS
) -> bool:
    batches = (trial_batch(nodes, counts, pairwise, kind=kind) for pairwise in (False, True) for kind in kinds)
    return all(run(backend.load, batch).same_as(run(NumpyBackend().load, batch)) for batch in batches)
