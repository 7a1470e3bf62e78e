"""Carrying out the runs of a command, in this process or on a cluster."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, Protocol, TypeAlias

from gpu_nmmv.log import log, message_prefix, without_progress
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.runs.execute.cluster import Cluster, connect
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.local import Local
from gpu_nmmv.runs.execute.orders import Result, Run, Runs
from gpu_nmmv.runs.execute.processes import Processes
from gpu_nmmv.runs.execute.progress import Bar


class Executor(Protocol):
    def describe(self) -> str: ...

    def serve(self, runs: Runs[Any], processes: Processes) -> None:
        """Carry out their orders, and let them work on the host meanwhile, until all have ended."""


class Command:
    """What the runs of one command share."""

    def __init__(self, control: Control, runs: int, stack: ExitStack) -> None:
        self._control, self._stack, self.runs = control, stack, runs
        self.bar = stack.enter_context(Bar(control.progress, runs))
        self.processes = stack.enter_context(Processes(control.threads))

    @cached_property
    def executor(self) -> Executor:
        """Opened when it is first needed, so that a run can refuse its work without that wait."""
        control = self._control
        with message_prefix(""):
            if control.scheduler is None and control.device != "all":
                executor: Executor = Local(control)
            else:
                executor = Cluster(self._stack.enter_context(connect(control)), control)
            log.info("Backend: %s.", executor.describe())
        return executor


Start: TypeAlias = Callable[[Command, Control], Run[Result]]
"""Makes a run, which is to end when its Control says."""


def side_by_side(starts: Sequence[tuple[Labels, Start[Result]]], control: Control) -> list[Result]:
    """What each run returns. Their labels are those of a study's members, and empty for a run of its own."""
    with without_progress(not control.progress), ExitStack() as stack:
        command = Command(control, len(starts), stack)
        with Runs([(labels, partial(start, command)) for labels, start in starts], control) as runs:
            while not runs.waiting and runs.advance():
                pass
            if runs.unfinished:
                command.executor.serve(runs, command.processes)
            return runs.results()
