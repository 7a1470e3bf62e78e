"""DIMACS graphs, and PACE's, whose edges have no letter. igraph reads only the flow problems among them."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files.fields import read_rows
from gpu_nmmv.networks.files.hints import Ambiguous, Hints
from gpu_nmmv.networks.files.source import check_nodes
from gpu_nmmv.networks.simplify import Records


def read(text: bytes, hints: Hints) -> Records:
    if not (problem := re.search(rb"(?m)^[ \t]*p[ \t]+(\w+)[ \t]+(\d{1,18})[ \t]+(\d{1,18})", text)):
        raise InputError("it lacks the line 'p edge NODES EDGES'")
    if problem[1] == b"cnf":
        raise InputError("it is a DIMACS formula, and no graph")
    nodes, declared = check_nodes(int(problem[2])), int(problem[3])
    rows = read_rows(text, " ", (0, 1, 2), 0, ("c", "%", "#"))
    lettered = pc.is_in(rows.columns[0], pa.array(["e", "a"]))
    is_edge = pc.or_(lettered, pc.ascii_is_decimal(rows.columns[0]))
    ends = [pc.if_else(lettered, rows.columns[end + 1], rows.columns[end]).filter(is_edge) for end in (0, 1)]
    lines = rows.lines[is_edge.to_numpy()]
    for column in ends:
        if (place := pc.index(pc.match_substring_regex(column, r"^\d{1,18}$"), False).as_py()) >= 0:
            raise InputError(f"line {lines[place]} is malformed: an edge needs two node numbers")
    edges = np.column_stack([column.cast(pa.int64()).to_numpy() for column in ends])
    first = int(edges.min(initial=1) > 0)
    if (outside := (edges >= nodes + first).any(axis=1)).any():
        raise InputError(f"line {lines[outside.argmax()]} names a node beyond the {nodes} that are declared")
    if declared not in (len(edges), 2 * len(edges), len(edges) / 2) and hints.counts is not False:
        raise Ambiguous(f"it declares {declared} edges, but has {len(edges)}: is it cut short?", "dimacs:counts=no")
    return Records("DIMACS", np.arange(nodes) + first, (edges - first).astype(np.int32))
