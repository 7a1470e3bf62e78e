"""The built-in families of random graphs, and the complete graph.

Each family is a dataclass whose fields are the parameters in a specification such as `sf:gamma=3,kmin=10`. It checks
these parameters, calls its generator in `generators.py`, and gives theory its degree distribution. The methods that a
family overrides are explained in the class `Network`.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random
from typing import ClassVar

import numpy as np

from gpu_nmmv.errors import InputError, checked_integer, checked_number, checked_path, checked_positive
from gpu_nmmv.networks.degrees import MIN_CYCLES, DegreeDistribution
from gpu_nmmv.networks.graphs import generators
from gpu_nmmv.networks.graphs.graph import CompleteGraph, Graph, from_edges
from gpu_nmmv.networks.graphs.igraph_calls import import_igraph
from gpu_nmmv.networks.graphs.weighted import from_links
from gpu_nmmv.networks.network import Network

LARGEST_DEGREE = 10**5
"""Most parameters that are degrees may be at most this. Theory also cuts a heavy tail here if it is given no size."""

NEGLIGIBLE_PROBABILITY = 1e-17
"""Degrees that are rarer than this are left out of a distribution with an unbounded tail."""


class Family(Network):
    """A built-in network with parameters. Subclasses are dataclasses with one field for each parameter.

    The fields arrive as text from the specification, and `__post_init__` converts and checks them.
    """

    name: ClassVar[str]
    """The part of the specification before the colon."""

    example: ClassVar[str]
    """A valid specification, which error messages show."""

    random = True

    @property
    def label(self) -> str:
        parameters = [f"{key}={value:.12g}" for key, value in vars(self).items() if value is not None]
        return f"{self.name}:{','.join(parameters)}" if parameters else self.name

    def graph(self, size: int, seed: int) -> Graph:
        return from_edges(size, self.edges(size, Random(seed)))

    def edges(self, size: int, rng: Random) -> np.ndarray:
        """Return a random graph's edges, with shape (edges, 2). A subclass overrides either this method or `graph`."""
        raise NotImplementedError

    def _check_degree_below_size(self, parameter: str, degree: float, size: int) -> None:
        if degree > size - 1:
            raise InputError(f"{self.label} is impossible on {size} nodes: {parameter} must be below the size")

    def _check_even_degree_sum(self, degree: int, size: int) -> None:
        if degree * size % 2:
            raise InputError(f"{self.label} is impossible on {size} nodes: size × degree is odd")


def _poisson_probabilities(mean: float) -> np.ndarray:
    """Return P(0), P(1) and so on for a Poisson distribution, until the remaining probability is below 1e-16."""
    counts = np.arange(int(mean + 10 * math.sqrt(mean) + 20))
    if mean == 0:
        return (counts == 0).astype(float)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    return np.exp(counts * math.log(mean) - mean - log_factorials)


def _consecutive_degrees(lowest: int, probabilities: np.ndarray) -> DegreeDistribution:
    """Return the distribution with these probabilities for the degrees from `lowest` up, without negligible ones."""
    degrees = lowest + np.arange(len(probabilities))
    return DegreeDistribution.from_degrees(degrees, probabilities * (probabilities > NEGLIGIBLE_PROBABILITY))


