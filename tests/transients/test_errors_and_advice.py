"""The errors, advice and figures of time-dependent runs, in which the order of updates can decide the outcome."""

import warnings

import networkx as nx
import pytest
from helpers import stop_after
from scipy.stats import binom

import gpu_nmmv

ON_CPU = {"backend": "cpu", "threads": 1, "progress": False}
WATTS = ON_CPU | {"size": 20, "start": -0.8, "rule": "watts:t=0.1", "regime": "standard", "noise": 0, "sweeps": 30}
WATTS |= {"burn_in": 0, "observe": "consensus_time,m"}


@pytest.mark.parametrize("realizations", [1, 3, 8])
def test_many_repeats_of_few_realizations_are_flagged(realizations, caplog):
    run = gpu_nmmv.scan("complete", realizations=realizations, repeats=256, **WATTS)
    table = gpu_nmmv.observed(run)
    assert "--realizations 32" in caplog.text
    assert set(table["flag"]) == {"few-orders"}
    assert table["remedy"].str.contains("--realizations").all()


def test_a_time_that_few_realizations_have_reached_is_flagged(tmp_path, monkeypatch, updates):
    options = ON_CPU | {"size": 30, "regime": "standard", "noise": 0.1, "burn_in": 0, "sweeps": 1000, "out": tmp_path}
    options |= {"observe": "m", "observe_at": "1,1000"}
    gpu_nmmv.scan("rr:k=4", realizations=2, **options)
    updates.clear()
    gpu_nmmv.scan("rr:k=4", realizations=8, **options, **stop_after(monkeypatch, updates, 2))
    assert gpu_nmmv.observed(tmp_path)["flag"].tolist() == ["ok", "few-orders"]


def test_many_realizations_give_the_exact_consensus_time():
    """Each of 18 agents adopts when it is first drawn."""
    row = gpu_nmmv.observed(gpu_nmmv.scan("complete", realizations=600, **WATTS), "consensus_time").iloc[0]
    assert abs(row["consensus_time"] - sum(1 / n for n in range(1, 19))) < 4 * row["consensus_time_err"] < 0.25
    assert row["flag"] == "ok"


def test_repeats_that_all_end_alike_count_as_one_trial():
    row = gpu_nmmv.observed(gpu_nmmv.scan("complete", realizations=8, repeats=64, **WATTS)).iloc[-1]
    assert row[["up_wins", "up_wins_err", "m", "m_err"]].tolist() == [1, 1 / 8, 1, 2 / 8]


@pytest.mark.parametrize("seed", range(6))
def test_a_little_noise_does_not_hide_the_update_orders_that_were_not_drawn(seed):
    """Along a path, each of four agents adopts when it is drawn after the one before it."""
    options = WATTS | {"size": None, "start": [1, -1, -1, -1, -1], "noise": 1e-4, "sweeps": 10, "observe_at": "1:10:10"}
    options |= {"observe": "adopters,cascade:1", "realizations": 16, "repeats": 256, "seed": seed}
    table = gpu_nmmv.observed(gpu_nmmv.scan(nx.path_graph(5), **options))
    reached = [binom.sf(agent, 5 * table["sweep"], 1 / 5) for agent in range(4)]
    for name, exact in ("cascade_1", reached[-1]), ("adopters", (1 + sum(reached)) / 5):
        assert (abs(table[name] - exact) < 5 * table[f"{name}_err"]).all(), name


DRY_RUN = "scan --network complete --size 20 --rule voter --regime standard --sweeps 50 --dry-run --out none"


def test_a_dry_run_of_a_stationary_scan_suggests_repeats(nmmv):
    assert "--repeats fill" in nmmv(f"{DRY_RUN} --noise 0.1").stderr


@pytest.mark.parametrize("flags", ["--noise 0", "--noise 0.1 --burn-in 0 --observe m"])
def test_a_dry_run_suggests_realizations_where_the_update_order_matters(nmmv, flags):
    advice = nmmv(f"{DRY_RUN} {flags}").stderr
    assert "--realizations 32" in advice
    assert "--repeats" not in advice


@pytest.fixture(scope="module")
def entropy_production():
    """Return the entropy production of Glauber's rule, which is exactly 0 by detailed balance."""
    options = {"size": 200, "rule": "glauber", "regime": "standard", "start": "ordered", "sweeps": 1000, "burn_in": 500}
    run = gpu_nmmv.scan("er:k=3", noise=[0.15, 0.2, 5], observe="entropy_production", **ON_CPU, **options)
    return gpu_nmmv.observed(run)


def test_the_error_of_the_entropy_production_covers_unseen_events(entropy_production):
    assert (abs(entropy_production["entropy_production"]) < 4 * entropy_production["entropy_production_err"]).all()


def test_an_entropy_production_that_rests_on_unseen_events_is_flagged(entropy_production):
    assert entropy_production["flag"].tolist() == ["rare-events", "rare-events", "ok"]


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
    options = WATTS | {"size": 30, "sweeps": 5, "observe": "adopters", "realizations": 4}
    run = gpu_nmmv.scan(None if "network" in vary else "er", vary=vary, **options)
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


def test_a_time_dependent_run_is_not_compared_with_stationary_theory():
    run = gpu_nmmv.scan("complete", **WATTS | {"sweeps": 60})
    assert "a run in time" in gpu_nmmv.validate(run)["verdict"].item()
