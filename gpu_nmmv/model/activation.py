"""The activation nu(age): how likely an agent of a given age is to consider a flip."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, choice, integer, number
from gpu_nmmv.model.own import tabulate
from gpu_nmmv.model.values import parse_values
from gpu_nmmv.settings import Values

AGE_CAP = 2**16 - 1
"""Simulated ages stop growing here; a run says so when that changed a probability."""

SHAPES: dict[str, Callable[[np.ndarray, float, float], np.ndarray]] = {
    "exponential": lambda age, beta, _: np.exp(-beta * age),
    "linear": lambda age, beta, _: np.maximum(0, 1 - beta * age),
    "rational": lambda age, beta, _: 1 / (1 + beta * age),
    "power-law": lambda age, beta, _: (1 + age) ** -beta,
    "logistic": lambda age, beta, a_star: np.exp(-np.logaddexp(0, beta * (age - a_star))),
}
REGIMES = {"aging": (1.0, 0.05), "antiaging": (0.05, 1.0), "standard": (1.0, 1.0)}
CUSTOM = "custom"

ActivationLike = str | Callable[..., Any]


@dataclass(frozen=True)
class Activation:
    """nu(a) = nu_inf + (nu0 - nu_inf) s(a) for a named shape s, or a user's function in tables.

    `tables` maps β to nu(0), nu(1), ..., nu(AGE_CAP + 1); the last value holds from there on.
    """

    name: str = "exponential"
    nu0: float = 1.0
    nu_inf: float = 0.05
    a_star: float = 0.0
    age_offset: int = 1
    tables: dict[float, np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    @property
    def constant(self) -> bool:
        return self.name != CUSTOM and self.nu0 == self.nu_inf

    def at_age(self, ages: np.ndarray, beta: float) -> np.ndarray:
        """The activation that an agent of each age meets: nu(age + age_offset)."""
        shifted = np.asarray(ages, dtype=float) + self.age_offset
        if self.name == CUSTOM:
            table = self.tables[beta]
            return table[np.minimum(shifted, len(table) - 1).astype(np.int64)]
        with np.errstate(over="ignore"):
            shape = SHAPES[self.name](shifted, beta, self.a_star)
        return np.minimum(1, self.nu_inf + (self.nu0 - self.nu_inf) * shape)

    def settings(self) -> dict[str, Any]:
        """The keyword arguments that describe it."""
        if self.name == CUSTOM:
            return {"activation": CUSTOM, "age_offset": self.age_offset}
        return {"activation": self.name} | {name: getattr(self, name) for name in _NUMBERS}

    @classmethod
    def from_settings(
        cls, settings: dict[str, Any], read_tables: Callable[[], dict[float, np.ndarray]]
    ) -> "Activation":
        numbers = {name: settings[name] for name in _NUMBERS if name in settings}
        return cls(settings["activation"], **numbers, tables=read_tables() if settings["activation"] == CUSTOM else {})


_NUMBERS = [each.name for each in fields(Activation) if each.name not in ("name", "tables")]


def make_activation(
    beta: Values | None,
    activation: ActivationLike = "exponential",
    regime: str | None = None,
    nu0: float | None = None,
    nu_inf: float | None = None,
    a_star: float = 0.0,
    age_offset: int = 1,
) -> tuple[Activation, tuple[float, ...]]:
    """Check a user's description of the dynamics, and return it with its values of β."""
    age_offset = integer("age_offset", age_offset, 0, 1)
    betas = (0.0,) if beta is None else parse_values("beta", beta)
    if callable(activation):
        if any(given is not None for given in (regime, nu0, nu_inf)) or number("a_star", a_star):
            raise InputError("regime, nu0, nu_inf and a_star have no meaning beside your own activation")
        tables = tabulate(activation, betas, beta is not None, AGE_CAP + 2)
        return Activation(CUSTOM, age_offset=age_offset, tables=tables), betas

    name = choice("activation", activation, SHAPES)
    usual = REGIMES[choice("regime", "aging" if regime is None else regime, REGIMES)]
    ends = (
        number("nu0", usual[0] if nu0 is None else nu0, 0, 1),
        number("nu_inf", usual[1] if nu_inf is None else nu_inf, 0, 1),
    )
    if not any(ends):
        raise InputError("nu0 and nu_inf are both 0, so no agent would ever act")
    if regime is not None and np.sign(ends[0] - ends[1]) != np.sign(usual[0] - usual[1]):
        raise InputError(f"regime '{regime}' contradicts nu0 = {ends[0]:g} and nu_inf = {ends[1]:g}")
    a_star = number("a_star", a_star, 0)
    if a_star and name != "logistic":
        raise InputError(f"a_star belongs to the logistic activation, not the {name} one")
    result = Activation(name, *ends, a_star, age_offset)
    if beta is None and not result.constant:
        raise InputError("beta is missing: only the standard model (--regime standard) needs none")
    return result, betas
