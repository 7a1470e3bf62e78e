"""A user's functions never give wrong numbers in silence."""

import random

import networkx as nx
import numpy as np
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.runs.store.differences import refuse_differences

TINY = {"size": 20, "beta": 0.1, "noise": 0.2, "realizations": 1, "burn_in": 0, "sweeps": 4, "backend": "numpy"}


def threshold(t):
    """Return a threshold rule. Those for 0.31 and 0.32 differ at degree 16, which is not among the trial degrees."""
    return lambda spin, degree, opposed, noise: (noise / 2, (1 - noise) * (opposed >= t * degree))


def squared(spin, degree, opposed, noise):
    return noise / 2, (1 - noise) * (opposed / max(degree, 1)) ** 2


def test_rules_that_differ_at_the_networks_degree_alone_are_not_merged(tmp_path):
    for run, t, noise in (("one", 0.31, 0.2), ("other", 0.32, 0.3)):
        scan(tmp_path / run, "rr:k=16", **TINY | {"noise": noise}, rule=threshold(t))
    with pytest.raises(InputError, match="differs from the run's at degree 16"):
        gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")
    assert not (tmp_path / "both").exists()


def test_runs_of_equal_custom_rules_are_merged(tmp_path):
    for run, noise in (("one", 0.2), ("same", 0.3)):
        scan(tmp_path / run, "rr:k=16", **TINY | {"noise": noise}, rule=threshold(0.31))
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "same"], out=tmp_path / "both")
    assert gpu_nmmv.results(tmp_path / "both")["noise"].tolist() == [0.2, 0.3]


def test_a_study_admits_a_member_only_with_its_own_custom_rule(tmp_path):
    scan(tmp_path / "one", "rr", **TINY, rule=threshold(0.31), vary={"k": [16]})
    with pytest.raises(InputError, match=r"for k=12: .* at degree 16"):
        scan(tmp_path / "one", "rr", **TINY, rule=threshold(0.32), vary={"k": [12]})
    assert len(scan(tmp_path / "one", "rr", **TINY, rule=threshold(0.31), vary={"k": [12]})) == 1


def test_studies_of_different_custom_rules_are_not_merged(tmp_path):
    for run, t, nu in (("first", 0.31, 0.1), ("second", 0.32, 0.2)):
        scan(tmp_path / run, "rr:k=16", **TINY, rule=threshold(t), vary={"nu_inf": [nu]})
    with pytest.raises(InputError, match="at degree 16"):
        gpu_nmmv.merge([tmp_path / "first", tmp_path / "second"], out=tmp_path / "both")


def test_different_custom_rules_may_be_the_values_of_a_study(tmp_path):
    rules = {"lower": threshold(0.31), "higher": threshold(0.32)}
    assert scan(tmp_path, "rr:k=16", **TINY, vary={"rule": rules})["rule"].tolist() == list(rules)


def ring(size, seed):
    return nx.cycle_graph(size)


def nonlinear_in_noise(spin, degree, opposed, noise):
    return noise**2 / 2, (1 - noise**2) * opposed / max(degree, 1)


@pytest.mark.parametrize(
    ("network", "shared", "other", "warning"),
    [
        ("complete", {"rule": squared, "size": 25}, {"size": 30}, "nothing shows that its rule is the same"),
        ("rr:k=4", {"rule": nonlinear_in_noise}, {"noise": 0.3}, "nothing shows that its rule is the same"),
        (ring, {}, {"size": 30}, "nothing shows that its network function is the same"),
        ("rr:k=4", {"observe": "flip_rate"}, {"noise": 0.3, "observe_every": 2}, "has observed every 2 sweeps"),
    ],
)
def test_a_merge_says_when_two_runs_may_not_be_alike(tmp_path, caplog, network, shared, other, warning):
    for run, changes in (("one", {}), ("longer", {"repeats": 2}), ("other", other)):
        scan(tmp_path / run, network, **TINY | shared | changes)
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "longer"], out=tmp_path / "alike")
    assert warning not in caplog.text
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")
    assert warning in caplog.text


