"""Read the METIS format, for which neither networkx nor igraph has a reader.

The first line is `NODES EDGES [FLAGS [WEIGHTS_PER_NODE]]`. After it, line i lists the neighbours of node i, counted
from 1, so a blank line is an isolated node. Every edge is listed from both ends. FLAGS is three binary digits, which
say whether each line begins with the node's size, whether the node's weights come next, and whether a weight follows
each neighbour.
"""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.preview import PREVIEW_BYTES

_HEADER = re.compile(
    rb"(?:%[^\n]*\n|\n)*"  # comments and blank lines
    rb"[ \t]*(?P<nodes>\d{1,9})[ \t]+(?P<edges>\d{1,18})(?:[ \t]+[01]{1,3}(?:[ \t]+\d+)?)?[ \t]*\n"
)

_MAX_EXTRA_LINES = 3
"""A file is tried as METIS if it has a line for each node, and at most this many blank lines or comments besides."""


class _Header(NamedTuple):
    node_count: int
    edge_count: int
    leading_fields: int  # on each line, the numbers that describe the node itself
    has_edge_weights: bool


def is_metis(text: bytes, name: str, options: ReadOptions) -> bool:
    """Return whether the text is in the METIS format.

    An edge list can begin with the same line of counts. So unless the name ends in .metis, the whole file must parse.
    """
    header = _HEADER.match(text[:PREVIEW_BYTES])
    if not header:
        return False
    node_count = int(header["nodes"])
    line_count = text.count(b"\n", header.end()) + 1
    has_line_per_node = 0 < node_count <= line_count <= node_count + _MAX_EXTRA_LINES
    # The edge list of a ring also has, for each node, one line with two numbers.
    may_be_ring = header["nodes"] == header["edges"]
    if name.lower().endswith((".graph", ".metis", ".chaco")) or (has_line_per_node and not may_be_ring):
        with suppress(InputError):
            return len(read_metis(text, options).edges) > 0
    return name.lower().endswith(".metis")


def read_metis(text: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of a METIS file."""
    first_line, *lines = re.sub(rb"(?m)^%[^\n]*\n", b"", text).lstrip().split(b"\n")
    try:
        header = _parse_header(first_line)
        rows = [line.split()[header.leading_fields :] for line in lines[: header.node_count]]
        neighbours = [np.array(row[::2] if header.has_edge_weights else row, np.int64) for row in rows]
        weights = np.array([word for row in rows for word in row[1::2]] if header.has_edge_weights else [], float)
    except (ValueError, OverflowError):
        raise InputError("a METIS file holds whole numbers, and begins with its counts of nodes and edges") from None
    node_count = header.node_count
    sources = np.repeat(np.arange(len(neighbours)), [len(row) for row in neighbours])
    targets = np.concatenate([np.zeros(0, np.int64), *neighbours]) - 1

    has_extra_lines = any(line.strip() for line in lines[node_count:])
    if len(targets) != 2 * header.edge_count or len(weights) not in (0, len(targets)) or has_extra_lines:
        raise InputError(
            f"its lines do not match its {node_count} nodes and {header.edge_count} edges: is it cut short?"
        )
    are_in_range = ((targets >= 0) & (targets < node_count)).all()
    is_symmetric = np.array_equal(np.sort(sources * node_count + targets), np.sort(targets * node_count + sources))
    if not (are_in_range and is_symmetric):
        raise InputError("its lists do not name every edge from both ends, as METIS does")

    edges = np.column_stack([sources, targets]).astype(np.int32)
    attributes = {"weight": weights} if len(weights) else {}
    return NetworkRecords("METIS", np.arange(1, node_count + 1), edges, attributes=attributes, mutual=True)


def _parse_header(line: bytes) -> _Header:
    """Return what the first line says, or raise a ValueError."""
    nodes, edges, *optional = line.decode().split()
    flags = optional[0] if optional else ""
    has_node_sizes, has_node_weights, has_edge_weights = (digit == "1" for digit in flags.zfill(3))
    weights_per_node = int(optional[1]) if len(optional) > 1 else 1
    leading_fields = has_node_sizes + has_node_weights * weights_per_node
    return _Header(check_node_count(int(nodes)), int(edges), leading_fields, has_edge_weights)
