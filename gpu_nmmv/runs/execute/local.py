"""Jobs in this process."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.base import Appetite, Backend
from gpu_nmmv.machine import free_memory
from gpu_nmmv.networks.graphs.graph import Graph
from gpu_nmmv.networks.member_labels import call_for_member
from gpu_nmmv.runs.execute.control import Control, signals_held
from gpu_nmmv.runs.execute.graphs import GraphSupply, SharedGraphs
from gpu_nmmv.runs.execute.job_runner import STRIDE_SECONDS, JobRunner, fingerprints
from gpu_nmmv.runs.execute.orders import Order, Runs
from gpu_nmmv.runs.execute.processes import Processes
from gpu_nmmv.runs.plan.jobs import Job, Queue

SAVING_SHARE = 0.02
"""However slow the disk, checkpoints take no more of the time than this."""

OVERFILL = 2
"""Jobs are begun until they would fill the backend so many times. It then stays busy while one is saved or loaded."""

MOST_BATCHES = 1024


class Local:
    def __init__(self, control: Control) -> None:
        self.control = control
        if (asked := (control.backend, control.threads, control.device, control.gpu_kernel)) not in control.opened:
            control.opened[asked] = open_backend(*asked)
        self.backend: Backend = control.opened[asked]

    def describe(self) -> str:
        return f"{self.backend.name} ({self.backend.describe()})"

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        liked, fitting = self.backend.appetite(group_bytes, groups_each), free_memory() // 3 // group_bytes
        groups = max(1, min(liked.groups, fitting))
        return replace(liked, groups=groups, held=max(1, min(liked.held, fitting // groups)))

    def serve(self, runs: Runs[Any], processes: Processes) -> None:
        """Jobs run side by side in threads, if the backend likes that. This thread loads them, and advances runs.

        Orders are begun until their next jobs would fill the backend, so that the graphs for those are made meanwhile.
        """
        feeds: list[_Feed] = []
        shared = SharedGraphs() if runs.unfinished > 1 else None
        with _Running(runs) as running:
            while runs.unfinished:
                while sum(feed.share for feed in feeds) < 1 and (order := runs.take_order()):
                    supply = GraphSupply(order.folder.manifest.system, order.jobs, processes, shared)
                    feeds.append(_Feed(order, self.appetite, supply))
                feed = next((feed for feed in feeds if feed.over or not feed.supply.under_way), None)
                if feed is None:
                    running.pass_time([future for feed in feeds for future in feed.supply.under_way])
                    continue
                while not (feed.over or feed.supply.under_way):
                    self._give_out(feed, running)
                if feed.over:
                    feeds.remove(feed)
                    running.given_out(feed.order)

    def _give_out(self, feed: "_Feed", running: "_Running") -> None:
        """Its next job."""
        order, share, aside = feed.order, feed.share, feed.liked.batches > 1
        job, graphs = call_for_member(order.labels, feed.take)
        if running.wait_for_room(share) and order.control.out_of_time:
            return
        try:
            simulation = call_for_member(order.labels, partial(self._load, order, job, graphs, running.folder_lock))
        except MemoryError:
            (feed.queue.put_back if running.wait_for_room(1) else feed.queue.halve)(job)
        else:
            running.start(order, job, simulation, share, aside)

    def _load(self, order: Order, job: Job, graphs: list[Graph], folder_lock: threading.Lock) -> JobRunner:
        with folder_lock:
            realizations = np.array(job.block.realizations_of(job.groups))
            order.folder.check_graphs(job.block.size, realizations, fingerprints(graphs))
            state = order.folder.state_of(job)
        return JobRunner(order.folder.manifest.system, job, graphs, self.backend, state)


def share_of(job: Job, liked: Appetite) -> float:
    """Of the backend, by whichever it takes most of: memory, lanes, or places for batches."""
    memory = len(job.groups) / (liked.held * liked.groups)
    lanes = min(job.replicas / liked.filled_by, 1) / OVERFILL
    return max(memory, lanes, 1 / liked.batches)


class _Feed:
    """An order whose jobs are being given out. The graphs of its next job are always ordered."""

    def __init__(self, order: Order, appetite: Callable[[int, int], Appetite], supply: GraphSupply) -> None:
        system, self.order, self.supply = order.folder.manifest.system, order, supply
        self._appetite = cache(lambda block: appetite(block.group_bytes(system), block.groups_each))
        self.queue = Queue(order.jobs, lambda block: self._appetite(block).groups)
        self._order_graphs()

    def _order_graphs(self) -> None:
        if not self.over:
            self.supply.order(self.queue.peek())

    @property
    def over(self) -> bool:
        return not self.queue or self.order.control.out_of_time

    @property
    def liked(self) -> Appetite:
        """For its next job, as is `share`."""
        return self._appetite(self.queue.peek().block)

    @property
    def share(self) -> float:
        return share_of(self.queue.peek(), self.liked)

    def take(self) -> tuple[Job, list[Graph]]:
        """Return its next job, cut to the graphs that can be made in half of the time that is left."""
        job = self.queue.take()
        graphs = self.supply.get(job, until=(time.monotonic() + self.order.control.deadline) / 2)
        job = self.queue.cut(job, len(graphs))
        self._order_graphs()
        return job, graphs


class _Running:
    """Simulations under way, each with its share of the backend. Leaving the block saves them as they stand."""

    def __init__(self, runs: Runs[Any]) -> None:
        self._runs, self._pool = runs, ThreadPoolExecutor(MOST_BATCHES)
        self._under_way: dict[Future[None], tuple[Order, float]] = {}
        self._given_out: list[Order] = []
        self.folder_lock, self._leaving = threading.Lock(), threading.Event()
        self._aside = False  # whether the last job went to a thread of its own

    def __enter__(self) -> "_Running":
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._pool.shutdown()

    def wait_for_room(self, share: float) -> bool:
        """Says whether it had to wait."""
        before = len(self._under_way)
        self._collect()
        while self._under_way and sum(taken for _, taken in self._under_way.values()) + share > 1:
            self.pass_time()
        return len(self._under_way) < before

    def pass_time(self, graphs: Sequence[Future[Any]] = ()) -> None:
        """Let a run work on the host if one can, or else wait for the end of a job, an errand or some graphs."""
        awaited: list[Future[Any]] = [*self._under_way, *self._runs.awaited, *graphs]
        if not self._runs.advance():
            wait(awaited, STRIDE_SECONDS, FIRST_COMPLETED)
        self._collect()

    def given_out(self, order: Order) -> None:
        """No more of its jobs will be started."""
        self._given_out.append(order)
        self._collect()
        # With nothing to overlap, all runs place their orders before the next is chosen.
        while not self._aside and self._runs.advance():
            pass

    def _collect(self) -> None:
        for future in [future for future in self._under_way if future.done()]:
            order, _ = self._under_way.pop(future)
            call_for_member(order.labels, future.result)
        busy = {order for order, _ in self._under_way.values()}
        for order in [order for order in self._given_out if order not in busy]:
            self._given_out.remove(order)
            self._runs.hand_back(order)

    def start(self, order: Order, job: Job, simulation: JobRunner, share: float, aside: bool) -> None:
        self._aside = aside
        if aside:
            self._under_way[self._pool.submit(self._finish, order, job, [simulation].pop)] = order, share
        else:
            call_for_member(order.labels, partial(self._finish, order, job, lambda: simulation))

    def _finish(self, order: Order, job: Job, take: Callable[[], JobRunner]) -> None:
        """`take` hands the simulation over, so that the pool does not keep its memory once it is done."""
        simulation, control = take(), order.control
        interval = control.checkpoint_seconds
        while True:
            with signals_held() as signals:
                until = min(time.monotonic() + interval, control.deadline)
                while not simulation.finished:
                    order.report(simulation.stride())
                    if signals or self._leaving.is_set() or time.monotonic() >= until:
                        break
                began, outcome = time.monotonic(), simulation.outcome(order.keep_state)
                order.folder.save(job.block, job.groups, outcome, self.folder_lock)
                interval = max(control.checkpoint_seconds, (time.monotonic() - began) / SAVING_SHARE)
            if simulation.finished or control.out_of_time or self._leaving.is_set():
                return
