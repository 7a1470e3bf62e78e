"""A class put to the data: its U at f_c is measured where that is loose, and a declared class is tested."""

from dataclasses import replace

import numpy as np

from gpu_nmmv.criticality.averaging import SIGMAS, Estimate
from gpu_nmmv.criticality.boundary import FEWEST_SIZES, Transition
from gpu_nmmv.criticality.curves import curves, log_odds
from gpu_nmmv.criticality.order import LOWEST, crossing_level
from gpu_nmmv.criticality.powers import estimates, powers
from gpu_nmmv.criticality.series import Series
from gpu_nmmv.criticality.universality import UNKNOWN, Universality
from gpu_nmmv.stats.points import Points
from gpu_nmmv.text import with_error

NEAR = 0.5
"""In log-odds. Corrections to scaling alone put crossings this far from a class's U."""


def judged(beta: float, points: Points, kind: Universality, series: list[Series] | None = None) -> Transition:
    """If the data contradict a declared class, none is assumed."""
    if kind.loose or kind.declared:
        crossing = crossing_level(curves(points, beta), kind.binder)
        unseen = kind.sinking * float(np.ptp(log_odds(np.array([crossing, LOWEST]))))
        open_minded = replace(UNKNOWN, binder=crossing, unseen=unseen)
        if kind.declared and (why := contradiction(measured(Transition(beta, points, open_minded)), kind)):
            refusal = f"the data are not of the class {kind.name}, so none is assumed: {why}"
            return Transition(beta, points, open_minded, refusal=refusal)
        if kind.loose and not (kind.doubts and np.ptp(log_odds(np.array([crossing, kind.binder]))) < NEAR):
            kind = replace(kind, binder=crossing, doubts=(), unseen=max(unseen, kind.unseen))
    return Transition(beta, points, kind, series or [] if kind.mean_field else [])


def measured(transition: Transition) -> list[Estimate]:
    """The powers of N in the slope of U and in 1/|m|; none unless enough sizes resolve them."""
    found = powers(transition)
    return estimates(found)[:2] if found and len(found.best.levels) >= FEWEST_SIZES else []


def contradiction(found: list[Estimate], kind: Universality) -> str:
    """Which of the `measured` powers is not that of a class; empty if both may be."""
    claims = zip(("the slope of U grows", "|m| falls"), (1, -1), found, (kind.steepening, kind.thinning))
    for what, sign, power, expected in claims:
        if abs(power.value - expected) > SIGMAS * power.error:
            return f"{what} as N^{with_error(sign * power.value, power.error)}, and not as N^{sign * expected:.3g}"
    return ""
