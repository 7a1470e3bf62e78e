"""Random graphs from igraph, without displacing a generator that the user gave it.

igraph has one generator for the whole process, and does not tell which. If we are the first to import it, we note each
that it is given from then on, and put that back. Otherwise another process makes the graphs.
"""

import atexit
import os
import random
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache, partial, wraps
from itertools import chain
from multiprocessing import current_process
from pathlib import Path
from typing import Any

import numpy as np

from gpu_nmmv.children import begin_as_child, starting_children

_LOCK = threading.RLock()
_given: list[Any] = []
"""The user's generator, if it is known."""


def library() -> Any:
    with _LOCK:
        first = "igraph" not in sys.modules
        import igraph

        if first:

            @wraps(setter := igraph.set_random_number_generator)
            def noting(generator: Any) -> None:
                setter(generator)
                _given[:] = [generator]

            igraph.set_random_number_generator, _given[:] = noting, [random]
    return igraph


@cache
def _helper(process: int) -> Any:
    from loky import ProcessPoolExecutor  # never forks, and needs no guard in a user's script

    atexit.register(_helper.cache_clear)  # while the library can still let go of it
    return ProcessPoolExecutor(1, timeout=20, initializer=begin_as_child, initargs=(process,))


def with_generator(rng: random.Random, call: Callable[[Any], Any]) -> Any:
    """What `call` returns for the class Graph, while igraph draws from `rng`."""
    library()
    if _given or current_process().daemon:  # such a process may start no other
        return _called_here(rng, call)
    try:
        helper = _helper(os.getpid())
        with starting_children():
            future = helper.submit(_called_here, rng, call)
        return future.result()
    except KeyboardInterrupt:
        _helper(os.getpid()).shutdown(kill_workers=True)
        _helper.cache_clear()
        raise


def _called_here(rng: random.Random, call: Callable[[Any], Any]) -> Any:
    with _LOCK:
        igraph = library()
        setter = getattr(igraph.set_random_number_generator, "__wrapped__", igraph.set_random_number_generator)
        setter(rng)
        try:
            return call(igraph.Graph)
        finally:
            setter(_given[0] if _given else random)


def edges_of(rng: random.Random, make: Callable[[Any], Any]) -> np.ndarray:
    """Of the graph that `make` gets from the class Graph. `rng` is spent."""
    return np.asarray(with_generator(rng, partial(_edges, make)))


def _edges(make: Callable[[Any], Any], kind: Any) -> np.ndarray:
    graph = make(kind)
    if graph.ecount() <= 2**16:
        return np.fromiter(chain.from_iterable(graph.get_edgelist()), np.int32).reshape(-1, 2)
    # As Python tuples, edges would take 120 bytes each; a file is the library's only lean way out.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges")
        graph.write_edgelist(str(path))
        del graph
        return np.loadtxt(path, np.int32)
