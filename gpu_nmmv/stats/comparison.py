"""Simulation against theory, without blaming the simulation for the theory's limits."""

from contextlib import suppress

import numpy as np
import pandas as pd

from gpu_nmmv.model.custom_rule import RuleFunctionMissing
from gpu_nmmv.networks.families.random_graphs import WattsStrogatz
from gpu_nmmv.networks.network import FixedNetwork
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.parts import LAST_M
from gpu_nmmv.stats.points import POINT
from gpu_nmmv.stats.quality import IN_TIME
from gpu_nmmv.theory import predict
from gpu_nmmv.theory.mean_field.interface import TheoryNotApplicable
from gpu_nmmv.theory.mean_field.mixed import why_hmf_does_not_apply
from gpu_nmmv.theory.residence import NoStationaryState

SIGMAS = 4
"""A point agrees with theory within so many errors. Chance exceeds that once in 16,000, so a large scan raises no false
alarm."""

SMALL = 200
"""Nodes below which the finite size alone takes a run far from any theory."""

CHEAP_AME = 3000
"""Up to this sum of k + 1 over the degrees, times the values of β, AME takes under a minute and is added unasked."""

THEORIES = ("hmf", "ame")


DISAGREES = "disagrees"

ENOUGH_FOR_SIGN = 8
"""Replicas that must all have the sign opposite to theory's. Where the start decides at random, that is rare."""


def compare(points: pd.DataFrame, replicas: pd.DataFrame, system: System, method: str) -> pd.DataFrame:
    """Return each point's |m| beside theory, with a verdict. The sign of m is read from the table of `replicas`."""
    network, rule = system.network, system.rule
    first = system.theory(points["size"].iloc[0], points["beta"].iloc[0])
    if why := why_hmf_does_not_apply(first.degrees, system.society):
        raise TheoryNotApplicable(why.partition(":")[0])
    with suppress(NoStationaryState, RuleFunctionMissing):  # any other reason against this method holds for every point
        predict.magnetization(first, points["noise"].to_numpy()[:1], method)
    degrees = {size: network.degrees(size) for size in points["size"].unique()}
    table = points[["size", "beta", "noise", "abs_m", "abs_m_err"]].copy()
    table["theory_m"] = predict.magnetization_at_points(points, system.theory, method)
    miss = table["abs_m"] - table["theory_m"].abs()
    table["residual"] = miss / table["abs_m_err"].where(table["abs_m_err"] > 0)

    # Neglected correlations move the transition by a share of 1/2 - f_c of the order of 1/⟨k⟩. What such a
    # shift does to the HMF curve serves as the accuracy of either method.
    pairs = list(zip(points["size"], points["beta"]))
    models = {pair: system.theory(*pair) for pair in set(pairs)}
    critical = {
        pair: [of_pair.hmf_critical_noise(), of_pair.hmf_oscillation_onset(), of_pair.hmf_coexistence().order_ends]
        for pair, of_pair in models.items()
    }
    unstable, onset, order_ends = np.array([critical[pair] for pair in pairs]).T
    f_c = np.fmax(unstable, order_ends)
    above = rule.axis.effective_upper_end(f_c) - f_c
    relative = 1.5 / np.array([max(degrees[size].mean, 1) for size in points["size"]])
    shift = np.fmin(above, points["noise"]) * relative
    shifted = points.assign(noise=np.minimum(rule.noise.max_allowed, points["noise"] + shift))
    curves = [predict.magnetization_at_points(at, system.theory, "hmf") for at in (points, shifted)]
    table["theory_accuracy"] = np.abs(np.abs(curves[0]) - np.abs(curves[1])) + points["chi"] / points["size"]

    ame = table["theory_m"] if method == "ame" else np.nan
    cost = sum((degrees[size].k + 1).sum() for size, _ in critical)
    if method != "ame" and cost <= CHEAP_AME and not network.dimension:
        ame = predict.magnetization_at_points(points, system.theory, "ame")
    if not system.established:  # it may feel correlations far more than by that shift
        table["theory_accuracy"] += np.nan_to_num(np.abs(np.abs(curves[0]) - np.abs(ame)))

    room = np.minimum(above, np.abs(f_c))  # an f_c near 0 is as little moved as one near 1/2
    near = np.abs(points["noise"] - f_c) < room * (relative + 3 / np.sqrt(points["size"]))
    fluctuation = points["abs_m"] < 3 * np.sqrt(points["chi"].clip(lower=0) / points["size"])
    beyond = np.abs(miss) - SIGMAS * table["abs_m_err"]
    loops = isinstance(network, WattsStrogatz) and network.p < 0.9
    coexist = (points["noise"] < order_ends) & ~(points["noise"] < unstable) & (system.start != "ordered")
    has_sign = system.one_sided & (table["theory_m"] != 0) & ~fluctuation
    with_theory, against_theory = _replicas_by_sign(table, replicas)
    opposite = has_sign & (against_theory > 0) & (with_theory == 0)
    clearly_opposite = opposite & (against_theory >= ENOUGH_FOR_SIGN) & (points["flag"] == "ok")
    only_size_agrees = has_sign & (with_theory + against_theory == 0) & (beyond <= table["theory_accuracy"])
    outside = "theory does not apply: "
    verdicts = {
        outside + "a run in time has not settled": points["flag"] == IN_TIME,
        outside + "it has no solution here": table["theory_m"].isna(),
        outside + "a lattice has short loops": network.dimension > 0,
        outside + "a small world has short loops": loops,
        outside + "without noise, the start decides": (points["noise"] == 0) & (not system.established),
        outside + "too few nodes": points["size"] < SMALL,
        outside + "m oscillates, and has no stationary value": (points["noise"] < onset) & (table["theory_m"] == 0),
        outside + "too near f_c for this size and degree": near,
        outside + "in disorder, |m| is a finite-size fluctuation": (table["theory_m"] == 0) & fluctuation,
        outside + "two phases coexist, and the start decides": coexist & (beyond > table["theory_accuracy"]),
        f"{DISAGREES}: m has the opposite sign": clearly_opposite,
        "undecided: m has the opposite sign, but the runs are too few or flagged": opposite,
        "undecided: |m| agrees, but the run has not kept the sign of m": only_size_agrees,
        "agrees": beyond <= 1e-12,
        "agrees within the theory's accuracy": beyond <= table["theory_accuracy"],
        "undecided: the run is too short, drifting or frozen": points["flag"] != "ok",
        outside + "it ignores this graph's structure": isinstance(network, FixedNetwork),
        outside + "it ignores on which nodes and links the differences lie": not (
            system.society.is_empty or network.complete
        ),
    }
    conditions = [np.broadcast_to(condition, len(table)) for condition in verdicts.values()]
    table = table.assign(flag=points["flag"], verdict=np.select(conditions, list(verdicts), DISAGREES))

    table["hmf_m"], table["ame_m"] = curves[0], ame
    misses = np.abs(table[[f"{name}_m" for name in THEORIES]].abs().to_numpy() - table[["abs_m"]].to_numpy())
    # Where |m| is only a fluctuation, a theory that wrongly predicts some order would seem the closer.
    told = (np.ptp(misses, axis=1) > table["abs_m_err"]) & ~fluctuation & (points["flag"] == "ok")
    return table.assign(closest=np.where(told, np.array(THEORIES)[np.nan_to_num(misses).argmin(axis=1)], ""))


