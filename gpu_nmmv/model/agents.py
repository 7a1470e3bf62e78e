"""Agents that differ: zealots, contrarians, and those with a noise, an activity or parameters of their own.

Agents with the same traits are of one class. Each trait only changes the row of chances that an agent follows.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, choice, number
from gpu_nmmv.model.integers import check_resolved
from gpu_nmmv.model.rule import RULE_PARAMETERS, Rule, entries
from gpu_nmmv.model.rules import RULES

USUAL = {"zealot": 0, "contrarian": 0, "noise": math.nan, "activity": 1, "ages": 1}
"""The traits besides the rule's parameters, with the values of an ordinary agent. NaN stands for the run's own."""

KEYS = (*USUAL, *RULE_PARAMETERS)
YES_OR_NO = ("contrarian", "ages", "repeat")


def keys_under(rule: Rule) -> tuple[str, ...]:
    """Return the traits that an agent can have under this rule."""
    return (*USUAL, *(() if rule.own else RULES[rule.name].checks))


def checked_key(key: str, rule: Rule) -> str:
    """Return the key, or refuse it if it is no trait under this rule."""
    if choice("key of the agents", key, KEYS) not in keys_under(rule):
        raise InputError(f"the agents have a {key} of their own, which is no parameter of {rule}")
    return key


def checked_trait(key: str, value: Any, rule: Rule, what: str | None = None) -> float:
    """Return a trait's value as a number, or refuse it. `what` is the subject of the message."""
    what, shown = what or f"an agent's {key}", f"{value:.12g}" if isinstance(value, float) else value
    if key in YES_OR_NO:
        if value not in (0, 1):
            raise InputError(f"{what} must be yes or no, not '{shown}'")
        return float(value)
    if key == "zealot":
        if isinstance(value, bool) and value:
            raise InputError(f"{what} must be 1, -1 or 0: 'yes' does not say which spin a zealot keeps")
        if value not in (-1, 0, 1):
            raise InputError(f"{what} must be 1, -1 or 0, not '{shown}'")
        return float(value) + 0.0
    value = float(value) if isinstance(value, bool) else value
    if key in USUAL:
        checked = number(what, value, 0, rule.noise.most if key == "noise" else 1)
        check_resolved(what, np.minimum([checked], 1))
    else:
        checked = RULES[rule.name].checks[key](what, value)
    return float(f"{checked:.12g}")  # as a rule's own parameters are


@dataclass(frozen=True, eq=False)
class Traits:
    """A table with a row for each class. Class 0 is the ordinary agent. Yes and no are 1 and 0."""

    count: int
    columns: dict[str, np.ndarray]

    def __getitem__(self, key: str) -> np.ndarray:
        return self.columns[key] if key in self.columns else np.full(self.count, USUAL.get(key, math.nan), float)

    @property
    def parameters(self) -> list[str]:
        """Those of the rule that some class has values of its own for."""
        return [key for key in self.columns if key not in USUAL]

    def parameter(self, rule: Rule, key: str) -> np.ndarray:
        """Of each class, as the rule's function takes it."""
        usual, own = rule.parameter(key), self[key]
        if isinstance(usual, str):
            return np.where(np.isnan(own), usual, np.where(own == 1, "yes", "no"))
        return np.where(np.isnan(own), usual, own)

    def rows(self, keys: list[str]) -> np.ndarray:
        """With infinity for NaN, so that equal rows compare as equal."""
        return np.column_stack([np.nan_to_num(self[key], nan=np.inf) for key in keys])

    def ends(self, rule: Rule, classes: Any, degrees: Any, noise: Any, unit: Any = 1.0) -> np.ndarray:
        """As `Rule.ends`, for agents of these classes and degrees."""
        if not self.columns:
            return rule.ends(degrees, noise, unit)
        own_noise = self["noise"][classes]
        parameters = {key: self.parameter(rule, key)[classes] for key in self.parameters}
        ends = rule.ends(degrees, np.where(np.isnan(own_noise), noise, own_noise), unit, parameters)

        def of_entries(key: str) -> np.ndarray:
            return np.repeat(self[key][classes], np.add(degrees, 1))

        if "contrarian" in self.columns:  # it takes those who agree with it for opposed
            k, n = entries(degrees)
            ends = ends[..., np.arange(len(k)) + np.where(of_entries("contrarian"), k - 2 * n, 0)]
        ends[0] = np.where(of_entries("ages"), ends[0], ends[1])
        return np.asarray(ends * np.where(of_entries("zealot"), 0, of_entries("activity")))


ORDINARY = Traits(1, {})


@dataclass(frozen=True, eq=False)
class Placement:
    """The class of each node of one graph."""

    traits: Traits
    classes: np.ndarray

    @cached_property
    def zealots(self) -> np.ndarray:
        """Each node's fixed spin, or 0."""
        return np.asarray(self.traits["zealot"].astype(np.int8)[self.classes])

    @cached_property
    def frozen(self) -> np.ndarray:
        """Which nodes never flip."""
        return np.asarray((self.zealots != 0) | (self.traits["activity"] == 0)[self.classes])
