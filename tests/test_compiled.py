"""The disk cache of compiled kernels. Each test runs a tiny copy of the package in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import gpu_nmmv

KERNEL = """
import numba
from gpu_nmmv import inlined
from gpu_nmmv.compiled import compiled
from gpu_nmmv.elsewhere.parts import ONES, tens

compiled_tens = numba.njit(tens)

@compiled()
def kernel():
    return inlined.HUNDREDS + compiled_tens() + ONES
"""

PARTS = """
ONES = {ones}
TEN = {ten}
UNUSED = "{unused}"

def tens():
    return TEN * {factor}
"""

LOAD_NUMBA = "import numba; numba.njit(lambda: 0)(); from numba.core import caching, serialize"
"""After this, Numba's modules have imported the names that they need, so a test can remove those names."""


class Outcome(NamedTuple):
    value: int
    cache_hits: int
    stderr: str = ""


def run_kernel(folder, *, hundreds=100, ones=1, ten=10, factor=1, unused="a", preamble="", environment=None):
    """Write the kernel's dependencies with these values, and call the kernel in a new process."""
    package = folder / "gpu_nmmv"
    (package / "inlined.py").write_text(f"HUNDREDS = {hundreds}\n")
    (package / "elsewhere" / "parts.py").write_text(PARTS.format(ones=ones, ten=ten, factor=factor, unused=unused))
    code = f"{preamble}\nfrom gpu_nmmv.kernel import kernel\nprint(kernel(), len(kernel.stats.cache_hits))"
    process = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=os.environ | (environment or {}),
        text=True,
        capture_output=True,
        check=True,
    )
    value, cache_hits = map(int, process.stdout.split())
    return Outcome(value, cache_hits, process.stderr)


def make_package(folder):
    package = folder / "gpu_nmmv"
    (package / "elsewhere").mkdir(parents=True)
    for name in ("compiled.py", "log.py"):
        shutil.copy(Path(gpu_nmmv.__file__).with_name(name), package)
    (package / "__init__.py").touch()
    (package / "kernel.py").write_text(KERNEL)
    return folder


@pytest.fixture(scope="module")
def cached(tmp_path_factory):
    """Return the folder of a package whose kernel has been compiled once, with the default values."""
    folder = make_package(tmp_path_factory.mktemp("cached"))
    assert run_kernel(folder) == Outcome(111, cache_hits=0)
    return folder


def test_an_unchanged_kernel_comes_from_the_cache(cached):
    assert run_kernel(cached) == Outcome(111, cache_hits=1)


def test_a_change_in_an_imported_file_of_the_same_folder_compiles_again(cached):
    assert run_kernel(cached, hundreds=200) == Outcome(211, cache_hits=0)


def test_another_processor_compiles_again(cached):
    assert run_kernel(cached, environment={"NUMBA_CPU_NAME": "generic"}) == Outcome(111, cache_hits=0)


def test_a_change_in_a_constant_from_another_folder_compiles_again(cached):
    assert run_kernel(cached, ones=2) == Outcome(112, cache_hits=0)


def test_a_change_in_a_function_from_another_folder_compiles_again(cached):
    assert run_kernel(cached, factor=3) == Outcome(131, cache_hits=0)


def test_a_change_in_a_constant_that_such_a_function_uses_compiles_again(cached):
    assert run_kernel(cached, ten=20) == Outcome(121, cache_hits=0)


def test_any_other_change_in_another_folder_keeps_the_cache(cached):
    assert run_kernel(cached, unused="b") == Outcome(111, cache_hits=1)


@pytest.fixture(
    scope="module",
    params=[
        "del caching.FunctionCache",
        "caching.Cache._load_overload = lambda self, *_: self._cache_file.load('another', 'argument')",
        "del serialize.dumps",
        "caching.Cache._cache_file = property("
        "lambda self: self.index, lambda self, new: vars(self).setdefault('index', new))",
    ],
    ids=["no FunctionCache", "other arguments", "no serializer", "storage cannot be replaced"],
)
def outcomes_with_changed_numba(request, tmp_path_factory):
    """Return the outcomes before and after a change of the source, with a Numba whose private parts differ."""
    folder = make_package(tmp_path_factory.mktemp("changed"))
    return [run_kernel(folder, hundreds=hundreds, preamble=f"{LOAD_NUMBA}; {request.param}") for hundreds in (100, 200)]


def test_a_changed_numba_compiles_without_a_cache(outcomes_with_changed_numba):
    assert [(outcome.value, outcome.cache_hits) for outcome in outcomes_with_changed_numba] == [(111, 0), (211, 0)]


def test_a_changed_numba_gives_one_warning_in_each_process(outcomes_with_changed_numba):
    assert [outcome.stderr.count("every command compiles again") for outcome in outcomes_with_changed_numba] == [1, 1]
