"""An observable is right within its error, or flagged."""

import numpy as np
import pandas as pd
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv.engine.observables.builtin import OBSERVABLES
from gpu_nmmv.stats.observable_sums import ObservableSums, Ratios

ORDERED = {"network": "rr:k=10", "size": 100, "beta": 0.2, "start": "ordered", "realizations": 8}
AGE_OBSERVABLES = ("age_by_degree", "age_distribution", "residence_times")

DEEP_ORDER = ORDERED | {"noise": 0.005, "observe": [*AGE_OBSERVABLES, "flip_rate"], "sweeps": 10000}
"""An attempt flips an old agent with the probability nu_inf f, so the mean age is near 4,000."""


@pytest.fixture(scope="module")
def run_with_young_ages():
    return scan(None, **DEEP_ORDER, burn_in=2000)


def test_unsettled_ages_do_not_flag_values_that_are_not_about_ages(run_with_young_ages):
    assert run_with_young_ages["flag"].item() == gpu_nmmv.observed(run_with_young_ages)["flag"].item() == "ok"


@pytest.mark.parametrize("name", AGE_OBSERVABLES)
def test_unsettled_ages_are_flagged_with_the_burn_in_that_they_need(run_with_young_ages, name, caplog):
    assert set(gpu_nmmv.observed(run_with_young_ages, name)["flag"]) == {"short"}
    assert "--burn-in 30000" in caplog.text


def test_settled_ages_agree_with_mean_field():
    row = gpu_nmmv.observed(scan(None, **DEEP_ORDER | {"noise": 0.01}, burn_in=30000), "age_by_degree").iloc[0]
    assert row["flag"] == "ok"
    assert abs(row["age_by_degree"] - row["hmf_age_by_degree"]) < 4 * row["age_by_degree_err"] < 200


def test_a_flip_rate_waits_for_the_ages_while_nu_still_changes():
    options = ORDERED | {"noise": 0.01, "observe": "flip_rate", "activation": "rational", "beta": 0.01, "burn_in": 300}
    assert "never flipped" in gpu_nmmv.observed(scan(None, **options, sweeps=1000))["remedy"].item()


def test_what_has_settled_is_not_flagged():
    stationary = [name for name, observable in OBSERVABLES.items() if observable.is_stationary]
    names = [name for name in stationary if name not in ("entropy_production", "by_node")]
    run = scan(None, **ORDERED | {"noise": "0.15:0.3:8", "nu_inf": 0.5}, observe=names, burn_in=500, sweeps=2000)
    assert {flag for name in names for flag in gpu_nmmv.observed(run, name)["flag"]} == {"ok"}


@pytest.mark.parametrize(("early_excess", "expected_alarms"), [(0, 0), (0.1, 200)])
def test_a_drift_of_an_observable_is_detected_without_false_alarms(early_excess, expected_alarms):
    """Each of 200 trials has eight realizations, with 1,600 early measurements and 4,800 late ones."""
    rng = np.random.default_rng(1)
    alarms = 0
    for _ in range(200):
        early_flips = rng.binomial(1600, 0.2 + early_excess, (8, 1))
        late_flips = rng.binomial(4800, 0.2, (8, 1))
        sums = ObservableSums(
            OBSERVABLES["flip_rate"],
            whole_run=Ratios(early_flips + late_flips, np.full((8, 1), 6400.0)),
            early=Ratios(early_flips, np.full((8, 1), 1600.0)),
            sample_sizes=np.array([8 * 6400.0]),
            realization_numbers=np.arange(8),
        )
        alarms += sums.is_drifting().any()
    assert alarms == expected_alarms


def test_the_early_measurements_are_those_of_a_run_a_quarter_as_long(tmp_path):
    options = {"size": 40, "beta": 1, "noise": 0.2, "observe": "flip_rate", "observe_every": 1}
    for name, sweeps in (("short", 16), ("long", 20), ("long", 100)):
        scan(tmp_path / name, **options, sweeps=sweeps)
    short, long = (pd.read_parquet(tmp_path / name / "tables") for name in ("short", "long"))
    assert np.array_equal(np.stack(long["early"]), np.stack(short["observed"]))


PAST_THE_CAP = ORDERED | {"size": 12, "noise": 0.0002, "realizations": 4, "burn_in": 70000}
PAST_THE_CAP |= {"observe": "age_by_degree,mean_age"}


@pytest.fixture(scope="module")
def capped_run():
    return scan(None, **PAST_THE_CAP)


def test_a_scan_warns_of_ages_at_their_cap(caplog):
    assert scan(None, **PAST_THE_CAP)["age_capped"].item()
    assert "reached their cap" in caplog.text


def test_a_stationary_age_at_the_cap_is_flagged(capped_run):
    row = gpu_nmmv.observed(capped_run, "age_by_degree").iloc[0]
    assert (row["flag"], row["age_capped"]) == ("capped", True)


def test_the_cap_does_not_cut_the_mean_age_of_theory(capped_run):
    row = gpu_nmmv.observed(capped_run, "age_by_degree").iloc[0]
    assert row["hmf_age_by_degree"] == pytest.approx(1 / (0.05 * 0.0002), rel=1e-3)


def test_an_age_in_time_is_marked_only_past_the_cap(capped_run):
    table = gpu_nmmv.observed(capped_run)
    assert table["age_capped"].tolist() == (table["sweep"] > 65535).tolist()


@pytest.fixture(scope="module")
def table_without_events():
    """Return the observables of a run whose noise is so low that nobody flips."""
    options = ORDERED | {"noise": 1e-8, "regime": "standard", "observe": "flip_rate,entropy_production,active_links"}
    return gpu_nmmv.observed(scan(None, **options, observe_at="0,5"))


def test_a_count_without_events_has_the_error_of_one_event(table_without_events):
    assert table_without_events["flip_rate_err"].tolist() == [1 / (100 * 8 * 64)] * 2
    assert table_without_events["active_links_err"].tolist() == [0, 1 / (500 * 8)]


def test_an_entropy_production_without_events_has_no_error(table_without_events):
    assert table_without_events["entropy_production_err"].isna().all()


def test_a_rate_without_events_is_flagged(table_without_events):
    assert table_without_events["remedy"].str.contains("no measurement saw an event").all()


@pytest.mark.parametrize("order", [(7, 40), (40, 7)])
def test_repeats_that_two_merged_runs_share_count_once(tmp_path, order):
    for repeats in order:
        scan(tmp_path / str(repeats), size=20, beta=1, observe="m,flip_rate", repeats=repeats)
    gpu_nmmv.merge([tmp_path / str(repeats) for repeats in order], out=tmp_path / "merged")
    merged, larger = (gpu_nmmv.observed(tmp_path / run) for run in ("merged", "40"))
    pd.testing.assert_frame_equal(merged, larger, check_exact=True)
