"""The named random networks, each with its limits, its generator and its degree distribution."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random
from typing import ClassVar

import numpy as np

from gpu_nmmv.errors import InputError, integer, number, place, positive
from gpu_nmmv.networks import generators
from gpu_nmmv.networks.graph import CompleteGraph, Graph, from_edges
from gpu_nmmv.networks.igraphs import library
from gpu_nmmv.networks.links import from_links
from gpu_nmmv.networks.network import LOOPS, Degrees, Network

LARGEST_DEGREE = 10**5
"""Where a heavy tail is cut in theory when no size is given."""


class Family(Network):
    """A dataclass whose fields are the parameters in `name:key=value,...`."""

    name: ClassVar[str]
    example: ClassVar[str]
    random = True

    @property
    def label(self) -> str:
        given = [f"{key}={value:.12g}" for key, value in vars(self).items() if value is not None]
        return f"{self.name}:{','.join(given)}".rstrip(":")

    def graph(self, size: int, seed: int) -> Graph:
        return from_edges(size, self.edges(size, Random(seed)))

    def edges(self, size: int, rng: Random) -> np.ndarray:
        raise NotImplementedError

    def _below(self, what: str, degree: float, size: int) -> None:
        if degree > size - 1:
            raise InputError(f"{self.label} is impossible on {size} nodes: {what} must be below the size")

    def _even(self, degree: int, size: int) -> None:
        if degree * size % 2:
            raise InputError(f"{self.label} is impossible on {size} nodes: size × degree is odd")


def _poisson(mean: float) -> np.ndarray:
    """P(0), P(1), ... until the rest is below 1e-16."""
    counts = np.arange(int(mean + 10 * math.sqrt(mean) + 20))
    if mean == 0:
        return (counts == 0).astype(float)
    return np.exp(counts * math.log(mean) - mean - np.cumsum(np.log(np.maximum(counts, 1))))


@dataclass
class Regular(Family):
    name, example = "rr", "rr:k=20"
    regular, random_links = True, True
    k: int

    def __post_init__(self) -> None:
        self.k = integer("k", self.k)

    def check(self, size: int) -> None:
        self._below("k", self.k, size)
        self._even(self.k, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.regular(size, rng, self.k)

    def degrees(self, size: int | None) -> Degrees:
        return Degrees.of([self.k])


@dataclass
class Directed(Family):
    """Each node hears k others, drawn at random. So it is heard by a Poisson number."""

    name, example = "directed", "directed:k=5"
    regular = True
    k: int

    @property
    def plain(self) -> bool:
        return False

    @property
    def mixing(self) -> bool:
        return self.k > 1

    def __post_init__(self) -> None:
        self.k = integer("k", self.k, 1, LARGEST_DEGREE)

    def check(self, size: int) -> None:
        self._below("k", self.k, size)

    def graph(self, size: int, seed: int) -> Graph:
        return from_links(size, generators.directed(size, Random(seed), self.k))

    def degrees(self, size: int | None) -> Degrees:
        return replace(Degrees.of([self.k]), heard=np.array([float(self.k)]))

    def expected_edges(self, size: int) -> float:
        return size * self.k


@dataclass
class ErdosRenyi(Family):
    name, example = "er", "er:k=20"
    random_links = True
    k: float

    def __post_init__(self) -> None:
        self.k = number("k", self.k, 0, LARGEST_DEGREE)

    def check(self, size: int) -> None:
        self._below("k", self.k, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.erdos_renyi(size, rng, self.k)

    def degrees(self, size: int | None) -> Degrees:
        weights = _poisson(self.k)
        return Degrees.of(np.arange(len(weights)), weights * (weights > 1e-17))


@dataclass
class ScaleFree(Family):
    name, example = "sf", "sf:gamma=3,kmin=10"
    random_links = True
    gamma: float
    kmin: int
    kmax: int | None = None

    @property
    def tail(self) -> float:
        return math.inf if self.kmax else self.gamma

    def size_for_hubs(self, growth: int) -> int:
        return (growth * self.kmin) ** 2

    def __post_init__(self) -> None:
        self.gamma, self.kmin = positive("gamma", self.gamma), integer("kmin", self.kmin, 1, LARGEST_DEGREE)
        if self.kmax is not None:
            self.kmax = integer("kmax", self.kmax, self.kmin, 10**7)

    def _cut_off(self, size: int | None) -> int:
        return self.kmax or (math.isqrt(size) if size else LARGEST_DEGREE)

    def check(self, size: int) -> None:
        if self._cut_off(size) < self.kmin:
            raise InputError(
                f"{self.label} is impossible on {size} nodes: kmin is above the cut-off √N = {math.isqrt(size)}."
                " Give kmax, or a larger size"
            )
        self._below("kmax", self._cut_off(size), size)
        if self._cut_off(size) == self.kmin:
            self._even(self.kmin, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.scale_free(size, rng, self.gamma, self.kmin, self._cut_off(size))

    def made_by_switching(self, size: int) -> bool:
        return generators.needs_switching(size, self._cut_off(size))

    def degrees(self, size: int | None) -> Degrees:
        values = np.arange(self.kmin, self._cut_off(size) + 1)
        return Degrees.of(values, (values / self.kmin) ** -self.gamma)


@dataclass
class BarabasiAlbert(Family):
    name, example = "ba", "ba:m=10"
    m: int

    @property
    def tail(self) -> float:
        return 3

    def size_for_hubs(self, growth: int) -> int:
        return growth**2

    def __post_init__(self) -> None:
        self.m = integer("m", self.m, 1, LARGEST_DEGREE)

    def check(self, size: int) -> None:
        self._below("m", self.m, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.barabasi_albert(size, rng, self.m)

    def degrees(self, size: int | None) -> Degrees:
        """P(k) ∝ 1 / (k (k + 1) (k + 2)), up to the natural cut-off m √N."""
        top = min(size - 1, int(self.m * math.sqrt(size))) if size else LARGEST_DEGREE
        values = np.arange(self.m, top + 1)
        return Degrees.of(values, 1 / values / (values + 1) / (values + 2))


@dataclass
class WattsStrogatz(Family):
    name, example = "ws", "ws:k=10,p=0.1"
    k: int
    p: float

    @property
    def mixing(self) -> bool:
        return self.k * self.p >= 1  # with fewer shortcuts, sizes within reach behave in part as a ring

    @property
    def local(self) -> bool:
        return not self.p

    @property
    def modules(self) -> tuple[int, float]:
        return 2, self.p

    @property
    def smallest(self) -> float:
        return 2 * LOOPS / (self.k * self.p) if self.p else 0

    def __post_init__(self) -> None:
        self.k, self.p = integer("k", self.k, 2, LARGEST_DEGREE), number("p", self.p, 0, 1)
        if self.k % 2:
            raise InputError(f"k must be even in a Watts-Strogatz network, not {self.k}")

    def check(self, size: int) -> None:
        self._below("k", self.k, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.watts_strogatz(size, rng, self.k, self.p)

    def degrees(self, size: int | None) -> Degrees:
        """k/2 edges of a node's own, a binomial number that stay with it, and a Poisson number that arrive."""
        from scipy.stats import binom

        half = self.k // 2
        weights = np.convolve(binom.pmf(np.arange(half + 1), half, 1 - self.p), _poisson(self.p * half))
        return Degrees.of(half + np.arange(len(weights)), weights * (weights > 1e-17))


