"""`nmmv resume`."""

from pathlib import Path
from typing import Unpack

import pandas as pd

from gpu_nmmv.api.common.members import over_members
from gpu_nmmv.api.common.options import make_control
from gpu_nmmv.api.common.scanning import choices_of, chosen, run_scan
from gpu_nmmv.api.status import status_of
from gpu_nmmv.errors import InputError, check_keywords, place
from gpu_nmmv.settings import Duration, Execution, with_help_on
from gpu_nmmv.store.folder import PathLike
from gpu_nmmv.store.manifest import read_manifest


@with_help_on(Execution)
def resume(
    run: PathLike,
    *,
    keep_state: bool | None = None,
    shard: str | None = None,
    max_time: Duration | None = None,
    **execution: Unpack[Execution],
) -> pd.DataFrame:
    """Finish the scan or phase diagram in a folder, from the folder alone, and return its `status`.

    `shard` and `keep_state` stay as they were last given.
    """
    check_keywords(execution, Execution)
    control, choices = make_control(execution, "max_time", max_time), choices_of(shard, keep_state)

    def carry_on(path: Path) -> pd.DataFrame:
        if read_manifest(path).search is None:
            return status_of(run_scan(path, lambda: chosen(read_manifest(path), choices), control))
        if shard is not None:
            raise InputError("a phase diagram's search cannot be sharded: use --scheduler")
        from gpu_nmmv.search.rounds import run_search

        return status_of(run_search(path, lambda: read_manifest(path), control))

    return over_members(carry_on)(place("run", run))
