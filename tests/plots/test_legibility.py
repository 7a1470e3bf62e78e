"""Every kind of figure can be read, at a journal's column width too, and says nothing in a program's words."""

import re
from functools import cache

import matplotlib.category
import pytest
from figure_checks import all_text, faults_of, legend_texts, tick_labels
from helpers import scan
from matplotlib.figure import Figure

import gpu_nmmv
from gpu_nmmv.engine.observables.builtin import OBSERVABLES
from gpu_nmmv.model.agents import TRAIT_NAMES
from gpu_nmmv.networks.varying import _VARIABLE_NAMES
from gpu_nmmv.plots import nodes
from gpu_nmmv.plots.notation import CHOICES, PHRASES, QUANTITIES, Notation

KINDS = {
    "plain": "magnetization binder susceptibility extrapolation equation-of-state collapse observed-age_distribution",
    "lattice": "phase-diagram heat-map boundary trace ages snapshots",
    "rates": "magnetization observed-mean_age",
    "jump": "hysteresis binder",
    "study": "phase-diagram heat-map against-k against-negative_links magnetization",
    "networks": "against-network",
    "cascades": "observed-adopters final-adopters map-adopters",
    "coarsening": "observed-correlation observed-persistence snapshots-in-time",
    "nodes": "observed-by_node observed-by_node-degree",
}

FORMULA = r"\$[^$]+\$"


@pytest.fixture(scope="module")
def figures(runs):
    return cache(lambda name, width: gpu_nmmv.plot(runs(name), kinds=KINDS[name].split(), width=width))


@pytest.mark.parametrize("width", ["column", None])
@pytest.mark.parametrize("name", KINDS)
def test_no_text_collides_or_is_clipped_or_repeated(figures, name, width):
    assert not [(kind, fault) for kind, figure in figures(name, width).items() for fault in faults_of(figure)]


def test_the_label_of_a_single_row_of_snapshots_fits(runs):
    figures = gpu_nmmv.plot(runs("coarsening"), kinds="snapshots-in-time", beta=0.1, width=2.6)
    assert not faults_of(figures["snapshots-in-time"])


def test_the_check_finds_each_kind_of_fault():
    figure = Figure(figsize=(2, 2))
    axes = figure.add_subplot(xticks=[0.5, 0.51], title="a title that is far too long for this figure")
    figure.legend(axes.plot([0, 1]) * 2, ["twice"] * 2, loc="center")
    for fault in ("collides", "is clipped", "is repeated", "covers a panel"):
        assert fault in " ".join(faults_of(figure))


@pytest.mark.parametrize("name", KINDS)
def test_no_figure_shows_a_keyword_or_a_sentence_on_flags(figures, name):
    for kind, figure in figures(name, "column").items():
        words = re.sub(FORMULA, "", all_text(figure))
        assert not re.search(r"_|\w=\w|are flagged", words), kind


@pytest.mark.parametrize(("width", "inches"), [("column", 3.4), ("page", 7), (5, 5), ("4.5", 4.5)])
def test_a_figure_has_the_requested_width(runs, width, inches):
    assert gpu_nmmv.plot(runs("denser"), kinds="susceptibility", width=width)["susceptibility"].get_figwidth() == inches


def test_a_run_without_aging_does_not_mention_beta(figures):
    assert not any(re.search(r"\\beta(?!_c)", all_text(figure)) for figure in figures("plain", None).values())


def test_beta_0_is_named_among_other_values(figures):
    assert r"$\beta$ = 0" in [axes.get_title() for axes in figures("lattice", None)["trace"].axes]


@pytest.mark.parametrize("kind", KINDS["rates"].split())
def test_log_spaced_beta_get_a_logarithmic_axis(figures, kind):
    assert figures("rates", None)[kind].axes[0].get_xscale() == "log"


def test_the_panels_of_a_heat_map_share_their_axes(figures):
    first, *others, _colour_bar = figures("study", None)["heat-map"].axes
    assert [(axes.get_xlim(), axes.get_ylim()) for axes in others] == [(first.get_xlim(), first.get_ylim())] * 3


def test_long_names_along_an_axis_are_slanted(figures):
    axis = figures("networks", "column")["against-network"].axes[0].xaxis
    assert isinstance(axis.get_major_locator(), matplotlib.category.StrCategoryLocator)
    assert [label.get_rotation() > 0 for label in tick_labels(axis)] == [True] * 4


@pytest.mark.parametrize("setting", _VARIABLE_NAMES)
def test_every_setting_that_can_be_varied_has_a_symbol_or_plain_words(setting):
    assert setting in CHOICES or re.fullmatch(FORMULA, QUANTITIES[setting].symbol)


@pytest.mark.parametrize("trait", TRAIT_NAMES)
def test_every_trait_of_agents_has_a_symbol_or_plain_words(trait):
    assert trait in PHRASES or re.fullmatch(FORMULA, Notation().quantity(trait).symbol)


@pytest.mark.parametrize("name", OBSERVABLES)
def test_every_observable_has_symbols_on_both_axes(name):
    observable = OBSERVABLES[name]
    labels = [nodes.QUANTITY_LABELS[column] for column in observable.node_columns] or [observable.label]
    if not (observable.is_scalar or observable.node_columns):
        labels.append(Notation().axis((observable.bins or observable.axis).name))
    assert all(re.search(FORMULA, label) for label in labels)


@pytest.mark.parametrize(
    ("setting", "value", "phrase"),
    [
        ("network", "sf:gamma=2.5,kmin=3", r"SF ($\gamma$ = 2.5, $k_\mathrm{min}$ = 3)"),
        ("network", "data/my_net:k=3", "data/my_net:k=3"),
        ("rule", "q-voter:q=3,repeat=yes", "$q$-voter ($q$ = 3, with repetition)"),
        ("agents", "0.1:contrarian=yes", "10% contrarians"),
        ("start", "hubs=5", "5 hubs"),
        ("aging_on", "social", "social part ages"),
    ],
)
def test_a_value_that_is_text_is_put_into_words(setting, value, phrase):
    assert Notation().describe({setting: value}) == phrase


def test_a_users_names_stay_literal_text():
    study = scan(None, beta=0.1, vary={"rule": {"_mine": "majority", "$5 or $6": "voter"}})
    figure = gpu_nmmv.plot(study, kinds="magnetization")["magnetization"]
    assert legend_texts(figure)[:2] == [r"$\,$_mine", r"\$5 or \$6"]


def test_a_notebook_gets_a_picture(figures):
    assert figures("plain", None)["binder"]._repr_png_().startswith(b"\x89PNG")
