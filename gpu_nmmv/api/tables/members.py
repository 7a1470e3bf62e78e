"""One table for all members of a study, with a column for each varied setting.

A *member* is the run for one combination of the varied settings. A run outside a study keeps its table as it is.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gpu_nmmv.log import without_repeated_messages
from gpu_nmmv.networks.member_labels import stack_member_tables, with_noise_symbol
from gpu_nmmv.runs.store.study_members import list_members, read_members

if TYPE_CHECKING:
    from gpu_nmmv.criticality.run_analysis import RunAnalysis


def table_of_members(path: Path, make_table: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """Call `make_table` with the folder of each member of the run in `path`, and return the results as one table."""
    members = list_members(path)
    with without_repeated_messages():
        tables = read_members(members, make_table)
    first_labels, first_table = tables[0]
    return stack_member_tables(tables) if first_labels else first_table


def table_of_analyses(
    path: Path, make_table: Callable[["RunAnalysis"], pd.DataFrame], universality: str | None = None
) -> pd.DataFrame:
    """Call `make_table` with the analysis of each member of the run in `path`, and return the results as one table."""
    from gpu_nmmv.criticality.run_analysis import RunAnalysis  # this loads SciPy, which a scan's status does not need

    def member_table(member: Path) -> pd.DataFrame:
        analysis = RunAnalysis(member, universality)
        return with_noise_symbol(analysis.with_applicable_remedies(make_table(analysis)), analysis.system.rule)

    return table_of_members(path, member_table)


def describe_row(table: pd.DataFrame, row: pd.Series, *columns: str) -> str:
    """Return text such as "k 4, size 100" that names a row by its member and by its values in these columns."""
    varied_settings = table.columns[: table.attrs.get("varied", 0)]
    return ", ".join(
        f"{name} {row[name]:g}" if isinstance(row[name], float) else f"{name} {row[name]}"
        for name in [*varied_settings, *columns]
    )
