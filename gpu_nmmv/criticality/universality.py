"""What may be assumed about a system's transition. No value of f_c is among it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_nmmv.errors import choice
from gpu_nmmv.model.activation import AGE_CAP, CUSTOM, Activation
from gpu_nmmv.networks.lattices import CUBE, RHOMBUS
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.theory.optional import unless_it_fails


@dataclass(frozen=True)
class Universality:
    """U at f_c tends to `binder`, and its corrections fall as N to the power -`correction`.

    `doubts` are how far off `binder` may be, in log-odds. If it is `loose`, U may also tend to any other value, and
    without doubts `binder` is only a level at which to compare.
    """

    name: str
    binder: float
    correction: float | None = None
    doubts: tuple[float, ...] = (0.01,)
    smallest: int = 64  # the size at which corrections are of the order of 1
    steepening: float = 1 / 2  # the power of N in the slope of U
    thinning: float = 1 / 4  # and of 1/N in |m|
    unseen: float = 0.0  # in log-odds at the largest size: a shift that the smaller ones cannot show
    sinking: float = 0.0  # if the class is unknown: that shift, as a share of the height at which sizes cross
    dimension: int = 0
    loose: bool = False
    vouched: bool = True  # whether the network is of a kind that is known to have this transition
    declared: bool = False

    @property
    def mean_field(self) -> bool:
        return self.name == MEAN_FIELD.name


# Γ(1/4)⁴ / (8π²) is the kurtosis of exp(-m⁴). The lattices' values are the Ising model's with periodic boundaries,
# on a square and on a rhombus of 60°; ω is 0.83 in three dimensions. In two it is 7/4 or more for the Ising model
# itself, but this one's corrections are seen to fall about as 1/L.
MEAN_FIELD = Universality("mean field", 0.27052, 1 / 2)
DISORDERED = replace(MEAN_FIELD, doubts=(0.1, 0.3), unseen=0.1)
"""Where degrees vary, each graph has an f_c of its own, as far off as the transition is wide, which lowers U.

Over the sizes within reach, a correction of the other sign can cancel the trend by which that would be seen.
"""

PLANAR = Universality("2D Ising", 0.61069, 1 / 2, smallest=36, thinning=1 / 16, dimension=2)
SOLID = Universality("3D Ising", 0.46548, 0.83 / 3, steepening=1 / (3 * 0.63), thinning=0.518 / 3, dimension=3)
BOXES = {CUBE: PLANAR, RHOMBUS: replace(PLANAR, binder=0.61183)}
UNKNOWN = Universality("unknown", 0.3, doubts=(), loose=True, vouched=False)

CLASSES = {
    "mean-field": replace(DISORDERED, loose=True),
    "ising-2d": replace(PLANAR, doubts=(0.03,), loose=True),  # the doubt spans the square and the rhombus
    "ising-3d": replace(SOLID, loose=True),
    "unknown": UNKNOWN,
}
"""What a user can declare. The shape of the box is not part of a class."""

AUTOMATIC = "auto"


def declaration(given: Any) -> str | None:
    return None if given is None else choice("universality", given, (*CLASSES, AUTOMATIC))


SINKING = 0.3
"""With antiaging, all sizes within reach can cross at one high U, from which larger ones sink to their class's."""

FADED = 0.01
"""A user's activation that is below this at the oldest age, and still falls by this share, is taken to tend to 0."""


WIDE_GAP = 1 / 3
"""Where a network's modules are held together by less, its equation of state is smooth only from sizes that grow
as the inverse square of that gap."""


def doublings_for_modules(network: Network) -> int:
    """Return how often the usual sizes must be doubled before the network's equation of state is smooth."""
    count, gap = network.modules
    return max(round(math.log2(count / 2 * (WIDE_GAP / gap) ** 2)), 0) if gap else 0


def _fades(activation: Activation, beta: float) -> bool:
    if activation.name != CUSTOM:
        return not activation.nu_inf
    earlier, last = activation.at_age(np.array([AGE_CAP // 2, AGE_CAP]), beta)
    return bool(last < FADED and last <= (1 - FADED) * earlier)


def _of_network(network: Network) -> Universality:
    if network.mixing:  # near percolation, it is not known that there is any order
        return replace(
            MEAN_FIELD if network.regular else DISORDERED, vouched=network.smallest < 2 * MEAN_FIELD.smallest
        )
    if network.local and network.dimension == 2:
        return BOXES.get(network.lattice.box if network.lattice else "", CLASSES["ising-2d"])
    return SOLID if network.local and network.dimension == 3 else UNKNOWN


def _of_society(system: System) -> Universality:
    """Agents and signs that are placed at random are disorder. That can change a lattice's class, and any if some
    agents favour an opinion, since those are a random field."""
    return DISORDERED if system.network.mixing and not system.society.sided else UNKNOWN


def universality(system: System, beta: float, size: int, declared: str = AUTOMATIC) -> Universality:
    """Unless declared, unknown where m oscillates, where memory has no end, and on networks that vouch for nothing.

    Another rule takes the network's class, but has to show its order; on a lattice, that class is tested too.
    """
    network, rule = system.network, system.rule
    endless_memory = rule.ages_whole and _fades(system.activation, beta)
    if endless_memory or unless_it_fails(lambda: system.theory(size, beta).hmf_oscillation(), 0.0) > 0:
        found = UNKNOWN
    elif network.complete and not system.established:
        found = MEAN_FIELD
    elif not system.society.plain:
        found = _of_society(system)
    else:
        found = _of_network(network)
    if found is not UNKNOWN and not system.established:
        found = replace(found, vouched=False, declared=not found.mean_field)
    if declared != AUTOMATIC and (kind := CLASSES[declared]) is not UNKNOWN:
        found = replace(found if found.name == kind.name else replace(kind, vouched=False), declared=True)
    elif declared != AUTOMATIC:
        found = UNKNOWN
    young, old = system.activation.at_age(np.array([0, AGE_CAP]), beta)
    return replace(found, sinking=SINKING if old > young else 0)
