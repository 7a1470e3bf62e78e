"""Hold a network as its input states it, before anything is merged or dropped.

Every parser returns `NetworkRecords`. They keep repeated edges, self-loops and all attributes, so that one place
outside this package can decide what becomes of those, and tell the user.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa


@dataclass
class NetworkRecords:
    """The nodes and edges of a network, with what its input says about them."""

    format_name: str
    """The name of the format for messages, such as "an edge list" or "GML"."""

    names: np.ndarray
    """The name of each node. Either all are integers, or all are strings in an array of objects."""

    edges: np.ndarray
    """A row for each edge, with its source and its target as indices into `names`."""

    directed: bool = False
    """True if the input declares that it is directed."""

    notes: list[str] = field(default_factory=list)
    """What the user is told about how the input was read."""

    alternative_readings: tuple[str, ...] = ()
    """The values of `--network-format` that would have given another graph, if the input was ambiguous."""

    attributes: dict[str, Any] = field(default_factory=dict)
    """For each attribute, its value on every edge: a NumPy array of numbers, or an Arrow array of text."""

    numbered_columns: dict[int, str] = field(default_factory=dict)
    """For a table, the key in `attributes` of each column, counted from 1. Without a title, the key is the number."""

    trailing_columns: tuple[str, ...] = ()
    """For a table, the keys of the attributes whose columns come after both the source and the target."""

    mutual: Any = False
    """True where the input declares that an edge goes both ways: one bool for all edges, or an array of them."""

    unit: float | None = None
    """For a run's stored graph with whole weights, the number of which all weights are multiples."""

    node_attributes: dict[str, dict[Any, Any]] = field(default_factory=dict)
    """For each attribute of the nodes, its values by the nodes' names."""

    is_stored_graph: bool = False
    """True if the input is the copy of a graph that a run keeps in its folder."""

    is_matrix: bool = False
    """True if the edges are the entries of a matrix, each from its row to its column."""

    separator: str = ""
    """For a table, the character between its fields, which suggests whether a comma or a point begins decimals."""

    weight_problem: str = ""
    """For a matrix, the reason why its entries cannot serve as weights, if there is one."""

    @property
    def has_text_names(self) -> bool:
        """Return whether the names are strings, and not integers."""
        return bool(self.names.dtype == object)

    def select_edges(self, kept: np.ndarray) -> "NetworkRecords":
        """Return a copy with all nodes, and the edges for which the mask `kept` is true."""
        attributes = {
            key: cells[kept] if isinstance(cells, np.ndarray) else cells.filter(kept)
            for key, cells in self.attributes.items()
        }
        mutual = self.mutual[kept] if np.ndim(self.mutual) else self.mutual
        return replace(self, edges=self.edges[kept], attributes=attributes, mutual=mutual)

    def distinct_pairs(self) -> np.ndarray:
        """Return the edges without directions, repeats and self-loops, with the edge i < j as the number 2³² i + j."""
        return distinct_pairs(self.edges)


def distinct_pairs(edges: np.ndarray) -> np.ndarray:
    """Return the sorted edges of the simple, undirected graph. The edge between i < j is the number 2³² i + j."""
    lower, higher = np.sort(edges, axis=1).astype(np.int64).T
    return np.unique((lower << 32 | higher)[lower != higher])


def collect_edge_attributes(rows: Sequence[Mapping[Any, Any]]) -> dict[str, pa.Array]:
    """Turn a dictionary of attributes for each edge into a column of text for each attribute.

    An attribute that an edge lacks is blank, and so is a value that is neither a number nor text. In a column of
    numbers, None (JSON's null) means that the value is unknown, and becomes NA.
    """

    def as_text(value: Any) -> str:
        return str(value).strip() if _is_number_or_text(value) else ""

    def column(key: Any) -> pa.Array:
        values = [row.get(key, "") for row in rows]
        text_of_none = "NA" if any(isinstance(value, Number) for value in values) else ""
        return pa.array([text_of_none if value is None else as_text(value) for value in values], pa.string())

    keys = dict.fromkeys(key for row in rows for key in row)
    return {str(key): column(key) for key in keys}


def collect_node_attributes(names: np.ndarray, rows: Iterable[Mapping[Any, Any]]) -> dict[str, dict[Any, Any]]:
    """Turn a dictionary of attributes for each node into each attribute's values by the nodes' names.

    A value that is neither a number nor text is left out.
    """
    attributes: dict[str, dict[Any, Any]] = {}
    for name, row in zip(names.tolist(), rows):
        for key, value in row.items():
            if _is_number_or_text(value):
                attributes.setdefault(str(key), {})[name] = value
    return attributes


def _is_number_or_text(value: Any) -> bool:
    return isinstance(value, str | Number | np.bool_)
