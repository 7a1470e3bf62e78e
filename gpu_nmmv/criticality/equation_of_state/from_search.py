"""Read a search's runs from its folder, as the series to which the equation of state is fitted.

A search plans blocks of replicas that measure the balance of flips. Each finished block gives one series for each of
its β: the runs of one size, at several values of the noise on the same graphs (`equations.py`). The search judges all
of its rounds again after each new one, so the series are kept in a cache.
"""

import numpy as np

from gpu_nmmv.criticality.equation_of_state.equations import (
    LEAST_BURN_IN,
    TAU_SAMPLES,
    BalanceSeries,
    degree_deviations,
    error_floor,
    slowest_tau,
)
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import MOMENTS
from gpu_nmmv.runs.store.reading.search_balance import BalanceBlock, read_balance_block
from gpu_nmmv.stats import quality
from gpu_nmmv.stats.slow_agents import hidden_relaxation_times


class SeriesCache:
    """The series of a search's finished rounds. Each block is read from the folder only once."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self._series_by_block: dict[str, dict[float, BalanceSeries]] = {}

    def series_at(self, beta: float) -> list[BalanceSeries]:
        """Return the series at one β, in the order in which they were run."""
        manifest = self.folder.manifest
        all_series = []
        for block in manifest.blocks_to_analyse:
            if not block.clock.balance_interval or beta not in block.betas:
                continue
            if block.name not in self._series_by_block:
                measurements = read_balance_block(self.folder, block)
                if measurements is None:  # the block is unfinished
                    continue
                self._series_by_block[block.name] = _series_by_beta(measurements, manifest.system)
            all_series.append(self._series_by_block[block.name][beta])
        return all_series

    def only_for(self, betas: list[float]) -> "SeriesCache":
        """Return a copy to send to another process. It holds all series of these β, and no others."""
        for beta in betas:
            self.series_at(beta)  # this fills the cache
        subset = SeriesCache(self.folder)
        for name, by_beta in self._series_by_block.items():
            subset._series_by_block[name] = {beta: by_beta[beta] for beta in betas if beta in by_beta}
        return subset


def _series_by_beta(measurements: BalanceBlock, system: System) -> dict[float, BalanceSeries]:
    """Return the series of each β in a block, and judge whether its runs had settled."""
    block, network, axis = measurements.block, system.network, system.rule.axis
    betas, noise = np.array(block.points).T
    deviations = degree_deviations(network, block.size, measurements.degrees)
    all_taus, all_flags = _assess_points(measurements)
    abs_m = measurements.moments[..., MOMENTS.index("abs_m")]  # of the shape (graphs, points, repeats, time bins)
    mean_abs_m = abs_m.mean(axis=(0, 2, 3))  # one for each point
    slow_agent_times = hidden_relaxation_times(system, block.size, betas, noise, mean_abs_m)

    starts_in_one_phase = bool(block.start)  # a search sets the start only near a jump
    by_beta = {}
    for beta in block.betas:
        at_beta = betas == beta
        taus, flags = all_taus[at_beta], all_flags[at_beta]
        if starts_in_one_phase:
            # Near a jump, a run may stay in its phase or leave it, so that its autocorrelation time tau has no meaning.
            # The magnetization need not settle. Only the other variables must, such as the distribution of the ages at
            # a given magnetization. The lowest few taus, deep in a phase, show how long that takes.
            fastest_points = np.argsort(np.nan_to_num(taus, nan=np.inf))[:TAU_SAMPLES]
            taus, flags = taus[fastest_points], flags[fastest_points]
        tau = max(slowest_tau(taus), float(np.median(slow_agent_times[at_beta])))
        by_beta[beta] = BalanceSeries(
            size=block.size,
            clock=block.clock,
            noise=noise[at_beta],
            balance=measurements.balance[:, at_beta],
            degree_deviations=deviations,
            tau=tau,
            has_settled=block.clock.burn_in >= LEAST_BURN_IN * tau and quality.are_mostly_settled(flags),
            axis=axis,
            error_floor=error_floor(network, axis, noise[at_beta]),
            start=block.start,
            has_aging=system.has_aging(beta),
        )
    return by_beta


def _assess_points(measurements: BalanceBlock) -> tuple[np.ndarray, np.ndarray]:
    """Return the autocorrelation time and the quality flag of each point in a block."""
    block, clock = measurements.block, measurements.block.clock
    replica_count = len(block.realizations) * len(block.repeats)
    bin_lengths = np.full((replica_count, clock.bins), float(clock.bin_sweeps))
    points_first = measurements.moments.swapaxes(0, 1)  # of the shape (points, graphs, repeats, time bins, moments)
    means_by_point = points_first.reshape(len(block.points), replica_count, clock.bins, -1)
    first_replica_of_graphs = np.arange(0, replica_count, len(block.repeats))
    errors_are_from_time = False
    assessment = quality.assess(
        means_by_point * clock.bin_sweeps,
        bin_lengths,
        clock.burn_in,
        errors_are_from_time,
        first_replica_of_graphs,
        block.size,
    )
    return assessment["tau"], np.array(assessment["flag"])
