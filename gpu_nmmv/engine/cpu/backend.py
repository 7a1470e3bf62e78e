"""The `cpu` backend: lays replicas out for its kernels, and shares them among threads."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from gpu_nmmv.engine import selftest
from gpu_nmmv.engine.base import GROUP, Appetite, Batch, Group, State, aligned_zeros, make_start, pack, unpack
from gpu_nmmv.engine.cpu import complete, counting, large, lineup, single, team
from gpu_nmmv.engine.cpu.arguments import Agents, Graph, Log, Rule, Scratch, Stream, Table, Votes
from gpu_nmmv.engine.cpu.bounds import CARD, OLDEST, Bounder, NoiseBounds, split
from gpu_nmmv.engine.cpu.curve import OF_BETA_AGE
from gpu_nmmv.engine.cpu.draws import CHUNK
from gpu_nmmv.engine.cpu.looking import make_looks
from gpu_nmmv.engine.cpu.tables import Tabler
from gpu_nmmv.engine.reference import NumpyBackend
from gpu_nmmv.errors import InputError
from gpu_nmmv.log import PROGRESS_DELAY, log
from gpu_nmmv.machine import compile_stopwatch, cpu_name
from gpu_nmmv.model.activation import AGE_CAP
from gpu_nmmv.networks.graphs import graph as networks
from gpu_nmmv.networks.graphs.lattices import LATTICES

BATCH_BYTES = 2**24
"""For each thread. A larger batch is no faster, and a smaller one makes more files."""

_NODES_AT_ONCE = 2**13

Member = tuple[Group, np.ndarray, np.ndarray]
"""A group, with its spins and ages in the state."""

_trusted: set[tuple[Any, ...]] = set()
"""The checks that a kernel has passed in this process, each with its arguments."""


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def describe(self) -> str:
        return f"{cpu_name()}, {self.threads} {'threads' if self.threads > 1 else 'thread'}"

    def appetite(self, group_bytes: int, groups_each: int) -> Appetite:
        together = groups_each if groups_each <= 2 * lineup.WIDEST // GROUP else lineup.WIDEST // GROUP
        groups = self.threads * together * max(1, BATCH_BYTES // (group_bytes * together))
        # A second batch keeps the cores busy while one is built or saved, or waits for its slowest team.
        return Appetite(groups, self.threads * lineup.WIDEST // 2, self.threads, held=min(self.threads, 2))

    def load(self, batch: Batch, state: State) -> "CpuSession":
        make_start(batch, state)
        return CpuSession(batch, state, self.threads, check=_check_kernels)


def _check_kernels(batch: Batch, workers: list["_AnyWorker"]) -> None:
    """Compare each kernel that the workers use with the reference, unless this process has done so before."""
    index, kinds = batch.groups[0].graph.neighbours.dtype, selftest.kinds_of(batch)
    checks: set[tuple[Any, ...]] = set()
    for worker in workers:
        if isinstance(worker, _Large):
            checks.add((check_large, index, batch.pairwise, worker.length is not None, len(worker.nu) > 1))
        elif isinstance(worker, _Team) and worker.votes:
            checks.add((check_votes, worker.lanes, index, batch.pairwise))
        else:
            checks |= {(check_kernel, worker.lanes, index, batch.pairwise, kind) for kind in kinds}
    for check, *arguments in checks - _trusted:
        with compile_stopwatch.timed():
            check(*arguments)
        _trusted.add((check, *arguments))


def check_kernel(lanes: int, index: np.dtype, pairwise: bool, kind: str) -> None:
    """Also compiles the kernel, so that `advance` takes a foreseeable time."""
    batch = selftest.trial_batch(101, selftest.one_realization(lanes), pairwise, apart=False, kind=kind)
    _check(batch, batch.groups[0].graph, index, f"{lanes} replicas", large.FEWEST_NODES)


def check_votes(lanes: int, index: np.dtype, pairwise: bool) -> None:
    """Likewise for a team of `voting.py`."""
    for kind in ("majority", "majority, linked"):
        counts = selftest.one_realization(lanes)
        batch = selftest.trial_batch(101, counts, pairwise, apart=False, kind=kind, traits=selftest.AGING_TRAITS)
        _check(batch, batch.groups[0].graph, index, f"{lanes} replicas with agents that differ", large.FEWEST_NODES)


def check_large(index: np.dtype, pairwise: bool, one_kind: bool, aging: bool) -> None:
    """Likewise for the kernel of `large.py`, which is made to take a small graph."""
    batch = selftest.trial_batch(100, (3,), pairwise, kind="tabled")
    batch = replace(batch, clock=replace(batch.clock, look_sweeps=0))
    if not aging:
        batch = replace(batch, table_last=0 * batch.table_last)
    graph = networks.from_edges(100, LATTICES["triangular"].edges(100)) if one_kind else batch.groups[0].graph
    _check(batch, graph, index, "large graphs", large_nodes=0)


def _check(batch: Batch, graph: networks.Graph, index: np.dtype, purpose: str, large_nodes: int) -> None:
    graph = replace(graph, neighbours=graph.neighbours.astype(index))
    batch = replace(batch, groups=[replace(group, graph=graph) for group in batch.groups])
    notice = threading.Timer(PROGRESS_DELAY, log.info, ["Compiling the kernel for %s, once on this machine.", purpose])
    notice.start()
    try:
        found = selftest.run(lambda batch, state: CpuSession(batch, state, 1, large_nodes), batch)
    finally:
        notice.cancel()
    if not found.same_as(selftest.run(NumpyBackend().load, batch)):
        raise InputError(
            f"the CPU kernel for {purpose} gave a wrong result on {cpu_name()} in a check against the reference,"
            " so it is not used. Use --backend numpy, and please report the output of `nmmv doctor`"
        )


class CpuSession:
    """A batch that is shared out among workers. Each worker is one call of a kernel, for one or more replicas."""

    def __init__(
        self,
        batch: Batch,
        state: State,
        threads: int,
        large_nodes: int = large.FEWEST_NODES,
        check: Callable[[Batch, list["_AnyWorker"]], None] | None = None,
    ) -> None:
        """`check` is called whenever the workers may have come to use other kernels."""
        self._state, self._threads, self._large_nodes, self._check = state, threads, large_nodes, check
        self._make_workers(batch)

    def _make_workers(self, batch: Batch) -> None:
        state = self._state
        everyone = ((group, *views) for group, views in zip(batch.groups, state.views(batch)))
        realizations = [list(members) for _, members in groupby(everyone, lambda member: member[0].key)]
        spans = [np.arange(members[0][0].replicas.start, members[-1][0].replicas.stop) for members in realizations]
        apart = not (batch.activation.name in OF_BETA_AGE or batch.activation.is_constant)
        lineups = [lineup.vectors(batch.beta[span], apart) for span in spans]
        bounder, noise = Bounder(batch), _NoiseTables(batch)
        workers: list[_AnyWorker] = []
        for members, span, teams in zip(realizations, spans, lineup.teams(lineups, self._threads)):
            if large.serves(batch, members[0][0].graph, len(span), self._large_nodes):
                workers += [
                    _Large(batch, state, member, column) for member in members for column in range(member[0].count)
                ]
            elif len(span) == 1:
                workers.append(_Single(batch, state, members[0]))
            else:
                lanes = (np.where(places < 0, -1, span[places]) for places in teams)
                workers += [_Team(batch, state, members, replicas, bounder) for replicas in lanes]
        self.workers = sorted(workers, key=lambda worker: len(worker.log.replicas))
        self._scratch = [_scratch() for _ in range(min(self._threads, len(workers)))]
        self._use(noise)
        if self._check:
            self._check(batch, self.workers)

    def _use(self, noise: "_NoiseTables") -> None:
        self._noise = noise
        for worker in self.workers:
            worker.set_noise(noise)

    def set_parameters(self, batch: Batch) -> None:
        """Go on with other parameters. Lanes are lined up by β, so only the noise can change without new workers."""
        before = self._noise
        if not np.array_equal(batch.beta, before.batch.beta):
            self.store()
            self._make_workers(batch)
            return
        self._use(_NoiseTables(batch, before))
        if self._check and self._noise.by_ballots != before.by_ballots:
            self._check(batch, self.workers)

    def advance(self, first: int, count: int) -> None:
        queue = list(self.workers)

        def drain(scratch: Scratch) -> None:
            while True:
                try:
                    worker = queue.pop()
                except IndexError:
                    return
                worker.advance(first, count, scratch)

        helpers = [self._pool.submit(drain, scratch) for scratch in self._scratch[1:]]
        try:
            drain(self._scratch[0])
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        """The threads last as long as the session, because starting them can take as long as a sweep."""
        return ThreadPoolExecutor(self._threads)

    def store(self) -> None:
        for worker in self.workers:
            worker.store()


class _NoiseTables:
    """All that a batch's workers need and that depends on the noise."""

    def __init__(self, batch: Batch, earlier: "_NoiseTables | None" = None) -> None:
        """`earlier` are the tables of the same batch at another noise, whose layout can be used again."""
        self.batch, self.bounds = batch, NoiseBounds(batch)
        self.tabler: Tabler | None = None if batch.shortcut else Tabler(batch, earlier.tabler if earlier else None)
        self.by_ballots = self.tabler is not None and self.tabler.by_ballots


