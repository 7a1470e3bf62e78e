import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest
from helpers import assert_same_run

import gpu_nmmv
from gpu_nmmv.cli.terminal import render

SCAN = "scan --network rr:k=4 --size 40,160 --beta 0.1,1 --noise 0.1:0.45:8 --burn-in 50 --sweeps 200 --backend cpu"


@pytest.mark.parametrize(("line", "whole"), [("--help", "susceptibility peak."), ("theory --help", "rate equations.")])
def test_help_cuts_no_summary(nmmv, line, whole):
    listed = " ".join(nmmv(line).stdout.partition("Commands:")[2].split())
    assert whole in listed
    assert "..." not in listed


def test_the_contracts_columns(nmmv):
    nmmv(f"{SCAN} --out run")
    model = "--network rr:k=20 --activation exponential --beta 0.1,1"
    errors = " ".join(f"{name} {name}_err" for name in ("abs_m", "m2", "m4", "chi", "binder"))
    for line, columns in {
        "results run": f"size beta noise {errors} tau hmf_m",
        "results run --replicas": "size beta noise realization repeat abs_m m2 m4",
        "critical run": "beta f_c f_c_err hmf_f_c",
        "critical run --pairs": "beta size_small size_large f_c f_c_err",
        "scaling run": "beta correlation_exponent_err",
        "validate run": "residual verdict",
        "status run": "size done state",
        f"theory magnetization {model} --noise 0.2 --method hmf": "beta noise m",
        f"theory critical {model}": "beta G f_c",
        f"theory optimum {model}": "beta_m delta_G",
        f"theory by-degree {model} --noise 0.2": "degree m",
        f"theory ages {model} --noise 0.2 --max-age 3": "age probability",
        f"theory relaxation {model} --noise 0.2 --time 0:5:6": "time m",
        "network honeycomb --side 4": "nodes edges",
        "bench --size 100 --seconds 0.01 --backend cpu": "updates_per_second",
    }.items():
        assert set(columns.split()) <= set(nmmv.table(line)), line
        assert columns.split()[0] in nmmv(line).stdout


def test_csv_and_json_have_full_precision(nmmv):
    nmmv(f"{SCAN} --realizations 1 --sweeps 1 --out run")
    exact = gpu_nmmv.results("run")
    rows = json.loads(nmmv("results run --format json").stdout, parse_constant=pytest.fail)
    assert [row["hmf_m"] for row in rows] == nmmv.table("results run")["hmf_m"].tolist() == exact["hmf_m"].tolist()
    assert rows[0]["abs_m_err"] is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--noise 1.5", "noise must lie in [0, 1]"),
        ("--noise nan", "noise must be a finite number"),
        ("--noise 1e-12", "resolution"),
        ("--noise 0.4:0.3:5", "empty"),
        ("--noise 0.1:0.3:0", "empty"),
        ("--noise ''", "empty"),
        ("--noise 0.1:0.3", "no range"),
        ("--beta=-1", "beta must be at least 0"),
        ("--beta 0:1:5:log", "above 0"),
        ("--nu0 -0.1", "nu0 must lie in [0, 1]"),
        ("--nu-inf 1.2", "nu_inf must lie in [0, 1]"),
        ("--regime antiaging --nu0 1 --nu-inf 0.5", "contradicts"),
        ("--activation exponental", "did you mean 'exponential'"),
        ("--age-offset 2", "age_offset"),
        ("--network rr:k=3 --size 41", "odd"),
        ("--network rr:k=40", "below the size"),
        ("--network rr", "lacks k"),
        ("--network rr:q=3", "unknown or repeated"),
        ("--network sf:gamma=3,kmin=10", "cut-off"),
        ("--network ws:k=3,p=0.1", "even"),
        ("--network square --size 40", "36 (--side 6) and 49"),
        ("--network sqare", "did you mean 'square'"),
        ("--network nowhere.txt", "No such file"),
        ("--side 5", "not both"),
        ("--size 40.5", "whole number"),
        ("--network rr:k=100000 --size 1e7", "too big for this machine"),
        ("--realizations 1e9 --repeats 1000", "too big"),
        ("--noise 0:1:100000 --beta 0:1:100000", "too big"),
        ("--size 100:2000000:1000000", "size takes at most 1,000 values"),
        ("--sweeps 0", "sweeps"),
        ("--realizations 0", "realizations"),
        ("--threads 0", "threads"),
        ("--backend emulated", "unknown backend"),
        ("--shard 4/3", "shard"),
        ("--max-time soon", "no duration"),
        ("--record everything", "unknown record"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(nmmv, flags, cause):
    result = nmmv(f"{SCAN} --out run {flags}", status=2)
    assert cause in result.stderr
    assert not result.stdout
    assert not list(Path().iterdir())


def test_a_dry_run_writes_nothing_and_foresees_the_disk(nmmv):
    planned = nmmv.table(f"{SCAN} --out run --dry-run")
    assert "240 lanes empty" in nmmv(f"{SCAN} --out run --dry-run").stderr
    assert "lanes" not in nmmv(f"{SCAN} --out run --dry-run --repeats 16 --size 40").stderr
    assert not list(Path().iterdir())
    done = nmmv.table(f"{SCAN} --out run")
    assert planned[["replicas", "updates"]].equals(done[["replicas", "updates"]])
    assert (planned["disk_bytes"] / done["bytes"]).between(0.8, 1.5).all()
    assert (planned[["seconds", "memory_bytes"]] > 0).all(axis=None)
    assert nmmv.table(f"{SCAN} --out run --dry-run")["updates"].sum() == 0


@pytest.mark.parametrize(("flag", "shown"), [("--progress", True), ("--no-progress", False)])
def test_slow_steps_show_their_progress_only_if_it_is_wanted(nmmv, monkeypatch, flag, shown):
    monkeypatch.setattr("gpu_nmmv.log.PROGRESS_DELAY", 0)
    line = "phase-diagram --network rr:k=4 --size 20,40 --regime standard --tolerance 0.1 --threads 1 --out run"
    assert ("% |" in nmmv(f"{line} {flag}").stderr) == shown


def test_a_run_prints_the_configuration_that_reproduces_it(nmmv):
    nmmv(f"{SCAN} --out run")
    nmmv(f"{SCAN} --out run --size 80 --noise 0.33 --repeats 2 --sweeps 300")
    Path("scan.toml").write_bytes(nmmv("config run").stdout.replace("\n", "\r\n").encode("utf-8-sig"))
    nmmv("scan --config scan.toml --out again --backend cpu")
    assert_same_run("run", "again")
    assert "seed is 1 there and 7 here" in nmmv("scan --config scan.toml --out again --seed 7", status=2).stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("swepes = 5", "did you mean 'sweeps'"),
        ("seed = ", "line 1"),
        ("keep-state = 'no'", "true or false"),
        ("seed = 1", "missing --network"),
    ],
)
def test_bad_configurations(nmmv, text, cause):
    Path("scan.toml").write_text(text + "\n")
    assert cause in nmmv("scan --config scan.toml", status=2).stderr


