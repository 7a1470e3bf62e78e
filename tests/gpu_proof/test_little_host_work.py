"""The device makes and rearranges states itself, and the host asks little of it between launches."""

import gc
import math
from contextlib import nullcontext

import pytest
from helpers import assert_same_run, batch_of, random_graph, scan, started

from gpu_nmmv import InputError
from gpu_nmmv.engine import base, open_backend
from gpu_nmmv.engine.base import blank_state, initial_state
from gpu_nmmv.engine.cuda import agents, layout, session
from gpu_nmmv.engine.cuda import backend as backend_module
from gpu_nmmv.engine.cuda.backend import CudaBackend
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_proof.stand_in import emulated

MODES = ["plain", "thread", "address", pytest.param("real", marks=pytest.mark.gpu)]
TINY = {"size": 40, "burn_in": 2, "sweeps": 4, "noise": "0.1,0.3"}


def uneven_batch():
    """Groups that end within a byte and within a team, on more nodes than one block of the copying kernels takes."""
    one, other = random_graph(1100, 900), random_graph(1100, 900, seed=1)
    return batch_of([one, one, other, other], [64, 35, 64, 3])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kernel", ["block", "group"])
def test_the_device_makes_the_start_that_the_host_would(mode, kernel):
    batch = uneven_batch()
    with nullcontext() if mode == "real" else emulated(mode):
        backend = open_backend("cuda")
        for ordered in (False, True):
            CudaSession(
                backend.gpu, backend.layout(kernel, batch), batch, state := blank_state(batch, ordered, False)
            ).store()
            assert state.same_as(initial_state(batch, ordered, False))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kernel", ["block", "group"])
def test_a_state_comes_back_unchanged_through_several_stagings(monkeypatch, mode, kernel):
    batch = uneven_batch()
    monkeypatch.setattr(agents, "STAGED_AGENTS", 3 * 64 * batch.nodes)
    with nullcontext() if mode == "real" else emulated(mode):
        backend = open_backend("cuda")
        loaded = CudaSession(backend.gpu, backend.layout(kernel, batch), batch, state := started(batch, oldest=60000))
        state.spins[:], state.ages[:] = 0, 0
        loaded.store()
    assert state.same_as(started(batch, oldest=60000))


def test_a_scan_that_keeps_no_state_never_has_one_on_the_host(tmp_path, monkeypatch):
    job, initial_spins = TINY | {"size": 3000, "keep_state": False, "realizations": 1}, base.stream.initial_spins
    scan(tmp_path / "cpu", **job)
    drawn = []
    monkeypatch.setattr(base.stream, "initial_spins", lambda *given: drawn.append(given) or initial_spins(*given))
    monkeypatch.setattr(CudaBackend, "check", lambda *_, **__: None)
    with emulated() as machine:
        scan(tmp_path / "gpu", **job, backend="cuda")
    assert not drawn
    assert machine.fetched < 3000
    assert_same_run(tmp_path / "cpu", tmp_path / "gpu")


def test_the_self_check_meets_a_wrong_start():
    with (
        emulated(edit=lambda source: source.replace("SPIN + node / 128", "SPIN")),
        pytest.raises(InputError, match="wrong"),
    ):
        open_backend("cuda")


def test_the_self_check_asks_for_the_shared_memory_of_the_job():
    with emulated() as machine:
        open_backend("cuda").check(layout.GROUP_WITH_OPT_IN, pairwise=False)
    most = {
        name: max(each.shared for each in machine.launches if each.name == name)
        for name in ("schedule_16", "group_16_shared")
    }
    assert most["group_16_shared"] == layout.GROUP_WITH_OPT_IN.advance_shared > 48 * 1024
    assert most["schedule_16"] == layout.GROUP_WITH_OPT_IN.schedule_shared > 48 * 1024


def test_kernels_are_timed_on_no_more_replicas_than_fill_the_device(monkeypatch):
    timed = []
    monkeypatch.setattr(backend_module, "LONG_JOB", 0)
    monkeypatch.setattr(CudaBackend, "_rate", lambda _, kernel, sample: timed.append(len(sample.ids)) or 1)
    batch = batch_of([random_graph(9, 20)] * 100, [64] * 100)
    with emulated(gpu="T4"):
        open_backend("cuda").load(batch, started(batch))
    assert timed == [40 * 64] * 2


def test_launches_that_the_schedules_room_cuts_short_are_queued(monkeypatch):
    batch = batch_of([random_graph(40, 90)], [3], sweeps=21)
    monkeypatch.setattr(session, "LAUNCH_SECONDS", math.inf)
    expected = started(batch)
    open_backend("numpy").load(batch, expected).advance(0, 21)
    with emulated() as machine:
        backend = open_backend("cuda")
        loaded = CudaSession(backend.gpu, backend.layout("block", batch), batch, state := started(batch), room=1)
        launches, waits = len(machine.launches), machine.waits
        loaded.advance(0, 21)
        assert (len(machine.launches) - launches, machine.waits - waits) == (2 * 21, 3)  # after 1, 4 and 16 sweeps
        loaded.store()
    assert state.same_as(expected)


def test_the_pool_is_emptied_only_before_any_work(tmp_path):
    with emulated() as machine:
        scan(tmp_path, **TINY | {"size": "20,30,40"}, backend="cuda")
    assert machine.pool_emptied == 1


def test_a_session_frees_its_memory_without_the_garbage_collector():
    batch = uneven_batch()
    with emulated() as machine:
        backend = open_backend("cuda")
        gc.disable()
        try:
            backend.load(batch, started(batch))
            assert machine.used == 0
        finally:
            gc.enable()


def test_a_large_scan_is_cut_into_batches_that_each_fill_the_device():
    with emulated(gpu="H100", memory=80 * 2**30):
        liked = open_backend("cuda").appetite(3 * 10**6, groups_each=64)
    assert 64 * liked.groups == liked.filled_by
    assert liked.held >= 2
