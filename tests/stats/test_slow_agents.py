"""A run has not settled while its slowest agents remember their start."""

import numpy as np
import pytest
from helpers import system_of

import gpu_nmmv
from gpu_nmmv.stats.slow_agents import relaxation_times

ON_CPU = {"backend": "cpu", "progress": False}
MAJORITY = {"network": "rr:k=4", "size": 1000, "regime": "standard", "noise": 0.1, **ON_CPU}


def relaxation_time(noise=0.1, m=0.0, beta=None, **options):
    """Return the relaxation time of the slowest agents on a regular graph of the degree 4."""
    system = system_of("rr:k=4", beta, **options)
    return relaxation_times(system, 1000, np.array([beta or 0.0]), np.array([noise]), np.array([m])).item()


@pytest.mark.parametrize(
    ("options", "sweeps"),
    [
        ({}, 1),
        ({"agents": "0.001:activity=0.0001"}, 10**4),
        ({"agents": "0.1:activity=0"}, 1),
        ({"agents": "0.1:zealot=1"}, 1),
        ({"rule": "inertia:theta=0.1", "agents": "0.1:theta=1,noise=0.0001"}, 5000),
        ({"rule": "q-voter:q=2", "agents": "0.1:q=5", "noise": 0.001}, 1000),
    ],
    ids=str,
)
def test_an_agent_forgets_its_start_at_the_sum_of_its_two_rates(options, sweeps):
    assert relaxation_time(regime="standard", **options) == pytest.approx(sweeps, rel=1e-3)


def test_the_relaxation_time_follows_the_neighbours_magnetization():
    """Agents flip if all four neighbours oppose them. At m = 0 that is rare, and at m = 1 sure for a dissenter."""
    stubborn = {"regime": "standard", "rule": "threshold:t=1", "noise": 1e-6}
    assert relaxation_time(m=0, **stubborn) == pytest.approx(8, rel=1e-3)
    assert relaxation_time(m=1, **stubborn) == pytest.approx(1, rel=1e-3)


def test_old_agents_count_if_some_grow_old():
    assert relaxation_time(noise=0.3, m=0.5, beta=0.02, nu_inf=1e-6) > 10**5


def test_old_agents_do_not_count_if_none_grow_old():
    assert relaxation_time(noise=0.3, m=0.5, beta=0.001, nu_inf=1e-6) < 2


def test_a_latent_period_counts():
    assert relaxation_time(beta=1, activation="logistic", a_star=5000, nu0=0, nu_inf=1) == pytest.approx(5000, rel=0.15)


def test_a_point_with_slow_agents_is_flagged():
    row = gpu_nmmv.scan(**MAJORITY, agents="0.2:activity=0.000001").iloc[0]
    assert (row["flag"], row["tau_is_lower_bound"]) == ("slow-agents", True)
    assert "--burn-in 8000000" in row["remedy"]


def test_a_long_enough_burn_in_gives_the_magnetization_of_ordinary_agents():
    """Under Glauber's rule, the activities leave the equilibrium as it is: |m| = 0.731 on the Bethe lattice."""
    options = MAJORITY | {"rule": "glauber", "noise": 2.5, "agents": "0.2:activity=0.01"}
    row = gpu_nmmv.scan(**options, burn_in=6000, sweeps=12000).iloc[0]
    assert row["flag"] == "ok"
    assert abs(row["abs_m"] - 0.731) < 3 * row["abs_m_err"] + 0.005


def test_a_search_refuses_agents_that_no_run_could_settle():
    with pytest.raises(gpu_nmmv.InputError, match="1e\\+06 sweeps to forget their start"):
        gpu_nmmv.phase_diagram("rr:k=4", regime="standard", agents="0.01:activity=0.000001", **ON_CPU)
