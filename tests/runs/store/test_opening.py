"""A folder does what its user asks for now, and holds only the results of its own system."""

import errno
import fcntl
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_run, contents, record_updates, scan, stop_after, total

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.runs.store.writing.locking import LOCK_FILE, locked_for_writing


def aging(age, beta):
    return 0.1 + 0.9 * np.exp(-beta * age)


def other_aging(age, beta):
    return 0.2 + 0.8 * np.exp(-beta * age)


def status_without_bytes(run):
    return gpu_nmmv.status(run).drop(columns="bytes")


# Parts of another system

DIFFERENT_SYSTEMS = [
    ({}, {"network": "er:k=8"}),
    ({}, {"seed": 2}),
    ({}, {"regime": "antiaging"}),
    ({}, {"start": "ordered"}),
    ({"activation": aging}, {"activation": other_aging}),
]


@pytest.mark.parametrize(("our_settings", "their_settings"), DIFFERENT_SYSTEMS)
def test_the_parts_of_another_system_are_never_adopted(tmp_path, caplog, our_settings, their_settings):
    ours, mixed, theirs = (tmp_path / name for name in ("ours", "mixed", "theirs"))
    scan(ours, **our_settings)
    scan(theirs, **their_settings)
    shutil.copytree(ours, mixed)
    for kind in ("tables", "states"):
        shutil.rmtree(mixed / kind)
        shutil.copytree(theirs / kind, mixed / kind)
    assert set(gpu_nmmv.status(mixed)["finished"]) == {0}
    assert "from another system" in caplog.text
    gpu_nmmv.resume(mixed, backend="cpu")
    assert_same_run(ours, mixed)


def scan_then_lose_manifests(run, settings):
    scan(run, **settings)
    for path in run.glob("manifest*"):
        path.unlink()


@pytest.mark.parametrize(("our_settings", "their_settings"), DIFFERENT_SYSTEMS)
def test_a_folder_without_manifests_refuses_another_system(tmp_path, our_settings, their_settings):
    scan_then_lose_manifests(tmp_path, their_settings)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="lost its manifests"):
        scan(tmp_path, **our_settings)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("settings", [their_settings for _, their_settings in DIFFERENT_SYSTEMS])
def test_a_folder_without_manifests_is_taken_up_by_its_own_system(tmp_path, updates, settings):
    scan_then_lose_manifests(tmp_path, settings)
    updates.clear()
    assert set(scan(tmp_path, **settings)["state"]) == {"complete"}
    assert not updates


# A custom activation


def test_a_changed_function_is_refused_at_a_new_beta(tmp_path):
    scan(tmp_path, activation=aging, beta=0.1)
    with pytest.raises(InputError, match="activation differs"):
        scan(tmp_path, activation=other_aging, beta=0.5)
    scan(tmp_path, activation=aging, beta=0.5)
    assert set(gpu_nmmv.results(tmp_path)["beta"]) == {0.1, 0.5}


@pytest.fixture
def activation_files(tmp_path):
    """Return the stored activations of a run with `aging` and of one with `other_aging`."""
    scan(tmp_path / "run", activation=aging)
    scan(tmp_path / "other", activation=other_aging)
    return tmp_path / "run" / "activation.npz", tmp_path / "other" / "activation.npz"


def test_any_damage_to_a_stored_activation_is_named(activation_files):
    file, other_file = activation_files
    intact = file.read_bytes()
    scrambled = [intact[:start] + b"\xff" * 9 + intact[start + 9 :] for start in (0, 60, 300, len(intact) - 120)]
    for damaged in (b"", intact[:500], *scrambled, other_file.read_bytes()):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match=r"activation\.npz is damaged"):
            gpu_nmmv.results(file.parent)


def test_only_the_original_function_restores_a_damaged_activation(activation_files):
    file, other_file = activation_files
    run = file.parent
    expected = gpu_nmmv.results(run)
    file.write_bytes(other_file.read_bytes())
    with pytest.raises(InputError, match="original activation"):
        scan(run, activation=other_aging)
    scan(run, activation=aging, beta=1)
    pd.testing.assert_frame_equal(gpu_nmmv.results(run), expected)


# Extending and merging


