"""What a run folder stores, and how it is resumed, extended, sharded and repaired."""

import errno
import json
import os
import shutil

import networkx as nx
import pandas as pd
import pytest
from helpers import SMALL, assert_same_run, contents, scan, stop_after, total
from hypothesis import given
from hypothesis import strategies as st

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.batches import Clock
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.networks.graphs import generators
from gpu_nmmv.runs.execute import graph_supply
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.store.json_files import FORMAT_VERSION
from gpu_nmmv.runs.store.writing.locking import locked_for_writing


@pytest.fixture(scope="module")
def reference_run(tmp_path_factory):
    """Return the folder of the default scan, done in one go. No test changes it."""
    path = tmp_path_factory.mktemp("reference")
    scan(path)
    return path


# What a result depends on


def test_the_backend_changes_no_result(tmp_path, reference_run):
    scan(tmp_path, backend="numpy")
    assert_same_run(reference_run, tmp_path)


def test_small_batches_in_several_threads_change_no_result(tmp_path, reference_run, monkeypatch):
    monkeypatch.setattr(CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(3))
    monkeypatch.setattr(graph_supply, "EDGES_WORTH_PROCESSES", 0)
    scan(tmp_path, threads=3)
    assert_same_run(reference_run, tmp_path)


def fourth_moments_of_one_point(run):
    replicas = gpu_nmmv.results(run, replicas=True)
    return replicas.query("size == 60 and beta == 1 and noise == 0.3 and realization < 2")["m4"].tolist()


def test_a_replica_does_not_depend_on_the_other_replicas_of_its_scan(tmp_path, reference_run):
    scan(tmp_path, size=60, beta=1, noise=0.3, realizations=2, seed=1)
    assert gpu_nmmv.results(tmp_path, replicas=True)["m4"].tolist() == fourth_moments_of_one_point(reference_run)


def test_a_replica_depends_on_the_seed(tmp_path, reference_run):
    scan(tmp_path, size=60, beta=1, noise=0.3, realizations=2, seed=2)
    assert gpu_nmmv.results(tmp_path, replicas=True)["m4"].tolist() != fourth_moments_of_one_point(reference_run)


# Extending


def test_extending_computes_only_what_is_new(tmp_path, reference_run, updates):
    steps = [
        {"size": 40, "beta": 1, "noise": "0.2,0.4", "realizations": 2, "sweeps": 31, "bin_sweeps": 2},
        {"size": 40, "noise": 0.2, "realizations": 3, "sweeps": 31},
        {"sweeps": 31},
        {},
        {"size": 60},
    ]
    for step in steps:
        status = scan(tmp_path, **step)
    assert sum(updates) == total(status) == total(gpu_nmmv.status(reference_run))
    assert_same_run(reference_run, tmp_path)


axes = st.sets(st.integers(1, 3), min_size=1).map(sorted).map(tuple)
small_grids = st.builds(Grid, axes, axes, axes, st.integers(1, 4), st.integers(1, 4))


def replicas_in(blocks):
    return [
        (block.size, point, realization, repeat)
        for block in blocks
        for point in block.points
        for realization in block.realizations
        for repeat in block.repeats
    ]


@given(st.lists(small_grids, min_size=1, max_size=4))
def test_blocks_hold_every_requested_replica_once(grids):
    clock = Clock(0, 1, 1)
    blocks = []
    for grid in grids:
        blocks += grid.new_blocks(blocks, clock)
    requested = {replica for grid in grids for replica in replicas_in(grid.new_blocks([], clock))}
    assert sorted(replicas_in(blocks)) == sorted(requested)


@pytest.fixture
def short_run_without_states(tmp_path):
    scan(tmp_path, sweeps=32, bin_sweeps=2, keep_state=False)
    assert not list((tmp_path / "states").iterdir())
    return tmp_path


def test_more_sweeps_without_kept_states_give_the_same_result(short_run_without_states, reference_run):
    scan(short_run_without_states)
    assert_same_run(reference_run, short_run_without_states)


