"""`--agents` and `--negative-links`: from whatever a user gives to a `Society`, checked."""

import difflib
import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, choice, number, place
from gpu_nmmv.log import log
from gpu_nmmv.model.agents import USUAL
from gpu_nmmv.model.integers import check_resolved
from gpu_nmmv.model.rule import RULE_PARAMETERS, Rule
from gpu_nmmv.model.rules import RULES
from gpu_nmmv.networks import node_tables
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.node_tables import NODE_COLUMNS
from gpu_nmmv.networks.own import given_graphs
from gpu_nmmv.networks.society import SLACK, VARIED, Named, Share, Society

KEYS = (*USUAL, *RULE_PARAMETERS)
YES_OR_NO = ("contrarian", "ages", "repeat")

ATTRIBUTES = "attributes"
"""Stands for all node attributes of a networkx or igraph graph that are called like a key."""

EXAMPLE = "0.1:contrarian=yes"


def entries_of(agents: Any) -> list[Any]:
    """Shares, and at most one table. One text may hold several shares, with commas between them."""
    if agents is None:
        return []
    if isinstance(agents, list | tuple):
        return [entry for each in agents for entry in entries_of(each)]
    return re.split(r",\s*(?=[^,=:]+:)", agents.strip()) if is_share(agents) else [agents]


def is_share(entry: Any) -> bool:
    return (
        isinstance(entry, str) and "=" in entry and not node_tables.is_table_file(entry) and not os.path.isfile(entry)
    )


def with_share(agents: Any, share: float) -> list[Any]:
    """For a study. Entries that have no share get this one; if all have one, it replaces each."""
    entries = entries_of(agents)
    shares = [entry for entry in entries if is_share(entry)]
    if not shares:
        raise InputError("share cannot be varied without agents that have one, as in --agents contrarian=yes")
    varied = [entry for entry in shares if ":" not in entry] or shares
    return [f"{VARIED}{share}:{each.split(':')[-1]}" if is_share(each) and each in varied else each for each in entries]


def make_society(
    agents: Any, negative_links: Any, rule: Rule, network: Network | None, graph: Any = None, trimmed: bool = False
) -> Society:
    """`graph` is the network as the user gave it, which may be `trimmed` of some nodes."""
    entries = entries_of(agents)
    shares = tuple(parse_share(entry, rule) for entry in entries if is_share(entry))
    if sum(each.fraction for each in shares) > 1 + SLACK:
        raise InputError("the shares of the agents add up to more than 1: no node can be in two of them")
    tables = [entry for entry in entries if not is_share(entry)]
    if len(tables) > 1:
        raise InputError("give the agents by name in one table, with a column for each key")
    if tables and network is None:
        raise InputError("agents by name need a network with nodes: give shares instead")
    negative = number("negative_links", 0 if negative_links is None else negative_links, 0, 1)
    if negative and network and network.complete:
        raise InputError("the complete graph keeps no links, so none can be negative: use a dense rr or er instead")
    named = _named(tables[0], rule, network, graph, trimmed) if tables and network else None
    return Society(named, shares, negative)


def parse_share(text: str, rule: Rule) -> Share:
    fraction, colon, rest = text.removeprefix(VARIED).partition(":")
    if not colon:
        raise InputError(f"the agents '{text}' lack their share: write it as in {EXAMPLE}, or give --vary share=...")
    traits: dict[str, float] = {}
    for item in rest.split(","):
        key, _, cell = (part.strip() for part in item.partition("="))
        if _key(key, rule) in traits:
            raise InputError(f"the agents '{text}' give {key} twice")
        traits[key] = _checked(key, node_tables.value(cell), rule)
    if traits.get("zealot") and len(traits) > 1:
        raise InputError(f"the agents '{text}' are zealots, who never flip, so their other keys would do nothing")
    if all(each == USUAL.get(key) for key, each in traits.items()):
        raise InputError(f"the agents '{text}' would be like any other: leave them out")
    words = [
        f"{key}={('no', 'yes')[int(each)] if key in YES_OR_NO else f'{each:.12g}'}"
        for key, each in sorted(traits.items())
    ]
    share = float(f"{number('the share of some agents', fraction, 0, 1):.12g}")
    return Share(share, traits, ",".join(words), text.startswith(VARIED))


def _key(key: str, rule: Rule) -> str:
    if choice("key of the agents", key, KEYS) not in (*USUAL, *(() if rule.own else RULES[rule.name].checks)):
        raise InputError(f"the agents have a {key} of their own, which is no parameter of {rule}")
    return key


def _checked(key: str, value: Any, rule: Rule) -> float:
    what = f"an agent's {key}"
    if key in YES_OR_NO:
        if value not in (0, 1):
            raise InputError(f"{what} must be yes or no, not '{value}'")
        return float(value)
    if key == "zealot":
        if value not in (-1, 0, 1):
            raise InputError(f"{what} must be 1, -1 or 0, not '{value}'")
        return float(value) + 0.0
    if key in USUAL:
        checked = number(what, value, 0, rule.noise.most if key == "noise" else 1)
        check_resolved(what, np.minimum([checked], 1))
    else:
        checked = RULES[rule.name].checks[key](what, value)
    return float(f"{checked:.12g}")  # as a rule's own parameters are


