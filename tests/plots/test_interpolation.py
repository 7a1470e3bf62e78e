"""How the figures of a phase diagram interpolate between the simulated values of β."""

import logging

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh

import gpu_nmmv
from gpu_nmmv.plots import heat_map, interpolation, phase_boundary
from gpu_nmmv.plots.new_figure import NewFigure
from gpu_nmmv.plots.notation import Notation


def table_of(betas, f_c):
    return pd.DataFrame({"beta": betas, "f_c": f_c, "f_c_err": 1e-4, "estimator": "infinite-size limit", "flag": "ok"})


def shaded_areas(critical, theory=None):
    """Return the corners of each area that a phase diagram shades."""
    [axes] = phase_boundary.diagram(NewFigure(Notation()), critical, theory, 0.5).axes
    return [path.vertices for area in axes.collections[1:] for path in area.get_paths()]  # the first has the error bars


def is_shaded(critical, beta):
    return any(corners[:, 0].min() <= beta <= corners[:, 0].max() for corners in shaded_areas(critical))


def map_of(*critical_tables):
    """Draw a map with a panel for each table, in which |m| falls linearly to 0 at f_c, or at 0.3 if there is none."""
    critical = pd.concat([table.assign(k=index) for index, table in enumerate(critical_tables)], ignore_index=True)
    points = critical.merge(pd.DataFrame({"noise": np.linspace(0.1, 0.4, 7)}), how="cross")
    points = points.assign(
        abs_m=(1 - points["noise"] / points["f_c"].fillna(0.3)).clip(0), size=100, ordered_start=True
    )
    return heat_map.heat_map(NewFigure(Notation(), 3.4), points, critical, None, "beta", ["k"])


def colour_at(axes, beta, noise):
    """Return the |m| that a map shows at a place, or NaN if it is blank there."""
    [mesh] = axes.findobj(QuadMesh)
    corners = mesh.get_coordinates()
    cell = np.searchsorted(corners[:, 0, 1], noise), np.searchsorted(corners[0, :, 0], beta)
    return np.pad(mesh.get_array().filled(np.nan), 1, constant_values=np.nan)[cell]


@pytest.mark.parametrize(
    ("x", "values", "joined"),
    [
        ("beta", [0.02, 2], [False]),
        ("beta", [1, 2], [False]),
        ("beta", [1, 1.5], [True]),
        ("beta", [0.1, 0.2, 0.5, 5], [True, True, False]),
        ("beta", [0, 0.1, 0.2, 0.3], [False, True, True]),
        ("share", [0, 0.1, 0.2, 0.3], [True, True, True]),
        ("k", [4, 40, 400], [False, False]),
    ],
)
def test_only_narrow_gaps_are_joined(x, values, joined):
    critical = table_of(values, 0.3).rename(columns={"beta": x})
    assert interpolation.joined_gaps(critical, x, np.asarray).tolist() == joined


def test_a_pair_is_not_joined_on_the_strength_of_a_neighbour_without_a_value():
    assert not interpolation.joined_gaps(table_of([1, 2, 4], [0.3, 0.32, np.nan]), "beta", np.log)[0]


def test_a_sharp_bend_is_not_interpolated():
    critical = table_of([1, 2, 4, 8, 16], [0.2, 0.2, 0.2, 0.2, 0.4])
    assert interpolation.joined_gaps(critical, "beta", np.log).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("network", "model"),
    [("rr:k=20", {}), ("rr:k=4", {}), ("er:k=10", {"activation": "power-law"}), ("rr:k=6", {"regime": "antiaging"})],
)
def test_an_interpolated_boundary_is_close_to_the_true_one(network, model):
    betas = np.geomspace(0.003, 10, 201)
    true_f_c = gpu_nmmv.theory.critical(network, beta=betas, **model)["f_c"].to_numpy()
    errors = []
    for step in (10, 19, 22, 40):  # neighbours differ by the factors 1.5, 2.16, 2.44 and 5.06
        for first in range(step):
            critical = table_of(betas[first::step], true_f_c[first::step])
            for segment in interpolation.boundary_segments(critical, "beta", np.log):
                errors += list(segment.lower - np.interp(segment.positions, np.log(betas), true_f_c))
    shares = np.abs(errors) / true_f_c.max()
    assert np.quantile(shares, 0.95) < 0.015
    assert shares.max() < 0.07


