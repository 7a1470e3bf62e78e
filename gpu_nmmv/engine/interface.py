"""The interface that every backend implements.

A `Backend` loads a `Batch` of replicas with their `State`, and returns a `Session`. The session advances the replicas
in whatever layout suits its hardware. It brings the `State` up to date only when `store` is called.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from gpu_nmmv.engine.arrays import AgentArrays
from gpu_nmmv.engine.batches import Batch
from gpu_nmmv.engine.state import (
    State,
)

LARGE_GRAPH_NODES = 2**17
LARGE_GRAPH_REPLICAS = 4
"""From this many nodes, and up to this many replicas of a realization, `cpu/large_graph_kernel.py` is the fastest.

That kernel cannot measure the flip balance, so the planning of a run needs these limits too.
"""


@dataclass(frozen=True)
class PreferredBatchSize:
    """How much work a backend prefers to be given at once."""

    groups: int  # the number of groups in a full batch
    replicas_to_fill: int = 1  # the number of replicas below which part of the hardware is idle
    concurrent_batches: int = 1  # the number of batches that it can advance side by side, each from its own thread
    # This is True if work should wait until it fills the hardware, as on a GPU. A CPU is better half full than idle.
    should_be_filled: bool = False
    full_batches_held: int = 1  # the batches that run side by side have, in total, at most this many times `groups`


class Session(Protocol):
    """A batch that is loaded on a backend."""

    def advance(self, first: int, count: int) -> None:
        """Carry out `count` sweeps, the first of which has the number `first`."""

    def store(self) -> None:
        """Bring the arrays of the `State` that the session was loaded with up to date."""


class AdjustableSession(Session, Protocol):
    """A session whose noise and β can be changed between sweeps. Every backend's `load` returns one."""

    def set_parameters(self, batch: Batch) -> None:
        """Go on with the noise and β of `batch`, which is otherwise the batch that was loaded."""


@runtime_checkable
class DeviceSession(Session, Protocol):
    """A session whose spins and ages are not in the host's memory, so that `store` has much to copy."""

    def store_sums(self) -> None:
        """Do as `store` does, but leave the spins and ages of the `State` out of date."""

    def with_agents(self, measure: Callable[[AgentArrays], None]) -> None:
        """Call `measure` with the device's arrays of all groups, some at a time. They last only until it returns."""


class Backend(Protocol):
    """A way to simulate on some hardware. All backends give the same bits."""

    name: str

    def describe(self) -> str:
        """Return a few words on the hardware that the backend uses."""

    def preferred_batch_size(self, group_bytes: int, groups_per_realization: int) -> PreferredBatchSize:
        """Return the preferred batch size, given the memory that a group takes and the groups in a realization."""

    def load(self, batch: Batch, state: State) -> AdjustableSession:
        """Return a session that goes on from `state`, or raise MemoryError and leave `state` as it was."""
