"""Find the numbers of nodes and edges that an edge list declares, in its first row or in its comments.

The number of nodes reveals isolated nodes, and the number of edges a download that was cut short. The difficulty is
that a first row such as `34 78` looks just like an edge.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import Rows

_STRAY_LINES = 2
"""A first row may still hold counts if its number of edges differs from the number of later rows by this much."""

_MAX_DIGITS = 18
"""A longer number may not fit in 64 bits."""

_COUNT = r"(\d{1,3}(?:,\d{3})+|\d{1,18})(?![.\w])"  # with or without commas between the thousands
_KONECT_COUNTS = re.compile(r"^% ?(\d{1,18}) (\d{1,18}) (\d{1,18})\s*$", re.M)


def node_count_in_first_row(
    first_row: list[str], rows: Rows, names: pa.Array, later_edges: np.ndarray, known_to_be_counts: bool
) -> int | None:
    """Return the number of nodes that the first row declares, or None if that row is an edge.

    A row of counts is `nodes`, `nodes edges` or `nodes nodes edges`. `later_edges` holds all other rows as indices into
    `names`. If the evidence is mixed, the user is asked.
    """
    line = rows.line_numbers[0]
    if not (1 <= len(first_row) <= 3 and all(map(_is_count, first_row))):
        if known_to_be_counts:
            raise InputError(f"line {line} does not hold counts")
        return None
    numbers = [int(cell) for cell in first_row]
    declared_nodes = numbers[0]
    declared_edges = numbers[-1] if len(numbers) > 1 else None
    edge_count = len(rows.line_numbers) - 1

    has_form_of_counts = len(numbers) < 3 or numbers[0] == numbers[1]
    edges_agree = has_form_of_counts and declared_edges in (None, edge_count)
    has_unusual_width = _is_unusual_width(len(first_row), rows.widths[1:])
    if known_to_be_counts or (has_unusual_width and edges_agree):
        return declared_nodes
    # E edges name at most 2E nodes. A first number beyond about twice that is an id, and no count.
    if not has_form_of_counts or not 2 <= declared_nodes <= 4 * edge_count + 10:
        return None

    # The row holds counts if they fit the later rows, and it would make an unlikely edge.
    later_nodes = _names_in(later_edges, names)
    node_count = len(later_nodes)
    is_also_node = [pc.index(later_nodes, cell).as_py() >= 0 for cell in first_row]
    begins_like_self_loop = len(numbers) > 1 and numbers[1] == declared_nodes
    is_unlikely_edge = not all(is_also_node) or begins_like_self_loop
    if edges_agree and node_count <= declared_nodes <= 2 * node_count and is_unlikely_edge:
        return declared_nodes

    # Otherwise the user is asked if the counts fit in part, or would fit but for lines that were added or lost.
    may_be_counts = declared_nodes == node_count and (edges_agree or has_unusual_width)
    if declared_edges is not None and not is_also_node[-1]:
        has_stray_lines = (
            abs(declared_edges - edge_count) <= _STRAY_LINES and 0 <= node_count - declared_nodes <= 2 * _STRAY_LINES
        )
        is_cut_short = declared_nodes == node_count and declared_edges > max(declared_nodes + 1, edge_count)
        may_be_counts = may_be_counts or has_stray_lines or is_cut_short
    if may_be_counts:
        cause = f"line {line} may be an edge, or count the nodes and edges; {edge_count} rows follow it"
        raise AmbiguousInput(cause, "edgelist:counts=yes", "edgelist:counts=no")
    return None


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _MAX_DIGITS


def _is_unusual_width(width: int, later_widths: np.ndarray) -> bool:
    """Return whether the next row and most later ones have another number of fields."""
    return bool(width != later_widths[0] and 2 * np.count_nonzero(later_widths == width) < len(later_widths))


def _names_in(edges: np.ndarray, names: pa.Array) -> pa.Array:
    """Return the names that occur in these edges."""
    occurs = np.zeros(len(names), bool)
    occurs[edges] = True
    return names.filter(occurs)


def node_count_in_comments(comments: str, records: NetworkRecords, row_count: int, bipartite: bool) -> int | None:
    """Return the number of nodes that the comments declare, if they do. Refuse counts that the file cannot meet.

    If the count adds nodes, a note is appended to the `records`.
    """
    nodes = _stated_count(comments, "nodes|vertices", "n")
    edges = _stated_count(comments, "edges|links|arcs", "m")
    if konect := _KONECT_COUNTS.search(comments):
        first, second, third = map(int, konect.groups())
        if bipartite:  # edges, left nodes, right nodes
            nodes, edges = second + third, first
        elif second == third:  # edges, nodes, nodes
            nodes, edges = second, first
        elif first == second:  # nodes, nodes, edges, as in Matrix Market
            nodes, edges = first, third

    # Some headers count each edge in both directions.
    if edges is not None and edges > row_count and edges != 2 * row_count:
        cause = f"its header counts {edges} edges, but it has {row_count}: is it cut short?"
        raise AmbiguousInput(cause, "edgelist:counts=no")
    if nodes is not None and nodes < len(records.names):
        raise AmbiguousInput(f"its header counts {nodes} nodes, but it has {len(records.names)}", "edgelist:counts=no")
    if nodes is not None and nodes > len(records.names):
        records.notes.append(f"nodes that only its header counts: {nodes - len(records.names)}")
    return nodes


def _stated_count(comments: str, nouns: str, symbol: str) -> int | None:
    """Return the count that goes with one of the `nouns` or with the `symbol`, or None if statements disagree."""
    patterns = (
        rf"(?:(?:\b|_)(?:{nouns})\s*[:=]|\b{symbol}\s*=)\s*{_COUNT}",  # Nodes: 14, num_nodes=14 or n=14
        rf"^\W*(?:{nouns})[ \t]+{_COUNT}",  # nodes 14
        rf"(?<![\w.]){_COUNT}[ \t]+(?:{nouns})\b",  # 14 nodes
    )
    for pattern in patterns:
        if counts := {int(text.replace(",", "")) for text in re.findall(pattern, comments, re.I | re.M)}:
            return counts.pop() if len(counts) == 1 else None
    return None
