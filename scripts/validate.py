"""The long checks that do not fit in CI. Each prints what it measured; the exit status says if all passed."""

import logging
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd
from truth import large_graphs

import gpu_nmmv

Findings = Iterator[tuple[str, bool]]


class Truth(NamedTuple):
    model: dict[str, Any]
    f_c: float
    error: float
    tolerances: tuple[float, float]


def _model(network: str, regime: str, beta: float | None = None, **more: Any) -> dict[str, Any]:
    return {"network": network, "regime": regime, "beta": beta} | more


_FINE, _FINER = (0.002, 0.0005), (0.002, 0.0003)
TRUTHS = {
    # The first two are published.
    "square": Truth(_model("square", "standard"), 0.07518, 0.00003, (0.001, 0.0003)),
    "cubic": Truth(_model("cubic", "standard"), 0.1763, 0.0001, (0.001, 0.0005)),
    "regular": Truth(_model("rr:k=20", "standard"), 0.35489, 0.00002, (0.002, 0.0007)),
    # From scans of 2,000 to 4,000 replicas a size, of up to 2,000, 64,000, 16,000 and 64,000 nodes, L = 45 and L = 32.
    "regular-aging": Truth(_model("rr:k=20", "aging", 0.2), 0.44064, 0.00009, (0.002, 0.0004)),
    "regular-antiaging": Truth(_model("rr:k=20", "antiaging", 0.04), 0.2730, 0.0003, (0.004, 0.002)),
    "er-aging": Truth(_model("er:k=8", "aging", 0.05), 0.30761, 0.00019, (0.002, 0.001)),
    "er-antiaging": Truth(_model("er:k=8", "antiaging", 0.5), 0.21852, 0.00019, (0.003, 0.0015)),
    "square-aging": Truth(_model("square", "aging", 0.02), 0.10760, 0.00015, (0.001, 0.0005)),
    "cubic-antiaging": Truth(_model("cubic", "antiaging", 0.04), 0.05124, 0.00005, (0.002, 0.0006)),
    # No prior was chosen with these in view. From searches with seed 1000, to L = 66 and to 8,192 nodes.
    "triangular": Truth(_model("triangular", "standard"), 0.10897, 0.00013, (0.002, 0.0005)),
    "sparse-antiaging": Truth(
        _model("rr:k=6", "antiaging", 0.3, activation="linear"), 0.14277, 0.00023, (0.003, 0.0008)
    ),
    # The rest are from `--truth`. The equation of state's errors were widened after it failed on these three,
    "blocks": Truth(_model("sbm:blocks=2,kin=14,kout=1", "antiaging", 0.3), 0.27478, 0.00010, _FINE),
    "three-blocks": Truth(_model("sbm:blocks=3,kin=12,kout=1", "aging", 0.03), 0.33691, 0.00006, _FINE),
    "sf-sparse": Truth(_model("sf:gamma=2.5,kmin=4,kmax=40", "aging", 0.03), 0.31053, 0.00008, _FINE),
    # with these in view,
    "regular-linear": Truth(_model("rr:k=8", "antiaging", 0.1, activation="linear"), 0.13556, 0.00009, _FINE),
    "er-sparse": Truth(_model("er:k=5", "antiaging", 0.2), 0.12569, 0.00009, _FINE),
    "er-dense": Truth(_model("er:k=30", "aging", 0.03), 0.39278, 0.00002, _FINER),
    "sf-dense": Truth(_model("sf:gamma=2.7,kmin=15,kmax=60", "antiaging", 0.08), 0.31004, 0.00010, _FINE),
    # and has not changed since these were first run.
    "regular-dense": Truth(_model("rr:k=40", "antiaging", 0.15), 0.34720, 0.00008, _FINER),
    "regular-sparse": Truth(_model("rr:k=5", "aging", 0.3, nu_inf=0.2), 0.30431, 0.00008, _FINER),
    "sf-sparser": Truth(_model("sf:gamma=2.8,kmin=3,kmax=30", "aging", 0.02), 0.25168, 0.00013, _FINE),
    "weak-blocks": Truth(_model("sbm:blocks=2,kin=11,kout=1", "antiaging", 0.08), 0.22431, 0.00010, _FINE),
    "er-sparser": Truth(_model("er:k=4", "aging", 0.1), 0.31519, 0.00005, _FINE),
    "er-denser": Truth(_model("er:k=36", "antiaging", 0.25), 0.34896, 0.00007, _FINER),
    "sf-denser": Truth(_model("sf:gamma=3.3,kmin=18,kmax=70", "antiaging", 0.2), 0.32838, 0.00005, _FINE),
}


