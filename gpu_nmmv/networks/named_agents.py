"""Agents by name: their traits from a table, from dictionaries, or from the network's node attributes."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError, place
from gpu_nmmv.log import log
from gpu_nmmv.model.agents import KEYS, USUAL, checked_key, checked_trait, keys_under
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.model.start import Given, magnetization
from gpu_nmmv.networks import node_tables
from gpu_nmmv.networks.node_matching import rows_by_node
from gpu_nmmv.networks.node_names import Nodes
from gpu_nmmv.networks.node_tables import Column, NodeTable
from gpu_nmmv.networks.node_titles import (
    ROLE_TITLES,
    is_node_title,
    mentions_opinion,
    plain,
    trait_called,
    trait_resembled,
)
from gpu_nmmv.networks.society import Named

ATTRIBUTES = "attributes"
"""Stands for all of the network's node attributes that are called like a trait."""

EXAMPLE = "0.1:contrarian=yes"

_ROLES = ("zealot", "contrarian")
"""The traits that a column of words may give, by calling some of the nodes so."""


class _Source(NamedTuple):
    """Where one trait is given."""

    column: Column
    rows: dict[int, int]  # by the node's place in the network
    opinions: list[Column]  # of the same table


def named_agents(given: Any, rule: Rule, nodes: Nodes, start: Given | str | None) -> Named | None:
    """Return the agents that differ from the ordinary one, or None if none does."""
    sources, found, dropped = _sources(given, rule, nodes), {}, set()
    for key, source in sources.items():
        values = {node: value for node, row in source.rows.items() if (value := source.column.values[row]) is not None}
        dropped |= {node for node, value in values.items() if not nodes.is_kept(node) and value != USUAL.get(key)}
        values = {node: value for node, value in values.items() if nodes.is_kept(node)}
        if key == "zealot":
            values = _with_sides(values, source, nodes, start)
        checked: dict[Any, float] = {}
        for node, value in values.items():
            if value not in checked:
                what = f"the {source.column.title} of the node '{nodes.name(node)}'"
                checked[value] = checked_trait(key, value, rule, what)
        if unusual := {node: checked[value] for node, value in values.items() if value != USUAL.get(key)}:
            found[key] = unusual
    _check_thresholds(found.get("t", {}), nodes)
    if dropped:
        log.warning("%d of the agents by name lie outside the largest component, and are left out.", len(dropped))
    if not found:
        log.warning("The table of agents has none that differs from the others.")
        return None
    named = sorted({node for values in found.values() for node in values})
    columns = {key: np.array([found[key].get(node, math.nan) for node in named]) for key in sorted(found)}
    listed = {node for source in sources.values() for node in source.rows}
    from_one = not nodes.graphs and (min(listed), max(listed)) == (1, len(listed))
    return Named(np.array(named, np.int64), columns, len(listed) if from_one else 0)


def _sources(given: Any, rule: Rule, nodes: Nodes) -> dict[str, _Source]:
    if isinstance(given, str) and given == ATTRIBUTES:
        titles = [title for title in nodes.attribute_titles if not is_node_title(title)]
        columns = [nodes.attribute(title) for title in titles]
        if not (traits := _trait_columns(columns, rule, "the node attributes")):
            raise InputError(f"no node has an attribute called {', '.join(KEYS)}: {nodes.what_attributes_there_are}")
        return {key: _from_attribute(column, nodes) for key, column in traits.items()}
    if isinstance(given, str | os.PathLike):
        return _from_table(_read_file(given, nodes), rule, nodes)
    if hasattr(given, "iloc"):
        frame = given if hasattr(given, "columns") else given.to_frame()
        return _from_table(node_tables.from_frame(frame, "the table of agents"), rule, nodes)
    if not isinstance(given, Mapping):
        raise InputError(
            f"agents must be a file, a table, a dictionary or a share such as {EXAMPLE}, not {given!r:.60}"
        )
    sources = {}
    for title, values in given.items():
        if (key := checked_key(trait_called(str(title)) or str(title), rule)) in sources:
            raise InputError(f"the agents give {key} twice")
        if isinstance(values, str):
            sources[key] = _from_attribute(nodes.attribute(values), nodes)
        elif node_tables.is_by_node(values):
            table = node_tables.from_pairs(values, key, f"the agents' {key}")
            sources[key] = _Source(table.columns[1], rows_by_node(table, table.columns[1:], nodes), [])
        else:
            raise InputError(f"the agents' {key} must be a dictionary by node, or the name of a node attribute")
    return sources


def _read_file(given: Any, nodes: Nodes) -> NodeTable:
    if isinstance(given, str) and not os.path.exists(place("agents", given)) and "." not in given:
        raise InputError(f"the agents '{given}' are neither a file, nor {ATTRIBUTES}, nor a share such as {EXAMPLE}")

    def is_useful(table: NodeTable) -> bool:
        return any(trait_resembled(column.title, KEYS) for column in table.columns) and nodes.appear_in(table)

    table, unused = node_tables.from_file(given, "table of agents", (), is_useful)
    if unused is not None:
        raise InputError(f"the agents' file in '{given}' has no sheet called '{unused}'")
    return table


def _from_attribute(column: Column, nodes: Nodes) -> _Source:
    opinions = [nodes.attribute(title) for title in nodes.attribute_titles if mentions_opinion(title)]
    others = [opinion for opinion in opinions if opinion.title != column.title]
    return _Source(column, {node: node for node in range(len(column.cells))}, others)


