"""What each flag means, and which rows of a table are doubtful."""

import pandas as pd

MEANINGS = {
    # The flags of the runs at one point. A result that rests on such points takes their flag.
    "short": "the runs were too short for the time that the system takes to forget its state",
    "drifting": "the values were still changing during the measurement",
    "split": "the replicas stayed in different states",
    "slow-agents": "some agents may still remember their start, although |m| seems to have settled",
    "frozen": "|m| never changed during the measurement",
    "capped": "agents reached the highest age that is stored, which can have changed the values",
    "in-time": "the run follows a process in time, so this average is no stationary value",
    "few-orders": "too few realizations were run to show the scatter between orders of updates",
    "rare-outcomes": "runs from this start can end in very different ways, and a rare one may be missing",
    # The flags of other observables, and of their slopes.
    "rare-events": "the value rests on too few events for a reliable error",
    "no-scatter": "all realizations gave the same value, so nothing shows how much it can vary",
    "undefined": "the observable had no finite value at some measurement",
    "unfinished": "some replicas had not reached consensus when the run ended",
    "finite-size": "the domains are so large that the size of the lattice limits them",
    "bends": "the exponent changes within the window, so this is no power law",
    "unresolved": "a value in the window is missing or too near 0, so there is no slope",
    # The flags of a critical point.
    "discontinuous": "the transition is a jump, with a range of the noise in which both phases last",
    "no-order": "the infinite system does not order, so it has no critical noise",
    "no-limit": "the transition moves to the end of the noise's range as the size grows",
    "other-class": "the measured exponents contradict the universality class that the fit assumes",
    "limit-unsure": "the data do not show whether the infinite system has a transition",
    "sizes-unsure": "the sizes may be too few or too small to stand for the infinite system",
    "jump-unsure": "the data do not show whether the transition is continuous",
    "class-unsure": "the data do not show whether the universality class that the fit assumes holds",
    "several-transitions": "order may end and return as the noise rises, and the row gives one transition",
    "disagree": "the equation of state and finite-size scaling give different values of f_c",
    "bracketed": "f_c is only known to lie between two values of the noise",
}
"""The meaning of each flag other than `ok`."""

DISAGREEMENT = "the value lies further from theory than its error and the theory's accuracy allow"
"""The meaning of the one verdict of `validate` that makes a row doubtful."""


def flag_meanings(table: pd.DataFrame) -> list[str]:
    """Return a line such as "split: the replicas ..." for each of our flags that occurs, other than `ok`."""
    flags = table["flag"][is_flagged(table)].unique() if "flag" in table else ()
    meanings = [f"{flag}: {MEANINGS[flag]}" for flag in flags if flag in MEANINGS]
    return [*meanings, f"disagrees: {DISAGREEMENT}"] if disagrees_with_theory(table).any() else meanings


def is_flagged(table: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether it has a flag other than `ok`."""
    if "flag" not in table:
        return pd.Series(False, table.index)
    return table["flag"].notna() & (table["flag"] != "ok")


def is_doubtful(table: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether it may be wrong beyond its errors. A flag such as `no-order` is a finding."""
    flagged, disagrees = is_flagged(table), disagrees_with_theory(table)
    if not flagged.any():
        return disagrees
    from gpu_nmmv.criticality.tables.flags import doubtful_rows  # this loads SciPy, which a status does not need

    return disagrees | (flagged & table.index.isin(doubtful_rows(table).index))


def disagrees_with_theory(table: pd.DataFrame) -> pd.Series:
    """Return, for each row, whether its verdict is that it disagrees with theory."""
    if "verdict" not in table:
        return pd.Series(False, table.index)
    return table["verdict"].map(lambda verdict: str(verdict).startswith("disagrees")).astype(bool)
