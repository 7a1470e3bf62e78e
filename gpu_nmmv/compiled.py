"""Numba compilation, with a cache that cannot serve the wrong machine code.

Numba's own watches only the file that defines a function, not those inlined into it, and numbers its
entries through an index that two processes can fill at once. Here an entry's file is named by a hash
of all that decides its code, so there is no index to race for.
"""

import hashlib
import os
import pickle
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^\s*from gpu_nmmv([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_hash(first: Path) -> str:
    """Of a file, and of every file of this package that it imports, however indirectly."""
    texts, waiting = {}, [first]
    while waiting:
        if (path := waiting.pop()) not in texts and path.is_file():
            texts[path] = path.read_bytes()
            for module, names in _IMPORT.findall(texts[path]):
                base = _PACKAGE.joinpath(*module.decode().split("."))
                waiting += [base.with_suffix(".py"), base / "__init__.py"]
                waiting += [base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return hashlib.sha256(b"\0".join(texts[path] for path in sorted(texts))).hexdigest()


class _Entries:
    """Stands in for Numba's index and data files. Its keys hold the signature, the CPU and its features."""

    def __init__(self, stem: Path, sources: str) -> None:
        self._stem, self._sources = stem, sources

    def _path(self, key: Any) -> Path:
        identity = repr((key, self._sources, numba.__version__, llvmlite.__version__))
        return Path(f"{self._stem}.{hashlib.sha256(identity.encode()).hexdigest()[:32]}.nbc")

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return pickle.loads(stored[32:])
        return None

    def save(self, key: Any, data: Any) -> None:
        content, aside = dumps(data), Path(f"{self._stem}.{uuid.uuid4().hex}.tmp")
        with suppress(OSError):  # a full disk costs only the next compilation
            try:
                aside.write_bytes(hashlib.sha256(content).digest() + content)
                os.replace(aside, self._path(key))
            finally:
                aside.unlink(missing_ok=True)

    def flush(self) -> None:
        """No entry is ever stale."""


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL, cached on disk wherever Numba finds a writable folder."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        with suppress(RuntimeError):  # neither the installation nor the home folder can be written
            kept = FunctionCache(function)
            stem = Path(kept.cache_path, kept._impl.filename_base)
            kept._cache_file = _Entries(stem, source_hash(Path(function.__code__.co_filename)))
            dispatcher._cache = kept
        return dispatcher

    return decorate
