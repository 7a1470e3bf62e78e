"""What an observable sees, and how one is declared."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.backends.base import Batch, Group, unpack
from gpu_nmmv.backends.reference import thresholds
from gpu_nmmv.model.integers import ONE
from gpu_nmmv.networks.graph import Graph

_BITS = unpack(np.arange(256, dtype=np.uint8)[:, None], 8).astype(float)


class Box(NamedTuple):
    """How the nodes of a lattice lie. They are numbered cell by cell, the last axis fastest."""

    dimension: int
    cell: int  # its nodes
    cubic: bool  # whether the axes are alike, and at right angles

    @property
    def axes(self) -> tuple[int, ...]:
        """In an array whose first axis is the replica."""
        return tuple(range(1, self.dimension + 1))

    def side(self, nodes: int) -> int:
        return round(float((nodes / self.cell) ** (1 / self.dimension)))


@dataclass
class View:
    """Up to 64 replicas on one graph, after `sweep` sweeps. Arrays have a row for each node, a column a replica."""

    batch: Batch
    group: Group
    sweep: int
    bits: np.ndarray  # the spins, packed
    ages: np.ndarray
    kept: dict[str, np.ndarray]  # flat arrays, from one look to the next
    box: Box | None = None
    shared: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # between the observables of one look

    @property
    def graph(self) -> Graph:
        return self.group.graph

    @cached_property
    def spins(self) -> np.ndarray:
        return np.asarray(2 * unpack(self.bits, self.group.count).view(np.int8) - 1)

    @cached_property
    def total(self) -> np.ndarray:
        """The sum of each replica's spins, but for the zealots'."""
        return 2 * self.ones(self.bits[self.graph.free]) - self.graph.free_nodes

    @property
    def free_ages(self) -> np.ndarray:
        """Without those of the zealots, which only count time."""
        return self.ages[self.graph.free]

    @cached_property
    def field(self) -> np.ndarray:
        """The sum of the neighbours' spins."""
        return self.graph.neighbour_sums(self.spins)

    @cached_property
    def flip_chance(self) -> np.ndarray:
        return self.chance_with(self.spins)

    def chance_with(self, spins: np.ndarray) -> np.ndarray:
        """Of each agent's flip, if it alone had that spin."""
        kinds = self.batch.chances.kinds[self.graph]
        return thresholds(self.batch, self.group.replicas, kinds, spins, self.ages, self.field) / ONE**2

    def ones(self, packed: np.ndarray) -> np.ndarray:
        """How many bits of each replica are set."""
        if self.group.count == 1:
            return np.array([float(np.count_nonzero(packed & 1))])
        return np.concatenate([np.bincount(column, minlength=256) @ _BITS for column in packed.T])[: self.group.count]

    def histogram(self, classes: np.ndarray, count: int, weights: Any = None) -> np.ndarray:
        """For each replica and class, its nodes or their summed weights. Zealots are left out."""
        free = self.graph.free
        places = np.broadcast_to(classes + count * np.arange(self.group.count), self.ages.shape)[free].ravel()
        weights = None if weights is None else np.ravel(weights[free])
        return np.bincount(places, weights, count * self.group.count).reshape(-1, count)


Ratio = tuple[Any, Any]
"""For each replica (and class), an amount and what it is a share of. Each is summed before they are divided."""


@dataclass(frozen=True)
class Classes:
    """Class i of a size holds the whole numbers from `edges(size)[i]` up to the next edge."""

    name: str
    edges: Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Along:
    """What an observable in time has an array along, such as the distance."""

    name: str
    places: Callable[[Any, int], np.ndarray]  # for a box and a size


@dataclass(frozen=True)
class Observable:
    function: Callable[..., Ratio]
    label: str
    stationary: bool = False  # averaged over the measured sweeps, and not followed in time
    classes: Classes | None = None
    density: bool = False  # given for each whole number in a class
    counted: bool = False  # a share of things that are counted, and so never known to better than one of them
    of_ages: bool = False  # it must wait for the ages to settle, and their cap may cut it
    by_node: tuple[str, ...] = ()  # its columns, if it has a value of each for every node
    outcomes: tuple[str, ...] = ()  # its columns, if it tells how runs end: it is then added up over all looks
    along: Along | None = None
    derive: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # one number, from mean arrays and places
    biased: bool = False  # that number is smooth in the means, and has a bias that the jackknife should take out
    of_user: bool = False
    on_lattice: bool = False
    transient: bool = False  # only a run in time would ask for it
    span: float = 0  # by how much two replicas can differ in it, if that is known
    all_or_none: bool = False  # each replica gives 1 or 0
    parameter: str = ""  # the keyword for what follows the colon in its name

    @property
    def single(self) -> bool:
        """Whether it is one number at a time, and so shares a table with others."""
        return not (self.classes or self.by_node or (self.along and not self.derive))

    @property
    def timed(self) -> bool:
        return not (self.stationary or self.outcomes)


OBSERVABLES: dict[str, Observable] = {}


def observable(label: str, **how: Any) -> Callable[[Callable[..., Ratio]], Callable[..., Ratio]]:
    """Offers a function of a View under its own name."""

    def register(function: Callable[..., Ratio]) -> Callable[..., Ratio]:
        OBSERVABLES[function.__name__] = Observable(function, label, **how)
        return function

    return register
