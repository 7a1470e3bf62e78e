"""Calling a run's observables on a batch, and summing what they give."""

from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from gpu_nmmv.engine.base import Batch, DeviceSession, State, spin_bytes
from gpu_nmmv.engine.observables.schedule import COPIES, SNAPSHOTS, Observing, next_for_outcomes
from gpu_nmmv.engine.observables.view import Ratio, View
from gpu_nmmv.runs.execute.on_device import DeviceWatch

SUMS, EARLIER = "sums", "earlier"

_NO_BYTES = np.zeros(0, np.uint8)


class Watch:
    """Each group's notes hold sums of the shape (its points, 2, slots): amounts, and what they are shares of."""

    def __init__(self, observing: Observing, batch: Batch, state: State, points: np.ndarray) -> None:
        self._observing, self._batch, self._state, self._points = observing, batch, state, points
        self._slots, self._looks = observing.slots(batch.nodes), observing.looks()
        self._observables = {name: observing.observable(name) for name in observing.names}
        self._stationary = observing.stationary
        self._ending = any(each.outcomes for each in self._observables.values())
        self._width = max((slot.stop for slot in self._slots.values()), default=0)
        self._places = {sweep: place for place, sweep in enumerate(observing.times)}
        self._firsts = [np.flatnonzero(np.diff(points[group.replicas], prepend=-1)) for group in batch.groups]
        for notes in state.notes if self._stationary else ():  # format 2 has none
            notes.setdefault(EARLIER, np.zeros(COPIES * len(notes[SUMS])))
        self._device = DeviceWatch(batch, self._observables)

    @property
    def begun(self) -> bool:
        """Whether the state has been measured at sweep 0."""
        return bool(self._state.notes)

    def next_look(self) -> int:
        sweep, clock, interval = self._state.sweep, self._batch.clock, self._observing.interval
        sampled = clock.burn_in + (max(sweep - clock.burn_in, 0) // interval + 1) * interval
        others = [sampled] if self._stationary else []
        if self._ending:
            others += [next_for_outcomes(sweep), clock.end]
        for sweeps in self._looks, self._observing.snapshots:
            others += sweeps[bisect_right(sweeps, sweep) :][:1]
        return min([clock.end + 1, *others])

    def look_on_host(self) -> None:
        """Measure what is due. The state must be up to date."""
        batch, sweep, due = self._batch, self._state.sweep, self._due()
        for place, (arrays, notes) in enumerate(zip(self._state.views(batch), self._notes())):
            view = View(batch, batch.groups[place], sweep, *arrays, [notes], self._observing.box)
            if sweep in self._observing.snapshots:
                notes[SNAPSHOTS] = np.append(notes.get(SNAPSHOTS, _NO_BYTES), view.bits)
            self._add_up(place, ((name, self._observables[name].function(view)) for name in due))

    def look_on_device(self, session: DeviceSession) -> bool:
        """Measure what is due without copying the state, if that can be done. Return whether it was."""
        sweep, due = self._state.sweep, self._due()
        if sweep in self._observing.snapshots:
            return False
        found = self._device.measure(session, sweep, due, self._notes())
        for place, ratios in enumerate(found or ()):
            self._add_up(place, ratios.items())
        return found is not None

    def _notes(self) -> list[dict[str, np.ndarray]]:
        state = self._state
        if not state.notes:
            lengths = [len(firsts) * 2 * self._width for firsts in self._firsts]
            state.notes = [{SUMS: np.zeros(length)} for length in lengths]
            for notes, length in zip(state.notes, lengths) if self._stationary else ():
                notes[EARLIER] = np.zeros(COPIES * length)
        return state.notes

    @property
    def _stationary_looks(self) -> int:
        """The number of this measurement of the stationary observables, from 1; or 0 if none is due."""
        count, rest = divmod(max(self._state.sweep - self._batch.clock.burn_in, 0), self._observing.interval)
        return 0 if rest else count

    def _due(self) -> list[str]:
        due = {True: self._stationary_looks > 0, False: self._state.sweep in self._looks}
        return [
            name for name, observable in self._observables.items() if observable.outcomes or due[observable.stationary]
        ]

    def _add_up(self, place: int, ratios: Iterable[tuple[str, Ratio]]) -> None:
        """Add what the observables gave for one group to its sums."""
        sweep, notes, firsts = self._state.sweep, self._state.notes[place], self._firsts[place]
        sums = notes[SUMS].reshape(len(firsts), 2, self._width)
        for name, ratio in ratios:
            slot = self._slots[name]
            if self._observables[name].timed:
                if sweep not in self._places:
                    continue
                each = (slot.stop - slot.start) // len(self._places)
                first = slot.start + each * self._places[sweep]
                slot = slice(first, first + each)
            _add(sums[:, :, slot], ratio, firsts, self._batch.groups[place].count)
        if self._stationary and self._stationary_looks.bit_count() == 1:
            notes[EARLIER] = np.concatenate([notes[EARLIER][sums.size :], notes[SUMS]])
        if not self._ending and (not self._looks or sweep >= self._looks[-1]):
            for key in notes.keys() - {SUMS, EARLIER, SNAPSHOTS}:
                del notes[key]

    def columns(self) -> dict[str, list[np.ndarray]]:
        columns = {"observed": self._column(SUMS)} if self._observables else {}
        if self._stationary:
            columns["early"] = self._column(EARLIER)
        if self._observing.snapshots:
            columns[SNAPSHOTS] = self._snapshots()
        return columns

    def _snapshots(self) -> list[np.ndarray]:
        """For each replica, the bits of its spins at one time after another."""
        rows: list[np.ndarray] = []
        for group, notes in zip(self._batch.groups, self._state.notes):
            bits = notes.get(SNAPSHOTS, _NO_BYTES).reshape(-1, spin_bytes(group.count))
            rows += [np.packbits(bits[:, i // 8] >> i % 8 & 1, bitorder="little") for i in range(group.count)]
        return rows

    def _column(self, key: str) -> list[np.ndarray]:
        """For each replica, nothing; but for the first of a realization and point, the sums of all its repeats."""
        rows, last = [np.zeros(0)] * len(self._points), None
        for group, notes, firsts in zip(self._batch.groups, self._state.notes, self._firsts):
            noted = notes[key][: len(notes[SUMS])].reshape(len(firsts), -1)
            for first, sums in zip(firsts + group.replicas.start, noted):
                if last != (cell := (group.key, self._points[first])):
                    last, row, rows[first] = cell, first, np.zeros(len(sums))
                rows[row] += sums
        return rows


def _add(sums: np.ndarray, ratio: Ratio, firsts: np.ndarray, replicas: int) -> None:
    """To each point's sums, what its replicas give. They begin at `firsts`."""
    each = np.empty((replicas, *sums.shape[1:]))
    for side, values in enumerate(ratio):
        each[:, side] = values[:, None] if np.ndim(values) == 1 else values
    sums += each if len(firsts) == replicas else np.add.reduceat(each, firsts)
