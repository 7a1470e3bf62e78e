"""A study knows what its members share, and refuses a member that differs."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, contents, scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.runs.store import study
from gpu_nmmv.runs.store.study import member_folder
from gpu_nmmv.runs.store.writing.locking import locked_for_writing

TINY = {"size": 20, "beta": 0.1, "noise": "0.1,0.3", "realizations": 2, "sweeps": 16}


def fading(floor):
    return lambda age, beta: floor + 0.5 * np.exp(-beta * age)


def rings(chords):
    return lambda size, seed: nx.newman_watts_strogatz_graph(size, 4, chords, seed=seed)


def older_than(age):
    return {"old": lambda graph, spins, ages: (ages > age).mean()}


DIFFERENCES = {
    "network is": ("k", {"network": "rr"}, {"network": "er"}),
    "nu0 is": ("k", {}, {"regime": "antiaging"}),
    "burn_in is": ("k", {}, {"burn_in": 21}),
    "observe is": ("k", {}, {"observe": "m"}),
    "your activation function": ("k", {"activation": fading(0.1)}, {"activation": fading(0.2)}),
    "your observable": ("k", {"observe": older_than(100)}, {"observe": older_than(101)}),
    "your network function": ("nu_inf", {"network": rings(0.1)}, {"network": rings(0.9)}),
    "nu_inf is": ("regime", {"nu_inf": 0.5}, {}),
    "network is ws:p=0.1": ("k", {"network": "ws:p=0.1"}, {"network": "ws:p=0.2"}),
}
"""By the words of the refusal: the varied setting, the settings of a study, and those of a member that differs."""

VARIED_VALUES = {"k": (4, 6), "nu_inf": (0.1, 0.2), "regime": ("aging", "antiaging")}
OTHER_GRID = {"size": 30, "beta": 0.7}


class Mismatch(NamedTuple):
    """A study of one member, and two requests for a second member."""

    message: str
    study: Path
    differing_member: dict
    matching_member: dict


@pytest.fixture(scope="module", params=DIFFERENCES)
def mismatch(request, tmp_path_factory):
    varied, study_settings, differing_settings = DIFFERENCES[request.param]
    first_member, second_member = ({"vary": {varied: [value]}} for value in VARIED_VALUES[varied])
    path = tmp_path_factory.mktemp("study")
    scan(path, **TINY | study_settings | first_member)
    return Mismatch(
        request.param, path, TINY | differing_settings | second_member, TINY | study_settings | second_member
    )


def test_a_member_that_differs_cannot_join(mismatch):
    before = contents(mismatch.study)
    with pytest.raises(InputError, match=mismatch.message):
        scan(mismatch.study, **mismatch.differing_member | OTHER_GRID)
    assert contents(mismatch.study) == before


def test_a_member_that_differs_cannot_be_merged(tmp_path, mismatch):
    differing = tmp_path / "differing"
    scan(differing, **mismatch.differing_member)
    before = contents(mismatch.study)
    with pytest.raises(InputError, match=mismatch.message):
        gpu_nmmv.merge([differing], out=mismatch.study)
    with pytest.raises(InputError, match=mismatch.message):
        gpu_nmmv.merge([mismatch.study, differing], out=tmp_path / "new")
    assert contents(mismatch.study) == before
    assert not (tmp_path / "new").exists()


def test_a_member_that_matches_can_join_with_another_grid(tmp_path, mismatch):
    copy = shutil.copytree(mismatch.study, tmp_path / "copy")
    assert len(scan(copy, **mismatch.matching_member | OTHER_GRID)) == 1


def test_one_label_stands_for_one_graph(tmp_path):
    scan(tmp_path, None, **TINY, vary={"network": {"ours": nx.cycle_graph(20)}, "nu_inf": [0.1]})
    with pytest.raises(InputError, match="network is graph"):
        scan(tmp_path, None, **TINY, vary={"network": {"ours": nx.path_graph(20)}, "nu_inf": [0.2]})


def test_of_two_conflicting_first_commands_at_once_one_is_refused(tmp_path, monkeypatch):
    barrier = threading.Barrier(2)

    def lock_once_both_have_checked(*arguments, **keywords):
        barrier.wait(60)
        return locked_for_writing(*arguments, **keywords)

    monkeypatch.setattr(study, locked_for_writing.__name__, lock_once_both_have_checked)
    with ThreadPoolExecutor() as pool:
        futures = [
            pool.submit(scan, tmp_path, **TINY, regime=regime, vary={"k": [k]})
            for k, regime in ((4, "aging"), (6, "antiaging"))
        ]
    assert sorted("cannot join" in str(future.exception()) for future in futures) == [False, True]
    assert len(gpu_nmmv.status(tmp_path)) == 1


@pytest.fixture
def study_of_format_2(tmp_path):
    """Return a copy of a study that stores no shared settings, and the keywords of a scan for a further member."""
    run = shutil.copytree(DATA / "format-2" / "study", tmp_path / "run")
    (tmp_path / "run.toml").write_text(gpu_nmmv.config(run))
    return run, gpu_nmmv.read_config(tmp_path / "run.toml") | {"vary": {"nu_inf": [0.25]}, "backend": "cpu"}


def test_a_study_of_format_2_learns_from_its_members_what_they_share(study_of_format_2, caplog):
    run, new_member = study_of_format_2
    with pytest.raises(InputError, match="seed is 1 there"):
        gpu_nmmv.scan(**new_member | {"seed": 2}, out=run)
    gpu_nmmv.scan(**new_member, out=run)
    assert "differs" not in caplog.text


@pytest.fixture
def study_with_a_replaced_member(study_of_format_2):
    """Return a study in which one member's folder has been replaced by a run with another seed."""
    run, new_member = study_of_format_2
    gpu_nmmv.scan(**new_member, out=run)
    folder = member_folder(run, {"nu_inf": 0.25})
    shutil.rmtree(folder)
    gpu_nmmv.scan(**new_member | {"seed": 2, "vary": None, "nu_inf": 0.25}, out=folder)
    return run


