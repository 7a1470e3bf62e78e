"""Read the LGL format with igraph.

A line `# NODE` is followed by a line for each of that node's neighbours, which may also give a weight. The edges are
undirected.
"""

import re
import tempfile
from itertools import pairwise

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords

_INSPECTED_BYTES = 2**14

_NODE_LINE = re.compile(rb"# (\S+)\s*")
_NEIGHBOUR_LINE = re.compile(rb"\s*\S+(\s+[-+.e\d]+)?\s*")


def is_lgl(text: bytes, _name: str, _options: ReadOptions) -> bool:
    """Return whether the text begins like LGL, and not like an edge list with comments of one word."""
    lines = text[:_INSPECTED_BYTES].split(b"\n")
    if len(text) > _INSPECTED_BYTES:
        del lines[-1]  # it may be incomplete
    lines = [line for line in lines if line]
    nodes = {match[1] for match in map(_NODE_LINE.fullmatch, lines) if match}
    neighbour_lines = [line for line in lines if line.strip() and not _NODE_LINE.fullmatch(line)]
    if len(nodes) < 3 or not lines[0].startswith(b"# ") or not all(map(_NEIGHBOUR_LINE.fullmatch, neighbour_lines)):
        return False
    some_neighbour_has_list = any(line.split()[0] in nodes for line in neighbour_lines)
    return some_neighbour_has_list and not any(_is_heading_of(line, following) for line, following in pairwise(lines))


def _is_heading_of(line: bytes, following: bytes) -> bool:
    """Return whether a comment names the source of the edge below it, as in an edge list that is grouped by source."""
    return line.startswith(b"#") and not following.startswith(b"#") and following.split()[:1] == [line[2:].strip()]


def read_lgl(text: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of an LGL file. If only some edges have weights, the others get the weight 1."""
    import igraph

    with tempfile.TemporaryFile() as file:  # igraph reads only from a real file, whose last line must be complete
        file.write(text + b"\n")
        file.seek(0)
        try:
            # Reading the edges as directed keeps the two ends of each in the order of the file.
            graph = igraph.Graph.Read_Lgl(file, names=True, weights="if_present", directed=True)
        except igraph.InternalError as error:
            raise InputError(f"it is malformed LGL ({error})") from None

    names = graph.vs["name"]
    builder = RecordsBuilder("LGL")
    for name in names:
        builder.add_node(name)
    for edge in graph.es:
        builder.add_edge(names[edge.source], names[edge.target], attributes=edge.attributes(), mutual=True)
    return builder.build()