@dataclass
class StochasticBlocks(Family):
    """Equal blocks. A node has `kin` neighbours in its own on average, and `kout` in all the others."""

    name, example = "sbm", "sbm:blocks=2,kin=8,kout=2"
    blocks: int
    kin: float
    kout: float

    @property
    def mixing(self) -> bool:
        return self.kout >= 1 and self.kin + self.kout > 2

    @property
    def modules(self) -> tuple[int, float]:
        return self.blocks, self.blocks / (self.blocks - 1) * self.kout / (self.kin + self.kout)

    def __post_init__(self) -> None:
        self.blocks = integer("blocks", self.blocks, 2, 1000)
        self.kin, self.kout = (number(name, getattr(self, name), 0, LARGEST_DEGREE) for name in ("kin", "kout"))

    def check(self, size: int) -> None:
        if max(self.kin, 1) > size // self.blocks - 1 or self.kout > size - size / self.blocks:
            raise InputError(f"{self.label} is impossible on {size} nodes: its blocks are too small for kin and kout")

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.stochastic_blocks(size, rng, self.blocks, self.kin, self.kout)

    def degrees(self, size: int | None) -> Degrees:
        return ErdosRenyi(self.kin + self.kout).degrees(size)


@dataclass
class DegreeSequence(Family):
    """Random graphs in which each degree has a given share of the nodes."""

    name, example = "degrees", "degrees:3=60,10=40"
    random_links = True
    weights: dict[int, float]

    @property
    def label(self) -> str:
        return f"{self.name}:" + ",".join(f"{k}={weight:.12g}" for k, weight in sorted(self.weights.items()))

    @property
    def period(self) -> int:
        weights = {k: Fraction(f"{weight:.12g}") for k, weight in self.weights.items()}
        shares = {k: weight / sum(weights.values()) for k, weight in weights.items()}
        nodes = math.lcm(*(share.denominator for share in shares.values()))
        link_ends = sum(k * share * nodes for k, share in shares.items())
        return 2 * nodes if link_ends % 2 else nodes

    @classmethod
    def parse(cls, text: str) -> "DegreeSequence":
        """From `degree=weight,...`, or from a file with each node's degree."""
        if "=" not in text:
            try:
                words = re.findall(r"[^\s,;]+", re.sub(r"#.*", "", place("degrees", text).read_text("utf-8-sig")))
            except (OSError, UnicodeError):
                raise InputError(f"write {cls.example}, or degrees:FILE with a text file of degrees") from None
            text = ",".join(f"{word}={count}" for word, count in Counter(words).items())
        weights = defaultdict[int, float](float)
        for k, _, weight in (item.partition("=") for item in text.split(",")):
            weights[integer("a degree", k, 0, LARGEST_DEGREE)] += positive(f"the weight of degree {k}", weight)
        return cls(dict(weights))

    def sequence(self, size: int) -> np.ndarray:
        """The nearest whole numbers of nodes; one changes its degree if the sum would be odd."""
        shares = self.degrees(None)
        counts = np.diff(np.rint(np.r_[0, np.cumsum(shares.p)] * size).astype(np.int64))
        sequence = np.repeat(shares.k, counts)
        sequence[-1] -= sequence.sum() % 2
        return sequence

    def check(self, size: int) -> None:
        self._below("each degree", max(self.weights), size)
        if not library().is_graphical(self.sequence(size).tolist()):
            raise InputError(f"{self.label} is impossible on {size} nodes: no simple graph has those degrees")

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.with_degrees(self.sequence(size).tolist(), rng)

    def made_by_switching(self, size: int) -> bool:
        return generators.needs_switching(size, max(self.weights))

    def degrees(self, size: int | None) -> Degrees:
        return Degrees.of(list(self.weights), np.array(list(self.weights.values()), float))

    def degrees_held(self, size: int) -> Degrees:
        return Degrees.of(self.sequence(size))


@dataclass
class Complete(Family):
    name = example = "complete"
    random, regular, complete = False, True, True

    def graph(self, size: int, seed: int) -> Graph:
        return CompleteGraph.of(size)

    def expected_edges(self, size: int) -> float:
        return 0

    def degrees(self, size: int | None) -> Degrees:
        if size is None:
            raise InputError("the degree of a complete graph depends on its size: give --size")
        return Degrees.of([size - 1])
