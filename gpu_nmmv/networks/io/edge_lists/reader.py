"""Read an edge list: delimited text with a row for each edge.

The first rows show the layout (`header.py`). All rows are then cut into fields with Arrow, so that millions of edges
never pass through a loop in Python. A first row of counts is set aside (`counts.py`), and `checks.py` makes sure that
the table allows no other reading. What remains becomes records, in which further columns are attributes of the edges.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import AmbiguousInput
from gpu_nmmv.networks.io.edge_lists.checks import check_edge_list, check_not_transposed
from gpu_nmmv.networks.io.edge_lists.counts import node_count_in_comments, node_count_in_first_row
from gpu_nmmv.networks.io.edge_lists.header import EdgeListLayout, find_layout
from gpu_nmmv.networks.io.edge_lists.tentative import TentativeEdgeList
from gpu_nmmv.networks.io.numbering import order_nodes, pad_to_node_count
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords, collect_edge_attributes
from gpu_nmmv.networks.io.text.fields import (
    COMMENT_MARKS,
    Rows,
    all_match,
    content_lines,
    read_rows,
    rows_to_text,
    split_line,
)
from gpu_nmmv.networks.io.text.notation import find_arrows, parse_braced_attributes, strip_notation
from gpu_nmmv.networks.io.text.preview import Preview
from gpu_nmmv.networks.io.text.values import WHOLE_NUMBER, is_missing, means_no_tie

_MAX_COLUMNS = 32
"""Columns beyond this number are not kept as attributes."""

_SETTINGS = (
    "separator", "skip", "columns", "header", "counts", "comments", "names", "bipartite", "missing", "ties",
    "transposed",
)  # fmt: skip
"""The keys of `--network-format` that apply to an edge list."""

# How KONECT, SNAP and others describe a network in their comments.
_SAYS_DIRECTED = re.compile(
    r"\A%\s*asym\b|^[#%]\s*directed(\s+(graph|network)\b|\s*[:=]\s*(true|yes|1)\b|\s*$)", re.I | re.M
)
_SAYS_UNDIRECTED = re.compile(r"\A%\s*sym\b|^#\s*undirected graph\b", re.I | re.M)
_SAYS_BIPARTITE = re.compile(r"\A%\s*bip\b")

_SPREADSHEET_ERROR = re.compile(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL)!|NAME\?)")
_COMMENTED_HEADER = re.compile(r"\W+(source|from|src|node|id)", re.I)


def read_edge_list(original_text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network in an edge list."""
    options.mark_used(*_SETTINGS)
    text = strip_notation(original_text)
    had_notation = text is not original_text
    preview = Preview(text, options)
    if options.transposed:
        text = _transpose(text, preview)
        options = replace(options, separator="\t", skip=0)
        preview = Preview(text, options)
    elif not options.columns:
        check_not_transposed(preview)

    layout = find_layout(preview, options)
    attribute_columns = [
        column for column in range(min(preview.max_width, _MAX_COLUMNS)) if column not in layout.end_columns
    ]
    tie_columns = [options.ties - 1] if options.ties else []
    columns = tuple(dict.fromkeys([*layout.end_columns, *attribute_columns, *tie_columns]))
    rows, notes = _read_edge_rows(text, preview, layout, columns, options)
    table = TentativeEdgeList(text, preview, layout, rows, *_index_names(rows))

    declared_nodes = _node_count_in_first_row(table, options)
    if declared_nodes is not None:
        notes.append(f"line {rows.line_numbers[0]} read as counts")
        table = _without_first_row(table)
    notes += check_edge_list(table, options)

    cells = dict(zip(columns, table.rows.columns))
    bipartite = bool(_SAYS_BIPARTITE.match(preview.comments)) if options.bipartite is None else options.bipartite
    records, has_both_ends = _nodes_and_edges(table, notes, bipartite, drop_missing=bool(options.missing))
    if had_notation and not options.transposed:
        _apply_arrows(records, original_text, table)
    _add_attribute_columns(records, layout, {column: cells[column] for column in attribute_columns})
    _add_braced_attributes(records, original_text, table.rows.line_numbers)

    is_edge = has_both_ends
    if options.ties:
        tie_cells = cells[options.ties - 1]  # the option counts the columns from 1
        is_edge = has_both_ends & ~means_no_tie(tie_cells)
    if not is_edge.all():
        records.notes.append(f"rows without a tie, whose nodes are kept: {np.count_nonzero(~is_edge)}")
        records = records.select_edges(is_edge)
    records = order_nodes(records, ids_are_text=bool(options.names))

    if declared_nodes is None and options.counts is not False:
        declared_nodes = node_count_in_comments(preview.comments, records, len(table.edges), bipartite)
    elif declared_nodes is not None and declared_nodes < len(records.names):
        raise InputError(f"its line of counts declares {declared_nodes} nodes, but its edges name {len(records.names)}")
    return records if declared_nodes is None else pad_to_node_count(records, declared_nodes)


