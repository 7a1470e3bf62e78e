"""The grid of replicas that one `scan` asks for, and its relation to the blocks in which replicas are stored.

A folder can be scanned into many times. Each scan adds blocks for only those replicas of its grid that the folder does
not have yet. So a grid may be spread over several blocks, and may need only a part of each.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.engine.batches import MAX_GROUP_SIZE, Clock
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import Point

MAX_LISTED_VALUES = 6
"""A grid's description abbreviates an axis that has more values than this."""


class GridOverlap(NamedTuple):
    """The replicas of a block that belong to a grid. A grid always begins at realization 0 and at repeat 0."""

    realization_count: int  # counted from the block's first realization
    point_indices: np.ndarray  # into `Block.points`
    repeat_count: int  # counted from the block's first repeat


class _Rectangle(NamedTuple):
    """Every combination of some realizations and some repeats."""

    realizations: range
    repeats: range


@dataclass(frozen=True)
class Grid:
    """Every combination of some sizes, β and values of the noise, with numbers of realizations and repeats.

    The names of the fields are stored in manifests, and are the keys that a user gives in `extend`.
    """

    size: tuple[int, ...]
    beta: tuple[float, ...]
    noise: tuple[float, ...]
    realizations: int
    repeats: int

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Grid":
        size, beta, noise = (tuple(stored[axis]) for axis in ("size", "beta", "noise"))
        return cls(size, beta, noise, stored["realizations"], stored["repeats"])

    def describe(self) -> str:
        """Return the grid as one line of text."""
        return (
            f"size {_format_axis(self.size)}; beta {_format_axis(self.beta)}; noise {_format_axis(self.noise)};"
            f" realizations {self.realizations}; repeats {self.repeats}"
        )

    def covers(self, other: "Grid") -> bool:
        """Return whether every replica of the other grid belongs to this one too."""
        return (
            set(self.size) >= set(other.size)
            and set(self.beta) >= set(other.beta)
            and set(self.noise) >= set(other.noise)
            and self.realizations >= other.realizations
            and self.repeats >= other.repeats
        )

    def overlap_with(self, block: Block) -> GridOverlap | None:
        """Return which replicas of a block belong to the grid, or None if none does."""
        realization_count = min(self.realizations, block.realizations.stop) - block.realizations.start
        repeat_count = min(self.repeats, block.repeats.stop) - block.repeats.start
        if block.size not in self.size or realization_count <= 0 or repeat_count <= 0:
            return None
        beta, noise = np.array(block.points).T
        point_indices = np.flatnonzero(np.isin(beta, self.beta) & np.isin(noise, self.noise))
        return GridOverlap(realization_count, point_indices, repeat_count) if len(point_indices) else None

    def new_blocks(self, existing_blocks: list[Block], clock: Clock) -> list[Block]:
        """Return blocks that hold exactly those replicas of the grid that are in no existing block."""
        blocks = []
        for size in self.size:
            # Points that lack the same realizations and repeats share a block.
            points_by_rectangle: dict[_Rectangle, list[Point]] = {}
            for point, rectangles in self._missing_replicas(size, existing_blocks).items():
                for rectangle in rectangles:
                    points_by_rectangle.setdefault(rectangle, []).append(point)
            for (realizations, repeats), points in points_by_rectangle.items():
                blocks.append(Block(size, tuple(points), realizations, repeats, clock))
        return blocks

    def _missing_replicas(self, size: int, existing_blocks: list[Block]) -> dict[Point, list[_Rectangle]]:
        """Return, for each point at one size, the realizations and repeats that no existing block holds."""
        everything = [_Rectangle(range(self.realizations), range(self.repeats))]
        missing = {(beta, noise): everything for beta in self.beta for noise in self.noise}
        for block in existing_blocks:
            if block.size != size:
                continue
            for point in missing.keys() & block.points:
                missing[point] = [rest for rectangle in missing[point] for rest in _outside_block(rectangle, block)]
        return missing


def _format_axis(values: tuple[float, ...]) -> str:
    texts = [f"{value:.12g}" for value in values]
    if len(texts) <= MAX_LISTED_VALUES:
        return ", ".join(texts)
    return f"{texts[0]}, {texts[1]}, ..., {texts[-1]} ({len(texts)} values)"


def _outside_block(rectangle: _Rectangle, block: Block) -> list[_Rectangle]:
    """Return up to four rectangles, which together are the part of `rectangle` that the block does not hold."""
    earlier_realizations, shared_realizations, later_realizations = _split(rectangle.realizations, block.realizations)
    earlier_repeats, shared_repeats, later_repeats = _split(rectangle.repeats, block.repeats)
    if not (shared_realizations and shared_repeats):
        return [rectangle]
    pieces = [
        _Rectangle(earlier_realizations, rectangle.repeats),
        _Rectangle(shared_realizations, earlier_repeats),
        _Rectangle(shared_realizations, later_repeats),
        _Rectangle(later_realizations, rectangle.repeats),
    ]
    return [piece for piece in pieces if piece.realizations and piece.repeats]


def _split(span: range, divider: range) -> tuple[range, range, range]:
    """Return the parts of `span` before, inside and after `divider`. The middle one is empty if they do not overlap."""
    start = max(span.start, divider.start)
    stop = min(span.stop, divider.stop)
    return range(span.start, start), range(start, stop), range(stop, span.stop)


def requested_groups(block: Block, grids: list[Grid]) -> np.ndarray:
    """Return, for each group of a block, whether it holds a replica of any of the grids."""
    is_requested = np.zeros((len(block.realizations), block.groups_per_realization), bool)
    for grid in grids:
        overlap = grid.overlap_with(block)
        if overlap is None:
            continue
        # The repeats of a point fill an interval of groups. Mark where each interval begins with +1 and where it ends
        # with -1, so that the running sum is positive inside any of them.
        first_replicas = overlap.point_indices * len(block.repeats)
        last_replicas = first_replicas + overlap.repeat_count - 1
        marks = np.zeros(block.groups_per_realization + 1, np.int32)
        np.add.at(marks, first_replicas // MAX_GROUP_SIZE, 1)
        np.add.at(marks, last_replicas // MAX_GROUP_SIZE + 1, -1)
        is_requested[: overlap.realization_count] |= np.cumsum(marks[:-1]) > 0
    return is_requested.ravel()


def grid_up_to_group(block: Block, group: int) -> Grid:
    """Return the smallest grid that contains a block's replicas, up to the realization of the given group."""
    noise_values = tuple(sorted({noise for _, noise in block.points}))
    realization_count = block.realizations_of(range(group + 1)).stop
    return Grid((block.size,), tuple(block.betas), noise_values, realization_count, block.repeats.stop)


def requested_part(block: Block, grids: list[Grid]) -> Block:
    """Return the smallest block that holds all that the grids ask of this block. It serves to estimate their cost."""
    overlaps = [overlap for grid in grids if (overlap := grid.overlap_with(block))]
    point_indices = np.unique(np.concatenate([overlap.point_indices for overlap in overlaps]))
    return Block(
        block.size,
        tuple(block.points[index] for index in point_indices),
        block.realizations[: max(overlap.realization_count for overlap in overlaps)],
        block.repeats[: max(overlap.repeat_count for overlap in overlaps)],
        block.clock,
    )
