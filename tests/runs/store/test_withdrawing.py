"""Withdrawing takes back only what is unfinished."""

import shutil
import tomllib

import pandas as pd
import pytest
from helpers import DATA, assert_same_run, scan, stop_after

import gpu_nmmv
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import IDENTITY_COLUMNS, TABLE

MISTAKE = {"sweeps": 4_000_000, "max_time": 1e-9}
"""A request for far too many sweeps, which stops before it has done any."""


def replicas(run):
    return gpu_nmmv.results(run, replicas=True)


def configured_sweeps(run):
    return tomllib.loads(gpu_nmmv.config(run))["sweeps"]


def test_a_shard_is_as_it_was_before_the_mistake(tmp_path):
    status_before = scan(tmp_path / "first", shard="1/2")
    scan(tmp_path / "first", shard="1/2", **MISTAKE)
    assert gpu_nmmv.withdraw(tmp_path / "first").equals(status_before)
    scan(tmp_path / "second", shard="2/2")
    gpu_nmmv.merge([tmp_path / "first", tmp_path / "second"], out=tmp_path / "merged")
    scan(tmp_path / "reference")
    assert_same_run(tmp_path / "reference", tmp_path / "merged")


def scan_until_within_second_size(run, monkeypatch, updates, sweeps_of_first_size, **changes):
    """Scan one size after the other, and stop 30 sweeps into the second."""
    with monkeypatch.context() as patch:
        patch.setattr(CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(4))
        scan(run, **changes, **stop_after(patch, updates, sweeps_of_first_size + 30))


def test_a_finished_size_stays_beside_an_unfinished_one(tmp_path, monkeypatch, updates):
    run, reference = tmp_path / "run", tmp_path / "reference"
    scan_until_within_second_size(run, monkeypatch, updates, 84)
    scan(run, **MISTAKE)
    expected_status = scan(reference, size=40)
    assert gpu_nmmv.withdraw(run).equals(expected_status)
    assert gpu_nmmv.config(run) == gpu_nmmv.config(reference)
    assert_same_run(reference, run)


@pytest.fixture
def half_lengthened_run(tmp_path, monkeypatch, updates):
    """Return a run that was lengthened from 64 to 128 sweeps, and withdrawn when only the size 40 had them."""
    run = tmp_path / "run"
    scan(run)
    scan_until_within_second_size(run, monkeypatch, updates, 64, sweeps=128)
    assert set(gpu_nmmv.withdraw(run)["state"]) == {"complete"}
    return run


def test_replicas_that_finished_their_extra_sweeps_keep_them(half_lengthened_run):
    fresh_runs = [scan(None, size=size, sweeps=sweeps, bin_sweeps=2) for size, sweeps in ((40, 128), (60, 64))]
    expected = pd.concat(map(replicas, fresh_runs), ignore_index=True)
    pd.testing.assert_frame_equal(replicas(half_lengthened_run), expected, check_exact=True)


def test_the_configuration_has_the_length_that_all_replicas_have(half_lengthened_run, caplog):
    assert configured_sweeps(half_lengthened_run) == 64
    assert "does not repeat" in caplog.text


def test_each_replica_goes_on_from_the_length_that_it_kept(half_lengthened_run, updates):
    updates.clear()
    scan(half_lengthened_run, sweeps=130)
    replicas_per_size = 32
    assert sum(updates) == replicas_per_size * (40 * (130 - 128) + 60 * (130 - 64))


@pytest.fixture(params=["unstarted", "begun"])
def lengthened_in_format_1(request, tmp_path):
    """Return a run that had finished 64 sweeps. In `begun`, a checkpoint has replaced the first size's results."""
    return shutil.copytree(DATA / "format-1-lengthened" / request.param, tmp_path / "run")


def test_a_run_that_format_1_began_to_lengthen_goes_back_without_loss(lengthened_in_format_1):
    run = lengthened_in_format_1
    before = replicas(run).drop(columns="partial")
    assert gpu_nmmv.withdraw(run)[["finished", "state"]].to_numpy().tolist() == [[4, "complete"]] * 2
    pd.testing.assert_frame_equal(replicas(run).drop(columns="partial"), before, check_exact=True)
    assert configured_sweeps(run) == 64


def test_a_withdrawn_run_of_format_1_can_be_lengthened_again(tmp_path, lengthened_in_format_1):
    gpu_nmmv.withdraw(lengthened_in_format_1)
    for out in (lengthened_in_format_1, tmp_path / "reference"):
        scan(out, "rr:k=4", size="10,12", beta=0.2, noise="0.1,0.3", realizations=2, sweeps=100, bin_sweeps=2)
    assert_same_run(tmp_path / "reference", lengthened_in_format_1)


def test_discarding_spares_a_result_until_a_longer_one_is_finished(tmp_path, monkeypatch, updates):
    scan(tmp_path, size=40)
    with monkeypatch.context() as patch:
        scan(tmp_path, size=40, sweeps=99, **stop_after(patch, updates, 5))
    folder = RunFolder.open(tmp_path)
    [block] = folder.manifest.blocks
    folder.discard(block, folder.all_parts(block, TABLE))
    assert replicas(tmp_path).groupby(list(IDENTITY_COLUMNS))["sweeps"].max().tolist() == [64] * 32


def test_a_folder_that_finished_nothing_is_free_for_any_system(tmp_path):
    scan(tmp_path / "run", "rr:k=4", observe="flip_rate,m", **MISTAKE)
    assert gpu_nmmv.withdraw(tmp_path / "run").empty
    for name in ("run", "fresh"):
        scan(tmp_path / name, observe="flip_rate,m")
    pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path / "run"), gpu_nmmv.observed(tmp_path / "fresh"))
