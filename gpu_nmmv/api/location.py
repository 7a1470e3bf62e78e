"""Where a run is kept: in a folder, or in memory if the user has named no folder.

Every table that is returned for a run carries a reference to it in `DataFrame.attrs`, which pandas passes on to copies
and selections. The reference is text, so that the table can still be pickled or written to Parquet.
"""

import io
import os
import tempfile
import uuid
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from gpu_nmmv.definition import ModelDefinition
from gpu_nmmv.errors import InputError, checked_path

RUN_ATTRIBUTE = "run"
"""The key of the reference in a table's `attrs`."""

TEMPORARY = "temporary run "
"""The reference to a temporary run begins with this text. The reference to a stored run is an absolute path."""


class StoredRun:
    """A run in a folder. `model` is the model that started it, or None if the run was only opened from its folder."""

    def __init__(self, path: Path, model: ModelDefinition | None = None) -> None:
        self.path = path.absolute()
        self.model = model
        self._as_given = path

    @property
    def reference(self) -> str:
        """The text by which a table refers to this run."""
        return os.fspath(self.path)

    @contextmanager
    def folder(self, writing: bool = False) -> Iterator[Path]:
        """Yield the folder. Messages name it as the user did, unless the working folder has changed since.

        `writing` makes no difference here. It is accepted so that the call is the same as for a `TemporaryRun`.
        """
        yield self._as_given if self._as_given.absolute() == self.path else self.path


class TemporaryRun:
    """A run that is kept in memory as a zip archive, for as long as a `Run` or a table refers to it."""

    def __init__(self, model: ModelDefinition | None) -> None:
        self.model = model
        self._archive = b""
        self._name = TEMPORARY + uuid.uuid4().hex

    @property
    def reference(self) -> str:
        """The text by which a table refers to this run. Whatever holds it keeps the run alive."""
        _temporary_runs[self._name] = self
        reference = _OwningReference(self._name)
        reference.run = self
        return reference

    @contextmanager
    def folder(self, writing: bool = False) -> Iterator[Path]:
        """Yield a temporary folder that holds the run. If `writing`, any changes to it are kept in the archive."""
        with tempfile.TemporaryDirectory() as folder:
            if self._archive:
                zipfile.ZipFile(io.BytesIO(self._archive)).extractall(folder)
            yield Path(folder)
            if writing:
                self._archive = _zipped(Path(folder))


RunLocation: TypeAlias = StoredRun | TemporaryRun

_temporary_runs = weakref.WeakValueDictionary[str, TemporaryRun]()
"""The temporary runs that are still in use, by their references."""


class _OwningReference(str):
    """The reference to a temporary run, which keeps that run in memory."""

    run: TemporaryRun

    def __deepcopy__(self, memo: Any) -> "_OwningReference":
        """Share the run between copies. pandas makes a deep copy of `attrs` for each table that it derives."""
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """Pickle only the text, so that a pickled table stays small and loads without this package."""
        return str, (str(self),)


def _zipped(folder: Path) -> bytes:
    """Return all that a folder holds as a zip archive."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for file in folder.rglob("*"):
            archive.write(file, file.relative_to(folder))
    return packed.getvalue()


def location_for(out: Any, model: ModelDefinition) -> RunLocation:
    """Return the place for a run of the model: the folder `out`, or memory if that is None."""
    return TemporaryRun(model) if out is None else StoredRun(checked_path("out", out), model)


def location_of_table(table: pd.DataFrame) -> RunLocation:
    """Return the run that a table refers to."""
    reference = table.attrs.get(RUN_ATTRIBUTE)
    if not isinstance(reference, str):
        raise InputError(
            "this table does not lead to one run: give a run folder, a Run, or a table that was returned for a run"
        )
    if not reference.startswith(TEMPORARY):
        return StoredRun(Path(reference))
    if reference not in _temporary_runs:
        raise InputError("this table's run had no folder, and is no longer in memory: to keep a run, give it `out`")
    return _temporary_runs[reference]


def with_reference(table: pd.DataFrame, location: RunLocation) -> pd.DataFrame:
    """Make a table refer to its run, and return it."""
    table.attrs[RUN_ATTRIBUTE] = location.reference
    return table
