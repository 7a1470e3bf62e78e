"""A start goes by the names of the nodes wherever it has any."""

from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, scan, stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.api.common.starts import in_order
from gpu_nmmv.networks.resolve import resolve_network
from gpu_nmmv.runs.store.manifest import read_manifest

SPINS, AGES = {"=a": 1, "b": 1, "c": -1, "dé": -1}, {"=a": 5, "b": 6, "c": 7, "dé": 8}
GRAPH = nx.Graph([("c", "dé"), ("=a", "b")])
nx.set_node_attributes(GRAPH, SPINS, "opinion")
nx.set_node_attributes(GRAPH, AGES, "held")
TABLE = pd.DataFrame({"spin": SPINS, "age": AGES})
ONE = {"size": None, "beta": 1, "noise": 0.3, "realizations": 1, "burn_in": 0, "sweeps": 3, "record": "spins"}


def begun(out, start, graph=GRAPH, **more):
    """The spins and the ages by name."""
    scan(out, graph, start=start, **ONE | more)
    system = read_manifest(Path(out)).system
    names = system.network.names.tolist() if system.network.sizes else range(len(system.given.up))
    return dict(zip(names, 2 * system.given.up - 1)), dict(zip(names, system.given.ages))


@pytest.mark.parametrize(
    "start",
    [
        {"spins": pd.Series(SPINS), "ages": pd.Series(AGES)},
        {"spins": SPINS, "ages": [7, 8, 5, 6]},
        {"spins": "opinion", "ages": "held"},
        (SPINS, GRAPH.nodes(data="held")),
        TABLE,
        TABLE.rename_axis("who").reset_index(),
    ],
)
def test_spins_and_ages(tmp_path, start):
    assert begun(tmp_path, start) == (SPINS, AGES)


@pytest.mark.parametrize("start", [SPINS, pd.Series(SPINS), "opinion", [-1, -1, 1, 1]])
def test_spins_alone(tmp_path, start):
    assert begun(tmp_path, start)[0] == SPINS


def test_an_attribute_of_igraphs(tmp_path):
    assert begun(tmp_path, "opinion", igraph.Graph.from_networkx(GRAPH, vertex_attr_hashable="name"))[0] == SPINS


@pytest.mark.parametrize(
    "write",
    [
        lambda path: TABLE.to_csv(path),
        lambda path: TABLE.to_csv(path, header=False, sep="\t"),
        lambda path: TABLE.astype(float).to_csv(path, index_label="Node", sep=";", decimal=",", encoding="utf-16"),
    ],
)
def test_a_file(tmp_path, write):
    write(path := tmp_path / "start.csv")
    assert begun(tmp_path / "run", path) == (SPINS, AGES)


def test_numbered_nodes_go_by_their_numbers(tmp_path):
    spins = {2: -1, 0: 1, 1: 1}
    assert begun(tmp_path / "given", spins, nx.path_graph([2, 0, 1]))[0] == spins
    assert begun(tmp_path / "family", spins, "complete", size=3)[0] == spins


def test_what_a_run_recorded_starts_another(nmmv):
    begun("first", "opinion")
    Path("last.csv").write_text(nmmv("recorded first spins --format csv").stdout)
    last = gpu_nmmv.recorded("first", "spins")
    for out, start in (("file", "last.csv"), ("table", last[::-1])):
        assert begun(out, start)[0] == dict(zip(last["node"], last["spin"]))


