"""GraphML and GEXF, read as a stream. Only nodes and edges matter, so no version or namespace does."""

from collections.abc import Callable
from functools import partial
from typing import Any
from xml.parsers import expat

from gpu_nmmv.errors import InputError
from gpu_nmmv.readers.hints import Hints
from gpu_nmmv.readers.records import Collector, Records
from gpu_nmmv.readers.source import MOST_DEPTH

_KINDS = {"graphml": "GraphML", "gexf": "GEXF"}


class _Reader:
    def __init__(self, lines_before: int) -> None:
        self.graph, self._lines_before = Collector(""), lines_before
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.EntityDeclHandler = self._text, self._entity
        self._path: list[str] = []
        self._label_keys: set[str | None] = set()
        self._node, self._graphs, self._mutual = "", 0, False
        self._declaring = ""  # the id of the attribute that is being declared
        self._of_edges = False  # whether GEXF's declarations are
        self._titles: dict[str, str] = {}  # of the edges' attributes, by their ids
        self._defaults: dict[str, str] = {}
        self._edge: dict[str, str] = {}
        self._content: list[str] = []
        self._take: Callable[[str], object] | None = None  # what becomes of the open element's content

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self._lines_before

    def _entity(self, *_: Any) -> None:
        raise InputError(f"line {self.line} declares an XML entity, and those are not expanded")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, graph, get = name.rpartition(":")[2].lower(), self.graph, attributes.get
        parent = self._path[-1] if self._path else None
        self._path.append(tag)
        if len(self._path) > MOST_DEPTH:
            raise InputError(f"line {self.line} is nested more than {MOST_DEPTH} deep")
        if parent is None:
            if tag not in _KINDS:
                raise InputError(f"it is <{name}> markup, and neither GraphML nor GEXF: did the download fail?")
            graph.kind = _KINDS[tag]
        elif "data" in self._path[:-1]:  # other programs' own markup
            return
        elif tag == "graph":
            self._graphs += parent in _KINDS
            if self._graphs > 1:
                raise InputError(f"line {self.line} begins a second graph")
            graph.directed |= "directed" in (get("edgedefault"), get("defaultedgetype"))
            self._mutual = get("edgedefault", get("defaultedgetype", "undirected")) != "directed"
        elif tag == "hyperedge":
            raise InputError(f"line {self.line} has a hyperedge, which the model has no use for")
        elif tag == "node":
            graph.node(get("id"), get("label"), self.line)
            self._node = attributes["id"]
        elif tag == "edge":
            self._begin_edge(attributes)
        elif tag == "attributes":
            self._of_edges = get("class") == "edge"
        elif tag in ("key", "attribute"):
            self._declare(attributes, self._of_edges if tag == "attribute" else get("for", "all") in ("edge", "all"))
        elif tag == "default" and self._declaring in self._titles:
            self._take = partial(self._defaults.__setitem__, self._titles[self._declaring])
        elif tag == "data" and parent == "node" and get("key") in self._label_keys:
            self._take = partial(graph.label, self._node)
        elif tag == "data" and parent == "edge":
            self._take = partial(self._edge.__setitem__, self._titles.get(get("key", ""), get("key", "")))
        elif tag == "attvalue" and "edge" in self._path:
            key = get("for", get("id", ""))
            self._edge[self._titles.get(key, key)] = get("value", "")

    def _declare(self, attributes: dict[str, str], of_edges: bool) -> None:
        key = attributes.get("id", "")
        title = attributes.get("attr.name", attributes.get("title", key))
        self._declaring = key if of_edges else ""
        if of_edges:
            self._titles[key] = title
        if attributes.get("attr.name", "").lower() in ("name", "label"):
            self._label_keys.add(key)

    def _begin_edge(self, attributes: dict[str, str]) -> None:
        """Its attributes are filled in as they come."""
        said = attributes.get("directed", attributes.get("type", "")).lower()
        one_way = said in ("true", "directed") or (not self._mutual and said not in ("false", "undirected", "mutual"))
        self.graph.directed |= one_way
        self._edge = self._defaults | {key: attributes[key] for key in ("weight", "kind") if key in attributes}
        self.graph.edge(attributes.get("source"), attributes.get("target"), self.line, self._edge, mutual=not one_way)

    def _text(self, text: str) -> None:
        if self._take:
            self._content.append(text)

    def _end(self, _: str) -> None:
        if self._path.pop() in ("data", "default") and self._take:
            self._take("".join(self._content))
            self._take, self._content = None, []


def read(text: bytes, _: Hints) -> Records:
    stripped = text.lstrip()
    reader = _Reader(text.count(b"\n", 0, len(text) - len(stripped)))
    try:
        reader.parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise InputError(f"line {reader.line} is malformed XML: {expat.ErrorString(error.code)}") from None
    return reader.graph.records()
