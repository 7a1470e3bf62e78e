"""List the searches for critical noises from which the paper's tables are made."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

REGIMES = ("aging", "antiaging")
ACTIVATIONS = ("exponential", "linear", "rational", "power-law")

NETWORKS = ("rr:k=20", "er:k=20", "sf:gamma=3,kmin=10,kmax=100")
"""The networks of figure 4. The scale-free one has the cut-off of N = 10⁴ at every size, since a cut-off that grew with
N would move f_c with it."""

SPARSE_NETWORKS = ("rr:k=4", "rr:k=10", "er:k=6", "sf:gamma=3,kmin=3,kmax=30")
"""The further networks on which the theories are tested."""

NEAR_BEST_RATE = {"aging": 0.2, "antiaging": 0.04}
"""For each regime, a β near which the exponential activation changes f_c the most."""

BETAS: dict[tuple[str, str], tuple[float, ...]] = {
    ("exponential", "aging"): (0.01, 0.03, 0.05, 0.08, 0.13, 0.2, 0.3, 0.45, 0.7, 1.2, 5),
    ("linear", "aging"): (0.005, 0.012, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.4, 1),
    ("rational", "aging"): (0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 1, 2, 4, 10),
    ("power-law", "aging"): (0.01, 0.1, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.2, 3, 6),
    ("exponential", "antiaging"): (0.004, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.2, 2.5, 10),
    ("linear", "antiaging"): (0.005, 0.015, 0.03, 0.05, 0.08, 0.12, 0.2, 0.3, 0.5, 0.7, 1),
    ("rational", "antiaging"): (0.003, 0.007, 0.015, 0.03, 0.06, 0.15, 0.4, 1, 2, 5, 10),
    ("power-law", "antiaging"): (0.01, 0.03, 0.07, 0.13, 0.25, 0.45, 0.8, 1.3, 2, 4, 10),
}
"""The β of figure 4, by activation and regime. They lie densest where f_c bends. From β = 1 on, the linear activation
is constant."""

LOG_SPACED_BETAS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)

BETAS_WITHOUT_OSCILLATION: dict[int, tuple[float, ...]] = {
    5: (0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.4),
    10: (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1, 0.13, 0.16, 0.2),
}
"""For logistic antiaging with these a*, the β at which order sets in as a stationary state. Beyond, m oscillates."""

BETAS_AROUND_SQUARE_MINIMUM = (0.001, 0.002, 0.003, 0.005, 0.007, 0.01, 0.014, 0.02, 0.04)

FINE_TOLERANCE = 0.0002
"""The error of f_c in figures 4 and 5."""

TIME_SHARES = {"4-networks": 12, "5-logistic": 2, "6-lattices": 2, "square-dip": 1, "7-theory-errors": 2}
"""The proportions in which the tables share the processor time, as long as each of them needs more."""


@dataclass(frozen=True)
class PaperStudy:
    """One `phase_diagram` command. Each combination of its varied settings is a member, which is one curve of f_c."""

    table: str  # the table that its results go into
    name: str  # the name of its folder
    vary: dict[str, tuple[Any, ...]]  # the settings that differ between its members, with their values
    beta: tuple[float, ...]
    settings: dict[str, Any]  # the keywords that all members share
    tolerance: float = 0.001

    def members(self) -> Iterator[dict[str, Any]]:
        """Yield the values of the varied settings for each member."""
        for values in product(*self.vary.values()):
            yield dict(zip(self.vary, values))

    def members_by_name(self) -> dict[str, dict[str, Any]]:
        """Return the members under the names by which their progress is recorded."""
        return {" ".join(map(str, [self.name, *member.values()])): member for member in self.members()}


def all_studies() -> list[PaperStudy]:
    return [*_networks(), *_logistic(), *_lattices(), *_square_minimum(), *_sparse_networks()]


def _networks() -> Iterator[PaperStudy]:
    for (activation, regime), betas in BETAS.items():
        settings = {"activation": activation, "regime": regime}
        yield PaperStudy("4-networks", f"{activation}-{regime}", {"network": NETWORKS}, betas, settings, FINE_TOLERANCE)


def _logistic() -> Iterator[PaperStudy]:
    table = "5-logistic"
    aging = {"network": "rr:k=20", "activation": "logistic", "regime": "aging"}
    antiaging = aging | {"regime": "antiaging"}
    yield PaperStudy(table, "logistic-aging", {"a_star": (0, 1, 5, 10)}, LOG_SPACED_BETAS, aging, FINE_TOLERANCE)
    yield PaperStudy(table, "logistic-antiaging", {"a_star": (0, 1)}, LOG_SPACED_BETAS, antiaging, FINE_TOLERANCE)
    for a_star, betas in BETAS_WITHOUT_OSCILLATION.items():
        yield PaperStudy(table, f"logistic-antiaging-{a_star}", {"a_star": (a_star,)}, betas, antiaging, FINE_TOLERANCE)
    # Where m oscillates, the onset is taken from the Binder crossing of two given sizes.
    yield PaperStudy(table, "oscillation", {"a_star": (5, 10)}, (1, 2, 5, 10), antiaging | {"size": "1000,4000"}, 0.002)


def _lattices() -> Iterator[PaperStudy]:
    betas_by_regime = {
        "aging": BETAS["exponential", "aging"],
        "antiaging": (0.001, 0.002, *BETAS["exponential", "antiaging"]),
        "standard": (0,),
    }
    for regime, betas in betas_by_regime.items():
        yield PaperStudy(
            "6-lattices", f"lattices-{regime}", {"network": ("square", "cubic")}, betas, {"regime": regime}
        )


def _square_minimum() -> Iterator[PaperStudy]:
    settings = {"network": "square", "regime": "antiaging"}
    yield PaperStudy("square-dip", "dip", {"age_offset": (1,)}, BETAS_AROUND_SQUARE_MINIMUM, settings, 0.00015)
    yield PaperStudy("square-dip", "dip-offset", {"age_offset": (0,)}, (0.01,), settings, 0.00015)


def _sparse_networks() -> Iterator[PaperStudy]:
    vary = {"network": SPARSE_NETWORKS}
    for regime, beta in NEAR_BEST_RATE.items():
        yield PaperStudy("7-theory-errors", f"sparse-{regime}", vary, (beta,), {"regime": regime}, 0.0003)
