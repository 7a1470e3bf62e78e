"""Generators of random graphs. Each returns an array of shape (edges, 2).

A generator draws only from the `random.Random` that it is given, so a seed fixes the graph. Stored runs rebuild their
graphs from their seeds, so what a generator makes from a seed must never change.
"""

import math
import random
from collections.abc import Callable
from itertools import product

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.graphs.igraph_calls import edges_of, import_igraph

MANY_EDGES = 500_000
"""From this many edges on, `_pair_stubs` replaces igraph, which takes ten times the time and thrice the memory."""

MAX_DEGREE_DRAWS = 200
"""This many degree sequences are drawn from a power law before we conclude that none belongs to a simple graph."""


def numpy_generator(rng: random.Random) -> np.random.RandomState:
    """Return a `RandomState` seeded from `rng`. It is the one generator whose stream NumPy promises never to change."""
    return np.random.RandomState([rng.getrandbits(32) for _ in range(4)])


def regular(nodes: int, rng: random.Random, k: int) -> np.ndarray:
    """Return a random graph in which every node has the degree k."""
    if nodes * k >= 2 * MANY_EDGES and not needs_switching(nodes, k):
        return _pair_stubs(np.full(nodes, k), rng)
    if 2 * k > nodes:  # pairing stubs stalls in a dense graph, so we generate its complement, which is sparse
        return edges_of(rng, lambda graph_class: graph_class.K_Regular(nodes, nodes - 1 - k).complementer(loops=False))
    return edges_of(rng, lambda graph_class: graph_class.K_Regular(nodes, k))


def directed(nodes: int, rng: random.Random, k: int) -> np.ndarray:
    """Return links (source, target) that reach each node from k distinct other nodes.

    The sources are drawn by Floyd's algorithm, for all targets at once: each step draws a number up to a growing
    limit, and takes the limit itself if that number was drawn before.
    """
    generator = numpy_generator(rng)
    choices = np.empty((k, nodes), np.int32)
    for step, limit in enumerate(range(nodes - 1 - k, nodes - 1)):
        drawn = generator.randint(limit + 1, size=nodes, dtype=np.int64)
        choices[step] = np.where((choices[:step] == drawn).any(axis=0), limit, drawn)
    targets = np.tile(np.arange(nodes, dtype=np.int32), k)
    sources = choices.ravel() + (choices.ravel() >= targets)  # the choices count only the nodes other than the target
    return np.column_stack([sources, targets])


def erdos_renyi(nodes: int, rng: random.Random, k: float) -> np.ndarray:
    """Return a graph in which all pairs are linked independently, so that the mean degree is k."""
    return edges_of(rng, lambda graph_class: graph_class.Erdos_Renyi(nodes, p=k / (nodes - 1)))


