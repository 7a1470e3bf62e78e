"""The public functions of the theory agree with plain sums and iterations, and with known limits."""

from itertools import product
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

MIXED_DEGREES = {0: 0.1, 1: 0.1, 4: 0.5, 7: 0.3}


def summed_residence_time(nu, flip_probability):
    """Return the mean number of attempts until a flip, summed over the ages in the table `nu`."""
    return 1 + np.cumprod(1 - nu * flip_probability).sum()


def mean_field_step(x, degrees, nu, noise):
    """Return the next probability x that a neighbour is up, and the magnetization, straight from the equations."""
    share_up = {}
    for k in degrees:
        majority_up = sum(comb(k, n) * x**n * (1 - x) ** (k - n) * (np.sign(2 * n - k) + 1) / 2 for n in range(k + 1))
        flip_down = (1 - noise) * (1 - majority_up) + noise * majority_up
        time_up, time_down = summed_residence_time(nu, flip_down), summed_residence_time(nu, 1 - flip_down)
        share_up[k] = time_up / (time_up + time_down)
    mean_degree = sum(k * p for k, p in degrees.items())
    next_x = sum(k * p * share_up[k] for k, p in degrees.items()) / mean_degree
    return next_x, sum(p * (2 * share_up[k] - 1) for k, p in degrees.items())


@pytest.fixture(params=list(product(SHAPES, [(1, 0.05, 1), (0.3, 1, 0)])), ids=str)
def aging(request):
    """Return the keywords of an activation, and its table of nu by age."""
    shape, (nu0, nu_inf, offset) = request.param
    a_star = 2 if shape == "logistic" else 0
    keywords = {"activation": shape, "nu0": nu0, "nu_inf": nu_inf, "age_offset": offset, "a_star": a_star, "beta": 0.3}
    return keywords, Activation(shape, nu0, nu_inf, a_star, offset).at_age(np.arange(20000), 0.3)


def test_the_magnetization_equals_that_of_plain_iteration(aging):
    keywords, nu = aging
    x = 1
    for _ in range(150):
        x, m = mean_field_step(x, MIXED_DEGREES, nu, 0.05)
    assert theory.magnetization(MIXED_DEGREES, noise=0.05, **keywords)["m"].iloc[0] == pytest.approx(m, abs=1e-8)


def test_the_critical_noise_is_where_a_small_magnetization_begins_to_grow(aging):
    keywords, nu = aging

    def growth(noise):
        x, _ = mean_field_step(0.5 + 1e-6, MIXED_DEGREES, nu, noise)
        return (x - 0.5) / 1e-6 - 1

    assert theory.critical(MIXED_DEGREES, **keywords)["f_c"].iloc[0] == pytest.approx(brentq(growth, 0, 0.5), abs=1e-8)


@pytest.fixture(
    scope="module", params=list(product(SHAPES, [(1e-3, 1, 1e-6), (1, 1e-3, 1e-4), (1, 1e-3, 0.5)])), ids=str
)
def slow_aging(request):
    """Return a `Residence`, which joins old ages into spans, and the table of nu for millions of single ages."""
    shape, (nu0, nu_inf, beta) = request.param
    activation = Activation(shape, nu0, nu_inf, 3000)
    return Residence(activation, beta), activation.at_age(np.arange(2 * 10**6), beta)


def test_the_residence_time_equals_the_sum_over_single_ages(slow_aging):
    residence, nu = slow_aging
    assert residence.mean_time(np.array([0.02]))[0] == pytest.approx(summed_residence_time(nu, 0.02), rel=3e-7)


def test_g_equals_the_sum_over_single_ages(slow_aging):
    residence, nu = slow_aging
    nu = nu[: 10**5]
    survival = np.cumprod(1 - nu / 2)
    g = (1 + survival.sum()) / (survival @ np.cumsum(nu / (1 - nu / 2)))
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


def test_extreme_parameters_give_the_standard_model():
    wide = {0: 0.25, 3: 0.25, 10**5: 0.5}
    table = theory.magnetization(wide, activation="power-law", nu_inf=1e-3, beta=[1e-6, 1e3], noise=[0, 0.2, 0.5, 1])
    partial_order = 0.5 * 0.6 + 0.25 * 0.6 * (1.5 * 0.6 - 0.5 * 0.6**3)  # the standard model, with hubs at m = 1 - 2f
    assert table["m"].tolist() == pytest.approx([0.75, partial_order, 0, 0] * 2, abs=1e-4)


def test_a_system_that_never_orders_has_no_transition():
    assert "no transition" in theory.critical({0: 1}, beta=1)["note"].iloc[0]
    assert "no transition" in theory.critical("rr:k=3", regime="antiaging", beta=0.1)["note"].iloc[0]


def test_the_approximation_for_large_degrees_becomes_exact():
    large = theory.critical({10**5: 1}, beta=0.1).iloc[0]
    assert 0.5 - large["f_c_large_k"] == pytest.approx(0.5 - large["f_c"], rel=1e-5)


def test_coexisting_solutions_are_both_given():
    model = {"regime": "antiaging", "beta": 0.5}
    f_c = theory.critical("rr:k=3", **model)["f_c"].iloc[0]
    below, above = theory.magnetization("rr:k=3", noise=[f_c - 1e-4, f_c + 1e-4], **model).itertuples()
    assert np.isnan(below.m_other)
    assert (above.m_other, above.note) == (0, "two stable solutions coexist")
    x = (1 + above.m) / 2
    nu = Activation(nu0=0.05, nu_inf=1).at_age(np.arange(3000), 0.5)
    assert above.m > 0.1
    next_x, _ = mean_field_step(x, {3: 1}, nu, above.noise)
    assert next_x == pytest.approx(x, abs=1e-9)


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


