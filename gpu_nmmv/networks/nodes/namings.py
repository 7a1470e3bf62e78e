"""The names and the attributes of a network's nodes, as a table of nodes may refer to them.

Inside the package, a node is its index from 0 to N - 1. A user knows it by the name that results show, or perhaps by
the id or the label that it has in a file. Each such way of identifying the nodes is called a *naming*.
"""

import glob
import os
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.networks.families.collection import given_graphs
from gpu_nmmv.networks.network import FixedNetwork, Network
from gpu_nmmv.networks.nodes.column_titles import normalize_title
from gpu_nmmv.networks.nodes.node_tables import GROUPED_THOUSANDS, NodeColumn, NodeTable
from gpu_nmmv.text import spreadsheet_safe

UNKNOWN_NODE = -1
"""This stands for the index of a node that the network does not have."""

PRIMARY_NAMING = "names"
"""The key of the naming by the names that results show."""

# The node attributes that identify a node. GML's ids are kept under the key "number".
FILE_ID_KEYS = ("id", "number")
LABEL_KEYS = ("label", "name")
_IDENTIFYING_KEYS = (*FILE_ID_KEYS, *LABEL_KEYS, "nxname", "index")

_NUMBER = re.compile(r"[-+]?\d{1,30}(?:[.,]\d*)?(?:[eE]\+?\d\d?)?", re.ASCII)


def is_numeric(name: str) -> bool:
    """Return whether a name is a number, in any of the forms in which programs write the numbers of nodes."""
    return bool(_NUMBER.fullmatch(name))


def as_names(cells: list[Any]) -> list[str]:
    """Return cells as text, spelled as the file readers spell the names of nodes."""
    from gpu_nmmv.networks.io.text.decoding import normalize_spelling

    texts = (str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell) for cell in cells)
    return [text if text.isascii() else normalize_spelling(text) for text in texts]


def _canonical_number(name: str) -> str:
    """Return "7" for 7, 7.0, 07 and 7e+00, and any name that is no integer as it is.

    7.000 also stays as it is, since its point may separate thousands.
    """
    name = name.strip()
    if not is_numeric(name) or GROUPED_THOUSANDS.fullmatch(name):
        return name
    number = Decimal(name.replace(",", "."))
    return str(int(number)) if number == int(number) else name


def _nodes_by_unique_name(names: list[str], nodes: list[int]) -> dict[str, int]:
    """Return the nodes by their names, without the names that several nodes share."""
    counts = Counter(names)
    return {name: node for name, node in zip(names, nodes) if counts[name] == 1}


def _matches_any_file(path: str) -> bool:
    """Return whether a path exists, or matches a file when it is read as a pattern or as a list with commas."""
    return os.path.exists(path) or any(glob.glob(part.strip()) for part in path.split(","))


@dataclass(frozen=True, eq=False)
class Naming:
    """One way of identifying the nodes.

    Attributes
    ----------
    key
        `PRIMARY_NAMING`, or the normalized title of the node attribute that gives the names.
    nodes_by_name
        The index of the node of each name. It is None for a generated network, whose nodes are named by their indices.
    """

    key: str
    nodes_by_name: dict[str, int] | None

    def find(self, name: str) -> int:
        """Return the index of the node with this name, or `UNKNOWN_NODE`."""
        if self.nodes_by_name is None:
            number = _canonical_number(name)
            return int(number) if re.fullmatch(r"[0-9]{1,10}", number) else UNKNOWN_NODE
        if name in self.nodes_by_name:
            return self.nodes_by_name[name]
        return self._nodes_by_other_spelling.get(_canonical_number(name), UNKNOWN_NODE)

    @cached_property
    def _nodes_by_other_spelling(self) -> dict[str, int]:
        """Return the nodes by their names as our own CSV files escape them, and by their canonical numbers."""
        nodes_by_name = self.nodes_by_name or {}
        nodes = list(nodes_by_name.values())
        escaped = _nodes_by_unique_name([spreadsheet_safe(name) for name in nodes_by_name], nodes)
        canonical = _nodes_by_unique_name([_canonical_number(name) for name in nodes_by_name], nodes)
        return escaped | canonical