def _from_table(table: NodeTable, rule: Rule, nodes: Nodes) -> dict[str, _Source]:
    has_node_title = any(is_node_title(column.title) for column in table.columns)
    first = next((column for column in table.columns if not column.counts_rows), None)
    further = [
        column
        for column in table.columns
        if column.title
        and not is_node_title(column.title)
        and (has_node_title or column is not first or trait_called(column.title))
    ]
    if not (traits := _trait_columns(further, rule, table.called)):
        raise InputError(f"{table.called} needs a column for one of {', '.join(KEYS)}, and has {table.titles}")
    rows = rows_by_node(table, list(traits.values()), nodes)
    used = [column.title for column in traits.values()]
    opinions = [column for column in further if mentions_opinion(column.title) and column.title not in used]
    if idle := [column.title for column in further if column.title not in used and column not in opinions]:
        log.warning("In %s, no trait is taken from %s.", table.called, " or ".join(idle))
    if opinions:
        log.info("In %s, %s sets no start: that comes only from --start.", table.called, opinions[0].title)
    return {key: _Source(column, rows, opinions) for key, column in traits.items()}


def _trait_columns(columns: list[Column], rule: Rule, called: str) -> dict[str, Column]:
    """Return the column of each trait that is given. Refuse one that may be meant as a trait, but is not plainly so."""
    traits: dict[str, Column] = {}
    for column in columns:
        key = trait_called(column.title)
        if key is None or (column.holds_text and key not in keys_under(rule)):  # such as a field of study
            continue
        if key not in keys_under(rule):
            raise InputError(
                f"in {called}, {column.title} gives each agent its own {key}, which is no parameter of {rule}"
            )
        if traits.setdefault(key, column).values != column.values:
            raise InputError(f"in {called}, both {traits[key].title} and {column.title} give {key}: keep one of them")
    for column in (column for column in columns if column.holds_text and not trait_called(column.title)):
        traits = _roles(column) | traits
    for column in columns:
        if column.holds_text or trait_called(column.title) or ("zealot" in traits and mentions_opinion(column.title)):
            continue
        says_yes_or_no = {type(value) for value in column.values} - {type(None)} == {bool}
        means_aging = plain(column.title) == "age" and says_yes_or_no
        if key := "ages" if means_aging else trait_resembled(column.title, keys_under(rule), traits):
            raise InputError(
                f"in {called}, {column.title} may be meant as the trait {key}: if so, give that in one column"
                f" called {key}. Otherwise remove it, or give it a title unlike any trait's"
            )
    return traits


def _roles(column: Column) -> dict[str, Column]:
    """Return a column of yes and no for each trait that this one calls some nodes by, such as zealot."""
    words = {word for word in column.values if isinstance(word, str)}
    gives_roles = plain(column.title) in ROLE_TITLES  # under another title, a word such as committed may mean anything
    roles = {word: trait_called(word) if gives_roles else plain(word) for word in words}
    return {
        key: Column(column.title, [roles.get(word) == key or None for word in column.values])
        for key in _ROLES
        if key in roles.values()
    }


def _with_sides(values: dict[int, Any], source: _Source, nodes: Nodes, start: Given | str | None) -> dict[int, Any]:
    """Return the zealots' values with a spin in the place of each yes.

    A yes takes the node's opinion, from its own table or from the start. In a column without any -1, a 1 may also mean
    just yes. So it is refused where the node's opinion is -1.
    """
    opinions = {column.title: {node: column.spins[source.rows[node]] for node in values} for column in source.opinions}
    has_both_sides, has_zeros = -1 in values.values(), 0 in values.values()
    says_yes = any(value is True for value in values.values())
    if isinstance(start, Given) and len(start.up) > max(values, default=0):
        if says_yes or (has_zeros and start.up.any()):
            opinions["start"] = {node: 1 if start.up[node] else -1 for node in values}
    elif isinstance(start, str) and magnetization(start) == 1 and not opinions:
        opinions["start"] = dict.fromkeys(values, 1)
    sided = dict(values)
    for node in (node for node, value in values.items() if value == 1):
        spins = {spin: title for title, by_node in opinions.items() if (spin := by_node[node])}
        zealot = (
            f"the node '{nodes.name(node)}' has '{source.column.cells[source.rows[node]]}' for {source.column.title}"
        )
        if values[node] is True and len(spins) != 1:
            doubt = f"its {spins[1]} is +1 and its {spins[-1]} is -1" if spins else "nothing says which spin it keeps"
            raise InputError(f"{zealot}, but {doubt}: write 1 or -1 for each zealot, or give one column called spin")
        if values[node] is True:
            sided[node] = float(next(iter(spins)))
        elif -1 in spins and not has_both_sides:
            raise InputError(
                f"{zealot}, which stands for the spin +1, but its {spins[-1]} is -1: write -1 or yes for a zealot that"
                f" keeps that opinion, or else make its {spins[-1]} +1"
            )
    return sided


def _check_thresholds(thresholds: dict[int, float], nodes: Nodes) -> None:
    """Refuse thresholds that count neighbours or percent, all of which would be read as out of reach."""
    beyond = {node: value for node, value in thresholds.items() if value > 1}
    if not beyond:
        return
    node = max(beyond, key=beyond.__getitem__)
    example = f"the node '{nodes.name(node)}' has {beyond[node]:.12g}"
    has_shares = any(0 < value < 1 for value in thresholds.values())
    if not has_shares and len({value for value in beyond.values() if value >= 2}) > 1:
        raise InputError(
            f"the agents' thresholds look like numbers of neighbours or percentages: {example}. A threshold is a share"
            " of the neighbours, so divide by the degree or by 100. For agents that are never swayed, write 2"
        )
    log.warning("Thresholds above 1, which no share of neighbours can meet: %d; %s.", len(beyond), example)
