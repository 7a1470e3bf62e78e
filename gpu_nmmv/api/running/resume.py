"""Finishing an interrupted scan or search. The model and the grids are read from the folder."""

from functools import partial
from pathlib import Path

import pandas as pd

from gpu_nmmv.api.running.execution_options import make_control
from gpu_nmmv.api.running.scan_execution import checked_choices, run_scan, with_choices
from gpu_nmmv.api.running.studies import carry_out_side_by_side
from gpu_nmmv.api.tables.status import status_of_folder
from gpu_nmmv.criticality.search.rounds import run_search
from gpu_nmmv.criticality.search.status_line import StatusLine
from gpu_nmmv.errors import InputError, check_keywords
from gpu_nmmv.runs.execute.control import Control
from gpu_nmmv.runs.execute.coroutines import RunCoroutine
from gpu_nmmv.runs.execute.executors import CommandResources
from gpu_nmmv.runs.store.manifest import read_manifest
from gpu_nmmv.runs.store.study_members import list_members
from gpu_nmmv.settings import ResumeOptions


def resume_folder(path: Path, options: ResumeOptions) -> pd.DataFrame:
    """Finish the run in a folder, or all members of the study there, and return the table of its status."""
    check_keywords(options, ResumeOptions)
    control = make_control(options, "max_time", options.get("max_time"))
    choices = checked_choices(options.get("shard"), options.get("keep_state"))
    members = list_members(path)
    status_line = StatusLine(control, len(members))

    def resume_member(
        member_path: Path, command: CommandResources, member_control: Control
    ) -> RunCoroutine[pd.DataFrame]:
        stored_manifest = partial(read_manifest, member_path)
        if stored_manifest().search is None:
            folder = yield from run_scan(
                member_path, lambda: with_choices(stored_manifest(), choices), command, member_control
            )
        elif "shard" in choices:
            raise InputError(
                "a phase diagram's search cannot be sharded: leave out --shard, and share its work by --scheduler"
            )
        else:
            folder = yield from run_search(member_path, stored_manifest, command, member_control, status_line)
        return status_of_folder(folder)

    with status_line:
        return carry_out_side_by_side([(labels, partial(resume_member, folder)) for labels, folder in members], control)
