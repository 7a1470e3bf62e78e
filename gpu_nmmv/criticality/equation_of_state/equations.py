"""The equations that stationary runs give for the equation of state.

Every few sweeps, a run measures the degree-weighted magnetization y, and the drift p with which the neighbours draw the
agents towards order (`model.balance`). In a stationary state, that drift balances the noise. At a given y, its mean is

    ⟨p | y⟩ = y / (1/2 - F(y²)).

This defines the smooth function F: the noise at which the magnetization y would be in balance. Multiplying by y, or by
y³, and averaging over the run gives two equations:

    1/2 - ⟨y²⟩ / ⟨p y⟩ = ⟨p y F(y²)⟩ / ⟨p y⟩,    1/2 - ⟨y⁴⟩ / ⟨p y³⟩ = ⟨p y³ F(y²)⟩ / ⟨p y³⟩.

For a polynomial F = Σ_j c_j y^(2j), each takes the form

    L = Σ_j c_j M_j,    M_j = ⟨p y^n y^(2j)⟩ / ⟨p y^n⟩,    with n = 1 or 3.

Both are linear in the coefficients, however widely y fluctuates, so they hold on both sides of f_c. A run whose y
strays at random moves along F and not off it, which is how the randomness of the flips drops out. Under another rule
than the majority's, the ceiling of its noise takes the place of 1/2.

An equation is stored as the array of its *items* [L, M_0, M_1, ...]. A *series* holds the runs at one β and one size,
at several values of the noise on the same graphs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.engine.batches import Clock
from gpu_nmmv.model.balance import MIXED_MOMENTS
from gpu_nmmv.model.noise_axis import MAJORITY_AXIS, NoiseAxis
from gpu_nmmv.networks.network import Network
from gpu_nmmv.theory.mean_field.closed_forms import majority_gain

EQUATIONS = 2
"""Each run gives the equations with y and with y³. Higher powers would rest on its rarest fluctuations."""

HIGHEST_POWER = MIXED_MOMENTS - EQUATIONS
"""The measurements keep enough sums for a polynomial F of this degree in y²."""

LEFT_SIDE = 0
"""The index of L among an equation's items."""

DENOMINATOR = 1
"""The index of M_0 among an equation's items. Before the items are divided, it holds their denominator ⟨p y^n⟩."""

TAU_SAMPLES = 3
"""The autocorrelation time of a series is a mean over this many of its points. A single one would be mostly noise."""

FINEST_RESOLUTION = 2e-5
"""On the complete graph, the drift can be an exact function of y, without any scatter. No fit follows F more finely
than this share of the ceiling of the noise."""

LEAST_BURN_IN = 3
"""The burn-in must last this many autocorrelation times. That is less than other estimates need, since a run that still
relaxes does so along F."""


def moment_index(power: Any) -> Any:
    """Return the index of M_j among an equation's items, for a power j of y² or an array of such powers."""
    return DENOMINATOR + power


