"""What each release stored opens and finishes."""

import shutil

import pandas as pd
import pytest
from helpers import DATA

import gpu_nmmv

STORED = DATA / "format-1"


@pytest.mark.parametrize("name", ["scan", "given"])
def test_runs_stored_in_format_1_open_and_resume(tmp_path, name):
    """Each was cut short. Its CSV holds what the release that wrote it gave on finishing; never rewrite either."""
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    assert len(gpu_nmmv.results(tmp_path))
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu")["state"]) == {"complete"}
    expected = pd.read_csv(STORED / f"{name}.csv", engine="pyarrow")
    found = expected.iloc[:, :5].merge(gpu_nmmv.results(tmp_path, replicas=True))
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, rtol=1e-13, atol=0)


@pytest.fixture
def crossing_search(tmp_path):
    """Return a copy of a search on given sizes that format 1 stored unfinished, in the stage "crossing"."""
    shutil.copytree(STORED / "search", tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_a_search_in_the_stage_crossing_opens_with_the_replicas_that_it_had_finished(crossing_search):
    replicas = gpu_nmmv.results(crossing_search, replicas=True)
    expected = pd.read_csv(STORED / "search.csv", engine="pyarrow")
    keys = list(expected.columns[:5])
    stored = expected.merge(replicas[keys])
    assert len(stored)
    found = stored[keys].merge(replicas)
    pd.testing.assert_frame_equal(found[expected.columns], stored, check_dtype=False, rtol=1e-13, atol=0)


def test_a_search_in_the_stage_crossing_finishes(crossing_search):
    assert "partial" in set(gpu_nmmv.status(crossing_search)["state"])
    assert set(gpu_nmmv.resume(crossing_search, backend="cpu")["state"]) == {"complete"}
    assert gpu_nmmv.critical(crossing_search)["outcome"].item() == "tolerance reached"


@pytest.mark.parametrize("name", ["observed", "study", "ladder"])
def test_runs_stored_in_format_2_open_and_resume(tmp_path, name):
    """As for format 1."""
    stored = STORED.with_name("format-2")
    shutil.copytree(stored / name, tmp_path, dirs_exist_ok=True)
    assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu")["state"]) == {"complete"}
    expected = pd.read_csv(stored / f"{name}.csv", engine="pyarrow")
    found = expected.iloc[:, :-3].merge(gpu_nmmv.results(tmp_path, replicas=True))
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, rtol=1e-13, atol=0)
    if name == "observed":
        expected = pd.read_csv(stored / "observed-table.csv", engine="pyarrow")
        pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path)[expected.columns], expected, check_dtype=False)


def test_a_run_stored_in_format_3_opens_and_resumes(tmp_path):
    """A search that was cut short amid its looks at the balance."""
    stored = STORED.with_name("format-3")
    shutil.copytree(stored / "state", tmp_path, dirs_exist_ok=True)
    assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu")["state"]) == {"complete"}
    expected = pd.read_csv(stored / "state.csv", engine="pyarrow")
    found = gpu_nmmv.critical(tmp_path)[expected.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=0)


def test_a_study_stored_in_format_3_opens_and_resumes(tmp_path):
    shutil.copytree(DATA / "format-3" / "study", tmp_path, dirs_exist_ok=True)
    assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    gpu_nmmv.resume(tmp_path, backend="cpu")
    expected = pd.read_csv(DATA / "format-3" / "study.csv", engine="pyarrow")
    pd.testing.assert_frame_equal(gpu_nmmv.observed(tmp_path)[expected.columns], expected, check_dtype=False)


@pytest.mark.parametrize(("name", "estimator"), [("given", "infinite-size limit"), ("peak", "susceptibility peak")])
def test_other_searches_that_format_3_began_finish(tmp_path, name, estimator):
    shutil.copytree(DATA / "format-3-searches" / name, tmp_path, dirs_exist_ok=True)
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", threads=1)["state"]) == {"complete"}
    row = gpu_nmmv.critical(tmp_path).iloc[0]
    assert (row["outcome"], row["estimator"]) == ("tolerance reached", estimator)
