"""|m| over the plane of the noise and β, or of the noise and another setting, with the phase boundary on top."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from gpu_nmmv.criticality.verdict import CROSSING, LIMIT, PEAK
from gpu_nmmv.plots import layout, phases, style

ROWS = 300
"""Values of the noise at which a smooth map is drawn."""

FEWEST_NOISES = 4
"""A coarser map is drawn as cells, since smoothing would show more than was measured."""

LOWEST_BOUNDARY = 0.02
"""The interpolation divides by the boundary, which can be 0 at a jump. So the divisor is kept at or above this
share of the map's highest noise."""

LEGEND = {LIMIT: r"$f_c$, $N \to \infty$", CROSSING: "Binder crossing"}
LEGEND |= {PEAK: r"peak of $\chi$", "master equation (AME)": "theory (AME)", "mean field": "mean-field theory"}


def heat_map(
    points: pd.DataFrame, critical: pd.DataFrame, theory: pd.DataFrame | None, x: str, settings: list[str]
) -> Figure:
    """Draw the `points` against `x` and the noise, in a panel for each combination of the other `settings`.

    The column `ordered_start` says which end of a jump the points follow.
    """
    highest = max(np.ceil(10 * points["abs_m"].max()), 1) / 10
    figure, colours = style.new_figure(), ScalarMappable(Normalize(0, highest), "viridis")
    for axes, labels, rows in layout.panels(figure, points, settings, layout.axis_label(x), style.NOISE):
        line = None if theory is None else layout.where(theory, labels).sort_values(x)
        of_panel = layout.where(critical, labels).sort_values(x)
        _panel(axes, rows, of_panel, line if line is not None and (line["f_c"] >= 0).any() else None, x, colours)
    if len(figure.axes) == 1:
        figure.set_size_inches(5.2, 3.9)
    else:
        figure.set_figwidth(figure.get_figwidth() + 0.8)
    sizes = " to ".join(f"{size:,}" for size in sorted({points["size"].min(), points["size"].max()}))
    label = rf"$\langle |m| \rangle$ at $N$ = {sizes}"
    figure.colorbar(colours, ax=figure.axes, label=label, fraction=0.1, pad=0.03)
    return style.with_legend(figure)


def _panel(
    axes: Axes, points: pd.DataFrame, critical: pd.DataFrame, theory: pd.DataFrame | None, x: str, colours: Any
) -> None:
    places, columns = np.unique(points[x]).astype(float), [rows for _, rows in points.sort_values("noise").groupby(x)]
    if x == "beta":
        phases.beta_axis(axes, places)
    elif layout.is_geometric(places):
        axes.set_xscale("log")
        style.plain_ticks(axes.xaxis, places[0], places[-1])
    scale, ends = axes.xaxis.get_transform(), phases.ends_of(critical, x)
    boundary = phases.interpolated(critical, theory, x, scale.transform) if len(ends) > 1 else None

    mesh: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
    ranges = {(column["noise"].iloc[0], column["noise"].iloc[-1]) for column in columns}
    whole = np.array_equal(ends[x], places) and len(ranges) == 1 and min(map(len, columns)) >= FEWEST_NOISES
    if boundary and whole:
        followed = boundary.upper if points["ordered_start"].all() else boundary.lower
        noise, abs_m = _smooth_map(columns, scale.transform(places), boundary.along, followed)
        axes.pcolormesh(scale.inverted().transform(boundary.along), noise, abs_m, shading="nearest", **mesh)
        limits: dict[str, Any] = {"xlim": places[[0, -1]], "ylim": noise[[0, -1]]}
        _name_phases(axes, boundary, noise)
    else:
        edges = scale.inverted().transform(layout.cell_edges(scale.transform(places)))
        edges = edges.clip(0) if places[0] >= 0 and len(places) > 1 else edges
        _cells(axes, columns, edges, mesh)
        limits = {"xlim": edges[[0, -1]], "ylim": axes.get_ylim()}
    if len(places) == 1:
        axes.set_xticks(places)
    axes.set(**limits)
    axes.tick_params(direction="out", top=False, right=False, which="both")

    if boundary:
        across = scale.inverted().transform(boundary.along)
        for end in (boundary.lower, boundary.upper):
            shown = np.where(boundary.known, end, np.nan)
            axes.plot(across, shown, color="white", linewidth=1, path_effects=style.outline(2))
    _estimates(axes, critical, x)
    if theory is not None:
        _theory(axes, theory, x)


