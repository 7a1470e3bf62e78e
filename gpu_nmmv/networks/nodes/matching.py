"""Finding the node that each row of a table is about.

A table rarely says which of its columns holds the nodes, and a network may have several *namings*: the names that
results show, and the ids or labels of its file. A wrong guess would silently put zealots or opinions on the wrong
nodes. So we take the only interpretation that fits, and refuse a table that two interpretations fit differently.

A *candidate* is one column, looked up in one naming. It *fits* if it has no fault, such as an unknown node.

1. Form the candidates of the likeliest columns: those whose title speaks of nodes, or else the first column.
2. Add the rivals, which are the candidates of other columns that fit too well to be ignored.
3. If there is no candidate at all, go by the numbers of the rows, provided that they leave no doubt.
4. Otherwise all candidates that fit must give each node the same values.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.nodes.column_titles import (
    AGE_TITLES,
    NODE_TITLE,
    is_node_title,
    is_opinion_title,
    normalize_title,
)
from gpu_nmmv.networks.nodes.namings import (
    FILE_ID_KEYS,
    LABEL_KEYS,
    PRIMARY_NAMING,
    UNKNOWN_NODE,
    Naming,
    NetworkNodes,
    as_names,
    is_numeric,
)
from gpu_nmmv.networks.nodes.node_tables import NodeColumn, NodeTable

NAMES_SHOWN = 5
"""A message lists at most this many names of nodes."""

_Assignment = frozenset[tuple[int, tuple[Any, ...]]]
"""Pairs of a node and the values that it gets from the table."""


def rows_by_node(
    table: NodeTable, value_columns: list[NodeColumn], nodes: NetworkNodes, needs_all_nodes: bool = False
) -> dict[int, int]:
    """Return the row of the table that holds each node's values, by the index of the node.

    The values are those of the `value_columns`, and the table's other columns must identify the nodes. A node may have
    several rows if their values agree. With `needs_all_nodes`, a table that leaves out any node is refused.
    """
    rows: dict[int, int] = {}
    for row, node in enumerate(_Matcher(table, value_columns, nodes, needs_all_nodes).node_of_each_row()):
        if node == UNKNOWN_NODE:
            continue
        first_row = rows.setdefault(node, row)
        if first_row == row:
            continue
        for column in value_columns:
            if column.values[first_row] != column.values[row]:
                raise InputError(
                    f"{table.description} has several values for '{nodes.name(node)}', as a table of several replicas"
                    f" does: its {column.title} is '{column.cells[first_row]}' and '{column.cells[row]}'"
                )
    return rows


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One column of the table, looked up in one naming of the nodes.

    Attributes
    ----------
    column, naming
        The column, and the naming in which its cells are looked up.
    row_nodes
        The index of each row's node, or `UNKNOWN_NODE`.
    fault
        A phrase that says why the candidate does not fit. It is empty if the candidate fits.
    lists_all_nodes
        True if the column has every node, including those that were dropped with the smaller components.
    matches_words
        True if some node was found by a name that is no number. Unlike numbers, words do not match by accident.
    """

    column: NodeColumn
    naming: Naming
    row_nodes: list[int]
    fault: str
    lists_all_nodes: bool
    matches_words: bool

    @property
    def fits(self) -> bool:
        return not self.fault

    @cached_property
    def matched_count(self) -> int:
        """Return how many different nodes were found."""
        return len(set(self.row_nodes) - {UNKNOWN_NODE})

    @property
    def title_names_naming(self) -> bool:
        """Return whether the column's title says that this naming is meant, as "Node ID" does for the ids."""
        title = normalize_title(self.column.title)
        if title == "vertexid" and self.naming.key == "index":  # as igraph calls its indices in a table of vertices
            return True
        return self.naming.key != PRIMARY_NAMING and title.endswith(self.naming.key)

    def contradicts(self, chosen: "_Candidate") -> bool:
        """Return whether this candidate finds, for some row, another node than the chosen one does."""
        return any(node not in (UNKNOWN_NODE, taken) for node, taken in zip(self.row_nodes, chosen.row_nodes))


