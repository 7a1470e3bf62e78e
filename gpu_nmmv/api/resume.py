"""`nmmv resume`."""

from functools import partial
from pathlib import Path

import pandas as pd

from gpu_nmmv.api.common.members import all_of, members_of
from gpu_nmmv.api.common.options import make_control
from gpu_nmmv.api.common.scanning import choices_of, chosen, run_scan
from gpu_nmmv.api.status import status_of
from gpu_nmmv.criticality.search.rounds import run_search
from gpu_nmmv.criticality.search.status_line import StatusLine
from gpu_nmmv.errors import InputError, check_keywords
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.executors import Command
from gpu_nmmv.runs.execute.orders import Run
from gpu_nmmv.runs.store.manifest import read_manifest
from gpu_nmmv.settings import ResumeOptions


def resume_folder(run: Path, options: ResumeOptions) -> pd.DataFrame:
    """Finish the scan or the search in a folder, from the folder alone, and return its status."""
    check_keywords(options, ResumeOptions)
    control, shard = make_control(options, "max_time", options.get("max_time")), options.get("shard")
    choices = choices_of(shard, options.get("keep_state"))

    def carry_on(path: Path, command: Command, own: Control) -> Run[pd.DataFrame]:
        if read_manifest(path).search is None:
            folder = yield from run_scan(path, lambda: chosen(read_manifest(path), choices), command, own)
        elif shard is not None:
            raise InputError("a phase diagram's search cannot be sharded: use --scheduler")
        else:
            folder = yield from run_search(path, lambda: read_manifest(path), command, own, display)
        return status_of(folder)

    members = members_of(run)
    with StatusLine(control, len(members)) as display:
        return all_of([(labels, partial(carry_on, path)) for labels, path in members], control)
