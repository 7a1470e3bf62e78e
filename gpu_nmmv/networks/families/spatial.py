"""The built-in networks whose nodes lie in space: periodic lattices, a rewired lattice, and Delaunay triangulations.

The geometry of the lattices is in `lattices.py`. The methods that are overridden here are explained in `Network`.
"""

from dataclasses import dataclass
from random import Random

import numpy as np

from gpu_nmmv.errors import InputError, checked_integer, checked_number
from gpu_nmmv.networks.degrees import MIN_CYCLES, DegreeDistribution
from gpu_nmmv.networks.families.random_graphs import Family, WattsStrogatz
from gpu_nmmv.networks.graphs import generators
from gpu_nmmv.networks.graphs.graph import Graph, from_edges
from gpu_nmmv.networks.graphs.lattices import LATTICES, Lattice, hypercubic
from gpu_nmmv.networks.network import Network

MAX_DIMENSION = 18
"""In more dimensions, even the lattice of the shortest side has more nodes than we can number."""

MIN_DELAUNAY_NODES = 16
"""A periodic triangulation is refused on fewer nodes."""

DELAUNAY_DEGREE_PROBABILITIES = (
    0.01125, 0.10685, 0.25946, 0.29472, 0.19877, 0.09012, 0.02964, 0.00743, 0.00149, 0.00025, 0.00003,
)  # fmt: skip
"""The probabilities of the degrees 3, 4 and so on. They are those of the number of sides of a Poisson-Voronoi cell."""


class PeriodicLattice(Network):
    """A periodic lattice, which has the same graph in every realization."""

    regular = True
    lattice: Lattice

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice

    @property
    def label(self) -> str:
        return self.lattice.name

    def check(self, size: int) -> None:
        self.lattice.side(size)  # raises an error if no side gives this size

    def graph(self, size: int, seed: int) -> Graph:
        return from_edges(size, self.lattice.edges(size))

    def degrees(self, size: int | None) -> DegreeDistribution:
        return DegreeDistribution.from_degrees([self.lattice.degree])


@dataclass
class Hypercubic(PeriodicLattice, Family):
    """The hypercubic lattice in d dimensions."""

    name = "hypercubic"
    example = "hypercubic:d=4"
    random = False

    d: int

    def __post_init__(self) -> None:
        self.d = checked_integer("d", self.d, 1, MAX_DIMENSION)
        self.lattice = hypercubic(self.d)

    @property
    def label(self) -> str:
        return f"{self.name}:d={self.d}"


@dataclass
class Rewired(Family):
    """Square lattices whose bonds each move one end with the probability p, as those of a Watts-Strogatz ring do."""

    name = "rewired"
    example = "rewired:p=0.1"
    lattice = LATTICES["square"]

    p: float

    def __post_init__(self) -> None:
        self.p = checked_number("p", self.p, 0, 1)

    @property
    def is_local(self) -> bool:
        return self.p == 0

    @property
    def min_representative_size(self) -> float:
        """Return the size at which the 2 N p shortcuts add `MIN_CYCLES` cycles to the lattice."""
        return MIN_CYCLES / (2 * self.p) if self.p else 0

    def check(self, size: int) -> None:
        self.lattice.side(size)  # raises an error if no side gives this size

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.rewired(size, rng, self.lattice.edges(size), self.p)

    def degrees(self, size: int | None) -> DegreeDistribution:
        return WattsStrogatz(self.lattice.degree, self.p).degrees(size)


@dataclass
class Delaunay(Family):
    """Delaunay triangulations of uniformly random points in a periodic square."""

    name = "delaunay"
    example = "delaunay"

    @property
    def dimension(self) -> int:
        return 2

    def check(self, size: int) -> None:
        if size < MIN_DELAUNAY_NODES:
            raise InputError(f"a periodic triangulation needs {MIN_DELAUNAY_NODES} nodes or more, not {size}")

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.delaunay(size, rng)

    def degrees(self, size: int | None) -> DegreeDistribution:
        probabilities = np.array(DELAUNAY_DEGREE_PROBABILITIES)
        return DegreeDistribution.from_degrees(3 + np.arange(len(probabilities)), probabilities)
