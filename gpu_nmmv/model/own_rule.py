"""A user's own rule: calling it, and the rows that a run keeps of it."""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, two_answers
from gpu_nmmv.model.rules import ERROR, RANDOM, Noise

Rows = dict[tuple[int, float], np.ndarray]
"""By degree and noise: the free and the social part, for the spins -1 and +1, and each number of opposed neighbours."""

TRIED_DEGREES = (1, 2, 3, 4, 5, 6, 7, 8, 20, 33)
TRIED_NOISE = (0.0, 0.013, 0.11, 0.29, 0.5, 0.62, 0.83, 0.97, 1.0, 1000.0)
"""A rule is known by what it gives for these, NaN where it fails."""

POWERS_OF_TWO = 2.0 ** np.arange(-14, 21)
"""The values of the noise among which a rule's range and its scale are looked for."""

TOP_PRECISION, TOP_DIGITS = 1e-9, 6
"""The end of the noise is found to a billionth, and rounded so that an end such as 0.25 comes out exactly."""

ROUNDING = 1e-13
MOST_KEPT = 2**24
"""Numbers. Beyond them, a run needs the function to go on."""

FORM = "rule(spin, degree, opposed, noise)"


class NeedsFunction(InputError):
    pass


def alike(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, rtol=0, atol=ROUNDING, equal_nan=True))


