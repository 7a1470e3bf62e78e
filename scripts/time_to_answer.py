"""Seconds that a nine-β `phase-diagram` takes from the command line, in turns with an earlier release."""

import io
import os
import subprocess
import sys
import tempfile
import time

import click
import numpy as np
import pandas as pd

SCALE_FREE = "sf:gamma=3,kmin=10,kmax=100"
CASES = {
    "regular-aging": ("rr:k=20", "aging", (0.001, 0.0001)),
    "regular-antiaging": ("rr:k=20", "antiaging", (0.0002,)),
    "er-aging": ("er:k=20", "aging", (0.0002,)),
    "er-antiaging": ("er:k=20", "antiaging", (0.0002,)),
    "sf-aging": (SCALE_FREE, "aging", (0.0002,)),
    "sf-antiaging": (SCALE_FREE, "antiaging", (0.0002,)),
}


def search(flags: str, earlier: str | None = None) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        line = f"-m gpu_nmmv phase-diagram --beta 0.01:2:9:log --backend cpu --format csv --out run {flags}"
        environment, began = os.environ | ({"PYTHONPATH": earlier} if earlier else {}), time.perf_counter()
        done = subprocess.run([sys.executable, *line.split()], cwd=folder, env=environment, capture_output=True)
        seconds = time.perf_counter() - began
    if done.returncode:
        raise click.ClickException(done.stderr.decode())
    return seconds, pd.read_csv(io.BytesIO(done.stdout))


@click.command(help=f"{__doc__} Run it once beforehand, so that both have compiled their kernels.")
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--earlier", type=click.Path(exists=True, resolve_path=True), help="A folder from which it imports.")
@click.option("--cut", is_flag=True, help="Stop the earlier release when it has had as long as this one took.")
@click.option("--alike", is_flag=True, help="Give the earlier release the finest tolerance too, instead of 0.001.")
@click.option("--threads", type=click.IntRange(1), help="Default: one for each core.")
@click.option("--seeds", default=3)
def main(names: tuple[str, ...], earlier: str | None, cut: bool, alike: bool, threads: int | None, seeds: int) -> None:
    cores = f"--threads {threads}" if threads else ""
    for name in names or CASES:
        network, regime, tolerances = CASES[name]
        found: dict[str, list[tuple[float, pd.DataFrame]]] = {}
        for seed in range(1, seeds + 1):
            flags = f"--network {network} --regime {regime} --seed {seed} {cores} --tolerance"
            for tolerance in tolerances:
                found.setdefault(f"{tolerance:g}", []).append(last := search(f"{flags} {tolerance}"))
            if earlier:
                budget = f" --budget {last[0]:.1f}" if cut else ""
                aim = tolerances[-1] if alike else 0.001
                found.setdefault(f"{aim:g}, earlier", []).append(search(f"{flags} {aim}{budget}", earlier))
        for side, runs in found.items():
            times, table = [round(seconds) for seconds, _ in runs], pd.concat([table for _, table in runs])
            reached = [int((own["outcome"] == "tolerance reached").sum()) for _, own in runs]
            print(
                f"{name} to {side}: median {np.median(times):.0f} s of {times}; β that reached it: {reached};"
                f" widest error {table['f_c_err'].max():.2g}; flagged {(table['flag'] != 'ok').sum()}",
                flush=True,
            )


if __name__ == "__main__":
    main()
