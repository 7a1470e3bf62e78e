"""The tables that come from plain scans."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpu_nmmv
from gpu_nmmv import theory
from paper.studies import REGIMES

COEXISTENCE_BETA = (0.2, 0.5)


def _scanned(run: Path, network: str, sweeps: int, **settings: Any) -> pd.DataFrame:
    gpu_nmmv.scan(network, burn_in=sweeps, sweeps=sweeps, draws="pairwise", out=run, progress=False, **settings)
    return gpu_nmmv.results(run)


def magnetization(folder: Path) -> pd.DataFrame:
    grid: dict[str, Any] = {"beta": "0.01,0.04,0.2,1", "noise": "0.03:0.48:16", "vary": {"regime": REGIMES}}
    table = _scanned(folder / "magnetization", "rr:k=20", 3000, size=10**4, realizations=4, start="ordered", **grid)
    return table[["regime", "beta", "noise", "abs_m", "abs_m_err", "hmf_m", "flag"]]


def coexistence(folder: Path) -> pd.DataFrame:
    """|m| from both starts, across the noise at which HMF has order and disorder stable at once."""
    # At β = 0.5 that window is only 0.0006 wide.
    noise = np.union1d(np.linspace(0.004, 0.1, 25).round(4), [0.002, 0.01, 0.014, 0.018, 0.0558, 0.0562, 0.0564])
    model: dict[str, Any] = {"regime": "antiaging", "beta": COEXISTENCE_BETA, "noise": noise}
    vary: dict[str, Any] = {"k": (3, 4), "start": ("ordered", "random")}
    table = _scanned(folder / "coexistence", "rr", 1000, size=(2000, 20000), realizations=8, vary=vary, **model)
    predicted = theory.magnetization("rr", vary={"k": vary["k"]}, **model)
    predicted = predicted.rename(columns={"m": "hmf_m", "m_other": "hmf_m_other"})
    measured = ["k", "start", "size", "beta", "noise", "abs_m", "abs_m_err", "binder", "binder_err", "flag"]
    return table[measured].merge(predicted[["k", "beta", "noise", "hmf_m", "hmf_m_other"]], validate="many_to_one")
