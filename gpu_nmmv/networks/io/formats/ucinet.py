"""Read UCINET's DL format. igraph's reader refuses the headers that UCINET itself writes.

    dl n=3 format=edgelist1    or nr= and nc= for rows and columns; nm= counts the matrices, which are called levels
    labels:                    or "row labels:", "column labels:", or "labels embedded" if they stand in the data
    Ann, Bo, Cy
    data:
    1 2 0.5

The data are a fullmatrix, its lowerhalf or upperhalf, an edgelist (source, target, weight), or a nodelist (a node and
its neighbours). The name of a list ends in 1 for one kind of node, and in 2 for a two-mode network.
"""

import re
from dataclasses import dataclass

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.ambiguity import choose_member
from gpu_nmmv.networks.io.limits import check_node_count
from gpu_nmmv.networks.io.matrices.adjacency import as_bipartite
from gpu_nmmv.networks.io.matrices.entries import parse_entries
from gpu_nmmv.networks.io.options import ReadOptions
from gpu_nmmv.networks.io.records import NetworkRecords
from gpu_nmmv.networks.io.text.preview import Row

SIGNATURE = rb"dl\b[\s,]*(?:n[rcm]?\s*[=\s]\s*\d|format\b|title\b)"
"""A file begins with the word DL and a keyword."""

_ABBREVIATIONS = {"fm": "fullmatrix", "el": "edgelist", "nl": "nodelist", "lh": "lowerhalf", "uh": "upperhalf"}

_SIZE = re.compile(r"\b(n[rcm]?)\s*[=\s]\s*(\d{1,18})\b")
_FORMAT = re.compile(r"\bformat\s*[=\s]\s*(\w+)", re.I)
_NEXT_KEYWORD = r"(?:(?:row|col|column|level|matrix)\s+)?labels\b|format\s*=|diagonal\b|\Z"
_LABEL_LIST = re.compile(rf"\b((?:\w+[ \t]+)?)labels\s*:(.*?)(?={_NEXT_KEYWORD})", re.I | re.S)

_END_OF_LEVEL = ["!"]
"""The row that ends each level of a list."""


class _Axis:
    """The nodes that the rows or the columns stand for: their declared number, and as many labels as are known."""

    def __init__(self, size: int, labels: list[str]) -> None:
        self.size = size
        self.labels = labels
        self._indices = {label.lower(): index for index, label in enumerate(labels)}

    def index(self, word: str, line_number: int, labels_are_embedded: bool) -> int:
        """Return the index of the node that a list refers to by its number or its label, in upper or lower case."""
        if labels_are_embedded and word.lower() not in self._indices:
            self._indices[word.lower()] = len(self.labels)
            self.labels.append(word)
        is_number = not labels_are_embedded and word.isdecimal() and len(word) <= 18
        index = int(word) - 1 if is_number else self._indices.get(word.lower(), -1)
        if not 0 <= index < self.size:
            raise InputError(f"line {line_number} names '{word[:40]}', which is none of the {self.size} declared nodes")
        return index


@dataclass
class _Header:
    """What a file says before `data:`."""

    data_format: str  # such as fullmatrix or edgelist1
    rows: _Axis
    columns: _Axis  # the same object as `rows`, unless the network is two-mode
    level_count: int
    level_labels: list[str]
    labels_are_embedded: bool
    diagonal_is_absent: bool


def read_dl(text: bytes, options: ReadOptions) -> NetworkRecords:
    """Return the network of a DL file. If it has several levels, `member=` picks one."""
    header_text, *after_keyword = re.split(r"(?i)\bdata\s*:", text.decode(), maxsplit=1)
    if not after_keyword:
        raise InputError("a DL file needs n= and data:")
    header = _parse_header(header_text)
    lines = enumerate(after_keyword[0].split("\n"), start=header_text.count("\n") + 1)
    data = [Row(number, words) for number, line in lines if (words := _split_words(line))]
    data = _select_level(data, header, options)

    is_list = header.data_format[:-1] in ("edgelist", "nodelist")  # the name of a list ends in the digit 1 or 2
    edges, weights = _read_list(data, header) if is_list else _read_matrix(data, header)

    row_names = _pad_with_numbers(header.rows.labels, header.rows.size)
    has_distinct_labels = bool(header.rows.labels) and len(set(row_names)) == len(row_names)
    records = NetworkRecords(
        "UCINET DL",
        np.array(row_names, object) if has_distinct_labels else np.arange(1, header.rows.size + 1),
        edges.reshape(-1, 2),
        attributes={"weight": weights},
        mutual=header.data_format in ("lowerhalf", "upperhalf"),
        is_matrix=header.data_format == "fullmatrix",
    )
    if header.columns is header.rows:
        return records
    return as_bipartite(records, row_names, _pad_with_numbers(header.columns.labels, header.columns.size))


def _split_words(text: str) -> list[str]:
    """Return the words between spaces or commas. A word in double quotes may contain either."""
    return [quoted or unquoted for quoted, unquoted in re.findall(r'"([^"]*)"|([^\s,]+)', text)]


