"""Decide whether a point's run was long enough for its averages to be trusted.

A point is one combination of size, β and noise. The scatter between its replicas gives an error, but cannot show that
all of them still remember their start. So three things are checked: the autocorrelation time of |m|, whether |m|
drifts, and whether the replicas agree. Replicas that stay in different states are called split.

A run does not store |m| at every sweep. Its measured time is cut into eight stretches, and only the sums of |m|, m² and
m⁴ over each stretch are known. Arrays of such sums have the axes (point, replica, stretch, moment), so that many points
with the same run lengths are assessed at once.

The autocorrelation time
------------------------
We assume that the autocorrelation of |m| decays as ρ^t. The integrated autocorrelation time is then

    τ = 1/2 + Σ_{t≥1} ρ^t,   so that   1 - ρ = 2 / (2τ + 1).

If |m| has the variance σ², its mean over n sweeps has the variance σ² V(τ, n), where

    V(τ, n) = (2τ - 2ρ (1 - ρ^n) / (n (1 - ρ)²)) / n.

Let a run of T sweeps have stretches of n_i sweeps. The share of a replica's variance that lies between the means of its
stretches is expected to be

    (Σ_i (n_i / T) V(τ, n_i) - V(τ, T)) / (1 - V(τ, T)).

This share grows with τ, so τ is found by matching it to the measured share. The formula holds even if a stretch is not
long against τ. It also allows for measuring each replica about its own mean, which keeps differences between graphs
out of τ.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr, stdtrit

from gpu_nmmv.runs.plan.blocks import ADVISED_REALIZATIONS
from gpu_nmmv.runs.store.reading.samples import STRETCHES

ABS_M, M2 = 0, 1
"""The places of |m| and m² along the axis of moments."""

FROZEN = "frozen"
"""The flag of a run in which |m| never changed."""

SLOW_AGENTS = "slow-agents"
"""The flag of a run whose burn-in is too short for its slowest agents, though |m| seems to have settled."""

CAPPED = "capped"
"""The flag of a value that the cap on ages can have changed."""

UNSETTLED_FLAGS = ("drifting", FROZEN, "split", SLOW_AGENTS, CAPPED)
"""The flags which say that a run has not reached its stationary state."""

IN_TIME = "in-time"
"""The flag of a time average that comes from a time-dependent run, and is therefore no stationary value."""

FEW_ORDERS = "few-orders"
"""The flag of a value whose error misses the scatter between different orders of updating the agents."""

FEW_ORDERS_REMEDY = (
    "repeats share their realization's order of updates, and so few realizations cannot show the scatter between"
    f" such orders: use --realizations {ADVISED_REALIZATIONS} or more"
)

SEARCH_REMEDY = "a search chooses the lengths of its own runs: to measure this point well, give it a longer scan"
"""The remedy for any flagged point of a search, which has none of the options that the other remedies name."""

UNFINISHED_REMEDY = "the run has not yet had all the sweeps that it was given: `nmmv resume` carries on"
"""The remedy for a point that is too short because it was interrupted."""

TAUS_PER_RUN = 20
"""The number of autocorrelation times for which a replica should be measured, so that τ itself is resolved."""

SWEEPS_TO_JUDGE = 1000
"""The number of sweeps that a remedy asks for if a run is too short to give any τ."""

TAUS_PER_BINNED_RUN = 50
"""The same number if errors come from the stretches. Each then lasts 6τ, which makes them nearly independent."""

TAUS_PER_BURN_IN = 5
"""The number of autocorrelation times that a burn-in should last. The start then fades to exp(-5), under a percent."""

DRIFT_SIGMAS = 4.0
"""The drift, in standard errors, at which a point is flagged. Only one settled point in 16,000 reaches it, so that a
large scan is not flagged for nothing."""

REPLICAS_FOR_SCATTER = 16
"""The number of replicas whose scatter gives an error to within a fifth. With fewer, the error that τ predicts serves
as a lower bound."""

SPLIT_VARIANCE_RATIO = 10
"""Replicas on one graph are split if their means vary this many times more than τ explains. A misjudged τ cannot cause
so large a ratio."""

SPLIT_P_VALUE = 1e-6
"""To count as split, the replicas must also fail a χ² test at this level."""

GRAPH_SCATTER = 2
"""Different graphs of N nodes may differ in |m| by this number over √N, without being in different states."""

FLUCTUATION_SCATTER = 3
"""Different graphs may also differ by this many times the fluctuations of one replica."""

MAX_UNSETTLED_SHARE = 0.4
"""The share of a search's points near f_c that may be unsettled. More than one in three is no accident."""

