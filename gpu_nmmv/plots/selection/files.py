"""Where figures are saved: in a folder with a file for each kind, or in one file that the user has named."""

import os
from pathlib import Path
from typing import NamedTuple

from matplotlib.backend_bases import FigureCanvasBase

from gpu_nmmv.errors import InputError, checked_choice, checked_path
from gpu_nmmv.runs.store.folder import PathLike

IMAGE_FORMATS = ("png", "pdf", "svg")
"""The formats in which figures are saved. The first is the default."""


class Destination(NamedTuple):
    """A folder for images of one format, or a single file."""

    path: Path
    image_format: str
    is_file: bool = False

    def file_for(self, kind: str) -> Path:
        """Return the file for a kind of figure."""
        return self.path if self.is_file else self.path / f"{kind}.{self.image_format}"


def checked_destination(out: PathLike | None, image_format: str, kinds: list[str] | None) -> Destination | None:
    """Return where to save, or None if nothing is saved. A path with an image's suffix names a file, not a folder."""
    checked_choice("image format", image_format, IMAGE_FORMATS)
    if out is None:
        return None
    path = checked_path("out", out)
    suffix = path.suffix.removeprefix(".").lower()
    if path.is_dir() or str(out).endswith(("/", os.sep)) or suffix not in FigureCanvasBase.get_supported_filetypes():
        if path.is_file():
            raise InputError(f"out must be a folder or the name of an image, and {path} is another file")
        return Destination(path, image_format)
    if suffix not in IMAGE_FORMATS:
        raise InputError(f"cannot write {path}: the formats are {', '.join(IMAGE_FORMATS)}")
    if kinds is None or len(kinds) != 1:
        raise InputError(f"the file {path} can hold one figure: name one with --kind, or give a folder as --out")
    if image_format not in (IMAGE_FORMATS[0], suffix):
        raise InputError(f"the file {path} cannot have the format {image_format}: leave out --format")
    return Destination(path, suffix, is_file=True)
