"""Updates per second through the public scan, as ratios to graph-tool's MajorityVoterState.

Each round times the peer, then us, then the peer again, on the same kind of graph and one thread each.
The peers are no dependencies: name the Pythons that have them (Debian's python3-graph-tool by default).
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
import numba
import numpy as np

import gpu_nmmv
from gpu_nmmv.backends.cpu.draws import CHUNK, draw_sites
from gpu_nmmv.backends.cpu.lanes import DRAWN, draw_coarse
from gpu_nmmv.backends.cpu.vector import item, load, mask_at, prefetch, store
from gpu_nmmv.networks.families import parse_family
from gpu_nmmv.networks.graph import Graph

Rate = Callable[[], float]

PAPER: dict[str, Any] = {"network": "rr:k=20", "size": 10**4, "beta": 0.2, "noise": "0.3:0.48:64", "sweeps": 4000}
SHAPES: dict[str, dict[str, Any]] = {
    "regular": {},
    "slow aging": {"beta": 0.01},
    "64 different beta": {"beta": "0.01:10:64:log", "noise": 0.35},
    "power-law": {"activation": "power-law", "beta": 0.5},
    "power-law, 8 beta": {"activation": "power-law", "beta": "0.05:2:8:log", "noise": "0.3:0.48:8"},
    "Erdos-Renyi": {"network": "er:k=20"},
    "scale-free": {"network": "sf:gamma=3,kmin=10"},
    "square": {"network": "square", "noise": "0.2:0.35:64"},
    "16 replicas": {"noise": "0.3:0.48:16", "sweeps": 8000},
    "1 replica": {"noise": 0.42, "sweeps": 16000},
    "numpy, 256 replicas": {"noise": "0.3:0.48:256", "sweeps": 12, "backend": "numpy"},
    "a million nodes": {"size": 10**6, "sweeps": 300},
}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"}


def scan_rate(**changes: Any) -> float:
    """Of a whole scan: generating, simulating, measuring and storing."""
    settings: Any = (
        PAPER | {"realizations": 1, "burn_in": 0, "threads": 1, "progress": False, "backend": "cpu"} | changes
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        return float(gpu_nmmv.scan(out=folder, **settings)["updates"].sum() / (time.perf_counter() - began))


def graph_of(shape: dict[str, Any]) -> Graph:
    return parse_family((PAPER | shape)["network"]).realization((PAPER | shape)["size"], 1, 0)


@contextmanager
def peer(python: str, name: str, graph: Graph) -> Iterator[Rate]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(edges := Path(folder, "edges.npy"), graph.edge_list())
        command = [python, str(Path(__file__).with_name("peer.py")), name, str(edges), str(graph.nodes)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

            def rate() -> float:
                assert process.stdin
                assert process.stdout
                print(file=process.stdin, flush=True)
                if not (answer := process.stdout.readline()):
                    raise click.ClickException(f"{python} cannot run {name}")
                return float(answer)

            yield rate


def side_by_side(name: str, ours: Rate, theirs: Rate, rounds: int) -> None:
    other, own = [theirs()], []
    for _ in range(rounds):
        own.append(ours())
        other.append(theirs())
    ratios = 2 * np.array(own) / (np.array(other[1:]) + other[:-1])
    print(
        f"{name:32} {np.median(own) / 1e6:7.1f} against {np.median(other) / 1e6:7.2f} million/s:"
        f" {np.median(ratios):6.3g}x ({ratios.min():.3g} to {ratios.max():.3g})",
        flush=True,
    )


@numba.njit
def plain_loop(rows: np.ndarray, nu: np.ndarray, steps: int) -> None:
    """One replica, as anyone would first write it."""
    spins, ages = np.ones(len(rows), np.int8), np.zeros(len(rows), np.int32)
    for _ in range(steps):
        site, field = np.random.randint(len(rows)), 0
        for other in rows[site]:
            field += spins[other]
        if np.random.random() < nu[min(ages[site], len(nu) - 1)] * (0.5 - 0.08 * np.sign(spins[site] * field)):
            spins[site], ages[site] = -spins[site], 0
        else:
            ages[site] += 1


@numba.njit(_nrt=False)
def floor_loop(rows: np.ndarray, spins: np.ndarray, ages: np.ndarray, scratch: Any, sweeps: int) -> None:
    """The kernel's random numbers, loads and stores for 64 replicas, with no decision in between."""
    (sites, draws, ids), nodes, key = scratch, len(spins), np.uint64(1)
    for sweep in range(sweeps):
        for first in range(0, nodes, CHUNK):
            draw_sites(sites, key, sweep, first, CHUNK + 8, nodes)
            for step in range(min(CHUNK, nodes - first)):
                if step % DRAWN == 0:
                    draw_coarse(draws, ids, key, sweep, first + step, DRAWN, mask_at(spins, 0))
                site, near, word = item(sites, step), item(sites, step + 6), np.uint64(0)
                for offset in (0, 1):
                    prefetch(ages, 64 * near + 63 * offset)
                    prefetch(rows, 20 * near + 19 * offset)
                for place in range(20):
                    word ^= spins[np.uint64(item(rows, 20 * site + place))]
                spins[site] = word
                store(ages, 64 * site, load(ages, 64 * site, 64) + load(draws, 64 * (step % DRAWN), 64))


