"""The shipped kernels, driven by the real backend, against the reference: on the host, and on a GPU if marked."""

import math
import re
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import product
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from helpers import (
    activations,
    advanced,
    assert_same_run,
    batch_of,
    graphs,
    random_graph,
    scan,
    started,
    with_agents,
    with_links,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_nmmv import InputError
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.cuda import layout, session
from gpu_nmmv.engine.cuda.device import Gpu
from gpu_nmmv.engine.cuda.layout import COMPLETE, EVERY_KERNEL
from gpu_nmmv.engine.cuda.session import CudaSession
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.rule import MAJORITY, make_rule
from gpu_nmmv.networks.graphs.graph import CompleteGraph, from_edges
from gpu_proof.emulator import kernel_names
from gpu_proof.report import count
from gpu_proof.stand_in import emulated

NUMPY = open_backend("numpy")
REAL = pytest.param("real", marks=pytest.mark.gpu)
CASES = {
    "dense": lambda **how: batch_of([CompleteGraph.of_size(7).with_explicit_rows], [35], sweeps=6, **how),
    "all hubs": lambda **how: batch_of([CompleteGraph.of_size(67).with_explicit_rows], [1], sweeps=2, **how),
    "around the degree of a hub": lambda **how: batch_of(
        [from_edges(90, [(a, b) for a in range(8) for b in range(8, 68 + a)])], [29], beta=[0.001, 0.002, 1], **how
    ),
    "no edges": lambda **how: batch_of([random_graph(32, 0)], [2], **how),
    "mixed": lambda **how: batch_of(
        [random_graph(103, 300, seed, 45 * seed) for seed in range(3)], [2, 1, 2], beta=[0.001, 2], **how
    ),
    "windows": lambda **how: batch_of(
        [random_graph(2100, 5000, hub=700), random_graph(2100, 900, 1)], [1, 1], sweeps=2, **how
    ),
}
RULES = [
    make_rule("watts:t=0.3", "social"),
    make_rule("glauber"),
    make_rule(lambda s, k, n, f: (0.3 + 0.1 * s * f * (n % 3), 0.1 * ((7 * n + k) % 5 - 1))),
]
SPARSE = [each for each in EVERY_KERNEL if each != COMPLETE]
BLOCK, GROUP, ALONE = (next(each for each in EVERY_KERNEL if each.kind == kind) for kind in ("block", "group", "alone"))


@contextmanager
def cuda(mode, **options):
    """A device on which nothing has been checked yet."""
    with nullcontext() if mode == "real" else emulated(mode, **options):
        yield Gpu(int(mode != "real"), layout.source(), layout.OPTIONS)


def agrees(gpu, batch, shape, threads, oldest=2000, reference=NUMPY):
    """One sweep, and then all others in one launch, however slow the machine is."""
    shape = replace(shape, nodes=batch.nodes, threads=threads if shape.scheduler else 32)
    backend = SimpleNamespace(load=partial(CudaSession, gpu, shape, windows=batch.clock.end * shape.windows_per_sweep))
    with patch.object(session, "LAUNCH_SECONDS", math.inf):
        found = advanced(backend, batch, started(batch, oldest=oldest), [1, batch.clock.end - 1])
    return found.same_as(advanced(reference, batch, started(batch, oldest=oldest)))


def test_no_kernel_is_left_out():
    others = {"schedule_16", "schedule_32", "load_agents", "store_agents", "sum_neighbours", "add_to_classes"}
    assert {each.advancer for each in EVERY_KERNEL} | others == {*kernel_names(layout.source())}


@pytest.mark.parametrize("mode", ["plain", "thread", "address", REAL])
def test_every_variant_equals_the_reference(mode):
    with cuda(mode) as gpu:
        for (row, name), (column, shape) in product(enumerate(CASES), enumerate(SPARSE)):
            if name != "windows" or mode in ("plain", "real") or shape in (BLOCK, GROUP, ALONE):
                for pairwise in (False, True) if mode in ("plain", "real") else [bool((row + column) % 2)]:
                    assert agrees(gpu, CASES[name](pairwise=pairwise), shape, (96, 32, 64)[column % 3]), (name, shape)
            if name == "mixed" or (name != "windows" and mode in ("plain", "real")):
                batch = CASES[name](pairwise=bool(column % 2), rule=RULES[(row + column) % 3])
                assert agrees(gpu, batch, shape, 64), (name, shape)
        for place, rule in enumerate([MAJORITY, *RULES]):
            whole = CompleteGraph.of_size((2100, 45)[place > 0 or mode != "plain"])
            assert agrees(gpu, batch_of([whole] * 2, [35, 2], pairwise=bool(place % 2), rule=rule), COMPLETE, 32), rule


@pytest.mark.parametrize("mode", ["plain", REAL])
def test_any_graph_and_activation(mode):
    with cuda(mode) as gpu:

        @settings(max_examples=60)
        @given(graphs(), activations(), st.sampled_from(SPARSE), st.sampled_from([32, 128, 256]), st.data())
        def check(graph, activation, shape, threads, data):
            counts = [5] if shape.kind == "block" else data.draw(st.sampled_from([[5], [32], [64, 41]]))
            how = {"pairwise": data.draw(st.booleans()), "looks": data.draw(st.integers(0, 2))}
            how["rule"] = data.draw(st.sampled_from([MAJORITY, MAJORITY, *RULES]))
            batch = batch_of([graph] * len(counts), counts, activation, [0.001, 0.1, 1], **how)
            assert agrees(gpu, batch, shape, threads, AGE_CAP)

        check()


@pytest.mark.parametrize("mode", ["plain", REAL])
@pytest.mark.parametrize(
    ("kernel", "nodes", "replicas", "name"),
    [
        ("block", 400_003, 1, "block_32_shared"),
        ("group", 70_003, 32, "group_32_global"),
        ("group", 13_001, 32, "group_16_shared"),
    ],
)
def test_graphs_that_need_wide_indices_the_shared_memory_opt_in_and_fine_bits(mode, kernel, nodes, replicas, name):
    batch = batch_of([random_graph(nodes, nodes * 3 // 4, hub=5000)], [replicas], sweeps=2)
    with cuda(mode, gpu="T4") as gpu:
        shape = layout.choose_layout(kernel, nodes, 1.5, 1, gpu.limits)
        assert (shape.advancer, shape.advance_shared > 48 * 1024) == (name, "shared" in name)
        assert agrees(gpu, batch, shape, 64, reference=open_backend("cpu"))
        assert not layout.choose_layout(kernel, 10**7, 20, 1, gpu.limits).spins_in_shared


BARRIERS = list(re.finditer(r"__sync(threads|warp)\(\);", layout.source()))


@pytest.mark.parametrize("barrier", BARRIERS, ids=lambda found: str(BARRIERS.index(found)))
def test_removing_any_barrier_is_caught(barrier):
    parts = {"BLOCK_THREADS =": BLOCK, "YOUNG =": GROUP, "void advance_alone": ALONE}
    shape = [BLOCK, *(shape for start, shape in parts.items() if layout.source().index(start) < barrier.start())][-1]
    # Those before a sum is read order atomic accesses, so the fault is a wrong sum and no race.
    atomic = re.match(r"\s*if .*(sweep_ends|close_look)", layout.source()[barrier.end() :])
    with cuda(
        "plain" if atomic else "thread", edit=lambda text: text[: barrier.start()] + ";" + text[barrier.end() :]
    ) as gpu:
        if atomic:
            assert not agrees(gpu, CASES["mixed"](), shape, 128)
        else:
            with pytest.raises(InputError, match=r"data race|SEGV"):  # what is read too early may be an address
                agrees(gpu, CASES["mixed"](), shape, 64)


@pytest.mark.parametrize("kernel", ["block", "group"])
@pytest.mark.parametrize(
    "check", ["on_site + ", " + on_neighbours", "if (earlier >> other & 1) level = max(level, its_level + 1);"]
)
def test_removing_a_conflict_check_makes_the_backend_refuse_the_device(check, kernel):
    assert layout.source().count(check) == 1
    with emulated(edit=lambda source: source.replace(check, "")), pytest.raises(InputError, match="wrong result"):
        open_backend("cuda", gpu_kernel=kernel)


@pytest.mark.parametrize("pairwise", [False, True])
@pytest.mark.parametrize(
    ("shape", "right", "wrong"),
    [
        (GROUP, "realization * windows + number) * room", "realization * windows + number) * window.count"),
        (GROUP, " + quad_starts[realization]", ""),
        (GROUP, "replica, window.first + step.place, window.sweep, work", "replica, step.place, window.sweep, work"),
        (BLOCK, "if (coarse == threshold >> FINE_BITS)", "if (false)"),
    ],
    ids=["stride", "graph", "step of the fine draw", "no fine draw"],
)  # fmt: skip
def test_the_self_check_meets_several_realizations_windows_and_fine_draws(shape, right, wrong, pairwise):
    assert layout.source().count(right) == 1
    with emulated(edit=lambda source: source.replace(right, wrong)), pytest.raises(InputError, match="no usable GPU"):
        open_backend("cuda", gpu_kernel=shape.kind).check(shape, pairwise)


@pytest.mark.parametrize(
    ("shape", "kind", "right"),
    [
        (BLOCK, "tabled", "table.up + "),
        (GROUP, "tabled", "table.up + "),
        (COMPLETE, "complete", "if (flip) all_up += 1 - 2 * agent.spin;"),
    ],
)
def test_the_self_check_meets_tables_and_the_complete_graph(shape, kind, right):
    assert layout.source().count(right) == 1
    with emulated(edit=lambda source: source.replace(right, "")), pytest.raises(InputError, match="wrong result"):
        open_backend("cuda").check(replace(shape, nodes=100), False, kind)


@pytest.mark.parametrize("kernel", ["auto", "block", "group"])
@pytest.mark.parametrize("network", ["complete", "er:k=4"])
def test_a_scan_with_a_rule_that_comes_to_rest(network, kernel):
    model = {"rule": "voter", "size": 12, "noise": 0, "beta": 0.3, "repeats": 3, "burn_in": 0, "sweeps": 200}
    with emulated():
        on_device = scan(None, network, **model, backend="cuda", gpu_kernel=kernel)
    assert_same_run(on_device, scan(None, network, **model, backend="numpy"))


def test_address_sanitizer_sees_shared_memory_that_is_too_small(monkeypatch):
    monkeypatch.setattr(layout.Layout, "schedule_shared", property(lambda self: 6 * self.slots + 2 * self.room - 8))
    with emulated("address"), pytest.raises(InputError, match="AddressSanitizer"):
        open_backend("cuda")


@pytest.mark.parametrize("nodes", [500, 10**4])
def test_the_group_kernel_moves_little_memory_and_keeps_its_lanes_busy(nodes):
    with emulated("counting") as machine:
        block, group = (count(open_backend("cuda"), machine, kernel, "rr:k=20", nodes) for kernel in ("block", "group"))
    assert 4 < group.bytes <= 16 < block.bytes  # an age alone is read and written in 4
    assert group.lanes >= (0.8 if nodes > 1000 else 0.5)
    assert block.lanes < group.lanes


@pytest.mark.parametrize("mode", ["plain", "thread", "address", REAL])
def test_every_variant_with_directions_weights_and_agents(mode):
    hubs, threshold = random_graph(103, 300, hub=90), make_rule("threshold:t=0.3", "social")
    cases = [
        ([with_links(hubs, 1), with_links(hubs, 1, seed=1)], MAJORITY),
        ([with_links(hubs, 10**5, 0.3), hubs], MAJORITY),
        ([with_agents(with_links(hubs, 9, 0.3, directed), threshold) for directed in (True, False)], threshold),
    ]
    with cuda(mode) as gpu:
        for turn, (shape, (linked, rule)) in enumerate(product(SPARSE, cases)):
            batch = batch_of(
                linked, [1, 2] if shape.kind == "block" else [33, 2], sweeps=2, rule=rule, pairwise=turn % 2
            )
            assert agrees(gpu, batch, shape, 64), (shape, turn)
        complete = with_agents(CompleteGraph.of_size(70), MAJORITY)
        assert agrees(gpu, batch_of([complete], [35], sweeps=2), COMPLETE, 32)


def test_fine_bits_with_weights():
    batch = batch_of([with_links(random_graph(2100, 5000), 7, 0.3)], [64], sweeps=3)  # some six draws need them
    with cuda("plain") as gpu:
        assert agrees(gpu, batch, GROUP, 64)


@pytest.mark.parametrize(
    ("shape", "right", "wrong"),
    [
        (GROUP, "(u64)linking + node", "node"),
        (BLOCK, "is_up(link.a) ^ link.d", "is_up(link.a)"),
        (ALONE, "2 * up - nodes - zealot_sum", "2 * up - nodes"),
    ],
)
def test_the_self_check_meets_directions_signs_and_zealots(shape, right, wrong):
    assert layout.source().count(right) == 1
    with emulated(edit=lambda source: source.replace(right, wrong)), pytest.raises(InputError, match="no usable GPU"):
        open_backend("cuda").check(replace(shape, nodes=100), False, "tabled, mixed")
