"""Each point's observables, with jackknife errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import quality
from gpu_nmmv.runs.samples import STRETCHES, Samples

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


def observables(moments: np.ndarray, size: int) -> np.ndarray:
    """OBSERVABLES from the means of |m|, m² and m⁴, along the last axis."""
    abs_m, m2, m4 = np.moveaxis(moments, -1, 0)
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
    firsts = np.flatnonzero(~samples.replicas.duplicated(POINT).to_numpy())
    rows, all_units, all_shifts = [], [], []
    for first, stop in zip(firsts, [*firsts[1:], len(samples.replicas)]):
        sums, sweeps = samples.sums[first:stop], samples.sweeps[first:stop]
        units, starts = np.unique(column["realization"][first:stop], return_index=True)
        unit_sums, unit_sweeps = np.add.reduceat(sums, starts), np.add.reduceat(sweeps, starts)
        by_time = len(units) < ENOUGH_REALIZATIONS
        if by_time:
            used = unit_sweeps > 0
            units = (-1 - STRETCHES * units[:, None] - np.arange(STRETCHES))[used]
            unit_sums, unit_sweeps = unit_sums[used], unit_sweeps[used]
        else:
            unit_sums, unit_sweeps = unit_sums.sum(axis=1), unit_sweeps.sum(axis=1)
        values, shifts = jackknife(unit_sums, unit_sweeps, int(column["size"][first]))

        row = {name: column[name][first] for name in POINT}
        for name, value, error in zip(OBSERVABLES, values, np.linalg.norm(shifts, axis=0)):
            row[name], row[f"{name}_err"] = value, error
        row |= quality.assess(sums, sweeps, int(column["burn_in"][first]), by_time)
        row |= {
            "realizations": len(starts),
            "replicas": stop - first,
            "burn_in": column["burn_in"][first],
            "sweeps": column["sweeps"][first:stop].min(),
            "error_from": "time bins" if by_time else "realizations",
            "oldest": column["oldest"][first:stop].max(),
            "partial": column["partial"][first:stop].any(),
        }
        rows.append(row)
        all_units.append(units)
        all_shifts.append(shifts)
    return Points(pd.DataFrame(rows), all_units, all_shifts)