def test_a_member_that_differs_from_its_study_is_named(study_with_a_replaced_member, caplog):
    assert len(gpu_nmmv.status(study_with_a_replaced_member)) == 6
    assert "nu_inf=0.25 differs from the study: seed is 1 there and 2 here" in caplog.text


def test_a_study_with_a_differing_member_has_no_configuration(study_with_a_replaced_member):
    with pytest.raises(InputError, match="no one file"):
        gpu_nmmv.config(study_with_a_replaced_member)


OBSERVED = {"observe": "m,flip_rate"}
HISTORIES = {
    "regimes": [{"vary": {"regime": "aging,antiaging"}, "nu_inf": 0.5}],
    "usual regimes": [{"vary": {"regime": "standard,aging,antiaging"}}],
    "grids": [{"vary": {"k": [4]}}, {"vary": {"k": [6]}, "noise": 0.2, "size": 30}, {"vary": {"k": [4]}, "repeats": 2}],
    "no product": [{"vary": {"k": [4], "nu0": [0.5]}}, {"vary": {"nu0": [0.7], "k": [6]}}],
    "more sweeps": [OBSERVED, OBSERVED | {"sweeps": 200}],
    "lengths": [OBSERVED | {"vary": {"k": [4]}}, OBSERVED | {"vary": {"k": [4, 6]}, "sweeps": 200}],
    "names": [{"vary": {"network": {"ring": nx.cycle_graph(20), "random": "er:k=3"}, "start": [0.5, [1, -1] * 10]}}],
}
"""Sequences of scans into one folder."""


