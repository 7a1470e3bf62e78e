"""Read Graphviz's DOT. Through pydot, networkx loses the edges inside subgraphs and the defaults of edges."""

import re
from itertools import product

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.hints import Hints
from gpu_nmmv.networks.io.records import Collector, Records
from gpu_nmmv.networks.io.source import MOST_DEPTH, allowed_bytes, too_large

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_ID = rf"(?:{_QUOTED}|-?[\w.]++|<(?:[^<>]|<[^<>]*+>)*+>)"
_SKIPPED = (
    rf"\s++|[;,]|(?://|#)[^\n]*+|/\*.*?\*/|{_ID}\s*+=\s*+{_ID}"
    rf"|:\s*+{_ID}|\b(?:strict\s++)?(?:sub|di)?graph\b\s*+{_ID}?"
)
_LIST = rf'(?:\b(graph|node|edge)\s*+)?(\[(?:{_QUOTED}|[^\]"])*+\])'
_TOKEN = re.compile(rf"{_LIST}|(?:{_SKIPPED})|(--|->|[{{}}])|({_ID})|(.)", re.S | re.I)


def read(content: bytes, _: Hints) -> Records:
    text, graph, edges, limit = content.decode(), Collector("DOT", declares=False), 0, allowed_bytes(len(content))
    within: list[tuple[list[str], list[str]]] = []  # each open brace's nodes, and those linked to all of them
    last: list[str] = []
    linked: list[str] = []
    defaults: list[dict[str, str]] = [{}]  # of the edges, inside each open brace
    statement: dict[str, str] = {}  # the attributes of the edges of this statement
    for found in _TOKEN.finditer(text):
        subject, listed, sign, node, stray = found.groups()
        if listed and (subject or "edge").lower() == "edge":
            pairs = re.findall(rf"({_ID})\s*+=\s*+({_ID})", listed)
            (defaults[-1] if subject else statement).update({key.strip('"'): cell.strip('"') for key, cell in pairs})
        if stray or len(within) > MOST_DEPTH or (not within and (node or sign) and (sign != "{" or last)):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line} is malformed: {found[0][:40]!r} is out of place")
        if sign in ("--", "->"):
            linked, graph.directed = last, sign == "->"
        elif sign == "{":
            within.append(([], linked))
            defaults.append(dict(defaults[-1]))
            linked = []
        elif sign or node:
            last, linked = within.pop() if sign else ([re.sub(r'^"|"$|\\(?=")', "", node)], linked)
            for name in last:
                graph.place(name)
            if 8 * (edges := edges + len(linked) * len(last)) > limit:  # {a b} -- {c d} stands for every pair
                raise too_large(limit)
            if sign:
                defaults.pop()
            if not linked:
                statement = dict(defaults[-1])
            for pair in product(linked, last):
                graph.edge(*pair, 0, statement, mutual=not graph.directed)
            if within:
                within[-1][0].extend(last)
            linked = []
    if within:
        raise InputError("it ends before its last brace: is it cut short?")
    return graph.records()
