"""Draw the evidence from the equation of state: for f_c, or for both ends of a discontinuous transition.

The equation of state gives the noise f that keeps each m² stationary. Each run measures one point of it, and the fit
extrapolates these points to infinite size. Its value at m = 0 is f_c, or the lower end of a jump. The upper end of a
jump is its maximum, the upper spinodal.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.averaging import p_value_of
from gpu_nmmv.criticality.equation_of_state.covariance import EquationErrors
from gpu_nmmv.criticality.equation_of_state.equations import BalanceSeries
from gpu_nmmv.criticality.equation_of_state.polynomial_fit import PolynomialFit
from gpu_nmmv.plots import layout, style
from gpu_nmmv.text import format_with_error

MIN_GAIN = 1
"""The lowest gain (see `_draw_series`) by which a point's offset from its run's noise is divided.

A point is therefore only ever moved towards that noise. A small and poorly known gain would throw it far off.
"""


def equation_of_state(fits: dict[float, PolynomialFit], critical: pd.DataFrame) -> Figure:
    """Draw the equation of state for each β in `fits`, with the residuals below it. `critical` is the table of f_c."""
    columns = layout.usual_columns(len(fits))
    rows = math.ceil(len(fits) / columns)
    extra_width = 1.6 if columns == 1 else 0
    figure = style.new_figure()
    figure.set_size_inches(3.5 * columns + extra_width, 3.5 * rows + 0.7)
    grid = figure.add_gridspec(rows, columns)
    all_sizes = sorted({size for fit in fits.values() for size in fit.sizes})

    for index, (beta, fit) in enumerate(fits.items()):
        cells = grid[index].subgridspec(2, 1, height_ratios=[3, 1], hspace=0)
        upper_cell, lower_cell = cells[0], cells[1]
        main_axes = figure.add_subplot(upper_cell)
        residual_axes = figure.add_subplot(lower_cell, sharex=main_axes)
        main_axes.tick_params(labelbottom=False)
        residual_axes.locator_params(axis="x", nbins=4)

        for size in fit.sizes:
            for series, errors_of_series in zip(fit.series, fit.equation_errors):
                if series.size == size:
                    _draw_series(main_axes, residual_axes, fit, series, errors_of_series, all_sizes)
        row = critical[critical["beta"] == beta].iloc[0]
        is_jump = row.get("f_high", 0) > 0
        result = _draw_jump(main_axes, fit, row) if is_jump else _draw_continuous(main_axes, fit, row)
        main_axes.set_title(rf"$\beta = {beta:.3g}$: {result}, $p$ = {p_value_of(fit):.2f}", fontsize=9)

        residual_axes.axhspan(-2, 2, color="0.9", linewidth=0)  # a band of two standard errors
        residual_axes.set(xlabel="$m^2$", xlim=(0, None))
        if index % columns == 0:
            main_axes.set_ylabel("noise $f$ in balance")
            residual_axes.set_ylabel("residual\nin errors")
        for axes in (main_axes, residual_axes):
            axes.tick_params(direction="in", top=True, right=True)
    return style.with_legend(figure)


def _draw_series(
    main_axes: Axes,
    residual_axes: Axes,
    fit: PolynomialFit,
    series: BalanceSeries,
    errors_of_series: EquationErrors,
    all_sizes: list[int],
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

    appearance = style.series_style(all_sizes.index(series.size), capsize=0, linestyle="")
    main_axes.errorbar(m_squared, stationary_noise, errors / gain, label=f"$N$ = {series.size:,}", **appearance)
    main_axes.plot(m_squared, stationary_noise - residuals / gain, color=appearance["color"], linewidth=0.4)
    residual_axes.errorbar(m_squared, residuals / errors, **appearance)


def _draw_continuous(axes: Axes, fit: PolynomialFit, row: pd.Series) -> str:
    """Draw the fit at infinite size and its f_c. Return that result as text for the title."""
    m_squared, noise = fit.curve_to_draw
    _draw_stable_branch(axes, m_squared, noise)
    axes.errorbar([0], [row["f_c"]], [row["f_c_err"]], label="$f_c$", **style.result_style())
    return f"$f_c$ = {format_with_error(row['f_c'], row['f_c_err'])}"


def _draw_jump(axes: Axes, fit: PolynomialFit, row: pd.Series) -> str:
    """Draw the fit at infinite size and both ends of its jump. Return those ends as text for the title."""
    m_squared, noise = fit.curve_to_draw
    spinodal = fit.index_of_maximum(fit.polynomial)
    _draw_stable_branch(axes, m_squared[spinodal:], noise[spinodal:])
    axes.axhspan(
        row["f_low"], row["f_high"], color=style.COEXISTENCE_COLOUR, linewidth=0, zorder=0, label="both phases"
    )
    # No run stays between the two phases, so the data hardly constrain the fitted polynomial there.
    unstable = slice(spinodal + 1)
    axes.plot(m_squared[unstable], noise[unstable], "k:", linewidth=0.6, label="unstable, and unsure")
    ends = row[["f_low", "f_high"]]
    axes.errorbar([0, m_squared[spinodal]], ends, row[["f_low_err", "f_high_err"]], **style.result_style())
    return " to ".join(format_with_error(row[end], row[f"{end}_err"]) for end in ends.index)


def _draw_stable_branch(axes: Axes, m_squared: np.ndarray, noise: np.ndarray) -> None:
    axes.plot(m_squared, noise, color="black", linewidth=0.9, label=r"fit, $N \to \infty$")
