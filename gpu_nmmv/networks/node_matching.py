"""Which node each row of a table is about.

A network may call its nodes in several ways: by the names that results show, and by the ids or labels that its file or
graph also has. Each likely column is tried against each of these. The reading that fits is taken, and a table with two
that fit differently is refused.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.node_names import FILE_IDS, LABELS, NAMES, NUMBER, UNKNOWN, Naming, Nodes, spelled
from gpu_nmmv.networks.node_tables import Column, NodeTable
from gpu_nmmv.networks.node_titles import AGES, NODE, is_node_title, is_opinion_title, plain

SHOWN = 5


@dataclass(frozen=True, eq=False)
class _Reading:
    """A column, read by one naming."""

    column: Column
    naming: Naming
    places: list[int]  # of each row's node
    fault: str  # empty if it fits
    lists_all: bool
    is_of_text: bool

    @cached_property
    def known(self) -> int:
        """How many different nodes it finds."""
        return len(set(self.places) - {UNKNOWN})

    @property
    def is_as_titled(self) -> bool:
        """Whether the column's title names this naming, as Node ID names ids, and igraph's vertex ID its indices."""
        title, key = plain(self.column.title), self.naming.key
        return (title.endswith(key) and key != NAMES) or (title, key) == ("vertexid", "index")


def _holds_ages_or_opinions(column: Column) -> bool:
    """Return whether a column is known not to hold nodes. One of words may, such as the states of a country."""
    return (plain(column.title) in AGES or is_opinion_title(column.title)) and not column.holds_text


class _Matcher:
    """Finds the node of each row, from the columns other than the `wanted` ones."""

    def __init__(self, table: NodeTable, wanted: list[Column], nodes: Nodes, every: bool) -> None:
        self._table, self._nodes, self._every = table, nodes, every
        self._rows = list(zip(*(column.values for column in wanted)))
        self._filled = [row for row, values in enumerate(self._rows) if any(value is not None for value in values)]
        self._columns = [
            column for column in table.columns if column not in wanted and not _holds_ages_or_opinions(column)
        ]
        self._kept = len(nodes.graphs[0].names) if nodes.graphs else len(self._filled if every else self._rows)

    def places(self) -> list[int]:
        """Return the place of each row's node, or UNKNOWN for a row that is passed over."""
        if not self._filled and not self._every:
            return [UNKNOWN] * len(self._rows)
        columns = [column for column in self._columns if not column.counts_rows]
        titled = [column for column in columns if is_node_title(column.title) or column is self._index]
        readings = self._likeliest(titled or columns[:1])
        if not any(plain(reading.column.title) == NODE for reading in readings):
            readings += self._rivals([column for column in columns if column not in (titled or columns[:1])], readings)
        if not readings:
            return self._by_row_number(titled)
        if not (fitting := [reading for reading in readings if not reading.fault]):
            raise self._refusal(max(readings, key=lambda reading: reading.known))
        chosen = self._settled(fitting)
        for reading in readings:  # names with one misspelt still outweigh numbers that fit by chance
            disagrees = any(node not in (UNKNOWN, taken) for node, taken in zip(reading.places, chosen.places))
            if reading.fault and reading.is_of_text and disagrees and not chosen.is_of_text:
                raise self._refusal(reading)
        return chosen.places

    @property
    def _index(self) -> Column | None:
        """The first column, if it has no title: a dictionary's keys, pandas' index or R's row names."""
        return next((column for column in self._columns[:1] if not column.title), None)

    def _read(self, column: Column, naming: Naming) -> _Reading:
        """Look up each row's node, and note any that are unknown or, where all are needed, lacking.

        An unknown node is passed over if its row says nothing, or if a start is for a trimmed network. But an unknown
        number may show that the table counts from 1 and the network from 0, so then all nodes must be there too.
        """
        nodes, names = self._nodes, spelled(column.cells)
        places = [naming.find(name) for name in names]
        found = set(places)
        lacking = [node for node in range(self._kept) if node not in found]
        lists_all = not lacking and found.issuperset(range(len(nodes.names)))
        needed = set() if self._every and nodes.trimmed else set(self._filled)
        unknown = [
            name
            for row, name in enumerate(names)
            if places[row] == UNKNOWN and (row in needed or (NUMBER.fullmatch(name) and not lists_all))
        ]
        is_of_text = any(node != UNKNOWN and not NUMBER.fullmatch(name) for node, name in zip(places, names))
        may_repeat = is_of_text or plain(column.title).endswith((NODE, "id")) or not column.title
        repeated = [] if may_repeat else [node for node, count in Counter(places).items() if count > 1]
        faults = {
            "repeats": [nodes.name(node) for node in repeated if node != UNKNOWN],  # as groups or degrees do
            "lacks": [nodes.name(node) for node in lacking] if self._every else [],
            "names the unknown": [] if nodes.dropped_are_forgotten else unknown,
        }
        fault = "; and ".join(f"{verb} {_some(names)}" for verb, names in faults.items() if names)
        return _Reading(column, naming, places, fault, lists_all, is_of_text)

    def _readings(self, columns: list[Column]) -> list[_Reading]:
        """Return the readings of these columns that find any node at all."""
        readings = (self._read(column, naming) for column in columns for naming in self._nodes.namings)
        return [reading for reading in readings if reading.known]

    def _likeliest(self, columns: list[Column]) -> list[_Reading]:
        """Return the readings of those columns that have the best claim to hold the nodes."""
        if readings := self._readings([column for column in columns if plain(column.title) == NODE]):
            return readings
        readings = self._readings(columns)
        titled = [reading for reading in readings if reading.column.title]
        if any(reading.is_of_text or plain(reading.column.title).endswith("id") for reading in titled):
            # A numeric index is then what is left of the row numbers after sorting or filtering.
            readings = [reading for reading in readings if reading.column.title or reading.is_of_text]
        variety = {reading.column: len(set(map(str, reading.column.cells)) - {""}) for reading in readings}
        return [reading for reading in readings if variety[reading.column] == max(variety.values())]

    def _rivals(self, columns: list[Column], likeliest: list[_Reading]) -> list[_Reading]:
        """Return the readings of other columns that fit, and not just by chance as a few ages or degrees might.

        If no title says where the nodes are, a chance fit is a rival too: that of the column after a numeric index,
        which may be mere row numbers, or that of any column after a first one that was taken for its place alone.
        """
        fitting = [reading for reading in likeliest if not reading.fault]
        titles = [reading.column.title for reading in fitting]
        by_place_alone = any(titles) and not any(map(is_node_title, titles))
        is_titled = any(is_node_title(title) and title != "index" for title in titles)  # pandas' may be row numbers
        is_certain = any(reading.is_of_text for reading in fitting) and not by_place_alone
        if is_certain or (likeliest and not fitting):
            return []
        as_likely = columns if by_place_alone else columns[: bool(fitting) and not is_titled]
        return [
            reading
            for reading in self._readings(columns)
            if not reading.fault
            and reading.known >= len(self._filled)
            and (reading.is_of_text or reading.column in as_likely or (reading.lists_all and reading.known > 2))
        ]

    def _outcome(self, places: list[int]) -> frozenset[tuple[int, tuple[Any, ...]]]:
        """Return what each node would get. Readings that agree in this are as good as one."""
        return frozenset((places[row], self._rows[row]) for row in self._filled if places[row] != UNKNOWN)

    def _settled(self, fitting: list[_Reading]) -> _Reading:
        """Return the reading on which all columns that fit agree, or refuse the table."""
        outcomes = {reading: self._outcome(reading.places) for reading in fitting} if fitting[1:] else {}
        by_column: dict[Column, list[_Reading]] = {}
        for reading in fitting:
            by_column.setdefault(reading.column, []).append(reading)
        for column, readings in by_column.items():
            by_column[column] = [reading for reading in readings if reading.is_as_titled] or readings
        first, *others = by_column.values()
        for readings in others:
            agreed = [reading for reading in first if outcomes[reading] in map(outcomes.get, readings)]
            if not agreed:
                raise self._two_columns(first[0], readings[0])
            first = agreed
        chosen, *rivals = first
        for rival in rivals:
            if outcomes[rival] != outcomes[chosen] and not self._prevails(chosen, rival):
                raise self._two_namings(chosen, rival)
        if chosen.naming.key != NAMES:
            log.info("In %s, the nodes go by their %s.", self._table.called, chosen.naming.key)
        return chosen

    def _prevails(self, reading: _Reading, rival: _Reading) -> bool:
        """Return whether a column that fits two namings goes by the first. Only a file's own ids rival its names."""
        if reading.naming.key != NAMES:
            return False
        as_results_list_them = reading.places == list(range(self._kept))
        is_file_id = self._nodes.from_file and rival.naming.key in FILE_IDS
        return not is_file_id or as_results_list_them or plain(reading.column.title) in LABELS

    def _by_row_number(self, titled: list[Column]) -> list[int]:
        """Return the nodes of a table in which no column names any, if the numbers of its rows leave no doubt."""
        nodes, names = self._nodes, self._nodes.namings[0]
        counter = next((column for column in self._columns if column.counts_rows), None)
        in_order = list(range(self._kept)) if len(self._rows) == self._kept else None
        if counter:
            by_number = self._read(counter, names)
            is_complete = by_number.lists_all and (bool(nodes.graphs) or self._every)
            if not by_number.fault and (is_complete or self._table.is_series):
                if in_order is None or self._outcome(in_order) == self._outcome(by_number.places):
                    return by_number.places
                raise InputError(
                    f"the rows of {self._table.called} are only numbered, and the nodes have those numbers in another"
                    f" order: give a dictionary by node, or a table with a column called {NODE}"
                )
        if likely := titled or [column for column in self._columns if not column.counts_rows and column.holds_text]:
            raise self._refusal(self._read(likely[0], names))
        kept_names = nodes.graphs[0].names if nodes.graphs else np.arange(self._kept * self._every)
        ascending = len(kept_names) and kept_names.dtype != object and (np.diff(kept_names) > 0).all()
        if in_order and ascending and all(column.counts_rows for column in self._columns):
            log.info("The rows of %s name no nodes, so they go by ascending node number.", self._table.called)
            return in_order
        if self._table.is_series:
            raise InputError(f"the index of {self._table.called} only counts the rows: make it the nodes' names")
        raise InputError(f"{self._table.called} needs a column called {NODE}, and has {self._table.titles}")

    def _refusal(self, reading: _Reading) -> InputError:
        fault = reading.fault or "names none of the nodes"
        where = f", in its column {reading.column.title}," if reading.column.title else ""
        names = self._nodes.names
        known = f"are called {_some(names)}" if names else "are called 0, 1, and so on"
        return InputError(f"{self._table.called}{where} {fault}. The network's nodes {known}")

    def _difference(self, one: _Reading, other: _Reading) -> tuple[int, str, str]:
        """Return the first row that two readings give to different nodes, and those nodes."""
        row = next(row for row in self._filled if one.places[row] != other.places[row])
        names = ("none" if node == UNKNOWN else self._nodes.name(node) for node in (one.places[row], other.places[row]))
        return row, next(names), next(names)

    def _two_columns(self, one: _Reading, other: _Reading) -> InputError:
        _, first, second = self._difference(one, other)
        titles = [reading.column.title or "the untitled index" for reading in (one, other)]
        return InputError(
            f"in {self._table.called}, two columns fit the network's nodes, {titles[0]} and {titles[1]}, and one row is"
            f" about the node '{first}' or '{second}' accordingly: call the right column {NODE}, or remove the other"
        )

    def _two_namings(self, one: _Reading, other: _Reading) -> InputError:
        row, first, second = self._difference(one, other)
        keys = ["label" if reading.naming.key == NAMES else reading.naming.key for reading in (one, other)]
        meanings = ["id in the file" if key == "number" else key for key in keys]
        return InputError(
            f"in {self._table.called}, '{one.column.cells[row]}' may be the {meanings[0]} of the node '{first}' or the"
            f" {meanings[1]} of the node '{second}': say which, with a column called {keys[0]} or {keys[1]}"
        )


def rows_by_node(table: NodeTable, wanted: list[Column], nodes: Nodes, every: bool = False) -> dict[int, int]:
    """Return the row that gives the `wanted` columns' values for each node, by the node's place in the network.

    The table's other columns must tell the nodes. With `every`, no node may be left out.
    """
    rows: dict[int, int] = {}
    for row, node in enumerate(_Matcher(table, wanted, nodes, every).places()):
        if node != UNKNOWN and (first := rows.setdefault(node, row)) != row:
            for column in wanted:
                if column.values[first] != column.values[row]:
                    raise InputError(
                        f"{table.called} has several values for '{nodes.name(node)}', as a table of several replicas"
                        f" does: its {column.title} is '{column.cells[first]}' and '{column.cells[row]}'"
                    )
    return rows


def _some(names: list[str]) -> str:
    """Return the first few names, for a message."""
    shown = ", ".join(f"{name[:60]!r}" for name in names[:SHOWN])
    return shown + (f" and {len(names) - SHOWN} more" if len(names) > SHOWN else "")
