"""Plain scans of systems with exact answers, on grids that are drawn at random, to test the errors of `critical`.

Each scan has the default run lengths, eight realizations and one repeat. Its grid is even, uneven, or an even one that
a second command has refined near the transition on more realizations.
"""

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np
from drawn import Drawn, Model, draw
from exact import Kind

import gpu_nmmv
from gpu_nmmv.text import format_with_error

KINDS = ("complete_graph", "random_graph", "directed", "complete_graph", "near_tricritical")
"""Of `drawn.py`, which are taken in turn. About half of those on the complete graph have a jump."""

GRIDS = ("even", "uneven", "refined")

FEWEST_POINTS, FEWEST_FOR_JUMPS, MOST_POINTS = 8, 24, 40
"""Values of the noise. A draw of only jumps has finer grids, since coarse ones hardly ever give their ends."""


class Outcome(NamedTuple):
    jumps: bool  # in the exact answer
    grid: str
    method: str  # empty if the row states no verdict with numbers, or its flag is a warning
    misses: list[float]  # of each number that it states, in its errors; infinite for a wrong verdict
    line: str


def system_of(seed: int, number: int, only_jumps: bool = False) -> Drawn:
    """Return a system that has a transition or, with `only_jumps`, a jump whose lower end is above 0."""
    for attempt in range(10**4):
        system = draw(seed, 10**4 * number + attempt, KINDS[0 if only_jumps else number % len(KINDS)])
        has_transition = system.answer.kind in (Kind.CONTINUOUS, Kind.JUMP)
        if has_transition and (not only_jumps or 0 < system.answer.low < system.answer.high):
            return system
    raise AssertionError("no system with a transition was drawn")


def grid_of(rng: Random, system: Drawn, kind: str, fewest: int) -> Model:
    """Return the keywords of a scan whose noise begins at 20% to 80% of the transition's, and ends above it."""
    answer, rule = system.answer, system.model.get("rule", "majority")
    top = math.inf if rule == "glauber" or callable(rule) else 0.5 if rule.startswith(("majority", "inertia")) else 1
    low = (answer.low or answer.high) * rng.uniform(0.2, 0.8)
    high = min(answer.high * rng.uniform(1.1, 1.6), (answer.high + 3 * top) / 4)
    count = round(fewest * (MOST_POINTS / fewest) ** rng.random())
    noise = [rng.uniform(low, high) for _ in range(count)] if kind == "uneven" else np.linspace(low, high, count)
    smallest = 50 * rng.randint(3, 10)
    grid: Model = {"noise": _rounded(noise), "size": [smallest, 2 * smallest, 4 * smallest], "start": "random"}
    if rng.random() < 1 / 3:
        grid["start"] = "ordered"
    if kind == "refined":
        finer = answer.high * np.linspace(rng.uniform(0.85, 0.95), rng.uniform(1, 1.05), 6)
        grid["extend"] = [{"noise": _rounded(finer), "realizations": 12}]
    return grid


def _rounded(values: Iterable[float]) -> list[float]:
    return sorted({float(f"{value:.4g}") for value in values})


def trial(folder: Path, seed: int, number: int, only_jumps: bool = False) -> Outcome:
    """Scan one drawn system on one core, and compare its row with the exact answer."""
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    system, kind = system_of(seed, number, only_jumps), GRIDS[number % len(GRIDS)]
    grid = grid_of(Random(f"grid {seed} {number}"), system, kind, FEWEST_FOR_JUMPS if only_jumps else FEWEST_POINTS)
    how: Model = {"backend": "cpu", "threads": 1, "progress": False, "seed": number + 1, "keep_state": False}
    gpu_nmmv.scan(**system.model | grid | how, out=folder / str(number))
    row, answer = gpu_nmmv.critical(folder / str(number)).iloc[0], system.answer

    misses = _misses(row, system)
    method = row.get("method", row["estimator"]) if misses else ""
    names = [name for name in ("f_c", "f_low", "f_high") if row.get(name, math.nan) >= 0]
    found = " to ".join(format_with_error(row[name], row[f"{name}_err"]) for name in names)
    exactly = " to ".join(f"{end:.6g}" for end in sorted({answer.low, answer.high}))
    scanned = f"{len(grid['noise'])} {kind} points from {grid['size'][0]} nodes, {grid['start']} start"
    line = f"{number} {system}, {scanned}: {row['flag']} {found} {method}; exact is {exactly}"
    return Outcome(answer.kind is Kind.JUMP, kind, method, misses, line)


def _misses(row: Any, system: Drawn) -> list[float]:
    """A plain crossing claims nothing of the infinite system, and neither does a jump whose ends are not given."""
    answer = system.answer
    if row["flag"] == "ok" and row["estimator"] == "infinite-size limit":
        return [(row["f_c"] - answer.high) / row["f_c_err"] if answer.kind is Kind.CONTINUOUS else math.inf]
    if row["flag"] == "discontinuous" and row.get("f_high", 0) > 0:
        ends = {"f_low": answer.low, "f_high": answer.high}
        return [(row[end] - ends[end]) / row[f"{end}_err"] if answer.kind is Kind.JUMP else math.inf for end in ends]
    return []
