"""Proofs that a system has no transition, which need no simulation.

They spare a search from ever larger runs that could never end, and keep a scan's crossing from being taken for f_c.
"""

from contextlib import suppress

import numpy as np

from gpu_nmmv.criticality.witness import Witness
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.society import ONE_SIDED

STORED_KEY = "ruled out"
"""A proof is stored under this key among the answers of theory, since it may rest on the function of a custom rule."""

HIGHEST_DEGREES_TESTED = 3
"""A rule is tested at the typical degree, and at this many of the highest degrees that are likely to occur."""


def why_no_transition(prediction: Witness, size: int) -> str:
    """Return the reason why the system can have no transition, or "" if none is known."""
    if STORED_KEY not in prediction.notes:
        reason = _find_reason(prediction, size)
        if not reason:
            return ""
        prediction.notes[STORED_KEY] = reason
    return str(prediction.notes[STORED_KEY])


def _find_reason(prediction: Witness, size: int) -> str:
    system, network, rule = prediction.system, prediction.network, prediction.system.rule
    if network.random_links and not network.degrees(None).nodes_for_loops:
        return "the network is tree-like or in small pieces: a link leads to no more than one other, on average"
    if not system.society.balanced(size):
        return ONE_SIDED
    if system.society.traits.parameters:  # agents have their own parameters, so those of the rule prove nothing
        return ""

    degrees = network.degrees(size)
    tested_degrees = np.unique([degrees.typical, *degrees.likely(size)[-HIGHEST_DEGREES_TESTED:]])
    with suppress(InputError):  # a custom rule need not be valid at the noise at which it is tested
        if not rule.symmetric(tested_degrees):
            return rule.asymmetry
        if not system.ages(prediction.beta) and rule.proportional(tested_degrees):
            return (
                f"under {rule} each opposed neighbour here adds the same probability of a flip, and without aging any"
                " noise then ends all order once the network is large"
            )
    if network.complete and not rule.axis.bounded and prediction.diverges:
        return f"the critical {rule.noise.name} of the complete graph grows with its size, without limit"
    return ""