@pytest.mark.parametrize("history", HISTORIES)
def test_the_configuration_of_a_study_repeats_it(nmmv, history):
    steps = HISTORIES[history]
    for step in steps:
        scan("run", **TINY | step)
    Path("run.toml").write_text(nmmv("config run").stdout)
    nmmv("scan --config run.toml --backend cpu --out again")
    pd.testing.assert_frame_equal(gpu_nmmv.results("run"), gpu_nmmv.results("again"), check_exact=True)
    if "observe" in steps[0]:
        pd.testing.assert_frame_equal(gpu_nmmv.observed("run"), gpu_nmmv.observed("again"), check_exact=True)
    assert nmmv("config again").stdout.replace("again", "run") == Path("run.toml").read_text()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([{"k": 5}], "no combination"),
        ([{"k": 4}] * 2, "twice"),
        ([{"k": 4, "seed": 2}], "key in members"),
        ([], "one or"),
    ],
)
def test_a_bad_list_of_members_is_refused_before_anything_is_written(tmp_path, members, message):
    with pytest.raises(InputError, match=message):
        scan(tmp_path / "run", vary={"k": [4, 6]}, members=members)
    assert not (tmp_path / "run").exists()


def test_a_merge_that_one_member_refuses_adds_no_other(tmp_path):
    scan(tmp_path / "target", **TINY, vary={"k": [4]})
    scan(tmp_path / "source", **TINY | {"sweeps": 17}, vary={"k": [6, 4]})
    before = contents(tmp_path / "target")
    with pytest.raises(InputError, match=r"for k=4.*sweeps"):
        gpu_nmmv.merge([tmp_path / "source"], out=tmp_path / "target")
    assert contents(tmp_path / "target") == before


def test_the_source_of_a_merge_may_be_read_only(tmp_path, monkeypatch):
    source = tmp_path / "source"
    scan(source, **TINY, vary={"k": [4, 6]})
    # Permissions would not bind the superuser, so the operating system's answer is replaced.
    monkeypatch.setattr(os, "access", lambda path, _: not Path(path).is_relative_to(source))
    before = contents(source)
    assert len(gpu_nmmv.merge([source], out=tmp_path / "merged")) == 2
    assert contents(source) == before


def test_a_study_whose_members_are_all_withdrawn_is_free_for_other_settings(tmp_path):
    scan(tmp_path, **TINY, vary={"nu0": [0.5]}, seed=2, max_time=1e-9)
    assert gpu_nmmv.withdraw(tmp_path).empty
    assert len(scan(tmp_path, **TINY, vary={"k": [4]})) == 1
    assert list((tmp_path / "members").iterdir()) == [member_folder(tmp_path, {"k": 4})]


def test_a_mistyped_member_is_withdrawn(tmp_path, caplog):
    status_before = scan(tmp_path, **TINY, vary={"k": [4]})
    scan(tmp_path, **TINY, vary={"k": [4, 14]}, max_time=1e-9)
    caplog.clear()
    assert gpu_nmmv.withdraw(tmp_path).equals(status_before)
    assert list((tmp_path / "members").iterdir()) == [member_folder(tmp_path, {"k": 4})]
    assert not caplog.text


def test_of_a_search_only_a_mistyped_member_can_be_withdrawn(tmp_path):
    search = {"size": "20,80", "regime": "standard", "tolerance": 0.05, "backend": "cpu", "out": tmp_path}
    gpu_nmmv.phase_diagram("rr", vary={"k": [6]}, **search)
    gpu_nmmv.phase_diagram("rr", vary={"k": [16]}, **search, budget=1e-9)
    assert set(gpu_nmmv.withdraw(tmp_path)["k"]) == {6}
    with pytest.raises(InputError, match="holds a search"):
        gpu_nmmv.withdraw(tmp_path)


@pytest.fixture(scope="module")
def study_of_near_values(tmp_path_factory):
    path = tmp_path_factory.mktemp("near")
    scan(path, **TINY | {"noise": "0.3,0.30000001"}, vary={"nu_inf": [0.1, 0.1000001]})
    return path


def test_near_values_are_told_apart_in_a_printed_table(nmmv, study_of_near_values):
    _header, *lines = nmmv(f"results {study_of_near_values}").stdout.splitlines()
    rows = [line.removeprefix("!").split() for line in lines[:4]]
    assert len({(nu_inf, noise) for nu_inf, _size, _beta, noise, *_ in rows}) == 4


def test_near_values_are_told_apart_in_a_legend(study_of_near_values):
    _, labels = gpu_nmmv.plot(study_of_near_values)["magnetization"].axes[0].get_legend_handles_labels()
    assert len({label for label in labels if "0.1" in label}) == 2
