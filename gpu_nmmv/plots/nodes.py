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

from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.igraph_calls import call_with_generator
from gpu_nmmv.plots import style

QUANTITY_LABELS = {"m": "mean spin", "flip_rate": "flips per attempt", "mean_age": "mean age"}
"""The columns that are drawn, each in a panel of its own, and their labels."""

MAX_POINTS_SHOWN = 4
"""The most points that one figure shows."""

MAX_DRAWN_NODES = 2000
"""Of a larger network, only this many nodes are drawn: those with the most links."""

MAX_MARKS = 20_000
"""If there are more links than this in a drawing, or more nodes in a scatter plot, an even selection is drawn."""

MAX_NAMED_NODES = 40
"""The nodes of a network up to this size are labelled with their names."""

MAX_ARROWS = 400
"""With more directed links than this, no arrows are drawn, since they would hide the nodes."""


class _DrawnPart(NamedTuple):
    """The part of a graph that is drawn."""

    nodes: np.ndarray  # their numbers in the whole graph, in ascending order
    links: np.ndarray  # a row for each link, with the indices in `nodes` of its source and its target
    weights: np.ndarray


def on_network(points: list[tuple[str, Graph, pd.DataFrame]]) -> Figure:
    """Draw the network with its nodes coloured by each quantity, in a row of panels for each point.

    A point is given by its title, its graph and the table of its nodes.
    """
    figure = style.new_figure()
    figure.set_size_inches(3.7 * len(QUANTITY_LABELS), 3.3 * len(points) + 0.7)
    grid = figure.subplots(len(points), len(QUANTITY_LABELS), squeeze=False)
    all_nodes = pd.concat([nodes for _, _, nodes in points])
    positions_by_graph: dict[int, np.ndarray] = {}
    for row_of_axes, (title, graph, nodes) in zip(grid, points):
        part = _part_to_draw(graph)
        fingerprint = graph.undirected.fingerprint
        if fingerprint not in positions_by_graph:
            positions_by_graph[fingerprint] = _node_positions(part)
        positions = positions_by_graph[fingerprint]
        drawn_nodes = nodes.iloc[part.nodes]

        first_axes = row_of_axes[0]
        if len(part.nodes) < graph.nodes:
            title += f" ({len(part.nodes):,} of {graph.nodes:,} nodes)"
        first_axes.set_title(title, loc="left", fontsize=10)
        for axes, (column, label) in zip(row_of_axes, QUANTITY_LABELS.items()):
            _draw_links(axes, positions, part)
            if graph.directed and len(part.links) <= MAX_ARROWS:
                _draw_arrows(axes, positions, part.links)
            dots = _draw_nodes(axes, positions, drawn_nodes, column, highest_value=all_nodes[column].max())
            figure.colorbar(dots, ax=axes, label=label, shrink=0.8)
            axes.set_axis_off()
        if len(part.nodes) <= MAX_NAMED_NODES:
            _write_names(first_axes, positions, drawn_nodes["node"])
    return style.with_legend(figure)


def against_degree(points: list[tuple[str, pd.DataFrame]]) -> Figure:
    """Draw each quantity against the degree, without the zealots. Each point, a title and a table, is one series."""
    figure = style.new_figure()
    figure.set_size_inches(3.3 * len(QUANTITY_LABELS), 3.3)
    max_degree = max(nodes["degree"].max() for _, nodes in points)
    for axes, (column, label) in zip(figure.subplots(1, len(QUANTITY_LABELS)), QUANTITY_LABELS.items()):
        for index, (title, nodes) in enumerate(points):
            without_zealots = nodes.dropna(subset="mean_age")
            shown = without_zealots.iloc[:: _thinning_step(len(without_zealots))]
            appearance = style.series_style(index, capsize=0, linewidth=0.4, markersize=3, alpha=0.7, linestyle="")
            axes.errorbar(shown["degree"], shown[column], shown[f"{column}_err"], label=title, **appearance)
        axes.set(xlabel="neighbours that influence a node", ylabel=label)
        if max_degree > 50:
            axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    return style.with_legend(figure)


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
    colour_scale: dict[str, Any] = {"cmap": "viridis", "vmin": 0, "vmax": highest_value}
    if is_spin:
        colour_scale = {"cmap": "RdBu", "vmin": -1, "vmax": 1}
    marker_area = float(np.clip(4000 / len(nodes), 6, 90))
    appearance: dict[str, Any] = {"s": marker_area, "edgecolors": "0.2", "zorder": 2}

    is_zealot = nodes["mean_age"].isna().to_numpy()
    x, y = positions[~is_zealot].T
    dots = axes.scatter(x, y, c=nodes[column][~is_zealot], linewidths=0.3, **colour_scale, **appearance)
    if is_zealot.any():
        x, y = positions[is_zealot].T
        fill: dict[str, Any] = {"c": nodes["m"][is_zealot], **colour_scale} if is_spin else {"c": "white"}
        axes.scatter(x, y, marker="s", linewidths=1, **fill, **appearance)
        axes.plot([], [], "s", color="0.2", markerfacecolor="none", label="zealot")  # only for the legend
    return dots


def _draw_links(axes: Axes, positions: np.ndarray, part: _DrawnPart) -> None:
    """Draw the links as lines, which are wider for larger weights, and fainter the more links there are."""
    step = _thinning_step(len(part.links))
    links = part.links[::step]
    weights = part.weights[::step]
    opacity = float(np.clip(10 / np.sqrt(len(links) + 1), 0.08, 0.7))
    largest_weight = np.abs(weights).max(initial=0) or 1
    widths = 0.3 + 0.9 * (np.abs(weights) / largest_weight)
    colours = np.where(weights < 0, style.VERMILION, "0.5")
    lines = LineCollection(list(positions[links]), colors=colours, linewidths=widths, alpha=opacity, zorder=1)
    axes.add_collection(lines)
    if (weights < 0).any():
        axes.plot([], [], color=style.VERMILION, label="negative link")  # only for the legend


def _draw_arrows(axes: Axes, positions: np.ndarray, links: np.ndarray) -> None:
    """Draw an arrow on each link, near the node that the link influences."""
    sources, targets = positions[links.T]
    directions = (targets - sources) / np.maximum(np.linalg.norm(targets - sources, axis=1, keepdims=True), 1e-9)
    x, y = (0.3 * sources + 0.7 * targets).T
    dx, dy = directions.T
    axes.quiver(x, y, dx, dy, angles="xy", scale=45, width=0.004, headwidth=4, pivot="middle", color="0.4", zorder=1)
    axes.plot([], [], ">", color="0.4", markersize=4, label="direction of influence")  # only for the legend


def _write_names(axes: Axes, positions: np.ndarray, names: pd.Series) -> None:
    """Write the first 16 letters of each node's name just above the node."""
    for name, position in zip(names, positions):
        text = style.escaped(str(name)[:16])
        axes.annotate(text, position, (0, 6), textcoords="offset points", fontsize=6, ha="center")
