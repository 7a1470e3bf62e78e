"""Being the only writer of a folder that is ours."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.runs.store.files import UNFINISHED
from gpu_nmmv.runs.store.manifest import STUDIES, holds_run
from gpu_nmmv.runs.store.parts import STATE, TABLE

LOCK, MARKER = ".nmmv-lock", ".nmmv-writing"
"""The first is locked with flock. The second stands in, by existing, where there is no flock."""

STUDY_PATIENCE = 60
"""Seconds. A study is held only while members join or leave, so processes for different members take turns."""


def check_ours(path: Path, study: bool = False) -> None:
    """Refuse a path that holds anything but a run or a `study`, or the first traces of one."""
    if study and holds_run(path):
        raise InputError(f"{path} holds a run without --vary, which a study cannot join: choose another --out")
    if (studied := any((path / name).exists() for name in STUDIES)) and not study:
        raise InputError(f"{path} holds a study: give its --vary too, or choose another --out")
    if path.is_dir() and not (holds_run(path) or studied or (path / LOCK).exists()) and any(path.iterdir()):
        raise InputError(f"{path} exists and is not a run folder, so it is left alone: choose another --out")
    nearest = nearest_existing(path)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder: choose another --out")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to: choose another --out")


def nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.absolute().parents) if place.exists())


@contextmanager
def writing(path: Path, study: bool = False) -> Iterator[None]:
    """Be the folder's only writer. With flock, the system lifts the lock however the process ends."""
    from filelock import FileLock, SoftFileLock, Timeout

    check_ours(path, study)
    path.mkdir(parents=True, exist_ok=True)
    (path / LOCK).touch()
    native = _has_flock(path)
    lock = FileLock(path / LOCK) if native else SoftFileLock(path / MARKER)
    try:
        lock.acquire(timeout=STUDY_PATIENCE if study else 0)
    except Timeout:
        stale = "" if native else f". If that process was killed, delete {path / MARKER}"
        raise InputError(f"another process is writing to {path}: wait for it, or choose another --out{stale}") from None
    if not native:
        log.warning("This file system has no flock, so %s keeps other writers out; a kill may leave it behind.", MARKER)
    try:
        for folder in (path,) if study else (path, path / TABLE, path / STATE):
            folder.mkdir(exist_ok=True)
            for leftover in folder.glob("*" + UNFINISHED):
                leftover.unlink()
        yield
    finally:
        lock.release()


def _has_flock(path: Path) -> bool:
    """Some Lustre and NFS mounts have none."""
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=path) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL):
                return False
            raise
    return True
