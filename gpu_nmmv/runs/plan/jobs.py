"""Jobs: what is to be computed, handed out in pieces that fit."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from gpu_nmmv.errors import InputError, checked_integer
from gpu_nmmv.log import log
from gpu_nmmv.runs.plan.blocks import Block

Shard = tuple[int, int]


def parse_shard(text: str | None) -> Shard:
    """`i/n`. Shard n is shard 0, so that job arrays may count from 0 or from 1."""
    if text is None:
        return 0, 1
    index, slash, count = str(text).partition("/")
    if not slash:
        raise InputError(f"shard '{text}' must be written i/n, as in 3/8")
    total = checked_integer("the number of shards", count, 1)
    return checked_integer("the shard's number", index, 0, total) % total, total


@dataclass(frozen=True)
class Job:
    """Consecutive groups of a block, which have done `sweep` sweeps."""

    block: Block
    groups: range
    sweep: int = 0

    @property
    def replicas(self) -> int:
        return int(self.block.first_replica(self.groups.stop) - self.block.first_replica(self.groups.start))

    @property
    def updates(self) -> int:
        """Those that remain."""
        return self.replicas * self.block.size * (self.block.clock.end - self.sweep)


class Queue:
    """Cuts jobs to `limit(block)` groups, and to half of any job that ran out of memory."""

    def __init__(self, jobs: list[Job], limit: Callable[[Block], int]) -> None:
        self._jobs, self._limit = deque(jobs), limit
        self._limits: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def peek(self) -> Job:
        job = self._jobs[0]
        if job.block.name not in self._limits:
            self._limits[job.block.name] = max(1, self._limit(job.block))
        return replace(job, groups=job.groups[: self._limits[job.block.name]])

    def take(self) -> Job:
        job, whole = self.peek(), self._jobs.popleft()
        if rest := whole.groups[len(job.groups) :]:
            self.put_back(replace(whole, groups=rest))
        return job

    def put_back(self, job: Job) -> None:
        self._jobs.appendleft(job)

    def cut(self, job: Job, realizations: int) -> Job:
        """Return the part of a taken job that lies on its first so many realizations, and put back the rest."""
        per_realization = job.block.groups_each
        kept = realizations * per_realization - job.groups.start % per_realization
        if rest := job.groups[kept:]:
            self.put_back(replace(job, groups=rest))
        return replace(job, groups=job.groups[:kept])

    def halve(self, job: Job) -> None:
        if len(job.groups) == 1:
            raise InputError(
                f"too big for this device: {job.replicas} replicas of {job.block.size} nodes ran out of memory"
            )
        log.warning("Out of memory with %d replicas at once; trying half.", job.replicas)
        self._limits[job.block.name] = len(job.groups) // 2
        self.put_back(job)
