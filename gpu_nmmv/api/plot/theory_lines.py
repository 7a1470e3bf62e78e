"""The theory that figures draw beside the simulation."""

import math
from contextlib import suppress
from itertools import accumulate

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.model.start import magnetization
from gpu_nmmv.plan.system import System
from gpu_nmmv.store.manifest import Manifest
from gpu_nmmv.theory import predict, sketch
from gpu_nmmv.theory.model import UNSOLVED, Model
from gpu_nmmv.theory.rates import relax

LINE_POINTS = 30

CHEAP_SECONDS = 30
"""AME, the best theory, is drawn if it takes no longer. A study gets this times the root of its members."""

LONGEST_RELAXATION = 1000


def critical_lines(manifests: list[Manifest], betas: np.ndarray, smooth: bool = True) -> list[pd.DataFrame | None]:
    """For each run: beta, f_c, and the name of the `theory`. Lattices have none."""
    cases = {
        place: [each.system.theory(each.sizes[-1], beta) for beta in _along(each, betas, smooth).tolist()]
        for place, each in enumerate(manifests)
        if each.sizes and not each.system.network.dimension
    }
    # Summing stops at the limit, since a long list of β would take a while even to count.
    costs = accumulate(sketch.seconds(model) for models in cases.values() for model in models)
    cheap = all(total <= CHEAP_SECONDS * math.sqrt(len(cases)) for total in costs)
    return [_critical_line(cases[place], cheap) if place in cases else None for place in range(len(manifests))]


def _along(manifest: Manifest, betas: np.ndarray, smooth: bool) -> np.ndarray:
    if manifest.system.activation.name == CUSTOM or not smooth or len(betas) < 2:
        return betas
    above = betas[betas > 0]
    return np.union1d(np.geomspace(above[0], above[-1], LINE_POINTS), np.linspace(betas[0], above[0], LINE_POINTS // 8))


def _critical_line(models: list[Model], cheap: bool) -> pd.DataFrame:
    """Where disorder loses stability."""
    betas = [model.beta for model in models]
    if cheap:
        with suppress(InputError):  # it does not converge, a degree is too large, or nu falls to 0
            if np.isfinite(f_c := [sketch.critical(model) for model in models]).any():
                return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "master equation (AME)"})
    return pd.DataFrame({"beta": betas, "f_c": [model.hmf_critical() for model in models], "theory": "mean field"})


def magnetization_lines(manifest: Manifest, points: pd.DataFrame) -> pd.DataFrame | None:
    system, size = manifest.system, manifest.sizes[-1]
    if system.network.dimension:
        return None
    ranges = points.groupby("beta")["noise"].agg(["min", "max"])
    lines = pd.concat(
        pd.DataFrame({"size": size, "beta": beta, "noise": np.linspace(low, high, 200)})
        for beta, low, high in ranges.itertuples()
    )
    m = predict.at_points(lines, system.theory, "hmf")
    return lines.assign(m=np.abs(m))


def relaxation(system: System, size: int, beta: float, noise: float, sweeps: np.ndarray) -> np.ndarray:
    """m by the rate equations. They say nothing of a start without magnetization, or with ages."""
    m0, early, m = magnetization(system.start), sweeps <= LONGEST_RELAXATION, np.full(len(sweeps), np.nan)
    if m0 and sweeps[early].any() and not system.network.dimension:
        with suppress(*UNSOLVED):
            m[early] = relax(system.theory(size, beta), noise, m0, sweeps[early].astype(float))
    return m
