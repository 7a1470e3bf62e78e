"""Errors that see the order of updates and rare events, and figures and theory that keep within bounds."""

import warnings

import networkx as nx
import pytest
from helpers import stop_after
from scipy.stats import binom

import gpu_nmmv

HOW = {"backend": "cpu", "threads": 1, "progress": False}
WATTS = HOW | {"size": 20, "start": -0.8, "rule": "watts:t=0.1", "regime": "standard", "noise": 0, "sweeps": 30}
WATTS |= {"burn_in": 0, "observe": "consensus_time,m"}


@pytest.mark.parametrize("realizations", [1, 3, 8])
def test_many_repeats_of_few_orders_are_flagged(realizations, caplog):
    run = gpu_nmmv.scan("complete", realizations=realizations, repeats=256, **WATTS)
    table = gpu_nmmv.observed(run)
    assert "--realizations 32" in caplog.text
    assert set(table["flag"]) == {"few-orders"}
    assert table["remedy"].str.contains("--realizations").all()


def test_a_time_that_few_realizations_have_reached_is_flagged(tmp_path, monkeypatch, updates):
    how = HOW | {"size": 30, "regime": "standard", "noise": 0.1, "burn_in": 0, "sweeps": 1000, "out": tmp_path}
    how |= {"observe": "m", "observe_at": "1,1000"}
    gpu_nmmv.scan("rr:k=4", realizations=2, **how)
    updates.clear()
    gpu_nmmv.scan("rr:k=4", realizations=8, **how, **stop_after(monkeypatch, updates, 2))
    assert gpu_nmmv.observed(tmp_path)["flag"].tolist() == ["ok", "few-orders"]


def test_many_orders_give_the_exact_time():
    """Each of 18 agents adopts when it is first drawn."""
    row = gpu_nmmv.observed(gpu_nmmv.scan("complete", realizations=600, **WATTS), "consensus_time").iloc[0]
    assert abs(row["consensus_time"] - sum(1 / n for n in range(1, 19))) < 4 * row["consensus_time_err"] < 0.25
    assert row["flag"] == "ok"


def test_repeats_that_all_end_alike_count_as_one_trial():
    row = gpu_nmmv.observed(gpu_nmmv.scan("complete", realizations=8, repeats=64, **WATTS)).iloc[-1]
    assert row[["up_wins", "up_wins_err", "m", "m_err"]].tolist() == [1, 1 / 8, 1, 2 / 8]


@pytest.mark.parametrize("seed", range(6))
def test_a_little_noise_does_not_hide_the_orders_that_were_not_drawn(seed):
    """Along a path, each of four agents adopts when it is drawn after the one before it."""
    how = WATTS | {"size": None, "start": [1, -1, -1, -1, -1], "noise": 1e-4, "sweeps": 10, "observe_at": "1:10:10"}
    how |= {"observe": "adopters,cascade:1", "realizations": 16, "repeats": 256, "seed": seed}
    table = gpu_nmmv.observed(gpu_nmmv.scan(nx.path_graph(5), **how))
    reached = [binom.sf(agent, 5 * table["sweep"], 1 / 5) for agent in range(4)]
    for name, exact in ("cascade_1", reached[-1]), ("adopters", (1 + sum(reached)) / 5):
        assert (abs(table[name] - exact) < 5 * table[f"{name}_err"]).all(), name


def test_a_dry_run_asks_for_realizations_where_they_matter(nmmv):
    line = "scan --network complete --size 20 --rule voter --regime standard --sweeps 50 --dry-run --out none"
    assert "--repeats fill" in nmmv(f"{line} --noise 0.1").stderr
    for more in ("--noise 0", "--noise 0.1 --burn-in 0 --observe m"):
        advice = nmmv(f"{line} {more}").stderr
        assert "--realizations 32" in advice
        assert "--repeats" not in advice


def test_entropy_production_that_rests_on_unseen_events():
    """Glauber's rule has detailed balance, so it is 0."""
    how = {"size": 200, "rule": "glauber", "regime": "standard", "start": "ordered", "sweeps": 1000, "burn_in": 500}
    table = gpu_nmmv.observed(gpu_nmmv.scan("er:k=3", noise=[0.15, 0.2, 5], observe="entropy_production", **HOW, **how))
    assert (abs(table["entropy_production"]) < 4 * table["entropy_production_err"]).all()
    assert table["flag"].tolist() == ["rare-events", "rare-events", "ok"]


@pytest.mark.parametrize(
    "vary",
    [
        {"k": [2, 3]},
        {"network": [f"sbm:blocks=2,kin={k},kout=1" for k in range(2, 12)]},
        {"k": "1:8:8", "t": "0.1:0.3:5"},
    ],
    ids=["2", "10", "40"],
)
def test_no_legend_covers_the_data(vary):
    how = WATTS | {"size": 30, "sweeps": 5, "observe": "adopters", "realizations": 4}
    run = gpu_nmmv.scan(None if "network" in vary else "er", vary=vary, **how)
    with warnings.catch_warnings(action="error"):
        for kind, figure in gpu_nmmv.plot(run).items():
            figure.draw_without_rendering()
            for legend in figure.legends:
                box = legend.get_window_extent()
                assert 0 <= box.x0 < box.x1 <= figure.bbox.x1, kind
                assert not any(box.overlaps(axes.bbox) for axes in figure.axes), kind
            assert figure.axes[0].bbox.height / figure.dpi > 1.5, kind


def test_more_sweeps_that_nothing_observes_get_a_warning(tmp_path, caplog):
    gpu_nmmv.scan("complete", out=tmp_path, **WATTS)
    assert "were fixed" not in caplog.text
    gpu_nmmv.scan("complete", out=tmp_path, **WATTS | {"sweeps": 60})
    assert "end at sweep 30" in caplog.text
    assert "a run in time" in gpu_nmmv.validate(tmp_path)["verdict"].item()
