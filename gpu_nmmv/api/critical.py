"""`nmmv critical`."""

from pathlib import Path

import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.method import facts, sentence
from gpu_nmmv.api.common.reading import Reading, tell_tricritical, warn_of_flags
from gpu_nmmv.criticality.tables.critical_rows import ESTIMATORS, pair_rows
from gpu_nmmv.criticality.universality import checked_class_name
from gpu_nmmv.errors import checked_bool, checked_choice
from gpu_nmmv.log import log
from gpu_nmmv.theory.optional import limited_theory


@limited_theory()
def critical_table(
    run: Path, *, pairs: bool = False, estimator: str = "limit", universality: str | None = None
) -> pd.DataFrame:
    """f_c(β) at infinite size, with a total error `f_c_err` of the parts `f_c_stat` and `f_c_sys`.

    Where the sizes allow no extrapolation, or with `estimator="crossing"`, it is the plain Binder crossing, and for
    a fixed graph the peak of the susceptibility; the column `estimator` says which. With `pairs`, the crossing of
    every pair of sizes instead. `universality` declares a class, as for `phase_diagram`.
    The `flag` is `ok` only if the evidence supports each claim behind the row; otherwise `note` says which is open.
    The facts of the method go to the log.
    """
    pairs, estimator = checked_bool("pairs", pairs), checked_choice("estimator", estimator, ESTIMATORS)
    declared, behind = checked_class_name(universality), []

    @over_members
    def of_member(path: Path) -> pd.DataFrame:
        reading = Reading(path, declared)
        if pairs or not reading.fixed:
            reading.need_sizes()
        if pairs:
            return pd.DataFrame([row for each in reading.cases for row in pair_rows(each)])
        table = reading.critical(estimator)
        behind.append(facts(reading, table))
        return table

    table = tell_tricritical(of_member(run))
    if behind:
        log.info("%s", sentence(pd.concat(behind)))
    return warn_of_flags(table, "crossings" if pairs else "values of f_c")
