"""Running the searches of all β together, round by round.

A round's plan follows from the results of earlier rounds alone, and the manifest holds the searches as
they stood when the open round was planned. So an interrupted search ends as an unbroken one does.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gpu_nmmv.criticality.cases import Record
from gpu_nmmv.criticality.search.display import Display, Outlook
from gpu_nmmv.criticality.search.interface import Aim, Evidence
from gpu_nmmv.criticality.search.judging import MOST_IN_A_TASK, judge, judged, worth_processes
from gpu_nmmv.criticality.search.plane import first_runs, longer_runs
from gpu_nmmv.criticality.search.search import Search, plan
from gpu_nmmv.criticality.search.shape import look_ahead
from gpu_nmmv.criticality.search.sizes import first_size
from gpu_nmmv.criticality.search.stages import Finding
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.budget import BudgetSpent, calls_within
from gpu_nmmv.networks.own import Generated
from gpu_nmmv.runs.execute.control import Control, Report
from gpu_nmmv.runs.execute.executors import Command
from gpu_nmmv.runs.execute.orders import Run, elsewhere
from gpu_nmmv.runs.execute.processes import Processes
from gpu_nmmv.runs.execute.scanning import complete, warn_if_capped
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.manifest import Manifest, refuse_differences, write_manifest
from gpu_nmmv.runs.store.opening import opened

OUT_OF_TIME = "budget spent"

FITTING_SECONDS = 0.05
"""A budget keeps this much for each β's row of the final table, until a round has shown how long the fits take."""

FITTING_MARGIN = 2
"""From then on, it keeps so many times what they took."""

AHEAD = 2
"""A β waits while another's error is this many times its own, so that a budget leaves none far behind."""


def with_search(
    manifest: Manifest, out: Path, sizes: tuple[int, ...], betas: tuple[float, ...], aims: dict[str, Any]
) -> Manifest:
    """The manifest with a new search, or with its own set to other `aims`. Those that are not given stay."""
    if manifest.grids or (manifest.blocks and manifest.search is None):
        raise InputError(f"{out} holds a scan, which a phase diagram cannot join: choose another --out")
    asked: dict[str, Any] = {"size": list(sizes), "beta": list(betas)}
    stored = manifest.search
    if stored:
        refuse_differences(out, {name: stored[name] for name in asked}, asked)
    aim = Aim.of((stored or {}) | asked | aims)
    aims = {"tolerance": aim.tolerance, "exponents": aim.exponents, "universality": aim.universality}
    if not stored:
        stored = asked | aims | {"blocks_done": 0, "hunts": [Search(beta).to_json() for beta in betas], "theory": {}}
    elif aim != Aim.of(stored):
        stored = stored | aims | {"retarget": True}
    return replace(manifest, search=stored)


def run_search(
    out: Path, planned: Callable[[], Manifest], command: Command, control: Control, display: Display
) -> Run[Folder]:
    """Carry the search on until it ends or time is up."""
    with opened(out, planned, command.executor.describe()) as folder:
        rounds = _Rounds(folder, control, display, command.processes)
        with display.following(rounds.searches, rounds.aim) as outlook:
            yield from rounds.run(outlook)
        warn_if_capped(folder)
        return folder


def widest(searches: list[Search]) -> list[Search]:
    """Those that are not far ahead of another. One without an error holds none back, since it may never get one."""
    most = max((each.error or 0 for each in searches), default=0)
    return [each for each in searches if each.error is None or AHEAD * each.error >= most]


