"""A panel's limits follow its data, and nothing in it can be mistaken for data."""

import numpy as np
import pandas as pd
import pytest
from figure_checks import legend_texts
from matplotlib.figure import Figure

from gpu_nmmv.plots import stationary, studies
from gpu_nmmv.plots.given_axes import GivenAxes
from gpu_nmmv.plots.new_figure import NewFigure
from gpu_nmmv.plots.notation import Notation


@pytest.fixture(params=["new figure", "given axes"])
def canvas(request):
    if request.param == "new figure":
        return NewFigure(Notation(), 3.4)
    return GivenAxes(Notation(), list(Figure().subplots(2)), "binder", {})


def binder_figure(canvas, **columns):
    points = pd.DataFrame({"beta": 1, "size": 100, "noise": [0.1, 0.2, 0.3, 0.4], "binder": [0.6, 0.5, 0.3, 0.1]})
    points = points.assign(binder_err=0.01, flag="ok").assign(**columns)
    return stationary.with_transitions(canvas, points, "binder", None, is_joined=True)


def test_a_wild_error_bar_does_not_set_the_limits(canvas):
    low, high = binder_figure(canvas, binder_err=[0.01, 15, 0.01, 0.01]).axes[0].get_ylim()
    assert 0 < low < 0.09 < 0.61 < high < 0.7


def test_error_bars_that_are_all_large_are_shown_whole(canvas):
    low, high = binder_figure(canvas, binder_err=2).axes[0].get_ylim()
    assert low < -1.9 < 2.6 < high


def test_sizes_keep_their_order_if_the_first_panel_lacks_some(canvas):
    figure = binder_figure(canvas, beta=[1, 1, 2, 2], size=[1024, 2048, 256, 512])
    assert legend_texts(figure) == [f"$N$ = {size}" for size in (256, 512, 1024, 2048)]


def test_marks_for_a_missing_f_c_lie_apart_between_the_panel_and_its_title(canvas):
    critical = pd.DataFrame({"k": [4, 6, 4, 6], "beta": [1, 1, 2, 2], "f_c": [0.2, np.nan, 0.3, np.nan]})
    critical = critical.assign(f_c_err=0.01, flag=["ok", "no-order", "ok", "short"], q=3)
    critical = pd.concat([critical, critical.assign(q=4)], ignore_index=True)
    figure = studies.compare_critical_noise(canvas, critical, critical[:0], "k", "beta", ["q"])
    figure.draw_without_rendering()
    axes = figure.axes[0]
    [band] = axes.child_axes
    lower, upper = (mark.get_window_extent() for mark in band.lines)
    assert axes.bbox.y1 <= lower.y0 < lower.y1 <= upper.y0 < upper.y1 <= axes.title.get_window_extent().y0
    assert lower.x0 < axes.transData.transform((6, 0))[0] < lower.x1 < axes.bbox.x1