@dataclass(frozen=True, eq=False)
class BalanceSeries:
    """The runs at one β and one size, at several values of the noise on the same graphs."""

    size: int
    clock: Clock  # the lengths of the runs
    noise: np.ndarray

    balance: np.ndarray
    """The time averages ⟨y²⟩, ⟨y⁴⟩, ⟨p y⟩, ⟨p y³⟩ and so on, of the shape (graphs, noise, repeats, averages)."""

    degree_deviations: np.ndarray
    """How each graph's degrees differ from those of its family: the result of `degree_deviations`."""

    tau: float  # the autocorrelation time, in sweeps
    has_settled: bool  # true if the runs had reached their stationary state
    axis: NoiseAxis = MAJORITY_AXIS  # the range of the noise
    error_floor: float = 0  # the least error that an equation is given
    start: str = ""  # "ordered" or "random" if the runs began in one phase of a jump
    relative_lengths: np.ndarray | None = None  # for each noise, the sweeps on one graph divided by `clock.sweeps`
    has_aging: bool = False  # true if the activation depends on the age

    @property
    def graph_count(self) -> int:
        return len(self.balance)

    @property
    def repeat_count(self) -> int:
        """Return the number of independent runs of each noise on each graph."""
        _, _, repeats, _ = self.balance.shape
        return int(repeats)

    def select(self, keep: np.ndarray) -> "BalanceSeries":
        """Return the series with only the values of the noise that the mask `keep` marks."""
        if keep.all():
            return self
        lengths = None if self.relative_lengths is None else self.relative_lengths[keep]
        return replace(self, noise=self.noise[keep], balance=self.balance[:, keep], relative_lengths=lengths)

    @property
    def magnetization_averages(self) -> np.ndarray:
        """Return ⟨y²⟩ and ⟨y⁴⟩ of each run, along the last axis."""
        return self.balance[..., :EQUATIONS]

    @property
    def drift_averages(self) -> np.ndarray:
        """Return ⟨p y⟩, ⟨p y³⟩ and so on of each run, along the last axis."""
        return self.balance[..., EQUATIONS:]

    @cached_property
    def undivided_equations(self) -> np.ndarray:
        """Return each run's items times their denominator, in the shape (graphs, noise, repeats, equations, items)."""
        moments = np.lib.stride_tricks.sliding_window_view(self.drift_averages, HIGHEST_POWER + 1, axis=-1)
        denominators = moments[..., :1]
        ceiling = self.axis.effective_upper_end(self.noise)[:, None, None, None]
        left_sides = denominators * ceiling - self.magnetization_averages[..., None]
        return np.concatenate([left_sides, moments], axis=-1)

    @cached_property
    def graph_equations(self) -> np.ndarray:
        """Return each graph's equations, in the shape (graphs, noise, equations, items).

        The repeats are combined with the weights of Beale's ratio estimator, which remove the leading bias of a ratio.
        """
        denominators = self.undivided_equations[..., DENOMINATOR, None]
        mean = denominators.mean(axis=2, keepdims=True)
        repeat_weights = mean + (denominators - mean) / (self.repeat_count - 1)
        summed = (repeat_weights * self.undivided_equations).sum(axis=2)
        return np.asarray(summed / summed[..., DENOMINATOR, None])

    @cached_property
    def mean_equations(self) -> np.ndarray:
        """Return the equations averaged over the graphs, in the shape (noise, equations, items)."""
        return np.asarray(self.graph_equations.mean(axis=0))

    @property
    def has_positive_drift(self) -> np.ndarray:
        """Return for each noise whether the drift has the sign of y on every graph, so that some noise balances it.

        That fails where a slight magnetization causes next to no drift, as under a rule with a threshold.
        """
        denominators = self.undivided_equations[..., DENOMINATOR].mean(axis=2)  # (graphs, noise, equations)
        return np.asarray((denominators > 0).all(axis=(0, 2)))

    @property
    def y_squared(self) -> np.ndarray:
        """Return for each noise the y² at which its runs probe F, which is M_1 of the first equation."""
        return self.mean_equations[:, 0, moment_index(1)]

    @property
    def relative_variance(self) -> np.ndarray:
        """Return for each noise the variance of y², divided by the square of its mean."""
        y2, y4 = self.magnetization_averages.mean(axis=(0, 2)).T
        return np.asarray(y4 / y2**2 - 1)


def slowest_tau(taus: np.ndarray) -> float:
    """Return the mean of the highest few autocorrelation times. An unknown one counts as 1/2, the least possible."""
    return float(np.sort(np.nan_to_num(taus, nan=0.5))[-TAU_SAMPLES:].mean())


def degree_deviations(network: Network, size: int, degree_counts: list[np.ndarray]) -> np.ndarray:
    """Return how three means over each graph's degrees differ from those of the family, in the shape (graphs, 3).

    They explain most of the scatter of f_c between graphs. `degree_counts` says for each graph how many nodes have each
    degree. The result is 0 unless the links are known to be random, since only then is the family known to tend to its
    distribution of degrees.
    """
    family = network.degrees(size)
    sums = np.array([_degree_sums(np.arange(len(counts)), counts) for counts in degree_counts])
    return np.asarray(network.is_small_world * (sums / size - _degree_sums(family.k, family.p)))


def _degree_sums(k: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sums of k, k² and k g(k), where a majority of k amplifies a slight order by g(k)."""
    return np.asarray(np.stack([k, k * k, k * majority_gain(k)]) @ weights)


def error_floor(network: Network, axis: NoiseAxis, noise: np.ndarray) -> float:
    """Return the least error of an equation, for runs at these values of the noise."""
    return FINEST_RESOLUTION * float(axis.effective_upper_end(noise).max()) if network.complete else 0
