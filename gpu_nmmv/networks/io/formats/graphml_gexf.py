"""Read GraphML and GEXF, two XML formats that differ mainly in how they write attributes.

    GraphML   <key id="d0" for="edge" attr.name="weight"/>
              <edge source="a" target="b"><data key="d0">2</data></edge>
    GEXF      <attributes class="edge"><attribute id="0" title="trust"/></attributes>
              <edge source="a" target="b"><attvalues><attvalue for="0" value="2"/></attvalues></edge>

The file is read as a stream, and versions and namespaces are ignored. The readers of networkx and igraph are not used:
they lose graphs that are nested in nodes, and refuse or misread a mixture of directed and undirected edges.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from xml.parsers import expat

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.limits import MAX_NESTING
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords

_FORMAT_NAMES = {"graphml": "GraphML", "gexf": "GEXF"}
"""The name of each format, by the tag of its root element."""

Properties = dict[str, str]
"""The XML attributes of an element. In this module, "attribute" means an attribute of a node or an edge."""


class _OpenNode(NamedTuple):
    node_id: str
    attributes: dict[str, str]


class _XmlReader:
    """The handlers that expat calls for each element, and the state that they share."""

    def __init__(self, skipped_lines: int) -> None:
        self.builder = RecordsBuilder("")  # the root element gives the format's name
        self.parser = expat.ParserCreate("utf-8")  # the text is already decoded, whatever its first line declares
        self.parser.StartElementHandler = self._start_element
        self.parser.EndElementHandler = self._end_element
        self.parser.CharacterDataHandler = self._collect_text
        self.parser.EntityDeclHandler = self._refuse_entity
        self._skipped_lines = skipped_lines

        # The position in the file.
        self._open_tags: list[str] = []
        self._open_nodes: list[_OpenNode] = []  # several, since a node may hold a graph
        self._edge_attributes: dict[str, str] = {}  # the attributes of the latest edge
        self._has_graph = False
        self._edges_are_mutual = False  # unless an edge says otherwise

        # The declarations of attributes. An attribute's owner is "node" or "edge".
        self._titles: dict[str, dict[str, str]] = {"node": {}, "edge": {}}  # by owner, and then by the attribute's id
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}  # by owner, and then by title
        self._label_ids: set[str] = set()  # the ids of the attributes that hold a node's label
        self._gexf_owner = "node"  # the owner of the attributes that are declared next
        self._latest_declaration: dict[str, str] = {}  # its title by owner, for a <default> inside it

        # The text inside a <data> or <default> element, and the function that receives it at the element's end.
        self._text_pieces: list[str] = []
        self._receive_text: Callable[[str], object] | None = None

    @property
    def line(self) -> int:
        """Return the number of the current line in the file."""
        return self.parser.CurrentLineNumber + self._skipped_lines

    def _refuse_entity(self, *_: Any) -> None:
        """Refuse the declaration of an entity, since nested ones can expand a small file without bounds."""
        raise InputError(f"line {self.line} declares an XML entity, and those are not expanded")

    def _start_element(self, name: str, properties: Properties) -> None:
        _namespace, _, local_name = name.rpartition(":")
        tag = local_name.lower()
        parent = self._open_tags[-1] if self._open_tags else None
        is_inside_data = "data" in self._open_tags  # where programs such as yEd keep markup of their own
        self._open_tags.append(tag)
        if len(self._open_tags) > MAX_NESTING:
            raise InputError(f"line {self.line} is nested more than {MAX_NESTING} deep")
        if parent is None:
            if tag not in _FORMAT_NAMES:
                raise InputError(f"it is <{name}> markup, and neither GraphML nor GEXF: did the download fail?")
            self.builder.format_name = _FORMAT_NAMES[tag]
        elif not is_inside_data:
            self._start_known_element(tag, parent, properties)

    def _start_known_element(self, tag: str, parent: str, properties: Properties) -> None:
        match tag:
            case "graph":
                self._start_graph(properties, is_outermost=parent in _FORMAT_NAMES)
            case "node":
                self._start_node(properties)
            case "edge":
                self._start_edge(properties)
            case "hyperedge":
                raise InputError(f"line {self.line} has a hyperedge, which the model has no use for")
            case "default":
                self._receive_text = self._set_default
            # GraphML's attributes
            case "key":
                self._declare_attribute(properties, owner=properties.get("for", "all"))
            case "data" if parent == "node":
                self._receive_text = partial(self._set_node_attribute, properties.get("key", ""))
            case "data" if parent == "edge":
                self._receive_text = partial(self._set_edge_attribute, properties.get("key", ""))
            # GEXF's attributes
            case "attributes":
                self._gexf_owner = properties.get("class", "node")
            case "attribute":
                self._declare_attribute(properties, self._gexf_owner)
            case "attvalue":
                attribute_id = properties.get("for", properties.get("id", ""))
                if "edge" in self._open_tags:
                    self._set_edge_attribute(attribute_id, properties.get("value", ""))
                elif self._open_nodes:
                    self._set_node_attribute(attribute_id, properties.get("value", ""))

    def _collect_text(self, text: str) -> None:
        if self._receive_text:
            self._text_pieces.append(text)

    def _end_element(self, _name: str) -> None:
        tag = self._open_tags.pop()
        if tag == "node" and "data" not in self._open_tags:
            self._end_node()
        elif tag in ("data", "default") and self._receive_text:
            self._receive_text("".join(self._text_pieces))
            self._receive_text = None
            self._text_pieces = []

    def _start_graph(self, properties: Properties, is_outermost: bool) -> None:
        if is_outermost:
            if self._has_graph:
                raise InputError(f"line {self.line} begins a second graph")
            self._has_graph = True
        is_directed = properties.get("edgedefault", properties.get("defaultedgetype")) == "directed"
        self.builder.directed |= is_directed
        self._edges_are_mutual = not is_directed

    def _start_node(self, properties: Properties) -> None:
        label = properties.get("label")
        self.builder.declare_node(properties.get("id"), label, self.line)
        self._open_nodes.append(_OpenNode(properties["id"], {"label": label} if label else {}))

    def _end_node(self) -> None:
        """Store a node's attributes. Its XML id is one of them, under the title "number" if "id" is taken."""
        node_id, attributes = self._open_nodes.pop()
        title_of_id = "number" if "id" in self._titles["node"].values() else "id"
        self.builder.node_attributes[node_id] = self._defaults["node"] | attributes | {title_of_id: node_id}

    def _start_edge(self, properties: Properties) -> None:
        """Add an edge. The elements inside it fill in its attributes afterwards."""
        direction = properties.get("directed", properties.get("type", "")).lower()
        if direction in ("true", "directed"):
            is_mutual = False
        else:
            is_mutual = self._edges_are_mutual or direction in ("false", "undirected", "mutual")
        self.builder.directed |= not is_mutual
        built_in = {key: properties[key] for key in ("weight", "kind") if key in properties}  # GEXF has these two
        self._edge_attributes = self._defaults["edge"] | built_in
        source, target = properties.get("source"), properties.get("target")
        self.builder.add_edge(source, target, self.line, self._edge_attributes, is_mutual)

    def _declare_attribute(self, properties: Properties, owner: str) -> None:
        """Record the title of an attribute. Its `owner` may also be "all"."""
        attribute_id = properties.get("id", "")
        title = properties.get("attr.name", properties.get("title", attribute_id))
        owners = [candidate for candidate in ("node", "edge") if owner in (candidate, "all")]
        self._latest_declaration = dict.fromkeys(owners, title)
        for candidate in owners:
            self._titles[candidate][attribute_id] = title
        if properties.get("attr.name", "").lower() in ("name", "label"):
            self._label_ids.add(attribute_id)

    def _set_default(self, value: str) -> None:
        for owner, title in self._latest_declaration.items():
            self._defaults[owner][title] = value

    def _set_edge_attribute(self, attribute_id: str, value: str) -> None:
        self._edge_attributes[self._titles["edge"].get(attribute_id, attribute_id)] = value

    def _set_node_attribute(self, attribute_id: str, value: str) -> None:
        """Store a value. GEXF's values that change with time are joined, so that none passes for the only one."""
        node_id, attributes = self._open_nodes[-1]
        if attribute_id in self._label_ids:
            self.builder.set_label(node_id, value)
        title = self._titles["node"].get(attribute_id, attribute_id)
        value = value.strip()
        earlier = attributes.get(title, value)
        attributes[title] = value if earlier == value else f"{earlier[:40]} and {value}"


def read_xml(text: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of a GraphML or GEXF file."""
    stripped = text.lstrip()  # XML allows nothing before its declaration, but files have blank lines there
    reader = _XmlReader(skipped_lines=text.count(b"\n", 0, len(text) - len(stripped)))
    try:
        reader.parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise InputError(f"line {reader.line} is malformed XML: {expat.ErrorString(error.code)}") from None
    return reader.builder.build()
