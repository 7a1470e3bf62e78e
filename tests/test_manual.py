"""The README's examples and the notebooks run as written."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

from gpu_nmmv.cli import commands

ROOT = Path(__file__).parents[1]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(), re.S)


def test_the_readmes_examples(nmmv):
    lines = "".join(blocks("sh")).replace("\\\n", "").splitlines()
    outputs = [nmmv(line.removeprefix("nmmv ")).stdout for line in lines if line.startswith("nmmv ")]
    assert "tolerance reached" in outputs[0]
    assert all(outputs)
    exec("".join(blocks("python")), names := {})
    assert {"abs_m", "abs_m_err", "hmf_m"} <= set(names["table"])


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_end_in_figures(path, tmp_path):
    done = nbclient.execute(nbformat.read(path, 4), cwd=str(tmp_path))
    assert any("image/png" in output.get("data", {}) for cell in done.cells for output in cell.get("outputs", []))


def test_every_command_is_in_the_manual_and_every_link_leads_somewhere():
    manual = (ROOT / "docs" / "cli.md").read_text()
    for name in [*commands.nmmv.commands, *commands.theory.commands]:
        assert re.search(rf"`(nmmv |theory )?{name}\b", manual), name
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
