"""The map of |m| that `phase-diagram --map` measures, and its figure."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, stop_after
from matplotlib.collections import QuadMesh

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.criticality.search import magnetization_map

MODEL = {"network": "rr:k=10", "beta": "0.4,0.7,1.2", "backend": "cpu", "progress": False}
SEARCH = MODEL | {"tolerance": 0.01}
NOISE_GRID = "0.2:0.48:8"


@pytest.fixture(autouse=True, scope="module")
def small_maps():
    """Make maps on 512 nodes, which saves time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(magnetization_map, "MIN_MAP_NODES", 500)
        yield


@pytest.fixture(scope="module")
def mapped_run(tmp_path_factory):
    """Return the folder of a search with a map, made in one go."""
    folder = tmp_path_factory.mktemp("mapped")
    gpu_nmmv.phase_diagram(**SEARCH, map=NOISE_GRID, out=folder)
    return folder


def map_points(run):
    points = gpu_nmmv.results(run)
    return points[points["map"]].reset_index(drop=True)


def heat_map_of(run):
    return gpu_nmmv.plot(run, kinds="heat-map")["heat-map"]


def colour_meshes(figure):
    *panels, _colour_bar = figure.axes
    return [mesh for axes in panels for mesh in axes.collections if isinstance(mesh, QuadMesh)]


def test_every_point_of_the_grid_is_measured_until_it_has_settled(mapped_run):
    points = map_points(mapped_run)
    assert len(points) == 3 * 8
    assert set(points["flag"]) == {"ok"}
    assert points["sweeps"].min() == magnetization_map.RUN_LENGTHS[0] < points["sweeps"].max()


def test_the_map_agrees_with_an_independent_scan(mapped_run):
    points = map_points(mapped_run)
    scanned = gpu_nmmv.scan(**MODEL, size=512, noise=NOISE_GRID, seed=5, sweeps=4000)
    errors = np.hypot(points["abs_m_err"], scanned["abs_m_err"])
    assert ((points["abs_m"] - scanned["abs_m"]).abs() < 4 * errors + 0.004).all()


def test_the_map_changes_nothing_of_the_boundary(mapped_run):
    without_map = gpu_nmmv.phase_diagram(**SEARCH)
    pd.testing.assert_frame_equal(gpu_nmmv.critical(mapped_run), gpu_nmmv.critical(without_map), check_exact=True)


def test_a_map_that_is_added_later_in_two_halves_equals_one_made_at_once(mapped_run, tmp_path):
    noise = map_points(mapped_run)["noise"].unique().tolist()
    for noise_grid in (None, noise[::2], noise[1::2], None):
        gpu_nmmv.phase_diagram(**SEARCH, map=noise_grid, out=tmp_path)
    pd.testing.assert_frame_equal(map_points(tmp_path), map_points(mapped_run), check_exact=True)


def test_a_map_that_is_interrupted_resumes_from_its_folder(mapped_run, tmp_path, monkeypatch, updates, caplog):
    gpu_nmmv.phase_diagram(**SEARCH, out=tmp_path)
    for strides in (30, 60):
        with monkeypatch.context() as patch:
            early_stop = stop_after(patch, updates, strides)
            gpu_nmmv.phase_diagram(**SEARCH, map=NOISE_GRID, out=tmp_path, threads=1, **early_stop)
        assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    assert caplog.text.count("before the map is done") == 2
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", progress=False)["state"]) == {"complete"}
    pd.testing.assert_frame_equal(map_points(tmp_path), map_points(mapped_run), check_exact=True)


def test_a_stored_search_of_format_5_finishes_its_map(tmp_path):
    shutil.copytree(DATA / "format-5" / "map", tmp_path, dirs_exist_ok=True)
    gpu_nmmv.resume(tmp_path, backend="cpu", progress=False)
    expected = pd.read_csv(DATA / "format-5" / "map.csv", engine="pyarrow")
    pd.testing.assert_frame_equal(map_points(tmp_path)[list(expected)], expected, check_dtype=False, rtol=1e-12)


def test_the_drawn_map_passes_through_the_measured_points(mapped_run):
    [mesh] = colour_meshes(heat_map_of(mapped_run))
    corner_betas, corner_noise = np.moveaxis(mesh.get_coordinates(), -1, 0)
    cell_betas = (corner_betas[0, 1:] + corner_betas[0, :-1]) / 2
    cell_noise = (corner_noise[1:, 0] + corner_noise[:-1, 0]) / 2
    for point in map_points(mapped_run).itertuples():
        row = np.abs(cell_noise - point.noise).argmin()
        column = np.abs(cell_betas - point.beta).argmin()
        assert mesh.get_array()[row, column] == pytest.approx(point.abs_m, abs=0.01)


def test_the_drawn_map_has_no_steps_along_beta(mapped_run):
    [mesh] = colour_meshes(heat_map_of(mapped_run))
    assert np.abs(np.diff(mesh.get_array(), axis=1)).max() < 0.03


@pytest.mark.parametrize(("beta", "panel_count", "x_label"), [("0.1,1", 2, r"rate $\beta$"), (0.3, 1, "degree $k$")])
def test_a_study_has_a_panel_for_each_member_or_an_axis_for_their_setting(beta, panel_count, x_label):
    study = gpu_nmmv.phase_diagram(**SEARCH | {"network": "rr", "beta": beta}, vary={"k": [8, 12]}, map="0.2:0.48:5")
    assert map_points(study).groupby(["k", "beta"]).size().tolist() == [5] * 2 * panel_count
    *panels, _colour_bar = heat_map_of(study).axes
    assert [axes.get_xlabel() for axes in panels] == [x_label] * panel_count


def test_a_few_points_at_a_larger_size_leave_a_scans_map_whole():
    grid = {"size": 100, "beta": "0.1,1", "noise": "0.1:0.4:4", "extend": [{"size": 200, "noise": "0.29,0.31"}]}
    run = gpu_nmmv.scan("rr:k=6", **grid, burn_in=50, sweeps=100, backend="cpu", progress=False)
    colour_bar = heat_map_of(run).axes[-1]
    assert colour_bar.get_ylabel().endswith("= 100")


def test_a_single_given_graph_is_mapped_at_its_size():
    run = gpu_nmmv.phase_diagram(**SEARCH | {"network": 1 - np.eye(20), "tolerance": 0.02}, map="0:0.5:6")
    assert set(map_points(run)["size"]) == {20}
    assert colour_meshes(heat_map_of(run))


@pytest.mark.parametrize(
    ("noise_grid", "cause"),
    [("0.3", "two or more"), ("0.1:2:5", "map must lie"), ("0.4:0.1:5", "is empty"), ("0.1:0.4:99999", "too big")],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, noise_grid, cause):
    with pytest.raises(InputError, match=cause):
        gpu_nmmv.phase_diagram(**SEARCH, map=noise_grid, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