@dataclass
class Regular(Family):
    """Random regular graphs, in which every node has k neighbours."""

    name = "rr"
    example = "rr:k=20"
    regular = True
    has_random_links = True

    k: int

    def __post_init__(self) -> None:
        self.k = checked_integer("k", self.k)

    def check(self, size: int) -> None:
        self._check_degree_below_size("k", self.k, size)
        self._check_even_degree_sum(self.k, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.regular(size, rng, self.k)

    def degrees(self, size: int | None) -> DegreeDistribution:
        return DegreeDistribution.from_degrees([self.k])


@dataclass
class Directed(Family):
    """Directed graphs in which each node has k random in-neighbours. So its out-degree has a Poisson distribution."""

    name = "directed"
    example = "directed:k=5"
    regular = True

    k: int

    def __post_init__(self) -> None:
        self.k = checked_integer("k", self.k, 1, LARGEST_DEGREE)

    @property
    def is_unweighted_undirected(self) -> bool:
        return False

    @property
    def is_small_world(self) -> bool:
        return self.k > 1

    def check(self, size: int) -> None:
        self._check_degree_below_size("k", self.k, size)

    def graph(self, size: int, seed: int) -> Graph:
        return from_links(size, generators.directed(size, Random(seed), self.k))

    def degrees(self, size: int | None) -> DegreeDistribution:
        in_degrees = DegreeDistribution.from_degrees([self.k])
        return replace(in_degrees, mean_out_strengths=np.array([float(self.k)]))

    def expected_edges(self, size: int) -> float:
        return size * self.k


@dataclass
class ErdosRenyi(Family):
    """Erdős-Rényi graphs with the mean degree k."""

    name = "er"
    example = "er:k=20"
    has_random_links = True

    k: float

    def __post_init__(self) -> None:
        self.k = checked_number("k", self.k, 0, LARGEST_DEGREE)

    def check(self, size: int) -> None:
        self._check_degree_below_size("k", self.k, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.erdos_renyi(size, rng, self.k)

    def degrees(self, size: int | None) -> DegreeDistribution:
        return _consecutive_degrees(0, _poisson_probabilities(self.k))


@dataclass
class ScaleFree(Family):
    """Random graphs with P(k) ∝ k^-gamma from kmin to kmax. By default, kmax is the structural cut-off √N."""

    name = "sf"
    example = "sf:gamma=3,kmin=10"
    has_random_links = True

    gamma: float
    kmin: int
    kmax: int | None = None

    def __post_init__(self) -> None:
        self.gamma = checked_positive("gamma", self.gamma)
        self.kmin = checked_integer("kmin", self.kmin, 1, LARGEST_DEGREE)
        if self.kmax is not None:
            self.kmax = checked_integer("kmax", self.kmax, self.kmin, 10**7)

    @property
    def degree_exponent(self) -> float:
        return math.inf if self.kmax else self.gamma

    def size_for_hub_growth(self, growth: int) -> int:
        return (growth * self.kmin) ** 2

    def _cut_off(self, size: int | None) -> int:
        """Return the largest degree that can be drawn."""
        if self.kmax:
            return self.kmax
        return math.isqrt(size) if size else LARGEST_DEGREE

    def check(self, size: int) -> None:
        cut_off = self._cut_off(size)
        if cut_off < self.kmin:
            raise InputError(
                f"{self.label} is impossible on {size} nodes: kmin is above the cut-off √N = {math.isqrt(size)}."
                " Give kmax, or a larger size"
            )
        self._check_degree_below_size("kmax", cut_off, size)
        if cut_off == self.kmin:
            self._check_even_degree_sum(self.kmin, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.scale_free(size, rng, self.gamma, self.kmin, self._cut_off(size))

    def is_made_by_switching(self, size: int) -> bool:
        return generators.needs_switching(size, self._cut_off(size))

    def degrees(self, size: int | None) -> DegreeDistribution:
        k = np.arange(self.kmin, self._cut_off(size) + 1)
        return DegreeDistribution.from_degrees(k, (k / self.kmin) ** -self.gamma)


@dataclass
class BarabasiAlbert(Family):
    """Graphs that grow by preferential attachment, in which each new node brings m links."""

    name = "ba"
    example = "ba:m=10"

    m: int

    def __post_init__(self) -> None:
        self.m = checked_integer("m", self.m, 1, LARGEST_DEGREE)

    @property
    def degree_exponent(self) -> float:
        return 3

    def size_for_hub_growth(self, growth: int) -> int:
        return growth**2

    def check(self, size: int) -> None:
        self._check_degree_below_size("m", self.m, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.barabasi_albert(size, rng, self.m)

    def degrees(self, size: int | None) -> DegreeDistribution:
        """Return P(k) ∝ 1 / (k (k + 1) (k + 2)), from m up to the natural cut-off m √N."""
        cut_off = min(size - 1, int(self.m * math.sqrt(size))) if size else LARGEST_DEGREE
        k = np.arange(self.m, cut_off + 1)
        return DegreeDistribution.from_degrees(k, 1 / k / (k + 1) / (k + 2))


@dataclass
class WattsStrogatz(Family):
    """Rings in which each node has its k nearest neighbours, and each edge moves one end with the probability p."""

    name = "ws"
    example = "ws:k=10,p=0.1"

    k: int
    p: float

    def __post_init__(self) -> None:
        self.k = checked_integer("k", self.k, 2, LARGEST_DEGREE)
        self.p = checked_number("p", self.p, 0, 1)
        if self.k % 2:
            raise InputError(f"k must be even in a Watts-Strogatz network, not {self.k}")

    @property
    def is_small_world(self) -> bool:
        # With fewer shortcuts, graphs of the sizes that we can simulate still behave in part as a ring.
        return self.k * self.p >= 1

    @property
    def is_local(self) -> bool:
        return self.p == 0

    @property
    def communities_and_gap(self) -> tuple[int, float]:
        """Return the two halves of the ring, which only the shortcuts keep from ordering separately."""
        return 2, self.p

    @property
    def min_representative_size(self) -> float:
        """Return the size at which the N k p / 2 shortcuts add `MIN_CYCLES` cycles to the ring."""
        return 2 * MIN_CYCLES / (self.k * self.p) if self.p else 0

    def check(self, size: int) -> None:
        self._check_degree_below_size("k", self.k, size)

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.watts_strogatz(size, rng, self.k, self.p)

    def degrees(self, size: int | None) -> DegreeDistribution:
        """Return the distribution of the sum of a node's three kinds of edges.

        It keeps the k/2 edges of which it is the fixed end. Of its other k/2 edges, a binomial number is not rewired.
        And a Poisson number of rewired edges arrives from elsewhere.
        """
        from scipy.stats import binom

        half = self.k // 2
        staying = binom.pmf(np.arange(half + 1), half, 1 - self.p)
        arriving = _poisson_probabilities(self.p * half)
        return _consecutive_degrees(half, np.convolve(staying, arriving))


@dataclass
class StochasticBlocks(Family):
    """Graphs of equal blocks. On average, a node has `kin` neighbours in its block and `kout` in all the others."""

    name = "sbm"
    example = "sbm:blocks=2,kin=8,kout=2"

    blocks: int
    kin: float
    kout: float

    def __post_init__(self) -> None:
        self.blocks = checked_integer("blocks", self.blocks, 2, 1000)
        self.kin = checked_number("kin", self.kin, 0, LARGEST_DEGREE)
        self.kout = checked_number("kout", self.kout, 0, LARGEST_DEGREE)

    @property
    def is_small_world(self) -> bool:
        return self.kout >= 1 and self.kin + self.kout > 2

    @property
    def communities_and_gap(self) -> tuple[int, float]:
        return self.blocks, self.blocks / (self.blocks - 1) * self.kout / (self.kin + self.kout)

    def check(self, size: int) -> None:
        others_in_block = size // self.blocks - 1
        nodes_outside_block = size - size / self.blocks
        if max(self.kin, 1) > others_in_block or self.kout > nodes_outside_block:
            raise InputError(f"{self.label} is impossible on {size} nodes: its blocks are too small for kin and kout")

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.stochastic_blocks(size, rng, self.blocks, self.kin, self.kout)

    def degrees(self, size: int | None) -> DegreeDistribution:
        return ErdosRenyi(self.kin + self.kout).degrees(size)


@dataclass
class DegreeSequence(Family):
    """Random graphs in which each degree has a given share of the nodes. The shares are proportional to `weights`."""

    name = "degrees"
    example = "degrees:3=60,10=40"
    has_random_links = True

    weights: dict[int, float]

    @classmethod
    def parse(cls, text: str) -> "DegreeSequence":
        """Return the family for the text `degree=weight,...`, or for the path of a file with each node's degree."""
        if "=" not in text:
            text = ",".join(f"{degree}={count}" for degree, count in Counter(cls._read_degrees(text)).items())
        weights = defaultdict[int, float](float)
        for item in text.split(","):
            degree_text, _, weight_text = item.partition("=")
            degree = checked_integer("a degree", degree_text, 0, LARGEST_DEGREE)
            weights[degree] += checked_positive(f"the weight of degree {degree_text}", weight_text)
        return cls(dict(weights))

    @classmethod
    def _read_degrees(cls, path: str) -> list[str]:
        """Return the words of a text file, which spaces, commas or semicolons separate. A # begins a comment."""
        try:
            content = checked_path("degrees", path).read_text("utf-8-sig")
        except (OSError, UnicodeError):
            raise InputError(f"write {cls.example}, or degrees:FILE with a text file of degrees") from None
        return re.findall(r"[^\s,;]+", re.sub(r"#.*", "", content))

    @property
    def label(self) -> str:
        return f"{self.name}:" + ",".join(f"{k}={weight:.12g}" for k, weight in sorted(self.weights.items()))

    @property
    def exact_size_step(self) -> int:
        weights = {k: Fraction(f"{weight:.12g}") for k, weight in self.weights.items()}
        shares = {k: weight / sum(weights.values()) for k, weight in weights.items()}
        nodes = math.lcm(*(share.denominator for share in shares.values()))
        degree_sum = sum(k * share * nodes for k, share in shares.items())
        return 2 * nodes if degree_sum % 2 else nodes

    def sequence(self, size: int) -> np.ndarray:
        """Return the degree of each node, with the shares rounded to whole nodes.

        If the degrees would have an odd sum, the last node gets one link less.
        """
        distribution = self.degrees(size=None)
        boundaries = np.rint(np.r_[0, np.cumsum(distribution.p)] * size).astype(np.int64)
        sequence = np.repeat(distribution.k, np.diff(boundaries))
        sequence[-1] -= sequence.sum() % 2
        return sequence

    def check(self, size: int) -> None:
        self._check_degree_below_size("each degree", max(self.weights), size)
        if not import_igraph().is_graphical(self.sequence(size).tolist()):
            raise InputError(f"{self.label} is impossible on {size} nodes: no simple graph has those degrees")

    def edges(self, size: int, rng: Random) -> np.ndarray:
        return generators.with_degrees(self.sequence(size).tolist(), rng)

    def is_made_by_switching(self, size: int) -> bool:
        return generators.needs_switching(size, max(self.weights))

    def degrees(self, size: int | None) -> DegreeDistribution:
        return DegreeDistribution.from_degrees(list(self.weights), np.array(list(self.weights.values()), float))

    def realized_degrees(self, size: int) -> DegreeDistribution:
        return DegreeDistribution.from_degrees(self.sequence(size))


@dataclass
class Complete(Family):
    """The complete graph, in which every node is linked to all others."""

    name = "complete"
    example = "complete"
    random = False
    regular = True
    complete = True

    def graph(self, size: int, seed: int) -> Graph:
        return CompleteGraph.of_size(size)

    def expected_edges(self, size: int) -> float:
        """Return 0, since the complete graph stores no edges."""
        return 0

    def degrees(self, size: int | None) -> DegreeDistribution:
        if size is None:
            raise InputError("the degree of a complete graph depends on its size: give --size")
        return DegreeDistribution.from_degrees([size - 1])