def _smooth_map(
    columns: list[pd.DataFrame], places: np.ndarray, along: np.ndarray, boundary: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return values of the noise, and |m| for each of them and each place `along` the axis.

    Interpolating at equal noise would turn a sloping boundary into stairs. So the columns are interpolated at equal
    f / f_c, where f_c is the `boundary`. At a column, the map is what was measured.
    """
    low, high = columns[0]["noise"].iloc[[0, -1]]
    noise, boundary = np.linspace(low, high, ROWS), boundary.clip(LOWEST_BOUNDARY * high)
    at_columns = np.interp(places, along, boundary)
    ends = _reduced(np.array([[low], [high]]), at_columns)
    reduced = np.union1d(ends, np.linspace(ends.min(), ends.max(), 8 * ROWS))
    profiles = [
        PchipInterpolator(_reduced(column["noise"].to_numpy(), f_c), column["abs_m"], extrapolate=False)(reduced)
        for column, f_c in zip(columns, at_columns, strict=True)
    ]
    between = PchipInterpolator(places, _continued(np.array(profiles), places))(along)
    abs_m = [np.interp(_reduced(noise, f_c), reduced, row) for row, f_c in zip(between, boundary, strict=True)]
    return noise, np.transpose(abs_m)


def _reduced(noise: np.ndarray, f_c: np.ndarray | float) -> np.ndarray:
    """A function of f / f_c that stays between 0 and 1."""
    return noise / (noise + f_c)


def _continued(profiles: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Where a column was not measured at some f / f_c, continue it with the slope of the nearest ones that were."""
    steps = pd.DataFrame(np.diff(profiles, axis=1), places).interpolate("index", limit_direction="both").fillna(0)
    shapes = np.pad(steps.to_numpy().cumsum(axis=1), ((0, 0), (1, 0)))
    return (shapes + np.nanmean(profiles - shapes, axis=1, keepdims=True)).clip(0, 1)


def _cells(axes: Axes, columns: list[pd.DataFrame], edges: np.ndarray, mesh: dict[str, Any]) -> None:
    """A cell for each simulated point. Where nothing was simulated stays blank."""
    for noise, alike in groupby(range(len(columns)), lambda place: columns[place]["noise"].tolist()):
        places = list(alike)
        abs_m = np.column_stack([columns[place]["abs_m"] for place in places])
        axes.pcolormesh(edges[places[0] : places[-1] + 2], layout.cell_edges(np.array(noise)).clip(0), abs_m, **mesh)


def _name_phases(axes: Axes, boundary: phases.Boundary, noise: np.ndarray) -> None:
    """Write the name of each phase where it has the most room, if that is enough for it."""
    count = len(boundary.along)
    reach, height = count // 6, np.ptp(noise)
    for name, rooms, edge, way, colour in (
        ("ordered", boundary.lower - noise[0], 0, 1, "black"),
        ("disordered", noise[-1] - boundary.upper, 1, -1, "white"),
    ):
        clear = np.lib.stride_tricks.sliding_window_view(np.minimum(rooms / height, 1), 2 * reach).min(axis=1)
        if clear.max() > 0.15:
            place = (reach + clear.argmax()) / count, edge + way * clear.max() / 3
            axes.text(*place, name, transform=axes.transAxes, ha="center", va="center", color=colour, fontsize=10)


def _estimates(axes: Axes, critical: pd.DataFrame, x: str) -> None:
    """The caps of the error bars are wider than the markers, so that they show even where the error is tiny."""
    low, high = axes.get_ylim()
    for estimator, rows in critical.dropna(subset="f_c").groupby("estimator"):
        place = int(estimator == CROSSING)
        look = style.series(place, color="white", markerfacecolor="white", markeredgecolor="black", markersize=4)
        look |= {"linestyle": "", "markeredgewidth": 0.6, "capsize": 4 if len(rows) < 16 else 2.8, "zorder": 4}
        label = LEGEND.get(str(estimator), estimator)
        markers, caps, bars = axes.errorbar(rows[x], rows["f_c"], rows["f_c_err"], label=label, **look)
        for cap in caps:
            cap.set(markeredgecolor="white", markeredgewidth=0.8)
        for artist in (*caps, *bars):
            artist.set_path_effects(style.outline(1.9))
        for artist in (markers, *caps, *bars):  # those at the sides of the map are shown whole
            artist.set_clip_on(not rows["f_c"].between(low, high).all())
    phases.doubts_and_jumps(
        axes, critical, x, "#F5A9D0", markersize=9, markeredgewidth=1.5, path_effects=style.outline(2.5)
    )


def _theory(axes: Axes, theory: pd.DataFrame, x: str) -> None:
    name = theory["theory"].iloc[0]
    look: dict[str, Any] = {"linestyle": (0, (4, 3))} if len(theory) > 1 else {"linestyle": "", "marker": "_"}
    look |= {"color": "#FF5C39", "linewidth": 1.2, "markersize": 20, "zorder": 3, "label": LEGEND[name]}
    axes.plot(theory[x], theory["f_c"].where(theory["f_c"] >= 0), **look)
