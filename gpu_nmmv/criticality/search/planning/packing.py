"""Pack the runs that many values of β want into the blocks of one round.

A block is a set of replicas of one size and length. Each update step reads a site and its neighbours once for all
replicas on a realization, and these replicas sit side by side in the lanes of a vector. One β fills only a few lanes,
so it is much cheaper to run several β on the same realizations. They therefore wait for each other, and accept runs
that are somewhat longer or larger than they asked for. A search at a single β is not affected.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gpu_nmmv.criticality.search.planning.brackets import noise_grid
from gpu_nmmv.criticality.search.planning.size_runs import (
    BOTH_STARTS,
    FULL_REPLICAS,
    MIN_FINAL_REALIZATIONS,
    NOISE_COUNT,
    REPEATS,
    TRIAL_REPLICAS,
    RunPlan,
    SizeRuns,
)
from gpu_nmmv.engine.batches import MAX_GROUP_SIZE, Clock
from gpu_nmmv.model.noise_axis import NoiseAxis
from gpu_nmmv.networks.network import Network
from gpu_nmmv.runs.plan.blocks import Block, make_clock
from gpu_nmmv.runs.plan.cost import VECTOR_LANES
from gpu_nmmv.runs.plan.system import System
from gpu_nmmv.runs.store.reading.samples import STRETCHES

MAX_LANES = 512
"""With more replicas than this on one realization, an update gets no cheaper."""

STEP_OVERHEAD_LANES = 128
"""The part of an update step that all its replicas share costs a CPU about as much as this many lanes."""

MIN_WORK_TO_WAIT = 2**20
"""Runs with fewer nodes times sweeps never wait. They take under a second, less than the analysis of another round."""

MAX_JOINED_RATIO = 2
"""Runs share a block if their lengths or amounts differ by at most this factor, which wastes at most half the work."""

MAX_AGENTS_PER_REALIZATION = 2**26
"""Repeats are added to a realization up to this many nodes times replicas, which take 150 MB."""

NOISE_CROWDING = 1.5
"""For the equation of state, the noise values lie at this power of even steps, and so closer together near f_c."""

TABLE_RULE_SPACING = 2
"""Flip-balance measurements are this many times rarer under a rule that is read from tables.

Such a measurement costs several sweeps, and the best spacing of measurements grows as the square root of their cost.
"""

_SYSTEM_START = ""
"""A block with this start uses the system's own initial state."""


class RunWork(NamedTuple):
    """The work of one run, as nodes times sweeps, and the run's size."""

    attempts: int
    size: int


class _Amounts(NamedTuple):
    """The quantities that all runs of a block have in common."""

    size: int
    sweeps: int
    replicas: int


class _Request(NamedTuple):
    """The runs that one β wants at one size."""

    beta: float
    runs: SizeRuns


@dataclass
class _BalanceRequest:
    """The replicas that one β still wants for the equation of state, at one size and from one start."""

    beta: float
    runs: SizeRuns
    start: str
    replicas: int

    def noise_values(self, axis: NoiseAxis) -> list[float]:
        if self.start == "random" and self.runs.random_start_bracket:
            return noise_grid(axis, self.runs.random_start_bracket, NOISE_COUNT)
        return noise_grid(axis, self.runs.bracket, NOISE_COUNT, NOISE_CROWDING)


