from math import comb

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq

from gpu_nmmv import InputError, theory
from gpu_nmmv.model.activation import SHAPES, Activation
from gpu_nmmv.model.rule import MAJORITY
from gpu_nmmv.networks.families.specification import parse_family
from gpu_nmmv.theory import ame_sketch
from gpu_nmmv.theory.predict import make_theory
from gpu_nmmv.theory.residence import Residence

MIXED = {0: 0.1, 1: 0.1, 4: 0.5, 7: 0.3}


def naive_time(nu, vote):
    return 1 + np.cumprod(1 - nu * vote).sum()


def naive_map(x, degrees, nu, noise):
    """The next x, and m, straight from the equations."""
    up = {}
    for k in degrees:
        psi = sum(comb(k, n) * x**n * (1 - x) ** (k - n) * (np.sign(2 * n - k) + 1) / 2 for n in range(k + 1))
        vote = (1 - noise) * (1 - psi) + noise * psi
        up[k] = naive_time(nu, vote) / (naive_time(nu, vote) + naive_time(nu, 1 - vote))
    mean = sum(k * p for k, p in degrees.items())
    return sum(k * p * up[k] for k, p in degrees.items()) / mean, sum(p * (2 * up[k] - 1) for k, p in degrees.items())


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("nu0", "nu_inf", "offset"), [(1, 0.05, 1), (0.3, 1, 0)])
def test_hmf_equals_plain_iteration_and_numerical_stability(name, nu0, nu_inf, offset):
    model = {
        "activation": name,
        "nu0": nu0,
        "nu_inf": nu_inf,
        "age_offset": offset,
        "a_star": 2 * (name == "logistic"),
    }
    nu, x = Activation(name, nu0, nu_inf, model["a_star"], offset).at_age(np.arange(20000), 0.3), 1
    for _ in range(150):
        x, m = naive_map(x, MIXED, nu, 0.05)
    assert theory.magnetization(MIXED, beta=0.3, noise=0.05, **model)["m"].iloc[0] == pytest.approx(m, abs=1e-8)
    unstable = brentq(lambda f: (naive_map(0.5 + 1e-6, MIXED, nu, f)[0] - 0.5) / 1e-6 - 1, 0, 0.5)
    assert theory.critical(MIXED, beta=0.3, **model)["f_c"].iloc[0] == pytest.approx(unstable, abs=1e-8)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("nu0", "nu_inf", "beta"), [(1e-3, 1, 1e-6), (1, 1e-3, 1e-4), (1, 1e-3, 0.5)])
def test_joined_ages_equal_millions_of_terms(name, nu0, nu_inf, beta):
    activation = Activation(name, nu0, nu_inf, 3000)
    nu, residence = activation.at_age(np.arange(2 * 10**6), beta), Residence(activation, beta)
    assert residence.mean_time(np.array([0.02]))[0] == pytest.approx(naive_time(nu, 0.02), rel=3e-7)
    survival = np.cumprod(1 - nu[: 10**5] / 2)
    g = (1 + survival.sum()) / (survival @ np.cumsum(nu[: 10**5] / (1 - nu[: 10**5] / 2)))
    assert residence.g() == pytest.approx(g, rel=3e-7)


@pytest.mark.parametrize("name", ["exponential", "linear", "rational", "power-law"])
@pytest.mark.parametrize("regime", ["aging", "antiaging", "standard"])
def test_g_is_a_half_in_both_limits(name, regime):
    g = theory.critical("rr:k=20", activation=name, regime=regime, beta=[0, 1e-12, 1e12])["G"]
    assert g.tolist() == pytest.approx([0.5] * 3, abs=1e-8)


def test_m_grows_as_a_square_root_right_beside_the_transition():
    f_c = theory.critical("er:k=20", beta=0.1)["f_c"].iloc[0]
    table = theory.magnetization("er:k=20", beta=0.1, noise=f_c - np.array([1e-5, 1e-7, 1e-9, -1e-9]))
    amplitude = table["m"][:3] / np.sqrt(f_c - table["noise"][:3])
    assert amplitude.tolist() == pytest.approx([amplitude[0]] * 3, rel=0.003)
    assert table["m"][3] == 0


def test_extremes():
    wide = {0: 0.25, 3: 0.25, 10**5: 0.5}
    table = theory.magnetization(wide, activation="power-law", nu_inf=1e-3, beta=[1e-6, 1e3], noise=[0, 0.2, 0.5, 1])
    partly = 0.5 * 0.6 + 0.25 * 0.6 * (1.5 * 0.6 - 0.5 * 0.6**3)  # the standard model, with hubs at m = 1 - 2f
    assert table["m"].tolist() == pytest.approx([0.75, partly, 0, 0] * 2, abs=1e-4)
    assert "no transition" in theory.critical({0: 1}, beta=1)["note"].iloc[0]
    assert "no transition" in theory.critical("rr:k=3", regime="antiaging", beta=0.1)["note"].iloc[0]
    large = theory.critical({10**5: 1}, beta=0.1).iloc[0]
    assert 0.5 - large["f_c_large_k"] == pytest.approx(0.5 - large["f_c"], rel=1e-5)