def test_names_beyond_the_largest_component_are_passed_over(tmp_path):
    assert begun(tmp_path, SPINS, largest_component=True)[0] == {"c": -1, "dé": -1}


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (pd.Series(SPINS)[1:], "lacks '=a'"),
        (SPINS | {"e": 1}, "names the unknown 'e'"),
        ({"spins": SPINS, "ages": {"b": 1}}, "start's ages lacks"),
        (pd.concat([TABLE, -TABLE]), "several replicas"),
        ({"spins": "mood"}, "no node has the attribute 'mood'"),
        (TABLE.rename(columns={"spin": "s", "age": "a"}).assign(b=[0, 1, 0, 1]), "needs the columns node and spin"),
        (SPINS | {"b": np.nan}, r"node 'b' has the spin 'nan'"),
        ([1, 1, 2, -1], "node at place 2, counting from 0, has 2"),
        ({"spins": SPINS, "ages": AGES | {"c": 1.5}}, "node 'c' has the age '1.5'"),
        (pd.Series([-1, -1, 1, 1]), "only counts the rows"),
        ("mood", "the nodes have opinion, held"),
        ("nowhere.csv", "cannot be read"),
    ],
)
def test_refusals(tmp_path, start, cause):
    with pytest.raises(InputError, match=cause):
        begun(tmp_path / "run", start)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("header", "down", "up"), [("node,spin", "0", "1"), ("name,opinion", "FALSE", "TRUE"), ("who,vote", "-1", "1")]
)
def test_opinions_under_other_titles_and_in_other_codes(tmp_path, header, down, up):
    (file := tmp_path / "start.csv").write_text(f"{header}\nc,{down}\na,{up}\nb,{up}\n")
    assert in_order(file, None, resolve_network([("a", "b"), ("b", "c")]), False) == {"spins": [1, 1, -1]}


@pytest.mark.parametrize(
    ("written", "ages"),
    [
        (["3,000", "40", "0"], [3000, 40, 0]),
        (["3.000", "12.500", "1.000"], [3000, 12500, 1000]),
        (["3.000", "40.000", "0.000"], [3, 40, 0]),
        (["3 000", "7", "1"], [3000, 7, 1]),
        (["3.000", "2.000", "1.000"], None),
    ],
)
def test_ages_with_grouped_thousands_are_read_as_such_or_refused(tmp_path, written, ages):
    rows = "".join(f'{name},1,"{age}"\n' for name, age in zip("abc", written))
    (file := tmp_path / "start.csv").write_text("node,spin,age\n" + rows)
    network = resolve_network([("a", "b"), ("b", "c")])
    if ages:
        assert in_order(file, None, network, False)["ages"] == ages
    else:
        with pytest.raises(InputError, match="thousands or decimals"):
            in_order(file, None, network, False)


def test_a_run_from_a_files_attributes_resumes_and_repeats_without_the_file(tmp_path, monkeypatch, updates):
    graph, file, out = nx.karate_club_graph(), tmp_path / "club.gexf", tmp_path / "run"
    for node in graph:
        graph.nodes[node].update(label=f"member {node}", opinion=node % 2, threshold=node / 25)
    nx.write_gexf(graph, file)
    how = {"size": None, "rule": "threshold:t=0.5", "start": "opinion", "agents": "attributes"}
    scan(tmp_path / "whole", str(file), **how)
    with monkeypatch.context() as patch:
        assert scan(out, str(file), **how, **stop_after(patch, updates, 5), threads=1)["state"][0] != "complete"
    file.unlink()
    gpu_nmmv.resume(out, backend="numpy", progress=False)
    assert_same_run(out, tmp_path / "whole")
    assert scan(out, str(file), **how)["state"][0] == "complete"
    (config := tmp_path / "again.toml").write_text(gpu_nmmv.config(out))
    gpu_nmmv.scan(**gpu_nmmv.read_config(config), out=tmp_path / "again", backend="numpy", progress=False)
    assert_same_run(out, tmp_path / "again")


def test_a_scan_repeats_without_the_file_of_its_start(tmp_path):
    TABLE.to_csv(file := tmp_path / "start.csv")
    begun(tmp_path / "run", file)
    file.unlink()
    assert begun(tmp_path / "run", file) == (SPINS, AGES)


def test_zealots_that_are_only_marked_keep_their_start(tmp_path):
    scan(tmp_path, GRAPH, start=SPINS, agents={"zealot": {"b": True, "c": True}}, **ONE)
    named = read_manifest(tmp_path).system.society.named
    assert {list(GRAPH)[node]: side for node, side in zip(named.nodes, named.columns["zealot"])} == {"b": 1, "c": -1}
