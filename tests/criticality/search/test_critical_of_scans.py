"""What `critical`, `scaling` and `validate` make of whole scans."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv.api.tables.method import COUNT_COLUMNS, MethodFacts, method_statement

STANDARD = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Return the folder of a scan of three sizes, for two degrees."""
    folder = tmp_path_factory.mktemp("study")
    grid = {"size": "32,64,128", "noise": "0.2:0.4:16", "burn_in": 200, "sweeps": 1000, "realizations": 8}
    gpu_nmmv.scan("rr", vary={"k": [8, 10]}, seed=7, out=folder, **grid, **STANDARD)
    return folder


@pytest.fixture(scope="module")
def locked_communities(tmp_path_factory):
    """Return the folder of a scan on two cliques with one link between them, which keep opposite opinions."""
    folder = tmp_path_factory.mktemp("communities")
    grid = {"beta": "0.1,1", "noise": "0.05:0.2:4", "burn_in": 200, "sweeps": 1000, "realizations": 16}
    gpu_nmmv.scan(nx.barbell_graph(20, 0), out=folder, backend="cpu", progress=False, **grid)
    return folder


@pytest.fixture(scope="module")
def row_without_hubs():
    """Return the row of f_c for a family with one hub in 3,000 nodes, scanned on graphs too small to have any."""
    grid = {"size": "128,256,512", "noise": "0.15:0.25:16", "sweeps": 2000, "burn_in": 500, "repeats": 2}
    return gpu_nmmv.critical(gpu_nmmv.scan("degrees:5=2999,100=1", start="ordered", **grid, **STANDARD)).iloc[0]


def test_error_bars_match_the_scatter_between_seeds(tmp_path):
    seeds = 30
    model = {"size": "64,256", "regime": "standard", "beta": None, "noise": "0.26:0.34:8"}
    rows = []
    for seed in range(seeds):
        folder = tmp_path / str(seed)
        scan(folder, "rr:k=10", **model, seed=seed, realizations=8, repeats=2, burn_in=100, sweeps=1000)
        point_near_transition = gpu_nmmv.results(folder).iloc[[11]].reset_index()
        rows.append(point_near_transition.join(gpu_nmmv.critical(folder)[["f_c", "f_c_err"]]))
    table = pd.concat(rows)
    for name in ("abs_m", "binder", "f_c"):
        scatter_over_error = table[name].std(skipna=False) / np.sqrt((table[f"{name}_err"] ** 2).mean())
        assert abs(scatter_over_error - 1) < 3 / np.sqrt(2 * seeds), name


def test_the_method_is_stated_once_for_a_whole_study(study, nmmv):
    [method] = [line for line in nmmv(f"critical {study}").stderr.splitlines() if "Method" in line]
    for fact in (
        gpu_nmmv.__version__,
        "Seed: 7.",
        "32 to 128 nodes",
        "200 sweeps of burn-in",
        "1,000 measured",
        "8 realizations",
        "Network: rr:k=",
        "Rule: majority.",
        "Aging: ",
        "universality class mean field",
    ):
        assert fact in method


def test_the_method_lists_what_differs_between_members_once():
    counts = pd.DataFrame(columns=COUNT_COLUMNS)
    members = [
        MethodFacts({"1.0"}, {"Rule": "voter", "Links": "", "Agents": agents}, counts, estimators)
        for agents, estimators in [("", ["limit", "limit"]), ("0.1:zealot=1", []), ("0.1:noise=0.4", ["peak"])]
    ]
    assert method_statement(members) == (
        "Method: gpu-nmmv 1.0. Rule: voter. Agents: none; 0.1:zealot=1; 0.1:noise=0.4."
        " Estimator: limit, in 2 rows; peak, in 1 row."
    )


def test_the_method_names_no_estimator_for_a_member_without_a_value(tmp_path, nmmv):
    nmmv(f"phase-diagram --network rr:k=2 --regime standard --out {tmp_path}")
    [method] = [line for line in nmmv(f"critical {tmp_path}").stderr.splitlines() if "Method" in line]
    assert "Network: rr:k=2. Rule: majority. Aging: none" in method
    assert "Estimator" not in method


def test_the_stated_method_names_the_estimator_that_was_asked_for(study, nmmv):
    assert "Estimator: Binder crossing at finite size." in nmmv(f"critical {study} --estimator crossing").stderr


@pytest.mark.parametrize(("floor", "universality"), [(0, "unknown"), (0.1, "mean field")])
def test_no_class_is_assumed_for_a_custom_activation_that_falls_to_0(floor, universality):
    run = scan(None, "rr:k=6", activation=lambda age, beta: floor + 0.9 / (1 + beta * age), beta=0.1)
    assert gpu_nmmv.critical(run)["universality"].item() == universality


@pytest.mark.parametrize("command", ["results", "critical"])
def test_locked_communities_are_flagged_in_the_tables(locked_communities, nmmv, command):
    assert set(nmmv.table(f"{command} {locked_communities}")["flag"]) == {"split"}


def test_the_remedy_for_locked_communities_is_an_ordered_start(locked_communities, nmmv):
    assert "--start ordered" in nmmv(f"critical {locked_communities}").stdout


def test_locked_communities_are_flagged_in_a_figure(locked_communities, caplog):
    [legend] = gpu_nmmv.plot(locked_communities, kinds="magnetization")["magnetization"].legends
    assert "flagged" in [text.get_text() for text in legend.get_texts()]
    assert "are flagged (split)" in caplog.text


def test_validate_ranks_the_theories(nmmv):
    model = "--network rr:k=4 --regime antiaging --size 1000 --beta 0.5 --start ordered"
    nmmv(f"scan {model} --noise 0.01:0.04:4 --burn-in 300 --sweeps 1000 --out run")
    assert "1. AME" in nmmv("validate run").stderr
    assert set(nmmv.table("validate run")["closest"]) == {"ame"}


def test_a_scan_of_rings_has_no_limit():
    grid = {"size": "64,128,256,512", "noise": "0.02:0.36:32", "burn_in": 1000, "sweeps": 4000, "start": "ordered"}
    run = gpu_nmmv.scan("ws:k=12,p=0", **grid, **STANDARD)
    for table in (gpu_nmmv.critical(run), gpu_nmmv.scaling(run), gpu_nmmv.critical(run, universality="mean-field")):
        assert table["f_c"].isna().all()
        assert "no sign of a transition" in table["note"].item()


def test_a_scan_whose_graphs_lack_the_familys_hubs_is_flagged(row_without_hubs):
    assert row_without_hubs["sizes_suffice"] == "cannot tell"
    assert row_without_hubs["flag"] != "ok"


def test_the_systematic_error_covers_the_effect_of_missing_hubs(row_without_hubs):
    with_hubs = gpu_nmmv.theory.critical({5: 2999, 100: 1}, regime="standard")["f_c"].item()
    without_hubs = gpu_nmmv.theory.critical({5: 1}, regime="standard")["f_c"].item()
    assert row_without_hubs["f_c_sys"] > with_hubs - without_hubs
