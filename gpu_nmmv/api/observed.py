"""`nmmv observed`."""

import numpy as np
import pandas as pd

from gpu_nmmv.analysis.observed import by_class, by_node, in_time
from gpu_nmmv.analysis.points import ENOUGH_REALIZATIONS, POINT
from gpu_nmmv.api.common.members import Run, over_members
from gpu_nmmv.api.common.reading import Reading
from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.log import log
from gpu_nmmv.store.observed import read_observed
from gpu_nmmv.theory import observables


@over_members
def observed(run: Run, name: str | None = None) -> pd.DataFrame:
    """Each observable that is one number, with its error, for each point and sweep; or the one with this `name`.

    A distribution, or a mean by degree, has a row for each class, and `by_node` one for each node.
    HMF's value stands beside a stationary one.
    """
    return observed_in(Reading(run), name)


def observed_in(reading: Reading, name: str | None) -> pd.DataFrame:
    system, observing = reading.system, reading.system.observing
    if not observing.names:
        raise InputError(f"{reading.folder.path} observed nothing: scan with --observe")
    plain = [each for each in observing.names if observing.observable(each).single]
    names = [choice("observable", name, observing.names)] if name is not None else plain or [observing.names[0]]
    if name is None and (others := [each for each in observing.names if each not in names]):
        log.info("Name one of these for a table of its own: %s.", ", ".join(others))
    sums, classes = read_observed(reading.folder), observing.observable(names[0]).classes
    if (fewest := sums.groupby(POINT)["realization"].nunique().min()) < ENOUGH_REALIZATIONS:
        log.warning("Errors are from the scatter between realizations, and %d cannot give a sound one.", fewest)
    for each in (each for each in names if each in observing.marks and observing.columns[each] != each):
        log.warning("The column %s is taken, so your observable is in %s.", each, observing.columns[each])
    points = reading.points.table
    if observing.observable(names[0]).by_node:
        table = by_node(sums, points, system, names[0])
    else:
        table = by_class(sums, points, system, names[0]) if classes else in_time(sums, points, system, names)
    for known in (each for each in names if each in observables.KNOWN and not system.network.dimension):
        ends = table[[classes.name, f"{classes.name}_to"]].to_numpy() if classes else np.zeros((len(table), 2), int)
        values = np.empty(len(table))
        for (size, beta, noise), rows in table.groupby(POINT).indices.items():
            values[rows] = observables.stationary(known, system.theory(size, beta), noise, ends[rows])
        table[f"hmf_{known}"] = values
    for name in (name for name in ("flag", "age_capped", "remedy") if name in table):
        table[name] = table.pop(name)
    if "flag" in table and len(doubtful := table[table["flag"] != "ok"]):
        first = doubtful.iloc[0]
        log.warning(
            "%d of %d values are flagged, and may be wrong beyond their errors; for the first (size %d,"
            " beta %g, noise %g), %s.", len(doubtful), len(table), *first[POINT], first["remedy"],
        )  # fmt: skip
    return table
