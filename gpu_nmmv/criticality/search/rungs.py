"""A rung: the runs at one size and β, which a search moves onto the transition and lengthens until they hold."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import pandas as pd

from gpu_nmmv.criticality.curves import Curve
from gpu_nmmv.criticality.search.brackets import Bracket
from gpu_nmmv.runs.plan.cost import VECTOR
from gpu_nmmv.stats.points import Points
from gpu_nmmv.stats.quality import TIMES_PER_RUN, settled

FIRST_REALIZATIONS = 4
"""The fewest from which errors include the scatter between graphs."""

LEAST_REALIZATIONS = 8
"""Behind a final answer, whose error is then known to a quarter."""

FEWEST_SWEEPS = 256
"""Eight sweeps to a time bin, which resolves a tau of a few sweeps."""

POINTS = 8
"""Values of the noise in a bracket. With REPEATS, one β fills a vector of lanes."""

REPEATS = VECTOR // POINTS

TRIAL, SHARE = FIRST_REALIZATIONS * REPEATS, 12 * REPEATS
"""Replicas of each point: in a trial, and at least in a round that counts. Twelve graphs give an error to a fifth."""

WIDE_POINTS, WIDE_SHARE = 2 * POINTS, 2 * SHARE
"""Of a rung for exponents, which spans the peak of χ as well."""

TIMES_PLANNED = 1.4 * TIMES_PER_RUN
"""A length that is chosen anew has this margin over what it must have, so that its data are seldom thrown away."""

MOST_GROWTH = 16
"""Of a length in one round: tau from runs that are far too short says little."""


@dataclass
class Rung:
    size: int
    bracket: Bracket
    sweeps: int
    wanted: int = TRIAL  # replicas of each point in the next round
    sound: bool = False  # whether its data so far are placed well, and long enough
    points: int = POINTS
    from_disorder: Bracket | None = None  # near a jump: where it also runs from a random start

    def lengthen(self, near: pd.DataFrame, quantile: float = 1) -> bool:
        """Lengthen the runs if they are too short for these points, and say whether they were."""
        tau = near["tau"].fillna(0).quantile(quantile)
        if TIMES_PER_RUN * tau <= self.sweeps and settled(near["flag"]):
            return False
        self.sweeps = min(max(length_above(TIMES_PLANNED * tau), 2 * self.sweeps), MOST_GROWTH * self.sweeps)
        return True


@dataclass
class Climb:
    """What a search stores of one β."""

    beta: float
    rungs: list[Rung]
    rounds: int = 0
    doubts: int = 0  # rounds that it has run for an open claim alone
    error: float | None = None
    exponent_error: float | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        rungs: list[Any] = [
            {name: tuple(value) if isinstance(value, list) else value for name, value in rung.items()}
            for rung in stored["rungs"]
        ]
        fields: dict[str, Any] = stored | {"rungs": [Rung(**rung) for rung in rungs]}
        return cls(**fields)


def length_above(sweeps: float) -> int:
    """A power of two, so that many β share a length, and with it a realization."""
    return int(2 ** math.ceil(math.log2(max(sweeps, FEWEST_SWEEPS))))


def amount(points: Points, curve: Curve) -> int:
    """The replicas behind some points, over POINTS."""
    return int(points.table["replicas"].to_numpy()[curve.rows].sum()) // POINTS


def shares(replicas: float, spare: float = 0) -> int:
    """At least this many replicas, but for a share that may be spared, in a doubling of SHARE."""
    return int(SHARE * 2 ** max(0, math.ceil(math.log2(max(replicas * (1 - spare), 1) / SHARE))))
