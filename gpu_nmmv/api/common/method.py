"""The facts that a paper's sentence on its method needs."""

import pandas as pd

from gpu_nmmv.api.common.reading import Reading
from gpu_nmmv.criticality.verdicts.verdict import LIMIT_ESTIMATOR, Method
from gpu_nmmv.model.rule import MAJORITY

_COUNTS = ["size", "burn_in", "sweeps", "realizations", "replicas"]


def facts(reading: Reading, critical: pd.DataFrame) -> pd.DataFrame:
    """A row for each point that a run's table of f_c rests on."""
    points, system = reading.final.table, reading.system
    versions = sorted({entry["versions"].get("gpu-nmmv", "?") for entry in reading.manifest.history})
    about = critical.reindex(columns=["beta", "estimator", "method", "universality", "sizes"])
    # A search has runs of its own for the equation of state. In a scan, those are among the points.
    by_state = (
        set(about["beta"][about["method"] == Method.EQUATION_OF_STATE.value]) if reading.manifest.search else set()
    )
    looked = [
        (
            each.beta,
            series.size,
            series.clock.burn_in,
            series.clock.sweeps,
            series.graph_count,
            series.graph_count * series.repeat_count,
        )
        for each in reading.transitions
        if each.beta in by_state and each.equation_of_state
        for series in each.equation_of_state.series
    ]
    rest = points.loc[~points["beta"].isin(by_state), ["beta", *_COUNTS]].itertuples(index=False)
    rows = pd.DataFrame([*looked, *rest], columns=["beta", *_COUNTS]).merge(about)
    rows = rows[
        [pd.isna(used) or not used or str(size) in used.split() for size, used in zip(rows["size"], rows["sizes"])]
    ]
    rule = system.rule.label + system.rule.aging_suffix
    society = "; ".join(f"{key.replace('_', ' ')} {_listed(each)}" for key, each in system.society.identity().items())
    return rows.assign(
        version=" and ".join(versions),
        seed=system.seed,
        draws=system.draws,
        start=system.start,
        rule=rule,
        society=society or None,
    )


def _listed(value: object) -> str:
    return " + ".join(value) if isinstance(value, list) else str(value)


def sentence(rows: pd.DataFrame) -> str:
    """From the `facts` of one run, or of all members of a study."""
    span = {name: " to ".join(f"{n:,}" for n in sorted({rows[name].min(), rows[name].max()})) for name in _COUNTS}
    each = {name: " and ".join(map(str, rows[name].dropna().unique())) for name in rows if name not in ("beta", *span)}
    assumed = f", universality class {each['universality']}" if LIMIT_ESTIMATOR in each["estimator"] else ""
    if each["method"]:
        assumed += f", by the {each['method']}"
    rule = f" rule {each['rule']}," if each["rule"] != MAJORITY.label else ""
    rule += f" {each['society']}," if each["society"] else ""
    return (
        f"Method: gpu-nmmv {each['version']},{rule} seed {each['seed']}, {each['draws']} draws, {each['start']} start;"
        f" {span['size']} nodes; {span['burn_in']} sweeps of burn-in and {span['sweeps']} measured;"
        f" {span['realizations']} realizations and {span['replicas']} replicas a point;"
        f" estimator: {each['estimator']}{assumed}."
    )
