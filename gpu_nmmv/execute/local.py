"""Jobs in this process."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache

import numpy as np

from gpu_nmmv.backends import open_backend
from gpu_nmmv.backends.base import Appetite, Backend
from gpu_nmmv.execute.control import Control, Report, signals_held
from gpu_nmmv.execute.graphs import GraphSupply
from gpu_nmmv.execute.simulation import Simulation, fingerprints
from gpu_nmmv.machine import free_memory, usable_cores
from gpu_nmmv.plan.blocks import Block
from gpu_nmmv.plan.jobs import Job, Queue
from gpu_nmmv.store.folder import Folder

SAVING_SHARE = 0.02
"""However slow the disk, checkpoints take no more of the time than this."""


class Local:
    def __init__(self, control: Control) -> None:
        self.control = control
        if (asked := (control.backend, control.threads, control.device, control.gpu_kernel)) not in control.opened:
            control.opened[asked] = open_backend(*asked)
        self.backend: Backend = control.opened[asked]

    def describe(self) -> str:
        return f"{self.backend.name} ({self.backend.describe()})"

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        liked = self.backend.appetite(group_bytes, groups_each)
        return replace(liked, groups=max(1, min(liked.groups, free_memory() // 3 // group_bytes)))

    def run(self, folder: Folder, jobs: list[Job], keep_state: bool, report: Report) -> None:
        """Small jobs run side by side if the backend likes that, while the next ones' graphs are built."""
        system = folder.manifest.system

        @cache
        def appetite(block: Block) -> Appetite:
            return self.appetite(block.group_bytes(system), block.groups_each)

        queue = Queue(jobs, lambda block: appetite(block).groups)
        with (
            GraphSupply(system, jobs, self.control.threads or usable_cores()) as supply,
            _Running(self.control, folder, keep_state, report) as running,
        ):
            while queue and not self.control.out_of_time:
                job = queue.take()
                graphs, liked = supply.get(job), appetite(job.block)
                if queue:
                    supply.order(queue.peek())
                share = max(len(job.groups) / liked.groups, 1 / liked.batches)
                running.wait_for_room(share)
                with running.folder_lock:
                    realizations = np.array(job.block.realizations_of(job.groups))
                    folder.check_graphs(job.block.size, realizations, fingerprints(graphs))
                    state = folder.state_of(job)
                try:
                    simulation = Simulation(system, job, graphs, self.backend, state)
                except MemoryError:
                    (queue.put_back if running.wait_for_room(1) else queue.halve)(job)
                    continue
                running.start(job, simulation, share, aside=liked.batches > 1)
                del simulation, graphs, state  # before the next batch takes its memory
            running.wait_for_room(1)


class _Running:
    """Simulations under way, each with its share of the backend. Leaving the block saves them as they stand."""

    def __init__(self, control: Control, folder: Folder, keep_state: bool, report: Report) -> None:
        self._control, self._folder, self._keep_state, self._report = control, folder, keep_state, report
        self._pool, self._shares = ThreadPoolExecutor(64), dict[Future[None], float]()
        self.folder_lock, self._leaving = threading.Lock(), threading.Event()

    def __enter__(self) -> "_Running":
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._pool.shutdown()

    def wait_for_room(self, share: float) -> bool:
        """Says whether it had to wait."""
        before = len(self._shares)
        while self._shares and sum(self._shares.values()) + share > 1:
            for future in wait(self._shares, return_when=FIRST_COMPLETED).done:
                del self._shares[future]
                future.result()
        return len(self._shares) < before

    def start(self, job: Job, simulation: Simulation, share: float, aside: bool) -> None:
        if aside:
            self._shares[self._pool.submit(self._finish, job, [simulation].pop)] = share
        else:
            self._finish(job, lambda: simulation)

    def _finish(self, job: Job, take: Callable[[], Simulation]) -> None:
        """`take` hands the simulation over, so that the pool does not keep its memory once it is done."""
        simulation, interval = take(), self._control.checkpoint_seconds
        while True:
            with signals_held() as signals:
                until = min(time.monotonic() + interval, self._control.deadline)
                while not simulation.finished:
                    self._report(simulation.stride())
                    if signals or self._leaving.is_set() or time.monotonic() >= until:
                        break
                began, outcome = time.monotonic(), simulation.outcome(self._keep_state)
                with self.folder_lock:
                    self._folder.save(job.block, job.groups, outcome)
                interval = max(self._control.checkpoint_seconds, (time.monotonic() - began) / SAVING_SHARE)
            if simulation.finished or self._control.out_of_time or self._leaving.is_set():
                return
