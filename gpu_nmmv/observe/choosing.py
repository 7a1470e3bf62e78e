"""From the keywords of a scan to what it observes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_nmmv.backends.base import Clock
from gpu_nmmv.errors import InputError, choice, integer, listed, number, positive
from gpu_nmmv.log import log
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.networks.graph import Graph
from gpu_nmmv.networks.lattices import CUBE
from gpu_nmmv.networks.network import Network
from gpu_nmmv.observe.builtin import OBSERVABLES
from gpu_nmmv.observe.own import Function, digest, ordinary_answer, same_values, trials
from gpu_nmmv.observe.schedule import RESERVED, Observing, default_interval, waiting_times
from gpu_nmmv.observe.view import Box
from gpu_nmmv.observe.wording import PYTHON, numbers_in, steps_of
from gpu_nmmv.settings import Values

PER_DECADE, MOST_TIMES, MOST_SNAPSHOTS = 6, 10**5, 1000

FREE = ("adopters", "by_node", "cascade", "correlation", "domain_length", "m_fluctuations", "structure_factor")
"""Earlier releases let a user's observable have these names. It still may, unless the built-in one is observed too."""

TAKEN = tuple(name for name in OBSERVABLES if name not in FREE)


def make_observing(
    observe: Any,
    at: Values | None,
    every: int | None,
    snapshots_at: Values | None,
    clock: Clock,
    stored: Observing,
    network: Network,
    graph_of: Callable[[int], Graph],
    sizes: Sequence[int],
) -> Observing:
    """A run that is there keeps its schedule, unless another is asked for."""
    names, functions = _named(observe, clock)
    built_in = {name: OBSERVABLES[name.partition(":")[0]] for name in sorted(names)}
    timed = functions or any(each.timed for each in built_in.values())
    if at is not None and not timed:
        raise InputError("--observe-at is for observables in time, and --observe names none")
    if every is not None and not any(each.stationary for each in built_in.values()):
        raise InputError("--observe-every is for stationary observables, and --observe names none")
    snapshots = () if snapshots_at is None else _sweeps("snapshots_at", snapshots_at, clock, MOST_SNAPSHOTS)
    if not (names or functions or snapshots):
        return Observing()

    times = stored.times or _usual_times(names, clock) if at is None else _sweeps("observe_at", at, clock, MOST_TIMES)
    usual = stored.interval or default_interval(clock)
    interval = usual if every is None else integer("observe_every", every, 1, clock.sweeps)
    if stored.interval and interval != stored.interval:
        raise InputError(f"the run looks every {stored.interval} sweeps: match that, or choose another --out")
    observing = Observing(
        names=tuple(sorted({*names, *functions})),
        times=times if timed else (),
        interval=interval,
        snapshots=snapshots,
        box=_box(network, [name for name, each in built_in.items() if each.on_lattice]),
    )
    return _with_functions(observing, functions, stored, graph_of, sizes) if functions else observing


def _named(observe: Any, clock: Clock) -> tuple[set[str], dict[str, Function]]:
    """The names of the built-in observables, and the user's own by name."""
    observe = () if observe is None else observe
    items = [observe] if callable(observe) or isinstance(observe, Mapping) else listed("observe", observe)
    names, functions = set[str](), dict[str, Function]()
    for item in items:
        given = item if isinstance(item, Mapping) else {getattr(item, "__name__", ""): item} if callable(item) else {}
        names |= {_built_in(item, clock)} if not given else set()
        for name, function in given.items():
            if not (callable(function) and str(name).isidentifier()) or name in (*TAKEN, *RESERVED, *functions):
                raise InputError(f"your observable needs a name of its own, not {name!r}: give {{'name': function}}")
            functions[name] = function
    if twice := sorted(names & functions.keys()):
        raise InputError(f"your observable needs a name of its own: the built-in {twice[0]} is observed too")
    return names, functions


def _built_in(item: Any, clock: Clock) -> str:
    kind, colon, value = str(item).partition(":")
    if kind.lstrip(".")[:1].isdigit():
        raise InputError(f"'{item}' is no observable: name each in full, as in cascade:0.1,cascade:0.5")
    kind = choice("observable", kind.replace("-", "_"), OBSERVABLES)
    if kind == "cascade":
        if not value:
            raise InputError("cascade needs the share of adopters that counts as one, as in cascade:0.1")
        what = "the share of a cascade"
        share = positive(what, value.removesuffix("%")) / (100 if value.endswith("%") else 1)
        return f"{kind}:{number(what, share, 0, 1):.12g}"
    if colon and kind != "autocorrelation":
        raise InputError(f"only autocorrelation takes a waiting time, and only cascade a share: {kind} takes neither")
    sweeps = integer("a waiting time", value or 0, 0, clock.end)
    return f"{kind}:{sweeps}" if sweeps else kind


def _sweeps(what: str, given: Values, clock: Clock, most: int) -> tuple[int, ...]:
    """The values of a range are rounded."""
    values, is_range = parse_values(what, given, 0, clock.end, most), isinstance(given, str) and ":" in given
    return tuple(sorted({integer(what, round(value) if is_range else value) for value in values}))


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
    return Box(lattice.dimension, lattice.cell, lattice.box == CUBE)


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
        steps={f"{name} {PYTHON}": steps_of(function) for name, function in functions.items()},
        lengths=lengths,
        functions=functions,
    )
    if all(same_values(tried[key], stored.trials[key]) for key in tried.keys() & stored.trials.keys()):
        stored.warn_if_rewritten(observing)
    if stored.marks and not stored.trials:
        log.warning("The run knows your observable by one trial state only: make sure that it is the same.")
    for name in functions.keys() - stored.marks.keys():
        if observing.columns[name] != name:
            raise InputError(f"your observable needs a name of its own: the column {name} or {name}_err is taken")
    return observing
