"""The long checks that do not fit in CI. Each prints what it measured; the exit status says if all passed."""

import logging
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click
import drawn_grids
import networkx as nx
import numpy as np
import pandas as pd
from benchmark import peer
from drawn import KINDS, Mark, trial
from loky import get_reusable_executor
from systems import CLASSES, TRUTHS
from truth import large_graphs

import gpu_nmmv
from gpu_nmmv.criticality.equation_of_state.polynomial import StatePolynomial
from gpu_nmmv.criticality.tables.exponent_rows import EXPONENT_COLUMNS
from gpu_nmmv.model.rule import make_rule

Findings = Iterator[tuple[str, bool]]


def _covered(miss: pd.Series, error: pd.Series) -> tuple[bool, str]:
    covered, ratio = (miss.abs() <= 2 * error).mean(), np.sqrt((error**2).mean() / (miss**2).mean())
    said = f"covered {covered:.0%}; error {error.mean():.5f}, {ratio:.2f} times the real one; bias {miss.mean():+.5f}"
    return covered >= 0.9 and ratio <= 2, said


def coverage(folder: Path, name: str, seeds: int) -> Findings:
    """How often the truth lies within two errors, and the error over the real one. Each search goes on to the finer."""
    truth, rows = TRUTHS[name], []
    for seed, tolerance in product(range(1, seeds + 1), truth.tolerances):
        how: dict[str, Any] = {"seed": seed, "out": folder / str(seed), "progress": False, "threads": 1}
        rows.append(gpu_nmmv.phase_diagram(**truth.model, tolerance=tolerance, **how).assign(tolerance=tolerance))
    for tolerance, table in pd.concat(rows).groupby("tolerance", sort=False):
        covered, said = _covered(table["f_c"] - truth.f_c, table["f_c_err"])
        crossing = ((table["f_c_crossing"] - truth.f_c).abs() <= 2 * table["f_c_crossing_err"]).mean()
        yield f"tolerance {tolerance:g}: {said} (the plain crossing covered {crossing:.0%})", covered


def verdicts(folder: Path, draw: int, count: int, budget: float, cores: int, kind: str | None) -> Findings:
    """Systems with exact answers, drawn at random. None may be wrong, and at least 80 must be right."""
    marks: dict[str, Counter[Mark]] = {}
    one = partial(trial, draw, budget=budget, only=kind)
    for its_kind, mark, line in get_reusable_executor(cores).map(one, range(count)):
        marks.setdefault(its_kind, Counter())[mark] += 1
        print(f"{mark.value:7} {line}", flush=True)
    for its_kind, own in sorted(marks.items()):
        print(f"{its_kind}: " + ", ".join(f"{own[mark]} {mark.value}" for mark in Mark))
    total = sum(marks.values(), Counter[Mark]())
    yield f"{total[Mark.WRONG]} of {count} are wrong without a flag", not total[Mark.WRONG]
    yield f"{total[Mark.RIGHT]} of {count} have the right verdict", total[Mark.RIGHT] >= 0.8 * count


def grids(folder: Path, draw: int, count: int, cores: int, only_jumps: bool = False) -> Findings:
    """Plain scans of drawn systems on drawn grids. Nine in ten of the numbers that are stated must cover the truth."""
    outcomes = []
    one = partial(drawn_grids.trial, folder, draw, only_jumps=only_jumps)
    for outcome in get_reusable_executor(cores).map(one, range(count)):
        outcomes.append(outcome)
        print(" ".join(f"{miss:+.1f}" for miss in outcome.misses).ljust(10), outcome.line, flush=True)
    table = pd.DataFrame(outcomes).replace({"method": {"": "flagged, or no number for the infinite system"}})
    table["transition"] = np.where(table["jumps"], "jump", "continuous")
    for names in (["transition", "method"], ["method", "grid"]):
        for labels, rows in table.groupby(names):
            print(f"{', '.join(map(str, labels))}: {len(rows)} scans{_within_two_errors(rows)[1]}")
    covered, said = _within_two_errors(table)
    yield f"{count} scans{said}", covered >= 0.9


def _within_two_errors(outcomes: pd.DataFrame) -> tuple[float, str]:
    misses = np.abs([miss for of_scan in outcomes["misses"] for miss in of_scan])
    if not len(misses):
        return 0, ""
    within, beyond = (misses <= 2).sum(), (misses > 3).sum()
    said = f"; of {len(misses)} numbers, {within} lie within two errors and {beyond} beyond three"
    return within / len(misses), f"{said}; root-mean-square miss {np.sqrt((misses**2).mean()):.2f} errors"


def measured(folder: Path, name: str) -> Findings:
    """The truth again."""
    listed, fit = TRUTHS[name], large_graphs(folder, TRUTHS[name].model, threads=1)
    f_c = fit.average_of(lambda each: each.estimate(StatePolynomial.f_c))
    yield (
        f"{f_c.value:.5f} ± {f_c.error:.5f}, from a fit with a chance of {fit.p_value:.2g}; listed is {listed.f_c:.5f}",
        not fit.has_failed and abs(f_c.value - listed.f_c) <= 3 * np.hypot(f_c.error, listed.error),
    )


