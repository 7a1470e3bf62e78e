"""The user chooses which theory a figure draws, or switches it off."""

import logging

import numpy as np
import pytest
from figure_checks import legend_texts
from helpers import scan

import gpu_nmmv
from gpu_nmmv.plots.selection import theory_lines

HMF, AME, CASCADES = "mean field", "master equation (AME)", "cascade condition"
MEMBER = {"k": 6, "negative_links": 0}


def theories_in(run, kind, **keywords):
    return set(legend_texts(gpu_nmmv.plot(run, kinds=kind, **keywords)[kind])) & {HMF, AME, CASCADES}


@pytest.mark.parametrize("kind", ["phase-diagram", "boundary", "heat-map", "magnetization"])
@pytest.mark.parametrize(("theory", "drawn"), [("hmf", {HMF}), ("ame", {AME}), ("none", set())])
def test_the_chosen_theory_is_drawn(runs, kind, theory, drawn):
    assert theories_in(runs("study"), kind, members=MEMBER, theory=theory) == drawn


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("study", "against-k"),
        ("study", "magnetization"),
        ("plain", "observed-age_distribution"),
        ("cascades", "map-adopters"),
    ],
)
def test_none_removes_the_theory_that_is_drawn_by_default(runs, name, kind):
    assert theories_in(runs(name), kind)
    assert not theories_in(runs(name), kind, theory="none")


def test_the_master_equations_magnetization_is_that_of_its_table(runs):
    [axes] = gpu_nmmv.plot(runs("denser"), kinds="magnetization", theory="ame")["magnetization"].axes
    [(noise, m)] = [line.get_data() for line in axes.lines if line.get_label() == AME]
    table = gpu_nmmv.theory.magnetization("rr:k=8", regime="standard", noise=noise[::10], method="ame")
    np.testing.assert_allclose(m[::10], table["m"], atol=1e-6)


def test_a_lattice_gets_a_theory_only_on_request(runs):
    assert [theories_in(runs("lattice"), "boundary", theory=theory) for theory in ("auto", "hmf")] == [set(), {HMF}]


def test_the_default_theory_of_f_c_does_not_depend_on_what_is_shown(runs):
    assert theories_in(runs("study"), "phase-diagram", members=MEMBER) == theories_in(runs("study"), "against-k")


@pytest.fixture(scope="module")
def complete_graph():
    grid = {"size": [256, 512], "beta": [0.5, 1], "noise": "0.3:0.5:9", "burn_in": 50, "sweeps": 200}
    return scan(None, "complete", nu_inf=0.5, rule="q-voter:q=2", **grid)


def test_the_master_equation_is_not_advised_where_it_does_not_apply(complete_graph, caplog, monkeypatch):
    monkeypatch.setattr(theory_lines, "MAX_AME_SECONDS", 0)
    with caplog.at_level(logging.INFO, "gpu_nmmv"):
        assert theories_in(complete_graph, "heat-map") == {HMF}
    assert "master equation" not in caplog.text


def test_a_master_equation_that_does_not_apply_is_reported_and_not_replaced(complete_graph, caplog):
    assert not theories_in(complete_graph, "heat-map", theory="ame")
    assert "no theory is drawn" in caplog.text
