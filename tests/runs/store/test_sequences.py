"""Random sequences of commands on one folder: finished work never shrinks, and each replica equals a fresh one.

Hypothesis draws the commands from the rules of `CommandSequence`, and checks its invariant after each of them.
"""

import json
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from helpers import DATA, contents, record_updates, stop_after
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

import gpu_nmmv
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.engine.interface import PreferredBatchSize
from gpu_nmmv.runs.execute.batch.job_runner import JobRunner
from gpu_nmmv.runs.store.folder import RunFolder
from gpu_nmmv.runs.store.parts import IDENTITY_COLUMNS, MOMENTS
from gpu_nmmv.runs.store.reading.samples import NoMeasurements, read_samples
from gpu_nmmv.runs.store.study import is_study, member_folder, read_study

SEQUENCES = int(os.environ.get("NMMV_SEQUENCES", 6))
"""The number of sequences for each starting folder. Raise it for a deeper search."""

QUIET = {"backend": "cpu", "threads": 1, "progress": False}
NEW_SCAN = {"network": "er:k=4", "size": [10], "beta": [0.2], "noise": [0.1, 0.3], "realizations": 2, "repeats": 1}
NEW_SCAN |= {"burn_in": 2, "sweeps": 6}

STARTING_FOLDERS = {
    "new": None,
    "new study": None,
    "format 1": "format-1/scan",
    "format 1, lengthened": "format-1-lengthened/begun",
    "format 2": "format-2/observed",
    "format 2, study": "format-2/study",
    "format 3, study": "format-3/study",
}

FINISHED_SWEEPS = {"format 1, lengthened": 64, "format 3, study": 8}
"""The sweeps that these stored runs had finished before they were given more."""

EXTRA_SWEEPS = (0, 0, 4, 12, 40, 140)
"""What a command adds to the run's original sweeps. The last value is large enough for time bins to be joined."""

EXTRA_NOISE = 0.45

changes = st.sampled_from(["nothing", "noise", "size", "realizations", "repeats", "member"])
extra_sweeps = st.sampled_from(EXTRA_SWEEPS)
stride_limits = st.none() | st.integers(0, 30)  # a command is stopped after so many strides of one sweep each
shards = st.sampled_from([None, None, "0/2", "1/2"])


class ReplicaKey(NamedTuple):
    labels: str  # of its member of a study, as JSON
    identity: tuple  # its size, β, noise, realization and repeat


class StoredReplica(NamedTuple):
    sweeps: int
    is_partial: bool
    moments: tuple


def stored_replicas(run):
    """Return all replicas of a run or study that have measurements."""
    if is_study(run):
        folders = {json.dumps(labels): member_folder(run, labels) for labels in read_study(run).members}
    else:
        folders = {"{}": run} if run.exists() else {}
    replicas = {}
    for labels, folder in folders.items():
        try:
            table = read_samples(RunFolder.open(folder)).averages()
        except NoMeasurements:
            continue
        for row in table.to_dict("records"):
            key = ReplicaKey(labels, tuple(row[name] for name in IDENTITY_COLUMNS))
            replicas[key] = StoredReplica(row["sweeps"], row["partial"], tuple(row[name] for name in MOMENTS))
    return replicas


@cache
def fresh_traces(request_json, labels_json, size, sweeps):
    """Return |m| after each measured sweep of a fresh run, for each replica of a size that a command can ask for."""
    request = json.loads(request_json)
    request |= {
        "size": size,
        "sweeps": sweeps,
        "noise": [*request["noise"], EXTRA_NOISE],
        "realizations": request["realizations"] + 1,
        "repeats": request["repeats"] + 1,
        "vary": {name: [label] for name, label in json.loads(labels_json).items()},
        "record": "trace",
        "observe": (),
        "observe_at": None,
        "observe_every": None,
    }
    traces = gpu_nmmv.recorded(gpu_nmmv.scan(**request, **QUIET), "trace").query(f"sweep > {request['burn_in']}")
    return {identity: np.abs(trace.to_numpy()) for identity, trace in traces.groupby(list(IDENTITY_COLUMNS))["m"]}


