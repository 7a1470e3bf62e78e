"""Agents that differ from one another, and how their traits change their flip probabilities.

A trait is a way in which an agent departs from the ordinary one:

    zealot      +1 or -1 if the agent keeps that spin for ever, and otherwise 0
    contrarian  1 if it responds to agreeing neighbours as an ordinary agent does to opposed ones
    noise       its individual noise, which replaces the run's
    activity    a factor on all its flip probabilities
    ages        0 if it does not age, and so always acts as if nu = 1

Any parameter of a built-in rule can be a trait too. Agents with the same traits form a class. A trait only changes the
table of flip probabilities that the class follows, so the simulation needs no code for any particular trait.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, checked_choice, checked_number
from gpu_nmmv.model.fixed_point import check_resolved
from gpu_nmmv.model.rule import ACTIVE, IDLE, RULE_PARAMETERS, Rule, rule_table_entries
from gpu_nmmv.model.rules import RULES
from gpu_nmmv.model.values import round_to_12_digits

DEFAULT_TRAITS = {"zealot": 0, "contrarian": 0, "noise": math.nan, "activity": 1, "ages": 1}
"""The traits that exist under every rule, with an ordinary agent's values. NaN stands for the run's value."""

TRAIT_NAMES = (*DEFAULT_TRAITS, *RULE_PARAMETERS)
"""The names of all traits, under any rule."""

YES_OR_NO_TRAITS = ("contrarian", "ages", "repeat")
"""The traits that users write as yes or no. Tables hold those as 1 and 0."""


def trait_names_under(rule: Rule) -> tuple[str, ...]:
    """Return the names of the traits that an agent can have under this rule."""
    rule_parameters = () if rule.custom else RULES[rule.name].checks
    return (*DEFAULT_TRAITS, *rule_parameters)


def checked_trait_name(key: str, rule: Rule) -> str:
    """Return the name of a trait, or refuse it if there is no such trait under this rule."""
    if checked_choice("key of the agents", key, TRAIT_NAMES) not in trait_names_under(rule):
        raise InputError(f"the agents have individual values of {key}, which is no parameter of {rule}")
    return key


def checked_trait_value(key: str, value: Any, rule: Rule, what: str | None = None) -> float:
    """Return the value of the trait `key` as a number, or refuse it. `what` names the value in the error message."""
    what = what or f"an agent's {key}"
    value_as_text = f"{value:.12g}" if isinstance(value, float) else value
    if key in YES_OR_NO_TRAITS:
        if value not in (0, 1):
            raise InputError(f"{what} must be yes or no, not '{value_as_text}'")
        return float(value)
    if key == "zealot":
        if value is True:
            raise InputError(f"{what} must be 1, -1 or 0: 'yes' does not say which spin a zealot keeps")
        if value not in (-1, 0, 1):
            raise InputError(f"{what} must be 1, -1 or 0, not '{value_as_text}'")
        return float(value) + 0.0  # adding 0 turns -0.0 into 0.0
    if isinstance(value, bool):
        value = float(value)
    if key in ("noise", "activity"):
        checked = checked_number(what, value, 0, rule.noise.max_allowed if key == "noise" else 1)
        check_resolved(what, np.minimum([checked], 1))
    else:
        check_parameter = RULES[rule.name].checks[key]
        checked = check_parameter(what, value)
    return round_to_12_digits(checked)  # as the parameters in a rule's specification are rounded


@dataclass(frozen=True, eq=False)
class Traits:
    """A table of traits with one row for each class of agents. Class 0 is the ordinary agent.

    Attributes
    ----------
    class_count
        The number of classes.
    columns
        For each trait in which some class differs from the ordinary agent, its value in each class. NaN stands for
        the run's value.
    """

    class_count: int
    columns: dict[str, np.ndarray]

    def __getitem__(self, key: str) -> np.ndarray:
        """Return a trait's value in each class, also if the table has no column for that trait."""
        if key in self.columns:
            return self.columns[key]
        return np.full(self.class_count, DEFAULT_TRAITS.get(key, math.nan), float)

    @property
    def individual_parameters(self) -> list[str]:
        """Return the names of the rule's parameters for which some class has an individual value."""
        return [key for key in self.columns if key not in DEFAULT_TRAITS]

    def parameter_by_class(self, rule: Rule, key: str) -> np.ndarray:
        """Return a parameter of the rule for each class, in the form that the rule's function takes."""
        common_value = rule.parameter(key)
        individual_values = self[key]
        if isinstance(common_value, str):
            as_words = np.where(individual_values == 1, "yes", "no")
            return np.where(np.isnan(individual_values), common_value, as_words)
        return np.where(np.isnan(individual_values), common_value, individual_values)

    def comparable_rows(self, keys: list[str]) -> np.ndarray:
        """Return a row of these traits for each class. Infinity replaces NaN, so that equal rows compare as equal."""
        return np.column_stack([np.nan_to_num(self[key], nan=np.inf) for key in keys])

    def flip_probabilities(self, rule: Rule, classes: Any, degrees: Any, noise: Any, unit: Any = 1.0) -> np.ndarray:
        """Return the table of `Rule.flip_probabilities` for agents of these classes, one for each degree."""
        if not self.columns:
            return rule.flip_probabilities(degrees, noise, unit)
        individual_noise = self["noise"][classes]
        parameters = {key: self.parameter_by_class(rule, key)[classes] for key in self.individual_parameters}
        table = rule.flip_probabilities(
            degrees, np.where(np.isnan(individual_noise), noise, individual_noise), unit, parameters
        )

        def trait_by_entry(key: str) -> np.ndarray:
            return np.repeat(self[key][classes], np.add(degrees, 1))

        if "contrarian" in self.columns:  # with n opposed neighbours, a contrarian reads the entry for k - n
            k, n = rule_table_entries(degrees)
            entry_shifts = np.where(trait_by_entry("contrarian"), k - 2 * n, 0)
            table = table[..., np.arange(len(k)) + entry_shifts]
        table[IDLE] = np.where(trait_by_entry("ages"), table[IDLE], table[ACTIVE])
        activity = np.where(trait_by_entry("zealot"), 0, trait_by_entry("activity"))
        return np.asarray(table * activity)


ORDINARY_AGENTS = Traits(1, {})
"""The table of a population in which all agents are ordinary."""


@dataclass(frozen=True, eq=False)
class Placement:
    """The agents on one graph. `classes` holds the class of each node, which is its row in `traits`."""

    traits: Traits
    classes: np.ndarray

    @cached_property
    def zealot_spins(self) -> np.ndarray:
        """Return each node's fixed spin, or 0 for a node that is no zealot."""
        return np.asarray(self.traits["zealot"].astype(np.int8)[self.classes])

    @cached_property
    def is_frozen(self) -> np.ndarray:
        """Return for each node whether it can never flip, because it is a zealot or has the activity 0."""
        return np.asarray((self.zealot_spins != 0) | (self.traits["activity"] == 0)[self.classes])
