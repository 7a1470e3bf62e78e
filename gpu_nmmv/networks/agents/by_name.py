"""Reading the traits of agents on particular nodes, from a table, from dictionaries, or from node attributes.

Users' tables often have further columns, and their own words for a trait. We accept a column that clearly means a
trait, ignore one that clearly does not, and refuse the table if a column is doubtful. Otherwise a misspelt title would
silently leave all agents ordinary.
"""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpu_nmmv.errors import InputError, checked_path
from gpu_nmmv.log import log
from gpu_nmmv.model.agents import (
    DEFAULT_TRAITS,
    TRAIT_NAMES,
    checked_trait_name,
    checked_trait_value,
    trait_names_under,
)
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.model.start import GivenStart, requested_magnetization
from gpu_nmmv.networks.agents.quenched_disorder import NamedAgents
from gpu_nmmv.networks.nodes.column_titles import (
    ROLE_TITLES,
    is_node_title,
    mentions_opinion,
    normalize_title,
    trait_for_title,
    trait_resembled,
)
from gpu_nmmv.networks.nodes.matching import rows_by_node
from gpu_nmmv.networks.nodes.namings import NetworkNodes
from gpu_nmmv.networks.nodes.node_tables import NodeColumn, NodeTable, from_file, from_frame, from_pairs, is_by_node

FROM_ATTRIBUTES = "attributes"
"""As a value of `--agents`, this stands for all node attributes of the network that are called like a trait."""

EXAMPLE_SHARE = "0.1:contrarian=yes"
"""Messages show with this example how a share of agents is written."""

_ROLES = ("zealot", "contrarian")
"""A column of words, such as one titled "role", gives one of these traits to each node whose cell names the trait."""


class _TraitSource(NamedTuple):
    """Where the values of one trait are given.

    Attributes
    ----------
    column
        The column of the trait.
    rows
        The row of each node that is listed, by the node's index.
    opinion_columns
        The columns of the same table that hold opinions. They can tell which spin a zealot keeps.
    """

    column: NodeColumn
    rows: dict[int, int]
    opinion_columns: list[NodeColumn]


def read_named_agents(
    agents: Any, rule: Rule, nodes: NetworkNodes, start: GivenStart | str | None
) -> NamedAgents | None:
    """Return the agents that differ from the ordinary one, or None if none does.

    `agents` is a path, a DataFrame, a Series, a dictionary by trait, or the word "attributes". `start` is the run's
    initial state by node, or else its label.
    """
    sources = _find_sources(agents, rule, nodes)
    traits: dict[str, dict[int, float]] = {}
    dropped_agents: set[int] = set()
    for key, source in sources.items():
        values = _values_by_node(source)
        dropped_agents |= {node for node in _unusual_values(key, values) if not nodes.is_kept(node)}
        values = {node: value for node, value in values.items() if nodes.is_kept(node)}
        if key == "zealot":
            values = _resolve_zealot_spins(values, source, nodes, start)
        if unusual_values := _checked_unusual_values(key, values, source.column.title, rule, nodes):
            traits[key] = unusual_values
    _check_thresholds(traits.get("t", {}), nodes)
    if dropped_agents:
        log.warning(
            "%d of the agents by name lie outside the largest component, and are left out.", len(dropped_agents)
        )
    if not traits:
        log.warning("The table of agents has none that differs from the others.")
        return None

    named_nodes = sorted({node for values in traits.values() for node in values})
    columns = {key: np.array([traits[key].get(node, math.nan) for node in named_nodes]) for key in sorted(traits)}
    listed = {node for source in sources.values() for node in source.rows}
    counts_from_one = not nodes.graphs and min(listed) == 1 and max(listed) == len(listed)
    return NamedAgents(np.array(named_nodes, np.int64), columns, listed_from_one=len(listed) if counts_from_one else 0)


def _values_by_node(source: _TraitSource) -> dict[int, Any]:
    """Return the values of a trait at the nodes for which it is not blank."""
    values = {node: source.column.values[row] for node, row in source.rows.items()}
    return {node: value for node, value in values.items() if value is not None}


def _unusual_values(key: str, values: dict[int, Any]) -> dict[int, Any]:
    """Return the values of a trait that differ from the ordinary agent's."""
    return {node: value for node, value in values.items() if value != DEFAULT_TRAITS.get(key)}


