"""Mean field finds every root, wherever it lies."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom

from gpu_nmmv import theory
from gpu_nmmv.theory.roots import sign_changes

GRID = np.linspace(0, 1, 11)
STANDARD = {"regime": "standard"}


def _roots_found_for_polynomial_with(roots):
    def polynomial(x):
        return np.prod(x[:, None] - np.array(roots), axis=1)

    return [root.position for root in sign_changes(polynomial, GRID, polynomial(GRID), 1e-15)]


@pytest.mark.parametrize("roots", [[0.3], [0.3, 0.7]], ids=str)
def test_roots_on_grid_points_are_found(roots):
    assert _roots_found_for_polynomial_with(roots) == pytest.approx(roots, abs=1e-9)


@pytest.mark.parametrize("roots", [[0.34, 0.35], [0.3, 0.3001], [0.1, 0.62, 0.6201], [0.41, 0.44, 0.48]], ids=str)
def test_roots_within_one_cell_are_found(roots):
    assert _roots_found_for_polynomial_with(roots) == pytest.approx(roots, abs=1e-9)


def test_a_function_that_only_comes_close_to_zero_has_no_root():
    def parabola(x):
        return (x - 0.333) ** 2 + 1e-9

    assert not sign_changes(parabola, GRID, parabola(GRID), 1e-15)


ROUND_NOISE = np.arange(1, 20) / 100
"""At these values, the solutions below lie exactly on points of the solver's grid."""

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
def test_m_on_the_complete_graph_is_linear_in_the_noise(model, slope):
    """Everybody sees the same clear majority, and only noise makes an agent oppose it."""
    table = theory.magnetization("complete", size=1000, noise=NOISE, **STANDARD, **model)
    assert table["m"].to_numpy() == pytest.approx(1 - slope * table["noise"].to_numpy(), abs=1e-6)


def test_an_ordered_state_is_found_just_before_its_end():
    """At t = 0.705, order needs m > 0.41. At this noise, y grows only between two points of the grid."""
    table = theory.magnetization("complete", size=10**6, rule="threshold:t=0.705", noise=0.583, **STANDARD)
    assert table["m"].item() == pytest.approx(0.417, abs=1e-6)


def _m_by_iteration(flip_probability, k, contrarians, zealots):
    """Follow the rate equation of a regular graph from full order, without looking for any root.

    `zealots` is the share of all agents that are up for ever, and `contrarians` is a share of the others.
    """
    n = np.arange(k + 1)
    shares = np.array([1 - contrarians, contrarians])
    by_class = np.array([flip_probability(n), flip_probability(k - n)])
    up = np.ones(2)  # the share of up spins among ordinary agents, and among contrarians
    for _ in range(3000):
        x = zealots + (1 - zealots) * (up @ shares)
        up += (1 - up) * (by_class @ binom.pmf(n, k, x)) - up * (by_class @ binom.pmf(n, k, 1 - x))
    return 2 * up @ shares - 1


FLIP_PROBABILITIES = {
    "majority": lambda n, f: f + (1 - 2 * f) * (1 + np.sign(n - 4)) / 2,
    "inertia:theta=0.3": lambda n, f: f + (1 - 2 * f) * (n > 5),
    "voter": lambda n, a: a / 2 + (1 - a) * n / 8,
    "q-voter:q=3,repeat=yes": lambda n, a: a / 2 + (1 - a) * (n / 8) ** 3,
    "threshold:t=0.6": lambda n, a: a / 2 + (1 - a) * (n >= 5),
    "glauber": lambda n, temperature: expit((4 * n - 16) / temperature),
}
"""Each rule at the degree 8, as a function of the number of opposed neighbours and the noise."""


@pytest.mark.parametrize("rule", FLIP_PROBABILITIES)
@pytest.mark.parametrize(
    ("agents", "contrarians", "zealots"),
    [("0.25:zealot=1", 0, 0.25), ("0.1:contrarian=yes", 0.1, 0), ("0.2:activity=0.1", 0, 0)],
)
def test_each_rule_agrees_with_its_rate_equation(rule, agents, contrarians, zealots):
    noise = np.array([0.1, 0.1374]) * (20 if rule == "glauber" else 1)
    table = theory.magnetization({8: 1}, rule=rule, noise=noise, agents=agents, **STANDARD)
    expected = [_m_by_iteration(lambda n, f=f: FLIP_PROBABILITIES[rule](n, f), 8, contrarians, zealots) for f in noise]
    assert table["m"].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_every_transition_of_a_reentrant_rule_is_listed():
    """A q-voter with q = 3 orders below a = 1/3, and here a passes that value three times."""

    def rule(spin, degree, opposed, noise):
        a = np.interp(noise, [0, 0.2, 0.25, 0.3, 0.32, 0.35, 1], [0, 1 / 3, 0.4, 1 / 3, 0.3, 1 / 3, 1])
        return a / 2 + (1 - a) * (opposed / max(degree, 1)) ** 3

    note = theory.critical({10**4: 1}, rule=rule, **STANDARD)["note"].item()
    transitions = [float(word.rstrip(",")) for word in note.split() if word[0].isdigit()]
    assert transitions == pytest.approx([0.2, 0.3, 0.35], abs=1e-3)


def test_a_large_complete_graph_takes_a_few_classes_of_agents():
    table = theory.magnetization("complete", size=10**5, noise=0.1, agents="0.25:contrarian=yes", **STANDARD)
    assert table["m"].item() == pytest.approx(0.4)