def exponent_coverage(folder: Path, name: str, seeds: int) -> Findings:
    """The same for the exponents, against those of the Ising class."""
    known = CLASSES[name]
    how: dict[str, Any] = {"regime": "standard", "tolerance": 0.01, "progress": False, "threads": 1}
    table = pd.concat(
        gpu_nmmv.phase_diagram(known.network, exponents=known.aim, seed=seed, out=folder / str(seed), **how)
        for seed in range(1, seeds + 1)
    )
    for column, true in zip(EXPONENT_COLUMNS, known.exponents):
        covered, said = _covered(table[column] - true, table[f"{column}_err"])
        yield f"{column}: {said}", covered


def exponents(folder: Path) -> Findings:
    """The square lattice's are the 2D Ising model's."""
    fitted = gpu_nmmv.phase_diagram("square", regime="standard", exponents=0.04, out=folder, progress=False).iloc[0]
    for name, ising in zip(EXPONENT_COLUMNS, CLASSES["square-exponents"].exponents):
        value, error = fitted[name], fitted[f"{name}_err"]
        yield f"{name} {value:.4f} ± {error:.4f}, Ising {ising}", abs(value - ising) < 3 * error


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


def graph_tool(folder: Path, python: str) -> Findings:
    """Each rule without aging on Zachary's karate club, against graph-tool under this `python`.

    It has three of them. The others are given to it as tables, which tests the dynamics and not their definitions,
    and takes a release with GeneralizedBinaryState.
    """
    graph = nx.karate_club_graph()
    np.save(edges := folder / "edges.npy", np.array(graph.edges))
    own = {"majority": 0.15, "voter": 0.1, "glauber": 3.5, "glauber:field=0.3": 4}
    tabled = {"inertia:theta=0.2": 0.15, "q-voter:q=2": 0.15, "threshold:t=0.4": 0.2, "watts:t=0.4": 0.6}
    with peer(python, "moments", edges, len(graph)) as moments:
        for rule, noise in (own | tabled).items():
            tables = np.zeros((2, len(graph), len(graph)))
            for k in range(len(graph)):
                down, up = make_rule(rule).flip_probabilities([k], noise)[1]
                tables[:, : k + 1, k] = down, 1 - up[::-1]
            np.save(file := folder / "tables.npy", tables)
            theirs, errors = np.reshape(moments(rule=rule if rule in own else str(file), noise=noise), (2, 2))
            how: dict[str, Any] = {"regime": "standard", "realizations": 32, "repeats": 32, "progress": False}
            ours = gpu_nmmv.scan(graph, rule=rule, noise=noise, **how).iloc[0]
            errors = np.hypot(errors, ours[["abs_m_err", "m2_err"]].to_numpy(float))
            pulls = (ours[["abs_m", "m2"]].to_numpy(float) - theirs) / errors
            said = f"|m| = {ours['abs_m']:.4f} and {theirs[0]:.4f} ± {errors[0]:.4f}; m² is {pulls[1]:+.1f} errors off"
            yield f"{rule}: {said}", bool((np.abs(pulls) < 3.5).all())


CHECKS: dict[str, Callable[..., Findings]] = {
    check.__name__: check for check in (exponents, lattices, diagram, calibration, kills)
}

DRAWN = ("verdicts", "grids", "jump_grids")


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*CHECKS, *DRAWN, "graph_tool", *TRUTHS, *CLASSES]))
@click.option("--seeds", type=click.IntRange(2), default=40, show_default=True, help="For each system's coverage.")
@click.option("--truth", is_flag=True, help="Measure the named mean-field systems anew, on large graphs.")
@click.option("--graph-tool", "python", help="A Python with graph-tool, for the check of that name.")
@click.option("--draw", default=1, show_default=True, help="The seed of systems that are drawn.")
@click.option("--kind", type=click.Choice(list(KINDS)), help="For `verdicts`: draw only this kind of system.")
@click.option("--count", type=click.IntRange(1), default=100, show_default=True, help="How many are drawn.")
@click.option("--budget", default=40.0, show_default=True, help="For `verdicts`: seconds of one core for each.")
@click.option("--cores", type=click.IntRange(1), default=1, show_default=True, help="Drawn systems at once.")
def main(names: tuple[str, ...], seeds: int, truth: bool, python: str | None, **drawing: Any) -> None:
    if truth and not (names and set(names) <= set(TRUTHS)):
        raise click.UsageError(f"--truth takes the names of systems: {', '.join(TRUTHS)}")
    if "graph_tool" in names and not python:
        raise click.UsageError("graph_tool needs --graph-tool PYTHON")
    checks: dict[str, Callable[..., Findings]] = CHECKS | {"verdicts": partial(verdicts, **drawing)}
    on_grids = partial(grids, **{name: drawing[name] for name in ("draw", "count", "cores")})
    checks |= {"grids": on_grids, "jump_grids": partial(on_grids, only_jumps=True)}
    checks |= {"graph_tool": partial(graph_tool, python=python)} if python else {}
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it, and so would the scans
    results = []
    for name in names or [*checks, *TRUTHS, *CLASSES]:
        with tempfile.TemporaryDirectory() as folder:
            of_system = measured if truth else partial(coverage if name in TRUTHS else exponent_coverage, seeds=seeds)
            for finding, passed in checks[name](Path(folder)) if name in checks else of_system(Path(folder), name):
                print(f"{'ok    ' if passed else 'FAILED'} {name}: {finding}", flush=True)
                results.append(passed)
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
