"""A `Model` feeds simulation and theory, and a `Run` gives what the functions give, with or without a folder."""

import copy
import gc
import pickle
import tempfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, assert_same_run, scan

import gpu_nmmv
from gpu_nmmv import InputError, Model, Run, theory

OPTIONS = SMALL | {"backend": "cpu", "progress": False}
AGING = {"activation": "rational", "nu_inf": 0.2}


@pytest.fixture(scope="module")
def table():
    return scan(None, observe="m")


def test_a_models_scan_is_that_of_the_function(tmp_path):
    scan(tmp_path, **AGING)
    assert_same_run(Model("er:k=5", **AGING).scan(**OPTIONS), tmp_path)


def test_a_models_search_is_that_of_the_function():
    options = {"beta": 0.2, "tolerance": 0.01, "backend": "cpu", "progress": False}
    expected = gpu_nmmv.phase_diagram("rr:k=20", **AGING, **options)
    pd.testing.assert_frame_equal(Model("rr:k=20", **AGING).phase_diagram(**options).critical(), expected)


@pytest.mark.parametrize("vary", [None, {"k": [4, 8]}])
def test_theory_takes_a_model(vary):
    expected = theory.critical("er:k=5", beta=0.3, vary=vary, **AGING)
    pd.testing.assert_frame_equal(theory.critical(Model("er:k=5", **AGING), beta=0.3, vary=vary), expected)


def test_a_model_can_be_varied_in_a_study():
    run = Model("er:k=5").scan(**OPTIONS, vary={"k": [4, 6]})
    assert set(run.results()["k"]) == {4, 6}


def test_a_model_cannot_be_changed():
    with pytest.raises(AttributeError, match="cannot be changed"):
        Model("er:k=5").rule = "voter"


def test_a_model_does_not_change_with_the_graph_that_it_was_given():
    graph = nx.cycle_graph(10)
    model = Model(graph)
    graph.add_edge(0, 5)
    assert gpu_nmmv.network(model)["edges"].item() == 10


def test_a_model_made_from_another_differs_only_as_asked():
    assert Model(Model("er:k=5", **AGING), rule="voter") == Model("er:k=5", rule="voter", **AGING)


def test_models_with_other_dynamics_are_unequal():
    models = [Model("er:k=5"), Model("er:k=6"), Model("er:k=5", rule="voter"), Model("er:k=5", **AGING)]
    assert len({*models, Model("er:k=5", agents="0.1:zealot=1")}) == 5


def test_a_model_can_be_pickled():
    model = Model(nx.cycle_graph(10), **AGING)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"rule": "votre"}, "did you mean 'voter'"),
        ({"nu_inf": 2}, "nu_inf"),
        ({"agents": "1.5:zealot=1"}, "share"),
        ({"size": 100}, "not part of a model"),
        ({"regim": "aging"}, "did you mean 'regime'"),
    ],
)
def test_a_bad_model_is_refused_at_once(keywords, cause):
    with pytest.raises(InputError, match=cause):
        Model("er:k=5", **keywords)


def test_a_stored_run_has_the_model_that_made_it(tmp_path):
    model = Model("er:k=5", aging_on="all", agents="0.1:contrarian=yes", negative_links=0.1, **AGING)
    model.scan(**OPTIONS | {"backend": "numpy", "sweeps": 1, "burn_in": 0}, out=tmp_path)
    assert Run(tmp_path).model == model


def test_the_model_of_a_stored_run_repeats_it_without_the_original_files(tmp_path):
    model = Model(nx.karate_club_graph(), weights="auto", agents={"zealot": {0: 1, 33: -1}})
    options = {"beta": 0.1, "noise": 0.2, "burn_in": 0, "sweeps": 8, "backend": "numpy", "progress": False}
    model.scan(**options, out=tmp_path)
    assert_same_run(Run(tmp_path).model.scan(**options), tmp_path)


def test_a_stored_run_says_that_it_lacks_a_function(tmp_path):
    scan(tmp_path, activation=lambda age, beta: 1 / (1 + beta * age))
    with pytest.raises(InputError, match="Python function"):
        _ = Run(tmp_path).model


@pytest.mark.parametrize(
    "make_copy",
    [
        pd.DataFrame.copy,
        copy.deepcopy,
        lambda table: table.head(2)[["noise"]],
        lambda table: pickle.loads(pickle.dumps(table)),
    ],
    ids=["copy", "deepcopy", "selection", "pickle"],
)
def test_a_copy_of_a_table_leads_to_its_run(table, make_copy):
    pd.testing.assert_frame_equal(gpu_nmmv.observed(make_copy(table)), gpu_nmmv.observed(table))


def test_a_copy_keeps_a_temporary_run_alive():
    copied = scan(None).copy()
    gc.collect()
    pd.testing.assert_frame_equal(gpu_nmmv.results(copied), copied)


def test_the_table_of_a_stored_run_leads_to_it_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status = scan("run")
    monkeypatch.chdir("run")
    assert Run(status.copy()).path == tmp_path / "run"


def test_a_table_that_outlives_its_temporary_run_says_so(tmp_path):
    scan(None).to_parquet(tmp_path / "table.parquet")
    gc.collect()
    with pytest.raises(InputError, match="no longer in memory"):
        Run(pd.read_parquet(tmp_path / "table.parquet"))


def test_a_table_joined_from_two_runs_leads_to_neither(table):
    with pytest.raises(InputError, match="does not lead to one run"):
        Run(pd.concat([table, scan(None, seed=2)]))


def test_a_scan_without_a_folder_returns_its_results(table):
    assert "abs_m" in table


def test_a_temporary_run_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    run = Model("er:k=5").scan(**OPTIONS)
    assert len(run.results())
    assert not list(tmp_path.iterdir())


def test_a_temporary_run_resumes_to_the_same_bits():
    run = Model("er:k=5").scan(**OPTIONS, max_time=1e-9)
    assert "partial" in repr(run)
    run.resume(backend="cpu", progress=False)
    assert_same_run(run, scan(None))


def test_a_temporary_run_can_be_saved(table, tmp_path):
    Run(table).save(tmp_path / "kept")
    assert_same_run(tmp_path / "kept", table)


def test_saving_never_overwrites(table, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        Run(table).save(tmp_path)


def test_a_folder_without_a_run_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        Run(tmp_path)


def test_a_study_prints_what_it_varies():
    assert "k = 4, 6" in repr(Model("er:k=5").scan(**OPTIONS, vary={"k": [4, 6]}))


@pytest.mark.parametrize("change", [{"direction": "against"}, {"weights": "none"}])
def test_the_stored_graph_of_a_run_cannot_be_read_in_another_way(tmp_path, change):
    model = Model(nx.DiGraph([(0, 1), (1, 2)]), direction="along")
    model.scan(beta=0.2, noise=0.3, burn_in=0, sweeps=1, backend="numpy", progress=False, out=tmp_path)
    with pytest.raises(InputError, match="original file or graph"):
        Model(Run(tmp_path).model, **change)


def test_a_derived_model_does_not_see_later_changes_to_the_graph():
    graph = nx.karate_club_graph()
    model = Model(graph)
    graph.add_edge(100, 101)
    assert gpu_nmmv.network(Model(model, weights="weight"))["nodes"].item() == 34


def test_a_model_prints_what_its_links_are():
    assert "directed, weighted" in repr(Model(np.diag([0.3, 0.71], k=1), direction="along", weights="auto"))
