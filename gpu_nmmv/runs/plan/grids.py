"""What one `scan` asks for, and the blocks that hold it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import GROUP, Clock
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import Point


@dataclass(frozen=True)
class Grid:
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
        def listed(values: tuple[float, ...]) -> str:
            shown = [f"{value:.12g}" for value in values]
            return (
                ", ".join(shown)
                if len(shown) <= 6
                else f"{shown[0]}, {shown[1]}, ..., {shown[-1]} ({len(shown)} values)"
            )

        axes = "; ".join(f"{axis} {listed(getattr(self, axis))}" for axis in ("size", "beta", "noise"))
        return f"{axes}; realizations {self.realizations}; repeats {self.repeats}"

    def covers(self, other: "Grid") -> bool:
        axes = all(set(getattr(self, axis)) >= set(getattr(other, axis)) for axis in ("size", "beta", "noise"))
        return axes and self.realizations >= other.realizations and self.repeats >= other.repeats

    def part_of(self, block: Block) -> tuple[int, np.ndarray, int] | None:
        """How many of the block's first realizations it names, which points, and how many of the first repeats."""
        realizations = min(self.realizations, block.realizations.stop) - block.realizations.start
        repeats = min(self.repeats, block.repeats.stop) - block.repeats.start
        if block.size not in self.size or min(realizations, repeats) <= 0:
            return None
        beta, noise = np.array(block.points).T
        points = np.flatnonzero(np.isin(beta, self.beta) & np.isin(noise, self.noise))
        return (realizations, points, repeats) if len(points) else None

    def new_blocks(self, present: list[Block], clock: Clock) -> list[Block]:
        """Blocks that hold exactly the replicas of the grid that are in none of `present`."""
        blocks = []
        for size in self.size:
            whole = [(range(self.realizations), range(self.repeats))]
            missing = {(beta, noise): whole for beta in self.beta for noise in self.noise}
            for block in (block for block in present if block.size == size):
                for point in missing.keys() & block.points:
                    missing[point] = [rest for area in missing[point] for rest in _without(area, block)]
            alike: dict[tuple[range, range], list[Point]] = {}
            for point, areas in missing.items():
                for area in areas:
                    alike.setdefault(area, []).append(point)
            blocks += [Block(size, tuple(points), *area, clock) for area, points in alike.items()]
        return blocks


def _without(area: tuple[range, range], block: Block) -> list[tuple[range, range]]:
    """The rectangles of realizations × repeats that remain of `area` outside a block."""
    (before, shared, after), (left, inside, right) = map(_cut, area, (block.realizations, block.repeats))
    if not (shared and inside):
        return [area]
    rest = [(before, area[1]), (shared, left), (shared, right), (after, area[1])]
    return [(rows, columns) for rows, columns in rest if rows and columns]


def _cut(span: range, by: range) -> tuple[range, range, range]:
    low, high = max(span.start, by.start), min(span.stop, by.stop)
    return range(span.start, low), range(low, high), range(high, span.stop)


def named_groups(block: Block, grids: list[Grid]) -> np.ndarray:
    """For each group of a block, whether it holds a replica of any of the grids."""
    named = np.zeros((len(block.realizations), block.groups_each), bool)
    for grid in grids:
        if (part := grid.part_of(block)) is not None:
            realizations, points, repeats = part
            firsts = points * len(block.repeats)
            steps = np.zeros(block.groups_each + 1, np.int32)
            np.add.at(steps, firsts // GROUP, 1)
            np.add.at(steps, (firsts + repeats - 1) // GROUP + 1, -1)
            named[:realizations] |= np.cumsum(steps[:-1]) > 0
    return named.ravel()


def grid_around(block: Block, group: int) -> Grid:
    """One that names a block up to the realization of this group."""
    noise = tuple(sorted({noise for _, noise in block.points}))
    realizations = block.realizations_of(range(group + 1)).stop
    return Grid((block.size,), tuple(block.betas), noise, realizations, block.repeats.stop)


def named_part(block: Block, grids: list[Grid]) -> Block:
    """The least block that holds all that the grids name of this one: what their work costs."""
    realizations, points, repeats = zip(*filter(None, (grid.part_of(block) for grid in grids)))
    kept = tuple(block.points[place] for place in np.unique(np.concatenate(points)))
    return Block(block.size, kept, block.realizations[: max(realizations)], block.repeats[: max(repeats)], block.clock)
