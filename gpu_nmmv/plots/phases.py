"""The (β, f) plane."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import minimum_filter1d

from gpu_nmmv.analysis.rows import doubtful
from gpu_nmmv.plots import style

Line = Callable[[np.ndarray], np.ndarray]


def beta_axis(axes: Axes, betas: np.ndarray) -> None:
    """Logarithmic, unless the values lie more evenly on a linear one."""
    above = betas[betas > 0]
    steps = np.diff(betas)
    if len(above) > 1 and (steps.max() > 1.5 * steps.min() or above[-1] > 20 * above[0] * (len(betas) - 1)):
        if betas[0] > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if above[-1] < 100 * above[0] else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_xscale("symlog", linthresh=above[0])
    axes.set_xlabel(style.BETA)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-1e-3, 1e-3])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def heat_map(points: pd.DataFrame, critical: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    """|m| at one size, a cell for each simulated point; where nothing was simulated stays blank."""
    figure = style.new_figure()
    axes, betas = figure.add_subplot(), np.unique(points["beta"])
    beta_axis(axes, betas)
    scale = axes.xaxis.get_transform()
    columns = scale.inverted().transform(cell_edges(scale.transform(betas)))
    highest = points["abs_m"].max()
    by_beta = [rows for _, rows in points.groupby("beta")]
    for noise, alike in groupby(range(len(betas)), lambda place: by_beta[place]["noise"].tolist()):
        places = list(alike)
        values = np.column_stack([by_beta[place]["abs_m"] for place in places])
        cells = columns[places[0] : places[-1] + 2], cell_edges(np.array(noise)), values
        mesh = axes.pcolormesh(*cells, cmap="viridis", vmin=0, vmax=highest, rasterized=True)
    figure.colorbar(mesh, label=rf"$\langle |m| \rangle$ at $N = {points['size'].iloc[0]}$")
    limits = {"xlim": (columns[0], columns[-1]), "ylim": axes.get_ylim()}
    if theory is not None:
        outline = [withStroke(linewidth=2.6, foreground="black")]
        axes.plot("beta", "f_c", "w-", data=theory, linewidth=1.2, path_effects=outline, label=theory["theory"].iloc[0])
    _simulated(axes, critical, "black", style.COLOURS[4])
    axes.set(ylabel=style.NOISE, **limits)
    return style.with_legend(figure)


def boundary(critical: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    figure = style.new_figure()
    axes = figure.add_subplot()
    beta_axis(axes, critical["beta"].to_numpy())
    if theory is not None:
        axes.plot("beta", "f_c", "k--", data=theory[theory["f_c"] >= 0], linewidth=1, label=theory["theory"].iloc[0])
    _simulated(axes, critical, style.COLOURS[0], "white")
    axes.set_ylabel("critical noise $f_c$")
    axes.tick_params(direction="in", top=True, right=True, which="both")
    return style.with_legend(figure)


def diagram(critical: pd.DataFrame, theory: pd.DataFrame | None, top: float) -> Figure:
    """The boundary, with the phases on its two sides shaded and named. The noise ends at `top`."""
    figure, ends = boundary(critical, theory), critical.reindex(columns=["beta", "f_low", "f_high", "f_c_err"])
    found = ends.fillna({"f_low": critical["f_c"], "f_high": critical["f_c"], "f_c_err": 0}).dropna()
    axes = figure.axes[0]
    scale, (low, high) = axes.xaxis.get_transform(), axes.get_ylim()
    room = max(high - low, 0.02) / 4
    low, high = max(low - room, 0), min(high + room, max(top, high))
    knots = scale.transform(found["beta"].to_numpy())
    along = np.linspace(knots[0], knots[-1], 200)
    # Theory has the boundary's shape, so only the difference from it is interpolated.
    shape = _shape_of(theory, scale.transform, knots)
    lower, upper = (_smooth(knots, found[end] - shape(knots))(along) + shape(along) for end in ("f_low", "f_high"))
    beta, band = scale.inverted().transform(along), np.interp(along, knots, found["f_c_err"])
    # Nothing is drawn between two points if a β between them has no value.
    lacking = np.setdiff1d(critical["beta"], found["beta"])
    known = ~np.isin(
        np.searchsorted(knots, along).clip(1, max(len(knots) - 1, 1)), np.searchsorted(found["beta"], lacking)
    )
    for first, last, colour in ((low, lower, "#BFDCEF"), (lower, upper, style.BOTH_PHASES), (upper, high, "#FDF3E1")):
        axes.fill_between(beta, first, last, where=known, color=colour, linewidth=0, zorder=0)
    axes.fill_between(
        beta, upper - band, upper + band, known, color=style.COLOURS[0], alpha=0.35, linewidth=0, zorder=1
    )
    inner = slice(len(along) // 8, -len(along) // 8)
    for name, line, edge in (("ordered", lower, low), ("disordered", upper, high)):
        clear = np.abs(line[inner] - edge) * minimum_filter1d(known, len(along) // 6)[inner]
        place = clear.argmax()
        if clear[place] < room / 2:
            continue
        share = 0.5 if name == "ordered" else 0.75
        axes.text(
            beta[inner][place],
            line[inner][place] + share * (edge - line[inner][place]),
            name,
            ha="center",
            va="center",
            fontsize=11,
        )
    axes.set(ylim=(low, high), ylabel=style.NOISE)
    if len(found) > 1:
        margin = np.ptp(along) / 60
        axes.set_xlim(*scale.inverted().transform(along[[0, -1]] + [-margin, margin]))
    return figure


def _smooth(x: np.ndarray, y: Any) -> Line:
    return (
        Akima1DInterpolator(x, y, method="makima", extrapolate=True) if len(x) > 2 else lambda at: np.interp(at, x, y)
    )


def _shape_of(theory: pd.DataFrame | None, scaled: Line, knots: np.ndarray) -> Line:
    """Theory's f_c along the axis, if it has one all the way between the knots; otherwise 0."""
    if theory is not None:
        x, f_c = scaled(theory["beta"].to_numpy()), theory["f_c"].to_numpy()
        first, last = max(np.searchsorted(x, knots[0], "right") - 1, 0), np.searchsorted(x, knots[-1]) + 1
        if (f_c[first:last] > 0).all():
            return _smooth(x[first:last], f_c[first:last])
    return np.zeros_like


def _simulated(axes: Axes, critical: pd.DataFrame, edge: str, face: str) -> None:
    for place, (estimator, rows) in enumerate(critical.dropna(subset="f_c").groupby("estimator")):
        look = style.series(place, color=edge, markerfacecolor=face, markersize=5, linestyle="")
        axes.errorbar(rows["beta"], rows["f_c"], rows["f_c_err"], label=estimator, **look)
    if "flag" in critical and len(flagged := doubtful(critical).dropna(subset="f_c")):
        axes.plot(flagged["beta"], flagged["f_c"], "x", color=style.COLOURS[1], zorder=5, label="flagged")
    both = style.coexisting(critical)
    style.band(axes, both["beta"], both, "#6A3D9A")
    style.tricritical(axes, critical, "beta")
