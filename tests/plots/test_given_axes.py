"""Every kind of figure can be drawn into the user's own axes, and leaves the rest of their figure alone."""

import matplotlib
import numpy as np
import pytest
from figure_checks import legend_texts
from helpers import scan
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from test_legibility import KINDS

import gpu_nmmv
from gpu_nmmv import InputError
from gpu_nmmv.plots.stationary import LABELS


@pytest.fixture
def axes():
    return Figure().add_subplot()


def styles_of_series(axes):
    return [(to_hex(series[0].get_color()), series[0].get_marker()) for series in axes.containers]


@pytest.mark.parametrize(("name", "kind"), [(name, kind) for name in KINDS for kind in KINDS[name].split()])
def test_every_kind_keeps_to_the_given_axes(runs, name, kind):
    figure = Figure(figsize=(12, 8))
    left, right = figure.subfigures(1, 2, width_ratios=(5, 1))
    given, other = left.subplots(2, 4), right.subplots()
    position = other.get_position().bounds

    assert gpu_nmmv.plot(runs(name), kinds=kind, ax=given) == {kind: figure}
    assert given[0, 0].has_data()
    assert (other.has_data(), other.get_position().bounds) == (False, position)
    assert (tuple(figure.get_size_inches()), figure.get_layout_engine()) == ((12, 8), None)
    assert not [*figure.legends, *figure.texts, *left.legends, *left.texts]


def test_a_heat_map_takes_its_colour_bar_from_its_own_panel(runs):
    given, other = Figure().subplots(1, 2)
    figure = gpu_nmmv.plot(runs("lattice"), kinds="heat-map", ax=given)["heat-map"]
    assert given.get_position().x1 < figure.axes[-1].get_position().x0 < other.get_position().x0


def test_two_runs_get_series_of_their_own(runs, axes):
    for name in ("plain", "denser"):
        gpu_nmmv.plot(runs(name), kinds="susceptibility", size=[250, 1000], ax=axes)
    colours, markers = zip(*styles_of_series(axes))
    assert len(set(colours)) == len(set(markers)) == 4


def test_the_legend_says_how_two_runs_differ(runs, axes):
    for name in ("plain", "denser"):
        gpu_nmmv.plot(runs(name), kinds="susceptibility", size=250, ax=axes)
    assert legend_texts(axes.figure)[:2] == ["RR ($k$ = 6), $N$ = 250", "RR ($k$ = 8), $N$ = 250"]


def test_a_second_beta_moves_from_the_title_to_the_legend(runs, axes):
    for beta in (0, 0.01):
        gpu_nmmv.plot(runs("lattice"), kinds="susceptibility", beta=beta, side=6, ax=axes)
    assert axes.get_title() == ""
    assert legend_texts(axes.figure)[:2] == [r"$\beta$ = 0, $L$ = 6", r"$\beta$ = 0.01, $L$ = 6"]


def test_entries_that_already_differ_stay_as_they_are(runs, axes):
    for size in (250, 1000):
        gpu_nmmv.plot(runs("plain"), kinds="susceptibility", size=size, ax=axes)
    assert legend_texts(axes.figure)[:2] == ["$N$ = 250", "$N$ = 1000"]


def test_runs_of_the_same_model_are_numbered(runs, axes):
    for _ in range(2):
        gpu_nmmv.plot(runs("plain"), kinds="susceptibility", size=250, ax=axes)
    assert legend_texts(axes.figure)[:2] == ["run 1, $N$ = 250", "run 2, $N$ = 250"]


def test_two_quantities_are_named_in_the_legend_and_on_the_axis(runs, axes):
    for kind in ("binder", "magnetization"):
        gpu_nmmv.plot(runs("denser"), kinds=kind, size=250, theory="none", ax=axes)
    names = [LABELS["binder"], LABELS["abs_m"]]
    assert legend_texts(axes.figure)[:2] == [f"{name}, $N$ = 250" for name in names]
    assert axes.get_ylabel().replace("\n", " ") == ", ".join(names)


def test_an_axis_names_both_kinds_of_noise(runs, axes):
    glauber = scan(None, "rr:k=4", rule="glauber", beta=1, size=64, noise=[2, 3], burn_in=20, sweeps=50)
    for run in (runs("denser"), glauber):
        gpu_nmmv.plot(run, kinds="susceptibility", ax=axes)
    assert axes.get_xlabel() == "noise $f$, temperature $T$"


