"""Read Graphviz's DOT language: its nodes, its edges, and the attributes of the edges.

    digraph {
        edge [weight=2]           // a default for the later edges inside these braces
        a -> b -> c [color=red]   // a chain of two edges
        {a b} -> {c d}            // subgraphs in braces: an edge from each node on the left to each on the right
    }

networkx's reader, which works through pydot, is not used: it loses the edges inside subgraphs, and ignores defaults.
"""

import re
from dataclasses import dataclass
from itertools import product

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.limits import MAX_NESTING, allowed_bytes, too_large_error
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords

SIGNATURE = rb'(?:strict\s+)?(?:di)?graph\b\s*(?:"[^"]*"|[^\s{]+)?\s*\{(?![}\'])'
"""A file begins with `graph NAME {`. A brace before } or ' is networkx's attributes, after a node called graph."""

_BYTES_PER_EDGE = 8

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_ID = rf"(?:{_QUOTED}|-?[\w.]++|<(?:[^<>]|<[^<>]*+>)*+>)"  # in quotes, a word or a number, or HTML
_IGNORED = "|".join(
    [
        r"\s++|[;,]",
        r"(?://|#)[^\n]*+|/\*.*?\*/",  # comments
        rf"{_ID}\s*+=\s*+{_ID}",  # an attribute of the graph
        rf":\s*+{_ID}",  # the port of a node
        rf"\b(?:strict\s++)?(?:sub|di)?graph\b\s*+{_ID}?",  # the words before an opening brace
    ]
)
_TOKEN = re.compile(
    "|".join(
        [
            rf'(?:\b(?P<defaults_for>graph|node|edge)\s*+)?(?P<attributes>\[(?:{_QUOTED}|[^\]"])*+\])',
            _IGNORED,
            r"(?P<symbol>--|->|[{}])",
            rf"(?P<node>{_ID})",
            r"(?P<stray>.)",
        ]
    ),
    re.S | re.I,
)
_ASSIGNMENT = re.compile(rf"({_ID})\s*+=\s*+({_ID})")


@dataclass
class _Subgraph:
    """A pair of braces that is still open. The whole graph is the outermost one."""

    nodes: list[str]  # those that have appeared inside so far
    sources: list[str]  # the nodes before the arrow that leads to these braces, if there is one
    outer_defaults: dict[str, str]  # the defaults of the edges outside, which hold again afterwards


class _DotParser:
    """The state of the walk through a file's tokens. An *operand* is a node or a subgraph beside an arrow."""

    def __init__(self, byte_limit: int) -> None:
        self.builder = RecordsBuilder("DOT")
        self.open_subgraphs: list[_Subgraph] = []
        self._byte_limit = byte_limit
        self._edge_count = 0
        self._last_operand: list[str] = []
        self._sources: list[str] = []  # the operand before an arrow whose right side is still to come
        self._defaults: dict[str, str] = {}
        self._chain_attributes: dict[str, str] = {}  # shared by the edges of the current chain, and filled in after it

    def is_out_of_place(self, token: re.Match[str]) -> bool:
        """Return whether a token is unknown, nested too deeply, or outside the graph's braces."""
        if token["stray"] or len(self.open_subgraphs) > MAX_NESTING:
            return True
        opens_the_graph = token["symbol"] == "{" and not self._last_operand
        return not self.open_subgraphs and bool(token["node"] or token["symbol"]) and not opens_the_graph

    def take(self, token: re.Match[str]) -> None:
        """Advance by one token."""
        if token["attributes"]:
            self._set_attributes(token["attributes"], token["defaults_for"])
        elif token["node"]:
            self._finish_operand([re.sub(r'^"|"$|\\(?=")', "", token["node"])])  # without its quotes and escapes
        elif token["symbol"] in ("--", "->"):
            self._sources = self._last_operand
            self.builder.directed = token["symbol"] == "->"
        elif token["symbol"] == "{":
            self.open_subgraphs.append(_Subgraph([], self._sources, outer_defaults=dict(self._defaults)))
            self._sources = []
        elif token["symbol"] == "}":
            subgraph = self.open_subgraphs.pop()
            self._sources = subgraph.sources
            self._defaults = subgraph.outer_defaults
            self._finish_operand(subgraph.nodes)

    def _set_attributes(self, text: str, defaults_for: str | None) -> None:
        """Apply a list in square brackets to the current chain, or after the word `edge` to the defaults."""
        attributes = {key.strip('"'): value.strip('"') for key, value in _ASSIGNMENT.findall(text)}
        if defaults_for is None:
            self._chain_attributes.update(attributes)
        elif defaults_for.lower() == "edge":
            self._defaults.update(attributes)

    def _finish_operand(self, nodes: list[str]) -> None:
        """Add the nodes of an operand, and the edges to them if an arrow came before."""
        for node in nodes:
            self.builder.add_node(node)
        self._edge_count += len(self._sources) * len(nodes)
        if _BYTES_PER_EDGE * self._edge_count > self._byte_limit:  # two subgraphs can stand for very many edges
            raise too_large_error(self._byte_limit)
        if not self._sources:  # a new chain begins
            self._chain_attributes = dict(self._defaults)
        for source, target in product(self._sources, nodes):
            self.builder.add_edge(source, target, attributes=self._chain_attributes, mutual=not self.builder.directed)
        if self.open_subgraphs:
            self.open_subgraphs[-1].nodes.extend(nodes)
        self._last_operand = nodes
        self._sources = []


def read_dot(content: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of a DOT file."""
    text = content.decode()
    parser = _DotParser(allowed_bytes(len(content)))
    for token in _TOKEN.finditer(text):
        if parser.is_out_of_place(token):
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"line {line} is malformed: {token[0][:40]!r} is out of place")
        parser.take(token)
    if parser.open_subgraphs:
        raise InputError("it ends before its last brace: is it cut short?")
    return parser.builder.build()
