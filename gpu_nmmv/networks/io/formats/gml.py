"""Read GML, in which each key is followed by a value, or by a list of further keys in square brackets.

    graph [
        directed 1
        node [ id 1 label "Ann" ]
        node [ id 2 ]
        edge [ source 1 target 2 weight 0.5 ]
    ]

The libraries' readers are not used. networkx refuses repeated edges. igraph refuses quoted ids, leaves the entities
with which networkx writes accents in the labels, and reads the first of several graphs without refusing the file.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.limits import MAX_NESTING
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords

SIGNATURE = rb'(?:\w++\s++(?:"[^"]*+"|[^\s\[{]++)\s++){0,9}?graph\s*\['
"""A file begins with `graph [`, after a few keys with values such as Creator and Version."""

_TOKEN = re.compile(
    r"""
    \s*+(?:
        \#[^\n]*+               # a comment
        | (?P<token>
              "[^"]*+"          # a string
            | [\[\]]
            | [^\s\[\]"]++      # a key or a number
            | "                 # a quote that is never closed
        )
    )
    """,
    re.VERBOSE,
)
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w{1,30};")


def read_gml(content: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of a GML file. Lists inside a node or an edge, such as its graphics, are ignored."""
    builder = RecordsBuilder("GML")
    open_lists: list[str] = []  # the keys of the lists around the current token, such as ["graph", "node"]
    key = None  # the key whose value comes next
    entry: dict[str, str] = {}  # the values of the current node or edge
    entry_line = line = 1
    has_graph = False

    for line, token in _tokens(content.decode()):
        if key is None:
            if token == "]" and open_lists:
                _add_entry(builder, open_lists, entry, entry_line)
                open_lists.pop()
            elif _KEY.fullmatch(token):
                key = token.lower()
            else:
                raise _out_of_place(token, line)
            continue

        if token in ("]", '"'):
            raise _out_of_place(token, line)
        if token == "[":
            open_lists.append(key)
            if open_lists == ["graph"]:
                if has_graph:
                    raise InputError(f"line {line} begins a second graph")
                has_graph = True
            elif len(open_lists) == 2:
                entry = {}
                entry_line = line
            elif len(open_lists) > MAX_NESTING:
                raise InputError(f"line {line} is nested more than {MAX_NESTING} deep")
        elif len(open_lists) == 2:
            entry[key] = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
        elif open_lists == ["graph"] and key == "directed":
            builder.directed = token != "0"
        key = None

    if open_lists or key:
        raise InputError(f"it ends on line {line} in the middle of an entry: is it cut short?")
    return replace(builder.build(), mutual=not builder.directed)


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    """Yield each token other than a comment, after the number of its line."""
    line = 1
    counted_up_to = 0
    for match in _TOKEN.finditer(text.rstrip()):
        if match["token"] is not None:
            line += text.count("\n", counted_up_to, match.start("token"))
            counted_up_to = match.start("token")
            yield line, match["token"]


def _add_entry(builder: RecordsBuilder, open_lists: list[str], entry: dict[str, str], line: int) -> None:
    """Add the list that is being closed to the network, if it is a node or an edge."""
    if open_lists == ["graph", "node"]:
        builder.declare_node(entry.get("id"), entry.get("label", entry.get("name")), line)
        # Most programs just number the nodes, and put the user's ids in the labels. So GML's id is called "number".
        node_id = entry.pop("id")
        builder.node_attributes[node_id] = entry | {"number": node_id}
    elif open_lists == ["graph", "edge"]:
        builder.add_edge(entry.pop("source", None), entry.pop("target", None), line, attributes=entry)


def _out_of_place(token: str, line: int) -> InputError:
    return InputError(f"line {line} is malformed: {token[:40]!r} is out of place in GML")
