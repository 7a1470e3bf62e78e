"""Draw each node's time averages, either on a drawing of the network or against the node's degree.

The averages come as a table with a row for each node, from one point: one size, β and noise. A zealot never flips, so
it has no mean age, and that is how it is recognised here.
"""

import random
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from gpu_nmmv.log import log
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.igraph_calls import call_with_generator
from gpu_nmmv.plots import layout, scales, style
from gpu_nmmv.plots.canvas import Canvas, Grid
from gpu_nmmv.plots.notation import escaped, joined

QUANTITY_LABELS = {
    "m": r"mean spin $\langle s_i \rangle$",
    "flip_rate": "flips per attempt $w_i$",
    "mean_age": r"mean age $\langle a_i \rangle$",
}
"""The columns that are drawn, each in a panel of its own, and their labels."""

MAX_POINTS_SHOWN = 4
"""The most points that one figure shows."""

MAX_DRAWN_NODES = 2000
"""Of a larger network, only this many nodes are drawn: those with the most links."""

MAX_MARKS = 20_000
"""If there are more links than this in a drawing, or more nodes in a scatter plot, an even selection is drawn."""

MAX_NAMED_NODES = 40
"""The nodes of a network up to this size are labelled with their names."""

MIN_INCHES_FOR_NAMES = 1.6
"""In a narrower panel, the names would hide the nodes."""

MAX_ARROWS = 400
"""With more directed links than this, no arrows are drawn, since they would hide the nodes."""


class _DrawnPart(NamedTuple):
    """The part of a graph that is drawn."""

    nodes: np.ndarray  # their numbers in the whole graph, in ascending order
    links: np.ndarray  # a row for each link, with the indices in `nodes` of its source and its target
    weights: np.ndarray


def on_network(canvas: Canvas, points: list[tuple[str, Graph, pd.DataFrame]], settings: list[str]) -> Figure:
    """Draw the network with its nodes coloured by each quantity, in a row of panels for each point.

    A point is given by its title, its graph and the table of its nodes. `settings` are those in which points differ.
    """
    titles = [
        joined(title, f"{MAX_DRAWN_NODES:,} of {graph.nodes:,} nodes" if graph.nodes > MAX_DRAWN_NODES else "")
        for title, graph, _ in points
        for _ in QUANTITY_LABELS
    ]
    panels = iter(canvas.panels(titles, "", "", settings, Grid(len(QUANTITY_LABELS), aspect=0.85, inches=3.7)))
    all_nodes = pd.concat([nodes for _, _, nodes in points])
    positions_by_graph: dict[int, np.ndarray] = {}
    for _, graph, nodes in points:
        part = _part_to_draw(graph)
        fingerprint = graph.undirected.fingerprint
        if fingerprint not in positions_by_graph:
            positions_by_graph[fingerprint] = _node_positions(part)
        positions = positions_by_graph[fingerprint]
        drawn_nodes = nodes.iloc[part.nodes].reset_index(drop=True)
        flagged_x, flagged_y = positions[layout.flagged_points(drawn_nodes).index].T

        for (column, label), axes in zip(QUANTITY_LABELS.items(), panels):
            _draw_links(axes, positions, part)
            if graph.directed and len(part.links) <= MAX_ARROWS:
                _draw_arrows(axes, positions, part.links)
            dots = _draw_nodes(axes, positions, drawn_nodes, column, highest_value=all_nodes[column].max())
            style.mark_flagged(axes, flagged_x, flagged_y, size=0.8, on_map=True)
            canvas.colour_bar(dots, label, axes)
            axes.set_axis_off()
            if column == "m" and len(part.nodes) <= MAX_NAMED_NODES and _width_in_inches(axes) >= MIN_INCHES_FOR_NAMES:
                _write_names(axes, positions, drawn_nodes["node"])
    return canvas.finish()


def against_degree(canvas: Canvas, points: list[tuple[str, pd.DataFrame]]) -> Figure:
    """Draw each quantity against the degree, without the zealots. Each point, a title and a table, is one series."""
    max_degree = max(nodes["degree"].max() for _, nodes in points)
    if any(len(nodes) > MAX_MARKS or nodes["mean_age"].isna().any() for _, nodes in points):
        log.info("The figure against the degree leaves out zealots, and shows at most %d nodes of a point.", MAX_MARKS)
    panels = canvas.panels([""] * len(QUANTITY_LABELS), "degree $k$ (influencing neighbours)", "")
    for axes, (column, label) in zip(panels, QUANTITY_LABELS.items()):
        for index, (title, nodes) in enumerate(points):
            without_zealots = nodes.dropna(subset="mean_age")
            shown = without_zealots.iloc[:: _thinning_step(len(without_zealots))]
            appearance = canvas.series(index, capsize=0, linewidth=style.line_width(0.5), alpha=0.7, linestyle="")
            axes.errorbar(shown["degree"], shown[column], shown[f"{column}_err"], label=title, **appearance)
            flagged = layout.flagged_points(shown)
            style.mark_flagged(axes, flagged["degree"], flagged[column])
        axes.set_ylabel(label)
        if max_degree > 50:
            scales.set_scale(axes.xaxis, "symlog", linthresh=1, linscale=0.5)
    return canvas.finish()


