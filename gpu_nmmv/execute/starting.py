"""The state from which a batch begins."""

import numpy as np

from gpu_nmmv.backends.base import Batch, Group, State, blank_state, make_start, pack, pin_zealots
from gpu_nmmv.model.start import HUBS, NAMED, magnetization, seeding
from gpu_nmmv.model.stream import spins_with
from gpu_nmmv.plan.system import System


def begun(system: System, batch: Batch) -> State:
    state = blank_state(batch, system.start != "random", "trace" in system.record)
    if system.start in NAMED and all(group.graph.free_nodes == batch.nodes for group in batch.groups):
        return state  # the backend makes its spins
    make_start(batch, state)
    for group, (spins, ages) in zip(batch.groups, state.views(batch)) if system.start not in NAMED else ():
        if system.given:
            spins[:], ages[:] = spins * system.given.up[:, None], system.given.ages[:, None]
        else:
            every = np.zeros((batch.nodes, group.count), np.uint8)
            every[group.graph.free] = _placed(system.start, group, batch.ids[group.replicas])
            spins[:] = pack(every)
    pin_zealots(batch, state)
    return state


def _placed(start: str, group: Group, ids: np.ndarray) -> np.ndarray:
    """The spins of those who are not zealots, as 0 and 1, with a column for each replica."""
    free, seeds = group.graph.free_nodes, seeding(start)
    up = seeds.count(free) if seeds else round(free * (1 + (magnetization(start) or 0)) / 2)
    certain, among = np.zeros(free, np.uint8), None
    if seeds and seeds.kind == HUBS:
        degrees = group.graph.audience[group.graph.free]
        lowest = np.sort(degrees)[-up]
        certain[degrees > lowest], among = 1, np.flatnonzero(degrees == lowest)
    return np.column_stack([certain | spins_with(group.key, free, up - int(certain.sum()), i, among) for i in ids])
