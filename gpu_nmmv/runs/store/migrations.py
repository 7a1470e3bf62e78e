"""Everything that is needed only to open the run folders of earlier releases.

What is read from such a folder is translated here into the present format, so that no other module knows about earlier
ones. Nothing on disk changes until the run is next written to. The simulated data always stay as they are.
"""

from pathlib import Path
from typing import Any

from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.runs.store.parts import STATE, TABLE, list_parts

Stored = dict[str, Any]


def in_present_format(path: Path, manifest: Stored) -> Stored:
    """Return the content of the manifest of the run in `path`, as the present format would have it."""
    if manifest["format_version"] == 1:
        manifest = _from_format_1(path, manifest)
    if "ends" not in manifest:
        manifest = manifest | {"ends": _earlier_lengths(path, manifest)}
    if manifest["format_version"] <= 3:  # the noise of a custom rule then ended at 1, unless it ended at 1/2 or never
        manifest = manifest | {"noise_top": 1}
    if manifest["format_version"] <= 5:  # custom observables were then known by a hash of their bytecode
        observing = {key: value for key, value in manifest["observing"].items() if key != "steps"}
        manifest = manifest | {"observing": observing, "search": manifest["search"] and _search(manifest["search"])}
    return manifest


def _from_format_1(path: Path, manifest: Stored) -> Stored:
    """Add what format 2 introduced. Parts then had no system hash, so those beside the manifest count as the run's."""
    betas = {beta for block in manifest["blocks"] for beta, _ in block["points"]}
    return manifest | {
        "system": manifest["system"] | {"draws": "independent"},
        "tables": [[beta, None] for beta in sorted(betas) if manifest["system"]["activation"] == CUSTOM],
        "graphs": int(bool(manifest["graph"])),
        "family": None,
        "observing": {},
        "shorter": [],
        "choices": {},
        "unsealed": [part.path.name for kind in (TABLE, STATE) for part in list_parts(path, kind)],
    }


def _earlier_lengths(path: Path, manifest: Stored) -> set[int]:
    """Return each length in sweeps that a scan of format 1 or 2 has had, with its burn-in.

    Format 2 listed only the lengths that it could still go back to, and kept a longer table only if it was finished.
    """
    clocks = [] if manifest["search"] else manifest["blocks"][:1] + manifest["shorter"]
    ends = {clock["burn_in"] + clock["sweeps"] for clock in clocks}
    return ends | {part.sweep for part in list_parts(path, TABLE) if ends and part.sweep > max(ends)}


def _search(search: Stored) -> Stored:
    """Translate a search's plan. One that has ended keeps its outcome, and any other plans its next rounds afresh."""
    by_beta = [state if "stage" in state else _with_stage(state, search) for state in search["hunts"]]
    return {"theory": {}} | search | {"hunts": [_without_crossing_stage(state) for state in by_beta]}


def _with_stage(state: Stored, search: Stored) -> Stored:
    """Translate the state at one β from formats 1 to 3, which recorded the stage only in the words of `outcome`."""
    if not search["size"]:
        stage, states = _stages_without_given_sizes(state)
    elif len(search["size"]) == 1:
        stage, states = "peak", {"peak": state}
    else:
        stage = "given" if search.get("exponents") else "crossing"
        states = {stage: state}
    outcome = state["outcome"]
    ending = {"": None, "tolerance reached": "reached"}.get(outcome, "gave up")
    translated = {"beta": state["beta"], "stage": stage, "ending": ending, "outcome": outcome}
    for name, fields in states.items():
        translated[name] = {key: value for key, value in fields.items() if key != "outcome"}
    return translated


def _stages_without_given_sizes(state: Stored) -> tuple[str, dict[str, Stored]]:
    """Return the present stage of a search that chose its own sizes, and the state of each stage it has entered."""
    scaling = state.get("ladder", state)  # format 2 had no other stage
    states = {}
    if survey := state.get("survey"):
        states["survey"] = survey | {"located": True}
        if survey["outcome"] != "handed over to the ladder":
            return "two starts", states
    states["ladder"] = scaling
    if equation_of_state := state.get("state"):
        states["curve"] = equation_of_state | {"check": scaling["found"]}
        if scaling["outcome"] == "handed over to the equation of state":
            return "curve", states
    return "ladder", states


def _without_crossing_stage(state: Stored) -> Stored:
    """Replace the stage "crossing" of formats 1 to 5 by "given", which goes on from its noise range and run lengths."""
    if state["stage"] != "crossing":
        return state
    crossing = state["crossing"]
    runs = [{"size": size, "bracket": crossing["bracket"], "sweeps": sweeps} for size, sweeps in crossing["sweeps"]]
    given = {"beta": state["beta"], "rungs": runs, "error": crossing.get("error")}
    return {key: state[key] for key in ("beta", "ending", "outcome")} | {"stage": "given", "given": given}
