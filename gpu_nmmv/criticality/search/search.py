"""The search at one β: the stage that it is in, and the state of each stage that it has been through."""

from dataclasses import dataclass
from typing import Any

from gpu_nmmv.criticality.cases import Record
from gpu_nmmv.criticality.search import brackets, packing
from gpu_nmmv.criticality.search.given import GivenLadder
from gpu_nmmv.criticality.search.interface import Aim, Evidence, Step
from gpu_nmmv.criticality.search.ladder import Ladder, pilot_sizes
from gpu_nmmv.criticality.search.peak import PeakSearch
from gpu_nmmv.criticality.search.sizes import first_size
from gpu_nmmv.criticality.search.stages import Finding, Report, Situation, Stage, following, gave_up
from gpu_nmmv.criticality.search.state import StateSearch
from gpu_nmmv.criticality.search.survey import Survey
from gpu_nmmv.networks.network import Fixed
from gpu_nmmv.runs.plan.blocks import Block
from gpu_nmmv.runs.plan.system import System

PATIENCE = 2**25
"""Nodes times sweeps of a first ladder's run, beyond which other β no longer wait for it: it may find nothing."""

_STEPS: dict[str, Any] = {
    "survey": Survey, "ladder": Ladder, "curve": StateSearch, "given": GivenLadder, "peak": PeakSearch,
}  # fmt: skip


def only_stage(system: System, aim: Aim) -> Stage | None:
    """A search on given sizes or graphs has one stage."""
    if isinstance(system.network, Fixed):
        return Stage.PEAK
    if aim.sizes:
        return Stage.GIVEN
    return None


