"""A ladder of sizes at one β, grown until its errors meet their aims or until it has served as a pilot."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_nmmv.criticality.averaging import Average
from gpu_nmmv.criticality.boundary import FEWEST_SIZES, Transition, columns
from gpu_nmmv.criticality.cases import Record
from gpu_nmmv.criticality.grounds import hidden_core
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.levels import Level
from gpu_nmmv.criticality.powers import Powers, dimension_of, estimates, powers
from gpu_nmmv.criticality.search import brackets, effort, placing, stages
from gpu_nmmv.criticality.search.brackets import Bracket
from gpu_nmmv.criticality.search.interface import MOST_DOUBTS, MOST_SWEEPS, Aim, Evidence
from gpu_nmmv.criticality.search.rungs import (
    POINTS,
    SHARE,
    TIMES_PLANNED,
    TRIAL,
    WIDE_POINTS,
    WIDE_SHARE,
    Climb,
    Rung,
    amount,
    length_above,
    shares,
)
from gpu_nmmv.criticality.search.sizes import LARGEST, first_size, next_size, out_of_reach
from gpu_nmmv.criticality.search.stages import Finding, Report
from gpu_nmmv.criticality.universality import doublings_for_modules
from gpu_nmmv.criticality.verdict import NO_LIMIT, NO_ORDER, Answer, Claim, Remedy, Verdict
from gpu_nmmv.networks.network import Network

FIRST_SIZES = FEWEST_SIZES + 1
"""Behind any answer, so that the fit has been tested. Exponents and the test of a declared class take one more."""

PILOT_SHARE = SHARE // 2
"""Replicas of each point of a pilot. Its f_c only places and checks the equation of state, so it takes half."""

LOCATED = 1 / 5
"""A pilot's error must be below this share of f_c, and of its distance from the end of the noise. That is 0.2 in z, so
f_c then lies within the depth of the curve's runs."""

MOST_ROUNDS = 80
"""Twice those of other stages, since each size takes two or three to place."""

CHEAP = 2**23
"""Nodes times sweeps of a run, up to which a ladder that sees no order tries yet another size, since that takes only
seconds."""

SLOW_GRAPH = 2000
"""The sweeps of one β's replicas that take as long as a graph that is slow to make."""

FIRST_GROWTH = {0: (0.5, 0.5), 2: (0.5, 1.1), 3: (0.53, 0.7)}
"""By dimension, the powers of N in a slope and in tau, to place the second size; later ones follow the data."""


def pilot_sizes(record: Record, beta: float, aim: Aim) -> int:
    """Enough to reach the sizes at which the equation of state can begin; 0 if it does not apply."""
    if aim.sizes:
        return 0
    network = record.system.network
    kind = record.kind(beta, first_size(network))
    if not kind.mean_field:
        return 0
    return (FIRST_SIZES + 1 if kind.loose else FEWEST_SIZES) + doublings_for_modules(network)


def _points(aim: Aim) -> int:
    return WIDE_POINTS if aim.exponents else POINTS


