"""Varied settings, users' own families and starts, and an activation that falls to 0."""

import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import advanced, assert_same_run, batch_of, contents, random_graph, scan, started

import gpu_nmmv
from gpu_nmmv import InputError, theory
from gpu_nmmv.engine import open_backend
from gpu_nmmv.model.activation import AGE_CAP, SHAPES, Activation
from gpu_nmmv.runs.store.locking import writing

LINE = "--size 40,60 --beta 0.1,1 --noise 0.1:0.4:4 --realizations 4 --burn-in 20 --sweeps 64 --backend cpu"


def test_a_study_is_its_members_and_grows_by_what_is_new(nmmv, updates):
    study = f"scan --network rr:k=6 {LINE} --observe abs_m --record trace --out study --vary nu-inf=0.1,0.5"
    nmmv(f"{study} --vary k=4,8")
    made = sum(updates)
    nmmv(f"{study} --vary k=4,8,10")
    assert sum(updates) == 1.5 * made
    nmmv(f"scan --network rr:k=8 --nu-inf 0.5 {LINE} --out alone")
    member = gpu_nmmv.results("study").query("k == 8 and nu_inf == 0.5").drop(columns=["k", "nu_inf"])
    pd.testing.assert_frame_equal(member.reset_index(drop=True), gpu_nmmv.results("alone"), check_exact=True)
    for command in ("results", "critical", "scaling", "validate", "status", "resume", "withdraw", "observed"):
        assert len(nmmv.table(f"{command} study").groupby(["k", "nu_inf"])) == 6
    assert {"k", "m"} <= set(nmmv.table("recorded study trace"))
    assert {"magnetization", "observed-abs_m"} <= {Path(file).stem for file in nmmv("plot study").stdout.split()}
    assert max(map(len, nmmv("results study").stdout.splitlines())) <= 100

    Path("study.toml").write_text(nmmv("config study").stdout)
    for shard in (1, 2):
        nmmv(f"scan --config study.toml --shard {shard}/2 --out shard{shard}")
    nmmv("merge shard1 shard2 --out again")
    tables = (
        gpu_nmmv.results(run).sort_values(["k", "nu_inf"], kind="stable", ignore_index=True)
        for run in ("study", "again")
    )
    pd.testing.assert_frame_equal(*tables, check_exact=True)

    before = contents(Path("study"))
    for change, cause in (
        ("--vary k=12 --seed 2", "seed is 1 there"),
        ("--vary k=12 --network er:k=3", "network is"),
        ("--vary k=12,41", "k=41"),
        ("", "varies"),
        ("--vary gamma=3", "no parameter"),
    ):
        assert cause in nmmv(f"{study} {change}", status=2).stderr
    assert "holds a study" in nmmv(f"scan --network rr:k=4 {LINE} --out study", status=2).stderr
    assert contents(Path("study")) == before


def test_an_interrupted_study_resumes_all_its_members(tmp_path):
    vary = {"network": "er:k=5,sf:gamma=3,kmin=2,kmax=9", "start": ["ordered", 0.5]}
    scan(tmp_path / "whole", None, vary=vary)
    scan(tmp_path / "cut", None, vary=vary, max_time=1e-9)
    assert set(gpu_nmmv.resume(tmp_path / "cut")["state"]) == {"complete"}
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


def test_f_c_against_the_degree_in_one_call_without_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    table = gpu_nmmv.phase_diagram("rr", regime="standard", vary={"k": [6, 10]}, tolerance=0.01, backend="cpu")
    ame = theory.critical("rr", regime="standard", vary="k=6,10", method="ame")
    assert (abs(table["f_c"] - ame["f_c"]) < 3 * table["f_c_err"]).all()
    axes = gpu_nmmv.plot(table)["against-k"].axes[0]
    assert axes.containers[0].lines[0].get_ydata().tolist() == table["f_c"].tolist()
    assert any(np.array_equal(line.get_ydata(), ame["f_c"]) for line in axes.lines)
    assert "abs_m" in scan(None)
    assert not list(tmp_path.iterdir())


def test_a_member_waits_while_another_process_lists_its_own(tmp_path):
    with ThreadPoolExecutor() as pool:
        with writing(tmp_path, study=True):
            waiting = pool.submit(scan, tmp_path, vary={"k": [4]})
            assert not wait([waiting], timeout=1).done
        assert set(waiting.result()["state"]) == {"complete"}


def test_every_member_gets_all_of_a_generator():
    table = scan(None, beta=(rate for rate in (0.1, 1)), noise=iter([0.1, 0.2]), vary={"k": [4, 6]})
    assert table.groupby("k").size().tolist() == [8, 8]


def test_the_boundary_gets_the_best_theory_that_is_cheap():
    def legend(network, beta):
        grid = {"size": [64, 256], "noise": "0.2:0.45:16", "burn_in": 100, "sweeps": 400}
        figure = gpu_nmmv.plot(scan(None, network, nu_inf=0.5, beta=beta, **grid), kinds="boundary")["boundary"]
        return figure.axes[0].get_legend_handles_labels()[1]

    assert "master equation (AME)" in legend("rr:k=10", [1, 2])
    assert "mean field" in legend("sf:gamma=3,kmin=10,kmax=60", [0.001, 0.002])


def ring_with_chords(size, seed):
    return nx.newman_watts_strogatz_graph(size, 4, 0.5, seed=seed)


