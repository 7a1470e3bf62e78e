"""Estimate for how much of the time the searches of the paper's figure 4 would give a fast device enough work.

A search plans each round from the one before, so a fast device may stand idle while the host analyses. To see that
without a GPU, this script uses a simulated device as a stand-in. It is 20 times as fast as one core if it has a team of
32 replicas for each of its 108 processors, and slower in proportion if it has fewer.

The CPU really does each job, while a clock stands still. The job then takes the simulated device's time on that clock,
while the host goes on. The result is no measurement of any GPU.

Each of the NAMES is one command, with three curves. `whole` is one command with all 24.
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
from gpu_nmmv.engine.batches import Batch
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.cuda import backend as cuda
from gpu_nmmv.engine.cuda.tables import count_blocks
from gpu_nmmv.engine.interface import Backend, PreferredBatchSize, Session
from gpu_nmmv.engine.state import State
from gpu_nmmv.machine import compile_stopwatch, usable_cores
from gpu_nmmv.runs.execute import local

SPEEDUP = 20
"""The speed of the full device, in units of one core."""

PROCESSORS = 108
"""The number of teams that fill the device. An A100 has this many multiprocessors."""

POLL_SECONDS = 0.005
"""The interval at which a waiting job checks whether the device has finished it."""


@dataclass
class PendingJob(Session):
    """A batch that the CPU has already finished, but the simulated device has not. It serves as the batch's session."""

    device: "SimulatedDevice"
    cpu_session: Session
    last_sweep: int
    teams: int
    core_seconds_left: float

    def advance(self, first: int, count: int) -> None:
        """Return at once, unless these are the job's last sweeps. Then wait until the device has had its time."""
        while first + count == self.last_sweep and self.core_seconds_left > 0:
            time.sleep(POLL_SECONDS)
            self.device.catch_up()

    def store(self) -> None:
        self.cpu_session.store()


