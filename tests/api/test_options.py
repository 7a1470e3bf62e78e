"""Values from Python are understood or refused with an InputError, and the limits of the machine are kept."""

import functools
import itertools
import math
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import keywords_of, scan

import gpu_nmmv
from gpu_nmmv import InputError, machine, theory


def on_arrays(age, low=0.05, beta=1):
    return low + (1 - low) * np.exp(-beta * age)


def on_numbers(age, beta, low=0.05):
    return 1 if age == 0 else low + (1 - low) * math.exp(-beta * age)


class CallableObject:
    def __call__(self, age, rate):
        return on_arrays(age, beta=rate)


@pytest.mark.parametrize(
    "function",
    [
        on_arrays,
        on_numbers,
        CallableObject(),
        np.vectorize(on_numbers),
        np.frompyfunc(on_numbers, 2, 1),
        functools.partial(on_arrays, low=0.05),
        functools.partial(on_arrays, beta=0.2),
        functools.partial(lambda low, age, beta: on_arrays(age, low, beta), 0.05),
        lambda beta, age: on_arrays(age, beta=beta),
        lambda age, *, beta: on_arrays(age, beta=beta),
        lambda age, **keywords: on_arrays(age, **keywords),
        lambda age, beta: 0.05 + 0.95 / math.exp(beta * age),
        lambda age, beta: 0.05 + 0.95 / np.exp(beta * age),
        lambda age, beta: np.max(on_arrays(age, beta=beta)),
    ],
)
def test_every_way_to_write_an_activation_gives_the_same_model(function):
    custom = theory.critical("rr:k=20", activation=function, beta=0.2)["f_c"][0]
    built_in = theory.critical("rr:k=20", activation="exponential", beta=0.2)["f_c"][0]
    assert custom == pytest.approx(built_in, abs=1e-8)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda *arguments: on_arrays(*arguments), r"\*args"),
        (functools.partial(on_arrays, beta=3), "fixes beta"),
        (lambda age, low, beta: low, "needs low"),
        (lambda age, beta: 0.5 + 0.5 / (1 + math.exp(5000 * beta * (age - 5))), "OverflowError.*numpy.exp"),
        (lambda age, beta: "soon", "fails at age 0"),
    ],
)
def test_an_activation_that_cannot_be_called_is_refused_by_name(function, cause):
    with pytest.raises(InputError, match=cause):
        theory.critical("rr:k=20", activation=function, beta=0.2)


def test_an_activation_that_ignores_beta_says_so(caplog):
    theory.critical("rr:k=20", activation=lambda age, rate=1: on_arrays(age, beta=rate), beta=0.2)
    assert "no parameter named beta" in caplog.text


WRONG_TYPES = [object(), b"1", {"a": object()}, [[1, 2], [3]], np.ones((2, 2, 2))]


@pytest.mark.parametrize("wrong", WRONG_TYPES, ids=type)
def test_a_wrong_type_is_an_input_error_for_every_keyword(tmp_path, wrong):
    valid = {"network": "square", "side": 3, "beta": 1, "noise": 0.1, "sweeps": 1, "out": tmp_path / "run"}
    for name in keywords_of(gpu_nmmv.scan) - {"scheduler"}:
        with pytest.raises(InputError):
            gpu_nmmv.scan(**valid | {name: wrong})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wrong", WRONG_TYPES, ids=type)
def test_a_wrong_type_is_an_input_error_for_every_first_argument(tmp_path, wrong):
    for function in ("results", "critical", "status", "resume", "plot", "config", "read_config", "withdraw", "network"):
        with pytest.raises(InputError):
            getattr(gpu_nmmv, function)(wrong)
    with pytest.raises(InputError):
        gpu_nmmv.merge(wrong, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_an_unknown_keyword_is_an_input_error():
    for function in (theory.critical, gpu_nmmv.network, gpu_nmmv.bench):
        with pytest.raises(InputError, match="did you mean 'regime'"):
            function("square", regim="standard")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    gpu_nmmv.network("square", side=3, export="~/graph.txt")
    scan("~/run", "~/graph.txt", size=None)
    gpu_nmmv.merge(["~/run"], out="~/merged")
    gpu_nmmv.plot("~/merged", kinds="binder", out="~/figures")
    assert {path.name for path in tmp_path.iterdir()} >= {"figures", "graph.txt", "merged", "run"}
    assert not Path("~").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"beta": itertools.count()},
        {"beta": range(10**12)},
        {"beta": "0:1:1000000"},
        {"beta": "0:1:1000", "noise": "0:1:1000000"},
        {"realizations": 2**31},
        {"repeats": 2**31},
        {"beta": "0:1:100000", "activation": on_arrays},
    ],
)
def test_absurd_counts_are_refused(tmp_path, change):
    with pytest.raises(InputError, match="too big"):
        scan(tmp_path / "run", **change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("cgroups", "files"),
    [
        (
            "0::/queue/job",
            {"queue/cpu.max": "50000 100000", "queue/job/cpu.max": "max 100000", "queue/memory.max": 2**31},
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": 100000,
                "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
                "memory/job/memory.limit_in_bytes": 2**31,
            },
        ),
    ],
)
def test_a_queues_limits_are_kept(tmp_path, monkeypatch, cgroups, files):
    for name, content in (files | {"own": cgroups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    assert machine.usable_cores() == 1
    assert machine.free_memory() < 2**31


def test_a_shells_memory_limit_is_kept(tmp_path):
    line = "scan --network rr:k=20 --size 4e6 --beta 1 --noise 0.1 --realizations 1 --out run"
    result = subprocess.run(
        [sys.executable, "-m", "gpu_nmmv", *line.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9)),
        cwd=tmp_path, capture_output=True, text=True,
    )  # fmt: skip
    assert result.returncode == 2
    assert "too big for this machine" in result.stderr
