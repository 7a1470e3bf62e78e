"""How far a run is, and what is left to do."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gpu_nmmv.engine.base import GROUP
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.grids import Grid, named_groups
from gpu_nmmv.runs.plan.jobs import Job, Shard
from gpu_nmmv.runs.store.folder import Folder, furthest
from gpu_nmmv.runs.store.parts import STATE, TABLE


def pending(
    folder: Folder, blocks: list[Block], grids: list[Grid] | None = None, shard: Shard = (0, 1)
) -> Iterator[Job]:
    """The longest stretches of unfinished groups that go on from the same checkpoint; with `grids`, those `wanted`."""
    index, shards = shard
    for block in blocks:
        sources = folder.parts(block, STATE)
        which = np.zeros(block.groups, np.int32)
        for number, part in enumerate(sources, 1):
            which[part.span] = number
        which[finished(folder, block)] = -1
        if grids is not None:
            which[~wanted(folder, block, grids)] = -1
        turn = (index + int(block.name, 16)) % shards  # so that small blocks do not all fall to one shard
        which[: block.groups * turn // shards] = which[block.groups * (turn + 1) // shards :] = -1
        cuts = [0, *(np.flatnonzero(np.diff(which)) + 1).tolist(), block.groups]
        for start, stop in pairwise(cuts):
            if which[start] >= 0:
                yield Job(block, range(start, stop), sources[which[start] - 1].sweep if which[start] else 0)


def wanted(folder: Folder, block: Block, grids: list[Grid]) -> np.ndarray:
    """More sweeps apply to every finished replica, also where no grid names it."""
    named = named_groups(block, grids)
    named[lagging(folder, block)] = True
    return named


def lagging(folder: Folder, block: Block) -> np.ndarray:
    """The groups that were finished at an earlier length and are not at the block's."""
    earlier = {end for end in folder.manifest.ends if end < block.clock.end}
    if not (tables := [part for part in folder.held(block, TABLE) if part.sweep in earlier]):
        return np.zeros(0, np.intp)
    return np.flatnonzero((furthest(block, tables) > 0) & ~finished(folder, block))


def finished(folder: Folder, block: Block) -> np.ndarray:
    """For each group, whether all of its replicas are, in this block or in another of a merged run."""
    finished = folder.reach(block, TABLE) >= block.clock.end
    if finished.all() or not any(_shared(folder, block)):
        return finished
    done = _by_replica(block, finished)
    for other, ours, theirs in _shared(folder, block):
        done[ours] |= _by_replica(other, folder.reach(other, TABLE) >= block.clock.end)[theirs]
    firsts = np.arange(0, block.width, GROUP)
    return np.asarray(np.logical_and.reduceat(done.reshape(-1, block.width), firsts, axis=1).ravel())


def tally(folder: Folder, block: Block) -> tuple[int, int, float]:
    """Replicas that are wanted or finished, those finished, and the sweeps that the rest lack in all.

    A replica that a merged run holds twice counts once, in the first block that wants it.
    """
    counted, left = _standing(folder, block)
    if any(_shared(folder, block)):
        counted, left = _by_replica(block, counted), _by_replica(block, left)
        order = [other.name for other in folder.manifest.blocks]
        for other, ours, theirs in _shared(folder, block):
            its_counted, its_left = (_by_replica(other, values)[theirs] for values in _standing(folder, other))
            left[ours] = np.minimum(left[ours], its_left)
            if order.index(other.name) < order.index(block.name):
                counted[ours] &= ~its_counted
        weight = counted.ravel().astype(np.int64)
    else:
        weight = counted * np.tile(_group_sizes(block), len(block.realizations))
    return int(weight.sum()), int(weight[left.ravel() == 0].sum()), float(weight @ left.ravel().astype(float))


def _standing(folder: Folder, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """For each group, whether it counts, and the sweeps that it lacks."""
    done, grids = folder.reach(block, TABLE) >= block.clock.end, folder.manifest.wanted
    counted = np.ones(block.groups, bool) if grids is None else done | wanted(folder, block, grids)
    return counted, np.where(done, 0, block.clock.end - folder.reach(block, STATE))


def _group_sizes(block: Block) -> np.ndarray:
    return np.diff(block.first_replica(np.arange(block.groups_each + 1)))


def _by_replica(block: Block, by_group: np.ndarray) -> np.ndarray:
    """Shape (realizations, points, repeats)."""
    rows = np.repeat(by_group.reshape(-1, block.groups_each), _group_sizes(block), axis=1)
    return rows.reshape(-1, len(block.points), len(block.repeats))


def _shared(
    folder: Folder, block: Block
) -> Iterator[tuple[Block, tuple[slice | list[int], ...], tuple[slice | list[int], ...]]]:
    """Each other block that has some of the same replicas, with their places in this one and in that one."""
    for other in [] if folder.manifest.search else folder.manifest.blocks:
        if other.size != block.size or other.name == block.name:
            continue
        spans = [
            range(max(ours.start, theirs.start), min(ours.stop, theirs.stop))
            for ours, theirs in ((block.realizations, other.realizations), (block.repeats, other.repeats))
        ]
        if all(spans) and (points := set(block.points) & set(other.points)):
            yield other, _places(block, sorted(points), *spans), _places(other, sorted(points), *spans)


def _places(
    block: Block, points: list[tuple[float, float]], realizations: range, repeats: range
) -> tuple[slice | list[int], ...]:
    place = {point: index for index, point in enumerate(block.points)}
    rows, columns = (
        slice(span.start - whole.start, span.stop - whole.start)
        for span, whole in ((realizations, block.realizations), (repeats, block.repeats))
    )
    return rows, [place[point] for point in points], columns