def _scratch() -> Scratch:
    return Scratch(
        sites=aligned_zeros(CHUNK + 64, np.uint32),
        draws=aligned_zeros(max(team.DRAWN, 4 * CHUNK) + 128, np.uint16),
        words=counting.new_words(),
        unsure=aligned_zeros(team.NOTE * lineup.WIDEST // lineup.LANES, np.uint16),
        totals=aligned_zeros(lineup.WIDEST, np.int32),
        moments=np.zeros((3, lineup.WIDEST)),
        looked=np.zeros((2, lineup.WIDEST), np.int64),
        places=aligned_zeros(lineup.WIDEST, np.uint32),
        small_places=aligned_zeros(lineup.WIDEST, np.uint8),
        within=aligned_zeros(lineup.WIDEST, np.uint8),
    )


def _as_argument(graph: networks.Graph, index: np.dtype) -> Graph:
    return Graph(
        graph.row_table, graph.neighbours.astype(index, copy=False), graph.quad_codes, graph.negative_strengths
    )


def _filled(replicas: np.ndarray) -> np.ndarray:
    return np.where(replicas < 0, replicas[:, :1], replicas)


class _Worker:
    """What the kernels' arguments have in common. `replicas` has the shape (vectors, lanes).

    A worker can advance once `set_noise` has been called.
    """

    def __init__(self, batch: Batch, state: State, group: Group, replicas: np.ndarray) -> None:
        self.filled, self._group = _filled(replicas), group
        members, clock = self.filled.ravel(), batch.clock
        self.stream = Stream(
            np.uint64(group.key), batch.pairwise, batch.ids[members], split(batch.ids[self.filled]).ravel()
        )
        self.graph = _as_argument(group.graph, group.graph.neighbours.dtype)
        noise = np.zeros(len(members), np.uint32)
        self.rule = Rule(noise, batch.nu, batch.table_start[members], batch.table_last[members])
        self.looks = make_looks(batch, group, self.filled)
        times = clock.burn_in, clock.bin_sweeps, clock.look_sweeps, clock.segment_sweeps
        self.log = Log(*times, group.graph.zealot_spin_sum, replicas.ravel(), state.sums, state.trace, state.balance)

    def _set_rule(self, noise: _NoiseTables) -> None:
        self.rule.noise[:] = noise.bounds.quantized[self.filled.ravel()]
        self.table = noise.tabler.table(self._group.graph, self.filled) if noise.tabler else None


class _Lone(_Worker):
    """What the kernels for one replica have in common."""

    def __init__(self, batch: Batch, state: State, group: Group, replica: int) -> None:
        super().__init__(batch, state, group, np.array([[replica]]))
        self.replica, self.oldest = replica, state.oldest[replica : replica + 1]

    def _set_highest(self, noise: _NoiseTables) -> None:
        self.highest = int(noise.bounds.highest_idle[self.replica]), int(noise.bounds.highest_active[self.replica])


class _Single(_Lone):
    lanes = 1

    def __init__(self, batch: Batch, state: State, member: Member) -> None:
        group, self.packed, ages = member
        super().__init__(batch, state, group, group.replicas.start)
        self.agents = Agents(2 * self.packed[:, 0].view(np.int8) - 1, ages.ravel())
        self.levers = batch.levers[self.rule.table_start[0] :][: self.rule.table_last[0] + 1]
        self.listeners = _as_argument(group.graph.transposed, group.graph.neighbours.dtype)
        self.fields = np.zeros(batch.nodes + 1, np.int32)
        if not batch.complete:
            single.sum_neighbours(self.fields, self.listeners, self.agents.spins)

    def set_noise(self, noise: _NoiseTables) -> None:
        self._set_rule(noise)
        self._set_highest(noise)

    def advance(self, first: int, count: int, scratch: Scratch) -> None:
        quiet = np.full(AGE_CAP + 1, 0xFFFF, np.uint16)
        single.advance(
            first, count, self.stream, self.graph, self.listeners, self.rule, self.looks.weights, self.levers,
            self.table, self.highest, self.agents, self.fields, quiet, self.oldest, self.log, scratch,
        )  # fmt: skip

    def store(self) -> None:
        self.packed[:, 0] = self.agents.spins > 0


class _Large(_Lone):
    def __init__(self, batch: Batch, state: State, member: Member, column: int) -> None:
        group, packed, ages = member
        super().__init__(batch, state, group, group.replicas.start + column)
        self._bytes, self._bit, self._ages = packed[:, 0], column, ages[:, column]
        ups = np.pad(self._bytes >> column & 1, (0, 64 - batch.nodes % 64))  # with the ghost's
        self.agents = Agents(np.packbits(ups, bitorder="little").view(np.int64), aligned_zeros(batch.nodes, np.uint16))
        self.agents.ages[:] = self._ages
        self.length = None if len(batch.chances.degrees) > 1 else networks.QUAD * int(group.graph.rows[1])
        self.nu = batch.nu[self.rule.table_start[0] :][: self.rule.table_last[0] + 1]

    def set_noise(self, noise: _NoiseTables) -> None:
        self.lines = large.make_lines(noise.batch, self._group.graph, self.replica)
        self._set_highest(noise)

    def advance(self, first: int, count: int, scratch: Scratch) -> None:
        quiet = np.full(AGE_CAP + 1, 0xFFFF, np.uint16) if len(self.nu) > 1 else None
        large.advance(
            first, count, self.stream, self.graph, self.length, self.lines, self.nu, self.highest, self.agents, quiet,
            self.oldest, self.log, scratch,
        )  # fmt: skip

    def store(self) -> None:
        ups = np.unpackbits(self.agents.spins.view(np.uint8), count=len(self._bytes), bitorder="little")
        self._bytes[:] = self._bytes & (0xFF ^ 1 << self._bit) | ups << self._bit
        self._ages[:] = self.agents.ages


class _Team(_Worker):
    def __init__(
        self,
        batch: Batch,
        state: State,
        members: list[Member],
        replicas: np.ndarray,
        bounder: Bounder,
    ) -> None:
        replicas = replicas[np.argsort(bounder.methods(_filled(replicas)), kind="stable")]
        super().__init__(batch, state, members[0][0], replicas)
        self.bounds, self.shape = bounder.bounds(self.filled), (0,) * lineup.word_items(replicas.size)
        self._gaps = bounder.gaps(self.filled)
        self.table: Table | None = None
        self.votes: Votes | None = None
        self.lanes, self._oldest = 16 * len(self.shape), state.oldest
        self._stretches = _stretches(members, self.log.replicas)
        group, _, ages = members[0]
        self._in_place = np.array_equal(self.log.replicas, np.r_[group.replicas]) and not ages.ctypes.data % 64
        self._ages = (
            ages if self._in_place else aligned_zeros(batch.nodes * replicas.size, np.uint16).reshape(batch.nodes, -1)
        )
        words = aligned_zeros((batch.nodes + 1) * len(self.shape), np.uint16)
        self._spins = words.view(np.uint8).reshape(batch.nodes + 1, -1)[:-1]
        self._records = self.bounds.cards.reshape(-1, CARD)[:, OLDEST:][:, : replicas.shape[1]]
        self._records[:] = state.oldest[self.filled]
        self.agents = Agents(words, self._ages.ravel())
        for (_, spins, ages), columns, lanes in self._stretches:
            _copy_bits(self._spins, lanes, spins, columns)
            if not self._in_place:
                self._ages[:, lanes] = ages[:, columns]

    def set_noise(self, noise: _NoiseTables) -> None:
        tabler, earlier_table = noise.tabler, self.table
        self._set_rule(noise)
        misfits = tabler.miss(self.filled) if tabler and not tabler.by_ballots else 0
        noise.bounds.write(self.bounds.cards, self.filled, self._gaps, misfits)
        self.votes = None
        if tabler and self.table and tabler.by_ballots:
            self.votes = tabler.votes(self.table)
            self.table = None  # which selects the kernel
        elif self.table and noise.batch.complete:
            complete.begin(self.table.dense, self.bounds.cards, self._spins, earlier_table and earlier_table.dense)

    def advance(self, first: int, count: int, scratch: Scratch) -> None:
        team.advance(
            first, count, self.stream, self.graph, self.rule, self.bounds, self.looks, self.table, self.votes,
            self.agents, self.log, scratch, scratch.draws if self.stream.pairwise else None, self.shape,
        )  # fmt: skip

    def store(self) -> None:
        for (group, spins, ages), columns, lanes in self._stretches:
            _copy_bits(spins, columns, self._spins, lanes)
            self._oldest[group.replicas][columns] = self._records.ravel()[lanes]
            if not self._in_place:
                ages[:, columns] = self._ages[:, lanes]


_AnyWorker = _Team | _Single | _Large


def _stretches(members: list[Member], replicas: np.ndarray) -> list[tuple[Member, slice, slice]]:
    """Runs of lanes that are consecutive replicas of one group: the group, its columns, and the lanes."""
    starts = np.array([member[0].replicas.start for member in members])
    owner = np.searchsorted(starts, replicas, "right") - 1
    cuts = [0, *(np.flatnonzero((np.diff(replicas) != 1) | (np.diff(owner) != 0)) + 1).tolist(), len(replicas)]
    return [
        (members[owner[first]], slice(column, column + stop - first), slice(first, stop))
        for first, stop in pairwise(cuts)
        if replicas[first] >= 0
        for column in [int(replicas[first] - starts[owner[first]])]
    ]


def _copy_bits(target: np.ndarray, to: slice, source: np.ndarray, of: slice) -> None:
    """Between columns of bits that are packed in rows of bytes."""
    ours, theirs = (slice(span.start // 8, -(-span.stop // 8)) for span in (to, of))
    if to.start % 8 == to.stop % 8 == of.start % 8 == 0:
        target[:, ours] = source[:, theirs]
        return
    count = to.stop - to.start
    for first in range(0, len(target), _NODES_AT_ONCE):
        rows = slice(first, first + _NODES_AT_ONCE)
        bits = unpack(target[rows, ours], 8 * (ours.stop - ours.start))
        bits[:, to.start % 8 :][:, :count] = unpack(source[rows, theirs], of.start % 8 + count)[:, of.start % 8 :]
        target[rows, ours] = pack(bits)
