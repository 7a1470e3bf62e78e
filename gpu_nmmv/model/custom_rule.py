"""A rule that a user gives as a function, and the tables of it that a run stores.

The function is rule(spin, degree, opposed, noise). It returns the probability of a flip, either whole or as a pair
(free, social). The free part is due to the noise alone, and the social part to the neighbours.

A run stores the function's values, so that it can be read and resumed without the user's script. The values at one
degree k and one noise are called a row. A row has the shape (2, 2, k + 1), with the axes (free or social part,
spin -1 or +1, number of opposed neighbours).

Every function is first evaluated at a fixed set of degrees and values of the noise, and those rows are called the
probes. They show the range of the noise, and whether the rule is linear in the noise. For a linear rule, the rows at
the noise 0 and 1 give all others.
"""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from gpu_nmmv.errors import InputError, nondeterminism_error
from gpu_nmmv.model.rules import ERROR, RANDOM, NoiseKind

RowsByDegreeAndNoise = dict[tuple[int, float], np.ndarray]

PROBE_DEGREES = (1, 2, 3, 4, 5, 6, 7, 8, 20, 33)
"""The degrees at which every custom rule is probed. Stored fingerprints depend on them, so they must not change."""

LARGE_NOISE = 1000.0
"""A noise far above 1. A rule that still gives probabilities there may take a temperature."""

PROBE_NOISE = (0.0, 0.013, 0.11, 0.29, 0.5, 0.62, 0.83, 0.97, 1.0, LARGE_NOISE)
"""The values of the noise at which every custom rule is probed. Stored fingerprints depend on these too."""

POWERS_OF_TWO = 2.0 ** np.arange(-14, 21)
"""The values of the noise, from about 10⁻⁴ to 10⁶, that are scanned for the range of a rule's noise and its scale."""

UPPER_END_PRECISION = 1e-9
"""The relative precision to which the upper end of the noise is located."""

UPPER_END_DIGITS = 6
"""The upper end is then rounded to this many digits, so that a value such as 0.25 comes out exactly."""

ROUNDING_ERROR = 1e-13
"""Two probabilities count as equal if they differ by no more than this."""

MAX_STORED_NUMBERS = 2**24
"""The most numbers that a run stores of a rule, which take 128 MiB. For further rows, it needs the function."""

SIGNATURE = "rule(spin, degree, opposed, noise)"
"""How error messages show the form of the function."""


class RuleFunctionMissing(InputError):
    """A row of a custom rule is needed that the run has not stored, and the user's function is not available."""


def equal_within_rounding(first: Any, second: Any) -> bool:
    """Return whether two arrays of probabilities are equal up to ROUNDING_ERROR. NaN counts as equal to NaN."""
    return bool(np.allclose(first, second, rtol=0, atol=ROUNDING_ERROR, equal_nan=True))


