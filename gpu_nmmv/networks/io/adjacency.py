"""From a matrix, and any labels of its rows and columns, to edges."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.layout import is_whole
from gpu_nmmv.networks.io.records import Records
from gpu_nmmv.networks.io.source import check_nodes

Labels = Sequence[str]


def two_modes(records: Records, rows: Iterable[object], columns: Iterable[object]) -> Records:
    """The graph between the rows and the columns of a table."""
    left, right = [f"left:{name}" for name in rows], [f"right:{name}" for name in columns]
    notes = [*records.notes, "two-mode, so rows and columns are different nodes"]
    edges = records.edges + np.array([0, len(left)])
    return replace(records, names=np.array(left + right, object), edges=edges, notes=notes)


def from_entries(
    kind: str, matrix: Any, hints: Hints, down: Labels = (), across: Labels = (), lines: Sequence[int] = ()
) -> Records:
    """Any finite entry but 0 is an edge, from its row to its column. `lines` are those of the rows, in a file."""
    from scipy.sparse import coo_array

    hints.use("bipartite", "labels", "missing")
    try:
        found = coo_array(matrix)
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must hold numbers") from None
    if _is_margin(down, found):
        return from_entries(kind, found.tocsr()[:-1], hints, down[:-1], across, lines)
    if _is_margin(across, found.T):
        return from_entries(kind, found.tocsc()[:, :-1], hints, down, across[:-1], lines)
    (rows, columns), filled = map(check_nodes, found.shape), found.data != 0
    ends, values = np.column_stack([found.row, found.col])[filled], found.data[filled]
    known, names = np.isfinite(values), down or across
    if not hints.bipartite and down and across and down != across and _by_label(ends[known], down, across, hints):
        names = list(dict.fromkeys([*down, *across]))
        places = {name: place for place, name in enumerate(names)}
        ends[:, 1], rows = np.array([places[name] for name in across])[ends[:, 1]], len(names)
    elif rows != columns and not hints.bipartite:
        raise Ambiguous(f"an adjacency matrix must be square, not {rows} × {columns}", "auto:bipartite=yes")
    if len(lacking := ends[~known & ((ends[:, 0] != ends[:, 1]) | bool(hints.bipartite)), 0]) and not hints.missing:
        where = f"line {lines[lacking[0]]}" if lines else f"row {lacking[0] + 1}"
        raise Ambiguous(f"{where} has a missing or infinite entry, which may or may not be an edge", "auto:missing=yes")
    notes = [f"missing entries taken for no edge: {len(lacking)}"] if len(lacking) else []
    records = Records(kind, _names(names, rows), ends[known], notes=notes, attributes={"weight": values[known].real})
    records.is_matrix = True
    return two_modes(records, _names(down, rows), _names(across, columns)) if hints.bipartite else records


def _is_margin(labels: Labels, matrix: Any) -> bool:
    """Whether the last row is called a total, and is the sum of the others."""
    named = len(labels) > 1 and re.fullmatch(r"(?i)all|(grand )?total|sum", labels[-1])
    return bool(named and np.allclose(matrix.sum(axis=0), 2 * matrix.tocsr()[[-1]].toarray()))


def _names(labels: Labels, count: int) -> np.ndarray:
    return np.array(labels, object) if len({*labels}) == count else np.arange(count)


def _by_label(ends: np.ndarray, down: Labels, across: Labels, hints: Hints) -> bool:
    """Whether labels that differ say which node a column is. Else its place does, or nothing."""
    common, square = {*down} & {*across}, len(down) == len(across)
    usable = all(len({*labels} - {""}) == len(labels) for labels in (down, across))
    if hints.labels is not None or (usable and len(common) == len(down) == len(across)):
        return usable and hints.labels is not False
    if square and all(map(_respelled, across, down)):
        return False
    numbers, arcs = all(map(is_whole, common)), set(map(tuple, ends.tolist()))
    moved = usable and bool(common) and (not square or any(a in common and a != b for a, b in zip(down, across)))
    mirrored = square and (numbers or not moved) and all(arc[::-1] in arcs and arc[0] != arc[1] for arc in arcs)
    cut_short = list(down) == list(across[: len(down)])
    if hints.bipartite is False or (moved and not (numbers or cut_short)):
        return moved and not mirrored
    readings = (["auto:labels=yes"] if usable and common else []) + ["auto:bipartite=yes"]
    readings = ["auto:labels=no", *readings] if mirrored else readings + (["auto:labels=no"] if square else [])
    loops = any(down[row] == across[column] for row, column in arcs)
    cause = "its rows and columns have different labels" + (", as if it were cut short" if cut_short else "")
    raise Ambiguous(cause, *readings, plausible=mirrored or (moved and not (loops or cut_short)))


def _respelled(column: str, row: str) -> bool:
    """As R does it: V1 or X1 for 1, and full stops for spaces."""
    column, row = (re.sub(r"\W", ".", label.lower()) for label in (column, row))
    return column.endswith(row) and not column.removesuffix(row)[-1:].isdigit()
