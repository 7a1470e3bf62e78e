"""Heterogeneous mean field for any rule. `hmf.py` has the majority rule's closed forms.

Each attempt meets neighbours that are up with the probability (1 + y) / 2. An agent of a given degree and spin then has
one mean chance of a flip at nu = 0 and one at nu = 1, and from those a mean time F in its state.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammaln, xlog1py, xlogy

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.own_rule import NeedsFunction
from gpu_nmmv.model.rule import Rule
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory.hmf import link_weights
from gpu_nmmv.theory.optional import count_work
from gpu_nmmv.theory.residence import Residence
from gpu_nmmv.theory.roots import Root, sign_changes

SINGLY, WIDENING, RAREST = 128, 1.03, 1e-8
"""Degrees have a class each up to the first, and then classes that widen by the second. Rarer ones are left out."""

SIGMAS, SPARE = 8, 16
"""Of a binomial distribution, so many standard deviations and further values are kept on each side."""

SLIGHT = 1e-3
"""Over √k: an order so slight that the reply to it is linear, to a millionth."""

ORDERS = np.r_[np.arange(1, 50) / 50, 0.99, 0.997, 0.999, 1 - 1e-9, 1]
"""The values of y among which solutions are first looked for. A few more are added close to 0."""

Z = np.linspace(-8, 8, 33)
"""The values of the noise, as z, among which critical points are first looked for."""

FINE_Z = np.union1d(Z, np.linspace(-4, 4, 81))
"""The same for a user's rule that is no straight line in the noise, and so may change abruptly with it."""

ROUNDING_OF_ORDER, ROUNDING_OF_GROWTH = 1e-14, 1e-8
"""Below these, a change of y or its relative growth counts as 0."""

NEXT_TO_NONE = 1e-9
"""A noise that is not quite 0, at which a rule's chances are still resolved."""

LEAST_DIP = 0.05
"""A pull towards order that weakens by this share and then recovers may mean several transitions."""

STEPS = (0.02, 0.2, 1.0)
"""In z: ever wider brackets around the last point of a curve, in which its next is looked for."""

Numbers = np.ndarray


