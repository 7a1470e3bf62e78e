"""Jobs in this process."""

import time

import numpy as np

from gpu_nmmv.backends import open_backend
from gpu_nmmv.execute.control import Control, Report, signals_held
from gpu_nmmv.execute.graphs import GraphSupply
from gpu_nmmv.execute.simulation import Simulation, fingerprints
from gpu_nmmv.machine import free_memory, usable_cores
from gpu_nmmv.plan.jobs import Job, Queue
from gpu_nmmv.store.folder import Folder

SAVING_SHARE = 0.02
"""However slow the disk, checkpoints take no more of the time than this."""


class Local:
    def __init__(self, control: Control) -> None:
        self.control = control
        self.backend = open_backend(control.backend, control.threads, control.device)

    def describe(self) -> str:
        return f"{self.backend.name} ({self.backend.describe()})"

    def batch_groups(self, group_bytes: int, groups_each: int) -> int:
        return max(1, min(self.backend.batch_groups(group_bytes, groups_each), free_memory() // 3 // group_bytes))

    def run(self, folder: Folder, jobs: list[Job], keep_state: bool, report: Report) -> None:
        system = folder.manifest.system
        queue = Queue(jobs, lambda block: self.batch_groups(block.group_bytes(system), block.groups_each))
        with GraphSupply(system, jobs, self.control.threads or usable_cores()) as supply:
            while queue and not self.control.out_of_time:
                job = queue.take()
                graphs = supply.get(job)
                if queue:
                    supply.order(queue.peek())
                realizations = np.array(job.block.realizations_of(job.groups))
                folder.check_graphs(job.block.size, realizations, fingerprints(graphs))
                try:
                    simulation = Simulation(system, job, graphs, self.backend, folder.state_of(job))
                except MemoryError:
                    queue.halve(job)
                    continue
                self._finish(folder, job, simulation, keep_state, report)
                del simulation, graphs  # before the next batch takes its memory

    def _finish(self, folder: Folder, job: Job, simulation: Simulation, keep_state: bool, report: Report) -> None:
        interval = self.control.checkpoint_seconds
        while True:
            with signals_held() as signals:
                until = min(time.monotonic() + interval, self.control.deadline)
                while not simulation.finished:
                    report(simulation.stride())
                    if signals or time.monotonic() >= until:
                        break
                began = time.monotonic()
                folder.save(job.block, job.groups, simulation.outcome(keep_state))
                interval = max(self.control.checkpoint_seconds, (time.monotonic() - began) / SAVING_SHARE)
            if simulation.finished or self.control.out_of_time:
                return
