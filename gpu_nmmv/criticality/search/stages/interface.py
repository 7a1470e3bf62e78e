"""What every stage of a search receives, what it must offer, and the limits at which it gives up.

A stage receives `Evidence`: the finished runs, and the accuracy that the user asked for. It offers the methods of
`StageState`, through which the search drives it without knowing which stage it is.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from gpu_nmmv.criticality.search.stages.findings import StageReport
from gpu_nmmv.criticality.transition import points_for_scaling
from gpu_nmmv.criticality.universality import AUTOMATIC
from gpu_nmmv.criticality.verdicts.gathering import Cases, EvidenceCache
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.store.reading.samples import Samples, read_samples
from gpu_nmmv.stats.points import Points

MAX_SWEEPS = 4**12
"""A stage gives up if it needs runs that are longer than this."""

MAX_ROUNDS = 40
"""A stage gives up after this many rounds. A search that ends well takes about a quarter of them."""

MAX_INCONCLUSIVE_ROUNDS = 3
"""The most rounds that are run only because a claim behind f_c is still open, when the error already suffices.

Each such round at least doubles the work, so together they multiply it by eight or more.
"""


@dataclass(frozen=True)
class SearchTarget:
    """What the user asked a search to achieve."""

    tolerance: float  # the largest acceptable error of f_c
    sizes: tuple[int, ...] = ()  # the user's sizes; empty if the search chooses them
    exponent_tolerance: float = 0  # the largest acceptable error of 1/ν; 0 if no exponents are wanted
    universality: str = AUTOMATIC  # the universality class that the user declared

    @classmethod
    def from_stored(cls, search: dict[str, Any]) -> "SearchTarget":
        """Read the target from a manifest's entry `search`."""
        return cls(
            tolerance=search["tolerance"],
            sizes=tuple(search["size"]),
            exponent_tolerance=search.get("exponents", 0),
            universality=search.get("universality", AUTOMATIC),
        )


class Evidence:
    """The finished runs at some values of β, and the target against which they are judged.

    The runs are read from the folder when they are first needed. `cases` gives the fits and verdicts for each β, and
    `record` holds what outlasts a round, such as the mean-field predictions.
    """

    def __init__(self, cache: EvidenceCache, betas: Collection[float], target: SearchTarget) -> None:
        self.record = cache
        self.system = cache.system
        self.target = target
        self.cases = Cases(cache, lambda: self._samples, lambda: self.points)
        self._betas = set(betas)

    @cached_property
    def points(self) -> Points:
        """Return the means and errors at each point, from the longest runs of each size and β."""
        return points_for_scaling(self._samples)

    def sizes_run(self, beta: float, from_two_starts: bool = False) -> set[int]:
        """Return the sizes that have ordinary runs at this β, or else those that have runs from both starts."""
        return {block.size for block in self._blocks if beta in block.betas and bool(block.start) == from_two_starts}

    @cached_property
    def _blocks(self) -> list[Block]:
        """Return the finished blocks, except those with flip-balance measurements, which `record` reads itself."""
        blocks = self.record.series_cache.folder.manifest.blocks_to_analyse
        return [block for block in blocks if self._betas.intersection(block.betas) and not block.clock.balance_interval]

    @cached_property
    def _samples(self) -> Samples:
        """Return the replicas at these values of β. Their blocks may hold other values as well."""
        samples = read_samples(self.record.series_cache.folder, self._blocks)
        return samples.where(samples.replicas["beta"].isin(self._betas).to_numpy())


class StageState(Protocol):
    """The state of one stage at one β.

    It holds the stage's next runs. All of it follows from earlier results, so that an interrupted search goes on
    exactly as an unbroken one would.
    """

    @property
    def error(self) -> float | None:
        """Return the error that has to meet the tolerance, or None if there is no estimate yet."""

    def to_json(self) -> dict[str, Any]:
        """Return the state as the manifest stores it."""

    def update(self, evidence: Evidence) -> StageReport | None:
        """Judge the latest round. Return a report if the stage is over, and otherwise plan its next runs."""

    def review(self, evidence: Evidence) -> StageReport | None:
        """Drop the planned runs and judge the data anew, because the target or another stage's result has changed."""
