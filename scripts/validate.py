"""Run the statistical checks that take too long for CI. docs/accuracy.md describes the main ones, with results.

Each of the NAMES is a check, or a system of `systems.py` on which the errors of searches are tested. The default is all
of them. Each prints what it measured, and the exit status is 0 only if all passed.
"""

import logging
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import click
import drawn
import drawn_grids
import networkx as nx
import numpy as np
import pandas as pd
from benchmark import peer_process
from drawn import Grade
from loky import get_reusable_executor
from systems import KNOWN_EXPONENTS, TRUTHS
from truth import fit_on_large_graphs

import gpu_nmmv
from gpu_nmmv.criticality.equation_of_state.polynomial import StatePolynomial
from gpu_nmmv.criticality.tables.exponent_rows import EXPONENT_COLUMNS
from gpu_nmmv.model.rule import ACTIVE, make_rule

MIN_COVERAGE = 0.9
"""The share of the estimates that must lie within two errors of the truth. Correct errors give 95%."""

MAX_ERROR_RATIO = 2
"""A check fails if the stated errors are more than this many times the real ones."""

MIN_RIGHT_SHARE = 0.8
"""The share of the drawn systems that must get the right verdict. The others may be doubted, but none may be wrong."""

ONE_THREAD: dict[str, Any] = {"progress": False, "threads": 1}


class CheckResult(NamedTuple):
    """One line of the report. A check is a function that takes an empty folder for its runs, and yields such lines."""

    description: str
    passed: bool


# Checks on the systems of `systems.py`.


def _coverage(deviations: pd.Series, errors: pd.Series) -> CheckResult:
    """Return how often the truth lies within two errors, and how the errors compare with the real deviations."""
    covered = (deviations.abs() <= 2 * errors).mean()
    ratio = np.sqrt((errors**2).mean() / (deviations**2).mean())
    return CheckResult(
        f"covered {covered:.0%}; error {errors.mean():.5f}, {ratio:.2f} times the real one;"
        f" bias {deviations.mean():+.5f}",
        covered >= MIN_COVERAGE and ratio <= MAX_ERROR_RATIO,
    )


def check_f_c_errors(folder: Path, name: str, seeds: int) -> Iterator[CheckResult]:
    """Check the errors of f_c over many seeds. Each search goes to the coarse tolerance, and then on to the finer."""
    truth = TRUTHS[name]
    tables = []
    for seed, tolerance in product(range(1, seeds + 1), truth.tolerances):
        run = folder / str(seed)
        table = gpu_nmmv.phase_diagram(**truth.model, tolerance=tolerance, seed=seed, out=run, **ONE_THREAD)
        tables.append(table.assign(tolerance=tolerance))
    for tolerance, rows in pd.concat(tables).groupby("tolerance", sort=False):
        description, passed = _coverage(rows["f_c"] - truth.f_c, rows["f_c_err"])
        by_crossing = ((rows["f_c_crossing"] - truth.f_c).abs() <= 2 * rows["f_c_crossing_err"]).mean()
        yield CheckResult(
            f"tolerance {tolerance:g}: {description} (the Binder crossing alone covered {by_crossing:.0%})", passed
        )


def check_exponent_errors(folder: Path, name: str, seeds: int) -> Iterator[CheckResult]:
    """Check the errors of the critical exponents over many seeds, against those of the Ising class."""
    known = KNOWN_EXPONENTS[name]
    options: dict[str, Any] = ONE_THREAD | {"regime": "standard", "tolerance": 0.01, "exponents": known.target_error}
    table = pd.concat(
        gpu_nmmv.phase_diagram(known.network, seed=seed, out=folder / str(seed), **options)
        for seed in range(1, seeds + 1)
    )
    for column, true_value in zip(EXPONENT_COLUMNS, known.exponents):
        description, passed = _coverage(table[column] - true_value, table[f"{column}_err"])
        yield CheckResult(f"{column}: {description}", passed)


def check_listed_truth(folder: Path, name: str) -> Iterator[CheckResult]:
    """Measure a system's f_c anew on large graphs, and compare it with the listed value."""
    listed = TRUTHS[name]
    fit = fit_on_large_graphs(folder, listed.model, threads=1)
    f_c = fit.average_of(lambda polynomial_fit: polynomial_fit.estimate(StatePolynomial.f_c))
    yield CheckResult(
        f"{f_c.value:.5f} ± {f_c.error:.5f}, from a fit with the p-value {fit.p_value:.2g}; listed is {listed.f_c:.5f}",
        not fit.has_failed and abs(f_c.value - listed.f_c) <= 3 * np.hypot(f_c.error, listed.error),
    )


# Checks on systems that are drawn at random.


