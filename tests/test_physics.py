"""The simulation against answers that do not come from it: an exact Markov chain, and theory where it is accurate."""

import networkx as nx
import numpy as np
import pytest
from helpers import EDGES, exact_chain, scan

import gpu_nmmv
from gpu_nmmv import theory
from gpu_nmmv.engine import batches

MOMENTS = ["abs_m", "m2", "m4"]


# A graph of five nodes, with a linear activation that is constant from the age 2 on.


@pytest.fixture(scope="module", params=[(1, 0.05), (0.05, 1)], ids=["aging", "antiaging"])
def nu_limits(request):
    return request.param


@pytest.fixture(scope="module")
def exact_moments(nu_limits):
    """Return the exact |m|, m² and m⁴ for each age offset."""
    nu0, nu_inf = nu_limits
    nu = [nu_inf + (nu0 - nu_inf) * (1 - age / 2) for age in range(3)]
    moments = {}
    for age_offset in (0, 1):
        states, _, probabilities = exact_chain(nu[age_offset:], 0.15)
        abs_m = np.array([abs(sum(spin for spin, _ in state)) / 5 for state in states])
        moments[age_offset] = np.array([probabilities @ abs_m**power for power in (1, 2, 4)])
    return moments


@pytest.fixture(scope="module", params=["independent", "pairwise"])
def simulated_moments(request, nu_limits):
    """Return the simulated |m|, m² and m⁴, and their errors, for each age offset."""
    nu0, nu_inf = nu_limits
    model = {"size": None, "activation": "linear", "nu0": nu0, "nu_inf": nu_inf, "beta": 0.5, "noise": 0.15}
    lengths = {"realizations": 32, "repeats": 16, "burn_in": 1000, "sweeps": 20000}
    moments = {}
    for age_offset in (0, 1):
        row = scan(None, nx.Graph(EDGES), age_offset=age_offset, draws=request.param, **model, **lengths).iloc[0]
        moments[age_offset] = row[MOMENTS].to_numpy(float), row[[f"{name}_err" for name in MOMENTS]].to_numpy(float)
    return moments


@pytest.mark.parametrize("age_offset", [0, 1])
def test_moments_are_those_of_the_exact_chain(simulated_moments, exact_moments, age_offset):
    measured, errors = simulated_moments[age_offset]
    assert (np.abs(measured - exact_moments[age_offset]) < 4 * errors).all()


@pytest.mark.parametrize("age_offset", [0, 1])
def test_moments_rule_out_the_other_age_offset(simulated_moments, exact_moments, age_offset):
    measured, errors = simulated_moments[age_offset]
    assert (np.abs(measured - exact_moments[1 - age_offset]) > 20 * errors).all()


# The system of the paper, away from its transition.


@pytest.fixture(scope="module", params=[("aging", "0.05:0.3:4"), ("antiaging", "0.05:0.2:4")], ids=str)
def paper_model(request):
    regime, noise = request.param
    return {"network": "rr:k=20", "regime": regime, "beta": "0.01,0.1,1,10", "noise": noise}


@pytest.fixture(scope="module")
def paper_run(paper_model):
    lengths = {"realizations": 1, "repeats": 4, "burn_in": 1500, "sweeps": 3000}
    return scan(None, size=10**4, start="ordered", **paper_model, **lengths)


def test_the_papers_system_follows_mean_field(paper_run):
    assert (np.abs(paper_run["abs_m"] - paper_run["hmf_m"]) < 0.01).all()


def test_the_papers_system_departs_from_mean_field_with_the_other_age_offset(paper_run, paper_model):
    assert np.abs(paper_run["abs_m"] - theory.magnetization(**paper_model, age_offset=0)["m"]).max() > 0.02


def test_validate_accepts_the_papers_system(paper_run):
    assert gpu_nmmv.validate(paper_run)["verdict"].str.startswith("agrees").all()


# A dense graph, where mean field is all but exact.

DENSE_MODEL = {"network": "rr:k=200", "size": 2000, "beta": 0.2, "noise": 0.3}
TIMES = [1, 2, 5, 10, 30, 100, 400]


@pytest.fixture(scope="module")
def dense_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dense")
    lengths = {"realizations": 16, "repeats": 2, "burn_in": 0, "sweeps": 400}
    scan(folder, start="ordered", record="trace,ages", **DENSE_MODEL, **lengths)
    return folder


