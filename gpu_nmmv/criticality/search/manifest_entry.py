"""Create, change and read the entry `search` of a run's manifest, which is all that a search stores besides its runs.

The entry has these keys:

    size, beta                          the sizes that the user gave, if any, and the values of β
    tolerance, exponents, universality  the target
    hunts                               the state of the search at each β
    blocks_done                         how many of the manifest's blocks belong to finished rounds
    theory                              the mean-field predictions for each β, so that each is computed once
    retarget                            present while a new target has yet to be applied
    unjudged                            the β that have not yet judged the last finished round
    shape                               why the shape of the graphs rules out a transition, or an empty string
    looked_ahead_of                     the largest size that had been simulated when the shape was last checked
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_nmmv.criticality.search.at_one_beta import SearchAtBeta
from gpu_nmmv.criticality.search.stages.findings import Finding
from gpu_nmmv.criticality.search.stages.interface import SearchTarget
from gpu_nmmv.errors import InputError
from gpu_nmmv.runs.store.differences import refuse_differences
from gpu_nmmv.runs.store.manifest import Manifest

BUDGET_SPENT = "budget spent"
"""The outcome of a search that has not ended."""


def with_search(
    manifest: Manifest, out: Path, sizes: tuple[int, ...], betas: tuple[float, ...], target_settings: dict[str, Any]
) -> Manifest:
    """Return the manifest with a new search, or with a new target for the search that it holds.

    `target_settings` may have the keys `tolerance`, `exponents` and `universality`. Any that is missing keeps its
    stored value. The sizes and the values of β cannot change. `out` only names the folder in messages.
    """
    if manifest.grids or (manifest.blocks and manifest.search is None):
        raise InputError(f"{out} holds a scan, which a phase diagram cannot join: choose another --out")
    fixed_settings: dict[str, Any] = {"size": list(sizes), "beta": list(betas)}
    entry = manifest.search
    if entry:
        refuse_differences(out, {name: entry[name] for name in fixed_settings}, fixed_settings)

    target = SearchTarget.from_stored((entry or {}) | fixed_settings | target_settings)
    stored_target = {
        "tolerance": target.tolerance,
        "exponents": target.exponent_tolerance,
        "universality": target.universality,
    }
    if not entry:
        unstarted = [SearchAtBeta(beta).to_json() for beta in betas]
        entry = fixed_settings | stored_target | {"blocks_done": 0, "hunts": unstarted, "theory": {}}
    elif target != SearchTarget.from_stored(entry):
        entry = entry | stored_target | {"retarget": True}
    return replace(manifest, search=entry)


def search_outcomes(manifest: Manifest) -> dict[float, tuple[Finding | None, str]]:
    """Return, for each β, the finding with which its search ended and that finding in words.

    A search that has not ended has the finding None.
    """
    assert manifest.search
    return {
        state["beta"]: (Finding(state["ending"]), state["outcome"]) if state["ending"] else (None, BUDGET_SPENT)
        for state in manifest.search["hunts"]
    }