@dataclass(frozen=True, eq=False)
class NetworkNodes:
    """The nodes of a network, followed by those that were dropped with its smaller components.

    Attributes
    ----------
    graphs
        The graphs that the user has given. There are none for a generated network.
    from_file
        True if the graphs were read from files.
    trimmed
        True if only the largest component is kept.
    dropped_are_forgotten
        True if the network is a run's copy of a trimmed graph whose file is gone. That copy has no dropped nodes.
    """

    graphs: list[FixedNetwork]
    from_file: bool
    trimmed: bool
    dropped_are_forgotten: bool

    @classmethod
    def from_network(cls, network: Network, source: Any, trimmed: bool) -> "NetworkNodes":
        """Return the nodes of a network. `source` is the network as the user gave it, such as a path or a matrix."""
        first_source = source[0] if isinstance(source, list | tuple) else source
        from_file = isinstance(first_source, str | os.PathLike)
        is_gone = False
        if isinstance(source, str | os.PathLike):
            path = os.fspath(checked_path("network", source))
            is_gone = not _matches_any_file(path)
        return cls(given_graphs(network), from_file, trimmed, dropped_are_forgotten=trimmed and is_gone)

    @cached_property
    def _raw_names(self) -> list[Any]:
        """Return the names as the graph has them, which may be integers. They are the keys of its node attributes."""
        if not self.graphs:
            return []
        first, *others = self.graphs
        if any(not np.array_equal(graph.names, first.names) for graph in others):
            raise InputError("agents and starts by name need all graphs to have the same nodes in the same order")
        return [*first.names.tolist(), *first.dropped_nodes]

    @cached_property
    def names(self) -> list[str]:
        """Return the names of all nodes as text. The list is empty for a generated network."""
        return as_names(self._raw_names)

    def name(self, node: int) -> str:
        """Return the name of the node with this index."""
        return self.names[node] if self.graphs else str(node)

    def is_kept(self, node: int) -> bool:
        """Return whether a node is part of the simulated graph, and was not dropped with a smaller component."""
        return not self.graphs or node < len(self.graphs[0].names)

    @property
    def attribute_titles(self) -> list[str]:
        return list(self.graphs[0].node_attributes) if self.graphs else []

    @property
    def attribute_summary(self) -> str:
        """Return a clause for a message that says which attributes the nodes have."""
        if self.attribute_titles:
            return f"the nodes have {', '.join(self.attribute_titles[:20])}"
        return "only GraphML, GEXF and GML files, and networkx and igraph graphs, have node attributes"

    def attribute(self, title: str) -> NodeColumn:
        """Return a node attribute, with a cell for each node. The case of its title matters only to tell two apart."""
        key = self._attribute_key(title)
        first, *others = (
            NodeColumn(key, [graph.node_attributes.get(key, {}).get(name) for name in self._raw_names])
            for graph in self.graphs
        )
        if any(column.values != first.values for column in others):
            raise InputError(f"the graphs differ in the node attribute '{title}', and one run has one value for a node")
        return first

    def _attribute_key(self, title: str) -> str:
        if title in self.attribute_titles:
            return title
        in_other_case = [key for key in self.attribute_titles if key.lower() == title.lower()]
        if len(in_other_case) != 1:
            raise InputError(f"no node has the attribute '{title}': {self.attribute_summary}")
        return in_other_case[0]

    @cached_property
    def namings(self) -> list[Naming]:
        """Return the primary naming, followed by one for each identifying attribute on which all graphs agree."""
        if not self.graphs:
            return [Naming(PRIMARY_NAMING, None)]
        namings = [Naming(PRIMARY_NAMING, {name: node for node, name in enumerate(self.names)})]
        first, *others = self.graphs
        for title, values in first.node_attributes.items():
            identifies_nodes = normalize_title(title) in _IDENTIFYING_KEYS
            if identifies_nodes and all(graph.node_attributes.get(title) == values for graph in others):
                nodes = [node for node, name in enumerate(self._raw_names) if name in values]
                names = as_names([values[self._raw_names[node]] for node in nodes])
                namings.append(Naming(normalize_title(title), _nodes_by_unique_name(names, nodes)))
        return namings

    def appear_in(self, table: NodeTable) -> bool:
        """Return whether any cell of a table names one of the nodes."""
        names = (name for column in table.columns for name in as_names(column.cells))
        return any(naming.find(name) != UNKNOWN_NODE for name in names for naming in self.namings)
