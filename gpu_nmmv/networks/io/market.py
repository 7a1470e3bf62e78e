"""Matrix Market. SciPy's reader refuses the banners, size lines and ids of many published networks."""

import re
from dataclasses import replace

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.adjacency import from_entries, two_modes
from gpu_nmmv.networks.io.attributes import weights_of
from gpu_nmmv.networks.io.evidence import untied
from gpu_nmmv.networks.io.fields import numbered_lines, read_rows
from gpu_nmmv.networks.io.hints import Ambiguous, Hints
from gpu_nmmv.networks.io.matrices import entries
from gpu_nmmv.networks.io.records import Records, numbered
from gpu_nmmv.networks.io.source import check_nodes


def _size_line(text: bytes) -> tuple[int, list[int]]:
    """Its number and sizes. Network Repository has it in a comment, with the entries first or last."""
    number, line = next(numbered_lines(text), (1, ""))
    sizes = [int(word) if word.isdecimal() and len(word) < 19 else -1 for word in line.split()]
    before = b"\n".join(text[: 2**16].split(b"\n")[: number - 1])
    if commented := re.findall(rb"(?m)^%+\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*$", before):
        first, middle, last = map(int, commented[-1])
        rows = len(read_rows(text, " ", (0,), 0, ("%", "#")).lines)
        if sizes[2:] != [rows - 1] and (rows in (first, last) or len(sizes) != 3):
            entries_first = middle == last != first or last != rows == first
            return number - 1, [middle, last, first] if entries_first else [first, middle, last]
    return number, sizes


def read(text: bytes, hints: Hints) -> Records:
    """The banner says if it is dense, and if it is symmetric. Published files get the rest of it wrong."""
    hints.use("bipartite")
    number, sizes = _size_line(text)
    banner = text.lstrip()[:200].lower().partition(b"\n")[0].split()
    if len(sizes) != 3 - (b"array" in banner) or min(sizes) < 0:
        raise InputError(f"line {number} is malformed: it should give the matrix's rows, columns and entries")
    if sizes[0] != sizes[1] and not hints.bipartite:
        raise Ambiguous(f"an adjacency matrix must be square, not {sizes[0]} × {sizes[1]}", "mtx:bipartite=yes")
    check_nodes(sizes[0] + sizes[1] * bool(hints.bipartite))
    records = Records("Matrix Market", np.arange(1, sizes[0] + 1), np.zeros((0, 2), np.int32))
    if b"array" in banner:
        records = _dense(text, number, sizes, b"general" in banner, hints)
    elif sizes[2]:
        records = _sparse(text, number, sizes)
    records.mutual, records.is_matrix = b"symmetric" in banner, True
    if b"skew-symmetric" in banner and records.attributes:  # each entry also stands for its mirror image, negated
        weights = weights_of(records, "weight")[1]
        records.edges = np.vstack([records.edges, records.edges[:, ::-1]])
        records.attributes = {"weight": np.r_[weights, -weights]}
    return two_modes(records, range(1, sizes[0] + 1), range(1, sizes[1] + 1)) if hints.bipartite else records


def _sparse(text: bytes, number: int, sizes: list[int]) -> Records:
    rows = read_rows(text, " ", (0, 1, 2), number, ("%", "#"))
    if len(rows.lines) != sizes[2]:
        raise InputError(f"line {number} declares {sizes[2]} entries, but {len(rows.lines)} follow: is it cut short?")
    edges, first = numbered(rows.columns[:2], rows.lines, sizes[:2])
    zero = untied(rows.columns[2]) & (rows.widths == 3)
    notes = ["ids count from 0"] if not first else []
    if zero.any():
        notes.append(f"entries of 0 or none taken for no edge: {zero.sum()}")
    attributes = {"weight": rows.columns[2]} if rows.widths.max() > 2 else {}
    return Records("Matrix Market", np.arange(sizes[0]) + first, edges, notes=notes, attributes=attributes).only(~zero)


def _dense(text: bytes, skip: int, sizes: list[int], general: bool, hints: Hints) -> Records:
    nodes, columns = sizes
    values = [entries(number, line.split()[:1])[0] for number, line in numbered_lines(text, skip=skip)]
    if len(values) != (nodes * columns if general else nodes * (nodes + 1) // 2):
        raise InputError(f"it has {len(values)} entries, which do not fill a {nodes} × {columns} matrix")
    places = np.divmod(np.arange(nodes * columns), nodes)[::-1] if general else np.triu_indices(nodes)
    (matrix := np.zeros((max(sizes),) * 2))[tuple(places)] = values
    return replace(from_entries("Matrix Market", matrix, replace(hints, bipartite=False)), names=np.arange(nodes) + 1)
