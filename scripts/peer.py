"""Times another simulator for `benchmark.py`, under whichever Python has it installed.

Usage: peer.py graph-tool|sponet EDGES.npy NODES. Answers each line on standard input with its
attempted updates per second, measured for about a second.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

NOISE = 0.35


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
    start, sweeps = np.random.default_rng(1).integers(2, size=nodes), 10**6 / nodes

    def advance() -> int:
        model.simulate(sweeps, start, t_eval=2)
        return 10**6

    return advance


def main() -> None:
    advance = {"graph-tool": graph_tool, "sponet": sponet}[sys.argv[1]](np.load(sys.argv[2]), int(sys.argv[3]))
    advance()
    for _ in sys.stdin:
        began, updates = time.perf_counter(), 0
        while time.perf_counter() < began + 1:
            updates += advance()
        print(updates / (time.perf_counter() - began), flush=True)


if __name__ == "__main__":
    main()
