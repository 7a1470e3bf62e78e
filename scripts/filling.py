"""For how much of the time the paper's figure 4 would give a fast device enough work.

The device is a stand-in that is 20 times as fast as one core, if it has a team of 32 replicas for each of its 108
processors, and slower in proportion if it has fewer. The CPU really does each job while a clock stands still. The job
then takes the stand-in's time on that clock, while the host goes on. This is no measurement of any GPU.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import click
import psutil
from paper import studies

import gpu_nmmv
from gpu_nmmv.engine.base import Appetite, Batch, Session, State
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.cuda import backend as cuda
from gpu_nmmv.engine.cuda.tables import blocks_of
from gpu_nmmv.machine import compile_stopwatch, usable_cores

SPEED, PROCESSORS = 20, 108

POLL_SECONDS = 0.005


@dataclass
class Job:
    """A batch that the CPU has finished, and the stand-in has not."""

    device: "StandIn"
    session: Session
    end: int
    teams: int
    core_seconds: float  # that are left

    def advance(self, first: int, count: int) -> None:
        while first + count == self.end and self.core_seconds > 0:
            time.sleep(POLL_SECONDS)
            self.device.catch_up()

    def store(self) -> None:
        self.session.store()


class StandIn:
    name = "stand-in"

    def __init__(self) -> None:
        self._cpu, self._lock = CpuBackend(usable_cores()), threading.Lock()
        self._jobs: list[Job] = []
        self._last: float | None = compile_stopwatch.clock()  # None while the clock stands still
        self.seconds = self.seconds_at_work = self.seconds_full = self.core_seconds = 0.0

    def describe(self) -> str:
        return f"{SPEED} times as fast as a core"

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        """That of a GPU with ample memory."""
        groups = min(max(2**31 // group_bytes, 16), 2**14)
        return Appetite(groups, PROCESSORS * cuda.FILLING_REPLICAS, cuda.BATCHES_AT_ONCE, wants_filling=True)

    def load(self, batch: Batch, state: State) -> Job:
        session = self._cpu.load(batch, state)
        with self._clock_stopped():
            began = time.process_time()
            session.advance(state.sweep, batch.clock.end - state.sweep)
            teams = int(blocks_of(batch, by_team=True).sum())
            job = Job(self, session, batch.clock.end, teams, time.process_time() - began)
            self._jobs.append(job)
            self.core_seconds += job.core_seconds
        return job

    @contextmanager
    def _clock_stopped(self) -> Iterator[None]:
        """Processes that make graphs or analyse stand still too, or their work would take no time."""
        self.catch_up(stop=True)
        with ExitStack() as stack:
            for child in psutil.Process().children():
                with suppress(psutil.NoSuchProcess):
                    child.suspend()
                    stack.callback(child.resume)
            yield
        self._last = compile_stopwatch.clock()

    def catch_up(self, stop: bool = False) -> None:
        """Do the work of the time that has passed. Jobs share the device by their teams."""
        with self._lock:
            if self._last is None:
                return
            now = max(compile_stopwatch.clock(), self._last)
            passed, self._last = now - self._last, None if stop else now
            self.seconds += passed
            while passed > 0 and self._jobs:
                teams = sum(job.teams for job in self._jobs)
                each_team = SPEED / max(teams, PROCESSORS)
                step = min(passed, *(job.core_seconds / (each_team * job.teams) for job in self._jobs))
                for job in self._jobs:
                    done = step * each_team * job.teams
                    job.core_seconds = 0 if math.isclose(done, job.core_seconds) else job.core_seconds - done
                self._jobs = [job for job in self._jobs if job.core_seconds > 0]
                passed -= step
                self.seconds_at_work += step
                self.seconds_full += step * (teams >= PROCESSORS)

    def standing(self) -> str:
        self.catch_up()
        at_work, full = self.seconds_at_work / self.seconds, self.seconds_full / self.seconds
        driver = time.process_time() - self.core_seconds - compile_stopwatch.seconds
        others = sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children())
        others += sum(psutil.Process().cpu_times()[2:4])  # those that have ended
        return (
            f"{self.seconds:.0f} s for {self.core_seconds:.0f} s of simulation on a core; the device had work for"
            f" {at_work:.0%} of the time, and enough for {full:.0%}. The host worked for {driver:.0f} s in the"
            f" command's own process, and for {others:.0f} s in others"
        )


FIGURE = {study.name: study for study in studies.every() if study.table == "4-networks"}

_EVERY = {"activation": studies.ACTIVATIONS, "regime": studies.REGIMES, "network": studies.NETWORKS}
WHOLE = studies.Study("4-networks", "whole", _EVERY, studies.DECADES, {})
"""All 24 curves in one command, and so at the same eleven β."""


@click.command(help=f"{__doc__} Each of the NAMES is one command, with three curves; `whole` has all 24.")
@click.argument("names", nargs=-1, type=click.Choice([*FIGURE, WHOLE.name]))
@click.option("--tolerance", default=studies.FOUR_DIGITS, show_default=True)
@click.option("--runs", "folder", type=Path, required=True, help="A new folder, in which the runs are kept.")
def main(names: tuple[str, ...], tolerance: float, folder: Path) -> None:
    if folder.exists():
        raise click.UsageError(f"{folder} exists, and work that is done there would not be timed")
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    device = StandIn()
    with mock.patch("gpu_nmmv.runs.execute.local.open_backend", return_value=device):
        for study in (FIGURE.get(name, WHOLE) for name in names or FIGURE):
            how: dict[str, Any] = study.settings | {
                "tolerance": tolerance,
                "out": folder / study.name,
                "progress": False,
            }
            found = gpu_nmmv.phase_diagram(beta=study.beta, vary=study.vary, **how)
            flagged = (found["flag"] != "ok").sum()
            print(
                f"With {study.name}, of whose {len(found)} rows {flagged} are flagged: {device.standing()}", flush=True
            )


if __name__ == "__main__":
    main()