def test_two_regimes_are_told_apart_by_their_names_alone(axes):
    grid = {"size": [64, 256], "beta": [0.5, 1], "noise": "0.05:0.45:11", "burn_in": 100, "sweeps": 400}
    study = gpu_nmmv.scan("rr:k=6", **grid, vary={"regime": ["aging", "antiaging"]}, start="ordered", progress=False)
    for regime in ("aging", "antiaging"):
        gpu_nmmv.plot(study, kinds="phase-diagram", members={"regime": regime}, theory="none", ax=axes)
    assert legend_texts(axes.figure)[:2] == ["aging", "antiaging"]


def test_the_sizes_of_a_run_differ_in_colour_when_the_cycle_is_used_up(runs, axes):
    axes.set_prop_cycle(color=["black", "crimson"])
    for _ in range(2):
        gpu_nmmv.plot(runs("denser"), kinds="susceptibility", ax=axes)
    assert len({colour for colour, _ in styles_of_series(axes)[2:]}) == 2


@pytest.fixture
def crowded_axes(runs):
    with matplotlib.rc_context({"font.size": 9, "legend.loc": "center"}):
        axes = Figure(figsize=(3.4, 2.7), layout="constrained").add_subplot()
        for name in ("plain", "denser", "plain"):
            gpu_nmmv.plot(runs(name), kinds="magnetization", ax=axes)
    axes.figure.draw_without_rendering()
    return axes


def test_a_crowded_legend_stays_legible(crowded_axes):
    assert min(text.get_fontsize() for text in crowded_axes.get_legend().get_texts()) >= 0.75 * 9


def test_a_legend_without_a_free_place_goes_below_the_axis(crowded_axes):
    box = crowded_axes.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= crowded_axes.xaxis.label.get_window_extent().y0


def test_a_legend_that_the_user_makes_anew_has_no_entry_twice(runs, axes):
    for beta in (0, 0.01):
        gpu_nmmv.plot(runs("lattice"), kinds="binder", beta=beta, ax=axes)
    entries = [text.get_text() for text in axes.legend().get_texts()]
    assert (entries.count("flagged"), len(set(entries))) == (1, len(entries))


def test_what_the_user_has_set_is_kept(runs, axes):
    axes.set(title="mine", xlabel="my noise", ylim=(0.1, 0.2))
    gpu_nmmv.plot(runs("lattice"), kinds="heat-map", ax=axes)
    assert (axes.get_title(), axes.get_xlabel(), axes.get_ylim()) == ("mine", "my noise", (0.1, 0.2))


def test_what_the_user_has_drawn_stays_in_view_and_in_the_legend(runs, axes):
    axes.plot([0, 0.5], [0.3, 0.4], label="mine")
    gpu_nmmv.plot(runs("lattice"), kinds="phase-diagram", ax=axes)
    assert "mine" in legend_texts(axes.figure)
    assert axes.viewLim.count_contains(np.array([[0, 0.3], [0.5, 0.4]])) == 2


def test_the_axes_own_colour_cycle_is_used(runs, axes):
    axes.set_prop_cycle(color=["#ff0000", "#00ff00"])
    gpu_nmmv.plot(runs("denser"), kinds="susceptibility", ax=axes)
    assert [colour for colour, _ in styles_of_series(axes)] == ["#ff0000", "#00ff00"]


def test_the_legend_covers_no_point_at_a_columns_width(runs):
    axes = Figure(figsize=(3.4, 2.6)).add_subplot()
    for name in ("plain", "denser"):
        gpu_nmmv.plot(runs(name), kinds="binder", size=[250, 1000], ax=axes)
    points = np.concatenate([series[0].get_xydata() for series in axes.containers])
    assert axes.get_legend().get_window_extent().count_contains(axes.transData.transform(points)) == 0


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("lattice", "binder", "give 2 axes, or narrow it with beta="),
        ("lattice", "snapshots", "give 8 axes, or narrow it with beta= or noise="),
        ("study", "phase-diagram", 'give 2 axes, or narrow it with members={"k"'),
        ("plain", "collapse", "give 3 axes$"),
    ],
)
def test_too_few_axes_are_refused_untouched(runs, axes, name, kind, message):
    with pytest.raises(InputError, match=message):
        gpu_nmmv.plot(runs(name), kinds=kind, ax=axes)
    assert (axes.has_data(), axes.get_xlabel()) == (False, "")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kinds": None}, "exactly one kind"),
        ({"kinds": "binder,trace"}, "exactly one kind"),
        ({"width": "column"}, "width has no effect"),
        ({"ax": Figure()}, "must be a Matplotlib Axes"),
        ({"ax": []}, "must be a Matplotlib Axes"),
    ],
)
def test_a_request_that_makes_no_sense_with_axes_is_refused(runs, axes, keywords, message):
    with pytest.raises(InputError, match=message):
        gpu_nmmv.plot(runs("denser"), **{"kinds": "binder", "ax": axes} | keywords)
