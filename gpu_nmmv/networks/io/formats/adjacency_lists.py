"""Read the formats that name a node and then its neighbours: adjacency lists, their multiline form, and SIF.

networkx's readers are not used, because they cannot read back all that networkx writes. They fail on tuples as nodes,
must be told the delimiter, and silently drop weights that are printed as np.float64(2.0).
"""

import re
from itertools import islice

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import Line, content_lines, split_fields, split_line
from gpu_nmmv.networks.io.text.notation import parse_braced_attributes, strip_notation
from gpu_nmmv.networks.io.text.preview import PREVIEW_LINES
from gpu_nmmv.networks.io.text.values import MISSING

NETWORKX_SIGNATURE = rb"#[^\n]*\n# GMT "
"""networkx begins its adjacency lists with two comments: the command, and the time."""

_LINES_FOR_SEPARATOR = 20_000
"""Many lines are needed to find the separator, since a neighbour's own line may come much later."""

_NODE_WITH_COLON = re.compile(
    r"""
    ^("[^"\n]*"|[^\s:"][^:\n]*?)    # the node
    [ \t]*:(?:[ \t]+|$)
    [\[{(]?(.*?)[\]})]?             # its neighbours, perhaps in brackets
    ,?[ \t]*$
    """,
    re.M | re.VERBOSE,
)
"""A line such as `Ann: Bo, Cy` or `0: [1, 2],`."""


def read_adjacency_lists(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a file that has a node and then its neighbours on each line."""
    options.mark_used("separator", "skip", "header", "missing")
    text = strip_notation(text)
    is_from_networkx = bool(re.match(NETWORKX_SIGNATURE, text))
    lines = list(content_lines(text, skip=options.skip))
    lines = _without_colons(lines[1:] if options.header else lines)
    separator = options.separator or _guess_separator(lines[:_LINES_FOR_SEPARATOR])
    all_words_are_names = is_from_networkx or options.missing is False

    builder = RecordsBuilder("adjacency lists")
    nodes_with_lines = set()
    for line in lines:
        node, *neighbours = split_line(line, separator) or [""]
        if not node:
            raise InputError(f"line {line.number} is malformed: a name is empty")
        builder.add_node(node)
        nodes_with_lines.add(node)
        for neighbour in filter(None, neighbours):
            if all_words_are_names or neighbour.lower() not in MISSING:
                builder.add_edge(node, neighbour)
            elif not options.missing:
                cause = f"'{neighbour}' on line {line.number} may be a node, or stand for none"
                raise AmbiguousInput(cause, "adjlist:missing=yes", "adjlist:missing=no")
    records = builder.build()

    if is_from_networkx:  # networkx writes exactly one line for each node
        if not options.separator and not len(lines) == len(nodes_with_lines) == len(records.names):
            raise InputError(
                "networkx wrote it, but its names hold its delimiter: write it again with another delimiter"
            )
    elif lines and options.header is None and _may_be_header(split_line(lines[0], separator), records):
        cause = f"line {lines[0].number} may be a header, as its words never return"
        raise AmbiguousInput(cause, "adjlist:header=yes", "adjlist:header=no")
    return records


def _without_colons(lines: list[Line]) -> list[Line]:
    """Return lines such as `Ann: Bo, Cy` as delimited fields, if all have that form, and otherwise unchanged."""
    if not all(_NODE_WITH_COLON.fullmatch(line.text) for line in lines):
        return lines
    separator = ", " if any("," in line.text for line in lines) else " "
    return [Line(line.number, _NODE_WITH_COLON.sub(rf"\1{separator}\2", line.text).replace("'", '"')) for line in lines]


def _guess_separator(lines: list[Line]) -> str:
    """Return the separator under which most neighbours begin a line of their own, and few nodes begin two."""

    def score(separator: str) -> tuple[float, bool]:
        try:
            rows = [fields for line in lines if (fields := split_fields(line.text, separator))]
        except ValueError:
            return -1, False
        nodes = {row[0] for row in rows}
        neighbours = [name for row in rows for name in row[1:]]
        fraction_with_line = sum(name in nodes for name in neighbours) / max(len(neighbours), 1)
        return fraction_with_line * len(nodes) / max(len(rows), 1), bool(neighbours)

    return max(",;|\t ", key=score)


def _may_be_header(first_row: list[str], records: NetworkRecords) -> bool:
    """Return whether the first row holds words that occur in no other row's edges, although other rows have edges."""
    word_count = sum(map(bool, first_row))
    edges_in_row = word_count - 1
    # The words of the first row are the first nodes, since text names keep their order of appearance.
    ends_at_words = np.count_nonzero(records.edges < word_count)
    return records.has_text_names and 0 < edges_in_row < len(records.edges) and ends_at_words == 2 * edges_in_row


def is_multiline(text: bytes, _name: str, _options: ReadOptions) -> bool:
    """Return whether the text is in networkx's multiline form, which `read_multiline` describes.

    The line of a neighbour ends in a brace. All lines before the first such line must end in a degree, and the last of
    those degrees must not be 0.
    """
    lines = [line.text.strip() for line in islice(content_lines(text), PREVIEW_LINES)]
    first_neighbour = next((index for index, line in enumerate(lines) if line.endswith("}")), 0)
    node_lines = lines[:first_neighbour]
    if not node_lines:
        return False
    return all(re.search(r"\W\d+$", line) for line in node_lines) and not re.search(r"\W0$", node_lines[-1])


def read_multiline(text: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of networkx's multiline adjacency lists.

    One line gives a node and its degree. A line for each neighbour follows, with the edge's attributes in braces.
    """
    builder = RecordsBuilder("adjacency lists")
    lines = content_lines(text)
    for line in lines:
        node_and_degree = re.fullmatch(r"(.+?)\W(\d{1,9})", line.text.strip())
        if not node_and_degree:
            raise InputError(f"line {line.number} is malformed: it should give a node and its degree")
        node, degree = node_and_degree.groups()
        builder.add_node(node)
        neighbour_lines = list(islice(lines, int(degree)))
        if len(neighbour_lines) < int(degree):
            raise InputError(f"line {line.number} promises {degree} neighbours: is the file cut short?")
        for neighbour_line in neighbour_lines:
            neighbour = re.sub(r"\W\{.*\}$", "", neighbour_line.text.strip())
            builder.add_edge(node, neighbour, attributes=parse_braced_attributes(neighbour_line.text))
    return builder.build()


def read_sif(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of Cytoscape's SIF, in which a line has a node, a relation, and the nodes that it leads to.

    If the file has any tab, tabs separate the fields. Otherwise spaces do.
    """
    options.mark_used("separator", "skip")
    separator = options.separator or ("\t" if b"\t" in text else " ")
    builder = RecordsBuilder("SIF")
    for line in content_lines(text, skip=options.skip):
        fields = split_line(line, separator)
        if len(fields) in (0, 2) or not fields[0]:
            cause = f"line {line.number} is malformed: SIF gives a node, a relation and other nodes"
            raise AmbiguousInput(cause, "edgelist")
        builder.add_node(fields[0])
        if len(fields) > 1:
            node, relation, *neighbours = fields
            for neighbour in filter(None, neighbours):
                builder.add_edge(node, neighbour, attributes={"relation": relation})
    return builder.build()
