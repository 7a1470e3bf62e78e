"""The theory that figures draw beside the simulation: lines of f_c against β, and of m against the noise or the time.

Two theories are used: heterogeneous mean field, and the more accurate but slower approximate master equation (AME).
Both ignore short loops, so a lattice gets no line.
"""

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

BETAS_IN_SMOOTH_LINE = 30
"""A smooth line of f_c is computed at this many values of β, which are evenly spaced on a logarithmic scale."""

MAX_AME_SECONDS = 10
"""The master equation is drawn if its estimated time for the whole figure is no longer than this."""

MAX_CURVE_POINTS = 200
MIN_CURVE_POINTS = 25
POINTS_IN_ALL_CURVES = 360
"""The curves of m against the noise share this number of points, but each keeps within the two limits above."""

MAX_RELAXATION_SWEEPS = 1000
"""The rate equations for m are integrated up to this time at most."""


def critical_lines(manifests: list[Manifest], betas: np.ndarray, smooth: bool = True) -> list[pd.DataFrame | None]:
    """Return, for each run, a table with `beta`, `f_c` and the name of the `theory`, or None if it gets no line.

    With `smooth`, the line also has points between the ascending `betas`.
    """
    theories_by_run = [_theories_along_line(manifest, betas, smooth) for manifest in manifests]
    # The sum stops at the limit, since even estimating the time takes a while for a long list of β.
    running_seconds = accumulate(
        ame_sketch.estimated_seconds(theory) for theories in theories_by_run for theory in theories
    )
    can_afford_ame = all(seconds <= MAX_AME_SECONDS for seconds in running_seconds)
    ame_applies = all(theories[0].has_uniform_agents_and_links for theories in theories_by_run if theories)
    if ame_applies and not can_afford_ame:
        log.info("The master equation would take long, so mean field is drawn: `nmmv theory critical` has both.")
    return [_critical_line(theories, can_afford_ame) if theories else None for theories in theories_by_run]


def _theories_along_line(manifest: Manifest, betas: np.ndarray, smooth: bool) -> list[MeanFieldTheory]:
    """Return the theory of a run's largest size at each β of its line. The list is empty if the run gets no line."""
    system = manifest.system
    if not manifest.sizes or system.network.dimension:
        return []
    # A custom activation is stored only for the β that were simulated.
    if smooth and len(betas) > 1 and system.activation.name != CUSTOM:
        positive = betas[betas > 0]
        logarithmic_part = np.geomspace(positive[0], positive[-1], BETAS_IN_SMOOTH_LINE)
        part_from_zero = np.linspace(betas[0], positive[0], BETAS_IN_SMOOTH_LINE // (8 if len(positive) > 1 else 2))
        betas = np.union1d(logarithmic_part, part_from_zero)
    return [system.theory(manifest.sizes[-1], beta) for beta in betas.tolist()]


def _critical_line(theories: list[MeanFieldTheory], tries_ame: bool) -> pd.DataFrame:
    """Return the noise at which the disordered state loses stability, for the β of each theory."""
    betas = [theory.beta for theory in theories]
    if tries_ame:
        # The master equation may not converge, a degree may be too large for it, or nu may fall to 0.
        f_c = unless_it_fails(lambda: [ame_sketch.approximate_critical_noise(theory) for theory in theories], [np.nan])
        if np.isfinite(f_c).any():
            return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "master equation (AME)"})
    f_c = [optional_theory(theory.hmf_critical_noise, np.nan, "values of f_c") for theory in theories]
    return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "mean field"})


def magnetization_lines(manifest: Manifest, points: pd.DataFrame, member_count: int = 1) -> pd.DataFrame | None:
    """Return mean field's |m|, in the column `m`, over the range of the noise that the points cover at each β.

    `member_count` is the number of runs in the figure. A lattice gets None, and so do points that are not stationary.
    """
    system, size = manifest.system, manifest.sizes[-1]
    if system.network.dimension or (points["flag"] == IN_TIME).all():
        return None
    noise_ranges = points.groupby("beta")["noise"].agg(["min", "max"])
    curve_count = member_count * len(noise_ranges)
    point_count = np.clip(POINTS_IN_ALL_CURVES // curve_count, MIN_CURVE_POINTS, MAX_CURVE_POINTS)
    lines = pd.concat(
        pd.DataFrame({"size": size, "beta": beta, "noise": np.linspace(low, high, point_count if high > low else 1)})
        for beta, low, high in noise_ranges.itertuples()
    )
    return lines.assign(m=np.abs(predict.magnetization_at_points(lines, system.theory, "hmf")))


def relaxation_line(
    system: System, size: int, beta: float, noise: float, sweeps: np.ndarray, signed: bool
) -> np.ndarray:
    """Return m by the mean-field rate equations at these times, or |m| unless `signed`. It is NaN where they fail."""
    m = np.full(len(sweeps), np.nan)
    initial_m = system.initial_magnetization(size)  # a start at m = 0 gets no line, since the equations stay there
    is_early = sweeps <= MAX_RELAXATION_SWEEPS
    if initial_m and sweeps[is_early].any() and _rate_equations_apply(system, noise, signed):
        times = sweeps[is_early].astype(float)
        solve = partial(magnetization_in_time, system.theory(size, beta), noise, initial_m, times)
        m[is_early] = optional_theory(solve, m[is_early], "curves in time")
    return m if signed else np.abs(m)


def _rate_equations_apply(system: System, noise: float, signed: bool) -> bool:
    """Return whether the rate equations can describe the time course of a run.

    They know a start only by its magnetization, so they fail if particular nodes begin up. They give each attempt new
    neighbours, so they miss spatial structure. They also miss that fixed links can freeze a run without noise, which
    does not happen on the complete graph. On that graph, the equations still fail for |m| without noise: replicas end
    at m = +1 or at m = -1, so the mean of |m| is 1 whatever the mean of m.
    """
    network = system.network
    has_placed_start = system.given_start or system.start.startswith(HUBS)
    if has_placed_start or network.dimension or network.is_local:
        return False
    return noise > 0 or (network.complete and signed)
