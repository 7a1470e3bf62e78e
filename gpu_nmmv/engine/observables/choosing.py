"""From the keywords of a scan to what it observes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import Clock
from gpu_nmmv.engine.observables.builtin import OBSERVABLES
from gpu_nmmv.engine.observables.own import Function, depends_on_ages, digest, ordinary_answer, same_values, trials
from gpu_nmmv.engine.observables.schedule import AVERAGE, RESERVED, Observing, default_interval, waiting_times
from gpu_nmmv.engine.observables.source_text import numbers_in, source_hash
from gpu_nmmv.engine.observables.view import Box, Observable
from gpu_nmmv.errors import InputError, checked_choice, checked_integer, checked_list, checked_number, checked_positive
from gpu_nmmv.log import log
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.graphs.lattices import CUBE
from gpu_nmmv.networks.network import Network
from gpu_nmmv.settings import Values

PER_DECADE, MOST_TIMES, MOST_SNAPSHOTS = 6, 10**5, 1000

NEVER_STATIONARY = ("persistence", "autocorrelation", "consensus_time")
"""These depend on the history since the start, so they have no stationary value to average."""


@dataclass(frozen=True)
class ObservingRequest:
    """The keywords of a scan that say what to measure, as the user gave them."""

    observe: Any = ()
    average: Any = ()
    observe_at: Values | None = None
    observe_every: int | None = None
    snapshots_at: Values | None = None


def make_observing(
    request: ObservingRequest,
    clock: Clock,
    stored: Observing,
    network: Network,
    graph_of: Callable[[int], Graph],
    sizes: Sequence[int],
) -> Observing:
    """Check a request, and return what the run is to measure. A `stored` run keeps its schedule unless asked not to."""
    followed, followed_functions = _named("observe", request.observe, clock)
    averaged, averaged_functions = _named("average", request.average, clock)
    functions = _all_functions(followed_functions, averaged_functions, followed | averaged)
    names = {
        *followed,
        *followed_functions,
        *map(_as_average, averaged),
        *(AVERAGE + name for name in averaged_functions),
    }
    built_in = {name: _definition(name) for name in sorted(followed | averaged)}

    has_timed = bool(followed_functions) or any(_definition(name).timed for name in followed)
    has_stationary = bool(averaged or averaged_functions) or any(_definition(name).stationary for name in followed)
    if request.observe_at is not None and not has_timed:
        raise InputError("--observe-at is for observables in time, and --observe names none")
    if request.observe_every is not None and not has_stationary:
        raise InputError("--observe-every is for stationary observables, and neither --observe nor --average names one")
    snapshots: tuple[int, ...] = ()
    if request.snapshots_at is not None:
        snapshots = _sweeps("snapshots_at", request.snapshots_at, clock, MOST_SNAPSHOTS)
    if not (names or snapshots):
        return Observing()

    if request.observe_at is None:
        times = stored.times or _usual_times(followed, clock)
    else:
        times = _sweeps("observe_at", request.observe_at, clock, MOST_TIMES)
    observing = Observing(
        names=tuple(sorted(names)),
        times=times if has_timed else (),
        interval=_interval(request.observe_every, clock, stored),
        snapshots=snapshots,
        box=_box(network, [name for name, observable in built_in.items() if observable.on_lattice]),
    )
    return _with_functions(observing, functions, stored, graph_of, sizes) if functions else observing


def _interval(given: int | None, clock: Clock, stored: Observing) -> int:
    """Return the sweeps between two measurements of the stationary observables."""
    if given is None:
        return stored.interval or default_interval(clock)
    interval = checked_integer("observe_every", given, 1, clock.sweeps)
    if stored.interval and interval != stored.interval:
        raise InputError(f"the run looks every {stored.interval} sweeps: match that, or choose another --out")
    return interval


def _definition(name: str) -> Observable:
    """Return the built-in observable of a name, which may have a parameter after a colon."""
    return OBSERVABLES[name.partition(":")[0]]


def _as_average(name: str) -> str:
    """Return the run's name for the stationary average of a built-in observable. Some are averages already."""
    if name.partition(":")[0] in NEVER_STATIONARY:
        raise InputError(
            f"{name} depends on the history since the start, so it has no stationary average: use --observe"
        )
    return name if _definition(name).stationary else AVERAGE + name


def _named(keyword: str, given: Any, clock: Clock) -> tuple[set[str], dict[str, Function]]:
    """Return the built-in observables that a keyword names, and its custom functions by their names."""
    if given is None:
        given = ()
    items = [given] if callable(given) or isinstance(given, Mapping) else checked_list(keyword, given)
    names, functions = set[str](), dict[str, Function]()
    for item in items:
        if callable(item):
            item = {getattr(item, "__name__", ""): item}
        if not isinstance(item, Mapping):
            names.add(_built_in(item, clock))
            continue
        for name, function in item.items():
            if not (callable(function) and str(name).isidentifier()) or name in (*RESERVED, *functions):
                raise InputError(f"your observable needs a name of its own, not {name!r}: give {{'name': function}}")
            functions[name] = function
    return names, functions


