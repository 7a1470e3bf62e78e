"""The batch on which a device must equal the reference before a kernel is trusted in some shape."""

from dataclasses import replace

import numpy as np

from gpu_nmmv.backends import selftest
from gpu_nmmv.backends.base import GROUP, Batch
from gpu_nmmv.backends.cuda.layout import WINDOW, Layout
from gpu_nmmv.model import stream
from gpu_nmmv.model.integers import HALF

TRIAL_NODES = (0, WINDOW, 2**16)
"""A check goes past the largest of these that the job reaches: several windows, and then indices beyond 16 bits."""

BEYOND = 131

TRIED_IDS, TRIED_STEPS = 2**14, 128
"""Among these, some thirty draws are not settled by their coarse bits."""


def trial_layout(layout: Layout) -> Layout:
    return replace(layout, nodes=BEYOND + max(nodes for nodes in TRIAL_NODES if nodes <= layout.nodes))


def trial_batch(layout: Layout, pairwise: bool, kind: str) -> Batch:
    """Two realizations on graphs of their own. Without tables, two replicas each need a draw's fine bits."""
    first = GROUP // 2 + 3 if layout.kind != "block" and layout.nodes < WINDOW else 3
    batch = selftest.trial_batch(layout.nodes, (first, 2), pairwise, kind=kind)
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
    coarse = (stream.coarse_pairwise if batch.pairwise else stream.coarse)(group.key, 0, steps, ids)
    fresh = np.isin(steps, np.unique(sites, return_index=True)[1])
    step, which = np.nonzero((coarse == top[:, None]) & fresh[:, None])
    flipped = stream.fine(group.key, 0, step + steps.start, ids[which]) < low[step]
    surprise = np.where(flipped == flips, 2**stream.FINE_BITS - low[step] if flips else low[step], -1)
    batch.noise[replica], batch.ids[replica] = 1 / 2, ids[which[np.argmax(surprise)]]
