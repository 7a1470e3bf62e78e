import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from helpers import activations, advanced, agents, assert_same_run, batch_of, graphs, random_graph, scalar_loop, started
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.base import Clock
from gpu_nmmv.engine.cpu import large
from gpu_nmmv.engine.cpu.backend import CpuSession
from gpu_nmmv.engine.cpu.bounds import GATHER
from gpu_nmmv.engine.cpu.vector import AVX512, PERMUTES
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import AGE_CAP, SHAPES, Activation
from gpu_nmmv.networks.families.specification import parse_family

NUMPY = open_backend("numpy")
NARROW = 11 if os.environ.get("NUMBA_CPU_NAME") == "generic" else 50  # each target compiles one narrow kernel
NOISE = (0.2, 0, 0.5, 1, 0.41)


@settings(max_examples=60)
@given(
    graph=graphs(),
    counts=st.lists(st.sampled_from([1, 2, 16, 17, 32, 47, 64, 64, 64]), min_size=1, max_size=10),
    activation=activations(),
    beta=st.lists(st.sampled_from([0, 1e-5, 0.003, 0.2, 1, 50]), min_size=1, max_size=3),
    ordered=st.booleans(),
    oldest=st.sampled_from([0, 100, AGE_CAP]),
    threads=st.integers(1, 3),
    pairwise=st.booleans(),
    looks=st.integers(0, 3),
)
@example(random_graph(300, 500, hub=299), [64, 1, 9], Activation(), [0.2], False, AGE_CAP, 2, False, 1)
@example(random_graph(300, 5000, hub=256), [64] * 8, Activation(), [0.02, 0.2, 1], False, 100, 1, True, 2)
def test_cpu_numpy_and_a_scalar_loop_agree(graph, counts, activation, beta, ordered, oldest, threads, pairwise, looks):
    batch = batch_of([graph] * len(counts), counts, activation, beta, NOISE, sweeps=4, pairwise=pairwise, looks=looks)
    expected = advanced(NUMPY, batch, started(batch, ordered, oldest))
    assert advanced(open_backend("cpu", threads), batch, started(batch, ordered, oldest), [1, 3]).same_as(expected)

    for replica in sorted({0, 1, 2, 3, sum(counts) - 1} & set(range(sum(counts)))):
        group, spins, ages = agents(batch, started(batch, ordered, oldest), replica)
        nu = activation.at_age(np.arange(AGE_CAP + 1), batch.beta[replica]).tolist().__getitem__
        ids = batch.ids[replica : replica + 1]
        totals = list(scalar_loop(graph, group.key, ids, NOISE[replica % 5], nu, spins, ages, 4, pairwise))
        assert (spins, ages) == agents(batch, expected, replica)[1:]
        assert totals == expected.trace[replica].tolist()
        moments = [
            [sum(abs(total) ** power for total in part) for power in (1, 2, 4)] for part in (totals[1:3], totals[3:])
        ]
        assert moments == expected.sums[replica].tolist()


@pytest.mark.parametrize(
    ("activation", "beta"),
    [
        (Activation(), [0.2]),
        (Activation(), [0.02, 0.05, 1]),
        (Activation(nu0=0.05, nu_inf=1), [0.03]),
        (Activation(nu0=0.05, nu_inf=1), np.geomspace(1e-4, 10, 9)),
        (Activation("linear", age_offset=0), [0.001, 0.07, 2]),
        (Activation("rational", nu_inf=0.001), [0.01, 3]),
        (Activation("power-law"), [0.3]),
        (Activation("power-law"), [0.1, 0.5, 2]),
        (Activation("logistic", a_star=300), [0.02]),
    ],
)
@pytest.mark.parametrize("pairwise", [False, True])
def test_cpu_equals_numpy_over_enough_draws_to_tie(activation, beta, pairwise):
    """Four million draws: about sixty need their fine bits, as many wrap around, and thousands come close."""
    wide, narrow, lone = (random_graph(2503, 10000 * (1 + 2 * seed), seed, 200) for seed in range(3))
    graphs, counts = [wide] * 5 + [narrow, lone], [64, 64, 64, 64, 20, NARROW, 1]
    batch = batch_of(graphs, counts, activation, beta, np.linspace(0.05, 0.6, 11), 5, pairwise=pairwise)
    cpu, reference = (
        advanced(backend, batch, started(batch, oldest=AGE_CAP)) for backend in (open_backend("cpu", 1), NUMPY)
    )
    assert cpu.same_as(reference)


@pytest.mark.parametrize("count", [1, 16])
@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_a_tie_of_the_coarse_bits_is_settled_by_the_fine_ones(backend, count):
    batch = batch_of([random_graph(1, 0)], [count], Activation(nu0=1, nu_inf=1), sweeps=2)
    key, ids = batch.groups[0].key, batch.ids[:1]
    sweep = next(sweep for sweep in range(99) if stream.coarse_bits(key, sweep, range(1), ids)[0, 0] < 2**15)
    draw = int(stream.coarse_bits(key, sweep, range(1), ids)[0, 0]) << 46 | int(stream.fine_bits(key, sweep, 0, ids)[0])
    object.__setattr__(batch, "clock", Clock(0, 99, 9))
    for nu, flips in (
        (draw >> 30, False),
        ((draw >> 30) + 1, True),
    ):  # an isolated node's threshold is nu × 2^30
        batch.nu[:] = nu
        state = started(batch, ordered=True)
        state.sweep = sweep
        assert advanced(open_backend(backend), batch, state, [1]).trace[0, sweep] == (-1 if flips else 1)


