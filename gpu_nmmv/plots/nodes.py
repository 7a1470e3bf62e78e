"""Each node's means: on a drawing of the network, and against its degree."""

import random
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.igraphs import with_generator
from gpu_nmmv.plots import style

LABELS = {"m": "mean spin", "flip_rate": "flips per attempt", "mean_age": "mean age"}

MOST_ROWS = 4
"""Points that a figure shows."""

MOST_DRAWN, MOST_LINES, MOST_NAMED = 2000, 20_000, 40
"""Of a larger network, the nodes with the most links are drawn, and some of their links. A small one gets its names."""

MOST_ARROWS = 400
"""With more directed links, their arrows would hide the nodes."""


def on_network(points: list[tuple[str, Graph, pd.DataFrame]]) -> Figure:
    """A row of drawings for each point, which is given by its title, its graph and the rows of its nodes."""
    figure = style.new_figure()
    figure.set_size_inches(3.7 * len(LABELS), 3.3 * len(points) + 0.7)
    grid, places = figure.subplots(len(points), len(LABELS), squeeze=False), dict[int, np.ndarray]()
    every = pd.concat([rows for *_, rows in points])
    for row_of_axes, (title, graph, rows) in zip(grid, points):
        drawn, links, weights = _part(graph)
        if graph.undirected.fingerprint not in places:
            places[graph.undirected.fingerprint] = _layout(len(drawn), links)
        at, rows = places[graph.undirected.fingerprint], rows.iloc[drawn]
        part = f" ({len(drawn):,} of {graph.nodes:,} nodes)" if len(drawn) < graph.nodes else ""
        row_of_axes[0].set_title(title + part, loc="left", fontsize=10)
        for axes, (column, label) in zip(row_of_axes, LABELS.items()):
            _draw_links(axes, at, links, weights)
            if graph.directed and len(links) <= MOST_ARROWS:
                _draw_arrows(axes, at, links)
            low, high = (-1, 1) if column == "m" else (0, every[column].max())
            look = {"cmap": "RdBu" if column == "m" else "viridis", "vmin": low, "vmax": high}
            look |= {"s": float(np.clip(4000 / len(drawn), 6, 90)), "edgecolors": "0.2", "linewidths": 0.3, "zorder": 2}
            zealot = rows["mean_age"].isna().to_numpy()
            dots = axes.scatter(*at[~zealot].T, c=rows[column][~zealot], **look)
            if zealot.any():
                colours = (
                    {"c": rows["m"][zealot]}
                    if column == "m"
                    else {"c": "white", "cmap": None, "vmin": None, "vmax": None}
                )
                axes.scatter(*at[zealot].T, marker="s", **look | colours | {"linewidths": 1})
                axes.plot([], [], "s", color="0.2", markerfacecolor="none", label="zealot")
            figure.colorbar(dots, ax=axes, label=label, shrink=0.8)
            axes.set_axis_off()
        for name, place in zip(rows["node"], at) if len(drawn) <= MOST_NAMED else ():
            text = style.plain(str(name)[:16])
            row_of_axes[0].annotate(text, place, (0, 6), textcoords="offset points", fontsize=6, ha="center")
    return style.with_legend(figure)


def _part(graph: Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes that are drawn, and the links among them with their weights."""
    drawn = np.sort(np.argsort(-graph.undirected.degrees.astype(np.int64), kind="stable")[:MOST_DRAWN])
    if graph.complete:
        return drawn, np.zeros((0, 2), int), np.zeros(0)
    links, weights = graph.given_links()
    inside = np.isin(links, drawn).all(axis=1)
    return drawn, np.searchsorted(drawn, links[inside]), weights[inside]


def _layout(nodes: int, links: np.ndarray) -> np.ndarray:
    def lay_out(kind: type) -> list[list[float]]:
        return list(kind(nodes, links.tolist()).layout_fruchterman_reingold(grid=False, niter=200).coords)

    return np.array(with_generator(random.Random(1), lay_out))


def _draw_links(axes: Axes, at: np.ndarray, links: np.ndarray, weights: np.ndarray) -> None:
    step = len(links) // MOST_LINES + 1
    links, weights = links[::step], weights[::step]
    faint = float(np.clip(10 / np.sqrt(len(links) + 1), 0.08, 0.7))
    widths = 0.3 + 0.9 * (np.abs(weights) / (np.abs(weights).max(initial=0) or 1))
    colours = np.where(weights < 0, style.COLOURS[1], "0.5")
    axes.add_collection(LineCollection(list(at[links]), colors=colours, linewidths=widths, alpha=faint, zorder=1))
    if (weights < 0).any():
        axes.plot([], [], color=style.COLOURS[1], label="negative link")


def _draw_arrows(axes: Axes, at: np.ndarray, links: np.ndarray) -> None:
    """Each lies on its link, near the node that hears."""
    heard, hearer = at[links[:, 0]], at[links[:, 1]]
    way = (hearer - heard) / np.maximum(np.linalg.norm(hearer - heard, axis=1, keepdims=True), 1e-9)
    look: dict[str, Any] = {"angles": "xy", "scale": 45, "width": 0.004, "headwidth": 4, "pivot": "middle"}
    axes.quiver(*(0.3 * heard + 0.7 * hearer).T, *way.T, **look, color="0.4", zorder=1)
    axes.plot([], [], ">", color="0.4", markersize=4, label="towards who hears")


def against_degree(points: list[tuple[str, pd.DataFrame]]) -> Figure:
    """A series for each point, without the zealots."""
    figure = style.new_figure()
    figure.set_size_inches(3.3 * len(LABELS), 3.3)
    for axes, (column, label) in zip(figure.subplots(1, len(LABELS)), LABELS.items()):
        for place, (title, rows) in enumerate(points):
            rows = rows.dropna(subset="mean_age")
            rows = rows.iloc[:: len(rows) // MOST_LINES + 1]
            look = style.series(place, capsize=0, linewidth=0.4, markersize=3, alpha=0.7, linestyle="")
            axes.errorbar(rows["degree"], rows[column], rows[f"{column}_err"], label=title, **look)
        axes.set(xlabel="neighbours that a node hears", ylabel=label)
        if max(rows["degree"].max() for _, rows in points) > 50:
            axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    return style.with_legend(figure)
