"""The sentence on the method that is logged with a table of f_c, with the facts that a paper should state.

An example is:

    Method: gpu-nmmv 0.6.0, seed 1, independent draws, random start; 100 to 400 nodes; 2,000 sweeps of burn-in and
    10,000 measured; 8 realizations and 8 replicas a point; estimator: Binder crossing at finite size.

The facts are first collected as a table, so that one sentence can cover all members of a study.
"""

import pandas as pd

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.criticality.verdicts.verdict import LIMIT_ESTIMATOR, Method
from gpu_nmmv.model.rule import MAJORITY
from gpu_nmmv.networks.agents.quenched_disorder import QuenchedDisorder

COUNT_COLUMNS = ["size", "burn_in", "sweeps", "realizations", "replicas"]
"""The facts that are numbers. The sentence gives the range of each."""


def method_facts(analysis: RunAnalysis, critical: pd.DataFrame) -> pd.DataFrame:
    """Return a row of facts for each set of runs on which `critical`, the run's table of f_c, rests."""
    estimates = critical.reindex(columns=["beta", "estimator", "method", "universality", "sizes"])
    rows = _counts_of_runs(analysis, estimates).merge(estimates)
    rows = rows[[_is_among(size, fitted_sizes) for size, fitted_sizes in zip(rows["size"], rows["sizes"])]]

    system = analysis.system
    versions = sorted({entry["versions"].get("gpu-nmmv", "?") for entry in analysis.manifest.history})
    return rows.assign(
        version=" and ".join(versions),
        seed=system.seed,
        draws=system.draws,
        start=system.start,
        rule=system.rule.label + system.rule.aging_suffix,
        quenched_disorder=_describe_quenched_disorder(system.quenched_disorder) or None,
    )


def _counts_of_runs(analysis: RunAnalysis, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return β and the `COUNT_COLUMNS` of the runs from which f_c may have been estimated.

    These are the final points, except where a search has fitted the equation of state. A search makes separate runs
    for that, whereas a scan fits it to its ordinary points.
    """
    betas_with_separate_runs = set()
    if analysis.manifest.search:
        betas_with_separate_runs = set(estimates["beta"][estimates["method"] == Method.EQUATION_OF_STATE.value])

    rows = []
    for transition in analysis.transitions:
        if transition.beta in betas_with_separate_runs and transition.equation_of_state:
            for series in transition.equation_of_state.series:
                clock, graphs = series.clock, series.graph_count
                replicas = graphs * series.repeat_count
                rows.append((transition.beta, series.size, clock.burn_in, clock.sweeps, graphs, replicas))

    columns = ["beta", *COUNT_COLUMNS]
    points = analysis.final_points.table
    rows += points.loc[~points["beta"].isin(betas_with_separate_runs), columns].itertuples(index=False)
    return pd.DataFrame(rows, columns=columns)


def _is_among(size: int, fitted_sizes: str | float) -> bool:
    """Return whether a size is in a list such as "100 200 400". A missing or empty list stands for all sizes."""
    if not (isinstance(fitted_sizes, str) and fitted_sizes):
        return True
    return str(size) in fitted_sizes.split()


def _describe_quenched_disorder(quenched_disorder: QuenchedDisorder) -> str:
    """Return text such as "agents 0.1:contrarian=yes; negative links 0.2", which is empty if there is none."""
    clauses = []
    for setting, value in quenched_disorder.identity().items():
        text = " + ".join(value) if isinstance(value, list) else str(value)
        clauses.append(f"{setting.replace('_', ' ')} {text}")
    return "; ".join(clauses)


def method_sentence(facts: pd.DataFrame) -> str:
    """Return the sentence for the `method_facts` of one run, or for those of all members of a study."""

    def span(column: str) -> str:
        return " to ".join(f"{count:,}" for count in sorted({facts[column].min(), facts[column].max()}))

    def values(column: str) -> str:
        return " and ".join(map(str, facts[column].dropna().unique()))

    setup = [f"gpu-nmmv {values('version')}"]
    if values("rule") != MAJORITY.label:
        setup.append(f"rule {values('rule')}")
    if values("quenched_disorder"):
        setup.append(values("quenched_disorder"))
    setup += [f"seed {values('seed')}", f"{values('draws')} draws", f"{values('start')} start"]

    estimator = values("estimator")
    if LIMIT_ESTIMATOR in estimator:
        estimator += f", universality class {values('universality')}"
    if values("method"):
        estimator += f", by the {values('method')}"
    return (
        f"Method: {', '.join(setup)}; {span('size')} nodes;"
        f" {span('burn_in')} sweeps of burn-in and {span('sweeps')} measured;"
        f" {span('realizations')} realizations and {span('replicas')} replicas a point; estimator: {estimator}."
    )