def in_classes(degrees: Degrees) -> tuple[Numbers, Numbers, Numbers]:
    """Which degrees are kept, their classes, and where each class stands: at the nearest degree to its mean."""
    kept = degrees.k * degrees.p + degrees.p >= RAREST
    k, p = degrees.k[kept], degrees.p[kept]
    which = np.unique(
        np.where(k > SINGLY, SINGLY + 1 + np.log(k.clip(1) / SINGLY) // np.log(WIDENING), k), return_inverse=True
    )[1]
    return kept, which, k[np.searchsorted(k, np.bincount(which, p * k) / np.bincount(which, p) - 0.5)]


def classes(degrees: Degrees) -> Degrees:
    kept, which, k = in_classes(degrees)
    weights = np.bincount(which, degrees.p[kept])
    return Degrees(k, weights / weights.sum())


class Neighbours:
    """The distribution of each degree's up neighbours at some orders y, over the entries of a rule's table."""

    def __init__(self, k: Numbers, y: Numbers) -> None:
        self.shape = len(y), len(k)
        degree, up = np.tile(k, len(y)), np.repeat((1 + y) / 2, len(k))
        reach = SIGMAS * np.sqrt(degree * up * (1 - up)) + SPARE
        low, high = (np.clip(np.rint(degree * up + side * reach), 0, degree).astype(np.int64) for side in (-1, 1))
        self._firsts = np.cumsum(counts := high - low + 1) - counts
        row, degree, up, shift = (
            np.repeat(each, counts)
            for each in (np.tile(np.cumsum(k + 1) - k - 1, len(y)), degree, up, low - self._firsts)
        )
        ups = np.arange(counts.sum()) + shift
        count_work(6 * len(ups))
        logs = gammaln(degree + 1) - gammaln(ups + 1) - gammaln(degree - ups + 1) + xlogy(ups, up)
        self._chances = np.exp(logs + xlog1py(degree - ups, -up))
        self._chances /= np.repeat(np.add.reduceat(self._chances, self._firsts), counts)
        self._places = np.array([row + ups, row + degree - ups])

    def mean(self, ends: Numbers) -> Numbers:
        """From `Rule.ends`, with the axes (nu, spin, y, degree)."""
        count_work(2 * len(self._chances))
        weighted = ends[:, [[0], [1]], self._places] * self._chances
        return np.asarray(np.add.reduceat(weighted, self._firsts, axis=-1).reshape(2, 2, *self.shape))


class Critical(NamedTuple):
    """Where disorder loses stability, and the highest noise with any order. NaN where there is no such noise."""

    noise: float = math.nan
    order_ends: float = math.nan

    @property
    def discontinuous(self) -> bool:
        return self.order_ends > np.nan_to_num(self.noise) * (1 + 1e-4)


def several_transitions(noise: list[float]) -> str:
    """Describe `GeneralField.transitions` in words, or return nothing if there is at most one."""
    if len(noise) < 2:
        return ""
    changes = [f"{'ends' if (len(noise) - place) % 2 else 'begins'} at {at:.5g}" for place, at in enumerate(noise)]
    return f"as the noise rises, order {', '.join(changes[:-1])} and {changes[-1]}"


class GeneralField:
    """`start` is the magnetization that a run begins with."""

    def __init__(self, degrees: Degrees, rule: Rule, activation: Activation, beta: float, start: float = 1) -> None:
        self.degrees, self.rule, self.residence = classes(degrees), rule, Residence(activation, beta)
        self._activation, self._beta, self._start = activation, beta, start
        self.link_weights = link_weights(self.degrees)
        self.pinned, self.sign = 0.0, 1.0  # what zealots add to y, and the factor with which y is heard (`mixed.py`)
        self._ends = lru_cache(maxsize=2)(self._counted_rows_at)
        self._grid_mean = lru_cache(maxsize=2)(lambda noise: self._grid[1].mean(self._ends(noise)))
        self._slight = SLIGHT / math.sqrt(self.degrees.k.max() + 1)

    def _counted_rows_at(self, noise: float) -> Numbers:
        count_work(3 * (self.degrees.k + 1).sum())
        return self.rows_at(noise)

    def rows_at(self, noise: float) -> Numbers:
        """`Rule.ends` of the classes."""
        return self.rule.ends(self.degrees.k, noise)

    def _neighbours(self, y: Numbers) -> Neighbours:
        return Neighbours(self.degrees.k, self.sign * y)

    def _reply(self, chances: Numbers) -> Numbers:
        """The y that these chances hold up."""
        return np.asarray(self.by_degree(chances) @ self.link_weights + self.pinned)

    @cached_property
    def symmetric(self) -> bool:
        return self.rule.symmetric([self.degrees.typical])

    @cached_property
    def _grid(self) -> tuple[Numbers, Neighbours]:
        """Return ascending values of y, and the neighbours' distributions at them."""
        positive = np.r_[np.geomspace(self._slight, ORDERS[0] / 2, 6), ORDERS]
        y = positive if self.symmetric else np.r_[-positive[::-1], positive]
        return y, self._neighbours(y)

    def chances(self, noise: float, y: float, k: Numbers | None = None) -> Numbers:
        """With the axes (nu, spin, degree)."""
        if k is not None:
            return Neighbours(k, np.array([y])).mean(self.rule.ends(k, noise))[:, :, 0]
        neighbours = self._neighbours(np.array([y]))
        return self._at(noise, partial(self._mean_among, neighbours))[:, :, 0]

    @cached_property
    def _straight(self) -> bool:
        return self.rule.straight([self.degrees.typical])

    def _at(self, noise: float, mean_at: Callable[[float], Numbers]) -> Numbers:
        """From just two values of the noise, if the rule is a straight line in it."""
        if not self._straight:
            return mean_at(noise)
        share = noise / self.rule.axis.top
        return np.asarray((1 - share) * mean_at(0.0) + share * mean_at(self.rule.axis.top))

    def mean_times(self, chances: Numbers) -> Numbers:
        """F. Noise that acts at any age ends every stay."""
        if self.rule.ages_whole:
            self.residence.need_stationary()
        return self.residence.mean_times(*chances)

    def pace(self, noise: float) -> float:
        """The mean attempts from one flip to the next, in disorder."""
        return float(self.mean_times(self.rule.in_disorder(self.degrees.typical, noise)[:, None])[0])

    def by_degree(self, chances: Numbers) -> Numbers:
        """m_k. Agents that never flip stay as they began, which is up."""
        down, up = self.mean_times(chances)
        return np.where(chances[:, 1].any(axis=0), (up - down) / (up + down), 1)

    def _excess(self, noise: float, y: Numbers) -> Numbers:
        """Return by how much the order that each y holds up exceeds that y. Order grows where this is positive."""
        return np.asarray(self._reply(self._at(noise, partial(self._mean_among, self._neighbours(y)))) - y)

    def _on_grid(self, noise: float) -> Numbers:
        return np.asarray(self._reply(self._at(noise, self._grid_mean)) - self._grid[0])

    def stable_orders(self, noise: float) -> list[float]:
        """Return every stable y in ascending order. If up and down are alike, only those from 0 on are listed.

        Full order counts too if nobody ever leaves it.
        """
        y, excess = self._grid[0], self._on_grid(noise)
        roots = sign_changes(partial(self._excess, noise), y, excess, ROUNDING_OF_ORDER)
        stable = [root.place for root in roots if root.falling]
        if excess[0] <= ROUNDING_OF_ORDER:
            stable.insert(0, 0.0 if self.symmetric else -1.0)
        if excess[-1] >= -ROUNDING_OF_ORDER:
            stable.append(1.0)
        return stable

    def orders(self, noise: float) -> tuple[float, float]:
        """Return the stable y that a run reaches, and the furthest other one or NaN.

        If up and down are alike, the first is reached from order. Otherwise it is reached from the run's own start.
        """
        if not self.degrees.mean:
            return 0, math.nan
        stable = np.array(self.stable_orders(noise))
        reached = stable[-1] if self.symmetric else self._reached_from_start(noise, stable)
        other = stable[np.abs(stable - reached).argmax()]
        return float(reached), float(other) if len(stable) > 1 else math.nan

    def _reached_from_start(self, noise: float, stable: Numbers) -> float:
        start = float(self.pinned + self._start * self.link_weights.sum())
        excess = self._excess(noise, np.array([start]))[0]
        ahead = stable[(stable - start) * excess > 0] if abs(excess) > ROUNDING_OF_ORDER else []
        return float(min(ahead if len(ahead) else stable, key=lambda y: abs(y - start)))

    def magnetization(self, noise: float, y: float) -> float:
        if math.isnan(y) or (self.symmetric and not y):
            return y
        return float(self.by_degree(self.chances(noise, y)) @ self.degrees.p)

    @cached_property
    def _mean_at_slight_order(self) -> Callable[[float], Numbers]:
        return lru_cache(maxsize=2)(partial(self._mean_among, self._neighbours(np.array([self._slight]))))

    def _growth(self, noise: float) -> float:
        """Return the growth of a slight order, relative to itself."""
        return float(self._reply(self._at(noise, self._mean_at_slight_order))[0]) / self._slight - 1

    def _best_growth(self, noise: float) -> float:
        """Return the highest growth of any order. It is positive if some order is stable."""
        y = self._grid[0]
        best = int(np.argmax(growth := self._on_grid(noise) / y))
        if not 0 < best < len(y) - 2 or abs(growth[best]) > 0.05:
            return float(growth[best])
        between = minimize_scalar(
            lambda at: -self._excess(noise, np.array([at]))[0] / at, bounds=y[[best - 1, best + 1]]
        )
        return float(max(growth[best], -between.fun))

    @property
    def scale(self) -> float:
        """Of a noise without end."""
        return self.rule.scale(self.degrees.typical)

    @cached_property
    def tried_noise(self) -> Numbers:
        """The ascending values of the noise among which critical points are first looked for."""
        axis = self.rule.axis
        scale = 1 if axis.bounded else self.scale
        z = FINE_Z if self.rule.own and not self.rule.own.straight else Z
        return np.asarray(axis.noise(z + math.log(scale)) if math.isfinite(scale) else [])

    def _along_noise(self, growth: Callable[[float], float], noise: Numbers) -> Numbers:
        """Return a growth at each noise. It is NaN where a user's rule fails, as it may far from its own scale."""
        values, failure = np.full(len(noise), np.nan), None
        for place, value in enumerate(noise.tolist()):
            try:
                values[place] = growth(value)
            except NeedsFunction:
                raise
            except InputError as error:
                failure = error
        if failure and np.isnan(values).all():
            raise failure
        return values

    def _boundaries(self, growth: Callable[[float], float]) -> list[Root]:
        """Return every noise at which a growth changes its sign. If it is still positive at the end, that counts."""
        values = self._along_noise(growth, self.tried_noise)
        roots = sign_changes(partial(self._along_noise, growth), self.tried_noise, values, ROUNDING_OF_GROWTH)
        lasts = len(values) and values[-1] > ROUNDING_OF_GROWTH
        return [*roots, Root(self.rule.axis.top, falling=True)] if lasts else roots

    def _highest(self, growth: Callable[[float], float]) -> float:
        """Return the highest noise at which a growth is positive, or NaN."""
        return max((root.place for root in self._boundaries(growth)), default=math.nan)

    @property
    def _can_order(self) -> bool:
        return bool(self.symmetric and self.degrees.mean)

    def unstable_below(self) -> float:
        return self._highest(self._growth) if self._can_order else math.nan

    @cached_property
    def transitions(self) -> list[float]:
        """Every noise at which a stable order appears or ends, in ascending order. At the last one, it ends."""
        return [root.place for root in self._boundaries(self._best_growth)] if self._can_order else []

    def critical(self) -> Critical:
        return Critical(self.unstable_below(), max(self.transitions, default=math.nan))

    def weakest_order_between(self) -> float:
        """Return a noise at which the pull towards order dips between two stronger ones, or NaN if there is none.

        Mean field overrates order on a sparse network. So real order may end in such a dip, and come back after it.
        """
        growth = self._along_noise(self._best_growth, self.tried_noise) if self._can_order else np.zeros(0)
        flanks = np.minimum(np.fmax.accumulate(growth), np.fmax.accumulate(growth[::-1])[::-1])
        depth = np.nan_to_num(np.where(flanks > 0, (flanks - growth) / (1 + np.abs(flanks)), 0))
        return float(self.tried_noise[depth.argmax()]) if depth.max(initial=0) > LEAST_DIP else math.nan

    def orders_without_noise(self) -> bool:
        """Whether some order grows at a noise far below any that `critical` looks at."""
        return self._can_order and self._best_growth(NEXT_TO_NONE) > SLIGHT

    def holding(self, orders: Numbers, near: float) -> Numbers:
        """The noise that holds each order still, followed from `near` the first one. NaN from where there is none."""
        axis, found = self.rule.axis, np.full(len(orders), np.nan)
        for place, y in enumerate(orders.tolist()):
            neighbours = self._neighbours(np.array([y]))
            mean_at = lru_cache(maxsize=2)(partial(self._mean_among, neighbours))

            def excess(z: float, y: float = y, mean_at: Callable[[float], Numbers] = mean_at) -> float:
                chances = self._at(float(axis.noise(z)), mean_at)[:, :, 0]
                return float(self._reply(chances) / y - 1)

            z = float(axis.z(near))
            step = next((step for step in STEPS if excess(z - step) > 0 > excess(z + step)), None)
            if step is None:
                break
            found[place] = near = float(axis.noise(brentq(excess, z - step, z + step, xtol=1e-9)))
        return found

    def _mean_among(self, neighbours: Neighbours, noise: float) -> Numbers:
        return neighbours.mean(self._ends(noise))

    def oscillates_below(self) -> float:
        """The noise below which disorder gives way to an oscillating m, or NaN if it first gives way to order."""
        from gpu_nmmv.theory.lifetimes import response

        nu = self._activation.at_age(np.arange(2**15), self._beta)
        if not ((np.diff(nu) > 0).any() and self._can_order):
            return math.nan

        def growth(noise: float) -> float:
            even, pushed = (self.chances(noise, y)[:, 1] for y in (0, self._slight))
            tables = [idle[:, None] + nu * (active - idle)[:, None] for idle, active in (even, even - pushed)]
            ages = 1 + np.searchsorted(np.cumsum(self.link_weights @ tables[0]), 25)
            if ages > len(nu):  # agents live too long to keep time
                return -1

            def reply(frequencies: Any) -> Numbers:
                count_work(np.size(frequencies) * len(tables[0]) * int(ages))
                each = [
                    response(chance_row[:ages], push[:ages], np.atleast_1d(frequencies))
                    for chance_row, push in zip(*tables)
                ]
                return np.asarray(self.link_weights @ np.array(each) / self._slight)

            grid = np.geomspace(0.05, 20, 60) / (self.residence.mean_times(*even) @ self.link_weights)
            lead = reply(grid).imag
            falls = np.flatnonzero((lead[:-1] > 0) & (lead[1:] <= 0))
            in_step = [brentq(lambda at: reply(at)[0].imag, grid[fall], grid[fall + 1]) for fall in falls]
            return float(reply(np.array(in_step, float)).real.max(initial=0) - 1)

        onset = self._highest(growth)
        return math.nan if onset <= self.unstable_below() else onset

    def mean_ages(self, chances: Numbers) -> Numbers:
        """Of each degree."""
        idle, active = chances.reshape(2, -1)
        ages = self.residence.summed_ages(active - idle, idle).reshape(2, -1)
        return np.asarray(ages.sum(axis=0) / self.residence.mean_times(*chances).sum(axis=0))

    def age_distribution(self, noise: float, y: float, ages: int) -> Numbers:
        idle, active = (chances := self.chances(noise, y)).reshape(2, -1)
        survival = self.residence.survival(active - idle, ages, idle).reshape(2, -1, ages).sum(axis=0)
        return np.asarray(self.degrees.p / self.residence.mean_times(*chances).sum(axis=0) @ survival)
