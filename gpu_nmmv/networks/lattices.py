"""Periodic lattices of L^d cells. Nodes are numbered cell by cell, the last axis fastest."""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.errors import InputError


@dataclass(frozen=True)
class Lattice:
    """A bond joins a cell's first node to the last node of the cell at that offset."""

    name: str
    bonds: tuple[tuple[int, ...], ...]
    cell: int = 1

    @property
    def dimension(self) -> int:
        return len(self.bonds[0])

    @property
    def degree(self) -> int:
        return 2 * len(self.bonds) // self.cell

    def nodes(self, side: int) -> int:
        return int(self.cell * side**self.dimension)

    def side(self, nodes: int) -> int:
        exact = (nodes / self.cell) ** (1 / self.dimension)
        if self.nodes(round(exact)) == nodes and round(exact) >= 3:
            return round(exact)
        below = max(3, int(exact))
        near = " and ".join(f"{self.nodes(side)} (--side {side})" for side in (below, below + 1))
        raise InputError(f"size {nodes} fits no {self.name} lattice of side 3 or more: the nearest are {near}")

    def edges(self, nodes: int) -> np.ndarray:
        first = np.arange(0, nodes, self.cell, dtype=np.int32).reshape((self.side(nodes),) * self.dimension)
        axes = tuple(range(self.dimension))
        pairs = [(first.ravel(), np.roll(first, bond, axes).ravel() + self.cell - 1) for bond in self.bonds]
        return np.vstack([np.column_stack(pair) for pair in pairs])


LATTICES = {
    lattice.name: lattice
    for lattice in (
        Lattice("square", ((0, 1), (1, 0))),
        Lattice("cubic", ((0, 0, 1), (0, 1, 0), (1, 0, 0))),
        Lattice("triangular", ((0, 1), (1, 0), (1, 1))),
        Lattice("honeycomb", ((0, 0), (0, 1), (1, 0)), cell=2),
    )
}
