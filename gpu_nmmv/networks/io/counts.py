"""The counts of nodes and edges that an edge list declares."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.fields import Rows
from gpu_nmmv.networks.io.hints import Ambiguous
from gpu_nmmv.networks.io.records import Records

STRAY = 2
"""Lines by which a file may differ from its own counts, for those still to be recognised."""


def in_first_row(first: list[str], rows: Rows, names: pa.Array, later: np.ndarray, forced: bool | None) -> int | None:
    """The number of nodes, if the first row is `nodes`, `nodes edges` or `nodes nodes edges`.

    `later` holds the other rows, as places in `names`.
    """
    if not (1 <= len(first) <= 3 and all(field.isdecimal() and len(field) < 19 for field in first)):
        if forced:
            raise InputError(f"line {rows.lines[0]} does not hold counts")
        return None
    (nodes, *rest), edges, line = map(int, first), len(rows.lines) - 1, rows.lines[0]
    square = len(rest) < 2 or rest[0] == nodes
    fits = square and (not rest or rest[-1] == edges)
    unlike = len(first) != rows.widths[1] and 2 * np.count_nonzero(rows.widths[1:] == len(first)) < edges
    if forced or (unlike and fits):
        return nodes
    if not square or nodes < 2 or nodes > 4 * edges + 10:
        return None
    used = np.zeros(len(names), bool)
    used[later] = True
    seen = names.filter(used)
    known = [pc.index(seen, field).as_py() >= 0 for field in first]
    if fits and len(seen) <= nodes <= 2 * len(seen) and (not all(known) or rest[0] == nodes):
        return nodes
    # A stray last line, or a lost one, puts the counts slightly off.
    nearly = bool(rest) and abs(rest[-1] - edges) <= STRAY and 0 <= len(seen) - nodes <= 2 * STRAY and not known[-1]
    if nearly or (nodes == len(seen) and (fits or unlike or (not known[-1] and rest[-1] > max(nodes + 1, edges)))):
        cause = f"line {line} may be an edge, or count the nodes and edges; {edges} rows follow it"
        raise Ambiguous(cause, "edgelist:counts=yes", "edgelist:counts=no")
    return None


def _stated(comments: str, words: str, letter: str) -> int | None:
    """As in 'Nodes: 14', 'n=14' or '14 nodes', if all such statements agree."""
    number = r"(\d{1,3}(?:,\d{3})+|\d{1,18})(?![.\w])"
    for pattern in (
        rf"(?:(?:\b|_)(?:{words})\s*[:=]|\b{letter}\s*=)\s*{number}",
        rf"^\W*(?:{words})[ \t]+{number}",
        rf"(?<![\w.]){number}[ \t]+(?:{words})\b",
    ):
        if found := {int(text.replace(",", "")) for text in re.findall(pattern, comments, re.I | re.M)}:
            return found.pop() if len(found) == 1 else None
    return None


def in_comments(comments: str, records: Records, rows: int, bipartite: bool) -> int | None:
    """The declared number of nodes. A count that the file cannot meet is refused."""
    nodes, edges = _stated(comments, "nodes|vertices", "n"), _stated(comments, "edges|links|arcs", "m")
    if konect := re.search(r"^% ?(\d{1,18}) (\d{1,18}) (\d{1,18})\s*$", comments, re.M):
        first, left, right = map(int, konect.groups())
        if bipartite or left == right:
            nodes, edges = left + right * bipartite, first
        elif first == left:
            nodes, edges = first, right
    if edges is not None and rows < edges != 2 * rows:
        raise Ambiguous(f"its header counts {edges} edges, but it has {rows}: is it cut short?", "edgelist:counts=no")
    if nodes is not None and nodes < len(records.names):
        raise Ambiguous(f"its header counts {nodes} nodes, but it has {len(records.names)}", "edgelist:counts=no")
    if nodes is not None and nodes > len(records.names):
        records.notes.append(f"nodes that only its header counts: {nodes - len(records.names)}")
    return nodes
