"""Nodes and edges as a file declares them, and the order in which nodes are then numbered."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.source import check_nodes


@dataclass
class Records:
    """`edges` (records, 2) holds places in `names`, which are integers or strings.

    Each of the `attributes` has a cell for each edge, as a NumPy array of numbers or an Arrow array of text.
    """

    kind: str
    names: np.ndarray
    edges: np.ndarray
    directed: bool = False  # whether it says that it is
    notes: list[str] = field(default_factory=list)
    rivals: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)
    numbered_columns: dict[int, str] = field(default_factory=dict)  # of a table: each attribute's key, by its column
    later_columns: tuple[str, ...] = ()  # those keys that come after the ends
    mutual: Any = False  # whether it says that all edges, or each edge, go both ways
    unit: float | None = None  # of its weights, if it is a run's own copy
    node_attributes: dict[str, dict[Any, Any]] = field(default_factory=dict)  # for each key, values by node name
    stored: bool = False  # whether it is a run's own copy
    is_matrix: bool = False  # whether its edges are the entries of a matrix, from row to column
    separator: str = ""  # between the fields of a table, which hints at how its numbers are written
    misspelled: str = ""  # why the entries of a matrix cannot be used as weights, if they cannot

    def only(self, kept: np.ndarray) -> "Records":
        """With some of its edges."""
        attributes = {
            key: cells[kept] if isinstance(cells, np.ndarray) else cells.filter(kept)
            for key, cells in self.attributes.items()
        }
        mutual = self.mutual[kept] if np.ndim(self.mutual) else self.mutual
        return replace(self, edges=self.edges[kept], attributes=attributes, mutual=mutual)

    def pairs(self) -> np.ndarray:
        """The edges of the simple graph, each as one number."""
        low, high = np.sort(self.edges, axis=1).astype(np.int64).T
        return np.unique((low << 32 | high)[low != high])


def columns_of(rows: Sequence[Mapping[Any, Any]]) -> dict[str, pa.Array]:
    """From each edge's attributes. What is neither a number nor text is passed over.

    In a column of numbers, None (JSON's null) means unknown and becomes NA. An attribute that is absent stays blank.
    """

    def text(value: Any) -> str:
        return str(value).strip() if isinstance(value, str | Number | np.bool_) else ""

    def column(key: Any) -> pa.Array:
        values = [row.get(key, "") for row in rows]
        for_none = "NA" if any(isinstance(value, Number) for value in values) else ""
        return pa.array([for_none if value is None else text(value) for value in values], pa.string())

    return {str(key): column(key) for key in dict.fromkeys(key for row in rows for key in row)}


def node_attributes_of(names: np.ndarray, rows: Iterable[Mapping[Any, Any]]) -> dict[str, dict[Any, Any]]:
    """Return each attribute's values by the nodes' names. What is neither a number nor text is passed over."""
    found: dict[str, dict[Any, Any]] = {}
    for name, row in zip(names.tolist(), rows):
        for key, value in row.items():
            if isinstance(value, str | Number | np.bool_):
                found.setdefault(str(key), {})[name] = value
    return found


def in_order(records: Records, numeric: bool = True) -> Records:
    """From names in an Arrow array: whole numbers ascending, so that the order of rows does not matter.

    Other names keep their order, which no choice of code page can change.
    """
    names: Any = records.names
    if numeric and (values := _whole_numbers(names)) is not None:
        numbers, places = np.unique(values, return_inverse=True)
        return replace(records, names=numbers, edges=places.astype(np.int32)[records.edges])
    return replace(records, names=np.array(names.to_pylist(), object))


def _whole_numbers(names: pa.Array) -> np.ndarray | None:
    """If each is written as 7, 7.0, or as R and NumPy do, 7e+00. A leading zero makes a name text."""
    plain, power = r"-?(?:0|[1-9]\d{0,17})(?:\.0*)?", r"\d(?:\.\d+)?[eE]\+(?:0\d|1[0-4])"
    if not len(names) or not pc.all(pc.match_substring_regex(names, f"^(?:{plain}|{power})$")).as_py():
        return None
    powers = pc.match_substring(names, "+")
    try:
        spelled = names.filter(powers).cast(pa.float64()).cast(pa.int64()).cast(pa.string())
    except pa.ArrowInvalid:  # such as 1.5e+00
        return None
    digits = pc.replace_substring_regex(pc.replace_with_mask(names, powers, spelled), r"\.0*$", "")
    return np.asarray(digits.cast(pa.int64()))


def with_nodes(records: Records, more: list[str], source: str) -> Records:
    """With further nodes that have no edges."""
    names = pa.array([*map(str, records.names.tolist()), *more])
    notes = [*records.notes, *([f"nodes that only {source} has: {len(more)}"] if more else [])]
    return in_order(replace(records, names=names, notes=notes), numeric=records.names.dtype != object)


def with_count(records: Records, declared: int) -> Records:
    """With as many nodes as are declared: the gaps among ids that count from 0 or 1, or else further ones."""
    names, lacking = records.names, check_nodes(declared) - len(records.names)
    if lacking <= 0:
        return records
    if names.dtype == object:
        return replace(records, names=np.array([*names, *(f"unnamed {n + 1}" for n in range(lacking))], object))
    if names[0] < 0 or names[-1] > declared - (names[0] == 0):
        return replace(records, names=np.append(names, names[-1] + 1 + np.arange(lacking)))
    first = int(names[0] > 0)
    return replace(records, names=np.arange(declared) + first, edges=(names - first)[records.edges])


def from_pairs(kind: str, pairs: list[tuple[str, str]]) -> Records:
    """Numbered as in an edge list."""
    coded = pa.array([pair[end] for end in (0, 1) for pair in pairs], pa.string()).dictionary_encode()
    return in_order(Records(kind, coded.dictionary, coded.indices.to_numpy().reshape(2, -1).T))


def numbered(ends: list[pa.ChunkedArray], lines: np.ndarray, shape: list[int]) -> tuple[np.ndarray, int]:
    """Places, from the numbers of declared nodes; and whether those count from 0 or 1."""
    for column in ends:
        if (place := pc.index(pc.match_substring_regex(column, r"^\d{1,18}$"), False).as_py()) >= 0:
            raise InputError(f"line {lines[place]} is malformed: an edge needs two node numbers")
    edges = np.column_stack([column.cast(pa.int64()).to_numpy() for column in ends])
    first = int(edges.min(initial=1) > 0)
    if (outside := (edges >= np.add(shape, first)).any(axis=1)).any():
        raise InputError(f"line {lines[outside.argmax()]} names a node beyond those that are declared")
    return (edges - first).astype(np.int32), first


_NONE: Mapping[Any, Any] = {}


class Collector:
    def __init__(self, kind: str, declares: bool = True) -> None:
        self.kind, self.directed = kind, False
        self.attributes: list[Mapping[Any, Any]] = []  # of each edge
        self.node_attributes: dict[str, Mapping[str, str]] = {}  # by the nodes' ids
        self._mutual = bytearray()
        self._declares = declares
        self._places: dict[str, int] = {}
        self._labels: dict[str, str] = {}
        self._first_used: dict[str, int] = {}
        self._ends = array("i")

    def place(self, node: str) -> int:
        return self._places.setdefault(node, len(self._places))

    def node(self, node: str | None, label: str | None, line: int) -> None:
        if node is None:
            raise InputError(f"the node on line {line} has no id")
        if node in self._labels:
            raise InputError(f"line {line} declares the node '{node}' a second time")
        self.place(node)
        self.label(node, label)

    def label(self, node: str, label: str | None) -> None:
        self._labels[node] = (label or "").strip() or node

    def edge(
        self,
        source: str | None,
        target: str | None,
        line: int,
        attributes: Mapping[Any, Any] = _NONE,
        mutual: bool = False,
    ) -> None:
        if source is None or target is None:
            raise InputError(f"the edge on line {line} lacks its source or its target")
        for node in (source, target):
            if node not in self._places:
                self._first_used[node] = line
            self._ends.append(self.place(node))
        self.attributes.append(attributes)
        self._mutual.append(mutual)

    def records(self) -> Records:
        unknown = [(line, node) for node, line in self._first_used.items() if node not in self._labels]
        for line, node in unknown if self._labels and self._declares else ():
            raise InputError(f"the edge on line {line} names the node '{node}', which is never declared")
        ids, edges = list(self._places), np.asarray(self._ends, np.int32).reshape(-1, 2)
        notes: list[str] = []
        # The ids settle the order, and the labels then replace them.
        both = np.vstack([edges, np.repeat(np.arange(len(ids), dtype=np.int32), 2).reshape(-1, 2)])
        ordered = in_order(Records(self.kind, pa.array(ids, pa.string()), both, self.directed, notes))
        if len(ordered.names) < len(ids):  # such as 1 and 1.0
            ordered = replace(ordered, names=np.array(ids, object), edges=both)
        if len(set(labels := [self._labels.get(node, node) for node in ids])) < len(labels):
            notes.append("labels repeat, so nodes are named by their ids")
        elif labels != ids:
            ordered.names = np.empty(len(ids), object)
            ordered.names[ordered.edges[len(edges) :, 0]] = labels
        if self.node_attributes:
            names = ordered.names[ordered.edges[len(edges) :, 0]]
            ordered.node_attributes = node_attributes_of(names, (self.node_attributes.get(node, {}) for node in ids))
        attributes, mutual = columns_of(self.attributes), np.frombuffer(self._mutual, bool)
        return replace(ordered, edges=ordered.edges[: len(edges)], attributes=attributes, mutual=mutual)