def test_wide_indices_and_a_star_of_100000_nodes():
    star = random_graph(10**5, 0, hub=10**5 - 1)
    assert star.neighbours.dtype == np.uint32
    assert len(star.neighbours) < 6 * star.nodes
    batch = batch_of([star], [3], sweeps=2)
    assert advanced(open_backend("cpu"), batch, started(batch)).same_as(advanced(NUMPY, batch, started(batch)))


def test_late_sweeps_have_draws_of_their_own():
    batch = batch_of([random_graph(50, 100)] * 2, [5, 1])
    object.__setattr__(batch, "clock", Clock(2**32 - 2, 1, 1))
    states = []
    for name, sweep in (("numpy", 2**32 - 2), ("cpu", 2**32 - 2), ("cpu", 2**31 - 2)):
        state = started(batch_of([group.graph for group in batch.groups], [5, 1]))
        state.sweep, state.trace = sweep, state.trace[:, :0].copy()
        states.append(advanced(open_backend(name), batch, state, [1]))
    assert states[0].same_as(states[1])
    assert not np.array_equal(states[1].spins, states[2].spins)


@pytest.mark.parametrize("aging", [False, True])
@pytest.mark.parametrize(
    ("network", "rule", "agents"),
    [
        ("square", "majority", None),
        ("square", "voter", None),
        ("er:k=5", "majority", None),
        ("directed:k=3", "watts:t=0.4", "0.1:zealot=1,0.1:contrarian=yes"),
    ],
)
def test_few_replicas_of_a_large_graph_equal_the_reference(tmp_path, monkeypatch, network, rule, agents, aging):
    how = {"size": 363**2, "rule": rule, "agents": agents, "noise": "0.02,0.3", "realizations": 1, "burn_in": 0}
    how |= {"sweeps": 2, "record": "spins,ages", "draws": "pairwise" if aging else "independent"}
    how |= {"beta": 0.7, "aging_on": "all" if rule == "majority" else "social"} if aging else {"regime": "standard"}
    calls, advance = [], large.advance
    monkeypatch.setattr(large, "advance", lambda *given: calls.append(len(given[8].ages)) or advance(*given))
    for backend in ("cpu", "numpy"):
        gpu_nmmv.scan(network, out=tmp_path / backend, backend=backend, **how)
    assert 363**2 in calls
    assert_same_run(tmp_path / "cpu", tmp_path / "numpy")


def test_without_noise_order_lasts_and_ages_stop_at_the_cap():
    batch = batch_of([parse_family("square").realization(16, 0, 0)] * 2, [4, 1], noise=[0], sweeps=70000)
    state = advanced(open_backend("cpu"), batch, started(batch, ordered=True))
    assert (state.trace == 16).all()
    assert (state.ages == AGE_CAP).all()
    assert (state.oldest == AGE_CAP).all()


TARGETS = {
    "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


@pytest.mark.parametrize("target", TARGETS if AVX512 else ["generic"])
@pytest.mark.other_cpus
def test_the_same_on_a_simpler_processor(target):
    """Each that this one can stand in for, under the majority rule and the others."""
    files = [__file__, str(Path(__file__).parents[1] / "rules" / "test_dynamics.py")]
    command = [sys.executable, "-m", "pytest", "-q", *files, "-k", "enough_draws"]
    result = subprocess.run(command, env=os.environ | TARGETS[target], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout  # pytest also fails if it selects no test
    assert "skipped" not in result.stdout, result.stdout


def test_a_cpu_kernel_that_is_wrong_is_not_used(monkeypatch):
    monkeypatch.setattr("gpu_nmmv.engine.cpu.backend._trusted", set())
    monkeypatch.setattr("gpu_nmmv.engine.cpu.bounds.ONE", 2**31 - 2**27)
    batch = batch_of([random_graph(9, 20)], [5])
    with pytest.raises(InputError, match="wrong result"):
        open_backend("cpu").load(batch, started(batch))


@pytest.mark.skipif(not PERMUTES, reason="only x86 looks tables up in registers")
@pytest.mark.parametrize("ends", [(1, 0.05), (0.05, 1)])
@pytest.mark.parametrize("name", SHAPES)
def test_no_activation_needs_a_gather(name, ends):
    activation = Activation(name, *ends, 5.0 * (name == "logistic"))
    batch = batch_of([random_graph(9, 20)] * 5, [64, 64, 64, 64, 44], activation, np.geomspace(0.02, 2, 10))
    [team] = CpuSession(batch, started(batch), 1).workers
    assert team.bounds.counts[GATHER] == 0


def test_pairwise_draws_of_two_replicas_are_independent_and_uniform():
    ids = np.array([7, 8, 7 + 2**15, 7 + 2**16], np.uint64)
    draws = stream.pairwise_coarse_bits(5, 0, range(2**18), ids).astype(int)
    for other, shift in product((1, 2, 3), (0, 6, 12)):
        cells = np.bincount(16 * (draws[:, 0] >> shift & 15) + (draws[:, other] >> shift & 15), minlength=256)
        assert (chisquare(cells).pvalue > 1e-4) == (other != 3)  # the last has the same 16-bit id
