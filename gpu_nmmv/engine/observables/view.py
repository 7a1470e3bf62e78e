"""What an observable sees, and how one is declared."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.engine.arrays import HOST, Arrays
from gpu_nmmv.engine.base import GROUP, Batch, Group
from gpu_nmmv.engine.reference import thresholds
from gpu_nmmv.model.fixed_point import ONE
from gpu_nmmv.networks.graphs.graph import Graph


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
    """Some replicas on one graph, after `sweep` sweeps. Arrays of agents have a row a node and a column a replica.

    Those arrays may be on a device, where a view spans several groups. Whatever is summed over the nodes comes back as
    a NumPy array, and is the same on every backend.
    """

    batch: Batch
    group: Group
    sweep: int
    bits: Any  # the spins, packed
    ages: Any
    notes: list[dict[str, np.ndarray]]  # for each of its groups, flat arrays that are kept until the next measurement
    box: Box | None = None
    arrays: Arrays = HOST
    shared: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # between the observables of one look

    @property
    def graph(self) -> Graph:
        return self.group.graph

    @cached_property
    def spins(self) -> Any:
        return 2 * self.arrays.unpack(self.bits, self.group.count).view(np.int8) - 1

    @cached_property
    def total(self) -> np.ndarray:
        """The sum of each replica's spins, but for the zealots'."""
        return 2 * self.ones(self.without_zealots(self.bits)) - self.graph.non_zealot_count

    @cached_property
    def field(self) -> Any:
        """The sum of the neighbours' spins."""
        return self.arrays.neighbour_sums(self.graph, self.spins)

    @cached_property
    def flip_chance(self) -> Any:
        return self.chance_with(self.spins)

    def chance_with(self, spins: Any) -> Any:
        """Of each agent's flip, if it alone had that spin."""
        kinds = self.batch.chances.kinds[self.graph]
        return thresholds(self.batch, self.group.replicas, kinds, spins, self.ages, self.field, self.arrays) / ONE**2

    def without_zealots(self, rows: Any) -> Any:
        free = self.graph.non_zealots
        return rows if isinstance(free, slice) else rows.take(self.arrays.put(free), axis=0)

    def summed(self, whole_numbers: Any) -> np.ndarray:
        """Return each replica's sum over the nodes."""
        return self.arrays.get(whole_numbers.sum(axis=0, dtype=np.int64))

    def ones(self, packed: Any) -> np.ndarray:
        """How many bits of each replica are set."""
        return self.arrays.count_bits(packed, self.group.count)

    def histogram(self, classes: Any, count: int, weights: Any = None) -> np.ndarray:
        """For each replica and class, its nodes or their summed weights. Zealots are left out."""
        classes = np.broadcast_to(self.without_zealots(classes), (self.graph.non_zealot_count, self.group.count))
        return self.arrays.histogram(classes, count, None if weights is None else self.without_zealots(weights))

    def kept_bits(self, key: str) -> np.ndarray:
        """Return, on the host, the bits that `keep_bits` was last given under this key."""
        return np.hstack([notes[key].reshape(self.graph.nodes, -1) for notes in self.notes])

    def keep_bits(self, key: str, bits: np.ndarray) -> None:
        """Keep an array that is laid out like `bits`. Each group has its own columns of it in its notes."""
        for place, notes in enumerate(self.notes):
            notes[key] = bits[:, place * GROUP // 8 :][:, : GROUP // 8].flatten()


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
    averaged: bool = False  # it is stationary because `--average` names it, and would otherwise be followed in time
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
    with_logarithms: bool = False  # it takes one for each agent, unless the majority rule's shortcut applies
    fractional: bool = False  # its amounts are not whole numbers, so that they hardly compress on disk
    work_bytes: float = 2  # memory for each agent of a group while it is measured
    keeps_spins: bool = False  # it keeps a bit for each agent from one measurement to the next

    @property
    def single(self) -> bool:
        """Whether it is one number at a time, and so shares a table with others."""
        return not (self.classes or self.by_node or (self.along and not self.derive))

    def works_on_device(self, batch: Batch) -> bool:
        """Whether it can be measured without copying the state to the host.

        Logarithms and Fourier transforms would round differently on a device. A result by node is as large as the
        state, and the time of consensus and a user's function need the host's own code.
        """
        rounds = self.on_lattice or (self.with_logarithms and not batch.shortcut)
        return not (rounds or self.by_node or self.outcomes or self.of_user)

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