def test_theory_does_not_shape_the_boundary():
    critical = table_of([0.1, 0.2, 0.4], [0.3, 0.31, 0.3])
    betas = np.geomspace(0.1, 0.4, 30)
    theory = pd.DataFrame({"beta": betas, "f_c": 0.305 + 0.004 * np.sin(50 * betas), "theory": "mean field"})
    np.testing.assert_array_equal(shaded_areas(critical, theory)[-1], shaded_areas(critical)[-1])


def test_a_phase_diagram_is_shaded_only_at_distant_values_themselves():
    assert [is_shaded(table_of([0.02, 2], 0.3), beta) for beta in (0.02, 0.2, 2)] == [True, False, True]


def test_no_boundary_is_drawn_through_a_beta_without_a_value():
    critical = table_of([1.4, 2, 4, 8, 11], [0.3, 0.32, np.nan, 0.25, 0.2])
    assert [is_shaded(critical, beta) for beta in (1.5, 3, 4, 6, 10)] == [True, False, False, False, True]


@pytest.mark.parametrize("f_c", [0.3, np.nan])
def test_a_heat_map_is_blank_in_a_wide_gap(f_c):
    axes = map_of(table_of([0.01, 0.02, 0.04, 2], f_c)).axes[0]
    colours = [colour_at(axes, beta, 0.2) for beta in (0.03, 0.3, 2)]
    assert colours == pytest.approx([1 / 3, np.nan, 1 / 3], abs=0.005, nan_ok=True)


def test_the_log_says_what_is_interpolated(caplog):
    with caplog.at_level(logging.INFO, "gpu_nmmv"):
        map_of(table_of([0.01, 0.02, 0.04, 2], 0.3))
    assert "is interpolated for beta from 0.01 to 0.04, by a piecewise cubic" in caplog.text
    assert "blank between the simulated values of beta from 0.04 to 2" in caplog.text


def test_smooth_panels_and_panels_of_strips_fill_the_same_frame():
    *panels, _colour_bar = map_of(table_of([1, 2, 4], 0.3), table_of([1, 2, 4], np.nan)).axes
    for axes in panels:
        corners = axes.transLimits.inverted().transform([(0.001, 0.001), (0.999, 0.999)])
        corners = axes.transScale.inverted().transform(corners)
        assert not np.isnan([colour_at(axes, *corner) for corner in corners]).any()
        assert axes.get_ylim() == (0.1, 0.4)


def test_a_phase_is_named_only_where_its_colours_have_room():
    assert map_of(table_of([0.01, 0.02, 0.04], 0.25)).axes[0].texts
    assert not map_of(table_of([0.01, 0.02, 0.04, 1000], 0.25)).axes[0].texts


def test_the_two_ends_of_a_jump_part_at_the_tricritical_point():
    critical = pd.DataFrame(
        {
            "q": [3, 4, 6, 7],
            "f_c": [0.33, 0.27, None, None],
            "f_c_err": 0.001,
            "f_low": [None, None, 0.15, 0.095],
            "f_high": [None, None, 0.156, 0.11],
            "f_low_err": 0.001,
            "f_high_err": 0.001,
            "tricritical_q": [None, 5, 5, None],
        }
    )
    [boundary] = interpolation.boundary_segments(critical, "q", np.asarray)
    np.testing.assert_array_equal(boundary.upper > boundary.lower, boundary.positions > 5)


def test_the_smooth_map_follows_a_boundary_that_leaves_it():
    def f_c(beta):
        return 0.2 + 0.4 * beta

    def abs_m(beta, noise):
        return np.clip(1 - noise / f_c(beta), 0, None)

    measured_betas = np.linspace(0, 1, 4)
    measured_noise = np.linspace(0.1, 0.4, 61)
    columns = [pd.DataFrame({"noise": measured_noise, "abs_m": abs_m(beta, measured_noise)}) for beta in measured_betas]
    betas = np.linspace(0, 1, 50)
    noise, drawn = heat_map.smooth_map(columns, measured_betas, betas, f_c(betas))
    assert drawn == pytest.approx(abs_m(betas, noise[:, None]), abs=0.01)
