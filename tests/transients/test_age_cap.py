"""A value that the cap on ages can have changed is refused before the run, or flagged in its own row."""

import networkx as nx
import numpy as np
import pytest
from helpers import stop_after

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.api import scan as scan_module
from gpu_nmmv.api.common.reading import Reading
from gpu_nmmv.model.activation import AGE_CAP

HOW = {"backend": "cpu", "threads": 1, "progress": False, "burn_in": 0}
FADING = {"activation": "rational", "beta": 1, "nu_inf": 0, "age_offset": 0}
INDEPENDENT = HOW | {"rule": "inertia:theta=1", "noise": 0.1, "observe": "persistence"}
"""Each agent flips with the chance 0.1 nu, whatever its neighbours do."""


@pytest.mark.parametrize("aging", [FADING, {"activation": lambda age: 1 / (1 + age)}], ids=["built-in", "own"])
def test_a_run_that_the_cap_is_sure_to_change_is_refused(tmp_path, aging):
    with pytest.raises(InputError, match=r"ages stop growing at 65,535.*63,479"):
        gpu_nmmv.scan("rr:k=4", size=1000, sweeps=400_000, out=tmp_path / "run", **INDEPENDENT, **aging)
    assert not list(tmp_path.iterdir())


def test_a_users_activation_that_changes_only_past_the_cap_is_refused():
    with pytest.raises(InputError, match="ages stop growing"):
        gpu_nmmv.scan("rr:k=4", size=10, sweeps=90_000, activation=lambda age: 1e-6 + 0.5 * (age > 8e4), **INDEPENDENT)


def test_a_stored_run_of_such_a_length_is_finished(tmp_path, monkeypatch, updates):
    how = INDEPENDENT | FADING | {"size": 100, "sweeps": 150_000, "realizations": 1, "out": tmp_path}
    with pytest.raises(InputError, match="ages stop growing"):
        gpu_nmmv.scan("rr:k=4", **how)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(scan_module, "check_age_cap", lambda *_: None)
        gpu_nmmv.scan("rr:k=4", **how, **stop_after(earlier_release, updates, 3))
    assert gpu_nmmv.results(tmp_path)["partial"].item()
    gpu_nmmv.scan("rr:k=4", **how)
    assert not gpu_nmmv.results(tmp_path)["partial"].item()


@pytest.fixture(scope="module")
def unforeseen():
    """It is too small for a refusal."""
    how = {"observe_at": "1000,10000,60000,100000", "snapshots_at": "60000,100000", "record": "ages,spins"}
    return gpu_nmmv.scan("rr:k=4", size=20, sweeps=100_000, realizations=16, **INDEPENDENT, **FADING, **how)


def test_values_in_time_are_flagged_once_an_agent_can_be_past_the_cap(unforeseen):
    table = gpu_nmmv.observed(unforeseen)
    assert table["flag"].tolist() == ["ok", "ok", "ok", "capped"]
    exact = np.cumprod(1 - 0.1 / (1 + np.arange(60000)))[table["sweep"][:3] - 1]
    assert (abs(table["persistence"][:3] - exact) < 3 * table["persistence_err"][:3]).all()


def test_a_slope_is_flagged_if_its_window_reaches_past_the_cap(unforeseen):
    flags = [gpu_nmmv.observed(unforeseen, slope=(1000, last))["flag"].item() for last in (60_000, 100_000)]
    assert flags == ["ok", "capped"]


def test_recorded_states_are_flagged_past_the_cap(unforeseen):
    snapshots = gpu_nmmv.recorded(unforeseen, "snapshots")
    assert snapshots.groupby("sweep")["flag"].agg(set).tolist() == [{"ok"}, {"capped"}]
    assert set(gpu_nmmv.recorded(unforeseen, "spins")["flag"]) == {"capped"}
    assert set(gpu_nmmv.results(unforeseen, replicas=True)["flag"]) == {"capped"}


def test_where_nu_has_settled_only_the_ages_are_flagged():
    how = {"regime": "standard", "noise": 1e-5, "sweeps": 70_000, "observe_at": "60000,70000", "record": "ages"}
    run = gpu_nmmv.scan("rr:k=4", size=20, **INDEPENDENT | how | {"observe": "persistence,mean_age"})
    assert gpu_nmmv.observed(run, "persistence")["flag"].tolist() == ["ok", "ok"]
    assert gpu_nmmv.observed(run, "mean_age")["flag"].tolist() == ["ok", "capped"]
    ages = gpu_nmmv.recorded(run, "ages")
    assert set(ages["age"][ages["flag"] == "capped"]) == {AGE_CAP}


def test_a_consensus_that_came_before_the_cap_is_not_flagged():
    how = {"rule": "voter", "noise": 0, "sweeps": 70_000, "observe": "consensus_time", "activation": "rational"}
    run = gpu_nmmv.scan("complete", size=10, beta=1, **HOW, **how)
    assert run["age_capped"].item()
    assert gpu_nmmv.observed(run)["flag"].item() == "ok"


def test_old_agents_at_the_start_reach_the_cap_early():
    start = {"spins": [1] * 20, "ages": [AGE_CAP - 1000] * 20}
    run = gpu_nmmv.scan(nx.cycle_graph(20), start=start, sweeps=2000, observe_at="500,2000", **INDEPENDENT, **FADING)
    assert gpu_nmmv.observed(run)["flag"].tolist() == ["ok", "capped"]


def test_the_flag_of_the_points_reaches_the_critical_noise():
    """A few agents are so slow that they pass the cap, at every noise."""
    how = {"size": "16,32", "noise": "0.1:0.45:8", "sweeps": 70_000, "agents": "0.0625:activity=0.0001"}
    run = gpu_nmmv.scan("rr:k=6", activation="rational", beta=1, **HOW | how | {"burn_in": 1000})
    assert set(run["flag"]) == {"capped"}
    assert gpu_nmmv.critical(run)["flag"].item() == "capped"


SEARCH = {"activation": "rational", "beta": 1, "tolerance": 0.02, "backend": "cpu", "threads": 1, "progress": False}


def test_a_search_from_old_agents_is_flagged_and_names_the_cause_once(tmp_path):
    start = {"spins": [1] * 64, "ages": [AGE_CAP] * 64}
    row = gpu_nmmv.phase_diagram(nx.random_regular_graph(6, 64, seed=1), start=start, out=tmp_path, **SEARCH).iloc[0]
    assert row["flag"] == "capped"
    assert row["note"].count("ages stop growing") == 1
    assert "tau" not in row["note"]


def test_a_search_is_flagged_if_only_a_run_outside_its_final_points_reached_the_cap(tmp_path):
    assert gpu_nmmv.phase_diagram("rr:k=6", out=tmp_path, **SEARCH)["flag"].item() != "capped"
    reading = Reading(tmp_path)
    replicas = reading.samples.replicas
    replicas.loc[replicas.index[replicas["looked"]][0], "oldest"] = AGE_CAP
    assert "capped" not in set(reading.final.table["flag"])
    assert reading.critical()["flag"].item() == "capped"