def check_verdicts(
    folder: Path, seed: int, count: int, cores: int, budget: float, only_kind: str | None
) -> Iterator[CheckResult]:
    """Search drawn systems with exact transitions. None may be wrong, and four in five must be right."""
    grades_by_kind: dict[str, Counter[Grade]] = defaultdict(Counter)
    search = partial(drawn.search_drawn_system, seed, budget=budget, only_kind=only_kind)
    for kind, grade, description in get_reusable_executor(cores).map(search, range(count)):
        grades_by_kind[kind][grade] += 1
        print(f"{grade.value:7} {description}", flush=True)
    for kind, grades in sorted(grades_by_kind.items()):
        print(f"{kind}: " + ", ".join(f"{grades[grade]} {grade.value}" for grade in Grade))
    totals = sum(grades_by_kind.values(), Counter[Grade]())
    wrong, right = totals[Grade.WRONG], totals[Grade.RIGHT]
    yield CheckResult(f"{wrong} of {count} are wrong without a flag", wrong == 0)
    yield CheckResult(f"{right} of {count} have the right verdict", right >= MIN_RIGHT_SHARE * count)


def check_grids(folder: Path, seed: int, count: int, cores: int, only_jumps: bool = False) -> Iterator[CheckResult]:
    """Scan drawn systems on drawn grids. Nine in ten of the stated numbers must lie within two errors of the truth."""
    results = []
    scan = partial(drawn_grids.scan_drawn_system, folder, seed, only_jumps=only_jumps)
    for result in get_reusable_executor(cores).map(scan, range(count)):
        results.append(result)
        deviations = " ".join(f"{deviation:+.1f}" for deviation in result.deviations)
        print(f"{deviations:10} {result.description}", flush=True)
    table = pd.DataFrame(results).replace({"method": {"": "flagged, or no number for the infinite system"}})
    table["transition"] = np.where(table["jumps"], "jump", "continuous")
    for columns in (["transition", "method"], ["method", "grid"]):
        for labels, rows in table.groupby(columns):
            print(f"{', '.join(map(str, labels))}: {_coverage_of_scans(rows).description}")
    yield _coverage_of_scans(table)


def _coverage_of_scans(scans: pd.DataFrame) -> CheckResult:
    """Return how many of the numbers that these scans state lie within two errors of the truth."""
    deviations = np.abs([deviation for of_scan in scans["deviations"] for deviation in of_scan])
    if not len(deviations):
        return CheckResult(f"{len(scans)} scans", False)
    within_two = (deviations <= 2).sum()
    return CheckResult(
        f"{len(scans)} scans; of {len(deviations)} numbers, {within_two} lie within two errors and"
        f" {(deviations > 3).sum()} beyond three; root-mean-square miss {np.sqrt((deviations**2).mean()):.2f} errors",
        within_two / len(deviations) >= MIN_COVERAGE,
    )


# Single checks.


def check_square_exponents(folder: Path) -> Iterator[CheckResult]:
    """Check that the standard model on the square lattice has the exponents of the two-dimensional Ising model."""
    row = gpu_nmmv.phase_diagram("square", regime="standard", exponents=0.04, out=folder, progress=False).iloc[0]
    for column, ising in zip(EXPONENT_COLUMNS, KNOWN_EXPONENTS["square-exponents"].exponents):
        value, error = row[column], row[f"{column}_err"]
        yield CheckResult(f"{column} {value:.4f} ± {error:.4f}, Ising {ising}", abs(value - ising) < 3 * error)


def check_lattices(folder: Path) -> Iterator[CheckResult]:
    """Check the standard model's published critical noises on lattices of given sides, and then its exponents."""
    for name, sides, tolerance in (("square", "12,16,24,32,48", 0.0003), ("cubic", "4,6,10,16", 0.0004)):
        truth = TRUTHS[name]
        table = gpu_nmmv.phase_diagram(**truth.model, side=sides, tolerance=tolerance, progress=False)
        f_c, error = table[["f_c", "f_c_err"]].iloc[0]
        yield CheckResult(
            f"{name}, L = {sides}: f_c = {f_c:.5f} ± {error:.5f}, published {truth.f_c}",
            abs(f_c - truth.f_c) < 3 * np.hypot(error, truth.error),
        )
    yield from check_square_exponents(folder / "exponents")


