"""Draw the evidence from finite-size scaling: the extrapolation of f_c to infinite size, and the data collapse."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_nmmv.criticality.finite_size.extrapolation import predict_pseudocritical_noise
from gpu_nmmv.criticality.finite_size.pseudocritical import pseudocritical_arrays
from gpu_nmmv.criticality.tables.critical_rows import pair_rows
from gpu_nmmv.criticality.tables.exponent_rows import EXPONENT_COLUMNS
from gpu_nmmv.criticality.transition import Transition
from gpu_nmmv.criticality.verdicts.case import Case
from gpu_nmmv.plots import layout, style
from gpu_nmmv.plots.stationary import draw_sizes
from gpu_nmmv.text import format_with_error

CRITICAL_BINDER_RANGE = (0.03, 0.66)
"""A collapse shows the range in which the Binder cumulant lies between these values. Outside, the phase is obvious."""


def extrapolation(cases: list[Case], critical: pd.DataFrame) -> Figure:
    """Draw each size's estimate of f_c against N^(-1/2), and the fit that leads to infinite size.

    Each β gets a panel. Its data and fits are one of the `cases`, and its f_c is one row of the table `critical`.
    A size's estimate is its pseudo-critical point, the noise at which its Binder cumulant U passes a target value.
    """
    figure = style.new_figure()
    for (axes, _, rows), case in zip(layout.beta_panels(figure, critical, "$N^{-1/2}$", style.NOISE_LABEL), cases):
        transition = case.transition
        sizes, noise, errors, _ = pseudocritical_arrays(transition.pseudocritical_points)
        target_binder = transition.universality.binder
        label = f"where $U = {target_binder:.3g}$"
        axes.errorbar(sizes**-0.5, noise, errors, label=label, linestyle="", **style.series_style(0))
        _draw_crossings(axes, case)
        smallest_size = sizes[0]
        axes.set_xlim(0, 1.05 * smallest_size**-0.5)
        row = rows.iloc[0]
        if not np.isnan(row["f_c"]):
            _draw_limit(axes, transition, row)
    return style.with_legend(figure)


def collapse(scaled: pd.DataFrame, exponents: pd.DataFrame) -> Figure:
    """Draw U, |m| and χ, rescaled by the fitted exponents so that all sizes fall on one curve. Each β has a row.

    The panels show U, |m| L^(β_c/ν_c) and χ L^(-γ_c/ν_c) against x = (f - f_c) L^(1/ν_c). Here L is the side of a
    lattice, or the number of nodes N of any other network. The subscript c tells the critical exponents from the
    model's β and ν.

    `exponents` is the table that `Run.scaling` returns, and `scaled` is the table that it returns with `collapse=True`.
    """
    betas = style.values_to_show(scaled["beta"])
    all_sizes = np.unique(scaled["size"])
    length = exponents["length"].iloc[0]  # the symbol by whose powers sizes are scaled, L or N
    quantities = [  # the column, its axis label, and the symbol of the exponent that it tests
        ("scaled_binder", "$U$", r"1/\nu_c"),
        ("scaled_abs_m", rf"$\langle |m| \rangle\, {length}^{{\beta_c/\nu_c}}$", r"\beta_c/\nu_c"),
        ("scaled_chi", rf"$\chi\, {length}^{{-\gamma_c/\nu_c}}$", r"\gamma_c/\nu_c"),
    ]
    figure = style.new_figure()
    figure.set_size_inches(9.9, 2.6 * len(betas) + 0.6)
    for beta, row_of_axes in zip(betas, figure.subplots(len(betas), len(quantities), squeeze=False)):
        rows = _critical_region(scaled[scaled["beta"] == beta])
        fitted = exponents[exponents["beta"] == beta].iloc[0]
        for axes, (column, y_label, symbol), exponent in zip(row_of_axes, quantities, EXPONENT_COLUMNS):
            draw_sizes(axes, rows, all_sizes, "x", column, linestyle="")
            axes.set(xlabel=rf"$(f - f_c)\, {length}^{{1/\nu_c}}$", ylabel=y_label)
            value = format_with_error(fitted[exponent], fitted[f"{exponent}_err"])
            axes.set_title(rf"$\beta = {beta:.3g}$: ${symbol}$ = {value}", fontsize=10)
    return style.with_legend(figure)


def _draw_crossings(axes: Axes, case: Case) -> None:
    """Draw the Binder crossings of sizes that are about a factor of four apart, at the pair's geometric mean size."""
    all_pairs = pd.DataFrame(pair_rows(case))
    # Pair each size with the largest size that is at most a third of it. Among doubling sizes, that is a quarter of it.
    distant_pairs = all_pairs.query("size_large >= 3 * size_small")
    pairs = distant_pairs.groupby("size_large").tail(1)
    x = (pairs["size_small"].astype(float) * pairs["size_large"]) ** -0.25  # N^(-1/2) at N = √(N_small N_large)
    axes.errorbar(x, pairs["f_c"], pairs["f_c_err"], label="Binder crossings", linestyle="", **style.series_style(1))


def _draw_limit(axes: Axes, transition: Transition, row: pd.Series) -> None:
    """Draw the fitted line with its error band, and its limit f_c.

    The equation of state, which gives the noise that keeps each m² stationary, is a second method for f_c. If it was
    fitted too, its f_c is drawn as a horizontal line.
    """
    sizes, noise, errors, slopes = pseudocritical_arrays(transition.fitted_pseudocritical_points)
    smallest_size = sizes[0]
    x = np.linspace(0.01, 1, 60) * smallest_size**-0.5  # values of N^(-1/2)
    line_sizes = x**-2
    line, line_error = predict_pseudocritical_noise(sizes, noise, errors, slopes, transition.universality, line_sizes)
    axes.plot(x, line, color=style.BLUE, linewidth=0.8, label="extrapolation")
    axes.fill_between(x, line - line_error, line + line_error, color=style.BLUE, alpha=0.15, linewidth=0)
    axes.errorbar([0], [row["f_c"]], [row["f_c_err"]], label="$f_c$", **style.result_style())

    result = f"$f_c$ = {format_with_error(row['f_c'], row['f_c_err'])}"
    if transition.equation_of_state:
        other_f_c = transition.equation_of_state.f_c.value
        axes.axhline(other_f_c, color="0.4", linestyle="--", linewidth=0.8, label="equation of state")
        result = f"scaling {result}"  # says which of the two methods gave the f_c in the title
    axes.set_title(f"{axes.get_title()}: {result}, $p$ = {row['fit_p']:.2f}", fontsize=9)


def _critical_region(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows in the range of the scaled noise `x` over which the larger sizes pass through the transition."""
    is_critical = rows["scaled_binder"].between(*CRITICAL_BINDER_RANGE) & (rows["size"] > rows["size"].min())
    critical_x = rows.loc[is_critical, "x"]
    return rows[rows["x"].between(critical_x.min(), critical_x.max())]
