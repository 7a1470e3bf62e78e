"""The stage that measures the equation of state at one β, from where a ladder or a survey has placed the transition."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpu_nmmv.criticality.averaging import SIGMAS, Estimate
from gpu_nmmv.criticality.by_curve import DISAGREE, by_curve, trimmed
from gpu_nmmv.criticality.search import stages
from gpu_nmmv.criticality.search.brackets import LIMITS, Bracket, out_of_range, range_used_up
from gpu_nmmv.criticality.search.effort import AIM
from gpu_nmmv.criticality.search.interface import MOST_DOUBTS, MOST_ROUNDS, MOST_SWEEPS, Evidence
from gpu_nmmv.criticality.search.ladder import SLOW_GRAPH, Ladder
from gpu_nmmv.criticality.search.rungs import MOST_GROWTH, TRIAL, Climb, Rung, length_above
from gpu_nmmv.criticality.search.sizes import LARGEST, faithful_size, first_size, next_size, out_of_reach
from gpu_nmmv.criticality.search.stages import Finding, Report
from gpu_nmmv.criticality.series import Series, slowest
from gpu_nmmv.criticality.state import FEWEST_SIZES, EquationOfState, depth_for, fit_state, hidden_by_cut_terms
from gpu_nmmv.criticality.surface import Reading, StateFit, Surface, solve
from gpu_nmmv.criticality.verdict import Answer, Claim, Remedy, Verdict
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.networks.network import Network
from gpu_nmmv.stats.quality import TIMES_PER_RUN

DEPTH = 0.5
"""How far the noise reaches below f_c, in z. Under the majority rule, m² is then about 0.15."""

WIDTHS_DEEP = 0.0586
"""For that m² under any rule: so many of a size's widths, over its m² at f_c. It follows from exp(-m⁴)."""

BEYOND = 0.5
"""And above it, in widths of a size's transition. Runs there pin the curve's beginning, and further out they tell
little."""

INTO_ORDER, INTO_DISORDER = 0.3, 0.4
"""In z: how far runs from either phase reach into it, from its end. Near a jump, the first takes m² past the summit by
about 0.3. The second is three widths at 1,000 nodes, so that most runs from disorder stay there."""

NUCLEATING = 1 / 3
"""The share of a jump's band, from below, in which small graphs do not stay in disorder. It gets no runs from there."""

PAST_THE_END = 0.02
"""In z. Runs from order go so far beyond its end, which is only roughly known."""

NEAR_REACH = 1 / 4
"""Of the usual range of the noise, once the curve's bend hides its first slope. Near a tricritical point the noise goes
as y⁴, so the runs then keep to half of the deepest y², where the slope is fitted."""

GROWTH = 3
"""The most that a round adds, in times the work so far. Only whole rounds count when a budget ends."""

MOST_CHECKS = 2
"""Sizes that are added to a ladder that disagrees, since its smallest may be to blame."""


