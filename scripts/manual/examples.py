"""Running the examples of a Markdown page, and comparing their output and figures with those on the page."""

import io
import logging
import os
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from unittest import mock

import click
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from gpu_nmmv.log import log
from manual import figures, shell
from manual.comparison import agree
from manual.environment import example_environment
from manual.pages import Block, Image, read_page, with_new_bodies
from manual.revision import Revision

PREVIEW_DPI = 200
"""The resolution of the image that stands for a figure which an example has saved as PDF or SVG."""


class ExampleError(Exception):
    """An example has failed, so the rest of its page cannot be run."""


def revise_page(path: Path, folder: Path, slow: bool = False, force: bool = False) -> Revision:
    """Run a page's examples in `folder`. With `force`, even figures that are still true are made anew."""
    text = path.read_text("utf-8")
    page = read_page(text)
    revision = Revision(errors=[f"{path.name}:{line}: {message}" for line, message in page.errors])
    for block in page.elements:
        if isinstance(block, Block) and block.language == "sh":
            revision.errors += _syntax_errors(block, f"{path.name}:{block.line}")

    run = _PageRun(path.resolve(), revision, force)
    with chdir(folder), example_environment(), _restoring_global_settings(), _keeping_images(run.images):
        for element in page.elements:
            try:
                if slow or not element.is_slow:
                    run.carry_out(element)
                else:
                    run.check_is_stored(element)
            except ExampleError as error:
                revision.errors.append(f"{path.name}:{element.line}: {error}")
                break
    if run.new_bodies:
        revision.files[run.path] = with_new_bodies(text, run.new_bodies).encode()
    return revision


def _syntax_errors(block: Block, place: str) -> Iterator[str]:
    for line in shell.command_lines(block.body):
        try:
            shell.check_syntax(line)
        except click.UsageError as error:
            yield f"{place}: {line}\n{error.format_message()}"


class _PageRun:
    """The state that the examples of one page share, and the changes to the page that they have called for so far."""

    def __init__(self, path: Path, revision: Revision, force: bool) -> None:
        self.path = path
        self.revision = revision
        self.force = force
        self.namespace: dict[str, Any] = {"__name__": "__main__"}
        self.images: dict[Path, bytes] = {}
        self.new_bodies: list[tuple[Block, str]] = []

    def carry_out(self, element: Block | Image) -> None:
        if isinstance(element, Image):
            self._revise_image(element)
        elif "file" in element.directives:
            Path(element.directives["file"]).write_text(element.body, "utf-8")
        elif element.is_example:
            printed = self._run(element)
            if element.output:
                self._revise_output(element.output, printed)

    def check_is_stored(self, skipped: Block | Image) -> None:
        """Report a slow example's output or figure if it has never been made."""
        if isinstance(skipped, Image):
            is_missing = not (self.path.parent / skipped.target).exists()
        else:
            is_missing = skipped.output is not None and not skipped.output.body.strip()
        if is_missing:
            self.revision.errors.append(f"{self.path.name}:{skipped.line}: the result is missing, and needs --slow")

    def _run(self, example: Block) -> str:
        output = io.StringIO()
        shows_messages = example.output and "with messages" in example.output.directives
        messages = output if shows_messages else io.StringIO()
        try:
            with redirect_stdout(output), redirect_stderr(messages):
                if example.language == "python":
                    code = "\n" * example.line + example.body  # so that a traceback has the page's line numbers
                    exec(compile(code, self.path, "exec"), self.namespace)
                else:
                    _run_commands(example)
        except ExampleError as error:
            raise ExampleError(f"{error}\n{messages.getvalue()}") from None
        except Exception:
            raise ExampleError(f"the example failed\n{messages.getvalue()}{traceback.format_exc()}") from None
        return output.getvalue().replace(os.getcwd() + os.sep, "")

    def _revise_output(self, block: Block, printed: str) -> None:
        lines = [line.rstrip() for line in printed.rstrip().splitlines()]
        if not lines:
            self.revision.errors.append(f"{self.path.name}:{block.line}: the example prints nothing for this block")
        kept = int(block.directives.get("lines", len(lines)))
        fresh = "".join(f"{line}\n" for line in (lines if len(lines) <= kept else [*lines[:kept], "..."]))
        varies = "varies" in block.directives or "not compared" in block.directives
        is_true = bool(block.body) if "not compared" in block.directives else agree(block.body, fresh, varies)
        if not is_true:
            self.revision.add_outdated_text(f"{self.path.name}:{block.line}", block.body, fresh)
        if self.force or not (varies and is_true):  # new timings alone are no reason to change a page
            self.new_bodies.append((block, fresh))

    def _revise_image(self, image: Image) -> None:
        place = f"{self.path.name}:{image.line}"
        fresh = self.images.get(Path(image.source).resolve())
        if fresh is None:
            saved = ", ".join(os.path.relpath(path) for path in self.images) or "none"
            self.revision.errors.append(f"{place}: no example has saved {image.source}. Saved so far: {saved}")
            return
        target = self.path.parent / image.target
        change = figures.describe_change(target.read_bytes(), fresh) if target.exists() else "the image is missing"
        if change:
            self.revision.outdated.append(f"{place}: {image.target}: {change}")
        if change or self.force:
            self.revision.files[target] = figures.compressed(fresh)


def _run_commands(example: Block) -> None:
    lines = shell.command_lines(example.body)
    expected_statuses = [0] * (len(lines) - 1) + [int(example.directives.get("status", 0))]
    for line, expected in zip(lines, expected_statuses):
        status = shell.run_command(line)
        if status != expected:
            raise ExampleError(f"the exit status is {status} and not {expected}: {line}")


@contextmanager
def _keeping_images(images: dict[Path, bytes]) -> Iterator[None]:
    """Enter a PNG image of each figure that is saved inside the block into `images`, whatever its file's format."""
    savefig = Figure.savefig

    def save_and_keep(figure: Figure, file: Any, **options: Any) -> None:
        savefig(figure, file, **options)
        if not isinstance(file, str | os.PathLike):
            return
        path = Path(file).resolve()
        if path.suffix == ".png":
            images[path] = path.read_bytes()
        else:
            preview = io.BytesIO()
            options.update(format="png", dpi=PREVIEW_DPI)
            savefig(figure, preview, **options)
            images[path] = preview.getvalue()

    with mock.patch.object(Figure, "savefig", save_and_keep):
        yield


@contextmanager
def _restoring_global_settings() -> Iterator[None]:
    """Start from Matplotlib's defaults, and keep a page's style, figures and logging from reaching the next page."""
    plt.switch_backend("agg")
    levels = {logger: logger.level for logger in (logging.root, log)}
    with plt.style.context("default"), mock.patch.object(logging.root, "handlers", []):
        yield
    plt.close("all")
    for logger, level in levels.items():
        logger.setLevel(level)