@dataclass(eq=False)
class OwnRule:
    function: Callable[..., Any] | None
    kept: Rows = field(default_factory=dict)
    has_parts: bool = False
    top: float | None = None  # where its noise ends, as a run has stored it

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "OwnRule":
        try:
            inspect.signature(function).bind(1, 1, 1, 0.5)
        except TypeError:
            raise InputError(f"your rule must take four arguments: write {FORM}") from None
        except ValueError:  # it shows no parameters, and is simply tried
            pass
        own = cls(function)
        own.kept = {(k, noise): own._tried_twice(k, noise) for k in TRIED_DEGREES for noise in TRIED_NOISE}
        if all(np.isnan(row).all() for row in own.kept.values()):
            own.row(4, 0.1)  # says why
        return own

    @cached_property
    def _probes(self) -> dict[float, np.ndarray]:
        return {noise: np.concatenate([self.kept[k, noise] for k in TRIED_DEGREES], axis=-1) for noise in TRIED_NOISE}

    @cached_property
    def mark(self) -> str:
        rounded = np.rint(np.nan_to_num(np.clip(list(self._probes.values()), -2, 2), nan=3) * 10**7 * math.pi)
        return hashlib.sha256(rounded.astype("<i8").tobytes()).hexdigest()[:16]

    @cached_property
    def straight(self) -> bool:
        """Whether it is a straight line in the noise, so that two rows give all others."""
        ends = self._probes[0.0], self._probes[1.0]
        # A rule on a large scale of the noise is level up to 1, and only shows its bend far out.
        tried = TRIED_NOISE if self._holds_far_out else TRIED_NOISE[:-1]
        return all(alike(self._probes[noise], _between(*ends, noise)) for noise in tried)

    @cached_property
    def _holds_far_out(self) -> bool:
        far = self._probes[TRIED_NOISE[-1]].sum(axis=0)
        return bool(np.isfinite(far).any() and np.nanmin(far) >= 0 and np.nanmax(far) <= 1)

    @cached_property
    def noise(self) -> Noise:
        """It ends where neighbours count for nothing: as f or a does, elsewhere, or never, like a temperature."""
        for kind in (ERROR, RANDOM):
            whole = [self.kept[k, kind.top].sum(axis=0) for k in TRIED_DEGREES]
            if all(alike(row, row[:, :1]) for row in whole) and np.isfinite(np.hstack(whole)).any():
                return kind
        top = math.inf if self._holds_far_out and not self.straight else self.top or self._end_of_noise()
        return Noise("noise", "f", top, max(top, 1))

    def _heeds_neighbours(self, noise: float) -> bool:
        """Whether it gives chances at this noise, and a higher one if all neighbours oppose than if none does."""
        chances = self._tried(TRIED_DEGREES[-1], noise).sum(axis=0)
        valid = chances.min() >= -ROUNDING and chances.max() <= 1 + ROUNDING
        return bool(valid and (chances[:, -1] - chances[:, 0]).max() > ROUNDING)

    def _end_of_noise(self) -> float:
        """The noise at which it stops heeding the neighbours; 1 if there is none."""
        heeds = [self._heeds_neighbours(noise) for noise in POWERS_OF_TWO.tolist()] if self.function else []
        if not any(heeds) or heeds[-1]:
            return 1
        last = np.flatnonzero(heeds)[-1]
        low, high = POWERS_OF_TWO[last : last + 2].tolist()
        from scipy.optimize import bisect

        end = bisect(lambda noise: 1 if self._heeds_neighbours(noise) else -1, low, high, xtol=TOP_PRECISION * low)
        return float(f"{end:.{TOP_DIGITS}g}")

    def row(self, degree: int, noise: float) -> np.ndarray:
        if (kept := self.kept.get((degree, noise))) is not None and not (self.function and np.isnan(kept).any()):
            return kept
        if self.function:
            return self._called(degree, noise)
        if (found := self._implied(degree, noise)) is None:
            raise NeedsFunction(
                f"more work needs your {FORM}: run the script that began this run again, and it carries on. What is"
                " finished can be read without it"
            )
        return found

    def _implied(self, degree: int, noise: float) -> np.ndarray | None:
        if self.straight and {(degree, 0.0), (degree, 1.0)} <= self.kept.keys():
            return _between(self.kept[degree, 0.0], self.kept[degree, 1.0], noise)
        return None

    def keep(self, degrees: Iterable[int], noise: Iterable[float]) -> None:
        """Whatever rows it takes to give these without the function."""
        room = MOST_KEPT - sum(row.size for row in self.kept.values())
        if not self.function:
            return
        for value in (0.0, 1.0, *noise) if self.straight else noise:
            for degree in (k for k in degrees if (k, value) not in self.kept):
                if room < 4 * (degree + 1):
                    return
                row, implied = self._tried_twice(degree, value), self._implied(degree, value)
                if implied is None or not alike(row, implied):
                    self.kept[degree, value], room = row, room - row.size

    def adopt(self, stored: "OwnRule") -> None:
        """Take over a run's rows, if they are this rule's."""
        self.check_against(stored)
        self.kept |= stored.kept
        self.noise = stored.noise  # a search has stored its brackets and its looks in terms of that range

    def check_against(self, stored: "OwnRule") -> None:
        """Refuse a difference in any of a run's rows that this rule has kept too, or that its function gives."""
        for (degree, noise), row in stored.kept.items():
            ours = self.kept.get((degree, noise))
            if ours is None and self.function:
                ours = self._tried(degree, noise)
            if ours is not None and not alike(ours, row):
                raise InputError(
                    f"your rule differs from the run's at degree {degree} and noise {noise:g}: choose another --out"
                )

    def covers(self, other: "OwnRule") -> bool:
        """Whether it has kept every row that the other has. If they agree there, it stands for both."""
        return self.kept.keys() >= other.kept.keys()

    def _tried_twice(self, degree: int, noise: float) -> np.ndarray:
        row = self._tried(degree, noise)
        if not alike(row, self._tried(degree, noise)):
            where = f"at degree {degree} and noise {noise:g}"
            raise two_answers("rule", where, "return the probability of a flip, and the simulation does the drawing")
        return row

    def _tried(self, degree: int, noise: float) -> np.ndarray:
        try:
            return self._called(degree, noise)
        except InputError:
            return np.full((2, 2, degree + 1), np.nan)

    def _called(self, degree: int, noise: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.stack([self._for_spin(spin, degree, noise) for spin in (-1, 1)], axis=1)

    def _for_spin(self, spin: int, degree: int, noise: float) -> np.ndarray:
        """At once, if the function treats an array of neighbours as it does single numbers."""
        spots = sorted({0, degree // 3, degree // 2, degree})
        try:
            whole = self._parts(spin, degree, np.arange(degree + 1), noise)
        except InputError:
            whole = None
        try:
            singly = np.array([self._parts(spin, degree, n, noise) for n in spots]).T
        except InputError:
            if whole is None:
                raise
            return whole  # it is written for arrays alone, or gives NaN there
        if whole is not None and alike(whole[:, spots], singly):
            return whole
        return self._one_by_one(spin, degree, noise)

    def _one_by_one(self, spin: int, degree: int, noise: float) -> np.ndarray:
        """The checks of `_parts` take several times as long as a call, so they are left for when this fails."""
        assert self.function
        with suppress(Exception):
            found = [self.function(spin, degree, n, noise) for n in range(degree + 1)]
            parts = np.array([each if isinstance(each, tuple) else (0, each) for each in found], float).T
            if parts.shape == (2, degree + 1):
                return parts
        return np.array([self._parts(spin, degree, n, noise) for n in range(degree + 1)]).T

    def _parts(self, spin: int, degree: int, opposed: Any, noise: float) -> np.ndarray:
        assert self.function
        try:
            found = self.function(spin, degree, opposed, noise)
            free, social = found if isinstance(found, tuple) else (0, found)
            parts = np.array([np.broadcast_to(np.asarray(each, float), np.shape(opposed)) for each in (free, social)])
        except Exception as error:
            raise InputError(
                f"your {FORM} must give a chance or a pair of its parts, and fails for ({spin}, {degree},"
                f" {np.min(opposed)}, {noise:g}): {type(error).__name__}: {error}"
            ) from error
        self.has_parts |= isinstance(found, tuple)
        return parts


def _between(first: np.ndarray, last: np.ndarray, noise: float) -> np.ndarray:
    return (1 - noise) * first + noise * last
