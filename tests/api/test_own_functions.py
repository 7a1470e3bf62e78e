"""A user's functions never give wrong numbers in silence."""

import random

import networkx as nx
import numpy as np
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.runs.store.manifest import refuse_differences

TINY = {"size": 20, "beta": 0.1, "noise": 0.2, "realizations": 1, "burn_in": 0, "sweeps": 4, "backend": "numpy"}


def threshold(t):
    """At 0.31 and 0.32 it differs for degree 16, and for none that every rule is tried at."""
    return lambda spin, k, n, a: (a / 2, (1 - a) * (n >= t * k))


def squared(spin, degree, opposed, noise):
    return noise / 2, (1 - noise) * (opposed / max(degree, 1)) ** 2


def test_rules_that_differ_at_the_networks_degree_alone_are_not_merged(tmp_path):
    for run, t, noise in (("one", 0.31, 0.2), ("other", 0.32, 0.3), ("same", 0.31, 0.3)):
        scan(tmp_path / run, "rr:k=16", **TINY | {"noise": noise}, rule=threshold(t))
    with pytest.raises(InputError, match="differs from the run's at degree 16"):
        gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")
    assert not (tmp_path / "both").exists()
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "same"], out=tmp_path / "both")
    assert gpu_nmmv.results(tmp_path / "both")["noise"].tolist() == [0.2, 0.3]


def test_nor_do_they_share_a_study(tmp_path):
    scan(tmp_path / "one", "rr", **TINY, rule=threshold(0.31), vary={"k": [16]})
    with pytest.raises(InputError, match=r"for k=12: .* at degree 16"):
        scan(tmp_path / "one", "rr", **TINY, rule=threshold(0.32), vary={"k": [12]})
    assert len(scan(tmp_path / "one", "rr", **TINY, rule=threshold(0.31), vary={"k": [12]})) == 1

    for run, t, nu in (("first", 0.31, 0.1), ("second", 0.32, 0.2)):
        scan(tmp_path / run, "rr:k=16", **TINY, rule=threshold(t), vary={"nu_inf": [nu]})
    with pytest.raises(InputError, match="at degree 16"):
        gpu_nmmv.merge([tmp_path / "first", tmp_path / "second"], out=tmp_path / "both")


def test_they_may_be_the_values_of_a_study(tmp_path):
    rules = {"lower": threshold(0.31), "higher": threshold(0.32)}
    assert scan(tmp_path, "rr:k=16", **TINY, vary={"rule": rules})["rule"].tolist() == list(rules)


def ring(size, seed):
    return nx.cycle_graph(size)


def bent(spin, degree, opposed, noise):
    return noise**2 / 2, (1 - noise**2) * opposed / max(degree, 1)


@pytest.mark.parametrize(
    ("network", "shared", "other", "said"),
    [
        ("complete", {"rule": squared, "size": 25}, {"size": 30}, "nothing shows that its rule is the same"),
        ("rr:k=4", {"rule": bent}, {"noise": 0.3}, "nothing shows that its rule is the same"),
        (ring, {}, {"size": 30}, "nothing shows that its network function is the same"),
        ("rr:k=4", {"observe": "flip_rate"}, {"noise": 0.3, "observe_every": 2}, "has observed every 2 sweeps"),
    ],
)
def test_a_merge_says_when_two_runs_may_not_be_alike(tmp_path, caplog, network, shared, other, said):
    for run, more in (("one", {}), ("longer", {"repeats": 2}), ("other", other)):
        scan(tmp_path / run, network, **TINY | shared | more)
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "longer"], out=tmp_path / "alike")
    assert said not in caplog.text
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")
    assert said in caplog.text


def test_families_that_give_the_same_first_graph_are_told_apart(tmp_path):
    def small_world(p):
        return lambda size, seed: nx.watts_strogatz_graph(size, 4, p, seed=seed)

    one, other = small_world(0.3), small_world(0.305)
    assert one(20, 0).edges == other(20, 0).edges
    scan(tmp_path / "run", one, **TINY)
    with pytest.raises(InputError, match="gives other graphs"):
        scan(tmp_path / "run", other, **TINY | {"size": 40})
    scan(tmp_path / "other", other, **TINY | {"noise": 0.3})
    with pytest.raises(InputError, match="gives other graphs"):
        gpu_nmmv.merge([tmp_path / "run", tmp_path / "other"], out=tmp_path / "both")
    scan(tmp_path / "study", one, **TINY, vary={"nu_inf": [0.1]})
    with pytest.raises(InputError, match="network function gives other values"):
        scan(tmp_path / "study", other, **TINY | {"size": 40}, vary={"nu_inf": [0.2]})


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


