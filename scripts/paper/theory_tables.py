"""Make the tables that come from theory: the paper's figures 2 and 3, and each theory's error against simulation.

The theories are heterogeneous mean field (HMF), quenched mean field (QMF), and the approximate master equation (AME).
In HMF, aging enters the critical noise only through one factor G(β), which is 1/2 without aging. G has its extremum at
the best rate β_m, where it differs from 1/2 by ΔG_m.
"""

import hashlib
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_nmmv import theory
from paper.studies import ACTIVATIONS, NEAR_BEST_RATE, REGIMES

METHODS = ("hmf", "qmf", "ame")

QMF_SIZE = 40_000
"""The size of the one graph on which QMF is solved."""

QMF_SIZE_IF_REGULAR = 100
"""All regular graphs of one degree have the same QMF, so a small one will do."""


def g_curves() -> pd.DataFrame:
    """Return G against β in each regime, for several values of the lowest activation."""
    tables = []
    for regime, least_nu in product(REGIMES, (0.05, 0.1, 0.2, 0.5)):
        table = theory.critical("rr:k=20", beta="1e-4:100:49:log", **_aging_keywords(regime, least_nu))
        tables.append(table[["beta", "G"]].assign(regime=regime, least_nu=least_nu))
    return pd.concat(tables)


def optima() -> pd.DataFrame:
    """Return β_m and ΔG_m against the lowest activation, for each shape of the activation and each regime."""
    tables = []
    for activation, regime, least_nu in product(ACTIVATIONS, REGIMES, (0.01, 0.02, 0.05, *np.arange(1, 10) / 10)):
        table = theory.optimum(activation=activation, **_aging_keywords(regime, least_nu))
        tables.append(table[["beta_m", "delta_G"]].assign(activation=activation, regime=regime, least_nu=least_nu))
    return pd.concat(tables)


def _aging_keywords(regime: str, least_nu: float) -> dict[str, Any]:
    """Return the keywords of an activation that runs between 1 and `least_nu`, falling with aging and else rising."""
    return {"regime": regime, "nu_inf" if regime == "aging" else "nu0": least_nu}


def theory_errors(folder: Path, sparse: pd.DataFrame, dense: pd.DataFrame) -> pd.DataFrame:
    """Return each theory's f_c beside the simulated one.

    `sparse` and `dense` have the simulated critical noises on the sparse networks and on those of figure 4. Of the
    second, the rows near the best rate are taken, where age matters most, and all rows of the regular graph.
    """
    is_near_best_rate = (dense["activation"] == "exponential") & (dense["beta"] == dense["regime"].map(NEAR_BEST_RATE))
    table = pd.concat([sparse, dense[is_near_best_rate | (dense["network"] == "rr:k=20")]], ignore_index=True)
    model_columns = ["network", "activation", "regime", "beta"]
    models = table[model_columns].to_dict("records")
    for method in METHODS:
        table[f"{method}_f_c"] = [_predicted_f_c(folder, method, model) for model in models]
    return table[[*model_columns, "f_c", "f_c_err", *(f"{method}_f_c" for method in METHODS)]]


def _predicted_f_c(folder: Path, method: str, model: dict[str, Any]) -> float:
    """Return a theory's f_c. It is cached in a file in the folder, since AME on many degrees takes minutes."""
    keywords: dict[str, Any] = model | {"method": method}
    if method == "qmf":
        keywords["size"] = QMF_SIZE_IF_REGULAR if model["network"].startswith("rr") else QMF_SIZE
    path = folder / "theory" / hashlib.sha256(repr(sorted(keywords.items())).encode()).hexdigest()[:16]
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        unfinished = path.with_suffix(".unfinished")
        unfinished.write_text(repr(theory.critical(**keywords)["f_c"].item()))
        unfinished.replace(path)
    return float(path.read_text())
