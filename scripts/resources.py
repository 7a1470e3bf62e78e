"""Time and memory of whole commands, and where a scan's time goes. Needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np

import gpu_nmmv
from gpu_nmmv.runs.execute.graphs import GraphSupply
from gpu_nmmv.runs.execute.job_runner import JobRunner
from gpu_nmmv.runs.execute.orders import Order, Runs

PAPER = "scan --network rr:k=20 --beta 0.2 --burn-in 0 --backend cpu"


def measure(label: str, line: str) -> None:
    """The wall time and the peak resident memory of one nmmv command."""
    with tempfile.TemporaryDirectory() as folder:
        out = ["--out", folder] if line.startswith("scan") and "--out" not in line else []
        began = time.perf_counter()
        command = [sys.executable, "-m", "gpu_nmmv", *line.split(), *out]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, files = time.perf_counter() - began, sum(path.is_file() for path in Path(folder).rglob("*"))
    if status:
        raise click.ClickException(f"nmmv {line} failed")
    print(
        f"{label:44} {seconds:7.2f} s {usage.ru_maxrss / 1000:6.0f} MB" + (f" {files:4} files" if files else ""),
        flush=True,
    )


def start_up() -> None:
    for _ in range(3):
        measure("--help", "--help")
        measure(
            "a tiny scan",
            "scan --network square --side 8 --beta 0.2 --noise 0.1,0.2 --sweeps 100 --burn-in 0 --backend cpu",
        )


def scaling() -> None:
    for replicas, sweeps in ((1000, 200), (10000, 200), (1000, 2000)):
        grid = f"--size 1e4 --noise 0.3:0.48:125 --repeats 4 --realizations {replicas // 500} --sweeps {sweeps}"
        measure(f"N = 10⁴, {replicas} replicas, {sweeps} sweeps", f"{PAPER} {grid}")
    for replicas in (10**5, 10**6):
        grid = f"--size 32 --noise 0.3:0.48:100 --repeats 10 --realizations {replicas // 1000} --sweeps 100"
        measure(f"N = 32, {replicas} replicas", f"{PAPER} {grid}")


def large() -> None:
    for network in ("rr:k=20", "square"):
        for replicas in (1, 64):
            grid = f"--size 1e6 --noise 0.3 --repeats {replicas} --realizations 1 --sweeps 5 --threads 1"
            measure(f"{network}, N = 10⁶, {replicas} replicas", f"{PAPER} {grid} --network {network}")


def reading() -> None:
    with tempfile.TemporaryDirectory() as run:
        grid = "--size 24 --beta 0.01:2:100:log --noise 0.05:0.45:100 --realizations 100 --sweeps 100 --no-keep-state"
        measure("10⁶ replicas at 10,000 points", f"{PAPER} {grid} --network rr:k=4 --out {run}")
        for command in ("results", "plot"):
            measure(f"{command} of those", f"{command} {run}")


def shares() -> None:
    """Of a nine-β search on one thread: what the host does beside simulating, and the replicas of a round."""
    model: Any = {"beta": "0.01:2:9:log", "backend": "cpu", "threads": 1, "progress": False}
    for how in ({"size": "500,1000,2000", "tolerance": 0.002}, {"tolerance": 0.001}):
        spent, rounds = Counter[str](), list[int]()
        with ExitStack() as stack:
            for owner, name in ((JobRunner, "stride"), (GraphSupply, "get"), (Runs, "advance"), (Runs, "take_order")):
                stack.enter_context(mock.patch.object(owner, name, _timed(getattr(owner, name), spent, rounds)))
            began = time.perf_counter()
            gpu_nmmv.phase_diagram("rr:k=20", **model | how)
        print(
            f"{how}: simulating {spent['stride']:.1f} s, graphs {spent['get']:.1f} s, loading and saving"
            f" {time.perf_counter() - began - spent.total():.1f} s, between rounds {spent['advance']:.1f} s;"
            f" replicas in each round: {rounds}"
        )


def _timed(function: Any, spent: Any, rounds: list[int]) -> Any:
    def timed(*arguments: Any) -> Any:
        began, result = time.perf_counter(), function(*arguments)
        spent[function.__name__] += time.perf_counter() - began
        if isinstance(result, Order):
            rounds.append(sum(job.replicas for job in result.jobs))
        return result

    return timed


def files() -> None:
    for edges, pattern in ((10**6, "{}\t{}\n"), (10**7, "{}\t{}\n"), (10**7, "user{},user{}\n")):
        with tempfile.NamedTemporaryFile("w") as file:
            for seed in range(edges // 10**5):
                file.writelines(
                    map(pattern.format, *np.random.default_rng(seed).integers(edges // 10, size=(2, 10**5)).tolist())
                )
            file.flush()
            measure(
                f"reading {edges:,} edges like {pattern.format(1, 2)!r}",
                f"network {file.name} --network-format edgelist:header=no",
            )


def theory() -> None:
    magnetization = gpu_nmmv.theory.magnetization
    for activation in ("exponential", "power-law"):
        began = time.perf_counter()
        magnetization("rr:k=20", activation=activation, beta="0.001:10:100:log", noise="0:0.5:100")
        print(f"{f'100 × 100 HMF diagram, {activation}':44} {time.perf_counter() - began:7.2f} s")


PARTS: dict[str, Callable[[], None]] = {
    part.__name__: part for part in (start_up, scaling, large, reading, files, shares, theory)
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(PARTS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
