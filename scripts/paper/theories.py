"""The tables of the theories: alone, and against the simulation."""

import hashlib
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv import theory
from paper.studies import ACTIVATIONS, REGIMES, STRONGEST

METHODS = ("hmf", "qmf", "ame")

QUENCHED_SIZE = 40_000
"""Of the one graph that QMF sees."""


def _ends(regime: str, least: float) -> dict[str, Any]:
    return {"regime": regime, "nu_inf" if regime == "aging" else "nu0": least}


def g_curves() -> pd.DataFrame:
    tables = []
    for regime, least in product(REGIMES, (0.05, 0.1, 0.2, 0.5)):
        table = theory.critical("rr:k=20", beta="1e-4:100:49:log", **_ends(regime, least))
        tables.append(table[["beta", "G"]].assign(regime=regime, least_nu=least))
    return pd.concat(tables)


def optima() -> pd.DataFrame:
    tables = []
    for activation, regime, least in product(ACTIVATIONS, REGIMES, (0.01, 0.02, 0.05, *np.arange(1, 10) / 10)):
        table = theory.optimum(activation=activation, **_ends(regime, least))
        tables.append(table[["beta_m", "delta_G"]].assign(activation=activation, regime=regime, least_nu=least))
    return pd.concat(tables)


def _critical(folder: Path, **model: Any) -> float:
    """Kept in the folder, since AME on many degrees takes minutes."""
    path = folder / "theory" / hashlib.sha256(repr(sorted(model.items())).encode()).hexdigest()[:16]
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.with_suffix(".unfinished").write_text(repr(theory.critical(**model)["f_c"].item()))
        path.with_suffix(".unfinished").replace(path)
    return float(path.read_text())


def errors(folder: Path, sparse: pd.DataFrame, dense: pd.DataFrame) -> pd.DataFrame:
    """Each theory's f_c beside the simulated one: on every network where age matters most, and on all of `rr:k=20`."""
    strongest = (dense["activation"] == "exponential") & (dense["beta"] == dense["regime"].map(STRONGEST))
    table = pd.concat([sparse, dense[strongest | (dense["network"] == "rr:k=20")]], ignore_index=True)
    models = table[["network", "activation", "regime", "beta"]].to_dict("records")
    for method in METHODS:
        table[f"{method}_f_c"] = [_critical(folder, method=method, **_given(method, each)) for each in models]
    return table[["network", "activation", "regime", "beta", "f_c", "f_c_err", *(f"{name}_f_c" for name in METHODS)]]


def _given(method: str, model: dict[str, Any]) -> dict[str, Any]:
    """All regular graphs of a degree have one QMF, so a small one will do."""
    return model | {"size": 100 if model["network"].startswith("rr") else QUENCHED_SIZE} if method == "qmf" else model
