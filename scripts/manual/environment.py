"""The conditions under which examples run, so that their output is the same on every machine."""

import io
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partialmethod
from unittest import mock

from tqdm import tqdm

from gpu_nmmv.log import log
from manual.figures import summaries_in_saved_images

VARIABLES = {"COLUMNS": "100", "LINES": "50", "CUDA_VISIBLE_DEVICES": ""}
"""Examples see a terminal of a fixed size, and no GPU."""


def _is_not_about_compiling(record: logging.LogRecord) -> bool:
    return not record.getMessage().startswith("Compiling the kernel")


@contextmanager
def example_environment() -> Iterator[None]:
    """Hide progress inside the block, and let every PNG image that is saved carry a summary of its figure."""
    with (
        mock.patch.dict(os.environ, VARIABLES),
        mock.patch.object(tqdm, "__init__", partialmethod(tqdm.__init__, file=io.StringIO())),
        mock.patch.object(log, "filters", [_is_not_about_compiling, *log.filters]),
        summaries_in_saved_images(),
    ):
        yield
