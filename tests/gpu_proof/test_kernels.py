"""The shipped kernels, driven by the real backend, against the reference: on the host, and on a GPU if marked."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import activations, advanced, batch_of, graphs, random_graph, started
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_nmmv import InputError
from gpu_nmmv.backends import open_backend
from gpu_nmmv.backends.cuda import layout
from gpu_nmmv.backends.cuda.backend import CudaBackend
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.families import parse_family
from gpu_proof.emulator import DeviceFault
from gpu_proof.report import count_paper_system
from gpu_proof.stand_in import emulated

NUMPY = open_backend("numpy")
REAL = pytest.param("real", marks=pytest.mark.gpu)
VARIANTS = [{"index_bits": bits, "spins_in_shared": shared} for bits in (16, 32) for shared in (True, False)]
CASES = {
    "dense": lambda: batch_of([parse_family("complete").realization(7, 0, 0)], [3], sweeps=6),
    "all hubs": lambda: batch_of([parse_family("complete").realization(67, 0, 0)], [1], sweeps=2),
    "no edges": lambda: batch_of([random_graph(32, 0)], [2]),
    "mixed": lambda: batch_of(
        [random_graph(203, 600, seed, 90 * seed) for seed in range(3)], [2, 1, 2], beta=[0.01, 2]
    ),
    "windows": lambda: batch_of([random_graph(2100, 5000, hub=700)], [1], sweeps=2),
}


@contextmanager
def cuda(mode, **options):
    if mode == "real":
        yield open_backend("cuda")
    else:
        with emulated(mode, **options):
            yield open_backend("cuda", device=1)


def agrees(backend, batch, oldest=50, **override):
    backend.override = override
    strides = [1, batch.clock.end - 1]
    expected = advanced(NUMPY, batch, started(batch, oldest=oldest))
    return advanced(backend, batch, started(batch, oldest=oldest), strides).same_as(expected)


@pytest.mark.parametrize("mode", ["plain", "thread", "address", REAL])
def test_every_variant_equals_the_reference(mode):
    with cuda(mode) as backend:
        for name, make in CASES.items():
            for variant, threads in zip(VARIANTS, (96, 32, 64, 64)):
                assert agrees(backend, make(), threads=threads, **variant), (name, variant)


@pytest.mark.parametrize("mode", ["plain", REAL])
def test_any_graph_and_activation(mode):
    with cuda(mode) as backend:

        @settings(max_examples=25)
        @given(graphs(), activations(), st.sampled_from(VARIANTS), st.sampled_from([32, 128, 256]))
        def check(graph, activation, variant, threads):
            assert agrees(backend, batch_of([graph], [5], activation, [0.001, 1]), AGE_CAP, threads=threads, **variant)

        check()


@pytest.mark.parametrize("mode", ["plain", REAL])
def test_a_graph_that_needs_wide_indices_the_shared_memory_opt_in_and_fine_bits(mode):
    batch = batch_of([random_graph(400_003, 300_000, hub=5000)], [1], sweeps=2)
    with cuda(mode, gpu="T4") as backend:
        shape = layout.choose_layout(batch.nodes, 1, backend.limits)
        assert (shape.index_bits, shape.spins_in_shared, shape.advance_shared > 48 * 1024) == (32, True, True)
        assert advanced(backend, batch, started(batch), [1]).same_as(
            advanced(open_backend("cpu"), batch, started(batch), [1])
        )
        assert not layout.choose_layout(10**7, 1, backend.limits).spins_in_shared


def without_barrier(number):
    def edit(source):
        start, end = list(re.finditer(r"__syncthreads\(\);", source))[number].span()
        return source[:start] + source[end:]

    return edit


@pytest.mark.parametrize("number", range(layout.source().count("__syncthreads()")))
def test_removing_any_barrier_is_caught(number, monkeypatch):
    monkeypatch.setattr(CudaBackend, "_check", lambda self: None)
    with (
        cuda("thread", edit=without_barrier(number)) as backend,
        pytest.raises(DeviceFault, match="data race"),
    ):
        agrees(backend, CASES["mixed"](), threads=64)


@pytest.mark.parametrize("check", [" && !blocked", " && !earlier(site, claim)"])
def test_removing_a_conflict_check_makes_the_backend_refuse_the_device(check):
    assert layout.source().count(check) == 1
    with (
        emulated(edit=lambda source: source.replace(check, "")),
        pytest.raises(InputError, match="wrong result"),
    ):
        open_backend("auto")


def test_address_sanitizer_sees_shared_memory_that_is_too_small(monkeypatch):
    monkeypatch.setattr(layout.Layout, "schedule_shared", property(lambda self: 4 * (self.slots + self.room) - 8))
    with emulated("address"), pytest.raises(DeviceFault, match="AddressSanitizer"):
        open_backend("cuda")


def test_a_barrier_commits_many_updates():
    counts = count_paper_system()
    assert 1 / (counts["advance"][0] + counts["schedule"][0]) >= 32  # even for a realization's only replica
    assert counts["advance"][1] > 20 * np.dtype(np.uint16).itemsize  # the count does see the neighbour rows
