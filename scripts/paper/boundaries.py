"""The tables that come from the searches."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtrc

import gpu_nmmv
from gpu_nmmv import theory
from paper.computing import read_ledger
from paper.extremum import Curve, Peak, peak
from paper.studies import NETWORKS, Study

MODEL = ["network", "activation", "regime", "a_star", "age_offset"]
FOUND = ["beta", "f_c", "f_c_err", "f_c_stat", "f_c_sys", "hmf_f_c", "sizes", "fit_p", "estimator", "flag", "outcome"]


def critical(folder: Path, studies: list[Study]) -> pd.DataFrame:
    """A row for every β of every member, empty where the search has not got that far."""
    tables, ledger = [], read_ledger(folder)
    for study in studies:
        rows = pd.DataFrame(study.members()).merge(pd.DataFrame({"beta": study.beta}, dtype=float), how="cross")
        if any(ledger[name].seconds for name in study.searches() if name in ledger):
            estimator = "crossing" if {"size", "side"} & study.settings.keys() else "limit"
            rows = rows.merge(gpu_nmmv.critical(folder / study.name, estimator=estimator), how="left")
        tables.append(rows.assign(**{"activation": "exponential"} | study.settings))
    table = pd.concat(tables, ignore_index=True)
    return table.reindex(columns=[name for name in MODEL if name in table] + [*FOUND, "note"])


def _mean_field(rows: pd.DataFrame, sign: int) -> Curve:
    """HMF's f_c against log β. It says nothing of lattices."""
    model = rows[["network", "activation", "regime"]].iloc[0].to_dict()
    if model["network"] not in NETWORKS:
        return np.zeros_like
    found = theory.critical(beta=np.geomspace(rows["beta"].min(), rows["beta"].max(), 1000), **model)
    return lambda x: np.asarray(np.interp(x, np.log(found["beta"]), sign * found["f_c"]))


def best_rates(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Where each curve has its maximum (aging) or minimum (antiaging), and f_c there. The fit is in log β.

    Every curve has a row, which is empty if its points do not yet show an extremum.
    """

    def rows() -> Iterator[dict[str, object]]:
        for labels, curve in table[table["beta"] > 0].groupby(by, sort=False):
            sign, own = 1 if curve["regime"].iloc[0] == "aging" else -1, curve.dropna(subset="f_c")
            x, y, errors = (np.array(each) for each in (np.log(own["beta"]), sign * own["f_c"], own["f_c_err"]))
            found = peak(x, y, errors, _mean_field(own, sign)) if len(own) else Peak()
            rate = np.exp(found.place)
            yield dict(zip(by, labels)) | {
                "beta_m": rate,
                "beta_m_err": rate * found.error,
                "beta_m_stat": rate * found.statistical,
                "f_c": sign * found.height,
                "f_c_err": found.height_error,
            }

    return pd.DataFrame(rows())


def across_networks(best: pd.DataFrame) -> pd.DataFrame:
    """With HMF's best rate, which no network changes, and the chance that one rate would scatter as the networks' do.

    The doubt about a curve's shape is left out of that test: it is common to all three, and would hide a difference.
    """
    tables = []
    for (activation, regime), own in best.groupby(["activation", "regime"], sort=False):
        logs, weights = np.log(own["beta_m"]), (own["beta_m"] / own["beta_m_stat"]) ** 2
        chi2 = np.sum(np.array(weights * (logs - np.average(logs, weights=weights)) ** 2))
        predicted = theory.optimum(activation=activation, regime=regime)["beta_m"].item()
        tables.append(own.assign(hmf_beta_m=predicted, same_chi2=chi2, same_p=chdtrc(len(own) - 1, chi2)))
    return pd.concat(tables)


def cost(folder: Path) -> pd.DataFrame:
    """The processor time that each table's searches have had."""
    accounts = pd.DataFrame(read_ledger(folder).values(), columns=["table", "seconds", "reached"])
    accounts = accounts.astype({"seconds": float, "reached": float})  # also before any search
    accounts = accounts.assign(hours=accounts["seconds"] / 3600, finished=np.isfinite(accounts["reached"]))
    totals = accounts.groupby("table", as_index=False)
    return totals.agg(curves=("hours", "size"), finished=("finished", "sum"), hours=("hours", "sum")).round(2)
