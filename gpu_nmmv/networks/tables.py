"""Tables that a program holds: DataFrames, arrays and lists of pairs. They meet the same questions as files."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files import read_content
from gpu_nmmv.networks.files.arrays import from_array
from gpu_nmmv.networks.files.declared import from_pairs
from gpu_nmmv.networks.files.evidence import CLEARLY, shared
from gpu_nmmv.networks.files.formats import FORMATS
from gpu_nmmv.networks.files.hints import joined, parse_hints
from gpu_nmmv.networks.files.layout import named_ends
from gpu_nmmv.networks.files.sheets import as_text
from gpu_nmmv.networks.objects import from_matrix
from gpu_nmmv.networks.simplify import Records


def from_table(given: Any, network_format: str | None) -> Records:
    if hasattr(given, "columns") and hasattr(given, "iloc"):
        return _from_frame(given, network_format)
    if hasattr(given, "shape"):
        array = given if hasattr(given, "tocoo") else np.asarray(given)
        return from_array(array, parse_hints(network_format, FORMATS), "an adjacency matrix")
    rows = [
        list(row) if isinstance(row, Iterable) and not isinstance(row, str | bytes | Mapping) else [] for row in given
    ]
    if not rows or min(map(len, rows)) < 2:
        raise InputError("a list of edges holds pairs of nodes, such as [(0, 1), (1, 2)]")
    if {len(row) for row in rows} == {len(rows)} and (
        len(rows) > 3 or all(cell in (0, 1) for row in rows for cell in row)
    ):
        return from_matrix(np.array(rows))
    if any(end is None or end != end for row in rows for end in row[:2]):
        raise InputError("a pair in the list of edges lacks an end")
    if all(len(row) == 2 or isinstance(row[2], Mapping) for row in rows):
        return from_pairs("a list of pairs", [(str(row[0]), str(row[1])) for row in rows])
    return _as_edges(rows, joined("edgelist:columns=1+2,header=no", network_format or "auto"))


def _as_edges(rows: Iterable[Iterable[Any]], setting: str) -> Records:
    return read_content(
        as_text(rows), "", "the given table", joined("edgelist:separator=tab,comments=no,counts=no", setting)
    )


def _from_frame(frame: Any, network_format: str | None) -> Records:
    across, down = [str(name) for name in frame.columns], [str(name) for name in frame.index]
    numeric = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if (
        numeric
        and len(across) == len(down)
        and not network_format
        and (set(across) == set(down) or not named_ends(across))
    ):
        labelled = len(set(across)) == len(across) and set(across) == set(down)
        values = frame.to_numpy(float, copy=True)
        values = values[:, [across.index(name) for name in down]] if labelled else values
        np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
        if labelled or len(across) > 3 or np.isin(values, (0, 1)).all():
            records = from_matrix(values)
            if labelled:
                records.names = (
                    np.array(frame.index, np.int64) if frame.index.dtype.kind in "iu" else np.array(down, object)
                )
            return records
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    if frame.index.dtype.kind not in "iu" and numeric and not named_ends(across):
        text = as_text([["", *across], *([name, *row] for name, row in zip(down, rows))])
        return read_content(text, "", "the given table", joined("matrix:separator=tab", network_format or "auto"))
    setting = "edgelist:header=yes"
    if not named_ends(across) and len(across) > 2:
        columns = [set(as_text(zip(column)).decode().splitlines()) for column in zip(*rows)]
        ranked = sorted((shared(columns[i], columns[j]), i, j) for i, j in combinations(range(len(columns)), 2))
        if ranked and ranked[-1][0] > CLEARLY * ranked[-2][0]:
            setting += f",columns={ranked[-1][1] + 1}+{ranked[-1][2] + 1}"
    return _as_edges([across, *rows], joined(setting, network_format or "auto"))
