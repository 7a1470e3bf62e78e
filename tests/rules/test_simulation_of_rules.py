"""A `Simulation` stays exact under every kind of table when its noise, β or state is changed."""

import networkx as nx
import pytest
from helpers import assert_matches_the_reference_when_changed

from gpu_nmmv import Model


def copying(spin, degree, opposed, noise):
    return noise / 2 + (1 - noise) * (opposed / max(degree, 1)) ** 2


MODELS = {
    "voter": ("er:k=6", {"rule": "voter"}),
    "social aging": ("er:k=6", {"aging_on": "social"}),
    "glauber with a field": ("rr:k=4", {"rule": "glauber:field=0.1"}),
    "custom rule": ("er:k=6", {"rule": copying}),
    "complete graph": ("complete", {"rule": "q-voter:q=2", "aging_on": "social"}),
    "zealots": ("er:k=6", {"agents": ["0.1:zealot=1", "0.2:contrarian=yes"]}),
    "negative links": ("er:k=6", {"negative_links": 0.2}),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("repeats", [1, 12])
def test_the_cpu_follows_the_reference_through_changes(name, repeats):
    network, options = MODELS[name]
    grid = {"size": 300, "beta": 0.2, "noise": 0.1, "realizations": 3, "repeats": repeats}
    assert_matches_the_reference_when_changed(Model(network, **options), grid, backend="cpu")


def test_a_weighted_graph_follows_the_reference_through_changes():
    model = Model(nx.karate_club_graph(), weights="auto", rule="voter")
    assert_matches_the_reference_when_changed(model, {"beta": 0.2, "noise": [0.1, 0.2]}, backend="cpu")