class CommandSequence(RuleBasedStateMachine):
    def __init__(self, start):
        super().__init__()
        self.start = start
        self.directory = Path(tempfile.mkdtemp())
        self.run = self.directory / "run"
        self.finished_sweeps = {}  # the greatest length at which each replica has ever been finished

    def teardown(self):
        shutil.rmtree(self.directory)

    @initialize(groups_per_batch=st.sampled_from([1, 3, 99]), stride_limit=stride_limits, shard=shards)
    def begin(self, groups_per_batch, stride_limit, shard):
        self.groups_per_batch = groups_per_batch
        stored = STARTING_FOLDERS[self.start]
        if stored is None:
            self.request = NEW_SCAN | ({"vary": {"k": [3, 4]}} if "study" in self.start else {})
            self.scan("nothing", 0, stride_limit, shard, None)
            return
        shutil.copytree(DATA / stored, self.run)
        (self.directory / "first.toml").write_text(gpu_nmmv.config(DATA / stored))
        self.request = gpu_nmmv.read_config(self.directory / "first.toml")
        if sweeps := FINISHED_SWEEPS.get(self.start):
            self.finished_sweeps = dict.fromkeys(stored_replicas(self.run), sweeps)
            self.request["sweeps"] = sweeps

    def attempt(self, command, stride_limit, **keywords):
        """Return a command's result, or None if it is refused. A refusal must be expected, and must change no file."""
        before = contents(self.run)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(CpuBackend, "preferred_batch_size", lambda *_: PreferredBatchSize(self.groups_per_batch))
            if stride_limit is not None:
                stop_after(patch, record_updates(patch), stride_limit)
            try:
                return command(**keywords)
            except gpu_nmmv.InputError as error:
                refusal = str(error)
        assert "sweeps is" in refusal or "has no members" in refusal
        assert contents(self.run) == before
        return None

    def changed_request(self, change, extra):
        """Return the original request with `extra` more sweeps and, where it applies, one further change."""
        request = self.request | {"sweeps": self.request["sweeps"] + extra}
        has_given_start = request.get("start", "").endswith(".npz")
        if change in ("realizations", "repeats"):
            return request | {change: request[change] + 1}
        if change == "member" and "vary" in request:
            return request | {"vary": {name: [5 if name == "k" else 0.25] for name in request["vary"]}}
        if change == "size" and not has_given_start:
            return request | {"size": [*request["size"], 14]}
        if change == "noise":
            return request | {"noise": [request["noise"][0], EXTRA_NOISE]}
        return request

    @rule(change=changes, extra=extra_sweeps, stride_limit=stride_limits, shard=shards, keep=st.none() | st.booleans())
    def scan(self, change, extra, stride_limit, shard, keep):
        keywords = self.changed_request(change, extra) | QUIET | {"shard": shard, "keep_state": keep, "out": self.run}
        self.attempt(gpu_nmmv.scan, stride_limit, **keywords)

    @rule(change=changes, extra=extra_sweeps, stride_limit=stride_limits, shard=shards)
    def merge(self, change, extra, stride_limit, shard):
        source = self.directory / f"source {len(list(self.directory.iterdir()))}"
        keywords = self.changed_request(change, extra) | QUIET | {"shard": shard, "out": source}
        self.attempt(gpu_nmmv.scan, stride_limit, **keywords)
        if self.attempt(gpu_nmmv.merge, None, runs=[source], out=self.run) is not None:
            self.note_finished(stored_replicas(source))

    @rule(stride_limit=stride_limits, all_shards=st.booleans())
    def resume(self, stride_limit, all_shards):
        status = self.attempt(gpu_nmmv.resume, stride_limit, run=self.run, shard="0/1" if all_shards else None, **QUIET)
        if all_shards and stride_limit is None and status is not None:
            assert (status["state"] == "complete").all()

    @rule()
    def withdraw(self):
        gpu_nmmv.withdraw(self.run)
        if "format 1" not in self.start:  # all of its tables are kept, since any of them may be finished
            assert {key: replica.sweeps for key, replica in stored_replicas(self.run).items()} == self.finished_sweeps
        with mock.patch.object(JobRunner, "stride", side_effect=AssertionError("work was left")):
            self.attempt(gpu_nmmv.resume, None, run=self.run, **QUIET)

    @rule(change=changes, extra=st.sampled_from(EXTRA_SWEEPS[3:]), stride_limit=st.integers(0, 30), shard=shards)
    def mistype(self, change, extra, stride_limit, shard):
        """Withdraw a long scan that was stopped. Random choices alone would seldom bring these two together."""
        self.scan(change, extra, stride_limit, shard, None)
        self.nothing_is_lost_or_wrong()
        self.withdraw()

    def note_finished(self, replicas):
        for key, replica in replicas.items():
            if not replica.is_partial:
                self.finished_sweeps[key] = max(replica.sweeps, self.finished_sweeps.get(key, 0))

    @invariant()
    def nothing_is_lost_or_wrong(self):
        replicas = stored_replicas(self.run)
        for key, sweeps in self.finished_sweeps.items():
            assert replicas[key].sweeps >= sweeps
        self.note_finished(replicas)
        request_json = json.dumps(self.request)
        longest_request = self.request["sweeps"] + max(EXTRA_SWEEPS)
        for (labels, identity), replica in replicas.items():
            size, *_ = identity
            # The length is rounded up, so that few distinct fresh runs are needed.
            fresh_sweeps = max(longest_request, -(-replica.sweeps // 256) * 256)
            abs_m = fresh_traces(request_json, labels, size, fresh_sweeps)[identity][: replica.sweeps]
            assert replica.moments == pytest.approx([(abs_m**power).mean() for power in (1, 2, 4)], rel=1e-12)


@pytest.mark.parametrize("start", STARTING_FOLDERS)
def test_no_sequence_of_commands_loses_or_changes_a_result(start):
    limits = settings(max_examples=SEQUENCES, stateful_step_count=8, phases=[Phase.generate])
    run_state_machine_as_test(lambda: CommandSequence(start), settings=limits)
