"""`phase-diagram --map`."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, stop_after
from matplotlib.collections import QuadMesh

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.criticality.search import plane
from gpu_nmmv.plots import heat_map, phases

SEARCH = {"network": "rr:k=10", "beta": "0.05,0.2,1", "tolerance": 0.01, "backend": "cpu", "progress": False}
GRID = "0.2:0.48:8"


@pytest.fixture(autouse=True, scope="module")
def small_maps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plane, "USUAL_NODES", 500)
        yield


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    gpu_nmmv.phase_diagram(**SEARCH, map=GRID, out=(run := tmp_path_factory.mktemp("mapped")))
    return run


def map_of(run):
    points = gpu_nmmv.results(run)
    return points[points["map"]].reset_index(drop=True)


def meshes(figure):
    return [mesh for axes in figure.axes[:-1] for mesh in axes.collections if isinstance(mesh, QuadMesh)]


def test_every_point_of_the_grid_is_measured_until_it_has_settled(mapped):
    points = map_of(mapped)
    assert len(points) == 3 * 8
    assert set(points["flag"]) == {"ok"}
    assert points["sweeps"].min() == plane.LENGTHS[0] < points["sweeps"].max()


def test_the_map_agrees_with_an_independent_scan(mapped):
    points, how = map_of(mapped), {name: SEARCH[name] for name in ("network", "beta", "backend", "progress")}
    other = gpu_nmmv.scan(**how, size=512, noise=GRID, seed=5, sweeps=4000)
    errors = np.hypot(points["abs_m_err"], other["abs_m_err"])
    assert ((points["abs_m"] - other["abs_m"]).abs() < 4 * errors + 0.004).all()


def test_the_map_changes_nothing_of_the_boundary(mapped):
    pd.testing.assert_frame_equal(
        gpu_nmmv.critical(mapped), gpu_nmmv.critical(gpu_nmmv.phase_diagram(**SEARCH)), check_exact=True
    )


def test_a_map_that_is_added_later_and_extended_equals_one_made_at_once(mapped, tmp_path):
    noise = map_of(mapped)["noise"].unique().tolist()
    for grid in (None, noise[::2], noise[1::2], None):
        gpu_nmmv.phase_diagram(**SEARCH, map=grid, out=tmp_path)
    pd.testing.assert_frame_equal(map_of(tmp_path), map_of(mapped), check_exact=True)


def test_a_map_that_is_interrupted_resumes_from_its_folder(mapped, tmp_path, monkeypatch, updates, caplog):
    gpu_nmmv.phase_diagram(**SEARCH, out=tmp_path)
    for strides in (30, 60):
        with monkeypatch.context() as patch:
            gpu_nmmv.phase_diagram(
                **SEARCH,
                map=GRID,
                out=tmp_path,
                threads=1,
                **stop_after(patch, updates, strides),
            )
        assert "partial" in set(gpu_nmmv.status(tmp_path)["state"])
    assert caplog.text.count("before the map is done") == 2
    assert set(gpu_nmmv.resume(tmp_path, backend="cpu", progress=False)["state"]) == {"complete"}
    pd.testing.assert_frame_equal(map_of(tmp_path), map_of(mapped), check_exact=True)


def test_a_stored_search_of_format_5_finishes_its_map(tmp_path):
    shutil.copytree(DATA / "format-5" / "map", tmp_path, dirs_exist_ok=True)
    gpu_nmmv.resume(tmp_path, backend="cpu", progress=False)
    expected = pd.read_csv(DATA / "format-5" / "map.csv", engine="pyarrow")
    pd.testing.assert_frame_equal(map_of(tmp_path)[list(expected)], expected, check_dtype=False, rtol=1e-12)


def test_the_smooth_map_passes_through_the_measured_points(mapped):
    [mesh] = meshes(gpu_nmmv.plot(mapped, kinds="heat-map")["heat-map"])
    drawn, corners = mesh.get_array(), mesh.get_coordinates()
    beta, noise = (corners[0, 1:, 0] + corners[0, :-1, 0]) / 2, (corners[1:, 0, 1] + corners[:-1, 0, 1]) / 2
    for point in map_of(mapped).itertuples():
        assert drawn[np.abs(noise - point.noise).argmin(), np.abs(beta - point.beta).argmin()] == pytest.approx(
            point.abs_m, abs=0.01
        )
    assert np.abs(np.diff(drawn, axis=1)).max() < 0.03


def test_the_smooth_map_follows_a_boundary_that_leaves_it():
    def f_c(beta):
        return 0.2 + 0.4 * beta

    def abs_m(beta, noise):
        return np.clip(1 - noise / f_c(beta), 0, None)

    places, along, noise = np.linspace(0, 1, 4), np.linspace(0, 1, 50), np.linspace(0.1, 0.4, 61)
    columns = [pd.DataFrame({"noise": noise, "abs_m": abs_m(beta, noise)}) for beta in places]
    rows, drawn = heat_map._smooth_map(columns, places, along, f_c(along))
    assert drawn == pytest.approx(abs_m(along, rows[:, None]), abs=0.01)


@pytest.mark.parametrize(("beta", "panels", "across"), [("0.1,1", 2, r"rate $\beta$"), (0.3, 1, "degree $k$")])
def test_a_study_has_a_panel_for_each_member_or_an_axis_for_their_setting(beta, panels, across):
    study = gpu_nmmv.phase_diagram(**SEARCH | {"network": "rr", "beta": beta}, vary={"k": [8, 12]}, map="0.2:0.48:5")
    assert map_of(study).groupby(["k", "beta"]).size().tolist() == [5] * 2 * panels
    figure = gpu_nmmv.plot(study, kinds="heat-map")["heat-map"]
    assert [axes.get_xlabel() for axes in figure.axes[:-1]] == [across] * panels


def test_a_few_points_at_a_larger_size_leave_a_scans_map_whole():
    grid = {"size": 100, "beta": "0.1,1", "noise": "0.1:0.4:4", "extend": [{"size": 200, "noise": "0.29,0.31"}]}
    run = gpu_nmmv.scan("rr:k=6", **grid, burn_in=50, sweeps=100, backend="cpu", progress=False)
    assert gpu_nmmv.plot(run, kinds="heat-map")["heat-map"].axes[-1].get_ylabel().endswith("= 100")


def test_the_two_ends_of_a_jump_part_at_the_tricritical_point():
    rows = {"q": [3, 4, 6, 7], "f_c": [0.33, 0.27, None, None], "f_c_err": 0.001, "tricritical_q": [None, 5, 5, None]}
    rows |= {"f_low": [None, None, 0.135, 0.086], "f_high": [None, None, 0.151, 0.123]}
    boundary = phases.interpolated(pd.DataFrame(rows), None, "q", np.asarray)
    np.testing.assert_array_equal(boundary.upper > boundary.lower, boundary.along > 5)


def test_one_given_graph_is_mapped_at_its_own_size():
    found = gpu_nmmv.phase_diagram(**SEARCH | {"network": 1 - np.eye(20), "tolerance": 0.02}, map="0:0.5:6")
    assert set(map_of(found)["size"]) == {20}
    assert meshes(gpu_nmmv.plot(found, kinds="heat-map")["heat-map"])


@pytest.mark.parametrize(
    ("grid", "cause"),
    [("0.3", "two or more"), ("0.1:2:5", "map must lie"), ("0.4:0.1:5", "is empty"), ("0.1:0.4:99999", "too big")],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, grid, cause):
    with pytest.raises(InputError, match=cause):
        gpu_nmmv.phase_diagram(**SEARCH, map=grid, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