ROUNDING_VARIANCE = 1e-14
"""A variance below this, relative to m², is only the rounding error of float64."""

REMEDY_MARGIN = 1.5
"""A remedy asks for this many times the sweeps that would just suffice, since τ from a short run tends to be low."""

MAX_TAU_IN_RUN_LENGTHS = 10
"""The longest τ that can be estimated, as a multiple of the run's length."""

TABULATED_TAUS = 400
"""The number of values between which τ is interpolated. Neighbouring values are about 3% apart."""

_TINY = 1e-300
"""A number that is added to keep a division by 0, or a logarithm of 0, finite."""


def assess(
    sums: np.ndarray,
    sweeps: np.ndarray,
    burn_in: int,
    errors_are_from_time: bool,
    graph_starts: np.ndarray,
    size: int,
    starts_ordered: bool = False,
) -> dict[str, Any]:
    """Return the columns `tau`, `effective_samples`, `tau_is_lower_bound`, `flag` and `remedy` for some points.

    `sweeps` has the number of sweeps in each stretch of each replica. The replicas of one graph are consecutive, and
    `graph_starts` lists the first replica of each graph. In an interrupted run, only the replicas that got furthest
    are assessed. `starts_ordered` only keeps a remedy from advising that start.
    """
    replica_lengths = sweeps.sum(axis=1)
    stretch_lengths = sweeps[np.argmax(replica_lengths)]
    run_length = float(replica_lengths.max())
    got_furthest = (sweeps == stretch_lengths).all(axis=1)
    if not got_furthest.all():
        graph_of_replicas = np.searchsorted(graph_starts, np.flatnonzero(got_furthest), "right")
        graph_starts = np.flatnonzero(np.diff(graph_of_replicas, prepend=-1))  # counted among the remaining replicas
        sums = sums[:, got_furthest]

    tau, variance = _autocorrelation_time(sums, stretch_lengths)
    has_tau = ~np.isnan(tau)
    with np.errstate(invalid="ignore", divide="ignore"):
        is_drifting = has_tau & (np.abs(_drift_in_errors(sums, stretch_lengths, tau, variance)) > DRIFT_SIGMAS)
        replica_means = sums[..., ABS_M].sum(axis=2) / run_length
        is_split = has_tau & _is_split(replica_means, graph_starts, tau, variance, run_length, size)
    is_frozen = ~has_tau & (variance <= ROUNDING_VARIANCE) & (run_length > 2 * STRETCHES)
    has_repeats = len(graph_starts) != sums.shape[1]
    taus_needed = TAUS_PER_BINNED_RUN if errors_are_from_time else TAUS_PER_RUN

    def remedies_by_flag(point: int) -> dict[str, str]:
        """Return the flags that apply to one point, the most important first, each with its remedy."""
        if is_frozen[point]:
            return {FROZEN: "|m| never changed: if the noise is above 0, use far more --sweeps"}
        if not has_tau[point]:
            return {"short": _remedy_without_tau(run_length)}
        remedies = {}
        if is_drifting[point]:
            remedies["drifting"] = drift_remedy(burn_in, run_length)
        if is_split[point]:
            remedies["split"] = _split_remedy(has_repeats, starts_ordered)
        longer_runs = _lengths_to_ask_for(float(tau[point]), burn_in, run_length, taus_needed)
        if longer_runs and not is_drifting[point]:
            remedies["short"] = "use " + ", and ".join(longer_runs)
        return remedies

    remedies_of_points = [remedies_by_flag(point) for point in range(len(sums))]
    return {
        "tau": tau,
        "effective_samples": replica_lengths.sum() / (2 * tau),
        "tau_is_lower_bound": is_drifting | is_split | (run_length < TAUS_PER_RUN * tau),
        "flag": [next(iter(remedies), "ok") for remedies in remedies_of_points],
        "remedy": ["; ".join(remedies.values()) for remedies in remedies_of_points],
    }