class _Matcher:
    """A matcher carries out the module's four steps for one table. Its arguments are those of `rows_by_node`."""

    def __init__(
        self, table: NodeTable, value_columns: list[NodeColumn], nodes: NetworkNodes, needs_all_nodes: bool
    ) -> None:
        self._table = table
        self._nodes = nodes
        self._needs_all_nodes = needs_all_nodes
        self._row_values = list(zip(*(column.values for column in value_columns)))
        self._filled_rows = [
            row for row, values in enumerate(self._row_values) if any(value is not None for value in values)
        ]
        # These columns may hold the nodes.
        self._columns = [
            column for column in table.columns if column not in value_columns and not _holds_ages_or_opinions(column)
        ]
        # The number of simulated nodes. A generated network has no size yet, so there we go by the table's length.
        if nodes.graphs:
            self._node_count = len(nodes.graphs[0].names)
        else:
            self._node_count = len(self._filled_rows if needs_all_nodes else self._row_values)

    def node_of_each_row(self) -> list[int]:
        """Return the index of each row's node, or `UNKNOWN_NODE` for a row that is skipped."""
        if not self._filled_rows and not self._needs_all_nodes:
            return [UNKNOWN_NODE] * len(self._row_values)
        columns = [column for column in self._columns if not column.counts_rows]
        node_columns = [column for column in columns if is_node_title(column.title) or self._is_index(column)]
        likely_columns = node_columns or columns[:1]

        candidates = self._likeliest_candidates(likely_columns)
        if not any(_is_titled_node(candidate.column) for candidate in candidates):
            candidates += self._rivals([column for column in columns if column not in likely_columns], candidates)
        if not candidates:
            return self._nodes_by_row_number(node_columns)
        fitting = [candidate for candidate in candidates if candidate.fits]
        if not fitting:
            raise self._fault_error(max(candidates, key=lambda candidate: candidate.matched_count))

        chosen = self._choose(fitting)
        if not chosen.matches_words:
            # A column of names with one misspelling is still better evidence than numbers, which may fit by accident.
            for candidate in candidates:
                if candidate.matches_words and not candidate.fits and candidate.contradicts(chosen):
                    raise self._fault_error(candidate)
        return chosen.row_nodes

    def _is_index(self, column: NodeColumn) -> bool:
        """Return whether a column is the first and has no title, like a dictionary's keys or a DataFrame's index."""
        return column is self._columns[0] and not column.title

    # Forming candidates

    def _candidates(self, columns: list[NodeColumn]) -> list[_Candidate]:
        """Return the candidates of these columns that find at least one node."""
        candidates = (self._look_up(column, naming) for column in columns for naming in self._nodes.namings)
        return [candidate for candidate in candidates if candidate.matched_count]

    def _look_up(self, column: NodeColumn, naming: Naming) -> _Candidate:
        """Find each row's node, and note any nodes that are repeated, missing or unknown."""
        names = as_names(column.cells)
        row_nodes = [naming.find(name) for name in names]
        listed = set(row_nodes)
        missing = [node for node in range(self._node_count) if node not in listed]
        lists_all_nodes = not missing and listed.issuperset(range(len(self._nodes.names)))
        matches_words = any(node != UNKNOWN_NODE and not is_numeric(name) for node, name in zip(row_nodes, names))

        faults = []
        # Numbers that repeat are more likely groups or degrees than nodes, unless the title says otherwise.
        may_repeat = matches_words or not column.title or normalize_title(column.title).endswith((NODE_TITLE, "id"))
        if not may_repeat:
            repeated = [node for node, count in Counter(row_nodes).items() if count > 1 and node != UNKNOWN_NODE]
            if repeated:
                faults.append(f"repeats {self._quote_nodes(repeated)}")
        if missing and self._needs_all_nodes:
            faults.append(f"lacks {self._quote_nodes(missing)}")
        if unknown := self._unknown_names(names, row_nodes, lists_all_nodes):
            faults.append(f"names the unknown {_quote_names(unknown)}")
        return _Candidate(column, naming, row_nodes, "; and ".join(faults), lists_all_nodes, matches_words)

    def _unknown_names(self, names: list[str], row_nodes: list[int], lists_all_nodes: bool) -> list[str]:
        """Return the names that match no node, except for those whose rows can safely be skipped.

        A row can be skipped if it has no values, or if the table must list all nodes of a trimmed network and may list
        more. But an unknown number may show that the table counts from 1 and the network from 0. So its row is skipped
        only if all nodes are listed too.
        """
        if self._nodes.dropped_are_forgotten:  # any name may be that of a dropped node
            return []
        may_list_more = self._needs_all_nodes and self._nodes.trimmed
        needed_rows = set() if may_list_more else set(self._filled_rows)
        return [
            name
            for row, (name, node) in enumerate(zip(names, row_nodes))
            if node == UNKNOWN_NODE and (row in needed_rows or (is_numeric(name) and not lists_all_nodes))
        ]

    def _likeliest_candidates(self, columns: list[NodeColumn]) -> list[_Candidate]:
        """Return the candidates of a column called `node`, or else of the columns with the most distinct cells."""
        if candidates := self._candidates([column for column in columns if _is_titled_node(column)]):
            return candidates
        candidates = self._candidates(columns)
        titled = [candidate for candidate in candidates if candidate.column.title]
        has_names_or_ids = any(
            candidate.matches_words or normalize_title(candidate.column.title).endswith("id") for candidate in titled
        )
        if has_names_or_ids:
            # Beside names or ids, a numeric index is what sorting or filtering has left of the row numbers.
            candidates = [candidate for candidate in candidates if candidate.column.title or candidate.matches_words]
        distinct_cells = {candidate: len(set(map(str, candidate.column.cells)) - {""}) for candidate in candidates}
        highest_count = max(distinct_cells.values(), default=0)
        return [candidate for candidate in candidates if distinct_cells[candidate] == highest_count]

    def _rivals(self, other_columns: list[NodeColumn], likeliest: list[_Candidate]) -> list[_Candidate]:
        """Return the candidates of other columns that fit, and not just by accident, as a few ages or degrees might.

        A fit is no accident if it matches words, or lists all of more than two nodes. But if no title says where the
        nodes are, then any fit of these columns is a rival:

        - the column after a numeric index, since the index may be mere row numbers;
        - every column after a first one that was chosen only for its position.
        """
        fitting = [candidate for candidate in likeliest if candidate.fits]
        if likeliest and not fitting:
            return []  # the table is refused for the faults of its likeliest columns
        titles = [candidate.column.title for candidate in fitting]
        is_chosen_by_position = any(titles) and not any(is_node_title(title) for title in titles)
        # pandas gives the title "index" to row numbers that it has turned into a column.
        has_clear_title = any(is_node_title(title) and title != "index" for title in titles)

        if is_chosen_by_position:
            equally_likely = other_columns
        elif any(candidate.matches_words for candidate in fitting):
            return []
        elif fitting and not has_clear_title:
            equally_likely = other_columns[:1]
        else:
            equally_likely = []

        def is_rival(candidate: _Candidate) -> bool:
            fits_all_rows = candidate.fits and candidate.matched_count >= len(self._filled_rows)
            is_no_accident = candidate.matches_words or (candidate.lists_all_nodes and candidate.matched_count > 2)
            return fits_all_rows and (is_no_accident or candidate.column in equally_likely)

        return [candidate for candidate in self._candidates(other_columns) if is_rival(candidate)]

    # Choosing among candidates

    def _assignment(self, row_nodes: list[int]) -> _Assignment:
        """Return which values each node would get. Candidates with the same assignment are interchangeable."""
        return frozenset(
            (row_nodes[row], self._row_values[row]) for row in self._filled_rows if row_nodes[row] != UNKNOWN_NODE
        )

    def _choose(self, fitting: list[_Candidate]) -> _Candidate:
        """Return the candidate on which all columns that fit agree, or refuse the table."""
        chosen = fitting[0] if len(fitting) == 1 else self._choose_among_several(fitting)
        if chosen.naming.key != PRIMARY_NAMING:
            log.info("In %s, the nodes go by their %s.", self._table.description, chosen.naming.key)
        return chosen

    def _choose_among_several(self, fitting: list[_Candidate]) -> _Candidate:
        """Refuse the table if two columns, or two namings of one column, would give some node different values."""
        assignments = {candidate: self._assignment(candidate.row_nodes) for candidate in fitting}

        # Keep those candidates of the first column that agree with some candidate of each other column.
        remaining, *of_other_columns = _group_by_column(fitting)
        for candidates in of_other_columns:
            their_assignments = [assignments[candidate] for candidate in candidates]
            agreeing = [candidate for candidate in remaining if assignments[candidate] in their_assignments]
            if not agreeing:
                raise self._two_columns_error(remaining[0], candidates[0])
            remaining = agreeing

        # The remaining candidates are all of one column, and differ in their naming.
        chosen, *rivals = remaining
        for rival in rivals:
            if assignments[rival] != assignments[chosen] and not self._takes_precedence(chosen, rival):
                raise self._two_namings_error(chosen, rival)
        return chosen

    def _takes_precedence(self, candidate: _Candidate, rival: _Candidate) -> bool:
        """Return whether a column that fits two namings differently goes by that of `candidate`.

        The names that results show take precedence over any other naming but a file's own ids. They override even
        those ids if the column lists the nodes in the order of our results, or if its title says that it holds labels.
        """
        if candidate.naming.key != PRIMARY_NAMING:
            return False
        rival_is_file_id = self._nodes.from_file and rival.naming.key in FILE_ID_KEYS
        is_in_order_of_results = candidate.row_nodes == list(range(self._node_count))
        return not rival_is_file_id or is_in_order_of_results or normalize_title(candidate.column.title) in LABEL_KEYS

    # Tables in which no column names a node

    def _nodes_by_row_number(self, node_columns: list[NodeColumn]) -> list[int]:
        """Return the nodes of the rows if the rows' numbers or their order leave no doubt, or else refuse the table."""
        row_nodes = self._nodes_named_by_row_numbers()
        if row_nodes is not None:
            return row_nodes
        text_columns = [column for column in self._columns if not column.counts_rows and column.holds_text]
        if meant_as_nodes := node_columns or text_columns:
            raise self._fault_error(self._look_up(meant_as_nodes[0], self._primary_naming))
        has_only_row_numbers = all(column.counts_rows for column in self._columns)
        if has_only_row_numbers and self._has_row_for_each_node and self._are_nodes_ascending_numbers():
            log.info("The rows of %s name no nodes, so they go by ascending node number.", self._table.description)
            return list(range(self._node_count))
        if self._table.is_series:
            raise InputError(f"the index of {self._table.description} only counts the rows: make it the nodes' names")
        raise InputError(f"{self._table.description} needs a column called {NODE_TITLE}, and has {self._table.titles}")

    def _nodes_named_by_row_numbers(self) -> list[int] | None:
        """Return the nodes whose names are the numbers of the rows, or None if the table cannot be read that way."""
        row_numbers = next((column for column in self._columns if column.counts_rows), None)
        if row_numbers is None:
            return None
        candidate = self._look_up(row_numbers, self._primary_naming)
        is_node_count_known = bool(self._nodes.graphs) or self._needs_all_nodes
        is_complete = candidate.lists_all_nodes and is_node_count_known
        if not candidate.fits or not (is_complete or self._table.is_series):
            return None
        by_order = list(range(self._node_count))
        if self._has_row_for_each_node and self._assignment(by_order) != self._assignment(candidate.row_nodes):
            raise InputError(
                f"the rows of {self._table.description} are only numbered, and the nodes have those numbers in another"
                f" order: give a dictionary by node, or a table with a column called {NODE_TITLE}"
            )
        return candidate.row_nodes

    @property
    def _primary_naming(self) -> Naming:
        return self._nodes.namings[0]

    @property
    def _has_row_for_each_node(self) -> bool:
        return len(self._row_values) == self._node_count

    def _are_nodes_ascending_numbers(self) -> bool:
        """Return whether the nodes are known to be named by numbers in ascending order."""
        if not self._node_count:
            return False
        if not self._nodes.graphs:  # a generated network's nodes are known only from a table that must list them all
            return self._needs_all_nodes
        names = self._nodes.graphs[0].names
        return names.dtype != object and bool((np.diff(names) > 0).all())

    # Messages

    def _quote_nodes(self, nodes: list[int]) -> str:
        return _quote_names([self._nodes.name(node) for node in nodes])

    def _fault_error(self, candidate: _Candidate) -> InputError:
        fault = candidate.fault or "names none of the nodes"
        where = f", in its column {candidate.column.title}," if candidate.column.title else ""
        examples = _quote_names(self._nodes.names) if self._nodes.names else "0, 1, and so on"
        return InputError(f"{self._table.description}{where} {fault}. The network's nodes are called {examples}")

    def _first_difference(self, first: _Candidate, second: _Candidate) -> tuple[int, str, str]:
        """Return the first row that two candidates give to different nodes, and the names of those two nodes."""
        row = next(row for row in self._filled_rows if first.row_nodes[row] != second.row_nodes[row])

        def name_under(candidate: _Candidate) -> str:
            node = candidate.row_nodes[row]
            return "none" if node == UNKNOWN_NODE else self._nodes.name(node)

        return row, name_under(first), name_under(second)

    def _two_columns_error(self, first: _Candidate, second: _Candidate) -> InputError:
        _, first_node, second_node = self._first_difference(first, second)
        first_title, second_title = (candidate.column.title or "the untitled index" for candidate in (first, second))
        return InputError(
            f"in {self._table.description}, two columns fit the network's nodes, {first_title} and {second_title},"
            f" and one row is about the node '{first_node}' or '{second_node}' accordingly: call the right column"
            f" {NODE_TITLE}, or remove the other"
        )

    def _two_namings_error(self, first: _Candidate, second: _Candidate) -> InputError:
        row, first_node, second_node = self._first_difference(first, second)
        first_title, second_title = (_title_that_selects(candidate.naming) for candidate in (first, second))
        first_meaning, second_meaning = (
            "id in the file" if title == "number" else title for title in (first_title, second_title)
        )
        return InputError(
            f"in {self._table.description}, '{first.column.cells[row]}' may be the {first_meaning} of the node"
            f" '{first_node}' or the {second_meaning} of the node '{second_node}': say which, with a column called"
            f" {first_title} or {second_title}"
        )


