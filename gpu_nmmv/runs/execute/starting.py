"""The batch that a job gives to a backend, and the state from which that batch begins."""

import numpy as np

from gpu_nmmv.engine.base import Batch, Group, State, blank_state, make_start, pack, pin_zealots
from gpu_nmmv.engine.batches import make_batch
from gpu_nmmv.model.start import HUBS, NAMED_STARTS, parse_seeding, requested_magnetization
from gpu_nmmv.model.stream import spins_with_up_count
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.runs.plan.jobs import Job
from gpu_nmmv.runs.plan.system import System


def batch_of_job(system: System, job: Job, graphs: list[Graph]) -> Batch:
    """Return the job's replicas as a batch. `graphs` has one graph for each of the job's realizations."""
    block, groups = job.block, job.groups
    realizations = block.realizations_of(groups)
    shared = {number: (graph, system.key(block.size, number)) for number, graph in zip(realizations, graphs)}
    counts = np.diff(block.first_replica(np.arange(groups.start, groups.stop + 1))).tolist()
    members = [(*shared[block.realizations[g // block.groups_each]], count) for g, count in zip(groups, counts)]

    _, point, repeat = block.members(groups)
    used, which = np.unique(point, return_inverse=True)
    points = [block.points[index] for index in used]
    ids = np.array(system.first_ids(points), np.uint64)[which] + repeat.astype(np.uint64)
    beta, noise = np.array(points)[which].T

    typical = system.network.degrees(block.size).typical_degree if block.clock.look_sweeps else 0
    pairwise = system.draws == "pairwise"
    return make_batch(members, ids, system.activation, beta, noise, block.clock, pairwise, system.rule, typical)


def begun(system: System, batch: Batch) -> State:
    state = blank_state(batch, system.start != "random", "trace" in system.record)
    if system.start in NAMED_STARTS and all(group.graph.non_zealot_count == batch.nodes for group in batch.groups):
        return state  # the backend makes its spins
    make_start(batch, state)
    for group, (spins, ages) in zip(batch.groups, state.views(batch)) if system.start not in NAMED_STARTS else ():
        if system.given:
            spins[:], ages[:] = spins * system.given.up[:, None], system.given.ages[:, None]
        else:
            every = np.zeros((batch.nodes, group.count), np.uint8)
            every[group.graph.non_zealots] = _placed(system.start, group, batch.ids[group.replicas])
            spins[:] = pack(every)
    pin_zealots(batch, state)
    return state


def _placed(start: str, group: Group, ids: np.ndarray) -> np.ndarray:
    """The spins of those who are not zealots, as 0 and 1, with a column for each replica."""
    free, seeds = group.graph.non_zealot_count, parse_seeding(start)
    up = seeds.count(free) if seeds else round(free * (1 + (requested_magnetization(start) or 0)) / 2)
    certain, among = np.zeros(free, np.uint8), None
    if seeds and seeds.kind == HUBS:
        degrees = group.graph.out_strengths[group.graph.non_zealots]
        lowest = np.sort(degrees)[-up]
        certain[degrees > lowest], among = 1, np.flatnonzero(degrees == lowest)
    return np.column_stack(
        [certain | spins_with_up_count(group.key, free, up - int(certain.sum()), i, among) for i in ids]
    )