def _replicas_by_sign(table: pd.DataFrame, replicas: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return how many of each point's replicas ended with the sign of `theory_m`, and how many with the other."""
    signs = replicas[POINT].assign(up=replicas[LAST_M] > 0, down=replicas[LAST_M] < 0)
    up, down = table[POINT].join(signs.groupby(POINT).sum(), on=POINT)[["up", "down"]].to_numpy().T
    theory_is_up = table["theory_m"].to_numpy() > 0
    return np.where(theory_is_up, up, down), np.where(theory_is_up, down, up)


def ranking(table: pd.DataFrame) -> str:
    """The theories from the closest on, over the points that tell them apart."""
    told = table[table["closest"] != ""]
    if table["ame_m"].isna().all():
        return "AME was left out, as slow or unsuited here: --method ame ranks it against HMF."
    if told.empty:
        return "No sound point in the ordered phase tells HMF from AME."
    misses = {name: np.sqrt(((told[f"{name}_m"].abs() - told["abs_m"]) ** 2).mean()) for name in THEORIES}
    ranks = [
        f"{rank}. {name.upper()}, {misses[name]:.2g} (closest at {(told['closest'] == name).sum()})"
        for rank, name in enumerate(sorted(misses, key=misses.__getitem__), 1)
    ]
    return f"Ranking by the root-mean-square miss in |m| over {len(told)} ordered points: {'; '.join(ranks)}."