def with_slow_agents(assessment: dict[str, Any], relaxation_times: np.ndarray, burn_in: int) -> dict[str, Any]:
    """Return the columns of `assess`, corrected by the relaxation time of each point's slowest agents.

    The relaxation time replaces τ if it is longer than τ and the burn-in is too short to cover it.
    """
    has_slow_agents = (burn_in < TAUS_PER_BURN_IN * relaxation_times) & (relaxation_times > assessment["tau"])
    flags = list(assessment["flag"])
    remedies = list(assessment["remedy"])
    for point in np.flatnonzero(has_slow_agents):
        if flags[point] == "ok":
            flags[point] = SLOW_AGENTS
        remedies[point] = (
            f"some agents take about {round_up(relaxation_times[point]):,} sweeps to forget their start: use --burn-in"
            f" {recommended_burn_in(relaxation_times[point])} or more, in a new run"
        )
    tau = np.where(has_slow_agents, relaxation_times, assessment["tau"])
    return assessment | {
        "tau": tau,
        "effective_samples": assessment["effective_samples"] * (assessment["tau"] / tau),
        "tau_is_lower_bound": assessment["tau_is_lower_bound"] | has_slow_agents,
        "flag": flags,
        "remedy": remedies,
    }


def are_mostly_settled(flags: Any) -> bool:
    """Return whether enough of the points with these flags have reached their stationary state."""
    return bool(np.isin(flags, [*UNSETTLED_FLAGS, IN_TIME]).mean() <= MAX_UNSETTLED_SHARE)


def student_factor(sample_size: int, tests: int = 1, sigmas: float = DRIFT_SIGMAS) -> float:
    """Return the factor by which to widen an error that was estimated from the scatter of `sample_size` values.

    The factor follows from Student's t distribution. With it, `tests` tests at `sigmas` errors raise no more false
    alarms together than one test would if the error were known exactly.
    """
    return float(-stdtrit(sample_size - 1, ndtr(-sigmas) / tests) / sigmas)


# The three checks.


def _variance_of_mean(tau: Any, sweeps: Any) -> Any:
    """Return V(τ, n), the variance of a mean over n sweeps of a quantity whose own variance is 1."""
    one_minus_rho = 2 / (2 * tau + 1)
    rho = 1 - one_minus_rho
    return (2 * tau - 2 * rho * (1 - rho**sweeps) / (sweeps * one_minus_rho**2)) / sweeps


