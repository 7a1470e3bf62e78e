"""Numba compilation, with a cache that cannot serve the wrong machine code.

Numba's own watches only the file that defines a function, not those inlined into it, and numbers its
entries through an index that two processes can fill at once. Here an entry's file is named by a hash
of all that decides its code, so there is no index to race for. That rests on private parts of Numba, so if those
change, kernels are compiled without a cache.
"""

import hashlib
import inspect
import os
import pickle
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from gpu_nmmv.log import log

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^\s*from (gpu_nmmv[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def source_hash(first: Path) -> str:
    """Of a file, of the files of its folder that it imports, however indirectly, and of what those take from elsewhere.

    From elsewhere, only constants and functions can become part of a kernel. So a change to anything else there, such
    as the wording of an error, costs no compilation.
    """
    texts: dict[str, str] = {}
    waiting = [first]
    while waiting:
        path = waiting.pop()
        if path.name in texts:
            continue
        texts[path.name] = path.read_text("utf-8")
        for module, names in _IMPORT.findall(texts[path.name]):
            base = _PACKAGE.joinpath(*module.split(".")[1:])
            for name in re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names)):
                file = base / f"{name}.py" if base.is_dir() else base.with_suffix(".py")
                if file.parent == first.parent and file.is_file():
                    waiting.append(file)
                elif file.is_file() and base.is_dir():
                    _describe(f"{module}.{name}", import_module(f"{module}.{name}"), texts)
                else:
                    _describe(f"{module}.{name}", getattr(import_module(module), name), texts)
    return hashlib.sha256(repr(sorted(texts.items())).encode()).hexdigest()


def _describe(name: str, value: Any, texts: dict[str, str]) -> None:
    """Add a constant, a function of this package with what it uses, or all such in one of its modules."""
    value = getattr(value, "py_func", value)
    if isinstance(value, int | float | str | tuple):
        texts[name] = repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        texts[name] = repr((value.dtype, value.tolist()))
    elif inspect.isfunction(value) and value.__module__.startswith(f"{_PACKAGE.name}."):
        home = f"{value.__module__}.{value.__qualname__}"
        if home not in texts:
            texts[home] = inspect.getsource(value)
            for word in set(re.findall(r"\w+", texts[home])) & value.__globals__.keys():
                if not word.startswith("__"):
                    _describe(f"{value.__module__}.{word}", value.__globals__[word], texts)
    elif inspect.ismodule(value) and value.__name__.startswith(f"{_PACKAGE.name}.") and value.__name__ not in texts:
        texts[value.__name__] = ""
        for word, member in vars(value).items():
            if not word.startswith("__"):
                _describe(f"{value.__name__}.{word}", member, texts)


class _Entries:
    """Stands in for Numba's index and data files. Its keys hold the signature, the CPU and its features."""

    def __init__(self, stem: Path, sources: str) -> None:
        self._stem, self._sources, self.asked = stem, sources, False

    def _path(self, key: Any) -> Path:
        identity = repr((key, self._sources, numba.__version__, llvmlite.__version__))
        return Path(f"{self._stem}.{hashlib.sha256(identity.encode()).hexdigest()[:32]}.nbc")

    def load(self, key: Any) -> Any:
        self.asked = True
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return pickle.loads(stored[32:])
        return None

    def save(self, key: Any, data: Any) -> None:
        from numba.core.serialize import dumps

        content, aside = dumps(data), Path(f"{self._stem}.{uuid.uuid4().hex}.tmp")
        with suppress(OSError):  # a full disk costs only the next compilation
            try:
                aside.write_bytes(hashlib.sha256(content).digest() + content)
                os.replace(aside, self._path(key))
            finally:
                aside.unlink(missing_ok=True)

    def flush(self) -> None:
        """No entry is ever stale."""


@cache
def _warn_of_no_cache() -> None:
    log.warning(
        "Numba %s keeps its cache in a way that we do not know, so every command compiles again, which takes up to a"
        " minute. To avoid that, upgrade gpu-nmmv or install an earlier Numba.", numba.__version__,
    )  # fmt: skip


class _Cache:
    """Numba's, on our entries, for as long as it behaves as we know it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import FunctionCache

        self._kept, self._known = FunctionCache(function), True
        stem = Path(self._kept.cache_path, self._kept._impl.filename_base)
        self._kept._cache_file = self._entries = _Entries(stem, source_hash(Path(function.__code__.co_filename)))

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._kept, name)
        return partial(self._guarded, found) if callable(found) else found

    def _guarded(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):
            result = method(*arguments, **keywords) if self._known else None
            if self._known and self._entries.asked:  # else it has gone to Numba's own index, which may be stale
                return result
        self._known = False
        _warn_of_no_cache()
        return None


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL, cached on disk wherever Numba finds a writable folder."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options})(
            function
        )
        try:
            if not hasattr(dispatcher, "_cache"):
                _warn_of_no_cache()
            dispatcher._cache = _Cache(function)
        except RuntimeError:  # neither the installation nor the home folder can be written
            pass
        except Exception:
            _warn_of_no_cache()
        return dispatcher

    return decorate
