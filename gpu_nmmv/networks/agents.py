"""`--agents` and `--negative-links`: from whatever a user gives to a `Society`, checked."""

import os
import re
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, number, place
from gpu_nmmv.model.agents import USUAL, YES_OR_NO, checked_key, checked_trait
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.model.start import Given
from gpu_nmmv.networks.named_agents import EXAMPLE, named_agents
from gpu_nmmv.networks.network import Network
from gpu_nmmv.networks.node_names import Nodes
from gpu_nmmv.networks.node_tables import is_table_file, values_of
from gpu_nmmv.networks.society import SLACK, VARIED, Named, Share, Society


def entries_of(agents: Any) -> list[Any]:
    """Shares, and at most one table. One text may hold several shares, with commas between them."""
    if agents is None:
        return []
    if isinstance(agents, list | tuple):
        return [entry for each in agents for entry in entries_of(each)]
    return re.split(r",\s*(?=[^,=:]+:)", agents.strip()) if is_share(agents) else [agents]


def is_share(entry: Any) -> bool:
    return isinstance(entry, str) and "=" in entry and not is_table_file(entry) and not os.path.isfile(entry)


def with_share(agents: Any, share: float) -> list[Any]:
    """For a study. Entries that have no share get this one; if all have one, it replaces each."""
    entries = entries_of(agents)
    shares = [entry for entry in entries if is_share(entry)]
    if not shares:
        raise InputError("share cannot be varied without agents that have one, as in --agents contrarian=yes")
    varied = [entry for entry in shares if ":" not in entry] or shares
    return [f"{VARIED}{share}:{each.split(':')[-1]}" if is_share(each) and each in varied else each for each in entries]


def make_society(
    agents: Any,
    negative_links: Any,
    rule: Rule,
    network: Network | None,
    graph: Any = None,
    trimmed: bool = False,
    start: Given | str | None = None,
) -> Society:
    """Return the agents and the share of negative links, checked.

    `graph` is the network as the user gave it, which may be `trimmed` of some nodes. `start` is the run's start by
    node, or else its label: a zealot that is only marked as one keeps the spin that it has there.
    """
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
    named = None
    if tables and isinstance(tables[0], str | os.PathLike) and os.fspath(tables[0]).endswith(".npz"):
        named = read_stored(place("agents", tables[0]), rule)
    elif tables and network:
        named = named_agents(tables[0], rule, Nodes.of(network, graph, trimmed), start)
    return Society(named, shares, negative)


def parse_share(text: str, rule: Rule) -> Share:
    fraction, colon, rest = text.removeprefix(VARIED).partition(":")
    if not colon:
        raise InputError(f"the agents '{text}' lack their share: write it as in {EXAMPLE}, or give --vary share=...")
    traits: dict[str, float] = {}
    for item in rest.split(","):
        key, _, cell = (part.strip() for part in item.partition("="))
        if checked_key(key, rule) in traits:
            raise InputError(f"the agents '{text}' give {key} twice")
        traits[key] = checked_trait(key, values_of([cell])[0], rule)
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
            checked_trait(checked_key(key, rule), each, rule)
    return Named(nodes, columns)
