"""Random graphs as (edges, 2) arrays, each a function of its arguments and a `random.Random`."""

import math
import random
from collections.abc import Callable
from itertools import product

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.igraphs import edges_of, library

MANY_EDGES = 500_000


def _numbers(rng: random.Random) -> np.random.RandomState:
    """The one generator whose stream NumPy promises never to change."""
    return np.random.RandomState([rng.getrandbits(32) for _ in range(4)])


def _pair_stubs(degrees: np.ndarray, rng: random.Random) -> np.ndarray:
    """The configuration model for degrees below √N, made simple by pairing faulty edges again with random ones.

    For large graphs, where igraph takes ten times the time and three times the memory.
    """
    numbers = _numbers(rng)
    stubs = np.repeat(np.arange(len(degrees), dtype="<i4"), degrees)
    numbers.shuffle(stubs)
    edges, pairs = stubs.reshape(-1, 2), stubs.view("<i8")
    while True:
        edges[:, 0], edges[:, 1] = np.minimum(*edges.T), np.maximum(*edges.T)
        ordered = np.sort(pairs)
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        suspects = np.flatnonzero(np.isin(edges[:, 1], repeated >> 32, kind="table"))
        faulty = np.union1d(suspects[np.isin(pairs[suspects], repeated)], np.flatnonzero(np.equal(*edges.T)))
        if not len(faulty):
            return edges
        again = np.union1d(faulty, numbers.randint(len(edges), size=2 * len(faulty), dtype=np.int64))
        edges[again] = numbers.permutation(edges[again].ravel()).reshape(-1, 2)


def regular(nodes: int, rng: random.Random, k: int) -> np.ndarray:
    if nodes * k >= 2 * MANY_EDGES and k * k <= nodes:
        return _pair_stubs(np.full(nodes, k), rng)
    if 2 * k > nodes:  # pairing stubs stalls in a dense graph, and its complement is sparse
        return edges_of(rng, lambda graph: graph.K_Regular(nodes, nodes - 1 - k).complementer(loops=False))
    return edges_of(rng, lambda graph: graph.K_Regular(nodes, k))


def directed(nodes: int, rng: random.Random, k: int) -> np.ndarray:
    """Links to each node from k distinct others, by Floyd's sampling for all nodes at once."""
    numbers, heard = _numbers(rng), np.empty((k, nodes), np.int32)
    for place, highest in enumerate(range(nodes - 1 - k, nodes - 1)):
        drawn = numbers.randint(highest + 1, size=nodes, dtype=np.int64)
        heard[place] = np.where((heard[:place] == drawn).any(axis=0), highest, drawn)
    hearers = np.tile(np.arange(nodes, dtype=np.int32), k)
    return np.column_stack([heard.ravel() + (heard.ravel() >= hearers), hearers])


def erdos_renyi(nodes: int, rng: random.Random, k: float) -> np.ndarray:
    return edges_of(rng, lambda graph: graph.Erdos_Renyi(nodes, p=k / (nodes - 1)))


def power_law_degrees(nodes: int, rng: random.Random, gamma: float, kmin: int, kmax: int) -> list[int]:
    """Independent draws from P(k) ∝ k^-gamma, given that some simple graph has them."""
    values = range(kmin, kmax + 1)
    cumulative = np.cumsum((np.array(values) / kmin) ** -gamma).tolist()
    for _ in range(200):
        degrees = rng.choices(values, cum_weights=cumulative, k=nodes)
        if library().is_graphical(degrees):
            return degrees
    raise InputError(f"no simple graph of {nodes} nodes has degrees drawn with gamma = {gamma:g}: lower kmax")


def scale_free(nodes: int, rng: random.Random, gamma: float, kmin: int, kmax: int) -> np.ndarray:
    return with_degrees(power_law_degrees(nodes, rng, gamma, kmin, kmax), rng)


def needs_switching(nodes: int, largest_degree: int) -> bool:
    """Past the structural cut-off, pairing stubs stalls. Switching edges does not, but takes five times as long."""
    return largest_degree**2 > nodes