def check_diagram(folder: Path) -> Iterator[CheckResult]:
    """Check that nine β with aging reach the default tolerance, and that f_c peaks at the β nearest to mean field's."""
    table = gpu_nmmv.phase_diagram("rr:k=20", beta="0.02:2:9:log", out=folder, progress=False)
    yield CheckResult(f"largest error {table['f_c_err'].max():.4f}", (table["outcome"] == "tolerance reached").all())
    peak = table.loc[table["f_c"].idxmax()]
    predicted_beta = gpu_nmmv.theory.optimum()["beta_m"].item()
    nearest_beta = table["beta"][np.abs(np.log(table["beta"] / predicted_beta)).idxmin()]
    yield CheckResult(
        f"highest f_c = {peak['f_c']:.4f} at beta = {peak['beta']:g}; HMF's best is {predicted_beta:.3g}",
        peak["beta"] == nearest_beta,
    )


def check_calibration(folder: Path, seeds: int = 100) -> Iterator[CheckResult]:
    """Check that the scatter between seeds matches the stated errors, for scans and for a search."""
    model: dict[str, Any] = {"network": "er:k=10", "size": "100,400", "beta": 0.03, "progress": False}
    rows = []
    for seed in range(seeds):
        run = folder / str(seed)
        gpu_nmmv.scan(**model, noise="0.27:0.345:8", repeats=2, burn_in=300, sweeps=2000, seed=seed, out=run)
        point_near_f_c = gpu_nmmv.results(run).iloc[12]  # the middle of the grid, at the larger size
        row = point_near_f_c.to_dict() | gpu_nmmv.critical(run).iloc[0].to_dict()
        searched = gpu_nmmv.phase_diagram(**model, tolerance=0.004, seed=seed, out=folder / f"search{seed}").iloc[0]
        rows.append(row | {"searched f_c": searched["f_c"], "searched f_c_err": searched["f_c_err"]})
    table = pd.DataFrame(rows)
    for column in ("abs_m", "binder", "f_c", "searched f_c"):
        ratio = table[column].std() / np.sqrt((table[f"{column}_err"] ** 2).mean())
        yield CheckResult(
            f"{column}: scatter / error = {ratio:.2f} over {table[column].count()} of {seeds} seeds",
            0.75 <= ratio <= 1.33,
        )


