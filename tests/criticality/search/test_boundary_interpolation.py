"""How the figures of a phase diagram interpolate between the simulated values of β."""

import numpy as np
import pandas as pd
import pytest

import gpu_nmmv
from gpu_nmmv.plots import heat_map, phase_boundary
from gpu_nmmv.plots.new_figure import NewFigure
from gpu_nmmv.plots.notation import Notation


def error_band(figure):
    """Return the polygons of the band around a diagram's boundary, which is the last area to be drawn."""
    [axes] = figure.axes
    return axes.collections[-1].get_paths()


def test_the_boundary_between_points_has_the_shape_of_theory():
    def predicted(betas):
        return gpu_nmmv.theory.critical("rr:k=20", beta=betas)[["beta", "f_c"]]

    offset = 0.003
    points = predicted([0.02, 0.2, 2])
    points = points.assign(f_c=points["f_c"] - offset, f_c_err=1e-4, estimator="infinite-size limit", flag="ok")
    theory = predicted("0.02:2:30:log").assign(theory="HMF")
    [polygon] = error_band(phase_boundary.diagram(NewFigure(Notation()), points, theory, 0.5))
    betas, drawn_f_c = polygon.vertices[10:190:20].T
    assert drawn_f_c == pytest.approx(predicted(betas)["f_c"] - offset, abs=3e-4)


def test_no_boundary_is_drawn_through_a_beta_without_a_value():
    points = pd.DataFrame({"beta": [0.01, 0.03, 0.1, 0.3, 1], "f_c": [0.3, 0.32, np.nan, 0.25, 0.2], "f_c_err": 0.01})
    points = points.assign(estimator="infinite-size limit", flag="ok")
    polygons = error_band(phase_boundary.diagram(NewFigure(Notation()), points, None, 0.5))
    betas, _ = np.concatenate([polygon.vertices for polygon in polygons]).T
    assert (betas.min(), betas.max()) == pytest.approx((0.01, 1))
    assert not ((betas > 0.031) & (betas < 0.29)).any()


def test_the_two_ends_of_a_jump_part_at_the_tricritical_point():
    critical = pd.DataFrame(
        {
            "q": [3, 4, 6, 7],
            "f_c": [0.33, 0.27, None, None],
            "f_c_err": 0.001,
            "f_low": [None, None, 0.135, 0.086],
            "f_high": [None, None, 0.151, 0.123],
            "tricritical_q": [None, 5, 5, None],
        }
    )
    boundary = phase_boundary.interpolate_boundary(critical, None, "q", np.asarray)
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
