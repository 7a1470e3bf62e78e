"""The evidence from the equation of state: for f_c, or for both ends of a jump."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.averaging import chance_of
from gpu_nmmv.criticality.surface import StateFit
from gpu_nmmv.plots import style
from gpu_nmmv.text import with_error

LEAST_GAIN = 1
"""A point is only ever moved towards its run's own noise, since a poorly known gain would throw it far off."""


def equation_of_state(fits: dict[float, StateFit], critical: pd.DataFrame) -> Figure:
    """For each β, the noise that holds each m² in balance, and below that the residuals in errors."""
    figure, columns = style.new_figure(), 2 if len(fits) == 4 else min(len(fits), 3)
    rows = math.ceil(len(fits) / columns)
    figure.set_size_inches(3.5 * columns + 1.6 * (columns == 1), 3.5 * rows + 0.7)
    grid, sizes = figure.add_gridspec(rows, columns), sorted({size for fit in fits.values() for size in fit.sizes})
    for place, (beta, fit) in enumerate(fits.items()):
        pair = grid[place].subgridspec(2, 1, height_ratios=[3, 1], hspace=0)
        above = figure.add_subplot(pair[0])
        below = figure.add_subplot(pair[1], sharex=above)
        above.tick_params(labelbottom=False)
        below.locator_params(axis="x", nbins=4)
        row = critical[critical["beta"] == beta].iloc[0]
        _points(above, below, fit, sizes)
        squares, noise = fit.curve
        summit = fit.summit_on(fit.surface) if row.get("f_high", 0) > 0 else 0
        above.plot(squares[summit:], noise[summit:], color="black", linewidth=0.9, label=r"fit, $N \to \infty$")
        look = style.series(3, color="black", markerfacecolor="black", clip_on=False, zorder=5)
        if row.get("f_high", 0) > 0:
            above.axhspan(
                row["f_low"], row["f_high"], color=style.BOTH_PHASES, linewidth=0, zorder=0, label="both phases"
            )
            # No run stays between the phases, so there the polynomial may do anything.
            above.plot(squares[: summit + 1], noise[: summit + 1], "k:", linewidth=0.6, label="unstable, and unsure")
            at = [0, squares[summit]]
            above.errorbar(at, row[["f_low", "f_high"]], row[["f_low_err", "f_high_err"]], linestyle="", **look)
            found = " to ".join(with_error(row[end], row[f"{end}_err"]) for end in ("f_low", "f_high"))
        else:
            above.errorbar([0], [row["f_c"]], [row["f_c_err"]], label="$f_c$", linestyle="", **look)
            found = f"$f_c$ = {with_error(row['f_c'], row['f_c_err'])}"
        above.set_title(rf"$\beta = {beta:.3g}$: {found}, $p$ = {chance_of(fit):.2f}", fontsize=9)
        below.axhspan(-2, 2, color="0.9", linewidth=0)
        below.set(xlabel="$m^2$", xlim=(0, None))
        if not place % columns:
            above.set_ylabel("noise $f$ in balance")
            below.set_ylabel("residual\nin errors")
        for axes in (above, below):
            axes.tick_params(direction="in", top=True, right=True)
    return style.with_legend(figure)


def _points(above: Axes, below: Axes, fit: StateFit, sizes: list[int]) -> None:
    """The first equation of each point, and as a thin line what the fit gives it."""
    for series, scatter in sorted(zip(fit.series, fit.scatters), key=lambda pair: pair[0].size):
        first, explained = series.means[:, 0], scatter.explained.reshape(len(series.noise), -1)[:, 0]
        errors = np.sqrt(np.diag(scatter.covariance)).reshape(len(first), -1)[:, 0]
        noise, residuals = first[:, 0] - explained, (first * fit.surface.misses(series)).sum(axis=1) - explained
        gain = np.maximum(fit.surface.gain(series), LEAST_GAIN)
        in_balance = series.noise + (noise - series.noise) / gain
        look = style.series(sizes.index(series.size), capsize=0)
        above.errorbar(first[:, 2], in_balance, errors / gain, label=f"$N$ = {series.size:,}", linestyle="", **look)
        above.plot(first[:, 2], in_balance - residuals / gain, color=look["color"], linewidth=0.4)
        below.errorbar(first[:, 2], residuals / errors, linestyle="", **look)
