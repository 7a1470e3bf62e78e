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
from matplotlib.text import Text
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator
from scipy.ndimage import minimum_filter1d

from gpu_nmmv.criticality.tables.flags import doubtful_rows
from gpu_nmmv.criticality.tables.tricritical import tricritical_columns
from gpu_nmmv.criticality.verdicts.verdict import CROSSING_ESTIMATOR, LIMIT_ESTIMATOR, NO_ORDER, PEAK_ESTIMATOR
from gpu_nmmv.plots import layout, scales, style
from gpu_nmmv.plots.canvas import Canvas
from gpu_nmmv.plots.notation import Notation

ArrayFunction = Callable[[np.ndarray], np.ndarray]

BOUNDARY_POINTS = 400
"""The number of positions at which an interpolated boundary is drawn."""

ORDER_SHADE = style.COEXISTENCE_SHADE | {"color": style.BLUE, "alpha": 0.22}
DISORDER_SHADE = style.COEXISTENCE_SHADE | {"color": style.ORANGE, "alpha": 0.12}


class InterpolatedBoundary(NamedTuple):
    """The phase boundary between the simulated points. `lower` and `upper` are equal at a continuous transition."""

    positions: np.ndarray  # evenly spaced on the horizontal axis, after its scale is applied
    lower: np.ndarray  # the noise below which disorder is unstable
    upper: np.ndarray  # the noise above which order is lost
    error: np.ndarray  # the standard error of f_c
    is_known: np.ndarray  # False between two simulated points if a row between them has no value


def boundary(canvas: Canvas, critical: pd.DataFrame, theory: pd.DataFrame | None) -> Figure:
    """Draw each f_c with its error bar against β, and theory's line."""
    _draw_boundary(canvas, critical, theory, canvas.notation.axis("f_c"))
    return canvas.finish()


def diagram(canvas: Canvas, critical: pd.DataFrame, theory: pd.DataFrame | None, max_noise: float) -> Figure:
    """Draw the boundary with the phases on its two sides shaded and named. The rule allows noise up to `max_noise`."""
    axes = _draw_boundary(canvas, critical, theory, canvas.notation.axis("noise"))
    low, high = axes.get_ylim()
    noise_margin = max(high - low, 0.02) / 4
    low = max(low - noise_margin, 0)
    high = min(high + noise_margin, max(max_noise, high))

    scale = axes.xaxis.get_transform()
    line = interpolate_boundary(critical, theory, "beta", scale.transform)
    betas = scale.inverted().transform(line.positions)
    regions = [(line.lower, line.upper, style.COEXISTENCE_SHADE)]
    if not canvas.is_overlay:
        # The shades reach beyond the panel, so that they still fill it if its limits are widened.
        top = np.array(max(high, min(max_noise, 2 * high)))
        regions += [(np.array(0), line.lower, ORDER_SHADE), (line.upper, top, DISORDER_SHADE)]
        canvas.notes += _name_phases(axes, line, betas, (low, high), min_height=noise_margin / 2)
    range_of_data = axes.dataLim.frozen()
    for bottom, ceiling, shade in regions:
        axes.fill_between(betas, bottom, ceiling, where=line.is_known, **shade)
    axes.dataLim.set(range_of_data)  # the shades are no data that later limits should include
    error_band = (line.upper - line.error, line.upper + line.error)
    axes.fill_between(betas, *error_band, where=line.is_known, color=canvas.series(0)["color"], alpha=0.4, linewidth=0)

    first, last = scale.transform(critical["beta"].to_numpy(float)[[0, -1]])
    side_margin = (last - first) / 30
    axes.set(xlim=scale.inverted().transform(np.array([first - side_margin, last + side_margin])), ylim=(low, high))
    return canvas.finish()


def _draw_boundary(canvas: Canvas, critical: pd.DataFrame, theory: pd.DataFrame | None, y_label: str) -> Axes:
    [axes] = canvas.panels([""], canvas.notation.axis("beta"), y_label)
    scales.scale_for_setting(axes.xaxis, "beta", critical["beta"])
    if theory is not None:
        line = theory[theory["f_c"] >= 0]
        axes.plot(line["beta"], line["f_c"], label=theory["theory"].iloc[0], **canvas.reference_line("--"))
    for index, (estimator, rows) in enumerate(critical.dropna(subset="f_c").groupby("estimator")):
        label = estimator_label(canvas.notation, str(estimator))
        axes.errorbar(rows["beta"], rows["f_c"], rows["f_c_err"], label=label, **canvas.series(index, linestyle=""))
    own_colour = canvas.reference_line()["color"]
    draw_jumps(axes, critical, "beta", own_colour if canvas.is_overlay else style.PURPLE, legend_colour=style.PURPLE)
    draw_tricritical_points(axes, critical, "beta")
    mark_flagged_rows(axes, critical, "beta")
    mark_rows_without_transition(canvas, axes, critical, "beta", own_colour)
    return axes


