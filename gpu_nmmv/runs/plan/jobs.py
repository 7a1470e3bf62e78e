"""Jobs, which are the pieces of work that a backend is given, and a queue that cuts them to a size that fits."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from gpu_nmmv.errors import InputError, checked_integer
from gpu_nmmv.log import log
from gpu_nmmv.runs.plan.blocks import Block

Shard = tuple[int, int]
"""One of several equal shares of a scan, as its index from 0 and the number of shares."""


def parse_shard(text: str | None) -> Shard:
    """Return the shard that is written `i/n`, or the whole scan for None.

    Shard n is the same as shard 0, so that job arrays may count from 0 or from 1.
    """
    if text is None:
        return 0, 1
    index_text, slash, count_text = str(text).partition("/")
    if not slash:
        raise InputError(f"shard '{text}' must be written i/n, as in 3/8")
    count = checked_integer("the number of shards", count_text, 1)
    index = checked_integer("the shard's number", index_text, 0, count)
    return index % count, count


@dataclass(frozen=True)
class Job:
    """Consecutive groups of a block's replicas, which are to be advanced to the end of the block's clock."""

    block: Block
    groups: range  # the numbers of the groups in the block
    sweep: int = 0  # the number of sweeps that they have done already, with the burn-in

    @property
    def replica_count(self) -> int:
        """Return the number of the job's replicas."""
        return len(self.block.replicas_of(self.groups))

    @property
    def realizations(self) -> range:
        """Return the realizations on which the job's replicas run."""
        return self.block.realizations_of(self.groups)

    @property
    def updates(self) -> int:
        """Return the number of single-agent updates that remain to be done."""
        return self.replica_count * self.block.size * (self.block.clock.end - self.sweep)


class JobQueue:
    """Hands out jobs in order, and cuts each to the number of groups that the backend can take.

    `max_groups` gives that number for a block. It is asked once for each block, and the limit is lowered if a job then
    runs out of memory.
    """

    def __init__(self, jobs: list[Job], max_groups: Callable[[Block], int]) -> None:
        self._jobs = deque(jobs)
        self._max_groups = max_groups
        self._limit_by_block: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def peek(self) -> Job:
        """Return the job that `take` would return, and leave it in the queue."""
        job = self._jobs[0]
        if job.block.name not in self._limit_by_block:
            self._limit_by_block[job.block.name] = max(1, self._max_groups(job.block))
        return replace(job, groups=job.groups[: self._limit_by_block[job.block.name]])

    def take(self) -> Job:
        """Remove and return as much of the first job as the limit allows."""
        job = self.peek()
        uncut_job = self._jobs.popleft()
        if remaining_groups := uncut_job.groups[len(job.groups) :]:
            self.put_back(replace(uncut_job, groups=remaining_groups))
        return job

    def put_back(self, job: Job) -> None:
        """Return a job to the front of the queue."""
        self._jobs.appendleft(job)

    def cut_to_realizations(self, job: Job, count: int) -> Job:
        """Return the part of a taken job that lies on its first `count` realizations, and put back the rest."""
        per_realization = job.block.groups_per_realization
        kept_count = count * per_realization - job.groups.start % per_realization
        if remaining_groups := job.groups[kept_count:]:
            self.put_back(replace(job, groups=remaining_groups))
        return replace(job, groups=job.groups[:kept_count])

    def retry_with_half(self, job: Job) -> None:
        """Put back a job that ran out of memory, and limit all jobs of its block to half of its size."""
        if len(job.groups) == 1:
            raise InputError(
                f"too big for this device: {job.replica_count} replicas of {job.block.size} nodes ran out of memory"
            )
        log.warning("Out of memory with %d replicas at once; trying half.", job.replica_count)
        self._limit_by_block[job.block.name] = len(job.groups) // 2
        self.put_back(job)
