"""Each point's observables, with jackknife errors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import quality
from gpu_nmmv.log import slow
from gpu_nmmv.store.samples import STRETCHES, Samples

POINT = ["size", "beta", "noise"]
OBSERVABLES = ("abs_m", "m2", "m4", "chi", "binder")
ENOUGH_REALIZATIONS = 4
"""With fewer, the jackknife leaves out stretches of time instead."""


@dataclass(frozen=True)
class Points:
    """`table` has a row for each point. Leaving out the unit `units[row][i]` moves that row's
    observables by `shifts[row][i]`, scaled so that the squares add up to the variance."""

    table: pd.DataFrame
    units: list[np.ndarray]
    shifts: list[np.ndarray]
    searched: bool = False

    @cached_property
    def by_beta(self) -> dict[float, pd.DataFrame]:
        return dict(iter(self.table.groupby("beta")))


def observables(moments: np.ndarray, size: int) -> np.ndarray:
    """OBSERVABLES from the means of |m|, m² and m⁴, along the last axis."""
    abs_m, m2, m4 = moments[..., 0], moments[..., 1], moments[..., 2]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.stack([abs_m, m2, m4, size * (m2 - abs_m**2), 1 - m4 / (3 * m2**2)], axis=-1)


def jackknife(sums: np.ndarray, sweeps: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The observables, and their scaled shifts, from each unit's summed moments and its sweeps."""
    count, whole = len(sums), observables(sums.sum(axis=0) / sweeps.sum(), size)
    if count < 2:
        return whole, np.full((count, len(whole)), np.nan)
    without = observables((sums.sum(axis=0) - sums) / (sweeps.sum() - sweeps)[:, None], size)
    return whole, (without - without.mean(axis=0)) * np.sqrt((count - 1) / count)


def estimate(samples: Samples) -> Points:
    samples = samples.longest(POINT)
    column = {name: samples.replicas[name].to_numpy() for name in samples.replicas}
    firsts = np.flatnonzero(np.r_[True, np.any([np.diff(column[name]) != 0 for name in POINT], axis=0)])
    rows, all_units, all_shifts = [], [], []
    for first, stop in slow(list(pairwise([*firsts, len(samples.replicas)])), "Estimating"):
        own, size, burn_in = slice(first, stop), int(column["size"][first]), int(column["burn_in"][first])
        sums, sweeps = samples.sums[column["row"][own]], samples.lengths[column["timing"][own]]
        realizations = column["realization"][own].astype(np.int64)
        starts = np.flatnonzero(np.diff(realizations, prepend=-1))
        by_time = len(starts) < ENOUGH_REALIZATIONS
        units, unit_sums, unit_sweeps = _units(sums, sweeps, realizations, starts, by_time, not samples.searched)
        values, shifts = jackknife(unit_sums, unit_sweeps, size)

        row: dict[str, Any] = {"size": size, "beta": column["beta"][first], "noise": column["noise"][first]}
        for name, value, error in zip(OBSERVABLES, values, np.sqrt((shifts**2).sum(axis=0))):
            row[name], row[f"{name}_err"] = value, error
        graphs = starts[:1] if samples.one_graph else starts
        row |= quality.assess(sums, sweeps, burn_in, by_time, graphs, size)
        row |= {
            "realizations": len(starts),
            "replicas": stop - first,
            "burn_in": burn_in,
            "sweeps": int(column["sweeps"][own].min()),
            "error_from": "time bins" if by_time else "realizations",
            "oldest": column["oldest"][own].max(),
            "partial": column["partial"][own].any(),
        }
        rows.append(row)
        all_units.append(units)
        all_shifts.append(shifts)
    return Points(pd.DataFrame(rows), all_units, all_shifts, samples.searched)


def _units(
    sums: np.ndarray, sweeps: np.ndarray, realizations: np.ndarray, starts: np.ndarray, by_time: bool, level: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the jackknife leaves out in turn: each unit's number, its summed moments and its weight.

    With `level`, every realization weighs the same, however many repeats or sweeps it has: otherwise
    one much-repeated graph would stand for all. A search never favours a few graphs, and weighs by data.
    """
    units = realizations[starts]
    if len(starts) < len(sums):
        sums, sweeps = np.add.reduceat(sums, starts), np.add.reduceat(sweeps, starts)
    totals = sweeps.sum(axis=1)
    if level and totals.min() < totals.max():
        scale = totals.mean() / totals
        sums, sweeps = sums * scale[:, None, None], sweeps * scale[:, None]
    if not by_time:
        return units, sums.sum(axis=1), sweeps.sum(axis=1)
    used = sweeps > 0
    return (-1 - STRETCHES * units[:, None] - np.arange(STRETCHES))[used], sums[used], sweeps[used]