def _transpose(text: bytes, preview: Preview) -> bytes:
    """Return the table as tab-separated text, with its columns as rows."""
    rows = (split_line(line, preview.separator) for line in content_lines(text, preview.comment_marks, preview.skip))
    return rows_to_text(zip(*rows))


def _read_edge_rows(
    text: bytes, preview: Preview, layout: EdgeListLayout, columns: tuple[int, ...], options: ReadOptions
) -> tuple[Rows, list[str]]:
    """Return the given columns of the rows below the header, and the notes so far."""
    rows = read_rows(text, preview.separator, columns, layout.skip, preview.comment_marks)
    for line in rows.doubtful_comments:
        if _SPREADSHEET_ERROR.match(line.text):
            cause = f"it begins with a spreadsheet's error, {line.text[:40]!r}"
            raise InputError(f"line {line.number} is malformed: {cause}")
    marks = _true_comment_marks(rows, preview, layout) if options.comments is None else preview.comment_marks
    if marks == preview.comment_marks:
        return rows, list(layout.notes)
    rows = read_rows(text, preview.separator, columns, layout.skip, marks)
    return rows, [*layout.notes, "lines that begin with a name such as #tag read as edges"]


def _true_comment_marks(rows: Rows, preview: Preview, layout: EdgeListLayout) -> tuple[str, ...]:
    """Return the comment marks. If names begin with a mark, as #tag does, a comment needs a space after that mark.

    The targets show whether names begin with a mark. If no target has one, and a comment has just the fields of an
    edge, the user is asked.
    """
    sources, targets = rows.columns[:2]
    if not rows.doubtful_comments or all_match(sources[1:2000], f"^(?:{WHOLE_NUMBER})$"):
        return preview.comment_marks
    for line in rows.doubtful_comments:
        has_paired_quotes = line.text.count('"') % 2 == 0
        fields = split_line(line, preview.separator) if has_paired_quotes else []
        has_fields_of_edge = len(fields) > 1 and len(fields) == rows.widths[-1]
        is_above_edges = line.number < rows.line_numbers[0]
        is_header = is_above_edges and (layout.header_names_ends or _COMMENTED_HEADER.match(line.text))
        if line.number <= layout.skip or is_header or not has_fields_of_edge:
            continue
        source, target = fields[:2]
        mark = next(mark for mark in COMMENT_MARKS if line.text.startswith(mark))
        if target.startswith(mark) or pc.any(pc.starts_with(targets, mark)).as_py():
            return tuple(f"{usual} " if usual == mark else usual for usual in preview.comment_marks)
        cause = f"line {line.number} may be a comment, or an edge from '{source}'"
        raise AmbiguousInput(cause, "edgelist:comments=yes", "edgelist:comments=no")
    return preview.comment_marks


def _index_names(rows: Rows) -> tuple[pa.Array, np.ndarray]:
    """Return the names in order of appearance, all sources before the targets, and the edges as indices into them."""
    sources, targets = rows.columns[:2]
    ends = pa.chunked_array([*sources.chunks, *targets.chunks])
    lengths = pc.binary_length(ends)
    if pc.all(pc.ascii_is_decimal(ends)).as_py() and pc.max(lengths).as_py() <= 18:  # they fit in 64 bits
        has_leading_zero = pc.and_(pc.starts_with(ends, "0"), pc.greater(lengths, 1))
        if not pc.any(has_leading_zero).as_py():
            ends = ends.cast(pa.int64())  # numbers hash four times as fast as text
    encoded = ends.dictionary_encode()
    edges = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks]).reshape(2, -1).T
    names = encoded.chunks[-1].dictionary  # the last chunk's dictionary covers all chunks
    return names.cast(pa.string()), edges


