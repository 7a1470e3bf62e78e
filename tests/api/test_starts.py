"""A start goes by the names of the nodes wherever it has any."""

from pathlib import Path
from typing import NamedTuple

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, resolve_network, scan, stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.api.running.starts import start_in_node_order
from gpu_nmmv.runs.store.manifest import read_manifest

SPINS = {"=a": 1, "b": 1, "c": -1, "dé": -1}
AGES = {"=a": 5, "b": 6, "c": 7, "dé": 8}
GRAPH = nx.Graph([("c", "dé"), ("=a", "b")])
nx.set_node_attributes(GRAPH, SPINS, "opinion")
nx.set_node_attributes(GRAPH, AGES, "held")
TABLE = pd.DataFrame({"spin": SPINS, "age": AGES})
ONE_REPLICA = {"size": None, "beta": 1, "noise": 0.3, "realizations": 1, "burn_in": 0, "sweeps": 3, "record": "spins"}


class StoredStart(NamedTuple):
    spins: dict
    ages: dict


def stored_start(out, start, graph=GRAPH, **options):
    """Scan from a start, and return the initial spins and ages that the run has stored, by the names of the nodes."""
    scan(out, graph, start=start, **ONE_REPLICA | options)
    system = read_manifest(Path(out)).system
    names = system.network.names.tolist() if system.network.sizes else range(len(system.given_start.up))
    return StoredStart(dict(zip(names, 2 * system.given_start.up - 1)), dict(zip(names, system.given_start.ages)))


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
def test_ages_go_by_name_with_the_spins(tmp_path, start):
    assert stored_start(tmp_path, start) == (SPINS, AGES)


@pytest.mark.parametrize("start", [SPINS, pd.Series(SPINS), "opinion", [-1, -1, 1, 1]])
def test_spins_alone_go_by_name(tmp_path, start):
    assert stored_start(tmp_path, start).spins == SPINS


def test_a_start_may_be_an_attribute_of_an_igraph_graph(tmp_path):
    assert (
        stored_start(tmp_path, "opinion", igraph.Graph.from_networkx(GRAPH, vertex_attr_hashable="name")).spins == SPINS
    )


@pytest.mark.parametrize(
    "write",
    [
        lambda path: TABLE.to_csv(path),
        lambda path: TABLE.to_csv(path, header=False, sep="\t"),
        lambda path: TABLE.astype(float).to_csv(path, index_label="Node", sep=";", decimal=",", encoding="utf-16"),
    ],
)
def test_a_start_may_be_a_file_in_any_common_dialect(tmp_path, write):
    write(path := tmp_path / "start.csv")
    assert stored_start(tmp_path / "run", path) == (SPINS, AGES)


def test_numbered_nodes_go_by_their_numbers(tmp_path):
    spins = {2: -1, 0: 1, 1: 1}
    assert stored_start(tmp_path / "given", spins, nx.path_graph([2, 0, 1])).spins == spins
    assert stored_start(tmp_path / "family", spins, "complete", size=3).spins == spins


def test_the_recorded_spins_of_one_run_can_start_another(nmmv):
    stored_start("first", "opinion")
    Path("last.csv").write_text(nmmv("recorded first spins --format csv").stdout)
    last = gpu_nmmv.recorded("first", "spins")
    for out, start in (("file", "last.csv"), ("table", last[::-1])):
        assert stored_start(out, start).spins == dict(zip(last["node"], last["spin"]))


def test_names_beyond_the_largest_component_are_passed_over(tmp_path):
    assert stored_start(tmp_path, SPINS, largest_component=True).spins == {"c": -1, "dé": -1}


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
def test_a_bad_start_is_refused_before_anything_is_written(tmp_path, start, cause):
    with pytest.raises(InputError, match=cause):
        stored_start(tmp_path / "run", start)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("header", "down", "up"), [("node,spin", "0", "1"), ("name,opinion", "FALSE", "TRUE"), ("who,vote", "-1", "1")]
)
def test_common_spellings_of_opinions_are_understood(tmp_path, header, down, up):
    (file := tmp_path / "start.csv").write_text(f"{header}\nc,{down}\na,{up}\nb,{up}\n")
    assert start_in_node_order(file, None, resolve_network([("a", "b"), ("b", "c")]), False) == {"spins": [1, 1, -1]}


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
        assert start_in_node_order(file, None, network, False)["ages"] == ages
    else:
        with pytest.raises(InputError, match="thousands or decimals"):
            start_in_node_order(file, None, network, False)


FROM_ATTRIBUTES = {"size": None, "rule": "threshold:t=0.5", "start": "opinion", "agents": "attributes"}


