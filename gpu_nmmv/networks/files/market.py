"""Matrix Market. SciPy's reader refuses the banners, size lines and ids of many published networks."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.files.fields import numbered_lines, read_rows
from gpu_nmmv.networks.files.hints import Ambiguous, Hints
from gpu_nmmv.networks.files.matrices import entries, two_modes
from gpu_nmmv.networks.files.source import check_nodes
from gpu_nmmv.networks.simplify import Records


def _size_line(text: bytes) -> tuple[int, list[int]]:
    """Its number and sizes. Network Repository has it in a comment, with the entries first or last."""
    number, line = next(numbered_lines(text), (1, ""))
    sizes = [int(word) if word.isdecimal() and len(word) < 19 else -1 for word in line.split()]
    before = b"\n".join(text[: 2**16].split(b"\n")[: number - 1])
    if commented := re.findall(rb"(?m)^%+\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*$", before):
        first, middle, last = map(int, commented[-1])
        rows = len(read_rows(text, " ", (0,), 0, ("%", "#")).lines)
        if sizes[2:] != [rows - 1] and (rows in (first, last) or len(sizes) != 3):
            return number - 1, [middle, last, first] if middle == last != first or last != rows == first else [
                first,
                middle,
                last,
            ]
    return number, sizes


def read(text: bytes, hints: Hints) -> Records:
    """The banner only tells the dense form from the sparse one: published files get the rest of it wrong."""
    number, sizes = _size_line(text)
    banner = text.lstrip()[:200].lower().partition(b"\n")[0].split()
    if len(sizes) != 3 - (b"array" in banner) or min(sizes) < 0:
        raise InputError(f"line {number} is malformed: it should give the matrix's rows, columns and entries")
    if sizes[0] != sizes[1] and not hints.bipartite:
        raise Ambiguous(
            f"the matrix is {sizes[0]} × {sizes[1]}, and an adjacency matrix is square", "mtx:bipartite=yes"
        )
    check_nodes(sizes[0] + sizes[1] * bool(hints.bipartite))
    records = Records("Matrix Market", np.arange(1, sizes[0] + 1), np.zeros((0, 2), np.int32))
    if b"array" in banner:
        records = _dense(text, number, records, sizes, b"general" in banner)
    elif sizes[2]:
        records = _sparse(text, number, records, sizes)
    return two_modes(records, range(1, sizes[0] + 1), range(1, sizes[1] + 1)) if hints.bipartite else records


def _sparse(text: bytes, number: int, records: Records, sizes: list[int]) -> Records:
    rows = read_rows(text, " ", (0, 1, 2), number, ("%", "#"))
    if len(rows.lines) != sizes[2]:
        raise InputError(f"line {number} declares {sizes[2]} entries, but {len(rows.lines)} follow: is it cut short?")
    for column in rows.columns[:2]:
        if (place := pc.index(pc.match_substring_regex(column, r"^\d{1,18}$"), False).as_py()) >= 0:
            raise InputError(f"line {rows.lines[place]} is malformed: an entry begins with its row and its column")
    edges = np.column_stack([column.cast(pa.int64()).to_numpy() for column in rows.columns[:2]])
    first = int(edges.min() > 0)
    if (outside := (edges >= np.add(sizes[:2], first)).any(axis=1)).any():
        raise InputError(f"line {rows.lines[outside.argmax()]} lies outside the {sizes[0]} × {sizes[1]} matrix")
    zero = pc.match_substring_regex(rows.columns[2], r"^[-+]?(0+\.?0*|\.0+)([eE][-+]?\d+)?$").to_numpy() & (
        rows.widths == 3
    )
    notes = ["weights ignored"] * bool(rows.widths.max() > 2) + ["ids count from 0"] * (not first)
    notes += [f"entries of 0 taken for no edge: {zero.sum()}"] * bool(zero.any())
    return replace(
        records, names=np.arange(sizes[0]) + first, edges=(edges[~zero] - first).astype(np.int32), notes=notes
    )


def _dense(text: bytes, skip: int, records: Records, sizes: list[int], general: bool) -> Records:
    nodes, columns = sizes
    values = [entries(number, line.split()[:1])[0] for number, line in numbered_lines(text, skip=skip)]
    if len(values) != (nodes * columns if general else nodes * (nodes + 1) // 2):
        raise InputError(f"it has {len(values)} entries, which do not fill a {nodes} × {columns} matrix")
    places = np.divmod(np.arange(nodes * columns), nodes)[::-1] if general else np.triu_indices(nodes)
    weighted = bool(set(values) - {0, 1})
    return replace(records, edges=np.column_stack(places)[np.flatnonzero(values)], notes=["weights ignored"] * weighted)
