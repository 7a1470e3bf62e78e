"""How long an agent stays in a state when each attempt's majority-vote probability is Ψ."""

from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.activation import CUSTOM, Activation
from gpu_nmmv.theory.optional import count_work

TOLERANCE = 1e-14
_GROWTH = 1 + 1 / 64
_SLOPE, _BEND = 4e-3, 1e-5
_EDGES = np.unique(np.floor(_GROWTH ** np.arange(np.log(2.0**52) / np.log(_GROWTH)))) - 1
_ENDLESS, _YOUNG = 1e40, 2**12


class NoStationaryState(InputError):
    """Agents stop reconsidering so fast that the mean time in a state is infinite, even in disorder."""


class Residence:
    """F(Ψ) = Σ_{a≥0} S_a, where S_a = Π_{j<a} (1 - nu_j Ψ) and nu_j is the activation met at age j.

    Young ages are taken one by one. Later ones are joined into spans, no wider than a 64th of their
    age, over which nu is nearly constant and straight. Each is a geometric series, corrected for nu's
    slope. That is good to about 1e-7, and reaches the ages of 1e15 that a small nu Ψ brings.
    """

    def __init__(self, activation: Activation, beta: float) -> None:
        self._activation, self._beta = activation, beta
        self.fades = activation.name != CUSTOM and not activation.nu_inf and beta > 0
        # Where nu = nu0 / (1 + β a), S is a power of the age, and F a ratio of two linear terms.
        self.hyperbolic = self.fades and (activation.name == "rational" or (activation.name, beta) == ("power-law", 1))
        edges = np.arange(len(activation.tables[beta]) + 1.0) if activation.name == CUSTOM else _EDGES
        last = self._at(edges[-1:])
        moving = np.flatnonzero(np.abs(self._at(edges) - last) > TOLERANCE * last)
        edges = edges[: moving.max(initial=-1) + 2]
        while True:
            starts, ends = edges[:-1], edges[1:] - 1
            first, middle, final = self._at(starts), self._at((starts + ends) / 2), self._at(ends)
            rise, bend = final - first, first + final - 2 * middle
            rough = np.flatnonzero((np.abs(rise) > _SLOPE * middle) | (np.abs(bend) > _BEND * middle))
            if not rough.size:
                break
            edges = np.insert(edges, rough + 1, np.ceil((starts[rough] + ends[rough]) / 2))
        widths = np.diff(edges)
        self._widths = np.append(widths, _ENDLESS)
        self._nu = np.append(middle + bend * (widths + 1) / (6 * np.maximum(widths - 1, 1)), last)  # a parabola's mean
        self._tilt = np.append(rise * (widths + 1) / 12, 0)
        self._least = np.minimum.accumulate(self._nu[::-1])[::-1] * (1 - _SLOPE * (self._widths < _ENDLESS))
        self._most = np.maximum.accumulate(self._nu[::-1])[::-1] * (1 + _SLOPE * (self._widths < _ENDLESS))
        self.settles_at = int(edges[-1])

    def _at(self, ages: np.ndarray) -> np.ndarray:
        count_work(len(ages))
        return self._activation.at_age(ages, self._beta)

    def need_stationary(self) -> None:
        slowly = self._activation.name == "power-law" and self._beta < 1
        if self.hyperbolic and self._beta >= self._activation.nu0 / 2:
            reason = "survival falls as age^(-nu0 / 2 beta) in disorder, which for beta ≥ nu0 / 2 has no finite mean"
        elif (self.fades or not self._nu[-1]) and not (self.hyperbolic or slowly):
            reason = "nu falls to 0 so fast that a share of the agents never flips again"
        else:
            return
        raise NoStationaryState(f"there is no stationary state at beta = {self._beta:g}: {reason}")

    def leaving_rate(self, vote: np.ndarray) -> np.ndarray:
        """1 / F(Ψ) if it is `hyperbolic`: (Ψ nu0 - β) / (1 + β (offset - 1)), or 0 where agents stay for good."""
        self.need_stationary()
        nu0, offset = self._activation.nu0, self._activation.age_offset
        return np.asarray(np.maximum(vote * nu0 - self._beta, 0) / (1 + self._beta * (offset - 1)))

    def mean_time(self, vote: np.ndarray) -> np.ndarray:
        """F(Ψ) for each Ψ > 0.

        From any age on, the rest of the sum lies between S / (Ψ max nu) and S / (Ψ min nu). It ends
        once those two agree to TOLERANCE.
        """
        self.need_stationary()
        if self.hyperbolic:
            return np.asarray(1 / np.maximum(self.leaving_rate(vote), 1 / _ENDLESS))
        total, alive = np.zeros(len(vote)), np.ones(len(vote))
        active, start = np.arange(len(vote)), 0
        while active.size:
            spans, votes = slice(start, start + min(max(24, start // 2), 256)), vote[active, None]
            leave = np.maximum(votes * self._nu[spans], 1e-300)
            count_work(2 * leave.size)
            with np.errstate(divide="ignore"):
                lost = -np.expm1(self._widths[spans] * np.log1p(-leave))
            survival = np.cumprod(np.column_stack([alive[active], 1 - lost]), axis=1)
            tilt = 1 + np.clip(votes * self._tilt[spans] / (1.0001 - leave), -0.5, 0.5)
            total[active] += np.sum(survival[:, :-1] * lost / leave * tilt, axis=1)
            alive[active] = survival[:, -1]
            if (start := spans.stop) >= len(self._nu):
                break
            low, high = (
                alive[active] / np.maximum(vote[active] * nu[start], 1e-300) for nu in (self._most, self._least)
            )
            done = high - low <= TOLERANCE * total[active]
            total[active[done]] += low[done]
            active = active[~done]
        return total

    def mean_times(self, idle: np.ndarray, active: np.ndarray) -> np.ndarray:
        """F where the chance of a flip is `idle` at nu = 0 and `active` at nu = 1."""
        from gpu_nmmv.theory.lifetimes import mean_times

        if self.hyperbolic and not idle.any():
            rate = np.maximum(active * self._activation.nu0 - self._beta, 0)
            slowed = 1 + self._beta * (self._activation.age_offset - 1)
            return np.asarray(np.minimum(slowed / np.maximum(rate, 1 / _ENDLESS), _ENDLESS))
        spans = np.column_stack([self._widths, self._nu, self._tilt, self._least, self._most])
        times, terms = mean_times(idle.ravel(), (active - idle).ravel(), spans, TOLERANCE)
        count_work(terms / 2)
        return np.asarray(times.reshape(idle.shape))

    def g(self) -> float:
        """G = F(1/2) / Σ_a S_a Σ_{j<a} nu_j / (1 - nu_j / 2), which is -F / F' at Ψ = 1/2.

        1/F is nearly straight in Ψ, so five points give its slope to 1e-11.
        """
        if self.hyperbolic:
            self.need_stationary()
            return 0.5 - self._beta / self._activation.nu0
        step = 2.0**-12
        rate = 1 / self.mean_time(0.5 + step * np.arange(-2, 3))
        return float(rate[2] * 12 * step / (rate @ [1, -8, 0, 8, -1]))

    def summed_ages(self, vote: np.ndarray, idle: Any = 0) -> np.ndarray:
        """Σ_a a S_a for each Ψ, over all ages: the young one by one, and then a geometric series for each span."""
        survival = self.survival(vote, _YOUNG + 1, idle)
        edges = np.maximum(np.r_[0, np.cumsum(self._widths)], _YOUNG)
        starts, widths = edges[:-1], np.diff(edges)
        leave = np.clip(np.reshape(idle, (-1, 1)) + vote[:, None] * self._nu, 1e-100, 1 - 1e-16)
        lost = -np.expm1(widths * np.log1p(-leave))
        alive = np.cumprod(np.column_stack([survival[:, -1], 1 - lost[:, :-1]]), axis=1)
        within = ((1 - leave) * lost / leave - widths * (1 - lost)) / leave
        within = np.where(leave * widths < 1e-6, widths * (widths - 1) / 2, within)
        total = survival[:, :-1] @ np.arange(_YOUNG) + (alive * (starts * lost / leave + within)).sum(axis=1)
        return np.where(
            self.hyperbolic & np.equal(idle, 0) & (vote * self._activation.nu0 <= 2 * self._beta), np.inf, total
        )

    def survival(self, vote: np.ndarray, ages: int, idle: Any = 0) -> np.ndarray:
        """S_0 ... S_{ages-1} for each Ψ, beside which `idle` acts at any age."""
        count_work(len(vote) * ages)
        stay = 1 - np.reshape(idle, (-1, 1)) - vote[:, None] * self._at(np.arange(ages - 1))
        return np.asarray(np.cumprod(np.column_stack([np.ones(len(vote)), stay]), axis=1))