def check_kills(folder: Path, count: int = 50) -> Iterator[CheckResult]:
    """Check that a scan which is killed again and again, at random moments from its start-up on, ends unchanged."""
    scan = "scan --network er:k=8 --size 300,1000 --beta 0.1,1 --noise 0.1:0.4:9 --realizations 12 --sweeps 50000"
    command = [sys.executable, "-m", "gpu_nmmv", *scan.split(), "--backend=cpu", "--checkpoint-every=0.1", "--out"]
    unbroken_run, killed_run = folder / "unbroken", folder / "killed"
    subprocess.run([*command, str(unbroken_run)], check=True, capture_output=True)

    rng = random.Random(1)
    seconds_to_exit: list[float] = []
    shares_done = [0.0]
    while len(seconds_to_exit) < count:
        process = subprocess.Popen([*command, str(killed_run)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        time.sleep(rng.uniform(0.5, 4))
        process.send_signal(rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))
        sent_at = time.perf_counter()
        if process.wait() == 0:  # the scan has finished before the last kill
            break
        seconds_to_exit.append(time.perf_counter() - sent_at)
        if (killed_run / "manifest.json").exists():
            shares_done.append(gpu_nmmv.status(killed_run)["done"].mean())
    subprocess.run([*command, str(killed_run)], check=True, capture_output=True)

    is_same = gpu_nmmv.results(killed_run, replicas=True).equals(gpu_nmmv.results(unbroken_run, replicas=True))
    never_lost_work = shares_done == sorted(shares_done)
    yield CheckResult(
        f"{len(seconds_to_exit)} kills over {shares_done[-1]:.0%} of the scan; the same result: {is_same}",
        is_same and len(seconds_to_exit) == count and never_lost_work,
    )
    slowest_exit = max(seconds_to_exit, default=0)
    yield CheckResult(f"the slowest answer to a signal took {slowest_exit:.2f} s", slowest_exit < 2)


def check_against_graph_tool(folder: Path, python: str) -> Iterator[CheckResult]:
    """Compare each rule, without aging and on Zachary's karate club, with graph-tool under the interpreter `python`.

    graph-tool has three of the rules built in. The others are given to it as tables, which tests our dynamics but not
    our definitions of those rules, and needs a release with `GeneralizedBinaryState`.
    """
    graph = nx.karate_club_graph()
    edge_file, table_file = folder / "edges.npy", folder / "tables.npy"
    np.save(edge_file, np.array(graph.edges))
    noise_of_built_in = {"majority": 0.15, "voter": 0.1, "glauber": 3.5, "glauber:field=0.3": 4}
    noise_of_tabulated = {"inertia:theta=0.2": 0.15, "q-voter:q=2": 0.15, "threshold:t=0.4": 0.2, "watts:t=0.4": 0.6}
    options: dict[str, Any] = {"regime": "standard", "realizations": 32, "repeats": 32, "progress": False}
    with peer_process(python, "moments", edge_file, len(graph)) as graph_tool_moments:
        for rule, noise in (noise_of_built_in | noise_of_tabulated).items():
            np.save(table_file, _tables_for_graph_tool(rule, noise, len(graph)))
            theirs = graph_tool_moments(rule=rule if rule in noise_of_built_in else str(table_file), noise=noise)
            ours = gpu_nmmv.scan(graph, rule=rule, noise=noise, **options).iloc[0]
            errors = {name: np.hypot(theirs[f"{name}_err"], ours[f"{name}_err"]) for name in ("abs_m", "m2")}
            deviations = {name: (ours[name] - theirs[name]) / error for name, error in errors.items()}
            yield CheckResult(
                f"{rule}: |m| = {ours['abs_m']:.4f} and {theirs['abs_m']:.4f} ± {errors['abs_m']:.4f};"
                f" m² is {deviations['m2']:+.1f} errors off",
                all(abs(deviation) < 3.5 for deviation in deviations.values()),
            )


def _tables_for_graph_tool(rule: str, noise: float, nodes: int) -> np.ndarray:
    """Return the probability of being up after an update, with the axes (down or up now, up neighbours, degree)."""
    tables = np.zeros((2, nodes, nodes))
    for k in range(nodes):
        # Our tables count the opposed neighbours, which for an agent that is up are those that are down.
        flip_if_down, flip_if_up = make_rule(rule).flip_probabilities([k], noise)[ACTIVE]
        tables[:, : k + 1, k] = flip_if_down, 1 - flip_if_up[::-1]
    return tables


Check = Callable[[Path], Iterator[CheckResult]]

SINGLE_CHECKS: dict[str, Check] = {
    "exponents": check_square_exponents,
    "lattices": check_lattices,
    "diagram": check_diagram,
    "calibration": check_calibration,
    "kills": check_kills,
}

NAMES = [*SINGLE_CHECKS, "verdicts", "grids", "jump_grids", "graph_tool", *TRUTHS, *KNOWN_EXPONENTS]


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--seeds", type=click.IntRange(2), default=40, show_default=True, help="For each system's coverage.")
@click.option("--truth", is_flag=True, help="Measure the named mean-field systems anew, on large graphs.")
@click.option("--graph-tool", "python", help="A Python with graph-tool, for the check of that name.")
@click.option("--draw", default=1, show_default=True, help="The seed of systems that are drawn.")
@click.option("--kind", type=click.Choice(list(drawn.KINDS)), help="For `verdicts`: draw only this kind of system.")
@click.option("--count", type=click.IntRange(1), default=100, show_default=True, help="How many are drawn.")
@click.option("--budget", default=40.0, show_default=True, help="For `verdicts`: seconds of one core for each.")
@click.option("--cores", type=click.IntRange(1), default=1, show_default=True, help="Drawn systems at once.")
def main(
    names: tuple[str, ...],
    seeds: int,
    truth: bool,
    python: str | None,
    draw: int,
    kind: str | None,
    count: int,
    budget: float,
    cores: int,
) -> None:
    if truth and not (names and set(names) <= set(TRUTHS)):
        raise click.UsageError(f"--truth takes the names of systems: {', '.join(TRUTHS)}")
    if "graph_tool" in names and not python:
        raise click.UsageError("graph_tool needs --graph-tool PYTHON")

    checks = dict(SINGLE_CHECKS)
    checks["verdicts"] = partial(check_verdicts, seed=draw, count=count, cores=cores, budget=budget, only_kind=kind)
    checks["grids"] = partial(check_grids, seed=draw, count=count, cores=cores)
    checks["jump_grids"] = partial(check_grids, seed=draw, count=count, cores=cores, only_jumps=True)
    if python:
        checks["graph_tool"] = partial(check_against_graph_tool, python=python)
    for name in TRUTHS:
        if truth:
            checks[name] = partial(check_listed_truth, name=name)
        else:
            checks[name] = partial(check_f_c_errors, name=name, seeds=seeds)
    for name in KNOWN_EXPONENTS:
        checks[name] = partial(check_exponent_errors, name=name, seeds=seeds)

    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    # A background shell ignores SIGINT, and the scans that `kills` starts would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    all_passed = True
    for name in names or checks:
        with tempfile.TemporaryDirectory() as folder:
            for description, passed in checks[name](Path(folder)):
                print(f"{'ok    ' if passed else 'FAILED'} {name}: {description}", flush=True)
                all_passed &= bool(passed)
    sys.exit(0 if all_passed else 1)


if __name__ == "__main__":
    main()
