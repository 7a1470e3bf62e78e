"""Random sequences of commands: finished work never shrinks, and every replica equals that of a fresh run."""

import json
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import DATA, contents, stop_after
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

import gpu_nmmv
from gpu_nmmv.engine.base import Appetite
from gpu_nmmv.engine.cpu.backend import CpuBackend
from gpu_nmmv.runs.execute.job_runner import JobRunner
from gpu_nmmv.runs.store.folder import Folder
from gpu_nmmv.runs.store.parts import IDENTITY, MOMENTS
from gpu_nmmv.runs.store.samples import NoMeasurements, read_samples
from gpu_nmmv.runs.store.study import is_study, member_folder, read_study

EXAMPLES = int(os.environ.get("NMMV_SEQUENCES", 6))
"""For each start. Raise it for a deeper search."""

QUIET = {"backend": "cpu", "threads": 1, "progress": False}
NEW = {"network": "er:k=4", "size": [10], "beta": [0.2], "noise": [0.1, 0.3], "realizations": 2, "repeats": 1}
NEW |= {"burn_in": 2, "sweeps": 6}
STARTS = {
    "new": None,
    "new study": None,
    "format 1": "format-1/scan",
    "format 1, lengthened": "format-1-lengthened/begun",
    "format 2": "format-2/observed",
    "format 2, study": "format-2/study",
    "format 3, study": "format-3/study",
}
FINISHED_WITH = {"format 1, lengthened": 64, "format 3, study": 8}
"""Sweeps, before they were given more."""

CHANGES = st.sampled_from(["nothing", "noise", "size", "realizations", "repeats", "member"])
STRIDES, SHARDS = st.none() | st.integers(0, 30), st.sampled_from([None, None, "0/2", "1/2"])


def replicas(run):
    """By labels and identity: sweeps, whether they fall short of the run's, and the moments."""
    members = [(json.dumps(labels), member_folder(run, labels)) for labels in read_study(run).members]
    found = {}
    for labels, path in members if is_study(run) else [("{}", run)] * run.exists():
        try:
            table = read_samples(Folder.open(path)).averages()
        except NoMeasurements:
            continue
        for row in table[[*IDENTITY, "sweeps", "partial", *MOMENTS]].itertuples(index=False):
            found[labels, *row[:5]] = row.sweeps, row.partial, row[-3:]
    return found


@cache
def fresh_totals(asked, labels, size, sweeps):
    """The sum of the spins after each sweep, for each replica that a command can name."""
    whole = json.loads(asked) | {"size": size, "sweeps": sweeps, "record": "trace", "observe": (), "observe_at": None}
    whole |= {"noise": [*whole["noise"], 0.45], "realizations": whole["realizations"] + 1, "observe_every": None}
    whole |= {"repeats": whole["repeats"] + 1, "vary": {name: [label] for name, label in json.loads(labels).items()}}
    traces = gpu_nmmv.recorded(gpu_nmmv.scan(**whole, **QUIET), "trace").query(f"sweep > {whole['burn_in']}")
    return {identity: np.abs(own.to_numpy()) for identity, own in traces.groupby(list(IDENTITY))["m"]}