def stochastic_blocks(nodes: int, rng: random.Random, blocks: int, kin: float, kout: float) -> np.ndarray:
    """Return a graph of equal blocks, in which a node has on average `kin` links within its block and `kout` others."""
    block_sizes = np.diff(np.arange(blocks + 1) * nodes // blocks)
    mean_block_size = nodes / blocks
    probabilities = np.where(np.eye(blocks), kin / (mean_block_size - 1), kout / (nodes - mean_block_size))
    return edges_of(rng, lambda graph_class: graph_class.SBM(probabilities.tolist(), block_sizes.tolist()))


def barabasi_albert(nodes: int, rng: random.Random, m: int) -> np.ndarray:
    """Return a graph that is grown by linear preferential attachment, from a complete graph of m + 1 nodes."""
    return edges_of(
        rng,
        lambda graph_class: graph_class.Barabasi(
            nodes, m, outpref=True, zero_appeal=0, start_from=graph_class.Full(m + 1)
        ),
    )


def scale_free(nodes: int, rng: random.Random, gamma: float, kmin: int, kmax: int) -> np.ndarray:
    """Return a random simple graph whose degrees are drawn from P(k) ∝ k^-gamma."""
    return with_degrees(power_law_degrees(nodes, rng, gamma, kmin, kmax), rng)


def power_law_degrees(nodes: int, rng: random.Random, gamma: float, kmin: int, kmax: int) -> list[int]:
    """Draw independent degrees from P(k) ∝ k^-gamma, and repeat until some simple graph has those degrees."""
    possible_degrees = range(kmin, kmax + 1)
    cumulative_weights = np.cumsum((np.array(possible_degrees) / kmin) ** -gamma).tolist()
    for _ in range(MAX_DEGREE_DRAWS):
        degrees = rng.choices(possible_degrees, cum_weights=cumulative_weights, k=nodes)
        if import_igraph().is_graphical(degrees):
            return degrees
    raise InputError(f"no simple graph of {nodes} nodes has degrees drawn with gamma = {gamma:g}: lower kmax")


def needs_switching(nodes: int, largest_degree: int) -> bool:
    """Return whether the largest degree is beyond the structural cut-off √N.

    Beyond that cut-off, the random pairing of half-edges (stubs) stalls. Switching edges, which exchanges the ends of
    two random edges again and again, does not stall, but takes five times as long.
    """
    return largest_degree**2 > nodes


def with_degrees(degrees: list[int], rng: random.Random) -> np.ndarray:
    """Return a random simple graph in which node i has the degree `degrees[i]`."""
    uses_switching = needs_switching(len(degrees), max(degrees))
    if sum(degrees) >= 2 * MANY_EDGES and not uses_switching:
        return _pair_stubs(np.array(degrees), rng)
    method = "edge_switching_simple" if uses_switching else "fast_heur_simple"
    return edges_of(rng, lambda graph_class: graph_class.Degree_Sequence(degrees, method=method))


def _pair_stubs(degrees: np.ndarray, rng: random.Random) -> np.ndarray:
    """Return a graph of the configuration model, for degrees below √N.

    Each node gets as many half-edges (stubs) as its degree, and the stubs are paired at random. Self-loops and repeated
    edges are then broken up and paired again, together with twice as many random edges, until the graph is simple.
    """
    generator = numpy_generator(rng)
    stubs = np.repeat(np.arange(len(degrees), dtype="<i4"), degrees)
    generator.shuffle(stubs)
    edges = stubs.reshape(-1, 2)
    keys = stubs.view("<i8")  # the same memory, with each edge as one number whose upper half is its second node
    while True:
        edges[:, 0], edges[:, 1] = np.minimum(*edges.T), np.maximum(*edges.T)
        sorted_keys = np.sort(keys)
        repeated_keys = sorted_keys[1:][sorted_keys[1:] == sorted_keys[:-1]]
        # Looking up the second node in a table is fast, and leaves few edges whose whole key must be compared.
        candidates = np.flatnonzero(np.isin(edges[:, 1], repeated_keys >> 32, kind="table"))
        repeated = candidates[np.isin(keys[candidates], repeated_keys)]
        self_loops = np.flatnonzero(edges[:, 0] == edges[:, 1])
        faulty = np.union1d(repeated, self_loops)
        if not len(faulty):
            return edges
        broken_up = np.union1d(faulty, generator.randint(len(edges), size=2 * len(faulty), dtype=np.int64))
        edges[broken_up] = generator.permutation(edges[broken_up].ravel()).reshape(-1, 2)


def watts_strogatz(nodes: int, rng: random.Random, k: int, p: float) -> np.ndarray:
    """Return a ring in which each node has its k nearest neighbours, with each edge rewired with the probability p."""
    first_ends = np.tile(np.arange(nodes), k // 2)
    second_ends = (first_ends + np.repeat(np.arange(1, k // 2 + 1), nodes)) % nodes

    def is_taken_at_start(lower: int, upper: int) -> bool:
        return min(upper - lower, lower - upper + nodes) <= k // 2

    return _rewire(nodes, rng, np.column_stack([first_ends, second_ends]), p, is_taken_at_start)


def rewired(nodes: int, rng: random.Random, bonds: np.ndarray, p: float) -> np.ndarray:
    """Return a lattice's bonds, each of which is rewired with the probability p. This changes `bonds` in place."""
    bond_keys = set((bonds.min(axis=1).astype(np.int64) * nodes + bonds.max(axis=1)).tolist())

    def is_taken_at_start(lower: int, upper: int) -> bool:
        return lower == upper or lower * nodes + upper in bond_keys

    return _rewire(nodes, rng, bonds, p, is_taken_at_start)


def _rewire(
    nodes: int, rng: random.Random, edges: np.ndarray, p: float, is_taken_at_start: Callable[[int, int], bool]
) -> np.ndarray:
    """Move the second end of each edge to a random node, with the probability p, and keep the graph simple.

    A pair of nodes is taken if they are linked, or are the same node. `is_taken_at_start(lower, upper)` says so for the
    graph before rewiring. We do not use igraph's rewiring, which moves both ends and so gives another ensemble.
    """
    degrees = np.bincount(edges.ravel(), minlength=nodes).tolist()
    changes: dict[tuple[int, int], bool] = {}  # True for a pair that rewiring has linked, and False for an unlinked one

    def sorted_pair(node: int, neighbour: int) -> tuple[int, int]:
        return (node, neighbour) if node <= neighbour else (neighbour, node)

    def is_taken(node: int, neighbour: int) -> bool:
        pair = sorted_pair(node, neighbour)
        return changes.get(pair, is_taken_at_start(*pair))

    for edge in edges:
        if rng.random() >= p:
            continue
        node, old_neighbour = edge.tolist()
        if degrees[node] == nodes - 1:  # the node is already linked to all others
            continue
        new_neighbour = node
        while is_taken(node, new_neighbour):
            new_neighbour = int(rng.random() * nodes)
        changes[sorted_pair(node, old_neighbour)] = False
        changes[sorted_pair(node, new_neighbour)] = True
        degrees[old_neighbour] -= 1
        degrees[new_neighbour] += 1
        edge[1] = new_neighbour
    return edges


def delaunay(nodes: int, rng: random.Random) -> np.ndarray:
    """Return the Delaunay triangulation of uniform points in a periodic square, numbered by their first coordinate.

    To make the boundaries periodic, we surround the square by a margin of copies of its points. A triangle could be
    wrong only if an empty circle reached across that margin. It is so wide that this has a probability of about 10⁻¹¹.
    """
    from scipy.spatial import Delaunay

    points = numpy_generator(rng).random_sample((nodes, 2))
    points = points[np.argsort(points[:, 0])]
    margin = 2 * math.sqrt((math.log(nodes) + 30) / (math.pi * nodes))
    copies = np.vstack([points + shift for shift in product((0, -1, 1), repeat=2)])  # the originals come first
    kept = np.flatnonzero((np.abs(copies - 0.5) < 0.5 + margin).all(axis=1))
    row_starts, neighbours = Delaunay(copies[kept]).vertex_neighbor_vertices
    sources = np.repeat(np.arange(nodes), np.diff(row_starts[: nodes + 1]))
    targets = kept[neighbours[: len(sources)]] % nodes
    return np.column_stack([sources, targets])
