"""The batch on which a device must equal the reference before a kernel is trusted in some shape."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpu_nmmv.engine import selftest
from gpu_nmmv.engine.base import GROUP, Batch, Session, State, blank_state, initial_state
from gpu_nmmv.engine.cuda.layout import WINDOW, WITHOUT_OPT_IN, Layout
from gpu_nmmv.engine.reference import NumpyBackend
from gpu_nmmv.model import stream
from gpu_nmmv.model.fixed_point import HALF

TRIAL_NODES = (0, WINDOW, 2**16)
"""A check goes past the largest of these that the job reaches: several windows, and then indices beyond 16 bits."""

BEYOND = 131

STRIDES = (1, 1)

TRIED_IDS, TRIED_STEPS = 2**14, 128
"""Among these, some thirty draws are not settled by their coarse bits."""


def trial_layout(layout: Layout) -> Layout:
    """Return the job's layout for a smaller graph. If the job has to opt in to more shared memory, so has the trial."""
    opts_in = max(layout.advance_shared, layout.schedule_shared if layout.scheduler else 0) > WITHOUT_OPT_IN
    nodes = BEYOND + max(nodes for nodes in TRIAL_NODES if nodes <= layout.nodes)
    return replace(layout, nodes=nodes, shared_for_nodes=layout.nodes if opts_in else 0)


def passes(load: Callable[[Batch, State], Session], layout: Layout, pairwise: bool, kind: str) -> bool:
    """Whether sessions in a trial's layout draw a start, and advance a given state, exactly as the reference does."""
    first = GROUP // 2 + 3 if layout.by_team and layout.nodes < WINDOW else 3
    batch, expected = _with_reference(layout.nodes, first, pairwise, kind)
    if not batch.groups[0].graph.agents:  # a start with zealots is made on the host
        load(batch, drawn := blank_state(batch, ordered=False, trace=False)).store()
        if not drawn.same_as(initial_state(batch, ordered=False, trace=False)):
            return False
    return selftest.run(load, batch, STRIDES).same_as(expected)


@lru_cache(maxsize=16)
def _with_reference(nodes: int, first: int, pairwise: bool, kind: str) -> tuple[Batch, State]:
    """The reference takes most of a check's time, and its result is the same for all layouts."""
    batch = _trial_batch(nodes, first, pairwise, kind)
    return batch, selftest.run(NumpyBackend().load, batch, STRIDES)


def _trial_batch(nodes: int, first: int, pairwise: bool, kind: str) -> Batch:
    """Two realizations on graphs of their own. Without tables, two replicas each need a draw's fine bits."""
    batch = selftest.trial_batch(nodes, (first, 2), pairwise, kind=kind)
    if batch.shortcut:
        _plant(batch, 0, flips=False)
        _plant(batch, len(batch.ids) - 1, flips=True)
    return batch


def _plant(batch: Batch, replica: int, flips: bool) -> None:
    """Give the replica an id with which fine bits decide a late step of sweep 0, and as no other bits are likely to.

    At noise 1/2, and on a site's first draw, the threshold does not depend on what went before.
    """
    group, nodes = next(each for each in batch.groups if replica < each.replicas.stop), batch.nodes
    sites, ids = stream.sites(group.key, 0, nodes), batch.ids[replica] + np.arange(TRIED_IDS, dtype=np.uint64)
    steps = range((nodes - TRIED_STEPS) // 8 * 8, nodes)
    _, ages = selftest.trial_state(batch).views(batch)[batch.groups.index(group)]
    met = np.minimum(ages[sites[steps], replica - group.replicas.start], batch.table_last[replica])
    top, low = np.divmod(HALF * batch.nu[batch.table_start[replica] + met].astype(np.int64), 2**stream.FINE_BITS)
    coarse = (stream.pairwise_coarse_bits if batch.pairwise else stream.coarse_bits)(group.key, 0, steps, ids)
    fresh = np.isin(steps, np.unique(sites, return_index=True)[1])
    step, which = np.nonzero((coarse == top[:, None]) & fresh[:, None])
    flipped = stream.fine_bits(group.key, 0, step + steps.start, ids[which]) < low[step]
    surprise = np.where(flipped == flips, 2**stream.FINE_BITS - low[step] if flips else low[step], -1)
    batch.noise[replica], batch.ids[replica] = 1 / 2, ids[which[np.argmax(surprise)]]
