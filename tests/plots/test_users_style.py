"""Figures follow the user's Matplotlib style, and leave it as it was."""

import shutil

import matplotlib
import matplotlib.image
import matplotlib.style
import pytest
from figure_checks import faults_of
from helpers import scan
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from matplotlib.text import Text

import gpu_nmmv
from gpu_nmmv.plots import style

USERS_STYLE = {
    "font.family": "serif", "font.size": 12, "legend.fontsize": 7, "lines.linewidth": 2.5, "lines.markersize": 9,
    "axes.prop_cycle": matplotlib.cycler(color=["#ff0000", "#00ff00"]), "figure.figsize": (6, 3.5), "savefig.dpi": 50,
    "image.cmap": "magma", "xtick.direction": "inout",
}  # fmt: skip


@pytest.fixture(scope="module")
def styled(runs, tmp_path_factory):
    """Return the figures in the user's style, and the folder in which they are saved."""
    folder = tmp_path_factory.mktemp("styled")
    with matplotlib.rc_context(USERS_STYLE):
        return gpu_nmmv.plot(runs("lattice"), kinds="binder,heat-map", out=folder), folder


def test_series_have_the_users_colours_and_sizes(styled):
    lines = [series[0] for series in styled[0]["binder"].axes[0].containers]
    drawn = [(to_hex(line.get_color()), line.get_linewidth(), line.get_markersize()) for line in lines]
    assert drawn == [("#ff0000", 2.5, 9), ("#00ff00", 2.5, 9)]


def test_texts_have_the_users_font(styled):
    texts = [text for figure in styled[0].values() for text in figure.findobj(Text) if text.get_text()]
    assert {(*text.get_fontfamily(), text.get_fontsize()) for text in texts} == {("serif", 12), ("serif", 7)}


def test_a_saved_figure_has_the_users_size_and_resolution(styled):
    assert matplotlib.image.imread(styled[1] / "binder.png").shape[:2] == (175, 300)


def test_a_map_has_the_users_colours(styled):
    assert {
        mesh.get_cmap().name for mesh in styled[0]["heat-map"].findobj(QuadMesh) if mesh.get_array() is not None
    } == {"magma"}


def test_our_colours_replace_only_matplotlibs_default(runs):
    [axes] = gpu_nmmv.plot(runs("denser"), kinds="susceptibility")["susceptibility"].axes
    assert [series[0].get_color() for series in axes.containers] == [style.BLUE, style.VERMILION]


def test_no_line_is_black_on_a_dark_background(runs):
    with matplotlib.style.context("dark_background"):
        figures = gpu_nmmv.plot(runs("plain"), kinds="magnetization,binder,extrapolation,equation-of-state")
    colours = {to_hex(line.get_color()) for figure in figures.values() for line in figure.axes[0].lines}
    assert "#ffffff" in colours
    assert "#000000" not in colours


def test_the_style_is_left_as_it_was(runs, tmp_path):
    before = matplotlib.rcParams.copy()
    gpu_nmmv.plot(runs("denser"), kinds="susceptibility", width="column", out=tmp_path, image_format="pdf")
    assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.skipif(not shutil.which("dvipng"), reason="needs LaTeX")
def test_latex_can_typeset_a_users_names():
    study = scan(None, beta=0.1, vary={"rule": {"_a & b^2 #1": "majority", "5% of $6 {\\x}": "voter"}})
    with matplotlib.rc_context({"text.usetex": True}):
        assert not faults_of(gpu_nmmv.plot(study, kinds="magnetization")["magnetization"])
