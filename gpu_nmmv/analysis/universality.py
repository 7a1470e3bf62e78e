"""What may be assumed about a system's transition. No value of f_c is among it."""

from dataclasses import dataclass

import numpy as np

from gpu_nmmv.model.activation import AGE_CAP, CUSTOM, Activation
from gpu_nmmv.networks.network import Network
from gpu_nmmv.theory.predict import hmf_oscillation


@dataclass(frozen=True)
class Universality:
    """U at f_c tends to `binder`, and its corrections fall as N to the power -`correction`.

    `doubts` are how far off `binder` may be, in log-odds. For an unknown class it is only a level at which to compare.
    """

    name: str
    binder: float
    correction: float | None = None
    doubts: tuple[float, ...] = (0.01,)
    smallest: int = 64  # the size at which corrections are of the order of 1
    steepening: float = 1 / 2  # the power of N in the slope of U
    unseen: float = 0.0  # in log-odds at the largest size: a shift that the smaller ones cannot show

    @property
    def mean_field(self) -> bool:
        return self.name == MEAN_FIELD.name


# Γ(1/4)⁴ / (8π²) is the kurtosis of exp(-m⁴). The lattices' values are the Ising model's with periodic boundaries,
# on a square and on a rhombus of 60°; ω is 0.83 in three dimensions. In two it is 7/4 or more for the Ising model
# itself, but this one's corrections are seen to fall about as 1/L.
MEAN_FIELD = Universality("mean field", 0.27052, 1 / 2)
DISORDERED = Universality("mean field", 0.27052, 1 / 2, doubts=(0.1, 0.3), unseen=0.1)
"""Where degrees vary, each graph has an f_c of its own, as far off as the transition is wide, which lowers U.

Over the sizes within reach, a correction of the other sign can cancel the trend by which that would be seen.
"""

RHOMBIC = Universality("2D Ising", 0.61183, 1 / 2, smallest=36)
LATTICES = {
    "square": Universality("2D Ising", 0.61069, 1 / 2, smallest=36),
    "triangular": RHOMBIC,
    "honeycomb": RHOMBIC,
    "cubic": Universality("3D Ising", 0.46548, 0.83 / 3, steepening=1 / (3 * 0.63)),
}
UNKNOWN = Universality("unknown", 0.3)


FADED = 0.01
"""A user's activation that is below this at the oldest age, and still falls by this share, is taken to tend to 0."""


def _fades(activation: Activation, beta: float) -> bool:
    if activation.name != CUSTOM:
        return not activation.nu_inf
    earlier, last = activation.at_age(np.array([AGE_CAP // 2, AGE_CAP]), beta)
    return bool(last < FADED and last <= (1 - FADED) * earlier)


def universality(network: Network, activation: Activation, beta: float, size: int) -> Universality:
    """Unknown where m oscillates, where memory has no end, and on networks that `Network.mixing` does not vouch for."""
    if _fades(activation, beta) or hmf_oscillation(network.degrees(size), activation, beta) > 0:
        return UNKNOWN
    if network.lattice:
        return LATTICES[network.lattice.name]
    return UNKNOWN if not network.mixing else MEAN_FIELD if network.regular else DISORDERED