def small_world(p):
    """Return a network function. Those for 0.3 and 0.305 give the same graph for 20 nodes and the seed 0."""
    return lambda size, seed: nx.watts_strogatz_graph(size, 4, p, seed=seed)


def test_the_two_small_worlds_give_the_same_first_graph():
    assert small_world(0.3)(20, 0).edges == small_world(0.305)(20, 0).edges


def test_a_nearly_equal_family_cannot_extend_a_run(tmp_path):
    scan(tmp_path, small_world(0.3), **TINY)
    with pytest.raises(InputError, match="gives other graphs"):
        scan(tmp_path, small_world(0.305), **TINY | {"size": 40})


def test_runs_of_nearly_equal_families_are_not_merged(tmp_path):
    scan(tmp_path / "run", small_world(0.3), **TINY)
    scan(tmp_path / "other", small_world(0.305), **TINY | {"noise": 0.3})
    with pytest.raises(InputError, match="gives other graphs"):
        gpu_nmmv.merge([tmp_path / "run", tmp_path / "other"], out=tmp_path / "both")


def test_a_nearly_equal_family_cannot_join_a_study(tmp_path):
    scan(tmp_path, small_world(0.3), **TINY, vary={"nu_inf": [0.1]})
    with pytest.raises(InputError, match="network function gives other values"):
        scan(tmp_path, small_world(0.305), **TINY | {"size": 40}, vary={"nu_inf": [0.2]})


def test_a_family_that_ignores_its_seed_at_one_size_is_refused(tmp_path):
    draws = random.Random(1)
    with pytest.raises(InputError, match="two graphs for one seed"):
        scan(
            tmp_path,
            lambda size, seed: nx.gnm_random_graph(size, 50, seed if size < 30 else draws),
            **TINY | {"size": "20,40"},
        )


def test_a_family_is_compared_at_every_size_that_was_run(tmp_path):
    def family(limit):
        return lambda size, seed: nx.cycle_graph(size) if size < limit else nx.path_graph(size)

    scan(tmp_path, family(99), **TINY | {"size": "20,30"})
    with pytest.raises(InputError, match="gives other graphs"):
        scan(tmp_path, family(25), **TINY | {"size": 40})


OTHER_NUMBERS = "other numbers ([0.5001] there and [0.5002] here)"


def is_ordered_above(limit):
    """Return an observable. Those for 0.5001 and 0.5002 give the same values on every trial state."""
    return {"ordered": lambda graph, spins, ages: abs(spins.mean()) > limit}


def test_extending_a_run_warns_of_an_observable_with_other_numbers(tmp_path, caplog):
    for _ in range(2):
        scan(tmp_path, **TINY, observe=is_ordered_above(0.5001))
    assert "other numbers" not in caplog.text
    scan(tmp_path, **TINY | {"repeats": 2}, observe=is_ordered_above(0.5002))
    assert caplog.text.count(OTHER_NUMBERS) == 1


def test_merging_warns_of_an_observable_with_other_numbers(tmp_path, caplog):
    scan(tmp_path / "one", **TINY, observe=is_ordered_above(0.5001))
    scan(tmp_path / "other", **TINY, observe=is_ordered_above(0.5002))
    assert "other numbers" not in caplog.text
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")
    assert caplog.text.count(OTHER_NUMBERS) == 1


def test_joining_a_study_warns_of_an_observable_with_other_numbers(tmp_path, caplog):
    scan(tmp_path, "er", **TINY, observe=is_ordered_above(0.5001), vary={"k": [4, 5]})
    assert "other numbers" not in caplog.text
    scan(tmp_path, "er", **TINY, observe=is_ordered_above(0.5002), vary={"k": [6]})
    assert caplog.text.count(OTHER_NUMBERS) == 1


def with_helper(limit):
    def is_above(m):
        return m > limit

    return lambda graph, spins, ages: is_above(abs(spins.mean()))


COMPARISONS = [
    lambda graph, spins, ages: spins.mean() > 0.5001,
    lambda graph, spins, ages: spins.mean() >= 0.5001,
]


