"""Make the tables that come from scans of fixed grids: the paper's figure 1, and the test for coexistence."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpu_nmmv
from gpu_nmmv import theory
from paper.studies import REGIMES

MAGNETIZATION_SWEEPS = 3000
"""The length of the burn-in and of the measurement in figure 1."""

COEXISTENCE_BETAS = (0.2, 0.5)
"""Two rates of antiaging at which heterogeneous mean field (HMF) has two stable states, at the degrees 3 and 4."""


def magnetization(folder: Path) -> pd.DataFrame:
    """Return |m| against the noise on the regular graph, beside HMF's, for four β in each regime."""
    table = _scan_and_read(
        folder / "magnetization",
        "rr:k=20",
        beta="0.01,0.04,0.2,1",
        noise="0.03:0.48:16",
        vary={"regime": REGIMES},
        size=10**4,
        realizations=4,
        burn_in=MAGNETIZATION_SWEEPS,
        sweeps=MAGNETIZATION_SWEEPS,
        start="ordered",
    )
    return table[["regime", "beta", "noise", "abs_m", "abs_m_err", "hmf_m", "flag"]]


def coexistence(folder: Path) -> pd.DataFrame:
    """Return |m| from an ordered and a random start, wherever HMF has two stable states.

    At the degree 3, runs are slow near f_c and at the lowest noise, so those values of the noise also get long runs.
    """
    # At β = 0.5, HMF's range of coexistence is only 0.0006 wide, so an even grid would miss it.
    all_noise = np.union1d(np.linspace(0.004, 0.1, 25).round(4), [0.002, 0.01, 0.014, 0.018, 0.0558, 0.0562, 0.0564])
    slow_noise = [0.002, 0.004, *np.linspace(0.034, 0.04, 7), 0.054, 0.055, 0.0559, 0.0563, 0.057, 0.058, 0.059]
    short_runs = _from_both_starts(
        folder / "coexistence", (3, 4), all_noise, size=(2000, 20000), burn_in=1000, sweeps=1000
    )
    long_runs = _from_both_starts(folder / "coexistence-long", (3,), slow_noise, size=5000, burn_in=8000, sweeps=16000)
    return pd.concat([short_runs, long_runs])


def _from_both_starts(run: Path, degrees: tuple[int, ...], noise: Any, **size_and_lengths: Any) -> pd.DataFrame:
    """Scan regular graphs of these degrees from both starts, and add HMF's two stable magnetizations."""
    model: dict[str, Any] = {"regime": "antiaging", "beta": COEXISTENCE_BETAS, "noise": noise}
    vary = {"k": degrees, "start": ("ordered", "random")}
    table = _scan_and_read(run, "rr", vary=vary, realizations=8, **model, **size_and_lengths)
    measured = table[
        ["k", "start", "size", "sweeps", "beta", "noise", "abs_m", "abs_m_err", "binder", "binder_err", "flag"]
    ]
    predicted = theory.magnetization("rr", vary={"k": degrees}, **model)
    predicted = predicted.rename(columns={"m": "hmf_m", "m_other": "hmf_m_other"})
    return measured.merge(predicted[["k", "beta", "noise", "hmf_m", "hmf_m_other"]], validate="many_to_one")


def _scan_and_read(run: Path, network: str, **settings: Any) -> pd.DataFrame:
    gpu_nmmv.scan(network, draws="pairwise", out=run, progress=False, **settings)
    return gpu_nmmv.results(run)
