"""Time and memory of whole commands, and where a scan's time goes. Needs Linux."""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

import gpu_nmmv

PAPER = "scan --network rr:k=20 --beta 0.2 --burn-in 0 --backend cpu"


def measure(label: str, line: str) -> None:
    """The wall time and the peak resident memory of one nmmv command."""
    with tempfile.TemporaryDirectory() as folder:
        out = ["--out", folder] if line.startswith("scan") else []
        began = time.perf_counter()
        command = [sys.executable, "-m", "gpu_nmmv", *line.split(), *out]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, files = time.perf_counter() - began, sum(path.is_file() for path in Path(folder).rglob("*"))
    if status:
        raise click.ClickException(f"nmmv {line} failed")
    print(
        f"{label:44} {seconds:7.2f} s {usage.ru_maxrss / 1000:6.0f} MB" + f" {files:4} files" * bool(files), flush=True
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


def shares() -> None:
    """Of a paper-sized scan on one thread, with six times the usual number of checkpoints."""
    with tempfile.TemporaryDirectory() as folder, cProfile.Profile() as profile:
        gpu_nmmv.scan(
            "rr:k=20", size=10**4, beta=0.2, noise="0.3:0.48:64", realizations=4, out=folder,
            backend="cpu", threads=1, checkpoint_every=10, progress=False,
        )  # fmt: skip
    spent = pstats.Stats(profile).get_stats_profile()
    for label, names in {
        "simulating": ["stride"],
        "generating": ["realization"],
        "saving": ["save", "outcome"],
    }.items():
        print(f"{label:44} {sum(spent.func_profiles[name].cumtime for name in names) / spent.total_tt:7.1%}")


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
    part.__name__: part for part in (start_up, scaling, large, files, shares, theory)
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(PARTS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
