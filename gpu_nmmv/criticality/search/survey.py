"""Runs from an ordered and from a random start, which find where each phase ends.

On one size they are the stage SURVEY, which only places the transition. On larger ones they are TWO_STARTS, which
follows both ends of a jump that the equation of state cannot reach, or shows that there is no order.
"""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any, Self

from gpu_nmmv.criticality.by_two_starts import by_two_starts
from gpu_nmmv.criticality.cases import Record
from gpu_nmmv.criticality.coexistence import End, Loop
from gpu_nmmv.criticality.grounds import TREND_SIZES
from gpu_nmmv.criticality.search import brackets, stages
from gpu_nmmv.criticality.search.brackets import LIMITS, Bracket
from gpu_nmmv.criticality.search.interface import MOST_ROUNDS, Evidence
from gpu_nmmv.criticality.search.rungs import POINTS, REPEATS, length_above
from gpu_nmmv.criticality.search.sizes import LARGEST, first_size, next_size
from gpu_nmmv.criticality.search.stages import Finding, Report
from gpu_nmmv.criticality.verdict import Answer, Claim, Remedy
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.runs.plan.blocks import Block, make_clock
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.samples import STARTS

FIRST_SIZE, GROWTH = 400, 3
"""The fewest nodes to begin with, at which the m of disorder is well below ORDERED_M; and the least factor to the next
size, over which an end moves by about as much as it still has to."""

MOST_SIZES = TREND_SIZES + 2
"""After these, an open claim is left open. Each size takes eight times the work of the last."""

REALIZATIONS, COSTLY = 4, 10**4
"""The graphs of each start in a round; half as many from so many nodes on, and while it only places the ends."""

PACES = 64
"""A first run lasts so many times from one flip of an agent to its next, enough for disorder's m to change sign often.
Each size doubles it."""

BETWEEN, FINE = 2, 0.02
"""An end is found once so many points lie within it, which gives its width; or once it is narrowed to so much of z,
about 1% of the noise."""

ROUGH = 0.12
"""In z: enough to place the curve's runs, which reach three times as far."""


