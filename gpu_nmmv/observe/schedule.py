"""What a run observes, and when."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError, choice, integer, listed
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.observe.builtin import OBSERVABLES
from gpu_nmmv.observe.own import each_replica, mark, same_values, trials
from gpu_nmmv.observe.view import Observable
from gpu_nmmv.observe.wording import PYTHON, numbers_in, steps_of
from gpu_nmmv.settings import Values

PER_DECADE, STATIONARY_LOOKS, MOST_TIMES = 6, 64, 10**5

LONGEST_GAP = (AGE_CAP + 1) // 2
"""Between looks, in sweeps, so that no age can return to its cap unseen."""

_RESERVED = ("size", "beta", "noise", "sweep", "flag", "realizations")
_VERDICT = ("age_capped", "remedy")


@dataclass(frozen=True)
class Observing:
    """Time observables are taken at `times`, and stationary ones at each `interval` after the burn-in.

    `marks` holds what each of a user's `functions` gave for one state of `marked_size` nodes, and `trials` what it
    gave for many, by its name and the graph (`own.py`). `numbers` and `steps` say how each is written
    (`wording.py`).
    """

    names: tuple[str, ...] = ()
    times: tuple[int, ...] = ()
    interval: int = 0
    marks: dict[str, float] = field(default_factory=dict)
    marked_size: int = 0
    trials: dict[str, list[float]] = field(default_factory=dict)
    numbers: dict[str, list[float]] = field(default_factory=dict)
    steps: dict[str, str] = field(default_factory=dict)  # by its name and the version of Python
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict, compare=False)

    def settings(self) -> dict[str, Any]:
        """Those that two runs of one system share."""
        return {"observe": list(self.names), "observe_at": list(self.times)} if self.names else {}

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("functions", "columns")}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Observing":
        tuples: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in ("names", "times")}
        return cls(**stored | tuples)

    def observable(self, name: str) -> Observable:
        if name in self.marks:
            function = partial(each_replica, name, self.functions.get(name))
            return Observable(function, name.replace("$", r"\$"), of_ages=True)
        kind, _, waited = name.partition(":")
        found = OBSERVABLES[kind]
        return replace(found, function=partial(found.function, waited=int(waited))) if waited else found

    @cached_property
    def columns(self) -> dict[str, str]:
        """Each one's, beside which stands its error's. A user's gives way, since format 2 may hold any name."""
        found = {name: name.replace(":", "_") for name in self.names if name not in self.marks}
        taken = {*_RESERVED, *_VERDICT, *(f"hmf_{name}" for name in found)}
        taken |= {column for name in found for column in self.observable(name).outcomes[1:]}
        for name in [*found, *sorted(self.marks)]:
            column = found.get(name, name)
            while taken & {column, f"{column}_err"}:
                column = f"own_{column}"
            found[name] = column
            taken |= {column, f"{column}_err"}
        return found

    def joined(self, other: "Observing") -> "Observing":
        """With the functions and trials of one of the same names, whose functions must be the same."""
        ours, theirs = (
            each.trials | {f"{name} {each.marked_size}": [value] for name, value in each.marks.items()}
            for each in (self, other)
        )
        for key in ours.keys() & theirs.keys():
            if not same_values(ours[key], theirs[key]):
                name = key.split()[0]
                raise InputError(f"your observable {name} is not the one that the run has used: choose another --out")
        return replace(
            self,
            trials=other.trials | self.trials,
            numbers=other.numbers | self.numbers,
            steps=other.steps | self.steps,
            functions=other.functions,
        )

    def warn_if_rewritten(self, other: "Observing") -> None:
        for name in sorted(self.numbers.keys() & other.numbers.keys()):
            there, here = set(self.numbers[name]), set(other.numbers[name])
            compared = [key for key in self.steps.keys() & other.steps.keys() if key.split()[0] == name]
            if there != here:
                how = f"other numbers ({sorted(there - here)} there and {sorted(here - there)} here)"
            elif any(self.steps[key] != other.steps[key] for key in compared):
                how = "other steps"
            else:
                continue
            log.warning(
                "Your observable %s gives the same for all trial states, but is written with %s. If it has changed,"
                " these results must not be mixed.", name, how,
            )  # fmt: skip

    def slots(self, size: int) -> dict[str, slice]:
        """Where each observable's times or classes lie in a row of sums."""
        found, first = {}, 0
        for name in self.names:
            observable = self.observable(name)
            if observable.classes:
                count = len(observable.classes.edges(size)) - 1
            elif observable.timed:
                count = len(self.times)
            else:
                count = len(observable.outcomes) or size * len(observable.by_node) or 1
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


