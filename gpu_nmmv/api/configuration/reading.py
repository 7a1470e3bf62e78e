"""Reading the TOML file of `nmmv scan --config`, whose keys are the keywords of `scan`.

Only the kind of each value is checked here. `scan` checks what the values mean.
"""

import math
import tomllib
from pathlib import Path
from typing import Any

import charset_normalizer

from gpu_nmmv.errors import InputError, checked_choice, checked_path
from gpu_nmmv.networks.agents.parsing import agent_entries
from gpu_nmmv.networks.resolve import is_network_path
from gpu_nmmv.runs.store.folder import PathLike
from gpu_nmmv.settings import SETTINGS, ModelAndScanOptions, ValueKind

MAX_FILE_BYTES = 2**24
"""A larger file is refused unread, since it is surely not a configuration."""

ENCODINGS = ["utf_8", "utf_16"]
"""TOML must be UTF-8. But Windows PowerShell writes UTF-16 when the output of `nmmv config` is sent to a file."""

KEYS = ["network", "beta", "noise", "out", "dry_run", *ModelAndScanOptions.__annotations__]


def read_config(path: PathLike) -> dict[str, Any]:
    """Return the keywords for `scan` that a TOML file holds.

    The keys are the flags of ``nmmv scan``, spelled with ``-`` or with ``_``. An unknown key is an error. A file of a
    network or of agents is searched for beside the configuration first, and then in the working folder.

    Parameters
    ----------
    path : str or path
        The TOML file, such as one with the text that `config` returns.

    Returns
    -------
    dict
        The keywords, for ``scan(**keywords)``.

    Examples
    --------
    >>> with open("scan.toml", "w") as file:
    ...     print('network = "rr:k=6"', "noise = [0.1, 0.2]", "burn-in = 500", sep="\\n", file=file)
    >>> gpu_nmmv.read_config("scan.toml")
    {'network': 'rr:k=6', 'noise': [0.1, 0.2], 'burn_in': 500}
    """
    path = checked_path("the configuration", path)
    try:
        entries = tomllib.loads(_read_text(path))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read the configuration {path}: {error}") from None

    keywords = {checked_choice(f"key in {path}", key.replace("-", "_"), KEYS): value for key, value in entries.items()}
    if len(keywords) < len(entries):
        raise InputError(f"{path} gives a key twice, with - and with _")
    for key, value in keywords.items():
        if requirement := _unmet_requirement(key, value):
            raise InputError(f"{key} in {path} must be {requirement}")

    if is_network_path(keywords.get("network")):
        keywords["network"] = _prefer_file_in(path.parent, keywords["network"])
    if "agents" in keywords:
        keywords["agents"] = [_prefer_file_in(path.parent, entry) for entry in agent_entries(keywords["agents"])]
    return keywords


def _read_text(path: Path) -> str:
    """Return a file's text without any byte-order mark, and with a line feed for every line ending."""
    with open(path, "rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError("it is larger than 16 MB")
    # The infinite threshold keeps the library from rejecting text that does not resemble prose.
    decoded = charset_normalizer.from_bytes(content, cp_isolation=ENCODINGS, threshold=math.inf).best()
    if decoded is None:
        raise InputError("it is not UTF-8, as TOML must be: save it so")
    return str(decoded).replace("\r\n", "\n").replace("\r", "\n")


def _unmet_requirement(key: str, value: Any) -> str | None:
    """Return what a setting's value would have to be, or None if the value is of the right kind."""
    kind = SETTINGS[key].kind
    if kind in (ValueKind.SWITCH, ValueKind.NEGATABLE_SWITCH) and not isinstance(value, bool):
        return f"true or false, not {value!r}"
    if kind is ValueKind.TEXT and not isinstance(value, str):
        return f"text in quotes, not {value!r}"
    if kind in (ValueKind.NAMES, ValueKind.REPEATABLE) and not isinstance(value, str | list):
        return f"a list, not {value!r}"
    if kind is ValueKind.TABLES and not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
        return f"written as [[{key}]] tables"
    return None


def _prefer_file_in(folder: Path, entry: Any) -> Any:
    """Return the path of the file that an entry names in this folder, or the entry itself if there is no such file."""
    file = folder / str(entry)
    return str(file) if file.is_file() else entry
