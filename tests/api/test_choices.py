"""Directions and signs need the user's choice wherever a number is computed, and a stored run keeps its choice."""

import json
import zipfile
from xml.dom import minidom

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same_run, resolve_network, scan

import gpu_nmmv
from gpu_nmmv import InputError, read_config
from gpu_nmmv.networks.graphs.weighted import from_links
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.runs.store.manifest import read_manifest

GIVEN_SIZE = {"size": None, "threads": 1}
OPTIONS = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}


def directed_ring(size, seed=0):
    return nx.cycle_graph(size, nx.DiGraph)


def signed_ring(size, seed=0):
    graph = nx.cycle_graph(size)
    graph[0][1]["weight"] = -1
    return graph


CALLS = {
    "scan": lambda make_graph: gpu_nmmv.scan(make_graph(9), noise=0.1, **OPTIONS),
    "phase diagram": lambda make_graph: gpu_nmmv.phase_diagram(make_graph(9), **OPTIONS),
    "theory": lambda make_graph: gpu_nmmv.theory.critical(make_graph(9), regime="standard"),
    "study": lambda make_graph: gpu_nmmv.scan(
        vary={"network": [nx.path_graph(9), make_graph(9)]}, noise=0.1, **OPTIONS
    ),
    "several graphs": lambda make_graph: gpu_nmmv.scan([nx.path_graph(8), make_graph(9)], noise=0.1, **OPTIONS),
    "function": lambda make_graph: gpu_nmmv.scan(make_graph, size=9, noise=0.1, **OPTIONS),
    "function in a search": lambda make_graph: gpu_nmmv.phase_diagram(make_graph, **OPTIONS),
    "function in theory": lambda make_graph: gpu_nmmv.theory.critical(make_graph, size=9, regime="standard"),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("make_graph", "choices"), [(directed_ring, "along .* against .* both"), (signed_ring, "--weights none")]
)
def test_no_number_is_given_without_a_choice(call, make_graph, choices):
    with pytest.raises(InputError, match=choices):
        CALLS[call](make_graph)


@pytest.mark.parametrize(
    "text",
    [
        "Source,Target,Type\n1,2,Directed\n2,3,Undirected\n",
        "from,to,directed\n1,2,TRUE\n2,3,FALSE\n",
        "# Directed graph: votes\n1 2\n2 3\n",
        "a -> b\nb -> c\n",
        "*Vertices 3\n*Matrix\n0 1 0\n0 0 1\n1 0 0\n",
        json.dumps({"graph": {"directed": True, "nodes": [{"id": 1}, {"id": 2}], "edges": [{"from": 1, "to": 2}]}}),
    ],
)
def test_a_file_may_say_in_many_ways_that_it_is_directed(tmp_path, text):
    (tmp_path / "network").write_text(text)
    with pytest.raises(InputError, match="--direction both"):
        resolve_network(tmp_path / "network")


RING = nx.to_numpy_array(nx.cycle_graph(6))


@pytest.mark.parametrize(
    "network", [nx.DiGraph(nx.cycle_graph(6)), np.triu(RING), np.tril(RING), RING * np.arange(1, 7), RING + np.eye(6)]
)
def test_no_choice_is_needed_where_directions_make_no_difference(network):
    assert resolve_network(network).identity == resolve_network(RING).identity


@pytest.mark.parametrize("kind", ["matrix", "list"])
def test_one_unequal_pair_does_not_silently_double_all_weights(kind):
    matrix = RING.copy()
    matrix[0, 1] = 1.1
    network = matrix if kind == "matrix" else [(*pair, matrix[pair]) for pair in zip(*matrix.nonzero())]
    with pytest.raises(InputError, match=r"from '0' to '1' is 1\.1, but 1 back.* added up"):
        resolve_network(network, weights="auto")


def test_the_built_in_directed_family_cannot_be_made_mutual():
    with pytest.raises(InputError, match="for your own networks"):
        resolve_network("directed:k=3", direction="both")


def test_a_network_that_needs_a_choice_is_described_without_a_theory(caplog):
    table = gpu_nmmv.network(directed_ring(9))
    assert table["edges"][0] == 9
    assert np.isnan(table["hmf_f_c"][0])
    assert "--direction along" in caplog.text