def timed(updates: float, function: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    function(*arguments)
    return updates / (time.perf_counter() - began)


def avx2_rate() -> float:
    code = "from benchmark import scan_rate; scan_rate(sweeps=1); print(scan_rate())"
    command = [sys.executable, "-c", code]
    return float(subprocess.check_output(command, env=os.environ | AVX2, cwd=Path(__file__).parent))


def baselines(python: str, sponet: str | None, rounds: int) -> None:
    graph = graph_of({})
    nu = 0.05 + 0.95 * np.exp(-0.2 * np.arange(1, 200))
    plain = partial(timed, 10**7, plain_loop, graph.neighbours.reshape(-1, 20), nu, 10**7)
    agents = np.zeros(graph.nodes, np.uint64), np.zeros(64 * graph.nodes, np.uint16)
    scratch = np.zeros(2 * CHUNK, np.uint32), np.zeros(64 * DRAWN, np.uint16), np.arange(64, dtype=np.uint64)
    floor = partial(timed, 64 * graph.nodes * 2000, floor_loop, graph.neighbours, *agents, scratch, 2000)
    plain(), floor(), scan_rate(sweeps=1)  # compiles them
    with peer(python, "graph-tool", graph) as theirs:
        side_by_side("plain Numba loop / graph-tool", plain, theirs, rounds)
        if sponet:
            with peer(sponet, "sponet", graph) as threshold:
                side_by_side("SPoNet / graph-tool", threshold, theirs, rounds)
    side_by_side("regular / floor", scan_rate, floor, rounds)
    side_by_side("AVX2 / this CPU", avx2_rate, scan_rate, rounds)
    two = partial(scan_rate, noise="0.3:0.48:128")
    side_by_side("two threads / one", partial(two, threads=2), two, rounds)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*SHAPES, "baselines"]))
@click.option("--graph-tool", "python", default="/usr/bin/python3", help="A Python with graph-tool.")
@click.option("--sponet", help="A Python with SPoNet.")
@click.option("--rounds", default=5)
def main(names: tuple[str, ...], python: str, sponet: str | None, rounds: int) -> None:
    for name, shape in SHAPES.items():
        if name in names or not names:
            scan_rate(**shape | {"sweeps": 1, "size": 300**2 if "size" in shape else 100**2})  # compiles
            with peer(python, "graph-tool", graph_of(shape)) as theirs:
                side_by_side(name, partial(scan_rate, **shape), theirs, 1 if "size" in shape else rounds)
    if "baselines" in names or not names:
        baselines(python, sponet, rounds)


if __name__ == "__main__":
    main()
