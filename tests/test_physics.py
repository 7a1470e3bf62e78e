"""The simulation against answers that do not come from it."""

import networkx as nx
import numpy as np
import pytest
from helpers import EDGES, exact_chain, scan

import gpu_nmmv
from gpu_nmmv import theory


def exact_moments(nu, noise):
    states, _, weights = exact_chain(nu, noise)
    m = np.array([abs(sum(spin for spin, _ in state)) / 5 for state in states])
    return np.array([weights @ m**power for power in (1, 2, 4)])


@pytest.mark.parametrize("draws", ["independent", "pairwise"])
@pytest.mark.parametrize(("nu0", "nu_inf"), [(1, 0.05), (0.05, 1)])
def test_moments_are_the_master_equations_for_the_right_age_offset_only(tmp_path, nu0, nu_inf, draws):
    nu = [nu_inf + (nu0 - nu_inf) * (1 - age / 2) for age in range(3)]
    exact = {offset: exact_moments(nu[offset:], 0.15) for offset in (0, 1)}
    for offset in (0, 1):
        model = {
            "activation": "linear",
            "nu0": nu0,
            "nu_inf": nu_inf,
            "age_offset": offset,
            "beta": 0.5,
            "noise": 0.15,
        }
        lengths = {"realizations": 32, "repeats": 16, "burn_in": 1000, "sweeps": 20000}
        scan(tmp_path / str(offset), nx.Graph(EDGES), size=None, draws=draws, **model, **lengths)
        row = gpu_nmmv.results(tmp_path / str(offset)).iloc[0]
        measured, errors = (
            row[[name + suffix for name in ("abs_m", "m2", "m4")]].to_numpy(float) for suffix in ("", "_err")
        )
        assert (np.abs(measured - exact[offset]) < 4 * errors).all()
        assert (np.abs(measured - exact[1 - offset]) > 20 * errors).all()


@pytest.mark.parametrize(("regime", "noise"), [("aging", "0.05:0.3:4"), ("antiaging", "0.05:0.2:4")])
def test_the_papers_system_follows_mean_field_away_from_the_transition(tmp_path, regime, noise):
    lengths = {"realizations": 1, "repeats": 4, "burn_in": 1500, "sweeps": 3000, "start": "ordered"}
    scan(tmp_path, "rr:k=20", size=10**4, regime=regime, beta="0.01,0.1,1,10", noise=noise, **lengths)
    table = gpu_nmmv.results(tmp_path)
    assert (np.abs(table["abs_m"] - table["hmf_m"]) < 0.01).all()
    other = theory.magnetization("rr:k=20", regime=regime, beta="0.01,0.1,1,10", noise=noise, age_offset=0)
    assert np.abs(table["abs_m"] - other["m"]).max() > 0.02
    assert gpu_nmmv.validate(tmp_path)["verdict"].str.startswith("agrees").all()


def test_rate_equations_and_ages_track_a_simulation(tmp_path):
    """On a dense graph, where mean field is all but exact."""
    model = {"size": 2000, "beta": 0.2, "noise": 0.3}
    scan(
        tmp_path,
        "rr:k=200",
        **model,
        realizations=16,
        repeats=2,
        burn_in=0,
        sweeps=400,
        start="ordered",
        record="trace,ages",
    )
    times = [1, 2, 5, 10, 30, 100, 400]
    trace = gpu_nmmv.recorded(tmp_path, "trace").groupby(["sweep", "realization"])["m"].mean().groupby("sweep")
    mean, error = trace.mean()[times].to_numpy(), trace.sem()[times].to_numpy()
    assert (np.abs(theory.relaxation("rr:k=200", **model, time=times)["m"] - mean) < 4 * error).all()
    assert (np.abs(theory.relaxation("rr:k=200", **model, time=times, age_offset=0)["m"] - mean) > 8 * error).any()

    counts = gpu_nmmv.recorded(tmp_path, "ages").groupby("age")["count"].sum()
    expected = theory.ages("rr:k=200", **model, max_age=30)["probability"].to_numpy() * counts.sum()
    assert (np.abs(counts[:31] - expected) < 4 * np.sqrt(expected)).all()


def test_the_master_equation_beats_mean_field_on_a_sparse_graph(tmp_path):
    model = {"regime": "antiaging", "beta": 0.04, "noise": 0.003, "size": 5000}
    scan(tmp_path, "rr:k=4", **model, realizations=8, repeats=2, burn_in=1000, sweeps=1000, start="ordered")
    hmf, ame = (abs(gpu_nmmv.validate(tmp_path, method=method)["residual"].iloc[0]) for method in ("hmf", "ame"))
    assert hmf > 10
    assert ame < hmf / 3


def test_validate_blames_a_wrong_simulation(tmp_path, monkeypatch):
    from gpu_nmmv.engine import batches

    table = batches.activation_table
    monkeypatch.setattr(batches, "activation_table", lambda activation, beta: table(activation, 3 * beta))
    scan(tmp_path, "rr:k=20", size=1000, beta=0.05, noise=0.2, burn_in=500, sweeps=1000)
    assert gpu_nmmv.validate(tmp_path)["verdict"].tolist() == ["disagrees"]


def test_an_oscillating_magnetization_is_not_held_against_the_simulation(tmp_path):
    model = {"activation": "logistic", "a_star": 10, "regime": "antiaging", "beta": 2, "noise": 0.2}
    scan(tmp_path, "rr:k=20", size=2000, **model, burn_in=300, sweeps=300)
    row = gpu_nmmv.validate(tmp_path).iloc[0]
    assert row["abs_m"] > 0.2
    assert "m oscillates" in row["verdict"]


def test_repeats_with_pairwise_draws_average_as_independent_ones_do_at_the_transition(tmp_path):
    """Shared draws would make the variance of a mean of 32 repeats up to 32 times as large."""
    model, means = {"size": 64, "regime": "standard", "beta": None, "noise": 0.3, "burn_in": 100, "sweeps": 100}, []
    for draws in ("independent", "pairwise"):
        scan(tmp_path / draws, "rr:k=10", **model, realizations=400, repeats=32, draws=draws)
        means.append(gpu_nmmv.results(tmp_path / draws, replicas=True).groupby("realization")["abs_m"].mean())
    assert not means[0].equals(means[1])
    assert abs(np.log(means[0].std() / means[1].std())) < 4 / np.sqrt(400)
    assert abs((means[0] - means[1]).mean()) < 4 * (means[0] - means[1]).sem()
    with pytest.raises(gpu_nmmv.InputError, match="draws is pairwise there"):
        scan(tmp_path / "pairwise", "rr:k=10", **model, draws="independent")
