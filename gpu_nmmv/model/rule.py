"""The rule of a run: an agent flips with the chance idle + nu(age) × (active - idle)."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, choice
from gpu_nmmv.model.activation import CUSTOM
from gpu_nmmv.model.axis import Axis
from gpu_nmmv.model.integers import ONE
from gpu_nmmv.model.own_rule import POWERS_OF_TWO, ROUNDING, NeedsFunction, OwnRule, alike
from gpu_nmmv.model.rules import RULES, TEMPERATURE, Noise

AGING_ON, ALL, SOCIAL = "aging_on", "all", "social"
"""The setting that says which part of a rule's chance ages, and its values."""

RULE_PARAMETERS = tuple(dict.fromkeys(name for each in RULES.values() for name in each.checks))

SOME_NOISE = (0.11, 0.29)
"""Where a rule's shape is looked at."""


@dataclass(frozen=True)
class Rule:
    name: str = "majority"
    parameters: tuple[tuple[str, Any], ...] = ()
    aging_on: str = ALL
    own: OwnRule | None = field(default=None, repr=False)

    @property
    def is_majority_vote(self) -> bool:
        """Whether it is the paper's model, for which theory has closed forms and the kernels have a shortcut."""
        return self.name == MAJORITY.name and self.ages_whole

    @property
    def established(self) -> bool:
        """Whether its transition has been studied on so many networks that a search may take it as known.

        It is then continuous and in the network's Ising class, and mean field misses it by a known share.
        """
        return self.is_majority_vote

    @property
    def label(self) -> str:
        if self.own:
            return f"{CUSTOM} {self.own.mark}"
        given = (f"{key}={value if isinstance(value, str) else f'{value:.12g}'}" for key, value in self.parameters)
        return f"{self.name}:{','.join(given)}".rstrip(":")

    def __str__(self) -> str:
        return ("your rule" if self.own else f"the rule {self.label}") + self.how_it_ages

    @property
    def ages_whole(self) -> bool:
        """Or else the free part of its chance acts at any age."""
        return self.aging_on == ALL

    @property
    def how_it_ages(self) -> str:
        """Words to put after its name."""
        return "" if self.ages_whole else " with social aging"

    @property
    def noise(self) -> Noise:
        return self.own.noise if self.own else RULES[self.name].noise

    @property
    def axis(self) -> Axis:
        return Axis(self.noise.top)

    def settings(self) -> dict[str, str]:
        return {"rule": self.label, AGING_ON: self.aging_on}

    @classmethod
    def from_settings(cls, settings: dict[str, Any], read_own: Callable[[str], OwnRule]) -> "Rule":
        """`read_own` gives a user's rule by its mark."""
        settings = MAJORITY.settings() | settings
        name, _, mark = settings["rule"].partition(" ")
        return cls(CUSTOM, (), settings[AGING_ON], read_own(mark)) if mark else make_rule(name, settings[AGING_ON])

    def stored(self) -> dict[str, str]:
        """The settings that a run keeps. Without any, it is of the majority-vote model."""
        return {} if self.is_majority_vote else self.settings()

    def parameter(self, key: str) -> Any:
        """Its value, also if that is the default."""
        return dict(self.parameters).get(key, inspect.signature(RULES[self.name].function).parameters[key].default)

    def ends(
        self, degrees: Iterable[int], noise: Any, unit: Any = 1.0, parameters: dict[str, Any] | None = None
    ) -> np.ndarray:
        """The chances at nu = 0 and 1, for the spins -1 and +1, and along `entries(degrees)`.

        `unit` is what a weight of 1 stands for. It, the noise and any `parameters` may have a value for each degree.
        """
        k, n = entries(degrees := np.fromiter(degrees, np.int64))

        def of_entries(values: Any) -> Any:
            return np.repeat(values, degrees + 1) if np.ndim(values) else values

        if self.own:
            asked = zip(degrees.tolist(), np.broadcast_to(noise, len(degrees)).tolist())
            free, social = np.concatenate([self.own.row(*each) for each in asked], axis=-1)
        else:
            exact = of_entries(np.rint(np.multiply(noise, ONE)) / ONE)  # so that 1 - f is rounded as f is
            given = dict(self.parameters) | {key: of_entries(values) for key, values in (parameters or {}).items()}
            # Beside a temperature, weights are energies. Any other rule asks only for their shares.
            scale = of_entries(unit) if self.noise is TEMPERATURE and np.any(unit != 1) else 1
            found = RULES[self.name].function(np.array([[-1], [1]]), scale * k, scale * n, exact, **given)
            free, social = found if isinstance(found, tuple) else (0, found)
        ends = np.empty((2, 2, len(k)))
        ends[0] = 0 if self.ages_whole else free
        ends[1] = free + social
        if not (ends.min() >= -ROUNDING and ends.max() <= 1 + ROUNDING):
            end, spin, place = np.argwhere(~(np.abs(ends - 0.5) <= 0.5 + ROUNDING))[0]
            its_noise = np.broadcast_to(of_entries(noise), len(k))[place]
            raise InputError(
                f"a chance must lie in [0, 1], but {self} gives {ends[end, spin, place]:g} for spin {2 * spin - 1},"
                f" degree {k[place]}, {n[place]} opposed and noise {its_noise:g}"
            )
        return np.clip(ends, 0, 1, out=ends)

    def in_disorder(self, degree: int, noise: float) -> np.ndarray:
        """The mean chances at nu = 0 and 1, among neighbours that are up or down at random."""
        n = np.arange(degree)
        ways = np.r_[0, np.cumsum(np.log((degree - n) / (n + 1)))]
        return np.asarray(np.average(self.ends([degree], noise).mean(axis=1), 1, np.exp(ways - ways.max())))

    def scale(self, degree: int) -> float:
        """For a noise without end, such as a temperature: that at which neighbours have lost half of their influence.

        It is infinite if their influence does not fall with the noise.
        """
        return _scale(self, max(degree, 1))

    def _shapes(self, degrees: Iterable[int]) -> np.ndarray:
        return np.array([self.ends(degrees, noise) for noise in SOME_NOISE])

    def symmetric(self, degrees: Iterable[int]) -> bool:
        """Whether it treats up and down alike."""
        shapes = self._shapes(degrees)
        return alike(shapes[:, :, 0], shapes[:, :, 1])

    def one_way(self, degrees: Iterable[int]) -> bool:
        """Whether, without noise, agents turn up and never down."""
        down, up = self.ends(degrees, 0)[1]
        return bool(down.any() and not up.any())

    def straight(self, degrees: Iterable[int]) -> bool:
        """Whether it is a straight line in the noise, up to where neighbours count for nothing."""
        if not self.axis.bounded or (self.own and not self.own.straight):
            return False
        first, last = (self.ends(degrees, noise) for noise in (0.0, self.axis.top))
        return np.allclose(
            self._shapes(degrees), [first + f / self.axis.top * (last - first) for f in SOME_NOISE], 0, 1e-8
        )

    @property
    def asymmetry(self) -> str:
        return f"{self} has no up-down symmetry for order to break"

    def proportional(self, degrees: Iterable[int]) -> bool:
        """Whether each further opposed neighbour adds the same chance, as in the voter model."""
        k, n = entries(degrees)
        return alike(np.diff(self._shapes(degrees), 2)[..., (n < k - 1)[:-2]], 0)

    def check_weights(self, weighted: bool, unit: float, repeats: Iterable[str] = ()) -> None:
        """Refuse weights for which it has no meaning. `repeats` are the agents' own values of that parameter."""
        if self.own and unit != 1:
            raise InputError(
                "your rule takes whole numbers for the degree and the opposed, so it needs whole weights: multiply all"
                f" of them by {1 / unit:g}"
            )
        if weighted and self.name == "q-voter" and "no" in (self.parameter("repeat"), *repeats):
            raise InputError(
                "the q-voter rule asks q different neighbours, which has no meaning with weights: with repeat=yes, it"
                " draws each of them in proportion to its weight"
            )

    def need_majority_vote(self, what: str) -> None:
        if not self.is_majority_vote:
            raise InputError(f"{what} is for the majority rule with aging on all of it, and not for {self}")