@dataclass(kw_only=True)
class StateSearch(Climb):
    noise: float  # the best f_c so far, or the lower end of a jump
    width: float = 0  # of the transition in z, times √N
    depth: float = DEPTH
    reach: float = 1  # the share of its usual range of the noise that a rung spans
    upper: float | None = None  # where order ends, once runs start from both phases
    jumps: bool = False
    check: tuple[float, float] | None = None  # the ladder's f_c and its error
    checks: int = 0  # sizes added to that ladder for disagreeing

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return super().from_json(stored | {"check": stored["check"] and tuple(stored["check"])})

    @classmethod
    def after_ladder(cls, evidence: Evidence, ladder: Ladder) -> "StateSearch":
        """One size above the ladder's last three. One for exponents has gone on far beyond what is needed here."""
        assert ladder.found
        system, pilot = evidence.system, evidence.cases.at(ladder.beta).transition
        levels = pilot.fitted_levels[: ladder.pilot if evidence.aim.exponents else None]
        last, axis, width = levels[-1], system.rule.axis, levels[-1].stretched[2]
        square = float(last.fit(last.curve["m2"], last.roots)[0][0])
        depth = DEPTH if system.established else min(WIDTHS_DEEP * width / square, 2 * DEPTH)
        search = cls(ladder.beta, [], noise=ladder.found[0], width=math.sqrt(last.size) * width, depth=depth)
        search.check, tau = ladder.found, slowest(pilot.points.table["tau"][last.curve.rows].to_numpy())
        for size in _first_sizes(evidence, ladder.beta, next_size(system.network, levels[-FEWEST_SIZES].size)):
            search.rungs.append(search._rung(axis, size, TIMES_PER_RUN * tau * math.sqrt(size / last.size), 1))
        for rung in search.rungs[:-1]:  # the cheap ones show how graphs scatter
            rung.wanted = 2 * TRIAL
        return search

    @classmethod
    def near_jump(cls, evidence: Evidence, beta: float, ends: tuple[float, float], sweeps: int) -> "StateSearch":
        """From both phases, on the sizes that a first ladder would hand over. `ends` are rough."""
        network, axis = evidence.system.network, evidence.system.rule.axis
        search = cls(beta, [], noise=ends[0], upper=ends[1])
        for size in _first_sizes(evidence, beta, next_size(network, first_size(network))):
            search.rungs.append(search._rung(axis, size, sweeps, 1))
        return search

    def _rung(self, axis: Axis, size: int, sweeps: float, depth: float) -> Rung:
        rung = Rung(size, (0, 0), length_above(sweeps))
        self._place(axis, rung, depth)
        return rung

    def _place(self, axis: Axis, rung: Rung, depth: float) -> None:
        if self.upper is None:
            above = BEYOND * self.width / math.sqrt(rung.size)
            rung.bracket = _around(axis, self.noise, -self.reach * self.depth * depth, above)
        else:
            rung.bracket = _around(axis, self.upper, -self.reach * INTO_ORDER, PAST_THE_END)
            band = float(axis.z(self.upper) - axis.z(self.noise))
            rung.from_disorder = _around(axis, self.noise, NUCLEATING * band, max(self.reach * INTO_DISORDER, band))

    def update(self, evidence: Evidence) -> Report | None:
        found = evidence.record.shelf.series(self.beta)
        self.rounds += 1
        taus = [self._settle(rung, found) for rung in self.rungs]
        report = self._grow(evidence, fit_state(found), taus[-1]) if all(each.sound for each in self.rungs) else None
        if not report and (self.rounds >= MOST_ROUNDS or max(rung.sweeps for rung in self.rungs) > MOST_SWEEPS):
            return stages.unsettled(self.rounds)
        return report

    def _settle(self, rung: Rung, found: list[Series]) -> float:
        """Give a rung the length that its latest runs call for, and return their tau."""
        latest = {each.start: each for each in found if each.size == rung.size}
        if len(latest) > 1:
            latest.pop("", None)  # it has gone over to runs from both phases
        if not latest:
            return math.nan
        tau, sweeps = max(each.tau for each in latest.values()), max(each.clock.sweeps for each in latest.values())
        longer = min(length_above(TIMES_PER_RUN * tau), MOST_GROWTH * sweeps)
        rung.sound = all(each.sound for each in latest.values())
        rung.wanted = 0 if rung.sound else TRIAL
        if self.upper is None:
            rung.sweeps = longer if rung.sound else max(longer, 2 * sweeps)
        else:  # if most runs changed their phase, tau is only the time that they took to
            rung.sweeps = sweeps if rung.sound else 2 * sweeps
        return tau

    def review(self, evidence: Evidence) -> Report | None:
        ran = {series.size for series in evidence.record.shelf.series(self.beta)}
        if len(ran) < FEWEST_SIZES:
            return None
        self.rungs = [rung for rung in self.rungs if rung.size in ran]
        self.rounds, self.doubts = 0, max(self.doubts - 1, 0)
        return self.update(evidence)

    def _grow(self, evidence: Evidence, state: EquationOfState | None, tau: float) -> Report | None:
        network, axis, tolerance = evidence.system.network, evidence.system.rule.axis, evidence.aim.tolerance
        witness, last, verdict = evidence.record.witness(self.beta), self.rungs[-1], None
        if state:
            state = trimmed(state, witness)
            ladder = Estimate(*self.check, 0) if self.check else Estimate()
            verdict = by_curve(state, witness, tolerance, ladder)
            self._follow(axis, state, verdict)
        depth = depth_for(state.beginning.best.sizes[0], self.rungs[0].size) if state else 1
        size = next_size(network, last.size)
        sweeps = TIMES_PER_RUN * tau * math.sqrt(size / last.size)
        larger = self._rung(axis, size, sweeps if self.upper is None else last.sweeps, depth)
        if out_of_range(larger.bracket):
            return range_used_up(axis)
        if report := self._conclude(verdict, tolerance):
            return report
        if out_of_reach(witness, tolerance):
            return stages.OUT_OF_REACH

        rungs = [rung for rung in self.rungs if verdict and rung.size in verdict.sizes]
        wanted = self._wanted(network, state, verdict, [*rungs, larger], tolerance) if state and verdict else [TRIAL]
        for rung, more in zip([*rungs, larger], wanted):
            rung.wanted = more
            self._place(axis, rung, depth)
        if larger.wanted and size > LARGEST:
            return stages.too_few_nodes(last.size)
        if larger.wanted:
            self.rungs.append(larger)
        return None

    def _follow(self, axis: Axis, state: EquationOfState, verdict: Verdict) -> None:
        """Take the ends from the fit, where they say more than the first guess did."""
        fitted = not (verdict.fit and verdict.fit.failed)
        span = self.reach * (self.depth if self.upper is None else INTO_ORDER)

        def better(found: Estimate, before: float) -> float:
            sharp = fitted and found.error < span / 2 / axis.rate(before)
            return float(axis.clipped(found.value)) if sharp else before

        self.jumps = verdict.has_ends
        if fitted and verdict.answer(Claim.CONTINUOUS) is Answer.OPEN and hidden_by_cut_terms(verdict.slope):
            self.reach = NEAR_REACH
        if fitted and math.isfinite(verdict.error):
            self.error = verdict.error
        self.noise = better(state.lower_end if self.jumps else state.critical, self.noise)
        if self.jumps or state.rises(SIGMAS) or self.upper is not None:
            self.upper = max(better(state.summit, self.upper or self.noise), self.noise)

    def _conclude(self, verdict: Verdict | None, tolerance: float) -> Report | None:
        """Unless more runs are called for."""
        usable = verdict is not None and math.isfinite(verdict.error) and not (verdict.fit and verdict.fit.failed)
        if verdict and usable and verdict.judgements[Claim.SIZES].flag == DISAGREE:
            self.checks += 1
            return Report(Finding.DISAGREES) if self.checks <= MOST_CHECKS else stages.undecided()
        if verdict and usable and verdict.error > tolerance:
            self.doubts = 0
            return None
        if verdict and not verdict.open:
            return stages.REACHED
        self.doubts += 1
        most = 1 if self.upper is not None and not usable else MOST_DOUBTS  # two starts can take over
        if self.doubts <= most and not (verdict and any(each.remedy is Remedy.NOTHING for each in verdict.open)):
            return None
        # A curve that fits, and is level within its errors, leaves no jump that two starts could see.
        return stages.undecided(Finding.UNDECIDED if usable else Finding.MAY_JUMP)

    def _wanted(
        self, network: Network, state: EquationOfState, verdict: Verdict, rungs: list[Rung], tolerance: float
    ) -> list[int]:
        """More replicas for each rung, of which the last is new."""
        remedies, fit = {each.remedy for each in verdict.open}, state.beginning.best
        only_larger = [0] * (len(rungs) - 1) + [TRIAL]
        if Remedy.LARGER_SIZE in remedies or not math.isfinite(verdict.error):
            return only_larger
        if self.upper is not None:
            ends = [verdict.low, verdict.high] if verdict.has_ends else [verdict.f_c]
            limiting = max(ends, key=lambda each: each.error) if verdict.error > tolerance else verdict.slope
            done = [
                sum(_replicas(each) for each in state.series if each.size == rung.size and each.start) for rung in rungs
            ]
            doubled = [max(each // 2, TRIAL) for each in done[:-1]]  # each is run from both phases
            return [*doubled, TRIAL if limiting.systematic > 2 * limiting.statistical else 0]
        if verdict.answer(Claim.CONTINUOUS) is Answer.OPEN and verdict.error <= tolerance:
            # A slope that only just falls short now would as likely do so again, so the aim is one error more.
            aim = abs(verdict.slope.value) / (SIGMAS + 1)
            return _cheapest(network, fit, Surface.first_slope, verdict.slope, rungs, aim)
        # What the sizes cannot show takes its part of the tolerance first, and only a larger size lessens that:
        # by itself, or because the smallest can then be left out.
        unseen = math.sqrt(max(verdict.error**2 - state.critical.error**2, 0))
        if unseen > AIM * tolerance:
            return only_larger
        aim = min(math.sqrt(tolerance**2 - unseen**2), state.critical.error)
        return _cheapest(network, fit, Surface.critical, state.critical, rungs, aim)


def _around(axis: Axis, noise: float, below: float, above: float) -> Bracket:
    low, high = np.clip(axis.z(noise) + np.array([below, above]), *LIMITS)
    return float(low), float(high)


def _first_sizes(evidence: Evidence, beta: float, size: int) -> list[int]:
    network = evidence.system.network
    sizes = [faithful_size(evidence.record.witness(beta), size, evidence.aim.tolerance)]
    while len(sizes) < FEWEST_SIZES:
        sizes.append(next_size(network, sizes[-1]))
    return sizes


def _replicas(series: Series) -> int:
    return series.graphs * series.repeats


def _cheapest(
    network: Network, fit: StateFit, read: Callable[[Surface], Reading], now: Estimate, rungs: list[Rung], aim: float
) -> list[int]:
    """Replicas that bring the error of a quantity from `now` to `aim`: step by step, what gains most for its cost."""
    surface, done, rows = fit.surface, np.zeros(len(rungs)), []
    for place, rung in enumerate(rungs[:-1]):
        of_size = [(each, its) for each, its in zip(fit.series, fit.rows) if each.size == rung.size]
        done[place] = sum(_replicas(each) for each, _ in of_size)
        rows.append(np.vstack([its for _, its in of_size]) / math.sqrt(done[place]))
    grown = rungs[-1].size / rungs[-2].size  # errors fall at least as 1/√N
    rows.append(rows[-1] * math.sqrt(grown) * np.append(grown ** -surface.terms[:, 2].astype(float), 1))
    costs = np.array([each.size * (each.sweeps + SLOW_GRAPH * network.made_by_switching(each.size)) for each in rungs])
    gradient = read(surface)[1]

    def variance(replicas: np.ndarray) -> float:
        stacked = np.vstack([of_rung * math.sqrt(count) for of_rung, count in zip(rows, replicas)])
        return float(solve(stacked, surface.terms, surface.reference).error_of(gradient) ** 2)

    # More of the same sizes would not mend a large systematic error.
    replicas = done + TRIAL * (now.systematic > now.statistical) * (done == 0)
    goal = variance(done) * (AIM * aim / now.error) ** 2
    while (left := variance(replicas)) > goal and (replicas - done) @ costs < GROWTH / 2 * done @ costs:
        steps = np.diag(np.maximum(replicas // (2 * TRIAL), 1) * TRIAL)
        gains = [(left - max(variance(replicas + step), goal)) / (step @ costs) for step in steps]
        replicas = replicas + steps[np.argmax(gains)]
    if (replicas == done).all():  # the fit has no such quantity to plan by
        replicas[-1] = TRIAL
    return [int(more) for more in replicas - done]
