"""A network: what gives a graph for each size and realization."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.stream import address
from gpu_nmmv.networks.cores import Core
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.lattices import Lattice
from gpu_nmmv.networks.real_weights import RealGraph

LOOPS = 16
"""Order is held by loops. With fewer, a graph is still the tree, the ring or the lattice that it would be without."""


@dataclass(frozen=True, eq=False)
class Degrees:
    """A degree distribution: distinct degrees `k`, and their probabilities `p`.

    A node's degree is the sum of the sizes of the whole weights that it hears, each of which stands for one `unit`.
    Where weights are real numbers, it is the number of links that the node hears, and `unit` is their mean size.
    """

    k: np.ndarray
    p: np.ndarray
    heard: np.ndarray | None = None  # if links are directed, how much a node of each degree is heard, on average
    weighted: bool = False
    signed: bool = False
    unit: float = 1.0
    of_nodes: tuple[np.ndarray, np.ndarray] | None = None  # of one given graph: each node's degree and audience
    lowest_noise: float = 0.0  # as in `Graph`
    table_entries: int = 0  # for one class of agents and one noise, if real weights make them more than `k` shows

    @classmethod
    def of_graphs(cls, graphs: list[Graph]) -> "Degrees":
        degrees = np.concatenate(
            [graph.links_heard if isinstance(graph, RealGraph) else graph.degrees for graph in graphs]
        )
        audience = np.concatenate([graph.audience for graph in graphs])
        k, which, counts = np.unique(degrees, return_inverse=True, return_counts=True)
        return cls(
            k.astype(np.int64),
            counts / counts.sum(),
            heard=np.bincount(which, audience) / counts if any(each.directed for each in graphs) else None,
            weighted=any(each.weighted or each.unit != graphs[0].unit for each in graphs),
            signed=any(each.negatives.any() for each in graphs),
            unit=graphs[0].mean_weight if isinstance(graphs[0], RealGraph) else graphs[0].unit,
            lowest_noise=max(graph.lowest_noise for graph in graphs),
            table_entries=max((graph.table_entries for graph in graphs if isinstance(graph, RealGraph)), default=0),
        )

    @property
    def plain(self) -> bool:
        """Whether they are those of plain graphs."""
        return self.heard is None and not (self.weighted or self.signed) and self.unit == 1

    def links_to_json(self) -> dict[str, Any]:
        heard = None if self.heard is None else self.heard.tolist()
        names = ("weighted", "signed", "unit", "lowest_noise", "table_entries")
        return {"heard": heard} | {name: getattr(self, name) for name in names}

    def with_links(self, stored: dict[str, Any]) -> "Degrees":
        heard = None if stored["heard"] is None else np.array(stored["heard"])
        return replace(replace(self, **stored), heard=heard)

    @classmethod
    def of(cls, degrees: ArrayLike, weights: np.ndarray | None = None) -> "Degrees":
        k, which = np.unique(degrees, return_inverse=True)
        total = np.bincount(which, weights)
        return cls(k[total > 0].astype(np.int64), total[total > 0] / total.sum())

    @property
    def mean(self) -> float:
        return float(self.k @ self.p)

    @property
    def typical(self) -> int:
        """The degree at the end of the median link."""
        return int(self.k[np.searchsorted(np.cumsum(self.k * self.p), self.mean / 2)])

    @property
    def branching(self) -> float:
        """The mean number of further links at the end of a link. Above 1, random links make a giant component."""
        return float(self.k * (self.k - 1.0) @ self.p / self.mean) if self.mean else 0

    @property
    def nodes_for_loops(self) -> float:
        """The size from which the giant component of random links has LOOPS more links than nodes; 0 if there is none.

        A link leads to a finite branch with the chance u that solves u = Σ k P(k) u^(k - 1) / ⟨k⟩.
        """
        from scipy.optimize import brentq

        if self.branching <= 1 + 1e-6:
            return 0
        k, shares = self.k[self.k > 0], (self.k * self.p / self.mean)[self.k > 0]

        def excess(u: float) -> float:
            """Divided by 1 - u, which takes out the solution u = 1."""
            return float(1 - shares @ (1 - u ** (k - 1)) / (1 - u))

        u = brentq(excess, 0, 1 - 1e-8) if k[0] == 1 and excess(0) > 0 else 0  # leaves may be too rare to show
        loops = self.mean / 2 * (1 - u**2) - (1 - self.p @ u**self.k)
        return LOOPS / loops if loops > 0 else math.inf

    def likely(self, nodes: float) -> np.ndarray:
        """Those that so many nodes can be expected to have."""
        return np.asarray(self.k[self.p * nodes >= min(0.01, self.p.max() * nodes)])


class Network:
    random = False
    """Whether each realization has a graph of its own."""

    lattice: Lattice | None = None
    """The cells that its nodes lie in, if they do."""

    regular = False
    """Whether all nodes have one degree, so that its graphs hardly differ."""

    complete = False

    random_links = False
    """Whether its links are drawn at random, given the degrees. The degrees then tell if it has a giant component."""

    @property
    def plain(self) -> bool:
        """Whether all of its links are mutual, and have the weight 1."""
        return True

    @property
    def dimension(self) -> int:
        """Of the space that it lies in; 0 if it is not known to lie in one."""
        return self.lattice.dimension if self.lattice else 0

    @property
    def smallest(self) -> float:
        """The nodes that it takes to show its kind."""
        return self.degrees(None).nodes_for_loops if self.random_links else 0

    @property
    def tail(self) -> float:
        """If its hubs grow with its size, the γ of its degrees' P(k) ∝ k^-γ; otherwise infinite."""
        return math.inf

    def size_for_hubs(self, growth: int) -> int:
        """If its hubs grow, the size at which they have so many times the lowest degree."""
        raise NotImplementedError

    @property
    def period(self) -> int:
        """If it rounds the shares of its degrees, the size at whose multiples they are exact; otherwise 0."""
        return 0

    @property
    def local(self) -> bool:
        """Whether it is known to link only nodes that lie close together in its space."""
        return self.dimension > 0

    @property
    def mixing(self) -> bool:
        """Whether it is known to be a small world of bounded degrees, whose transition is that of mean field."""
        return self.random_links and math.isinf(self.tail) and self.degrees(None).branching > 1 + 1e-6

    @property
    def modules(self) -> tuple[int, float]:
        """How many parts it has that could order apart, and the gap: the share by which their pull falls short."""
        return 1, 1.0

    @property
    def cores(self) -> dict[float, Core]:
        """The small, dense parts that its graphs are seen to have, by `cores.POWERS`. Built-in families have none."""
        return {}

    @property
    def label(self) -> str:
        """What a user calls it."""
        raise NotImplementedError

    @property
    def identity(self) -> str:
        """What the random stream calls it."""
        return self.label

    @property
    def sizes(self) -> tuple[int, ...]:
        """Those that it has, if it has only some."""
        return ()

    def distinct_graphs(self, size: int) -> float:
        """Return how many different graphs its realizations of a size can have."""
        return math.inf if self.random else 1

    def nearest(self, size: int) -> int:
        """The nodes that it has when asked for so many."""
        return size

    def check(self, size: int) -> None:
        """Refuse a size at which it does not exist."""

    def graph(self, size: int, seed: int) -> Graph:
        raise NotImplementedError

    def made_by_switching(self, size: int) -> bool:
        """Whether its hubs have over √N links. A graph then takes longer to make than a short run on it.

        It is drawn evenly from all simple graphs, which links hubs to each other less often than at larger sizes.
        """
        return False

    def realization(self, size: int, seed: int, number: int) -> Graph:
        """The graph that a run with this seed uses."""
        return self.graph(size, address("graph", seed, self.identity, size, number))

    def key(self, size: int, seed: int, number: int) -> int:
        """Of that realization's random numbers."""
        return address("realization", seed, self.identity, size, number)

    def degrees(self, size: int | None) -> Degrees:
        """The distribution that theory uses; without a size, that of a very large network."""
        raise NotImplementedError

    def degrees_held(self, size: int) -> Degrees:
        """Those that its graphs of a size really have, on average."""
        return self.degrees(size)

    def expected_edges(self, size: int) -> float:
        """Those that a graph has to hold."""
        return size * self.degrees(size).mean / 2


