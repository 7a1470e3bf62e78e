"""Make the tables that come from the searches: the critical noises, the best rates, and the cost.

A curve is f_c against β for one network, activation and regime. Its best rate β_m is the β of its extremum, which is a
maximum with aging and a minimum with antiaging.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtrc

import gpu_nmmv
from gpu_nmmv import theory
from paper.extremum import Guide, Maximum, locate_maximum
from paper.scheduling import read_ledger
from paper.studies import NETWORKS, PaperStudy

MODEL_COLUMNS = ["network", "activation", "regime", "a_star", "age_offset"]
RESULT_COLUMNS = [
    "beta", "f_c", "f_c_err", "f_c_stat", "f_c_sys", "hmf_f_c",
    "sizes", "fit_p", "estimator", "flag", "outcome", "note",
]  # fmt: skip


def critical_noises(folder: Path, studies: list[PaperStudy]) -> pd.DataFrame:
    """Return a row for every β of every member of the studies. A row is empty if its search has not got that far."""
    ledger = read_ledger(folder)
    tables = []
    for study in studies:
        rows = pd.DataFrame(study.members()).merge(pd.DataFrame({"beta": study.beta}, dtype=float), how="cross")
        has_begun = any(ledger[name].seconds for name in study.members_by_name() if name in ledger)
        if has_begun:
            has_given_sizes = "size" in study.settings or "side" in study.settings
            results = gpu_nmmv.critical(folder / study.name, estimator="crossing" if has_given_sizes else "limit")
            rows = rows.merge(results, how="left")
        tables.append(rows.assign(**{"activation": "exponential"} | study.settings))
    table = pd.concat(tables, ignore_index=True)
    return table.reindex(columns=[column for column in MODEL_COLUMNS if column in table] + RESULT_COLUMNS)


def best_rates(table: pd.DataFrame, curve_columns: list[str]) -> pd.DataFrame:
    """Return each curve's best rate β_m, and its f_c there. Rows with the same `curve_columns` form one curve.

    The fit is in log β. Every curve gets a row, which is empty if its points do not yet show an extremum.
    """
    rows = []
    for labels, curve in table[table["beta"] > 0].groupby(curve_columns, sort=False):
        sign = 1 if curve["regime"].iloc[0] == "aging" else -1  # it turns a minimum into a maximum
        measured = curve.dropna(subset="f_c")
        maximum = Maximum()
        if len(measured):
            log_beta = np.log(measured["beta"].to_numpy())
            f_c, errors = measured["f_c"].to_numpy(), measured["f_c_err"].to_numpy()
            maximum = locate_maximum(log_beta, sign * f_c, errors, _mean_field_guide(measured, sign))
        beta_m = np.exp(maximum.position)
        estimates = {
            "beta_m": beta_m,
            "beta_m_err": beta_m * maximum.position_error,
            "beta_m_stat": beta_m * maximum.statistical_error,
            "f_c": sign * maximum.height,
            "f_c_err": maximum.height_error,
        }
        rows.append(dict(zip(curve_columns, labels)) | estimates)
    return pd.DataFrame(rows)


def _mean_field_guide(curve: pd.DataFrame, sign: int) -> Guide:
    """Return mean field's f_c times `sign`, as a function of log β. It is 0 on a lattice, where mean field fails."""
    model = curve[["network", "activation", "regime"]].iloc[0].to_dict()
    if model["network"] not in NETWORKS:
        return np.zeros_like
    predicted = theory.critical(beta=np.geomspace(curve["beta"].min(), curve["beta"].max(), 1000), **model)
    return lambda log_beta: np.asarray(np.interp(log_beta, np.log(predicted["beta"]), sign * predicted["f_c"]))


def compare_networks(rates: pd.DataFrame) -> pd.DataFrame:
    """Test whether all networks have the same best rate, for each activation and regime of a table from `best_rates`.

    The new columns `same_chi2` and `same_p` are the χ² and the p-value of that hypothesis. They use only the
    statistical errors: the doubt about a curve's shape is common to all networks, and would hide a difference. The new
    column `hmf_beta_m` is mean field's best rate, which does not depend on the network.
    """
    tables = []
    for (activation, regime), rows in rates.groupby(["activation", "regime"], sort=False):
        log_rates = np.log(rows["beta_m"])
        weights = (rows["beta_m"] / rows["beta_m_stat"]) ** 2
        chi2 = np.sum(np.array(weights * (log_rates - np.average(log_rates, weights=weights)) ** 2))
        predicted = theory.optimum(activation=activation, regime=regime)["beta_m"].item()
        tables.append(rows.assign(hmf_beta_m=predicted, same_chi2=chi2, same_p=chdtrc(len(rows) - 1, chi2)))
    return pd.concat(tables)


def cost(folder: Path) -> pd.DataFrame:
    """Return, for each table, the number of its curves, how many are finished, and their hours of processor time."""
    searches = pd.DataFrame(read_ledger(folder).values(), columns=["table", "seconds", "reached"])
    searches = searches.astype({"seconds": float, "reached": float})  # an empty ledger gives columns without a type
    searches = searches.assign(hours=searches["seconds"] / 3600, finished=np.isfinite(searches["reached"]))
    by_table = searches.groupby("table", as_index=False)
    return by_table.agg(curves=("hours", "size"), finished=("finished", "sum"), hours=("hours", "sum")).round(2)