@pytest.mark.parametrize("realizations", [2, 16])
def test_each_realization_weighs_the_same(tmp_path, realizations):
    point = {"size": 60, "beta": 0.3, "noise": 0.2, "sweeps": 500}
    scan(tmp_path, "er:k=3", **point, realizations=realizations)
    scan(tmp_path, "er:k=3", **point, realizations=1, repeats=500)
    means = gpu_nmmv.results(tmp_path, replicas=True).groupby("realization")["abs_m"].mean()
    row = gpu_nmmv.results(tmp_path).iloc[0]
    assert row["abs_m"] == pytest.approx(means.mean(), rel=1e-12)
    if realizations >= 4:  # fewer get their error from stretches of time
        assert row["abs_m_err"] == pytest.approx(means.sem(), rel=1e-9)


@pytest.fixture
def overlapping_runs(tmp_path, monkeypatch, updates):
    """Return a folder with the runs `whole`, a finished `part` of that, and another part that is only `begun`."""
    scan(tmp_path / "whole")
    scan(tmp_path / "part", noise="0.2,0.3", realizations=2)
    with monkeypatch.context() as patch:
        scan(tmp_path / "begun", size=40, beta=1, **stop_after(patch, updates, 30))
    assert gpu_nmmv.results(tmp_path / "begun")["partial"].all()
    return tmp_path


def merge_into_new_run(folder, names):
    return gpu_nmmv.merge([folder / name for name in names], out=folder / "merged")


@pytest.mark.parametrize("names", [["begun", "part", "whole"], ["whole", "part", "begun"]])
def test_overlapping_runs_merge_to_the_most_advanced_copy_of_each_replica(overlapping_runs, names):
    status = merge_into_new_run(overlapping_runs, names)
    assert status.drop(columns="bytes").equals(status_without_bytes(overlapping_runs / "whole"))
    assert_same_run(overlapping_runs / "whole", overlapping_runs / "merged")


def test_a_replica_that_is_finished_in_another_block_is_not_resumed(overlapping_runs, updates):
    merge_into_new_run(overlapping_runs, ["begun", "part", "whole"])
    updates.clear()
    gpu_nmmv.resume(overlapping_runs / "merged", backend="cpu")
    assert not updates


def test_the_status_counts_a_replica_of_two_blocks_once(overlapping_runs):
    status = merge_into_new_run(overlapping_runs, ["begun", "part"])
    assert status[["replicas", "finished"]].to_numpy().tolist() == [[20, 8], [8, 8]]


@pytest.mark.parametrize("change", [{"burn_in": 21}, {"sweeps": 65, "bin_sweeps": 2}, {"bin_sweeps": 4}])
def test_runs_of_different_lengths_are_not_merged(tmp_path, change):
    scan(tmp_path / "usual")
    scan(tmp_path / "changed", **change)
    with pytest.raises(InputError, match=next(iter(change))):
        merge_into_new_run(tmp_path, ["usual", "changed"])


def test_a_short_run_is_extended_in_longer_bins(tmp_path, updates):
    for sweeps in (40, 1000, 30000):
        status = scan(tmp_path / "run", size=40, sweeps=sweeps)
    assert sum(updates) == total(status)
    (tmp_path / "again.toml").write_text(gpu_nmmv.config(tmp_path / "run"))
    gpu_nmmv.scan(**gpu_nmmv.read_config(tmp_path / "again.toml"), out=tmp_path / "again")
    assert_same_run(tmp_path / "run", tmp_path / "again")
    assert status["bytes"][0] < 1.1 * scan(tmp_path / "fresh", size=40, sweeps=30000)["bytes"][0]


# Mistyped extensions

MISTAKES = [{"realizations": 200000}, {"repeats": 5000}, {"size": 4000}, {"noise": "0:1:501"}, {"sweeps": 10**8}]


@pytest.fixture(scope="module", params=MISTAKES)
def mistyped_run(request, tmp_path_factory):
    """Return a finished run whose far too large extension was stopped after 30 sweeps. Tests work on copies of it."""
    path = tmp_path_factory.mktemp("mistyped")
    scan(path)
    with pytest.MonkeyPatch.context() as patch:
        scan(path, **request.param, **stop_after(patch, record_updates(patch), 30))
    return path


def test_the_original_scan_does_not_carry_a_mistyped_extension_on(tmp_path, mistyped_run, updates, caplog):
    run = shutil.copytree(mistyped_run, tmp_path / "run")
    assert "partial" in set(scan(run)["state"])
    assert not updates
    assert "nmmv withdraw" in caplog.text


