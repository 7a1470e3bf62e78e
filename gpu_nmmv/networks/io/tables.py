"""Tables that a program holds, or that JSON spells out: frames, arrays and rows. They meet the questions of text."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io import edgelist, lists, matrices
from gpu_nmmv.networks.io.adjacency import from_entries
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.layout import is_whole, named_ends
from gpu_nmmv.networks.io.records import Records, columns_of, from_pairs
from gpu_nmmv.networks.io.sheets import as_text, cell

OF_ROWS = {"edgelist": edgelist.read, "matrix": matrices.read, "adjlist": lists.read}


def from_rows(rows: Iterable[Iterable[Any]], hints: Hints, **unless_given: Any) -> Records:
    usual = {name: value for name, value in unless_given.items() if getattr(hints, name) is None}
    text, hints = as_text(rows), replace(hints, separator="\t", comments=False, **usual)
    kind = hints.format if hints.format in OF_ROWS else "matrix" if matrices.is_table(text, "", hints) else "edgelist"
    return OF_ROWS[kind](text, hints)


def upright(rows: list[Any]) -> list[Any]:
    """Two or three long rows are the columns of a list of edges."""
    long = len(rows) in (2, 3) and all(isinstance(row, list) and len(row) == len(rows[0]) > 4 for row in rows)
    return list(map(list, zip(*rows))) if long and not all(cell in (0, 1) for row in rows for cell in row) else rows


def from_table(given: Any, hints: Hints) -> Records:
    if hasattr(given, "columns") and hasattr(given, "iloc"):
        return from_frame(given, hints)
    if hasattr(given, "shape"):
        return from_array(given if hasattr(given, "tocoo") else np.asarray(given), hints, "an adjacency matrix")
    rows = [list(row) if np.iterable(row) and not isinstance(row, str | bytes | Mapping) else [] for row in given]
    if not (rows := upright(rows)) or min(map(len, rows)) < 2:
        raise InputError("a list of edges holds pairs of nodes, such as [(0, 1), (1, 2)]")
    if set(map(len, rows)) == {len(rows)} and (len(rows) > 3 or all(cell in (0, 1) for row in rows for cell in row)):
        return from_entries("an adjacency matrix", np.array(rows), hints)
    if any(end is None or end != end for row in rows for end in row[:2]):
        raise InputError("a pair in the list of edges lacks an end")
    if all(len(row) == 2 or isinstance(row[2], Mapping) for row in rows):
        records = from_pairs("a list of pairs", [(str(row[0]), str(row[1])) for row in rows])
        return replace(records, attributes=columns_of([row[2] if row[2:] else {} for row in rows]))
    return from_rows(rows, hints, format="edgelist", columns=(0, 1), header=False, counts=False)


def from_array(array: Any, hints: Hints, kind: str) -> Records:
    """A matrix; or edges, as rows or as long rows."""
    if len(array.shape) != 2:
        raise InputError(f"an adjacency matrix must be square, not of shape {array.shape}")
    narrow, words = min(array.shape) in (2, 3) and not hasattr(array, "tocoo"), array.dtype.kind == "U"
    if hints.bipartite or not narrow or (not words and (array.shape == (3, 3) or np.isin(array, (0, 1)).all())):
        return from_entries(kind, array, hints)
    table = array if array.shape[1] <= array.shape[0] else array.T
    if table.shape[1] > 2:
        return from_rows(table.tolist(), hints, format="edgelist")
    if words:
        return from_pairs("pairs of nodes", table.tolist())
    if array.dtype.kind not in "iuf" or not (np.isfinite(table) & (table == np.floor(table))).all():
        raise InputError(f"an array of shape {array.shape} is no square matrix, and pairs of nodes are whole numbers")
    names, edges = np.unique(table.astype(np.int64), return_inverse=True)
    return Records("pairs of nodes", names, edges.reshape(-1, 2))


def from_frame(frame: Any, hints: Hints) -> Records:
    """An axis that only counts from 0 has no labels, unless the table was pivoted or the other has the same ones."""
    down, across = ([str(cell(label)) for label in axis] for axis in frame.axes)
    counting = [labels == list(map(str, range(len(labels)))) for labels in (down, across)]
    pivoted, alike = frame.columns.name is not None, set(down) == set(across)
    pivoted |= len(across) > 3 and not counting[1] and all(map(is_whole, across)) and bool({*down} & {*across})
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes) and (alike or not named_ends(across))
    if numeric and hints.format not in ("edgelist", "adjlist"):
        values = frame.to_numpy(float, na_value=np.nan)
        square = len(across) == len(down) and (len(across) > 3 or np.isin(values, (0, 1)).all())
        if alike or pivoted or square or hints.format == "matrix" or not all(map(is_whole, down)):
            down, across = (
                labels if alike or pivoted or not counts else [] for labels, counts in zip((down, across), counting)
            )
            records = from_entries("an adjacency matrix", values, hints, down, across)
            whole = frame.index.dtype.kind in "iu" and all(str(name).lstrip("-").isdecimal() for name in records.names)
            return replace(records, names=records.names.astype(np.int64)) if whole else records
    rows = [across, *frame.astype(object).where(frame.notna(), "").to_numpy().tolist()]
    try:
        return from_rows(rows, hints, format="edgelist", header=True, counts=False)
    except Ambiguous as question:  # a frame's columns have no natural order, so the likeliest ends are plausible
        question.plausible |= "columns=" in question.settings[0]
        raise
