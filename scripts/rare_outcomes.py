"""Measure how often the errors of time-dependent runs cover the truth, both with and without rare outcomes.

The truth is a run with many realizations and a seed of its own. Each system is then run with 8 realizations for many
seeds. A value is covered if it lies within three errors of the truth, or if its row is flagged. For each system, this
prints the coverage at the last time and at the worst time, the share of flagged rows, and the median error at the last
time over the real root-mean-square miss.
"""

import logging
import sys
from random import Random
from typing import Any

import click
import numpy as np
import pandas as pd

import gpu_nmmv

Keywords = dict[str, Any]

DEFAULTS: Keywords = {"regime": "standard", "noise": 0, "burn_in": 0, "sweeps": 100, "backend": "cpu", "threads": 1}
"""The keywords of every scan, unless its system has others."""

TESTED_REALIZATIONS = 8
"""The realizations of each tested run, which is the default of a scan."""

TRUTH_SEED = 10**6

MIN_COVERAGE = 0.85
"""A system fails below this coverage at its last time. With eight realizations, three errors cover 98% of normally
distributed values."""

MAX_ERROR_RATIO = 2
"""A self-averaging system also fails if its error is this many times the real one."""


def share_of_links(graph: Any, spins: np.ndarray, ages: np.ndarray) -> float:
    """Return the share of the ends of links that adopters hold. It is an example of a custom observable."""
    return float((graph @ (spins > 0)).sum() / graph.sum())


def cascade(network: str, size: int, start: str, threshold: float = 0.18, **changes: Any) -> Keywords:
    """Return a system under Watts' rule, in which the share of adopters is observed."""
    rule = f"watts:t={threshold}"
    return {"network": network, "size": size, "rule": rule, "start": start, "observe": "adopters"} | changes


def relaxation(network: str, size: int, start: Any, **changes: Any) -> Keywords:
    """Return a system under the majority rule, in which m is observed."""
    return {"network": network, "size": size, "start": start, "observe": "m"} | changes


WITH_RARE_OUTCOMES = {
    "one adopter, outside the window": cascade("er:k=6.5", 1000, "adopters=1"),
    "one adopter, inside the window": cascade("er:k=2", 1000, "adopters=1"),
    "one adopter, with repeats": cascade("er:k=7.5", 1000, "adopters=1", repeats=8),
    "one adopter, a user's observable": cascade("er:k=6.5", 1000, "adopters=1", observe=[share_of_links]),
    "seven adopters, near the critical number": cascade("er:k=9", 1000, "adopters=7"),
    "many adopters, a high threshold": cascade("rr:k=10", 1000, "adopters=0.125", 0.4),
    "one hub": cascade("er:k=8", 1000, "hubs=1"),
    "a cascade that noise sets off": cascade("er:k=7", 500, "adopters=1", noise=0.0001),
    "a threshold with turning back": cascade("er:k=4", 500, "adopters=3", rule="threshold:t=0.18"),
    "a small majority": relaxation("rr:k=6", 1000, 0.04, noise=0.1),
    "nucleation against a field": relaxation("square", 256, "ordered", rule="glauber:field=-0.3", noise=1.5),
    "the voter model's survivors": relaxation("rr:k=4", 200, -0.9, rule="voter", observe="active_links", sweeps=300),
    "stripes on the square": relaxation("square", 256, "random", observe="abs_m", sweeps=1000),
}

SELF_AVERAGING = {
    "deep inside the window": cascade("er:k=4", 2000, "adopters=10"),
    "far above the window": cascade("er:k=14", 2000, "adopters=20"),
    "below the window": cascade("er:k=0.5", 2000, "adopters=40"),
    "coarsening": relaxation("square", 4096, "random", observe="active_links"),
    "decay at the critical noise": relaxation("square", 2304, "ordered", noise=0.07517),
    "ordering from a clear majority": relaxation("rr:k=6", 1000, 0.3, noise=0.1),
}


