"""Draw the phase boundary f_c(β), and interpolate it between the simulated values of β.

`critical` is always a table as `gpu_nmmv.critical` returns it, with a row for each β. A continuous transition has an
`f_c`. A discontinuous one, a jump, has `f_low` and `f_high` instead, and the phases coexist between those two values.
`theory` is a table of a theory's `f_c` on a fine grid, whose column `theory` names the method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator
from scipy.ndimage import minimum_filter1d

from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.criticality.tables.tricritical import tricritical_columns
from gpu_nmmv.plots import style

ArrayFunction = Callable[[np.ndarray], np.ndarray]

BOUNDARY_POINTS = 400
"""The number of positions at which an interpolated boundary is drawn."""

ORDER_COLOUR, DISORDER_COLOUR, JUMP_COLOUR = "#BFDCEF", "#FDF3E1", "#6A3D9A"


class InterpolatedBoundary(NamedTuple):
    """The phase boundary between the simulated points. `lower` and `upper` are equal at a continuous transition."""

    positions: np.ndarray  # evenly spaced on the horizontal axis, after its scale is applied
    lower: np.ndarray  # the noise below which disorder is unstable
    upper: np.ndarray  # the noise above which order is lost
    error: np.ndarray  # the standard error of f_c
    is_known: np.ndarray  # False between two simulated points if a row between them has no value


def boundary(critical: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    """Draw each f_c with its error bar against β, and theory's line."""
    figure = style.new_figure()
    axes = figure.add_subplot()
    set_beta_axis(axes, critical["beta"].to_numpy())
    if theory is not None:
        axes.plot("beta", "f_c", "k--", data=theory[theory["f_c"] >= 0], linewidth=1, label=theory["theory"].iloc[0])
    for index, (estimator, rows) in enumerate(critical.dropna(subset="f_c").groupby("estimator")):
        appearance = style.series_style(index, color=style.BLUE, markerfacecolor="white", markersize=5, linestyle="")
        axes.errorbar(rows["beta"], rows["f_c"], rows["f_c_err"], label=estimator, **appearance)
    mark_flags_and_jumps(axes, critical, "beta", JUMP_COLOUR)
    axes.set_ylabel("critical noise $f_c$")
    axes.tick_params(direction="in", top=True, right=True, which="both")
    return style.with_legend(figure)


def diagram(critical: pd.DataFrame, theory: pd.DataFrame | None, max_noise: float) -> Figure:
    """Draw the boundary with the phases on its two sides shaded and named. The rule allows noise up to `max_noise`."""
    figure = boundary(critical, theory)
    [axes] = figure.axes
    low, high = axes.get_ylim()
    noise_margin = max(high - low, 0.02) / 4
    low = max(low - noise_margin, 0)
    high = min(high + noise_margin, max(max_noise, high))

    scale = axes.xaxis.get_transform()
    line = interpolate_boundary(critical, theory, "beta", scale.transform)
    betas = scale.inverted().transform(line.positions)
    regions = (
        (low, line.lower, ORDER_COLOUR),
        (line.lower, line.upper, style.COEXISTENCE_COLOUR),
        (line.upper, high, DISORDER_COLOUR),
    )
    for bottom, ceiling, colour in regions:
        axes.fill_between(betas, bottom, ceiling, where=line.is_known, color=colour, linewidth=0, zorder=0)
    error_band = (line.upper - line.error, line.upper + line.error)
    axes.fill_between(betas, *error_band, where=line.is_known, color=style.BLUE, alpha=0.35, linewidth=0, zorder=1)

    # Each name goes where its phase is tallest, away from the sides of the panel and from gaps in the boundary.
    inner = slice(BOUNDARY_POINTS // 8, -BOUNDARY_POINTS // 8)
    is_far_from_gaps = minimum_filter1d(line.is_known, BOUNDARY_POINTS // 6)[inner]
    names = (("ordered", line.lower[inner], low, 0.5), ("disordered", line.upper[inner], high, 0.75))
    for name, phase_end, panel_edge, share_of_height in names:
        heights = np.abs(phase_end - panel_edge) * is_far_from_gaps
        tallest = heights.argmax()
        if heights[tallest] >= noise_margin / 2:
            noise = phase_end[tallest] + share_of_height * (panel_edge - phase_end[tallest])
            axes.text(betas[inner][tallest], noise, name, ha="center", va="center", fontsize=11)

    axes.set(ylim=(low, high), ylabel=style.NOISE_LABEL)
    if side_margin := np.ptp(line.positions) / 60:
        axes.set_xlim(*scale.inverted().transform(line.positions[[0, -1]] + [-side_margin, side_margin]))
    return figure


def set_beta_axis(axes: Axes, betas: np.ndarray) -> None:
    """Label the horizontal axis as β. It is logarithmic, unless the ascending values suit a linear scale."""
    axes.set_xlabel(style.BETA_LABEL)
    positive = betas[betas > 0]
    if len(positive) < 2:
        return
    steps = np.diff(betas)
    is_uneven = steps.max() > 1.5 * steps.min()
    lowest_positive, highest = positive[0], positive[-1]
    spans_wide_range = highest > 20 * lowest_positive * (len(betas) - 1)
    if not (is_uneven or spans_wide_range):
        return
    if betas[0] > 0:
        axes.set_xscale("log")
        ticks_in_decade = (1, 2, 5) if highest < 100 * lowest_positive else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=ticks_in_decade))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xscale("symlog", linthresh=lowest_positive)  # linear from 0 to the first positive value