def _checked_unusual_values(
    key: str, values: dict[int, Any], title: str, rule: Rule, nodes: NetworkNodes
) -> dict[int, float]:
    """Check all values of a trait, and return as numbers those that differ from the ordinary agent's."""
    numbers: dict[Any, float] = {}  # each distinct value is checked only once
    for node, value in values.items():
        if value not in numbers:
            numbers[value] = checked_trait_value(key, value, rule, f"the {title} of the node '{nodes.name(node)}'")
    return {node: numbers[value] for node, value in _unusual_values(key, values).items()}


# Finding where each trait is given


def _find_sources(agents: Any, rule: Rule, nodes: NetworkNodes) -> dict[str, _TraitSource]:
    """Return the source of each trait that is given, by the trait's key."""
    if isinstance(agents, str) and agents == FROM_ATTRIBUTES:
        return _sources_in_attributes(rule, nodes)
    if isinstance(agents, str | os.PathLike):
        return _sources_in_table(_read_file(agents, nodes), rule, nodes)
    if hasattr(agents, "iloc"):
        frame = agents if hasattr(agents, "columns") else agents.to_frame()
        return _sources_in_table(from_frame(frame, "the table of agents"), rule, nodes)
    if isinstance(agents, Mapping):
        return _sources_in_dictionary(agents, rule, nodes)
    raise InputError(
        f"agents must be a file, a table, a dictionary or a share such as {EXAMPLE_SHARE}, not {agents!r:.60}"
    )


def _sources_in_attributes(rule: Rule, nodes: NetworkNodes) -> dict[str, _TraitSource]:
    columns = [nodes.attribute(title) for title in nodes.attribute_titles if not is_node_title(title)]
    trait_columns = _find_trait_columns(columns, rule, "the node attributes")
    if not trait_columns:
        raise InputError(f"no node has an attribute called {', '.join(TRAIT_NAMES)}: {nodes.attribute_summary}")
    return {key: _source_of_attribute(column, nodes) for key, column in trait_columns.items()}


def _source_of_attribute(attribute: NodeColumn, nodes: NetworkNodes) -> _TraitSource:
    opinions = [nodes.attribute(title) for title in nodes.attribute_titles if mentions_opinion(title)]
    return _TraitSource(
        attribute,
        rows={node: node for node in range(len(attribute.cells))},
        opinion_columns=[column for column in opinions if column.title != attribute.title],
    )


def _sources_in_dictionary(agents: Mapping[Any, Any], rule: Rule, nodes: NetworkNodes) -> dict[str, _TraitSource]:
    """Read a dictionary that has, for each trait, either its values by node or the name of a node attribute."""
    sources = {}
    for title, values in agents.items():
        key = checked_trait_name(trait_for_title(str(title)) or str(title), rule)
        if key in sources:
            raise InputError(f"the agents give {key} twice")
        if isinstance(values, str):
            sources[key] = _source_of_attribute(nodes.attribute(values), nodes)
        elif is_by_node(values):
            table = from_pairs(values, key, f"the agents' {key}")
            _, value_column = table.columns
            sources[key] = _TraitSource(value_column, rows_by_node(table, [value_column], nodes), opinion_columns=[])
        else:
            raise InputError(f"the agents' {key} must be a dictionary by node, or the name of a node attribute")
    return sources


def _read_file(path: str | os.PathLike[str], nodes: NetworkNodes) -> NodeTable:
    """Return the table of agents in a file, or in the one sheet of a workbook that has traits and nodes."""
    if isinstance(path, str) and not os.path.exists(checked_path("agents", path)) and "." not in path:
        raise InputError(
            f"the agents '{path}' are neither a file, nor {FROM_ATTRIBUTES}, nor a share such as {EXAMPLE_SHARE}"
        )

    def is_table_of_agents(table: NodeTable) -> bool:
        return any(trait_resembled(column.title, TRAIT_NAMES) for column in table.columns) and nodes.appear_in(table)

    table, unknown_sheet = from_file(path, "table of agents", (), is_table_of_agents)
    if unknown_sheet is not None:
        raise InputError(f"the agents' file in '{path}' has no sheet called '{unknown_sheet}'")
    return table


