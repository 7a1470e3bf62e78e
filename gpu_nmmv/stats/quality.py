"""Whether a point can be trusted: the autocorrelation time of |m|, its drift, and whether its replicas agree.

Points of one shape are judged together: sums have the axes (points, replicas, stretches, moments).
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr, stdtrit

from gpu_nmmv.runs.store.samples import STRETCHES

SLOW_AGENTS = "slow-agents"
"""The flag of a run whose burn-in is too short for its slowest agents, though |m| seems to have settled."""

CAPPED = "capped"
"""The flag of a value that the cap on ages can have changed."""

UNSETTLED = ("drifting", "frozen", "split", SLOW_AGENTS, CAPPED)
"""These flags say that a run has not reached its stationary state."""

TIMES_PER_RUN = 20
"""Autocorrelation times that a replica should be measured for, so that tau itself is resolved..."""

TIMES_PER_BINNED_RUN = 50
"""...and when errors come from stretches of time, which then last six tau each and are nearly independent."""

TIMES_PER_BURN_IN = 5
"""The start is then forgotten to exp(-5), under a percent."""

DRIFT_SIGMAS = 4.0
"""Reached by chance at one point in 16,000, so that a large scan is not flagged for nothing."""

ENOUGH_TO_SCATTER = 16
"""Replicas whose own scatter gives an error to within a fifth. With fewer, what tau predicts is a floor under it."""

SPLIT_RATIO, SPLIT_CHANCE = 10, 1e-6
"""Replicas on one graph are split when their means vary this many times more than tau explains, which is more
than a misjudged tau can do, and when chance does so this rarely."""

GRAPH_SCATTER, OWN_SCATTER = 2, 3
"""Without repeats, graphs may honestly differ in |m|: by this over √N, or by this many times a replica's own
fluctuations. Only a scatter beyond both counts as split."""

UNSETTLED_SHARE = 0.4
"""Of a search's points near f_c, drifting, frozen or split: more than one in three is no accident."""

ROUNDING = 1e-14
"""A variance below this, relative to m², is the rounding of float64."""

MARGIN = 1.5
"""A remedy asks for this many times what would just do, since tau from a short run tends to be low."""

LONGEST_TAU, TRIED_TAUS = 10, 400
"""Tau is looked up among this many values, which are 3% apart, up to this many times the run's length."""

IN_TIME, FEW_ORDERS = "in-time", "few-orders"
"""The flags of a time average in a run in time, and of a number whose error misses the scatter between orders."""

MORE_ORDERS = (
    "repeats share their realization's order of updates, and so few realizations cannot show the scatter between"
    " orders: use --realizations 32 or more"
)

_TINY = 1e-300
"""It keeps a ratio or a logarithm of 0 finite."""


def mean_variance(tau: Any, sweeps: Any) -> Any:
    """The variance of a mean over `sweeps`, for unit variance and correlations ρ^t with τ = 1/2 + Σ_{t≥1} ρ^t."""
    gap = 2 / (2 * tau + 1)  # 1 - ρ
    return (2 * tau - 2 * (1 - gap) * (1 - (1 - gap) ** sweeps) / (sweeps * gap**2)) / sweeps


