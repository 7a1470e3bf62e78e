"""`nmmv plot` draws every figure that a run allows, from the numbers of the run's tables."""

from pathlib import Path

import matplotlib.image
import pytest
from helpers import scan

import gpu_nmmv


@pytest.fixture(scope="module")
def lattice_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lattice") / "run"
    grid = {"side": [6, 12], "beta": [0, 0.01], "noise": "0.04:0.16:13", "sweeps": 3000, "burn_in": 300}
    gpu_nmmv.scan("square", **grid, start="ordered", record="trace,ages,spins", out=folder, progress=False)
    return folder


def test_every_figure_of_a_run_shows_something(nmmv, lattice_run):
    files = nmmv(f"plot {lattice_run}").stdout.split()
    assert len(files) == 10
    assert all(matplotlib.image.imread(file).std() > 0.03 for file in files)


@pytest.mark.parametrize(("image_format", "signature"), [("pdf", b"%PDF"), ("svg", b"<svg")])
def test_a_figure_is_saved_in_the_requested_format(nmmv, lattice_run, image_format, signature):
    file = nmmv(f"plot {lattice_run} --kind binder --format {image_format}").stdout.strip()
    assert signature in Path(file).read_bytes()[:400]


def test_the_boundary_shows_the_table_of_f_c(lattice_run):
    axes = gpu_nmmv.plot(lattice_run, kinds="boundary")["boundary"].axes[0]
    assert axes.containers[0].lines[0].get_ydata().tolist() == gpu_nmmv.critical(lattice_run)["f_c"].tolist()


def test_a_figure_without_data_says_what_it_needs(nmmv):
    scan("bare")
    assert "--record trace" in nmmv("plot bare --kind trace", status=2).stderr


@pytest.mark.parametrize(
    ("network", "beta", "theory"),
    [("rr:k=10", [1, 2], "master equation (AME)"), ("sf:gamma=3,kmin=10,kmax=60", [0.001, 0.002], "mean field")],
)
def test_the_boundary_gets_the_best_theory_that_is_cheap(network, beta, theory):
    grid = {"size": [64, 256], "noise": "0.2:0.45:16", "burn_in": 100, "sweeps": 400}
    figure = gpu_nmmv.plot(scan(None, network, nu_inf=0.5, beta=beta, **grid), kinds="boundary")["boundary"]
    _, legend_labels = figure.axes[0].get_legend_handles_labels()
    assert theory in legend_labels


def test_one_kind_is_written_to_a_file_that_is_named(nmmv, lattice_run):
    assert nmmv(f"plot {lattice_run} --kind binder --out paper/fig.pdf").stdout.strip() == "paper/fig.pdf"
    assert Path("paper/fig.pdf").read_bytes().startswith(b"%PDF")


def test_an_existing_folder_with_an_images_suffix_stays_a_folder(nmmv, lattice_run):
    Path("fig.pdf").mkdir()
    nmmv(f"plot {lattice_run} --kind binder --out fig.pdf")
    assert Path("fig.pdf/binder.png").is_file()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out fig.pdf", "can hold one figure"),
        ("--out fig.pdf --kind binder,trace", "can hold one figure"),
        ("--out fig.pdf --kind binder --format svg", "leave out --format"),
        ("--out fig.eps --kind binder", "the formats are png, pdf, svg"),
    ],
)
def test_a_file_that_cannot_be_written_as_named_is_refused(nmmv, lattice_run, flags, message):
    assert message in nmmv(f"plot {lattice_run} {flags}", status=2).stderr
    assert not list(Path().glob("fig.*"))
