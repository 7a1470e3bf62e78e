"""Interpolate a phase boundary between the simulated values of β, or of another setting, where the data allow it.

Only measured values enter, so a boundary never takes its shape from the theory that is drawn beside it. The interval
between two neighbouring values is called a gap. A gap is interpolated if it is narrow and the boundary hardly bends
there, and is otherwise left blank. The limits were chosen from the errors on mean-field boundaries, which
`tests/plots/test_interpolation.py` measures.

`critical` is always a table of f_c, in ascending order of the setting `x`. A position is a value of that setting after
the scale of the horizontal axis has been applied to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

from gpu_nmmv.criticality.tables.tricritical import tricritical_columns
from gpu_nmmv.log import log

ArrayFunction = Callable[[np.ndarray], np.ndarray]

MAX_RATIO = 2.5
"""A gap is narrow if its ends differ by at most this factor, as in the series 1, 2, 5, 10."""

MAX_RATIO_OF_PAIR = 1.5
"""The limit for a gap without a narrow gap beside it. Two points alone cannot show that a boundary bends."""

MAX_BEND = 0.02
"""The most that a boundary may bend in a gap, as a share of its highest noise. See `_bends_sharply`."""

POINTS_PER_BOUNDARY = 400
"""The number of positions at which a boundary is drawn, if it spans the whole axis."""

STRIP_SHARE_OF_AXIS, STRIP_SHARE_OF_GAP = 0.06, 0.3
"""A value beside a blank gap is drawn as a strip, which reaches no further than these shares into the gap."""


class BoundarySegment(NamedTuple):
    """An unbroken part of a phase boundary. `lower` and `upper` are equal at a continuous transition."""

    rows: slice  # the rows of the table of f_c that it passes through, which may be a single one
    positions: np.ndarray  # evenly spaced, from its first row to its last
    lower: np.ndarray  # the noise below which disorder is unstable
    upper: np.ndarray  # the noise above which order is lost
    error: np.ndarray  # the standard error of f_c


def joined_gaps(critical: pd.DataFrame, x: str, to_position: ArrayFunction) -> np.ndarray:
    """Return, for each gap, whether it is narrow and no measured f_c shows a sharp bend in it."""
    values = critical[x].to_numpy(float)
    is_joined = _narrow_gaps(values, x)
    ends = _transition_ends(critical)
    allowed_bend = MAX_BEND * ends["f_high"].max()
    for rows in _connected_rows(is_joined & _has_both_ends(ends)):
        if rows.stop - rows.start == 2:  # the neighbours of this pair have no f_c that could show a bend
            is_joined[rows.start : rows.stop - 1] = _narrow_gaps(values[rows], x)
        for end in ("f_low", "f_high"):
            noise, errors = ends[[end, f"{end}_err"]].to_numpy()[rows].T
            bends = _bends_sharply(to_position(values[rows]), noise, errors, allowed_bend)
            is_joined[rows.start : rows.stop - 1] &= ~bends
    return is_joined


def boundary_segments(critical: pd.DataFrame, x: str, to_position: ArrayFunction) -> list[BoundarySegment]:
    """Return the parts of the boundary. Together they pass through every row that has a transition.

    The lower end is a piecewise cubic. The width of a jump is interpolated separately, and is 0 at a tricritical point.
    """
    values = critical[x].to_numpy(float)
    knots = to_position(values)
    ends = _transition_ends(critical)
    lower_ends = ends["f_low"].to_numpy()
    is_measured = ~np.isnan(lower_ends)

    tricritical_column, *_ = tricritical_columns(x)
    tricritical_values = critical.reindex(columns=[tricritical_column])[tricritical_column].dropna()
    width_by_position = dict.fromkeys(to_position(tricritical_values.to_numpy(float)), 0.0)
    width_by_position.update(zip(knots[is_measured], (ends["f_high"] - ends["f_low"])[is_measured], strict=True))
    width_knots = np.array(sorted(width_by_position))
    widths = np.array([width_by_position[knot] for knot in width_knots])

    segments = []
    for rows in _connected_rows(joined_gaps(critical, x, to_position) & _has_both_ends(ends)):
        if not is_measured[rows].all():
            continue
        first, last = knots[rows][[0, -1]]
        if first == last:
            positions, lower, upper = knots[rows], lower_ends[rows], ends["f_high"].to_numpy()[rows]
        else:
            positions = np.linspace(first, last, 2 + int(POINTS_PER_BOUNDARY * (last - first) / np.ptp(knots)))
            lower = _smooth_line(knots[rows], lower_ends[rows], positions).clip(0)
            upper = lower + PchipInterpolator(width_knots, widths)(positions)
        errors = critical["f_c_err"].fillna(0).to_numpy(float)[rows]
        segments.append(BoundarySegment(rows, positions, lower, upper, np.interp(positions, knots[rows], errors)))
    return segments


def strip_half_width(positions: np.ndarray) -> float:
    """Return how far a strip reaches to either side of each of these ascending positions."""
    if len(positions) == 1:
        return 1e-3
    return float(min(STRIP_SHARE_OF_AXIS * np.ptp(positions), STRIP_SHARE_OF_GAP * np.median(np.diff(positions))))


def strip_edges(positions: np.ndarray, is_joined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left and the right edge of the strip around each position. Strips meet within a joined gap."""
    half_width, gaps = strip_half_width(positions), np.diff(positions)
    reach = np.where(is_joined, gaps / 2, np.minimum(half_width, STRIP_SHARE_OF_GAP * gaps))
    return positions - np.r_[half_width, reach], positions + np.r_[reach, half_width]


