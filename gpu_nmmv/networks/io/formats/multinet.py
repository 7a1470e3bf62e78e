"""Read the .mpx format of multinet, a library for multilayer networks, which calls its nodes actors.

    #LAYERS
    work,DIRECTED          the name of a layer, and its properties
    #EDGE ATTRIBUTES
    work,weight,NUMERIC    without the layer's name, an attribute belongs to all layers
    #EDGES
    Ann,Bo,work,2          actor, actor, layer, and the attributes

If the section #TYPE says `multilayer`, each end of an edge has its own layer: actor, layer, actor, layer. The layers
become attributes of the edges.
"""

import re
from collections import defaultdict

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.formats.builder import RecordsBuilder
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.fields import content_lines, split_line
from gpu_nmmv.networks.io.text.preview import Row

SIGNATURE = rb"(?:\s|--[^\n]*+\n)*+#(?:VERSION|TYPE|LAYERS|ACTORS|ACTOR ATTRIBUTES)[ \t]*\n(?s:.*)\n#EDGES"
"""A file begins with one of the usual sections, after any comments, and later has the section #EDGES."""

_NODE_SECTIONS = ("ACTORS", "VERTICES", "NODES")
_ATTRIBUTE_SECTIONS = ("ACTOR ATTRIBUTES", "VERTEX ATTRIBUTES", "NODE ATTRIBUTES", "EDGE ATTRIBUTES")
_SECTIONS = ("VERSION", "TYPE", "LAYERS", "EDGES", *_NODE_SECTIONS, *_ATTRIBUTE_SECTIONS)


def read_multinet(text: bytes, _options: ReadOptions) -> NetworkRecords:
    """Return the network of an .mpx file, with the edges of all its layers."""
    sections = _split_sections(text)
    ends_have_layers = any(network_type == "multilayer" for network_type, *_ in _filled_rows(sections["TYPE"]))
    directed_layers = {
        layer for layer, *properties in _filled_rows(sections["LAYERS"]) if "DIRECTED" in map(str.upper, properties)
    }

    builder = RecordsBuilder("multinet")
    builder.directed = bool(directed_layers)
    for section in _NODE_SECTIONS:
        for actor, *_ in _filled_rows(sections[section]):
            builder.add_node(actor)

    for line_number, fields in sections["EDGES"]:
        if ends_have_layers and len(fields) >= 4:
            source, layer, target, target_layer, *values = fields
        elif not ends_have_layers and len(fields) >= 3:
            source, target, layer, *values = fields
            target_layer = layer
        else:
            form = "actor, layer, actor, layer" if ends_have_layers else "actor, actor, layer"
            raise InputError(f"line {line_number} is malformed: an edge is written as {form}")
        attributes = dict(zip(_attribute_names(sections["EDGE ATTRIBUTES"], layer), values))
        attributes |= {"layer": layer, "target layer": target_layer}
        builder.add_edge(source, target, line_number, attributes, mutual=layer not in directed_layers)
    return builder.build()


def _split_sections(text: bytes) -> dict[str, list[Row]]:
    """Return the rows of each section, and an empty list for one that is absent. Rows before any section are edges."""
    sections = defaultdict[str, list[Row]](list)
    section = "EDGES"
    for line in content_lines(text, comment_marks=("--",)):
        if line.text.lstrip().startswith("#"):
            section = re.sub(r"\s+", " ", line.text.strip(" \t#").upper())
            if section not in _SECTIONS:
                heading = line.text.strip()[:40]
                raise InputError(f"line {line.number} is malformed: multinet has no section {heading!r}")
        else:
            sections[section].append(Row(line.number, split_line(line, ",")))
    return sections


def _filled_rows(rows: list[Row]) -> list[list[str]]:
    """Return the fields of each row that has any."""
    return [row.fields for row in rows if row.fields]


def _attribute_names(declarations: list[Row], layer: str) -> list[str]:
    """Return the names of the attributes that the edges of a layer have, in the order of their values."""
    names = []
    for declaration in declarations:
        if len(declaration.fields) >= 2:
            *fields_before_name, name, _type = declaration.fields
            declared_layer = fields_before_name[0] if fields_before_name else None  # None stands for all layers
            if declared_layer in (None, layer):
                names.append(name)
    return names
