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
from matplotlib.text import Text
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PchipInterpolator

from gpu_nmmv.criticality.verdicts.verdict import CROSSING_ESTIMATOR
from gpu_nmmv.plots import layout, phase_boundary, scales, style
from gpu_nmmv.plots.canvas import Canvas, Grid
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

MAP_GRID = Grid(share_x=True, share_y=True, is_map=True)


def heat_map(
    canvas: Canvas,
    points: pd.DataFrame,
    critical: pd.DataFrame,
    theory: pd.DataFrame | None,
    x: str,
    settings: list[str],
) -> Figure:
    """Draw the `points` against the setting `x` and the noise, in a panel for each combination of the other `settings`.

    `critical` and `theory` are tables of f_c, as in `phase_boundary.py`.
    The points' column `ordered_start` says which end of a discontinuous transition they follow: runs from an ordered
    start keep their order up to the upper end.
    """
    notation = canvas.notation
    highest_abs_m = max(np.ceil(10 * points["abs_m"].max()), 1) / 10  # rounded up to a tenth
    colours = ScalarMappable(Normalize(0, highest_abs_m), style.colour_map())
    extents = []
    for axes, panel, rows in canvas.panels_by(points, settings, notation.axis(x), notation.axis("noise"), MAP_GRID):
        scales.scale_for_setting(axes.xaxis, x, points[x])
        panel_critical = layout.rows_matching(critical, panel).sort_values(x)
        extents.append(_draw_panel(canvas, axes, rows, panel_critical, _theory_for_panel(theory, panel, x), x, colours))
    x_ends, noise_ends = np.transpose(extents, (1, 0, 2))
    for axes in canvas.axes:
        axes.set(xlim=(x_ends.min(), x_ends.max()), ylim=(noise_ends.min(), noise_ends.max()))
    sizes = " to ".join(notation.describe({"size": size}) for size in sorted({*points["size"].agg(["min", "max"])}))
    canvas.colour_bar(colours, rf"$\langle |m| \rangle$ at {sizes}")
    return canvas.finish()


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
    canvas: Canvas,
    axes: Axes,
    points: pd.DataFrame,
    critical: pd.DataFrame,
    theory: pd.DataFrame | None,
    x: str,
    colours: ScalarMappable,
) -> np.ndarray:
    """Draw one map with its boundary, its estimates of f_c and theory's line. Return its ends along both axes."""
    x_values = np.unique(points[x]).astype(float)
    columns = [rows for _, rows in points.sort_values("noise").groupby(x)]
    scale = axes.xaxis.get_transform()
    ends = phase_boundary.transition_ends(critical, x)
    boundary = phase_boundary.interpolate_boundary(critical, theory, x, scale.transform) if len(ends) > 1 else None

    mesh_style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
    every_column_has_f_c = np.array_equal(ends[x], x_values)
    if boundary and every_column_has_f_c and _can_be_smoothed(columns):
        followed_end = boundary.upper if points["ordered_start"].all() else boundary.lower
        noise, abs_m = smooth_map(columns, scale.transform(x_values), boundary.positions, followed_end)
        axes.pcolormesh(scale.inverted().transform(boundary.positions), noise, abs_m, shading="nearest", **mesh_style)
        canvas.notes += _name_phases(axes, boundary, noise, abs_m, colours)
        extent = np.array([x_values[[0, -1]], noise[[0, -1]]])
    else:
        extent = _draw_cells(axes, columns, x_values, mesh_style)

    if boundary:
        boundary_x = scale.inverted().transform(boundary.positions)
        for end in (boundary.lower, boundary.upper):
            known_end = np.where(boundary.is_known, end, np.nan)
            axes.plot(boundary_x, known_end, "-", marker="", color="white", path_effects=style.outline(2))
    flagged = layout.flagged_points(points)
    style.mark_flagged(axes, flagged[x], flagged["noise"], size=1.2, on_map=True)
    _draw_estimates(canvas, axes, critical, x, noise_range=extent[1])
    if theory is not None:
        _draw_theory(axes, theory, x)
    return extent


def _can_be_smoothed(columns: list[pd.DataFrame]) -> bool:
    """Return whether all columns span the same range of the noise, with enough points."""
    noise_ranges = {(column["noise"].iloc[0], column["noise"].iloc[-1]) for column in columns}
    return len(noise_ranges) == 1 and min(map(len, columns)) >= MIN_NOISE_VALUES