def _width_in_inches(axes: Axes) -> float:
    figure: Any = axes.figure
    return float(axes.bbox.width / figure.dpi)


def _thinning_step(count: int) -> int:
    """Return the step of a slice that keeps at most MAX_MARKS of this many items."""
    return count // MAX_MARKS + 1


def _part_to_draw(graph: Graph) -> _DrawnPart:
    """Return the nodes with the most links, and the links among them. The complete graph is drawn without links."""
    by_falling_degree = np.argsort(-graph.undirected.degrees.astype(np.int64), kind="stable")
    nodes = np.sort(by_falling_degree[:MAX_DRAWN_NODES])
    if graph.complete:
        return _DrawnPart(nodes, np.zeros((0, 2), int), np.zeros(0))
    links, weights = graph.given_links()
    is_inside = np.isin(links, nodes).all(axis=1)
    return _DrawnPart(nodes, np.searchsorted(nodes, links[is_inside]), weights[is_inside])


def _node_positions(part: _DrawnPart) -> np.ndarray:
    """Return the nodes' coordinates in a force-directed layout. Its seed is fixed, so a figure is reproducible."""

    def lay_out(igraph_class: type) -> list[list[float]]:
        graph = igraph_class(len(part.nodes), part.links.tolist())
        return list(graph.layout_fruchterman_reingold(grid=False, niter=200).coords)

    return np.array(call_with_generator(random.Random(1), lay_out))


def _draw_nodes(
    axes: Axes, positions: np.ndarray, nodes: pd.DataFrame, column: str, highest_value: float
) -> PathCollection:
    """Draw the nodes as dots that are coloured by one column, and the zealots as squares. Return the dots."""
    is_spin = column == "m"
    colour_scale: dict[str, Any] = {"cmap": style.colour_map(), "vmin": 0, "vmax": highest_value}
    if is_spin:
        colour_scale = {"cmap": style.colour_map("RdBu"), "vmin": -1, "vmax": 1}
    marker_area = float(np.clip(30 * _width_in_inches(axes) ** 2 / len(nodes), 0.4, 4.5)) * style.marker_size(1) ** 2
    appearance: dict[str, Any] = {"s": marker_area, "edgecolors": style.foreground(), "zorder": 2}

    is_zealot = nodes["mean_age"].isna().to_numpy()
    x, y = positions[~is_zealot].T
    dots = axes.scatter(
        x, y, c=nodes[column][~is_zealot], linewidths=style.line_width(0.3), **colour_scale, **appearance
    )
    if is_zealot.any():
        x, y = positions[is_zealot].T
        fill: dict[str, Any] = {"c": nodes["m"][is_zealot], **colour_scale} if is_spin else {"c": "white"}
        axes.scatter(x, y, marker="s", linewidths=style.line_width(1), **fill, **appearance)
        style.add_legend_entry(axes, "zealot", marker="s", markerfacecolor="none")
    return dots


def _draw_links(axes: Axes, positions: np.ndarray, part: _DrawnPart) -> None:
    """Draw the links as lines, which are wider for larger weights, and fainter the more links there are."""
    step = _thinning_step(len(part.links))
    links = part.links[::step]
    weights = part.weights[::step]
    opacity = float(np.clip(10 / np.sqrt(len(links) + 1), 0.08, 0.7))
    largest_weight = np.abs(weights).max(initial=0) or 1
    widths = style.line_width(1) * (0.25 + 0.75 * np.abs(weights) / largest_weight)
    colours = np.where(weights < 0, style.VERMILION, style.GREY)
    lines = LineCollection(list(positions[links]), colors=colours, linewidths=widths, alpha=opacity, zorder=1)
    axes.add_collection(lines)
    if (weights < 0).any():
        style.add_legend_entry(axes, "negative link", color=style.VERMILION, linestyle="-")


def _draw_arrows(axes: Axes, positions: np.ndarray, links: np.ndarray) -> None:
    """Draw an arrow on each link, near the node that the link influences."""
    sources, targets = positions[links.T]
    directions = (targets - sources) / np.maximum(np.linalg.norm(targets - sources, axis=1, keepdims=True), 1e-9)
    x, y = (0.3 * sources + 0.7 * targets).T
    dx, dy = directions.T
    axes.quiver(x, y, dx, dy, angles="xy", scale=45, width=0.004, headwidth=4, pivot="middle", color=style.GREY)
    style.add_legend_entry(axes, "direction of influence", marker=">", color=style.GREY)


def _write_names(axes: Axes, positions: np.ndarray, names: pd.Series) -> None:
    """Write the first 16 letters of each node's name just above the node."""
    for name, position in zip(names, positions):
        text = escaped(str(name)[:16])
        axes.annotate(text, position, (0, 6), textcoords="offset points", fontsize="x-small", ha="center")
