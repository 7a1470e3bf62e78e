"""The tables that come from plain scans."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpu_nmmv
from gpu_nmmv import theory
from paper.studies import REGIMES

COEXISTENCE_BETA = (0.2, 0.5)


def _scanned(run: Path, network: str, **settings: Any) -> pd.DataFrame:
    gpu_nmmv.scan(network, draws="pairwise", out=run, progress=False, **settings)
    return gpu_nmmv.results(run)


def magnetization(folder: Path, sweeps: int) -> pd.DataFrame:
    grid: dict[str, Any] = {"beta": "0.01,0.04,0.2,1", "noise": "0.03:0.48:16", "vary": {"regime": REGIMES}}
    runs: dict[str, Any] = {"size": 10**4, "realizations": 4, "burn_in": sweeps, "sweeps": sweeps, "start": "ordered"}
    table = _scanned(folder / "magnetization", "rr:k=20", **grid, **runs)
    return table[["regime", "beta", "noise", "abs_m", "abs_m_err", "hmf_m", "flag"]]


def coexistence(folder: Path) -> pd.DataFrame:
    """|m| from both starts: wherever HMF has two stable states, and at length where k = 3 is slow."""
    # At β = 0.5, HMF's window is only 0.0006 wide.
    wide = np.union1d(np.linspace(0.004, 0.1, 25).round(4), [0.002, 0.01, 0.014, 0.018, 0.0558, 0.0562, 0.0564])
    slow = [0.002, 0.004, *np.linspace(0.034, 0.04, 7), 0.054, 0.055, 0.0559, 0.0563, 0.057, 0.058, 0.059]
    return pd.concat(
        [
            _from_both_starts(folder / "coexistence", (3, 4), wide, size=(2000, 20000), burn_in=1000, sweeps=1000),
            _from_both_starts(folder / "coexistence-long", (3,), slow, size=5000, burn_in=8000, sweeps=16000),
        ]
    )


def _from_both_starts(run: Path, degrees: tuple[int, ...], noise: Any, **runs: Any) -> pd.DataFrame:
    model: dict[str, Any] = {"regime": "antiaging", "beta": COEXISTENCE_BETA, "noise": noise}
    table = _scanned(run, "rr", vary={"k": degrees, "start": ("ordered", "random")}, realizations=8, **model, **runs)
    predicted = theory.magnetization("rr", vary={"k": degrees}, **model)
    predicted = predicted.rename(columns={"m": "hmf_m", "m_other": "hmf_m_other"})
    measured = ["k", "start", "size", "sweeps", "beta", "noise", "abs_m", "abs_m_err", "binder", "binder_err", "flag"]
    return table[measured].merge(predicted[["k", "beta", "noise", "hmf_m", "hmf_m_other"]], validate="many_to_one")
