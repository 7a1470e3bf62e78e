"""A series: runs at one β and size, at several values of the noise on the same graphs, as equations for a fit.

With y the order and p the pull of `model.balance`, the mean of p at a given y is y / (1/2 - F), where F is a smooth
function of y²: the noise at which that order would be in balance. Multiplying by y, or by y³, and averaging gives

    1/2 - ⟨y²⟩ / ⟨p y⟩ = ⟨p y F(y²)⟩ / ⟨p y⟩,    1/2 - ⟨y⁴⟩ / ⟨p y³⟩ = ⟨p y³ F(y²)⟩ / ⟨p y³⟩.

For a polynomial F both are linear in its coefficients, however widely y fluctuates. So they hold on both sides of
f_c. A run whose y strays by chance moves along F, and not off it, which is how the noise of the flips drops out.
Under another rule, the ceiling of its noise stands for 1/2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_nmmv.engine.base import Clock
from gpu_nmmv.model.axis import USUAL, Axis
from gpu_nmmv.model.balance import POWERS
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.looks import Looked, read_looked
from gpu_nmmv.stats import quality
from gpu_nmmv.stats.slow_agents import slow_times
from gpu_nmmv.theory.hmf import majority_gain

EQUATIONS = 2
"""From each run: those with y and with y³. Higher powers would rest on its rarest moments."""

HIGHEST_POWER = POWERS - EQUATIONS
"""Of y² in F, for which the looks have kept enough sums."""

FEW = 3
"""A series' tau is the mean of its highest few. The very highest would be mostly noise.

Near a jump, runs from a given phase may last in it or leave it, and their tau is without meaning. All that has to
settle there is what lies behind a given order, such as the ages. The lowest few tau, deep in a phase, show how long
that takes.
"""

FINEST = 2e-5
"""On the complete graph the pull can be a function of the order, without noise. No fit follows F more finely than
this share of the noise's ceiling."""

LEAST_BURN_IN = 3
"""In tau. It can be less than other estimates need, since a run that still relaxes does so along F."""


@dataclass(frozen=True, eq=False)
class Series:
    size: int
    clock: Clock
    noise: np.ndarray
    balance: np.ndarray  # (graphs, noise, repeats, SUMS)
    traits: np.ndarray  # (graphs, 3): means over the degrees, less those of the whole family
    tau: float
    sound: bool  # whether its runs had settled
    axis: Axis = USUAL
    floor: float = 0  # under the error of an equation
    start: str = ""  # if it ran from one phase of a jump
    relative_lengths: np.ndarray | None = None  # for each noise, the sweeps on one graph over `clock.sweeps`
    ages: bool = False  # whether the activation depends on the age

    @property
    def graphs(self) -> int:
        return len(self.balance)

    @property
    def repeats(self) -> int:
        return int(self.balance.shape[2])

    def at(self, keep: np.ndarray) -> "Series":
        if keep.all():
            return self
        lengths = None if self.relative_lengths is None else self.relative_lengths[keep]
        return replace(self, noise=self.noise[keep], balance=self.balance[:, keep], relative_lengths=lengths)

    @cached_property
    def sides(self) -> np.ndarray:
        """(graphs, noise, repeats, EQUATIONS, items): the left side, then each power of y², all before dividing."""
        pulls = np.lib.stride_tricks.sliding_window_view(self.balance[..., EQUATIONS:], HIGHEST_POWER + 1, axis=-1)
        top = self.axis.ceiling(self.noise)[:, None, None, None]
        return np.concatenate([pulls[..., :1] * top - self.balance[..., :EQUATIONS, None], pulls], axis=-1)

    @cached_property
    def ratios(self) -> np.ndarray:
        """`sides` of each graph, divided. Beale's weights on the repeats take the leading bias out of a ratio."""
        below = self.sides[..., 1:2]
        mean = below.mean(axis=2, keepdims=True)
        summed = ((mean + (below - mean) / (self.repeats - 1)) * self.sides).sum(axis=2)
        return np.asarray(summed / summed[..., 1:2])

    @cached_property
    def means(self) -> np.ndarray:
        """(noise, EQUATIONS, items), over the graphs."""
        return np.asarray(self.ratios.mean(axis=0))

    @property
    def pulled(self) -> np.ndarray:
        """For each noise, whether on every graph the pull goes with the order. Otherwise no noise balances them.

        That fails where a slight order draws next to no pull, as under a rule with a threshold.
        """
        return np.asarray((self.sides[..., 1].mean(axis=2) > 0).all(axis=(0, 2)))

    @property
    def squares(self) -> np.ndarray:
        """The y² that each noise tells of."""
        return self.means[:, 0, 2]

    @property
    def spread_of_order(self) -> np.ndarray:
        """For each noise, the variance of y² over the square of its mean."""
        square, fourth = self.balance[..., :EQUATIONS].mean(axis=(0, 2)).T
        return np.asarray(fourth / square**2 - 1)


