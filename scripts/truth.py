"""An f_c to test the search against: from graphs far larger, and an order far weaker, than a search would take."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gpu_nmmv
from gpu_nmmv.criticality.averaging import FitAverage, average_fits
from gpu_nmmv.criticality.equation_of_state.from_search import SeriesCache
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit, fit_polynomials
from gpu_nmmv.criticality.search.planning.brackets import noise_grid
from gpu_nmmv.engine.base import Clock
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.executors import side_by_side
from gpu_nmmv.runs.execute.scanning import complete
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest
from gpu_nmmv.runs.store.opening import opened

SEED = 1000
GRAPHS = {8192: 16, 32768: 12}
"""By size."""

DEPTHS = (-0.2, -0.02)
"""Of the noise below f_c, in log(f / (1/2 - f)). All runs are ordered, with m² up to about 0.06."""

ORDER = 3


def large_graphs(folder: Path, model: dict[str, Any], threads: int | None = None) -> FitAverage[PolynomialFit]:
    """A search only says where to look, and for how long."""
    first = folder / "search"
    found = gpu_nmmv.phase_diagram(**model, seed=SEED + 1, tolerance=0.0007, out=first, progress=False, threads=threads)
    searched, (beta, f_c) = read_manifest(first), found[["beta", "f_c"]].iloc[0]
    last = max((block for block in searched.blocks if block.clock.look_sweeps), key=lambda block: block.size)
    axis = searched.system.rule.axis
    points = tuple((beta, noise) for noise in noise_grid(axis, tuple(axis.z(f_c) + np.array(DEPTHS)), 16, 1.5))
    sweeps = 64 * round(last.clock.sweeps * (min(GRAPHS) / last.size) ** 0.5 / 64)
    clock = Clock(sweeps // 3, sweeps // 2, sweeps // 16, last.clock.look_sweeps)
    blocks = [Block(size, points, range(count), range(4), clock) for size, count in GRAPHS.items()]
    manifest = Manifest(replace(searched.system, seed=SEED), blocks)
    with opened(folder / "large", lambda: manifest, "cpu") as run:
        side_by_side(
            [({}, lambda command, own: complete(run, blocks, own, command.bar.of_run))], Control("cpu", threads)
        )
        fit = average_fits(fit_polynomials(SeriesCache(run).series_at(beta), f_c, (ORDER,)))
    assert fit
    return fit
