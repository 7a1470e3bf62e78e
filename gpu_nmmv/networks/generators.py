"""Random graphs as (edges, 2) arrays, each a function of its arguments and a `random.Random`."""

import random

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.igraphs import edges_of, library

MANY_EDGES = 500_000


def _pair_stubs(degrees: np.ndarray, rng: random.Random) -> np.ndarray:
    """The configuration model for degrees below √N, made simple by pairing faulty edges again with random ones.

    For large graphs, where igraph takes ten times the time and three times the memory. RandomState is
    the one generator whose stream NumPy promises never to change.
    """
    numbers = np.random.RandomState([rng.getrandbits(32) for _ in range(4)])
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
    """A ring whose edges each move their far end with probability p.

    Written out because igraph moves both ends, which is another ensemble.
    """
    near = np.tile(np.arange(nodes), k // 2)
    far = (near + np.repeat(np.arange(1, k // 2 + 1), nodes)) % nodes
    degrees = [k] * nodes
    changed: dict[tuple[int, int], bool] = {}

    def linked(a: int, b: int) -> bool:
        return changed.get((min(a, b), max(a, b)), min((a - b) % nodes, (b - a) % nodes) <= k // 2)

    for edge in range(len(near)):
        if rng.random() >= p or degrees[edge % nodes] == nodes - 1:
            continue
        node, old, new = edge % nodes, int(far[edge]), edge % nodes
        while linked(node, new):  # a node counts as linked to itself
            new = int(rng.random() * nodes)
        for other, present in ((old, False), (new, True)):
            changed[min(node, other), max(node, other)] = present
            degrees[other] += 1 if present else -1
        far[edge] = new
    return np.column_stack([near, far])


def complete(nodes: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(nodes, 1))
