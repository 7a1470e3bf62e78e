"""Carry out all runs of one command side by side, in this process or on a cluster."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, Protocol, TypeAlias

from gpu_nmmv.log import log, message_prefix, without_progress
from gpu_nmmv.networks.member_labels import Labels
from gpu_nmmv.runs.execute.cluster import DaskExecutor, connect
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.coroutines import Result, RunCoroutine, RunScheduler
from gpu_nmmv.runs.execute.local import LocalExecutor
from gpu_nmmv.runs.execute.processes import ProcessPool
from gpu_nmmv.runs.execute.progress_bars import ProgressBar


class Executor(Protocol):
    """Something that simulates the jobs which runs request, and saves them in the runs' folders."""

    def describe(self) -> str:
        """Return the hardware that is used, in a few words."""

    def serve(self, runs: RunScheduler[Any], processes: ProcessPool) -> None:
        """Carry out the runs' job requests, and let the runs work on the host meanwhile, until all have ended."""


class CommandResources:
    """What the runs of one command share: the progress bar, a pool of processes, and the executor.

    They are closed when `cleanup` is.
    """

    def __init__(self, control: Control, run_count: int, cleanup: ExitStack) -> None:
        self._control = control
        self._cleanup = cleanup
        self.run_count = run_count
        self.progress_bar = cleanup.enter_context(ProgressBar(control.progress, run_count))
        self.processes = cleanup.enter_context(ProcessPool(control.threads))

    @cached_property
    def executor(self) -> Executor:
        """Return the executor. It is opened only when first needed, so that bad input is refused without that wait."""
        control = self._control
        executor: Executor
        with message_prefix(""):  # these messages are about the command, and not about the member that happens to ask
            if control.scheduler is None and control.device != "all":
                executor = LocalExecutor(control)
            else:
                executor = DaskExecutor(self._cleanup.enter_context(connect(control)), control)
            log.info("Backend: %s.", executor.describe())
        return executor


CoroutineFactory: TypeAlias = Callable[[CommandResources, Control], RunCoroutine[Result]]
"""A function that makes a run's coroutine. The `Control` that it is given has the run's own time limit."""


def run_side_by_side(
    labelled_runs: Sequence[tuple[Labels, CoroutineFactory[Result]]], control: Control
) -> list[Result]:
    """Carry out the runs, and return their results in the same order.

    Each run comes with its labels in a study. They are empty for a run that is not a member of one.
    """
    with without_progress(not control.progress), ExitStack() as cleanup:
        resources = CommandResources(control, len(labelled_runs), cleanup)
        coroutine_makers = [(labels, partial(make_coroutine, resources)) for labels, make_coroutine in labelled_runs]
        with RunScheduler(coroutine_makers, control) as runs:
            # If no run ever requests a job, no executor is opened.
            while not runs.waiting_requests and runs.advance():
                pass
            if runs.unfinished_count:
                resources.executor.serve(runs, resources.processes)
            return runs.results()
