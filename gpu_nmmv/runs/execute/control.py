"""The settings that say on what hardware a command works, and when it must stop. None of them changes a result."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from gpu_nmmv.engine.interface import Backend
from gpu_nmmv.errors import InputError, checked_positive
from gpu_nmmv.machine import compile_stopwatch
from gpu_nmmv.settings import Duration

ProgressCallback = Callable[[int], object]
"""A function that is called with the number of single-agent updates that have been made since its last call."""

GRACE = 1
"""The seconds for which a search goes on planning and fitting after its time is up, so that even the smallest budget
makes some progress."""

_SECONDS_IN = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_duration(setting: str, duration: Duration | None) -> float:
    """Return the seconds in `90`, `90s`, `15m`, `2h`, `1d` or `[days-]hours:minutes:seconds`. None means forever.

    `setting` names the value in messages.
    """
    if duration is None:
        return math.inf
    text = str(duration).strip()
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        amounts = zip(match.groups(default="0"), ("d", "h", "m", "s"))
        return checked_positive(setting, sum(int(amount) * _SECONDS_IN[unit] for amount, unit in amounts))
    if match := re.fullmatch(r"([-+\d.e]+) ?(s|m|min|h|d)?", text):
        amount, unit = match.groups(default="s")
        return checked_positive(setting, amount) * _SECONDS_IN[unit]
    raise InputError(f"{setting} '{duration}' is no duration: write 90, 90s, 15m, 2h, 1d or 01:30:00")


@dataclass(frozen=True)
class Control:
    """The hardware and the time limit of a command.

    The last three fields are mutable, and all copies of one command's `Control` share them.
    """

    backend: str = "auto"
    threads: int | None = None  # None stands for all usable cores
    device: int | str | None = None  # the number of a GPU, or "all"
    gpu_kernel: str = "auto"
    scheduler: Any = None  # the address of a Dask scheduler, or a Dask `Client`
    clock: Callable[[], float] = time.monotonic  # the clock on which `began` and `end` are read, in seconds
    began: float = 0
    end: float = math.inf
    checkpoint_seconds: float = 60
    progress: bool = False  # whether progress is shown
    # The backends that have been opened, by the arguments of `open_backend`.
    open_backends: dict[tuple[Any, ...], Backend] = field(default_factory=dict, compare=False)
    # For each run's folder, the seconds that are set aside to compute its final table.
    reserved_seconds: dict[Any, float] = field(default_factory=dict, compare=False)
    # The time at which the grace period began. The list is empty until then.
    grace_began: list[float] = field(default_factory=list, compare=False)

    @classmethod
    def with_time_limit(cls, seconds: float, excluding_compilation: bool = False, **settings: Any) -> "Control":
        """Return a control whose time limit is this many seconds from now.

        They are wall-clock seconds. With `excluding_compilation`, the time spent compiling kernels does not count.
        """
        clock = compile_stopwatch.clock if excluding_compilation else time.monotonic
        return cls(clock=clock, began=clock(), end=clock() + seconds, **settings)

    @property
    def _end_of_simulation(self) -> float:
        """Return when simulating must stop, so that the final tables are ready by `end`.

        The tables get at most half of the command's time.
        """
        reservations = list(self.reserved_seconds.values())  # a copy, since another thread may change the dictionary
        return self.end - min(sum(reservations), (self.end - self.began) / 2)

    @property
    def deadline(self) -> float:
        """Return when simulating must stop, as a value of `time.monotonic`."""
        return self._end_of_simulation - self.clock() + time.monotonic()

    @property
    def final_deadline(self) -> float:
        """Return when the whole command must end, as a value of `time.monotonic`."""
        return self.end - self.clock() + time.monotonic()

    @property
    def out_of_time(self) -> bool:
        """Return whether simulating must stop now."""
        return self.clock() >= self._end_of_simulation

    def out_of_grace(self) -> bool:
        """Return whether planning and fitting must stop too.

        All runs of a command share one grace period of GRACE seconds. It begins when this method first finds that the
        time is up.
        """
        if self.out_of_time and not self.grace_began:
            self.grace_began.append(self.clock())
        return self.out_of_time and self.clock() > self.grace_began[0] + GRACE

    def fraction_of_time_spent(self) -> float:
        """Return the fraction of the time for simulating that has passed."""
        return (self.clock() - self.began) / (self._end_of_simulation - self.began)

    def with_share_of_time(self, share_count: int) -> "Control":
        """Return a control that has one of `share_count` equal shares of the remaining time."""
        now = self.clock()
        return replace(self, end=now + (self.end - now) / share_count)

    def on_one_local_device(self) -> "Control":
        """Return a control that uses one device of this machine, and no cluster."""
        return replace(self, scheduler=None, device=0 if self.device == "all" else self.device)
