"""Draw the evidence from the equation of state: for f_c, or for both ends of a discontinuous transition.

The equation of state gives the noise f that keeps each m² stationary. Each run measures one point of it, and the fit
extrapolates these points to infinite size. Its value at m = 0 is f_c, or the lower end of a jump. The upper end of a
jump is its maximum, the upper spinodal.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.averaging import p_value_of
from gpu_nmmv.criticality.equation_of_state.covariance import EquationErrors
from gpu_nmmv.criticality.equation_of_state.equations import BalanceSeries
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit
from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.plots import style
from gpu_nmmv.plots.canvas import Canvas, Grid
from gpu_nmmv.text import format_with_error

MIN_GAIN = 1
"""The lowest gain (see `_draw_series`) by which a point's offset from its run's noise is divided.

A point is therefore only ever moved towards that noise. A small and poorly known gain would throw it far off.
"""


def equation_of_state(
    canvas: Canvas, fits: dict[float, PolynomialFit], critical: pd.DataFrame, sizes: Collection[int]
) -> Figure:
    """Draw the equation of state for each row of the table of f_c, with the residuals below it if there is room.

    `fits` has the fit at each β. The runs that it rests on are drawn if they have one of the `sizes`.
    """
    notation = canvas.notation
    shown_sizes = sorted({size for fit in fits.values() for size in fit.sizes if size in sizes})
    y_label = f"{notation.axis('noise')} in balance"
    for axes, panel, rows in canvas.panels_by(critical, ["beta"], "$m^2$", y_label, Grid(aspect=1)):
        fit = fits[panel["beta"]]
        residual_axes = canvas.strip_below(axes)
        for index, size in enumerate(shown_sizes):
            appearance = canvas.series(index, capsize=0, linestyle="", label=notation.describe({"size": size}))
            for series, errors_of_series in zip(fit.series, fit.equation_errors):
                if series.size == size:
                    _draw_series(axes, residual_axes, fit, series, errors_of_series, appearance)
        draw_result = _draw_jump if rows.iloc[0].get("f_high", 0) > 0 else _draw_continuous
        canvas.results[axes] = f"{draw_result(canvas, axes, fit, rows)}, $p$ = {p_value_of(fit):.2f}"
        axes.set_xlim(0, None)
        if residual_axes:
            residual_axes.axhspan(-2, 2, color=style.GREY, alpha=0.2, linewidth=0)  # a band of two standard errors
            residual_axes.set_ylabel(rf"$\Delta {notation.noise} / \sigma$")
    return canvas.finish()


def _draw_series(
    main_axes: Axes,
    residual_axes: Axes | None,
    fit: PolynomialFit,
    series: BalanceSeries,
    errors_of_series: EquationErrors,
    appearance: dict[str, Any],
) -> None:
    """Draw the runs of one series, which share a size and their graphs. A thin line shows the fit's values for them.

    A run at the noise f measures F, the noise that would balance its flips. F itself depends on f, and the gain is the
    rate at which F - f falls with f. So the noise at which that run's m² is stationary is f + (F - f) / gain.
    """
    # Each run gives the fit several equations, and only the first is drawn. Its items are F, and then the means of
    # the powers 0, 1, ... of m².
    run_count = len(series.noise)
    equations = series.mean_equations[:, 0]
    measured_noise, _, m_squared, *_ = equations.T
    # F is shifted because the degrees of the simulated graphs differ from those of their family.
    shift_by_graphs = errors_of_series.degree_offset.reshape(run_count, -1)[:, 0]
    errors = np.sqrt(np.diag(errors_of_series.covariance)).reshape(run_count, -1)[:, 0]
    residuals = (equations * fit.polynomial.residual_factors(series)).sum(axis=1) - shift_by_graphs
    gain = np.maximum(fit.polynomial.restoring_slope(series), MIN_GAIN)
    stationary_noise = series.noise + (measured_noise - shift_by_graphs - series.noise) / gain

    main_axes.errorbar(m_squared, stationary_noise, errors / gain, **appearance)
    thin_line = {"color": appearance["color"], "linestyle": "-", "marker": "", "linewidth": style.line_width(0.5)}
    main_axes.plot(m_squared, stationary_noise - residuals / gain, **thin_line)
    if residual_axes:
        residual_axes.errorbar(m_squared, residuals / errors, **appearance)


def _draw_continuous(canvas: Canvas, axes: Axes, fit: PolynomialFit, rows: pd.DataFrame) -> str:
    """Draw the fit at infinite size and the f_c of a table of one row. Return that result as text for the title."""
    m_squared, noise = fit.curve_to_draw
    row = rows.iloc[0]
    _draw_stable_branch(canvas, axes, m_squared, noise)
    axes.errorbar([0], [row["f_c"]], [row["f_c_err"]], label=canvas.notation.f_c, **canvas.result_style())
    if len(doubtful_rows(rows)):
        style.mark_flagged(axes, [0], [row["f_c"]], size=2.5, clip_on=False)
    return f"{canvas.notation.f_c} = {format_with_error(row['f_c'], row['f_c_err'])}"


def _draw_jump(canvas: Canvas, axes: Axes, fit: PolynomialFit, rows: pd.DataFrame) -> str:
    """Draw the fit at infinite size and the jump of a table of one row. Return its ends as text for the title."""
    m_squared, noise = fit.curve_to_draw
    row = rows.iloc[0]
    spinodal = fit.index_of_maximum(fit.polynomial)
    _draw_stable_branch(canvas, axes, m_squared[spinodal:], noise[spinodal:])
    axes.axhspan(row["f_low"], row["f_high"], label=style.BOTH_PHASES, **style.COEXISTENCE_SHADE)
    # No run stays between the two phases, so the data hardly constrain the fitted polynomial there.
    unstable = slice(spinodal + 1)
    axes.plot(m_squared[unstable], noise[unstable], label="unstable branch", **canvas.reference_line(":"))
    positions, ends = [0, m_squared[spinodal]], row[["f_low", "f_high"]]
    axes.errorbar(positions, ends, row[["f_low_err", "f_high_err"]], **canvas.result_style())
    if len(doubtful_rows(rows)):
        style.mark_flagged(axes, positions, ends, size=2.5, clip_on=False)
    return " to ".join(format_with_error(row[end], row[f"{end}_err"]) for end in ends.index)


def _draw_stable_branch(canvas: Canvas, axes: Axes, m_squared: np.ndarray, noise: np.ndarray) -> None:
    axes.plot(m_squared, noise, label=r"fit, $N \to \infty$", **canvas.reference_line())
