"""Tell from a few graphs of a family, without simulating them, whether its shape rules out an ordered phase.

Order cannot last on a chain, on a tree or among small pieces, where a few links separate any region from the rest. A
search would never end there: it would keep lowering the noise, and its runs would slow down without limit. So graphs
of several sizes are built first, and the growth of a few of their properties with the number of nodes N is compared.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.search.planning.sizes import MAX_NODES, MIN_GROWTH, first_size, next_size, size_of_at_least
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.networks.graphs.igraph_calls import import_igraph
from gpu_nmmv.networks.network import Network

SIZE_RATIO = 8
"""The ratio of two sizes that are compared. A property that grows as N^(1/3) then doubles, which one graph can show."""

CHAIN_POWER = 0.8
"""The diameter of a chain grows at least as this power of N. That of a plane grows as N^(1/2)."""

NEARLY_CHAIN_POWER = 0.6
"""A diameter that grows as this power of N is reason enough to examine larger graphs of a custom family."""

TREE_POWER = 1 / 3
"""In a tree or among small pieces, the largest biconnected component grows at most as this power of N.

In other networks it grows as N.
"""

SAMPLING_FACTOR = 4
"""A custom family is asked for one graph of each size, up to this many times the largest size that has been simulated.

That costs about as much as the dozen graphs of a round, even if the function's time grows as N².
"""

MAX_SAMPLED_NODES, MAX_SAMPLED_EDGES = 2**14, 2**20
"""No graph with more nodes or edges than these is built only to be examined."""


class GraphShape(NamedTuple):
    """The properties of one graph that are compared between sizes."""

    nodes: int
    diameter: int  # approximately that of the largest component
    largest_component: int  # its number of nodes
    largest_biconnected: int  # the nodes of the largest part that the removal of one node cannot split
    max_degree: int

    @property
    def is_mostly_connected(self) -> bool:
        return 2 * self.largest_component > self.nodes


def why_shape_rules_out_order(network: Network, largest_simulated: int) -> str:
    """Return why a family's shape rules out order, or an empty string if it does not.

    A custom family is first asked for graphs somewhat larger than `largest_simulated`. It keeps their degrees and dense
    cores, which the verdicts use. It is asked for far larger graphs only if these look like chains or trees.
    """
    if isinstance(network, CustomFamily) and not _looks_like_chain_or_tree(network, largest_simulated):
        return ""
    return _reason_for_no_order(network)


def _looks_like_chain_or_tree(network: CustomFamily, largest_simulated: int) -> bool:
    """Make a cheap first test of a custom family, on graphs that are not much larger than those simulated."""
    sizes = [first_size(network)]
    max_size = min(SAMPLING_FACTOR * largest_simulated, MAX_SAMPLED_NODES)
    with suppress(InputError):  # the family may not have such sizes
        while MIN_GROWTH * sizes[-1] < max_size and 2 * network.expected_edges(sizes[-1]) < MAX_SAMPLED_EDGES:
            sizes.append(next_size(network, sizes[-1]))
    last_sizes = sizes[-3:]
    if len(last_sizes) < 2 or _is_dense(network, last_sizes[0]):
        return False
    small = _graph_shape(network, last_sizes[0])
    large = _graph_shape(network, last_sizes[-1])
    return _is_chain(small, large, NEARLY_CHAIN_POWER) or large.largest_biconnected < large.nodes / SIZE_RATIO


def _reason_for_no_order(network: Network) -> str:
    """Compare graphs of three widely spaced sizes. Return why they rule out order, or else an empty string."""
    is_spatial = network.is_local and network.dimension > 1
    is_known_to_theory = network.is_small_world or network.has_random_links or is_spatial
    has_only_given_graphs = bool(network.sizes)
    if is_known_to_theory or has_only_given_graphs:
        return ""
    size = next_size(network, first_size(network))
    if SIZE_RATIO**2 * size > MAX_NODES or _is_dense(network, size):
        return ""

    small = _graph_shape(network, size)
    medium = _larger_graph_shape(network, small)
    if _is_chain(small, medium):
        return f"up to {medium.nodes} nodes the network is one-dimensional"
    if SIZE_RATIO * network.expected_edges(medium.nodes) > MAX_SAMPLED_EDGES:
        return ""
    try:
        large = _larger_graph_shape(network, medium)
    except InputError:  # a custom family may not have such a size
        return ""
    if _is_chain(medium, large):  # a wide strip looks like a chain only at large sizes
        return f"up to {large.nodes} nodes the network is one-dimensional"

    lacks_loops = _loops_stay_small(small, medium) and _loops_stay_small(medium, large)
    if lacks_loops and not _is_near_percolation(medium, large) and not _has_central_hub(medium, large):
        return f"up to {large.nodes} nodes the network is tree-like or in small pieces"
    return ""


def _is_dense(network: Network, size: int) -> bool:
    return network.degrees(size).mean > size / 4


def _growth(small: GraphShape, large: GraphShape, power: float) -> float:
    """Return the factor by which this power of N grows from one graph to the other."""
    return float((large.nodes / small.nodes) ** power)


def _is_chain(small: GraphShape, large: GraphShape, power: float = CHAIN_POWER) -> bool:
    """Return whether the diameter grows as a chain's does.

    The largest component near percolation can grow as fast, so a chain also has to hold most of the nodes.
    """
    return large.is_mostly_connected and large.diameter > small.diameter * _growth(small, large, power)


def _loops_stay_small(small: GraphShape, large: GraphShape) -> bool:
    """Return whether the largest biconnected component hardly grows, and is a small part of the graph."""
    limit = min(small.largest_biconnected * _growth(small, large, TREE_POWER), large.nodes / SIZE_RATIO)
    return large.largest_biconnected < limit


def _is_near_percolation(small: GraphShape, large: GraphShape) -> bool:
    """Return whether the largest component grows without being most of the graph. Loops may then appear later."""
    component_grows = large.largest_component >= small.largest_component * _growth(small, large, TREE_POWER)
    return component_grows and not large.is_mostly_connected


def _has_central_hub(small: GraphShape, large: GraphShape) -> bool:
    """Return whether one node is linked to a fixed share of all nodes, as in a star. It orders them without a loop."""
    hub_grows = large.max_degree > small.max_degree * _growth(small, large, CHAIN_POWER)
    return hub_grows and large.max_degree > large.nodes / SIZE_RATIO**2


def _larger_graph_shape(network: Network, small: GraphShape) -> GraphShape:
    """Return the shape of a graph with at least SIZE_RATIO times as many nodes."""
    return _graph_shape(network, size_of_at_least(network, SIZE_RATIO * small.nodes, small.nodes))


def _graph_shape(network: Network, size: int) -> GraphShape:
    """Build one graph of a size, and measure its shape without regard to the directions of its links."""
    graph = network.graph(size, 0).undirected
    igraph_graph = import_igraph().Graph(graph.nodes, graph.edge_list())
    component_sizes = np.bincount(graph.components)
    # A breadth-first search ends at a node on the component's rim. A second one from there spans about its diameter.
    node_in_largest = int(np.argmax(graph.components == component_sizes.argmax()))
    visited_nodes, _, _ = igraph_graph.bfs(node_in_largest)
    _, layer_boundaries, _ = igraph_graph.bfs(visited_nodes[-1])
    layer_count = len(layer_boundaries) - 1
    return GraphShape(
        nodes=graph.nodes,
        diameter=layer_count - 1,
        largest_component=int(component_sizes.max()),
        largest_biconnected=max(map(len, igraph_graph.biconnected_components()), default=1),
        max_degree=int(graph.degrees.max()),
    )
