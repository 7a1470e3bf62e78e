"""The built-in observables. A new one is a function here, or in `spatial.py` if it needs a lattice."""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from gpu_nmmv.engine.observables import spatial
from gpu_nmmv.engine.observables.view import OBSERVABLES, Along, Classes, Ratio, View, observable
from gpu_nmmv.engine.resting import absorbed
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.model.fixed_point import ONE, quantize
from gpu_nmmv.model.rules import TIE_TOLERANCE
from gpu_nmmv.networks.graphs.graph import Graph

__all__ = ["OBSERVABLES", "spatial"]

SINGLY, WIDENING, M_CLASSES = 32, 1.15, 101
"""Ages and degrees have a class each up to the first, and then classes that widen by the second."""


@cache
def _widening(most: int) -> np.ndarray:
    wide = SINGLY * WIDENING ** np.arange(np.log(max(most, SINGLY) / SINGLY) / np.log(WIDENING))
    return np.unique(np.r_[: min(most, SINGLY), wide, most, most + 1].astype(np.int64))


AGES = Classes("age", lambda _: _widening(AGE_CAP))
ATTEMPTS = Classes("attempts", lambda _: _widening(AGE_CAP) + 1)
DEGREES = Classes("degree", lambda size: _widening(size - 1))
UPS = Classes("m", lambda size: np.r_[0 : size + 1 : size // M_CLASSES + 1, size + 1])


def _classed(classes: Classes, view: View, values: np.ndarray) -> tuple[np.ndarray, int]:
    edges = classes.edges(view.graph.nodes)
    return np.searchsorted(edges, values, "right") - 1, len(edges) - 1


def _by_degree(view: View) -> tuple[Any, int]:
    """Return each node's class of degrees, and the number of classes."""
    classes, count = _classed(DEGREES, view, view.graph.in_neighbour_counts[:, None])
    return view.arrays.put(classes), count


@cache
def _class_of_age() -> np.ndarray:
    return (np.searchsorted(_widening(AGE_CAP), np.arange(AGE_CAP + 1), "right") - 1).astype(np.uint8)


def _by_age(view: View) -> tuple[Any, int]:
    """Return each agent's class of ages, and the number of classes."""
    return view.arrays.put(_class_of_age()).take(view.ages), len(_widening(AGE_CAP)) - 1


@lru_cache(maxsize=1)
def _edges(graph: Graph) -> np.ndarray:
    return np.ascontiguousarray(graph.edge_list().T)


@observable(r"$\langle |m| \rangle$", span=1)
def abs_m(view: View) -> Ratio:
    return np.abs(view.total), view.graph.non_zealot_count


@observable(r"$\langle m \rangle$", span=2)
def m(view: View) -> Ratio:
    return view.total, view.graph.non_zealot_count


def _relative_variance(moments: np.ndarray, _: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(moments[..., 1] / moments[..., 0] ** 2 - 1)


@observable(
    r"$\langle m^2 \rangle / \langle m \rangle^2 - 1$",
    along=Along("power", lambda *_: np.array([1, 2])),
    derive=_relative_variance,
    biased=True,
    transient=True,
)
def m_fluctuations(view: View) -> Ratio:
    """The variance of m among the replicas, over the square of its mean."""
    powers = np.array([[1, 2]])
    return view.total[:, None] ** powers, np.full((view.group.count, 1), float(view.graph.non_zealot_count)) ** powers


@observable("share of adopters", counted=True, transient=True, span=1)
def adopters(view: View) -> Ratio:
    """The share of agents that are up."""
    return (view.total + view.graph.non_zealot_count) / 2, view.graph.non_zealot_count


@observable("chance of a cascade", transient=True, span=1, all_or_none=True, parameter="share")
def cascade(view: View, share: float) -> Ratio:
    """Whether that share of the agents or more is up."""
    up, agents = adopters(view)
    return up + TIE_TOLERANCE >= share * agents, 1


@observable("active links", counted=True, span=1)
def active_links(view: View) -> Ratio:
    """The share of edges whose ends disagree. Each counts by its weight, and a negative one if they agree."""
    if view.graph.complete:
        return (view.graph.nodes**2 - (view.total + view.graph.zealot_spin_sum) ** 2) / 4, view.graph.edges
    if not view.graph.is_unweighted_undirected:
        graph = view.graph.in_common_unit
        field = view.field if graph is view.graph else view.arrays.neighbour_sums(graph, view.spins)
        heard = int(graph.degrees.sum(dtype=np.int64))
        return (heard - view.summed(view.spins * field)) / 2, heard
    one, other = map(view.arrays.put, _edges(view.graph))
    return view.ones(view.bits.take(one, axis=0) ^ view.bits.take(other, axis=0)), len(one)


@observable("mean age", of_ages=True)
def mean_age(view: View) -> Ratio:
    return view.summed(view.without_zealots(view.ages)), view.graph.non_zealot_count


@observable("persistence", counted=True, span=1, keeps_spins=True)
def persistence(view: View) -> Ratio:
    """The share of agents that have never flipped: those whose age has grown with each of their attempts."""
    from gpu_nmmv.engine.cpu.attempts import count_attempts

    arrays = view.arrays
    if not view.sweep:
        unflipped, age = np.full(view.bits.shape, 255, np.uint8), arrays.get(view.ages[:, 0]).astype(np.int64)
    else:
        # `age` is that of an agent who has never flipped. A group in which all have flipped no longer counts it.
        counting = next((notes for notes in view.notes if notes["unflipped"].any()), view.notes[0])
        unflipped, age = view.kept_bits("unflipped"), counting["age"].copy()
        if unflipped.any():
            count_attempts(age, view.group.key, int(counting["counted"][0]), view.sweep)
            expected = arrays.put(np.minimum(age, AGE_CAP).astype(np.uint16)[:, None])
            unflipped &= arrays.get(arrays.pack(view.ages == expected))
    view.keep_bits("unflipped", unflipped)
    for notes in view.notes:
        notes |= {"age": age, "counted": np.array([view.sweep])}
    return view.ones(view.without_zealots(arrays.put(unflipped))), view.graph.non_zealot_count


@observable("autocorrelation", span=2, parameter="waited", keeps_spins=True)
def autocorrelation(view: View, waited: float = 0) -> Ratio:
    """The mean of s(t) s(waited) over the nodes."""
    if view.sweep < waited:
        return 0, 0
    if (key := f"spins at {int(waited)}") not in view.notes[0]:
        view.keep_bits(key, view.arrays.get(view.bits))
    then = view.arrays.put(view.kept_bits(key))
    return view.graph.non_zealot_count - 2 * view.ones(view.bits ^ then), view.graph.non_zealot_count


@observable("consensus time in sweeps", outcomes=("consensus_time", "up_wins", "no_consensus"), counted=True, span=1)
def consensus_time(view: View) -> Ratio:
    """To the step, of the replicas that have come to agree for good; the share of those that are up; and the rest."""
    from gpu_nmmv.engine.cpu.attempts import last_flips

    agreed = view.notes[0].setdefault("agreed", np.zeros(view.group.count, bool))
    new, steps = (np.abs(view.total) == view.graph.non_zealot_count) & ~agreed, np.zeros(view.group.count)
    if view.sweep and not new.any():
        return 0, 0
    if new.any():
        new &= absorbed(view.batch, view.group, view.spins)
        steps[new] = last_flips(view.ages[:, new], view.group.key, view.sweep)
        agreed |= new
    begun = np.full(len(new), int(not view.sweep))
    amounts, shares = (steps, new & (view.total > 0), begun - new), (new * view.graph.nodes, new, begun)
    return np.column_stack(amounts), np.column_stack(shares)


@observable("flips per attempt", stationary=True, counted=True)
def flip_rate(view: View) -> Ratio:
    """An agent is of age 0 exactly if its last attempt was a flip."""
    return view.summed(view.without_zealots(view.ages) == 0), view.graph.non_zealot_count


@observable("entropy production", stationary=True, with_logarithms=True, fractional=True, work_bytes=62)
def entropy_production(view: View) -> Ratio:
    """Schnakenberg's, for each agent and sweep: the mean of w log(w / w'), where w' is the chance of flipping back."""
    if view.batch.shortcut:  # w / w' is then f / (1 - f), 1 or (1 - f) / f, which spares a logarithm for each agent
        noise = quantize(view.batch.noise[view.group.replicas]) / ONE
        agreement = np.sign(view.field * view.spins)
        one_class = view.arrays.put(np.zeros((view.graph.nodes, 1), np.uint8))
        summed = view.histogram(one_class, 1, view.flip_chance * agreement)[:, 0]
        return -summed * np.log((1 - noise) / noise), view.graph.nodes
    from scipy.special import rel_entr

    there, back = view.flip_chance, view.chance_with(-view.spins)
    return rel_entr(there, np.maximum(back, 1 / ONE * (there > 0))).sum(axis=0), view.graph.non_zealot_count


@observable("probability", stationary=True, classes=UPS, counted=True)
def m_distribution(view: View) -> Ratio:
    places, count = _classed(UPS, view, (view.total + view.graph.non_zealot_count) / 2)
    return np.eye(count)[places], 1


@observable(r"$m_k$", stationary=True, classes=DEGREES, counted=True, work_bytes=17)
def m_by_degree(view: View) -> Ratio:
    """Along the sign of m."""
    classes = _by_degree(view)
    return view.histogram(*classes, view.spins * view.arrays.put(np.sign(view.total))), view.histogram(*classes)


@observable("mean age", stationary=True, classes=DEGREES, of_ages=True, work_bytes=16)
def age_by_degree(view: View) -> Ratio:
    classes = _by_degree(view)
    return view.histogram(*classes, view.ages), view.histogram(*classes)


@observable(
    "probability of each age", stationary=True, classes=AGES, density=True, counted=True, of_ages=True, work_bytes=9
)
def age_distribution(view: View) -> Ratio:
    return view.histogram(*_by_age(view)), view.graph.non_zealot_count


@observable(
    "probability of each residence time",
    stationary=True,
    classes=ATTEMPTS,
    density=True,
    counted=True,
    of_ages=True,
    fractional=True,
    work_bytes=54,
)
def residence_times(view: View) -> Ratio:
    """The attempts from one flip to the next. A stay ends as often as agents of that age are about to flip."""
    endings = view.histogram(*_by_age(view), view.flip_chance)
    return endings, endings.sum(axis=1, keepdims=True)


@observable("by node", stationary=True, by_node=("m", "flip_rate", "mean_age"), work_bytes=26)
def by_node(view: View) -> Ratio:
    """Each node's spin, its flips per attempt and its age. A zealot has no age."""
    nodes, is_free = view.graph.nodes, np.zeros(view.graph.nodes)
    is_free[view.graph.non_zealots] = 1
    amounts = np.vstack([view.spins, (view.ages == 0) * is_free[:, None], view.ages * is_free[:, None]])
    return amounts.T, np.r_[np.ones(2 * nodes), is_free][None]
