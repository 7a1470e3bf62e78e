"""One side of `benchmark.py`, under whichever Python has it installed.

Usage: peer.py scan, or peer.py graph-tool EDGES.npy NODES. Answers each line on standard input, which holds a
scan's settings as JSON, with attempted updates per second.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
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
    advance = graph_tool(np.load(sys.argv[2]), int(sys.argv[3])) if sys.argv[1] == "graph-tool" else None
    for line in sys.stdin:
        print(for_a_second(advance) if advance else scan(json.loads(line)), flush=True)


if __name__ == "__main__":
    main()
