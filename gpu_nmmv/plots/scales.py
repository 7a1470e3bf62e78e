"""Choose the scale of an axis from the values along it, and give it ticks whose labels do not collide."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.category import StrCategoryLocator
from matplotlib.ticker import AutoLocator, Locator, LogLocator, MaxNLocator, NullFormatter, SymmetricalLogLocator

DIGIT_WIDTH = 0.64
"""The width of a digit in a wide font, as a share of the font's size."""

MAX_INTERVALS = 7
"""The labelled ticks divide a linear axis into at most this many intervals."""

DECIMAL_RANGE = (5e-4, 2e4)
"""A logarithmic axis within this range is labelled with decimal numbers, and any other with powers of ten."""


def set_scale(axis: Axis, name: str, **options: Any) -> None:
    """Make an axis logarithmic. It keeps such a scale that it already has, unless that cannot show a needed 0."""
    current = axis.get_scale()
    if current == "linear" or (current, name) == ("log", "symlog"):
        set_axis_scale = axis.axes.set_xscale if isinstance(axis, XAxis) else axis.axes.set_yscale
        set_axis_scale(name, **options)


def scale_for_setting(axis: Axis, setting: str, values: Any) -> None:
    """Make an axis logarithmic if the values of a setting call for that, and tick whole numbers as such."""
    values = np.unique(values).astype(float)
    positive = values[values > 0]
    is_logarithmic = _suits_logarithmic_beta(values) if setting == "beta" else is_geometric(values)
    if is_logarithmic and values[0] > 0:
        set_scale(axis, "log")
    elif is_logarithmic:
        set_scale(axis, "symlog", linthresh=positive[0], linscale=0.6)  # linear from 0 to the first positive value
    elif len(values) > 1 and setting not in ("beta", "noise") and (values == values.round()).all():
        _replace_default_ticks(axis, LegibleTicks(axis.get_major_locator(), are_whole=values[-1] > 1))


def is_geometric(values: np.ndarray) -> bool:
    """Return whether ascending values span a decade, and lie more evenly on a logarithmic than a linear scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    linear_steps = np.diff(values)
    logarithmic_steps = np.diff(np.log(values))
    return bool(logarithmic_steps.max() / logarithmic_steps.min() < linear_steps.max() / linear_steps.min())


def _suits_logarithmic_beta(betas: np.ndarray) -> bool:
    """Return whether ascending values of β are unevenly spaced, or span a wide range. They may begin with 0."""
    positive = betas[betas > 0]
    if len(positive) < 2:
        return False
    steps = np.diff(betas)
    is_uneven = steps.max() > 1.5 * steps.min()
    return bool(is_uneven or positive[-1] > 20 * positive[0] * (len(betas) - 1))


def set_logarithmic_y(axes: Axes, low: float, high: float) -> None:
    """Make the vertical axis logarithmic, with a small margin around the values from `low` to `high`."""
    set_scale(axes.yaxis, "log")
    ratio = max(high / low, 1.1)  # the floor gives a constant curve some room too
    margin = ratio**0.05  # 5% of the range on the logarithmic scale
    axes.set_ylim(low / margin, high * margin)


class LegibleTicks(Locator):
    """The densest round ticks whose labels do not collide. They are chosen anew when the axis changes its length.

    `default` is Matplotlib's locator for the axis's scale, and `are_whole` keeps the ticks to whole numbers.
    """

    def __init__(self, default: Locator, are_whole: bool = False) -> None:
        self._default = default
        self._are_whole = are_whole

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._default.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._default.view_limits(vmin, vmax)

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        return self.tick_values(*sorted(axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        slack = 1e-12 * np.abs([vmin, vmax])
        for candidate in self._candidates(vmin, vmax):
            ticks = candidate[(candidate >= vmin - slack[0]) & (candidate <= vmax + slack[1])].tolist()
            if self._fit(ticks):
                return list(ticks)
        return list(ticks[:1])

    def _candidates(self, low: float, high: float) -> Iterator[np.ndarray]:
        """Yield sets of ticks, each with no more ticks than the one before."""
        axis: Any = self.axis
        has_zero = axis.get_scale() == "symlog"
        start = max(low, axis.get_transform().linthresh / 1.01) if has_zero else low
        if axis.get_scale() == "linear" or high < 5 * start:
            for intervals in range(MAX_INTERVALS, 0, -1):
                locator = MaxNLocator(intervals, steps=[1, 2, 5, 10], integer=self._are_whole)
                ticks = np.asarray(locator.tick_values(low, high))
                yield ticks
            yield ticks[(ticks >= low) & (ticks <= high)][::2]
            return
        decades = 10.0 ** np.arange(np.floor(np.log10(start)), np.ceil(np.log10(high)) + 1)
        candidates = [np.outer(decades, steps).ravel() for steps in ((1, 2, 5), (1, 3)) if high < 300 * start]
        inside = decades[(decades >= start) & (decades <= high)]
        for stride in range(1, len(inside) + 1):
            candidates += [inside[first::stride] for first in range(stride)]
        for ticks in candidates:
            yield np.r_[[0] * has_zero, ticks[ticks >= start]]

    def _fit(self, ticks: list[float]) -> bool:
        """Return whether the labels of these ticks leave a gap between them."""
        if len(ticks) < 2:
            return True
        axis: Any = self.axis
        font_pixels = axis.majorTicks[0].label1.get_size() * axis.figure.dpi / 72
        ends = axis.get_transform().transform(axis.get_view_interval())
        shares_of_axis = np.diff(axis.get_transform().transform(np.array(ticks))) / np.ptp(ends)
        if not isinstance(axis, XAxis):
            return bool((shares_of_axis * axis.axes.bbox.height > 1.8 * font_pixels).all())
        labels = axis.get_major_formatter().format_ticks(ticks)
        lengths = np.array([len(re.sub(r"\\[a-z]+|[${}^]", "", label)) for label in labels])
        needed = (DIGIT_WIDTH * (lengths[1:] + lengths[:-1]) / 2 + 0.5) * font_pixels
        return bool((shares_of_axis * axis.axes.bbox.width > needed).all())


def make_ticks_legible(axes: Axes) -> None:
    """Give both axes ticks that do not collide, unless their ticks have been chosen."""
    for axis in (axes.xaxis, axes.yaxis):
        _replace_default_ticks(axis, LegibleTicks(axis.get_major_locator()))


def _replace_default_ticks(axis: Axis, locator: LegibleTicks) -> None:
    if type(axis.get_major_locator()) not in (AutoLocator, LogLocator, SymmetricalLogLocator):
        return
    axis.set_major_locator(locator)
    if axis.get_scale() != "linear":
        axis.set_minor_formatter(NullFormatter())
        low, high = sorted(axis.get_view_interval())
        low = getattr(axis.get_transform(), "linthresh", low)
        if high < 300 * low or (DECIMAL_RANGE[0] < low and high < DECIMAL_RANGE[1]):
            axis.set_major_formatter("{x:g}")


def slant_colliding_names(axes: Axes) -> None:
    """Slant the labels of a horizontal axis of names, if they collide. Unlike numbers, none of them can be left out."""
    if not isinstance(axes.xaxis.get_major_locator(), StrCategoryLocator):
        return
    labels = axes.get_xticklabels()
    boxes = [label.get_window_extent().padded(2) for label in labels]
    if any(left.overlaps(right) for left, right in pairwise(boxes)):
        is_crowded = axes.bbox.width / len(boxes) < 2 * boxes[0].height
        for label in labels:
            label.set(rotation=90 if is_crowded else 35, rotation_mode="anchor", horizontalalignment="right")
