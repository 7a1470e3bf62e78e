"""The figures that show single nodes: their time averages on the network, and snapshots of a lattice in time.

Each shows a few points, which are combinations of β and noise, at the largest size. In a study, they are picked from
all members.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpu_nmmv.criticality.run_analysis import RunAnalysis
from gpu_nmmv.engine.observables.plan import SNAPSHOTS
from gpu_nmmv.plots import layout, nodes, recordings, style
from gpu_nmmv.plots.selection.recipes import AnalyzedMember, at_largest_size
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.reading.samples import read_recorded
from gpu_nmmv.stats.observable_selection import table_of_means
from gpu_nmmv.stats.points import POINT_COLUMNS

MAX_SNAPSHOTS = 6
"""A figure of snapshots has at most this many rows, and as many columns."""

_Item = TypeVar("_Item")


class _NodesAtPoint(NamedTuple):
    """The time averages at one point of one run, in a `table` with a row for each node."""

    title: str
    analysis: RunAnalysis
    table: pd.DataFrame


def draw_on_network(members: list[AnalyzedMember], name: str) -> Figure:
    """Draw the network with its nodes coloured by the observable `name`, which has a value for each node."""
    points = _nodes_at_points(members, name)
    size_by_run = {point.analysis: int(point.table["size"].iloc[0]) for point in points}
    graph_by_run = {analysis: analysis.system.graph(size, 0) for analysis, size in size_by_run.items()}
    figure = nodes.on_network([(point.title, graph_by_run[point.analysis], point.table) for point in points])
    return style.with_flag_warning(figure, pd.concat([point.table for point in points]), "values")


def draw_against_degree(members: list[AnalyzedMember], name: str) -> Figure:
    """Draw each node's value of the observable `name` against its degree."""
    points = _nodes_at_points(members, name)
    figure = nodes.against_degree([(point.title, point.table) for point in points])
    return style.with_flag_warning(figure, pd.concat([point.table for point in points]), "values")


def _nodes_at_points(members: list[AnalyzedMember], name: str) -> list[_NodesAtPoint]:
    points = []
    for member in members:
        analysis = member.analysis
        table = table_of_means(at_largest_size(analysis.observed_sums), analysis.points.table, analysis.system, name)
        titled_settings = ["beta", "noise"] if table["beta"].nunique() > 1 else ["noise"]
        for _, rows in table.groupby(POINT_COLUMNS):
            point_text = style.describe_settings({key: rows[key].iloc[0] for key in titled_settings}, table)
            points.append(_NodesAtPoint(_title(members, member, point_text), analysis, rows))
    return _evenly_chosen(points, nodes.MAX_POINTS_SHOWN)


def draw_snapshots(members: list[AnalyzedMember]) -> Figure | None:
    """Draw the first replica of a few points at a few times. Return None if no lattice has a snapshot yet."""
    candidates: list[tuple[str, System, dict[Any, Any]]] = []
    on_lattices = [member for member in members if member.analysis.system.network.lattice]
    for member in _evenly_chosen(on_lattices, MAX_SNAPSHOTS):
        replicas = at_largest_size(read_recorded(member.analysis.folder, SNAPSHOTS)).drop_duplicates(POINT_COLUMNS)
        titled_settings = layout.varying_settings(replicas, ["beta", "noise"])
        for replica in replicas.to_dict("records"):
            point_text = style.describe_settings({key: replica[key] for key in titled_settings}, replicas)
            candidates.append((_title(members, member, point_text), member.analysis.system, replica))

    rows = []
    for title, system, replica in _evenly_chosen(candidates, MAX_SNAPSHOTS):
        spins_by_sweep = _unpack_snapshots(system, replica)
        if spins_by_sweep and system.network.lattice:
            rows.append((title, system.network.lattice, spins_by_sweep))
    return recordings.snapshots_in_time(rows) if rows else None


def _unpack_snapshots(system: System, replica: dict[Any, Any]) -> dict[int, np.ndarray]:
    """Return a bit for each node, at a few of the sweeps that a replica has reached."""
    bits = np.unpackbits(replica[SNAPSHOTS], bitorder="little")  # one snapshot after another
    size = replica["size"]
    sweeps = [sweep for sweep in system.observing.snapshots if sweep <= replica["burn_in"] + replica["sweeps"]]
    chosen = _evenly_chosen(list(enumerate(sweeps)), MAX_SNAPSHOTS)
    return {sweep: bits[index * size : (index + 1) * size] for index, sweep in chosen}


def _title(members: list[AnalyzedMember], member: AnalyzedMember, point_text: str) -> str:
    """Return the title for a point of one member, which begins with that member's values of the varied settings."""
    all_labels = pd.DataFrame([labels for labels, _ in members])
    member_text = style.describe_settings(member.labels, all_labels)
    return ", ".join(text for text in (member_text, point_text) if text)


def _evenly_chosen(items: list[_Item], max_count: int) -> list[_Item]:
    """Return all items, or an even selection if there are more than `max_count`."""
    if not items:
        return []
    return [items[index] for index in style.values_to_show(pd.Series(range(len(items))), max_count)]
