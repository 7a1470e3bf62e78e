"""The planned runs at one system size and β, and the units in which a search measures out its work.

A search moves these runs onto the transition, lengthens them until they are long against the autocorrelation time tau,
and adds replicas until the error is small enough. A point is one size, β and noise, and every amount of work is a
number of replicas for each point. Replicas are spread over realizations, which are graphs, and over repeats on each.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from gpu_nmmv.criticality.finite_size.curves import SizeCurve
from gpu_nmmv.criticality.search.planning.brackets import Bracket
from gpu_nmmv.criticality.search.planning.serialization import from_stored, stored_as, to_stored
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.cost import VECTOR_LANES
from gpu_nmmv.stats.points import Points
from gpu_nmmv.stats.quality import TAUS_PER_RUN, are_mostly_settled

NOISE_COUNT = 8
"""The number of noise values in a bracket."""

REPEATS = VECTOR_LANES // NOISE_COUNT
"""The repeats of each point on one realization. With these, one β fills a vector register of the CPU."""

TRIAL_REPLICAS = 4 * REPEATS
"""The replicas of a trial round. Four realizations are the fewest whose errors include the scatter between graphs."""

FULL_REPLICAS = 12 * REPEATS
"""The fewest replicas of a round that is meant to give a result. Twelve realizations give its error to a fifth."""

MIN_FINAL_REALIZATIONS = 8
"""The fewest realizations behind any final answer, whose error is then known to a quarter."""

WIDE_NOISE_COUNT, WIDE_REPLICAS = 2 * NOISE_COUNT, 2 * FULL_REPLICAS
"""The noise values and replicas of a wide bracket. Exponents need one, which also spans the susceptibility's peak."""

BOTH_STARTS = ("ordered", "random")
"""The initial states from which runs test whether two phases coexist."""

MIN_SWEEPS = 256
"""The shortest run. It has eight sweeps in each time bin, which resolves a tau of a few sweeps."""

PLANNED_LENGTH_IN_TAU = 1.4 * TAUS_PER_RUN
"""A new run length is this many times tau. The margin over the required length means that few runs are discarded."""

MAX_LENGTHENING = 16
"""The largest factor by which runs grow in one round, since tau from runs that are far too short says little."""

EDGE_SWITCHING_SWEEPS = 2000
"""Building a graph by edge switching takes about as long as this many sweeps of one β's replicas."""


@dataclass
class SizeRuns:
    """The runs at one size and β."""

    size: int
    bracket: Bracket  # where the noise values of the next round lie
    sweeps: int  # the measured length of each run
    # The replicas that each point gets in the next round; 0 if this size sits the round out.
    replicas_wanted: int = field(default=TRIAL_REPLICAS, metadata=stored_as("wanted"))
    # True once the runs so far lie on the transition and are long enough.
    is_usable: bool = field(default=False, metadata=stored_as("sound"))
    noise_count: int = field(default=NOISE_COUNT, metadata=stored_as("points"))
    # Near a jump, `bracket` is for runs from an ordered start, and this one for runs from a random start.
    random_start_bracket: Bracket | None = field(default=None, metadata=stored_as("from_disorder"))

    def lengthen_if_short(self, points: pd.DataFrame, tau_quantile: float = 1) -> bool:
        """Lengthen the runs if they were too short for these points, and return whether they were.

        The length is judged by a quantile of the points' tau, and by how many of the points have not settled.
        """
        tau = points["tau"].fillna(0).quantile(tau_quantile)
        if TAUS_PER_RUN * tau <= self.sweeps and are_mostly_settled(points["flag"]):
            return False
        needed = max(rounded_length(PLANNED_LENGTH_IN_TAU * tau), 2 * self.sweeps)
        self.sweeps = min(needed, MAX_LENGTHENING * self.sweeps)
        return True

    def cost_per_replica(self, network: Network) -> int:
        """Return the cost of one run in update attempts, with an allowance for graphs that are slow to build."""
        building_sweeps = EDGE_SWITCHING_SWEEPS if network.is_made_by_switching(self.size) else 0
        return self.size * (self.sweeps + building_sweeps)


@dataclass
class RunPlan:
    """The runs that a stage plans at one β, and its progress. Every stage but the survey extends this class."""

    beta: float
    size_runs: list[SizeRuns] = field(metadata=stored_as("rungs"))  # in ascending order of size
    rounds: int = 0  # the rounds that this stage has judged
    # The rounds that were run only because some question was still open, and not to reduce an error.
    inconclusive_rounds: int = field(default=0, metadata=stored_as("doubts"))
    error: float | None = None  # the error of f_c, once there is an estimate
    exponent_error: float | None = None  # the error of 1/ν, once there is an estimate

    def to_json(self) -> dict[str, Any]:
        return to_stored(self) | {"rungs": [to_stored(runs) for runs in self.size_runs]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        plan = from_stored(cls, stored)
        plan.size_runs = [from_stored(SizeRuns, runs) for runs in stored["rungs"]]
        return plan

    @property
    def longest_sweeps(self) -> int:
        return max(runs.sweeps for runs in self.size_runs)

    def _restart_counts(self) -> None:
        """Give a stage that is taken up again a full allowance of rounds, and one more round for an open question."""
        self.rounds = 0
        self.inconclusive_rounds = max(self.inconclusive_rounds - 1, 0)


def rounded_length(sweeps: float) -> int:
    """Round a run length up to a power of two, so that many β get the same length and can share a realization."""
    return int(2 ** math.ceil(math.log2(max(sweeps, MIN_SWEEPS))))


def rounded_replicas(replicas: float, slack: float = 0) -> int:
    """Round a number of replicas up to FULL_REPLICAS times a power of two. It may fall short by the share `slack`."""
    doublings = math.ceil(math.log2(max(replicas * (1 - slack), 1) / FULL_REPLICAS))
    return int(FULL_REPLICAS * 2 ** max(0, doublings))


def replicas_run(points: Points, curve: SizeCurve) -> int:
    """Return the replicas that each point of a curve would have, if the curve's data lay on NOISE_COUNT points."""
    return int(points.table["replicas"].to_numpy()[curve.rows].sum()) // NOISE_COUNT
