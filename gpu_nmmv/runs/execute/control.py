"""How work is to be carried out, and when it must stop. None of this changes a result."""

import math
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from gpu_nmmv.errors import InputError, checked_positive
from gpu_nmmv.machine import compile_stopwatch
from gpu_nmmv.settings import Duration

Report = Callable[[int], object]
"""Told the updates made since it was last called."""

GRACE = 1
"""Seconds for which a search goes on planning and fitting after its time is up, so that any budget makes progress."""

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_duration(what: str, given: Duration | None) -> float:
    """Seconds from `90`, `90s`, `15m`, `2h`, `1d` or `[days-]hours:minutes:seconds`; None is forever."""
    if given is None:
        return math.inf
    text = str(given).strip()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return checked_positive(
            what, sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1)))
        )
    if found := re.fullmatch(r"([-+\d.e]+) ?(s|m|min|h|d)?", text):
        return checked_positive(what, found[1]) * _UNITS[found[2] or "s"]
    raise InputError(f"{what} '{given}' is no duration: write 90, 90s, 15m, 2h, 1d or 01:30:00")


@dataclass(frozen=True)
class Control:
    backend: str = "auto"
    threads: int | None = None
    device: int | str | None = None
    gpu_kernel: str = "auto"
    scheduler: Any = None
    clock: Callable[[], float] = time.monotonic
    began: float = 0  # on that clock
    end: float = math.inf
    checkpoint_seconds: float = 60
    progress: bool = False
    opened: dict[Any, Any] = field(default_factory=dict, compare=False)  # what all runs of one command share
    reserved: dict[Any, float] = field(default_factory=dict, compare=False)  # by run, seconds for its final table
    overtime: list[float] = field(default_factory=list, compare=False)  # when host work first ran late, once it has

    @classmethod
    def within(cls, seconds: float, working: bool = False, **settings: Any) -> "Control":
        """Seconds on the wall or, with `working`, besides those that go into compiling."""
        clock = compile_stopwatch.clock if working else time.monotonic
        return cls(clock=clock, began=clock(), end=clock() + seconds, **settings)

    @property
    def _end_of_work(self) -> float:
        """When simulating must stop, so that the final tables are ready by the `end`. They get half at most."""
        return self.end - min(sum(list(self.reserved.values())), (self.end - self.began) / 2)

    @property
    def deadline(self) -> float:
        """For simulating, on `time.monotonic`."""
        return self._end_of_work - self.clock() + time.monotonic()

    @property
    def final_deadline(self) -> float:
        """For the whole command, on `time.monotonic`."""
        return self.end - self.clock() + time.monotonic()

    def share_spent(self) -> float:
        """Return the share of the time for simulating that has passed."""
        return (self.clock() - self.began) / (self._end_of_work - self.began)

    def shared(self, among: int) -> "Control":
        """With an even share of the time that is left."""
        now = self.clock()
        return replace(self, end=now + (self.end - now) / among)

    def alone(self) -> "Control":
        """The same on one device of this machine."""
        return replace(self, scheduler=None, device=0 if self.device == "all" else self.device)

    @property
    def out_of_time(self) -> bool:
        return self.clock() >= self._end_of_work

    def out_of_grace(self) -> bool:
        """Return whether planning and fitting must stop too. All runs of a command share GRACE seconds of overtime."""
        if self.out_of_time and not self.overtime:
            self.overtime.append(self.clock())
        return self.out_of_time and self.clock() > self.overtime[0] + GRACE


@contextmanager
def signals_held() -> Iterator[list[int]]:
    """Hold back Ctrl-C and SIGTERM until the block ends, listing them so that it can end soon.

    A second signal is not held back.
    """
    caught: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    usual = {number: handler for number, handler in usual.items() if handler not in (None, signal.SIG_IGN)}

    def release() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def hold(number: int, _: Any) -> None:
        caught.append(number)
        release()

    for number in usual:
        signal.signal(number, hold)
    try:
        yield caught
    finally:
        release()
    if caught:
        signal.raise_signal(caught[0])
