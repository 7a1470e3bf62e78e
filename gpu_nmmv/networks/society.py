"""What each realization adds to its graph: agents that differ, and a share of negative links."""

import hashlib
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.agents import ORDINARY, USUAL, Placement, Traits
from gpu_nmmv.model.stream import address
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.links import with_signs

GIVEN, VARIED = "given ", "share="
"""How an entry of the stored setting `agents` begins if it is a table, and if a study varies its share."""

SLACK = 1e-9
"""In nodes. A share such as 0.1 is not exact in binary."""

ONE_SIDED = "more agents favour one opinion than the other, as unequal zealots do, and that acts as a field"

SIDED = ("zealot", "field")
"""The traits that favour one opinion. Their opposite values favour the other."""


class Share(NamedTuple):
    fraction: float
    traits: dict[str, float]
    text: str  # the traits, as `--agents` takes them
    varied: bool = False

    @property
    def label(self) -> str:
        return f"{self.fraction:.12g}:{self.text}"


@dataclass(frozen=True, eq=False)
class Named:
    """Agents by name: some nodes, and for each trait their values, with NaN for a blank."""

    nodes: np.ndarray
    columns: dict[str, np.ndarray]
    listed_from_one: int = 0  # N, if their table lists the nodes 1 to N of a generated network

    @cached_property
    def label(self) -> str:
        digest = hashlib.sha256(self.nodes.astype("<i8").tobytes())
        for key in sorted(self.columns):
            digest.update(key.encode() + np.nan_to_num(self.columns[key], nan=np.inf).astype("<f8").tobytes())
        return GIVEN + digest.hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Society:
    """With `exact_on_average`, counts that are not whole are rounded up or down at random, as a search needs them to
    be. Otherwise the rounding would move f_c by another amount at each size."""

    named: Named | None = None
    shares: tuple[Share, ...] = ()
    negative_links: float = 0
    exact_on_average: bool = False

    def settings(self) -> dict[str, Any]:
        """As a manifest stores them."""
        entries = [VARIED + each.label if each.varied else each.label for each in self.shares]
        entries = [self.named.label, *entries] if self.named else entries
        return {key: value for key, value in (("agents", entries), ("negative_links", self.negative_links)) if value}

    def identity(self) -> dict[str, Any]:
        """What the random stream calls it: the settings that make a difference."""
        return Society(
            self.named, tuple(each._replace(varied=False) for each in self.present_shares), self.negative_links
        ).settings()

    @property
    def present_shares(self) -> list[Share]:
        return [each for each in self.shares if each.fraction]

    @property
    def agents_differ(self) -> bool:
        return bool(self.named or self.present_shares)

    @property
    def random(self) -> bool:
        """Whether it differs between realizations."""
        return bool(self.present_shares or self.negative_links)

    @property
    def plain(self) -> bool:
        return not (self.agents_differ or self.negative_links)

    @cached_property
    def _classes(self) -> tuple[Traits, np.ndarray]:
        """Class 0 is ordinary, each share has the next, and those by name follow. Also the class of each named node."""
        if not self.agents_differ:
            return ORDINARY, np.zeros(0, np.int64)
        named = self.named or Named(np.zeros(0, np.int64), {})
        keys = list(dict.fromkeys([*named.columns, *(key for each in self.present_shares for key in each.traits)]))
        of_shares = [
            [traits.get(key, math.nan) for key in keys]
            for traits in ({}, *(each.traits for each in self.present_shares))
        ]
        blank = np.full(len(named.nodes), np.nan)
        of_named = np.column_stack([named.columns.get(key, blank) for key in keys])
        rows, which = np.unique(np.nan_to_num(of_named, nan=np.inf), axis=0, return_inverse=True)
        table = np.vstack([of_shares, np.where(np.isinf(rows), np.nan, rows)])
        columns = {key: np.where(np.isnan(each), USUAL.get(key, np.nan), each) for key, each in zip(keys, table.T)}
        return Traits(len(table), columns), len(of_shares) + which.ravel()

    @property
    def traits(self) -> Traits:
        return self._classes[0]

    def _of_shares(self, size: int, offset: float) -> np.ndarray:
        """How many nodes each gets, rounded down after adding the offset. Equal shares of zealots get equal counts."""
        wanted = np.array([each.fraction * size for each in self.present_shares]) + SLACK
        sided = np.array([any(each.traits.get(key) for key in SIDED) for each in self.present_shares], bool)
        room, counts = size - (len(self.named.nodes) if self.named else 0), np.floor(wanted + offset)
        if counts[sided].sum() > room:
            counts = np.floor(wanted)
        ends = np.minimum(np.floor(np.cumsum(wanted[~sided]) + offset), room - counts[sided].sum())
        counts[~sided] = np.diff(ends, prepend=0)
        return np.asarray(counts.astype(np.int64))

    def counts(self, size: int) -> np.ndarray:
        """The nodes of each class."""
        counts = np.bincount(self._classes[1], minlength=self.traits.count)
        counts[1 : 1 + len(self.present_shares)] = self._of_shares(size, 1 / 2)
        counts[0] = size - counts.sum()
        return counts

    def fractions(self, size: int | None) -> np.ndarray:
        """The share of the nodes in each class; without a size, of a very large network."""
        if size and (self.named or not self.exact_on_average):
            return self.counts(size) / size
        fractions = [each.fraction for each in self.present_shares]
        return np.array([max(1 - sum(fractions), 0), *fractions])

    def free_nodes(self, size: int) -> int:
        """Those that are not zealots."""
        return int(self.counts(size)[self.traits["zealot"] == 0].sum())

    def check(self, size: int) -> None:
        named = self.named.nodes if self.named else np.zeros(0, np.int64)
        if named.max(initial=-1) >= size or (self.named and self.named.listed_from_one == size):
            last = named.max(initial=size)
            raise InputError(f"the agents name the node {last}, and {size} nodes count only from 0 to {size - 1}")
        if sum(each.fraction for each in self.shares) * size > size - len(named) + 1 / 2:
            raise InputError(f"the shares of the agents need more than the {size - len(named)} nodes that have no name")
        if not self.free_nodes(size):
            raise InputError(f"all {size} agents would be zealots, so there is no magnetization to measure")

    @property
    def feels_noise(self) -> bool:
        """Whether the run's noise reaches any agent of a very large network."""
        reached = np.isnan(self.traits["noise"]) & (self.traits["zealot"] == 0)
        return bool(self.named or self.fractions(None)[reached].sum() > SLACK)

    @property
    def sided(self) -> bool:
        """Whether some agents favour one opinion."""
        return any(np.nan_to_num(self.traits[key]).any() for key in SIDED)

    def balanced(self, size: int | None) -> bool:
        """Whether as many favour each opinion, and as strongly."""
        traits, surplus = self.traits, Counter[bytes]()
        others = [key for key in traits.columns if key not in SIDED]
        sides = np.nan_to_num(np.column_stack([traits[key] for key in SIDED]))
        rest = np.where(traits["zealot"][:, None] != 0, 0, traits.rows(["zealot", *others]))  # a zealot has no others
        for side, row, fraction in zip(sides, rest, self.fractions(size)):
            surplus[(side + 0.0).tobytes() + row.tobytes()] += fraction
            surplus[(0.0 - side).tobytes() + row.tobytes()] -= fraction
        return all(abs(each) < SLACK for each in surplus.values())

    def named_classes(self, nodes: int) -> np.ndarray:
        """Of each node, before the shares are placed."""
        classes = np.zeros(nodes, np.uint32)
        if self.named:
            classes[self.named.nodes] = self._classes[1]
        return classes

    def placed(self, nodes: int, numbers: np.random.RandomState) -> Placement:
        classes, offset = self.named_classes(nodes), numbers.random_sample()
        counts = self._of_shares(nodes, offset if self.exact_on_average else 1 / 2)
        chosen = numbers.permutation(np.flatnonzero(classes == 0))[: counts.sum()]
        classes[chosen] = np.repeat(1 + np.arange(len(counts)), counts)
        return Placement(self.traits, classes)

    def on(self, graph: Graph, key: int) -> Graph:
        """For the realization with this key."""
        if self.negative_links:
            numbers = _numbers("negative links", key)
            graph = with_signs(graph, math.floor(self.negative_links * graph.edges + numbers.random_sample()), numbers)
        return graph.with_agents(self.placed(graph.nodes, _numbers("agents", key))) if self.agents_differ else graph


def _numbers(purpose: str, key: int) -> np.random.RandomState:
    """The one generator whose stream NumPy promises never to change."""
    return np.random.RandomState(list(divmod(address(purpose, key), 2**32)))


PLAIN = Society()
