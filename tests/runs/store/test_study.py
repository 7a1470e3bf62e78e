"""A study knows what its members share."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, contents, scan

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.runs.store import study
from gpu_nmmv.runs.store.study import member_folder

TINY = {"size": 20, "beta": 0.1, "noise": "0.1,0.3", "realizations": 2, "sweeps": 16}


def fading(floor):
    return lambda age, beta: floor + 0.5 * np.exp(-beta * age)


def rings(chords):
    return lambda size, seed: nx.newman_watts_strogatz_graph(size, 4, chords, seed=seed)


def older_than(age):
    return {"old": lambda graph, spins, ages: (ages > age).mean()}


DIFFERENT = {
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
VALUES = {"k": (4, 6), "nu_inf": (0.1, 0.2), "regime": ("aging", "antiaging")}


@pytest.mark.parametrize("cause", DIFFERENT)
def test_another_member_can_neither_join_nor_be_merged(tmp_path, cause):
    name, first, second = DIFFERENT[cause]
    one, other = ({"vary": {name: [value]}} for value in VALUES[name])
    scan(tmp_path / "one", **TINY | first | one)
    scan(tmp_path / "other", **TINY | second | other)
    before = contents(tmp_path / "one")
    with pytest.raises(InputError, match=cause):
        scan(tmp_path / "one", **TINY | second | other | {"size": 30, "beta": 0.7})
    for runs, out in ((["other"], "one"), (["one", "other"], "new")):
        with pytest.raises(InputError, match=cause):
            gpu_nmmv.merge([tmp_path / run for run in runs], out=tmp_path / out)
    assert contents(tmp_path / "one") == before
    assert not (tmp_path / "new").exists()
    assert len(scan(tmp_path / "one", **TINY | first | other | {"size": 30, "beta": 0.7})) == 1


def test_one_label_stands_for_one_graph(tmp_path):
    scan(tmp_path, None, **TINY, vary={"network": {"ours": nx.cycle_graph(20)}, "nu_inf": [0.1]})
    with pytest.raises(InputError, match="network is graph"):
        scan(tmp_path, None, **TINY, vary={"network": {"ours": nx.path_graph(20)}, "nu_inf": [0.2]})


def test_of_two_first_commands_at_once_one_is_refused(tmp_path, monkeypatch):
    together, writing = threading.Barrier(2), study.writing
    monkeypatch.setattr(study, "writing", lambda *given, **how: (together.wait(60), writing(*given, **how))[1])
    with ThreadPoolExecutor() as pool:
        both = [
            pool.submit(scan, tmp_path, **TINY, regime=own, vary={"k": [k]})
            for k, own in zip(*map(VALUES.get, ("k", "regime")))
        ]
    assert sorted("cannot join" in str(each.exception()) for each in both) == [False, True]
    assert len(gpu_nmmv.status(tmp_path)) == 1


def test_a_study_of_format_2_learns_what_it_shares_and_names_a_stray(tmp_path, caplog):
    shutil.copytree(DATA / "format-2" / "study", run := tmp_path / "run")
    (tmp_path / "run.toml").write_text(gpu_nmmv.config(run))
    asked = gpu_nmmv.read_config(tmp_path / "run.toml") | {"vary": {"nu_inf": [0.25]}, "backend": "cpu"}
    with pytest.raises(InputError, match="seed is 1 there"):
        gpu_nmmv.scan(**asked | {"seed": 2}, out=run)
    gpu_nmmv.scan(**asked, out=run)
    assert "differs" not in caplog.text
    shutil.rmtree(member := member_folder(run, {"nu_inf": 0.25}))
    gpu_nmmv.scan(**asked | {"seed": 2, "vary": None, "nu_inf": 0.25}, out=member)
    assert len(gpu_nmmv.status(run)) == 6
    assert "nu_inf=0.25 differs from the study: seed is 1 there and 2 here" in caplog.text
    with pytest.raises(InputError, match="no one file"):
        gpu_nmmv.config(run)


WATCHED = {"observe": "m,flip_rate"}
HISTORIES = {
    "regimes": [{"vary": {"regime": "aging,antiaging"}, "nu_inf": 0.5}],
    "usual regimes": [{"vary": {"regime": "standard,aging,antiaging"}}],
    "grids": [{"vary": {"k": [4]}}, {"vary": {"k": [6]}, "noise": 0.2, "size": 30}, {"vary": {"k": [4]}, "repeats": 2}],
    "no product": [{"vary": {"k": [4], "nu0": [0.5]}}, {"vary": {"nu0": [0.7], "k": [6]}}],
    "more sweeps": [WATCHED, WATCHED | {"sweeps": 200}],
    "lengths": [WATCHED | {"vary": {"k": [4]}}, WATCHED | {"vary": {"k": [4, 6]}, "sweeps": 200}],
    "names": [{"vary": {"network": {"ring": nx.cycle_graph(20), "random": "er:k=3"}, "start": [0.5, [1, -1] * 10]}}],
}


@pytest.mark.parametrize("name", HISTORIES)
def test_the_configuration_repeats_it(nmmv, name):
    for step in HISTORIES[name]:
        scan("run", **TINY | step)
    Path("run.toml").write_text(nmmv("config run").stdout)
    nmmv("scan --config run.toml --backend cpu --out again")
    for table in [gpu_nmmv.results, *[gpu_nmmv.observed] * ("observe" in HISTORIES[name][0])]:
        pd.testing.assert_frame_equal(table("run"), table("again"), check_exact=True)
    assert nmmv("config again").stdout.replace("again", "run") == Path("run.toml").read_text()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ([{"k": 5}], "no combination"),
        ([{"k": 4}] * 2, "twice"),
        ([{"k": 4, "seed": 2}], "key in members"),
        ([], "one or"),
    ],
)
def test_bad_members(tmp_path, members, cause):
    with pytest.raises(InputError, match=cause):
        scan(tmp_path / "run", vary={"k": [4, 6]}, members=members)
    assert not (tmp_path / "run").exists()


def test_a_merge_that_one_member_refuses_adds_no_other(tmp_path):
    scan(tmp_path / "one", **TINY, vary={"k": [4]})
    scan(tmp_path / "other", **TINY | {"sweeps": 17}, vary={"k": [6, 4]})
    before = contents(tmp_path / "one")
    with pytest.raises(InputError, match=r"for k=4.*sweeps"):
        gpu_nmmv.merge([tmp_path / "other"], out=tmp_path / "one")
    assert contents(tmp_path / "one") == before


def test_a_source_may_be_read_only(tmp_path, monkeypatch):
    """As the superuser may write anywhere, the system's answer is replaced."""
    scan(source := tmp_path / "source", **TINY, vary={"k": [4, 6]})
    monkeypatch.setattr(os, "access", lambda path, _: not Path(path).is_relative_to(source))
    before = contents(source)
    assert len(gpu_nmmv.merge([source], out=tmp_path / "merged")) == 2
    assert contents(source) == before


