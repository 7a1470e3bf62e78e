"""Running a notebook, and comparing its output with that which is stored in it.

The output of a cell with the tag "not compared" describes the machine, and is kept as it is.
"""

import base64
import copy
import tempfile
from pathlib import Path

import nbclient
import nbformat
from nbformat import NotebookNode
from traitlets.config import Config

from manual import figures
from manual.comparison import agree
from manual.revision import Revision

PREPARATION = f"""
import sys
sys.path.append({str(Path(__file__).parents[1])!r})
from manual.environment import example_environment
_environment = example_environment()
_environment.__enter__()
%config InlineBackend.print_figure_kwargs = {{"bbox_inches": "tight", "dpi": 200}}
"""
"""The code that runs before a notebook's first cell."""


def revise_notebook(path: Path, folder: Path, force: bool = False) -> Revision:
    """Run a notebook in `folder`. With `force`, even the output that is still true is made anew."""
    stored = nbformat.read(path, 4)
    fresh = copy.deepcopy(stored)
    fresh.cells.insert(0, nbformat.v4.new_code_cell(PREPARATION))
    try:
        with tempfile.TemporaryDirectory() as sockets:  # so that the kernel opens no port
            config = Config(KernelManager={"transport": "ipc", "ip": f"{sockets}/kernel"})
            nbclient.execute(fresh, cwd=str(folder), config=config, record_timing=False, coalesce_streams=True)
    except nbclient.exceptions.CellExecutionError as error:
        return Revision(errors=[f"{path.name}: {error}"])

    revision = Revision()
    code_cells = [pair for pair in zip(stored.cells, fresh.cells[1:]) if pair[0].cell_type == "code"]
    for number, (cell, fresh_cell) in enumerate(code_cells, 1):
        is_kept = "not compared" in cell.metadata.get("tags", ()) and cell.outputs and not force
        if not is_kept:
            place = f"{path.name}, code cell {number}"
            cell.outputs = _revised_outputs(cell.outputs, fresh_cell.outputs, revision, place, force)
        for counted in (cell, *cell.outputs):
            if "execution_count" in counted:
                counted.execution_count = number
    revision.files[path] = (nbformat.writes(stored) + "\n").encode()
    return revision


def text_of(output: NotebookNode) -> str:
    """Return the text of an output. That of a figure gives its size, which depends on the fonts, so it is left out."""
    if _image_of(output):
        return "(a figure)\n"
    return str(output.text if output.output_type == "stream" else output.data["text/plain"] + "\n")


def _image_of(output: NotebookNode) -> bytes:
    return base64.b64decode(output.get("data", {}).get("image/png", ""))


def _revised_outputs(
    stored: list[NotebookNode], fresh: list[NotebookNode], revision: Revision, place: str, force: bool
) -> list[NotebookNode]:
    stored_text, fresh_text = "".join(map(text_of, stored)), "".join(map(text_of, fresh))
    if not agree(stored_text, fresh_text):
        revision.add_outdated_text(place, stored_text, fresh_text)

    stored_images = filter(None, map(_image_of, stored))
    for output in filter(_image_of, fresh):
        image = next(stored_images, None)
        change = figures.describe_change(image, _image_of(output)) if image else "the image is missing"
        if change:
            revision.outdated.append(f"{place}: {change}")
        if not image or change or force:
            image = figures.compressed(_image_of(output))
        output.data = {"image/png": base64.b64encode(image).decode(), "text/plain": "<Figure>"}
        output.metadata = {"image/png": {"width": figures.shown_width(image)}}
    return fresh
