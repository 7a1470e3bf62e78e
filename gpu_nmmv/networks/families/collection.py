"""A network that consists of several given graphs, so that a user can study a series of sizes from files."""

from dataclasses import dataclass
from functools import cached_property

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.stream import identity_hash
from gpu_nmmv.networks.degrees import DegreeDistribution
from gpu_nmmv.networks.graphs.cores import Core, cores_of, lasting_cores
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.network import FixedNetwork, Network


@dataclass(eq=False)
class GraphCollection(Network):
    """Several given graphs. If some have the same size, the realizations of that size take them in turn.

    Attributes
    ----------
    members
        The graphs. They are sorted by size and fingerprint, so that the order in which they were given does not matter.
    source
        The files or the pattern that the graphs came from, or a phrase such as "the given graphs".
    """

    members: list[FixedNetwork]
    source: str

    def __post_init__(self) -> None:
        self.members = sorted(self.members, key=lambda member: (member.given.nodes, member.identity))
        self.random = len(self.sizes) < len(self.members)  # some size has several graphs

    @property
    def label(self) -> str:
        return self.source

    @property
    def identity(self) -> str:
        return f"graphs {identity_hash([member.identity for member in self.members]):016x}"

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(sorted({member.given.nodes for member in self.members}))

    @property
    def is_unweighted_undirected(self) -> bool:
        return all(member.is_unweighted_undirected for member in self.members)

    @cached_property
    def cores(self) -> dict[float, Core]:
        """Return the cores, as judged from the first graph of each of the three largest sizes."""
        first_graphs = [self.graphs_of_size(size)[0] for size in self.sizes[-3:]]
        return lasting_cores([cores_of(graph) for graph in first_graphs])

    def graphs_of_size(self, size: int) -> list[Graph]:
        return [member.given for member in self.members if member.given.nodes == size]

    def distinct_graphs(self, size: int) -> float:
        return len(self.graphs_of_size(size))

    def check(self, size: int) -> None:
        if size not in self.sizes:
            raise InputError(f"{self.source} has graphs of {', '.join(map(str, self.sizes))} nodes, and none of {size}")

    def realization(self, size: int, seed: int, number: int) -> Graph:
        graphs = self.graphs_of_size(size)
        return graphs[number % len(graphs)]

    def degrees(self, size: int | None) -> DegreeDistribution:
        """Return the distribution over all graphs of a size, which is the largest size by default."""
        return DegreeDistribution.from_graphs(self.graphs_of_size(size or self.sizes[-1]))


def given_graphs(network: Network) -> list[FixedNetwork]:
    """Return the graphs that the user has given as this network. A network that generates its graphs has none."""
    if isinstance(network, FixedNetwork):
        return [network]
    if isinstance(network, GraphCollection):
        return network.members
    return []
