"""Gathering what a run holds at each β. A search and the final table both judge from here, so they cannot differ."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_nmmv.criticality.averaging import SIGMAS
from gpu_nmmv.criticality.boundary import Transition
from gpu_nmmv.criticality.classes import judged
from gpu_nmmv.criticality.coexistence import Loop, loops
from gpu_nmmv.criticality.grid_series import GridSeries
from gpu_nmmv.criticality.judging import Case
from gpu_nmmv.criticality.series import Shelf
from gpu_nmmv.criticality.universality import UNKNOWN, Universality, universality
from gpu_nmmv.criticality.witness import Witness
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.samples import Samples
from gpu_nmmv.stats.points import Points


class Record:
    """What stays the same from round to round: the class, theory's answers, and the series that were read."""

    def __init__(self, folder: Folder, declared: str) -> None:
        self.system, self.shelf, self._declared = folder.manifest.system, Shelf(folder), declared
        self._search = folder.manifest.search or {}
        self._kinds: dict[tuple[float, int], Universality] = {}
        self._proofs: dict[tuple[float, int], str] = {}

    def only_for(self, betas: list[float]) -> "Record":
        """A copy for another process, without the series of other β."""
        small = copy(self)
        small.shelf = self.shelf.only_for(betas)
        return small

    @property
    def tolerance(self) -> float:
        """Of a search that chooses its own sizes; otherwise 0."""
        return float(self._search["tolerance"]) if self._search and not self._search["size"] else 0

    def rules_out(self, beta: float, size: int) -> str:
        """Why there can be no transition, where theory or the graphs' shape prove that; otherwise empty."""
        if shape := str(self._search.get("shape", "")):
            return shape
        if (beta, size) not in self._proofs:
            self._proofs[beta, size] = self.witness(beta).rules_out(size)
        return self._proofs[beta, size]

    def kind(self, beta: float, size: int) -> Universality:
        if (beta, size) not in self._kinds:
            self._kinds[beta, size] = universality(self.system, beta, size, self._declared)
        return self._kinds[beta, size]

    def witness(self, beta: float) -> Witness:
        notes = self._search["theory"].setdefault(repr(beta), {}) if self._search else None
        return Witness(self.system, beta, notes)


class Cases:
    """`samples` and `points` give the replicas and their `final_points` when they are first needed."""

    def __init__(self, record: Record, samples: Callable[[], Samples], points: Callable[[], Points]) -> None:
        self._record, self._samples, self._points = record, samples, points

    @cached_property
    def _rows(self) -> dict[float, np.ndarray]:
        return dict(self._samples().replicas.groupby("beta").indices)

    @cached_property
    def _grid(self) -> GridSeries:
        return GridSeries(self._record.shelf.folder, self._points())

    def _of_scan(self, transition: Transition, witness: Witness, size: int) -> Transition:
        """Return the transition with the points of a scan to which the equation of state is fitted.

        The points are split by phase if theory expects a jump, or if a fit as one curve shows a jump.
        """
        if not transition.kind.mean_field:
            return transition

        def with_series(jump: bool) -> Transition:
            series, reason = self._grid.near_transition(transition.beta, jump)
            return replace(transition, series=series, no_series=reason)

        if witness.expects_jump(size):
            return with_series(jump=True)
        continuous = with_series(jump=False)
        if not (continuous.state and continuous.state.rises(SIGMAS)):
            return continuous
        by_phase = with_series(jump=True)
        return by_phase if by_phase.state else continuous  # if no jump can be fitted, the rise is still reported

    def loops(self, beta: float) -> list[Loop]:
        return loops(self._samples(), beta)

    def at(self, beta: float) -> Case:
        record, points = self._record, self._points()
        rows = self._samples().replicas.iloc[self._rows[beta]]
        rows = rows[~rows["looked"]]
        on_ladder, size = rows["start"] == 0, int(rows["size"].max())
        if ruled_out := record.rules_out(beta, size):
            transition = Transition(beta, points, UNKNOWN, has_ladder=bool(on_ladder.any()))
            return Case(transition, record.witness(beta), size, record.tolerance, ruled_out)

        kind, series = record.kind(beta, size), record.shelf.series(beta)
        if not points.searched:
            witness = record.witness(beta)
            return Case(self._of_scan(judged(beta, points, kind), witness, size), witness, size)
        if on_ladder.any():
            transition = judged(beta, points, kind, series)
        else:
            transition = Transition(beta, points, kind, series if kind.mean_field else [], has_ladder=False)
        if not on_ladder.all():
            transition.loops = self.loops(beta)
        return Case(transition, record.witness(beta), size, record.tolerance)
