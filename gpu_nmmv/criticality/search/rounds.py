"""Run the searches at all values of β together, round by round.

Each round has three steps: plan some blocks of runs, simulate them, and let every β that ran judge its results. The
plan follows from the results of earlier rounds alone, and the manifest holds the searches as they stood when the
unfinished round was planned. So an interrupted search ends with the same numbers as an unbroken one.

The functions here are generators. They yield the work that they need done, and are resumed when it is done. That lets
the members of a study take turns on one executor.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from gpu_nmmv.criticality.search.at_one_beta import SearchAtBeta, plan_round
from gpu_nmmv.criticality.search.judging import MOST_IN_A_TASK, judge, judge_copies, should_use_other_processes
from gpu_nmmv.criticality.search.magnetization_map import first_map_blocks, longer_map_blocks
from gpu_nmmv.criticality.search.network_shape import why_shape_rules_out_order
from gpu_nmmv.criticality.search.planning.sizes import first_size
from gpu_nmmv.criticality.search.stages.interface import Evidence, SearchTarget
from gpu_nmmv.criticality.search.status_line import SearchProgress, StatusLine
from gpu_nmmv.criticality.verdicts.gathering import EvidenceCache
from gpu_nmmv.networks.families.budget import BudgetSpentError, limit_function_calls
from gpu_nmmv.networks.families.custom import CustomFamily
from gpu_nmmv.runs.execute.completing import complete_blocks, warn_if_ages_capped
from gpu_nmmv.runs.execute.control import Control, ProgressCallback
from gpu_nmmv.runs.execute.coroutines import RunCoroutine, run_in_processes
from gpu_nmmv.runs.execute.executors import CommandResources
from gpu_nmmv.runs.execute.processes import ProcessPool
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.manifest import Manifest, write_manifest
from gpu_nmmv.runs.store.writing.opening import open_for_writing

DEFAULT_FITTING_SECONDS = 0.05
"""A budget reserves this long for each row of the final table, until a round has shown how long the fits take."""

FITTING_MARGIN = 2
"""From then on, it reserves this many times the time that they took."""

MAX_ERROR_RATIO = 2
"""A β waits while another's error is more than this many times its own, so that a budget leaves no β far behind."""


def run_search(
    out: Path,
    plan_manifest: Callable[[], Manifest],
    command: CommandResources,
    control: Control,
    status_line: StatusLine,
) -> RunCoroutine[RunFolder]:
    """Carry on the search in the folder `out` until it ends or the time is up, and return the folder."""
    with open_for_writing(out, plan_manifest, command.executor.describe()) as folder:
        rounds = _Rounds(folder, control, status_line, command.processes)
        with status_line.showing(rounds.progress):
            yield from rounds.run()
        warn_if_ages_capped(folder)
        return folder


def with_largest_errors(searches: list[SearchAtBeta]) -> list[SearchAtBeta]:
    """Return the searches whose errors are not far below the largest.

    A search without an error is always among them. It holds no other search back, since it may never get an error.
    """
    largest_error = max((search.error or 0 for search in searches), default=0)
    return [search for search in searches if search.error is None or MAX_ERROR_RATIO * search.error >= largest_error]