@lru_cache(maxsize=256)
def _expected_shares(lengths: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    total = sum(lengths)
    taus = np.geomspace(0.5, LONGEST_TAU * total, TRIED_TAUS)
    overall = mean_variance(taus, total)
    between = sum(length / total * mean_variance(taus, length) for length in lengths) - overall
    return np.log(between / (1 - overall)), np.log(taus)


def autocorrelation_time(sums: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """τ in sweeps, and the variance of |m|, from replicas' sums over stretches of these lengths.

    The share of a replica's variance that lies between its stretches grows with τ. Matching it to that
    of an exponential decay corrects both for stretches that are not long against τ and for using
    each replica's own mean, which keeps differences between graphs out.
    """
    first, lengths = sums[..., lengths > 0, 0], lengths[lengths > 0]
    total = lengths.sum()
    mean, square = first.sum(axis=2) / total, sums[..., 1].sum(axis=2).mean(axis=1) / total
    within = square - (mean**2).mean(axis=1)
    if total <= 2 * len(lengths) or len(lengths) < 2:
        return np.full(len(sums), np.nan), within
    between = ((first / lengths - mean[..., None]) ** 2 * lengths).sum(axis=2).mean(axis=1) / total
    moving = within > ROUNDING * square
    tau = np.exp(np.interp(np.log(between / np.where(moving, within, 1) + _TINY), *_expected_shares(tuple(lengths))))
    return np.where(moving, tau, np.nan), np.where(moving, within / (1 - mean_variance(tau, total)), within)


def drift(sums: np.ndarray, lengths: np.ndarray, tau: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean |m| of the first quarter less that of the second half, in standard errors.

    Where the error is itself from the replicas' scatter, it is widened as Student's t asks at DRIFT_SIGMAS.
    """
    if not lengths.all():
        return np.zeros(len(sums))
    early, late = slice(STRETCHES // 4), slice(STRETCHES // 2, None)
    spans = float(lengths[early].sum()), float(lengths[late].sum())
    change = sums[..., early, 0].sum(axis=2) / spans[0] - sums[..., late, 0].sum(axis=2) / spans[1]
    count, expected = change.shape[1], variance * sum(mean_variance(tau, span) for span in spans)
    spread = np.maximum(expected, change.var(axis=1))
    if count >= ENOUGH_TO_SCATTER:
        spread = change.var(axis=1, ddof=1) * student(count) ** 2
    return np.asarray(change.mean(axis=1) / np.sqrt(spread / count + _TINY))


def student(count: int, tests: int = 1, sigmas: float = DRIFT_SIGMAS) -> float:
    """What widens an error from the scatter of so many values, so that so many tests raise no more alarms than one."""
    return float(-stdtrit(count - 1, ndtr(-sigmas) / tests) / sigmas)


def after_drift(burn_in: int, sweeps: float) -> str:
    return f"use --burn-in {_rounded(2 * (burn_in + sweeps))} or more, in a new run"


def ages_unsettled(point: dict[str, Any]) -> list[str]:
    """A remedy, if the ages at a point have not forgotten their start.

    They do so as fast as long stays end. If those last tau, the longest of n is about tau log(n). An agent that has
    never flipped shows only that tau is longer still.
    """
    oldest, end = max(int(point["oldest"]), 1), point["burn_in"] + point["sweeps"]
    attempts, tau = float(point["size"]) * point["replicas"] * end, float(oldest)
    for _ in range(3):
        tau = oldest / max(math.log(attempts / tau), 1)
    if oldest >= end - DRIFT_SIGMAS * math.sqrt(end):
        return [f"some agents have never flipped: {after_drift(point['burn_in'], point['sweeps'])}"]
    enough = _rounded(max(MARGIN * TIMES_PER_BURN_IN * tau, 1))
    if point["burn_in"] < TIMES_PER_BURN_IN * tau:
        return [f"ages settle slowly: use --burn-in {enough} or more, in a new run"]
    return []


def split(
    means: np.ndarray, graphs: np.ndarray, tau: np.ndarray, variance: np.ndarray, length: float, size: int
) -> np.ndarray:
    """Whether replicas' means of |m| disagree by far more than their fluctuations; a graph's begin at `graphs`."""
    count = means.shape[1]
    if freedom := count - len(graphs):
        counts = np.diff(graphs, append=count)
        apart = means - np.repeat(np.add.reduceat(means, graphs, axis=1) / counts, counts, axis=1)
        ratio = (apart**2).sum(axis=1) / freedom / (variance * mean_variance(tau, length))
        return np.asarray((ratio > SPLIT_RATIO) & (chdtrc(freedom, ratio * freedom) < SPLIT_CHANCE))
    allowed = (count - 1) * np.maximum(GRAPH_SCATTER**2 / size, OWN_SCATTER**2 * variance)
    return np.asarray((count * means.var(axis=1) > allowed) & (count > 1))


def assess(
    sums: np.ndarray, sweeps: np.ndarray, burn_in: int, by_time: bool, graphs: np.ndarray, size: int
) -> dict[str, Any]:
    """A column for each finding. Of an interrupted run, only the replicas that got furthest are judged."""
    totals = sweeps.sum(axis=1)
    lengths, length = sweeps[np.argmax(totals)], float(totals.max())
    if not (alike := (sweeps == lengths).all(axis=1)).all():
        graphs = np.flatnonzero(np.diff(np.searchsorted(graphs, np.flatnonzero(alike), "right"), prepend=-1))
        sums = sums[:, alike]
    tau, variance = autocorrelation_time(sums, lengths)
    known = ~np.isnan(tau)
    with np.errstate(invalid="ignore", divide="ignore"):
        drifting = known & (np.abs(drift(sums, lengths, tau, variance)) > DRIFT_SIGMAS)
        apart = known & split(sums[..., 0].sum(axis=2) / length, graphs, tau, variance, length, size)
    frozen = ~known & (variance <= ROUNDING) & (length > 2 * STRETCHES)
    wanted = TIMES_PER_BINNED_RUN if by_time else TIMES_PER_RUN

    def problems(tau: float, frozen: bool, drifting: bool, apart: bool) -> dict[str, str]:
        if frozen:
            return {"frozen": "|m| never changed: if the noise is above 0, use far more --sweeps"}
        if math.isnan(tau):
            return {"short": f"too few sweeps or bins to judge: use --sweeps 1000 or more, in {STRETCHES} or more bins"}
        found = {"drifting": after_drift(burn_in, length)} if drifting else {}
        if apart:
            found["split"] = (
                "replicas are stuck in different states: use far more --burn-in in a new run, or --start ordered to"
                " measure only the state in which all parts agree"
            )
            if len(graphs) == sums.shape[1]:
                found["split"] += " (--repeats 2 shows if it is just the graphs that differ)"
        lacking = [f"--sweeps {_rounded(MARGIN * wanted * tau)} or more"] if length < wanted * tau else []
        if burn_in < TIMES_PER_BURN_IN * tau:
            lacking.append(f"--burn-in {_rounded(MARGIN * TIMES_PER_BURN_IN * tau)} or more, in a new run")
        return found | ({"short": "use " + ", and ".join(lacking)} if lacking and not drifting else {})

    found = list(map(problems, tau.tolist(), frozen.tolist(), drifting.tolist(), apart.tolist()))
    return {
        "tau": tau,
        "effective_samples": totals.sum() / (2 * tau),
        "tau_is_lower_bound": drifting | apart | (length < TIMES_PER_RUN * tau),
        "flag": [next(iter(each), "ok") for each in found],
        "remedy": ["; ".join(each.values()) for each in found],
    }


def with_slow_agents(judged: dict[str, Any], relaxation: np.ndarray, burn_in: int) -> dict[str, Any]:
    """Return the findings of `assess`, corrected by the `relaxation` time of each point's slowest agents.

    Where the burn-in is too short for those, and they are slower than |m| seems to be, their time stands for tau.
    """
    slow = (burn_in < TIMES_PER_BURN_IN * relaxation) & (relaxation > judged["tau"])
    flags, remedies = list(judged["flag"]), list(judged["remedy"])
    for point in np.flatnonzero(slow):
        time = relaxation[point]
        flags[point] = SLOW_AGENTS if flags[point] == "ok" else flags[point]
        remedies[point] = (
            f"some agents take about {_rounded(time):,} sweeps to forget their start: use --burn-in"
            f" {_rounded(MARGIN * TIMES_PER_BURN_IN * time)} or more, in a new run"
        )
    tau = np.where(slow, relaxation, judged["tau"])
    return judged | {
        "tau": tau,
        "effective_samples": judged["effective_samples"] * (judged["tau"] / tau),
        "tau_is_lower_bound": judged["tau_is_lower_bound"] | slow,
        "flag": flags,
        "remedy": remedies,
    }


def settled(flags: Any) -> bool:
    return bool(np.isin(flags, [*UNSETTLED, IN_TIME]).mean() <= UNSETTLED_SHARE)


def _rounded(sweeps: float) -> int:
    """Up, to one digit."""
    unit = 10 ** int(math.log10(sweeps))
    return int(math.ceil(sweeps / unit) * unit)