def _pad_with_numbers(labels: list[str], count: int) -> list[str]:
    """Return exactly `count` labels. One that is lacking is replaced by its number, counted from 1."""
    return [labels[index] if index < len(labels) else str(index + 1) for index in range(count)]


def _parse_header(text: str) -> _Header:
    sizes: dict[str, int] = {}
    for keyword, size in _SIZE.findall(text.lower()):
        sizes.setdefault(keyword, int(size))  # a later match may be among the labels
    if "n" not in sizes and not ("nr" in sizes and "nc" in sizes):
        raise InputError("a DL file needs n= and data:")
    row_count, column_count = (check_node_count(sizes[key] if key in sizes else sizes["n"]) for key in ("nr", "nc"))

    stated_format = _FORMAT.search(text)
    data_format = stated_format[1].lower() if stated_format else "fullmatrix"
    if data_format[:2] in _ABBREVIATIONS:  # such as el1
        data_format = _ABBREVIATIONS[data_format[:2]] + data_format[2:]

    # Each list of labels goes by the first three letters of the word before it: row, col, lev, mat, or anything else.
    labels = {word.strip().lower()[:3]: _split_words(listed) for word, listed in _LABEL_LIST.findall(text)}
    node_labels = next((listed for word, listed in labels.items() if word not in ("row", "col", "lev", "mat")), [])
    axes_differ = row_count != column_count or ("n" not in sizes and labels.get("row") != labels.get("col"))
    is_two_mode = data_format.endswith("2") or axes_differ
    rows = _Axis(row_count, labels.get("row", node_labels))
    return _Header(
        data_format,
        rows,
        columns=_Axis(column_count, labels.get("col", [])) if is_two_mode else rows,
        level_count=sizes.get("nm", 1),
        level_labels=labels.get("lev", labels.get("mat", [])),
        labels_are_embedded=bool(re.search(r"(?i)\bembedded\b", text)),
        diagonal_is_absent=bool(re.search(r"(?i)\bdiagonal\W+absent", text)),
    )


def _select_level(data: list[Row], header: _Header, options: ReadOptions) -> list[Row]:
    """Return the rows of one level, which is UCINET's word for one of several networks in a file.

    In a list, a row with "!" ends each level. In a matrix format, all levels have the same number of rows.
    """
    level_count = min(header.level_count, len(data))
    if level_count <= 1:
        return data
    labels = _pad_with_numbers(header.level_labels, level_count)
    level = labels.index(choose_member(labels, labels, options))
    if ends := [index for index, row in enumerate(data) if row.fields == _END_OF_LEVEL]:
        boundaries = [0, *ends] + [len(data)] * level_count  # levels that the file lacks are empty
    else:
        boundaries = [len(data) * part // level_count for part in range(level_count + 1)]
    return [row for row in data[boundaries[level] : boundaries[level + 1]] if row.fields != _END_OF_LEVEL]


def _read_list(data: list[Row], header: _Header) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and the weights of an edgelist or a nodelist. A weight of 0 or NA stands for no edge."""
    is_edge_list = header.data_format.startswith("edgelist")
    edges, weights = [], []
    for line_number, (node, *neighbours) in data:
        source = header.rows.index(node, line_number, header.labels_are_embedded)
        weight = 1.0
        if is_edge_list and len(neighbours) > 1:
            neighbour, weight_text, *_ = neighbours
            neighbours = [neighbour]
            (weight,) = np.nan_to_num(parse_entries([weight_text], line_number))
        if weight != 0:
            for neighbour in neighbours:
                edges.append((source, header.columns.index(neighbour, line_number, header.labels_are_embedded)))
                weights.append(weight)
    return np.array(edges, np.int32), np.array(weights, float)


def _read_matrix(data: list[Row], header: _Header) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and the weights of a matrix or half of one. Embedded labels are stored in the `header`."""
    if header.data_format not in ("fullmatrix", "lowerhalf", "upperhalf"):
        raise InputError(f"the DL format '{header.data_format}' is not read: export it as fullmatrix or edgelist1")
    if header.labels_are_embedded and data:
        top, *data = data
        header.columns.labels = top.fields
        header.rows.labels = [row.fields[0] for row in data]
        data = [Row(row.line_number, row.fields[1:]) for row in data]
    values = np.concatenate([np.zeros(0), *(parse_entries(row.fields, row.line_number) for row in data)])

    row_count, column_count = header.rows.size, header.columns.size
    expected = row_count * column_count if header.data_format == "fullmatrix" else row_count * (row_count + 1) // 2
    if header.diagonal_is_absent:
        expected -= row_count
    if len(values) != expected:
        raise InputError(f"it has {len(values)} entries, which do not fill a {row_count} × {column_count} matrix")

    rows, columns = np.indices((row_count, column_count)).reshape(2, -1)
    is_listed = rows != columns if header.diagonal_is_absent else np.ones(len(rows), bool)
    if header.data_format == "lowerhalf":
        is_listed &= rows >= columns
    elif header.data_format == "upperhalf":
        is_listed &= rows <= columns
    is_edge = np.nan_to_num(values) != 0
    return np.column_stack([rows[is_listed], columns[is_listed]])[is_edge], values[is_edge]