def coverage(folder: Path, name: str, seeds: int) -> Findings:
    """How often the truth lies within two errors, and the error over the real one. Each search goes on to the finer."""
    truth, rows = TRUTHS[name], []
    for seed, tolerance in product(range(1, seeds + 1), truth.tolerances):
        how: dict[str, Any] = {"seed": seed, "out": folder / str(seed), "progress": False, "threads": 1}
        rows.append(gpu_nmmv.phase_diagram(**truth.model, tolerance=tolerance, **how).assign(tolerance=tolerance))
    for tolerance, table in pd.concat(rows).groupby("tolerance", sort=False):
        miss, error = table["f_c"] - truth.f_c, table["f_c_err"]
        covered, ratio = (miss.abs() <= 2 * error).mean(), np.sqrt((error**2).mean() / (miss**2).mean())
        crossing = ((table["f_c_crossing"] - truth.f_c).abs() <= 2 * table["f_c_crossing_err"]).mean()
        yield (
            f"tolerance {tolerance:g}: covered {covered:.0%} (the plain crossing {crossing:.0%});"
            f" error {error.mean():.5f}, {ratio:.2f} times the real one; bias {miss.mean():+.5f}",
            covered >= 0.9 and ratio <= 2,
        )


def measured(folder: Path, name: str) -> Findings:
    """The truth again."""
    listed, fit = TRUTHS[name], large_graphs(folder, TRUTHS[name].model, threads=1)
    yield (
        f"{fit.value:.5f} ± {fit.error:.5f}, from a fit with a chance of {fit.chance:.2g}; listed is {listed.f_c:.5f}",
        not fit.failed and abs(fit.value - listed.f_c) <= 3 * np.hypot(fit.error, listed.error),
    )


def exponents(folder: Path) -> Findings:
    """The square lattice's are the 2D Ising model's."""
    gpu_nmmv.phase_diagram("square", regime="standard", tolerance=0.0002, out=folder, progress=False)
    fitted = gpu_nmmv.scaling(folder).iloc[0]
    for name, ising in (("correlation", 1), ("magnetization", 1 / 8), ("susceptibility", 7 / 4)):
        value, error = fitted[f"{name}_exponent"], fitted[f"{name}_exponent_err"]
        yield f"{name} exponent {value:.3f} ± {error:.3f}, Ising {ising}", abs(value - ising) < 3 * error


def lattices(folder: Path) -> Findings:
    """The standard model's published critical noises, from given sides; and then the exponents."""
    for name, sides, tolerance in (("square", "12,16,24,32,48", 0.0003), ("cubic", "4,6,10,16", 0.0004)):
        truth = TRUTHS[name]
        table = gpu_nmmv.phase_diagram(**truth.model, side=sides, tolerance=tolerance, progress=False)
        f_c, error = table[["f_c", "f_c_err"]].iloc[0]
        yield (
            f"{name}, L = {sides}: f_c = {f_c:.5f} ± {error:.5f}, published {truth.f_c}",
            abs(f_c - truth.f_c) < 3 * np.hypot(error, truth.error),
        )
    yield from exponents(folder / "exponents")


def diagram(folder: Path) -> Findings:
    """Nine β of the aging regime reach the default tolerance, and f_c is highest at the β nearest to HMF's best."""
    table = gpu_nmmv.phase_diagram("rr:k=20", beta="0.02:2:9:log", out=folder, progress=False)
    yield f"largest error {table['f_c_err'].max():.4f}", (table["outcome"] == "tolerance reached").all()
    top, best = table.loc[table["f_c"].idxmax()], gpu_nmmv.theory.optimum()["beta_m"].item()
    nearest = table["beta"][np.abs(np.log(table["beta"] / best)).idxmin()]
    yield f"highest f_c = {top['f_c']:.4f} at beta = {top['beta']:g}; HMF's best is {best:.3g}", top["beta"] == nearest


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
    check.__name__: check for check in (exponents, lattices, diagram, calibration, kills)
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*CHECKS, *TRUTHS]))
@click.option("--seeds", type=click.IntRange(2), default=40, show_default=True, help="For each system's coverage.")
@click.option("--truth", is_flag=True, help="Measure the named mean-field systems anew, on large graphs.")
def main(names: tuple[str, ...], seeds: int, truth: bool) -> None:
    if truth and not (names and set(names) <= set(TRUTHS)):
        raise click.UsageError(f"--truth takes the names of systems: {', '.join(TRUTHS)}")
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it, and so would the scans
    verdicts = []
    for name in names or [*CHECKS, *TRUTHS]:
        with tempfile.TemporaryDirectory() as folder:
            of_system = measured if truth else partial(coverage, seeds=seeds)
            for finding, passed in of_system(Path(folder), name) if name in TRUTHS else CHECKS[name](Path(folder)):
                print(f"{'ok    ' if passed else 'FAILED'} {name}: {finding}", flush=True)
                verdicts.append(passed)
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