def test_an_observable_that_no_trial_state_tells_from_another_is_warned_of(tmp_path, caplog):
    def ordered(level):
        return {"ordered": lambda graph, spins, ages: abs(spins.mean()) > level}

    for run, level in (("one", 0.5001), ("one", 0.5001), ("other", 0.5002)):
        scan(tmp_path / run, **TINY, observe=ordered(level))
    scan(tmp_path / "study", "er", **TINY, observe=ordered(0.5001), vary={"k": [4, 5]})
    assert "other numbers" not in caplog.text
    scan(tmp_path / "one", **TINY | {"repeats": 2}, observe=ordered(0.5002))
    gpu_nmmv.merge([tmp_path / "one", tmp_path / "other"], out=tmp_path / "both")
    scan(tmp_path / "study", "er", **TINY, observe=ordered(0.5002), vary={"k": [6]})
    assert caplog.text.count("other numbers ([0.5001] there and [0.5002] here)") == 3


def test_so_is_one_with_another_comparison_or_another_helper(tmp_path, caplog):
    def by_helper(level):
        def beyond(m):
            return m > level

        return lambda graph, spins, ages: beyond(abs(spins.mean()))

    comparisons = [
        lambda graph, spins, ages: spins.mean() > 0.5001,
        lambda graph, spins, ages: spins.mean() >= 0.5001,
    ]
    for run, first, second in (
        ("compared", *comparisons),
        ("helped", by_helper(0.5001), by_helper(0.5002)),
    ):
        for repeats, function in enumerate((first, first, second), 1):
            assert caplog.text.count("is written with") == (run == "helped")
            scan(tmp_path / run, **TINY | {"repeats": repeats}, observe={"ordered": function})
    assert "other source text" in caplog.text
    assert "other numbers ([0.5001] there and [0.5002] here)" in caplog.text


def test_an_observable_that_draws_only_in_the_runs_own_states_stops_the_run(tmp_path):
    draw = random.Random(1).random
    with pytest.raises(InputError, match="gives two answers"):
        scan(tmp_path, **TINY, observe={"young": lambda graph, spins, ages: ages.mean() if ages.any() else draw()})


@pytest.mark.parametrize(
    "kind",
    ["rule", "rule at one degree", "rule on arrays", "activation", "at one beta", "activation on arrays", "observable"],
)
def test_a_function_that_gives_two_answers_is_refused_before_any_work(tmp_path, kind):
    draw, draws = random.Random(1).random, np.random.default_rng(1).random
    given = {
        "rule": {"rule": lambda spin, k, n, a: draw() < n / max(k, 1)},
        "rule at one degree": {"rule": lambda spin, k, n, a: draw() if k == 16 else a},
        "rule on arrays": {"rule": lambda spin, k, n, a: draws(n.shape) < a},
        "activation": {"activation": lambda age, beta: draw() < 0.5},
        "at one beta": {"activation": lambda age, beta: draw() if beta == 0.2 else 0.5, "beta": [0.1, 0.2, 0.3]},
        "activation on arrays": {"activation": lambda age, beta: draws(len(age))},
        "observable": {"observe": {"sampled": lambda graph, spins, ages: spins[int(draw() * len(spins))]}},
    }
    with pytest.raises(InputError, match=r"gives two answers.*return the"):
        scan(tmp_path / "run", "rr:k=16", **TINY | given[kind])
    assert not (tmp_path / "run").exists()


def test_a_study_takes_built_in_rules_beside_ones_own_and_says_how_they_age(tmp_path, caplog):
    scan(tmp_path / "alike", **TINY, vary={"rule": ["voter", squared]}, aging_on="social")
    assert "Only the social part" not in caplog.text
    assert scan(tmp_path / "study", **TINY, vary={"rule": ["voter", squared]})["rule"].tolist() == ["voter", "squared"]
    assert "Only the social part ages under your rule squared" in caplog.text
    assert "differs from the study" not in caplog.text
    with pytest.raises(InputError, match="aging_on is all there and social here"):
        scan(tmp_path / "study", **TINY, vary={"rule": ["q-voter:q=2"]}, aging_on="social")


def test_a_rules_parameter_is_not_called_the_networks(tmp_path):
    scan(tmp_path, **TINY, rule="q-voter:q=2", vary=["repeat=yes,no"])
    assert gpu_nmmv.results(tmp_path, replicas=True)["rule_repeat"].tolist() == ["yes", "no"]


@pytest.mark.parametrize(("there", "here"), [({"weights": "auto"}, {}), ({}, {"weights": "auto"})])
def test_a_setting_that_only_one_run_has_is_a_difference(tmp_path, there, here):
    with pytest.raises(InputError, match=r"weights is .*not set"):
        refuse_differences(tmp_path, {"seed": 1} | there, {"seed": 1} | here)