class Commands(RuleBasedStateMachine):
    LONGER = (0, 0, 4, 12, 40, 140)  # the last joins time bins

    def __init__(self, start):
        super().__init__()
        self.start, self.place, self.finished = start, Path(tempfile.mkdtemp()), {}
        self.run = self.place / "run"

    def teardown(self):
        shutil.rmtree(self.place)

    @initialize(groups=st.sampled_from([1, 3, 99]), strides=STRIDES, shard=SHARDS)
    def begin(self, groups, strides, shard):
        self.groups, self.asked = groups, NEW | ({"vary": {"k": [3, 4]}} if "study" in self.start else {})
        if stored := STARTS[self.start]:
            shutil.copytree(DATA / stored, self.run)
            (self.place / "first.toml").write_text(gpu_nmmv.config(DATA / stored))
            self.asked = gpu_nmmv.read_config(self.place / "first.toml")
            if earlier := FINISHED_WITH.get(self.start):
                self.finished, self.asked["sweeps"] = dict.fromkeys(replicas(self.run), earlier), earlier
        else:
            self.scan("nothing", 0, strides, shard, None)

    def attempt(self, command, strides, **keywords):
        """A refusal must be one about lengths, and change nothing."""
        before, made, stride = contents(self.run), [], JobRunner.stride
        with pytest.MonkeyPatch.context() as patch, mock.patch.object(CpuBackend, "appetite") as appetite:
            appetite.return_value = Appetite(self.groups)
            if strides is not None:
                patch.setattr(JobRunner, "stride", lambda own: made.append(0) or stride(own))
                stop_after(patch, made, strides)
            try:
                return command(**keywords)
            except gpu_nmmv.InputError as error:
                refusal = str(error)
        assert "sweeps is" in refusal or "has no members" in refusal
        assert contents(self.run) == before
        return None

    def changed(self, change, longer):
        asked = self.asked | {"sweeps": self.asked["sweeps"] + longer}
        if change in ("realizations", "repeats"):
            return asked | {change: asked[change] + 1}
        if change == "member" and "vary" in asked:
            return asked | {"vary": {name: [5 if name == "k" else 0.25] for name in asked["vary"]}}
        if change == "size" and not asked.get("start", "").endswith(".npz"):
            return asked | {"size": [*asked["size"], 14]}
        return asked | ({"noise": [asked["noise"][0], 0.45]} if change == "noise" else {})

    @rule(change=CHANGES, longer=st.sampled_from(LONGER), strides=STRIDES, shard=SHARDS, keep=st.none() | st.booleans())
    def scan(self, change, longer, strides, shard, keep):
        how = self.changed(change, longer) | QUIET | {"shard": shard, "keep_state": keep, "out": self.run}
        self.attempt(gpu_nmmv.scan, strides, **how)

    @rule(change=CHANGES, longer=st.sampled_from(LONGER), strides=STRIDES, shard=SHARDS)
    def merge(self, change, longer, strides, shard):
        other = self.place / f"other {(len(list(self.place.iterdir())))}"
        self.attempt(gpu_nmmv.scan, strides, **self.changed(change, longer), **QUIET, shard=shard, out=other)
        if self.attempt(gpu_nmmv.merge, None, runs=[other], out=self.run) is not None:
            self.note_finished(replicas(other))

    @rule(strides=STRIDES, whole=st.booleans())
    def resume(self, strides, whole):
        status = self.attempt(gpu_nmmv.resume, strides, run=self.run, shard="0/1" if whole else None, **QUIET)
        if whole and strides is None and status is not None:
            assert (status["state"] == "complete").all()

    @rule()
    def withdraw(self):
        gpu_nmmv.withdraw(self.run)
        if "format 1" not in self.start:
            assert {key: sweeps for key, (sweeps, *_) in replicas(self.run).items()} == self.finished
        with mock.patch.object(JobRunner, "stride", side_effect=AssertionError("work was left")):
            self.attempt(gpu_nmmv.resume, None, run=self.run, **QUIET)

    @rule(change=CHANGES, longer=st.sampled_from(LONGER[3:]), strides=st.integers(0, 30), shard=SHARDS)
    def mistype(self, change, longer, strides, shard):
        """The pair that chance alone would seldom bring."""
        self.scan(change, longer, strides, shard, None)
        self.nothing_is_lost_or_wrong()
        self.withdraw()

    def note_finished(self, found):
        for key, (sweeps, partial, _) in found.items():
            if not partial:
                self.finished[key] = max(sweeps, self.finished.get(key, 0))

    @invariant()
    def nothing_is_lost_or_wrong(self):
        found, asked = replicas(self.run), json.dumps(self.asked)
        for key, sweeps in self.finished.items():
            assert found[key][0] >= sweeps
        self.note_finished(found)
        for (labels, *identity), (sweeps, _, moments) in found.items():
            longest = self.asked["sweeps"] + max(self.LONGER)
            m = fresh_totals(asked, labels, identity[0], max(longest, -(-sweeps // 256) * 256))[tuple(identity)]
            assert moments == pytest.approx([(m[:sweeps] ** power).mean() for power in (1, 2, 4)], rel=1e-12)


@pytest.mark.parametrize("start", STARTS)
def test_any_sequence_of_commands(start):
    how = settings(max_examples=EXAMPLES, stateful_step_count=8, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Commands(start), settings=how)
