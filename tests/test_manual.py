"""The manual's links lead somewhere, and its job array works. `scripts/update_manual.py` checks the other examples."""

import json
import re
from pathlib import Path

import pytest
from manual import shell
from manual.pages import Block, read_page

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def prose(path):
    """Return the Markdown of a page or a notebook, without its code blocks."""
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return re.sub(r"(?ms)^ *```.*?^ *```", "", text)


def links(path):
    """Return the file and the anchor of each link within the project."""
    targets = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`\n]*`|\$[^$]*\$", "", prose(path)))
    return [((path.parent / file).resolve() if file else path, anchor) for file, anchor in targets]


def anchors(path):
    """Return the anchors that GitHub gives to the headings of a page."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES + NOTEBOOKS, ids=lambda path: path.stem)
def test_every_link_leads_somewhere(path):
    broken = [
        (file, anchor) for file, anchor in links(path) if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_every_figure_is_on_a_page():
    assert set(ROOT.glob("docs/figures/*.png")) <= {file for page in PAGES for file, _ in links(page)}


def test_the_configuration_file_as_a_job_array(nmmv):
    text = (ROOT / "docs" / "large-runs.md").read_text("utf-8")
    blocks = [block for block in read_page(text).elements if isinstance(block, Block)]
    [configuration] = [block.body for block in blocks if block.directives.get("file") == "scan.toml"]
    [line] = [line for block in blocks for line in shell.command_lines(block.body) if "$SLURM_ARRAY_TASK_ID" in line]
    [merge] = re.findall(r"`(nmmv merge [^`]*--out [^`]*)`", text)

    Path("scan.toml").write_text(configuration)
    for task in range(16):
        assert shell.run_command(line.replace("$SLURM_ARRAY_TASK_ID", str(task))) == 0
    assert shell.run_command(merge) == 0
    assert set(nmmv.table(f"status {merge.partition('--out ')[2]}")["state"]) == {"complete"}
