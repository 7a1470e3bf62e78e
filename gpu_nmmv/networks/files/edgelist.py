"""Edge lists and adjacency lists."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files.declared import Collector, in_order
from gpu_nmmv.networks.files.fields import COMMENT_MARKS, Rows, numbered_lines, read_rows, split_line
from gpu_nmmv.networks.files.hints import Hints, settle
from gpu_nmmv.networks.files.layout import WHOLE, Head, Layout, find_layout, is_number
from gpu_nmmv.networks.files.source import check_nodes
from gpu_nmmv.networks.simplify import Records


def read(text: bytes, head: Head, hints: Hints) -> Records:
    layout = find_layout(head, hints)
    rows = read_rows(text, head.separator, layout.columns, layout.skip, head.marks)
    for number, line in rows.marked:
        if re.match(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL)!|NAME\?)", line):
            raise InputError(f"line {number} is malformed: it begins with a spreadsheet's error, {line[:40]!r}")
    if hints.comments is None and (marks := _true_comments(rows, head, layout)) != head.marks:
        layout = replace(layout, notes=[*layout.notes, "lines that begin with a name such as #tag read as edges"])
        rows = read_rows(text, head.separator, layout.columns, layout.skip, marks)
    notes, first = (
        list(layout.notes),
        next((fields for number, fields in head.rows if number == rows.lines[0]), []),
    )

    names, edges = _number_nodes(rows)
    may_count = len(rows.lines) > 1 and hints.counts is not False
    declared = _counts(first, rows, names, edges[1:], hints.counts) if may_count else None
    if declared is not None:
        notes.append(f"line {rows.lines[0]} read as counts")
        rows = rows[1:]
        names, edges = _renumber(names, edges[1:])
    _check_widths(rows, head, layout, hints)
    if not layout.header and hints.header is None and hints.names is None:
        _check_no_header(names, edges, rows)
    if hints.names is not True:
        _check_ids(names, edges, rows)
    if rows.widths.max() > 2 or b"{" in text[-200:]:
        notes.append("weights and other columns ignored")

    bipartite = bool(re.match(r"%\s*bip\b", head.comments)) if hints.bipartite is None else hints.bipartite
    if bipartite:  # each column numbers its nodes on its own
        used, edges = np.unique(edges + np.array([0, len(names)]), return_inverse=True)
        sided = [f"{side}:{name}" for side in ("left", "right") for name in names.to_pylist()]
        names, edges = pa.array(sided).take(used), edges.reshape(-1, 2)
        notes.append("bipartite, so the two columns name different nodes")
    records = in_order(Records("an edge list", names, edges, notes=notes), numeric=hints.names is not True)
    _compare_with_comments(head.comments, records)
    return records if declared is None else _with_isolated(records, declared)


def _true_comments(rows: Rows, head: Head, layout: Layout) -> tuple[str, ...]:
    """The comment marks, narrowed to '# ' and the like if names begin with one."""
    if not rows.marked or pc.all(pc.match_substring_regex(rows.columns[0][1:2000], f"^(?:{WHOLE})$")).as_py():
        return head.marks
    for number, line in rows.marked:
        fields = split_line(number, line, head.separator) if line.count('"') % 2 == 0 else []
        if number > layout.skip and len(fields) == rows.widths[-1] > 1 and not _is_header(fields, number, rows):
            mark = next(mark for mark in COMMENT_MARKS if line.startswith(mark))
            if fields[1].startswith(mark) or pc.any(pc.starts_with(rows.columns[1], mark)).as_py():
                return tuple(other + " " * (other == mark) for other in head.marks)
            raise InputError(
                f"line {number} may be a comment, or an edge from '{fields[0]}'."
                f" {settle('edgelist:comments=yes', 'edgelist:comments=no')}"
            )
    return head.marks


def _is_header(fields: list[str], number: int, rows: Rows) -> bool:
    return number < rows.lines[0] and bool(re.match(r"\W+(source|from|src|node|id)", fields[0], re.I))


def _counts(first: list[str], rows: Rows, names: pa.Array, later: np.ndarray, forced: bool | None) -> int | None:
    """The number of nodes, if the first row is `nodes`, `nodes edges` or `nodes nodes edges`.

    `later` holds the other rows, as places in `names`.
    """
    if not (1 <= len(first) <= 3 and all(field.isdecimal() and len(field) < 19 for field in first)):
        if forced:
            raise InputError(f"line {rows.lines[0]} does not hold counts")
        return None
    (nodes, *rest), edges, line = map(int, first), len(rows.lines) - 1, rows.lines[0]
    square = len(rest) < 2 or rest[0] == nodes
    fits = square and (not rest or rest[-1] == edges)
    unlike = len(first) != rows.widths[1] and len(first) != rows.widths[-1]
    if forced or (unlike and fits):
        return nodes
    if not square or nodes < 2 or nodes > 4 * edges + 10:
        return None
    used = np.zeros(len(names), bool)
    used[later] = True
    seen = names.filter(used)
    known = [pc.index(seen, field).as_py() >= 0 for field in first]
    if fits and len(seen) <= nodes <= 2 * len(seen) and (not all(known) or rest[0] == nodes):
        return nodes
    if nodes == len(seen) and (fits or unlike or (not known[-1] and rest[-1] > max(nodes + 1, edges))):
        raise InputError(
            f"line {line} may be an edge, or count the nodes and edges; {edges} rows follow it."
            f" {settle('edgelist:counts=yes', 'edgelist:counts=no')}"
        )
    return None


def _with_isolated(records: Records, declared: int) -> Records:
    names = records.names
    if declared <= len(names):
        if declared < len(names):
            raise InputError(f"its line of counts declares {declared} nodes, but its edges name {len(names)}")
        return records
    if names.dtype == object or names[0] < 0 or names[-1] > declared - (names[0] == 0):
        records.notes.append(f"{declared - len(names)} declared nodes are never named, and left out")
        return records
    first = int(names[0] > 0)
    return replace(records, names=np.arange(check_nodes(declared)) + first, edges=(names - first)[records.edges])


def _check_widths(rows: Rows, head: Head, layout: Layout, hints: Hints) -> None:
    for column in rows.columns:
        if (place := pc.index(column, "").as_py()) >= 0:
            raise InputError(f"line {rows.lines[place]} is malformed: an edge needs two nodes")
    if hints.columns:
        return
    usual = int(np.bincount(rows.widths).argmax())
    odd = rows.widths != usual
    if head.separator != " " and layout.header:  # empty cells at the end of a row
        odd = rows.widths > max(usual, len(layout.header))
    ends = settle("edgelist:columns=1+2")
    if odd.any():
        raise InputError(
            f"line {rows.lines[odd.argmax()]} has {rows.widths[odd.argmax()]} fields, and most have {usual}."
            f" Quote names that hold the separator. {ends} to ignore further fields, or adjlist if they are neighbours"
        )
    number, last = head.rows[-1]
    if (
        head.separator == " "
        and not layout.header
        and len(last) > 2
        and not is_number(last[0])
        and not is_number(last[2])
    ):
        raise InputError(f"line {number} has {len(last)} words: which two are the ends? {ends}, or others")


def _number_nodes(rows: Rows) -> tuple[pa.Array, np.ndarray]:
    """The names in order of first appearance, sources before targets, and each edge's places among them."""
    ends = pa.chunked_array([*rows.columns[0].chunks, *rows.columns[1].chunks])
    lengths = pc.binary_length(ends)
    if pc.all(pc.ascii_is_decimal(ends)).as_py() and pc.max(lengths).as_py() < 19:
        padded = pc.and_(pc.starts_with(ends, "0"), pc.greater(lengths, 1))
        if not pc.any(padded).as_py():  # numbers hash four times as fast as text
            ends = ends.cast(pa.int64())
    coded = ends.dictionary_encode()
    edges = np.concatenate([chunk.indices.to_numpy() for chunk in coded.chunks]).reshape(2, -1).T
    return coded.chunks[-1].dictionary.cast(pa.string()), edges