def _name_phases(
    axes: Axes, line: InterpolatedBoundary, betas: np.ndarray, limits: tuple[float, float], min_height: float
) -> list[Text]:
    """Write each name where its phase is tallest, away from the sides of the panel and from gaps in the boundary."""
    inner = slice(BOUNDARY_POINTS // 5, -BOUNDARY_POINTS // 5)
    is_far_from_gaps = minimum_filter1d(line.is_known, BOUNDARY_POINTS // 6)[inner]
    names = (("ordered", line.lower[inner], 0.5), ("disordered", line.upper[inner], 0.75))
    texts = []
    for (name, phase_end, share_of_height), panel_edge in zip(names, limits):
        heights = np.abs(phase_end - panel_edge) * is_far_from_gaps
        tallest = heights.argmax()
        if heights[tallest] >= min_height and np.ptp(betas):
            noise = phase_end[tallest] + share_of_height * (panel_edge - phase_end[tallest])
            texts.append(axes.text(betas[inner][tallest], noise, name, ha="center", va="center"))
    return texts


# Marks on a boundary. In all of these functions, `x` names the setting on the horizontal axis.


def estimator_label(notation: Notation, estimator: str) -> str:
    """Return the legend's short name for an estimator of f_c."""
    labels = {
        LIMIT_ESTIMATOR: rf"${notation.noise}_c(N \to \infty)$",
        CROSSING_ESTIMATOR: "Binder crossing",
        PEAK_ESTIMATOR: r"peak of $\chi$",
    }
    return labels.get(estimator, estimator)


def ends_of_rows(critical: pd.DataFrame, x: str) -> tuple[pd.Series, pd.Series]:
    """Return the position and the noise of each f_c, and of both ends of each jump."""
    ends = critical.reindex(columns=[x, "f_c", "f_low", "f_high"]).melt(x, value_name="end").dropna()
    return ends[x], ends["end"]


def mark_flagged_rows(axes: Axes, critical: pd.DataFrame, x: str, on_map: bool = False) -> None:
    """Put a cross on each doubtful f_c, and on both ends of each doubtful jump."""
    style.mark_flagged(axes, *ends_of_rows(doubtful_rows(critical), x), size=1.8, on_map=on_map)


def mark_rows_without_transition(
    canvas: Canvas, axes: Axes, critical: pd.DataFrame, x: str, colour: Any, level: int = 0
) -> None:
    """Mark, just above the lower edge, where there is no order and where no f_c was found for another reason.

    The marks of a higher `level` lie a little higher, so that those of several series do not hide each other.
    """
    missing = layout.rows_without_transition(critical)
    has_no_order = missing["flag"] == NO_ORDER
    kinds = (
        (missing[has_no_order], "no order", 11),
        (missing[~has_no_order], f"{canvas.notation.f_c} not found", "$?$"),
    )
    for rows, label, marker in kinds:  # the marker 11 is a filled triangle that points down
        if len(rows):
            appearance: dict[str, Any] = {
                "marker": marker,
                "markersize": style.marker_size(1.7),
                "markeredgewidth": 0.3,
                "linestyle": "",
            }
            heights = np.full(len(rows), 0.06 + 0.05 * (level % style.MAX_SERIES))
            axes.plot(rows[x], heights, color=colour, transform=axes.get_xaxis_transform(), zorder=6, **appearance)
            style.add_legend_entry(axes, label, **appearance)


def draw_jumps(axes: Axes, critical: pd.DataFrame, x: str, colour: Any, legend_colour: Any) -> None:
    """Draw a bar from `f_low` to `f_high` for each discontinuous transition, with the errors of both ends."""
    jumps = layout.discontinuous_rows(critical)
    if jumps.empty:
        return
    bar: dict[str, Any] = {"alpha": 0.5, "linewidth": style.marker_size(1.5)}
    axes.vlines(jumps[x], jumps["f_low"], jumps["f_high"], colors=[colour], capstyle="butt", **bar)
    style.add_legend_entry(axes, style.BOTH_PHASES, color=legend_colour, linestyle="-", solid_capstyle="butt", **bar)
    for end in ("f_low", "f_high"):
        axes.errorbar(jumps[x], jumps[end], jumps[f"{end}_err"], fmt="_", color=colour, ms=style.marker_size(2.2))


def draw_tricritical_points(axes: Axes, critical: pd.DataFrame, x: str) -> None:
    """Draw a star wherever the transition changes between continuous and discontinuous along the setting `x`."""
    points = critical.reindex(columns=tricritical_columns(x)).dropna().drop_duplicates()
    if points.empty:
        return
    positions, position_errors, noise, noise_errors = points.to_numpy(float).T
    star: dict[str, Any] = {"color": style.foreground(), "markerfacecolor": style.ORANGE, "ms": style.marker_size(2.5)}
    axes.errorbar(positions, noise, noise_errors, position_errors, fmt="*", zorder=6, label=style.TRICRITICAL, **star)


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
    # A boundary that has reached the noise 0 no longer has theory's shape.
    theory_line = _theory_line(theory if (ends["f_low"] > 0).all() else None, x, to_position, knots)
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
