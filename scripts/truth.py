"""Measure a reference value of f_c, against which the errors of searches can be tested.

It comes from the same equation of state that a search fits. But the graphs are far larger than a search would choose,
and the magnetization is far smaller, so that little is left to extrapolate.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gpu_nmmv
from gpu_nmmv.criticality.averaging import FitAverage, average_fits
from gpu_nmmv.criticality.equation_of_state.from_search import SeriesCache
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit, fit_polynomials
from gpu_nmmv.criticality.search.planning.brackets import noise_grid
from gpu_nmmv.engine.batches import Clock
from gpu_nmmv.runs.execute.completing import complete_blocks
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.executors import CommandResources, run_side_by_side
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.manifest import Manifest, read_manifest
from gpu_nmmv.runs.store.writing.opening import open_for_writing

SEED = 1000
"""A seed that none of the tested searches has."""

REALIZATIONS_BY_SIZE = {8192: 16, 32768: 12}
REPEATS = 4
NOISE_VALUES = 16

Z_OFFSETS = (-0.2, -0.02)
"""The range of the noise relative to f_c, in z = log(f / (1/2 - f)). All runs are ordered, with m² up to about 0.06."""

POLYNOMIAL_DEGREE = 3
"""The degree of the noise as a polynomial in m²."""


def fit_on_large_graphs(folder: Path, model: dict[str, Any], threads: int | None = None) -> FitAverage[PolynomialFit]:
    """Simulate a model on large graphs, and return the fit of its equation of state.

    An ordinary search comes first. It only tells at which noise to simulate, and for how long.
    """
    search_folder = folder / "search"
    search_table = gpu_nmmv.phase_diagram(
        **model, seed=SEED + 1, tolerance=0.0007, out=search_folder, progress=False, threads=threads
    )
    beta, rough_f_c = search_table[["beta", "f_c"]].iloc[0]
    search = read_manifest(search_folder)
    blocks = _plan_blocks(search, beta, rough_f_c)
    manifest = Manifest(replace(search.system, seed=SEED), blocks)
    with open_for_writing(folder / "large", lambda: manifest, "cpu") as run:

        def simulate(command: CommandResources, control: Control) -> Any:
            return complete_blocks(run, blocks, control, command.progress_bar.track_run)

        run_side_by_side([({}, simulate)], Control("cpu", threads))
        fit = average_fits(fit_polynomials(SeriesCache(run).series_at(beta), rough_f_c, (POLYNOMIAL_DEGREE,)))
    assert fit
    return fit


def _plan_blocks(search: Manifest, beta: float, rough_f_c: float) -> list[Block]:
    """Return the replicas to simulate at each large size, with run lengths scaled up from those of the search."""
    axis = search.system.rule.axis
    z_range = tuple(axis.z(rough_f_c) + np.array(Z_OFFSETS))
    points = tuple((beta, noise) for noise in noise_grid(axis, z_range, NOISE_VALUES, crowding=1.5))

    blocks_with_flip_balance = [block for block in search.blocks if block.clock.balance_interval]
    largest = max(blocks_with_flip_balance, key=lambda block: block.size)
    # Near a mean-field transition, the autocorrelation time grows as the square root of the size.
    sweeps = 64 * round(largest.clock.sweeps * (min(REALIZATIONS_BY_SIZE) / largest.size) ** 0.5 / 64)
    clock = Clock(
        burn_in=sweeps // 3,
        sweeps=sweeps // 2,
        bin_sweeps=sweeps // 16,
        balance_interval=largest.clock.balance_interval,
    )
    return [
        Block(size, points, range(realizations), range(REPEATS), clock)
        for size, realizations in REALIZATIONS_BY_SIZE.items()
    ]