def draw_system(rng: Random) -> tuple[str, Keywords]:
    """Draw a system whose start leaves much to chance. Return a description of it, and its keywords."""
    size = rng.choice([300, 500, 1000])
    degree = rng.randint(4, 9)
    network = rng.choice([f"er:k={degree}", f"ba:m={degree // 2}", f"ws:k={degree // 2 * 2},p=0.3"])
    if rng.random() < 0.25:
        rule = rng.choice(["majority", "q-voter:q=2"])
        small_m = round(rng.uniform(0.5, 2.5) / size**0.5, 3)
        system = relaxation(network, size, small_m, rule=rule, noise=rng.choice([0, 0.02, 0.05]))
    else:
        start = f"{rng.choice(['adopters', 'adopters', 'hubs'])}={rng.choice([1, 1, 2, 3, 6])}"
        system = cascade(network, size, start, threshold=round(rng.uniform(1.05, 1.7) / degree, 3))
        system |= {"observe": rng.choice(["adopters", "m", "persistence"]), "repeats": rng.choice([1, 1, 4])}
    if rng.random() < 0.3:
        system |= {"regime": "aging", "beta": 0.1, "sweeps": 300}
    return " ".join(f"{key}={value}" for key, value in system.items()), system


def time_series(system: Keywords, seed: int, realizations: int) -> pd.DataFrame:
    """Simulate a system. Return the columns `value`, `error` and `flag`, with a row for each time after the start."""
    run = gpu_nmmv.scan(**DEFAULTS | system, seed=seed, realizations=realizations, progress=False)
    table = gpu_nmmv.observed(run).query("sweep > 0")
    observable = table.columns[table.columns.get_loc("sweep") + 1]
    return table.rename(columns={observable: "value", f"{observable}_err": "error"})


def check_system(name: str, system: Keywords, seeds: int, truth_realizations: int) -> bool:
    """Print a system's coverage, and return whether it passes."""
    truth = time_series(system, TRUTH_SEED, truth_realizations)
    runs = [time_series(system, seed, TESTED_REALIZATIONS) for seed in range(1, seeds + 1)]
    # These arrays have the axes (seed, time).
    values, errors, flags = (np.array([run[column] for run in runs]) for column in ("value", "error", "flag"))
    deviations = values - truth["value"].to_numpy()
    is_within_errors = np.abs(deviations) <= 3 * np.hypot(errors, truth["error"].to_numpy())
    is_flagged = flags != "ok"

    coverage = (is_within_errors | is_flagged).mean(axis=0)
    with np.errstate(divide="ignore"):
        error_ratio = np.median(errors[:, -1]) / np.sqrt(np.mean(deviations[:, -1] ** 2))
    passed = coverage[-1] >= MIN_COVERAGE and (name not in SELF_AVERAGING or error_ratio < MAX_ERROR_RATIO)
    print(
        f"{'ok    ' if passed else 'FAILED'} {name}: truth {truth['value'].iloc[-1]:.4f}; covered {coverage[-1]:.0%} at"
        f" the end, {coverage.mean():.0%} at all times and {coverage.min():.0%} at the worst; flagged"
        f" {is_flagged.mean():.0%}; error over the real one {error_ratio:.2g}",
        flush=True,
    )
    return bool(passed)


@click.command(help=__doc__)
@click.option("--seeds", type=click.IntRange(2), default=40, show_default=True, help="For each system.")
@click.option("--realizations", type=click.IntRange(8), default=2000, show_default=True, help="For each truth.")
@click.option("--draw", type=int, help="Instead of the listed systems, draw some from this seed.")
@click.option("--count", type=click.IntRange(1), default=20, show_default=True, help="How many are drawn.")
def main(seeds: int, realizations: int, draw: int | None, count: int) -> None:
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    if draw is None:
        systems = WITH_RARE_OUTCOMES | SELF_AVERAGING
    else:
        rng = Random(draw)
        systems = dict(draw_system(rng) for _ in range(count))
    passed = [check_system(name, system, seeds, realizations) for name, system in systems.items()]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
