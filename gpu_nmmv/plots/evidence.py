"""The evidence for f_c at each β: its extrapolation in size, and the collapse."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.boundary import columns
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.limit import expected
from gpu_nmmv.criticality.rows import pair_rows
from gpu_nmmv.criticality.scaling import EXPONENTS
from gpu_nmmv.plots import style
from gpu_nmmv.plots.observables import by_size
from gpu_nmmv.text import with_error


def extrapolation(cases: list[Case], critical: pd.DataFrame) -> Figure:
    """Each size's own critical noise, and the crossings of sizes a factor of about four apart."""
    figure = style.new_figure()
    for (axes, _, rows), case in zip(style.panels(figure, critical, "$N^{-1/2}$", style.NOISE), cases):
        transition = case.transition
        row, (sizes, noise, errors, _) = rows.iloc[0], columns(transition.levels)
        label = f"where $U = {transition.kind.binder:.3g}$"
        axes.errorbar(sizes**-0.5, noise, errors, label=label, linestyle="", **style.series(0))
        pairs = pd.DataFrame(pair_rows(case)).query("size_large >= 3 * size_small").groupby("size_large").tail(1)
        middle = (pairs["size_small"].astype(float) * pairs["size_large"]) ** -0.25
        axes.errorbar(middle, pairs["f_c"], pairs["f_c_err"], label="Binder crossings", linestyle="", **style.series(1))
        axes.set_xlim(0, 1.05 * sizes[0] ** -0.5)
        if np.isnan(row["f_c"]):  # there is no limit to draw
            continue
        used = columns(transition.fitted_levels)
        x = np.linspace(0.01, 1, 60) * used[0][0] ** -0.5
        line, band = expected(*used, transition.kind, x**-2)
        axes.plot(x, line, color=style.COLOURS[0], linewidth=0.8, label="extrapolation")
        axes.fill_between(x, line - band, line + band, color=style.COLOURS[0], alpha=0.15, linewidth=0)
        look = style.series(3, color="black", markerfacecolor="black", clip_on=False, zorder=5)
        axes.errorbar([0], [row["f_c"]], [row["f_c_err"]], label="$f_c$", linestyle="", **look)
        if transition.state:
            height = transition.state.critical.value
            axes.axhline(height, color="0.4", linestyle="--", linewidth=0.8, label="equation of state")
        found = f"{'ladder ' if transition.state else ''}$f_c$ = {with_error(row['f_c'], row['f_c_err'])}"
        axes.set_title(f"{axes.get_title()}: {found}, $p$ = {row['fit_p']:.2f}", fontsize=9)
    return style.with_legend(figure)


def collapse(scaled: pd.DataFrame, exponents: pd.DataFrame) -> Figure:
    """A row for each β. The exponents carry a c, to tell them from the model's β and ν."""
    figure, betas, length = style.new_figure(), style.some(scaled["beta"]), exponents["length"].iloc[0]
    figure.set_size_inches(9.9, 2.6 * len(betas) + 0.6)
    labels = {
        "scaled_binder": ("$U$", r"1/\nu_c"),
        "scaled_abs_m": (rf"$\langle |m| \rangle\, {length}^{{\beta_c/\nu_c}}$", r"\beta_c/\nu_c"),
        "scaled_chi": (rf"$\chi\, {length}^{{-\gamma_c/\nu_c}}$", r"\gamma_c/\nu_c"),
    }
    for beta, row in zip(betas, figure.subplots(len(betas), 3, squeeze=False)):
        rows, fitted = scaled[scaled["beta"] == beta], exponents[exponents["beta"] == beta].iloc[0]
        critical = rows[rows["scaled_binder"].between(0.03, 0.66) & (rows["size"] > rows["size"].min())]["x"]
        rows = rows[rows["x"].between(critical.min(), critical.max())]
        for axes, (column, (label, symbol)), name in zip(row, labels.items(), EXPONENTS):
            by_size(axes, rows, np.unique(scaled["size"]), "x", column, "")
            axes.set(xlabel=rf"$(f - f_c)\, {length}^{{1/\nu_c}}$", ylabel=label)
            axes.set_title(
                rf"$\beta = {beta:.3g}$: ${symbol}$ = {with_error(fitted[name], fitted[f'{name}_err'])}", fontsize=10
            )
    return style.with_legend(figure)
