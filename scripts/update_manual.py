"""Run the examples of the manual, and write their output and figures into its pages.

Each of the PAGES runs in an empty folder of its own. The default is the README, every page in docs/, and the notebooks.
The pages of the reference on commands and on Python are generated as a whole.

A `python` block is an example, and so is a `sh` block that has only `nmmv` commands. A `text`, `csv` or `latex` block
directly after an example holds its standard output. Output or a figure must follow before the next heading. Comments on
the lines before a block or an image change how it is treated:

\b
before any block
  <!-- file: NAME -->     write it to this file, for later examples
  <!-- not run -->        only show it
before an example
  <!-- slow -->           run it, and update its results, only with --slow
  <!-- status: 2 -->      its last command must exit with this status
before its output
  <!-- with messages -->  include standard error
  <!-- lines: 8 -->       keep only the first lines
  <!-- varies -->         compare the words only, and not the numbers
  <!-- not compared -->   accept any output, since it describes the machine
before an image
  <!-- figure: PATH -->   it shows this figure, which an example has saved

In a notebook, the tag "not compared" on a cell does the same as that comment.
"""

import sys
import tempfile
import time
from pathlib import Path

import click
from manual.examples import revise_page
from manual.notebooks import revise_notebook
from manual.reference import is_generated, revise_reference
from manual.revision import Revision

ROOT = Path(__file__).resolve().parents[1]


def all_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("notebooks/*.ipynb"))]


def revise(page: Path, folder: Path, slow: bool, force: bool) -> Revision:
    if page.suffix == ".ipynb":
        return revise_notebook(page, folder, force)
    if is_generated(page):
        return revise_reference(page)
    return revise_page(page, folder, slow, force)


@click.command(help=__doc__)
@click.argument("pages", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--check", is_flag=True, help="Write nothing, and fail if an output or a figure is no longer true.")
@click.option("--slow", is_flag=True, help="Also run the examples that are marked as slow.")
@click.option("--force", is_flag=True, help="Also rewrite the figures and timings that are still true.")
@click.option(
    "--keep",
    type=click.Path(file_okay=False, path_type=Path),
    help="Run each page in a subfolder of this folder, and keep it, so that long runs can be resumed or reused.",
)
def main(pages: tuple[Path, ...], check: bool, slow: bool, force: bool, keep: Path | None) -> None:
    failed = []
    for page in pages or all_pages():
        start = time.monotonic()
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(keep or temporary) / page.stem
            folder.mkdir(parents=True, exist_ok=True)
            revision = revise(page, folder, slow, force)
        if not check:
            revision.write()
        faults = revision.errors + (revision.outdated if check else [])
        outcome = "FAILED" if faults else f"{len(revision.outdated)} updated" if revision.outdated else "true"
        click.echo("\n\n".join([f"{page.name}: {outcome} ({time.monotonic() - start:.0f} s)", *faults]))
        if faults:
            failed.append(page.name)
    if failed:
        advice = " `make manual` updates output and figures." if check else ""
        sys.exit(f"Failed: {', '.join(failed)}.{advice}")


if __name__ == "__main__":
    main()