def _sources_in_table(table: NodeTable, rule: Rule, nodes: NetworkNodes) -> dict[str, _TraitSource]:
    """Find the columns of traits and the node of each row, and log which columns are ignored."""
    value_columns = _value_columns(table)
    trait_columns = _find_trait_columns(value_columns, rule, table.description)
    if not trait_columns:
        raise InputError(
            f"{table.description} needs a column for one of {', '.join(TRAIT_NAMES)}, and has {table.titles}"
        )
    rows = rows_by_node(table, list(trait_columns.values()), nodes)

    trait_titles = [column.title for column in trait_columns.values()]
    other_columns = [column for column in value_columns if column.title not in trait_titles]
    opinion_columns = [column for column in other_columns if mentions_opinion(column.title)]
    if ignored_titles := [column.title for column in other_columns if column not in opinion_columns]:
        log.warning("In %s, no trait is taken from %s.", table.description, " or ".join(ignored_titles))
    if opinion_columns:
        log.info("In %s, %s sets no start: that comes only from --start.", table.description, opinion_columns[0].title)
    return {key: _TraitSource(column, rows, opinion_columns) for key, column in trait_columns.items()}


def _value_columns(table: NodeTable) -> list[NodeColumn]:
    """Return the columns that have a title, and that do not seem to identify the nodes.

    If no title speaks of nodes, then the first column is taken to identify them, unless it is called like a trait.
    """
    columns = [column for column in table.columns if column.title and not is_node_title(column.title)]
    if any(is_node_title(column.title) for column in table.columns):
        return columns
    first = next((column for column in table.columns if not column.counts_rows), None)
    return [column for column in columns if column is not first or trait_for_title(column.title)]


def _find_trait_columns(columns: list[NodeColumn], rule: Rule, description: str) -> dict[str, NodeColumn]:
    """Return the column of each trait that is given. `description` says in messages where the columns are."""
    trait_columns = _columns_titled_as_traits(columns, rule, description)
    other_columns = [column for column in columns if not trait_for_title(column.title)]
    for column in other_columns:
        if column.holds_text:
            trait_columns = _role_columns(column) | trait_columns  # a trait that is already given keeps its column
    for column in other_columns:
        tells_zealots_spins = "zealot" in trait_columns and mentions_opinion(column.title)
        if not column.holds_text and not tells_zealots_spins:
            _refuse_if_like_trait(column, trait_columns, rule, description)
    return trait_columns


def _columns_titled_as_traits(columns: list[NodeColumn], rule: Rule, description: str) -> dict[str, NodeColumn]:
    """Return the columns whose title clearly means a trait. Refuse a trait that the rule lacks, or a conflict."""
    trait_columns: dict[str, NodeColumn] = {}
    for column in columns:
        key = trait_for_title(column.title)
        if key is None:
            continue
        if key not in trait_names_under(rule):
            if column.holds_text:  # it means something else, as "field" does for a field of study
                continue
            raise InputError(
                f"in {description}, {column.title} gives each agent its own {key}, which is no parameter of {rule}"
            )
        first = trait_columns.setdefault(key, column)
        if first.values != column.values:
            raise InputError(f"in {description}, both {first.title} and {column.title} give {key}: keep one of them")
    return trait_columns


def _role_columns(column: NodeColumn) -> dict[str, NodeColumn]:
    """Turn a column of words into one column for each of the `_ROLES` that it mentions, with True or a blank."""
    words = {word for word in column.values if isinstance(word, str)}
    # Synonyms count only under a title such as "role". Elsewhere, a word such as "committed" may mean anything.
    accepts_synonyms = normalize_title(column.title) in ROLE_TITLES
    role_by_word = {word: trait_for_title(word) if accepts_synonyms else normalize_title(word) for word in words}
    return {
        role: NodeColumn(column.title, [True if role_by_word.get(word) == role else None for word in column.values])
        for role in _ROLES
        if role in role_by_word.values()
    }


def _refuse_if_like_trait(
    column: NodeColumn, trait_columns: dict[str, NodeColumn], rule: Rule, description: str
) -> None:
    """Refuse a column that may be meant as a trait, although its title does not clearly say so."""
    holds_yes_or_no = {type(value) for value in column.values if value is not None} == {bool}
    if normalize_title(column.title) == "age" and holds_yes_or_no:  # with numbers, it would be a person's age
        key: str | None = "ages"
    else:
        key = trait_resembled(column.title, trait_names_under(rule), already_given=trait_columns)
    if key:
        raise InputError(
            f"in {description}, {column.title} may be meant as the trait {key}: if so, give that in one column"
            f" called {key}. Otherwise remove it, or give it a title unlike any trait's"
        )