def test_a_network_that_needs_a_choice_is_not_exported(tmp_path):
    with pytest.raises(InputError, match="--direction"):
        gpu_nmmv.network(directed_ring(9), export=tmp_path / "ring.txt")


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    ("make_graph", "choice"), [(directed_ring, {"direction": "both"}), (signed_ring, {"weights": "none"})]
)
def test_a_run_that_ignored_directions_or_signs_goes_on_without_the_choice(
    tmp_path, caplog, make_graph, choice, as_function
):
    network, options = (make_graph, GIVEN_SIZE | {"size": 9}) if as_function else (make_graph(9), GIVEN_SIZE)
    scan(tmp_path / "whole", network, **options | choice | {"realizations": 3})
    scan(tmp_path / "extended", network, **options | choice | {"realizations": 2})
    scan(tmp_path / "extended", network, **options | {"realizations": 3})
    assert "keeps to that" in caplog.text
    assert_same_run(tmp_path / "whole", tmp_path / "extended")


def test_a_run_keeps_its_reading_of_a_file_that_would_be_refused_as_ambiguous(tmp_path, caplog):
    file = tmp_path / "two.zip"
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("path.txt", "0 1\n1 2\n")
        archive.writestr("triangle.txt", "0 1\n1 2\n2 0\n")
    scan(tmp_path / "run", file, network_format="auto:member=triangle.txt", **GIVEN_SIZE)
    scan(tmp_path / "run", file, repeats=2, **GIVEN_SIZE)
    assert "member=triangle.txt, and keeps to that" in caplog.text


def test_a_run_that_kept_directions_is_not_joined_without_them(tmp_path):
    scan(tmp_path, directed_ring(9), direction="along", **GIVEN_SIZE)
    with pytest.raises(InputError, match="--direction along"):
        scan(tmp_path, directed_ring(9), **GIVEN_SIZE)


def test_a_run_with_rounded_weights_is_not_mixed_with_exact_ones(tmp_path):
    file = tmp_path / "thirds.txt"
    file.write_text(f"0 1 {1 / 3}\n1 2 {2 / 3}\n")
    graph = from_links(3, np.array([[0, 1], [1, 2]]), np.array([333, 667]), 0.001, directed=False)
    scan(tmp_path / "run", FixedNetwork(graph, np.arange(3), str(file)), **GIVEN_SIZE)
    with pytest.raises(InputError, match=r"rounded .*nmmv resume"):
        scan(tmp_path / "run", file, weights="auto", **GIVEN_SIZE)


REAL_WEIGHTS = np.random.default_rng(1).normal(size=(7, 7))


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (REAL_WEIGHTS, {"direction": "against", "weights": "auto", "rule": "glauber"}),
        (REAL_WEIGHTS + REAL_WEIGHTS.T, {"weights": "auto", "rule": "watts:t=0.3", "negative_links": 0.2}),
        ([(0, 1, 0.5), (1, 2, 0.25), (3, 4, np.pi)], {"weights": "auto", "largest_component": True}),
        (REAL_WEIGHTS, {"direction": "both", "weights": "none"}),
        ([REAL_WEIGHTS, RING], {"direction": "along", "weights": "auto"}),
    ],
)
def test_a_runs_config_repeats_it(tmp_path, network, options):
    scan(tmp_path / "run", network, **GIVEN_SIZE | options | {"noise": 0.4})
    (tmp_path / "scan.toml").write_text(gpu_nmmv.config(tmp_path / "run"))
    gpu_nmmv.scan(**read_config(tmp_path / "scan.toml"), out=tmp_path / "again", threads=1, progress=False)
    assert_same_run(tmp_path / "run", tmp_path / "again")


def test_a_study_of_rules_shares_one_network_of_real_weights(tmp_path):
    options = {"weights": "auto", "vary": {"rule": ["majority", "voter", "glauber"]}, "noise": 0.4}
    scan(tmp_path, REAL_WEIGHTS + REAL_WEIGHTS.T, **GIVEN_SIZE | options)
    assert set(gpu_nmmv.results(tmp_path)["rule"]) == {"majority", "voter", "glauber"}


def test_a_figure_of_nodes_is_valid_svg_whatever_their_names(tmp_path):
    scan(tmp_path / "run", nx.cycle_graph(["two\nlines", "bell\x07", "nul\0"]), observe="by_node", **GIVEN_SIZE)
    gpu_nmmv.plot(tmp_path / "run", kinds="observed-by_node", out=tmp_path, image_format="svg")
    assert r"bell\x07" in minidom.parse(str(next(tmp_path.glob("*.svg")))).toxml()


def test_a_functions_graphs_of_real_weights_are_sized_by_their_links(tmp_path):
    def family(size, seed):
        return [
            (node, (node + 1) % size, weight) for node, weight in enumerate(np.random.default_rng(seed).random(size))
        ]

    scan(tmp_path, family, size=200, weights="auto", threads=1)
    assert read_manifest(tmp_path).system.network.degrees(200).k.tolist() == [2]
