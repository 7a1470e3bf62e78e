"""Withdrawing takes back only what is unfinished."""

import shutil
import tomllib

import pandas as pd
import pytest
from helpers import DATA, assert_same_run, scan, stop_after

import gpu_nmmv
from gpu_nmmv.engine.base import Appetite
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY, TABLE

MISTAKE = {"sweeps": 4_000_000, "max_time": 1e-9}


def replicas(run):
    return gpu_nmmv.results(run, replicas=True)


def test_a_shard_is_as_it_was_before_the_mistake(tmp_path):
    before = scan(tmp_path / "first", shard="1/2")
    scan(tmp_path / "first", shard="1/2", **MISTAKE)
    assert gpu_nmmv.withdraw(tmp_path / "first").equals(before)
    scan(tmp_path / "second", shard="2/2")
    gpu_nmmv.merge([tmp_path / "first", tmp_path / "second"], out=tmp_path / "merged")
    scan(tmp_path / "whole")
    assert_same_run(tmp_path / "whole", tmp_path / "merged")


def stopped_after_the_first_size(run, monkeypatch, updates, strides, **changes):
    with monkeypatch.context() as patch:
        patch.setattr(CpuBackend, "appetite", lambda *_: Appetite(4))
        scan(run, **changes, **stop_after(patch, updates, strides + 30))


def test_a_finished_size_stays_beside_an_unfinished_one(tmp_path, monkeypatch, updates):
    stopped_after_the_first_size(tmp_path / "run", monkeypatch, updates, 84)
    scan(tmp_path / "run", **MISTAKE)
    expected = scan(tmp_path / "whole", size=40)
    assert gpu_nmmv.withdraw(tmp_path / "run").equals(expected)
    assert gpu_nmmv.config(tmp_path / "run") == gpu_nmmv.config(tmp_path / "whole")
    assert_same_run(tmp_path / "whole", tmp_path / "run")


def test_replicas_that_finished_their_extra_sweeps_keep_them(tmp_path, monkeypatch, updates, caplog):
    scan(run := tmp_path / "run")
    stopped_after_the_first_size(run, monkeypatch, updates, 64, sweeps=128)
    assert set(gpu_nmmv.withdraw(run)["state"]) == {"complete"}
    parts = (scan(None, size=size, sweeps=sweeps, bin_sweeps=2) for size, sweeps in ((40, 128), (60, 64)))
    pd.testing.assert_frame_equal(replicas(run), pd.concat(map(replicas, parts), ignore_index=True), check_exact=True)
    assert tomllib.loads(gpu_nmmv.config(run))["sweeps"] == 64
    assert "does not repeat" in caplog.text
    updates.clear()
    scan(run, sweeps=130)
    assert sum(updates) == 32 * (40 * 2 + 60 * 66)


@pytest.mark.parametrize("name", ["unstarted", "begun"])
def test_a_run_that_release_1_began_to_lengthen(tmp_path, name):
    """It had finished 64 sweeps. In `begun`, a checkpoint has replaced the first size's results."""
    shutil.copytree(DATA / "format-1-lengthened" / name, run := tmp_path / "run")
    before = replicas(run).drop(columns="partial")
    assert gpu_nmmv.withdraw(run)[["finished", "state"]].to_numpy().tolist() == [[4, "complete"]] * 2
    pd.testing.assert_frame_equal(replicas(run).drop(columns="partial"), before, check_exact=True)
    assert tomllib.loads(gpu_nmmv.config(run))["sweeps"] == 64
    for out in (run, tmp_path / "whole"):
        scan(out, "rr:k=4", size="10,12", beta=0.2, noise="0.1,0.3", realizations=2, sweeps=100, bin_sweeps=2)
    assert_same_run(tmp_path / "whole", run)


def test_the_place_that_deletes_spares_a_result_until_a_longer_one_is_finished(tmp_path, monkeypatch, updates):
    scan(tmp_path, size=40)
    with monkeypatch.context() as patch:
        scan(tmp_path, size=40, sweeps=99, **stop_after(patch, updates, 5))
    folder = Folder.open(tmp_path)
    [block] = folder.manifest.blocks
    folder.discard(block, folder.held(block, TABLE))
    assert replicas(tmp_path).groupby(list(IDENTITY))["sweeps"].max().tolist() == [64] * 32


def test_a_folder_that_finished_nothing_is_free_for_any_system(tmp_path):
    scan(tmp_path / "run", "rr:k=4", observe="flip_rate,m", **MISTAKE)
    assert gpu_nmmv.withdraw(tmp_path / "run").empty
    for name in ("run", "fresh"):
        scan(tmp_path / name, observe="flip_rate,m")
    pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path / "run"), gpu_nmmv.observed(tmp_path / "fresh"))
