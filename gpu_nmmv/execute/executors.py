"""Carrying out a run's jobs, in this process or on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from gpu_nmmv.execute.cluster import Cluster, connect
from gpu_nmmv.execute.control import Control, Report
from gpu_nmmv.execute.local import Local
from gpu_nmmv.log import log
from gpu_nmmv.plan.jobs import Job
from gpu_nmmv.store.folder import Folder


class Executor(Protocol):
    control: Control

    def describe(self) -> str: ...

    def run(self, folder: Folder, jobs: list[Job], keep_state: bool, report: Report) -> None:
        """Return when the jobs are done, or saved as they stand once time is up."""


@contextmanager
def open_executor(control: Control) -> Iterator[Executor]:
    if control.scheduler is None and control.device != "all":
        yield announced(Local(control))
        return
    with connect(control) as client:
        yield announced(Cluster(client, control))


def announced(executor: Executor) -> Executor:
    if executor.control.opened.get("announced") != (described := executor.describe()):
        log.info("Backend: %s.", described)
        executor.control.opened["announced"] = described
    return executor
