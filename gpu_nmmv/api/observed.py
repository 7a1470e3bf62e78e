"""`nmmv observed`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_nmmv.analysis.observed import by_class, by_node, by_place, in_time
from gpu_nmmv.analysis.points import POINT
from gpu_nmmv.analysis.slopes import parse_window, slopes
from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.reading import Reading, whereabouts
from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.log import log
from gpu_nmmv.observe.schedule import Observing
from gpu_nmmv.plan.system import System
from gpu_nmmv.theory import observables
from gpu_nmmv.theory.optional import limited_theory, optional_theory


@limited_theory()
def observed_table(
    run: Path, name: str | None = None, *, slope: str | tuple[float, float] | None = None
) -> pd.DataFrame:
    """Each observable that is one number, with its error, for each point and sweep; or the one with this `name`.

    A distribution, or a mean by degree, has a row for each class, `by_node` one for each node, and an array in time one
    for each sweep and place. HMF's value stands beside a stationary one.
    With `slope`, which is "FROM:TO" in sweeps, each observable in time has one row, with the exponent of its power law.
    """
    window = None if slope is None else parse_window(slope)
    table = over_members(lambda member: observed_in(Reading(member), name, window))(run)
    if len(doubtful := table[table["flag"] != "ok"]):
        first = doubtful.iloc[0]
        where = whereabouts(table, first, *(["observable"] if window else []))
        log.warning(
            "%d of %d values are flagged, and may be wrong beyond their errors; for the first (%s), %s.",
            len(doubtful), len(table), where, first["remedy"],
        )  # fmt: skip
    return table


def observed_in(
    reading: Reading, name: str | None, window: tuple[float, float] | None = None, largest_only: bool = False
) -> pd.DataFrame:
    system, observing = reading.system, reading.system.observing
    if not observing.names:
        raise InputError(f"{reading.folder.path} observed nothing: scan with --observe")
    names = _for_slopes(observing, name) if window else _for_one_table(observing, name)
    for each in (each for each in names if each in observing.marks and observing.columns[each] != each):
        log.warning("The column %s is taken, so your observable is in %s.", each, observing.columns[each])
    sums, points, first = reading.observed_sums, reading.points.table, observing.observable(names[0])
    if largest_only:
        sums = sums[sums["size"] == sums["size"].max()]
    if window:
        table = slopes(sums, points, system, names, window)
    elif first.single:
        table = _with_theory(in_time(sums, points, system, names), system, names)
    else:
        tabulate = by_node if first.by_node else by_class if first.classes else by_place
        table = _with_theory(tabulate(sums, points, system, names[0]), system, names)
    for column in (column for column in ("flag", "age_capped", "remedy") if column in table):
        table[column] = table.pop(column)
    return table


def _named(observing: Observing, name: str) -> str:
    """Its column's title will do too."""
    by_column = {column: each for each, column in observing.columns.items()}
    return choice("observable", name if name in observing.names else by_column.get(name, name), observing.names)


def _for_one_table(observing: Observing, name: str | None) -> list[str]:
    if name is not None:
        return [_named(observing, name)]
    names = [each for each in observing.names if observing.observable(each).single] or [observing.names[0]]
    if others := [each for each in observing.names if each not in names]:
        log.info("Name one of these for a table of its own: %s.", ", ".join(others))
    return names


def _for_slopes(observing: Observing, name: str | None) -> list[str]:
    asked = observing.names if name is None else [_named(observing, name)]
    if names := [each for each in asked if observing.observable(each).timed and observing.observable(each).single]:
        return names
    raise InputError(f"a slope is of one number that is followed in time, which {' or '.join(asked)} is not")


def _with_theory(table: pd.DataFrame, system: System, names: list[str]) -> pd.DataFrame:
    for known in (each for each in names if each in observables.KNOWN and not system.network.dimension):
        classes = system.observing.observable(known).classes
        ends = table[[classes.name, f"{classes.name}_to"]].to_numpy() if classes else np.zeros((len(table), 2), int)
        values = np.empty(len(table))
        for (size, beta, noise), rows in table.groupby(POINT).indices.items():
            solve = partial(observables.stationary, known, system.theory(size, beta), noise, ends[rows])
            values[rows] = optional_theory(solve, np.full(len(rows), np.nan), "points")
        table[f"hmf_{known}"] = values
    return table