def _draw_cells(
    axes: Axes, columns: list[pd.DataFrame], x_values: np.ndarray, mesh_style: dict[str, Any]
) -> np.ndarray:
    """Draw a cell for each simulated point, and leave the rest blank. Return the cells' ends along both axes."""
    scale = axes.xaxis.get_transform()
    x_edges = scale.inverted().transform(layout.cell_edges(scale.transform(x_values)))
    if x_values[0] >= 0 and len(x_values) > 1:
        x_edges = x_edges.clip(0)
    # Adjacent columns that have the same noise values are drawn as one mesh.
    first_column = 0
    all_noise_edges = []
    for noise, group in groupby(columns, lambda column: column["noise"].tolist()):
        abs_m = np.column_stack([column["abs_m"] for column in group])
        _, column_count = abs_m.shape
        group_edges = x_edges[first_column : first_column + column_count + 1]
        noise_edges = layout.cell_edges(np.array(noise)).clip(0)
        axes.pcolormesh(group_edges, noise_edges, abs_m, **mesh_style)
        all_noise_edges += noise_edges.tolist()
        first_column += column_count
    if len(x_values) == 1:
        axes.set_xticks(x_values)
    return np.array([x_edges[[0, -1]], [min(all_noise_edges), max(all_noise_edges)]])


def _name_phases(
    axes: Axes, boundary: InterpolatedBoundary, noise: np.ndarray, abs_m: np.ndarray, colours: ScalarMappable
) -> list[Text]:
    """Write the name of each phase where that phase is tallest, if there is room for it."""
    half_text_width = len(boundary.positions) // 4
    texts = []
    for name, heights, is_at_top in (
        ("ordered", boundary.lower - noise[0], False),
        ("disordered", noise[-1] - boundary.upper, True),
    ):
        shares_of_panel = np.minimum(heights / np.ptp(noise), 1)
        room_for_text = sliding_window_view(shares_of_panel, 2 * half_text_width).min(axis=1)
        if room_for_text.max() > MIN_HEIGHT_FOR_NAME:
            column = half_text_width + room_for_text.argmax()
            rows_from_edge = int(len(noise) * room_for_text.max() / 2.5)
            row = -rows_from_edge if is_at_top else rows_from_edge
            [x] = axes.xaxis.get_transform().inverted().transform(boundary.positions[[column]])
            colour = style.contrasting(colours.to_rgba(abs_m[row, column]))
            texts.append(axes.text(x, noise[row], name, ha="center", va="center", color=colour))
    return texts


def _draw_estimates(canvas: Canvas, axes: Axes, critical: pd.DataFrame, x: str, noise_range: np.ndarray) -> None:
    """Draw each f_c in white with a black outline. The caps are wider than the markers, so that tiny errors show."""
    for estimator, rows in critical.dropna(subset="f_c").groupby("estimator"):
        markers, caps, bars = axes.errorbar(
            rows[x],
            rows["f_c"],
            rows["f_c_err"],
            fmt="s" if estimator == CROSSING_ESTIMATOR else "o",
            color="white",
            markeredgecolor="black",
            capsize=style.marker_size(1 if len(rows) < 16 else 0.7),
            zorder=4,
            label=phase_boundary.estimator_label(canvas.notation, str(estimator)),
        )
        for cap in caps:
            cap.set(markeredgecolor="white")
        for artist in (*caps, *bars):
            artist.set_path_effects(style.outline(2))
        # Points on the left and right edges are shown whole, unless that would also show points above or below the map.
        are_inside = pd.concat([rows["f_c"] - rows["f_c_err"], rows["f_c"] + rows["f_c_err"]]).between(*noise_range)
        for artist in (markers, *caps, *bars):
            artist.set_clip_on(not are_inside.all())
    phase_boundary.draw_jumps(axes, critical, x, JUMP_COLOUR, legend_colour=JUMP_COLOUR)
    phase_boundary.draw_tricritical_points(axes, critical, x)
    phase_boundary.mark_flagged_rows(axes, critical, x, on_map=True)
    phase_boundary.mark_rows_without_transition(canvas, axes, critical, x, THEORY_COLOUR)


def _draw_theory(axes: Axes, theory: pd.DataFrame, x: str) -> None:
    """Draw theory's f_c as a dashed line, or as a short bar if it has a single value."""
    line = {"linestyle": (0, (4, 3)), "marker": "", "linewidth": style.line_width(1.3)}
    shape: dict[str, Any] = line if len(theory) > 1 else {"linestyle": "", "marker": "_", "ms": style.marker_size(5)}
    f_c = theory["f_c"].where(theory["f_c"] >= 0)
    axes.plot(theory[x], f_c, color=THEORY_COLOUR, zorder=3, label=theory["theory"].iloc[0], **shape)
