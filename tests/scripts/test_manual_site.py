"""The site is built from pages that are written for GitHub, with its formulas, its notebooks and its reference."""

import logging
import re
from pathlib import Path

import nbformat
import pytest
from manual import reference
from manual.formulas import FormulaError, with_formulas_rendered
from manual.notebooks import revise_notebook
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

import gpu_nmmv
from gpu_nmmv.cli import commands

ROOT = Path(__file__).parents[2]

INDEX = r"""# Start

## The rate β, and `f_c`

See the [notebook](../notebooks/example.ipynb) and the [changes](../CHANGELOG.md#100) for $\langle |m| \rangle$.

$$
\begin{aligned} a &= \frac{1}{2} \\ b &< \ln N \end{aligned} \qquad (1)
$$
"""

CELLS = [
    "from tqdm import tqdm\nprint(sum(tqdm([20, 22])))",
    "import pandas as pd\npd.DataFrame({'f_c': [0.3549]})",
    "import matplotlib.pyplot as plt\nplt.figure(figsize=(2, 2))\nplt.plot([1, 2, 4]);",
]


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """Return the text of a notebook with its output."""
    path = tmp_path_factory.mktemp("notebook") / "example.ipynb"
    cells = [nbformat.v4.new_markdown_cell("# Example\n\n[Back](../docs/index.md#start)")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells + list(map(nbformat.v4.new_code_cell, CELLS))), path)
    return revise_notebook(path, path.parent).files[path].decode()


def build_site(root, pages):
    """Build these pages with the project's configuration, and return the folder of the site."""
    for name, text in ({"CHANGELOG.md": "# Changes\n\n## 1.0.0\n\n[Start](docs/index.md)\n"} | pages).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    folders = {"docs_dir": str(root / "docs"), "site_dir": str(root / "site")}
    config = load_config(str(ROOT / "mkdocs.yml"), strict=True, **folders)
    config.nav = None
    build(config)
    return root / "site"


@pytest.fixture(scope="module")
def site(tmp_path_factory, notebook):
    pages = {
        "docs/index.md": INDEX,
        "docs/reference/commands.md": reference.commands_page(),
        "docs/reference/python.md": reference.python_page(),
        "notebooks/example.ipynb": notebook,
    }
    return build_site(tmp_path_factory.mktemp("project"), pages)


def read(site, name):
    return (site / name).read_text("utf-8")


def test_every_file_that_a_page_loads_is_in_the_site(site):
    for page in (site / "index.html", site / "notebooks" / "example.html", site / "reference" / "python.html"):
        loaded = re.findall(r'<(?:script|img|link)\b[^>]*?(?:src|href)="([^"]*)"', page.read_text("utf-8"))
        assert loaded
        assert [name for name in loaded if not (page.parent / name).is_file()] == []


def test_links_out_of_the_folder_docs_lead_to_pages(site):
    assert '<a href="notebooks/example.html">notebook</a>' in read(site, "index.html")
    assert '<a href="changelog.html#100">changes</a>' in read(site, "index.html")


def test_headings_have_githubs_anchors(site):
    assert 'id="the-rate-β-and-f_c"' in read(site, "index.html")


def test_formulas_are_rendered(site):
    page = read(site, "index.html")
    assert page.count("<math") == 2
    assert page.count("<mtr>") == 2
    assert "<span>(1)</span>" in page


def test_a_notebook_is_shown_with_its_output(site):
    page = read(site, "notebooks/example.html")
    assert all(part in page for part in ("<code>42\n", "<td>0.3549</td>", 'src="example-1.png"'))


def test_the_reference_has_every_public_name(site):
    page = read(site, "reference/python.html")
    for module in (gpu_nmmv, gpu_nmmv.theory):
        for name in set(module.__all__) - {"__version__", "theory"}:
            assert f'<h3 id="{module.__name__}.{name}"' in page


@pytest.mark.parametrize(("name", "keyword"), [("Model.scan", "burn_in"), ("scan", "nu_inf"), ("results", "run")])
def test_the_reference_has_the_keywords_that_are_added_on_import(site, name, keyword):
    entry = re.split("<h[34] ", read(site, "reference/python.html").split(f'id="gpu_nmmv.{name}"')[1])[0]
    assert f"<b><code>{keyword}</code></b>" in entry


def test_the_reference_has_every_flag_under_its_command():
    sections = dict(re.findall(r"(?ms)^## nmmv ([^\n]*)(.*?)(?=^## |\Z)", reference.commands_page()))
    named = commands.nmmv.commands | {f"theory {name}": command for name, command in commands.theory.commands.items()}
    del named["theory"]
    assert set(sections) == set(named)
    for name, command in named.items():
        flags = {parameter.opts[0] for parameter in command.params if parameter.param_type_name == "option"}
        assert flags <= set(re.findall(r"--[\w-]+", sections[name])), name


def test_the_reference_shows_literal_values_as_code():
    page = reference.commands_page()
    assert "`auto` takes the one named `weight`" in page
    assert "\\`" not in page
    assert "``" not in page.replace("```", "")


def test_a_stale_reference_fails(tmp_path):
    path = tmp_path / "commands.md"
    path.write_text(reference.commands_page().replace("--burn-in", "--warm-up"), "utf-8")
    assert "--warm-up" in reference.revise_reference(path).outdated[0]


@pytest.mark.parametrize(("text", "complaint"), [("[a](#missing)", "#missing"), (r"$\fraction{1}{2}$", r"\fraction")])
def test_a_faulty_page_fails_the_build(tmp_path, caplog, text, complaint):
    with caplog.at_level(logging.WARNING), pytest.raises(Abort):
        build_site(tmp_path, {"docs/index.md": f"# Start\n\n{text}\n"})
    assert complaint in caplog.text


@pytest.mark.parametrize(
    "latex", [r"\unknown x", r"\frac{1}{2", r"\left( x", "x^", "a &amp;= b", r"\begin{unknown} x \end{unknown}"]
)
def test_a_faulty_formula_is_refused(latex):
    with pytest.raises(FormulaError):
        with_formulas_rendered(rf'<span class="arithmatex">\({latex}\)</span>')


def test_a_formula_that_markdown_has_not_recognized_is_refused():
    with pytest.raises(FormulaError):
        with_formulas_rendered("<p>So $$ x = 1 $$</p>")


def test_progress_stays_out_of_a_notebook(notebook):
    assert [output.name for output in nbformat.reads(notebook, 4).cells[1].outputs] == ["stdout"]


def test_a_true_notebook_stays_as_it_is(notebook, tmp_path):
    path = tmp_path / "example.ipynb"
    path.write_text(notebook)
    revision = revise_notebook(path, tmp_path)
    assert not revision.outdated
    assert revision.files[path].decode() == notebook


def test_each_stale_output_of_a_notebook_is_reported(notebook, tmp_path):
    path = tmp_path / "example.ipynb"
    path.write_text(notebook.replace("[20, 22]", "[20, 23]").replace("[0.3549]", "[0.36]").replace("2, 4]", "2, 5]"))
    printed, table, figure = revise_notebook(path, tmp_path).outdated
    assert "+43" in printed
    assert "0.36" in table
    assert "the plotted numbers have changed" in figure
