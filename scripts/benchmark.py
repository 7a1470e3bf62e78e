"""Updates per second through the public scan, in turns with graph-tool's states and an earlier release.

Each round times every side once, on the same kind of graph and on one thread, and ratios are taken within a round.
graph-tool is no dependency: name a Python that has it (Debian's python3-graph-tool by default).
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpu_nmmv.model.stream import STREAMS
from gpu_nmmv.networks.families.specification import parse_family

Rate = Callable[[], float]

MAIN: dict[str, Any] = {
    "network": "rr:k=20",
    "size": 10**4,
    "beta": "0.02:2:8:log",
    "noise": "0.3:0.48:64",
    "sweeps": 800,
}
SHAPES: dict[str, dict[str, Any]] = {
    "main": {},
    "power-law": {"activation": "power-law"},
    "rational": {"activation": "rational"},
    "antiaging": {"regime": "antiaging", "noise": "0.2:0.38:64"},
    "Erdos-Renyi": {"network": "er:k=20"},
    "scale-free": {"network": "sf:gamma=3,kmin=10"},
    "square": {"network": "square", "noise": "0.05:0.3:64"},
    "1000 nodes": {"size": 1000, "sweeps": 8000},
    "64 replicas": {"beta": 0.2, "sweeps": 3000},
    "64000 nodes": {"beta": 0.2, "size": 64000, "sweeps": 400},
    "128 replicas": {"beta": "0.2,1", "size": 2000, "sweeps": 8000},
    "16 replicas": {"beta": 0.2, "noise": "0.3:0.48:16", "sweeps": 4000},
    "1 replica": {"beta": 0.2, "noise": 0.42, "sweeps": 10000},
    "a million nodes": {"beta": 0.2, "size": 10**6, "sweeps": 50},
}

RULES: dict[str, dict[str, Any]] = {
    "inertia": {"rule": "inertia:theta=0.2"},
    "voter": {"rule": "voter", "aging_on": "social"},
    "q-voter": {"rule": "q-voter:q=3"},
    "threshold": {"rule": "threshold:t=0.4"},
    "watts": {"rule": "watts:t=0.18"},
    "glauber": {"rule": "glauber", "noise": "15:22:64"},
    "glauber in a field": {"rule": "glauber:field=0.1", "noise": "15:22:64"},
    "complete": {"rule": "voter", "network": "complete", "size": 10**5, "sweeps": 80},
    "complete, majority": {"network": "complete", "size": 10**5, "sweeps": 80},
}
"""Each is timed beside the majority rule on the main shape's graph, at its own size."""

WEIGHTED = {"network": "the main graph, with weights from 1 to 15", "weights": "auto"}
VOTER, GLAUBER = {"rule": "voter"}, RULES["glauber"]
ZEALOTS = {"agents": "0.05:zealot=1,0.05:zealot=-1,0.1:contrarian=yes"}
MIXED: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "directed": ({}, {"network": "directed:k=20"}),
    "directed voter": (VOTER, {"network": "directed:k=20"}),
    "agents": ({}, ZEALOTS),
    "agents, voter": (VOTER, ZEALOTS),
    "agents, social aging": (RULES["voter"], ZEALOTS),
    "negative links": ({}, {"negative_links": 0.1}),
    "weights": ({}, WEIGHTED),
    "weights, voter": (VOTER, WEIGHTED),
    "weights, glauber": (GLAUBER, WEIGHTED | {"noise": "120:176:64"}),
}
"""Each is a rule, and what is changed. It is timed beside the same rule on the main shape."""

LARGE: dict[str, dict[str, Any]] = {
    f"large {rule}{ending}": {"network": "square", "size": 10**6, "rule": rule, "noise": 0.02, "sweeps": 300} | aging
    for rule in ("majority", "voter")
    for ending, aging in (("", {"beta": 0.2}), (", standard", {"beta": None, "regime": "standard"}))
}
"""One replica, timed beside a plain loop that fetches its sites ahead."""

USUAL = (*SHAPES, *RULES, *MIXED, *LARGE, "threads", "observers")
OBSERVED = {"size": 2000, "beta": 0.2, "sweeps": 10**4}
IN_TIME = "abs_m,m,active_links,mean_age,persistence,autocorrelation"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"}