def report_interpolation(what: str, x: str, values: np.ndarray, segments: list[BoundarySegment]) -> None:
    """Say over which ranges `what` is interpolated, and how."""
    ranges = [values[segment.rows][[0, -1]] for segment in segments if len(segment.positions) > 1]
    if ranges:
        message = "%s is interpolated for %s %s, by a piecewise cubic through the measured values and without theory."
        log.info(message, what, x, _in_words(ranges))


def report_blank_gaps(figure_name: str, x: str, values: np.ndarray, is_joined: np.ndarray) -> None:
    """Say which gaps a figure leaves blank, and what would fill them."""
    if x == "beta" and len(values) > 1 and values[0] == 0:
        log.info("The %s is blank between beta 0 and %.4g, since no gap at 0 is interpolated.", figure_name, values[1])
        values, is_joined = values[1:], is_joined[1:]
    ranges = [values[rows][[0, -1]] for rows in _connected_rows(~is_joined) if rows.stop - rows.start > 1]
    if ranges:
        log.warning(
            "The %s is blank between the simulated values of %s %s, since they are too far apart to interpolate."
            " Values that follow each other within a factor of %g usually suffice.%s",
            figure_name,
            x,
            _in_words(ranges),
            MAX_RATIO_OF_PAIR,
            " You can add such values to a scan, but a search needs a new folder for them." if x == "beta" else "",
        )


def _in_words(ranges: list[np.ndarray]) -> str:
    return " and ".join(f"from {first:.4g} to {last:.4g}" for first, last in ranges)


def _narrow_gaps(values: np.ndarray, x: str) -> np.ndarray:
    """Return, for each gap, whether its ends are close enough to interpolate between them.

    A gap at 0 has no ratio, and counts as narrow if it is no wider than a narrow gap that follows it. This does not
    hold for β, since 1/β is a time scale, and so the gap from 0 spans infinitely many decades.
    """
    steps = np.diff(values)
    smaller_ends = np.minimum(np.abs(values[:-1]), np.abs(values[1:])) * (1 + 1e-9)  # the factor allows for rounding
    is_narrow = steps <= (MAX_RATIO - 1) * smaller_ends
    if x != "beta" and len(steps) > 1 and values[0] == 0:
        is_narrow[0] = is_narrow[1] and steps[0] <= steps[1] * (1 + 1e-9)
    has_narrow_neighbour = np.r_[False, is_narrow][:-1] | np.r_[is_narrow, False][1:]
    return np.asarray(is_narrow & (has_narrow_neighbour | (steps <= (MAX_RATIO_OF_PAIR - 1) * smaller_ends)))


def _bends_sharply(positions: np.ndarray, noise: np.ndarray, errors: np.ndarray, allowed_bend: float) -> np.ndarray:
    """Return, for each gap, whether the boundary bends by more than is allowed.

    The bend is the distance, in the middle of the gap, between the straight line through its ends and the parabola that
    also passes through the next point on either side. Half a standard error is allowed on top, for the scatter.
    """
    bends = np.zeros(len(positions) - 1, bool)
    for first in range(len(positions) - 2):
        triple = slice(first, first + 3)
        parabola = np.polynomial.Polynomial.fit(positions[triple], noise[triple], 2)
        for gap in (first, first + 1):
            bend = abs(parabola(positions[gap : gap + 2].mean()) - noise[gap : gap + 2].mean())
            bends[gap] |= bend > allowed_bend + errors[triple].min() / 2
    return bends


def _transition_ends(critical: pd.DataFrame) -> pd.DataFrame:
    """Return `f_low` and `f_high` with their errors. Both are f_c without a jump, and NaN if either is not known."""
    columns = ["f_low", "f_high", "f_low_err", "f_high_err"]
    substitutes = dict(zip(columns, [critical["f_c"]] * 2 + [critical["f_c_err"].fillna(0)] * 2))
    ends = critical.reindex(columns=columns).astype(float).fillna(substitutes)
    return ends.where(ends.notna().all(axis=1), axis=0)


def _has_both_ends(ends: pd.DataFrame) -> np.ndarray:
    """Return, for each gap, whether a transition was measured on both of its sides."""
    is_measured = ends["f_low"].notna().to_numpy()
    return np.asarray(is_measured[:-1] & is_measured[1:])


def _connected_rows(is_joined: np.ndarray) -> list[slice]:
    """Divide the rows into groups, which are separated by the gaps that are not joined."""
    starts = [0, *(np.flatnonzero(~is_joined) + 1).tolist()]
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(is_joined) + 1])]


def _smooth_line(knots: np.ndarray, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return a line through the points that hardly overshoots them. It is straight if there are only two."""
    if len(knots) > 2:
        return np.asarray(Akima1DInterpolator(knots, values, method="makima", extrapolate=True)(positions))
    return np.asarray(np.interp(positions, knots, values))