def ordinary_blocks(plans: Sequence[RunPlan], network: Network, axis: NoiseAxis, first_realization: int) -> list[Block]:
    """Return the next blocks without flip-balance measurements. Their realizations begin at `first_realization`.

    Runs that join a longer or larger block are changed in place to that block's length and number of replicas.
    """
    blocks = []
    for (size, sweeps, replicas), requests in sorted(_grouped(_due_requests(plans)).items()):
        points = []
        for beta, runs in sorted(requests, key=lambda request: request.beta):
            runs.sweeps = sweeps
            runs.replicas_wanted = replicas
            points += [(beta, noise) for noise in noise_grid(axis, runs.bracket, runs.noise_count)]
        graphs, repeats = _graphs_and_repeats(network, len(points), replicas, requests[0].runs.noise_count)
        realizations = range(first_realization, first_realization + graphs)
        blocks.append(Block(size, tuple(points), realizations, range(repeats), make_clock(sweeps // 4, sweeps)))
    return blocks


def crossing_blocks(plans: Sequence[RunPlan], axis: NoiseAxis, first_realization: int) -> list[Block]:
    """Return the next blocks for the Binder crossings of given sizes: one block for each size and length.

    A crossing needs a certain number of realizations, and on those it often has more precision than was asked for. So
    each β gets the realizations that it wants, but its repeats only fill the lanes that other β leave idle.
    """
    by_size_and_length: dict[tuple[int, int], list[_Request]] = defaultdict(list)
    for plan in sorted(plans, key=lambda plan: plan.beta):
        for runs in plan.size_runs:
            if runs.replicas_wanted:
                by_size_and_length[runs.size, runs.sweeps].append(_Request(plan.beta, runs))
    blocks = []
    for (size, sweeps), requests in sorted(by_size_and_length.items()):
        points = [(beta, noise) for beta, runs in requests for noise in noise_grid(axis, runs.bracket, NOISE_COUNT)]
        graphs = max(math.ceil(request.runs.replicas_wanted / REPEATS) for request in requests)
        realizations = range(first_realization, first_realization + graphs)
        repeats = range(max(MAX_GROUP_SIZE // len(points), 1))
        blocks.append(Block(size, tuple(points), realizations, repeats, make_clock(sweeps // 4, sweeps)))
    return blocks


def balance_blocks(plans: Sequence[RunPlan], system: System, first_realization: int) -> list[Block]:
    """Return the next blocks for the equation of state, which measure the flip balance. Each has its own realizations.

    The β with similar run lengths share a block, for about the fewest replicas that any of them wants. Those that want
    more then go on in further blocks.
    """
    requests = [
        _BalanceRequest(plan.beta, runs, start, runs.replicas_wanted)
        for plan in plans
        for runs in plan.size_runs
        for start in (BOTH_STARTS if runs.random_start_bracket else [_SYSTEM_START])
    ]
    blocks = []
    while requests := [request for request in requests if request.replicas > 0]:
        size, start, sweeps = max((request.runs.size, request.start, request.runs.sweeps) for request in requests)
        joined = [
            request
            for request in requests
            if request.runs.size == size and request.start == start and MAX_JOINED_RATIO * request.runs.sweeps >= sweeps
        ]
        fewest = min(request.replicas for request in joined)
        replicas = max(request.replicas for request in joined if request.replicas <= MAX_JOINED_RATIO * fewest)
        joined.sort(key=lambda request: request.beta)
        points = tuple((request.beta, noise) for request in joined for noise in request.noise_values(system.rule.axis))

        graphs, repeats = _balance_graphs_and_repeats(system, size, len(points), replicas)
        realizations = range(first_realization, first_realization + graphs)
        clock = _balance_clock(system, size, sweeps)
        blocks.append(Block(size, points, realizations, range(repeats), clock, start=start))
        first_realization += graphs
        for request in joined:
            request.replicas -= graphs * repeats
    return blocks


def step_cost(network: Network, noise_count: int, replicas: int) -> int:
    """Return the cost in lanes of one update step for these replicas of one size and β, on all their realizations."""
    graphs, repeats = _graphs_and_repeats(network, noise_count, replicas, noise_count)
    return graphs * (STEP_OVERHEAD_LANES + noise_count * repeats)


def costliest_run(plan: RunPlan) -> RunWork:
    """Return the work of a plan's costliest next run, or zeros if even that run is too cheap to wait."""
    negligible = RunWork(0, 0)
    wanted_runs = [RunWork(runs.size * runs.sweeps, runs.size) for runs in plan.size_runs if runs.replicas_wanted]
    costliest = max(wanted_runs, default=negligible)
    return costliest if costliest.attempts >= MIN_WORK_TO_WAIT else negligible


def _due_requests(plans: Sequence[RunPlan]) -> list[_Request]:
    """Return the runs of the β whose next round is cheapest, and of those β that can share that round.

    The other β wait. So the β that lag behind catch up, and all can then share the costly runs.
    """
    works = [costliest_run(plan) for plan in plans]
    cheapest = min(works)
    due_plans = [
        plan
        for plan, work in zip(plans, works)
        if work.size == cheapest.size and work.attempts <= MAX_JOINED_RATIO * cheapest.attempts
    ]
    return [_Request(plan.beta, runs) for plan in due_plans for runs in plan.size_runs if runs.replicas_wanted]


def _grouped(requests: list[_Request]) -> dict[_Amounts, list[_Request]]:
    """Group the requests into blocks.

    Requests for the same amounts share a block. A group also joins a longer or larger block if that is cheaper, unless
    it has usable data, which longer runs would supersede.
    """
    by_amounts: dict[_Amounts, list[_Request]] = defaultdict(list)
    for request in requests:
        by_amounts[_Amounts(request.runs.size, request.runs.sweeps, request.runs.replicas_wanted)].append(request)

    blocks: dict[_Amounts, list[_Request]] = {}
    for amounts, group in sorted(by_amounts.items(), reverse=True):
        hosts = [host for host in blocks if _is_cheaper_to_join(host, amounts, VECTOR_LANES * len(group))]
        has_usable_data = any(request.runs.is_usable for request in group)
        chosen = hosts[-1] if hosts and not has_usable_data else amounts
        blocks.setdefault(chosen, []).extend(group)
    return blocks


def _is_cheaper_to_join(host: _Amounts, guest: _Amounts, lanes: int) -> bool:
    """Return whether more lanes in the host's block can serve the guest, for less than a block of its own costs."""
    can_serve = host.size == guest.size and guest.replicas <= host.replicas <= FULL_REPLICAS
    cost_if_joined = lanes * host.sweeps * host.replicas
    cost_if_alone = (STEP_OVERHEAD_LANES + lanes) * guest.sweeps * guest.replicas
    return can_serve and cost_if_joined < cost_if_alone


def _graphs_and_repeats(network: Network, point_count: int, replicas: int, noise_count: int) -> tuple[int, int]:
    """Split the replicas of an ordinary block into realizations, and repeats on each of them.

    Repeats are cheaper, since they fill idle lanes. But where graphs are known to differ much, further replicas go onto
    new graphs. Wide brackets, with a `noise_count` above the usual one, are costly and make do with fewer graphs.
    """
    graphs_differ_much = network.is_small_world and not _has_similar_graphs(network)
    max_multiple = 1 if graphs_differ_much else max(MAX_LANES // (point_count * REPEATS), 1)
    replicas_on_enough_graphs = FULL_REPLICAS if noise_count == NOISE_COUNT else MIN_FINAL_REALIZATIONS * REPEATS
    repeats = REPEATS * min(max(replicas // replicas_on_enough_graphs, 1), max_multiple)
    return math.ceil(replicas / repeats), repeats


def _balance_graphs_and_repeats(system: System, size: int, point_count: int, replicas: int) -> tuple[int, int]:
    """Split the replicas of a block for the equation of state into realizations, and repeats on each of them."""
    max_repeats = REPEATS
    if _has_similar_graphs(system.network) and not system.quenched_disorder.random:
        lanes = min(MAX_LANES, MAX_AGENTS_PER_REALIZATION // size)
        max_repeats *= max(lanes // (point_count * REPEATS), 1)
    even_graphs = 2 * math.ceil(replicas / (2 * max_repeats))  # an even number keeps two threads busy
    graphs = max(even_graphs, TRIAL_REPLICAS // REPEATS)
    return graphs, REPEATS * math.ceil(replicas / (REPEATS * graphs))


def _has_similar_graphs(network: Network) -> bool:
    """Return whether all graphs of one size have the same degrees."""
    return network.regular or not network.random


def _balance_clock(system: System, size: int, sweeps: int) -> Clock:
    """Return the schedule of a run that measures the flip balance.

    A measurement costs about a sweep, and tells nothing new while few agents have flipped since the last one. Slow
    agents need long runs, so the spacing follows from the run's length: it is about the square root of sweeps / (4 √N).
    """
    spacing = 2 ** max(round(math.log2(sweeps / math.sqrt(size) / 4) / 2), 1)
    if not system.uses_majority_shortcut:
        spacing *= TABLE_RULE_SPACING
    burn_in = sweeps // 4
    return Clock(burn_in, sweeps, sweeps // STRETCHES, spacing)
