"""An observable is right within its error, or flagged."""

import numpy as np
import pandas as pd
import pytest
from helpers import scan

import gpu_nmmv
from gpu_nmmv.engine.observables.builtin import OBSERVABLES
from gpu_nmmv.stats.sums import Sums

ORDERED = {"network": "rr:k=10", "size": 100, "beta": 0.2, "start": "ordered", "realizations": 8}
OF_AGES = ("age_by_degree", "age_distribution", "residence_times")


def test_ages_are_flagged_until_they_have_settled(caplog):
    """In deep order each attempt on an old agent flips it with the chance nu_inf f, so its mean age is near 4,000."""
    how = ORDERED | {"noise": 0.005, "observe": [*OF_AGES, "flip_rate"], "sweeps": 10000}
    early = scan(None, **how, burn_in=2000)
    assert early["flag"].item() == gpu_nmmv.observed(early)["flag"].item() == "ok"
    for name in OF_AGES:
        assert set(gpu_nmmv.observed(early, name)["flag"]) == {"short"}
    assert "--burn-in 30000" in caplog.text
    row = gpu_nmmv.observed(scan(None, **how | {"noise": 0.01}, burn_in=30000), "age_by_degree").iloc[0]
    assert row["flag"] == "ok"
    assert abs(row["age_by_degree"] - row["hmf_age_by_degree"]) < 4 * row["age_by_degree_err"] < 200


def test_a_flip_rate_waits_for_the_ages_while_nu_still_changes():
    how = ORDERED | {"noise": 0.01, "observe": "flip_rate", "activation": "rational", "beta": 0.01, "burn_in": 300}
    assert "never flipped" in gpu_nmmv.observed(scan(None, **how, sweeps=1000))["remedy"].item()


def test_what_has_settled_is_not_flagged():
    names = [
        name for name, own in OBSERVABLES.items() if own.stationary and name not in ("entropy_production", "by_node")
    ]
    run = scan(None, **ORDERED | {"noise": "0.15:0.3:8", "nu_inf": 0.5}, observe=names, burn_in=500, sweeps=2000)
    assert {flag for name in names for flag in gpu_nmmv.observed(run, name)["flag"]} == {"ok"}


@pytest.mark.parametrize(("step", "least", "most"), [(0, 0, 0), (0.1, 200, 200)])
def test_a_drift_of_its_own_is_found(step, least, most):
    rng, found = np.random.default_rng(1), 0
    for _ in range(200):
        early, late = (rng.binomial(looks, chance, (8, 1)) for looks, chance in ((1600, 0.2 + step), (4800, 0.2)))
        sums = np.array([[early + late, np.full((8, 1), 6400)], [early, np.full((8, 1), 1600)]], float)
        found += Sums(OBSERVABLES["flip_rate"], sums, sums[0, 1].sum(axis=0), np.arange(sums.shape[2])).drifts().any()
    assert least <= found <= most


def test_the_early_looks_are_those_of_a_run_a_quarter_as_long(tmp_path):
    how = {"size": 40, "beta": 1, "noise": 0.2, "observe": "flip_rate", "observe_every": 1}
    for name, sweeps in (("short", 16), ("long", 20), ("long", 100)):
        scan(tmp_path / name, **how, sweeps=sweeps)
    short, long = (pd.read_parquet(tmp_path / name / "tables") for name in ("short", "long"))
    assert np.array_equal(np.stack(long["early"]), np.stack(short["observed"]))


def test_the_cap_is_flagged_and_cuts_no_theory(caplog):
    how = {"size": 12, "noise": 0.0002, "realizations": 4, "burn_in": 70000, "observe": "age_by_degree,mean_age"}
    run = scan(None, **ORDERED | how)
    row, in_time = gpu_nmmv.observed(run, "age_by_degree").iloc[0], gpu_nmmv.observed(run)
    assert (row["flag"], row["age_capped"], run["age_capped"].item()) == ("capped", True, True)
    assert row["hmf_age_by_degree"] == pytest.approx(1 / (0.05 * 0.0002), rel=1e-3)
    assert in_time["age_capped"].tolist() == (in_time["sweep"] > 65535).tolist()
    assert "reached their cap" in caplog.text


def test_no_event_is_no_certainty():
    how = ORDERED | {"noise": 1e-8, "regime": "standard", "observe": "flip_rate,entropy_production,active_links"}
    table = gpu_nmmv.observed(scan(None, **how, observe_at="0,5"))
    assert table["flip_rate_err"].tolist() == [1 / (100 * 8 * 64)] * 2
    assert table["active_links_err"].tolist() == [0, 1 / (500 * 8)]
    assert table["entropy_production_err"].isna().all()
    assert table["remedy"].str.contains("no look saw an event").all()


@pytest.mark.parametrize("order", [(7, 40), (40, 7)])
def test_repeats_that_two_merged_runs_share_count_once(tmp_path, order):
    for repeats in order:
        scan(tmp_path / str(repeats), size=20, beta=1, observe="m,flip_rate", repeats=repeats)
    gpu_nmmv.merge([tmp_path / str(repeats) for repeats in order], out=tmp_path / "merged")
    pd.testing.assert_frame_equal(*(gpu_nmmv.observed(tmp_path / run) for run in ("merged", "40")), check_exact=True)