def test_coexisting_solutions_are_both_given():
    model = {"regime": "antiaging", "beta": 0.5}
    f_c = theory.critical("rr:k=3", **model)["f_c"].iloc[0]
    below, above = theory.magnetization("rr:k=3", noise=[f_c - 1e-4, f_c + 1e-4], **model).itertuples()
    assert np.isnan(below.m_other)
    assert (above.m_other, above.note) == (0, "two stable solutions coexist")
    x, nu = (1 + above.m) / 2, Activation(nu0=0.05, nu_inf=1).at_age(np.arange(3000), 0.5)
    assert above.m > 0.1
    assert naive_map(x, {3: 1}, nu, above.noise)[0] == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("regime", ["aging", "antiaging"])
@pytest.mark.parametrize("name", ["exponential", "linear"])
def test_no_beta_beats_the_optimum(name, regime):
    best = theory.optimum(activation=name, regime=regime).iloc[0]
    table = theory.critical("rr:k=20", activation=name, regime=regime, beta=best["beta_m"] * np.geomspace(0.1, 10, 101))
    assert (table["G"] - 0.5).abs().max() == pytest.approx(best["delta_G"], abs=1e-8)


def test_a_missing_optimum_is_reported():
    for model in ({"regime": "standard"}, {"beta": [1, 10]}):
        best = theory.optimum(**model).iloc[0]
        assert np.isnan(best["beta_m"])
        assert "optimum" in best["note"]


def test_parts_add_up_and_the_rate_equations_relax_to_the_stationary_state():
    model = {"beta": 0.3, "noise": 0.2}
    m = theory.magnetization(MIXED, **model)["m"].iloc[0]
    assert theory.by_degree(MIXED, **model)["m"] @ list(MIXED.values()) == pytest.approx(m)
    assert theory.ages(MIXED, max_age=3000, **model)["probability"].sum() == pytest.approx(1)
    assert theory.relaxation(MIXED, time=[0, 2000], m0=0.1, **model)["m"].tolist() == pytest.approx([0.1, m], abs=1e-6)


def test_qmf():
    qmf, hmf = (
        theory.critical("rr:k=6", size=300, beta=0.2, method=method)["f_c"].iloc[0] for method in ("qmf", "hmf")
    )
    assert qmf == pytest.approx(hmf, abs=1e-9)
    # A leaf follows the hub; one of the hub's five neighbours decides when the other four tie.
    star = theory.critical(nx.star_graph(5), regime="standard", method="qmf")["f_c"].iloc[0]
    assert star == pytest.approx(0.5 - 0.5 / np.sqrt(5 * comb(4, 2) / 16))
    with pytest.raises(InputError, match="actual graph"):
        theory.critical("er:k=5", beta=1, method="qmf")


def test_ame_ignores_a_constant_pace_and_orders_below_its_critical_noise():
    fast, slow = (theory.critical("rr:k=4", nu0=nu, nu_inf=nu, method="ame")["f_c"].iloc[0] for nu in (1, 0.1))
    assert fast == pytest.approx(slow, abs=1e-6)
    assert fast < theory.critical("rr:k=4", regime="standard")["f_c"].iloc[0]
    f_c = theory.critical("er:k=4", beta=0.5, method="ame")["f_c"].iloc[0]
    m = theory.magnetization("er:k=4", beta=0.5, noise=f_c + np.array([-4e-4, -1e-4, 1e-3]), method="ame")["m"]
    assert m[0] / m[1] == pytest.approx(2, rel=0.02)
    assert m[2] == 0
    assert np.isnan(theory.critical("rr:k=2", regime="standard", method="ame")["f_c"].iloc[0])


def test_the_onset_of_oscillation_is_that_of_the_rate_equations():
    model = {"activation": "logistic", "a_star": 10, "regime": "antiaging", "beta": 2}
    onset = theory.critical("rr:k=20", **model)["f_oscillation"].iloc[0]
    noise = [onset - 0.003, onset + 0.003]
    m = theory.relaxation("rr:k=20", **model, noise=noise, time=range(200, 1200), m0=1e-4)["m"].to_numpy()
    peaks = np.abs(m).reshape(2, 10, -1).max(axis=2)
    assert (peaks[:, -1] > peaks[:, 0]).tolist() == [True, False]
    assert [bool(note) for note in theory.magnetization("rr:k=20", **model, noise=noise)["note"]] == [True, False]
    assert theory.critical("rr:k=20", regime="antiaging", beta="1e-3:10:9:log")["f_oscillation"].isna().all()


@pytest.mark.parametrize("network", ["er:k=6", "sf:gamma=3,kmin=3,kmax=20"])
def test_the_sketch_of_the_master_equation_is_far_nearer_to_it_than_mean_field(network):
    full, field = (theory.critical(network, beta=1, method=method)["f_c"].item() for method in ("ame", "hmf"))
    quick = ame_sketch.approximate_critical_noise(
        make_theory(parse_family(network).degrees(None), MAJORITY, Activation(), 1.0)
    )
    assert abs(quick - full) < 0.0006 < abs(field - full) / 10


@pytest.mark.parametrize("activation", [Activation(), Activation("rational"), Activation("power-law", 1, 0)])
def test_summed_ages_equal_millions_of_terms(activation):
    residence, vote = Residence(activation, 0.2), np.array([0.0003, 0.01, 0.5])
    exact = residence.survival(vote, 3 * 10**6) @ np.arange(3 * 10**6)
    assert np.allclose(residence.summed_ages(vote), exact, rtol=1e-4)