def _is_titled_node(column: NodeColumn) -> bool:
    """Return whether a column is called `node`, which settles that it holds the nodes."""
    return normalize_title(column.title) == NODE_TITLE


def _holds_ages_or_opinions(column: NodeColumn) -> bool:
    """Return whether a column clearly holds ages or opinions. Words do not count: "state" may mean Ohio or Texas."""
    return (normalize_title(column.title) in AGE_TITLES or is_opinion_title(column.title)) and not column.holds_text


def _group_by_column(candidates: list[_Candidate]) -> list[list[_Candidate]]:
    """Return the candidates of each column. If a column's title names a naming, only that naming is kept for it."""
    groups: dict[NodeColumn, list[_Candidate]] = {}
    for candidate in candidates:
        groups.setdefault(candidate.column, []).append(candidate)
    return [[candidate for candidate in group if candidate.title_names_naming] or group for group in groups.values()]


def _title_that_selects(naming: Naming) -> str:
    """Return the title with which a user can say that a column follows this naming."""
    return "label" if naming.key == PRIMARY_NAMING else naming.key


def _quote_names(names: list[str]) -> str:
    """Return the first few names as text for a message."""
    shown = ", ".join(repr(name[:60]) for name in names[:NAMES_SHOWN])
    return f"{shown} and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else shown
