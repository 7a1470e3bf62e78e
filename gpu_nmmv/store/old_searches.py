"""The state of a search from formats 1 to 3, which told it in sentences, as the stages and endings of today."""

from typing import Any

Stored = dict[str, Any]

_TO_LADDER, _TO_CURVE = "handed over to the ladder", "handed over to the equation of state"


def typed_search(search: Stored) -> Stored:
    return search | {"hunts": [_typed(hunt, search) for hunt in search["hunts"]], "theory": {}}


def _typed(hunt: Stored, search: Stored) -> Stored:
    if not search["size"]:
        stage, steps = _of_limit(hunt)
    else:
        stage = "peak" if len(search["size"]) == 1 else "given" if search.get("exponents") else "crossing"
        steps = {stage: hunt}
    plain = {name: {key: value for key, value in step.items() if key != "outcome"} for name, step in steps.items()}
    return {
        "beta": hunt["beta"],
        "stage": stage,
        "ending": _ending(hunt["outcome"]),
        "outcome": hunt["outcome"],
    } | plain


def _of_limit(hunt: Stored) -> tuple[str, dict[str, Stored]]:
    """Format 2 has a bare ladder, which goes on as one until it is given another tolerance."""
    ladder, curve, survey = hunt.get("ladder", hunt), hunt.get("state"), hunt.get("survey")
    steps = {"survey": survey | {"located": True}} if survey else {}
    if survey and survey["outcome"] != _TO_LADDER:
        return "two starts", steps
    steps["ladder"] = ladder
    if curve:
        steps["curve"] = curve | {"check": ladder["found"]}
    return "curve" if curve and ladder["outcome"] == _TO_CURVE else "ladder", steps


def _ending(outcome: str) -> str | None:
    if not outcome:
        return None
    return "reached" if outcome == "tolerance reached" else "gave up"
