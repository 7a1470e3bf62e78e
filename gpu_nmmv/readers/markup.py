"""GraphML and GEXF, read as a stream. Only nodes and edges matter, so no version or namespace does."""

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
        self._label: list[str] | None = None
        self._node, self._graphs = "", 0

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
        elif tag == "hyperedge":
            raise InputError(f"line {self.line} has a hyperedge, which the model has no use for")
        elif tag == "node":
            graph.node(get("id"), get("label"), self.line)
            self._node = attributes["id"]
        elif tag == "edge":
            graph.edge(get("source"), get("target"), self.line)
            graph.weighted |= "weight" in attributes
        elif tag == "key":
            graph.weighted |= get("attr.name", "").lower() == "weight"
            if get("attr.name", "").lower() in ("name", "label"):
                self._label_keys.add(get("id"))
        elif tag == "data" and parent == "node" and get("key") in self._label_keys:
            self._label = []

    def _text(self, text: str) -> None:
        if self._label is not None:
            self._label.append(text)

    def _end(self, _: str) -> None:
        if self._path.pop() == "data" and self._label is not None:
            self.graph.label(self._node, "".join(self._label))
            self._label = None


def read(text: bytes, _: Hints) -> Records:
    stripped = text.lstrip()
    reader = _Reader(text.count(b"\n", 0, len(text) - len(stripped)))
    try:
        reader.parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise InputError(f"line {reader.line} is malformed XML: {expat.ErrorString(error.code)}") from None
    return reader.graph.records()
