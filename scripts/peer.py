"""One side of `benchmark.py`, under whichever Python has it installed.

Usage: peer.py scan, or peer.py graph-tool|sponet|loop EDGES.npy NODES. Answers each line on standard input, which for
a scan holds its settings as JSON, with attempted updates per second.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

NOISE = 0.35

_compiled: set[str] = set()


def graph_tool(edges: np.ndarray, nodes: int) -> Callable[[], int]:
    import graph_tool as gt
    from graph_tool.dynamics import MajorityVoterState

    gt.openmp_set_num_threads(1)
    graph = gt.Graph(directed=False)
    graph.add_vertex(nodes)
    graph.add_edge_list(edges)
    state = MajorityVoterState(graph, q=2, r=2 * NOISE)  # it draws a new opinion, which is the old one half the time

    def advance() -> int:
        state.iterate_async(niter=10**6)
        return 10**6

    return advance


def sponet(edges: np.ndarray, nodes: int) -> Callable[[], int]:
    """Its threshold model in continuous time, whose events come at the rate N (r + r_tilde)."""
    import networkx as nx
    from sponet import CNTM, CNTMParameters

    graph = nx.empty_graph(nodes)
    graph.add_edges_from(edges.tolist())
    model = CNTM(CNTMParameters(graph, r=1 - 2 * NOISE, r_tilde=2 * NOISE, threshold_01=0.5, threshold_10=0.5))
    start = np.random.default_rng(1).integers(2, size=nodes)

    def advance() -> int:
        model.simulate(10**6 / nodes, start, t_eval=2)
        return 10**6

    return advance


def loop(edges: np.ndarray, nodes: int) -> Callable[[], int]:
    """One replica with aging on a regular graph, as anyone would first write it in Numba."""
    import numba

    both = np.vstack([edges, edges[:, ::-1]])
    rows, nu = both[both[:, 0].argsort(), 1].reshape(nodes, -1), 0.05 + 0.95 * np.exp(-0.2 * np.arange(1, 200))

    @numba.njit
    def advance(rows: np.ndarray, spins: np.ndarray, ages: np.ndarray) -> int:
        for _ in range(10**6):
            site, field = np.random.randint(nodes), 0
            for other in rows[site]:
                field += spins[other]
            vote = 0.5 - (0.5 - NOISE) * np.sign(spins[site] * field)
            if np.random.random() < nu[min(ages[site], len(nu) - 1)] * vote:
                spins[site], ages[site] = -spins[site], 0
            else:
                ages[site] += 1
        return 10**6

    return partial(advance, rows, np.ones(nodes, np.int8), np.zeros(nodes, np.int32))


def scan(settings: dict[str, Any]) -> float:
    """Of a whole scan: generating, simulating, measuring and storing. A sweep of it first compiles what it needs."""
    import gpu_nmmv

    usual: Any = {
        "realizations": 1,
        "burn_in": 0,
        "threads": 1,
        "progress": False,
        "backend": "cpu",
        "keep_state": False,
    }
    first = json.dumps(settings) not in _compiled
    _compiled.add(json.dumps(settings))
    for changes in [{"sweeps": 1}] * first + [{}]:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            updates = gpu_nmmv.scan(out=folder, **usual | settings | changes)["updates"].sum()
            seconds = time.perf_counter() - began
    return float(updates / seconds)


def for_a_second(advance: Callable[[], int]) -> float:
    began, updates = time.perf_counter(), 0
    while time.perf_counter() < began + 1:
        updates += advance()
    return updates / (time.perf_counter() - began)


def main() -> None:
    peers = {"graph-tool": graph_tool, "sponet": sponet, "loop": loop}
    if advance := None if sys.argv[1] == "scan" else peers[sys.argv[1]](np.load(sys.argv[2]), int(sys.argv[3])):
        advance()  # compiles
    for line in sys.stdin:
        print(for_a_second(advance) if advance else scan(json.loads(line)), flush=True)


if __name__ == "__main__":
    main()
