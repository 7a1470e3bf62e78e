"""The (β, f) plane."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator
from scipy.ndimage import minimum_filter1d

from gpu_nmmv.criticality.rows import doubtful
from gpu_nmmv.criticality.tricritical import columns_for
from gpu_nmmv.plots import style

Line = Callable[[np.ndarray], np.ndarray]

BOUNDARY_POINTS = 400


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


def boundary(critical: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    figure = style.new_figure()
    axes = figure.add_subplot()
    beta_axis(axes, critical["beta"].to_numpy())
    if theory is not None:
        axes.plot("beta", "f_c", "k--", data=theory[theory["f_c"] >= 0], linewidth=1, label=theory["theory"].iloc[0])
    _simulated(axes, critical)
    axes.set_ylabel("critical noise $f_c$")
    axes.tick_params(direction="in", top=True, right=True, which="both")
    return style.with_legend(figure)


def diagram(critical: pd.DataFrame, theory: pd.DataFrame | None, top: float) -> Figure:
    """The boundary, with the phases on its two sides shaded and named. The noise ends at `top`."""
    figure = boundary(critical, theory)
    axes = figure.axes[0]
    scale, (low, high) = axes.xaxis.get_transform(), axes.get_ylim()
    room = max(high - low, 0.02) / 4
    low, high = max(low - room, 0), min(high + room, max(top, high))
    along, lower, upper, band, known = interpolated(critical, theory, "beta", scale.transform)
    beta = scale.inverted().transform(along)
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
    if np.ptp(along):
        margin = np.ptp(along) / 60
        axes.set_xlim(*scale.inverted().transform(along[[0, -1]] + [-margin, margin]))
    return figure


class Boundary(NamedTuple):
    """The ends of disorder and of order, which are equal at a continuous transition, between the simulated points."""

    along: np.ndarray  # even steps on the scale of the horizontal axis
    lower: np.ndarray
    upper: np.ndarray
    error: np.ndarray
    known: np.ndarray  # False between two points if a row between them has no value


def ends_of(critical: pd.DataFrame, x: str) -> pd.DataFrame:
    """Return the rows that place the transition, each with an `f_low` and an `f_high`."""
    ends = critical.reindex(columns=[x, "f_low", "f_high", "f_c_err"])
    return ends.fillna({"f_low": critical["f_c"], "f_high": critical["f_c"], "f_c_err": 0}).dropna()


def interpolated(critical: pd.DataFrame, theory: pd.DataFrame | None, x: str, scaled: Line) -> Boundary:
    """Theory has the boundary's shape along the setting `x`, so only the difference from it is interpolated."""
    found = ends_of(critical, x)
    knots = scaled(found[x].to_numpy(float))
    along, shape = np.linspace(knots[0], knots[-1], BOUNDARY_POINTS), _shape_of(theory, x, scaled, knots)
    lower = _smooth(knots, found["f_low"] - shape(knots))(along) + shape(along)
    tricritical = scaled(critical.reindex(columns=columns_for(x)).iloc[:, 0].dropna().to_numpy(float))
    widths = dict.fromkeys(tricritical, 0.0) | dict(zip(knots, found["f_high"] - found["f_low"], strict=True))
    places, of_places = np.array(sorted(widths.items())).T
    upper = lower + (PchipInterpolator(places, of_places)(along) if len(places) > 1 else of_places)
    gaps = np.searchsorted(found[x], np.setdiff1d(critical[x], found[x]))
    known = ~np.isin(np.searchsorted(knots, along).clip(1, max(len(knots) - 1, 1)), gaps)
    return Boundary(along, lower, upper, np.interp(along, knots, found["f_c_err"]), known)


def _smooth(x: np.ndarray, y: Any) -> Line:
    return (
        Akima1DInterpolator(x, y, method="makima", extrapolate=True) if len(x) > 2 else lambda at: np.interp(at, x, y)
    )


def _shape_of(theory: pd.DataFrame | None, setting: str, scaled: Line, knots: np.ndarray) -> Line:
    """Theory's f_c along the axis, if it has one all the way between the knots; otherwise 0."""
    if theory is not None:
        x, f_c = scaled(theory[setting].to_numpy(float)), theory["f_c"].to_numpy()
        first, last = max(np.searchsorted(x, knots[0], "right") - 1, 0), np.searchsorted(x, knots[-1]) + 1
        if (f_c[first:last] > 0).all():
            return _smooth(x[first:last], f_c[first:last])
    return np.zeros_like


def _simulated(axes: Axes, critical: pd.DataFrame) -> None:
    for place, (estimator, rows) in enumerate(critical.dropna(subset="f_c").groupby("estimator")):
        look = style.series(place, color=style.COLOURS[0], markerfacecolor="white", markersize=5, linestyle="")
        axes.errorbar(rows["beta"], rows["f_c"], rows["f_c_err"], label=estimator, **look)
    doubts_and_jumps(axes, critical, "beta", "#6A3D9A")


def doubts_and_jumps(axes: Axes, critical: pd.DataFrame, x: str, colour: str, **of_crosses: Any) -> None:
    """Mark the flagged values of f_c, the ranges in which both phases last, and the tricritical points."""
    if "flag" in critical and len(flagged := doubtful(critical).dropna(subset="f_c")):
        axes.plot(flagged[x], flagged["f_c"], "x", color=style.COLOURS[1], zorder=5, label="flagged", **of_crosses)
    both = style.coexisting(critical)
    style.band(axes, both[x], both, colour)
    style.tricritical(axes, critical, x)
