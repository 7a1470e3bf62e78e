"""The named networks that lie in space: periodic lattices, a rewired one, and the Delaunay triangulation."""

from dataclasses import dataclass
from random import Random

import numpy as np

from gpu_nmmv.errors import InputError, integer, number
from gpu_nmmv.networks import generators
from gpu_nmmv.networks.families import Family, WattsStrogatz
from gpu_nmmv.networks.graph import Graph, from_edges
from gpu_nmmv.networks.lattices import LATTICES, Lattice, hypercubic
from gpu_nmmv.networks.network import LOOPS, Degrees, Network

MOST_DIMENSIONS = 18
"""The smallest lattice of more has too many nodes to number."""


class Periodic(Network):
    regular = True
    lattice: Lattice

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice

    @property
    def label(self) -> str:
        return self.lattice.name

    def check(self, size: int) -> None:
        self.lattice.side(size)

    def graph(self, size: int, seed: int) -> Graph:
        return from_edges(size, self.lattice.edges(size))

    def degrees(self, size: int | None) -> Degrees:
        return Degrees.of([self.lattice.degree])


@dataclass
class Hypercubic(Periodic, Family):
    name, example = "hypercubic", "hypercubic:d=4"
    random = False
    d: int

    def __post_init__(self) -> None:
        self.d = integer("d", self.d, 1, MOST_DIMENSIONS)
        self.lattice = hypercubic(self.d)

    @property
    def label(self) -> str:
        return f"{self.name}:d={self.d}"


@dataclass
class Rewired(Family):
    """A square lattice whose bonds each move one end with probability p, as in a Watts-Strogatz ring."""

    name, example = "rewired", "rewired:p=0.1"
    lattice = LATTICES["square"]
    p: float

    def __post_init__(self) -> None:
        self.p = number("p", self.p, 0, 1)

    @property
    def local(self) -> bool:
        return not self.p

    @property
    def smallest(self) -> float:
        return LOOPS / (2 * self.p) if self.p else 0

    def check(self, size: int) -> None:
        self.lattice.side(size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.rewired(size, rng, self.lattice.edges(size), self.p)

    def degrees(self, size: int | None) -> Degrees:
        return WattsStrogatz(self.lattice.degree, self.p).degrees(size)


@dataclass
class Delaunay(Family):
    name = example = "delaunay"

    _FEWEST = 16
    _SHARES = (0.01125, 0.10685, 0.25946, 0.29472, 0.19877, 0.09012, 0.02964, 0.00743, 0.00149, 0.00025, 0.00003)
    """Of the degrees from 3 up: the numbers of sides of Poisson-Voronoi cells."""

    @property
    def dimension(self) -> int:
        return 2

    def check(self, size: int) -> None:
        if size < self._FEWEST:
            raise InputError(f"a periodic triangulation needs {self._FEWEST} nodes or more, not {size}")

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.delaunay(size, rng)

    def degrees(self, size: int | None) -> Degrees:
        return Degrees.of(3 + np.arange(len(self._SHARES)), np.array(self._SHARES))
