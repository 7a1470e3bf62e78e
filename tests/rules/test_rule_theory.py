"""The theory of rules other than the majority rule, against exact values and against simulations."""

import numpy as np
import pytest

import gpu_nmmv
from gpu_nmmv import theory

LARGE_COMPLETE_GRAPH = {"network": "complete", "size": 200_000}
NO_AGING = {"regime": "standard"}
AGING_NOISY_VOTER = {"rule": "voter", "aging_on": "social", "activation": "rational", "beta": 1, "nu_inf": 0}
DISCONTINUOUS_Q_VOTER = LARGE_COMPLETE_GRAPH | NO_AGING | {"rule": "q-voter:q=6"}


@pytest.mark.parametrize(
    ("system", "exact"),
    [
        (LARGE_COMPLETE_GRAPH | AGING_NOISY_VOTER, 0.075558),
        (LARGE_COMPLETE_GRAPH | AGING_NOISY_VOTER | {"age_offset": 0}, 0.20812),
        (LARGE_COMPLETE_GRAPH | {"rule": "voter", "beta": 0.2, "aging_on": "social"}, 0.19141),
        (LARGE_COMPLETE_GRAPH | {"rule": "voter", "beta": 0.2}, 0.59830),
        (LARGE_COMPLETE_GRAPH | NO_AGING | {"rule": "q-voter:q=2"}, 1 / 3),
        (LARGE_COMPLETE_GRAPH | NO_AGING | {"rule": "q-voter:q=4,repeat=yes"}, 3 / 11),
        (NO_AGING | {"network": "rr:k=3", "rule": "glauber", "method": "ame"}, 1 / np.arctanh(1 / 2)),
        (NO_AGING | {"network": {2: 0.5, 5: 0.5}, "rule": "glauber", "method": "ame"}, 1 / np.arctanh(3.5 / 11)),
    ],
)
def test_theory_gives_exactly_known_continuous_transitions(system, exact):
    row = theory.critical(**system).iloc[0]
    assert row["f_c"] == pytest.approx(exact, abs=1e-5)
    assert row["note"] == ""
    assert np.isnan(row["f_high"])


def test_mean_field_gives_the_exact_magnetization_of_the_aging_noisy_voter():
    table = theory.magnetization(**LARGE_COMPLETE_GRAPH, **AGING_NOISY_VOTER, noise=0.05)
    assert table["m"].item() == pytest.approx(0.60986, abs=1e-5)


def test_the_master_equation_gives_the_magnetization_of_the_bethe_lattice():
    table = theory.magnetization("rr:k=4", rule="glauber", noise=[2.5, 3], method="ame", **NO_AGING)
    assert table["m"].tolist() == pytest.approx([0.73573, 0], abs=1e-5)


def test_mean_field_gives_both_ends_of_coexistence():
    row = theory.critical(**DISCONTINUOUS_Q_VOTER).iloc[0]
    assert row[["f_low", "f_high"]].tolist() == pytest.approx([0.13514, 0.15062], abs=1e-5)


def test_mean_field_gives_two_solutions_only_between_those_ends():
    table = theory.magnetization(**DISCONTINUOUS_Q_VOTER, noise=[0.13, 0.14, 0.16])
    assert (table["m"] > 0).tolist() == [True, True, False]
    assert (table["m_other"] == 0).tolist() == [False, True, False]


def test_the_master_equations_order_jumps_at_its_upper_end():
    model = {"network": "rr:k=20", "rule": "inertia:theta=0.3", "method": "ame"} | NO_AGING
    f_high = theory.critical(**model)["f_high"].item()
    assert (theory.magnetization(**model, noise=[f_high - 0.002, f_high + 0.002])["m"] > 0.4).tolist() == [True, False]


