"""The time that the slowest agents need to forget their start.

An agent that hardly ever moves acts as a field, and leaves no trace in the autocorrelation of |m|. So its relaxation
time is computed from the rule's own chances. Among neighbours of a given magnetization, an agent of the age a flips
with the chance w₊(a) if it is up and w₋(a) if it is down, and forgets its spin at the rate w₊(a) + w₋(a). That rate is
small for an agent of low activity, for one that is stubborn and has little noise, and for one whose activation is low.

Two ages are looked at: 0, and the highest that any agent has in the stationary state. The second matters if agents
can grow so old that they nearly freeze, but so seldom that the run has not seen it yet.
"""

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.rule import rule_table_entries
from gpu_nmmv.runs.plan.system import System

AGES = np.unique(np.r_[np.arange(16), np.geomspace(16, AGE_CAP, 80).round()]).astype(np.int64)
"""The first ages of the spans over which the activation is taken as constant. The last span has no end."""

LARGEST_DEGREE = 1000
"""Larger degrees are treated as this one, since the share of opposed neighbours then hardly fluctuates."""

MOST_CLASSES = 16
"""Of more classes of agents than this, only those with the lowest and the highest value of each trait are looked at."""

FEWEST_AGENTS = 0.1
"""An age is not reached if a network is expected to have fewer agents who are that old."""

LEAST_CHANCE = 2.0**-40
"""It stands for a chance of 0, and keeps times finite."""

RESOLVED = 25
"""In sweeps. Even a search's shortest run lasts ten times as long, so agents that are no slower cannot go unseen."""

ENTRIES_AT_ONCE = 2**20


def slow_times(system: System, size: int, beta: np.ndarray, noise: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Return the `relaxation_times`, but 0 for those that are short enough to show in the autocorrelation of |m|."""
    times = relaxation_times(system, size, beta, noise, m)
    return np.where(times > RESOLVED, times, 0)


def relaxation_times(system: System, size: int, beta: np.ndarray, noise: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Return the slowest agents' relaxation time in sweeps, for points with these β, noise and magnetization.

    It is 0 if the run's rule is a user's function whose chances are not stored for the network's degrees.
    """
    classes, degrees = _kinds_of_agents(system, size)
    if not len(classes):
        return np.zeros(len(noise))
    per_point = (degrees + 1).sum() + len(degrees) * len(AGES)
    pieces = np.array_split(np.arange(len(noise)), 1 + len(noise) * per_point // ENTRIES_AT_ONCE)
    nu = {value: system.activation.at_age(AGES, value) for value in np.unique(beta).tolist()}
    times = np.zeros(len(noise))
    for points in filter(len, pieces):
        try:
            idle, active = _mean_chances(system, size, classes, degrees, noise[points], m[points])[..., None]
        except InputError:
            continue
        of_points = np.array([nu[value] for value in beta[points].tolist()])[:, None]
        times[points] = _slowest(idle + of_points * (active - idle), size, can_flip=active.any(axis=0)[..., 0])
    return times


def _kinds_of_agents(system: System, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the class and the degree of each kind of agent that may be the slowest. Zealots are not meant to move."""
    traits = system.society.traits
    classes = np.flatnonzero((system.society.class_fractions(size) > 0) & (traits["zealot"] == 0))
    if len(classes) > MOST_CLASSES:
        values = np.ma.masked_invalid([column[classes] for column in traits.columns.values()])
        active = classes[traits["activity"][classes] > 0]
        least_active = active[np.argsort(traits["activity"][active])[:1]]
        classes = np.unique(np.r_[classes[0], least_active, classes[values.argmin(1)], classes[values.argmax(1)]])
    of_network = system.network.degrees(size)
    likely = of_network.likely_degrees(size)
    degrees = np.unique([likely[0], of_network.typical_degree, likely[-1]])
    if not system.rule.custom:
        degrees = np.minimum(degrees, LARGEST_DEGREE)
    return np.repeat(classes, len(degrees)), np.tile(degrees, len(classes))


def _mean_chances(
    system: System, size: int, classes: np.ndarray, degrees: np.ndarray, noise: np.ndarray, m: np.ndarray
) -> np.ndarray:
    """Return the chances of a flip among independent neighbours, with the axes (nu = 0 or 1, spin, point, kind)."""
    shape, unit = (len(noise), len(degrees)), system.network.degrees(size).unit
    classes, degrees = np.tile(classes, shape[0]), np.tile(degrees, shape[0])
    chances = system.society.traits.flip_probabilities(system.rule, classes, degrees, np.repeat(noise, shape[1]), unit)
    k, opposed = rule_table_entries(degrees)
    up = np.repeat(np.repeat((1 + m) / 2, shape[1]), degrees + 1)
    against = np.array([up, 1 - up])
    ways = gammaln(k + 1) - gammaln(opposed + 1) - gammaln(k - opposed + 1)
    binomial = np.exp(ways + xlogy(opposed, against) + xlog1py(k - opposed, -against))
    return np.asarray(np.add.reduceat(chances * binomial, np.flatnonzero(opposed == 0), axis=-1).reshape(2, 2, *shape))


def _slowest(chances: np.ndarray, size: int, can_flip: np.ndarray) -> np.ndarray:
    """Return each point's longest relaxation time, from chances with the axes (spin, point, kind, span of ages)."""
    chances, widths = np.clip(chances, LEAST_CHANCE, 1 - LEAST_CHANCE), np.append(np.diff(AGES), np.inf)
    rate = chances.sum(axis=0)
    # A young agent has forgotten its start at the age at which the rate has added up to 1.
    forgotten_before = _summed_before(rate * widths)
    young = np.clip((1 - forgotten_before) / rate, 0, widths).sum(axis=-1)

    leaving = -np.log1p(-chances) * widths
    time_in_span = (np.exp(-_summed_before(leaving)) * -np.expm1(-leaving) / chances).sum(axis=0)
    share_from_span = np.cumsum(time_in_span[..., ::-1], axis=-1)[..., ::-1] / time_in_span.sum(axis=-1, keepdims=True)
    oldest = (share_from_span * size >= FEWEST_AGENTS).sum(axis=-1, keepdims=True) - 1
    old = 1 / np.take_along_axis(rate, oldest, axis=-1)[..., 0]
    return np.asarray(np.where(can_flip, np.maximum(young, old), 0).max(axis=-1))


def _summed_before(values: np.ndarray) -> np.ndarray:
    """Return, for each span of ages, the sum over the earlier ones."""
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(values[..., :-1], axis=-1)], axis=-1)
