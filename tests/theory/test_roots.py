"""Mean field finds every root, wherever it lies."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom

from gpu_nmmv import theory
from gpu_nmmv.theory.roots import sign_changes

GRID = np.linspace(0, 1, 11)
STANDARD = {"regime": "standard"}


@pytest.mark.parametrize(
    "roots", [[0.3], [0.3, 0.7], [0.34, 0.35], [0.3, 0.3001], [0.1, 0.62, 0.6201], [0.41, 0.44, 0.48]], ids=str
)
def test_roots_on_grid_points_and_within_one_cell_are_found(roots):
    def polynomial(x):
        return np.prod(x[:, None] - np.array(roots), axis=1)

    found = sign_changes(polynomial, GRID, polynomial(GRID), 1e-15)
    assert [root.place for root in found] == pytest.approx(roots, abs=1e-9)


def test_a_function_that_only_comes_close_to_zero_has_no_root():
    def parabola(x):
        return (x - 0.333) ** 2 + 1e-9

    assert not sign_changes(parabola, GRID, parabola(GRID), 1e-15)


ROUND_NOISE = np.arange(1, 20) / 100
NOISE = np.r_[ROUND_NOISE, np.random.default_rng(1).uniform(0, 0.19, 10)]


@pytest.mark.parametrize(
    ("model", "slope"),
    [
        ({"rule": "inertia:theta=0.1"}, 2),
        ({"rule": "threshold:t=0.6"}, 1),
        ({"rule": "majority", "aging_on": "social"}, 2),
        ({"agents": "0.1:zealot=1"}, 2),
        ({"agents": "0.2:activity=0.1"}, 2),
        ({"agents": "0.3:ages=no"}, 2),
        ({"rule": "inertia:theta=0.1", "agents": "0.5:theta=0.2"}, 2),
    ],
    ids=str,
)
def test_order_on_the_complete_graph_is_straight_in_the_noise(model, slope):
    """Everybody sees the same clear majority, and only noise makes an agent oppose it."""
    table = theory.magnetization("complete", size=1000, noise=NOISE, **STANDARD, **model)
    assert table["m"].to_numpy() == pytest.approx(1 - slope * table["noise"].to_numpy(), abs=1e-6)


def test_an_order_is_found_just_before_its_end():
    """At t = 0.705, order needs m > 0.41. At this noise it is held only between two points of the grid."""
    table = theory.magnetization("complete", size=10**6, rule="threshold:t=0.705", noise=0.583, **STANDARD)
    assert table["m"].item() == pytest.approx(0.417, abs=1e-6)


def _iterated(chance_of_flip, k, share, contrarians, zealots):
    """Follow the rate equation of a regular graph from full order, without looking for any root."""
    n, up = np.arange(k + 1), np.ones(2)
    for _ in range(3000):
        x = zealots + (1 - zealots) * (up @ [1 - share, share])
        of_class = np.array([chance_of_flip(n), chance_of_flip(k - n if contrarians else n)])
        up += (1 - up) * (of_class @ binom.pmf(n, k, x)) - up * (of_class @ binom.pmf(n, k, 1 - x))
    return 2 * up @ [1 - share, share] - 1


RULES = {
    "majority": lambda n, f: f + (1 - 2 * f) * (1 + np.sign(n - 4)) / 2,
    "inertia:theta=0.3": lambda n, f: f + (1 - 2 * f) * (n > 5),
    "voter": lambda n, a: a / 2 + (1 - a) * n / 8,
    "q-voter:q=3,repeat=yes": lambda n, a: a / 2 + (1 - a) * (n / 8) ** 3,
    "threshold:t=0.6": lambda n, a: a / 2 + (1 - a) * (n >= 5),
    "glauber": lambda n, temperature: expit((4 * n - 16) / temperature),
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("agents", "population"),
    [("0.25:zealot=1", (0, False, 0.25)), ("0.1:contrarian=yes", (0.1, True, 0)), ("0.2:activity=0.1", (0, False, 0))],
)
def test_each_rule_agrees_with_its_rate_equation(rule, agents, population):
    noise = np.array([0.1, 0.1374]) * (20 if rule == "glauber" else 1)
    table = theory.magnetization({8: 1}, rule=rule, noise=noise, agents=agents, **STANDARD)
    expected = [_iterated(lambda n, f=f: RULES[rule](n, f), 8, *population) for f in noise]
    assert table["m"].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_every_transition_of_a_reentrant_rule_is_listed():
    """A q-voter with q = 3 orders below a = 1/3, and here a passes that value three times."""

    def rule(spin, degree, opposed, noise):
        a = np.interp(noise, [0, 0.2, 0.25, 0.3, 0.32, 0.35, 1], [0, 1 / 3, 0.4, 1 / 3, 0.3, 1 / 3, 1])
        return a / 2 + (1 - a) * (opposed / max(degree, 1)) ** 3

    note = theory.critical({10**4: 1}, rule=rule, **STANDARD)["note"].item()
    listed = [float(word.rstrip(",")) for word in note.split() if word[0].isdigit()]
    assert listed == pytest.approx([0.2, 0.3, 0.35], abs=1e-3)


def test_a_large_complete_graph_takes_a_few_classes_of_agents():
    table = theory.magnetization("complete", size=10**5, noise=0.1, agents="0.25:contrarian=yes", **STANDARD)
    assert table["m"].item() == pytest.approx(0.4)
