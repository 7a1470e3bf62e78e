"""Keep the limits of a panel from following an error bar or an error band that is far larger than all else in it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer

MAX_TYPICAL_LENGTHS = 5
"""An error bar is wild if it is longer than this many typical bars, and also than the range of all values."""

MAX_WIDENING = 1.5
"""Wild errors are cut off if they would widen an axis by more than this factor."""


def ignore_wild_errors(axes: Axes) -> None:
    """Let the automatic limits follow the values and the ordinary error bars. A wild bar then runs out of the panel."""
    containers = [container for container in axes.containers if isinstance(container, ErrorbarContainer)]
    caps = [cap for _, cap_lines, _ in containers for cap in cap_lines]
    bars = [bar for *_, collections in containers for bar in collections]
    segments = np.reshape([ends for bar in bars for ends in bar.get_segments() if len(ends) == 2], (-1, 2, 2))
    spanning_transforms = axes.get_xaxis_transform(), axes.get_yaxis_transform()  # those of axvline and of axhline

    for index, (axis, interval) in enumerate(((axes.xaxis, "intervalx"), (axes.yaxis, "intervaly"))):
        scale = axis.get_transform()
        transforms = axes.transData, spanning_transforms[index]
        lines = [line for line in axes.lines if line not in caps and line.get_transform() in transforms]
        values = np.concatenate([[], *(np.asarray(line.get_xydata())[:, index] for line in lines)])
        is_logarithmic = axis.get_scale() == "log"
        values = values[np.isfinite(values) & ((values > 0) | (not is_logarithmic))]
        if not len(values):
            continue
        ends = segments[:, :, index]
        if is_logarithmic:  # Matplotlib's limits leave out an end at or below 0
            ends = np.where(ends > 0, ends, ends.mean(axis=1, keepdims=True))
        ordinary = _ordinary_range(scale.transform(values), scale.transform(ends.ravel()).reshape(-1, 2))
        whole = np.array(getattr(axes.dataLim, interval))
        if is_logarithmic:
            whole[0] = axis.get_minpos()
        if np.ptp(scale.transform(whole)) > MAX_WIDENING * np.ptp(ordinary) > 0:
            setattr(axes.dataLim, interval, scale.inverted().transform(ordinary))
            axes.autoscale_view()
            for artist in (*caps, *bars):
                artist.set_clip_on(True)


def _ordinary_range(values: np.ndarray, bar_ends: np.ndarray) -> np.ndarray:
    """Return the range of the values and of the error bars that are not wild. `bar_ends` has a row for each bar."""
    lengths = np.ptp(bar_ends, axis=1)
    typical_length = np.quantile(lengths[lengths > 0], 0.5, method="lower") if (lengths > 0).any() else 0
    is_ordinary = lengths <= max(MAX_TYPICAL_LENGTHS * typical_length, np.ptp(values))
    kept = np.r_[values, bar_ends[is_ordinary].ravel()]
    return np.array([kept.min(), kept.max()])
