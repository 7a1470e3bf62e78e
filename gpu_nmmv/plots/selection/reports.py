"""The messages that go with figures. A picture marks a doubtful point, and the sentence about it goes to the log."""

import pandas as pd

from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.log import log
from gpu_nmmv.plots import layout
from gpu_nmmv.plots.selection.choice import listed

MAX_NAMED_ROWS = 8
"""A message names at most this many rows that have no f_c."""


def report_flagged_points(points: pd.DataFrame, what: str = "points") -> None:
    """Say how many of the points that a figure shows are doubtful. `what` names them."""
    _report_flags(layout.flagged_points(points), len(points), what)


def report_flagged_results(results: pd.DataFrame, what: str) -> None:
    """Say how many rows of a table of f_c or of exponents are doubtful. `what` names the rows."""
    _report_flags(doubtful_rows(results), len(results), what)


def _report_flags(flagged: pd.DataFrame, total: int, what: str) -> None:
    if len(flagged):
        message = "%d of %d %s are flagged (%s), and may be wrong beyond their errors. The figures mark them."
        log.warning(message, len(flagged), total, what, ", ".join(sorted(set(flagged["flag"]))))


def report_critical(critical: pd.DataFrame, settings: list[str]) -> None:
    """Say which rows of a table of f_c have no value, and how many of the others are doubtful.

    `settings` are the columns that tell the rows apart.
    """
    missing = layout.rows_without_transition(critical)
    report_flagged_results(critical.drop(missing.index), "values of f_c")
    for flag, rows in missing.groupby("flag"):
        named = rows[settings].head(MAX_NAMED_ROWS).to_dict("records")
        places = [", ".join(f"{name}={listed([value])}" for name, value in row.items()) for row in named]
        where = f" at {'; '.join(places)}" if settings else ""
        more = f", and at {len(rows) - len(named)} more" if len(rows) > len(named) and settings else ""
        log.warning("There is no f_c to draw (%s)%s%s. `nmmv critical` says why.", flag, where, more)


def report_missing_betas(kind: str, betas: list[float], shown: list[float]) -> None:
    """Say which values of β have no panel in a figure that has panels for others."""
    if missing := [beta for beta in betas if beta not in shown]:
        log.warning("The %s figure has nothing to show at beta=%s, so it has no panel there.", kind, listed(missing))


def report_undrawn(count: int, total: int, what: str, reason: str) -> None:
    """Say that some values are not in their figure."""
    if count:
        log.warning("%d of %d %s are not drawn, since %s.", count, total, what, reason)