def _all_functions(
    followed: dict[str, Function], averaged: dict[str, Function], built_in: set[str]
) -> dict[str, Function]:
    """Return the custom functions of both keywords, provided that no name stands for two things."""
    functions = followed | averaged
    for name, function in followed.items():
        if functions[name] != function:
            raise InputError(f"observe and average have two different functions named {name}: rename one")
    for name in sorted(built_in & functions.keys()):
        raise InputError(f"your observable needs a name of its own: the built-in {name} is observed too")
    return functions


def _built_in(item: Any, clock: Clock) -> str:
    kind, colon, value = str(item).partition(":")
    if kind.lstrip(".")[:1].isdigit():
        raise InputError(f"'{item}' is no observable: name each in full, as in cascade:0.1,cascade:0.5")
    kind = checked_choice("observable", kind.replace("-", "_"), OBSERVABLES)
    if kind == "cascade":
        if not value:
            raise InputError("cascade needs the share of adopters that counts as one, as in cascade:0.1")
        what = "the share of a cascade"
        share = checked_positive(what, value.removesuffix("%")) / (100 if value.endswith("%") else 1)
        return f"{kind}:{checked_number(what, share, 0, 1):.12g}"
    if colon and kind != "autocorrelation":
        raise InputError(f"only autocorrelation takes a waiting time, and only cascade a share: {kind} takes neither")
    sweeps = checked_integer("a waiting time", value or 0, 0, clock.end)
    return f"{kind}:{sweeps}" if sweeps else kind


def _sweeps(what: str, given: Values, clock: Clock, most: int) -> tuple[int, ...]:
    """The values of a range are rounded."""
    values, is_range = parse_values(what, given, 0, clock.end, most), isinstance(given, str) and ":" in given
    return tuple(sorted({checked_integer(what, round(value) if is_range else value) for value in values}))


def _usual_times(names: set[str], clock: Clock) -> tuple[int, ...]:
    gaps = np.rint(10 ** (np.arange(PER_DECADE * 10) / PER_DECADE)).astype(np.int64)
    times = {int(first + t) for first in (0, *waiting_times(tuple(names))) for t in (0, *gaps)} | {clock.end}
    return tuple(sorted(t for t in times if t <= clock.end))


def _box(network: Network, needing: list[str]) -> Box | None:
    if not needing:
        return None
    if not (lattice := network.lattice):
        raise InputError(
            f"{needing[0]} needs a lattice, such as square or the ring hypercubic:d=1, and {network.label} is none"
        )
    return Box(lattice.dimension, lattice.nodes_per_cell, lattice.box == CUBE)


def _with_functions(
    observing: Observing,
    functions: dict[str, Function],
    stored: Observing,
    graph_of: Callable[[int], Graph],
    sizes: Sequence[int],
) -> Observing:
    """With what they give for trial states."""
    marked_size = stored.marked_size or sizes[0]
    graph = graph_of(marked_size)
    answers = {name: ordinary_answer(name, function, graph) for name, function in functions.items()}
    arrays = [name for name, answer in answers.items() if len(answer) > 1]
    lengths = {f"{name} {marked_size}": len(answers[name]) for name in arrays}
    for size in sorted(set(sizes) - {marked_size}) if arrays else ():
        other = graph_of(size)
        lengths |= {f"{name} {size}": len(ordinary_answer(name, functions[name], other)) for name in arrays}
    tried = {
        f"{name} {key}": values for name in functions for key, values in trials(name, functions[name], graph).items()
    }
    observing = replace(
        observing,
        marks={name: digest(answer) for name, answer in answers.items()},
        marked_size=marked_size,
        trials=tried,
        numbers={name: numbers_in(function) for name, function in functions.items()},
        sources={name: source_hash(function) for name, function in functions.items()},
        lengths=lengths,
        ignoring_ages=tuple(
            name
            for name, function in functions.items()
            if AVERAGE + name in observing.names and not depends_on_ages(name, function, graph)
        ),
        functions=functions,
    )
    if all(same_values(tried[key], stored.trials[key]) for key in tried.keys() & stored.trials.keys()):
        stored.warn_if_rewritten(observing)
    if stored.marks and not stored.trials:
        log.warning("The run knows your observable by one trial state only: make sure that it is the same.")
    for name in filter(observing.is_custom, observing.names):
        if name not in stored.names and observing.is_renamed(name):
            name = name.removeprefix(AVERAGE)
            raise InputError(f"your observable needs a name of its own: the column {name} or {name}_err is taken")
    return observing
