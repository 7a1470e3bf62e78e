"""From each realization's sums of an observable to its mean, with a jackknife error."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv.engine.observables.view import Observable
from gpu_nmmv.model.custom_rule import RuleFunctionMissing
from gpu_nmmv.model.fixed_point import ONE
from gpu_nmmv.model.rule import rule_table_entries
from gpu_nmmv.runs.plan.blocks import ENOUGH_REALIZATIONS
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.plan.transients import is_in_time
from gpu_nmmv.stats import quality
from gpu_nmmv.stats.points import POINT

NO_SCATTER = 1e-12
"""An error below this share of its value is rounding."""

FEW_EVENTS = 4
"""Up to this many events, the scatter between realizations is no reliable error of their rate."""

MOST_ENTRIES = 10**6
"""Of a rule's table that is searched for its rarest flip. A longer one is taken to hold the rarest that can be."""


@dataclass(frozen=True)
class Sums:
    """Of one observable at one point. The axes are: all looks or the early ones, amount or share, realization, slot."""

    observable: Observable
    sums: np.ndarray  # over a realization's repeats, so that each weighs the same
    seen: np.ndarray  # for each slot, all that the amounts are shares of
    numbers: np.ndarray  # of the realizations
    places: np.ndarray = field(default_factory=lambda: np.zeros(1))  # of the slots of one look
    fate: float = 0  # by how much a whole realization that was not drawn could differ from these
    agents: int = 0  # if an order of updates that was not drawn could change a value: how many agents it is about
    event: float = 0  # what the rarest kind of event adds to the amount, if events differ in that

    @property
    def realizations(self) -> int:
        return int(self.sums.shape[2])

    @cached_property
    def resampled(self) -> tuple[np.ndarray, np.ndarray]:
        """The values from all realizations, and without each."""
        mean, without = _ratios(*self.sums[0])
        if derive := self.observable.derive:
            mean = derive(mean.reshape(-1, len(self.places)), self.places)
            without = derive(without.reshape(self.realizations, -1, len(self.places)), self.places)
        if self.observable.biased and self.realizations > 1:
            bias = (self.realizations - 1) * (without.mean(axis=0) - mean)
            mean, without = mean - bias, without - bias
        return mean, without

    @cached_property
    def of_each_realization(self) -> np.ndarray:
        """Each realization's own values, with a row for each realization."""
        amount, share = self.sums[0]
        with np.errstate(invalid="ignore", divide="ignore"):
            values = amount / share
        if derive := self.observable.derive:
            values = derive(values.reshape(self.realizations, -1, len(self.places)), self.places)
        return np.asarray(values)

    @cached_property
    def varies_in_few(self) -> bool:
        """Whether most realizations gave exactly the same value, and only a few gave another.

        The value then rests on a few events, whose number can easily be several times too low.
        """
        for values in self.of_each_realization.T:
            alike = np.unique(values, return_counts=True)[1].max()
            if 0 < self.realizations - alike <= min(FEW_EVENTS, alike) and alike > 1:
                return True
        return False

    @cached_property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        mean, without = self.resampled
        return mean, jackknife(without)

    @cached_property
    def still(self) -> np.ndarray:
        """Where every realization gave the same."""
        mean, error = self.estimate
        return np.asarray(error <= NO_SCATTER * np.abs(mean))

    @property
    def eventless(self) -> bool:
        """Whether it is a rate that rests on nothing having happened."""
        rate = self.observable.stationary and self.observable.single and not self.observable.averaged
        return bool(rate and self.still[0] and self.observable.counted == (self.estimate[0][0] == 0))

    @property
    def rests_on_rare_events(self) -> bool:
        """Whether one more event would move it by more than the scatter that was seen."""
        return bool(self.event and self.event / self.seen[0] > self.estimate[1][0])

    def errors(self, exact: Any = False) -> np.ndarray:
        """Unless a value is `exact`, it is uncertain by one event or one realization of a kind that was not seen."""
        mean, error = self.estimate
        if self.fate:
            least = self.still * self.fate / self._trials()
        elif self.observable.counted:
            least = (self.still & ((not self.observable.timed) | (mean == 0))) / np.maximum(self.seen, 1)
        elif self.eventless:
            return error * np.nan
        else:
            least = self.event / self.seen if self.event else np.zeros(len(mean))
        return np.asarray(np.where(exact, error, np.maximum(error, np.maximum(least, self._of_unseen_order()))))

    def _of_unseen_order(self) -> Any:
        """What one more realization could change, although the repeats of all of these have nearly agreed.

        That is one agent's part of a mean over agents. Of a chance near 0 or 1, it is a whole realization's part.
        """
        observable, mean = self.observable, self.estimate[0]
        if not self.agents:
            return 0
        if not (observable.all_or_none or observable.outcomes):
            return observable.span / (self.agents * self.realizations)
        least = 1 / self.realizations - np.minimum(mean, 1 - mean)
        return np.r_[0, least[1:]] if observable.outcomes else least  # the first outcome is a time

    def _trials(self) -> Any:
        """The realizations. But before those begin to differ, all that is missing so far is a first flip."""
        if not (self.observable.timed and self.observable.single) or self.observable.all_or_none:
            return self.realizations
        differ_later = np.logical_or.accumulate((self.estimate[1] > 0)[::-1] & ~self.still[::-1])[::-1]
        return np.where(differ_later, np.maximum(self.seen[:: len(self.places)], 1), self.realizations)

    def drifts(self) -> np.ndarray:
        """For each slot, whether the early looks differ from the rest. A count's own noise is the least error."""
        whole, early = self.sums
        if (count := self.realizations) < 2:
            return np.zeros(whole.shape[2], bool)
        (first, without_first), (last, without_last) = _ratios(*early), _ratios(*whole - early)
        with np.errstate(invalid="ignore", divide="ignore"):
            part, mean = early[1].sum(axis=0) / whole[1].sum(axis=0), np.abs(self.estimate[0])
            floor = np.sqrt(mean * (1 - mean) / (self.seen * part * (1 - part))) if self.observable.counted else 0
            tests = 1
            if self.observable.averaged and not self.observable.derive:
                tests = len(mean)
            elif self.observable.by_node:  # one node's few looks may all have been alike
                tests, floor = len(mean), np.sqrt(np.maximum(mean, 1) * 4 / (self.seen * part * (1 - part)))
            error = np.fmax(jackknife(without_first - without_last) * quality.student(count, tests), floor)
            return np.asarray(np.abs(first - last) > quality.DRIFT_SIGMAS * error + NO_SCATTER * mean)