@dataclass(eq=False)
class Fixed(Network):
    """One given graph. Its realizations differ only in their sequences of sites."""

    given: Graph
    names: np.ndarray
    source: str
    rivals: tuple[str, ...] = ()  # settings that would have read another graph
    dropped: tuple[Any, ...] = ()  # the names of the nodes outside the largest component, if only that is kept
    node_attributes: dict[str, dict[Any, Any]] = field(default_factory=dict)  # for each key, values by node name

    @property
    def plain(self) -> bool:
        return self.given.plain

    @property
    def label(self) -> str:
        return self.source

    @property
    def identity(self) -> str:
        return f"graph {self.given.fingerprint:016x}"

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.given.nodes,)

    def check(self, size: int) -> None:
        if size != self.given.nodes:
            raise InputError(f"{self.source} has {self.given.nodes} nodes, not {size}: leave the size out")

    def graph(self, size: int, seed: int) -> Graph:
        return self.given

    def expected_edges(self, size: int) -> float:
        return float(self.given.links_heard.sum()) / 2

    def degrees(self, size: int | None) -> Degrees:
        return self._degrees

    @cached_property
    def _degrees(self) -> Degrees:
        return replace(Degrees.of_graphs([self.given]), of_nodes=(self.given.degrees, self.given.audience))
