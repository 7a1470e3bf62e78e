"""Measure how often the errors of runs in time cover the truth, where a rare outcome matters and where none does.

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

COMMON: dict[str, Any] = {"regime": "standard", "noise": 0, "burn_in": 0, "sweeps": 100, "backend": "cpu", "threads": 1}

LEAST_COVERAGE, MOST_INFLATION = 0.85, 2
"""A system fails below this coverage at its last time. One that averages itself also fails if its error is this many
times the real one. With eight realizations, three errors cover 98% of normally distributed values."""


def share_of_links(graph: Any, spins: np.ndarray, ages: np.ndarray) -> float:
    """Return the share of the ends of links that adopters hold. It stands for a user's observable."""
    return float((graph @ (spins > 0)).sum() / graph.sum())


def cascade(network: str, size: int, start: str, threshold: float = 0.18, **more: Any) -> dict[str, Any]:
    rule = f"watts:t={threshold}"
    return {"network": network, "size": size, "rule": rule, "start": start, "observe": "adopters"} | more


def of_m(network: str, size: int, start: Any, **more: Any) -> dict[str, Any]:
    return {"network": network, "size": size, "start": start, "observe": "m"} | more


RARE = {
    "one adopter, outside the window": cascade("er:k=6.5", 1000, "adopters=1"),
    "one adopter, inside the window": cascade("er:k=2", 1000, "adopters=1"),
    "one adopter, with repeats": cascade("er:k=7.5", 1000, "adopters=1", repeats=8),
    "one adopter, a user's observable": cascade("er:k=6.5", 1000, "adopters=1", observe=[share_of_links]),
    "seven adopters, near the critical number": cascade("er:k=9", 1000, "adopters=7"),
    "many adopters, a high threshold": cascade("rr:k=10", 1000, "adopters=0.125", 0.4),
    "one hub": cascade("er:k=8", 1000, "hubs=1"),
    "a cascade that noise sets off": cascade("er:k=7", 500, "adopters=1", noise=0.0001),
    "a threshold with turning back": cascade("er:k=4", 500, "adopters=3", rule="threshold:t=0.18"),
    "a small majority": of_m("rr:k=6", 1000, 0.04, noise=0.1),
    "nucleation against a field": of_m("square", 256, "ordered", rule="glauber:field=-0.3", noise=1.5),
    "the voter model's survivors": of_m("rr:k=4", 200, -0.9, rule="voter", observe="active_links", sweeps=300),
    "stripes on the square": of_m("square", 256, "random", observe="abs_m", sweeps=1000),
}

SELF_AVERAGING = {
    "deep inside the window": cascade("er:k=4", 2000, "adopters=10"),
    "far above the window": cascade("er:k=14", 2000, "adopters=20"),
    "below the window": cascade("er:k=0.5", 2000, "adopters=40"),
    "coarsening": of_m("square", 4096, "random", observe="active_links"),
    "decay at the critical noise": of_m("square", 2304, "ordered", noise=0.07517),
    "ordering from a clear majority": of_m("rr:k=6", 1000, 0.3, noise=0.1),
}


def drawn_system(random: Random) -> tuple[str, dict[str, Any]]:
    """Return a system whose start leaves much to chance, with a description."""
    size, degree = random.choice([300, 500, 1000]), random.randint(4, 9)
    network = random.choice([f"er:k={degree}", f"ba:m={degree // 2}", f"ws:k={degree // 2 * 2},p=0.3"])
    if random.random() < 0.25:
        rule, m = random.choice(["majority", "q-voter:q=2"]), round(random.uniform(0.5, 2.5) / size**0.5, 3)
        system = of_m(network, size, m, rule=rule, noise=random.choice([0, 0.02, 0.05]))
    else:
        start = f"{random.choice(['adopters', 'adopters', 'hubs'])}={random.choice([1, 1, 2, 3, 6])}"
        system = cascade(network, size, start, round(random.uniform(1.05, 1.7) / degree, 3))
        system |= {"observe": random.choice(["adopters", "m", "persistence"]), "repeats": random.choice([1, 1, 4])}
    if random.random() < 0.3:
        system |= {"regime": "aging", "beta": 0.1, "sweeps": 300}
    return " ".join(f"{key}={value}" for key, value in system.items()), system


def observed(system: dict[str, Any], seed: int, realizations: int) -> pd.DataFrame:
    """Return the columns value, error and flag, with a row for each time after the start."""
    run = gpu_nmmv.scan(**COMMON | system, seed=seed, realizations=realizations, progress=False)
    table = gpu_nmmv.observed(run).query("sweep > 0")
    name = table.columns[table.columns.get_loc("sweep") + 1]
    return table.rename(columns={name: "value", f"{name}_err": "error"})


def measure(name: str, system: dict[str, Any], seeds: int, truth_realizations: int) -> bool:
    """Print a system's line, and return whether it passes."""
    truth = observed(system, 10**6, truth_realizations)
    runs = [observed(system, seed, 8) for seed in range(1, seeds + 1)]
    values, errors, flags = (np.array([run[column] for run in runs]) for column in ("value", "error", "flag"))
    misses = values - truth["value"].to_numpy()
    covered = ((np.abs(misses) <= 3 * np.hypot(errors, truth["error"].to_numpy())) | (flags != "ok")).mean(axis=0)
    with np.errstate(divide="ignore"):
        inflation = np.median(errors[:, -1]) / np.sqrt(np.mean(misses[:, -1] ** 2))
    passed = covered[-1] >= LEAST_COVERAGE and (name not in SELF_AVERAGING or inflation < MOST_INFLATION)
    print(
        f"{'ok    ' if passed else 'FAILED'} {name}: truth {truth['value'].iloc[-1]:.4f}; covered {covered[-1]:.0%} at"
        f" the end, {covered.mean():.0%} at all times and {covered.min():.0%} at the worst; flagged"
        f" {(flags != 'ok').mean():.0%}; error over the real one {inflation:.2g}",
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
    random = Random(draw)
    systems = RARE | SELF_AVERAGING if draw is None else dict(drawn_system(random) for _ in range(count))
    passed = [measure(name, system, seeds, realizations) for name, system in systems.items()]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
