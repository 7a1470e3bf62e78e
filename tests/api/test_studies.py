"""A study holds a run for each combination of the varied settings, and every command treats it as one run."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import assert_same_run, contents, scan

import gpu_nmmv
from gpu_nmmv import theory
from gpu_nmmv.cli import commands
from gpu_nmmv.runs.store.writing.locking import locked_for_writing

GRID = "--size 40,60 --beta 0.1,1 --noise 0.1:0.4:4 --realizations 4 --burn-in 20 --sweeps 64 --backend cpu"
STUDY = f"scan --network rr:k=6 {GRID} --observe abs_m --record trace --vary nu-inf=0.1,0.5"


@pytest.fixture(scope="module")
def grown_study(tmp_path_factory):
    """Return the folder of a study that began with two degrees, and was then given a third."""
    folder = tmp_path_factory.mktemp("grown") / "study"
    for degrees in ("4,8", "4,8,10"):
        result = CliRunner().invoke(commands.nmmv, f"{STUDY} --vary k={degrees} --out {folder}")
        assert result.exit_code == 0, result.stderr
    return folder


@pytest.fixture
def study(grown_study, nmmv):
    """Put a copy of that study into the working folder, under the name "study"."""
    shutil.copytree(grown_study, "study")


def test_a_study_computes_only_its_new_members(nmmv, updates):
    nmmv(f"{STUDY} --vary k=4,8 --out study")
    first_updates = sum(updates)
    nmmv(f"{STUDY} --vary k=4,8,10 --out study")
    assert sum(updates) == 1.5 * first_updates


def test_a_member_equals_the_same_scan_alone(nmmv, study):
    nmmv(f"scan --network rr:k=8 --nu-inf 0.5 {GRID} --out alone")
    member = gpu_nmmv.results("study").query("k == 8 and nu_inf == 0.5").drop(columns=["k", "nu_inf"])
    pd.testing.assert_frame_equal(member.reset_index(drop=True), gpu_nmmv.results("alone"), check_exact=True)


@pytest.mark.parametrize(
    "command", ["results", "critical", "scaling", "validate", "status", "resume", "withdraw", "observed"]
)
def test_a_table_covers_every_member(nmmv, study, command):
    assert len(nmmv.table(f"{command} study").groupby(["k", "nu_inf"])) == 6


def test_recordings_name_their_members(nmmv, study):
    assert {"k", "m"} <= set(nmmv.table("recorded study trace"))


def test_a_study_has_figures_that_compare_its_members(nmmv, study):
    assert {"magnetization", "observed-abs_m"} <= {Path(file).stem for file in nmmv("plot study").stdout.split()}


def test_a_studys_table_fits_the_terminal(nmmv, study):
    assert max(map(len, nmmv("results study").stdout.splitlines())) <= 100


def test_the_merged_shards_of_a_studys_configuration_repeat_it(nmmv, study):
    Path("study.toml").write_text(nmmv("config study").stdout)
    for shard in (1, 2):
        nmmv(f"scan --config study.toml --shard {shard}/2 --out shard{shard}")
    nmmv("merge shard1 shard2 --out again")
    tables = (
        gpu_nmmv.results(run).sort_values(["k", "nu_inf"], kind="stable", ignore_index=True)
        for run in ("study", "again")
    )
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{STUDY} --vary k=12 --seed 2", "seed is 1 there"),
        (f"{STUDY} --vary k=12 --network er:k=3", "network is"),
        (f"{STUDY} --vary k=12,41", "k=41"),
        (STUDY, "varies"),
        (f"{STUDY} --vary gamma=3", "no parameter"),
        (f"scan --network rr:k=4 {GRID}", "holds a study"),
    ],
    ids=["seed", "network", "one bad member", "fewer settings", "unknown parameter", "no study"],
)
def test_a_scan_that_does_not_fit_leaves_the_study_unchanged(nmmv, study, line, cause):
    before = contents(Path("study"))
    assert cause in nmmv(f"{line} --out study", status=2).stderr
    assert contents(Path("study")) == before


def test_an_interrupted_study_resumes_all_its_members(tmp_path):
    vary = {"network": "er:k=5,sf:gamma=3,kmin=2,kmax=9", "start": ["ordered", 0.5]}
    scan(tmp_path / "whole", None, vary=vary)
    scan(tmp_path / "cut", None, vary=vary, max_time=1e-9)
    assert set(gpu_nmmv.resume(tmp_path / "cut")["state"]) == {"complete"}
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


def test_a_member_waits_while_another_process_changes_the_study(tmp_path):
    with ThreadPoolExecutor() as pool:
        with locked_for_writing(tmp_path, study=True):
            waiting = pool.submit(scan, tmp_path, vary={"k": [4]})
            assert not wait([waiting], timeout=1).done
        assert set(waiting.result()["state"]) == {"complete"}


def test_every_member_gets_all_of_a_generator():
    table = scan(None, beta=(rate for rate in (0.1, 1)), noise=iter([0.1, 0.2]), vary={"k": [4, 6]})
    assert table.groupby("k").size().tolist() == [8, 8]


@pytest.fixture(scope="module")
def temporary_files(tmp_path_factory):
    """Return the folder in which the study of `f_c_by_degree` has made its temporary files."""
    return tmp_path_factory.mktemp("temporary")


@pytest.fixture(scope="module")
def f_c_by_degree(temporary_files):
    """Return the table of a study of searches that has no folder, and the axes of its figure."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(temporary_files))
        table = gpu_nmmv.phase_diagram("rr", regime="standard", vary={"k": [6, 10]}, tolerance=0.01, backend="cpu")
        return table, gpu_nmmv.plot(table)["against-k"].axes[0]


@pytest.fixture(scope="module")
def master_equation_f_c():
    return theory.critical("rr", regime="standard", vary="k=6,10", method="ame")["f_c"]


def test_f_c_against_the_degree_agrees_with_the_master_equation(f_c_by_degree, master_equation_f_c):
    table, _ = f_c_by_degree
    assert (abs(table["f_c"] - master_equation_f_c) < 3 * table["f_c_err"]).all()


def test_the_figure_against_the_degree_shows_the_table(f_c_by_degree):
    table, axes = f_c_by_degree
    assert axes.containers[0].lines[0].get_ydata().tolist() == table["f_c"].tolist()


def test_the_figure_against_the_degree_shows_the_master_equation(f_c_by_degree, master_equation_f_c):
    _, axes = f_c_by_degree
    assert any(np.array_equal(line.get_ydata(), master_equation_f_c) for line in axes.lines)


def test_a_study_without_a_folder_leaves_no_file(f_c_by_degree, temporary_files):
    assert not list(temporary_files.iterdir())
