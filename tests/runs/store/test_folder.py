"""Run folders: what is stored, and resuming, extending, sharding and mending them."""

import errno
import json
import shutil

import networkx as nx
import pandas as pd
import pytest
from helpers import SMALL, assert_same_run, contents, scan, stop_after, total
from hypothesis import given
from hypothesis import strategies as st

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine.base import Appetite, Clock
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.networks.graphs import generators
from gpu_nmmv.runs.execute import graphs
from gpu_nmmv.runs.plan.grids import Grid
from gpu_nmmv.runs.store import files
from gpu_nmmv.runs.store.locking import writing
from gpu_nmmv.runs.store.manifest import FORMAT_VERSION


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    scan(path := tmp_path_factory.mktemp("whole"))
    return path


def test_backend_threads_and_batches_change_nothing(tmp_path, whole, monkeypatch):
    scan(tmp_path / "numpy", backend="numpy")
    assert_same_run(whole, tmp_path / "numpy")
    monkeypatch.setattr(CpuBackend, "appetite", lambda *_: Appetite(3))
    monkeypatch.setattr(graphs, "WORTH_PROCESSES", 0)
    scan(tmp_path / "cut", threads=3)
    assert_same_run(whole, tmp_path / "cut")


def test_a_replica_does_not_depend_on_its_company_but_on_its_seed(tmp_path, whole):
    alone = {"size": 60, "beta": 1, "noise": 0.3, "realizations": 2}
    among = gpu_nmmv.results(whole, replicas=True).query(
        "size == 60 and beta == 1 and noise == 0.3 and realization < 2"
    )
    for seed in (1, 2):
        scan(tmp_path / str(seed), seed=seed, **alone)
        assert (gpu_nmmv.results(tmp_path / str(seed), replicas=True)["m4"].tolist() == among["m4"].tolist()) == (
            seed == 1
        )


def test_extending_computes_only_what_is_new(tmp_path, whole, updates):
    steps = [
        {"size": 40, "beta": 1, "noise": "0.2,0.4", "realizations": 2, "sweeps": 31, "bin_sweeps": 2},
        {"size": 40, "noise": 0.2, "realizations": 3, "sweeps": 31},
        {"sweeps": 31},
        {},
        {"size": 60},
    ]
    for step in steps:
        status = scan(tmp_path, **step)
    assert sum(updates) == total(status) == total(gpu_nmmv.status(whole))
    assert_same_run(whole, tmp_path)


grids = st.builds(
    Grid,
    *(st.sets(st.integers(1, 3), min_size=1).map(sorted).map(tuple) for _ in range(3)),
    st.integers(1, 4),
    st.integers(1, 4),
)


@given(st.lists(grids, min_size=1, max_size=4))
def test_blocks_hold_every_asked_replica_once(asked):
    def replicas(blocks):
        return [(b.size, point, r, p) for b in blocks for point in b.points for r in b.realizations for p in b.repeats]

    blocks, clock = [], Clock(0, 1, 1)
    for grid in asked:
        blocks += grid.new_blocks(blocks, clock)
    assert sorted(replicas(blocks)) == sorted({one for grid in asked for one in replicas(grid.new_blocks([], clock))})


def test_more_sweeps_without_kept_states_start_again_and_say_so(tmp_path, whole, caplog):
    scan(tmp_path, sweeps=32, bin_sweeps=2, keep_state=False)
    assert not list((tmp_path / "states").iterdir())
    scan(tmp_path)
    assert "start again" in caplog.text
    assert_same_run(whole, tmp_path)


def test_resuming_mid_replica_on_another_backend(tmp_path, updates, monkeypatch, caplog):
    wide = {"size": 21, "repeats": 9, "realizations": 2, "record": "trace,ages,spins"}  # groups of 64 and of 8
    scan(tmp_path / "whole", **wide)
    updates.clear()
    with monkeypatch.context() as patch:
        assert scan(tmp_path / "cut", **wide, **stop_after(patch, updates, 5))["state"].tolist() == ["partial"]
        with pytest.raises(InputError, match="no measurements yet"):
            gpu_nmmv.results(tmp_path / "cut")
        scan(tmp_path / "cut", **wide, **stop_after(patch, updates, 40), backend="numpy")
    assert gpu_nmmv.status(tmp_path / "cut")["done"][0] == pytest.approx(45 / 84)
    assert gpu_nmmv.results(tmp_path / "cut")[["partial", "sweeps"]].drop_duplicates().to_numpy().tolist() == [
        [True, 25]
    ]
    assert "partial run" in caplog.text

    monkeypatch.setattr(CpuBackend, "appetite", lambda *_: Appetite(3))  # a checkpoint is cut up to fit
    assert sum(updates[:45]) < total(gpu_nmmv.resume(tmp_path / "cut", backend="cpu")) == sum(updates)
    assert_same_run(tmp_path / "whole", tmp_path / "cut")
    for what in ("trace", "ages", "spins"):
        pd.testing.assert_frame_equal(*(gpu_nmmv.recorded(tmp_path / run, what) for run in ("whole", "cut")))
    assert len(list((tmp_path / "cut" / "states").iterdir())) == 2


def test_recordings_agree_with_each_other_and_with_the_moments(tmp_path):
    scan(tmp_path, record=["trace", "spins", "ages"])
    key, replicas = ["size", "beta", "noise", "realization"], gpu_nmmv.results(tmp_path, replicas=True)
    trace = gpu_nmmv.recorded(tmp_path, "trace")
    measured = trace[trace["sweep"] > SMALL["burn_in"]].assign(m=trace["m"] ** 4).groupby(key)["m"].mean()
    assert measured.tolist() == pytest.approx(replicas["m4"].tolist(), rel=1e-12)
    final = gpu_nmmv.recorded(tmp_path, "spins").groupby(key)["spin"].mean()
    assert final.tolist() == trace.groupby(key)["m"].last().tolist()
    assert gpu_nmmv.recorded(tmp_path, "ages").groupby(key)["count"].sum().tolist() == replicas["size"].tolist()