def _node_count_in_first_row(table: TentativeEdgeList, options: ReadOptions) -> int | None:
    """Return the number of nodes if the first row holds counts. Below a header that names the ends, it never does."""
    is_below_header = table.layout.header_names_ends and table.layout.skip
    if len(table.edges) < 2 or options.counts is False or is_below_header:
        return None
    first_row = table.preview.fields_on_line(table.rows.line_numbers[0])
    return node_count_in_first_row(first_row, table.rows, table.names, table.edges[1:], bool(options.counts))


def _without_first_row(table: TentativeEdgeList) -> TentativeEdgeList:
    """Return the table without its first row, with the names that `_index_names` would give for the other rows."""
    encoded = pa.array(table.edges[1:].T.ravel()).dictionary_encode()
    names = table.names.take(encoded.dictionary)
    edges = encoded.indices.to_numpy().reshape(2, -1).T
    return replace(table, rows=table.rows.without_first_row(), names=names, edges=edges)


def _nodes_and_edges(
    table: TentativeEdgeList, notes: list[str], bipartite: bool, drop_missing: bool
) -> tuple[NetworkRecords, np.ndarray]:
    """Return records with an edge for every row, and a mask of the rows that have both of their ends.

    With `drop_missing`, names such as NA are no nodes. The edges of the rows that have one are meaningless.
    """
    names, edges = table.names, table.edges
    is_dropped = is_missing(names) if drop_missing else np.zeros(len(names), bool)
    if bipartite:
        # Each name gets a left and a right copy. The sources use the left ones, and unused copies are removed.
        copies = pa.array([f"{side}:{name}" for side in ("left", "right") for name in names.to_pylist()])
        used_copies, edges = np.unique(edges + np.array([0, len(names)]), return_inverse=True)
        edges = edges.reshape(-1, 2)
        is_dropped = is_dropped[used_copies % len(names)]
        names = copies.take(used_copies)
        notes = [*notes, "bipartite, so the two columns name different nodes"]

    has_both_ends = np.ones(len(edges), bool)
    if is_dropped.any():
        has_both_ends = ~is_dropped[edges].any(axis=1)
        new_indices = np.cumsum(~is_dropped) - 1
        names = names.filter(~is_dropped)
        edges = new_indices[edges]
    records = NetworkRecords(
        "an edge list",
        names,
        edges[:, ::-1] if table.layout.target_comes_first else edges,
        directed=bool(_SAYS_DIRECTED.search(table.preview.comments)),
        mutual=bool(_SAYS_UNDIRECTED.search(table.preview.comments)),
        notes=notes,
        separator=table.preview.separator,
    )
    return records, has_both_ends


def _apply_arrows(records: NetworkRecords, original_text: bytes, table: TentativeEdgeList) -> None:
    """Give each edge the direction of its arrow, if any arrow in the file points one way."""
    arrows = find_arrows(original_text, table.rows.line_numbers)
    if arrows is None or not (arrows.forwards | arrows.backwards).any():
        return
    # The arrows overrule a header that puts the target first.
    as_written = records.edges[:, ::-1] if table.layout.target_comes_first else records.edges
    records.edges = np.where(arrows.backwards[:, None], as_written[:, ::-1], as_written)
    records.directed = True
    records.mutual = ~(arrows.forwards | arrows.backwards)


def _add_attribute_columns(
    records: NetworkRecords, layout: EdgeListLayout, columns: dict[int, pa.ChunkedArray]
) -> None:
    """Add the columns that are not empty as attributes. One without a title of its own is called by its number."""
    header = layout.header or []
    for column, cells in columns.items():
        if not pc.any(pc.not_equal(cells, "")).as_py():
            continue
        title = header[column] if column < len(header) else ""
        key = title if title and title not in records.attributes else str(column + 1)
        records.attributes[key] = cells
        records.numbered_columns[column + 1] = key
        if column > max(layout.end_columns):
            records.trailing_columns += (key,)


def _add_braced_attributes(records: NetworkRecords, original_text: bytes, line_numbers: np.ndarray) -> None:
    """Add the attributes that networkx prints after each edge, as in `1 2 {'weight': 3}`."""
    ends_in_braces = b"{" in original_text[-200:]  # a quick test, which spares other files the search
    if ends_in_braces and re.search(rb"\{\s*['\"]", original_text):
        lines = original_text.decode().split("\n")
        records.attributes |= collect_edge_attributes(
            [parse_braced_attributes(lines[line - 1]) for line in line_numbers.tolist()]
        )
