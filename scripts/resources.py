"""Measure the time and the memory of whole commands, and where a search's time goes. This needs Linux.

Each of the NAMES is a group of measurements, and the default is all of them.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np

import gpu_nmmv
from gpu_nmmv.runs.execute.batch.job_runner import JobRunner
from gpu_nmmv.runs.execute.coroutines import JobRequest, RunScheduler
from gpu_nmmv.runs.execute.graph_supply import GraphSupply

BASE_SCAN = "scan --network rr:k=20 --beta 0.2 --burn-in 0 --backend cpu"
"""The beginning of most measured commands. A flag that is repeated later in the command overrides its value here."""


def measure_command(label: str, arguments: str) -> None:
    """Run one `nmmv` command. Print its wall time, its peak resident memory, and the number of files that it wrote."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gpu_nmmv", *arguments.split()]
        if arguments.startswith("scan") and "--out" not in arguments:
            command += ["--out", folder]
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        file_count = sum(path.is_file() for path in Path(folder).rglob("*"))
    if status:
        raise click.ClickException(f"nmmv {arguments} failed")
    line = f"{label:44} {seconds:7.2f} s {usage.ru_maxrss / 1000:6.0f} MB"
    print(f"{line} {file_count:4} files" if file_count else line, flush=True)


def measure_start_up() -> None:
    """Measure two commands that do next to nothing."""
    tiny_scan = "scan --network square --side 8 --beta 0.2 --noise 0.1,0.2 --sweeps 100 --burn-in 0 --backend cpu"
    for _ in range(3):
        measure_command("--help", "--help")
        measure_command("a tiny scan", tiny_scan)


def measure_scaling() -> None:
    """Measure how a scan's time and memory grow with its replicas and its sweeps."""
    for replicas, sweeps in ((1000, 200), (10000, 200), (1000, 2000)):
        grid = f"--size 1e4 --noise 0.3:0.48:125 --repeats 4 --realizations {replicas // 500} --sweeps {sweeps}"
        measure_command(f"N = 10⁴, {replicas} replicas, {sweeps} sweeps", f"{BASE_SCAN} {grid}")
    for replicas in (10**5, 10**6):
        grid = f"--size 32 --noise 0.3:0.48:100 --repeats 10 --realizations {replicas // 1000} --sweeps 100"
        measure_command(f"N = 32, {replicas} replicas", f"{BASE_SCAN} {grid}")


def measure_large_graphs() -> None:
    """Measure short scans on a million nodes."""
    for network in ("rr:k=20", "square"):
        for replicas in (1, 64):
            grid = f"--size 1e6 --noise 0.3 --repeats {replicas} --realizations 1 --sweeps 5 --threads 1"
            measure_command(f"{network}, N = 10⁶, {replicas} replicas", f"{BASE_SCAN} {grid} --network {network}")


def measure_reading_results() -> None:
    """Measure a scan of a million replicas, and then the commands that read it back."""
    with tempfile.TemporaryDirectory() as run:
        grid = "--size 24 --beta 0.01:2:100:log --noise 0.05:0.45:100 --realizations 100 --sweeps 100 --no-keep-state"
        measure_command("10⁶ replicas at 10,000 points", f"{BASE_SCAN} {grid} --network rr:k=4 --out {run}")
        for command in ("results", "plot"):
            measure_command(f"{command} of those", f"{command} {run}")


def measure_reading_edge_lists() -> None:
    """Measure reading large edge lists, whose nodes have numbers or names."""
    edges_per_chunk = 10**5
    for edge_count, line_format in ((10**6, "{}\t{}\n"), (10**7, "{}\t{}\n"), (10**7, "user{},user{}\n")):
        with tempfile.NamedTemporaryFile("w") as file:
            for chunk in range(edge_count // edges_per_chunk):
                rng = np.random.default_rng(chunk)
                sources, targets = rng.integers(edge_count // 10, size=(2, edges_per_chunk)).tolist()
                file.writelines(map(line_format.format, sources, targets))
            file.flush()
            measure_command(
                f"reading {edge_count:,} edges like {line_format.format(1, 2)!r}",
                f"network {file.name} --network-format edgelist:header=no",
            )


class SearchProfile:
    """The time that a search spends in each of its activities, and the number of replicas in each of its rounds."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.replicas_by_round: list[int] = []

    def timing(self, activity: str, owner: type, method: Callable[..., Any]) -> Any:
        """Return a context in which the time of each call of a class's method is counted under an activity."""

        def timed_method(*arguments: Any, **keywords: Any) -> Any:
            began = time.perf_counter()
            result = method(*arguments, **keywords)
            self.seconds[activity] += time.perf_counter() - began
            if isinstance(result, JobRequest):
                self.replicas_by_round.append(sum(job.replica_count for job in result.jobs))
            return result

        return mock.patch.object(owner, method.__name__, timed_method)


def measure_shares_of_search() -> None:
    """Divide up the time of a search of nine β on one thread, with given sizes and with sizes that it chooses."""
    options: Any = {"beta": "0.01:2:9:log", "backend": "cpu", "threads": 1, "progress": False}
    for target in ({"size": "500,1000,2000", "tolerance": 0.002}, {"tolerance": 0.001}):
        profile = SearchProfile()
        with ExitStack() as stack:
            stack.enter_context(profile.timing("simulating", JobRunner, JobRunner.stride))
            stack.enter_context(profile.timing("graphs", GraphSupply, GraphSupply.get))
            stack.enter_context(profile.timing("between rounds", RunScheduler, RunScheduler.advance))
            stack.enter_context(profile.timing("taking job requests", RunScheduler, RunScheduler.take_request))
            began = time.perf_counter()
            gpu_nmmv.phase_diagram("rr:k=20", **options | target)
        seconds = profile.seconds
        loading_and_saving = time.perf_counter() - began - sum(seconds.values())
        print(
            f"{target}: simulating {seconds['simulating']:.1f} s, graphs {seconds['graphs']:.1f} s, loading and saving"
            f" {loading_and_saving:.1f} s, between rounds {seconds['between rounds']:.1f} s;"
            f" replicas in each round: {profile.replicas_by_round}"
        )


def measure_theory() -> None:
    """Measure mean-field theory on a grid of 100 β by 100 values of the noise."""
    magnetization = gpu_nmmv.theory.magnetization  # this imports the theory, which is not to be timed
    for activation in ("exponential", "power-law"):
        began = time.perf_counter()
        magnetization("rr:k=20", activation=activation, beta="0.001:10:100:log", noise="0:0.5:100")
        label = f"100 × 100 HMF diagram, {activation}"
        print(f"{label:44} {time.perf_counter() - began:7.2f} s")


MEASUREMENTS: dict[str, Callable[[], None]] = {
    "start_up": measure_start_up,
    "scaling": measure_scaling,
    "large": measure_large_graphs,
    "reading": measure_reading_results,
    "files": measure_reading_edge_lists,
    "shares": measure_shares_of_search,
    "theory": measure_theory,
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(MEASUREMENTS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or MEASUREMENTS:
        MEASUREMENTS[name]()


if __name__ == "__main__":
    main()
