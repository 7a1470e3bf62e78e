"""A user's own observable: calling it, and telling it from another by what it gives for trial states."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpu_nmmv.engine.observables.view import Ratio, View
from gpu_nmmv.errors import InputError, nondeterminism_error
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.graphs.graph import Graph, from_edges

Function = Callable[..., Any]

COMMON_NODES, SCALES, RANGES = 256, 16, 64
"""Trial states have ages of so many scales. On the graph that all runs share, further ones hold each age once."""

ROUNDING = 1e-9
"""The share by which two answers may differ, as those of an iterative solver or of two machines do."""

_GOLDEN = (5**0.5 - 1) / 2


def each_replica(name: str, function: Any, lengths: dict[str, int], view: View) -> Ratio:
    """The first is asked twice, since a function may draw random numbers only in states that were not tried."""
    call, length = _caller(name, function, view.graph), lengths.get(f"{name} {view.graph.nodes}", 1)
    values = [call(*replica) for replica in zip(view.spins.T, view.ages.T)]
    again = call(view.spins[:, 0], view.ages[:, 0])
    if others := {len(each) for each in [*values, again]} - {length}:
        raise InputError(
            f"your observable {name} gave {length} values for one state and {min(others)} for another: it must always"
            " give as many"
        )
    if not np.allclose(values[0], again, ROUNDING, ROUNDING, equal_nan=True):
        raise _two_answers(name)
    return np.array(values), 1


def _two_answers(name: str) -> InputError:
    return nondeterminism_error(
        f"observable {name}", "for one state", "return the mean that it would have in that state"
    )


def _caller(name: str, function: Function, graph: Graph) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return partial(_called, name, function, graph.given_adjacency())


def _called(name: str, function: Function, graph: Any, spins: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """On copies, so that it cannot change a trajectory, and wide ones, so that its sums do not overflow."""
    try:
        return _as_row(function(graph, spins.astype(np.int64), ages.astype(np.int64)))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"your observable {name}(graph, spins, ages) must give one number, or one row of them, and fails: {cause}"
        ) from error


def _as_row(answer: Any) -> np.ndarray:
    values = np.asarray(answer)
    if values.size == 1:
        return np.array([float(values.ravel()[0])])
    if values.ndim != 1 or not values.size:
        raise ValueError(f"it gives an array of the shape {values.shape}")
    if values.dtype.kind == "c":
        raise TypeError("its values are complex")
    return values.astype(float)


def digest(values: np.ndarray) -> float:
    """One number that stands for an answer in a trial. Each value of an array has a weight of its own."""
    if len(values) == 1:
        return float(values[0])
    return float(np.nan_to_num(values, posinf=0, neginf=0) @ (1 + np.arange(len(values)) * _GOLDEN % 1))


def ordinary_answer(name: str, function: Function, graph: Graph) -> np.ndarray:
    """For one ordinary state, on which it must not fail."""
    nodes = stream.sites(1, 0, graph.nodes)
    return _caller(name, function, graph)(1 - 2 * (nodes % 3 == 0), nodes % 50)


def trials(name: str, function: Function, graph: Graph) -> dict[str, list[float]]:
    """By graph: the run's own, for which it may be written, and one that other runs have too. NaN where it fails."""
    found, again = _trials(name, function, graph), _trials(name, function, graph)
    if not all(same_values(found[key], again[key]) for key in found):
        raise _two_answers(name)
    return found


def depends_on_ages(name: str, function: Function, graph: Graph) -> bool:
    """Return whether, in any trial state, the function gives another value once all ages are set to 0."""
    call = _caller(name, function, graph)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return not all(
                same_values(call(spins, ages), call(spins, 0 * ages)) for spins, ages in _states(graph.nodes, 0)
            )
        except InputError:
            return True


def _trials(name: str, function: Function, graph: Graph) -> dict[str, list[float]]:
    ring = np.arange(COMMON_NODES)
    ends = np.column_stack([np.tile(ring, 2), np.r_[np.roll(ring, 1), stream.sites(1, 0, COMMON_NODES)]])
    found: dict[str, list[float]] = {}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for tried_on, ranges in ((graph, 0), (from_edges(COMMON_NODES, ends), RANGES)):
            call, values = _caller(name, function, tried_on), found.setdefault(f"{tried_on.fingerprint:016x}", [])
            for state in _states(tried_on.nodes, ranges):
                try:
                    values.append(digest(call(*state)))
                except InputError:
                    values.append(np.nan)
    return found


def _states(nodes: int, ranges: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Spins of any magnetization, and ages."""
    for number in range(SCALES + ranges):
        first, second = (stream.sites(2 + which, number, nodes) / nodes for which in range(2))
        scaled = second * AGE_CAP ** min((number + 1) / SCALES, 1)
        ages = scaled if number < SCALES else second.argsort(kind="stable") + (number - SCALES) * nodes
        yield np.where(first < (number + 1) * _GOLDEN % 1, 1, -1), ages


def same_values(ours: Any, theirs: Any) -> bool:
    """But for rounding, which may differ between machines."""
    scale = np.abs(np.nan_to_num(ours, posinf=0, neginf=0)).max()
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, ROUNDING, 1e-12 * scale, equal_nan=True)
