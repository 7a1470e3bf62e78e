"""The phase boundary f_c(β) from a run's points."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.analysis.crossing import Crossing, cross
from gpu_nmmv.analysis.curves import Curve, curves, error, local_fit
from gpu_nmmv.analysis.points import Points, estimate
from gpu_nmmv.store.samples import Samples


def final_points(samples: Samples) -> Points:
    """At each size and β, only the points of the longest runs: a search's first trials are too short."""
    return estimate(samples.longest(["size", "beta"]))


def main_pair(found: list[Curve]) -> tuple[Curve, Curve]:
    """The largest size, after the largest that has at most a quarter of its nodes, or else the smallest.

    Nearer sizes have cumulants so alike that their crossing takes several times the data.
    """
    apart = [curve for curve in found if 4 * curve.size <= found[-1].size]
    return apart[-1] if apart else found[0], found[-1]


def pair_table(points: Points) -> pd.DataFrame:
    """The crossing of every pair of sizes."""
    rows = []
    for beta in np.unique(points.table["beta"]):
        found = curves(points, beta)
        for place, large in enumerate(found):
            for small in found[:place]:
                crossing = cross(small, large)
                sizes = {"beta": beta, "size_small": small.size, "size_large": large.size}
                values = {"f_c": crossing.value, "f_c_err": crossing.error, "binder_c": crossing.binder}
                rows.append(sizes | values | {"note": crossing.note})
    return pd.DataFrame(rows)


def boundary(points: Points, searched: bool = False) -> pd.DataFrame:
    """f_c is the crossing of the `main_pair`. f_c_sys is its drift with size: how far from it lie
    the crossings of neighbours among the three largest sizes."""
    rows = []
    for beta in np.unique(points.table["beta"]):
        found = curves(points, beta)
        pair = main_pair(found) if len(found) > 1 else None
        main = cross(*pair) if pair else Crossing(note="fewer than two sizes have results")
        others = [cross(*near).value for near in pairwise(found[-3:]) if near != pair]
        rows.append(
            {
                "beta": beta,
                "f_c": main.value,
                "f_c_err": main.error,
                "f_c_sys": np.fmax.reduce([math.nan, *(abs(other - main.value) for other in others)]),
                "binder_c": main.binder,
                "estimator": "Binder crossing",
                "note": _note(main.note, points, list(pair or ()), main.value, searched),
            }
        )
    return pd.DataFrame(rows)


def peaks(points: Points) -> pd.DataFrame:
    """For one fixed graph: the noise at which the susceptibility is highest."""
    rows = []
    for beta in np.unique(points.table["beta"]):
        found = curves(points, beta)
        peak: dict[str, Any] = _peak(found[-1]) if found else {"note": "no results"}
        blank = {"beta": beta, "f_c": math.nan, "f_c_err": math.nan, "estimator": "susceptibility peak"}
        rows.append(blank | peak | {"note": _note(peak["note"], points, found, peak.get("f_c", math.nan))})
    return pd.DataFrame(rows)


def _peak(curve: Curve) -> dict[str, Any]:
    noise, chi = curve.noise, np.log(np.maximum(curve["chi"], 1e-300))
    top = int(np.argmax(chi[0]))
    if top in (0, len(noise) - 1):
        return {"note": f"no peak in range: look {'above' if top else 'below'} noise {noise[top]:g}"}
    high = np.flatnonzero(chi[0] > chi[0, top] - 0.1)
    near = slice(min(high[0], top - 1), max(high[-1], top + 1) + 1)
    ends = [np.full(len(chi), end) for end in noise[near][[0, -1]]]
    left, right = (local_fit(noise[near], chi[:, near], curve.weight[near], 2, end)[1] for end in ends)
    if not left[0] > 0 > right[0]:
        return {"note": "the peak is not resolved: add realizations or sweeps"}
    place = ends[0] + (ends[1] - ends[0]) * left / (left - right)
    # The peak is no parabola: the steeper the fall to its neighbours, the less is known between them.
    coarseness = min(1.0, chi[0, top] - min(chi[0, top - 1], chi[0, top + 1]))
    grid = coarseness * (noise[top + 1] - noise[top - 1]) / 2 / math.sqrt(12)
    return {"f_c": place[0], "f_c_err": math.hypot(error(place), grid), "note": ""}


def _note(note: str, points: Points, used: list[Curve], f_c: float, searched: bool = False) -> str:
    """Add the remedy for the slowest doubtful point beside f_c. It names a scan's flags, which a search lacks."""
    if math.isnan(f_c):
        return note
    beside = points.table.loc[np.concatenate([curve.rows[np.argsort(abs(curve.noise - f_c))[:2]] for curve in used])]
    doubtful = beside[beside["flag"] != "ok"].sort_values("tau")
    wording = (
        "some runs near f_c are {flag}: see tau in `results`" if searched else "runs near f_c are {flag}: {remedy}"
    )
    warnings = [wording.format_map(row) for row in doubtful.tail(1).to_dict("records")]
    return "; ".join(filter(None, [note, *warnings, "partial run" * bool(beside["partial"].any())]))