def _named(given: Any, rule: Rule, network: Network, graph: Any, trimmed: bool) -> Named | None:
    if isinstance(given, str | os.PathLike) and os.fspath(given).endswith(".npz"):
        return read_stored(place("agents", given), rule)
    by_key = {_key(key, rule): pairs for key, pairs in _pairs_by_key(given, graph).items()}
    nodes = node_tables.node_names(network, "agents")
    if nodes is None:
        labels = {node_tables.spelled(label) for pairs in by_key.values() for label, _ in pairs}
        places = {label: int(label) for label in labels if label.isdecimal() and len(label) < 11}
    else:
        places = {name: place for place, name in enumerate(nodes)}
    found: dict[str, dict[int, float]] = {}
    dropped = {node_tables.spelled(name) for each in given_graphs(network) for name in each.dropped} - places.keys()
    lost: set[str] = set()
    for key, pairs in by_key.items():
        filled = [(label, cell) for label, cell in pairs if not _is_blank(cell)]
        # A run's own copy of a trimmed network no longer knows what it has dropped.
        what, unchecked = f"agents' values of {key}", trimmed and _is_gone(graph)
        values = node_tables.by_name(filled, [*places, *dropped], what, every=False, trimmed=unchecked)
        lost |= values.keys() & dropped
        values = {name: each for name, each in values.items() if name in places}
        checked = {each: _checked(key, each, rule) for each in set(values.values())}
        if unusual := {places[name]: checked[each] for name, each in values.items() if each != USUAL.get(key)}:
            found[key] = unusual
    if lost:
        log.warning("%d of the agents by name lie outside the largest component, and are left out.", len(lost))
    if not found:
        log.warning("The table of agents has none that differs from the others.")
        return None
    named = sorted({node for values in found.values() for node in values})
    columns = {key: np.array([found[key].get(node, math.nan) for node in named]) for key in sorted(found)}
    return Named(np.array(named, np.int64), columns)


def _is_gone(graph: Any) -> bool:
    return isinstance(graph, str | os.PathLike) and not os.path.exists(place("network", graph))


def _is_blank(cell: Any) -> bool:
    import pandas as pd

    return cell.strip().lower() in ("", "na", "nan") if isinstance(cell, str) else bool(pd.isna(cell))


def _pairs_by_key(given: Any, graph: Any) -> dict[str, list[tuple[Any, Any]]]:
    """For each key, the nodes' names with their cells."""
    if isinstance(given, str) and given == ATTRIBUTES:
        given = {key: key for key in KEYS if node_tables.attribute(graph, key)}
        if not given:
            raise InputError(
                f"no node has an attribute called {', '.join(KEYS)}: only networkx and igraph graphs have any"
            )
    if isinstance(given, str | os.PathLike):
        if isinstance(given, str) and not os.path.exists(place("agents", given)) and "." not in given:
            raise InputError(f"the agents '{given}' are neither a file nor a share such as {EXAMPLE}")
        given = node_tables.read_file(given, "table of agents", (*NODE_COLUMNS, *KEYS), [])
    if hasattr(given, "columns"):
        titles = {str(title).strip().lower(): title for title in given.columns}
        names = [titles.pop(word) for word in NODE_COLUMNS if word in titles]
        if not names and not node_tables.is_labelled(given) and given.index.tolist() != _own_order(graph):
            raise InputError(f"a table of agents needs the column node, and has {', '.join(map(str, given))}")
        table = given.set_index(names[0]) if names else given
        if idle := [key for key in titles if not difflib.get_close_matches(key, KEYS)]:  # a misspelt key is refused
            log.warning("In the table of agents, no trait is called %s, so that is passed over.", " or ".join(idle))
            titles = {key: title for key, title in titles.items() if key not in idle}
        if not titles:
            raise InputError(f"a table of agents needs a column for one of {', '.join(KEYS)}")
        given = {key: table[title] for key, title in titles.items()}
    if not isinstance(given, Mapping):
        raise InputError(
            f"agents must be a file, a table, a dictionary or a share such as {EXAMPLE}, not {given!r:.60}"
        )
    return {str(key): _pairs(str(key), values, graph) for key, values in given.items()}


def _own_order(graph: Any) -> list[Any] | None:
    """A table that only counts its rows is by name if a networkx graph's nodes count likewise."""
    return list(graph.nodes) if hasattr(graph, "nodes") else None


def _pairs(key: str, values: Any, graph: Any) -> list[tuple[Any, Any]]:
    if isinstance(values, str):
        if not (pairs := list(node_tables.attribute(graph, values))):
            raise InputError(f"no node has the attribute '{values}': only networkx and igraph graphs have any")
        return pairs
    if not hasattr(values, "items"):
        raise InputError(f"the agents' {key} must be a dictionary by node, or the name of a node attribute")
    return list(values.items())


def read_stored(path: Any, rule: Rule) -> Named:
    """As a run keeps them."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            columns = dict(stored)
        nodes = columns.pop("nodes").astype(np.int64)
        columns = {key: values.astype(float).reshape(nodes.shape) for key, values in columns.items()}
    except Exception as error:  # zip, zlib and NumPy each report damage in their own way
        raise InputError(f"cannot read {path}, which should be the agents.npz of a run: {error}") from None
    for key, values in columns.items():
        for each in np.unique(values[~np.isnan(values)]).tolist():
            _checked(_key(key, rule), each, rule)
    return Named(nodes, columns)
