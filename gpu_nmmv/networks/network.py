"""The interface `Network`, and the network that is one given graph.

A network supplies a graph for each size and realization. It also states what is known about its structure without
building a graph, which theory and the search for a transition rely on.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.stream import identity_hash
from gpu_nmmv.networks.degrees import MIN_SUPERCRITICAL_BRANCHING, DegreeDistribution
from gpu_nmmv.networks.graphs.cores import Core
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.lattices import Lattice


class Network:
    """A source of graphs. A subclass defines `label`, `graph` and `degrees`, and overrides whatever else it knows."""

    random = False
    """True if each realization has a graph of its own."""

    regular = False
    """True if all nodes have the same degree. The graphs of such a network hardly differ from each other."""

    complete = False
    """True for the complete graph."""

    has_random_links = False
    """True if the links are drawn at random, given the degrees. The degrees then tell if there is a giant component."""

    lattice: Lattice | None = None
    """The lattice on whose sites the nodes lie, if there is one."""

    # Names

    @property
    def label(self) -> str:
        """Return the name by which the user knows the network, such as `er:k=20` or a file's path."""
        raise NotImplementedError

    @property
    def identity(self) -> str:
        """Return the text that stands for the network when the seeds of its realizations are derived."""
        return self.label

    # Sizes

    @property
    def sizes(self) -> tuple[int, ...]:
        """Return the sizes of the graphs that the user has given. The tuple is empty if the graphs are generated."""
        return ()

    def check(self, size: int) -> None:
        """Raise an `InputError` if the network does not exist at this size."""

    def nearest_size(self, size: int) -> int:
        """Return the number of nodes that the network has when it is asked for `size` nodes."""
        return size

    @property
    def min_representative_size(self) -> float:
        """Return the smallest size at which the graphs behave like large ones of their kind, or 0 if any size does."""
        return self.degrees(size=None).min_size_with_cycles if self.has_random_links else 0

    @property
    def exact_size_step(self) -> int:
        """Return the step between the sizes N at which exactly N P(k) nodes have each degree k.

        This concerns only a network that prescribes P(k), and rounds N P(k) to whole nodes. Any other returns 0.
        """
        return 0

    # Graphs

    def graph(self, size: int, seed: int) -> Graph:
        """Return the graph that this seed gives."""
        raise NotImplementedError

    def realization(self, size: int, seed: int, number: int) -> Graph:
        """Return the graph of the realization with this number, in a run with this seed."""
        return self.graph(size, identity_hash("graph", seed, self.identity, size, number))

    def realization_key(self, size: int, seed: int, number: int) -> int:
        """Return the key of the random stream for the realization with this number, in a run with this seed."""
        return identity_hash("realization", seed, self.identity, size, number)

    def distinct_graphs(self, size: int) -> float:
        """Return how many different graphs the realizations of a size can have."""
        return math.inf if self.random else 1

    def expected_edges(self, size: int) -> float:
        """Return the number of edges that a graph of this size has to store, on average."""
        return size * self.degrees(size).mean / 2

    def is_made_by_switching(self, size: int) -> bool:
        """Return whether graphs of this size are made by switching edges, because hubs have over √N links.

        A switch exchanges the ends of two random edges, and so keeps all degrees. Making a graph in this way takes
        longer than a short run on it. The graph is drawn uniformly from all simple graphs with its degrees, so its
        hubs are linked to each other less often than they are at larger sizes.
        """
        return False

    # Degrees

    def degrees(self, size: int | None) -> DegreeDistribution:
        """Return the degree distribution that theory uses. Without a size, it is that of a very large network."""
        raise NotImplementedError

    def realized_degrees(self, size: int) -> DegreeDistribution:
        """Return the degree distribution that the graphs of this size really have, on average."""
        return self.degrees(size)

    @property
    def degree_exponent(self) -> float:
        """Return the exponent γ in P(k) ∝ k^-γ if the hubs grow with the size, and otherwise infinity."""
        return math.inf

    def size_for_hub_growth(self, growth: int) -> int:
        """Return the size at which the hubs have `growth` times the lowest degree.

        Only a network whose hubs grow with the size defines this method.
        """
        raise NotImplementedError

    # Structure

    @property
    def is_unweighted_undirected(self) -> bool:
        """Return whether all links are mutual and have the weight 1."""
        return True

    @property
    def dimension(self) -> int:
        """Return the dimension of the space in which the nodes lie, or 0 if they are not known to lie in one."""
        return self.lattice.dimension if self.lattice else 0

    @property
    def is_local(self) -> bool:
        """Return whether the network is known to link only nodes that lie close together in space."""
        return self.dimension > 0

    @property
    def is_small_world(self) -> bool:
        """Return whether the network is known to have short paths and no growing hubs, and so a mean-field transition.

        Random links give short paths if the branching factor ⟨k (k - 1)⟩ / ⟨k⟩ exceeds 1.
        """
        if not self.has_random_links or math.isfinite(self.degree_exponent):
            return False
        return self.degrees(size=None).branching > MIN_SUPERCRITICAL_BRANCHING

    @property
    def communities_and_gap(self) -> tuple[int, float]:
        """Return the number of communities that could order separately, and the spectral gap.

        The gap is the relative amount by which the neighbours' influence is weaker when the communities take different
        sides than when all agree. That is 1 - λ₂, where λ₂ is the second eigenvalue of the matrix that gives the
        fraction of each community's links that lead into each community.
        """
        return 1, 1.0

    @property
    def cores(self) -> dict[float, Core]:
        """Return the small, dense parts of the graphs that can order before the rest does (see `graphs/cores.py`).

        Each key is an exponent α, and stands for the rules under which an agent of degree k responds to a small
        magnetization in proportion to k^α. The built-in families have no cores.
        """
        return {}


@dataclass(eq=False)
class FixedNetwork(Network):
    """A network that is one given graph. Its realizations differ only in the order in which agents are updated.

    Attributes
    ----------
    given
        The graph that the user has given.
    names
        The name of each node.
    source
        The file that the graph came from, or a phrase such as "the given matrix".
    rivals
        The other readings of an ambiguous file: values of `--network-format` that would have given another graph.
    dropped_nodes
        The names of the nodes outside the largest component, if only that component is kept.
    node_attributes
        For each attribute of the nodes, its values by node name.
    """

    given: Graph
    names: np.ndarray
    source: str
    rivals: tuple[str, ...] = ()
    dropped_nodes: tuple[Any, ...] = ()
    node_attributes: dict[str, dict[Any, Any]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.source

    @property
    def identity(self) -> str:
        return f"graph {self.given.fingerprint:016x}"

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.given.nodes,)

    @property
    def is_unweighted_undirected(self) -> bool:
        return self.given.is_unweighted_undirected

    def check(self, size: int) -> None:
        if size != self.given.nodes:
            raise InputError(f"{self.source} has {self.given.nodes} nodes, not {size}: leave the size out")

    def graph(self, size: int, seed: int) -> Graph:
        return self.given

    def expected_edges(self, size: int) -> float:
        return float(self.given.in_neighbour_counts.sum()) / 2

    def degrees(self, size: int | None) -> DegreeDistribution:
        return self._degrees

    @cached_property
    def _degrees(self) -> DegreeDistribution:
        """Return the graph's degree distribution, together with the degree and the out-strength of each node."""
        distribution = DegreeDistribution.from_graphs([self.given])
        return replace(distribution, by_node=(self.given.degrees, self.given.out_strengths))