@lru_cache(maxsize=256)
def _expected_shares(stretch_lengths: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the share of the variance that is expected between the stretches. Return log(share) and log(τ)."""
    run_length = sum(stretch_lengths)
    taus = np.geomspace(0.5, MAX_TAU_IN_RUN_LENGTHS * run_length, TABULATED_TAUS)
    of_whole_run = _variance_of_mean(taus, run_length)
    of_stretches = sum(length / run_length * _variance_of_mean(taus, length) for length in stretch_lengths)
    return np.log((of_stretches - of_whole_run) / (1 - of_whole_run)), np.log(taus)


def _autocorrelation_time(sums: np.ndarray, stretch_lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's τ in sweeps, and the variance σ² of its |m|.

    τ is NaN if the run is too short for an estimate, or if |m| never changed.
    """
    abs_m_sums = sums[..., stretch_lengths > 0, ABS_M]
    lengths = stretch_lengths[stretch_lengths > 0]
    run_length = lengths.sum()
    replica_means = abs_m_sums.sum(axis=2) / run_length
    mean_m2 = sums[..., M2].sum(axis=2).mean(axis=1) / run_length
    variance_in_replica = mean_m2 - (replica_means**2).mean(axis=1)
    if run_length <= 2 * len(lengths) or len(lengths) < 2:
        return np.full(len(sums), np.nan), variance_in_replica

    stretch_deviations = abs_m_sums / lengths - replica_means[..., None]
    variance_between_stretches = (stretch_deviations**2 * lengths).sum(axis=2).mean(axis=1) / run_length
    fluctuates = variance_in_replica > ROUNDING_VARIANCE * mean_m2
    measured_share = variance_between_stretches / np.where(fluctuates, variance_in_replica, 1)
    log_shares, log_taus = _expected_shares(tuple(lengths))
    tau = np.exp(np.interp(np.log(measured_share + _TINY), log_shares, log_taus))
    # The variance about a replica's own mean lacks the variance of that mean.
    variance = variance_in_replica / (1 - _variance_of_mean(tau, run_length))
    return np.where(fluctuates, tau, np.nan), np.where(fluctuates, variance, variance_in_replica)


def _drift_in_errors(
    sums: np.ndarray, stretch_lengths: np.ndarray, tau: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return the mean |m| of the run's first quarter minus that of its second half, in standard errors."""
    if not stretch_lengths.all():
        return np.zeros(len(sums))
    first_quarter, second_half = slice(STRETCHES // 4), slice(STRETCHES // 2, None)
    early_sweeps = float(stretch_lengths[first_quarter].sum())
    late_sweeps = float(stretch_lengths[second_half].sum())
    early_means = sums[..., first_quarter, ABS_M].sum(axis=2) / early_sweeps
    late_means = sums[..., second_half, ABS_M].sum(axis=2) / late_sweeps
    changes = early_means - late_means

    replica_count = changes.shape[1]
    if replica_count >= REPLICAS_FOR_SCATTER:
        variance_of_change = changes.var(axis=1, ddof=1) * student_factor(replica_count) ** 2
    else:
        predicted = variance * (_variance_of_mean(tau, early_sweeps) + _variance_of_mean(tau, late_sweeps))
        variance_of_change = np.maximum(predicted, changes.var(axis=1))
    return np.asarray(changes.mean(axis=1) / np.sqrt(variance_of_change / replica_count + _TINY))


def _is_split(
    replica_means: np.ndarray,
    graph_starts: np.ndarray,
    tau: np.ndarray,
    variance: np.ndarray,
    run_length: float,
    size: int,
) -> np.ndarray:
    """Return, for each point, whether its replicas' means of |m| differ by far more than their fluctuations explain.

    Replicas are compared with others on the same graph. If each graph has only one, they are compared across graphs,
    and must then differ by more than both `GRAPH_SCATTER` and `FLUCTUATION_SCATTER` allow.
    """
    replica_count = replica_means.shape[1]
    degrees_of_freedom = replica_count - len(graph_starts)
    if not degrees_of_freedom:
        allowed_variance = np.maximum(GRAPH_SCATTER**2 / size, FLUCTUATION_SCATTER**2 * variance)
        squared_deviations = replica_count * replica_means.var(axis=1)
        return np.asarray((squared_deviations > (replica_count - 1) * allowed_variance) & (replica_count > 1))

    replicas_per_graph = np.diff(graph_starts, append=replica_count)
    graph_means = np.add.reduceat(replica_means, graph_starts, axis=1) / replicas_per_graph
    deviations = replica_means - np.repeat(graph_means, replicas_per_graph, axis=1)
    measured_variance = (deviations**2).sum(axis=1) / degrees_of_freedom
    expected_variance = variance * _variance_of_mean(tau, run_length)
    variance_ratio = measured_variance / expected_variance
    p_value = chdtrc(degrees_of_freedom, variance_ratio * degrees_of_freedom)
    return np.asarray((variance_ratio > SPLIT_VARIANCE_RATIO) & (p_value < SPLIT_P_VALUE))


# The remedies.


def drift_remedy(burn_in: int, sweeps: float) -> str:
    """Return the remedy for a run that still drifts, which is a burn-in of twice the whole run."""
    return f"use --burn-in {round_up(2 * (burn_in + sweeps))} or more, in a new run"


def recommended_burn_in(tau: float) -> int:
    """Return the burn-in that a remedy asks for, given the time τ in which the system forgets its start."""
    return round_up(max(REMEDY_MARGIN * TAUS_PER_BURN_IN * tau, 1))


def round_up(sweeps: float) -> int:
    """Round a number of sweeps up to one significant digit."""
    power_of_ten = 10 ** int(math.log10(sweeps))
    return int(math.ceil(sweeps / power_of_ten) * power_of_ten)


def _remedy_without_tau(run_length: float) -> str:
    if run_length < SWEEPS_TO_JUDGE:
        return f"too few sweeps or bins to judge: use --sweeps {SWEEPS_TO_JUDGE} or more, in {STRETCHES} or more bins"
    return f"too few bins to judge: use --bin-sweeps {int(run_length // STRETCHES)} or less, in a new run"


def _split_remedy(has_repeats: bool, starts_ordered: bool) -> str:
    remedy = "replicas are stuck in different states: use far more --burn-in in a new run"
    if not starts_ordered:
        remedy += ", or --start ordered to measure only the state in which all parts agree"
    return remedy if has_repeats else f"{remedy} (--repeats 2 shows if it is just the graphs that differ)"


def _lengths_to_ask_for(tau: float, burn_in: int, run_length: float, taus_needed: int) -> list[str]:
    """Return the options, with their values, that would make a run long enough. A long run needs none."""
    options = []
    if run_length < taus_needed * tau:
        options.append(f"--sweeps {round_up(REMEDY_MARGIN * taus_needed * tau)} or more")
    if burn_in < TAUS_PER_BURN_IN * tau:
        options.append(f"--burn-in {recommended_burn_in(tau)} or more, in a new run")
    return options