def slowest(taus: np.ndarray) -> float:
    return float(np.sort(np.nan_to_num(taus, nan=0.5))[-FEW:].mean())


def _traits(k: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.stack([k, k * k, k * majority_gain(k)]) @ p


def degree_traits(network: Network, size: int, degrees: list[np.ndarray]) -> np.ndarray:
    """Return `Series.traits` for graphs, of which `degrees` says how many nodes have each degree.

    They are 0 unless the network is known to mix, since only then is it known to tend to its distribution of degrees.
    """
    family, sums = network.degrees(size), np.array([_traits(np.arange(len(counts)), counts) for counts in degrees])
    return np.asarray(network.mixing * (sums / size - _traits(family.k, family.p)))


def error_floor(network: Network, axis: Axis, noise: np.ndarray) -> float:
    """Return `Series.floor` for runs at these values of the noise."""
    return FINEST * float(axis.ceiling(noise).max()) if network.complete else 0


def _series_of(looked: Looked, system: System) -> dict[float, Series]:
    """By β."""
    network, axis = system.network, system.rule.axis
    block, clock, found = looked.block, looked.block.clock, {}
    traits, (betas, noise) = degree_traits(network, block.size, looked.degrees), np.array(block.points).T
    lengths = np.full((len(block.realizations) * len(block.repeats), clock.bins), float(clock.bin_sweeps))
    stretches = looked.moments.swapaxes(0, 1).reshape(len(noise), *lengths.shape, -1) * clock.bin_sweeps
    starts = np.arange(0, len(lengths), len(block.repeats))
    judged = quality.assess(stretches, lengths, clock.burn_in, False, starts, block.size)
    relaxation = slow_times(system, block.size, betas, noise, looked.moments[..., 0].mean(axis=(0, 2, 3)))
    for beta in block.betas:
        of_beta = betas == beta
        taus, flags = judged["tau"][of_beta], np.array(judged["flag"])[of_beta]
        if block.start:
            calmest = np.argsort(np.nan_to_num(taus, nan=np.inf))[:FEW]
            taus, flags = taus[calmest], flags[calmest]
        tau = max(slowest(taus), float(np.median(relaxation[of_beta])))
        sound = clock.burn_in >= LEAST_BURN_IN * tau and quality.settled(flags)
        balance, floor = looked.balance[:, of_beta], error_floor(network, axis, noise[of_beta])
        series = Series(block.size, clock, noise[of_beta], balance, traits, tau, sound, axis, floor, block.start)
        found[beta] = replace(series, ages=system.ages(beta))
    return found


class Shelf:
    """The series of a run's finished rounds. Each block is read once."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self._read = folder, dict[str, dict[float, Series]]()

    def only_for(self, betas: list[float]) -> "Shelf":
        """A copy that has read all of their series, and holds no others."""
        for beta in betas:
            self.series(beta)
        small = Shelf(self.folder)
        for name, found in self._read.items():
            small._read[name] = {beta: found[beta] for beta in betas if beta in found}
        return small

    def series(self, beta: float) -> list[Series]:
        """In the order in which they were run."""
        manifest, found = self.folder.manifest, []
        for block in manifest.settled_blocks:
            if block.clock.look_sweeps and beta in block.betas:
                if block.name not in self._read and (looked := read_looked(self.folder, block)):
                    self._read[block.name] = _series_of(looked, manifest.system)
                if block.name in self._read:
                    found.append(self._read[block.name][beta])
        return found
