"""Collect nodes and edges one at a time, for the parsers that walk through a file."""

from array import array
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.io.numbering import order_nodes
from gpu_nmmv.networks.io.records import NetworkRecords, collect_edge_attributes, collect_node_attributes

_NO_ATTRIBUTES: Mapping[Any, Any] = {}


class RecordsBuilder:
    """A network that is being read.

    Edges refer to nodes by their *ids*. Formats such as GML also *declare* each node, and may give it a *label*. The
    ids decide the order of the nodes, and the labels become their names if all are different. If a file declares any
    node, it must declare every node that its edges use.

    A parser may set `format_name`, `directed`, and the `node_attributes` of each id.
    """

    def __init__(self, format_name: str) -> None:
        self.format_name = format_name
        self.directed = False
        self.node_attributes: dict[str, Mapping[str, str]] = {}
        self._indices: dict[str, int] = {}  # each node's index by its id, in order of appearance
        self._labels: dict[str, str] = {}  # each declared node's label by its id
        self._lines_of_first_use: dict[str, int] = {}  # the line of each id that first appeared in an edge
        self._ends = array("i")  # the indices of the first edge's source and target, then the second's, and so on
        self._edge_attributes: list[Mapping[Any, Any]] = []
        self._mutual = bytearray()

    def add_node(self, node_id: str) -> int:
        """Add the node unless it is already there, and return its index."""
        return self._indices.setdefault(node_id, len(self._indices))

    def declare_node(self, node_id: str | None, label: str | None, line: int) -> None:
        """Add a node that the file declares on this line. The id is None if the declaration lacks one."""
        if node_id is None:
            raise InputError(f"the node on line {line} has no id")
        if node_id in self._labels:
            raise InputError(f"line {line} declares the node '{node_id}' a second time")
        self.add_node(node_id)
        self.set_label(node_id, label)

    def set_label(self, node_id: str, label: str | None) -> None:
        """Set the label of a declared node. Its id stands in for a blank label."""
        self._labels[node_id] = (label or "").strip() or node_id

    def add_edge(
        self,
        source: str | None,
        target: str | None,
        line: int = 0,
        attributes: Mapping[Any, Any] = _NO_ATTRIBUTES,
        mutual: bool = False,
    ) -> None:
        """Add an edge between two ids, and any node that is new. The `line` serves only for messages.

        The `attributes` are not copied, so a parser can fill them in later. An edge is `mutual` if the file declares
        that it goes both ways.
        """
        if source is None or target is None:
            raise InputError(f"the edge on line {line} lacks its source or its target")
        for node_id in (source, target):
            if node_id not in self._indices:
                self._lines_of_first_use[node_id] = line
            self._ends.append(self.add_node(node_id))
        self._edge_attributes.append(attributes)
        self._mutual.append(mutual)

    def build(self) -> NetworkRecords:
        """Return the records of all that was added, with the nodes in their final order."""
        self._refuse_undeclared_nodes()
        ids = list(self._indices)
        names, final_indices = self._order_ids(ids)

        notes = []
        labels = [self._labels.get(node_id, node_id) for node_id in ids]
        if len(set(labels)) < len(labels):
            notes.append("labels repeat, so nodes are named by their ids")
        elif labels != ids:
            names = np.empty(len(ids), object)
            names[final_indices] = labels

        edges = final_indices[np.asarray(self._ends, np.int32).reshape(-1, 2)]
        records = NetworkRecords(self.format_name, names, edges, self.directed, notes)
        if self.node_attributes:
            rows = (self.node_attributes.get(node_id, {}) for node_id in ids)
            records.node_attributes = collect_node_attributes(names[final_indices], rows)
        return replace(
            records, attributes=collect_edge_attributes(self._edge_attributes), mutual=np.frombuffer(self._mutual, bool)
        )

    def _refuse_undeclared_nodes(self) -> None:
        if not self._labels:
            return
        for node_id, line in self._lines_of_first_use.items():
            if node_id not in self._labels:
                raise InputError(f"the edge on line {line} names the node '{node_id}', which is never declared")

    def _order_ids(self, ids: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return the ids in their final order, and the index that each of the given ones has there."""
        indices = np.arange(len(ids), dtype=np.int32)
        # `order_nodes` renumbers the edges. With a self-loop on every node, they show where each node has gone.
        ordered = order_nodes(
            NetworkRecords(self.format_name, pa.array(ids, pa.string()), np.column_stack([indices, indices]))
        )
        if len(ordered.names) < len(ids):  # ids such as 1 and 1.0 are different nodes here, so they stay text
            return np.array(ids, object), indices
        return ordered.names, ordered.edges[:, 0]
