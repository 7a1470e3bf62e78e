"""Draw |m| as a colour over the plane of the noise and β, with the phase boundary on top.

Another numeric setting can take the place of β on the horizontal axis. The points at one value of that setting are
called a column here. A full grid of points is interpolated to a smooth map, and any other is drawn as cells.
"""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PchipInterpolator

from gpu_nmmv.criticality.verdicts.verdict import CROSSING_ESTIMATOR, LIMIT_ESTIMATOR, PEAK_ESTIMATOR
from gpu_nmmv.plots import layout, phase_boundary, style
from gpu_nmmv.plots.phase_boundary import InterpolatedBoundary

SMOOTH_MAP_ROWS = 300
"""The number of noise values at which a smooth map is drawn."""

MIN_NOISE_VALUES = 4
"""A map with fewer noise values is drawn as cells, since smoothing would show more than was measured."""

MIN_BOUNDARY_SHARE = 0.02
"""The interpolation divides by the boundary, which can be 0 at a jump.

So the divisor is kept at or above this share of the map's highest noise.
"""

MIN_HEIGHT_FOR_NAME = 0.15
"""A phase is named only where it fills more than this share of the panel's height."""

JUMP_COLOUR, THEORY_COLOUR = "#F5A9D0", "#FF5C39"
"""These colours stand out against every colour of the map."""

LEGEND_LABELS = {
    LIMIT_ESTIMATOR: r"$f_c$, $N \to \infty$",
    CROSSING_ESTIMATOR: "Binder crossing",
    PEAK_ESTIMATOR: r"peak of $\chi$",
    "master equation (AME)": "theory (AME)",
    "mean field": "mean-field theory",
}
"""The legend's short names for the estimators of f_c and for the theories."""


def heat_map(
    points: pd.DataFrame, critical: pd.DataFrame, theory: pd.DataFrame | None, x: str, settings: list[str]
) -> Figure:
    """Draw the `points` against the setting `x` and the noise, in a panel for each combination of the other `settings`.

    `critical` and `theory` are tables of f_c, as in `phase_boundary.py`.
    The points' column `ordered_start` says which end of a discontinuous transition they follow: runs from an ordered
    start keep their order up to the upper end.
    """
    highest_abs_m = max(np.ceil(10 * points["abs_m"].max()), 1) / 10  # rounded up to a tenth
    colours = ScalarMappable(Normalize(0, highest_abs_m), "viridis")
    figure = style.new_figure()
    for axes, combination, rows in layout.panels(figure, points, settings, layout.axis_label(x), style.NOISE_LABEL):
        panel_critical = layout.rows_matching(critical, combination).sort_values(x)
        _draw_panel(axes, rows, panel_critical, _theory_for_panel(theory, combination, x), x, colours)
    if len(figure.axes) == 1:
        figure.set_size_inches(*style.SINGLE_PANEL_INCHES)
    else:
        figure.set_figwidth(figure.get_figwidth() + 0.8)  # for the colour bar
    sizes = " to ".join(f"{size:,}" for size in sorted({points["size"].min(), points["size"].max()}))
    label = rf"$\langle |m| \rangle$ at $N$ = {sizes}"
    figure.colorbar(colours, ax=figure.axes, label=label, fraction=0.1, pad=0.03)
    return style.with_legend(figure)


