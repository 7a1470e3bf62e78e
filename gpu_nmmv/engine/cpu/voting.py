"""A team's step under the majority rule, where agents differ.

A zealot, a contrarian or an agent with its own noise still cares only for the side of its neighbours' majority. So its
row of the tables holds three chances: with the majority, against it, and in a tie. The kernel then compares as the
majority's shortcut does, and picks among the site's three, which is faster than a mixture (`mixture.py`).
"""

from typing import Any

import numpy as np

from gpu_nmmv.engine.base import Batch, aligned_zeros
from gpu_nmmv.engine.cpu import tabled
from gpu_nmmv.engine.cpu import vector as v
from gpu_nmmv.engine.cpu.arguments import Table, Votes
from gpu_nmmv.engine.cpu.bounds import bound
from gpu_nmmv.engine.cpu.lineup import WIDEST
from gpu_nmmv.engine.cpu.vector import inline

IF_WITH, IF_AGAINST, IF_TIED, BALLOT = (WIDEST * row for row in range(4))
"""Where the three rows of a ballot begin, and its length. Each row has a bound for every lane."""

MOST_KINDS = 2**10
"""If more kinds all had ballots of their own, those would take over 3 MB, and no longer fit a near cache."""


def serves(batch: Batch) -> bool:
    """Every chance must vanish with nu, which that of an agent who does not age does not."""
    if batch.shortcut or batch.complete or not batch.rule.is_majority_vote:
        return False
    chances = batch.chances
    all_age = not chances.idle_mask and not chances.entries[chances.starts + chances.idle].any()
    return all_age and len(chances.rows) <= MOST_KINDS


def make_ballots(batch: Batch, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `starts` and `ballots` of `Votes`, for lanes whose tables have these starts."""
    chances = batch.chances
    opposed = np.column_stack([np.zeros_like(chances.degrees), chances.degrees, chances.degrees // 2])
    places = chances.rows[:, None] + opposed
    distinct, which = np.unique(bound(chances.entries[places[:, :, None] + starts]), axis=0, return_inverse=True)
    ballots = aligned_zeros(len(distinct) * BALLOT, np.uint16)
    ballots.reshape(len(distinct), 3, WIDEST)[:, :, : len(starts)] = distinct
    return (which.ravel() * BALLOT).astype(np.uint32), ballots


@inline
def ballot_of(votes: Votes | None, site: int) -> int:
    if votes is None:
        return 0
    return v.item(votes.starts, v.item(votes.table.kinds, site))


@inline
def pick(votes: Votes, first: int, against: Any, tied: Any, like: Any) -> Any:
    """A vector's bounds at nu = 1. `first` is the place of its first lane in the site's ballot."""
    ballot = v.onward(votes.ballots, first)
    vote = v.where(against, v.load(ballot, IF_AGAINST, like), v.load(ballot, IF_WITH, like))
    return v.where(tied, v.load(ballot, IF_TIED, like), vote)


@inline
def threshold_at(table: Table, site: int, degree: int, lane: int, against: int, tied: int, nu: int) -> int:
    """The exact one of a lane."""
    opposed = degree >> 1 if tied else degree * against
    return tabled.threshold_at(table, lane, tabled.row_of(table, site) + opposed, nu)
