"""Measuring observables on a device, so that the state need not be copied to the host for them."""

from collections import Counter

import numpy as np

from gpu_nmmv.engine.arrays import Agents
from gpu_nmmv.engine.base import Batch, DeviceSession, Group, spin_bytes
from gpu_nmmv.engine.observables.view import Observable, Ratio, View
from gpu_nmmv.log import log

FEWEST_REPLICAS, FEWEST_AGENTS = 8, 2**13
"""If a realization has fewer replicas than this, or fewer agents in all its replicas, then copying its state and
measuring on the host is faster than launching kernels on the device."""

CHECKS = 2
"""A batch's first measurements of each observable, which are repeated on the host for one group. The second is of a
state that has moved."""

Notes = dict[str, np.ndarray]


class DeviceWatch:
    def __init__(self, batch: Batch, observables: dict[str, Observable]) -> None:
        self._batch, self._observables, self._checked = batch, observables, Counter[str]()
        replicas = len(batch.ids) / len({group.key for group in batch.groups})
        self._in_use = replicas >= FEWEST_REPLICAS and replicas * batch.nodes >= FEWEST_AGENTS

    def measure(
        self, session: DeviceSession, sweep: int, names: list[str], notes: list[Notes]
    ) -> list[dict[str, Ratio]] | None:
        """Return what the named observables give for each group, and update what they keep in its `notes`.

        If the host has to measure them, return None and leave the notes as they are.
        """
        if not (self._in_use and all(self._observables[name].works_on_device(self._batch) for name in names)):
            return None
        found: list[dict[str, Ratio]] = []
        updated = [dict(of_group) for of_group in notes]  # observables replace their arrays, and never change them

        def of_some(agents: Agents) -> None:
            try:
                if self._in_use:
                    found.extend(self._measured(agents, sweep, names, updated))
            except Exception as error:  # if the device itself has failed, that shows again when the state is copied
                self._in_use = False
                log.warning(
                    "The host takes over measuring observables from the GPU (%s: %s).", type(error).__name__, error
                )

        session.with_agents(of_some)
        if not self._in_use:
            return None
        notes[:] = updated
        return found

    def _measured(self, agents: Agents, sweep: int, names: list[str], notes: list[Notes]) -> list[dict[str, Ratio]]:
        batch, places, arrays = self._batch, slice(agents.groups.start, agents.groups.stop), agents.arrays
        groups, before = batch.groups[places], dict(notes[places.start])
        first = groups[0]
        whole = Group(first.graph, first.key, slice(first.replicas.start, groups[-1].replicas.stop))
        view = View(batch, whole, sweep, agents.bits, agents.ages, notes[places], arrays=arrays)
        ratios = {name: self._observables[name].function(view) for name in names}
        found = [{name: _rows_of(ratio, group, whole) for name, ratio in ratios.items()} for group in groups]

        if unchecked := [name for name in names if self._checked[name] < CHECKS and not places.start]:
            bits, ages = (
                arrays.get(agents.bits[:, : spin_bytes(first.count)]),
                arrays.get(agents.ages[:, : first.count]),
            )
            on_host = View(batch, first, sweep, bits, ages, [before])
            for name in unchecked:
                if not all(map(np.array_equal, self._observables[name].function(on_host), found[0][name])):
                    raise ArithmeticError(f"{name} differs from the host's in a check")
            self._checked.update(unchecked)
        return found


def _rows_of(ratio: Ratio, group: Group, whole: Group) -> Ratio:
    """Return one group's part of a ratio. A side that is the same for all replicas is a plain number."""
    first = group.replicas.start - whole.replicas.start
    amount, share = (values[first : first + group.count] if np.ndim(values) else values for values in ratio)
    return amount, share
