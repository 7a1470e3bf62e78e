"""A folder does what its user asks now, and holds only its own system's results."""

import errno
import fcntl
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, assert_same_run, contents, scan, stop_after, total

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.base import Appetite
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.runs.store.locking import writing

FORMAT_1 = DATA / "format-1"


def aging(age, beta):
    return 0.1 + 0.9 * np.exp(-beta * age)


def other_aging(age, beta):
    return 0.2 + 0.8 * np.exp(-beta * age)


def lose_manifests(run):
    for path in run.glob("manifest*"):
        path.unlink()


OTHERS = [
    ({}, {"network": "er:k=8"}),
    ({}, {"seed": 2}),
    ({}, {"regime": "antiaging"}),
    ({}, {"start": "ordered"}),
    ({"activation": aging}, {"activation": other_aging}),
]


@pytest.mark.parametrize(("ours", "theirs"), OTHERS)
def test_another_systems_parts_are_never_adopted(tmp_path, caplog, updates, ours, theirs):
    for name, system in (("ours", ours), ("mixed", ours), ("theirs", theirs)):
        scan(tmp_path / name, **system)
    for kind in ("tables", "states"):
        shutil.rmtree(tmp_path / "mixed" / kind)
        shutil.copytree(tmp_path / "theirs" / kind, tmp_path / "mixed" / kind)
    assert set(gpu_nmmv.status(tmp_path / "mixed")["finished"]) == {0}
    assert "from another system" in caplog.text
    gpu_nmmv.resume(tmp_path / "mixed", backend="cpu")
    assert_same_run(tmp_path / "ours", tmp_path / "mixed")

    lose_manifests(tmp_path / "theirs")
    before = contents(tmp_path / "theirs")
    with pytest.raises(InputError, match="lost its manifests"):
        scan(tmp_path / "theirs", **ours)
    assert contents(tmp_path / "theirs") == before
    updates.clear()
    assert set(scan(tmp_path / "theirs", **theirs)["state"]) == {"complete"}
    assert not updates


def test_parts_of_format_1_need_their_manifest(tmp_path):
    shutil.copytree(FORMAT_1 / "scan", tmp_path / "run")
    gpu_nmmv.merge([tmp_path / "run"], out=tmp_path / "merged")
    assert_same_run(tmp_path / "run", tmp_path / "merged")
    lose_manifests(tmp_path / "merged")
    with pytest.raises(InputError, match="lost its manifests"):
        scan(tmp_path / "merged")


def test_a_changed_function_is_refused_at_a_new_beta(tmp_path):
    scan(tmp_path, activation=aging, beta=0.1)
    with pytest.raises(InputError, match="activation differs"):
        scan(tmp_path, activation=other_aging, beta=0.5)
    scan(tmp_path, activation=aging, beta=0.5)
    assert set(gpu_nmmv.results(tmp_path)["beta"]) == {0.1, 0.5}


def test_any_damage_to_the_activations_file_is_named_and_mended(tmp_path):
    for name, function in (("run", aging), ("other", other_aging)):
        scan(tmp_path / name, activation=function)
    file, expected = tmp_path / "run" / "activation.npz", gpu_nmmv.results(tmp_path / "run")
    sound = file.read_bytes()
    scrambled = [sound[:place] + b"\xff" * 9 + sound[place + 9 :] for place in (0, 60, 300, len(sound) - 120)]
    for damaged in (b"", sound[:500], *scrambled, (tmp_path / "other" / file.name).read_bytes()):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match=r"activation\.npz is damaged"):
            gpu_nmmv.results(tmp_path / "run")
    with pytest.raises(InputError, match="original activation"):
        scan(tmp_path / "run", activation=other_aging)
    scan(tmp_path / "run", activation=aging, beta=1)
    pd.testing.assert_frame_equal(gpu_nmmv.results(tmp_path / "run"), expected)


@pytest.mark.parametrize("realizations", [2, 16])
def test_each_realization_weighs_the_same(tmp_path, realizations):
    point = {"size": 60, "beta": 0.3, "noise": 0.2, "sweeps": 500}
    scan(tmp_path, "er:k=3", **point, realizations=realizations)
    scan(tmp_path, "er:k=3", **point, realizations=1, repeats=500)
    means = gpu_nmmv.results(tmp_path, replicas=True).groupby("realization")["abs_m"].mean()
    row = gpu_nmmv.results(tmp_path).iloc[0]
    assert row["abs_m"] == pytest.approx(means.mean(), rel=1e-12)
    assert realizations < 4 or row["abs_m_err"] == pytest.approx(means.sem(), rel=1e-9)


def test_overlapping_runs_count_once_and_the_furthest_copy_wins(tmp_path, updates, monkeypatch):
    scan(tmp_path / "whole")
    scan(tmp_path / "part", noise="0.2,0.3", realizations=2)
    with monkeypatch.context() as patch:
        scan(tmp_path / "begun", size=40, beta=1, **stop_after(patch, updates, 30))
    assert gpu_nmmv.results(tmp_path / "begun")["partial"].all()
    for name, runs in (("a", ["begun", "part", "whole"]), ("b", ["whole", "part", "begun"])):
        merged = gpu_nmmv.merge([tmp_path / run for run in runs], out=tmp_path / name)
        assert merged.drop(columns="bytes").equals(gpu_nmmv.status(tmp_path / "whole").drop(columns="bytes"))
        assert_same_run(tmp_path / "whole", tmp_path / name)
    updates.clear()
    gpu_nmmv.resume(tmp_path / "a", backend="cpu")
    assert not updates
    partial = gpu_nmmv.merge([tmp_path / "begun", tmp_path / "part"], out=tmp_path / "c")
    assert partial[["replicas", "finished"]].to_numpy().tolist() == [[20, 8], [8, 8]]