class _Rounds:
    """The loop of rounds for one run folder. `stored` is the manifest's entry `search` (see `manifest_entry.py`)."""

    def __init__(self, folder: RunFolder, control: Control, status_line: StatusLine, processes: ProcessPool) -> None:
        assert folder.manifest.search is not None
        self.folder = folder
        self.manifest = folder.manifest
        self.system = folder.manifest.system
        self.stored = folder.manifest.search
        self.control = control
        self.status_line = status_line
        self.processes = processes
        self.target = SearchTarget.from_stored(self.stored)
        self.cache = EvidenceCache(folder, self.target.universality)
        self.searches = [SearchAtBeta.from_json(state) for state in self.stored["hunts"]]
        self.progress = SearchProgress(self.searches, self.target)
        self._fitting_seconds = DEFAULT_FITTING_SECONDS

    def run(self) -> RunCoroutine[None]:
        """Run the search, and the map of |m| if there is one.

        The map's short runs go first, so that a spent budget still leaves a whole map. Its long runs go last.
        """
        if not self._start_searches():
            self._save()
            return
        if self.manifest.has_unfinished_map:
            yield from self._run_short_map_blocks()
        yield from self._run_rounds()
        if not self.manifest.has_unfinished_search:
            yield from self._finish_map()

    def _start_searches(self) -> bool:
        """Start any searches that have not started, and return whether there was time. Many β take a while."""
        has_work = self.manifest.has_unfinished_search or "retarget" in self.stored
        if has_work and not self._check_network_shape():
            return False
        for search in self.searches:
            if search.stage is None:
                if self.control.out_of_grace():
                    return False
                search.start(self.cache, self.target)
        return True

    def _run_rounds(self) -> RunCoroutine[None]:
        """Judge, plan and simulate in turn, until nothing more is planned or the time is up."""
        blocks = self.manifest.blocks
        if self.stored.pop("retarget", False) and self.stored["blocks_done"]:
            self._retarget()
        while (yield from self._judge()):
            if self.stored["blocks_done"] == len(blocks):  # otherwise an interrupted round has yet to be finished
                self._save(self._plan_next_round())
            round_blocks = blocks[self.stored["blocks_done"] :]
            self._reserve_time_for_table()
            is_finished = yield from self._simulate(blocks)
            if not (is_finished and round_blocks):
                return
            betas_run = {beta for block in round_blocks for beta in block.betas}
            self.stored["unjudged"] = [search.beta for search in self._unfinished() if search.beta in betas_run]
            self.stored["blocks_done"] = len(blocks)

    def _unfinished(self) -> list[SearchAtBeta]:
        return [search for search in self.searches if not search.ending]

    def _retarget(self) -> None:
        """Drop the unfinished round, which was planned for another target, and let every β judge its data anew."""
        del self.manifest.blocks[self.stored["blocks_done"] :]
        evidence = Evidence(self.cache, self.stored["beta"], self.target)
        for search in self.searches:
            search.retarget(evidence)

    def _plan_next_round(self) -> list[Block]:
        due_searches = with_largest_errors(self._unfinished())
        first_realization = max((block.realizations.stop for block in self.manifest.blocks), default=0)
        return plan_round(due_searches, self.system, self.target, first_realization) if due_searches else []

    def _save(self, new_blocks: Sequence[Block] = ()) -> None:
        """Write the manifest, with the present state of the searches and any blocks that they have just planned."""
        self.stored["hunts"] = [search.to_json() for search in self.searches]
        self.manifest.blocks += new_blocks
        write_manifest(self.folder.path, self.manifest)

    # Simulating

    def _simulate(self, blocks: list[Block]) -> RunCoroutine[bool]:
        """Simulate what is missing of these blocks, and return whether there was time for all of it.

        In a study, the member with the lowest total cost goes first, so that the members share a budget evenly.
        """
        total_cost = sum(block.updates for block in self.manifest.blocks_with_map)
        return (yield from complete_blocks(self.folder, blocks, self.control, self._showing_progress, rank=total_cost))

    @contextmanager
    def _showing_progress(self, missing_updates: int) -> Iterator[ProgressCallback]:
        """Provide the function to which the executor reports the updates that it has made."""
        self.progress.estimate_remaining(self.manifest.blocks_to_analyse, missing_updates)
        self.status_line.add_updates(self.progress, 0)
        yield partial(self.status_line.add_updates, self.progress)

    def _reserve_time_for_table(self) -> None:
        """Have simulating stop early enough that the final table can be fitted within the budget."""
        betas = {beta for block in self.manifest.blocks for beta in block.betas}
        self.control.reserved_seconds[self.folder.path] = len(betas) * self._fitting_seconds

    def _run_short_map_blocks(self) -> RunCoroutine[None]:
        """Give the map's new points their first runs, and finish any of its blocks that were interrupted."""
        assert self.manifest.map
        if new_blocks := first_map_blocks(self.manifest):
            self.manifest.map.blocks += new_blocks
            self._save()
        yield from self._simulate(self.manifest.map.blocks)

    def _finish_map(self) -> RunCoroutine[None]:
        """Run the map's points for longer, until none needs that any more or the time is up."""
        while self.manifest.has_unfinished_map:
            assert self.manifest.map
            is_finished = yield from self._simulate(self.manifest.map.blocks)
            if not is_finished:
                return
            longer_blocks = longer_map_blocks(self.folder)
            self.manifest.map.blocks += longer_blocks
            self.manifest.map.done = not longer_blocks
            self._save()

    # Judging

    def _judge(self) -> RunCoroutine[bool]:
        """Let each β that ran in the last round judge it, and return whether there was time for all of them.

        If there was not, the manifest lists the β that are left over.
        """
        betas = set(self.stored.pop("unjudged", []))
        waiting = [search for search in self.searches if search.beta in betas]
        use_other_processes = should_use_other_processes(self.processes, self.system, len(waiting))
        shape_is_checked = not waiting or self._check_network_shape()
        evidence = Evidence(self.cache, betas, self.target)
        start_time = self.control.clock()
        while waiting:
            if not shape_is_checked or self.control.out_of_grace():
                self.stored["unjudged"] = sorted(search.beta for search in waiting)
                self._save()
                return False
            if use_other_processes:
                task_count = min(self.processes.idle_count, len(waiting))
                taken = task_count * MOST_IN_A_TASK
                yield from self._judge_apart([waiting[first:taken:task_count] for first in range(task_count)])
                del waiting[:taken]
            else:
                judge(waiting.pop(0), evidence)
        if betas and not use_other_processes:
            self._fitting_seconds = FITTING_MARGIN * (self.control.clock() - start_time) / len(betas)
        return True

    def _judge_apart(self, groups: list[list[SearchAtBeta]]) -> RunCoroutine[None]:
        """Judge each group of searches in another process, and replace the searches by the copies that come back."""
        tasks = [
            partial(judge_copies, group, self.cache.only_for([search.beta for search in group]), self.target)
            for group in groups
        ]
        for copies, predictions in (yield from run_in_processes(self.processes, tasks)):
            copy_by_beta = {search.beta: search for search in copies}
            # The list is changed in place, because the status line holds it too.
            self.searches[:] = [copy_by_beta.get(search.beta, search) for search in self.searches]
            self.stored["theory"].update(predictions)

    def _check_network_shape(self) -> bool:
        """Store whether the shape of the family's graphs rules out order, and return whether there was time for that.

        A built-in family is checked once. A custom one is checked again whenever larger sizes have been simulated.
        """
        network = self.system.network
        is_ruled_out = bool(self.stored.get("shape"))
        is_checked_for_good = "shape" in self.stored and not isinstance(network, CustomFamily)
        if self.target.sizes or is_ruled_out or is_checked_for_good:
            return True
        largest_size = max((block.size for block in self.manifest.blocks_to_analyse), default=first_size(network))
        if largest_size > self.stored.get("looked_ahead_of", 0):
            try:
                with limit_function_calls(self.control.fraction_of_time_spent):
                    self.stored["shape"] = why_shape_rules_out_order(network, largest_size)
                    self.stored["looked_ahead_of"] = largest_size
            except BudgetSpentError:
                return False
        return True