def test_more_sweeps_without_kept_states_warn_that_replicas_start_again(short_run_without_states, caplog):
    scan(short_run_without_states)
    assert "start again" in caplog.text


# Resuming

TWO_GROUPS = {"size": 21, "repeats": 9, "realizations": 2, "record": "trace,ages,spins"}
"""A scan whose realizations each have a group of 64 replicas and one of 8. It has 84 sweeps with the burn-in."""


@pytest.fixture
def stopped_in_burn_in(tmp_path, monkeypatch, updates):
    run = tmp_path / "stopped"
    with monkeypatch.context() as patch:
        status = scan(run, **TWO_GROUPS, **stop_after(patch, updates, 5))
    assert status["state"].tolist() == ["partial"]
    return run


@pytest.fixture
def stopped_after_45_sweeps(stopped_in_burn_in, monkeypatch, updates):
    """Return the same run, carried on for 40 sweeps on another backend."""
    with monkeypatch.context() as patch:
        scan(stopped_in_burn_in, **TWO_GROUPS, **stop_after(patch, updates, 40), backend="numpy")
    return stopped_in_burn_in


@pytest.fixture
def resumed_run(stopped_after_45_sweeps, monkeypatch):
    """Return the same run, finished on the first backend in batches so small that its checkpoint has to be cut up."""
    with monkeypatch.context() as patch:
        patch.setattr(CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(3))
        gpu_nmmv.resume(stopped_after_45_sweeps, backend="cpu")
    return stopped_after_45_sweeps


def test_a_run_that_is_still_in_its_burn_in_has_no_results(stopped_in_burn_in):
    with pytest.raises(InputError, match="no measurements yet"):
        gpu_nmmv.results(stopped_in_burn_in)


def test_the_status_says_how_far_a_stopped_run_has_got(stopped_after_45_sweeps):
    assert gpu_nmmv.status(stopped_after_45_sweeps)["done"][0] == pytest.approx(45 / 84)


def test_the_results_of_a_stopped_run_are_marked_as_partial(stopped_after_45_sweeps, caplog):
    results = gpu_nmmv.results(stopped_after_45_sweeps)
    assert results[["partial", "sweeps"]].drop_duplicates().to_numpy().tolist() == [[True, 25]]
    assert "partial run" in caplog.text


def test_resuming_repeats_no_update(resumed_run, updates):
    assert sum(updates[:45]) < total(gpu_nmmv.status(resumed_run)) == sum(updates)


def test_resuming_on_other_backends_gives_the_bits_of_an_unbroken_run(tmp_path, resumed_run):
    unbroken = tmp_path / "unbroken"
    scan(unbroken, **TWO_GROUPS)
    assert_same_run(unbroken, resumed_run)
    for record in ("trace", "ages", "spins"):
        pd.testing.assert_frame_equal(gpu_nmmv.recorded(unbroken, record), gpu_nmmv.recorded(resumed_run, record))


def test_a_resumed_run_keeps_only_its_final_states(resumed_run):
    assert len(list((resumed_run / "states").iterdir())) == 2


def test_checkpoints_are_deleted_once_a_run_that_keeps_no_state_is_done(tmp_path, monkeypatch, updates):
    with monkeypatch.context() as patch:
        scan(tmp_path, keep_state=False, **stop_after(patch, updates, 3))
    assert list(tmp_path.glob("states/*"))
    gpu_nmmv.resume(tmp_path, backend="cpu")
    assert not list(tmp_path.glob("states/*"))


# Records

REPLICA = ["size", "beta", "noise", "realization"]


@pytest.fixture(scope="module")
def recorded_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("recorded")
    scan(path, record=["trace", "spins", "ages"])
    return path


def test_the_trace_agrees_with_the_moments(recorded_run):
    trace = gpu_nmmv.recorded(recorded_run, "trace")
    measured = trace[trace["sweep"] > SMALL["burn_in"]]
    fourth_moments = measured.assign(m4=measured["m"] ** 4).groupby(REPLICA)["m4"].mean()
    expected = gpu_nmmv.results(recorded_run, replicas=True)["m4"]
    assert fourth_moments.tolist() == pytest.approx(expected.tolist(), rel=1e-12)


