"""Heterogeneous mean field where agents differ, or links have directions or random signs.

A class is a degree, which counts whom an agent hears, together with its traits. y is the mean spin at the end of a
link, so each class weighs as much as it is heard. Zealots add a constant to y. If a share p of all links is negative,
an agent hears (1 - 2p) y.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.networks.society import Society
from gpu_nmmv.theory.general import GeneralField, Numbers, in_classes
from gpu_nmmv.theory.model import Model, NoTheory

PACE_DEGREE = 1000
"""A sum of weights can be far larger, but the pace of flips then hardly changes."""

MOST_ENTRIES, FEW_CLASSES = 10**5, 4
"""With more entries in all classes' tables, one f_c would take minutes. A few classes cost little more than one."""


def obstacle(degrees: Degrees, society: Society) -> str:
    """Why there is no such theory; empty if there is."""
    if degrees.weighted or degrees.signed:
        what = "weights" if degrees.weighted else "signs"
        return (
            f"HMF knows only the degrees, and not the {what} of given links: --method qmf does, for the majority rule"
        )
    if (society.traits["activity"] == 0).any():
        return "HMF has no stationary state for agents of the activity 0, who keep the spin that they began with"
    return ""


class MixedField(GeneralField):
    """`degrees` has a row for each class that is no zealot, so degrees repeat there."""

    def __init__(
        self,
        degrees: Degrees,
        rule: Rule,
        activation: Activation,
        beta: float,
        society: Society,
        size: int | None,
        start: float,
    ) -> None:
        super().__init__(degrees, rule, activation, beta, start)
        self._traits, self._balanced, self._unit = society.traits, society.balanced(size), degrees.unit
        k, classes, shares, heard = _population(degrees, society, size)
        zealot = self._traits["zealot"][classes]
        free, heard = zealot == 0, heard / (heard.sum() or 1)
        if np.count_nonzero(free) > FEW_CLASSES and (k[free] + 1).sum() > MOST_ENTRIES:
            raise NoTheory(f"HMF would have {np.count_nonzero(free):,} classes of agents, which is too many")
        self._classes, self.degrees = classes[free], Degrees(k[free], shares[free] / shares[free].sum())
        self.link_weights, self.pinned = heard[free], float(heard @ zealot)
        self.sign = 1 - 2 * society.negative_links
        self._typical = degrees.typical

    def rows_at(self, noise: float) -> Numbers:
        return self._traits.ends(self.rule, self._classes, self.degrees.k, noise, self._unit)

    @property
    def scale(self) -> float:
        return self.rule.scale(self._typical) * self._unit

    @cached_property
    def symmetric(self) -> bool:
        return self._balanced and abs(self.pinned) < 1e-12 and self.rule.symmetric([self._typical])


def _population(degrees: Degrees, society: Society, size: int | None) -> tuple[Numbers, ...]:
    """For each class: its degree, its traits' class, its share of the nodes, and how much it is heard in all."""
    if society.named and degrees.of_nodes:
        k, heard = degrees.of_nodes
        classes = society.named_classes(len(k))
        pairs, which = np.unique(np.column_stack([k, classes]), axis=0, return_inverse=True)
        shares, heard = (np.bincount(which.ravel(), each) for each in (np.full(len(k), 1 / len(k)), heard / len(k)))
        return _with_shares(pairs[:, 0].astype(np.int64), pairs[:, 1], shares, heard, society, size)
    kept, which, k = in_classes(degrees)
    heard = degrees.p * (degrees.k if degrees.heard is None else degrees.heard)
    fractions = society.fractions(size)
    classes = np.flatnonzero(fractions)
    sums = [np.outer(np.bincount(which, each[kept]), fractions[classes]).ravel() for each in (degrees.p, heard)]
    return np.repeat(k, len(classes)), np.tile(classes, len(k)), *sums


def _with_shares(
    k: Numbers, classes: Numbers, shares: Numbers, heard: Numbers, society: Society, size: int | None
) -> tuple[Numbers, ...]:
    """The nodes that have no name, which are of class 0 so far, are divided among the shares."""
    unnamed = classes == 0
    fractions = society.fractions(size)[: 1 + len(society.present_shares)]
    parts = [(k[~unnamed], classes[~unnamed], shares[~unnamed], heard[~unnamed])]
    for its_class in np.flatnonzero(fractions):
        part = fractions[its_class] / fractions.sum()
        parts.append((k[unnamed], classes[unnamed] + its_class, part * shares[unnamed], part * heard[unnamed]))
    return tuple(np.concatenate(each) for each in zip(*parts))


@dataclass(frozen=True, eq=False)
class MixedModel(Model):
    """It gives m, f_c, the equation of state and the ages. All else is refused."""

    society: Society
    size: int | None

    plain = False

    @cached_property
    def general(self) -> GeneralField:
        if why := obstacle(self.degrees, self.society):
            raise NoTheory(why)
        if self.society.named and not self.size:
            raise NoTheory("agents by name are no share of an infinite network")
        return MixedField(self.degrees, self.rule, self.activation, self.beta, self.society, self.size, self.start)

    def pace(self, noise: float) -> float:
        """It only sets the length of a search's first runs, so that of ordinary agents will do."""
        degree = min(self.degrees.typical, PACE_DEGREE)
        return GeneralField(Degrees.of([degree]), self.rule, self.activation, self.beta).pace(noise)

    def by_degree(self, noise: np.ndarray, k: np.ndarray, of_ages: bool = False) -> np.ndarray:
        """The mean over the classes of the nearest degree."""
        field = self.general
        of_chances = field.mean_ages if of_ages else field.by_degree
        of_classes = np.array([of_chances(field.chances(f, field.orders(f)[0])) for f in noise.tolist()])
        nearest = field.degrees.k[np.abs(field.degrees.k - k[:, None]).argmin(axis=1)]
        weights = field.degrees.p * (field.degrees.k == nearest[:, None])
        return np.asarray(of_classes @ (weights / weights.sum(axis=1, keepdims=True)).T)

    @property
    def told_degrees(self) -> np.ndarray:
        return np.unique(self.classes.k)
