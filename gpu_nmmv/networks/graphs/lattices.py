"""The geometry of periodic lattices: their unit cells, and the bonds between them.

A lattice of the side L in d dimensions has L^d cells. Its nodes are numbered cell by cell, and the cells with the last
axis running fastest. A lattice is defined either by the bonds of one cell, or by the positions of a cell's sites in the
plane, from which the bonds follow.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError

SHORTEST_SIDE = 3
"""With a shorter side, the periodic boundaries would make two bonds join the same nodes."""

# The shapes of the periodic box. A box counts as a square or cube, or as a rhombus of 60°, only if the lattice has that
# shape's symmetry. Any other box is skewed.
CUBE = "cube"
RHOMBUS = "rhombus"
SKEWED = "skewed"


class Bond(NamedTuple):
    """A bond from the site `site` of each cell to the site `other_site` of the cell that lies `cells_back` before it.

    `cells_back` has one number for each axis.
    """

    cells_back: tuple[int, ...]
    site: int = 0
    other_site: int = 0


@dataclass(frozen=True)
class Lattice:
    """A periodic lattice in which all nodes have the same degree.

    Attributes
    ----------
    name
        The name under which `--network` takes it.
    bonds
        The bonds that belong to one cell.
    box
        The shape of the periodic box.
    faces
        For an Archimedean lattice, the polygons around each node, such as "3.6.3.6". Otherwise it is empty.
    """

    name: str
    bonds: tuple[Bond, ...]
    box: str = CUBE
    faces: str = ""

    @property
    def nodes_per_cell(self) -> int:
        """Return the number of nodes in a cell."""
        return 1 + max(max(bond.site, bond.other_site) for bond in self.bonds)

    @property
    def dimension(self) -> int:
        return len(self.bonds[0].cells_back)

    @property
    def degree(self) -> int:
        return 2 * len(self.bonds) // self.nodes_per_cell

    def nodes(self, side: int) -> int:
        """Return the number of nodes in the lattice that has `side` cells along each axis."""
        return int(self.nodes_per_cell * side**self.dimension)

    def side(self, nodes: int) -> int:
        """Return the side of the lattice with this number of nodes, or raise an `InputError` if there is none."""
        fractional_side = (nodes / self.nodes_per_cell) ** (1 / self.dimension)
        side = round(fractional_side)
        if self.nodes(side) == nodes and side >= SHORTEST_SIDE:
            return side
        below = max(SHORTEST_SIDE, int(fractional_side))
        nearest = " and ".join(f"{self.nodes(length)} (--side {length})" for length in (below, below + 1))
        raise InputError(
            f"size {nodes} fits no {self.name} lattice of side {SHORTEST_SIDE} or more: the nearest are {nearest}"
        )

    def edges(self, nodes: int) -> np.ndarray:
        """Return the (edges, 2) array of the lattice with this number of nodes."""
        shape = (self.side(nodes),) * self.dimension
        first_nodes = np.arange(0, nodes, self.nodes_per_cell, dtype=np.int32).reshape(shape)  # one per cell
        axes = tuple(range(self.dimension))

        def edges_of(bond: Bond) -> np.ndarray:
            other_cells = np.roll(first_nodes, bond.cells_back, axes)
            return np.column_stack([first_nodes.ravel() + bond.site, other_cells.ravel() + bond.other_site])

        return np.vstack([edges_of(bond) for bond in self.bonds])


def hypercubic(dimension: int, name: str = "hypercubic", faces: str = "") -> Lattice:
    """Return the lattice with one node in each cell, and one bond along each axis."""
    axes = range(dimension)
    unit_vectors = [tuple(int(axis == direction) for axis in axes) for direction in reversed(axes)]
    return Lattice(name, tuple(Bond(vector) for vector in unit_vectors), CUBE, faces)


def _tiling(
    name: str, faces: str, box: str, sites: Sequence[complex], first_step: complex, second_step: complex | None = None
) -> Lattice:
    """Return the lattice in the plane that joins all sites at the distance 1 from each other.

    Points of the plane are complex numbers. `sites` are those of one cell, and the two steps lead to the next cells.
    By default, the second step is the first one turned by the angle of the box.
    """
    if second_step is None:
        second_step = first_step * _direction(60 if box == RHOMBUS else 90)
    bonds = []
    for first_back, second_back in product((-1, 0, 1), repeat=2):
        cells_back = first_back, second_back
        for site, other_site in product(range(len(sites)), repeat=2):
            distance = abs(sites[site] - sites[other_site] + first_back * first_step + second_back * second_step)
            is_listed_end = (cells_back, site) > ((0, 0), other_site)  # each bond is found from both of its ends
            if is_listed_end and math.isclose(distance, 1):
                bonds.append(Bond(cells_back, site, other_site))
    return Lattice(name, tuple(bonds), box, faces)


def _direction(degrees: float) -> complex:
    """Return the unit vector at this angle."""
    return cmath.rect(1, math.radians(degrees))


def _polygon(corners: int, first_angle: float) -> list[complex]:
    """Return the corners of a regular polygon around the origin, with sides of 1 and a corner at this angle."""
    side_of_unit_polygon = 2 * math.sin(math.pi / corners)
    return [_direction(first_angle + 360 * corner / corners) / side_of_unit_polygon for corner in range(corners)]


_ROOT3 = math.sqrt(3)
LATTICES = {
    lattice.name: lattice
    for lattice in (
        hypercubic(2, "square", "4.4.4.4"),
        hypercubic(3, "cubic"),
        Lattice("triangular", (Bond((0, 1)), Bond((1, 0)), Bond((1, 1))), RHOMBUS, "3.3.3.3.3.3"),
        Lattice("honeycomb", (Bond((0, 0), 0, 1), Bond((0, 1), 0, 1), Bond((1, 0), 0, 1)), RHOMBUS, "6.6.6"),
        Lattice("moore", (Bond((0, 1)), Bond((1, 0)), Bond((1, 1)), Bond((1, -1)))),
        _tiling("kagome", "3.6.3.6", RHOMBUS, [0, 1, _direction(60)], 2),
        _tiling("ruby", "3.4.6.4", RHOMBUS, _polygon(6, 30), 1 + _ROOT3),
        _tiling("maple-leaf", "3.3.3.3.6", RHOMBUS, _polygon(6, 0), 2 + _direction(60)),
        _tiling("truncated-hexagonal", "3.12.12", RHOMBUS, _polygon(12, -15)[:6], 2 + _ROOT3),
        _tiling("truncated-trihexagonal", "4.6.12", RHOMBUS, _polygon(12, 15), 3 + _ROOT3),
        _tiling("truncated-square", "4.8.8", CUBE, _polygon(4, 0), 1 + math.sqrt(2)),
        _tiling("snub-square", "3.3.4.3.4", CUBE, _polygon(4, 60), math.sqrt(2 + _ROOT3)),
        _tiling("elongated-triangular", "3.3.3.4.4", SKEWED, [0, 1j], 1, 1j + _direction(60)),
    )
}
"""The lattices that `--network` takes by name."""