def test_the_final_spins_agree_with_the_end_of_the_trace(recorded_run):
    mean_spins = gpu_nmmv.recorded(recorded_run, "spins").groupby(REPLICA)["spin"].mean()
    assert mean_spins.tolist() == gpu_nmmv.recorded(recorded_run, "trace").groupby(REPLICA)["m"].last().tolist()


def test_the_final_ages_count_every_agent(recorded_run):
    agent_counts = gpu_nmmv.recorded(recorded_run, "ages").groupby(REPLICA)["count"].sum()
    assert agent_counts.tolist() == gpu_nmmv.results(recorded_run, replicas=True)["size"].tolist()


def test_an_age_cap_that_mattered_is_flagged(tmp_path, caplog):
    settings = {"size": 9, "beta": "1e-6,1", "noise": "0,0.2", "start": "ordered", "realizations": 1, "sweeps": 70000}
    scan(tmp_path, "square", **settings)
    assert "at beta = 1e-06." in caplog.text
    assert gpu_nmmv.results(tmp_path)["age_capped"].tolist() == [True, False, False, False]


# Failures and refusals


@pytest.mark.parametrize("failing_write", range(6))
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, reference_run, monkeypatch, failing_write):
    flushes = []
    fsync = os.fsync

    def fail_once(descriptor):
        flushes.append(descriptor)
        if len(flushes) == 2 * failing_write + 1:  # each write flushes its file, and then its folder
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(OSError, match="No space"):
        scan(tmp_path)
    scan(tmp_path)
    assert_same_run(reference_run, tmp_path)


@pytest.fixture(params=["tables/*", "states/*", "*s/*", "manifest.json"])
def damaged_files(request, tmp_path, reference_run):
    """Copy the reference run to `tmp_path`, damage some of its files, and return those."""
    shutil.copytree(reference_run, tmp_path, dirs_exist_ok=True)
    paths = list(tmp_path.glob(request.param))
    for path in paths:
        path.write_bytes(path.read_bytes().replace(b"0", b"1", 1))
    return paths


def test_a_damaged_file_is_named(tmp_path, damaged_files, caplog):
    scan(tmp_path)
    assert all(f"{path} is damaged" in caplog.text for path in damaged_files)


@pytest.mark.usefixtures("damaged_files")
def test_scanning_again_repairs_a_damaged_run(tmp_path, reference_run, caplog):
    assert set(scan(tmp_path)["state"]) == {"complete"}
    caplog.clear()
    assert_same_run(reference_run, tmp_path)
    assert "damaged" not in caplog.text


CONFLICTS = {
    "seed is 1 there and 2 here": {"seed": 2},
    "network is er:k=5": {"network": "er:k=6"},
    "nu0": {"regime": "antiaging"},
    "age_offset": {"age_offset": 0},
    "burn_in": {"burn_in": 21},
    "sweeps is 64": {"sweeps": 63},
    "bin_sweeps": {"bin_sweeps": 3},
    "record": {"record": "trace"},
}
"""Changes that a stored run refuses, by the words of the refusal."""


@pytest.mark.parametrize("message", CONFLICTS)
def test_a_conflicting_setting_is_named(reference_run, message):
    with pytest.raises(InputError, match=message):
        scan(reference_run, **CONFLICTS[message])


@pytest.mark.parametrize("message", CONFLICTS)
def test_a_conflicting_setting_changes_no_file(reference_run, message):
    before = contents(reference_run)
    with pytest.raises(InputError):
        scan(reference_run, **CONFLICTS[message])
    assert contents(reference_run) == before


def test_someone_elses_folder_is_left_alone(tmp_path):
    for name in ("notes.txt", "manifest.json"):
        (tmp_path / name).write_text("{}")
        before = contents(tmp_path)
        with pytest.raises(InputError, match=r"not a run folder|another program"):
            scan(tmp_path)
        assert contents(tmp_path) == before


def test_a_second_writer_is_refused(tmp_path):
    with locked_for_writing(tmp_path), pytest.raises(InputError, match="another process"):
        scan(tmp_path)


