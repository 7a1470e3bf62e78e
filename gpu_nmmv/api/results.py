"""`nmmv results`."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.reading import Reading, whereabouts
from gpu_nmmv.api.common.scanning import where_to_look
from gpu_nmmv.criticality.tables.flags import worst_point
from gpu_nmmv.errors import checked_bool
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.runs.store.samples import Samples
from gpu_nmmv.stats.age_cap import changed_by_cap
from gpu_nmmv.stats.quality import CAPPED, IN_TIME
from gpu_nmmv.theory import predict
from gpu_nmmv.theory.optional import limited_theory


@limited_theory()
def results_table(run: Path, *, replicas: bool = False) -> pd.DataFrame:
    """Every observable of each point with its error, the HMF value, and the quality of the run.

    With `replicas`, each replica's own time averages instead. If a phase diagram has a map, its points come last,
    and are marked in the column `map`.
    """
    if checked_bool("replicas", replicas):
        return over_members(lambda member: _replicas(Reading(member)))(run)
    searched = []

    @over_members
    def of_member(member: Path) -> pd.DataFrame:
        searched.append(bool((reading := Reading(member)).manifest.search))
        return _points(reading)

    table = of_member(run)
    doubtful = table[~table["flag"].isin(["ok", IN_TIME])]
    if len(doubtful) and any(searched):
        log.warning("%d of %d points are flagged, mostly a search's early trials.", len(doubtful), len(table))
    elif len(doubtful):
        worst = worst_point(doubtful)
        log.warning(
            "%d of %d points are flagged; for the worst (%s), %s.",
            len(doubtful), len(table), whereabouts(table, worst), worst["remedy"],
        )  # fmt: skip
    return table


def _with_map(table: pd.DataFrame, of_map: pd.DataFrame | None, start: str) -> pd.DataFrame:
    if of_map is None:
        return table
    of_map = of_map.assign(start=start) if "start" in table else of_map
    return pd.concat([table.assign(map=False), of_map.assign(map=True)], ignore_index=True)


def _replicas(reading: Reading) -> pd.DataFrame:
    def flagged(samples: Samples) -> pd.DataFrame:
        return samples.averages().assign(flag=np.where(changed_by_cap(samples.replicas, reading.system), CAPPED, "ok"))

    return _with_map(flagged(reading.samples), flagged(reading.map_samples) if reading.map_samples else None, "")


def _points(reading: Reading) -> pd.DataFrame:
    system = reading.system
    table = _with_map(reading.points.table, reading.map_points, system.start)
    stationary = table[table["flag"] != IN_TIME]
    hmf_m = pd.Series(predict.magnetization_at_points(stationary, system.theory, "hmf"), stationary.index)
    table.insert(table.columns.get_loc("tau") + 1, "hmf_m", hmf_m)
    reached = table.pop("oldest") == AGE_CAP
    felt = [beta for beta in table["beta"][reached].unique() if system.feels_cap(beta)]
    table = table.assign(age_capped=reached & table["beta"].isin(felt), remedy=table.pop("remedy"))
    table.attrs["lattice"] = system.network.dimension > 0
    if reading.manifest.in_time:
        table.loc[table["flag"] == IN_TIME, "remedy"] += f": {where_to_look(system)}"
        log.warning("This is a run in time, and this table only averages over its stages: %s.", where_to_look(system))
    return table
