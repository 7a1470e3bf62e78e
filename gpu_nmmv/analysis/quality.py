"""Whether a point ran long enough: the autocorrelation time of |m|, and its drift."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

TIMES_PER_RUN = 20
"""Autocorrelation times that a replica should be measured for..."""

TIMES_PER_BINNED_RUN = 50
"""...and, when errors come from time bins, which must then be nearly independent."""

TIMES_PER_BURN_IN = 5
DRIFT_SIGMAS = 4.0


def mean_variance(tau: Any, sweeps: Any) -> Any:
    """The variance of a mean over `sweeps`, for unit variance and correlations ρ^t with τ = 1/2 + Σ_{t≥1} ρ^t."""
    gap = 2 / (2 * tau + 1)  # 1 - ρ
    return (2 * tau - 2 * (1 - gap) * (1 - (1 - gap) ** sweeps) / (sweeps * gap**2)) / sweeps


@lru_cache(maxsize=256)
def _expected_shares(lengths: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    total = sum(lengths)
    taus = np.geomspace(0.5, 10 * total, 400)
    overall = mean_variance(taus, total)
    between = sum(length / total * mean_variance(taus, length) for length in lengths) - overall
    return np.log(between / (1 - overall)), np.log(taus)


def autocorrelation_time(sums: np.ndarray, sweeps: np.ndarray) -> tuple[float, float]:
    """τ in sweeps, and the variance of |m|, from replicas' stretches (as in `Samples`).

    The share of a replica's variance that lies between its stretches grows with τ. Matching it to that
    of an exponential decay corrects both for stretches that are not long against τ and for using
    each replica's own mean, which keeps differences between graphs out.
    """
    alike = (sweeps == sweeps[np.argmax(sweeps.sum(axis=1))]).all(axis=1)
    used = sweeps[alike][0] > 0
    sums, lengths = sums[alike][:, used], sweeps[alike][0, used]
    total = lengths.sum()
    mean, square = (sums[:, :, :2].sum(axis=1) / total).T
    within = float(np.mean(square - mean**2))
    between = float(np.mean((sums[:, :, 0] / lengths - mean[:, None]) ** 2 @ lengths / total))
    if within <= 1e-14 * square.mean() or total <= 2 * len(lengths) or len(lengths) < 2:
        return math.nan, within
    tau = math.exp(np.interp(math.log(between / within + 1e-300), *_expected_shares(tuple(lengths))))
    return tau, within / (1 - mean_variance(tau, total))


def drift(sums: np.ndarray, sweeps: np.ndarray, tau: float, variance: float) -> float:
    """The mean |m| of the first quarter less that of the second half, in standard errors."""
    whole = (sweeps > 0).all(axis=1)
    if not whole.any() or math.isnan(tau):
        return 0.0
    parts = [(sums[whole, span, 0].sum(axis=1), sweeps[whole, span].sum(axis=1)) for span in (slice(2), slice(4, 8))]
    change = parts[0][0] / parts[0][1] - parts[1][0] / parts[1][1]
    expected = variance * sum(mean_variance(tau, length).mean() for _, length in parts)
    spread = change.var(ddof=1) if len(change) >= 16 else max(expected, change.var())
    return float(change.mean() / math.sqrt(spread / len(change) + 1e-300))


def assess(sums: np.ndarray, sweeps: np.ndarray, burn_in: int, by_time: bool) -> dict[str, Any]:
    tau, variance = autocorrelation_time(sums, sweeps)
    length = sweeps.sum(axis=1).max()
    wanted = TIMES_PER_BINNED_RUN if by_time else TIMES_PER_RUN
    flag, remedy = "ok", ""
    if math.isnan(tau) and variance <= 1e-14 and length > 16:
        flag, remedy = "frozen", "|m| never changed: if the noise is above 0, use far more --sweeps"
    elif math.isnan(tau):
        flag, remedy = (
            "short",
            "too few sweeps or bins to judge: use --sweeps 1000 or more, in 8 or more bins",
        )
    elif abs(drift(sums, sweeps, tau, variance)) > DRIFT_SIGMAS:
        flag, remedy = "drifting", f"use --burn-in {_rounded(2 * (burn_in + length))} or more, in a new run"
    elif length < wanted * tau:
        flag, remedy = "short", f"use --sweeps {_rounded(1.5 * wanted * tau)} or more"
    if flag in ("ok", "short") and burn_in < TIMES_PER_BURN_IN * tau:
        longer = f"--burn-in {_rounded(1.5 * TIMES_PER_BURN_IN * tau)} or more, in a new run"
        flag, remedy = "short", f"{remedy}, and {longer}" if remedy else f"use {longer}"
    return {"tau": tau, "effective_samples": sweeps.sum() / (2 * tau), "flag": flag, "remedy": remedy}


def _rounded(sweeps: float) -> int:
    unit = 10 ** int(math.log10(sweeps))
    return int(math.ceil(sweeps / unit) * unit)