def next_for_outcomes(sweep: int) -> int:
    """When to look how runs have ended. What is found does not depend on it."""
    return min(2 ** sweep.bit_length(), (sweep // LONGEST_GAP + 1) * LONGEST_GAP)


def _waiting_times(names: tuple[str, ...]) -> list[int]:
    return [int(name.partition(":")[2]) for name in names if name.startswith("autocorrelation:")]


def make_observing(
    observe: Any,
    at: Values | None,
    every: int | None,
    clock: Clock,
    stored: Observing,
    graph_of: Callable[[int], Graph],
    size: int,
) -> Observing:
    """A run that is there keeps its schedule, unless another is asked for."""
    observe = () if observe is None else observe
    items = [observe] if callable(observe) or isinstance(observe, Mapping) else listed("observe", observe)
    names, functions = set[str](), dict[str, Callable[..., Any]]()
    for item in items:
        given = item if isinstance(item, Mapping) else {getattr(item, "__name__", ""): item} if callable(item) else {}
        names |= {_built_in(item, clock)} if not given else set()
        for name, function in given.items():
            if not (callable(function) and str(name).isidentifier()) or name in (*OBSERVABLES, *_RESERVED, *functions):
                raise InputError(f"your observable needs a name of its own, not {name!r}: give {{'name': function}}")
            functions[name] = function
    timed = functions or any(OBSERVABLES[name.partition(":")[0]].timed for name in names)
    if at is not None and not timed:
        raise InputError("--observe-at is for observables in time, and --observe names none")
    if every is not None and not any(OBSERVABLES[name.partition(":")[0]].stationary for name in names):
        raise InputError("--observe-every is for stationary observables, and --observe names none")
    if not (names or functions):
        return Observing()

    if at is not None:
        values = parse_values("observe_at", at, 0, clock.end, MOST_TIMES)
        times = {integer("observe_at", round(t) if isinstance(at, str) and ":" in at else t) for t in values}
    else:
        gaps = np.rint(10 ** (np.arange(PER_DECADE * 10) / PER_DECADE)).astype(np.int64)
        times = {int(first + t) for first in (0, *_waiting_times(tuple(names))) for t in (0, *gaps)} | {clock.end}
        times = set(stored.times) or {t for t in times if t <= clock.end}
    usual = stored.interval or default_interval(clock)
    interval = usual if every is None else integer("observe_every", every, 1, clock.sweeps)
    if stored.interval and interval != stored.interval:
        raise InputError(f"the run looks every {stored.interval} sweeps: match that, or choose another --out")
    size = stored.marked_size or (size if functions else 0)
    observing = Observing(tuple(sorted({*names, *functions})), tuple(sorted(times)) if timed else (), interval)
    if functions:
        graph = graph_of(size)
        marks = {name: mark(name, function, graph) for name, function in functions.items()}
        tried = {
            f"{name} {key}": values
            for name in functions
            for key, values in trials(name, functions[name], graph).items()
        }
        numbers = {name: numbers_in(function) for name, function in functions.items()}
        steps = {f"{name} {PYTHON}": steps_of(function) for name, function in functions.items()}
        observing = replace(
            observing, marks=marks, marked_size=size, trials=tried, numbers=numbers, steps=steps, functions=functions
        )
        if all(same_values(tried[key], stored.trials[key]) for key in tried.keys() & stored.trials.keys()):
            stored.warn_if_rewritten(observing)
        if stored.marks and not stored.trials:
            log.warning("The run knows your observable by one trial state only: make sure that it is the same.")
    for name in functions.keys() - stored.marks.keys():
        if observing.columns[name] != name:
            raise InputError(f"your observable needs a name of its own: the column {name} or {name}_err is taken")
    return observing


def default_interval(clock: Clock) -> int:
    return max(1, clock.sweeps // STATIONARY_LOOKS)


def _built_in(item: Any, clock: Clock) -> str:
    kind, colon, waited = str(item).replace("-", "_").partition(":")
    choice("observable", kind, OBSERVABLES)
    if colon and kind != "autocorrelation":
        raise InputError(f"only autocorrelation takes a waiting time, not {kind}")
    sweeps = integer("a waiting time", waited or 0, 0, clock.end)
    return f"{kind}:{sweeps}" if sweeps else kind
