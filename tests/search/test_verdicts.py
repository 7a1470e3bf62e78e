"""Under the majority rule: rows that must not be `ok`, and those that must."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gpu_nmmv
from gpu_nmmv.criticality.search import rounds
from gpu_nmmv.criticality.verdict import Claim
from gpu_nmmv.plots import phases
from gpu_nmmv.runs.execute import control

HOW = {"regime": "standard", "backend": "cpu", "threads": 1, "progress": False}
CLAIMS = [claim.column for claim in Claim]


def test_hubs_that_take_f_c_to_one_half_leave_no_limit(tmp_path):
    row = gpu_nmmv.phase_diagram("sf:gamma=2.4,kmin=3", tolerance=0.05, out=tmp_path, **HOW).iloc[0]
    assert (row["flag"], row["has_limit"], row["outcome"]) == ("no-limit", "no", "gave up: f_c has no limit")
    assert np.isnan(row["f_c"])
    assert "extrapolation" in gpu_nmmv.plot(tmp_path, kinds="extrapolation")
    assert set(gpu_nmmv.critical(tmp_path, pairs=True)["flag"]) == {"no-limit"}


def test_a_users_family_with_growing_hubs_is_not_vouched_for(tmp_path):
    def hubs(size, seed):
        return nx.barabasi_albert_graph(size, 3, seed)

    table = gpu_nmmv.phase_diagram(hubs, tolerance=0.005, out=tmp_path, **HOW)
    assert (table["flag"].item(), table["has_limit"].item()) == ("limit-unsure", "cannot tell")
    assert "a fixed cut-off" in table["note"].item()
    pd.testing.assert_frame_equal(table, gpu_nmmv.critical(tmp_path))


def test_a_scan_whose_graphs_lack_the_familys_hubs_is_flagged_and_covers_what_they_would_do():
    grid = {
        "size": "128,256,512",
        "noise": "0.15:0.25:16",
        "sweeps": 2000,
        "burn_in": 500,
        "repeats": 2,
        "start": "ordered",
    }
    row = gpu_nmmv.critical(gpu_nmmv.scan("degrees:5=2999,100=1", **grid, **HOW)).iloc[0]
    with_hubs, without = (gpu_nmmv.theory.critical(each, regime="standard") for each in ({5: 2999, 100: 1}, {5: 1}))
    assert row["sizes_suffice"] == "cannot tell"
    assert row["flag"] != "ok"
    assert row["f_c_sys"] > with_hubs["f_c"].item() - without["f_c"].item()


def test_simulation_overrules_the_jump_of_mean_field_with_one_more_size():
    row = gpu_nmmv.phase_diagram("rr:k=4", beta=0.5, **HOW | {"regime": "antiaging"}).iloc[0]
    assert (row["flag"], *row[CLAIMS]) == ("ok", "yes", "yes", "yes", "yes")
    assert len(row["sizes"].split()) > 3


def test_a_row_is_ok_after_any_round_only_if_every_claim_holds(tmp_path, monkeypatch):
    """Each round in turn is the last that a budget allows."""
    rows, complete = [], rounds.complete

    def and_look(*arguments, **options):
        if arguments[0].manifest.settled_blocks:
            rows.append(gpu_nmmv.critical(tmp_path).iloc[0])
        return complete(*arguments, **options)

    monkeypatch.setattr(rounds, "complete", and_look)
    gpu_nmmv.phase_diagram("rr:k=20", out=tmp_path, **HOW)
    assert (rows[0]["flag"], rows[-1]["flag"]) == ("limit-unsure", "ok")
    for row in rows:
        assert row["flag"] != "ok" or set(row[CLAIMS]) == {"yes"}
        assert row["flag"] != "ok" or abs(row["f_c"] - 0.35489) < 3 * row["f_c_err"]


def test_a_budget_can_end_while_many_beta_are_started_or_judged(tmp_path, monkeypatch):
    how = HOW | {"regime": "aging", "nu_inf": 0.5, "beta": "0.1,0.3,1", "tolerance": 0.01}
    whole = gpu_nmmv.phase_diagram("rr:k=8", **how)
    monkeypatch.setattr(control, "GRACE", 1e-3)
    cut = gpu_nmmv.phase_diagram("rr:k=8", budget=1e-6, out=tmp_path, **how)
    assert (set(cut["flag"]), set(cut["outcome"]), len(cut)) == ({"limit-unsure"}, {"budget spent"}, 3)

    complete = rounds.complete

    def and_run_out(folder, blocks, control, *arguments, **options):
        done = yield from complete(folder, blocks, control, *arguments, **options)
        object.__setattr__(control, "end", 0)
        return done

    monkeypatch.setattr(rounds, "complete", and_run_out)
    while "partial" in set(gpu_nmmv.status(tmp_path)["state"]):
        gpu_nmmv.resume(tmp_path, backend="cpu", threads=1, progress=False)
    pd.testing.assert_frame_equal(whole, gpu_nmmv.critical(tmp_path), check_exact=True)


def test_the_boundary_between_points_has_the_shape_of_theory():
    def curve(betas):
        return gpu_nmmv.theory.critical("rr:k=20", beta=betas)[["beta", "f_c"]]

    points = curve([0.02, 0.2, 2]).assign(f_c_err=1e-4, estimator="infinite-size limit")
    figure = phases.diagram(points.assign(f_c=points["f_c"] - 0.003), curve("0.02:2:30:log").assign(theory="HMF"), 0.5)
    beta, edge = figure.axes[0].collections[-1].get_paths()[0].vertices[10:190:20].T
    assert edge == pytest.approx(curve(beta)["f_c"] - 0.003, abs=3e-4)


def test_no_boundary_is_drawn_through_a_beta_without_a_value():
    points = pd.DataFrame({"beta": [0.01, 0.03, 0.1, 0.3, 1], "f_c": [0.3, 0.32, np.nan, 0.25, 0.2], "f_c_err": 0.01})
    axes = phases.diagram(points.assign(estimator="infinite-size limit"), None, 0.5).axes[0]
    beta = np.concatenate([path.vertices[:, 0] for path in axes.collections[-1].get_paths()])
    assert (beta.min(), beta.max()) == pytest.approx((0.01, 1))
    assert not ((beta > 0.031) & (beta < 0.29)).any()


def test_a_search_that_gives_up_on_growing_hubs_is_not_ok():
    row = gpu_nmmv.phase_diagram("sf:gamma=2.8,kmin=3", tolerance=0.001, **HOW).iloc[0]
    assert (row["flag"], "no size within reach" in row["outcome"]) == ("sizes-unsure", True)