MAJORITY = Rule()


@lru_cache(maxsize=64)
def _scale(rule: Rule, degree: int) -> float:
    """The influence is how much the chance of a flip differs among the numbers of opposed neighbours."""
    influence = np.zeros(len(POWERS_OF_TWO))
    for place, noise in enumerate(POWERS_OF_TWO.tolist()):
        try:
            influence[place] = np.ptp(rule.ends([degree], noise)[1], axis=-1).max()
        except NeedsFunction:
            raise
        except InputError:  # a user's rule may overflow far from its own scale
            influence[place] = np.nan
    half = np.nanmax(influence, initial=0) / 2
    strong = np.flatnonzero(influence > half)
    if not len(strong) or not (influence[strong[-1] :] <= half).any():
        return float("inf")
    return float(POWERS_OF_TWO[strong[-1]] * np.sqrt(2))


def entries(degrees: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each degree with each number of opposed neighbours."""
    widths = np.fromiter(degrees, np.int64) + 1
    return np.repeat(widths - 1, widths), np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)


def make_rule(rule: Any = MAJORITY.name, aging_on: str | None = None) -> Rule:
    """From a specification such as `q-voter:q=3`, or a function. One that returns two parts ages the second."""
    if callable(rule):
        own = OwnRule.of(rule)
        made = Rule(CUSTOM, (), choice(AGING_ON, aging_on or (SOCIAL if own.has_parts else ALL), (ALL, SOCIAL)), own)
        has_parts = own.has_parts
    else:
        name, parameters = _parsed(rule)
        made = Rule(name, parameters, choice(AGING_ON, ALL if aging_on is None else aging_on, (ALL, SOCIAL)))
        has_parts = isinstance(RULES[name].function(*np.ones((3, 1), int), 0.5, **dict(parameters)), tuple)
    if not made.ages_whole and not has_parts:
        whose = "your rule returns no pair (free, social)" if made.own else f"the rule {made.name} has no social part"
        raise InputError(f"{whose}, so it takes only --aging-on all")
    return made


def _parsed(text: Any) -> tuple[str, tuple[tuple[str, Any], ...]]:
    """Parameters come in their own order, and without those that are at their defaults."""
    if not isinstance(text, str):
        raise InputError(f"rule must be a name such as voter, or a function, not {text!r}")
    name, _, rest = (part.strip() for part in text.partition(":"))
    known, given = RULES[choice("rule", name, RULES)], dict[str, Any]()
    takes = f"{name} takes {' and '.join(known.checks) or 'no parameters'}"
    for item in filter(str.strip, rest.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in known.checks or key in given:
            raise InputError(f"rule '{text}' has an unknown or repeated parameter '{key}': {takes}")
        checked = known.checks[key](key, value)
        given[key] = float(f"{checked:.12g}") if isinstance(checked, float) else checked
    defaults = {key: inspect.signature(known.function).parameters[key].default for key in known.checks}
    if missing := [key for key in defaults if defaults[key] is inspect.Parameter.empty and key not in given]:
        raise InputError(f"rule '{text}' lacks {missing[0]}: write {name}:{missing[0]}=VALUE")
    return name, tuple((key, given[key]) for key in defaults if given.get(key, defaults[key]) != defaults[key])
