"""The approximate master equation over spin, degree, agreeing neighbours and age (see docs/theory.md).

Its stationary state is fixed by four rates, kept here as logarithms: for each spin, the rate at which
a neighbour that agrees with it flips, and the rate at which one that disagrees does.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq, root

from gpu_nmmv.compiled import compiled
from gpu_nmmv.errors import InputError
from gpu_nmmv.networks.network import Degrees
from gpu_nmmv.theory.general import RAREST, Critical
from gpu_nmmv.theory.model import Model
from gpu_nmmv.theory.residence import Residence

LARGEST_DEGREE = 200
LEAST_NOISE = 1e-3
SOME_ORDER = 0.2
"""An m that is left at the critical noise shows coexistence. A continuous transition relaxes to less."""

_MOST_AGES = 10**7


@compiled(fastmath={"contract"})
def _wait(x: np.ndarray, leave: np.ndarray, lose: float, win: float) -> None:
    """x ← (diag(leave) - L)^-1 x, where L moves the number n of agreeing neighbours down and up."""
    k, columns = len(x) - 1, x.shape[1]
    ratio = np.empty(k + 1)
    for n in range(k + 1):
        below = (k - n + 1) * win if n else 0.0
        pivot = 1 / (leave[n] + n * lose + (k - n) * win - (below * ratio[n - 1] if n else 0.0))
        ratio[n] = (n + 1) * lose * pivot
        row, previous = x[n], x[max(n - 1, 0)]
        for column in range(columns):
            row[column] = (row[column] + below * previous[column]) * pivot
    for n in range(k - 1, -1, -1):
        row, following = x[n], x[n + 1]
        for column in range(columns):
            row[column] += ratio[n] * following[column]


@compiled(fastmath={"contract", "reassoc"})
def _life(idle: np.ndarray, vote: np.ndarray, nu: np.ndarray, lose: float, win: float) -> tuple[np.ndarray, np.ndarray]:
    """For an agent that enters a state with n' agreeing neighbours (column): the time that it spends
    with n of them (row), and the probability that it leaves with n."""
    size = len(vote)
    x, time, exits, ones = np.eye(size), np.zeros((size, size)), np.zeros((size, size)), np.ones(size)
    age, alive = 0, 1.0
    while age < len(nu) - 1 and alive > 1e-13:
        _wait(x, ones, lose, win)
        alive = 0.0
        for n in range(size):
            flip = idle[n] + nu[age] * vote[n]
            for column in range(size):
                time[n, column] += x[n, column]
                exits[n, column] += flip * x[n, column]
                x[n, column] *= 1 - flip
                alive += x[n, column]
        age += 1
    _wait(x, np.maximum(idle + nu[age] * vote, 1e-100), lose, win)  # all later ages at once
    for n in range(size):
        for column in range(size):
            time[n, column] += x[n, column]
            exits[n, column] += (idle[n] + nu[age] * vote[n]) * x[n, column]
    return time, exits


class MasterEquation:
    def __init__(self, model: Model) -> None:
        model.need_plain("the master equation")
        degrees, rule, activation, beta = model.degrees, model.rule, model.activation, model.beta
        if rule.ages_whole and not (activation.tables[beta][-1] if activation.tables else activation.nu_inf):
            raise InputError("ame needs an activation that stays above 0: use hmf")
        kept = degrees.p > RAREST
        self._degrees = Degrees(degrees.k[kept], degrees.p[kept])
        if self._degrees.k.max() > LARGEST_DEGREE:
            raise InputError(
                f"--method ame takes degrees up to {LARGEST_DEGREE}, and this network has {self._degrees.k.max()}:"
                " lower the size or kmax, or use hmf or qmf"
            )
        self._residence = Residence(activation, beta)
        self._nu = activation.at_age(np.arange(min(self._residence.settles_at, _MOST_AGES) + 1), beta)
        self._model = replace(model, degrees=self._degrees)
        self._rule, self._field = rule, self._model.general
        self._chances = lru_cache(maxsize=1)(self._tabulated)

    def _tabulated(self, noise: float) -> list[np.ndarray]:
        """For each degree: +1 and then -1, the idle chance and what nu multiplies, by the agreeing neighbours."""
        idle, active = self._rule.ends(self._degrees.k, noise)[:, ::-1]
        rows = np.split(np.stack([idle, active - idle], axis=1), np.cumsum(self._degrees.k + 1)[:-1], axis=-1)
        return [np.ascontiguousarray(row[..., ::-1]) for row in rows]

    def _step(self, rates: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
        """The rates (spin, agreeing or not) that the stationary state under `rates` implies, and its m."""
        flips, links, m = np.zeros((2, 2)), np.zeros((2, 2)), 0.0
        alike = np.array_equal(*rates)
        for k, p, chances in zip(self._degrees.k, self._degrees.p, self._chances(noise)):
            n, up = np.arange(k + 1), _life(*chances[0], self._nu, *np.exp(rates[0]))
            down = up if alike and np.array_equal(*chances) else _life(*chances[1], self._nu, *np.exp(rates[1]))
            # A flip turns n into k - n. Entries to +1 repeat after a life in each state.
            cycle = down[1][::-1] @ up[1][::-1] - np.eye(k + 1)
            entries = np.linalg.solve(cycle + 1, np.ones(k + 1))
            lives = [(up, entries), (down, (up[1] @ entries)[::-1])]
            time, exits = (np.array([life[which] @ entry for life, entry in lives]) for which in (0, 1))
            ends = np.column_stack([n, k - n]) * p / time.sum()
            flips, links = flips + exits @ ends, links + time @ ends
            m += p * (time[0].sum() - time[1].sum()) / time.sum()
        log_rates = np.log(np.maximum(flips, 1e-300) / np.maximum(links, 1e-300))
        return np.column_stack([log_rates[:, 0], log_rates[::-1, 1]]), m

    def _disorder(self, noise: float, guess: np.ndarray) -> np.ndarray:
        def residual(rates: np.ndarray) -> np.ndarray:
            return np.asarray(self._step(np.array([rates, rates]), noise)[0][0] - rates)

        for _ in range(3):
            guess = guess + residual(guess)
        found = _solve(residual, guess)
        if found is None:
            raise InputError(f"the master equation did not converge at noise {noise:g}: use hmf or qmf")
        return found

    def critical(self) -> float:
        """The highest noise at which a difference between the two spins' rates reproduces itself."""
        if not (self._degrees.mean and self._field.symmetric):
            return math.nan
        axis = self._rule.axis
        high = max(np.nan_to_num(self._model.unstable_below()), min(axis.top, 1) / 10)
        rates = np.log([1 / self._model.pace(high)] * 2)

        def margin(noise: float) -> float:
            nonlocal rates
            rates, nudge = self._disorder(noise, rates), 1e-4
            replies = [self._step(rates + np.outer([nudge, -nudge], unit), noise)[0] for unit in np.eye(2)]
            jacobian = np.column_stack([(up - down) / (2 * nudge) for up, down in replies])
            return float(np.linalg.det(np.eye(2) - jacobian))

        while margin(high) < 0:
            high = (high + axis.ceiling(high)) / 2
        while True:
            step = min(0.1 * (axis.ceiling(high) - high), 0.4 * high)
            low = high - (step if axis.bounded else 2 * step)
            if low < LEAST_NOISE:
                return math.nan
            if margin(low) < 0:
                return float(brentq(margin, low, high, xtol=1e-8))
            high = low

    def coexistence(self) -> Critical:
        """Order is followed up from where disorder loses stability, in steps that are halved when it is lost."""
        critical, axis = self.critical(), self._rule.axis
        if not self._field.symmetric:
            return Critical()
        low = LEAST_NOISE if math.isnan(critical) else critical
        rates, step = self._ordered_rates(low), (axis.ceiling(low) - low) / 20
        for _ in range(200):
            rates, m = self._step(rates, low)
        if m < SOME_ORDER or (found := self._ordered(rates, low)) is None:
            return Critical(critical, critical)
        while step > 1e-6 * low:
            further = self._ordered(found[0], low + step)
            if further is None or further[1] < SOME_ORDER / 4:
                step /= 2
            else:
                low, found = low + step, further
        return Critical(critical, low)

    def magnetizations(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The m reached from order, and 0 where disorder is stable too."""
        critical = self.critical()
        m = np.array([self._magnetization(value, critical) for value in noise.tolist()])
        return m, np.where((m > 0) & ~(noise < critical) & self._field.symmetric, 0, np.nan)

    def _ordered_rates(self, noise: float) -> np.ndarray:
        """Return rates near those of order or, if one opinion is favoured, of the state that HMF's start reaches."""
        y = 0.9 if self._field.symmetric else float(np.clip(self._field.orders(noise)[0], -0.9, 0.9))
        down, up = 1 / self._residence.mean_times(*self._field.chances(noise, y)) @ self._field.degrees.p
        return np.asarray(np.log(np.clip([[up, down], [down, up]], 1e-12, 1)))

    def _ordered(self, rates: np.ndarray, noise: float) -> tuple[np.ndarray, float] | None:
        """The solution near these rates, and its m."""

        def residual(flat: np.ndarray) -> np.ndarray:
            """Divided by the amount of order, so that disorder is no root."""
            rates = flat.reshape(2, 2)
            up, down = self._step(rates, noise)[0] - rates
            order = np.linalg.norm(rates[0] - rates[1]) + 1e-300 if self._field.symmetric else 1
            return np.r_[up + down, (up - down) / order]

        found = _solve(residual, rates.ravel())
        return None if found is None else (found.reshape(2, 2), self._step(found.reshape(2, 2), noise)[1])

    def _magnetization(self, noise: float, critical: float) -> float:
        symmetric = self._field.symmetric
        if symmetric and (noise >= self._rule.axis.top or not self._degrees.mean):
            return 0.0
        k, p = self._degrees.k, self._degrees.p
        leaves_consensus = self._rule.ends(k, noise)[:, 1, np.cumsum(k + 1) - k - 1].max(axis=0) > 0
        if not leaves_consensus[k > 0].any() and (symmetric or not leaves_consensus.any()):
            return float(1 - p @ leaves_consensus)  # at most the isolated agents flip, and they are up half of the time
        rates = self._ordered_rates(noise)
        for _ in range(40):
            for _ in range(40):
                rates, m = self._step(rates, noise)
            if (found := self._ordered(rates, noise)) and (found[1] > 1e-5 or not symmetric):
                return found[1]
            if symmetric and not noise < critical and abs(m) < 0.3:
                return 0.0
        raise InputError(f"the master equation did not converge at noise {noise:g}: use hmf")


def _solve(residual: Callable[[np.ndarray], np.ndarray], guess: np.ndarray) -> np.ndarray | None:
    try:
        found = root(lambda x: residual(np.clip(x, -30, 1)), guess, tol=1e-11, options={"factor": 1, "maxfev": 100})
    except np.linalg.LinAlgError:
        return None
    return np.asarray(found.x) if np.abs(found.fun).max() < 1e-9 else None
