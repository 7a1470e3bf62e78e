"""The hooks through which MkDocs builds the site from pages that are written for GitHub.

They add the changelog and the notebooks, mend the links to those, render the formulas, and let the search work without
a server.
"""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

sys.path.append(str(Path(__file__).parents[1]))  # MkDocs loads this file by its path, and not as part of its package

from manual import figures, formulas
from manual.notebook_pages import notebook_page

LINKS_IN_THE_SITE = {
    r"\.\./((?:\.\./)*)CHANGELOG\.md": r"\1changelog.md",
    r"\.\./((?:\.\./)*notebooks/)": r"\1",
    r"([^):]*)\.ipynb": r"\1.md",
    r"((?:\.\./)*)docs/": r"\1",
}
"""How the target of a link in the repository begins, and how it begins in the site, whose root is docs/."""

SEARCH_WORKER = """\
// A page that is opened from a file may not start a worker from another file, but it may start one from a text.
window.Worker = class extends Worker {
  constructor() {
    super(URL.createObjectURL(new Blob([%s])));
  }
};
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    added: dict[str, str | bytes] = {
        "changelog.md": (root / "CHANGELOG.md").read_text("utf-8"),
        "assets/math.ttf": formulas.FONT.read_bytes(),
        "assets/site.css": Path(__file__).with_name("site.css").read_bytes(),
    }
    for path in root.glob("notebooks/*.ipynb"):
        markdown, images = notebook_page(path)
        contents: dict[str, str | bytes] = {f"{path.stem}.md": markdown, path.name: path.read_bytes(), **images}
        added |= {f"notebooks/{name}": content for name, content in contents.items()}
    for name, content in added.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, files: Files, **_: Any) -> str:
    for in_repository, in_site in LINKS_IN_THE_SITE.items():
        markdown = re.sub(rf"(?<=\]\(){in_repository}", in_site, markdown)

    def with_width(image: re.Match[str]) -> str:
        file = files.get_file_from_path(os.path.normpath(Path(page.file.src_uri).parent / image[1]))
        return f'{image.group()}{{ width="{figures.shown_width(file.content_bytes)}" }}' if file else image.group()

    markdown = re.sub(r"!\[.*\]\((\S+\.png)\)", with_width, markdown)
    markdown = re.sub(r"(?m)^<!-- (::: \S+) -->$", r"\1\n", markdown)  # the instructions for mkdocstrings
    if page.file.src_uri.startswith(("reference/", "changelog")):
        page.meta["search"] = {"boost": 0.3}  # a search lists the pages that explain a term first
    if page.file.src_uri == "reference/python.md":
        markdown = re.sub(r"(?m)^\| `gpu_nmmv\.(\S+)`", r"| [`\1`][gpu_nmmv.\1]", markdown)
    return re.sub(r"(?m)^ *<!--.*-->$", "", markdown)


def on_page_content(html: str, page: Page, **_: Any) -> str:
    # GitHub needs a backslash before a bar in a table even within code, where Python-Markdown would show it.
    html = re.sub(r"(?s)<td.*?</td>", lambda cell: re.sub(r"(?<!\\)\\\|", "|", cell.group()), html)
    try:
        return formulas.with_formulas_rendered(html)
    except formulas.FormulaError as error:
        raise PluginError(f"{page.file.src_uri}: {error}") from error


def on_post_build(config: MkDocsConfig) -> None:
    """Store the search's index and its worker as scripts, which a page can load even from file://."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", "utf-8")
    [worker] = site.glob("assets/javascripts/workers/search.*.js")
    (site / "search" / "worker.js").write_text(SEARCH_WORKER % json.dumps(worker.read_text("utf-8")), "utf-8")
