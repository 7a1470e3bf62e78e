"""Make sure that a folder may be written to, and that only one process writes to it at a time."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.runs.store.files import UNFINISHED_SUFFIX
from gpu_nmmv.runs.store.json_files import STUDY_FILES
from gpu_nmmv.runs.store.manifest import holds_run
from gpu_nmmv.runs.store.parts import STATE, TABLE

LOCK_FILE = ".nmmv-lock"
"""The file that a writer locks with flock. It is made first, so it also marks a folder that has no manifest yet."""

MARKER_FILE = ".nmmv-writing"
"""On a file system without flock, this file exists for as long as a process is writing."""

STUDY_WAIT_SECONDS = 60
"""How long to wait for the lock of a study. It is held only while members join or leave, so the processes that run
different members can take turns."""


def check_may_write(path: Path, study: bool = False) -> None:
    """Refuse a path unless a run, or with `study` a study, may be written there.

    That is so if the path is new or empty, if it holds a run or a study respectively, or if one was begun there.
    """
    holds_study = any((path / name).exists() for name in STUDY_FILES)
    if study and holds_run(path):
        raise InputError(f"{path} holds a run without --vary, which a study cannot join: choose another --out")
    if holds_study and not study:
        raise InputError(f"{path} holds a study: give its --vary too, or choose another --out")
    # The folder is listed before the lock file is sought, because another command may create that file in between.
    if path.is_dir() and any(path.iterdir()):
        was_made_by_us = holds_run(path) or holds_study or (path / LOCK_FILE).exists()
        if not was_made_by_us:
            raise InputError(f"{path} exists and is not a run folder, so it is left alone: choose another --out")
    nearest = nearest_existing(path)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder: choose another --out")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to: choose another --out")


def nearest_existing(path: Path) -> Path:
    """Return the path if it exists, and otherwise the innermost of its parents that does."""
    return next(candidate for candidate in (path, *path.absolute().parents) if candidate.exists())


@contextmanager
def locked_for_writing(path: Path, study: bool = False) -> Iterator[None]:
    """Hold the lock of a run's folder, or with `study` of a study's, and create the folder if necessary.

    With flock, the operating system releases the lock however the process ends.
    """
    from filelock import FileLock, SoftFileLock, Timeout

    check_may_write(path, study)
    path.mkdir(parents=True, exist_ok=True)
    (path / LOCK_FILE).touch()
    has_flock = _supports_flock(path)
    lock = FileLock(path / LOCK_FILE) if has_flock else SoftFileLock(path / MARKER_FILE)
    try:
        lock.acquire(timeout=STUDY_WAIT_SECONDS if study else 0)
    except Timeout:
        hint = "" if has_flock else f". If that process was killed, delete {path / MARKER_FILE}"
        raise InputError(f"another process is writing to {path}: wait for it to end{hint}") from None
    if not has_flock:
        log.warning(
            "This file system has no flock, so %s keeps other writers out; a kill may leave it behind.", MARKER_FILE
        )
    try:
        folders = [path] if study else [path, path / TABLE, path / STATE]
        for folder in folders:
            folder.mkdir(exist_ok=True)
            for half_written_file in folder.glob("*" + UNFINISHED_SUFFIX):
                half_written_file.unlink()
        yield
    finally:
        lock.release()


def _supports_flock(folder: Path) -> bool:
    """Return whether files in a folder can be locked. On some Lustre and NFS mounts they cannot."""
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL):
                return False
            raise
    return True
