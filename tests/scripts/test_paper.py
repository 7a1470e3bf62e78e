"""The parts of `scripts/reproduce_paper.py` that estimate best rates, and that share out the processor time."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from paper import scheduling, search_tables
from paper.extremum import locate_maximum
from paper.studies import BETAS, NETWORKS, PaperStudy

from gpu_nmmv import theory

MODEL = {"activation": "rational", "regime": "aging"}
BETA = np.array(BETAS["rational", "aging"])


def mean_field_f_c(beta):
    return theory.critical("rr:k=20", beta=beta, **MODEL)["f_c"].to_numpy()


def mean_field_best_rate():
    return theory.optimum(**MODEL)["beta_m"].item()


def test_a_maximum_is_found_within_its_error():
    error, curve_count = 0.001, 12
    curves = mean_field_f_c(BETA) + error * np.random.default_rng(1).normal(size=(curve_count, len(BETA)))
    maxima = pd.DataFrame(locate_maximum(np.log(BETA), curve, np.full(len(BETA), error)) for curve in curves)
    deviations = (maxima["position"] - np.log(mean_field_best_rate())) / maxima["position_error"]
    assert 0.3 < np.sqrt((deviations**2).mean(skipna=False)) < 1 + 3 / np.sqrt(2 * curve_count)


def test_a_curve_that_only_rises_has_no_maximum():
    assert np.isnan(locate_maximum(np.arange(8.0), np.tanh(np.arange(8)), np.full(8, 0.01)).position)


STRETCH = 1.1


@pytest.fixture(scope="module")
def stretched_curve():
    """Return noisy points on mean field's curve, with its best rate divided by STRETCH."""
    error = 0.00015
    f_c = mean_field_f_c(BETA * STRETCH) + error * np.random.default_rng(2).normal(size=len(BETA))
    return pd.DataFrame({"network": "rr:k=20", "beta": BETA, "f_c": f_c, "f_c_err": error} | MODEL)


@pytest.fixture(scope="module")
def guided_fit(stretched_curve):
    return search_tables.best_rates(stretched_curve, ["network"]).iloc[0]


def test_mean_field_as_a_guide_does_not_draw_the_best_rate_to_its_own(guided_fit):
    predicted, fitted = mean_field_best_rate(), guided_fit["beta_m"]
    assert abs(fitted - predicted / STRETCH) < 3 * guided_fit["beta_m_err"] < predicted - fitted


def test_mean_field_as_a_guide_lowers_the_error_of_the_best_rate(stretched_curve, guided_fit):
    unguided = locate_maximum(np.log(BETA), stretched_curve["f_c"].to_numpy(), stretched_curve["f_c_err"].to_numpy())
    assert guided_fit["beta_m_err"] / guided_fit["beta_m"] < unguided.position_error


def p_value_of_one_best_rate(stretches):
    """Return the p-value for three networks whose curves are mean field's, stretched along β by these factors."""
    table = pd.concat(
        pd.DataFrame(
            {"network": network, "beta": BETA, "f_c": mean_field_f_c(BETA * stretch), "f_c_err": 0.001} | MODEL
        )
        for network, stretch in zip(NETWORKS, stretches)
    )
    return search_tables.compare_networks(search_tables.best_rates(table, ["network", *MODEL]))["same_p"].iloc[0]


def test_networks_with_nearly_the_same_best_rate_pass_as_equal():
    assert p_value_of_one_best_rate((1, 1.02, 0.98)) > 0.1


def test_a_network_with_another_best_rate_is_detected():
    assert p_value_of_one_best_rate((1, 1, 1.6)) < 0.001


STUDIES = [PaperStudy("table", "study", {"k": (6, 10)}, (1,), {"network": "rr", "nu_inf": 0.5}, 0.02)]


def test_searches_without_hours_give_no_values(tmp_path):
    scheduling.run_searches(tmp_path, STUDIES, hours=0, workers=1)
    assert search_tables.critical_noises(tmp_path, STUDIES)["f_c"].isna().tolist() == [True, True]


@pytest.fixture(scope="module")
def finished_folder(tmp_path_factory):
    """Return a folder whose searches first had no time, and then enough."""
    folder = tmp_path_factory.mktemp("paper")
    for hours in (0, 1):
        scheduling.run_searches(folder, STUDIES, hours, workers=1)
    return folder


def test_searches_carry_on_to_their_tolerance_with_more_hours(finished_folder):
    assert (search_tables.critical_noises(finished_folder, STUDIES)["f_c_err"] <= 0.02).tolist() == [True, True]


def test_finished_searches_take_no_more_time(finished_folder):
    ledger = scheduling.read_ledger(finished_folder)
    scheduling.run_searches(finished_folder, STUDIES, hours=1, workers=1)
    assert scheduling.read_ledger(finished_folder) == ledger


def test_the_table_of_costs_counts_the_finished_searches(finished_folder):
    assert search_tables.cost(finished_folder)["finished"].item() == 2


def test_no_hours_in_a_new_folder_give_empty_tables_with_figures(tmp_path):
    row_counts = {"4-networks": 264, "5-logistic": 96, "6-lattices": 50, "square-dip": 10, "best-rates": 28}
    script = Path(__file__).parents[2] / "scripts" / "reproduce_paper.py"
    only = [f"--only={table}" for table in row_counts]
    subprocess.run([sys.executable, script, "--hours=0", f"--runs={tmp_path}", *only], check=True)
    for table, row_count in row_counts.items():
        assert pd.read_csv(tmp_path / "figures" / f"{table}.csv")["f_c"].isna().tolist() == [True] * row_count
        assert (tmp_path / "figures" / f"{table}.png").exists()