def test_a_mistyped_member_is_withdrawn(tmp_path, caplog):
    scan(tmp_path, **TINY, vary={"nu0": [0.5]}, seed=2, max_time=1e-9)
    assert gpu_nmmv.withdraw(tmp_path).empty
    before = scan(tmp_path, **TINY, vary={"k": [4]})
    scan(tmp_path, **TINY, vary={"k": [4, 14]}, max_time=1e-9)
    caplog.clear()
    assert gpu_nmmv.withdraw(tmp_path).equals(before)
    assert [*(tmp_path / "members").iterdir()] == [member_folder(tmp_path, {"k": 4})]
    assert not caplog.text


def test_a_mistyped_member_of_a_search_is_withdrawn(tmp_path):
    search = {"size": "20,80", "regime": "standard", "tolerance": 0.05, "backend": "cpu", "out": tmp_path}
    gpu_nmmv.phase_diagram("rr", vary={"k": [6]}, **search)
    gpu_nmmv.phase_diagram("rr", vary={"k": [16]}, **search, budget=1e-9)
    assert set(gpu_nmmv.withdraw(tmp_path)["k"]) == {6}
    with pytest.raises(InputError, match="holds a search"):
        gpu_nmmv.withdraw(tmp_path)


def test_near_values_do_not_print_alike(nmmv):
    scan("run", **TINY | {"noise": "0.3,0.30000001"}, vary={"nu_inf": [0.1, 0.1000001]})
    rows = [line.split() for line in nmmv("results run").stdout.splitlines()[1:5]]
    assert len({(row[0], row[3]) for row in rows}) == 4
    labels = gpu_nmmv.plot("run")["magnetization"].axes[0].get_legend_handles_labels()[1]
    assert len({label for label in labels if "0.1" in label}) == 2
