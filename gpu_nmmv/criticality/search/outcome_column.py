"""The column `outcome` of a search's table of f_c, which says how the search ended at each β.

The search stores why it stopped. But the table may show another estimate of f_c than the one on which the search
stopped. So the tolerance counts as reached only if the errors in the row itself meet it.
"""

import math
from typing import Any

import pandas as pd

from gpu_nmmv.criticality.search.manifest_entry import search_outcomes
from gpu_nmmv.criticality.search.stages.findings import Finding
from gpu_nmmv.criticality.search.stages.interface import SearchTarget
from gpu_nmmv.criticality.tables.flags import join_notes
from gpu_nmmv.criticality.verdicts.verdict import COEXISTENCE_ESTIMATOR, Method, error_of_ends
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.text import format_with_error


def add_outcomes(table: pd.DataFrame, manifest: Manifest, target: SearchTarget) -> None:
    """Insert the column `outcome` before the notes, and add to the note of a row that misses the tolerance."""
    stored_outcomes = search_outcomes(manifest)
    outcomes, notes = [], []
    for row in table.to_dict("records"):
        finding, outcome = stored_outcomes[row["beta"]]
        note = row["note"]
        if finding is Finding.REACHED and _misses_tolerance(row, target):
            outcome, reason = _explain_miss(row, target, has_given_graphs=bool(manifest.system.network.sizes))
            note = join_notes(reason, note)
        outcomes.append(outcome)
        notes.append(note)
    table.insert(table.columns.get_loc("note"), "outcome", outcomes)
    table["note"] = notes


def _misses_tolerance(row: dict[Any, Any], target: SearchTarget) -> bool:
    """Return whether a row shows a transition whose error is unknown or above the tolerance."""
    error = row["f_c_err"]
    if row.get("estimator") == COEXISTENCE_ESTIMATOR:
        error = error_of_ends(row["f_low"], row["f_low_err"], row["f_high_err"])
    return not (error <= target.tolerance or row["estimator"] == Method.NONE.value)


def _explain_miss(row: dict[Any, Any], target: SearchTarget, has_given_graphs: bool) -> tuple[str, str]:
    """Return the outcome and a note for a row that misses the tolerance, although the search has reached it."""
    if target.sizes and row.get("f_c_crossing_err", math.inf) <= target.tolerance:
        crossing = format_with_error(row["f_c_crossing"], row["f_c_crossing_err"])
        reason = f"the tolerance of {target.tolerance:g} is met by the plain crossing, {crossing}, and not by this f_c"
        if not has_given_graphs:  # their sizes cannot be left out
            reason += ": leave the sizes out to have it met at infinite size"
        return "only the crossing is within the tolerance", reason
    reason = f"the search ended within its tolerance of {target.tolerance:g}, but by another estimate than this"
    return "ended on another estimate", reason
