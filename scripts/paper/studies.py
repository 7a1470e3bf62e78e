"""The searches behind the tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

REGIMES = ("aging", "antiaging")
ACTIVATIONS = ("exponential", "linear", "rational", "power-law")
# The scale-free cut-off is that of N = 10⁴ at every size: one that grew with N would move f_c with it.
NETWORKS = ("rr:k=20", "er:k=20", "sf:gamma=3,kmin=10,kmax=100")
SPARSE = ("rr:k=4", "rr:k=10", "er:k=6", "sf:gamma=3,kmin=3,kmax=30")
STRONGEST = {"aging": 0.2, "antiaging": 0.04}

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
"""Densest where f_c bends. From β = 1 on, the linear activation is constant."""

DECADES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)

BEFORE_OSCILLATION: dict[int, tuple[float, ...]] = {
    5: (0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.4),
    10: (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1, 0.13, 0.16, 0.2),
}
"""By a*, for logistic antiaging: the β at which order sets in as a stationary state."""

FOUR_DIGITS = 0.0002

SHARES = {"4-networks": 12, "5-logistic": 2, "6-lattices": 2, "square-dip": 1, "7-theory-errors": 2}
"""Of the processor time, while every table wants more."""

DIP = (0.001, 0.002, 0.003, 0.005, 0.007, 0.01, 0.014, 0.02, 0.04)


@dataclass(frozen=True)
class Study:
    table: str
    name: str
    vary: dict[str, tuple[Any, ...]]
    beta: tuple[float, ...]
    settings: dict[str, Any]
    tolerance: float = 0.001

    def members(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.vary, values)) for values in product(*self.vary.values()))

    def searches(self) -> dict[str, dict[str, Any]]:
        """The members, by their names in the ledger."""
        return {" ".join(map(str, [self.name, *member.values()])): member for member in self.members()}


def every() -> Iterator[Study]:
    for (activation, regime), beta in BETAS.items():
        model = {"activation": activation, "regime": regime}
        yield Study("4-networks", f"{activation}-{regime}", {"network": NETWORKS}, beta, model, FOUR_DIGITS)

    for regime, stars in (("aging", (0, 1, 5, 10)), ("antiaging", (0, 1))):
        yield Study("5-logistic", f"logistic-{regime}", {"a_star": stars}, DECADES, _logistic(regime), FOUR_DIGITS)
    for a_star, beta in BEFORE_OSCILLATION.items():
        model = _logistic("antiaging")
        yield Study("5-logistic", f"logistic-antiaging-{a_star}", {"a_star": (a_star,)}, beta, model, FOUR_DIGITS)
    onset = _logistic("antiaging") | {"size": "1000,4000"}
    yield Study("5-logistic", "oscillation", {"a_star": (5, 10)}, (1, 2, 5, 10), onset, 0.002)

    lattices = {"network": ("square", "cubic")}
    yield Study("6-lattices", "lattices-aging", lattices, BETAS["exponential", "aging"], {"regime": "aging"})
    antiaging = (0.001, 0.002, *BETAS["exponential", "antiaging"])
    yield Study("6-lattices", "lattices-antiaging", lattices, antiaging, {"regime": "antiaging"})
    yield Study("6-lattices", "lattices-standard", lattices, (0,), {"regime": "standard"})

    dip = {"network": "square", "regime": "antiaging"}
    yield Study("square-dip", "dip", {"age_offset": (1,)}, DIP, dip, 0.00015)
    yield Study("square-dip", "dip-offset", {"age_offset": (0,)}, (0.01,), dip, 0.00015)

    for regime, rate in STRONGEST.items():
        yield Study("7-theory-errors", f"sparse-{regime}", {"network": SPARSE}, (rate,), {"regime": regime}, 0.0003)


def _logistic(regime: str) -> dict[str, Any]:
    return {"network": "rr:k=20", "activation": "logistic", "regime": regime}
