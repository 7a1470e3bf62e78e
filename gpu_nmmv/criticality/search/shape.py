"""What a family's graphs show before any run: a shape that rules order out, and the degrees of large sizes.

Where a few links part any region from the rest, runs would slow down without end as the noise falls.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpu_nmmv.criticality.search.sizes import GROWTH, LARGEST, first_size, next_size
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.igraphs import library
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.own import Generated

SPAN = 8
"""Between the two sizes that are compared. A power of 1/3 then doubles a measure, which one graph of each can show."""

CHAIN, TREE = 0.8, 1 / 3
"""Powers of N. A chain's diameter grows by at least the first; a plane's by 1/2. In a tree, or among small pieces, the
largest part that no one node can split grows by at most the second, and elsewhere by 1."""

AHEAD = 4
"""A user's family is asked for one graph of each size up to so many times the largest that has been simulated. That
costs about as much as the dozen graphs of a round, even if the function's time grows as N²."""

SAMPLED_NODES, SAMPLED_EDGES = 2**14, 2**20
"""No graph beyond either is made only to be looked at."""

NEARLY_CHAIN = 0.6
"""A diameter that grows as this power of N is reason to look at larger graphs."""


class Measures(NamedTuple):
    nodes: int
    diameter: int  # about that of the largest component
    piece: int  # the nodes of that component
    core: int  # and of the largest part that no one node can split
    hub: int  # the highest degree


def look_ahead(network: Network, simulated: int) -> str:
    """Look at a family's graphs, now that those of a size have run. Return why it cannot order, or else nothing.

    A user's family keeps the degrees and the cores of these graphs. It is asked for far larger ones only if they look
    like chains or trees, which a simulation would never get past.
    """
    if not isinstance(network, Generated):
        return _without_order(network)
    sizes = [first_size(network)]
    with suppress(InputError):  # it may not have such sizes
        while GROWTH * sizes[-1] < min(AHEAD * simulated, SAMPLED_NODES):
            if 2 * network.expected_edges(sizes[-1]) >= SAMPLED_EDGES:
                break
            sizes.append(next_size(network, sizes[-1]))
    compared = sizes[-3:]
    if len(compared) < 2 or network.degrees(compared[0]).mean > compared[0] / 4:
        return ""
    small, large = (_measures(network.graph(compared[place], 0).undirected) for place in (0, -1))
    suspect = _is_chain(small, large, NEARLY_CHAIN) or large.core < large.nodes / SPAN
    return _without_order(network) if suspect else ""


def _without_order(network: Network) -> str:
    """Why not; empty if it may order. Families of which theory knows that are not built."""
    if network.mixing or network.random_links or (network.local and network.dimension > 1) or network.sizes:
        return ""
    size = next_size(network, first_size(network))
    if SPAN**2 * size > LARGEST or network.degrees(size).mean > size / 4:
        return ""
    small = _measures(network.graph(size, 0).undirected)
    middle = _larger(network, small)
    if _is_chain(small, middle):
        return f"up to {middle.nodes} nodes the network is one-dimensional"
    if SPAN * network.expected_edges(middle.nodes) > SAMPLED_EDGES:
        return ""
    try:
        large = _larger(network, middle)
    except InputError:  # a user's family may not have such a size
        return ""
    if _is_chain(middle, large):  # a wide strip
        return f"up to {large.nodes} nodes the network is one-dimensional"
    # Near percolation loops come late. But there the largest piece grows, without being most of the graph.
    pieces_settled = 2 * large.piece > large.nodes or large.piece < middle.piece * (large.nodes / middle.nodes) ** TREE
    # A hub with a share of all nodes, as in a star, orders them without any loop.
    has_centre = large.hub > middle.hub * (large.nodes / middle.nodes) ** CHAIN and large.hub > large.nodes / SPAN**2
    if _stays_small(small, middle) and _stays_small(middle, large) and pieces_settled and not has_centre:
        return f"up to {large.nodes} nodes the network is tree-like or in small pieces"
    return ""


def _is_chain(small: Measures, large: Measures, power: float = CHAIN) -> bool:
    """Near percolation the largest piece can grow as fast, so it has to be most of the graph."""
    return 2 * large.piece > large.nodes and large.diameter > small.diameter * (large.nodes / small.nodes) ** power


def _stays_small(small: Measures, large: Measures) -> bool:
    return large.core < min(small.core * (large.nodes / small.nodes) ** TREE, large.nodes / SPAN)


def _larger(network: Network, small: Measures) -> Measures:
    size = small.nodes
    while size < SPAN * small.nodes:
        size = next_size(network, size)
    return _measures(network.graph(size, 0).undirected)


def _measures(graph: Graph) -> Measures:
    linked, pieces = library().Graph(graph.nodes, graph.edge_list()), np.bincount(graph.components)
    furthest = linked.bfs(int(np.argmax(graph.components == pieces.argmax())))[0][-1]
    core = max(map(len, linked.biconnected_components()), default=1)
    return Measures(graph.nodes, len(linked.bfs(furthest)[1]) - 2, int(pieces.max()), core, int(graph.degrees.max()))
