"""Figures show the values that the user chooses, mark what is doubtful, and say what they leave out."""

import matplotlib.image
import pytest
from figure_checks import crosses, legend_texts

import gpu_nmmv
from gpu_nmmv import InputError


def figure_of(run, kind, **keywords):
    return gpu_nmmv.plot(run, kinds=kind, **keywords)[kind]


def test_only_the_chosen_beta_gets_a_panel(runs):
    assert [axes.get_title() for axes in figure_of(runs("lattice"), "binder", beta=0.01).axes] == [r"$\beta$ = 0.01"]


@pytest.mark.parametrize("keywords", [{"size": 36}, {"side": 6}])
def test_only_the_chosen_size_is_drawn(runs, keywords):
    [series] = figure_of(runs("lattice"), "binder", beta=0, **keywords).axes[0].containers
    expected = gpu_nmmv.results(runs("lattice")).query("size == 36 and beta == 0")["binder"]
    assert series[0].get_ydata().tolist() == expected.tolist()


def test_a_figure_of_one_size_shows_the_chosen_one(runs):
    assert figure_of(runs("lattice"), "heat-map", side=6).axes[-1].get_ylabel().endswith("$L$ = 6")


@pytest.mark.parametrize("members", [{"k": 8, "negative_links": [0]}, ["k=8", "negative-links=0"]])
def test_only_the_chosen_members_are_drawn(runs, members):
    [axes] = figure_of(runs("study"), "phase-diagram", members=members).axes
    expected = gpu_nmmv.critical(runs("study")).query("k == 8 and negative_links == 0")["f_c"]
    assert [series[0].get_ydata().tolist() for series in axes.containers] == [expected.tolist()]


def test_a_single_member_has_the_figures_of_a_run(runs):
    [axes] = figure_of(runs("study"), "binder", members={"k": 8, "negative_links": 0}, beta=1).axes
    expected = gpu_nmmv.results(runs("study")).query("k == 8 and negative_links == 0 and beta == 1 and size == 64")
    assert axes.containers[0][0].get_ydata().tolist() == expected["binder"].tolist()


def test_a_choice_of_sizes_leaves_f_c_as_in_the_table(runs):
    [axes] = figure_of(runs("plain"), "binder", size=250, noise=[0.2, 0.21]).axes
    [line] = [line for line in axes.lines if "f_c" in line.get_label()]
    assert line.get_xdata()[0] == gpu_nmmv.critical(runs("plain"))["f_c"].item()


@pytest.mark.parametrize("beta", [0.0316228, "0.03162", 10**-1.5])
def test_beta_can_be_given_as_a_table_or_a_figure_prints_it(runs, beta):
    assert figure_of(runs("rates"), "magnetization", beta=beta).axes[0].get_title() == r"$\beta$ = 0.03162"


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("rates", {"beta": 0.03}, "no beta 0.03: it has 0.01, 0.0316228, 0.1, "),
        ("lattice", {"size": 100}, "no size 100: it has 36, 144"),
        ("lattice", {"side": 10}, "no side 10: it has 6, 12"),
        ("lattice", {"side": 6, "size": 36}, "not both"),
        ("plain", {"side": 10}, "is for lattices"),
        ("plain", {"members": {"k": 6}}, "varies no setting"),
        ("study", {"members": {"k": 7}}, "no k 7: it has 6, 8"),
        ("study", {"members": {"q": 3}}, "does not vary q: it varies k, negative_links"),
        ("study", {"members": "k"}, "NAME=VALUES"),
        ("study", {"members": {"k": 6}, "kinds": "binder"}, "needs a single member"),
        ("plain", {"beta": 1}, "has no aging"),
        ("plain", {"theory": "qmf"}, "unknown theory"),
        ("coarsening", {"kinds": "persistence"}, "did you mean 'observed-persistence'"),
        ("plain", {"width": "wide"}, "column, page, or from 2 to 50 inches"),
    ],
)
def test_a_value_that_the_run_lacks_is_refused_with_those_that_it_has(runs, name, keywords, message):
    with pytest.raises(InputError, match=message):
        gpu_nmmv.plot(runs(name), **keywords)


def test_an_unknown_kind_is_answered_with_the_kinds_that_can_be_drawn(runs):
    with pytest.raises(InputError) as refusal:
        gpu_nmmv.plot(runs("coarsening"), kinds="xyz")
    kinds = str(refusal.value).split("choose from ")[1].split(", ")
    assert list(gpu_nmmv.plot(runs("coarsening"), kinds=kinds)) == kinds


def test_a_kind_may_have_hyphens_for_underscores(runs):
    assert list(gpu_nmmv.plot(runs("study"), kinds="against-negative-links")) == ["against-negative_links"]


@pytest.mark.parametrize(("kind", "column"), [("magnetization", "abs_m"), ("binder", "binder")])
def test_a_search_shows_every_row_of_its_results(runs, kind, column):
    [axes] = figure_of(runs("jump"), kind).axes
    drawn = [tuple(point) for series in axes.containers for point in series[0].get_xydata()]
    assert sorted(drawn) == sorted(map(tuple, gpu_nmmv.results(runs("jump"))[["noise", column]].to_numpy()))


def test_the_command_takes_the_same_choices(nmmv, runs):
    flags = "--kind magnetization --beta 1 --size 64 --members k=6 --members negative_links=0 --width column --out ."
    _, pixels, _ = matplotlib.image.imread(nmmv(f"plot {runs('study')} {flags}").stdout.strip()).shape
    assert pixels == 3.4 * 300


def test_exactly_the_doubtful_points_have_a_cross(runs):
    flagged = gpu_nmmv.results(runs("lattice")).query("beta == 0.01 and flag != 'ok'")
    [axes] = figure_of(runs("lattice"), "susceptibility", beta=0.01).axes
    assert crosses(axes) == list(zip(flagged["noise"], flagged["chi"])) != []


def test_exactly_the_doubtful_f_c_of_a_study_have_a_cross(runs):
    flagged = gpu_nmmv.critical(runs("networks")).query("flag != 'ok'").dropna(subset="f_c")
    [axes] = figure_of(runs("networks"), "against-network").axes
    assert sorted(f_c for _, f_c in crosses(axes)) == sorted(flagged["f_c"]) != []


def test_the_sentence_on_doubtful_points_goes_to_the_terminal(nmmv, runs):
    flagged = (gpu_nmmv.results(runs("lattice"))["flag"] != "ok").sum()
    assert f"{flagged} of 52 points are flagged" in nmmv(f"plot {runs('lattice')} --kind magnetization --out .").stderr


def test_a_member_without_order_is_marked(runs):
    assert "no order" in legend_texts(figure_of(runs("networks"), "against-network"))


def test_a_member_without_order_is_reported(runs, caplog):
    figure_of(runs("networks"), "against-network")
    assert "no f_c to draw (no-order) at network=rr:k=2" in caplog.text


def test_values_that_a_figure_leaves_out_are_reported(runs, caplog):
    figure_of(runs("lattice"), "trace")
    assert "4 of the 13 values of noise" in caplog.text


def test_chosen_values_are_never_left_out(runs):
    assert len(legend_texts(figure_of(runs("lattice"), "trace", noise="0.04:0.09:6"))) == 6