def with_degrees(degrees: list[int], rng: random.Random) -> np.ndarray:
    switching = needs_switching(len(degrees), max(degrees))
    if sum(degrees) >= 2 * MANY_EDGES and not switching:
        return _pair_stubs(np.array(degrees), rng)
    method = "edge_switching_simple" if switching else "fast_heur_simple"
    return edges_of(rng, lambda graph: graph.Degree_Sequence(degrees, method=method))


def stochastic_blocks(nodes: int, rng: random.Random, blocks: int, kin: float, kout: float) -> np.ndarray:
    sizes, each = np.diff(np.arange(blocks + 1) * nodes // blocks), nodes / blocks
    chances = np.where(np.eye(blocks), kin / (each - 1), kout / (nodes - each))
    return edges_of(rng, lambda graph: graph.SBM(chances.tolist(), sizes.tolist()))


def barabasi_albert(nodes: int, rng: random.Random, m: int) -> np.ndarray:
    """Linear preferential attachment, grown from a complete graph of m + 1 nodes."""
    return edges_of(
        rng, lambda graph: graph.Barabasi(nodes, m, outpref=True, zero_appeal=0, start_from=graph.Full(m + 1))
    )


def watts_strogatz(nodes: int, rng: random.Random, k: int, p: float) -> np.ndarray:
    near = np.tile(np.arange(nodes), k // 2)
    far = (near + np.repeat(np.arange(1, k // 2 + 1), nodes)) % nodes
    return _moved(nodes, rng, np.column_stack([near, far]), p, lambda a, b: min(b - a, a - b + nodes) <= k // 2)


def rewired(nodes: int, rng: random.Random, bonds: np.ndarray, p: float) -> np.ndarray:
    pairs = set((bonds.min(axis=1).astype(np.int64) * nodes + bonds.max(axis=1)).tolist())
    return _moved(nodes, rng, bonds, p, lambda a, b: a == b or a * nodes + b in pairs)


def _moved(nodes: int, rng: random.Random, edges: np.ndarray, p: float, near: Callable[[int, int], bool]) -> np.ndarray:
    """Each edge moves its second end with probability p. `near(a, b)`, for a ≤ b, says if they begin linked or are one.

    Written out because igraph moves both ends, which is another ensemble.
    """
    degrees = np.bincount(edges.ravel(), minlength=nodes).tolist()
    changed: dict[tuple[int, int], bool] = {}

    def linked(a: int, b: int) -> bool:
        pair = min(a, b), max(a, b)
        return changed.get(pair, near(*pair))

    for edge in edges:
        if rng.random() >= p or degrees[edge[0]] == nodes - 1:
            continue
        node, old = edge.tolist()
        new = node
        while linked(node, new):
            new = int(rng.random() * nodes)
        for other, present in ((old, False), (new, True)):
            changed[min(node, other), max(node, other)] = present
            degrees[other] += 1 if present else -1
        edge[1] = new
    return edges


def delaunay(nodes: int, rng: random.Random) -> np.ndarray:
    """Of uniform points in a periodic square. Nodes are numbered by their first coordinate.

    The square gets a margin of its own copies, so wide that an empty circle across it has a chance of about 10⁻¹¹.
    """
    from scipy.spatial import Delaunay

    points = _numbers(rng).random_sample((nodes, 2))
    points = points[np.argsort(points[:, 0])]
    margin = 2 * math.sqrt((math.log(nodes) + 30) / (math.pi * nodes))
    copies = np.vstack([points + shift for shift in product((0, -1, 1), repeat=2)])
    kept = np.flatnonzero((np.abs(copies - 0.5) < 0.5 + margin).all(axis=1))
    starts, neighbours = Delaunay(copies[kept]).vertex_neighbor_vertices
    sources = np.repeat(np.arange(nodes), np.diff(starts[: nodes + 1]))
    return np.column_stack([sources, kept[neighbours[: len(sources)]] % nodes])