def smooth_map(
    columns: list[pd.DataFrame], column_positions: np.ndarray, positions: np.ndarray, boundary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate between measured columns. Return noise values, and |m| for each of them at each of the `positions`.

    `boundary` is f_c at the `positions`. Interpolating at equal noise would turn a sloping boundary into stairs, so the
    columns are interpolated at equal f / f_c. At the position of a column, the result is what was measured.
    """
    lowest_noise, highest_noise = columns[0]["noise"].iloc[[0, -1]]
    noise = np.linspace(lowest_noise, highest_noise, SMOOTH_MAP_ROWS)
    boundary = boundary.clip(MIN_BOUNDARY_SHARE * highest_noise)
    column_f_c = np.interp(column_positions, positions, boundary)

    # Put all columns on one fine grid of the reduced noise. Each is NaN beyond its own range.
    column_ends = _reduced_noise(np.array([[lowest_noise], [highest_noise]]), column_f_c)
    grid = np.union1d(column_ends, np.linspace(column_ends.min(), column_ends.max(), 8 * SMOOTH_MAP_ROWS))
    profiles = [
        PchipInterpolator(_reduced_noise(column["noise"].to_numpy(), f_c), column["abs_m"], extrapolate=False)(grid)
        for column, f_c in zip(columns, column_f_c, strict=True)
    ]
    # Interpolate across the columns, and then go back from the reduced noise to the noise.
    whole_profiles = _filled_profiles(np.array(profiles), column_positions)
    interpolated_profiles = PchipInterpolator(column_positions, whole_profiles)(positions)
    abs_m = [
        np.interp(_reduced_noise(noise, f_c), grid, profile)
        for profile, f_c in zip(interpolated_profiles, boundary, strict=True)
    ]
    return noise, np.transpose(abs_m)


def _reduced_noise(noise: np.ndarray, f_c: np.ndarray | float) -> np.ndarray:
    """Return f / (f + f_c), a function of f / f_c that stays between 0 and 1."""
    return noise / (noise + f_c)


def _filled_profiles(profiles: np.ndarray, column_positions: np.ndarray) -> np.ndarray:
    """Continue each column beyond its range of f / f_c, with the slope of the nearest columns that reach there."""
    slopes = pd.DataFrame(np.diff(profiles, axis=1), column_positions)
    filled_slopes = slopes.interpolate("index", limit_direction="both").fillna(0).to_numpy()
    integrated = np.pad(filled_slopes.cumsum(axis=1), ((0, 0), (1, 0)))
    offsets = np.nanmean(profiles - integrated, axis=1, keepdims=True)
    return (integrated + offsets).clip(0, 1)


def _theory_for_panel(theory: pd.DataFrame | None, combination: layout.Combination, x: str) -> pd.DataFrame | None:
    """Return theory's rows for one panel, or None if theory has no f_c there."""
    if theory is None:
        return None
    rows = layout.rows_matching(theory, combination).sort_values(x)
    return rows if (rows["f_c"] >= 0).any() else None


def _draw_panel(
    axes: Axes,
    points: pd.DataFrame,
    critical: pd.DataFrame,
    theory: pd.DataFrame | None,
    x: str,
    colours: ScalarMappable,
) -> None:
    """Draw one map with its boundary, its estimates of f_c and theory's line."""
    x_values = np.unique(points[x]).astype(float)
    columns = [rows for _, rows in points.sort_values("noise").groupby(x)]
    if x == "beta":
        phase_boundary.set_beta_axis(axes, x_values)
    elif layout.is_geometric(x_values):
        axes.set_xscale("log")
        style.set_decimal_ticks(axes.xaxis, x_values[0], x_values[-1])
    scale = axes.xaxis.get_transform()
    ends = phase_boundary.transition_ends(critical, x)
    boundary = phase_boundary.interpolate_boundary(critical, theory, x, scale.transform) if len(ends) > 1 else None

    mesh_style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
    every_column_has_f_c = np.array_equal(ends[x], x_values)
    if boundary and every_column_has_f_c and _can_be_smoothed(columns):
        followed_end = boundary.upper if points["ordered_start"].all() else boundary.lower
        noise, abs_m = smooth_map(columns, scale.transform(x_values), boundary.positions, followed_end)
        axes.pcolormesh(scale.inverted().transform(boundary.positions), noise, abs_m, shading="nearest", **mesh_style)
        _name_phases(axes, boundary, noise)
        axes.set(xlim=x_values[[0, -1]], ylim=noise[[0, -1]])
    else:
        _draw_cells(axes, columns, x_values, mesh_style)
    axes.tick_params(direction="out", top=False, right=False, which="both")

    if boundary:
        boundary_x = scale.inverted().transform(boundary.positions)
        for end in (boundary.lower, boundary.upper):
            known_end = np.where(boundary.is_known, end, np.nan)
            axes.plot(boundary_x, known_end, color="white", linewidth=1, path_effects=style.outline(2))
    _draw_estimates(axes, critical, x)
    if theory is not None:
        _draw_theory(axes, theory, x)


def _can_be_smoothed(columns: list[pd.DataFrame]) -> bool:
    """Return whether all columns span the same range of the noise, with enough points."""
    noise_ranges = {(column["noise"].iloc[0], column["noise"].iloc[-1]) for column in columns}
    return len(noise_ranges) == 1 and min(map(len, columns)) >= MIN_NOISE_VALUES


def _draw_cells(axes: Axes, columns: list[pd.DataFrame], x_values: np.ndarray, mesh_style: dict[str, Any]) -> None:
    """Draw a cell for each simulated point, and leave the rest blank."""
    scale = axes.xaxis.get_transform()
    x_edges = scale.inverted().transform(layout.cell_edges(scale.transform(x_values)))
    if x_values[0] >= 0 and len(x_values) > 1:
        x_edges = x_edges.clip(0)
    # Adjacent columns that have the same noise values are drawn as one mesh.
    first_column = 0
    for noise, group in groupby(columns, lambda column: column["noise"].tolist()):
        abs_m = np.column_stack([column["abs_m"] for column in group])
        _, column_count = abs_m.shape
        group_edges = x_edges[first_column : first_column + column_count + 1]
        axes.pcolormesh(group_edges, layout.cell_edges(np.array(noise)).clip(0), abs_m, **mesh_style)
        first_column += column_count
    noise_limits = axes.get_ylim()
    if len(x_values) == 1:
        axes.set_xticks(x_values)
    axes.set(xlim=x_edges[[0, -1]], ylim=noise_limits)


def _name_phases(axes: Axes, boundary: InterpolatedBoundary, noise: np.ndarray) -> None:
    """Write the name of each phase where that phase is tallest, if there is room for it."""
    position_count = len(boundary.positions)
    half_text_width = position_count // 6
    for name, heights, is_at_top, colour in (
        ("ordered", boundary.lower - noise[0], False, "black"),
        ("disordered", noise[-1] - boundary.upper, True, "white"),
    ):
        shares_of_panel = np.minimum(heights / np.ptp(noise), 1)
        room_for_text = sliding_window_view(shares_of_panel, 2 * half_text_width).min(axis=1)
        if room_for_text.max() > MIN_HEIGHT_FOR_NAME:
            text_x = (half_text_width + room_for_text.argmax()) / position_count
            distance_from_edge = room_for_text.max() / 3
            text_y = 1 - distance_from_edge if is_at_top else distance_from_edge
            axes.text(
                text_x, text_y, name, transform=axes.transAxes, ha="center", va="center", color=colour, fontsize=10
            )


def _draw_estimates(axes: Axes, critical: pd.DataFrame, x: str) -> None:
    """Draw each f_c in white with a black outline. The caps are wider than the markers, so that tiny errors show."""
    low, high = axes.get_ylim()
    for estimator, rows in critical.dropna(subset="f_c").groupby("estimator"):
        appearance = style.series_style(
            1 if estimator == CROSSING_ESTIMATOR else 0,
            color="white",
            markerfacecolor="white",
            markeredgecolor="black",
            markeredgewidth=0.6,
            markersize=4,
            linestyle="",
            capsize=4 if len(rows) < 16 else 2.8,
            zorder=4,
        )
        label = LEGEND_LABELS.get(str(estimator), estimator)
        markers, caps, bars = axes.errorbar(rows[x], rows["f_c"], rows["f_c_err"], label=label, **appearance)
        for cap in caps:
            cap.set(markeredgecolor="white", markeredgewidth=0.8)
        for artist in (*caps, *bars):
            artist.set_path_effects(style.outline(1.9))
        # Points on the left and right edges are shown whole, unless that would also show points above or below the map.
        are_all_inside = rows["f_c"].between(low, high).all()
        for artist in (markers, *caps, *bars):
            artist.set_clip_on(not are_all_inside)
    phase_boundary.mark_flags_and_jumps(
        axes, critical, x, JUMP_COLOUR, markersize=9, markeredgewidth=1.5, path_effects=style.outline(2.5)
    )


def _draw_theory(axes: Axes, theory: pd.DataFrame, x: str) -> None:
    """Draw theory's f_c as a dashed line, or as a short bar if it has a single value."""
    shape: dict[str, Any] = {"linestyle": (0, (4, 3))} if len(theory) > 1 else {"linestyle": "", "marker": "_"}
    label = LEGEND_LABELS[theory["theory"].iloc[0]]
    f_c = theory["f_c"].where(theory["f_c"] >= 0)
    axes.plot(theory[x], f_c, color=THEORY_COLOUR, linewidth=1.2, markersize=20, zorder=3, label=label, **shape)
