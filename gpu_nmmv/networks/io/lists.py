"""Formats that give each node and then its neighbours: adjacency lists, SIF, LGL and METIS."""

import re
import tempfile
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.fields import numbered_lines, split, split_line
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.layout import MISSING, SAMPLE
from gpu_nmmv.networks.io.notation import in_braces, plain
from gpu_nmmv.networks.io.records import Collector, Records
from gpu_nmmv.networks.io.source import check_nodes

BY_NETWORKX = rb"#[^\n]*\n# GMT "
_METIS = rb"(?:%[^\n]*\n|\n)*[ \t]*(\d{1,9})[ \t]+(\d{1,18})([ \t]+[01]{1,3}([ \t]+\d+)?)?[ \t]*\n"
_HEAD = re.compile(r'(?m)^("[^"\n]*"|[^\s:"][^:\n]*?)[ \t]*:(?:[ \t]+|$)[\[{(]?(.*?)[\]})]?,?[ \t]*$')


def _separator(lines: list[str]) -> str:
    """The one under which most neighbours begin a line of their own."""

    def support(separator: str) -> tuple[float, int]:
        try:
            rows = [fields for line in lines if (fields := split(line, separator))]
        except ValueError:
            return -1, 0
        heads, others = {row[0] for row in rows}, [name for row in rows for name in row[1:]]
        share = sum(name in heads for name in others) / max(len(others), 1)
        return share * len(heads) / max(len(rows), 1), bool(others)

    return max(",;|\t ", key=support)


def read(text: bytes, hints: Hints) -> Records:
    """On each line, a node and then its neighbours."""
    hints.use("separator", "skip", "header", "missing")
    text, graph = plain(text), Collector("adjacency lists", declares=False)
    by_networkx = re.match(BY_NETWORKX, text)
    lines = list(numbered_lines(text, skip=hints.skip))[bool(hints.header) :]
    if lines and all(_HEAD.fullmatch(line) for _, line in lines):  # node: a, b, c
        between = ", " if any("," in line for _, line in lines) else " "
        lines = [(number, _HEAD.sub(rf"\1{between}\2", line).replace("'", '"')) for number, line in lines]
    separator, heads = hints.separator or _separator([line for _, line in lines[: 100 * SAMPLE]]), set()
    for number, line in lines:
        node, *neighbours = split_line(number, line, separator) or [""]
        if not node:
            raise InputError(f"line {number} is malformed: a name is empty")
        graph.place(node)
        heads.add(node)
        for neighbour in neighbours:
            if neighbour and (neighbour.lower() not in MISSING or hints.missing is False or by_networkx):
                graph.edge(node, neighbour, number)
            elif neighbour and not hints.missing:
                cause = f"'{neighbour}' on line {number} may be a node, or stand for none"
                raise Ambiguous(cause, "adjlist:missing=yes", "adjlist:missing=no")
    records, top = graph.records(), list(filter(None, split_line(*lines[0], separator))) if lines else []
    apart = 0 < 2 * (len(top) - 1) == np.count_nonzero(records.edges < len(top)) < 2 * len(records.edges)
    if apart and hints.header is None and records.names.dtype == object and not by_networkx:
        cause = f"line {lines[0][0]} may be a header, as its words never return"
        raise Ambiguous(cause, "adjlist:header=yes", "adjlist:header=no")
    if by_networkx and not len(lines) == len(heads) == len(records.names) and not hints.separator:
        raise InputError("networkx wrote it, but its names hold its delimiter: write it again with another delimiter")
    return records


def is_multiline(text: bytes, *_: object) -> bool:
    """networkx's multiline lists: a node and its degree, and then a line for each neighbour."""
    lines = [line.strip() for _, line in islice(numbered_lines(text), SAMPLE)]
    first = next((place for place, line in enumerate(lines) if line.endswith("}")), 0)
    counted = first > 0 and all(re.search(r"\W\d+$", line) for line in lines[:first])
    return counted and not re.search(r"\W0$", lines[first - 1])


def read_multiline(text: bytes, _: Hints) -> Records:
    graph, lines = Collector("adjacency lists", declares=False), numbered_lines(text)
    for number, line in lines:
        if not (head := re.fullmatch(r"(.+?)\W(\d{1,9})", line.strip())):
            raise InputError(f"line {number} is malformed: it should give a node and its degree")
        graph.place(head[1])
        if len(neighbours := list(islice(lines, int(head[2])))) < int(head[2]):
            raise InputError(f"line {number} promises {head[2]} neighbours: is the file cut short?")
        for node, neighbour in neighbours:
            graph.edge(head[1], re.sub(r"\W\{.*\}$", "", neighbour.strip()), node, in_braces(neighbour))
    return graph.records()