@pytest.mark.parametrize("change", [{"burn_in": 21}, {"sweeps": 65, "bin_sweeps": 2}, {"bin_sweeps": 4}])
def test_runs_of_different_lengths_are_not_merged(tmp_path, change):
    scan(tmp_path / "a")
    scan(tmp_path / "b", **change)
    with pytest.raises(InputError, match=next(iter(change))):
        gpu_nmmv.merge([tmp_path / "a", tmp_path / "b"], out=tmp_path / "both")


MISTAKES = [{"realizations": 200000}, {"repeats": 5000}, {"size": 4000}, {"noise": "0:1:501"}, {"sweeps": 10**8}]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistyped_extension_is_not_carried_on_and_can_be_withdrawn(tmp_path, updates, monkeypatch, caplog, mistake):
    run = tmp_path / "run"
    before = scan(tmp_path / "whole").drop(columns="bytes")
    scan(run)
    with monkeypatch.context() as patch:
        scan(run, **mistake, **stop_after(patch, updates, 30))
    updates.clear()
    assert "partial" in set(scan(run)["state"])
    assert "nmmv withdraw" in caplog.text
    assert gpu_nmmv.withdraw(run).drop(columns="bytes").equals(before)
    assert gpu_nmmv.config(run) == gpu_nmmv.config(tmp_path / "whole")
    gpu_nmmv.resume(run, backend="cpu")
    assert not updates
    assert_same_run(tmp_path / "whole", run)
    scan(run, sweeps=70)
    assert sum(updates) == total(before) * 6 / 84


def test_withdrawing_keeps_what_the_mistake_finished(tmp_path, updates, monkeypatch):
    scan(tmp_path / "run", size=40)
    monkeypatch.setattr(CpuBackend, "appetite", lambda *_: Appetite(3))
    with monkeypatch.context() as patch:
        scan(tmp_path / "run", size=40, realizations=1000, **stop_after(patch, updates, 100))
    scan(tmp_path / "run", size=40, realizations=9)
    assert gpu_nmmv.withdraw(tmp_path / "run")[["replicas", "state"]].to_numpy().tolist() == [[72, "complete"]]
    scan(tmp_path / "whole", size=40, realizations=9)
    assert_same_run(tmp_path / "whole", tmp_path / "run")
    assert scan(tmp_path / "run", size=40, realizations=11)["finished"].tolist() == [88]


def test_a_run_that_finished_nothing_is_withdrawn_whole(nmmv):
    line = "scan --network square --side 4 --beta 1 --noise 0.1 --out run"
    nmmv(f"{line} --sweeps 1e9 --max-time 1e-6")
    result = nmmv("withdraw run")
    assert "no rows" in result.stderr
    assert result.stdout.split()[:2] == ["size", "replicas"]
    assert "complete" in nmmv(f"{line} --sweeps 100").stdout


def test_resume_remembers_the_shard_and_the_states(tmp_path):
    expected = scan(tmp_path / "whole", shard="1/2", keep_state=False)
    scan(tmp_path / "cut", shard="1/2", keep_state=False, max_time=1e-9)
    assert gpu_nmmv.resume(tmp_path / "cut", backend="cpu").equals(expected)
    assert not list((tmp_path / "cut" / "states").iterdir())


def test_a_short_pilot_is_extended_in_longer_bins(tmp_path, updates):
    for sweeps in (40, 1000, 30000):
        status = scan(tmp_path / "run", size=40, sweeps=sweeps)
    assert sum(updates) == total(status)
    (tmp_path / "again.toml").write_text(gpu_nmmv.config(tmp_path / "run"))
    gpu_nmmv.scan(**gpu_nmmv.read_config(tmp_path / "again.toml"), out=tmp_path / "again")
    assert_same_run(tmp_path / "run", tmp_path / "again")
    assert status["bytes"][0] < 1.1 * scan(tmp_path / "fresh", size=40, sweeps=30000)["bytes"][0]


def test_a_larger_tolerance_ends_the_chase_for_a_smaller(tmp_path, updates, monkeypatch):
    search = {"size": "30,120", "regime": "standard", "backend": "cpu", "out": tmp_path}
    first = gpu_nmmv.phase_diagram("rr:k=6", **search, tolerance=0.01)
    assert gpu_nmmv.phase_diagram("rr:k=6", **search, tolerance=1e-5, budget=1)["outcome"][0] == "budget spent"
    updates.clear()
    again = gpu_nmmv.phase_diagram("rr:k=6", **search, tolerance=0.01)
    assert again["outcome"][0] == first["outcome"][0] == "tolerance reached"
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu")["state"]) == {"complete"}
    assert not updates


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_locking_without_flock(tmp_path, monkeypatch, caplog, code):
    def refuse(*_):
        raise OSError(code, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with writing(tmp_path), pytest.raises(InputError, match=r"another process.*delete"):
        scan(tmp_path)
    assert set(scan(tmp_path)["state"]) == {"complete"}
    assert "no flock" in caplog.text