def deviations_from_rate_equations(run, age_offset):
    """Return the distance of the simulated m from the rate equations at each time, in standard errors."""
    by_sweep = gpu_nmmv.recorded(run, "trace").groupby(["sweep", "realization"])["m"].mean().groupby("sweep")
    predicted = theory.relaxation(**DENSE_MODEL, time=TIMES, age_offset=age_offset)["m"].to_numpy()
    return np.abs(predicted - by_sweep.mean()[TIMES].to_numpy()) / by_sweep.sem()[TIMES].to_numpy()


def test_the_relaxation_follows_the_rate_equations(dense_run):
    assert (deviations_from_rate_equations(dense_run, age_offset=1) < 4).all()


def test_the_relaxation_rules_out_the_other_age_offset(dense_run):
    assert (deviations_from_rate_equations(dense_run, age_offset=0) > 8).any()


def test_the_ages_follow_mean_field(dense_run):
    counts = gpu_nmmv.recorded(dense_run, "ages").groupby("age")["count"].sum()
    expected = theory.ages(**DENSE_MODEL, max_age=30)["probability"].to_numpy() * counts.sum()
    assert (np.abs(counts[:31] - expected) < 4 * np.sqrt(expected)).all()


# What `validate` makes of a simulation.


def test_the_master_equation_beats_mean_field_on_a_sparse_graph(tmp_path):
    model = {"regime": "antiaging", "beta": 0.04, "noise": 0.003, "size": 5000}
    scan(tmp_path, "rr:k=4", **model, realizations=8, repeats=2, burn_in=1000, sweeps=1000, start="ordered")
    hmf_residual = abs(gpu_nmmv.validate(tmp_path, method="hmf")["residual"].iloc[0])
    ame_residual = abs(gpu_nmmv.validate(tmp_path, method="ame")["residual"].iloc[0])
    assert hmf_residual > 10
    assert ame_residual < hmf_residual / 3


def test_validate_detects_a_simulation_with_the_wrong_beta(tmp_path, monkeypatch):
    right_table = batches.activation_table
    monkeypatch.setattr(batches, "activation_table", lambda activation, beta: right_table(activation, 3 * beta))
    scan(tmp_path, "rr:k=20", size=1000, beta=0.05, noise=0.2, burn_in=500, sweeps=1000)
    assert gpu_nmmv.validate(tmp_path)["verdict"].tolist() == ["disagrees"]


def test_an_oscillating_magnetization_is_not_held_against_the_simulation(tmp_path):
    model = {"activation": "logistic", "a_star": 10, "regime": "antiaging", "beta": 2, "noise": 0.2}
    scan(tmp_path, "rr:k=20", size=2000, **model, burn_in=300, sweeps=300)
    row = gpu_nmmv.validate(tmp_path).iloc[0]
    assert row["abs_m"] > 0.2
    assert "m oscillates" in row["verdict"]


# Pairwise draws against independent ones, at the transition.

CRITICAL_SCAN = {"size": 64, "regime": "standard", "beta": None, "noise": 0.3, "burn_in": 100, "sweeps": 100}
REALIZATIONS = 400


@pytest.fixture(scope="module")
def runs_by_draws(tmp_path_factory):
    """Return a folder with the runs "independent" and "pairwise"."""
    folder = tmp_path_factory.mktemp("draws")
    for draws in ("independent", "pairwise"):
        scan(folder / draws, "rr:k=10", **CRITICAL_SCAN, realizations=REALIZATIONS, repeats=32, draws=draws)
    return folder


@pytest.fixture(scope="module")
def realization_means(runs_by_draws):
    """Return each realization's mean |m| over its repeats, with independent and with pairwise draws."""
    tables = [gpu_nmmv.results(runs_by_draws / draws, replicas=True) for draws in ("independent", "pairwise")]
    return [table.groupby("realization")["abs_m"].mean() for table in tables]


def test_pairwise_draws_give_other_trajectories(realization_means):
    independent, pairwise = realization_means
    assert not independent.equals(pairwise)


def test_pairwise_draws_give_the_same_mean(realization_means):
    independent, pairwise = realization_means
    assert abs((independent - pairwise).mean()) < 4 * (independent - pairwise).sem()


def test_pairwise_draws_give_a_mean_over_repeats_the_same_variance(realization_means):
    """If the 32 repeats shared their draws, that variance would be up to 32 times as large."""
    independent, pairwise = realization_means
    assert abs(np.log(independent.std() / pairwise.std())) < 4 / np.sqrt(REALIZATIONS)


def test_a_folder_with_pairwise_draws_refuses_independent_ones(runs_by_draws):
    with pytest.raises(gpu_nmmv.InputError, match="draws is pairwise there"):
        scan(runs_by_draws / "pairwise", "rr:k=10", **CRITICAL_SCAN, draws="independent")
