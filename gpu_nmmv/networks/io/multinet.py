"""multinet's .mpx: sections of layers, actors and edges. Each edge keeps its layer as an attribute."""

import re
from collections import defaultdict

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.fields import numbered_lines, split_line
from gpu_nmmv.networks.io.hints import Hints
from gpu_nmmv.networks.io.records import Collector, Records

SIGN = rb"(?:\s|--[^\n]*+\n)*+#(?:VERSION|TYPE|LAYERS|ACTORS|ACTOR ATTRIBUTES)[ \t]*\n(?s:.*)\n#EDGES"

_SECTIONS = (
    "VERSION", "TYPE", "LAYERS", "ACTORS", "VERTICES", "NODES", "EDGES",
    "ACTOR ATTRIBUTES", "VERTEX ATTRIBUTES", "NODE ATTRIBUTES", "EDGE ATTRIBUTES",
)  # fmt: skip

Rows = list[tuple[int, list[str]]]


def _sections(text: bytes) -> dict[str, Rows]:
    """Lines before any section are edges."""
    found, section = defaultdict[str, Rows](list), "EDGES"
    for number, line in numbered_lines(text, marks=("--",)):
        if not line.lstrip().startswith("#"):
            found[section].append((number, split_line(number, line, ",")))
        elif (section := re.sub(r"\s+", " ", line.strip(" \t#").upper())) not in _SECTIONS:
            raise InputError(f"line {number} is malformed: multinet has no section {line.strip()[:40]!r}")
    return found


def read(text: bytes, _: Hints) -> Records:
    sections, graph = _sections(text), Collector("multinet", declares=False)
    general = any(row[:1] == ["multilayer"] for _, row in sections["TYPE"])  # each end of an edge then has a layer
    directed = {row[0] for _, row in sections["LAYERS"] if "DIRECTED" in map(str.upper, row[1:])}
    declared = [row for _, row in sections["EDGE ATTRIBUTES"] if len(row) > 1]
    for name in ("ACTORS", "VERTICES", "NODES"):
        for _number, row in sections[name]:
            if row:
                graph.place(row[0])
    for number, row in sections["EDGES"]:
        if len(row) < (4 if general else 3):
            form = "actor, layer, actor, layer" if general else "actor, actor, layer"
            raise InputError(f"line {number} is malformed: an edge is written as {form}")
        source, layer, target, other_layer = row[:4] if general else (row[0], row[2], row[1], row[2])
        names = [each[-2] for each in declared if len(each) == 2 or each[0] == layer]
        attributes = dict(zip(names, row[4 if general else 3 :])) | {"layer": layer, "target layer": other_layer}
        graph.edge(source, target, number, attributes, mutual=layer not in directed)
    graph.directed = bool(directed)
    return graph.records()