class SimulatedDevice(Backend):
    """A backend that computes on the CPU, but takes the time that a fast device would."""

    name = "simulated"

    def __init__(self) -> None:
        self._cpu = CpuBackend(usable_cores())
        self._lock = threading.Lock()
        self._jobs: list[PendingJob] = []
        self._caught_up_at: float | None = compile_stopwatch.clock()  # it is None while the clock stands still
        self.elapsed_seconds = 0.0
        self.busy_seconds = 0.0  # while the device had any work
        self.full_seconds = 0.0  # while it had a team for every processor
        self.core_seconds = 0.0  # the real processor time of all simulation

    def describe(self) -> str:
        return f"{SPEEDUP} times as fast as a core"

    def preferred_batch_size(self, group_bytes: int, groups_per_realization: int) -> PreferredBatchSize:
        """Return the preferred batch size of a GPU with ample memory."""
        groups = min(max(2**31 // group_bytes, 16), 2**14)
        return PreferredBatchSize(
            groups, PROCESSORS * cuda.REPLICAS_PER_PROCESSOR, cuda.BATCHES_AT_ONCE, should_be_filled=True
        )

    def load(self, batch: Batch, state: State) -> Any:
        """Simulate the whole batch on the CPU while the clock stands still, and queue its time on the device.

        The result is a `PendingJob`. Unlike a real backend's session it cannot change the noise, which no search does.
        """
        session = self._cpu.load(batch, state)
        with self._clock_stopped():
            began = time.process_time()
            session.advance(state.sweep, batch.clock.end - state.sweep)
            teams = int(count_blocks(batch, by_team=True).sum())
            core_seconds = time.process_time() - began
            job = PendingJob(self, session, batch.clock.end, teams, core_seconds)
            self._jobs.append(job)
            self.core_seconds += core_seconds
        return job

    @contextmanager
    def _clock_stopped(self) -> Iterator[None]:
        """Stop the clock. The processes that make graphs or analyse are suspended, or their work would take no time."""
        self.catch_up(stop_clock=True)
        with ExitStack() as stack:
            for child in psutil.Process().children():
                with suppress(psutil.NoSuchProcess):
                    child.suspend()
                    stack.callback(child.resume)
            yield
        self._caught_up_at = compile_stopwatch.clock()

    def catch_up(self, stop_clock: bool = False) -> None:
        """Let the device do the work of the time that has passed since the last call."""
        with self._lock:
            if self._caught_up_at is None:
                return
            now = max(compile_stopwatch.clock(), self._caught_up_at)
            seconds = now - self._caught_up_at
            self._caught_up_at = None if stop_clock else now
            self.elapsed_seconds += seconds
            while seconds > 0 and self._jobs:
                seconds -= self._work_until_a_job_ends(seconds)

    def _work_until_a_job_ends(self, max_seconds: float) -> float:
        """Advance all jobs, which share the device in proportion to their teams. Return the time that this took."""
        teams = sum(job.teams for job in self._jobs)
        speed_per_team = SPEEDUP / max(teams, PROCESSORS)
        seconds = min(max_seconds, *(job.core_seconds_left / (speed_per_team * job.teams) for job in self._jobs))
        for job in self._jobs:
            work_done = seconds * speed_per_team * job.teams
            is_finished = math.isclose(work_done, job.core_seconds_left)
            job.core_seconds_left = 0 if is_finished else job.core_seconds_left - work_done
        self._jobs = [job for job in self._jobs if job.core_seconds_left > 0]
        self.busy_seconds += seconds
        if teams >= PROCESSORS:
            self.full_seconds += seconds
        return seconds

    def summary(self) -> str:
        """Return a description of how the device and the host have spent the time so far."""
        self.catch_up()
        main_seconds = time.process_time() - self.core_seconds - compile_stopwatch.seconds
        running_children = [child.cpu_times() for child in psutil.Process().children()]
        child_seconds = sum(times.user + times.system for times in running_children)
        main_times = psutil.Process().cpu_times()
        child_seconds += main_times.children_user + main_times.children_system  # of the children that have ended
        return (
            f"{self.elapsed_seconds:.0f} s for {self.core_seconds:.0f} s of simulation on a core; the device had work"
            f" for {self.busy_seconds / self.elapsed_seconds:.0%} of the time, and enough for"
            f" {self.full_seconds / self.elapsed_seconds:.0%}. The host worked for {main_seconds:.0f} s in the"
            f" command's own process, and for {child_seconds:.0f} s in others"
        )


FIGURE_4 = {study.name: study for study in studies.all_studies() if study.table == "4-networks"}

WHOLE_FIGURE = studies.PaperStudy(
    table="4-networks",
    name="whole",
    vary={"activation": studies.ACTIVATIONS, "regime": studies.REGIMES, "network": studies.NETWORKS},
    beta=studies.LOG_SPACED_BETAS,
    settings={},
)
"""All 24 curves in one command, which gives them the same eleven β."""


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*FIGURE_4, WHOLE_FIGURE.name]))
@click.option("--tolerance", default=studies.FINE_TOLERANCE, show_default=True, help="The error of f_c to reach.")
@click.option("--runs", "folder", type=Path, required=True, help="A new folder, in which the runs are kept.")
def main(names: tuple[str, ...], tolerance: float, folder: Path) -> None:
    if folder.exists():
        raise click.UsageError(f"{folder} exists, and work that is already done there would not be timed")
    logging.getLogger("gpu_nmmv").setLevel(logging.ERROR)
    device = SimulatedDevice()
    with mock.patch.object(local, "open_backend", return_value=device):
        for name in names or FIGURE_4:
            study = FIGURE_4.get(name, WHOLE_FIGURE)
            options: dict[str, Any] = {"tolerance": tolerance, "out": folder / name, "progress": False}
            table = gpu_nmmv.phase_diagram(beta=study.beta, vary=study.vary, **study.settings, **options)
            flagged = (table["flag"] != "ok").sum()
            print(f"With {name}, of whose {len(table)} rows {flagged} are flagged: {device.summary()}", flush=True)


if __name__ == "__main__":
    main()
