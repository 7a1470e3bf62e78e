"""What a run stores beside its manifest: a user's graphs, agents, rule, activation tables and start."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.model.custom_rule import CustomRule
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.model.start import GivenStart, parse_start
from gpu_nmmv.networks.agents.parsing import parse_share, read_stored_agents
from gpu_nmmv.networks.agents.quenched_disorder import NAMED_AGENTS_PREFIX, NamedAgents, QuenchedDisorder
from gpu_nmmv.networks.families.collection import GraphCollection, given_graphs
from gpu_nmmv.networks.graphs.graph import Graph, from_edges
from gpu_nmmv.networks.graphs.real_weighted import RealWeightedGraph, from_real_weights
from gpu_nmmv.networks.graphs.weighted import from_links
from gpu_nmmv.networks.network import FixedNetwork, Network
from gpu_nmmv.runs.plan.system import System, table_digest
from gpu_nmmv.runs.store.files import read_arrays, write_arrays, write_whole

GRAPH, RULE, TABLES, START, AGENTS = "graph.npz", "rule.npz", "activation.npz", "start.npz", "agents.npz"


def graph_files(path: Path, count: int) -> list[Path]:
    return [path / GRAPH] if count == 1 else [path / f"graph-{number}.npz" for number in range(count)]


def write_belongings(path: Path, system: System) -> None:
    graphs = given_graphs(system.network)
    for file, graph in zip(graph_files(path, len(graphs)), graphs):
        text = graph.names.dtype == object  # kept as the bytes of a JSON list, so that nothing is pickled
        names = np.frombuffer(json.dumps(graph.names.tolist()).encode(), np.uint8) if text else graph.names
        write_arrays(file, _arrays_of(graph.given) | {"names": names})
    if named := system.society.named:
        write_arrays(path / AGENTS, {"nodes": named.nodes} | named.columns)
    if tables := system.activation.tables:
        write_whole(path / TABLES, lambda file: np.savez_compressed(file, beta=list(tables), nu=list(tables.values())))
    if own := system.rule.custom:
        (degrees, noise), rows = zip(*own.stored_rows), np.concatenate(list(own.stored_rows.values()), axis=-1)
        write_whole(path / RULE, lambda file: np.savez_compressed(file, degree=degrees, noise=noise, parts=rows))
    if system.given:
        write_arrays(path / START, {"spins": 2 * system.given.up.astype(np.int8) - 1, "ages": system.given.ages})


def _arrays_of(graph: Graph) -> dict[str, Any]:
    """Return what `_graph_from` makes this graph from. Real weights are kept as given and as the kernels count them."""
    edges, weights = graph.links()
    if graph.is_unweighted_undirected:
        return {"edges": edges}
    arrays = {"edges": edges, "weights": weights, "unit": graph.unit, "directed": graph.directed}
    if isinstance(graph, RealWeightedGraph):
        arrays |= {"weights": graph.given_links()[1], "counted": np.abs(graph.matrix.data)}
        arrays |= {"shares_rows": graph.shares_table_rows, "lowest_noise": graph.lowest_noise}
    return arrays


def _graph_from(arrays: dict[str, np.ndarray], nodes: int) -> Graph:
    if "weights" not in arrays:
        return from_edges(nodes, arrays["edges"])
    edges, weights, unit, directed = arrays["edges"], arrays["weights"], float(arrays["unit"]), bool(arrays["directed"])
    if "counted" not in arrays:
        return from_links(nodes, edges, weights, unit, directed)
    graph = from_real_weights(nodes, edges, weights, directed)
    return graph.with_integer_weights(
        arrays["counted"], unit, bool(arrays["shares_rows"]), float(arrays["lowest_noise"])
    )


def _restored(file: Path, what: str, read: Callable[[], Any], fits: Callable[[Any], bool], given: Any) -> Any:
    """What is `given`, if it fits, stands in for a damaged file."""
    with suppress(Exception):  # zip, zlib and NumPy each report damage in their own way
        if fits(found := read()):
            return found
    if given is None or not fits(given):
        raise InputError(f"{file} is damaged: run the scan again with the original {what} to restore it")
    log.warning("%s is damaged, and is restored from your %s.", file, what)
    return given


def read_graphs(path: Path, label: str, identity: str, count: int, given: System | None) -> Network:
    from gpu_nmmv.networks.io.formats.arrays import read_stored_graph

    def read() -> Network:
        graphs = []
        for arrays in map(read_arrays, graph_files(path, count)):
            names = read_stored_graph(arrays).names
            graphs.append(FixedNetwork(_graph_from(arrays, len(names)), names, label))
        return graphs[0] if count == 1 else GraphCollection(graphs, label)

    file = path / (GRAPH if count == 1 else "graph-*.npz")
    found: Network = _restored(
        file, "network", read, lambda network: network.identity == identity, given and given.network
    )
    return found


def read_tables(path: Path, digests: dict[float, str | None], given: System | None) -> dict[float, np.ndarray]:
    def fits(tables: dict[float, np.ndarray]) -> bool:
        return all(beta in tables and digest in (None, table_digest(tables[beta])) for beta, digest in digests.items())

    def read() -> dict[float, np.ndarray]:
        stored = read_arrays(path / TABLES)
        return dict(zip(stored["beta"].tolist(), stored["nu"]))

    tables = _restored(path / TABLES, "activation", read, fits, given and given.activation.tables)
    return {beta: tables[beta] for beta in digests}


def read_rule(path: Path, mark: str, top: float, given: System | None) -> CustomRule:
    def read() -> CustomRule:
        stored = read_arrays(path / RULE)
        rows = np.split(stored["parts"], np.cumsum(stored["degree"] + 1)[:-1], axis=-1)
        return CustomRule(
            None, dict(zip(zip(stored["degree"].tolist(), stored["noise"].tolist()), rows)), stored_upper_end=top
        )

    found: CustomRule = _restored(
        path / RULE, "rule", read, lambda own: own.fingerprint == mark, given and given.rule.custom
    )
    return found


def read_society(
    path: Path, settings: dict[str, Any], rule: Rule, searched: bool, given: System | None
) -> QuenchedDisorder:
    entries, named = settings.get("agents", []), None
    if entries and entries[0].startswith(NAMED_AGENTS_PREFIX):
        label, *entries = entries

        def fits(found: NamedAgents) -> bool:
            return bool(found.label == label)

        read = partial(read_stored_agents, path / AGENTS, rule)
        named = _restored(path / AGENTS, "table of agents", read, fits, given and given.society.named)
    shares = tuple(parse_share(entry, rule) for entry in entries)
    return QuenchedDisorder(named, shares, settings.get("negative_links", 0), exact_on_average=searched)


def read_start(path: Path, label: str, given: System | None) -> GivenStart:
    found: GivenStart = _restored(
        path / START,
        "start",
        lambda: parse_start(path / START)[1],
        lambda start: start.label == label,
        given and given.given,
    )
    return found