# Checking zealots and thresholds


def _resolve_zealot_spins(
    values: dict[int, Any], source: _TraitSource, nodes: NetworkNodes, start: GivenStart | str | None
) -> dict[int, Any]:
    """Return the values of the trait `zealot`, with a spin in the place of each True.

    A zealot that is only marked as one keeps its opinion, which the same table or the start must give. In a column
    without any -1, a 1 may also be just such a mark. So it is refused if the node's opinion is -1.
    """
    opinions = _known_opinions(values, source, start)
    has_negative_zealots = -1 in values.values()
    resolved = dict(values)
    for node, value in values.items():
        if value != 1:  # True is equal to 1
            continue
        origin_by_spin = {spins[node]: origin for origin, spins in opinions.items() if spins[node]}
        cell = source.column.cells[source.rows[node]]
        statement = f"the node '{nodes.name(node)}' has '{cell}' for {source.column.title}"
        if value is True:
            resolved[node] = _only_spin(origin_by_spin, statement)
        elif -1 in origin_by_spin and not has_negative_zealots:
            origin = origin_by_spin[-1]
            raise InputError(
                f"{statement}, which stands for the spin +1, but its {origin} is -1: write -1 or yes for a zealot that"
                f" keeps that opinion, or else make its {origin} +1"
            )
    return resolved


def _known_opinions(
    values: dict[int, Any], source: _TraitSource, start: GivenStart | str | None
) -> dict[str, dict[int, int | None]]:
    """Return the spins of the listed nodes according to each origin: a column of opinions, or "start"."""
    opinions = {
        column.title: {node: column.spins[source.rows[node]] for node in values} for column in source.opinion_columns
    }
    if isinstance(start, GivenStart):
        covers_nodes = len(start.up) > max(values, default=0)
        has_marks = any(value is True for value in values.values())
        may_be_marks = 0 in values.values() and start.up.any()  # a column of 1 and 0 may mean yes and no
        if covers_nodes and (has_marks or may_be_marks):
            opinions["start"] = {node: 1 if start.up[node] else -1 for node in values}
    elif isinstance(start, str) and requested_magnetization(start) == 1 and not opinions:
        opinions["start"] = dict.fromkeys(values, 1)
    return opinions


def _only_spin(origin_by_spin: dict[int | None, str], statement: str) -> float:
    """Return the spin that a marked zealot keeps. Refuse the table if no origin gives one, or if two disagree."""
    if len(origin_by_spin) == 1:
        return 1.0 if 1 in origin_by_spin else -1.0
    if origin_by_spin:
        doubt = f"its {origin_by_spin[1]} is +1 and its {origin_by_spin[-1]} is -1"
    else:
        doubt = "nothing says which spin it keeps"
    raise InputError(f"{statement}, but {doubt}: write 1 or -1 for each zealot, or give one column called spin")


def _check_thresholds(thresholds: dict[int, float], nodes: NetworkNodes) -> None:
    """Refuse thresholds that seem to be numbers of neighbours or percentages, and warn of any others above 1.

    A threshold is a share of the neighbours, so one above 1 is never met. The user may intend that, if the table
    uses a single such value, for example 2, or also has thresholds between 0 and 1.
    """
    above_one = {node: threshold for node, threshold in thresholds.items() if threshold > 1}
    if not above_one:
        return
    highest_node = max(above_one, key=lambda node: above_one[node])
    example = f"the node '{nodes.name(highest_node)}' has {above_one[highest_node]:.12g}"
    has_true_shares = any(0 < threshold < 1 for threshold in thresholds.values())
    has_several_large_values = len({threshold for threshold in above_one.values() if threshold >= 2}) > 1
    if has_several_large_values and not has_true_shares:
        raise InputError(
            f"the agents' thresholds look like numbers of neighbours or percentages: {example}. A threshold is a share"
            " of the neighbours, so divide by the degree or by 100. For agents that are never swayed, write 2"
        )
    log.warning("Thresholds above 1, which no share of neighbours can meet: %d; %s.", len(above_one), example)