@dataclass(eq=False)
class CustomRule:
    """A user's rule, given by its function, by stored rows, or by both.

    Attributes
    ----------
    function
        The user's function, or None if the rule was read from a run folder.
    stored_rows
        The rows that a run stores, by (degree, noise). They include the probes, which are the rows at all
        PROBE_DEGREES and PROBE_NOISE. A row is NaN if the function fails there.
    has_parts
        Whether the function has returned a pair (free, social).
    stored_upper_end
        The upper end of the noise, if a run has stored it.
    """

    function: Callable[..., Any] | None
    stored_rows: RowsByDegreeAndNoise = field(default_factory=dict)
    has_parts: bool = False
    stored_upper_end: float | None = None

    @classmethod
    def from_function(cls, function: Callable[..., Any]) -> "CustomRule":
        """Probe a user's function, and refuse it if it has the wrong signature, is random, or fails everywhere."""
        try:
            inspect.signature(function).bind(1, 1, 1, 0.5)
        except TypeError:
            raise InputError(f"your rule must take four arguments: write {SIGNATURE}") from None
        except ValueError:  # the function has no signature to inspect, so the calls below must show whether it fits
            pass
        rule = cls(function)
        rule.stored_rows = {
            (k, noise): rule._reproducible_row(k, noise) for k in PROBE_DEGREES for noise in PROBE_NOISE
        }
        if all(np.isnan(row).all() for row in rule.stored_rows.values()):
            rule.row(4, 0.1)  # this raises the function's error, which the probes have suppressed
        return rule

    # What the probes show about the rule.

    @cached_property
    def _probes(self) -> dict[float, np.ndarray]:
        """Return, for each probed noise, the rows of all probed degrees joined along their last axis."""
        return {
            noise: np.concatenate([self.stored_rows[k, noise] for k in PROBE_DEGREES], axis=-1) for noise in PROBE_NOISE
        }

    @cached_property
    def fingerprint(self) -> str:
        """Return a hash of the probes, by which runs identify this rule."""
        clipped = np.clip(list(self._probes.values()), -2, 2)
        values = np.nan_to_num(clipped, nan=3)  # a failed probe gets a value that no other can have
        # The irrational factor keeps round probabilities away from the points where the rounding could go either way.
        rounded = np.rint(values * 10**7 * math.pi)
        return hashlib.sha256(rounded.astype("<i8").tobytes()).hexdigest()[:16]

    @cached_property
    def is_linear_in_noise(self) -> bool:
        """Return whether the probes lie on a straight line in the noise."""
        # A rule with a large scale of the noise is flat up to 1, and shows its curvature only at the large noise.
        tested_noise = PROBE_NOISE if self._is_valid_at_large_noise else PROBE_NOISE[:-1]
        return all(
            equal_within_rounding(self._probes[noise], _interpolate(self._probes[0.0], self._probes[1.0], noise))
            for noise in tested_noise
        )

    @cached_property
    def _is_valid_at_large_noise(self) -> bool:
        probabilities = self._probes[LARGE_NOISE].sum(axis=0)
        if not np.isfinite(probabilities).any():
            return False
        return bool(np.nanmin(probabilities) >= 0 and np.nanmax(probabilities) <= 1)

    @cached_property
    def noise(self) -> NoiseKind:
        """Return the kind of the rule's noise, judged by the value at which the neighbours lose all influence.

        That is 1/2 for a noise like the majority rule's f, and 1 for one like the voter model's a. It can also be any
        other value, or infinite as for a temperature.
        """
        for kind in (ERROR, RANDOM):
            if self._ignores_neighbours_at(kind.upper_end):
                return kind
        if self._is_valid_at_large_noise and not self.is_linear_in_noise:
            upper_end = math.inf
        else:
            upper_end = self.stored_upper_end or self._find_upper_end()
        return NoiseKind("noise", "f", upper_end, max(upper_end, 1))

    def _ignores_neighbours_at(self, noise: float) -> bool:
        """Return whether the probes at this noise are the same for any number of opposed neighbours."""
        totals = [self.stored_rows[k, noise].sum(axis=0) for k in PROBE_DEGREES]
        is_flat = all(equal_within_rounding(total, total[:, :1]) for total in totals)
        return is_flat and bool(np.isfinite(np.hstack(totals)).any())

    def _follows_neighbours_at(self, noise: float) -> bool:
        """Return whether the rule is valid here, and flips more readily if all neighbours oppose than if none does."""
        probabilities = self._row_or_nan(PROBE_DEGREES[-1], noise).sum(axis=0)
        is_valid = probabilities.min() >= -ROUNDING_ERROR and probabilities.max() <= 1 + ROUNDING_ERROR
        if_none_opposes, if_all_oppose = probabilities[:, 0], probabilities[:, -1]
        return bool(is_valid and (if_all_oppose - if_none_opposes).max() > ROUNDING_ERROR)

    def _find_upper_end(self) -> float:
        """Return the noise at which the rule stops following the neighbours, or 1 if there is no such noise."""
        if not self.function:
            return 1
        follows = [self._follows_neighbours_at(noise) for noise in POWERS_OF_TWO.tolist()]
        if not any(follows) or follows[-1]:
            return 1
        from scipy.optimize import bisect

        last = np.flatnonzero(follows)[-1]
        low, high = POWERS_OF_TWO[last : last + 2].tolist()
        upper_end = bisect(
            lambda noise: 1 if self._follows_neighbours_at(noise) else -1, low, high, xtol=UPPER_END_PRECISION * low
        )
        return float(f"{upper_end:.{UPPER_END_DIGITS}g}")

    # The stored rows.

    def row(self, degree: int, noise: float) -> np.ndarray:
        """Return the row at this degree and noise: a stored one, the function's, or else an interpolated one."""
        stored_row = self.stored_rows.get((degree, noise))
        if self.function and (stored_row is None or np.isnan(stored_row).any()):
            return self._evaluate_row(degree, noise)  # if the function has failed here before, this reports why
        row = self._interpolated_row(degree, noise) if stored_row is None else stored_row
        if row is None:
            raise RuleFunctionMissing(
                f"more work needs your {SIGNATURE}: run the script that began this run again, and it carries on. What"
                " is finished can be read without it"
            )
        return row

    def _interpolated_row(self, degree: int, noise: float) -> np.ndarray | None:
        """Return the row that the stored ones at the noise 0 and 1 imply, or None if they imply none."""
        if self.is_linear_in_noise and {(degree, 0.0), (degree, 1.0)} <= self.stored_rows.keys():
            return _interpolate(self.stored_rows[degree, 0.0], self.stored_rows[degree, 1.0], noise)
        return None

    def store_rows(self, degrees: Iterable[int], noise: Iterable[float]) -> None:
        """Store what is needed to give the rows at these degrees and values of the noise without the function."""
        if not self.function:
            return
        numbers_left = MAX_STORED_NUMBERS - sum(row.size for row in self.stored_rows.values())
        noise_values = (0.0, 1.0, *noise) if self.is_linear_in_noise else noise
        for noise_value, degree in product(noise_values, degrees):
            if (degree, noise_value) in self.stored_rows:
                continue
            row_size = 2 * 2 * (degree + 1)
            if numbers_left < row_size:
                return
            row = self._reproducible_row(degree, noise_value)
            interpolated = self._interpolated_row(degree, noise_value)
            if interpolated is None or not equal_within_rounding(row, interpolated):
                self.stored_rows[degree, noise_value] = row
                numbers_left -= row.size

    def adopt(self, stored: "CustomRule") -> None:
        """Take over the rows of a run's stored rule, after checking that it is the same rule as this one."""
        self.check_against(stored)
        self.stored_rows |= stored.stored_rows
        self.noise = stored.noise  # a search for f_c has stored its progress in terms of that range of the noise

    def check_against(self, stored: "CustomRule") -> None:
        """Refuse this rule if its rows or its function contradict any row of a run's stored rule."""
        for (degree, noise), stored_row in stored.stored_rows.items():
            row = self.stored_rows.get((degree, noise))
            if row is None and self.function:
                row = self._row_or_nan(degree, noise)
            if row is not None and not equal_within_rounding(row, stored_row):
                raise InputError(
                    f"your rule differs from the run's at degree {degree} and noise {noise:g}: choose another --out"
                )

    def covers(self, other: "CustomRule") -> bool:
        """Return whether this rule stores every row that the other does, and so can replace it if the rows agree."""
        return self.stored_rows.keys() >= other.stored_rows.keys()

    # Calling the function.

    def _reproducible_row(self, degree: int, noise: float) -> np.ndarray:
        """Evaluate a row twice, and refuse a function that gives different values the second time."""
        row = self._row_or_nan(degree, noise)
        if not equal_within_rounding(row, self._row_or_nan(degree, noise)):
            where = f"at degree {degree} and noise {noise:g}"
            raise nondeterminism_error(
                "rule", where, "return the probability of a flip, and the simulation does the drawing"
            )
        return row

    def _row_or_nan(self, degree: int, noise: float) -> np.ndarray:
        try:
            return self._evaluate_row(degree, noise)
        except InputError:
            return np.full((2, 2, degree + 1), np.nan)

    def _evaluate_row(self, degree: int, noise: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.stack([self._evaluate_for_spin(spin, degree, noise) for spin in (-1, 1)], axis=1)

    def _evaluate_for_spin(self, spin: int, degree: int, noise: float) -> np.ndarray:
        """Return both parts for each number of opposed neighbours.

        A single call with an array suffices, if a few spot checks show that the function gives the same results for an
        array as for single numbers.
        """
        spots = sorted({0, degree // 3, degree // 2, degree})
        try:
            from_array = self._checked_call(spin, degree, np.arange(degree + 1), noise)
        except InputError:
            from_array = None
        try:
            at_spots = np.array([self._checked_call(spin, degree, opposed, noise) for opposed in spots]).T
        except InputError:
            if from_array is None:
                raise
            return from_array  # the function takes arrays only, or gives NaN in an array where a single call fails
        if from_array is not None and equal_within_rounding(from_array[:, spots], at_spots):
            return from_array
        return self._evaluate_one_by_one(spin, degree, noise)

    def _evaluate_one_by_one(self, spin: int, degree: int, noise: float) -> np.ndarray:
        """Return both parts for each number of opposed neighbours, by one call for each number."""
        assert self.function
        with suppress(Exception):  # checking each call takes several times as long, so we first try without
            results = [self.function(spin, degree, opposed, noise) for opposed in range(degree + 1)]
            parts = np.array([result if isinstance(result, tuple) else (0, result) for result in results], float).T
            if parts.shape == (2, degree + 1):
                return parts
        return np.array([self._checked_call(spin, degree, opposed, noise) for opposed in range(degree + 1)]).T

    def _checked_call(self, spin: int, degree: int, opposed: Any, noise: float) -> np.ndarray:
        """Return the free and the social part, each in the shape of `opposed`. Any failure becomes an InputError."""
        assert self.function
        try:
            result = self.function(spin, degree, opposed, noise)
            free, social = result if isinstance(result, tuple) else (0, result)
            parts = np.array([np.broadcast_to(np.asarray(part, float), np.shape(opposed)) for part in (free, social)])
        except Exception as error:
            raise InputError(
                f"your {SIGNATURE} must give a probability or a pair of its parts, and fails for ({spin}, {degree},"
                f" {np.min(opposed)}, {noise:g}): {type(error).__name__}: {error}"
            ) from error
        self.has_parts |= isinstance(result, tuple)
        return parts


def _interpolate(at_noise_0: np.ndarray, at_noise_1: np.ndarray, noise: float) -> np.ndarray:
    return (1 - noise) * at_noise_0 + noise * at_noise_1
