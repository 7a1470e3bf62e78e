"""The long checks that do not fit in CI. Each prints what it measured; the exit status says if all passed."""

import logging
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import gpu_nmmv

Findings = Iterator[tuple[str, bool]]


def lattices(folder: Path) -> Findings:
    """The standard model's known critical noises, and the 2D Ising exponents."""
    common: dict[str, Any] = {"regime": "standard", "progress": False}
    for name, sides, tolerance, known in (
        ("square", "16,24,32,48", 0.0002, 0.075),
        ("cubic", "6,10,16", 0.0003, 0.176),
    ):
        row = gpu_nmmv.phase_diagram(name, side=sides, tolerance=tolerance, out=folder / name, **common).iloc[0]
        found = f"{row['f_c']:.5f} ± {row['f_c_err']:.5f} (drift {row['f_c_sys']:.5f})"
        yield (
            f"{name}, L = {sides}: f_c = {found}, known {known}",
            abs(row["f_c"] - known) < 0.002 / (1 + (name == "square")),
        )
    fitted = gpu_nmmv.scaling(folder / "square").iloc[0]
    for name, ising in (("correlation", 1), ("magnetization", 1 / 8), ("susceptibility", 7 / 4)):
        value, error = fitted[f"{name}_exponent"], fitted[f"{name}_exponent_err"]
        yield f"{name} exponent {value:.3f} ± {error:.3f}, Ising {ising}", abs(value - ising) < 3 * error


def calibration(folder: Path, seeds: int = 100) -> Findings:
    """The scatter between seeds over the reported error, for scans and for the adaptive search."""
    model: dict[str, Any] = {"network": "er:k=10", "size": "100,400", "beta": 0.03, "progress": False}
    tables = []
    for seed in range(seeds):
        run = folder / str(seed)
        gpu_nmmv.scan(**model, noise="0.27:0.345:8", repeats=2, burn_in=300, sweeps=2000, seed=seed, out=run)
        row = gpu_nmmv.results(run).iloc[12].to_dict() | gpu_nmmv.critical(run).iloc[0].to_dict()
        found = gpu_nmmv.phase_diagram(**model, tolerance=0.004, seed=seed, out=folder / f"search{seed}").iloc[0]
        tables.append(row | {"searched f_c": found["f_c"], "searched f_c_err": found["f_c_err"]})
    table = pd.DataFrame(tables)
    for name in ("abs_m", "binder", "f_c", "searched f_c"):
        ratio = table[name].std() / np.sqrt((table[f"{name}_err"] ** 2).mean())
        yield (
            f"{name}: scatter / error = {ratio:.2f} over {table[name].count()} of {seeds} seeds",
            0.75 <= ratio <= 1.33,
        )


def diagram(folder: Path) -> Findings:
    """Nine β of the aging regime to 0.002, with nothing else given."""
    began = time.perf_counter()
    table = gpu_nmmv.phase_diagram("rr:k=20", size="500,1000,2000", beta="0.02:2:9:log", out=folder, progress=False)
    yield (
        f"{time.perf_counter() - began:.0f} s; largest error {table['f_c_err'].max():.4f}",
        (table["f_c_err"] <= 0.002).all(),
    )
    top, *others = table.sort_values("f_c", ascending=False).itertuples()
    sigmas = min((top.f_c - row.f_c) / np.hypot(top.f_c_err, row.f_c_err) for row in others)
    found = (
        f"maximum f_c = {top.f_c:.4f} ± {top.f_c_err:.4f} at beta = {top.beta:g}, {sigmas:.1f} errors above the rest"
    )
    yield found, top.beta == 0.2 and sigmas > 3


def kills(folder: Path, count: int = 50) -> Findings:
    """A scan killed again and again, at moments from its start-up on, ends as an unbroken one."""
    scan = "scan --network er:k=8 --size 300,1000 --beta 0.1,1 --noise 0.1:0.4:9 --realizations 12 --sweeps 50000"
    command = [sys.executable, "-m", "gpu_nmmv", *scan.split(), "--backend=cpu", "--checkpoint-every=0.1", "--out"]
    subprocess.run([*command, str(folder / "whole")], check=True, capture_output=True)
    moments, made, slowest, lost, done = random.Random(1), 0, 0.0, False, 0.0
    while made < count:
        run = folder / "killed"
        process = subprocess.Popen([*command, str(run)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        time.sleep(moments.uniform(0.5, 4))
        process.send_signal(moments.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
        sent = time.perf_counter()
        if process.wait() == 0:
            break
        made, slowest = made + 1, max(slowest, time.perf_counter() - sent)
        if (run / "manifest.json").exists():
            before, done = done, gpu_nmmv.status(run)["done"].mean()
            lost |= done < before
    subprocess.run([*command, str(run)], check=True, capture_output=True)
    same = gpu_nmmv.results(run, replicas=True).equals(gpu_nmmv.results(folder / "whole", replicas=True))
    yield f"{made} kills over {done:.0%} of the scan; the same result: {same}", same and made == count and not lost
    yield f"the slowest answer to a signal took {slowest:.2f} s", slowest < 2


CHECKS: dict[str, Callable[[Path], Findings]] = {
    check.__name__: check for check in (lattices, calibration, diagram, kills)
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CHECKS)))
def main(names: tuple[str, ...]) -> None:
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it, and so would the scans
    verdicts = []
    for name in names or CHECKS:
        with tempfile.TemporaryDirectory() as folder:
            for finding, passed in CHECKS[name](Path(folder)):
                print(f"{'ok    ' if passed else 'FAILED'} {name}: {finding}", flush=True)
                verdicts.append(passed)
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
