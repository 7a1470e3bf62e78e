"""From each realization's sums of the observables to means with jackknife errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis.points import POINT
from gpu_nmmv.observe.schedule import Observing


def _means(sums: pd.DataFrame) -> Iterator[tuple[tuple[int, float, float], np.ndarray, np.ndarray]]:
    """For each point, each slot's ratio and its error. Every realization weighs the same, whatever its repeats."""
    for point, rows in sums.groupby(POINT):
        _, which = np.unique(rows["realization"], return_inverse=True)
        own = np.zeros((which.max() + 1, len(rows["observed"].iloc[0])))
        np.add.at(own, which, np.stack(rows["observed"]))
        own /= np.bincount(which, rows["repeats"])[:, None]
        amount, share = np.split(own, 2, axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            without = (amount.sum(axis=0) - amount) / (share.sum(axis=0) - share)
            error = np.sqrt((len(own) - 1) * without.var(axis=0))
            yield point, amount.sum(axis=0) / share.sum(axis=0), error


def column_of(name: str) -> str:
    return name.replace(":", "_")


def in_time(sums: pd.DataFrame, observing: Observing, names: list[str]) -> pd.DataFrame:
    """A row for each point and sweep. A stationary number stands in each row of its point."""
    times = observing.times if any(not observing.observable(name).stationary for name in names) else [np.nan]
    tables = []
    for point, mean, error in _means(sums):
        slots = observing.slots(point[0])
        columns: dict[str, Any] = dict(zip(POINT, point)) | {"sweep": times}
        for name in names:
            for suffix, values in (("", mean), ("_err", error)):
                columns[column_of(name) + suffix] = np.broadcast_to(values[slots[name]], len(times))
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def by_class(sums: pd.DataFrame, observing: Observing, name: str) -> pd.DataFrame:
    """A row for each point and class, with its first and last value. Empty classes at the ends are left out."""
    own, tables = observing.observable(name), []
    assert own.classes
    for point, mean, error in _means(sums):
        edges, slot, axis = own.classes.edges(point[0]), observing.slots(point[0])[name], own.classes.name
        ends, scale = np.array([edges[:-1], edges[1:] - 1]), np.diff(edges) if own.density else 1
        ends = 2 * ends / point[0] - 1 if axis == "m" else ends
        values = {axis: ends[0], f"{axis}_to": ends[1], name: mean[slot] / scale, f"{name}_err": error[slot] / scale}
        table = pd.DataFrame(dict(zip(POINT, point)) | values).dropna(subset=name)
        tables.append(table.loc[: table.index[table[name] != 0].max()] if own.density and table[name].any() else table)
    return pd.concat(tables, ignore_index=True)
