"""Compile functions with Numba, using a disk cache that cannot serve the wrong machine code.

Numba's standard cache has two weaknesses. It watches only the file that defines a function, so it misses a change in a
function or constant that is inlined from elsewhere. And it numbers its entries through an index file, which two
processes can write at the same time.

Here each entry is one file, named by a hash of everything that decides its machine code, so there is no index. This
relies on private parts of Numba. If those change, kernels are compiled without a cache, and a warning says so.

The hash includes the processor's features, so different machines and releases can share one cache. It covers the
sources that a kernel imports from its own folder, which is why `engine/cpu` must have no subfolders.
"""

import hashlib
import inspect
import os
import pickle
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from gpu_nmmv.log import log

_PACKAGE_FOLDER = Path(__file__).parent

_IMPORT_STATEMENT = re.compile(r"^\s*from (gpu_nmmv[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
"""An import from this package. The two groups are the module and the list of names, which may span several lines."""

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit` that releases the GIL, and caches wherever Numba finds a writable folder."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        try:
            if not hasattr(dispatcher, "_cache"):
                _warn_of_no_cache()
            dispatcher._cache = _GuardedCache(function)
        except RuntimeError:  # neither the installation nor the home folder can be written
            pass
        except Exception:  # Numba's private interface has changed
            _warn_of_no_cache()
        return dispatcher

    return decorate


@cache
def source_hash(kernel_file: Path) -> str:
    """Return a hash of all the source code in this package that can become part of the kernels in a file.

    It covers the whole text of that file, and of the files in the same folder that it imports directly or indirectly.
    From other folders it covers only the constants and functions that those files import, since nothing else there can
    be compiled into a kernel. So rewording an error message elsewhere causes no compilation.
    """
    sources: dict[str, str] = {}
    unread_files = [kernel_file]
    while unread_files:
        path = unread_files.pop()
        if path.name in sources:
            continue
        sources[path.name] = path.read_text("utf-8")
        for module, name in _imports(sources[path.name]):
            module_path = _PACKAGE_FOLDER.joinpath(*module.split(".")[1:])
            imported_file = module_path / f"{name}.py" if module_path.is_dir() else module_path.with_suffix(".py")
            if imported_file.is_file() and imported_file.parent == kernel_file.parent:
                unread_files.append(imported_file)
            elif imported_file.is_file() and module_path.is_dir():  # the name is a whole module
                _add_source(f"{module}.{name}", import_module(f"{module}.{name}"), sources)
            else:
                _add_source(f"{module}.{name}", getattr(import_module(module), name), sources)
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


def _imports(source: str) -> Iterator[tuple[str, str]]:
    """Yield (module, name) for each name that this source code imports from the package."""
    for module, names in _IMPORT_STATEMENT.findall(source):
        without_aliases_and_comments = re.sub(r" as \w+|#.*", "", names)
        for name in re.findall(r"\w+", without_aliases_and_comments):
            yield module, name


def _add_source(name: str, value: Any, sources: dict[str, str]) -> None:
    """Add to `sources` the text that defines an imported value, if it can become part of a kernel.

    A constant adds its value. A function of this package adds its source, and the globals that it mentions. A module of
    this package adds all its members.
    """
    value = getattr(value, "py_func", value)  # the Python function behind a compiled one
    if isinstance(value, int | float | str | tuple):
        sources[name] = repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        sources[name] = repr((value.dtype, value.tolist()))
    elif inspect.isfunction(value) and _is_in_package(value.__module__):
        full_name = f"{value.__module__}.{value.__qualname__}"
        if full_name not in sources:
            sources[full_name] = inspect.getsource(value)
            mentioned = set(re.findall(r"\w+", sources[full_name])) & value.__globals__.keys()
            _add_members(value.__module__, {word: value.__globals__[word] for word in mentioned}, sources)
    elif inspect.ismodule(value) and _is_in_package(value.__name__) and value.__name__ not in sources:
        sources[value.__name__] = ""  # marks the module as visited
        _add_members(value.__name__, vars(value), sources)


def _add_members(module: str, members: dict[str, Any], sources: dict[str, str]) -> None:
    for name, member in members.items():
        if not name.startswith("__"):
            _add_source(f"{module}.{name}", member, sources)


def _is_in_package(module: str) -> bool:
    return module.startswith(f"{_PACKAGE_FOLDER.name}.")


class _HashNamedFiles:
    """The storage of one function's cache entries, in place of Numba's index and data files.

    Numba calls `load`, `save` and `flush`. Its key for an entry holds the argument types, the CPU and its features.
    Each file begins with a checksum of the rest, so that a damaged one is ignored.
    """

    def __init__(self, path_stem: Path, source_hash: str) -> None:
        self._path_stem = path_stem
        self._source_hash = source_hash
        self.was_consulted = False

    def _path(self, key: Any) -> Path:
        identity = repr((key, self._source_hash, numba.__version__, llvmlite.__version__))
        return Path(f"{self._path_stem}.{hashlib.sha256(identity.encode()).hexdigest()[:32]}.nbc")

    def load(self, key: Any) -> Any:
        """Return the entry for this key, or None if it is missing or damaged."""
        self.was_consulted = True
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                return pickle.loads(content)
        return None

    def save(self, key: Any, data: Any) -> None:
        """Write an entry through a temporary file, so that no other process can read half of it."""
        from numba.core.serialize import dumps

        content = dumps(data)
        temporary = Path(f"{self._path_stem}.{uuid.uuid4().hex}.tmp")
        with suppress(OSError):  # a full disk only means that the next process compiles again
            try:
                temporary.write_bytes(hashlib.sha256(content).digest() + content)
                os.replace(temporary, self._path(key))
            finally:
                temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        """Do nothing. Numba calls this to drop stale entries, but an entry that is named by its hash is never stale."""


class _GuardedCache:
    """Numba's `FunctionCache` with our storage. It switches itself off if Numba does not behave as expected."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import FunctionCache

        self._numba_cache = FunctionCache(function)
        self._is_trusted = True
        path_stem = Path(self._numba_cache.cache_path, self._numba_cache._impl.filename_base)
        self._storage = _HashNamedFiles(path_stem, source_hash(Path(function.__code__.co_filename)))
        self._numba_cache._cache_file = self._storage

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._numba_cache, name)
        return partial(self._call_guarded, attribute) if callable(attribute) else attribute

    def _call_guarded(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Call a method of Numba's cache. Once a call has gone wrong, return None, which Numba takes for a miss."""
        if self._is_trusted:
            with suppress(Exception):
                result = method(*arguments, **keywords)
                if self._storage.was_consulted:  # otherwise Numba has used its own index, which may be stale
                    return result
        self._is_trusted = False
        _warn_of_no_cache()
        return None


@cache
def _warn_of_no_cache() -> None:
    """Warn that kernels cannot be cached. The decorator makes this happen only once in a process."""
    log.warning(
        "Numba %s keeps its cache in a way that we do not know, so every command compiles again, which takes up to a"
        " minute. To avoid that, upgrade gpu-nmmv or install an earlier Numba.",
        numba.__version__,
    )
