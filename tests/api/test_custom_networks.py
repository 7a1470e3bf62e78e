"""A scan takes the user's own families of graphs: a function, files of several sizes, blocks and degree sequences."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same_run, scan

from gpu_nmmv import InputError

GRID = "--beta 0.1,1 --noise 0.1:0.4:4 --realizations 4 --burn-in 20 --sweeps 64 --backend cpu"


def ring_with_chords(size, seed):
    return nx.newman_watts_strogatz_graph(size, 4, 0.5, seed=seed)


@pytest.fixture(scope="module")
def run_of_function(tmp_path_factory):
    folder = tmp_path_factory.mktemp("function") / "run"
    scan(folder, ring_with_chords)
    return folder


def test_the_run_of_a_function_gives_f_c_without_the_function(nmmv, run_of_function):
    assert len(nmmv.table(f"critical {run_of_function}")) == 2


def test_the_run_of_a_function_gives_mean_field_without_the_function(nmmv, run_of_function):
    assert nmmv.table(f"results {run_of_function}")["hmf_m"].notna().all()


def test_resume_says_that_it_needs_the_function(nmmv):
    scan("cut", ring_with_chords, max_time=1e-9)
    assert "need your function ring_with_chords" in nmmv("resume cut", status=2).stderr


def test_the_same_call_finishes_the_run_of_a_function(tmp_path, run_of_function):
    scan(tmp_path, ring_with_chords, max_time=1e-9)
    scan(tmp_path, ring_with_chords)
    assert_same_run(run_of_function, tmp_path)


def test_another_function_of_the_same_name_is_refused(run_of_function):
    def changed(size, seed):
        return ring_with_chords(size, seed + 1)

    changed.__name__ = "ring_with_chords"
    with pytest.raises(InputError, match="other graphs"):
        scan(run_of_function, changed, size=80)


NEW_SEEDS = itertools.count()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda size, seed: ring_with_chords(size, next(NEW_SEEDS)), "two graphs for one seed"),
        (lambda size, seed: nx.path_graph(7), "gave 7 nodes"),
        (lambda size: None, "TypeError"),
    ],
)
def test_a_faulty_function_is_refused(tmp_path, function, cause):
    with pytest.raises(InputError, match=cause):
        scan(tmp_path, function, size=80)


@pytest.fixture
def run_of_files(nmmv):
    """Scan a list of files of two sizes into the folder "listed"."""
    for size in (40, 60):
        nx.write_edgelist(ring_with_chords(size, 1), f"ring{size}.txt")
    nmmv(f"scan --network ring60.txt,ring40.txt {GRID} --out listed")


def test_a_pattern_of_files_gives_the_run_of_their_list(nmmv, run_of_files):
    nmmv(f"scan --network ring*.txt {GRID} --out matched")
    assert_same_run("listed", "matched")


def delete_edge_lists():
    for file in Path().glob("*.txt"):
        file.unlink()


def test_each_file_is_one_size_of_the_crossing(nmmv, run_of_files):
    delete_edge_lists()
    assert set(nmmv.table("critical listed")["sizes"]) == {"40 60"}


def test_the_configuration_repeats_a_run_whose_files_are_gone(nmmv, run_of_files):
    delete_edge_lists()
    Path("run.toml").write_text(nmmv("config listed").stdout)
    nmmv("scan --config run.toml --out again")
    assert_same_run("listed", "again")


def test_a_block_model_has_the_requested_degrees(nmmv):
    nmmv("network sbm:blocks=3,kin=8,kout=2 --size 3000 --export blocks.txt")
    is_within_block = np.equal(*np.loadtxt("blocks.txt", int).T // 1000)
    for edges, degree in ((is_within_block.sum(), 8), ((~is_within_block).sum(), 2)):
        assert abs(edges - 1500 * degree) < 4 * np.sqrt(1500 * degree)


@pytest.mark.parametrize("network", ["degrees:sequence", "degrees:2=1,3=2"])
def test_a_degree_sequence_is_followed(nmmv, network):
    Path("sequence").write_text("3 3 3 3\n2 2\n")
    row = nmmv.table(f"network {network} --size 60").iloc[0]
    assert (row["edges"], row["min_degree"], row["max_degree"]) == (80, 2, 3)
