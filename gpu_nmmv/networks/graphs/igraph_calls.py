"""Calling igraph with our own random numbers, while leaving in place any generator that the user gave it.

igraph has one random generator for the whole process. It can be set but not read: the C extension keeps it in a static
variable. So to put a user's generator back after a call, we must have seen it being set.

- If we are the first to import igraph, we wrap `igraph.set_random_number_generator` to remember its argument.
- Otherwise we cannot know the generator, and leave it alone. A helper process then makes the calls.

Two simpler ways have drawbacks. Resetting igraph to its default after each call would silently discard the user's
generator. Always using the helper process would add 0.2 s to a scan of 0.4 s, and would make a scan of a thousand
small graphs take over twice as long.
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

from gpu_nmmv.child_processes import initialize_child, starting_children

IgraphCall = Callable[[Any], Any]
"""A function that takes the class `igraph.Graph`, and calls its methods."""

MOST_EDGES_AS_TUPLES = 2**16
"""A larger graph leaves igraph through a file, since each edge takes 120 bytes as a Python tuple."""

HELPER_IDLE_SECONDS = 20
"""The helper process ends when it has had nothing to do for this long."""

_LOCK = threading.RLock()
"""This lock keeps two of our threads from setting igraph's generator at the same time."""

_generator_is_known = False
_users_generator: Any = random  # igraph's default, until the user sets another


def import_igraph() -> Any:
    """Return the module igraph. If nobody has imported it before, begin to remember the generators that it is given."""
    global _generator_is_known
    with _LOCK:
        is_first_import = "igraph" not in sys.modules
        import igraph

        if is_first_import:
            igraph.set_random_number_generator = _remembering(igraph.set_random_number_generator)
            _generator_is_known = True
    return igraph


def _remembering(set_generator: Callable[[Any], None]) -> Callable[[Any], None]:
    """Return a version of igraph's setter that also records the generator in `_users_generator`."""

    @wraps(set_generator)
    def set_and_remember(generator: Any) -> None:
        global _users_generator
        set_generator(generator)
        _users_generator = generator

    return set_and_remember


def call_with_generator(rng: random.Random, call: IgraphCall) -> Any:
    """Return `call(igraph.Graph)`, with igraph drawing its random numbers from `rng`.

    Do not draw from `rng` afterwards: its state depends on which process made the call.
    """
    import_igraph()
    # A daemon process may not start a helper. If the generator is unknown there, igraph is left with its default.
    if _generator_is_known or current_process().daemon:
        return _call_in_this_process(rng, call)
    return _call_in_helper_process(rng, call)


def _call_in_this_process(rng: random.Random, call: IgraphCall) -> Any:
    with _LOCK:
        igraph = import_igraph()
        users_generator = _users_generator
        igraph.set_random_number_generator(rng)
        try:
            return call(igraph.Graph)
        finally:
            igraph.set_random_number_generator(users_generator)


def _call_in_helper_process(rng: random.Random, call: IgraphCall) -> Any:
    try:
        helper = _helper_of(os.getpid())
        with starting_children():
            future = helper.submit(_call_in_this_process, rng, call)
        return future.result()
    except KeyboardInterrupt:
        _helper_of(os.getpid()).shutdown(kill_workers=True)
        _helper_of.cache_clear()
        raise


@cache
def _helper_of(process_id: int) -> Any:
    """Return the executor of this process's helper. The cache is keyed by the id so that a fork starts its own."""
    from loky import ProcessPoolExecutor  # loky never forks, and needs no __main__ guard in a user's script

    atexit.register(_helper_of.cache_clear)  # releases the executor before the interpreter unloads loky
    return ProcessPoolExecutor(1, timeout=HELPER_IDLE_SECONDS, initializer=initialize_child, initargs=(process_id,))


def edges_of(rng: random.Random, generate: IgraphCall) -> np.ndarray:
    """Return the (edges, 2) array of the graph that `generate` makes, with igraph drawing from `rng`."""
    return np.asarray(call_with_generator(rng, partial(_generate_edges, generate)))


def _generate_edges(generate: IgraphCall, graph_class: Any) -> np.ndarray:
    graph = generate(graph_class)
    if graph.ecount() <= MOST_EDGES_AS_TUPLES:
        return np.fromiter(chain.from_iterable(graph.get_edgelist()), np.int32).reshape(-1, 2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges")
        graph.write_edgelist(str(path))
        del graph  # frees its memory before the array is built
        return np.loadtxt(path, np.int32)