def test_the_manifest_records_the_versions_of_the_libraries(reference_run):
    manifest = json.loads((reference_run / "manifest.json").read_text())
    assert {"numpy", "igraph"} <= set(manifest["history"][0]["versions"])


def test_a_newer_format_is_refused(tmp_path, reference_run):
    manifest = json.loads((reference_run / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="newer"):
        gpu_nmmv.results(tmp_path)


def test_a_library_that_makes_other_graphs_is_noticed(tmp_path, monkeypatch):
    scan(tmp_path)
    generate = generators.erdos_renyi
    monkeypatch.setattr(generators, "erdos_renyi", lambda *arguments: generate(*arguments)[1:])
    for extension in ({"noise": 0.45}, {"sweeps": 70}):
        with pytest.raises(InputError, match="another graph"):
            scan(tmp_path, **extension)


# Shards


@pytest.fixture
def shards(tmp_path, updates):
    paths = [tmp_path / f"shard{number}" for number in (1, 2, 3)]
    for number, path in enumerate(paths, 1):
        scan(path, shard=f"{number}/3")
    return paths


@pytest.mark.usefixtures("shards")
def test_shards_together_make_each_update_once(reference_run, updates):
    assert sum(updates) == total(gpu_nmmv.status(reference_run))


def test_a_missing_shard_can_be_merged_in_later(tmp_path, shards, reference_run):
    first, second, third = shards
    assert "partial" in set(gpu_nmmv.merge([first, third], out=tmp_path / "merged")["state"])
    gpu_nmmv.merge([second, first], out=tmp_path / "merged")
    assert_same_run(reference_run, tmp_path / "merged")


def test_shards_merge_in_any_order(tmp_path, shards, reference_run):
    gpu_nmmv.merge([*reversed(shards), reference_run], out=tmp_path / "merged")
    assert_same_run(reference_run, tmp_path / "merged")


def test_a_shard_is_not_merged_with_a_run_of_another_seed(tmp_path, shards):
    scan(tmp_path / "other", seed=5)
    with pytest.raises(InputError, match="seed"):
        gpu_nmmv.merge([shards[0], tmp_path / "other"], out=tmp_path / "merged")
    assert not (tmp_path / "merged").exists()


# A user's inputs


def slow_aging(age):
    return 1 / (1 + age) ** 0.2


CUSTOM = {"size": None, "beta": None, "activation": slow_aging, "record": "spins"}


@pytest.fixture(scope="module")
def custom_runs(tmp_path_factory):
    """Return a folder with the run `unbroken`, and the run `resumed`, which was finished without its graph file."""
    folder = tmp_path_factory.mktemp("custom")
    graph_file = folder / "friends.csv"
    nx.write_edgelist(nx.florentine_families_graph(), graph_file, delimiter=",", data=False)
    scan(folder / "unbroken", graph_file, **CUSTOM, sweeps=128, bin_sweeps=2)
    scan(folder / "resumed", graph_file, **CUSTOM)
    graph_file.unlink()
    scan(folder / "resumed", graph_file, **CUSTOM, sweeps=128, max_time=1e-9)
    gpu_nmmv.resume(folder / "resumed", backend="cpu")
    return folder


def test_a_run_resumes_from_the_inputs_that_it_has_stored(custom_runs):
    assert_same_run(custom_runs / "unbroken", custom_runs / "resumed")


def test_a_run_keeps_the_names_of_its_nodes(custom_runs):
    assert set(gpu_nmmv.recorded(custom_runs / "resumed", "spins")["node"]) == set(nx.florentine_families_graph())


def test_a_stored_graph_is_analysed_as_a_single_graph(custom_runs):
    assert set(gpu_nmmv.critical(custom_runs / "resumed")["estimator"]) == {"susceptibility peak"}


def test_a_run_refuses_another_activation_than_the_stored_one(custom_runs):
    other_settings = CUSTOM | {"activation": lambda age: 0.5}
    with pytest.raises(InputError, match="activation differs"):
        scan(custom_runs / "resumed", custom_runs / "friends.csv", **other_settings, sweeps=128)