def read_sif(text: bytes, hints: Hints) -> Records:
    """Cytoscape's: a node, a relation and its other ends. Any tab makes tabs the separator."""
    hints.use("separator", "skip")
    graph = Collector("SIF", declares=False)
    separator = hints.separator or ("\t" if b"\t" in text else " ")
    for number, line in numbered_lines(text, skip=hints.skip):
        node, *rest = split_line(number, line, separator) or [""]
        if len(rest) == 1 or not node:
            raise Ambiguous(f"line {number} is malformed: SIF gives a node, a relation and other nodes", "edgelist")
        graph.place(node)
        for other in filter(None, rest[1:]):
            graph.edge(node, other, number, {"relation": rest[0]})
    return graph.records()


def is_lgl(text: bytes, *_: object) -> bool:
    """Lines of '# node', each before its neighbours, which may have weights."""
    start = text[: 2**14]
    lines = re.findall(rb"[^\n]+(?=\n)", start + (b"\n" if len(start) == len(text) else b""))
    heads = {line[2:].strip() for line in lines if re.fullmatch(rb"# \S+\s*", line)}
    others = [line.split() for line in lines if not re.fullmatch(rb"# \S+\s*", line) and line.strip()]
    shaped = all(len(row) == 1 or (len(row) == 2 and re.fullmatch(rb"[-+.e\d]+", row[1])) for row in others)
    titled = any(a[:1] == b"#" != b[:1] and b.split()[:1] == [a[2:].strip()] for a, b in pairwise(lines))
    return len(heads) > 2 and shaped and lines[0][:2] == b"# " and not titled and any(r[0] in heads for r in others)


def read_lgl(text: bytes, _: Hints) -> Records:
    """Return the graph of an LGL file, as igraph reads it."""
    import igraph

    with tempfile.TemporaryFile() as file:  # igraph reads only from a real file, whose last line must be complete
        file.write(text + b"\n")
        file.seek(0)
        try:
            # Reading the edges as directed keeps the two ends of each in the order of the file.
            graph = igraph.Graph.Read_Lgl(file, names=True, weights="if_present", directed=True)
        except igraph.InternalError as error:
            raise InputError(f"it is malformed LGL ({error})") from None
    names, collector = graph.vs["name"], Collector("LGL", declares=False)
    for name in names:
        collector.place(name)
    for edge in graph.es:
        collector.edge(names[edge.source], names[edge.target], 0, edge.attributes(), mutual=True)
    return collector.records()


def is_metis(text: bytes, name: str, hints: Hints) -> bool:
    """Only if it reads as such, both ways of every edge included. A ring is also its count and its edges."""
    if not (found := re.match(_METIS, text[: 2**16])):
        return False
    named = name.lower().endswith((".graph", ".metis", ".chaco"))
    if named or (0 < int(found[1]) <= text.count(b"\n", found.end()) + 1 <= int(found[1]) + 3 and found[1] != found[2]):
        with suppress(InputError):
            return bool(len(read_metis(text, hints).edges))
    return name.lower().endswith(".metis")


def read_metis(text: bytes, _: Hints) -> Records:
    """Line i lists the neighbours of node i, so a blank one is an isolated node."""
    first, *lines = re.sub(rb"(?m)^%[^\n]*\n", b"", text).lstrip().split(b"\n")
    try:
        nodes, edges, *more = first.split()
        sized, weighted, edge_weights = (digit == ord("1") for digit in (more[0] if more else b"").zfill(3))
        before, count = sized + weighted * int(more[1] if more[1:] else 1), check_nodes(int(nodes))
        rows = [np.array(line.split()[before :: 1 + edge_weights], np.int64) for line in lines[:count]]
        weights = [word for line in lines[:count] for word in line.split()[before + 1 :: 2]] if edge_weights else []
        attributes, declared = {"weight": np.array(weights, float)} if weights else {}, int(edges)
    except (ValueError, OverflowError):
        raise InputError("a METIS file holds whole numbers, and begins with its counts of nodes and edges") from None
    ends = np.concatenate([np.zeros(0, np.int64), *rows]) - 1
    sources = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    if len(ends) != 2 * declared or len(weights) not in (0, len(ends)) or b"".join(lines[count:]).strip():
        raise InputError(f"its lines do not match its {count} nodes and {declared} edges: is it cut short?")
    if ((ends < 0) | (ends >= count)).any() or (
        np.sort(sources * count + ends) != np.sort(ends * count + sources)
    ).any():
        raise InputError("its lists do not name every edge from both ends, as METIS does")
    listed = np.column_stack([sources, ends]).astype(np.int32)
    return Records("METIS", np.arange(1, count + 1), listed, attributes=attributes, mutual=True)
