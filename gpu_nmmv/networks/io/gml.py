"""Read GML. networkx refuses repeated edges, and igraph refuses quoted ids and drops a second graph unseen."""

import html
import re
from dataclasses import replace

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.hints import Hints
from gpu_nmmv.networks.io.records import Collector, Records
from gpu_nmmv.networks.io.source import MOST_DEPTH

_TOKEN = re.compile(r'\s*+(?:#[^\n]*+|("[^"]*+"|[\[\]]|[^\s\[\]"]++|"))')


def read(content: bytes, _: Hints) -> Records:
    text, graph = content.decode(), Collector("GML")
    path: list[str] = []
    values: dict[str, str] = {}
    key, line, counted, opened, graphs = None, 1, 0, 1, 0
    for found in _TOKEN.finditer(text.rstrip()):
        if (token := found[1]) is None:
            continue
        line, counted = line + text.count("\n", counted, found.start(1)), found.start(1)
        if key is None and token == "]" and path:
            if path == ["graph", "node"]:
                graph.node(values.get("id"), values.get("label", values.get("name")), opened)
                node = values.pop("id")  # most programs just number the nodes, and put their own ids in the labels
                graph.node_attributes[node] = values | {"number": node}
            elif path == ["graph", "edge"]:
                graph.edge(values.pop("source", None), values.pop("target", None), opened, values)
            path.pop()
        elif token in ("]", '"') or (key is None and not re.fullmatch(r"[^\W\d][\w.-]*", token)):
            raise InputError(f"line {line} is malformed: {token[:40]!r} is out of place in GML")
        elif key is None:
            key = token.lower()
            continue
        elif token == "[":
            path.append(key)
            graphs += path == ["graph"]
            if graphs > 1 or len(path) > MOST_DEPTH:
                fault = "begins a second graph" if graphs > 1 else f"is nested more than {MOST_DEPTH} deep"
                raise InputError(f"line {line} {fault}")
            if len(path) == 2:
                values, opened = {}, line
        elif len(path) == 2:
            values[key] = re.sub(r"&#?\w{1,30};", lambda entity: html.unescape(entity[0]), token.strip('"'))
        elif path == ["graph"] and key == "directed":
            graph.directed = token != "0"
        key = None
    if path or key:
        raise InputError(f"it ends on line {line} in the middle of an entry: is it cut short?")
    return replace(graph.records(), mutual=not graph.directed)