@pytest.fixture
def deleted_file(tmp_path, monkeypatch, updates):
    """Make the runs "whole" and "cut" from the node attributes in a file, delete the file, and return its path."""
    graph = nx.karate_club_graph()
    for node in graph:
        graph.nodes[node].update(label=f"member {node}", opinion=node % 2, threshold=node / 25)
    file = tmp_path / "club.gexf"
    nx.write_gexf(graph, file)
    scan(tmp_path / "whole", str(file), **FROM_ATTRIBUTES)
    with monkeypatch.context() as patch:
        status = scan(tmp_path / "cut", str(file), **FROM_ATTRIBUTES, **stop_after(patch, updates, 5), threads=1)
    assert status["state"][0] != "complete"
    file.unlink()
    return str(file)


def test_a_run_from_attributes_resumes_without_their_file(tmp_path, deleted_file):
    gpu_nmmv.resume(tmp_path / "cut", backend="numpy", progress=False)
    assert_same_run(tmp_path / "cut", tmp_path / "whole")


def test_the_same_scan_finishes_a_run_from_attributes_without_their_file(tmp_path, deleted_file):
    assert scan(tmp_path / "cut", deleted_file, **FROM_ATTRIBUTES)["state"][0] == "complete"


def test_the_configuration_repeats_a_run_from_attributes_without_their_file(tmp_path, deleted_file):
    config = tmp_path / "again.toml"
    config.write_text(gpu_nmmv.config(tmp_path / "whole"))
    gpu_nmmv.scan(**gpu_nmmv.read_config(config), out=tmp_path / "again", backend="numpy", progress=False)
    assert_same_run(tmp_path / "whole", tmp_path / "again")


def test_a_scan_repeats_without_the_file_of_its_start(tmp_path):
    TABLE.to_csv(file := tmp_path / "start.csv")
    stored_start(tmp_path / "run", file)
    file.unlink()
    assert stored_start(tmp_path / "run", file) == (SPINS, AGES)


def test_zealots_that_are_only_marked_keep_their_start(tmp_path):
    scan(tmp_path, GRAPH, start=SPINS, agents={"zealot": {"b": True, "c": True}}, **ONE_REPLICA)
    named = read_manifest(tmp_path).system.quenched_disorder.named
    assert {list(GRAPH)[node]: side for node, side in zip(named.nodes, named.columns["zealot"])} == {"b": 1, "c": -1}


AT_SWEEP_0 = {"observe": "m,mean_age,active_links", "observe_at": 0, "size": 40}
ARRAYS = {"spins": np.resize([1, 1, 1, -1], 40), "ages": np.arange(40)}


@pytest.fixture(scope="module")
def state_from_magnetization():
    """Return the observables at sweep 0 of a start with m = -1/4, which has 15 spins up and 25 down."""
    return gpu_nmmv.observed(scan(None, start=-0.25, **AT_SWEEP_0, realizations=64)).iloc[0]


def test_a_start_has_exactly_the_requested_magnetization(state_from_magnetization):
    assert (state_from_magnetization["m"], state_from_magnetization["m_err"]) == (-0.25, 0)


def test_a_start_from_a_magnetization_places_its_spins_at_random(state_from_magnetization):
    share_of_unequal_pairs = 2 * 15 * 25 / 40 / 39
    deviation = state_from_magnetization["active_links"] - share_of_unequal_pairs
    assert abs(deviation) < 4 * state_from_magnetization["active_links_err"]


@pytest.fixture
def resumed_from_arrays(nmmv):
    """Begin the run "given" from ARRAYS, and finish it from its folder alone."""
    scan("given", start=ARRAYS, **AT_SWEEP_0, max_time=1e-9)
    nmmv("resume given")


def test_a_resumed_run_keeps_its_given_start(resumed_from_arrays):
    assert gpu_nmmv.observed("given")[["m", "mean_age"]].iloc[0].tolist() == [0.5, 19.5]


def test_an_npz_file_gives_the_run_of_its_arrays(resumed_from_arrays):
    np.savez("start.npz", **ARRAYS)
    scan("file", start="start.npz", **AT_SWEEP_0)
    assert_same_run("given", "file")


@pytest.mark.parametrize(
    ("start", "cause"), [([0, 1] * 20, r"\+1 or -1"), ([1] * 9, "9 spins"), (1.5, "must lie in"), ("odered", "ordered")]
)
def test_a_bad_start_on_a_built_in_network_is_refused(tmp_path, start, cause):
    with pytest.raises(InputError, match=cause):
        scan(tmp_path / "never", start=start)
