"""The ways in which a network calls its nodes, and the attributes that its nodes have."""

import glob
import os
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, place
from gpu_nmmv.networks.network import Fixed, Network
from gpu_nmmv.networks.node_tables import GROUPED, Column, NodeTable
from gpu_nmmv.networks.node_titles import plain
from gpu_nmmv.networks.own import given_graphs
from gpu_nmmv.text import spreadsheet_safe

UNKNOWN = -1

NAMES = "names"
"""The key of the naming that results show."""

FILE_IDS, LABELS = ("id", "number"), ("label", "name")
_OTHER_NAMINGS = (*FILE_IDS, *LABELS, "nxname", "index")
"""The node attributes that identify a node."""

NUMBER = re.compile(r"[-+]?\d{1,30}(?:[.,]\d*)?(?:[eE]\+?\d\d?)?", re.ASCII)


def spelled(cells: list[Any]) -> list[str]:
    """Return names as the readers spell them."""
    from gpu_nmmv.networks.io.decoding import normalised

    texts = (str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell) for cell in cells)
    return [text if text.isascii() else normalised(text) for text in texts]


def _loosely(name: str) -> str:
    """Return one spelling for 7, 7.0, 07 and 7e+00. In 7.000 the point may group thousands, so that stays as it is."""
    name = name.strip()
    if not NUMBER.fullmatch(name) or GROUPED.fullmatch(name):
        return name
    number = Decimal(name.replace(",", "."))
    return str(int(number)) if number == int(number) else name


def _names_any_file(path: str) -> bool:
    """Return whether a path exists, also as a pattern or as a list with commas."""
    return os.path.exists(path) or any(glob.glob(part.strip()) for part in path.split(","))


def _unique(names: list[str], places: list[int]) -> dict[str, int]:
    """Return the places by name, without the names that repeat."""
    counts = Counter(names)
    return {name: node for name, node in zip(names, places) if counts[name] == 1}


@dataclass(frozen=True, eq=False)
class Naming:
    """One way to call the nodes. Without `places`, it is that of a generated network, whose nodes count from 0."""

    key: str
    places: dict[str, int] | None

    @cached_property
    def _loose_places(self) -> dict[str, int]:
        names, places = list(self.places or ()), list((self.places or {}).values())
        return _unique(list(map(spreadsheet_safe, names)), places) | _unique(list(map(_loosely, names)), places)

    def find(self, name: str) -> int:
        """Return the place of the node of this name, or UNKNOWN."""
        if self.places is None:
            return int(number) if re.fullmatch(r"[0-9]{1,10}", number := _loosely(name)) else UNKNOWN
        return self.places[name] if name in self.places else self._loose_places.get(_loosely(name), UNKNOWN)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of a network, followed by any that were dropped with the smaller components."""

    graphs: list[Fixed]  # none for a generated network
    from_file: bool
    trimmed: bool
    dropped_are_forgotten: bool  # a run's own copy of a trimmed network no longer knows what it has dropped

    @classmethod
    def of(cls, network: Network, given: Any, trimmed: bool) -> "Nodes":
        """Return the nodes of a network that the user has `given` in some form, and that may be `trimmed`."""
        from_file = isinstance(given[0] if isinstance(given, list | tuple) else given, str | os.PathLike)
        is_gone = isinstance(given, str | os.PathLike) and not _names_any_file(os.fspath(place("network", given)))
        return cls(given_graphs(network), from_file, trimmed, trimmed and is_gone)

    @cached_property
    def _as_given(self) -> list[Any]:
        if any(not np.array_equal(graph.names, self.graphs[0].names) for graph in self.graphs[1:]):
            raise InputError("agents and starts by name need all graphs to have the same nodes in the same order")
        return [*self.graphs[0].names.tolist(), *self.graphs[0].dropped] if self.graphs else []

    @cached_property
    def names(self) -> list[str]:
        return spelled(self._as_given)

    def name(self, node: int) -> str:
        return self.names[node] if self.graphs else str(node)

    def is_kept(self, node: int) -> bool:
        return not self.graphs or node < len(self.graphs[0].names)

    @property
    def attribute_titles(self) -> list[str]:
        return list(self.graphs[0].node_attributes) if self.graphs else []

    def attribute(self, title: str) -> Column:
        """Return a node attribute, with a cell for each node. The case of its title matters only where two differ."""
        titles = self.attribute_titles
        found = [title] if title in titles else [other for other in titles if other.lower() == title.lower()]
        if len(found) != 1:
            raise InputError(f"no node has the attribute '{title}': {self.what_attributes_there_are}")
        first, *others = (
            Column(found[0], [graph.node_attributes.get(found[0], {}).get(name) for name in self._as_given])
            for graph in self.graphs
        )
        if any(other.values != first.values for other in others):
            raise InputError(f"the graphs differ in the node attribute '{title}', and one run has one value for a node")
        return first

    @property
    def what_attributes_there_are(self) -> str:
        if titles := self.attribute_titles:
            return f"the nodes have {', '.join(titles[:20])}"
        return "only GraphML, GEXF and GML files, and networkx and igraph graphs, have node attributes"

    @cached_property
    def namings(self) -> list[Naming]:
        """The names first, and then each attribute that identifies nodes."""
        if not self.graphs:
            return [Naming(NAMES, None)]
        found = [Naming(NAMES, {name: node for node, name in enumerate(self.names)})]
        for title, values in self.graphs[0].node_attributes.items():
            is_shared = (graph.node_attributes.get(title) == values for graph in self.graphs[1:])
            if plain(title) in _OTHER_NAMINGS and all(is_shared):
                having = [node for node, name in enumerate(self._as_given) if name in values]
                names = spelled([values[self._as_given[node]] for node in having])
                found.append(Naming(plain(title), _unique(names, having)))
        return found

    def appear_in(self, table: NodeTable) -> bool:
        """Return whether any cell of a table is one of the nodes."""
        names = (name for column in table.columns for name in spelled(column.cells))
        return any(naming.find(name) != UNKNOWN for name in names for naming in self.namings)
