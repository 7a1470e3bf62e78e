import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv import theory
from gpu_nmmv.criticality.search import packing
from gpu_nmmv.criticality.search.rungs import SHARE, Climb, Rung
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.networks.names import parse_family

QUICK = {"size": "100,400", "beta": [0.01, 0.05], "tolerance": 0.004, "backend": "cpu", "progress": False}
REGULAR = parse_family("rr:k=4")


def test_the_square_lattice_is_ising(tmp_path):
    """Its critical noise is 0.075(1) (de Oliveira, 1992)."""
    options = {"side": "8,12,16", "regime": "standard", "tolerance": 0.001, "backend": "cpu"}
    row = gpu_nmmv.phase_diagram("square", out=tmp_path, **options).iloc[0]
    assert row["outcome"] == "tolerance reached"
    assert row["f_c_err"] <= 0.001
    assert abs(row["f_c"] - 0.075) < 3 * np.hypot(row["f_c_err"], 0.001)
    fitted = gpu_nmmv.scaling(tmp_path).iloc[0]
    for name, ising in (("correlation", 1), ("magnetization", 0.125), ("susceptibility", 1.75)):
        # Lattices this small add corrections to scaling of the order of 1/L.
        assert abs(fitted[f"{name}_exponent"] - ising) < 3 * fitted[f"{name}_exponent_err"] + ising / 12


def test_a_search_is_repeatable_resumable_and_an_ordinary_run(tmp_path):
    whole = gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path / "whole", **QUICK)
    pd.testing.assert_frame_equal(whole, gpu_nmmv.critical(tmp_path / "whole"), check_exact=True)
    assert (whole["f_c_err"] <= 0.004).all()
    ame = theory.critical("rr:k=10", beta=QUICK["beta"], method="ame")["f_c"]
    ame_bias = 0.005  # at this degree, against the crossing of 1,000 and 4,000 nodes
    assert (np.abs(whole["f_c"] - (ame - ame_bias)) < 4 * whole["f_c_err"]).all()

    cut = gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path / "cut", budget=1e-3, **QUICK)
    assert set(cut["outcome"]) == {"budget spent"}
    assert set(gpu_nmmv.status(tmp_path / "cut")["state"]) == {"partial"}
    while "partial" in set(gpu_nmmv.resume(tmp_path / "cut", max_time=0.2, backend="cpu", threads=1)["state"]):
        pass
    pd.testing.assert_frame_equal(whole, gpu_nmmv.critical(tmp_path / "cut"), check_exact=True)

    finer = 0.8 * whole["f_c_err"].max()
    assert (
        gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path / "cut", **QUICK | {"tolerance": finer})["f_c_err"] <= finer
    ).all()
    with pytest.raises(gpu_nmmv.InputError, match="beta is"):
        gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path / "cut", **QUICK | {"beta": 1})
    assert {"phase-diagram", "boundary", "binder"} <= set(gpu_nmmv.plot(tmp_path / "whole"))


@pytest.mark.parametrize(("network", "sizes"), [("rr:k=4", "20,40"), ("rr:k=6", "20,80"), ("ba:m=3", "200,800")])
def test_given_sizes_reach_a_crossing_that_lies_far_from_the_expected_cumulant(network, sizes):
    row = gpu_nmmv.phase_diagram(network, size=sizes, regime="standard", tolerance=0.005, backend="cpu").iloc[0]
    assert row["outcome"] == "tolerance reached"


def test_a_family_of_given_graphs_reaches_its_crossing():
    graphs = [nx.random_regular_graph(6, nodes, seed=1) for nodes in (100, 400)]
    row = gpu_nmmv.phase_diagram(graphs, regime="standard", tolerance=0.005, backend="cpu").iloc[0]
    assert row["outcome"] == "tolerance reached"


def test_a_search_does_not_recommend_flags_that_it_lacks(tmp_path, monkeypatch):
    gpu_nmmv.phase_diagram("rr:k=10", out=tmp_path, **QUICK)
    monkeypatch.setattr("gpu_nmmv.stats.quality.TIMES_PER_RUN", 10**4)
    notes = gpu_nmmv.critical(tmp_path)["note"]
    assert notes.str.contains("flagged, the worst as short: see tau in `results`").all()
    assert not notes.str.contains("--").any()


def test_a_network_without_a_transition_gets_no_number(tmp_path):
    row = gpu_nmmv.phase_diagram("rr:k=1", size="20,80", regime="standard", backend="cpu", out=tmp_path).iloc[0]
    assert np.isnan(row["f_c"])
    assert row["outcome"].startswith("gave up")


def test_error_bars_match_the_scatter_between_seeds(tmp_path):
    seeds, tables = 30, []
    for seed in range(seeds):
        model = {"size": "64,256", "regime": "standard", "beta": None, "noise": "0.26:0.34:8", "seed": seed}
        scan(tmp_path / str(seed), "rr:k=10", **model, realizations=8, repeats=2, burn_in=100, sweeps=1000)
        point = gpu_nmmv.results(tmp_path / str(seed)).iloc[[11]].reset_index()
        tables.append(point.join(gpu_nmmv.critical(tmp_path / str(seed))[["f_c", "f_c_err"]]))
    table = pd.concat(tables)
    for name in ("abs_m", "binder", "f_c"):
        ratio = table[name].std(skipna=False) / np.sqrt((table[f"{name}_err"] ** 2).mean())
        assert abs(ratio - 1) < 3 / np.sqrt(2 * seeds), name