def test_a_family_of_ones_own(tmp_path, nmmv):
    scan(tmp_path / "whole", ring_with_chords)
    assert len(nmmv.table("critical whole")) == 2
    assert nmmv.table("results whole")["hmf_m"].notna().all()
    scan(tmp_path / "cut", ring_with_chords, max_time=1e-9)
    assert "need your function ring_with_chords" in nmmv("resume cut", status=2).stderr
    scan(tmp_path / "cut", ring_with_chords)
    assert_same_run("whole", "cut")

    def changed(size, seed):
        return ring_with_chords(size, seed + 1)

    changed.__name__, unseeded = "ring_with_chords", iter(range(99))
    for function, out, cause in (
        (changed, "whole", "other graphs"),
        (lambda size, seed: ring_with_chords(size, next(unseeded)), "new", "two graphs for one seed"),
        (lambda size, seed: nx.path_graph(7), "new", "gave 7 nodes"),
        (lambda size: None, "new", "TypeError"),
    ):
        with pytest.raises(InputError, match=cause):
            scan(tmp_path / out, function, size=80)


def test_files_of_several_sizes(nmmv):
    for size in (40, 60):
        nx.write_edgelist(ring_with_chords(size, 1), f"ring{size}.txt")
    for out, files in (("listed", "ring60.txt,ring40.txt"), ("matched", "ring*.txt")):
        nmmv(f"scan --network {files} {LINE.removeprefix('--size 40,60')} --out {out}")
    for file in Path().glob("*.txt"):
        file.unlink()
    Path("run.toml").write_text(nmmv("config listed").stdout)
    nmmv("scan --config run.toml --out again")
    assert set(nmmv.table("critical listed")["sizes"]) == {"40 60"}
    assert_same_run("listed", "matched")
    assert_same_run("listed", "again")


def test_blocks_and_degree_sequences(nmmv):
    nmmv("network sbm:blocks=3,kin=8,kout=2 --size 3000 --export blocks.txt")
    inside = np.equal(*np.loadtxt("blocks.txt", int).T // 1000)
    for count, degree in ((inside.sum(), 8), ((~inside).sum(), 2)):
        assert abs(count - 1500 * degree) < 4 * np.sqrt(1500 * degree)
    Path("sequence").write_text("3 3 3 3\n2 2\n")
    for spec in ("degrees:sequence", "degrees:2=1,3=2"):
        row = nmmv.table(f"network {spec} --size 60").iloc[0]
        assert (row["edges"], row["min_degree"], row["max_degree"]) == (80, 2, 3)


def test_a_chosen_start(tmp_path, nmmv):
    first = {"observe": "m,mean_age,active_links", "observe_at": 0, "size": 40}
    scan(tmp_path / "m", start=-0.25, **first, realizations=64)
    row = gpu_nmmv.observed(tmp_path / "m").iloc[0]
    assert (row["m"], row["m_err"]) == (-0.25, 0)
    assert abs(row["active_links"] - 2 * 15 * 25 / 40 / 39) < 4 * row["active_links_err"]  # at random places

    np.savez("start.npz", spins=np.resize([1, 1, 1, -1], 40), ages=np.arange(40))
    scan(tmp_path / "given", start=dict(np.load("start.npz")), **first, max_time=1e-9)
    nmmv("resume given")
    assert gpu_nmmv.observed("given")[["m", "mean_age"]].iloc[0].tolist() == [0.5, 19.5]
    scan(tmp_path / "file", start="start.npz", **first)
    assert_same_run("given", "file")
    for start, cause in (
        ([0, 1] * 20, r"\+1 or -1"),
        ([1] * 9, "9 spins"),
        (1.5, "must lie in"),
        ("odered", "ordered"),
    ):
        with pytest.raises(InputError, match=cause):
            scan(tmp_path / "never", start=start)


@pytest.mark.parametrize("name", SHAPES)
def test_an_activation_that_falls_to_0_is_simulated_exactly(name):
    batch = batch_of([random_graph(200, 500)], [64], Activation(name, 1, 0), beta=[0.01, 0.3, 1, 5], sweeps=8)
    reference, fast = (advanced(open_backend(each), batch, started(batch, oldest=AGE_CAP)) for each in ("numpy", "cpu"))
    assert fast.same_as(reference)


def test_theory_gives_the_limit_of_a_small_nu_inf_or_says_why_not(tmp_path, caplog):
    for activation, beta in (("rational", 0.1), ("power-law", 0.5)):
        for function, column, how in ((theory.critical, "f_c", {}), (theory.magnetization, "m", {"noise": "0.3,0.4"})):
            zero, small = (function("rr:k=20", activation=activation, beta=beta, nu_inf=nu, **how) for nu in (0, 1e-9))
            assert np.allclose(zero[column], small[column], atol=1e-5)
    fading = {"activation": "rational", "beta": 1, "nu_inf": 0}
    assert "no stationary state" in theory.critical("rr:k=20", **fading)["note"][0]
    with pytest.raises(InputError, match="never flips again"):
        theory.magnetization("rr:k=20", beta=0.1, nu_inf=0, noise=0.1)
    scan(tmp_path, **fading, size=10, noise=0.1, sweeps=70000)
    caplog.clear()
    table = gpu_nmmv.results(tmp_path)
    assert table["hmf_m"].isna().all()
    assert table["age_capped"].all()
    assert "reached their cap" in caplog.text
    assert "magnetization" in gpu_nmmv.plot(tmp_path)