POINT = {"beta": 0.3, "noise": 0.2}


@pytest.fixture(scope="module")
def stationary_m():
    return theory.magnetization(MIXED_DEGREES, **POINT)["m"].iloc[0]


def test_the_magnetizations_of_the_degrees_add_up(stationary_m):
    assert theory.by_degree(MIXED_DEGREES, **POINT)["m"] @ list(MIXED_DEGREES.values()) == pytest.approx(stationary_m)


def test_the_probabilities_of_the_ages_add_up_to_1():
    assert theory.ages(MIXED_DEGREES, max_age=3000, **POINT)["probability"].sum() == pytest.approx(1)


def test_the_rate_equations_relax_to_the_stationary_state(stationary_m):
    m = theory.relaxation(MIXED_DEGREES, time=[0, 2000], m0=0.1, **POINT)["m"]
    assert m.tolist() == pytest.approx([0.1, stationary_m], abs=1e-6)


def test_qmf_equals_hmf_on_a_regular_graph():
    qmf, hmf = (
        theory.critical("rr:k=6", size=300, beta=0.2, method=method)["f_c"].iloc[0] for method in ("qmf", "hmf")
    )
    assert qmf == pytest.approx(hmf, abs=1e-9)


def test_qmf_has_the_closed_form_on_a_star():
    # A leaf follows the hub; one of the hub's five neighbours decides when the other four tie.
    star = theory.critical(nx.star_graph(5), regime="standard", method="qmf")["f_c"].iloc[0]
    assert star == pytest.approx(0.5 - 0.5 / np.sqrt(5 * comb(4, 2) / 16))


def test_qmf_needs_an_actual_graph():
    with pytest.raises(InputError, match="actual graph"):
        theory.critical("er:k=5", beta=1, method="qmf")


def ame_f_c(network, **options):
    return theory.critical(network, method="ame", **options)["f_c"].iloc[0]


def test_a_constant_activation_does_not_move_the_f_c_of_ame():
    assert ame_f_c("rr:k=4", nu0=1, nu_inf=1) == pytest.approx(ame_f_c("rr:k=4", nu0=0.1, nu_inf=0.1), abs=1e-6)


def test_ame_has_a_lower_f_c_than_mean_field():
    assert ame_f_c("rr:k=4", nu0=1, nu_inf=1) < theory.critical("rr:k=4", regime="standard")["f_c"].iloc[0]


def test_the_m_of_ame_grows_as_a_square_root_below_its_f_c():
    noise = ame_f_c("er:k=4", beta=0.5) + np.array([-4e-4, -1e-4, 1e-3])
    far_below, just_below, above = theory.magnetization("er:k=4", beta=0.5, noise=noise, method="ame")["m"]
    assert far_below / just_below == pytest.approx(2, rel=0.02)
    assert above == 0


def test_ame_has_no_transition_on_a_ring():
    assert np.isnan(ame_f_c("rr:k=2", regime="standard"))


OSCILLATING = {"activation": "logistic", "a_star": 10, "regime": "antiaging", "beta": 2}


@pytest.fixture(scope="module")
def noise_around_onset():
    """Return a noise just below the onset of oscillations, and one just above it."""
    onset = theory.critical("rr:k=20", **OSCILLATING)["f_oscillation"].iloc[0]
    return [onset - 0.003, onset + 0.003]


def test_the_onset_of_oscillation_is_that_of_the_rate_equations(noise_around_onset):
    table = theory.relaxation("rr:k=20", **OSCILLATING, noise=noise_around_onset, time=range(200, 1200), m0=1e-4)
    amplitudes = np.abs(table["m"].to_numpy()).reshape(2, 10, -1).max(axis=2)  # for each noise, in ten spans of time
    assert (amplitudes[:, -1] > amplitudes[:, 0]).tolist() == [True, False]


def test_the_magnetization_has_a_note_only_below_the_onset(noise_around_onset):
    notes = theory.magnetization("rr:k=20", **OSCILLATING, noise=noise_around_onset)["note"]
    assert [bool(note) for note in notes] == [True, False]


def test_exponential_antiaging_never_oscillates():
    assert theory.critical("rr:k=20", regime="antiaging", beta="1e-3:10:9:log")["f_oscillation"].isna().all()


@pytest.mark.parametrize("network", ["er:k=6", "sf:gamma=3,kmin=3,kmax=20"])
def test_the_sketch_of_the_master_equation_is_far_nearer_to_it_than_mean_field(network):
    full, mean_field = (theory.critical(network, beta=1, method=method)["f_c"].item() for method in ("ame", "hmf"))
    sketch = ame_sketch.approximate_critical_noise(
        make_theory(parse_family(network).degrees(None), MAJORITY, Activation(), 1.0)
    )
    assert abs(sketch - full) < 0.0006 < abs(mean_field - full) / 10


@pytest.mark.parametrize("activation", [Activation(), Activation("rational"), Activation("power-law", 1, 0)])
def test_summed_ages_equal_millions_of_terms(activation):
    residence = Residence(activation, 0.2)
    flip_probability = np.array([0.0003, 0.01, 0.5])
    exact = residence.survival(flip_probability, 3 * 10**6) @ np.arange(3 * 10**6)
    assert np.allclose(residence.summed_ages(flip_probability), exact, rtol=1e-4)