@pytest.mark.parametrize(
    ("rule", "reason"), [("voter", "stable at every noise"), ("glauber:field=0.1", "no up-down symmetry")]
)
@pytest.mark.parametrize("method", ["hmf", "ame"])
def test_theory_says_why_a_rule_has_no_transition(rule, reason, method):
    row = theory.critical("rr:k=4", rule=rule, method=method, **NO_AGING).iloc[0]
    assert np.isnan(row["f_c"])
    assert reason in row["note"]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (theory.critical, {}),
        (theory.critical, {"activation": "logistic", "a_star": 30, "beta": 1, "nu0": 0.01, "nu_inf": 1}),
        (theory.magnetization, {"noise": [0.1, 0.3, 0.45], "activation": "rational"}),
        (theory.magnetization, {"noise": 0.2, "method": "ame"}),
        (theory.by_degree, {"noise": 0.2}),
        (theory.ages, {"noise": 0.2, "max_age": 20}),
        (theory.relaxation, {"noise": 0.3, "time": [1, 10], "m0": 0.4}),
    ],
)
def test_the_general_equations_give_the_majority_rules_closed_forms(function, options):
    """Inertia of 0 is the majority rule, but is solved by the general equations."""
    model = {"network": {5: 0.5, 14: 0.5}, "beta": 0.2} | options
    general = function(**model, rule="inertia:theta=0")
    closed = function(**model, rule="majority")
    for column in {"f_c", "f_oscillation", "m", "probability"} & set(closed):
        expected = closed[column].where(closed[column] >= 0)  # the general equations give NaN for a negative value
        assert np.allclose(general[column], expected, rtol=0, atol=2e-6, equal_nan=True)


ASYMMETRIC_MODEL = {"network": "complete", "size": 3000, "rule": "watts:t=0.9", "noise": [0.04, 0.5]}
ASYMMETRIC_MODEL |= {"aging_on": "social", "beta": 0.3, "nu_inf": 0.4}
FINITE_SIZE_ALLOWANCE = 1 / ASYMMETRIC_MODEL["size"]


@pytest.fixture(scope="module")
def asymmetric_run():
    """Return a scan of an asymmetric rule with social aging on the complete graph, where mean field is exact."""
    effort = {"repeats": 32, "burn_in": 300, "sweeps": 64, "start": "ordered", "backend": "cpu", "threads": 1}
    return gpu_nmmv.scan(**ASYMMETRIC_MODEL, **effort, observe="m,flip_rate,age_by_degree", observe_at=[3, 10])


def test_mean_field_follows_the_relaxation_of_an_asymmetric_rule(asymmetric_run):
    table = gpu_nmmv.observed(asymmetric_run)
    predicted = theory.relaxation(**ASYMMETRIC_MODEL, time=[3, 10])["m"]
    assert (abs(table["m"] - predicted) < 4 * table["m_err"] + FINITE_SIZE_ALLOWANCE).all()


def test_mean_field_gives_the_flip_rate_of_an_asymmetric_rule(asymmetric_run):
    table = gpu_nmmv.observed(asymmetric_run)
    assert (abs(table["flip_rate"] - table["hmf_flip_rate"]) < 4 * table["flip_rate_err"] + FINITE_SIZE_ALLOWANCE).all()


def test_mean_field_gives_the_mean_age_under_an_asymmetric_rule(asymmetric_run):
    table = gpu_nmmv.observed(asymmetric_run, "age_by_degree")
    relative_error = table["age_by_degree_err"] / table["age_by_degree"]
    assert (abs(table["age_by_degree"] / table["hmf_age_by_degree"] - 1) < 4 * relative_error + 1e-3).all()


def test_validate_finds_no_disagreement_under_an_asymmetric_rule(asymmetric_run):
    assert not gpu_nmmv.validate(asymmetric_run)["verdict"].eq("disagrees").any()


@pytest.mark.parametrize(
    ("function", "options"), [(theory.optimum, {}), (theory.critical, {"method": "qmf", "size": 100, "beta": 1})]
)
def test_a_method_for_the_majority_rule_alone_refuses_another_by_name(function, options):
    with pytest.raises(gpu_nmmv.InputError, match="not for the rule voter"):
        function("rr:k=4", rule="voter", **options)