@pytest.mark.parametrize("failing", range(6))
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, whole, monkeypatch, failing):
    writes, fsync = [], files.os.fsync

    def fail_once(descriptor):
        writes.append(descriptor)
        if len(writes) == 2 * failing + 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(files.os, "fsync", fail_once)
    with pytest.raises(OSError, match="No space"):
        scan(tmp_path)
    scan(tmp_path)
    assert_same_run(whole, tmp_path)


@pytest.mark.parametrize("pattern", ["tables/*", "states/*", "*s/*", "manifest.json"])
def test_a_damaged_file_is_named_and_made_good(tmp_path, whole, caplog, pattern):
    shutil.copytree(whole, tmp_path, dirs_exist_ok=True)
    for path in (damaged := list(tmp_path.glob(pattern))):
        path.write_bytes(path.read_bytes().replace(b"0", b"1", 1))
    assert set(scan(tmp_path)["state"]) == {"complete"}
    assert all(f"{path} is damaged" in caplog.text for path in damaged)
    caplog.clear()
    assert_same_run(whole, tmp_path)
    assert "damaged" not in caplog.text


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"network": "er:k=6"}, "network is er:k=5"),
        ({"regime": "antiaging"}, "nu0"),
        ({"age_offset": 0}, "age_offset"),
        ({"burn_in": 21}, "burn_in"),
        ({"sweeps": 63}, "sweeps is 64"),
        ({"bin_sweeps": 3}, "bin_sweeps"),
        ({"record": "trace"}, "record"),
    ],
)
def test_a_conflict_is_named_and_nothing_changes(whole, change, named):
    before = contents(whole)
    with pytest.raises(InputError, match=named):
        scan(whole, **change)
    assert contents(whole) == before


def test_someone_elses_folder_is_left_alone(tmp_path):
    for name in ("notes.txt", "manifest.json"):
        (tmp_path / name).write_text("{}")
        before = contents(tmp_path)
        with pytest.raises(InputError, match=r"not a run folder|another program"):
            scan(tmp_path)
        assert contents(tmp_path) == before


def test_a_second_writer_is_refused(tmp_path):
    with writing(tmp_path), pytest.raises(InputError, match="another process"):
        scan(tmp_path)


def test_a_newer_format_is_refused(tmp_path, whole):
    manifest = json.loads((whole / "manifest.json").read_text())
    assert {"numpy", "igraph"} <= set(manifest["history"][0]["versions"])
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


def test_shards_merge_in_any_order(tmp_path, whole, updates):
    shards = [tmp_path / f"shard{number}" for number in (1, 2, 3)]
    for number, shard in enumerate(shards, 1):
        scan(shard, shard=f"{number}/3")
    assert sum(updates) == total(gpu_nmmv.status(whole))
    assert "partial" in set(gpu_nmmv.merge(shards[::2], out=tmp_path / "a")["state"])
    gpu_nmmv.merge([shards[1], shards[0]], out=tmp_path / "a")
    gpu_nmmv.merge([*shards[::-1], whole], out=tmp_path / "b")
    assert_same_run(whole, tmp_path / "a")
    assert_same_run(whole, tmp_path / "b")
    scan(tmp_path / "other", seed=5)
    with pytest.raises(InputError, match="seed"):
        gpu_nmmv.merge([shards[0], tmp_path / "other"], out=tmp_path / "c")
    assert not (tmp_path / "c").exists()


def test_a_run_keeps_its_graph_its_names_and_its_activation(tmp_path):
    def nu(age):
        return 1 / (1 + age) ** 0.2

    path, own = tmp_path / "friends.csv", {"size": None, "beta": None, "activation": nu, "record": "spins"}
    nx.write_edgelist(nx.florentine_families_graph(), path, delimiter=",", data=False)
    scan(tmp_path / "whole", path, **own, sweeps=128, bin_sweeps=2)
    scan(tmp_path / "run", path, **own)
    path.unlink()
    scan(tmp_path / "run", path, **own, sweeps=128, max_time=1e-9)
    gpu_nmmv.resume(tmp_path / "run", backend="cpu")
    assert_same_run(tmp_path / "whole", tmp_path / "run")
    assert set(gpu_nmmv.recorded(tmp_path / "run", "spins")["node"]) == set(nx.florentine_families_graph())
    assert set(gpu_nmmv.critical(tmp_path / "run")["estimator"]) == {"susceptibility peak"}
    with pytest.raises(InputError, match="activation differs"):
        scan(tmp_path / "run", path, **own | {"activation": lambda age: 0.5}, sweeps=128)


def test_an_age_cap_that_mattered_is_flagged(tmp_path, caplog):
    model = {"size": 9, "beta": "1e-6,1", "noise": "0,0.2", "start": "ordered", "realizations": 1, "sweeps": 70000}
    scan(tmp_path, "square", **model)
    assert "at beta = 1e-06." in caplog.text
    assert gpu_nmmv.results(tmp_path)["age_capped"].tolist() == [True, False, False, False]


def test_checkpoints_go_once_a_run_that_keeps_no_state_is_done(tmp_path, monkeypatch, updates):
    with monkeypatch.context() as patch:
        scan(tmp_path, keep_state=False, **stop_after(patch, updates, 3))
    assert list(tmp_path.glob("states/*"))
    gpu_nmmv.resume(tmp_path, backend="cpu")
    assert not list(tmp_path.glob("states/*"))