def _renumber(names: pa.Array, edges: np.ndarray) -> tuple[pa.Array, np.ndarray]:
    """What `_number_nodes` would have given for these edges alone."""
    coded = pa.array(edges.T.ravel()).dictionary_encode()
    return names.take(coded.dictionary), coded.indices.to_numpy().reshape(2, -1).T


def _check_ids(names: pa.Array, edges: np.ndarray, rows: Rows) -> None:
    """Among whole numbers, anything else is far more likely a fault than a name."""
    whole = pc.match_substring_regex(names, f"^(?:{WHOLE})$").to_numpy(zero_copy_only=False)
    if whole.all():
        return
    fraction = pc.match_substring_regex(names, r"^-?\d*[.,]\d+(e[-+]?\d+)?$").to_numpy(zero_copy_only=False)
    sound = whole[edges].all(axis=1)
    if 2 * sound.sum() >= len(sound) or (whole | fraction).all():
        place = int(sound.argmin())
        name = names[int(edges[place][~whole[edges[place]]][0])].as_py()
        raise InputError(
            f"line {rows.lines[place]} is malformed: {name[:40]!r} is no whole number, unlike other nodes."
            " If it is a name, give --network-format edgelist:names=yes"
        )


def _check_no_header(names: pa.Array, edges: np.ndarray, rows: Rows) -> None:
    """A first row of words that never return looks just like a header."""
    words = [names[int(place)].as_py() for place in edges[0]]
    if (
        len(edges) > 2
        and not any(map(is_number, words))
        and not any((edges[1:] == place).any() for place in edges[0])
        and rows.widths[0] == 2
    ):
        raise InputError(
            f"line {rows.lines[0]} may be a header, or the only edge of '{words[0]}' and '{words[1]}'."
            f" {settle('edgelist:header=yes', 'edgelist:header=no')}"
        )


def _compare_with_comments(comments: str, records: Records) -> None:
    snap = re.search(r"Nodes: (?P<nodes>\d+),? Edges: (?P<rows>\d+)", comments)
    konect = re.search(r"^% (?P<rows>\d+) (?P<nodes>\d+) (?P=nodes)\s*$", comments, re.M)
    if (found := snap or konect) and len(records.edges) < int(found["rows"]):
        records.notes.append(
            f"its header counts {found['rows']} edges but it has {len(records.edges)} rows: is it cut short?"
        )
    if found and len(records.names) != int(found["nodes"]):
        records.notes.append(f"its header counts {found['nodes']} nodes, and its edges name {len(records.names)}")


def read_adjacency_lists(text: bytes) -> Records:
    """On each line, a node and then its neighbours."""
    graph = Collector("adjacency lists", declares=False)
    for number, line in numbered_lines(text):
        node, *neighbours = split_line(number, line, "," if "," in line and '"' not in line else " ") or [""]
        if not all([node, *neighbours]):
            raise InputError(f"line {number} is malformed: a name is empty")
        graph.place(node)
        for neighbour in neighbours:
            graph.edge(node, neighbour, number)
    return graph.records()
