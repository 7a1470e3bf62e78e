"""The tables of `Run.observed` and `Run.recorded`: what a scan has measured or kept besides the moments of m.

An *observable* is averaged over the replicas, and has an error. A *recording* is raw data of each single replica.
"""

from pathlib import Path

import pandas as pd

from gpu_nmmv.api.tables.members import describe_row, table_of_analyses, table_of_members
from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.engine.observables.plan import SNAPSHOTS
from gpu_nmmv.errors import InputError, checked_bool, checked_choice
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import with_noise_symbol
from gpu_nmmv.runs.execute.completing import warn_if_ages_capped
from gpu_nmmv.runs.plan.system import RECORDS
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.reading.samples import read_recorded
from gpu_nmmv.stats.observable_selection import table_of_means, table_of_realizations, table_of_slopes
from gpu_nmmv.stats.points import POINT_COLUMNS
from gpu_nmmv.stats.recorded_rows import expand_recorded, with_cap_flag
from gpu_nmmv.stats.slopes import parse_window
from gpu_nmmv.theory.optional import limited_theory


@limited_theory()
def observed_table(
    path: Path, name: str | None, *, slope: str | tuple[float, float] | None, realizations: bool
) -> pd.DataFrame:
    """Return the table of `Run.observed`, and warn of any flagged values in it."""
    window = None if slope is None else parse_window(slope)
    if checked_bool("realizations", realizations) and window:
        raise InputError(
            "a slope is fitted to the mean over the realizations: give --slope or --realizations, not both"
        )

    def member_table(analysis: RunAnalysis) -> pd.DataFrame:
        if not analysis.system.observing.names:
            raise InputError("this run observed nothing: that takes a new scan with --observe or --average")
        sums, points, system = analysis.observed_sums, analysis.points.table, analysis.system
        if realizations:
            return table_of_realizations(sums, points, system, name)
        if window:
            return table_of_slopes(sums, points, system, name, window)
        return table_of_means(sums, points, system, name)

    table = table_of_analyses(path, member_table)
    _warn_of_flagged_values(table, [*POINT_COLUMNS, "observable"] if window else POINT_COLUMNS)
    return table


def _warn_of_flagged_values(table: pd.DataFrame, naming_columns: list[str]) -> None:
    flagged = table[table["flag"] != "ok"]
    if flagged.empty:
        return
    first = flagged.iloc[0]
    log.warning(
        "%d of %d values are flagged, and may be wrong beyond their errors; for the first (%s), %s.",
        len(flagged),
        len(table),
        describe_row(table, first, *naming_columns),
        first["remedy"],
    )


def recorded_table(path: Path, what: str) -> pd.DataFrame:
    """Return the table of `Run.recorded`."""

    def member_table(member: Path) -> pd.DataFrame:
        folder = RunFolder.open(member)
        warn_if_ages_capped(folder)
        replicas = read_recorded(folder, checked_choice("record", what, (*RECORDS, SNAPSHOTS)))
        table = with_noise_symbol(expand_recorded(folder, replicas, what), folder.manifest.system.rule)
        return with_cap_flag(folder, table)

    return table_of_members(path, member_table)
