"""A run folder in, a table out."""

import numpy as np
import pandas as pd

from gpu_nmmv.analysis import comparison
from gpu_nmmv.analysis.boundary import ESTIMATORS, worst_point
from gpu_nmmv.api.method import facts, sentence
from gpu_nmmv.api.reading import Reading, warn_of_flags
from gpu_nmmv.api.studies import Run, over_members
from gpu_nmmv.errors import choice, switch
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.rule import changes_past_cap
from gpu_nmmv.theory import predict


@over_members
def results(run: Run, *, replicas: bool = False) -> pd.DataFrame:
    """Every observable of each point with its error, the HMF value, and the quality of the run.

    With `replicas`, each replica's own time averages instead.
    """
    replicas, reading = switch("replicas", replicas), Reading(run)
    if replicas:
        return reading.samples.averages()
    system, table = reading.system, reading.points.table
    degrees = {size: system.network.degrees(size) for size in table["size"].unique()}
    table.insert(table.columns.get_loc("tau") + 1, "hmf_m", predict.at_points(table, degrees, system.activation, "hmf"))
    reached = table.pop("oldest") == AGE_CAP
    changing = [beta for beta in table["beta"][reached].unique() if changes_past_cap(system.activation, beta)]
    table = table.assign(age_capped=reached & table["beta"].isin(changing), remedy=table.pop("remedy"))
    table.attrs["lattice"] = system.network.lattice is not None

    doubtful = table[table["flag"] != "ok"]
    if len(doubtful) and reading.manifest.search:
        log.warning("%d of %d points are flagged, mostly a search's early trials.", len(doubtful), len(table))
    elif len(doubtful):
        worst = worst_point(doubtful)
        log.warning(
            "%d of %d points are flagged; for the worst (size %d, beta %g, noise %g), %s.",
            len(doubtful), len(table), worst["size"], worst["beta"], worst["noise"], worst["remedy"],
        )  # fmt: skip
    return table


def critical(run: Run, *, pairs: bool = False, estimator: str = "limit") -> pd.DataFrame:
    """f_c(β) at infinite size, with a total error `f_c_err` of the parts `f_c_stat` and `f_c_sys`.

    Where the sizes allow no extrapolation, or with `estimator="crossing"`, it is the plain Binder crossing, and for
    a fixed graph the peak of the susceptibility; the column `estimator` says which. With `pairs`, the crossing of
    every pair of sizes instead. The facts of the method go to the log.
    """
    pairs, estimator = switch("pairs", pairs), choice("estimator", estimator, ESTIMATORS)
    behind = []

    @over_members
    def of_member(path: Run) -> pd.DataFrame:
        reading = Reading(path)
        if pairs or not reading.fixed:
            reading.need_sizes()
        if pairs:
            return pd.DataFrame([row for each in reading.transitions for row in each.pair_rows()])
        table = reading.critical(estimator)
        behind.append(facts(reading, table))
        return table

    table = of_member(run)
    if behind:
        log.info("%s", sentence(pd.concat(behind)))
    return warn_of_flags(table, "crossings" if pairs else "values of f_c")


@over_members
def scaling(run: Run, *, collapse: bool = False) -> pd.DataFrame:
    """The finite-size exponents 1/ν, β/ν and γ/ν for each of the model's β: powers of L on a lattice, else of N.

    They are named `correlation_exponent`, `magnetization_exponent` and `susceptibility_exponent`.
    With `collapse`, the points rescaled by them instead.
    """
    collapse, reading = switch("collapse", collapse), Reading(run)
    reading.need_sizes()
    exponents = warn_of_flags(reading.exponents, "sets of exponents")
    return reading.collapse() if collapse else exponents


@over_members
def validate(run: Run, *, method: str = "hmf") -> pd.DataFrame:
    """Each point's |m| against the theory `method`: the `residual` in error bars, and a `verdict`.

    Where AME is cheap, both theories' values are given too, with the `closest`, and a notice ranks them.
    """
    reading = Reading(run)
    table = comparison.compare(reading.points.table, reading.system.network, reading.system.activation, method)
    warn_of_flags(table, "points")
    verdicts, counts = np.unique(table["verdict"], return_counts=True)
    log.info("Of %d points, %s.", len(table), "; ".join(f"{n} × {verdict}" for verdict, n in zip(verdicts, counts)))
    log.info("%s", comparison.ranking(table))
    return table
