"""What every stage of a search offers, and what it is given to judge."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from gpu_nmmv.criticality.boundary import final_points
from gpu_nmmv.criticality.cases import Cases, Record
from gpu_nmmv.criticality.search.stages import Report
from gpu_nmmv.criticality.universality import AUTOMATIC
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.samples import Samples, read_samples
from gpu_nmmv.stats.points import Points

MOST_SWEEPS, MOST_ROUNDS = 4**12, 40
"""When to give up. A search that ends well takes about a quarter of these rounds."""

MOST_DOUBTS = 3
"""Rounds that are run for an open claim alone. Each at least doubles the work, so that is eight times or more."""


@dataclass(frozen=True)
class Aim:
    tolerance: float
    sizes: tuple[int, ...] = ()  # if they are given
    exponents: float = 0  # the error of 1/ν, if one is asked for
    universality: str = AUTOMATIC

    @classmethod
    def of(cls, search: dict[str, Any]) -> "Aim":
        """From a manifest."""
        given = {name: search[name] for name in ("exponents", "universality") if name in search}
        return cls(search["tolerance"], tuple(search["size"]), **given)


class Evidence:
    """All that has been run for some β, and what for. Each kind is read when it is first asked for."""

    def __init__(self, record: Record, betas: Collection[float], aim: Aim) -> None:
        self.record, self._betas, self.aim, self.system = record, set(betas), aim, record.system
        self.cases = Cases(record, lambda: self._samples, lambda: self.points)

    @cached_property
    def _blocks(self) -> list[Block]:
        """Without those for the equation of state, which the record reads."""
        blocks = self.record.shelf.folder.manifest.settled_blocks
        return [block for block in blocks if self._betas.intersection(block.betas) and not block.clock.look_sweeps]

    @cached_property
    def _samples(self) -> Samples:
        samples = read_samples(self.record.shelf.folder, self._blocks)
        return samples.where(samples.replicas["beta"].isin(self._betas).to_numpy())

    @cached_property
    def points(self) -> Points:
        return final_points(self._samples)

    def sizes_run(self, beta: float, from_two_starts: bool = False) -> set[int]:
        return {block.size for block in self._blocks if beta in block.betas and bool(block.start) == from_two_starts}


class Step(Protocol):
    """The state of one stage. It holds its next runs, and nothing that does not follow from earlier results."""

    @property
    def error(self) -> float | None:
        """The one that is to meet the tolerance, once there is one."""

    def to_json(self) -> dict[str, Any]: ...

    def update(self, evidence: Evidence) -> Report | None:
        """Judge what it has just run. Either report, or choose the next runs."""

    def review(self, evidence: Evidence) -> Report | None:
        """Drop the runs that it had chosen, and judge anew: the aim or another stage's result has changed."""