@dataclass
class Survey:
    beta: float
    size: int
    sweeps: int
    brackets: list[Bracket]  # of each start
    floor: float  # the lowest z that is tried
    rounds: int = 0
    located: bool = False  # whether its first size is behind it
    error: float | None = None
    exponent_error: None = None

    @classmethod
    def start(cls, record: Record, beta: float) -> Self:
        """Around theory's ends, where it has them."""
        system, axis = record.system, record.system.rule.axis
        size = _at_least(system, first_size(system.network), FIRST_SIZE)
        whole, ends = brackets.whole_range(system, size), record.witness(beta).ends(size)
        around = [
            brackets.about(axis, axis.z(end)) if 0 < end < axis.top and whole[0] < axis.z(end) < whole[1] else whole
            for end in (reversed(ends) if ends else (0, 0))
        ]
        return cls(beta, size, length_above(PACES * brackets.pace(system, beta, size, around[0])), around, whole[0])

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        fields: dict[str, Any] = stored | {"brackets": [tuple(each) for each in stored["brackets"]]}
        return cls(**fields)

    @classmethod
    def plan(cls, surveys: list["Survey"], axis: Axis, first_realization: int) -> list[Block]:
        points, blocks = defaultdict[tuple[int, int, int], list[tuple[float, float]]](list), list[Block]()
        for each in surveys:
            graphs = REALIZATIONS if each.located and each.size < COSTLY else REALIZATIONS // 2
            points[each.size, each.sweeps, graphs] += [(each.beta, noise) for noise in each.noise(axis)]
        for (size, sweeps, graphs), of_runs in sorted(points.items()):
            for start in STARTS[1:]:
                first, clock = first_realization + REALIZATIONS * len(blocks), make_clock(sweeps // 2, sweeps // 2)
                blocks.append(
                    Block(size, tuple(of_runs), range(first, first + graphs), range(REPEATS), clock, start=start)
                )
        return blocks

    def noise(self, axis: Axis) -> list[float]:
        """One grid over both brackets, unless that would leave either with less than its share of the points."""
        lows, highs = zip(*self.brackets)
        if max(highs) - min(lows) <= 2 * min(high - low for low, high in self.brackets):
            return brackets.spread(axis, (min(lows), max(highs)), 2 * POINTS)
        return sorted({noise for each in self.brackets for noise in brackets.spread(axis, each, POINTS)})

    def update(self, evidence: Evidence) -> Report | None:
        self.rounds += 1
        axis, loops = evidence.system.rule.axis, evidence.cases.loops(self.beta)
        ends = [loops[-1].end(start) for start in STARTS[1:]]
        found = [self._found(axis, end, evidence.aim.tolerance) for end in ends]
        self.size, self.sweeps = loops[-1].size, loops[-1].sweeps
        self.brackets = [self._around(axis, end, before) for end, before in zip(ends, self.brackets)]
        if math.isnan(ends[0].above) and brackets.out_of_range(self.brackets[0]):
            return brackets.range_used_up(axis)
        if self.located and found[0] and (found[1] or not loops[-1].coexists):
            return self._judge(evidence, loops)
        if not self.located and (all(found) or (evidence.system.network.complete and self.curve_reaches(evidence))):
            return stages.LOCATED
        return stages.unsettled(self.rounds) if self.rounds >= MOST_ROUNDS else None

    def review(self, evidence: Evidence) -> Report | None:
        if not evidence.sizes_run(self.beta, from_two_starts=True):
            return None
        self.rounds = 0
        return self.update(evidence)

    def ends(self, evidence: Evidence) -> tuple[float, float]:
        """About where disorder and order end; NaN if they do not. On the complete graph, theory knows."""
        if evidence.system.network.complete and (exact := evidence.record.witness(self.beta).ends(self.size)):
            return exact
        loop = evidence.cases.loops(self.beta)[-1]
        lower, upper = loop.end("random").value, loop.end("ordered").value
        return (upper, lower) if lower > upper else (lower, upper)

    def curve_reaches(self, evidence: Evidence) -> bool:
        """Whether the class is mean field, and disorder gives way at some noise both here and in theory."""
        record, axis = evidence.record, evidence.system.rule.axis
        expected = record.witness(self.beta).ends(self.size)
        inside = all(0 < end < axis.top and self.floor < axis.z(end) for end in self.ends(evidence))
        return bool(inside and expected and expected.noise > 0 and record.kind(self.beta, self.size).mean_field)

    def _found(self, axis: Axis, end: End, tolerance: float) -> bool:
        """The first size only places the next runs, so the tolerance is not for it."""
        if math.isnan(end.below):
            return bool(axis.z(end.above) < self.floor + FINE)
        width = axis.z(end.above) - axis.z(end.below)
        narrow = width < FINE and end.above - end.below < tolerance if self.located else width < ROUGH
        return bool(end.between >= BETWEEN or narrow)

    def _around(self, axis: Axis, end: End, before: Bracket) -> Bracket:
        low, high, span = axis.z(end.below), axis.z(end.above), 2 * (before[1] - before[0])
        if math.isnan(low):
            return max(high - span, self.floor), max(high, self.floor + 1)
        if math.isnan(high):
            return min(low, LIMITS[1] - 1), min(low + span, LIMITS[1])
        spare = (high - low) / (2 if end.between >= BETWEEN else POINTS)
        return max(low - spare, self.floor), high + spare

    def _judge(self, evidence: Evidence, loops: list[Loop]) -> Report | None:
        system, witness, tolerance = evidence.system, evidence.record.witness(self.beta), evidence.aim.tolerance
        verdict = by_two_starts(loops, witness, tolerance, evidence.record.kind(self.beta, self.size).mean_field)
        self.error = verdict.error if verdict.has_ends else None
        if verdict.answer(Claim.LIMIT) is Answer.NO:
            why = f"no order lasts on up to {self.size} nodes"
            return stages.gave_up(f"no transition, since {why}", Finding.NO_TRANSITION)
        ordered = not math.isnan(loops[-1].end("ordered").below)
        if ordered and not verdict.has_ends and len(loops) >= TREND_SIZES:
            return Report(Finding.ONE_PHASE)
        if not verdict.open and verdict.error <= tolerance:
            return stages.REACHED
        if verdict.open and (len(loops) >= MOST_SIZES or any(each.remedy is Remedy.NOTHING for each in verdict.open)):
            return stages.undecided()
        if (larger := _at_least(system, self.size, GROWTH * self.size)) > LARGEST:
            return stages.too_few_nodes(self.size)
        pace = brackets.pace(system, self.beta, larger, self.brackets[0]) if ordered else 0
        self.size, self.sweeps = larger, max(2 * self.sweeps, length_above(2 * PACES * pace))
        return None


def _at_least(system: System, size: int, nodes: int) -> int:
    while size < nodes:
        size = next_size(system.network, size)
    return size