class _Rounds:
    def __init__(self, folder: Folder, control: Control, display: Display, processes: Processes) -> None:
        assert folder.manifest.search is not None
        self.folder, self.manifest, self.control, self.display = folder, folder.manifest, control, display
        self.stored, self.system = folder.manifest.search, folder.manifest.system
        self.aim, self.processes = Aim.of(self.stored), processes
        self.record = Record(folder, self.aim.universality)
        self.searches = [Search.from_json(each) for each in self.stored["hunts"]]
        self._fitting_seconds = FITTING_SECONDS

    def run(self, outlook: Outlook) -> Run[None]:
        """A map's short runs go first, so that a budget leaves a whole map. Its long ones wait for the boundary."""
        if not self._start():
            return
        if self.manifest.mapping:
            yield from self._run_for_map(first_runs(self.manifest), outlook)
        yield from self._search(outlook)
        while self.manifest.mapping and not self.manifest.searching and (yield from self._run_for_map([], outlook)):
            assert self.manifest.map
            longer = longer_runs(self.folder)
            self.manifest.map.blocks += longer
            self.manifest.map.done = not longer
            self._save()

    def _run_for_map(self, new: list[Block], outlook: Outlook) -> Run[bool]:
        """Add some blocks to the map, and finish all of its blocks. Return whether there was time for that."""
        assert self.manifest.map
        blocks = self.manifest.map.blocks
        if new:
            blocks += new
            self._save()
        return (yield from self._complete(blocks, outlook))

    def _complete(self, blocks: list[Block], outlook: Outlook) -> Run[bool]:
        """In a study, the member that will have cost least goes first. So a budget is shared evenly."""
        cost = sum(block.updates for block in self.manifest.blocks_with_map)
        return (yield from complete(self.folder, blocks, self.control, partial(self._progress, outlook), rank=cost))

    def _search(self, outlook: Outlook) -> Run[None]:
        manifest, stored = self.manifest, self.stored
        if stored.pop("retarget", False) and stored["blocks_done"]:
            del manifest.blocks[stored["blocks_done"] :]  # the open round was planned for another aim
            evidence = Evidence(self.record, stored["beta"], self.aim)
            for each in self.searches:
                each.retarget(evidence)
        while (yield from self._judge()):
            if stored["blocks_done"] == len(manifest.blocks):
                self._save(self._plan())
            blocks = manifest.blocks[stored["blocks_done"] :]
            self._reserve_for_table()
            done = yield from self._complete(manifest.blocks, outlook)
            if not (done and blocks):
                return
            ran = {beta for block in blocks for beta in block.betas}
            stored["unjudged"] = [each.beta for each in self.searches if not each.ending and each.beta in ran]
            stored["blocks_done"] = len(manifest.blocks)

    @contextmanager
    def _progress(self, outlook: Outlook, lacking: int) -> Iterator[Report]:
        outlook.expect(self.manifest.settled_blocks, lacking)
        self.display.report(outlook, 0)
        yield partial(self.display.report, outlook)

    def _start(self) -> bool:
        """Whether every search has started. With many β that takes a while, so a budget may end first."""
        if (self.manifest.searching or "retarget" in self.stored) and not self._look_ahead():
            self._save()
            return False
        for each in self.searches:
            if not each.stage and self.control.out_of_grace():
                self._save()
                return False
            if not each.stage:
                each.start(self.record, self.aim)
        return True

    def _look_ahead(self) -> bool:
        """Look at the family's larger graphs, if larger ones have run since it was last done. Say if there was time."""
        network, stored = self.system.network, self.stored
        if self.aim.sizes or stored.get("shape") or ("shape" in stored and not isinstance(network, Generated)):
            return True
        simulated = max((block.size for block in self.manifest.settled_blocks), default=first_size(network))
        if simulated > stored.get("looked_ahead_of", 0):
            try:
                with calls_within(self.control.share_spent):
                    stored["shape"], stored["looked_ahead_of"] = look_ahead(network, simulated), simulated
            except BudgetSpent:
                return False
        return True

    def _reserve_for_table(self) -> None:
        betas = {beta for block in self.manifest.blocks for beta in block.betas}
        self.control.reserved[self.folder.path] = len(betas) * self._fitting_seconds

    def _judge(self) -> Run[bool]:
        """Whether every search has judged the last round. The manifest lists those that a budget has left over."""
        unjudged = set(self.stored.pop("unjudged", []))
        waiting = [each for each in self.searches if each.beta in unjudged]
        apart = worth_processes(self.processes, self.system, len(waiting))
        looked_ahead = not waiting or self._look_ahead()
        evidence, began = Evidence(self.record, unjudged, self.aim), self.control.clock()
        while waiting:
            if not looked_ahead or self.control.out_of_grace():
                self.stored["unjudged"] = sorted(each.beta for each in waiting)
                self._save()
                return False
            if apart:
                tasks = min(self.processes.idle, len(waiting))
                some, waiting = waiting[: tasks * MOST_IN_A_TASK], waiting[tasks * MOST_IN_A_TASK :]
                yield from self._judge_apart([some[first::tasks] for first in range(tasks)])
            else:
                judge(waiting.pop(0), evidence)
        if unjudged and not apart:
            self._fitting_seconds = FITTING_MARGIN * (self.control.clock() - began) / len(unjudged)
        return True

    def _judge_apart(self, shares: list[list[Search]]) -> Run[None]:
        """Each share in another process, which works on copies."""
        records = [self.record.only_for([each.beta for each in share]) for share in shares]
        tasks = [partial(judged, share, record, self.aim) for share, record in zip(shares, records)]
        for searches, notes in (yield from elsewhere(self.processes, tasks)):
            by_beta = {each.beta: each for each in searches}
            self.searches[:] = [by_beta.get(each.beta, each) for each in self.searches]
            self.stored["theory"].update(notes)

    def _plan(self) -> list[Block]:
        active = [each for each in self.searches if not each.ending]
        first = max((block.realizations.stop for block in self.manifest.blocks), default=0)
        due = widest(active)
        return plan(due, self.system, first) if due else []

    def _save(self, planned: Sequence[Block] = ()) -> None:
        self.stored["hunts"] = [each.to_json() for each in self.searches]
        self.manifest.blocks += planned
        write_manifest(self.folder.path, self.manifest)


def outcomes(manifest: Manifest) -> dict[float, tuple[Finding | None, str]]:
    """How the search stands for each β: its ending, and that in words."""
    return {
        each["beta"]: (Finding(each["ending"]), each["outcome"]) if each["ending"] else (None, OUT_OF_TIME)
        for each in (manifest.search or {})["hunts"]
    }
