"""One side of `benchmark.py`, under whichever Python has it installed.

Usage: peer.py scan, or peer.py graph-tool|voter|glauber|directed|weighted|sponet|loop|ahead|ahead-voter
EDGES.npy NODES. Answers
each line on standard input, which for a scan holds its settings as JSON, with attempted updates per second.
`peer.py moments EDGES.npy NODES` answers a rule and a noise with graph-tool's |m| and m², each with its error.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

NOISE, LOW_NOISE = 0.35, 0.02

_compiled: set[str] = set()


def graph_tool_state(edges: np.ndarray, nodes: int, rule: str, noise: float) -> Any:
    import graph_tool as gt
    from graph_tool import dynamics

    gt.openmp_set_num_threads(1)
    gt.seed_rng(1)
    graph = gt.Graph(directed=rule == "directed voter")
    graph.add_vertex(nodes)
    graph.add_edge_list(edges[:, :2])
    if rule == "weighted glauber":
        return dynamics.IsingGlauberState(graph, beta=1 / noise, w=graph.new_ep("double", vals=edges[:, 2]))
    name, _, field = rule.partition(":field=")
    if name == "glauber":
        return dynamics.IsingGlauberState(graph, beta=1 / noise, h=float(field or 0) / noise)
    if name in ("voter", "directed voter"):
        return dynamics.VoterState(graph, q=2, r=noise)
    if name == "majority":  # it draws a new opinion, which is the old one half the time
        return dynamics.MajorityVoterState(graph, q=2, r=2 * noise)
    # Any other rule as its tables: the chance to be up next, by the neighbours that are up and the degree.
    down, up = np.load(rule)
    return dynamics.GeneralizedBinaryState(graph, down, up)


def moments(edges: np.ndarray, nodes: int, rule: str, noise: float) -> list[float]:
    state, m = graph_tool_state(edges, nodes, rule, noise), np.empty((41, 2000))
    for place in np.ndindex(m.shape):
        state.iterate_async(niter=nodes)
        m[place] = 2 * (state.get_state().a > 0).mean() - 1
    means = np.array([np.abs(m[1:]).mean(axis=1), (m[1:] ** 2).mean(axis=1)])
    return [*means.mean(axis=1), *means.std(axis=1, ddof=1) / np.sqrt(means.shape[1])]


def graph_tool(edges: np.ndarray, nodes: int, rule: str = "majority", noise: float = NOISE) -> Callable[[], int]:
    state = graph_tool_state(edges, nodes, rule, noise)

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


def ahead(edges: np.ndarray, nodes: int, voter: bool = False) -> Callable[[], int]:
    """The same loop for a large graph: it draws many sites at once, and asks the cache for each some steps early."""
    import numba

    from gpu_nmmv.engine.cpu.vector import prefetch

    both = np.vstack([edges, edges[:, ::-1]])
    rows, nu = both[both[:, 0].argsort(), 1].astype(np.int32), 0.05 + 0.95 * np.exp(-0.2 * np.arange(1, 200))
    degree, rng = len(rows) // nodes, np.random.default_rng(1)

    @numba.njit
    def steps(rows: np.ndarray, spins: np.ndarray, ages: np.ndarray, sites: np.ndarray, draws: np.ndarray) -> None:
        for step in range(len(draws)):
            site, later, field = sites[step], sites[step + 16], 0
            prefetch(rows, degree * later)
            prefetch(spins, later)
            prefetch(ages, later)
            for place in range(degree * site, degree * site + degree):
                field += spins[rows[place]]
            if voter:
                vote = LOW_NOISE / 2 + (1 - LOW_NOISE) * (degree - spins[site] * field) / (2 * degree)
            else:
                vote = 0.5 - (0.5 - LOW_NOISE) * np.sign(spins[site] * field)
            if draws[step] < nu[min(ages[site], len(nu) - 1)] * vote:
                spins[site], ages[site] = -spins[site], 0
            else:
                ages[site] += 1

    spins, ages = rng.choice(np.array([-1, 1], np.int8), nodes), np.zeros(nodes, np.uint16)

    def advance() -> int:
        for _ in range(64):
            steps(rows, spins, ages, rng.integers(nodes, size=2**14 + 16, dtype=np.uint32), rng.random(2**14))
        return 64 * 2**14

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
    for changes in [{"sweeps": 1}, {}] if first else [{}]:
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
    if sys.argv[1] == "moments":
        for line in sys.stdin:
            print(json.dumps(moments(np.load(sys.argv[2]), int(sys.argv[3]), **json.loads(line))), flush=True)
        return
    peers: dict[str, Callable[..., Callable[[], int]]] = {"graph-tool": graph_tool, "sponet": sponet}
    peers |= {"voter": partial(graph_tool, rule="voter"), "glauber": partial(graph_tool, rule="glauber", noise=18)}
    peers |= {"ahead": ahead, "ahead-voter": partial(ahead, voter=True)}
    peers["directed"] = partial(graph_tool, rule="directed voter")
    peers["weighted"] = partial(graph_tool, rule="weighted glauber", noise=150)
    if advance := None if sys.argv[1] == "scan" else peers[sys.argv[1]](np.load(sys.argv[2]), int(sys.argv[3])):
        advance()  # compiles
    for line in sys.stdin:
        print(for_a_second(advance) if advance else scan(json.loads(line)), flush=True)


if __name__ == "__main__":
    main()
