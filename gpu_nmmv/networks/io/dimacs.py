"""DIMACS graphs, and PACE's, whose edges have no letter. igraph reads only the flow problems among them."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.fields import read_rows
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.records import Records, numbered
from gpu_nmmv.networks.io.source import check_nodes


def read(text: bytes, hints: Hints) -> Records:
    if not (problem := re.search(rb"(?m)^[ \t]*p[ \t]+(\w+)[ \t]+(\d{1,18})[ \t]+(\d{1,18})", text)):
        raise InputError("it lacks the line 'p edge NODES EDGES'")
    if problem[1] == b"cnf":
        raise InputError("it is a DIMACS formula, and no graph")
    nodes, declared = check_nodes(int(problem[2])), int(problem[3])
    rows = read_rows(text, " ", (0, 1, 2, 3), 0, ("c", "%", "#"))
    lettered = pc.is_in(rows.columns[0], pa.array(["e", "a"]))
    is_edge = pc.or_(lettered, pc.ascii_is_decimal(rows.columns[0]))
    *ends, weights = (pc.if_else(lettered, rows.columns[at + 1], rows.columns[at]).filter(is_edge) for at in range(3))
    edges, first = numbered(ends, rows.lines[is_edge.to_numpy()], [nodes, nodes])
    hints.use("counts")
    if declared not in (len(edges), 2 * len(edges), len(edges) / 2) and hints.counts is not False:
        raise Ambiguous(f"it declares {declared} edges, but has {len(edges)}: is it cut short?", "dimacs:counts=no")
    attributes = {"weight": weights} if pc.any(pc.not_equal(weights, "")).as_py() else {}
    mutual = pc.not_equal(rows.columns[0], "a").filter(is_edge).to_numpy()
    return Records("DIMACS", np.arange(nodes) + first, edges, not mutual.all(), attributes=attributes, mutual=mutual)
