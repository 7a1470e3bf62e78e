"""Copying several scans of one system, such as the shards from a cluster, into one folder.

A *study* holds one scan, called a *member*, for each combination of the settings that it varies. Studies are merged
member by member.
"""

from functools import partial
from pathlib import Path

import pandas as pd

from gpu_nmmv.api.tables.status import status_of_folder, status_table
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import log
from gpu_nmmv.networks.member_labels import Labels, call_for_member, format_labels
from gpu_nmmv.runs.store.manifest import holds_run
from gpu_nmmv.runs.store.study import (
    MemberCandidate,
    add_members,
    check_varied_settings,
    is_study,
    member_folder,
    read_study,
)
from gpu_nmmv.runs.store.writing.merging import Merger


def merge_folders(sources: list[Path], out: Path) -> pd.DataFrame:
    """Copy the scans in the folders `sources` into the folder `out`, and return the table of its status."""
    study_count = sum(map(is_study, sources))
    if study_count == 0:
        status = status_of_folder(Merger(sources, out).carry_out())
    elif study_count == len(sources):
        _merge_studies(sources, out)
        status = status_table(out)
    else:
        raise InputError("a study cannot be merged with a run without --vary")
    if (status["state"] != "complete").any():
        log.warning("%s is partial: merge the missing shards into it, or run `nmmv resume %s`.", out, out)
    return status


def _merge_studies(sources: list[Path], out: Path) -> None:
    """Merge the runs of each member that any of the studies has. All members are checked before any is copied."""
    studies = [read_study(source) for source in sources]
    labels_by_target = {member_folder(out, labels): labels for study in studies for labels in study.members}
    mergers: list[tuple[Labels, Merger]] = []
    for target, labels in labels_by_target.items():
        for study in studies:
            check_varied_settings(study, labels)
        folders = [member_folder(source, labels) for source in sources]
        runs = [folder for folder in folders if holds_run(folder)]
        if runs:
            mergers.append((labels, call_for_member(labels, partial(Merger, runs, target))))
        else:
            log.warning("The member %s is missing, and is left out.", format_labels(labels))
    add_members(out, [MemberCandidate(labels, merger.plan) for labels, merger in mergers])
    for _, merger in mergers:
        merger.carry_out()
