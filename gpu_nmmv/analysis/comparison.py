"""Simulation against theory, without blaming the simulation for the theory's limits."""

import numpy as np
import pandas as pd

from gpu_nmmv.model.activation import Activation
from gpu_nmmv.networks.families import WattsStrogatz
from gpu_nmmv.networks.network import Fixed, Network
from gpu_nmmv.theory import predict

SIGMAS = 4
SMALL = 200


def compare(points: pd.DataFrame, network: Network, activation: Activation, method: str) -> pd.DataFrame:
    degrees = {size: network.degrees(size) for size in points["size"].unique()}
    table = points[["size", "beta", "noise", "abs_m", "abs_m_err"]].copy()
    table["theory_m"] = predict.at_points(points, degrees, activation, method)
    miss = table["abs_m"] - table["theory_m"]
    table["residual"] = miss / table["abs_m_err"].where(table["abs_m_err"] > 0)

    # Neglected correlations move the transition by a share of 1/2 - f_c of the order of 1/⟨k⟩. What such a
    # shift does to the HMF curve serves as the accuracy of either method.
    pairs = list(zip(points["size"], points["beta"]))
    lines = (predict.hmf_critical, predict.hmf_oscillation)
    critical = {(size, beta): [line(degrees[size], activation, beta) for line in lines] for size, beta in set(pairs)}
    f_c, onset = np.array([critical[pair] for pair in pairs]).T
    relative = 1.5 / np.array([max(degrees[size].mean, 1) for size in points["size"]])
    shifted = points.assign(noise=np.minimum(1, points["noise"] + np.minimum(0.5 - f_c, points["noise"]) * relative))
    curves = [predict.at_points(at.fillna({"noise": 1}), degrees, activation, "hmf") for at in (points, shifted)]
    table["theory_accuracy"] = np.abs(curves[0] - curves[1]) + points["chi"] / points["size"]

    near = np.abs(points["noise"] - f_c) < (0.5 - f_c) * (relative + 3 / np.sqrt(points["size"]))
    fluctuation = points["abs_m"] < 3 * np.sqrt(points["chi"].clip(lower=0) / points["size"])
    beyond = np.abs(miss) - SIGMAS * table["abs_m_err"]
    loops = isinstance(network, WattsStrogatz) and network.p < 0.9
    outside = "theory does not apply: "
    verdicts = {
        outside + "a lattice has short loops": network.lattice is not None,
        outside + "a small world has short loops": loops,
        outside + "too few nodes": points["size"] < SMALL,
        outside + "m oscillates, and has no stationary value": (points["noise"] < onset) & (table["theory_m"] == 0),
        outside + "too near f_c for this size and degree": near,
        outside + "in disorder, |m| is a finite-size fluctuation": (table["theory_m"] == 0) & fluctuation,
        "agrees": beyond <= 1e-12,
        "agrees within the theory's accuracy": beyond <= table["theory_accuracy"],
        "undecided: the run is too short, drifting or frozen": points["flag"] != "ok",
        outside + "it ignores this graph's structure": isinstance(network, Fixed),
    }
    conditions = [np.broadcast_to(condition, len(table)) for condition in verdicts.values()]
    return table.assign(verdict=np.select(conditions, list(verdicts), "disagrees"))
