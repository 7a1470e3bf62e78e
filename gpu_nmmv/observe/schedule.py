"""What a run observes, and when."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError, choice, integer, listed
from gpu_nmmv.model import stream
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.values import Values, parse_values
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.observe.builtin import OBSERVABLES
from gpu_nmmv.observe.view import Observable, Ratio, View

PER_DECADE, STATIONARY_LOOKS, MOST_TIMES = 6, 64, 10**5

LONGEST_GAP = (AGE_CAP + 1) // 2
"""Between looks, in sweeps, so that no age can return to its cap unseen."""

_RESERVED = ("size", "beta", "noise", "sweep", "flag", "realizations")


@dataclass(frozen=True)
class Observing:
    """Time observables are taken at `times`, and stationary ones at each `interval` after the burn-in.

    `marks` holds what each of a user's `functions` gave for a trial state of `marked_size` nodes.
    """

    names: tuple[str, ...] = ()
    times: tuple[int, ...] = ()
    interval: int = 0
    marks: dict[str, float] = field(default_factory=dict)
    marked_size: int = 0
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict, compare=False)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "functions"}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Observing":
        tuples: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in ("names", "times")}
        return cls(**stored | tuples)

    def observable(self, name: str) -> Observable:
        if name in self.marks:
            return Observable(partial(_each_replica, name, self.functions.get(name)), name.replace("$", r"\$"))
        kind, _, waited = name.partition(":")
        found = OBSERVABLES[kind]
        return replace(found, function=partial(found.function, waited=int(waited))) if waited else found

    def slots(self, size: int) -> dict[str, slice]:
        """Where each observable's times or classes lie in a row of sums."""
        found, first = {}, 0
        for name in self.names:
            own = self.observable(name)
            count = len(own.classes.edges(size)) - 1 if own.classes else 1 if own.stationary else len(self.times)
            found[name], first = slice(first, first + count), first + count
        return found

    def looks(self) -> list[int]:
        """The sweeps at which time observables see the state."""
        gaps = range(0, self.times[-1] + 1, LONGEST_GAP) if self.times else ()
        return sorted({*self.times, *gaps, *_waiting_times(self.names)})

    def need_functions(self) -> None:
        if lacking := sorted(self.marks.keys() - self.functions.keys()):
            raise InputError(
                f"more work needs your observable {', '.join(lacking)}: run the script that began this run again, and"
                " it carries on. What is finished can be read without it"
            )


def _waiting_times(names: tuple[str, ...]) -> list[int]:
    return [int(name.partition(":")[2]) for name in names if name.startswith("autocorrelation:")]


def _each_replica(name: str, function: Any, view: View) -> Ratio:
    graph = view.graph.adjacency().astype(np.int64)
    return np.array([_called(name, function, graph, *own) for own in zip(view.spins.T, view.ages.T)]), 1


def _called(name: str, function: Callable[..., Any], graph: Any, spins: np.ndarray, ages: np.ndarray) -> float:
    """On copies, so that it cannot change a trajectory, and wide ones, so that its sums do not overflow."""
    try:
        return float(function(graph, spins.astype(np.int64), ages.astype(np.int64)))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"your observable {name}(graph, spins, ages) must give one number, and fails: {cause}"
        ) from error


def make_observing(
    observe: Any, at: Values | None, clock: Clock, stored: Observing, graph_of: Callable[[int], Graph], size: int
) -> Observing:
    """A run that is there keeps its schedule, unless another is asked for."""
    observe = () if observe is None else observe
    items = [observe] if callable(observe) or isinstance(observe, Mapping) else listed("observe", observe)
    names, functions = set[str](), dict[str, Callable[..., Any]]()
    for item in items:
        own = item if isinstance(item, Mapping) else {getattr(item, "__name__", ""): item} if callable(item) else {}
        names |= {_built_in(item, clock)} if not own else set()
        for name, function in own.items():
            if not (callable(function) and str(name).isidentifier()) or name in (*OBSERVABLES, *_RESERVED, *functions):
                raise InputError(f"your observable needs a name of its own, not {name!r}: give {{'name': function}}")
            functions[name] = function
    timed = functions or any(not OBSERVABLES[name.partition(":")[0]].stationary for name in names)
    if at is not None and not timed:
        raise InputError("--observe-at is for observables in time, and --observe names none")
    if not (names or functions):
        return Observing()

    if at is not None:
        values = parse_values("observe_at", at, 0, clock.end, MOST_TIMES)
        times = {integer("observe_at", round(t) if isinstance(at, str) and ":" in at else t) for t in values}
    else:
        steps = np.rint(10 ** (np.arange(PER_DECADE * 10) / PER_DECADE)).astype(np.int64)
        times = {int(first + t) for first in (0, *_waiting_times(tuple(names))) for t in (0, *steps)} | {clock.end}
        times = set(stored.times) or {t for t in times if t <= clock.end}
    size, marks = stored.marked_size or size * bool(functions), {}
    if functions:
        graph, nodes = graph_of(size).adjacency().astype(np.int64), stream.sites(1, 0, size)
        marks = {
            name: _called(name, own, graph, 1 - 2 * (nodes % 3 == 0), nodes % 50) for name, own in functions.items()
        }
    for name in marks.keys() & stored.marks.keys():
        if not np.isclose(marks[name], stored.marks[name], rtol=1e-9, equal_nan=True):
            raise InputError(f"your observable {name} is not the one that the run has used: choose another --out")
    interval = stored.interval or max(1, clock.sweeps // STATIONARY_LOOKS)
    return Observing(
        tuple(sorted({*names, *functions})), tuple(sorted(times)) * bool(timed), interval, marks, size, functions
    )


def _built_in(item: Any, clock: Clock) -> str:
    kind, colon, waited = str(item).replace("-", "_").partition(":")
    choice("observable", kind, OBSERVABLES)
    if colon and kind != "autocorrelation":
        raise InputError(f"only autocorrelation takes a waiting time, not {kind}")
    sweeps = integer("a waiting time", waited or 0, 0, clock.end)
    return f"{kind}:{sweeps}" if sweeps else kind
