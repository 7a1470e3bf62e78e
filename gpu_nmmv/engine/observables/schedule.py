"""What a run observes, and when."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpu_nmmv.engine.base import Clock
from gpu_nmmv.engine.observables.builtin import OBSERVABLES
from gpu_nmmv.engine.observables.own import each_replica, same_values
from gpu_nmmv.engine.observables.view import Along, Box, Observable
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.model.activation import AGE_CAP

STATIONARY_LOOKS = 64

COPIES = 3
"""The sums are copied whenever the number of stationary looks reaches a power of 2. So the oldest of this many copies
is of the first quarter to eighth of the looks, however long the run is made."""

LONGEST_GAP = (AGE_CAP + 1) // 2
"""Between looks, in sweeps, so that no age can return to its cap unseen."""

RESERVED = ("size", "beta", "noise", "sweep", "flag", "realization", "realizations")
_VERDICT = ("age_capped", "remedy")
SNAPSHOTS = "snapshots"

AVERAGE = "average:"
"""In the list of a run's observables, this prefix marks the stationary time average of the one that it precedes."""

INDEX = "index"
"""The column that counts along a user's array."""


@dataclass(frozen=True)
class Observing:
    """Time observables are taken at `times`, and stationary ones at each `interval` after the burn-in.

    `marks` holds what each of a user's `functions` gave for one state of `marked_size` nodes, and `trials` what it
    gave for many, by its name and the graph (`own.py`). `numbers` and `sources` say how each is written
    (`source_text.py`), and `lengths` how many values it gives at a size, if it gives arrays.
    """

    names: tuple[str, ...] = ()
    times: tuple[int, ...] = ()
    interval: int = 0
    marks: dict[str, float] = field(default_factory=dict)
    marked_size: int = 0
    trials: dict[str, list[float]] = field(default_factory=dict)
    numbers: dict[str, list[float]] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    lengths: dict[str, int] = field(default_factory=dict)  # by its name and the size
    ignoring_ages: tuple[str, ...] = ()  # the averaged functions whose values did not depend on the ages in any trial
    snapshots: tuple[int, ...] = ()  # the sweeps at which all spins are kept
    box: Box | None = None  # if an observable needs a lattice
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict, compare=False)

    @property
    def watches(self) -> bool:
        """Whether anything looks at the state during the run."""
        return bool(self.names or self.snapshots)

    @property
    def stationary(self) -> bool:
        """Whether any observable is averaged over the stationary state."""
        return any(self.observable(name).stationary for name in self.names)

    @property
    def built_in(self) -> list[str]:
        return [name for name in self.names if not self.is_custom(name)]

    def is_custom(self, name: str) -> bool:
        """Return whether an observable, or its average, is a function of the user's."""
        return name.removeprefix(AVERAGE) in self.marks

    def settings(self) -> dict[str, Any]:
        """Those that two runs of one system share."""
        followed = [name for name in self.names if not name.startswith(AVERAGE)]
        averaged = [name.removeprefix(AVERAGE) for name in self.names if name.startswith(AVERAGE)]
        found = {"observe": followed, "observe_at": list(self.times)} if followed else {}
        found |= {"average": averaged} if averaged else {}
        return found | ({"snapshots_at": list(self.snapshots)} if self.snapshots else {})

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("functions", "columns")}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Observing":
        sequences = ("names", "times", "ignoring_ages", "snapshots")
        tuples: dict[str, Any] = {name: tuple(stored.get(name, ())) for name in sequences}
        tuples["box"] = Box(*stored["box"]) if stored.get("box") else None
        return cls(**stored | tuples)

    def observable(self, name: str) -> Observable:
        if name.startswith(AVERAGE):
            name = name.removeprefix(AVERAGE)
            in_time = self.observable(name)
            of_ages = in_time.of_ages and name not in self.ignoring_ages
            return replace(in_time, stationary=True, averaged=True, transient=False, of_ages=of_ages)
        if name in self.marks:
            function = partial(each_replica, name, self.functions.get(name), self.lengths)
            is_array = f"{name} {self.marked_size}" in self.lengths
            along = Along(INDEX, lambda _, size: np.arange(self.lengths[f"{name} {size}"])) if is_array else None
            return Observable(
                function, name.replace("$", r"\$"), of_ages=True, along=along, of_user=True, fractional=True
            )
        kind, _, value = name.partition(":")
        found = OBSERVABLES[kind]
        return replace(found, function=partial(found.function, **{found.parameter: float(value)})) if value else found

    def places(self, name: str, size: int) -> np.ndarray:
        """Where an observable in time has its values at one look."""
        along = self.observable(name).along
        return along.places(self.box, size) if along else np.zeros(1)

    @cached_property
    def columns(self) -> dict[str, str]:
        """Each one's, beside which stands its error's. A user's gives way, since format 2 may hold any name."""
        found = {name: self._plain_column(name) for name in self.built_in}
        taken = {*RESERVED, *_VERDICT, *(f"hmf_{name}" for name in found)}
        taken |= {column for name in found for column in self.observable(name).outcomes[1:]}
        taken |= {INDEX} if self.lengths else set()
        for name in [*found, *filter(self.is_custom, self.names)]:
            column = self._plain_column(name)
            while taken & {column, f"{column}_err"}:
                column = f"own_{column}"
            found[name] = column
            taken |= {column, f"{column}_err"}
        return found

    def _plain_column(self, name: str) -> str:
        """Return an observable's column unless that is taken. An average keeps its prefix beside a time series."""
        without_prefix = name.removeprefix(AVERAGE)
        return (name if without_prefix in self.names else without_prefix).replace(":", "_")

    def is_renamed(self, name: str) -> bool:
        """Return whether a custom observable has had to give its column up to another."""
        return self.columns[name] != self._plain_column(name)

    def joined(self, other: "Observing") -> "Observing":
        """With the functions and trials of one of the same names, whose functions must be the same."""
        ours, theirs = (
            each.trials
            | {f"{key} long": [length] for key, length in each.lengths.items()}
            | {f"{name} {each.marked_size}": [value] for name, value in each.marks.items()}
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
            sources=other.sources | self.sources,
            lengths=other.lengths | self.lengths,
            functions=other.functions,
        )

    def warn_if_rewritten(self, other: "Observing") -> None:
        for name in sorted(self.sources.keys() & other.sources.keys()):
            there, here = set(self.numbers[name]), set(other.numbers[name])
            if there != here:
                how = f"other numbers ({sorted(there - here)} there and {sorted(here - there)} here)"
            elif self.sources[name] != other.sources[name]:
                how = "other source text"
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
                count = len(self.times) * len(self.places(name, size))
            else:
                count = len(observable.outcomes) or size * len(observable.by_node) or len(self.places(name, size))
            found[name], first = slice(first, first + count), first + count
        return found

    def looks(self) -> list[int]:
        """The sweeps at which time observables see the state."""
        gaps = range(0, self.times[-1] + 1, LONGEST_GAP) if self.times else ()
        return sorted({*self.times, *gaps, *waiting_times(self.names)})

    def need_functions(self) -> None:
        if lacking := sorted(self.marks.keys() - self.functions.keys()):
            raise InputError(
                f"more work needs your observable {', '.join(lacking)}: run the script that began this run again, and"
                " it carries on. What is finished can be read without it"
            )


def next_for_outcomes(sweep: int) -> int:
    """When to look how runs have ended. What is found does not depend on it."""
    return min(2 ** sweep.bit_length(), (sweep // LONGEST_GAP + 1) * LONGEST_GAP)


def waiting_times(names: tuple[str, ...]) -> list[int]:
    return [int(name.partition(":")[2]) for name in names if name.startswith("autocorrelation:")]


def default_interval(clock: Clock) -> int:
    return max(1, clock.sweeps // STATIONARY_LOOKS)
