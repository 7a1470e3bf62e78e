"""Work out from a folder's parts how far a run has got, and which jobs remain.

Progress is tracked for each group, which is a set of up to 64 replicas that are simulated and stored together. There
is one complication: a merged run can hold the same replica in two blocks. It is then finished if either copy is.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_nmmv.engine.batches import MAX_GROUP_SIZE
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.grids import Grid, requested_groups
from gpu_nmmv.runs.plan.jobs import Job, Shard
from gpu_nmmv.runs.plan.system import Point
from gpu_nmmv.runs.store.folder import RunFolder, furthest_sweeps
from gpu_nmmv.runs.store.parts import STATE, TABLE

# What `pending_jobs` notes for a group in place of the index of the stored state from which it goes on:
_FROM_SWEEP_0 = -1
_SKIPPED = -2

_ReplicaSelection = tuple[slice, list[int], slice]
"""An index into an array with the axes (realization, point, repeat)."""


class BlockProgress(NamedTuple):
    """How far one block has got."""

    replicas: int  # the number of replicas that are requested or finished
    finished: int  # the number of those that are finished
    missing_sweeps: float  # the sweeps that the others lack, added up


class _BlockOverlap(NamedTuple):
    """The replicas that a block has in common with another block of a merged run."""

    other_block: Block
    in_this_block: _ReplicaSelection
    in_other_block: _ReplicaSelection


def pending_jobs(
    folder: RunFolder, blocks: list[Block], grids: list[Grid] | None = None, shard: Shard = (0, 1)
) -> Iterator[Job]:
    """Yield the unfinished work in these blocks that belongs to the shard and, if they are given, to the grids.

    Each job is a longest stretch of consecutive groups that go on from the same stored state, or from sweep 0.
    """
    for block in blocks:
        states = folder.parts(block, STATE)
        sources = np.full(block.group_count, _FROM_SWEEP_0, np.int32)
        for index, state in enumerate(states):  # the most advanced states come last, and so prevail
            sources[state.group_slice] = index
        sources[finished_groups(folder, block)] = _SKIPPED
        if grids is not None:
            sources[~_required_groups(folder, block, grids)] = _SKIPPED
        shard_groups = _groups_of_shard(block, shard)
        sources[: shard_groups.start] = _SKIPPED
        sources[shard_groups.stop :] = _SKIPPED

        changes = np.flatnonzero(np.diff(sources)) + 1
        for start, stop in pairwise([0, *changes.tolist(), block.group_count]):
            source = sources[start]
            if source != _SKIPPED:
                yield Job(block, range(start, stop), 0 if source == _FROM_SWEEP_0 else states[source].sweep)


def _groups_of_shard(block: Block, shard: Shard) -> range:
    """Return a shard's share of a block. Its hash rotates the shares, to spread small blocks over all shards."""
    index, shard_count = shard
    share = (index + int(block.name, 16)) % shard_count
    return range(block.group_count * share // shard_count, block.group_count * (share + 1) // shard_count)


def _required_groups(folder: RunFolder, block: Block, grids: list[Grid]) -> np.ndarray:
    """Return whether each group is to be simulated to the block's length.

    Besides the groups of the grids, these are all that were finished at an earlier length, since more sweeps apply to
    every finished replica.
    """
    is_required = requested_groups(block, grids)
    is_required[lagging_groups(folder, block)] = True
    return is_required


def lagging_groups(folder: RunFolder, block: Block) -> np.ndarray:
    """Return the numbers of the groups that were finished at an earlier length, but are not at the present one."""
    earlier_ends = {end for end in folder.manifest.end_sweeps if end < block.clock.end}
    earlier_results = [table for table in folder.all_parts(block, TABLE) if table.sweep in earlier_ends]
    if not earlier_results:
        return np.zeros(0, np.intp)
    was_finished = furthest_sweeps(block, earlier_results) > 0
    return np.flatnonzero(was_finished & ~finished_groups(folder, block))


def finished_groups(folder: RunFolder, block: Block) -> np.ndarray:
    """Return, for each group, whether all of its replicas are finished, in this block or in another one."""
    is_group_finished = folder.sweeps_done(block, TABLE) >= block.clock.end
    if is_group_finished.all():
        return is_group_finished
    overlaps = _overlaps(folder, block)
    if not overlaps:
        return is_group_finished
    is_replica_finished = _by_replica(block, is_group_finished)
    for other_block, in_this_block, in_other_block in overlaps:
        is_finished_there = _by_replica(other_block, folder.sweeps_done(other_block, TABLE) >= block.clock.end)
        is_replica_finished[in_this_block] |= is_finished_there[in_other_block]
    by_realization = is_replica_finished.reshape(-1, block.replicas_per_realization)
    group_starts = np.arange(0, block.replicas_per_realization, MAX_GROUP_SIZE)
    return np.asarray(np.logical_and.reduceat(by_realization, group_starts, axis=1).ravel())


def block_progress(folder: RunFolder, block: Block) -> BlockProgress:
    """Return how far a block has got. A replica that two blocks hold is counted in the first one that requires it."""
    is_counted, missing_sweeps = _progress_by_group(folder, block)
    if overlaps := _overlaps(folder, block):
        # From here on, the arrays have an entry for each replica.
        is_counted = _by_replica(block, is_counted)
        missing_sweeps = _by_replica(block, missing_sweeps)
        block_names = [listed.name for listed in folder.manifest.blocks]
        for other_block, in_this_block, in_other_block in overlaps:
            is_counted_there, missing_there = (
                _by_replica(other_block, by_group)[in_other_block]
                for by_group in _progress_by_group(folder, other_block)
            )
            missing_sweeps[in_this_block] = np.minimum(missing_sweeps[in_this_block], missing_there)
            if block_names.index(other_block.name) < block_names.index(block.name):
                is_counted[in_this_block] &= ~is_counted_there
        replica_counts = is_counted.ravel().astype(np.int64)
    else:
        replica_counts = is_counted * np.tile(_group_sizes_in_realization(block), len(block.realizations))
    missing_sweeps = missing_sweeps.ravel()
    return BlockProgress(
        replicas=int(replica_counts.sum()),
        finished=int(replica_counts[missing_sweeps == 0].sum()),
        missing_sweeps=float(replica_counts @ missing_sweeps.astype(float)),
    )


def _progress_by_group(folder: RunFolder, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each group, whether it is required or finished, and how many sweeps it lacks."""
    is_finished = folder.sweeps_done(block, TABLE) >= block.clock.end
    grids = folder.manifest.requested_grids
    is_counted = (
        np.ones(block.group_count, bool) if grids is None else is_finished | _required_groups(folder, block, grids)
    )
    return is_counted, np.where(is_finished, 0, block.clock.end - folder.sweeps_done(block, STATE))


def _group_sizes_in_realization(block: Block) -> np.ndarray:
    return block.group_sizes(range(block.groups_per_realization))


def _by_replica(block: Block, by_group: np.ndarray) -> np.ndarray:
    """Repeat each group's value for its replicas, in an array with the axes (realization, point, repeat)."""
    by_realization = by_group.reshape(-1, block.groups_per_realization)
    repeated = np.repeat(by_realization, _group_sizes_in_realization(block), axis=1)
    return repeated.reshape(-1, len(block.points), len(block.repeats))


def _overlaps(folder: RunFolder, block: Block) -> list[_BlockOverlap]:
    """Return the replicas that a scan's block has in common with each other block. Searches are never merged."""
    if folder.manifest.search:
        return []
    overlaps = []
    for other_block in folder.manifest.blocks:
        if other_block.size != block.size or other_block.name == block.name:
            continue
        realizations = _intersection(block.realizations, other_block.realizations)
        repeats = _intersection(block.repeats, other_block.repeats)
        if not (realizations and repeats):
            continue
        if points := sorted(set(block.points) & set(other_block.points)):
            in_this_block = _select(block, realizations, points, repeats)
            in_other_block = _select(other_block, realizations, points, repeats)
            overlaps.append(_BlockOverlap(other_block, in_this_block, in_other_block))
    return overlaps


def _intersection(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _select(block: Block, realizations: range, points: list[Point], repeats: range) -> _ReplicaSelection:
    """Return the index that picks these replicas from a block's array of `_by_replica`."""
    index_of_point = {point: index for index, point in enumerate(block.points)}
    return (
        slice(realizations.start - block.realizations.start, realizations.stop - block.realizations.start),
        [index_of_point[point] for point in points],
        slice(repeats.start - block.repeats.start, repeats.stop - block.repeats.start),
    )
