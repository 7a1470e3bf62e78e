"""Read GraphML and GEXF. networkx and igraph lose nested graphs, and cannot mix directed and undirected edges."""

from collections.abc import Callable
from functools import partial
from typing import Any
from xml.parsers import expat

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.hints import Hints
from gpu_nmmv.networks.io.records import Collector, Records
from gpu_nmmv.networks.io.source import MOST_DEPTH

_KINDS = {"graphml": "GraphML", "gexf": "GEXF"}


class _Reader:
    def __init__(self, lines_before: int) -> None:
        self.graph, self._lines_before = Collector(""), lines_before
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.EntityDeclHandler = self._text, self._entity
        self._path: list[str] = []
        self._label_keys: set[str | None] = set()
        self._graphs, self._mutual = 0, False
        self._open_nodes: list[tuple[str, dict[str, str]]] = []  # each one's id and attributes; nodes can be nested
        self._declaring: dict[str, str] = {}  # the title of the attribute that is being declared, by what has it
        self._class = "node"  # what GEXF's declarations are for
        self._titles: dict[str, dict[str, str]] = {"node": {}, "edge": {}}  # of the attributes, by their ids
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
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
            self._open_nodes.append((attributes["id"], {"label": attributes["label"]} if get("label") else {}))
        elif tag == "edge":
            self._begin_edge(attributes)
        elif tag == "attributes":
            self._class = get("class", "node")
        elif tag in ("key", "attribute"):
            self._declare(attributes, self._class if tag == "attribute" else get("for", "all"))
        elif tag == "default":
            self._take = self._set_default
        elif tag == "data" and parent == "node":
            self._take = partial(self._set_for_node, get("key", ""))
        elif tag == "data" and parent == "edge":
            self._take = partial(self._set_for_edge, get("key", ""))
        elif tag == "attvalue" and "edge" in self._path:
            self._set_for_edge(get("for", get("id", "")), get("value", ""))
        elif tag == "attvalue" and self._open_nodes:
            self._set_for_node(get("for", get("id", "")), get("value", ""))

    def _set_default(self, value: str) -> None:
        for owner, title in self._declaring.items():
            self._defaults[owner][title] = value

    def _set_for_edge(self, key: str, value: str) -> None:
        self._edge[self._titles["edge"].get(key, key)] = value

    def _set_for_node(self, key: str, value: str) -> None:
        """Keep a value. Those that change with time are joined, so that none of them passes for the only one."""
        node, values = self._open_nodes[-1]
        if key in self._label_keys:
            self.graph.label(node, value)
        title, value = self._titles["node"].get(key, key), value.strip()
        values[title] = value if values.get(title, value) == value else f"{values[title][:40]} and {value}"

    def _end_node(self) -> None:
        node, values = self._open_nodes.pop()
        has_id_attribute = "id" in self._titles["node"].values()
        self.graph.node_attributes[node] = (
            self._defaults["node"] | values | {"number" if has_id_attribute else "id": node}
        )

    def _declare(self, attributes: dict[str, str], owners: str) -> None:
        key = attributes.get("id", "")
        title = attributes.get("attr.name", attributes.get("title", key))
        self._declaring = {owner: title for owner in self._titles if owners in (owner, "all")}
        for owner in self._declaring:
            self._titles[owner][key] = title
        if attributes.get("attr.name", "").lower() in ("name", "label"):
            self._label_keys.add(key)

    def _begin_edge(self, attributes: dict[str, str]) -> None:
        """Its attributes are filled in as they come."""
        said = attributes.get("directed", attributes.get("type", "")).lower()
        one_way = said in ("true", "directed") or (not self._mutual and said not in ("false", "undirected", "mutual"))
        self.graph.directed |= one_way
        stated = {key: attributes[key] for key in ("weight", "kind") if key in attributes}
        self._edge = self._defaults["edge"] | stated
        self.graph.edge(attributes.get("source"), attributes.get("target"), self.line, self._edge, mutual=not one_way)

    def _text(self, text: str) -> None:
        if self._take:
            self._content.append(text)

    def _end(self, _: str) -> None:
        tag = self._path.pop()
        if tag == "node" and "data" not in self._path:
            self._end_node()
        elif tag in ("data", "default") and self._take:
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
