"""`nmmv merge`."""

from functools import partial
from pathlib import Path

import pandas as pd

from gpu_nmmv.api.status import status_of, status_table
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import call_for_member, format_labels
from gpu_nmmv.runs.store.manifest import holds_run
from gpu_nmmv.runs.store.merging import Merger
from gpu_nmmv.runs.store.study import Applicant, admit, check_names, is_study, member_folder, read_study


def merge_folders(paths: list[Path], out: Path) -> pd.DataFrame:
    """Copy the scans in some folders into the folder `out`, and return its status."""
    if len(kinds := set(map(is_study, paths))) > 1:
        raise InputError("a study cannot be merged with a run without --vary")
    table = _merge_studies(paths, out) if any(kinds) else status_of(Merger(paths, out).carry_out())
    if (table["state"] != "complete").any():
        log.warning("%s is partial: merge the missing shards into it, or run `nmmv resume %s`.", out, out)
    return table


def _merge_studies(paths: list[Path], out: Path) -> pd.DataFrame:
    studies = list(map(read_study, paths))
    members, mergers = {member_folder(out, labels): labels for study in studies for labels in study.members}, []
    for target, labels in members.items():
        for study in studies:
            check_names(study, labels)
        if parts := [member for path in paths if holds_run(member := member_folder(path, labels))]:
            mergers.append((labels, call_for_member(labels, partial(Merger, parts, target))))
        else:
            log.warning("The member %s is missing, and is left out.", format_labels(labels))
    admit(out, [Applicant(labels, merger.plan) for labels, merger in mergers])
    for _, merger in mergers:
        merger.carry_out()
    return status_table(out)
