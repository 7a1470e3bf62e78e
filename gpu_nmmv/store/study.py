"""A study: one folder with an ordinary run for each combination of the varied settings."""

import re
from pathlib import Path

from gpu_nmmv.errors import InputError
from gpu_nmmv.model.stream import address
from gpu_nmmv.networks.varying import Labels
from gpu_nmmv.store.locking import check_ours, writing
from gpu_nmmv.store.manifest import FORMAT_VERSION, STUDIES, read_either, write_twice


def stored_members(path: Path) -> list[Labels]:
    """None unless it is a study."""
    return list(read_either(path, STUDIES)["members"]) if any((path / name).is_file() for name in STUDIES) else []


def member_folder(path: Path, labels: Labels) -> Path:
    """Named to be read, and with a hash, so that a user's text is never a path."""
    ordered = sorted(labels.items())
    readable = re.sub(r"[^A-Za-z0-9.]+", "-", " ".join(f"{name} {label}" for name, label in ordered))[:80]
    return path / "members" / f"{readable}-{address(ordered) % 2**24:06x}"


def check_study(path: Path, labels: Labels) -> list[Labels]:
    """The members that are there, which must vary the same settings."""
    check_ours(path, study=True)
    if (stored := stored_members(path)) and stored[0].keys() != labels.keys():
        raise InputError(
            f"{path} varies {', '.join(stored[0])}, and this {', '.join(labels)}: match it, or choose another --out"
        )
    return stored


def add_members(path: Path, members: list[Labels]) -> None:
    with writing(path, study=True):
        stored = check_study(path, members[0])
        added = [{name: labels[name] for name in (stored or members)[0]} for labels in members if labels not in stored]
        write_twice(path, STUDIES, {"format_version": FORMAT_VERSION, "members": stored + added})
