"""The tables of `Run.critical` and `Run.scaling`: the critical noise f_c and the critical exponents at each β."""

from functools import partial
from pathlib import Path

import pandas as pd

from gpu_nmmv.api.tables.members import table_of_analyses
from gpu_nmmv.api.tables.method import method_facts, method_statement
from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.criticality.tables.critical_rows import ESTIMATORS, pair_rows
from gpu_nmmv.criticality.tables.notices import announce_tricritical_points, warn_of_flags
from gpu_nmmv.criticality.tables.tricritical import with_tricritical_points
from gpu_nmmv.criticality.universality import checked_class_name
from gpu_nmmv.errors import checked_bool, checked_choice
from gpu_nmmv.log import log
from gpu_nmmv.theory.optional import limited_theory


@limited_theory()
def critical_table(path: Path, *, pairs: bool, estimator: str, universality: str | None) -> pd.DataFrame:
    """Return the table of `Run.critical`. Log the method, any tricritical points, and the number of flagged rows."""
    pairs = checked_bool("pairs", pairs)
    estimator = checked_choice("estimator", estimator, ESTIMATORS)
    universality = checked_class_name(universality)
    facts_of_members = []

    def member_table(analysis: RunAnalysis) -> pd.DataFrame:
        if pairs or not analysis.is_fixed_graph:  # a fixed graph has the peak of its susceptibility instead
            analysis.require_several_sizes()
        if pairs:
            return pd.DataFrame([row for case in analysis.cases for row in pair_rows(case)])
        table = analysis.critical_table(estimator)
        facts_of_members.append(method_facts(analysis, table))
        return table

    table = with_tricritical_points(table_of_analyses(path, member_table, universality))
    announce_tricritical_points(table)
    if facts_of_members:
        log.info("%s", method_statement(facts_of_members))
    warn_of_flags(table, "crossings" if pairs else "values of f_c")
    return table


def scaling_table(path: Path, *, collapse: bool, universality: str | None) -> pd.DataFrame:
    """Return the table of `Run.scaling`, and warn of any flagged exponents."""
    return table_of_analyses(
        path, partial(_scaling_of_member, checked_bool("collapse", collapse)), checked_class_name(universality)
    )


def _scaling_of_member(collapse: bool, analysis: RunAnalysis) -> pd.DataFrame:
    analysis.require_several_sizes()
    warn_of_flags(analysis.exponents, "sets of exponents")
    return analysis.collapse_table() if collapse else analysis.exponents