def test_withdrawing_a_mistyped_extension_restores_the_run(tmp_path, mistyped_run, updates):
    run = shutil.copytree(mistyped_run, tmp_path / "run")
    reference = tmp_path / "reference"
    expected_status = scan(reference).drop(columns="bytes")
    updates.clear()
    scan(run)
    assert gpu_nmmv.withdraw(run).drop(columns="bytes").equals(expected_status)
    assert gpu_nmmv.config(run) == gpu_nmmv.config(reference)
    gpu_nmmv.resume(run, backend="cpu")
    assert not updates
    assert_same_run(reference, run)
    scan(run, sweeps=70)  # the final states have survived, so this adds only 6 sweeps to the 84
    assert sum(updates) == total(expected_status) * 6 / 84


def test_withdrawing_keeps_what_the_mistake_finished(tmp_path, updates, monkeypatch):
    run = tmp_path / "run"
    scan(run, size=40)
    monkeypatch.setattr(CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(3))
    with monkeypatch.context() as patch:
        scan(run, size=40, realizations=1000, **stop_after(patch, updates, 100))
    scan(run, size=40, realizations=9)
    assert gpu_nmmv.withdraw(run)[["replicas", "state"]].to_numpy().tolist() == [[72, "complete"]]
    scan(tmp_path / "reference", size=40, realizations=9)
    assert_same_run(tmp_path / "reference", run)
    assert scan(run, size=40, realizations=11)["finished"].tolist() == [88]


def test_a_run_that_finished_nothing_is_withdrawn_whole(nmmv):
    command = "scan --network square --side 4 --beta 1 --noise 0.1 --out run"
    nmmv(f"{command} --sweeps 1e9 --max-time 1e-6")
    result = nmmv("withdraw run")
    assert "no rows" in result.stderr
    assert result.stdout.split()[:2] == ["size", "replicas"]
    assert "complete" in nmmv(f"{command} --sweeps 100").stdout


# Remembered options


def test_resume_remembers_the_shard(tmp_path):
    expected_status = scan(tmp_path / "unbroken", shard="1/2", keep_state=False)
    scan(tmp_path / "stopped", shard="1/2", keep_state=False, max_time=1e-9)
    assert gpu_nmmv.resume(tmp_path / "stopped", backend="cpu").equals(expected_status)


def test_resume_remembers_that_no_states_are_to_be_kept(tmp_path):
    scan(tmp_path, shard="1/2", keep_state=False, max_time=1e-9)
    gpu_nmmv.resume(tmp_path, backend="cpu")
    assert not list((tmp_path / "states").iterdir())


def test_a_larger_tolerance_ends_the_search_for_a_smaller_one(tmp_path, updates):
    search = {"size": "30,120", "regime": "standard", "backend": "cpu", "out": tmp_path}
    first = gpu_nmmv.phase_diagram("rr:k=6", **search, tolerance=0.01)
    assert gpu_nmmv.phase_diagram("rr:k=6", **search, tolerance=1e-5, budget=1)["outcome"][0] == "budget spent"
    updates.clear()
    again = gpu_nmmv.phase_diagram("rr:k=6", **search, tolerance=0.01)
    assert again["outcome"][0] == first["outcome"][0] == "tolerance reached"
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu")["state"]) == {"complete"}
    assert not updates


# Locking


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.usefixtures("without_flock")
def test_a_marker_file_keeps_a_second_writer_out_while_the_first_one_writes(tmp_path):
    with locked_for_writing(tmp_path), pytest.raises(InputError, match=r"another process.*delete"):
        scan(tmp_path)
    assert set(scan(tmp_path)["state"]) == {"complete"}


@pytest.mark.usefixtures("without_flock")
def test_a_file_system_without_flock_is_reported(tmp_path, caplog):
    scan(tmp_path)
    assert "no flock" in caplog.text


def test_a_folder_that_another_command_begins_during_the_check_may_be_written(tmp_path, monkeypatch):
    iterdir = type(tmp_path).iterdir

    def iterdir_after_the_other_command_began(path):
        (path / LOCK_FILE).touch()
        return iterdir(path)

    monkeypatch.setattr(type(tmp_path), "iterdir", iterdir_after_the_other_command_began)
    with locked_for_writing(tmp_path, study=True):
        assert (tmp_path / LOCK_FILE).exists()