@dataclass
class Search:
    beta: float
    stage: Stage | None = None  # until it has started
    ending: Finding | None = None  # until it has ended
    outcome: str = ""  # the ending in words
    survey: Survey | None = None  # also for TWO_STARTS
    ladder: Ladder | None = None
    curve: StateSearch | None = None
    given: GivenLadder | None = None
    peak: PeakSearch | None = None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Search":
        steps = {name: kind.from_json(stored[name]) for name, kind in _STEPS.items() if name in stored}
        stage = Stage(stored["stage"]) if stored["stage"] else None
        ending = Finding(stored["ending"]) if stored["ending"] else None
        return cls(stored["beta"], stage, ending, stored["outcome"], **steps)

    def to_json(self) -> dict[str, Any]:
        stage, ending = (each.value if each else None for each in (self.stage, self.ending))
        steps = {name: step.to_json() for name in _STEPS if (step := getattr(self, name))}
        return {"beta": self.beta, "stage": stage, "ending": ending, "outcome": self.outcome} | steps

    @property
    def _step(self) -> Step:
        assert self.stage
        step: Step = self.survey if self.stage is Stage.TWO_STARTS and self.survey else getattr(self, self.stage.value)
        return step

    @property
    def error(self) -> float | None:
        if self.stage is Stage.LADDER and self.curve and self.ladder and self.ladder.pilot:
            return self.curve.error  # the ladder is then only a check, or for the exponents
        return self._step.error if self.stage else None

    @property
    def exponent_error(self) -> float | None:
        ladder = self.ladder or self.given
        return ladder.exponent_error if ladder else None

    def start(self, record: Record, aim: Aim) -> None:
        """Theory only says where to look first: from both starts, unless it expects a continuous transition."""
        system, witness = record.system, record.witness(self.beta)
        self.stage = only_stage(system, aim)
        if self.stage:
            setattr(self, self.stage.value, _STEPS[self.stage.value].start(record, self.beta, aim))
            return
        ends = None if system.established else witness.ends(first_size(system.network))
        if system.established or witness.diverges or (ends and ends.noise > 0 and not ends.discontinuous):
            self.stage, self.ladder = Stage.LADDER, Ladder.start(record, self.beta, aim)
        else:
            self.stage, self.survey = Stage.SURVEY, Survey.start(record, self.beta)

    def update(self, evidence: Evidence) -> None:
        """After a round in which it ran."""
        self._follow(self._ruled_out(evidence) or self._step.update(evidence), evidence)

    def retarget(self, evidence: Evidence) -> None:
        """For another aim. The class may be another too, and with it whether there is a curve."""
        self.ending, self.outcome = None, ""
        if self.stage in (Stage.LADDER, Stage.CURVE):
            pilot = pilot_sizes(evidence.record, self.beta, evidence.aim)
            if self.ladder and self.curve:
                self.ladder.pilot = max(pilot, self.ladder.pilot) if pilot else 0
            elif self.ladder:
                self.ladder.pilot, self.ladder.found = pilot, None
            if pilot and self.curve and not (self.ladder and evidence.aim.exponents):
                self.stage = Stage.CURVE
            else:
                self.stage = Stage.LADDER if self.ladder else Stage.TWO_STARTS
        if self.stage is Stage.TWO_STARTS and self.survey:
            self.survey.located = True
        self._follow(self._ruled_out(evidence) or self._step.review(evidence), evidence)

    def _ruled_out(self, evidence: Evidence) -> Report | None:
        record, size = evidence.record, evidence.record.shelf.folder.manifest.sizes[0]
        reason = "" if self.curve else record.rules_out(self.beta, size)
        return gave_up(f"no transition, since {reason}", Finding.NO_TRANSITION) if reason else None

    def _follow(self, report: Report | None, evidence: Evidence) -> None:
        """From stage to stage, until one has something to run or the search ends."""
        while report:
            assert self.stage
            stage = following(self.stage, report.finding, self._situation(evidence))
            if stage is None:
                self.ending, self.outcome = report
                return
            self.stage, report = stage, self._enter(stage, report.finding, evidence)

    def _situation(self, evidence: Evidence) -> Situation:
        survey, curve = self.survey, self.curve
        return Situation(
            curve_reaches=self.stage is Stage.SURVEY and survey is not None and survey.curve_reaches(evidence),
            two_starts_tried=len(evidence.sizes_run(self.beta, from_two_starts=True)) > 1,
            lacks_exponents=bool(evidence.aim.exponents and curve and not curve.jumps and not self.ladder),
        )

    def _enter(self, stage: Stage, after: Finding, evidence: Evidence) -> Report | None:
        """A stage that is new has its first runs to do. One that is entered again goes on from what it has."""
        record, axis = evidence.record, evidence.system.rule.axis
        if stage is Stage.TWO_STARTS:
            if self.survey is None:
                self.survey = Survey.start(record, self.beta)
            self.survey.located = True
            return self.survey.review(evidence)

        if stage is Stage.LADDER and self.ladder is None:
            assert self.survey
            near = axis.z(self.curve.noise) if self.curve else sum(self.survey.brackets[0]) / 2
            self.ladder = Ladder.start(record, self.beta, evidence.aim, brackets.about(axis, near))
            return None
        if stage is Stage.LADDER:
            assert self.ladder
            if after is Finding.DISAGREES:  # its smallest sizes may be to blame
                self.ladder.pilot = len(self.ladder.rungs) + 1
            return self.ladder.review(evidence)

        if self.curve:
            self.curve.check = self.ladder.found if self.ladder else None
            return self.curve.review(evidence)
        survey, found = self.survey, self.ladder.found if self.ladder else None
        if survey and (not found or record.witness(self.beta).expects_jump(survey.size)):
            # The survey's runs were half burn-in. After a ladder, the jump is too weak for two starts to show.
            ends = (found[0], found[0]) if found else survey.ends(evidence)
            self.curve = StateSearch.near_jump(evidence, self.beta, ends, survey.sweeps // 2)
            self.curve.check = found
        else:
            assert self.ladder
            self.curve = StateSearch.after_ladder(evidence, self.ladder)
        return None


def plan(searches: list[Search], system: System, first_realization: int) -> list[Block]:
    """The next round of some open searches, on new realizations. Some may have to wait.

    Earlier stages go first, so that many β then share the graphs of their equations of state.
    """
    network, axis = system.network, system.rule.axis
    if alone := [climb for each in searches for climb in (each.given, each.peak) if climb]:
        return packing.plan(alone, network, axis, first_realization)
    if surveys := [each.survey for each in searches if each.survey and each.stage in (Stage.SURVEY, Stage.TWO_STARTS)]:
        return Survey.plan(surveys, axis, first_realization)
    ladders = [each.ladder for each in searches if each.ladder and each.stage is Stage.LADDER]
    curves = [each.curve for each in searches if each.curve and each.stage is Stage.CURVE]
    if ladders and not (curves and min(packing.hardest(each)[0] for each in ladders) > PATIENCE):
        return packing.plan(ladders, network, axis, first_realization)
    return packing.plan_looks(curves, system, first_realization)
