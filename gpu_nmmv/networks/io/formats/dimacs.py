"""Read the graphs of the DIMACS and PACE challenges. The first letter of a line says what it holds:

    c a comment
    p edge 3 2    the problem, with the numbers of nodes and edges
    e 1 2         an undirected edge; PACE leaves the letter out
    a 2 3 7       a directed edge, here with a weight

igraph's reader is not used, because it takes only DIMACS's flow problems.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.numbering import parse_node_numbers
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import read_rows

SIGNATURE = rb"(?:\s|c(?:[ \t][^\n]*+)?\n)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+"
"""A file begins with its problem line, after any comments."""

_PROBLEM_LINE = re.compile(rb"^[ \t]*p[ \t]+(?P<problem>\w+)[ \t]+(?P<nodes>\d{1,18})[ \t]+(?P<edges>\d{1,18})", re.M)


def read_dimacs(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a DIMACS or PACE file."""
    declared = _PROBLEM_LINE.search(text)
    if not declared:
        raise InputError("it lacks the line 'p edge NODES EDGES'")
    if declared["problem"] == b"cnf":
        raise InputError("it is a DIMACS formula, and no graph")
    node_count = check_node_count(int(declared["nodes"]))
    edge_count = int(declared["edges"])

    rows = read_rows(text, " ", columns=(0, 1, 2, 3), skip=0, comment_marks=("c", "%", "#"))
    first_field = rows.columns[0]
    has_letter = pc.is_in(first_field, pa.array(["e", "a"]))
    is_edge = pc.or_(has_letter, pc.ascii_is_decimal(first_field))
    # On a line with a letter, everything stands one column further right.
    sources, targets, weights = (
        pc.if_else(has_letter, rows.columns[column + 1], rows.columns[column]).filter(is_edge) for column in range(3)
    )
    line_numbers = rows.line_numbers[is_edge.to_numpy()]
    edges, first_number = parse_node_numbers([sources, targets], line_numbers, [node_count, node_count])

    options.mark_used("counts")
    # Either the problem line or the list may count each edge in both directions.
    if edge_count not in (len(edges), 2 * len(edges), len(edges) / 2) and options.counts is not False:
        cause = f"it declares {edge_count} edges, but has {len(edges)}: is it cut short?"
        raise AmbiguousInput(cause, "dimacs:counts=no")

    attributes = {"weight": weights} if pc.any(pc.not_equal(weights, "")).as_py() else {}
    mutual = pc.not_equal(first_field, "a").filter(is_edge).to_numpy()
    names = np.arange(node_count) + first_number
    return NetworkRecords("DIMACS", names, edges, directed=not mutual.all(), attributes=attributes, mutual=mutual)