def test_names_cannot_become_formulas(nmmv):
    Path("net.csv").write_text('source,target\n=1+1,@b\n@b,-c\n-c,"d,e"\n')
    nmmv("scan --network net.csv --regime standard --noise 0.1 --realizations 1 --sweeps 5 --record spins --out run")
    assert nmmv.table("recorded run spins")["node"].tolist() == ["'=1+1", "'@b", "'-c", "d,e"]
    assert json.loads(nmmv("recorded run spins --format json").stdout)[0]["node"] == "=1+1"
    nmmv("network net.csv --export out.csv")
    assert pd.read_csv("out.csv")["source"].tolist() == ["'=1+1", "'@b", "'-c"]
    Path("scan.toml").write_text(nmmv("config run").stdout)
    Path("net.csv").unlink()
    nmmv("scan --config scan.toml --out again")
    assert_same_run("run", "again")


def test_every_figure(nmmv):
    nmmv("scan --network square --side 6,12 --beta 0,0.01 --noise 0.04:0.16:13 --start ordered"
         " --sweeps 3000 --burn-in 300 --record trace,ages,spins --out run")  # fmt: skip
    files = nmmv("plot run").stdout.split()
    assert len(files) == 10
    assert all(matplotlib.image.imread(file).std() > 0.03 for file in files)
    for suffix, mark in (("pdf", b"%PDF"), ("svg", b"<svg")):
        assert mark in Path(nmmv(f"plot run --kind binder --format {suffix}").stdout.strip()).read_bytes()[:400]
    axes = gpu_nmmv.plot("run", kinds="boundary")["boundary"].axes[0]
    assert axes.containers[0].lines[0].get_ydata().tolist() == gpu_nmmv.critical("run")["f_c"].tolist()
    nmmv(f"{SCAN} --out bare")
    assert "--record trace" in nmmv("plot bare --kind trace", status=2).stderr


def test_help_loads_no_numerical_library():
    code = "import sys, gpu_nmmv.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_exists_and_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    for module in (gpu_nmmv, gpu_nmmv.theory):
        for name in set(module.__all__) - {"__version__"}:
            assert inspect.getdoc(getattr(module, name))
            assert name in manual
    with pytest.raises(gpu_nmmv.InputError, match="did you mean 'seed'"):
        gpu_nmmv.scan("square", noise=0.1, out="never", sead=3)


def test_the_marks_of_two_columns_do_not_collide():
    texts = {name: [f"{name} {number} " + "x" * 95 for number in (1, 2)] for name in ("network", "note")}
    marks = re.findall(r"^\[n\d\]", render(pd.DataFrame(texts)), re.M)
    assert len(marks) == len(set(marks)) == 4
