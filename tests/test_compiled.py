"""The cache of compiled kernels, in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpu_nmmv

LOADED = "import numba; numba.njit(lambda: 0)(); from numba.core import caching, serialize"
"""Numba's own modules then hold the names that they need."""


@pytest.fixture
def run(tmp_path):
    """Returns a kernel's value, its hits in the cache, and what was said."""
    (package := tmp_path / "gpu_nmmv").mkdir()
    for name in ("compiled.py", "log.py"):
        shutil.copy(Path(gpu_nmmv.__file__).with_name(name), package)
    (package / "__init__.py").touch()
    (package / "kernel.py").write_text(
        "from gpu_nmmv.compiled import compiled\nfrom gpu_nmmv import inlined\n"
        "@compiled()\ndef kernel():\n    return inlined.VALUE\n"
    )

    def run(value, before="", **environment):
        (package / "inlined.py").write_text(f"VALUE = {value}\n")
        code = f"{before}\nfrom gpu_nmmv.kernel import kernel as k; print(k(), len(k.stats.cache_hits))"
        how = {"cwd": tmp_path, "env": os.environ | environment, "text": True, "capture_output": True}
        done = subprocess.run([sys.executable, "-B", "-c", code], check=True, **how)
        return *map(int, done.stdout.split()), done.stderr

    return run


def test_compiled_code_follows_an_inlined_file_and_the_processor(run):
    found = [run(1), run(1), run(2), run(2, NUMBA_CPU_NAME="generic")]
    assert found == [(1, 0, ""), (1, 1, ""), (2, 0, ""), (2, 0, "")]


def test_of_another_folder_it_follows_the_constants_and_functions_that_it_takes_and_nothing_else(run, tmp_path):
    package = tmp_path / "gpu_nmmv"
    (package / "far").mkdir()
    (package / "kernel.py").write_text(
        "import numba\nfrom gpu_nmmv.compiled import compiled\nfrom gpu_nmmv.far.away import ONES, tens\n"
        "inner = numba.njit(tens)\n@compiled()\ndef kernel():\n    return ONES + inner()\n"
    )
    found = []
    for ones, ten, times, unused in [
        (1, 10, 1, "a"),
        (1, 10, 1, "b"),
        (2, 10, 1, "b"),
        (2, 20, 1, "b"),
        (2, 20, 2, "b"),
    ]:
        text = f"ONES, TEN, WORDS = {ones}, {ten}, '{unused}'\ndef tens():\n    return TEN * {times}\n"
        (package / "far" / "away.py").write_text(text)
        found.append(run(0)[:2])
    assert found == [(11, 0), (11, 1), (12, 0), (22, 0), (42, 0)]


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "caching.Cache._load_overload = lambda self, *_: self._cache_file.load('another', 'argument')",
        "del serialize.dumps",
        "caching.Cache._cache_file = property(lambda self: self.index, lambda self, new: vars(self).setdefault('index', new))",  # noqa: E501
    ],
)
def test_a_numba_with_another_cache_compiles_without_one_and_says_so(run, change):
    for value in (1, 2):
        found, hits, said = run(value, f"{LOADED}; {change}")
        assert (found, hits, said.count("every command compiles again")) == (value, 0, 1)
