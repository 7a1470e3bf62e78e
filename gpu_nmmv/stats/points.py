"""Each point's observables, with jackknife errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.log import with_progress_bar
from gpu_nmmv.model.noise_axis import MAJORITY_AXIS, NoiseAxis
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS
from gpu_nmmv.runs.store.samples import STRETCHES, Samples
from gpu_nmmv.stats import quality
from gpu_nmmv.stats.slow_agents import slow_times

POINT = ["size", "beta", "noise"]
OBSERVABLES = ("abs_m", "m2", "m4", "chi", "binder")

REPLICAS_AT_ONCE = 2**13
"""Points are estimated together up to so many replicas, whose sums take under 2 MB."""


@dataclass(frozen=True)
class Points:
    """`table` has a row for each point. Leaving out the unit `units[row][i]` moves that row's
    observables by `shifts[row][i]`, scaled so that the squares add up to the variance."""

    table: pd.DataFrame
    units: list[np.ndarray]
    shifts: list[np.ndarray]
    searched: bool = False
    axis: NoiseAxis = MAJORITY_AXIS

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The table's, as plain arrays. Picking a few rows from pandas takes longer than the fit that they are for."""
        return {name: self.table[name].to_numpy() for name in self.table}


def observables(moments: np.ndarray, size: int) -> np.ndarray:
    """OBSERVABLES from the means of |m|, m² and m⁴, along the last axis."""
    abs_m, m2, m4 = moments[..., 0], moments[..., 1], moments[..., 2]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.stack([abs_m, m2, m4, size * (m2 - abs_m**2), 1 - m4 / (3 * m2**2)], axis=-1)


def jackknife(sums: np.ndarray, sweeps: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the observables and their scaled shifts, from each unit's summed moments and its sweeps."""
    count, total = len(sweeps), sums.sum(axis=1)
    whole = observables(total / sweeps.sum(), size)
    if count < 2:
        return whole, np.full((len(sums), count, len(OBSERVABLES)), np.nan)
    without = observables((total[:, None] - sums) / (sweeps.sum() - sweeps)[:, None], size)
    return whole, (without - without.mean(axis=1, keepdims=True)) * np.sqrt((count - 1) / count)


def _alike(column: dict[str, np.ndarray]) -> list[tuple[int, int, int]]:
    """Runs of points whose replicas have the same realizations and lengths: first row, points, replicas of each."""
    firsts = np.flatnonzero(np.r_[True, np.any([np.diff(column[name]) != 0 for name in POINT], axis=0)])
    runs: list[tuple[int, int, int]] = []
    last = None
    for first, stop in pairwise([*firsts.tolist(), len(column["size"])]):
        shape = [column[name][first:stop].tobytes() for name in ("size", "burn_in", "realization", "timing")]
        if shape == last and stop - runs[-1][0] <= REPLICAS_AT_ONCE:
            runs[-1] = runs[-1][0], runs[-1][1] + 1, stop - first
        else:
            runs.append((first, 1, stop - first))
        last = shape
    return runs


def estimate(samples: Samples) -> Points:
    samples = samples.longest(POINT)
    column = {name: samples.replicas[name].to_numpy() for name in samples.replicas}
    parts, all_units, all_shifts = [], [], []
    for first, count, replicas in with_progress_bar(_alike(column), "Estimating"):
        of_run = {name: values[first:][: count * replicas].reshape(count, -1) for name, values in column.items()}
        size, burn_in, realizations = (
            int(of_run["size"][0, 0]),
            int(of_run["burn_in"][0, 0]),
            of_run["realization"][0].astype(int),
        )
        sums, sweeps = samples.sums[of_run["row"]], samples.lengths[of_run["timing"][0]]
        starts = np.flatnonzero(np.diff(realizations, prepend=-1))
        by_time = len(starts) < ENOUGH_REALIZATIONS
        units, unit_sums, unit_sweeps = _units(sums, sweeps, realizations, starts, by_time, not samples.searched)
        if samples.system and not by_time and 1 < (graphs := samples.system.network.distinct_graphs(size)) < len(units):
            units, unit_sums, unit_sweeps = _by_graph(units % int(graphs), unit_sums, unit_sweeps)
        values, shifts = jackknife(unit_sums, unit_sweeps, size)

        part: dict[str, Any] = {"size": size, "beta": of_run["beta"][:, 0], "noise": of_run["noise"][:, 0]}
        for name, value, error in zip(OBSERVABLES, values.T, np.sqrt((shifts**2).sum(axis=1)).T):
            part[name], part[f"{name}_err"] = value, error
        part |= quality.assess(sums, sweeps, burn_in, by_time, starts[:1] if samples.one_graph else starts, size)
        if samples.system:
            relaxation = slow_times(samples.system, size, part["beta"], part["noise"], part["abs_m"])
            part = quality.with_slow_agents(part, relaxation, burn_in)
        part |= {
            "realizations": len(starts),
            "replicas": replicas,
            "burn_in": burn_in,
            "sweeps": int(of_run["sweeps"].min()),
            "error_from": "time bins" if by_time else "realizations",
            "oldest": of_run["oldest"].max(axis=1),
            "partial": of_run["partial"].any(axis=1),
        }
        parts.append({name: values if np.ndim(values) else [values] * count for name, values in part.items()})
        all_units += [units] * count
        all_shifts += list(shifts)
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    # Without noise, an order of updates can decide for good where its repeats end. Stretches of time do not show that.
    unseen = (table["noise"] == 0) & (table["realizations"] < ENOUGH_REALIZATIONS) & (table["flag"] == "ok")
    if unseen.any():
        table.loc[unseen, ["flag", "remedy"]] = quality.FEW_ORDERS, quality.MORE_ORDERS
    return Points(table, all_units, all_shifts, samples.searched, samples.axis)


def in_time(points: Points) -> Points:
    """Of a run in time, for which no remedy for a stationary average is meant."""
    table = points.table.copy()
    remedy = "this is an average over a run in time, and no stationary value"
    table.loc[table["flag"] != "ok", ["flag", "remedy"]] = quality.IN_TIME, remedy
    return replace(points, table=table)


def _by_graph(graphs: np.ndarray, sums: np.ndarray, sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the realizations that ran on the same one of a few given graphs, since they are not independent."""
    units = np.unique(graphs)
    members = (graphs == units[:, None]).astype(float)
    return units, members @ sums, members @ sweeps


def _units(
    sums: np.ndarray, sweeps: np.ndarray, realizations: np.ndarray, starts: np.ndarray, by_time: bool, level: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the jackknife leaves out in turn: each unit's number, each point's summed moments in it, and its weight.

    With `level`, every realization weighs the same, however many repeats or sweeps it has: otherwise
    one much-repeated graph would stand for all. A search never favours a few graphs, and weighs by data.
    """
    units = realizations[starts]
    if len(starts) < len(sweeps):
        sums, sweeps = np.add.reduceat(sums, starts, axis=1), np.add.reduceat(sweeps, starts)
    totals = sweeps.sum(axis=1)
    if level and totals.min() < totals.max():
        scale = totals.mean() / totals
        sums, sweeps = sums * scale[:, None, None], sweeps * scale[:, None]
    if not by_time:
        return units, sums.sum(axis=2), sweeps.sum(axis=1)
    used = sweeps > 0
    return (-1 - STRETCHES * units[:, None] - np.arange(STRETCHES))[used], sums[:, used], sweeps[used]
