"""Measure observables on a GPU, so that the spins and ages need not be copied to the host for them.

The same functions serve on the GPU and on the host. As a safeguard, their first results on the two are compared.
After a difference or any other failure, the host measures for the rest of the batch's life.
"""

from collections import Counter

import numpy as np

from gpu_nmmv.engine.arrays import AgentArrays
from gpu_nmmv.engine.batches import Batch, Group
from gpu_nmmv.engine.interface import DeviceSession
from gpu_nmmv.engine.observables.observable import Observable, Ratio
from gpu_nmmv.engine.observables.view import StateView
from gpu_nmmv.engine.state import spin_bytes
from gpu_nmmv.log import log

FEWEST_REPLICAS = 8
"""If a realization has fewer replicas than this, copying its state to the host is faster than launching kernels."""

FEWEST_AGENTS = 2**13
"""Copying is also faster if all replicas of a realization together have fewer agents than this."""

CHECKED_MEASUREMENTS = 2
"""A batch's first measurements of each observable are repeated on the host, for one group. Two are checked, so that one
is of a state that has moved away from the start."""

Notes = dict[str, np.ndarray]
"""The arrays that the observables keep for one group from one measurement to the next."""


class DeviceMeasurer:
    """Measures the observables of one batch on the GPU, for as long as that is worthwhile and works."""

    def __init__(self, batch: Batch, observables: dict[str, Observable]) -> None:
        self._batch = batch
        self._observables = observables
        self._checks_done = Counter[str]()  # by the observable's name
        replicas_per_realization = len(batch.ids) / len({group.key for group in batch.groups})
        agents_per_realization = replicas_per_realization * batch.nodes
        self._is_enabled = replicas_per_realization >= FEWEST_REPLICAS and agents_per_realization >= FEWEST_AGENTS

    def measure(
        self, session: DeviceSession, sweep: int, names: list[str], notes: list[Notes]
    ) -> list[dict[str, Ratio]] | None:
        """Return what the named observables give for each group, and update what they keep in each group's `notes`.

        If the host has to measure them instead, return None and leave the notes as they are.
        """
        if not (self._is_enabled and all(self._observables[name].works_on_device(self._batch) for name in names)):
            return None
        ratios_by_group: list[dict[str, Ratio]] = []
        # Shallow copies suffice, because observables replace their arrays and never change them in place.
        new_notes = [dict(group_notes) for group_notes in notes]

        def measure_some_groups(agents: AgentArrays) -> None:
            if not self._is_enabled:
                return
            try:
                ratios_by_group.extend(self._measure_groups(agents, sweep, names, new_notes))
            except Exception as error:  # if the GPU itself has failed, that shows again when the state is copied
                self._is_enabled = False
                log.warning(
                    "The host takes over measuring observables from the GPU (%s: %s).", type(error).__name__, error
                )

        session.with_agents(measure_some_groups)
        if not self._is_enabled:
            return None
        notes[:] = new_notes
        return ratios_by_group

    def _measure_groups(
        self, agents: AgentArrays, sweep: int, names: list[str], notes: list[Notes]
    ) -> list[dict[str, Ratio]]:
        """Measure some consecutive groups of one realization in one go, and return the ratios of each of them."""
        selected = slice(agents.groups.start, agents.groups.stop)
        groups = self._batch.groups[selected]
        first_group = groups[0]
        first_notes_before = dict(notes[selected.start])
        joined_group = Group(
            first_group.graph, first_group.key, slice(first_group.replicas.start, groups[-1].replicas.stop)
        )
        view = StateView(
            self._batch, joined_group, sweep, agents.bits, agents.ages, notes[selected], arrays=agents.operations
        )
        ratios = {name: self._observables[name].function(view) for name in names}
        ratios_by_group = [
            {name: _part_of_ratio(ratio, group, joined_group) for name, ratio in ratios.items()} for group in groups
        ]
        if selected.start == 0:
            self._check_first_group(agents, sweep, ratios_by_group[0], first_notes_before)
        return ratios_by_group

    def _check_first_group(
        self, agents: AgentArrays, sweep: int, device_ratios: dict[str, Ratio], notes: Notes
    ) -> None:
        """Measure the batch's first group again on the host, if a check is due, and raise an error if it differs."""
        names = [name for name in device_ratios if self._checks_done[name] < CHECKED_MEASUREMENTS]
        if not names:
            return
        group = self._batch.groups[0]
        spins = agents.operations.to_host(agents.bits[:, : spin_bytes(group.count)])
        ages = agents.operations.to_host(agents.ages[:, : group.count])
        host_view = StateView(self._batch, group, sweep, spins, ages, [notes])
        for name in names:
            host_ratio = self._observables[name].function(host_view)
            if not all(map(np.array_equal, host_ratio, device_ratios[name])):
                raise ArithmeticError(f"{name} differs from the host's in a check")
        self._checks_done.update(names)


def _part_of_ratio(ratio: Ratio, group: Group, joined_group: Group) -> Ratio:
    """Return one group's rows of a ratio. A numerator or denominator that all replicas share stays as it is."""
    first_row = group.replicas.start - joined_group.replicas.start
    rows = slice(first_row, first_row + group.count)
    numerator, denominator = (side[rows] if np.ndim(side) else side for side in ratio)
    return numerator, denominator