def _ratios(amount: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of all realizations, and without each."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return amount.sum(axis=0) / share.sum(axis=0), (amount.sum(axis=0) - amount) / (share.sum(axis=0) - share)


def jackknife(without: np.ndarray) -> np.ndarray:
    """The error, from the values without each realization."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt((len(without) - 1) * without.var(axis=0)))


def _fate(system: System, observable: Observable, noise: float) -> float:
    """Without noise, all agents and repeats of a realization can end alike, so that they count as one trial.

    So they do for an event that happens to a whole replica or not at all. From order, change begins with single flips.
    """
    return observable.span if system.start != "ordered" and (not noise or observable.all_or_none) else 0


def _most_entropy(system: System, size: int, noise: float) -> float:
    """The largest w log(w / w') of one agent. A flip that undoes a rare one adds that much, and is as rare."""
    degrees = system.network.degrees(size)
    k = degrees.likely_degrees(size)
    if (k + 1).sum() <= MOST_ENTRIES:
        with suppress(RuleFunctionMissing):
            down, up = np.maximum(system.rule.flip_probabilities(k, noise, degrees.unit)[1], 1 / ONE)
            degree, opposed = rule_table_entries(k)
            back = np.arange(len(degree)) + degree - 2 * opposed  # after a flip, all the others are opposed
            return float(max((w * np.log(w / other[back])).max() for w, other in ((down, up), (up, down))))
    return float(np.log(ONE))


def by_point(
    sums: pd.DataFrame, points: pd.DataFrame, system: System, names: list[str]
) -> Iterator[tuple[dict[str, Any], dict[str, Sums]]]:
    """Each point's row of `points`, and its observables."""
    observing = system.observing
    rows_of = {tuple(row[name] for name in POINT): row for row in points.to_dict("records")}
    column = {name: sums[name].to_numpy() for name in ("realization", "repeats", "observed", "early")}
    groups: Any = sums.groupby(POINT).indices
    for point, rows in sorted(groups.items()):
        size, noise = int(point[0]), float(point[2])
        numbers, which = np.unique(column["realization"][rows], return_inverse=True)
        both = [np.stack(column[name][rows].tolist()).reshape(len(rows), 2, -1) for name in ("observed", "early")]
        each = np.stack(both, axis=1)
        summed = np.zeros((which.max() + 1, *each.shape[1:]))
        np.add.at(summed, which, each)
        seen, slots = summed[:, 0, 1].sum(axis=0), observing.slots(size)
        summed = (summed / np.bincount(which, column["repeats"][rows])[:, None, None, None]).transpose(1, 2, 0, 3)
        in_time = is_in_time(system, rows_of[point]["burn_in"], [noise], size) and system.start != "ordered"
        agents = size if in_time and summed.shape[2] >= ENOUGH_REALIZATIONS else 0
        found = {}
        for name in names:
            observable = observing.observable(name)
            found[name] = Sums(
                observable,
                summed[..., slots[name]],
                seen[slots[name]],
                numbers,
                places=observing.places(name, size),
                fate=_fate(system, observable, noise),
                agents=agents,
                event=_most_entropy(system, size, noise)
                if name == "entropy_production" and not observable.of_user
                else 0,
            )
        yield rows_of[point], found
