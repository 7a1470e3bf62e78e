"""Edge lists."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io import counts, evidence
from gpu_nmmv.networks.io.fields import COMMENT_MARKS, Rows, numbered_lines, read_rows, split_line
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.layout import WHOLE, Head, Layout, find_layout
from gpu_nmmv.networks.io.notation import arrows, in_braces, plain
from gpu_nmmv.networks.io.records import Records, columns_of, in_order, with_count
from gpu_nmmv.networks.io.sheets import as_text

MOST_ATTRIBUTES = 32
"""Columns beyond so many are not read as weights or layers."""

_DIRECTED = r"(?i)\A%\s*asym\b|^[#%]\s*directed(\s+(graph|network)\b|\s*[:=]\s*(true|yes|1)\b|\s*$)"
"""How KONECT, SNAP and others say so in a comment."""


def read(text: bytes, hints: Hints) -> Records:
    hints.use("separator", "skip", "columns", "header", "counts", "comments", "names", "bipartite", "missing")
    hints.use("ties", "transposed")
    written, text = text, plain(text)
    head = Head(text, hints)
    if hints.transposed:
        lines = numbered_lines(text, head.marks, head.skip)
        text = as_text(zip(*(split_line(number, line, head.separator) for number, line in lines)))
        head = Head(text, hints := replace(hints, separator="\t", skip=0))
    elif not hints.columns:
        evidence.check_upright(head)
    layout = find_layout(head, hints)
    width = min(max(len(fields) for _, fields in head.rows), MOST_ATTRIBUTES)
    others = [column for column in range(width) if column not in layout.columns]
    wanted = (*layout.columns, *([hints.ties - 1] if hints.ties else []), *others)
    rows = read_rows(text, head.separator, wanted, layout.skip, head.marks)
    for number, line in rows.marked:
        if re.match(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL)!|NAME\?)", line):
            raise InputError(f"line {number} is malformed: it begins with a spreadsheet's error, {line[:40]!r}")
    if hints.comments is None and (marks := _true_comments(rows, head, layout)) != head.marks:
        layout = replace(layout, notes=[*layout.notes, "lines that begin with a name such as #tag read as edges"])
        rows = read_rows(text, head.separator, wanted, layout.skip, marks)
    notes, first = list(layout.notes), next((fields for number, fields in head.rows if number == rows.lines[0]), [])

    names, edges = _number_nodes(rows)
    may_count = len(rows.lines) > 1 and hints.counts is not False and not (layout.named and layout.skip)
    declared = counts.in_first_row(first, rows, names, edges[1:], hints.counts) if may_count else None
    if declared is not None:
        notes.append(f"line {rows.lines[0]} read as counts")
        rows = rows[1:]
        names, edges = _renumber(names, edges[1:])
    notes += evidence.check(evidence.Table(text, head, layout, rows, names, edges), hints)

    gone = evidence.is_missing(names) if hints.missing else np.zeros(len(names), bool)
    bipartite = bool(re.match(r"%\s*bip\b", head.comments)) if hints.bipartite is None else hints.bipartite
    if bipartite:  # each column numbers its nodes on its own
        used, edges = np.unique(edges + np.array([0, len(names)]), return_inverse=True)
        sided = [f"{side}:{name}" for side in ("left", "right") for name in names.to_pylist()]
        gone, names, edges = gone[used % len(names)], pa.array(sided).take(used), edges.reshape(-1, 2)
        notes.append("bipartite, so the two columns name different nodes")
    kept = ~evidence.untied(rows.columns[2]) if hints.ties else np.ones(len(edges), bool)
    if gone.any():
        kept &= ~gone[edges].any(axis=1)
        names, edges = names.filter(~gone), (np.cumsum(~gone) - 1)[edges]
    if not kept.all():
        notes.append(f"rows without a tie, whose nodes are kept: {np.count_nonzero(~kept)}")
    listed = Records("an edge list", names, edges[:, ::-1] if layout.backwards else edges, notes=notes)
    listed.mutual = bool(re.search(r"(?i)\A%\s*sym\b|^#\s*undirected graph\b", head.comments, re.M))
    listed.separator = head.separator
    listed.directed = bool(re.search(_DIRECTED, head.comments, re.M))
    if text is not written and not hints.transposed and (pointing := arrows(written, rows.lines)) and np.any(pointing):
        listed.directed, listed.mutual = True, ~np.any(pointing, axis=0)
        listed.edges = np.where(pointing[1][:, None], edges[:, ::-1], edges)
    _add_columns(listed, layout, dict(zip(others, rows.columns[len(wanted) - len(others) :])))
    if b"{" in written[-200:] and re.search(rb"\{\s*['\"]", written):
        as_written = written.decode().split("\n")
        listed.attributes |= columns_of([in_braces(as_written[number - 1]) for number in rows.lines.tolist()])
    records = in_order(listed if kept.all() else listed.only(kept), numeric=hints.names is not True)
    if declared is None and hints.counts is not False:
        declared = counts.in_comments(head.comments, records, len(rows.lines), bipartite)
    elif declared is not None and declared < len(records.names):
        raise InputError(f"its line of counts declares {declared} nodes, but its edges name {len(records.names)}")
    return records if declared is None else with_count(records, declared)


def _add_columns(records: Records, layout: Layout, columns: dict[int, pa.ChunkedArray]) -> None:
    """Each is called by its header or, without one, by its number."""
    header = layout.header or []
    for column, cells in columns.items():
        if pc.any(pc.not_equal(cells, "")).as_py():
            title = header[column] if column < len(header) else ""
            key = title if title and title not in records.attributes else str(column + 1)
            records.attributes[key], records.numbered_columns[column + 1] = cells, key
            records.later_columns += (key,) if column > max(layout.columns) else ()


def _true_comments(rows: Rows, head: Head, layout: Layout) -> tuple[str, ...]:
    """The comment marks, narrowed to '# ' and the like if names begin with one."""
    if not rows.marked or pc.all(pc.match_substring_regex(rows.columns[0][1:2000], f"^(?:{WHOLE})$")).as_py():
        return head.marks
    for number, line in rows.marked:
        fields = split_line(number, line, head.separator) if line.count('"') % 2 == 0 else []
        header = number < rows.lines[0] and (layout.named or re.match(r"\W+(source|from|src|node|id)", line, re.I))
        if number > layout.skip and len(fields) == rows.widths[-1] > 1 and not header:
            mark = next(mark for mark in COMMENT_MARKS if line.startswith(mark))
            if fields[1].startswith(mark) or pc.any(pc.starts_with(rows.columns[1], mark)).as_py():
                return tuple(other + (" " if other == mark else "") for other in head.marks)
            cause = f"line {number} may be a comment, or an edge from '{fields[0]}'"
            raise Ambiguous(cause, "edgelist:comments=yes", "edgelist:comments=no")
    return head.marks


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