def test_the_limit_covers_a_published_value_and_a_ladder_resumes_to_the_same(tmp_path):
    """The square lattice's 0.07518(3). `scripts/validate.py` does this with 40 seeds, on many systems."""
    how, seeds = {"regime": "standard", "backend": "cpu", "threads": 1, "tolerance": 0.001}, 8
    table = pd.concat(
        gpu_nmmv.phase_diagram("square", seed=seed, out=tmp_path / str(seed), **how) for seed in range(seeds)
    )
    assert (table["f_c_err"] <= 0.001).all()
    assert 0.25 < np.sqrt((((table["f_c"] - 0.07518) / table["f_c_err"]) ** 2).mean()) < 1 + 3 / np.sqrt(2 * seeds)

    gpu_nmmv.phase_diagram("square", seed=0, out=tmp_path / "cut", budget=1e-3, **how)
    while "partial" in set(gpu_nmmv.resume(tmp_path / "cut", max_time=0.3, backend="cpu")["state"]):
        pass
    pd.testing.assert_frame_equal(table[:1], gpu_nmmv.critical(tmp_path / "cut"), check_exact=True)
    finer = 0.8 * table["f_c_err"].iloc[0]
    assert (
        gpu_nmmv.phase_diagram("square", seed=0, out=tmp_path / "cut", **how | {"tolerance": finer})["f_c_err"][0]
        <= finer
    )


def climb(beta, size, sweeps, sound=False):
    return Climb(beta, [Rung(size, (0.1, 0.2), sweeps, SHARE, sound)])


def test_costly_runs_wait_for_cheaper_ones_and_share_their_graphs():
    short, long, far = climb(1, 4096, 1024), climb(2, 4096, 2048), climb(3, 8192, 2048)
    [block] = packing.plan([short, long, far], REGULAR, Axis(), 0)
    assert (block.size, block.clock.sweeps, set(block.betas)) == (4096, 2048, {1, 2})
    assert short.rungs[0].sweeps == 2048

    kept = packing.plan([climb(1, 4096, 1024, sound=True), long], REGULAR, Axis(), 0)
    assert [block.clock.sweeps for block in kept] == [1024, 2048]


def test_rates_that_wait_for_each_other_resume_to_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "WORTH_WAITING", 2**15)  # as at sizes that a test has no time for
    how = {"nu_inf": 0.4, "beta": [0.01, 0.3], "tolerance": 0.01, "backend": "cpu", "threads": 1}
    whole = gpu_nmmv.phase_diagram("rr:k=6", out=tmp_path / "whole", **how)
    assert set(whole["outcome"]) == {"tolerance reached"}
    gpu_nmmv.phase_diagram("rr:k=6", out=tmp_path / "cut", budget=1e-3, **how)
    while "partial" in set(gpu_nmmv.resume(tmp_path / "cut", max_time=0.3, backend="cpu")["state"]):
        pass
    pd.testing.assert_frame_equal(whole, gpu_nmmv.critical(tmp_path / "cut"), check_exact=True)


def test_the_method_is_stated_once_with_its_estimator(nmmv):
    grid = "--size 32,64,128 --noise 0.2:0.4:16 --burn-in 200 --sweeps 1000 --realizations 8"
    nmmv(f"scan --network rr --vary k=8,10 --regime standard {grid} --seed 7 --out run")
    [method] = [line for line in nmmv("critical run").stderr.splitlines() if "Method" in line]
    for fact in (gpu_nmmv.__version__, "seed 7", "32 to 128 nodes", "200 sweeps of burn-in", "1,000 measured"):
        assert fact in method
    assert "8 realizations" in method
    assert "infinite-size limit, universality class mean field" in method
    assert "estimator: Binder crossing at finite size." in nmmv("critical run --estimator crossing").stderr


@pytest.mark.parametrize(("floor", "kind"), [(0, "unknown"), (0.1, "mean field")])
def test_no_class_is_assumed_for_ones_own_activation_that_falls_to_0(floor, kind):
    run = scan(None, "rr:k=6", activation=lambda age, beta: floor + 0.9 / (1 + beta * age), beta=0.1)
    assert gpu_nmmv.critical(run)["universality"].item() == kind


def test_one_graph_gets_the_peak_that_a_fine_scan_finds(tmp_path):
    graph, model = nx.karate_club_graph(), {"regime": "standard", "beta": None, "start": "ordered"}
    found = gpu_nmmv.phase_diagram(graph, **model, tolerance=0.003, backend="cpu").iloc[0]
    scan(tmp_path, graph, **model, size=None, noise="0.01:0.3:32", repeats=8, burn_in=3000, sweeps=20000)
    scanned = gpu_nmmv.critical(tmp_path).iloc[0]
    assert (found["estimator"], found["outcome"]) == ("susceptibility peak", "tolerance reached")
    assert abs(found["f_c"] - scanned["f_c"]) < 3 * np.hypot(found["f_c_err"], scanned["f_c_err"]) < 0.02


def test_locked_communities_are_flagged_in_all_that_rests_on_them(tmp_path, nmmv):
    nx.write_edgelist(nx.barbell_graph(20, 0), "two.txt")
    nmmv(
        "scan --network two.txt --beta 0.1,1 --noise 0.05:0.2:4 --burn-in 200 --sweeps 1000 --realizations 16 --out run"
    )
    assert set(nmmv.table("results run")["flag"]) == set(nmmv.table("critical run")["flag"]) == {"split"}
    assert "--start ordered" in nmmv("critical run").stdout
    assert (
        "are flagged (split)"
        in gpu_nmmv.plot("run", kinds="magnetization")["magnetization"].legends[0].get_title().get_text()
    )


def test_validate_ranks_the_theories(nmmv):
    model = "--network rr:k=4 --regime antiaging --size 1000 --beta 0.5 --start ordered"
    nmmv(f"scan {model} --noise 0.01:0.04:4 --burn-in 300 --sweeps 1000 --out run")
    assert "1. AME" in nmmv("validate run").stderr
    assert set(nmmv.table("validate run")["closest"]) == {"ame"}