@dataclass
class Ladder(Climb):
    pilot: int = 0  # sizes from which the equation of state may take over, if it applies
    found: tuple[float, float] | None = None  # f_c and its error, when it did

    @classmethod
    def start(cls, record: Record, beta: float, aim: Aim, bracket: Bracket | None = None) -> Self:
        system = record.system
        size = aim.sizes[0] if aim.sizes else first_size(system.network)
        bracket = bracket or brackets.first_bracket(system, beta, size)
        rung = Rung(size, bracket, length_above(brackets.trial_sweeps(system, beta, size, bracket)))
        return cls(beta, [rung], pilot=pilot_sizes(record, beta, aim))

    def _share(self, aim: Aim) -> int:
        return WIDE_SHARE if aim.exponents else PILOT_SHARE if self.pilot else SHARE

    def _more_for_slope(self, replicas: int) -> int:
        return shares(replicas)

    def update(self, evidence: Evidence) -> Report | None:
        """Judge the rungs that have just run, or whose level has moved, and say what each is to run next."""
        self.rounds += 1
        case = evidence.cases.at(self.beta)
        reports = [self._settle(rung, case.transition, evidence.aim) for rung in self.rungs]
        report = next(filter(None, reports), None) or self._lacks_order(case)
        if not report and all(rung.sound for rung in self.rungs):
            report = self._grow(evidence, case)
        if not report and (self.rounds >= MOST_ROUNDS or max(rung.sweeps for rung in self.rungs) > MOST_SWEEPS):
            return stages.unsettled(self.rounds)
        return report

    def review(self, evidence: Evidence) -> Report | None:
        ran = evidence.sizes_run(self.beta)
        self.rungs = [rung for rung in self.rungs if rung.size in ran] or self.rungs
        if self.rungs[0].size not in ran:
            return None
        self.rounds, self.doubts = 0, max(self.doubts - 1, 0)
        for rung in self.rungs:
            rung.wanted = 0
        return self.update(evidence)

    def _settle(self, rung: Rung, transition: Transition, aim: Aim) -> Report | None:
        points, binder, wide = transition.points, transition.kind.binder, bool(aim.exponents)
        curve = next((curve for curve in transition.curves if curve.size == rung.size), None)
        if curve is None:
            return stages.gave_up("the magnetization is always 0")
        level = next((each for each in transition.levels if each.size == rung.size), None)
        placed = placing.placed(curve, level, binder, wide)
        if placed and rung.sound and not rung.wanted and rung.points == _points(aim):
            return None
        wanted = placing.wanted(curve, level, binder, rung.bracket, wide)
        rung.sweeps = max(rung.sweeps, int(points.table["sweeps"][curve.rows].max()))  # shorter runs would not count
        longer = rung.lengthen(
            points.table.loc[level.curve.rows if level and not wide else placing.nearest(curve, wanted)]
        )
        rung.sound = bool(placed and not longer and level and amount(points, level.curve) >= self._share(aim) * 3 / 4)
        # Points in the right place can be too noisy. New ones beside them, on other graphs, would only blur the slope.
        blurred = not (level or longer) and rung.points == _points(aim) and placing.alike(wanted, rung.bracket)
        if (longer or not placed or wide) and not blurred:
            rung.bracket, rung.points = wanted, _points(aim)
        more = self._more_for_slope(amount(points, curve.at(np.isin(curve.rows, placing.nearest(curve, wanted)))))
        rung.wanted = 0 if rung.sound else self._share(aim) if level else more if blurred else TRIAL
        return brackets.range_used_up(curve.axis) if not placed and brackets.out_of_range(wanted) else None

    def _lacks_order(self, case: Case) -> Report | None:
        """Runs start ordered, so those that are still too short can only overstate the order."""
        last, transition = self.rungs[-1], case.transition
        enough = len(transition.levels) >= FEWEST_SIZES and 2 * last.size * last.sweeps > CHEAP
        falls = enough and not transition.kind.vouched and transition.order.absent
        if not (falls and case.ladder.judgements[Claim.LIMIT].flag == NO_ORDER):
            return None
        why = f"up to {transition.levels[-1].size} nodes the order falls with size"
        return stages.gave_up(f"no transition, since {why}", Finding.NO_TRANSITION)

    def _grow(self, evidence: Evidence, case: Case) -> Report | None:
        aim, network, transition, witness = evidence.aim, evidence.system.network, case.transition, case.witness
        assert witness
        larger = self._above(evidence, transition, next_size(network, self.rungs[-1].size))
        if witness.diverges:
            return self._confirm_no_limit(case.ladder, larger[0])
        tested = len(self.rungs) >= FIRST_SIZES + transition.kind.declared
        piloting = bool(self.pilot and transition.kind.mean_field)
        if tested and not piloting and out_of_reach(witness, aim.tolerance) and math.isfinite(case.ladder.f_c.value):
            return stages.OUT_OF_REACH
        if core := hidden_core(witness, self.rungs[-1].size):
            if core.remedy is Remedy.LARGER_SIZE:
                return self._add(larger[0])
            if tested:
                return stages.undecided()
        # The equation of state measures the order itself, so a pilot need not have seen it.
        expected = piloting and case.order_expected and not transition.order.absent
        if transition.limit is None or transition.limit.failed or not (transition.order.seen or expected):
            return self._add(larger[0])
        if aim.exponents and not self._exponents_met(evidence, transition):
            return self._plan_exponents(evidence, transition, larger[0])

        fitted = transition.limit.of(lambda fit: fit.estimate)
        if piloting:
            room = min(fitted.value, evidence.system.rule.axis.top - fitted.value)
            if len(self.rungs) < self.pilot:
                return self._add(larger[0])
            if self.found or fitted.error < LOCATED * room:
                self.found = case.extrapolated.value, case.extrapolated.error
                return stages.LOCATED
            return self._sharpen(evidence, transition, larger, LOCATED * room)
        if not tested:
            return self._add(larger[0])
        self.error = case.ladder.error
        if fitted.error > aim.tolerance:
            return self._sharpen(evidence, transition, larger, aim.tolerance)
        if case.ladder.error > aim.tolerance:  # by what theory expects these sizes to miss
            return self._add(larger[0])
        return self._settle_claims(case.ladder, larger[0]) if case.ladder.open else stages.REACHED

    def _confirm_no_limit(self, verdict: Verdict, larger: Rung) -> Report | None:
        if verdict.judgements[Claim.LIMIT].flag == NO_LIMIT:
            return stages.gave_up("f_c has no limit", Finding.NO_LIMIT)
        return self._add(larger) if len(self.rungs) < FEWEST_SIZES else self._settle_claims(verdict, larger)

    def _settle_claims(self, verdict: Verdict, larger: Rung) -> Report | None:
        """All that a ladder can do for an open claim is to climb on."""
        self.doubts += 1
        if self.doubts <= MOST_DOUBTS and all(each.remedy is not Remedy.NOTHING for each in verdict.open):
            return self._add(larger)
        may_jump = verdict.answer(Claim.CONTINUOUS) is Answer.OPEN
        return stages.undecided(Finding.MAY_JUMP if may_jump else Finding.UNDECIDED)

    def _sharpen(
        self, evidence: Evidence, transition: Transition, larger: tuple[Rung, np.ndarray], aim: float
    ) -> Report | None:
        assert transition.limit
        network, fit, used = evidence.system.network, transition.limit.best, transition.fitted_levels
        last, (rung, expected) = transition.levels[-1], larger
        expected[1] = fit.value + (last.noise - fit.value) * last.slope / expected[3] / math.sqrt(2)
        levels = np.column_stack([*np.array(columns(used)).T, expected])
        done = [amount(transition.points, each.curve) for each in used]
        costs = self._costs(network, used, rung)
        return self._extend(used, rung, effort.for_limit(levels, network, costs, done, transition.kind, aim))

    def _usable_powers(self, evidence: Evidence, transition: Transition) -> Average[Powers] | None:
        enough = len(self.rungs) >= (len(evidence.aim.sizes) or FIRST_SIZES + 1)
        return found if enough and (found := powers(transition)) and not found.failed else None

    def _exponents_met(self, evidence: Evidence, transition: Transition) -> bool:
        self.error = None
        if (found := self._usable_powers(evidence, transition)) is None:
            return False
        self.exponent_error = dimension_of(evidence.system.network, transition.kind) * estimates(found)[0].error
        return self.exponent_error <= evidence.aim.exponents

    def _plan_exponents(self, evidence: Evidence, transition: Transition, larger: Rung) -> Report | None:
        if (found := self._usable_powers(evidence, transition)) is None:
            return self._add(larger)
        network, best = evidence.system.network, found.best
        aim = evidence.aim.exponents / dimension_of(network, transition.kind)
        extra = effort.for_exponent(best, network, larger.size, self._costs(network, best.levels, larger), aim)
        return self._extend(best.levels, larger, extra, spare=1 / 4)

    def _costs(self, network: Network, used: list[Level], larger: Rung) -> list[float]:
        """In steps: of a run on each rung in use, and on the larger one."""
        rungs = [*self._of(used), larger]
        return [float(each.size * (each.sweeps + SLOW_GRAPH * network.made_by_switching(each.size))) for each in rungs]

    def _of(self, used: list[Level]) -> list[Rung]:
        return [rung for rung in self.rungs if rung.size in {each.size for each in used}]

    def _extend(self, used: list[Level], larger: Rung, extra: list[int], spare: float = 0) -> Report | None:
        for rung, more in zip(self._of(used), extra):
            rung.wanted = shares(more, spare) if more else 0
        return self._add(larger) if extra[-1] else None

    def _add(self, rung: Rung) -> Report | None:
        if rung.size > LARGEST:
            return stages.too_few_nodes(self.rungs[-1].size)
        self.rungs.append(rung)
        return None

    def _above(self, evidence: Evidence, transition: Transition, size: int) -> tuple[Rung, np.ndarray]:
        """A larger rung as the last ones foretell it, and its size, level, error and slope."""
        points, wide = transition.points, bool(evidence.aim.exponents)
        last = [each for each in transition.levels if each.size < size][-3:]
        sizes, noise, errors, slopes = columns(last)
        taus = np.array([points.table["tau"][each.curve.rows].fillna(1).max() for each in last])
        usual = FIRST_GROWTH.get(evidence.system.network.dimension, FIRST_GROWTH[0])
        # The usual powers count as one more measurement, since two noisy sizes say little.
        growth = [
            (power + (len(last) - 1) * np.log(values[-1] / values[0]) / np.log(sizes[-1] / sizes[0])) / len(last)
            if len(last) > 1
            else power
            for power, values in zip(usual, (slopes, taus))
        ]
        steeper, slower = (size / sizes[-1]) ** np.maximum(growth, 0)
        centre = noise[-1] + (noise[-1] - noise[-2]) / steeper / math.sqrt(2) if len(last) > 1 else noise[-1]
        centre = float(np.clip(centre, noise[-1] / 2, (noise[-1] + points.axis.ceiling(noise[-1])) / 2))
        bracket = placing.about(points.axis, centre, slopes[-1] * steeper, transition.kind.binder, wide)
        sweeps = length_above(TIMES_PLANNED * taus[-1] * slower)
        rung = Rung(size, bracket, sweeps, self._share(evidence.aim), points=_points(evidence.aim))
        fresh = errors[-1] / steeper * math.sqrt(amount(points, last[-1].curve) / SHARE)
        return rung, np.array([size, centre, fresh, slopes[-1] * steeper])