@pytest.mark.parametrize(
    ("original", "changed", "warning"),
    [(*COMPARISONS, "other source text"), (with_helper(0.5001), with_helper(0.5002), OTHER_NUMBERS)],
    ids=["comparison", "helper"],
)
def test_extending_a_run_warns_of_a_rewritten_observable(tmp_path, caplog, original, changed, warning):
    for repeats in (1, 2):
        scan(tmp_path, **TINY | {"repeats": repeats}, observe={"ordered": original})
    assert "is written with" not in caplog.text
    scan(tmp_path, **TINY | {"repeats": 3}, observe={"ordered": changed})
    assert caplog.text.count("is written with") == 1
    assert warning in caplog.text


def test_an_observable_that_is_random_only_during_the_run_stops_the_run(tmp_path):
    draw = random.Random(1).random
    with pytest.raises(InputError, match="gives two answers"):
        scan(tmp_path, **TINY, observe={"young": lambda graph, spins, ages: ages.mean() if ages.any() else draw()})


@pytest.mark.parametrize(
    "kind",
    ["rule", "rule at one degree", "rule on arrays", "activation", "at one beta", "activation on arrays", "observable"],
)
def test_a_function_that_gives_two_answers_is_refused_before_any_work(tmp_path, kind):
    draw, draws = random.Random(1).random, np.random.default_rng(1).random
    random_functions = {
        "rule": {"rule": lambda spin, k, n, a: draw() < n / max(k, 1)},
        "rule at one degree": {"rule": lambda spin, k, n, a: draw() if k == 16 else a},
        "rule on arrays": {"rule": lambda spin, k, n, a: draws(n.shape) < a},
        "activation": {"activation": lambda age, beta: draw() < 0.5},
        "at one beta": {"activation": lambda age, beta: draw() if beta == 0.2 else 0.5, "beta": [0.1, 0.2, 0.3]},
        "activation on arrays": {"activation": lambda age, beta: draws(len(age))},
        "observable": {"observe": {"sampled": lambda graph, spins, ages: spins[int(draw() * len(spins))]}},
    }
    with pytest.raises(InputError, match=r"gives two answers.*return the"):
        scan(tmp_path / "run", "rr:k=16", **TINY | random_functions[kind])
    assert not (tmp_path / "run").exists()


MIXED_RULES = {"rule": ["voter", squared]}


def test_a_study_takes_a_built_in_rule_beside_a_custom_one(tmp_path, caplog):
    assert scan(tmp_path, **TINY, vary=MIXED_RULES)["rule"].tolist() == ["voter", "squared"]
    assert "differs from the study" not in caplog.text


def test_a_study_warns_only_if_its_rules_age_differently(tmp_path, caplog):
    scan(tmp_path / "alike", **TINY, vary=MIXED_RULES, aging_on="social")
    assert "Only the social part" not in caplog.text
    scan(tmp_path / "unlike", **TINY, vary=MIXED_RULES)
    assert "Only the social part ages under your rule squared" in caplog.text


def test_a_built_in_rule_that_ages_differently_cannot_join_a_study(tmp_path):
    scan(tmp_path, **TINY, vary=MIXED_RULES)
    with pytest.raises(InputError, match="aging_on is all there and social here"):
        scan(tmp_path, **TINY, vary={"rule": ["q-voter:q=2"]}, aging_on="social")


def test_a_rules_parameter_with_the_name_of_a_column_gets_a_prefix(tmp_path):
    scan(tmp_path, **TINY, rule="q-voter:q=2", vary=["repeat=yes,no"])
    assert gpu_nmmv.results(tmp_path, replicas=True)["rule_repeat"].tolist() == ["yes", "no"]


@pytest.mark.parametrize(("there", "here"), [({"weights": "auto"}, {}), ({}, {"weights": "auto"})])
def test_a_setting_that_only_one_run_has_is_a_difference(tmp_path, there, here):
    with pytest.raises(InputError, match=r"weights is .*not set"):
        refuse_differences(tmp_path, {"seed": 1} | there, {"seed": 1} | here)
