"""A fast path for a team of replicas under the majority rule, if the agents differ.

A zealot, a contrarian or an agent with an individual noise still depends only on the side of its neighbours' majority.
So its row in the rule's table holds just three values: its flip probability if it agrees with the majority, if it
opposes it, and in a tie. Their top 16 bits, for every replica (or *lane*) of the team, are the agent's *flip
thresholds*. Sites of one *kind*, which have the same degree and the same traits, share them.

The kernel compares the neighbours' count with half of the degree, as it does for identical agents, and then selects
among the site's three thresholds. That is faster than the general way of `table_step.py`. Draws that come too close to
a 16-bit threshold are decided with the exact table, as always.
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.batches import Batch
from gpu_nmmv.engine.cpu import simd, table_step
from gpu_nmmv.engine.cpu.arguments import FlipThresholds, TableArrays
from gpu_nmmv.engine.cpu.bounds import to_bounds
from gpu_nmmv.engine.cpu.lanes import MAX_TEAM_WIDTH
from gpu_nmmv.engine.cpu.simd_type import inline
from gpu_nmmv.engine.state import aligned_zeros

# Where the three rows of a kind's thresholds begin, and their total length. Each row has an entry for every lane.
IF_AGREEING = 0
IF_OPPOSING = MAX_TEAM_WIDTH
IF_TIED = 2 * MAX_TEAM_WIDTH
KIND_LENGTH = 3 * MAX_TEAM_WIDTH

MAX_KINDS = 2**10
"""The most kinds for which this path is used. More could take over 3 MB, which does not fit a fast cache."""


def is_suitable(batch: Batch) -> bool:
    """Return whether the batch takes this path.

    The path assumes that every flip probability is proportional to the activation nu. So all agents must age.
    """
    if batch.uses_majority_shortcut or batch.on_complete_graph or not batch.rule.is_majority_vote:
        return False
    tables = batch.rule_tables
    idle_varies = tables.idle_mask != 0
    flips_at_nu_0 = idle_varies or tables.entries[tables.table_starts + tables.idle_offset].any()
    return not flips_at_nu_0 and len(tables.row_starts) <= MAX_KINDS


def tabulate(batch: Batch, table_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields `starts` and `bounds` of `FlipThresholds`, for lanes whose tables begin at `table_starts`."""
    tables = batch.rule_tables
    # With none, all or half of its neighbours opposed, an agent agrees with the majority, opposes it, or has a tie.
    opposed = np.column_stack([np.zeros_like(tables.degrees), tables.degrees, tables.degrees // 2])
    entries = tables.row_starts[:, None] + opposed
    by_kind = to_bounds(tables.entries[entries[:, :, None] + table_starts])  # with the axes (kind, case, lane)
    distinct, index_of_kind = np.unique(by_kind, axis=0, return_inverse=True)
    bounds = aligned_zeros(len(distinct) * KIND_LENGTH, np.uint16)
    bounds.reshape(len(distinct), 3, MAX_TEAM_WIDTH)[:, :, : len(table_starts)] = distinct
    return (index_of_kind.ravel() * KIND_LENGTH).astype(np.uint32), bounds


@inline
def start_for(thresholds: FlipThresholds | None, site: int) -> int:
    """Return where a site's thresholds begin in `thresholds.bounds`, or 0 in a kernel that has none."""
    if thresholds is None:
        return 0
    return simd.item(thresholds.starts, simd.item(thresholds.tables.site_kinds, site))


@inline
def select(thresholds: FlipThresholds, start: int, against: Any, tied: Any, like: Any) -> Any:
    """Return the 16-bit flip probabilities at nu = 1, for as many lanes as the vector `like` has.

    `start` is the position of the first of those lanes in the site's thresholds. `against` and `tied` are their masks.
    """
    rows = simd.pointer(thresholds.bounds, start)
    unless_tied = simd.where(against, simd.load(rows, IF_OPPOSING, like), simd.load(rows, IF_AGREEING, like))
    return simd.where(tied, simd.load(rows, IF_TIED, like), unless_tied)


@inline
def exact_threshold(tables: TableArrays, site: int, degree: int, lane: int, against: int, tied: int, nu: int) -> int:
    """Return one lane's 62-bit threshold. `against` and `tied` are 0 or 1."""
    opposed = degree >> 1 if tied else degree * against
    return table_step.exact_threshold(tables, lane, table_step.row_start(tables, site) + opposed, nu)
