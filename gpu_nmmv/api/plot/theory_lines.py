"""The theory that figures draw beside the simulation."""

from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd

from gpu_nmmv.log import log
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.model.start import HUBS
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.manifest import Manifest
from gpu_nmmv.stats.quality import IN_TIME
from gpu_nmmv.theory import ame_sketch, predict
from gpu_nmmv.theory.mean_field.interface import MeanFieldTheory
from gpu_nmmv.theory.mean_field.relaxation import magnetization_in_time
from gpu_nmmv.theory.optional import optional_theory, unless_it_fails

LINE_POINTS = 30

CHEAP_SECONDS = 10
"""AME, the best theory, is drawn if `sketch.seconds` comes to no more for a whole figure."""

CURVE_POINTS, FEWEST_CURVE_POINTS, ALL_CURVE_POINTS = 200, 25, 360
"""Of a curve of m against the noise. Each has fewer if all together would have more than the last."""

LONGEST_RELAXATION = 1000


def critical_lines(manifests: list[Manifest], betas: np.ndarray, smooth: bool = True) -> list[pd.DataFrame | None]:
    """For each run: beta, f_c, and the name of the `theory`. Lattices have none."""
    cases = {
        place: [each.system.theory(each.sizes[-1], beta) for beta in _along(each, betas, smooth).tolist()]
        for place, each in enumerate(manifests)
        if each.sizes and not each.system.network.dimension
    }
    # Summing stops at the limit, since a long list of β would take a while even to count.
    costs = accumulate(ame_sketch.estimated_seconds(model) for models in cases.values() for model in models)
    cheap = all(total <= CHEAP_SECONDS for total in costs)
    if not cheap and all(models[0].has_uniform_agents_and_links for models in cases.values()):
        log.info("The master equation would take long, so mean field is drawn: `nmmv theory critical` has both.")
    return [_critical_line(cases[place], cheap) if place in cases else None for place in range(len(manifests))]


def _along(manifest: Manifest, betas: np.ndarray, smooth: bool) -> np.ndarray:
    if manifest.system.activation.name == CUSTOM or not smooth or len(betas) < 2:
        return betas
    above = betas[betas > 0]
    return np.union1d(np.geomspace(above[0], above[-1], LINE_POINTS), np.linspace(betas[0], above[0], LINE_POINTS // 8))


def _critical_line(models: list[MeanFieldTheory], cheap: bool) -> pd.DataFrame:
    """Where disorder loses stability."""
    betas = [model.beta for model in models]
    # The master equation may not converge, a degree may be too large for it, or nu may fall to 0.
    f_c = (
        unless_it_fails(lambda: [ame_sketch.approximate_critical_noise(model) for model in models], [np.nan])
        if cheap
        else [np.nan]
    )
    if np.isfinite(f_c).any():
        return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "master equation (AME)"})
    f_c = [optional_theory(model.hmf_critical_noise, np.nan, "values of f_c") for model in models]
    return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "mean field"})


def magnetization_lines(manifest: Manifest, points: pd.DataFrame, members: int = 1) -> pd.DataFrame | None:
    system, size = manifest.system, manifest.sizes[-1]
    if system.network.dimension or (points["flag"] == IN_TIME).all():
        return None
    ranges = points.groupby("beta")["noise"].agg(["min", "max"])
    count = np.clip(ALL_CURVE_POINTS // (members * len(ranges)), FEWEST_CURVE_POINTS, CURVE_POINTS)
    lines = pd.concat(
        pd.DataFrame({"size": size, "beta": beta, "noise": np.linspace(low, high, count if high > low else 1)})
        for beta, low, high in ranges.itertuples()
    )
    m = predict.magnetization_at_points(lines, system.theory, "hmf")
    return lines.assign(m=np.abs(m))


def relaxation(system: System, size: int, beta: float, noise: float, sweeps: np.ndarray, signed: bool) -> np.ndarray:
    """m or |m| by the rate equations, and NaN where they do not apply.

    They know a start only by its magnetization. They also give each attempt new neighbours, so they miss that a graph's
    fixed links can stop a run without noise. And without noise, replicas that end on either side all have |m| = 1.
    """
    m0, early, m = system.starting_m(size), sweeps <= LONGEST_RELAXATION, np.full(len(sweeps), np.nan)
    placed = system.given or system.start.startswith(HUBS)
    mixed = not (system.network.dimension or system.network.is_local) and (
        noise or (system.network.complete and signed)
    )
    if m0 and sweeps[early].any() and mixed and not placed:
        solve = partial(magnetization_in_time, system.theory(size, beta), noise, m0, sweeps[early].astype(float))
        m[early] = optional_theory(solve, m[early], "curves in time")
    return m if signed else np.abs(m)
