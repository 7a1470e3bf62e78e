"""The manual's examples and the notebooks run as written."""

import glob
import re
import shlex
import subprocess
from pathlib import Path

import nbclient
import nbformat
import pytest

from gpu_nmmv.cli import commands

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def nmmv_lines(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line.removeprefix("nmmv ") for line in lines if line.startswith("nmmv ")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem != "clusters" and (nmmv_lines(page) or blocks(page, "python"))],
    ids=lambda page: page.stem,
)
def test_a_pages_examples(nmmv, page):
    for line in re.findall(r"^printf .*", "".join(blocks(page, "sh")), re.M):
        subprocess.run(line, shell=True, check=True)
    for line in nmmv_lines(page):
        printed = nmmv(line).stdout
        assert printed
        assert not line.startswith("phase-diagram") or (
            re.search("infinite-size limit|ends of coexistence", printed) and "tolerance reached" in printed
        )
    exec("".join(blocks(page, "python")), {})


def test_the_configuration_file_as_a_job_array(nmmv):
    page = ROOT / "docs" / "clusters.md"
    Path("scan.toml").write_text(*blocks(ROOT / "docs" / "cli.md", "toml"))
    [line], [merge] = nmmv_lines(page), re.findall(r"`nmmv (merge .*?)`", page.read_text())
    for task in range(16):
        nmmv(line.replace("$SLURM_ARRAY_TASK_ID", str(task)))
    words = [found for word in shlex.split(merge) for found in glob.glob(word) or [word]]
    assert set(nmmv.table(shlex.join(words))["state"]) == {"complete"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_end_in_figures(path, tmp_path):
    done = nbclient.execute(nbformat.read(path, 4), cwd=str(tmp_path))
    assert any("image/png" in output.get("data", {}) for cell in done.cells for output in cell.get("outputs", []))


def test_every_command_is_in_the_manual():
    manual = (ROOT / "docs" / "cli.md").read_text()
    for name in [*commands.nmmv.commands, *commands.theory.commands]:
        assert re.search(rf"`(nmmv |theory )?{name}\b", manual), name


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
