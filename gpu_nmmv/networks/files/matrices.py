"""Adjacency matrices: Matrix Market, delimited tables and .npz."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import in_bytes
from gpu_nmmv.networks.files.fields import numbered_lines, read_rows, split_line
from gpu_nmmv.networks.files.hints import settle
from gpu_nmmv.networks.files.layout import Head, is_number
from gpu_nmmv.networks.files.source import DAMAGED, allowed_bytes, check_nodes
from gpu_nmmv.networks.objects import from_matrix, stored_graph
from gpu_nmmv.networks.simplify import Records


def read_market(text: bytes) -> Records:
    """The banner only tells the dense form from the sparse one: published files get the rest of it wrong."""
    number, line = next(numbered_lines(text), (1, ""))
    sizes = [int(word) if word.isdecimal() and len(word) < 19 else -1 for word in line.split()]
    banner = text.lstrip()[:200].lower().partition(b"\n")[0].split()
    if len(sizes) != 3 - (b"array" in banner) or min(sizes) < 0:
        raise InputError(f"line {number} is malformed: it should give the matrix's rows, columns and entries")
    if sizes[0] != sizes[1]:
        raise InputError(f"the matrix is {sizes[0]} × {sizes[1]}, and an adjacency matrix is square")
    nodes = check_nodes(sizes[0])
    records = Records("Matrix Market", np.arange(1, nodes + 1), np.zeros((0, 2), np.int32))
    if b"array" in banner:
        return _read_dense_market(text, number, records, b"general" in banner)
    if sizes[2] == 0:
        return records

    rows = read_rows(text, " ", (0, 1, 2), number, ("%", "#"))
    if len(rows.lines) != sizes[2]:
        raise InputError(f"line {number} declares {sizes[2]} entries, but {len(rows.lines)} follow: is it cut short?")
    for column in rows.columns[:2]:
        if (place := pc.index(pc.match_substring_regex(column, r"^\d{1,18}$"), False).as_py()) >= 0:
            raise InputError(f"line {rows.lines[place]} is malformed: an entry begins with its row and its column")
    edges = np.column_stack([column.cast(pa.int64()).to_numpy() for column in rows.columns[:2]])
    first = int(edges.min() > 0)
    if (outside := (edges >= nodes + first).any(axis=1)).any():
        raise InputError(f"line {rows.lines[outside.argmax()]} lies outside the {nodes} × {nodes} matrix")
    zero = pc.match_substring_regex(rows.columns[2], r"^[-+]?(0+\.?0*|\.0+)([eE][-+]?\d+)?$").to_numpy() & (
        rows.widths == 3
    )
    notes = ["weights ignored"] * bool(rows.widths.max() > 2) + ["ids count from 0"] * (not first)
    notes += [f"entries of 0 taken for no edge: {zero.sum()}"] * bool(zero.any())
    return replace(records, names=np.arange(nodes) + first, edges=(edges[~zero] - first).astype(np.int32), notes=notes)


def _read_dense_market(text: bytes, skip: int, records: Records, general: bool) -> Records:
    nodes = len(records.names)
    values = [_numbers(number, line.split()[:1])[0] for number, line in numbered_lines(text, skip=skip)]
    if len(values) != (nodes**2 if general else nodes * (nodes + 1) // 2):
        raise InputError(f"it has {len(values)} entries, which do not fill a {nodes} × {nodes} matrix")
    places = np.divmod(np.arange(nodes**2), nodes) if general else np.triu_indices(nodes)
    weighted = bool(set(values) - {0, 1})
    return replace(records, edges=np.column_stack(places)[np.flatnonzero(values)], notes=["weights ignored"] * weighted)


def _numbers(number: int, cells: list[str]) -> np.ndarray:
    for cell in set(cells):
        if cell and not is_number(cell):
            raise InputError(f"line {number} is malformed: {cell[:40]!r} is not a number")
    return np.array([cell.replace(",", ".") or 0 for cell in cells], float)


def _begins_with_labels(rows: list[list[str]]) -> bool:
    """Whether the first row holds labels, even numbers, after a corner that is empty or missing."""
    top, *body = rows
    down = [row[0] for row in body]
    if len(top) > 3 and {len(row) for row in body} == {len(top) + 1} and down == top[: len(down)]:
        top = ["", *top]
    labels, names = list(filter(None, top[1:])), set(map(str.lower, down))
    if top[0] or len(labels) < 2 or 2 * len(names & set(map(str.lower, labels))) <= len(names):
        return False
    # An empty corner may also be an entry, but only in a matrix that leaves the zeros of its diagonal out.
    writes_zeros = len(body[0]) > 1 and is_number(body[0][1]) and not _numbers(0, body[0][1:2]).any()
    return writes_zeros or (all(down) and len(set(labels)) == len(labels))


def _body(rows: list[list[str]]) -> tuple[int, list[str] | None]:
    """Where the numbers begin, and the column labels if a row of them comes before."""
    start = next(
        (place for place, row in enumerate(rows) if len(row) > 1 and all(is_number(c) or not c for c in row[1:])),
        0,
    )
    if _begins_with_labels(rows):
        start = 1
    elif _begins_with_labels(rows[start:]):  # after a title
        start += 1
    return start, rows[start - 1] if start and len(rows[start - 1]) > 1 else None


def looks_like_table(head: Head) -> bool:
    """Whether a delimited file is a matrix. Only a few short rows can be an edge list just as well."""
    if _begins_with_labels([fields for _, fields in head.rows]):
        return True
    start, labels = _body([fields for _, fields in head.rows])
    rows = [fields for _, fields in head.rows[start:]]
    width = max(map(len, rows))
    if width < 3 or not all(is_number(cell) or not cell for row in rows[:20] for cell in row[1:]):
        return False
    if labels and len(rows) > 1 and [row[0] for row in rows] == labels[-(width - 1) :][: len(rows)]:
        return True
    if not all(is_number(row[0]) or not row[0] for row in rows):
        return width >= 6 and (len(rows) == width - 1 or (not head.complete and width > 100))
    values = [_numbers(0, row[:2]) for row in rows[:20]]
    if len(rows) > 2 and all(set(pair) <= {0, 1} for pair in values) and not (labels and labels[0].lower() == "source"):
        return True  # as an edge list, it would have only the nodes 0 and 1
    if not head.complete or len(rows) not in (width, width + 1) or len(set(map(len, rows))) > 1:
        return not head.complete and width > 100
    matrix = np.array([_numbers(number, fields) for number, fields in head.rows[-width:]])
    hollow, symmetric = not matrix.diagonal().any(), np.array_equal(matrix, matrix.T)
    if width <= 4 and len(rows) == width and hollow != symmetric:
        raise InputError(
            f"its {width} rows of {width} numbers may be a matrix or weighted edges. {settle('matrix', 'edgelist')}"
        )
    return width > 4 or (hollow and symmetric)


def read_table(text: bytes, head: Head) -> Records:
    """With or without labels above the columns and before the rows."""
    lines = [
        (number, line)
        for number, line in numbered_lines(text, head.marks, head.skip)
        if line.strip(f" \t{head.separator}")
    ]
    start, labels = _body([fields for _, fields in head.rows])
    rows = ((number, split_line(number, line, head.separator)) for number, line in lines[start:])
    nodes, width = len(lines) - start, max(len(fields) for _, fields in head.rows[start:])
    if nodes < 1:
        raise InputError("it holds no matrix")
    if labels is None and nodes == width + 1 and len(set(head.rows[start][1])) == width > 2:
        nodes, labels = nodes - 1, next(rows)[1]  # numbers as labels
    labelled = width == nodes + 1 or not all(is_number(fields[0]) or not fields[0] for _, fields in head.rows[start:])
    names, ends, weighted = [], [], False
    for row, (number, cells) in enumerate(rows):
        entries = len(cells) - labelled
        # Empty cells count as 0, and those that end a row are not among its fields.
        if entries != nodes and not (entries < nodes <= lines[-nodes:][row][1].count(head.separator) + 1 - labelled):
            raise InputError(f"line {number} has {entries} entries, but the matrix has {nodes} rows")
        names += cells[:labelled]
        values = _numbers(number, cells[labelled:])
        ends.append(np.column_stack([np.full(np.count_nonzero(values), row), np.flatnonzero(values)]))
        weighted |= bool(((values != 0) & (values != 1)).any())
    if labels and not labels[0] and len(labels) - 1 != nodes:
        raise InputError(f"its first row has {len(labels) - 1} labels, but the matrix has {nodes} rows")
    edges, across = np.vstack(ends), labels[-nodes:] if labels and len(labels) >= nodes else []
    if names and across and names != across and set(names) == set(across):
        edges[:, 1] = np.array([names.index(name) for name in across])[edges[:, 1]]
    elif names and across and names != across and not all(map(_alike, across, names)):
        raise InputError("its rows and columns have different labels, so it is no adjacency matrix")
    names = names or across
    given = np.array(names, object) if len(set(names)) == nodes else np.arange(nodes)
    return Records("an adjacency matrix", given, edges, notes=["weights ignored"] * weighted)


def _alike(column: str, row: str) -> bool:
    return column.lower().endswith(row.lower())  # R calls the columns V1 or X1


def read_npz(content: bytes) -> Records:
    """A SciPy sparse matrix, or the graph.npz of a run folder."""
    from scipy.sparse import load_npz

    try:
        size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size > (limit := allowed_bytes(len(content))):
            raise InputError(f"it unpacks to more than {in_bytes(limit)}, the limit for a file of its size")
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            if set(stored) == {"edges", "names"}:
                return stored_graph(stored)
            check_nodes(int(max(stored["shape"])))
        matrix = load_npz(io.BytesIO(content))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return from_matrix(matrix, "a SciPy sparse matrix")
    except InputError:
        raise
    except (*DAMAGED, ValueError, KeyError, TypeError, MemoryError) as error:
        raise InputError(f"it is no sound .npz of scipy.sparse.save_npz ({error})") from None
