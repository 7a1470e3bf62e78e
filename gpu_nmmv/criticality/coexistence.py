"""Whether order and disorder both last at some noise: runs from either start, and the phase in which each ends."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_nmmv.criticality.averaging import Estimate
from gpu_nmmv.runs.store.samples import STARTS, Samples

ORDERED_M, APART = 0.3, 4
"""A run ends in order if its |m| is above the first. Weaker order counts if it is the second times that of disorder."""

STEADY = 0.9
"""Order lasts if it keeps this share of its |m| over the second half of a run. Near a continuous end it fades."""

ALIVE = (2 / math.pi + 1) / 2
"""Disorder lasts if its m keeps changing sign, which gives ⟨|m|⟩² / ⟨m²⟩ = 2 / π in a run. Domains that are frozen, or
grow slowly, keep one m and give 1. This lies midway."""

SURE, BOTH = 0.85, 0.75
"""The share of its runs that puts a noise on one side of an end; and that of each start, for phases to coexist."""

APPROACH = 0.45
"""In the mean-field class, the ends of a jump approach their limits as N to minus this power. It would be 1/2 at a
sharp threshold and 2/3 at a smooth spinodal, but larger sizes also run for longer, which gives them more tries."""


class End(NamedTuple):
    """The noise at which half of a start's runs end in order. `below` and `above` are the nearest beyond doubt."""

    below: float
    above: float
    value: float = math.nan
    error: float = math.nan
    between: int = 0  # points


@dataclass(frozen=True, eq=False)
class Loop:
    """One size's runs. `late` has each replica's start, noise and realization, and |m| over two stretches.

    `m` is over the last eighth of what was measured, and `before` over the first. `stuck` is ⟨|m|⟩² / ⟨m²⟩.
    """

    size: int
    sweeps: int
    late: pd.DataFrame

    @cached_property
    def medians(self) -> pd.DataFrame:
        return self.late.groupby(["noise", "start"])["m"].median().unstack()

    @cached_property
    def shares(self) -> pd.DataFrame:
        """Of each start's runs that end in order, by noise."""
        order, disorder = self.medians["ordered"], self.medians["random"]
        cuts = {"ordered": APART * disorder, "random": np.maximum(order / 2, APART * disorder.min())}
        each = {start: runs.set_index("noise")["m"] for start, runs in self.late.groupby("start")}
        ordered = {start: m > np.minimum(cuts[start], ORDERED_M)[m.index] for start, m in each.items()}
        return pd.DataFrame({start: runs.groupby("noise").mean() for start, runs in ordered.items()})

    @cached_property
    def domain(self) -> float:
        """N m² from a random start, at the highest noise at which order lasts; infinite if that start orders there too.

        It is also infinite if that start only looks disordered, because its domains are frozen or still growing.
        """
        before = self.late[self.late["start"] == "ordered"].groupby("noise")["before"].median()
        lasts = (self.shares["ordered"] >= BOTH) & (self.medians["ordered"] >= STEADY * before)
        if not lasts.any():
            return math.inf
        noise = lasts.index[lasts].max()
        order, disorder = self.medians["ordered"][noise], self.medians["random"][noise]
        apart = order > APART * disorder and self.shares["random"][noise] <= 1 - BOTH
        stuck = self.late["stuck"][(self.late["start"] == "random") & (self.late["noise"] == noise)].median()
        return float(self.size * disorder**2) if apart and stuck < ALIVE else math.inf

    @property
    def coexists(self) -> bool:
        return math.isfinite(self.domain)

    @property
    def lowest_noise(self) -> float:
        return float(self.late["noise"].min())

    def square_below(self, noise: float) -> float:
        """The mean m² at which the runs from order end, up to a noise."""
        return float((self.late["m"][(self.late["start"] == "ordered") & (self.late["noise"] <= noise)] ** 2).mean())

    def end(self, start: str) -> End:
        """The area under the share gives the mean of the noise at which single runs change sides."""
        noise, share = self.shares.index.to_numpy(), self.shares[start].to_numpy()
        if not (share >= SURE).any():
            return End(math.nan, noise[0])
        first = np.flatnonzero(share >= SURE)[-1]
        if not (share[first:] <= 1 - SURE).any():
            return End(noise[first], math.nan)
        last = first + np.flatnonzero(share[first:] <= 1 - SURE)[0]
        noise, share, graphs = noise[first : last + 1], share[first : last + 1], self.late["realization"].nunique()
        steps, middles = np.diff(noise), (share[1:] + share[:-1]) / 2
        # Each graph counts as two of its repeats, and `graphs` are of both starts.
        spread = math.sqrt(math.pi) * steps @ (middles * (1 - middles))
        return End(noise[0], noise[-1], noise[0] + steps @ middles, spread / math.sqrt(graphs), len(noise) - 2)


def loops(samples: Samples, beta: float) -> list[Loop]:
    """By size."""
    rows = samples.replicas
    rows = rows[(rows["beta"] == beta) & (rows["start"] > 0) & ~rows["looked"]]
    before, m = (samples.sums[rows["row"], place, 0] / samples.lengths[rows["timing"], place] for place in (0, -1))
    moments = samples.sums[rows["row"]].sum(axis=1) / samples.lengths[rows["timing"]].sum(axis=1)[:, None]
    stuck = moments[:, 0] ** 2 / np.maximum(moments[:, 1], np.finfo(float).tiny)
    rows = rows.assign(m=m, before=before, stuck=stuck, start=np.array(STARTS)[rows["start"]])
    return [Loop(size, int(runs["burn_in"].max() + runs["sweeps"].max()), runs) for size, runs in rows.groupby("size")]


@dataclass(frozen=True)
class Coexistence:
    """From the two largest sizes whose ends are found."""

    smaller: Loop
    larger: Loop
    sizes_agreeing: int  # how many of the largest show both phases

    @classmethod
    def of(cls, every: list[Loop]) -> "Coexistence | None":
        found = [each for each in every if not math.isnan(each.end("ordered").value)]
        agreeing = len(list(takewhile(lambda each: each.coexists, reversed(found))))
        return cls(found[-2], found[-1], agreeing) if len(found) >= 2 and agreeing else None

    def end(self, start: str, extrapolated: bool) -> Estimate:
        """Return where a start's phase ends, or 0 if no noise that was tried lets it order.

        The end is that of the larger size, or else `extrapolated` to infinite size. In both cases its error holds the
        shift between the two sizes.
        """
        before, end = (each.end(start) for each in (self.smaller, self.larger))
        if math.isnan(end.value):
            return Estimate(0, 0, float(np.nanmin([end.above, end.below])))
        shift = end.value - float(np.nan_to_num(before.value))
        if not extrapolated or math.isnan(before.value):
            return Estimate(end.value, end.error, abs(shift))
        further = 1 / ((self.larger.size / self.smaller.size) ** APPROACH - 1)
        statistical = math.hypot((1 + further) * end.error, further * before.error)
        return Estimate(max(end.value + further * shift, 0), statistical, abs(shift))

    @property
    def grows_with_size(self) -> bool:
        """Whether the phases draw apart. The m² of disorder falls as 1/N, and that of a critical state as 1/√N."""
        return self.larger.domain < self.smaller.domain * math.sqrt(self.larger.size / self.smaller.size)