# Marks on a boundary


def mark_flags_and_jumps(axes: Axes, critical: pd.DataFrame, x: str, jump_colour: str, **cross_style: Any) -> None:
    """Cross out the flagged values of f_c, and mark jumps and tricritical points. `x` names the horizontal setting."""
    if "flag" in critical:
        flagged = doubtful_rows(critical).dropna(subset="f_c")
        if len(flagged):
            axes.plot(flagged[x], flagged["f_c"], "x", color=style.VERMILION, zorder=5, label="flagged", **cross_style)
    jumps = style.discontinuous_rows(critical)
    draw_jumps(axes, jumps[x], jumps, jump_colour)
    draw_tricritical_points(axes, critical, x)


def draw_jumps(axes: Axes, positions: pd.Series, jumps: pd.DataFrame, colour: str, label: str = "both phases") -> None:
    """Draw a bar from `f_low` to `f_high` for each row, with the errors of both ends."""
    if jumps.empty:
        return
    axes.vlines(
        positions, jumps["f_low"], jumps["f_high"], colour, alpha=0.45, linewidth=7, label=label, capstyle="butt"
    )
    appearance = style.series_style(0, color=colour, marker="_", markersize=9, linestyle="")
    for end in ("f_low", "f_high"):
        axes.errorbar(positions, jumps[end], jumps[f"{end}_err"], **appearance)


def draw_tricritical_points(axes: Axes, critical: pd.DataFrame, x: str) -> None:
    """Draw a star wherever the transition changes between continuous and discontinuous along the setting `x`."""
    points = critical.reindex(columns=tricritical_columns(x)).dropna().drop_duplicates()
    if points.empty:
        return
    positions, position_errors, noise, noise_errors = points.to_numpy(float).T
    appearance = style.series_style(
        0, color="black", marker="*", markersize=10, markerfacecolor=style.ORANGE, linestyle="", zorder=6
    )
    axes.errorbar(positions, noise, noise_errors, position_errors, label="tricritical point", **appearance)


# Interpolating a boundary


def transition_ends(critical: pd.DataFrame, x: str) -> pd.DataFrame:
    """Return `x`, `f_low`, `f_high` and `f_c_err` for the rows with a result. Without a jump, both ends are f_c."""
    ends = critical.reindex(columns=[x, "f_low", "f_high", "f_c_err"])
    return ends.fillna({"f_low": critical["f_c"], "f_high": critical["f_c"], "f_c_err": 0}).dropna()


def interpolate_boundary(
    critical: pd.DataFrame, theory: pd.DataFrame | None, x: str, to_position: ArrayFunction
) -> InterpolatedBoundary:
    """Interpolate the boundary along the setting `x`, whose values `to_position` maps onto the horizontal axis.

    Theory's line has nearly the right shape, so only the difference from it is interpolated. The width of a jump is
    interpolated separately, and is 0 at a tricritical point.
    """
    ends = transition_ends(critical, x)
    knots = to_position(ends[x].to_numpy(float))  # the positions at which the boundary was measured
    positions = np.linspace(knots[0], knots[-1], BOUNDARY_POINTS)
    theory_line = _theory_line(theory, x, to_position, knots)
    difference_from_theory = _smooth_line(knots, ends["f_low"] - theory_line(knots))
    lower = difference_from_theory(positions) + theory_line(positions)

    tricritical_column, *_ = tricritical_columns(x)
    tricritical_values = critical.reindex(columns=[tricritical_column])[tricritical_column].dropna()
    width_by_position = dict.fromkeys(to_position(tricritical_values.to_numpy(float)), 0.0)
    width_by_position.update(zip(knots, ends["f_high"] - ends["f_low"], strict=True))
    width_knots, widths = np.array(sorted(width_by_position.items())).T
    jump_widths = PchipInterpolator(width_knots, widths)(positions) if len(widths) > 1 else widths
    upper = lower + jump_widths

    # An interval between two knots is numbered by the knot at its upper end.
    intervals_with_gaps = np.searchsorted(ends[x], np.setdiff1d(critical[x], ends[x]))
    intervals = np.searchsorted(knots, positions).clip(1, max(len(knots) - 1, 1))
    is_known = ~np.isin(intervals, intervals_with_gaps)
    return InterpolatedBoundary(positions, lower, upper, np.interp(positions, knots, ends["f_c_err"]), is_known)


def _smooth_line(x: np.ndarray, y: Any) -> ArrayFunction:
    """Return a function through the points that hardly overshoots them. It is straight if there are only two."""
    if len(x) > 2:
        return Akima1DInterpolator(x, y, method="makima", extrapolate=True)
    return lambda positions: np.interp(positions, x, y)


def _theory_line(theory: pd.DataFrame | None, x: str, to_position: ArrayFunction, knots: np.ndarray) -> ArrayFunction:
    """Return theory's f_c as a function of the position. It is 0 unless theory has an f_c across all the knots."""
    if theory is None:
        return np.zeros_like
    positions = to_position(theory[x].to_numpy(float))
    f_c = theory["f_c"].to_numpy()
    first = max(np.searchsorted(positions, knots[0], "right") - 1, 0)
    spanning_knots = slice(first, np.searchsorted(positions, knots[-1]) + 1)
    if not (f_c[spanning_knots] > 0).all():
        return np.zeros_like
    return _smooth_line(positions[spanning_knots], f_c[spanning_knots])
