"""Periodic lattices of L^d cells. Nodes are numbered cell by cell, the last axis fastest."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError

SHORTEST_SIDE = 3
"""On a shorter one, two bonds would join the same nodes."""

CUBE, RHOMBUS, SKEWED = "cube", "rhombus", "skewed"
"""The shapes of a box. The first two are squares or cubes, and rhombi of 60°, on lattices that have their symmetry."""


class Bond(NamedTuple):
    """From the node `near` of each cell to the node `far` of the cell that lies `back` cells before it."""

    back: tuple[int, ...]
    near: int = 0
    far: int = 0


@dataclass(frozen=True)
class Lattice:
    name: str
    bonds: tuple[Bond, ...]
    box: str = CUBE
    faces: str = ""  # around each node of an Archimedean lattice

    @property
    def cell(self) -> int:
        return 1 + max(max(bond.near, bond.far) for bond in self.bonds)

    @property
    def dimension(self) -> int:
        return len(self.bonds[0].back)

    @property
    def degree(self) -> int:
        return 2 * len(self.bonds) // self.cell

    def nodes(self, side: int) -> int:
        return int(self.cell * side**self.dimension)

    def side(self, nodes: int) -> int:
        exact = (nodes / self.cell) ** (1 / self.dimension)
        if self.nodes(round(exact)) == nodes and round(exact) >= SHORTEST_SIDE:
            return round(exact)
        below = max(SHORTEST_SIDE, int(exact))
        near = " and ".join(f"{self.nodes(side)} (--side {side})" for side in (below, below + 1))
        raise InputError(
            f"size {nodes} fits no {self.name} lattice of side {SHORTEST_SIDE} or more: the nearest are {near}"
        )

    def edges(self, nodes: int) -> np.ndarray:
        first = np.arange(0, nodes, self.cell, dtype=np.int32).reshape((self.side(nodes),) * self.dimension)
        axes = tuple(range(self.dimension))
        pairs = [(first.ravel() + near, np.roll(first, back, axes).ravel() + far) for back, near, far in self.bonds]
        return np.vstack([np.column_stack(pair) for pair in pairs])


def hypercubic(dimension: int, name: str = "hypercubic", faces: str = "") -> Lattice:
    axes = range(dimension)
    return Lattice(
        name, tuple(Bond(tuple(int(axis == along) for axis in axes)) for along in reversed(axes)), CUBE, faces
    )


def _tiling(name: str, faces: str, box: str, sites: Sequence[complex], step: complex, other: complex = 0) -> Lattice:
    """From a cell's sites in the plane, and the steps to the next cells. Sites at a distance of 1 are joined."""
    other = other or step * _at(60 if box == RHOMBUS else 90)
    bonds = [
        Bond(back, near, far)
        for back, near, far in product(product((-1, 0, 1), repeat=2), range(len(sites)), range(len(sites)))
        if (back, near) > ((0, 0), far)
        and math.isclose(abs(sites[near] - sites[far] + back[0] * step + back[1] * other), 1)
    ]
    return Lattice(name, tuple(bonds), box, faces)


def _at(degrees: float) -> complex:
    return cmath.rect(1, math.radians(degrees))


def _polygon(corners: int, first: float) -> list[complex]:
    """With sides of 1, and its first corner at that angle."""
    return [_at(first + 360 * corner / corners) / (2 * math.sin(math.pi / corners)) for corner in range(corners)]


_ROOT3 = math.sqrt(3)
LATTICES = {
    lattice.name: lattice
    for lattice in (
        hypercubic(2, "square", "4.4.4.4"),
        hypercubic(3, "cubic"),
        Lattice("triangular", (Bond((0, 1)), Bond((1, 0)), Bond((1, 1))), RHOMBUS, "3.3.3.3.3.3"),
        Lattice("honeycomb", (Bond((0, 0), 0, 1), Bond((0, 1), 0, 1), Bond((1, 0), 0, 1)), RHOMBUS, "6.6.6"),
        Lattice("moore", (Bond((0, 1)), Bond((1, 0)), Bond((1, 1)), Bond((1, -1)))),
        _tiling("kagome", "3.6.3.6", RHOMBUS, [0, 1, _at(60)], 2),
        _tiling("ruby", "3.4.6.4", RHOMBUS, _polygon(6, 30), 1 + _ROOT3),
        _tiling("maple-leaf", "3.3.3.3.6", RHOMBUS, _polygon(6, 0), 2 + _at(60)),
        _tiling("truncated-hexagonal", "3.12.12", RHOMBUS, _polygon(12, -15)[:6], 2 + _ROOT3),
        _tiling("truncated-trihexagonal", "4.6.12", RHOMBUS, _polygon(12, 15), 3 + _ROOT3),
        _tiling("truncated-square", "4.8.8", CUBE, _polygon(4, 0), 1 + math.sqrt(2)),
        _tiling("snub-square", "3.3.4.3.4", CUBE, _polygon(4, 60), math.sqrt(2 + _ROOT3)),
        _tiling("elongated-triangular", "3.3.3.4.4", SKEWED, [0, 1j], 1, 1j + _at(60)),
    )
}
