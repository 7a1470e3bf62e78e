"""The theory that figures draw beside the simulation."""

from contextlib import suppress

import numpy as np
import pandas as pd

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.model.start import magnetization
from gpu_nmmv.networks.families import Regular
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.plan.system import System
from gpu_nmmv.store.manifest import Manifest
from gpu_nmmv.theory import predict
from gpu_nmmv.theory.rates import relax

LINE_POINTS, CHEAP_DEGREE = 30, 24
"""AME, the best theory, is drawn on regular graphs up to this degree, where a line takes a few seconds.

A run of more β than that has enough to draw already, and gets mean field.
"""

LONGEST_RELAXATION = 1000


def critical_line(manifest: Manifest, betas: np.ndarray, smooth: bool = True) -> pd.DataFrame | None:
    """beta, f_c, and the name of the `theory`."""
    system = manifest.system
    if system.network.lattice:
        return None
    above, few = betas[betas > 0], len(betas) <= LINE_POINTS
    if system.activation.name != CUSTOM and smooth and len(betas) > 1:
        below = np.linspace(betas[0], above[0], LINE_POINTS // 8)
        betas = np.union1d(np.geomspace(above[0], above[-1], LINE_POINTS), below)
    degrees = system.network.degrees(manifest.sizes[-1])
    if few and isinstance(system.network, Regular) and 2 < system.network.k <= CHEAP_DEGREE:
        from gpu_nmmv.theory.ame import MasterEquation

        with suppress(InputError):  # it does not converge, or nu falls to 0
            f_c = [MasterEquation(degrees, system.activation, beta).critical() for beta in betas]
            return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "master equation (AME)"})
    f_c = [predict.hmf_critical(degrees, system.activation, beta) for beta in betas]
    return pd.DataFrame({"beta": betas, "f_c": f_c, "theory": "mean field"})


def magnetization_lines(manifest: Manifest, points: pd.DataFrame) -> pd.DataFrame | None:
    system, size = manifest.system, manifest.sizes[-1]
    if system.network.lattice:
        return None
    ranges = points.groupby("beta")["noise"].agg(["min", "max"])
    lines = pd.concat(
        pd.DataFrame({"size": size, "beta": beta, "noise": np.linspace(low, high, 300)})
        for beta, low, high in ranges.itertuples()
    )
    return lines.assign(m=predict.at_points(lines, {size: system.network.degrees(size)}, system.activation, "hmf"))


def relaxation(system: System, degrees: Degrees, beta: float, noise: float, sweeps: np.ndarray) -> np.ndarray:
    """m by the rate equations. They say nothing of a start without magnetization, or with ages."""
    m0, early, m = magnetization(system.start), sweeps <= LONGEST_RELAXATION, np.full(len(sweeps), np.nan)
    if m0 and sweeps[early].any() and not system.network.lattice:
        m[early] = relax(degrees, system.activation, beta, noise, m0, sweeps[early].astype(float))
    return m
