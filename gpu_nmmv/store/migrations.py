"""Translate the search in a manifest of an earlier format into the present form.

Each earlier form is recognised by its content, so a search in the present form passes unchanged. Only the plan is
translated. The simulated data stay as they are, and so does the outcome of a search that has ended.
"""

from typing import Any

Stored = dict[str, Any]


def current_search(search: Stored) -> Stored:
    """Return a manifest's entry `search` in the present form."""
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