@contextmanager
def peer(python: str, *arguments: object, **environment: str) -> Iterator[Callable[..., Any]]:
    """A process of peer.py, and a function that has it time these settings."""
    command = [python, str(Path(__file__).with_name("peer.py")), *map(str, arguments)]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:

        def rate(**settings: Any) -> Any:
            assert process.stdin
            assert process.stdout
            print(json.dumps(settings), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise click.ClickException(f"{python} cannot run {arguments[0]}")
            return json.loads(answer)

        yield rate


def saved(shape: dict[str, Any], folder: str) -> tuple[Path, int]:
    """A file with the edges of its graph, and the nodes."""
    graph = parse_family(shape["network"]).realization(shape["size"], 1, 0)
    np.save(edges := Path(folder, "edges.npy"), graph.edge_list())
    return edges, graph.nodes


def time_mixed(name: str, now: Callable[..., float], python: str, folder: str, rounds: int) -> None:
    rule, changes = MIXED[name]
    edges, nodes = saved(MAIN | changes if name == "directed voter" else MAIN, folder)
    if "weights" in changes:
        ends = np.load(edges)
        np.save(edges, np.column_stack([ends, np.random.default_rng(1).integers(1, 16, len(ends))]))
        changes = changes | {"network": str(edges), "network_format": "edgelist:columns=1+2"}
    with ExitStack() as peers:
        theirs: dict[str, Rate] = {}
        if side := {"directed voter": "directed", "weights, glauber": "weighted"}.get(name):
            theirs["graph-tool"] = peers.enter_context(peer(python, side, edges, nodes))
        for draws in STREAMS:
            plain: dict[str, Rate] = {"plain": partial(now, **rule, draws=draws)}
            in_turns(name, {draws: partial(now, **rule | changes, draws=draws)}, plain | theirs, rounds)


def in_turns(name: str, ours: dict[str, Rate], others: dict[str, Rate], rounds: int) -> None:
    sides = ours | others
    rates = dict(zip(sides, np.array([[rate() for rate in sides.values()] for _ in range(rounds)]).T))
    print(name + ": " + ", ".join(f"{side} {np.median(own) / 1e6:.4g}" for side, own in rates.items()), "million/s")
    for side in ours:
        ratios = {other: rates[side] / rates[other] for other in others}
        told = (f"{np.median(own):.3g}x {other} ({own.min():.3g} to {own.max():.3g})" for other, own in ratios.items())
        print(f"  {side}:", "; ".join(told), flush=True)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(USUAL))
@click.option("--graph-tool", "python", default="/usr/bin/python3", help="A Python with graph-tool.")
@click.option("--sponet", help="A Python with SPoNet, to time that too.")
@click.option("--earlier", type=click.Path(exists=True), help="A folder from which an earlier gpu_nmmv imports.")
@click.option("--avx2", is_flag=True, help="Compile for AVX2 alone.")
@click.option("--rounds", default=5)
def main(names: tuple[str, ...], python: str, sponet: str | None, earlier: str | None, avx2: bool, rounds: int) -> None:
    target = AVX2 if avx2 else {}
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        now = partial(stack.enter_context(peer(sys.executable, "scan", **target)), **MAIN)
        then = earlier and stack.enter_context(peer(sys.executable, "scan", PYTHONPATH=earlier, **target))
        for name in names or USUAL:
            if name == "threads":
                two = partial(now, realizations=2)
                in_turns(name, {"two": partial(two, threads=2)}, {"one": two}, rounds)
            elif name in MIXED:
                time_mixed(name, now, python, folder, rounds)
            elif name in LARGE:
                side = "ahead-voter" if LARGE[name]["rule"] == "voter" else "ahead"
                with peer(sys.executable, side, *saved(LARGE[name], folder)) as loop:
                    in_turns(name, {"scan": partial(now, **LARGE[name])}, {"loop": loop}, rounds)
            elif name in RULES:
                shape = RULES[name]
                usual = {key: shape[key] for key in shape.keys() & {"size", "sweeps"}}
                with ExitStack() as peers:
                    theirs: dict[str, Rate] = {}
                    if name in ("voter", "glauber"):
                        theirs["graph-tool"] = peers.enter_context(peer(python, name, *saved(MAIN, folder)))
                    for draws in STREAMS:
                        majority: dict[str, Rate] = {"majority": partial(now, **usual, draws=draws)}
                        in_turns(name, {draws: partial(now, **shape, draws=draws)}, majority | theirs, rounds)
            elif name == "observers":
                in_turns(
                    name,
                    {"with": partial(now, **OBSERVED, observe=IN_TIME)},
                    {"without": partial(now, **OBSERVED)},
                    rounds,
                )
            else:
                shape = MAIN | SHAPES[name]
                graph = saved(shape, folder)
                pythons = {"graph-tool": python, "sponet": sponet}
                with ExitStack() as peers:
                    ours: dict[str, Rate] = {draws: partial(now, **shape, draws=draws) for draws in STREAMS}
                    others: dict[str, Rate] = {
                        side: peers.enter_context(peer(own, side, *graph)) for side, own in pythons.items() if own
                    }
                    in_turns(name, ours, others | ({"earlier": partial(then, **shape)} if then else {}), rounds)


if __name__ == "__main__":
    main()
