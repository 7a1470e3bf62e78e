"""Searches on sizes or graphs that the user gives."""

import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import scan

import gpu_nmmv

STANDARD = {"regime": "standard", "backend": "cpu", "progress": False}
TWO_SIZES = {"size": "100,400", "beta": [0.01, 0.05], "tolerance": 0.004, "backend": "cpu", "progress": False}


@pytest.fixture(scope="module")
def square_run(tmp_path_factory):
    """Return the folder of a search on three small square lattices."""
    folder = tmp_path_factory.mktemp("square")
    gpu_nmmv.phase_diagram("square", side="8,12,16", tolerance=0.001, out=folder, **STANDARD)
    return folder


@pytest.fixture(scope="module")
def regular_run(tmp_path_factory):
    """Return the folder for the search of `regular_table`."""
    return tmp_path_factory.mktemp("regular")


@pytest.fixture(scope="module", autouse=True)
def regular_table(regular_run):
    """Search two sizes of a random regular graph at two values of β, and return the table."""
    return gpu_nmmv.phase_diagram("rr:k=10", out=regular_run, **TWO_SIZES)


def test_the_square_lattice_has_its_published_critical_noise(square_run):
    """The value is 0.075(1) (de Oliveira, 1992)."""
    row = gpu_nmmv.critical(square_run).iloc[0]
    assert row["outcome"] == "tolerance reached"
    assert row["f_c_err"] <= 0.001
    assert abs(row["f_c"] - 0.075) < 3 * np.hypot(row["f_c_err"], 0.001)


def test_the_square_lattice_has_the_ising_exponents(square_run):
    fitted = gpu_nmmv.scaling(square_run).iloc[0]
    for name, ising in (("correlation", 1), ("magnetization", 0.125), ("susceptibility", 1.75)):
        # Lattices this small add corrections to scaling of the order of 1/L.
        assert abs(fitted[f"{name}_exponent"] - ising) < 3 * fitted[f"{name}_exponent_err"] + ising / 12


def test_every_beta_meets_the_tolerance(regular_table):
    assert (regular_table["f_c_err"] <= TWO_SIZES["tolerance"]).all()


def test_the_crossing_agrees_with_the_master_equation(regular_table):
    predicted = gpu_nmmv.theory.critical("rr:k=10", beta=TWO_SIZES["beta"], method="ame")["f_c"]
    overestimate = 0.005  # of this theory at this degree, against the crossing of 1,000 and 4,000 nodes
    assert (np.abs(regular_table["f_c"] - (predicted - overestimate)) < 4 * regular_table["f_c_err"]).all()


def test_critical_gives_the_table_of_the_search(regular_run, regular_table):
    pd.testing.assert_frame_equal(regular_table, gpu_nmmv.critical(regular_run), check_exact=True)


def test_a_search_has_the_figures_of_a_scan(regular_run):
    assert {"phase-diagram", "boundary", "binder"} <= set(gpu_nmmv.plot(regular_run))


def test_a_spent_budget_leaves_a_partial_run(tmp_path):
    table = gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path, budget=1e-3, **TWO_SIZES)
    assert set(table["outcome"]) == {"budget spent"}
    assert set(gpu_nmmv.status(tmp_path)["state"]) == {"partial"}


def test_an_interrupted_search_resumes_to_the_same_table(regular_table, tmp_path):
    gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path, budget=1e-3, **TWO_SIZES)
    while "partial" in set(gpu_nmmv.resume(tmp_path, max_time=0.2, backend="cpu", threads=1)["state"]):
        pass
    pd.testing.assert_frame_equal(regular_table, gpu_nmmv.critical(tmp_path), check_exact=True)


def test_a_finished_search_goes_on_to_a_finer_tolerance(regular_run, regular_table, tmp_path):
    shutil.copytree(regular_run, tmp_path, dirs_exist_ok=True)
    finer = 0.8 * regular_table["f_c_err"].max()
    table = gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path, **TWO_SIZES | {"tolerance": finer})
    assert (table["f_c_err"] <= finer).all()


def test_a_search_refuses_other_values_of_beta(regular_run):
    with pytest.raises(gpu_nmmv.InputError, match="beta is"):
        gpu_nmmv.phase_diagram("rr:k=10", out=regular_run, **TWO_SIZES | {"beta": 1})


def test_a_search_does_not_recommend_options_that_only_a_scan_has(regular_run, monkeypatch):
    monkeypatch.setattr("gpu_nmmv.stats.quality.TAUS_PER_RUN", 10**4)
    notes = gpu_nmmv.critical(regular_run)["note"]
    assert notes.str.contains("flagged, the worst as short: see tau in `results`").all()
    assert not notes.str.contains("--").any()


@pytest.mark.parametrize(("network", "sizes"), [("rr:k=4", "20,40"), ("rr:k=6", "20,80"), ("ba:m=3", "200,800")])
def test_a_crossing_far_from_the_expected_cumulant_is_found(network, sizes):
    row = gpu_nmmv.phase_diagram(network, size=sizes, tolerance=0.005, **STANDARD).iloc[0]
    assert row["outcome"] == "tolerance reached"


def test_a_family_of_given_graphs_reaches_its_crossing():
    graphs = [nx.random_regular_graph(6, nodes, seed=1) for nodes in (100, 400)]
    row = gpu_nmmv.phase_diagram(graphs, tolerance=0.005, **STANDARD).iloc[0]
    assert row["outcome"] == "tolerance reached"


def test_a_row_says_if_only_its_crossing_met_the_tolerance():
    table = gpu_nmmv.phase_diagram("rr:k=10", size="32,64,128,256", universality="unknown", tolerance=0.002, **STANDARD)
    row = table.iloc[0]
    assert row["outcome"] == "only the crossing is within the tolerance"
    assert row["f_c_crossing_err"] <= 0.002 < row["f_c_err"]
    assert "met by the plain crossing" in row["note"]


def test_a_network_without_a_transition_gets_no_number():
    row = gpu_nmmv.phase_diagram("rr:k=1", size="20,80", **STANDARD).iloc[0]
    assert np.isnan(row["f_c"])
    assert row["outcome"].startswith("gave up")


def test_one_graph_gets_the_peak_that_a_fine_scan_finds(tmp_path):
    graph = nx.karate_club_graph()
    model = {"regime": "standard", "beta": None, "start": "ordered"}
    searched = gpu_nmmv.phase_diagram(graph, **model, tolerance=0.003, backend="cpu").iloc[0]
    scan(tmp_path, graph, **model, size=None, noise="0.01:0.3:32", repeats=8, burn_in=3000, sweeps=20000)
    scanned = gpu_nmmv.critical(tmp_path).iloc[0]
    assert (searched["estimator"], searched["outcome"]) == ("susceptibility peak", "tolerance reached")
    assert abs(searched["f_c"] - scanned["f_c"]) < 3 * np.hypot(searched["f_c_err"], scanned["f_c_err"]) < 0.02
