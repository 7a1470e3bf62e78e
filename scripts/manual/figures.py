"""Deciding whether a stored image still shows its figure, and keeping the images small.

The pixels of a figure depend on the versions of Matplotlib and FreeType. So each image carries a summary of its figure
in its metadata: the labels, the styles of the lines and the plotted numbers. Only these summaries are compared.
"""

import functools
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Rectangle
from PIL import Image, PngImagePlugin

from manual.comparison import RELATIVE_TOLERANCE, agree

SUMMARY_KEY = "Summary"

MAX_NUMBERS = 200
"""A longer list of plotted numbers is summarized by the means of this many consecutive parts."""

INVISIBLE_SHARE = 1e-3
"""A plotted number may move by this share of the range of its axis."""

MAX_PIXELS = 1600
"""A larger image is scaled down to this width or height."""

SHOWN_DPI = 110
"""An inch of a figure takes this many pixels of a page."""


def summarize(figure: Figure) -> dict[str, Any]:
    """Return a figure's texts and plotted numbers. Ticks and the layout are left out, since Matplotlib chooses them."""
    texts = [text.get_text() for text in figure.texts]
    for legend in figure.findobj(Legend):
        texts += [legend.get_title().get_text(), *(text.get_text() for text in legend.get_texts())]
    numbers: dict[str, dict[str, Any]] = {}
    for panel, axes in enumerate(figure.findobj(Axes), 1):
        texts += [
            axes.get_xlabel(),
            axes.get_ylabel(),
            axes.get_title(),
            axes.get_title("left"),
            axes.get_title("right"),
        ]
        texts += [text.get_text() for text in axes.texts]
        if axes.get_label() != "<colorbar>":
            texts.append(f"panel {panel}: {axes.get_xscale()} by {axes.get_yscale()}")
            texts += {f"{to_hex(line.get_color())} {line.get_marker()} {line.get_linestyle()}" for line in axes.lines}
            numbers |= {f"{name} in panel {panel}": series for name, series in _plotted(axes).items()}
    return {"texts": sorted(" ".join(text.split()) for text in texts if text), "numbers": numbers}


def _plotted(axes: Axes) -> dict[str, dict[str, Any]]:
    """Return a panel's x and y values, the values that it shows as colours, and the areas within its contours."""
    points: list[Any] = [np.empty((0, 2)), *(line.get_xydata() for line in axes.lines)]
    points += [patch.get_bbox().get_points() for patch in axes.patches if isinstance(patch, Rectangle)]
    areas = []
    for collection in axes.collections:
        if isinstance(collection, PathCollection):  # a scatter plot
            points.append(collection.get_offsets())
        elif isinstance(collection, LineCollection | PolyCollection):  # error bars and bands
            points += [path.vertices for path in collection.get_paths()]
        elif isinstance(collection, ContourSet):  # the least change of its data can add a vertex
            areas += [sum(map(_area, path.to_polygons())) for path in collection.get_paths()]
    x, y = np.ma.concatenate(points).filled(np.nan).T
    arrays = [artist.get_array() for artist in (*axes.collections, *axes.images)]
    colours = np.ma.concatenate([np.empty(0), *(array.ravel() for array in arrays if array is not None)])
    return {
        "x": _along_axis(axes.xaxis, x),
        "y": _along_axis(axes.yaxis, y),
        "colours": _series(colours.filled(np.nan)),
        "contours": _series(np.array(areas)),
    }


def _area(polygon: Any) -> float:
    x, y = polygon.T
    return float(np.trapezoid(y, x))


def _along_axis(axis: Axis, values: np.ndarray) -> dict[str, Any]:
    """Return the series of the values on the scale of their axis, which may be logarithmic."""
    scale = axis.get_transform()
    return _series(scale.transform(values), np.ptp(scale.transform(axis.get_view_interval())))


def _series(values: np.ndarray, shown_range: float | None = None) -> dict[str, Any]:
    """Return at most MAX_NUMBERS numbers that stand for the values, and how far each may move without being seen."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return {"values": [], "tolerance": 0}
    means = [part.mean() for part in np.array_split(finite, min(len(finite), MAX_NUMBERS))]
    tolerance = INVISIBLE_SHARE * float(shown_range or np.ptp(finite))
    return {"values": [float(f"{mean:.7g}") for mean in means], "tolerance": tolerance}


@contextmanager
def summaries_in_saved_images() -> Iterator[None]:
    """Inside the block, put the summary of its figure into every PNG image that Matplotlib writes."""
    print_png = FigureCanvasAgg.print_png

    @functools.wraps(print_png)
    def print_with_summary(canvas: FigureCanvasAgg, file: Any, *, metadata: Any = None, **options: Any) -> None:
        summary = {SUMMARY_KEY: json.dumps(summarize(canvas.figure))}
        print_png(canvas, file, metadata=(metadata or {}) | summary, **options)

    with mock.patch.object(FigureCanvasAgg, "print_png", print_with_summary):
        yield


def describe_change(stored_png: bytes, fresh_png: bytes) -> str | None:
    """Return how the figure in a fresh image differs from that in a stored one, or None if it is the same."""
    stored, fresh = (
        json.loads(Image.open(io.BytesIO(png)).info.get(SUMMARY_KEY, "{}")) for png in (stored_png, fresh_png)
    )
    if not stored:
        return "the stored image was not made from an example"
    if not agree("\n".join(stored["texts"]), "\n".join(fresh["texts"])):
        removed = [text for text in stored["texts"] if text not in fresh["texts"]]
        added = [text for text in fresh["texts"] if text not in stored["texts"]]
        return f"the labels or styles have changed, from {removed} to {added}"
    changed = [name for name, values in fresh["numbers"].items() if not _look_alike(stored["numbers"][name], values)]
    return f"the plotted numbers have changed: {', '.join(changed)}" if changed else None


def _look_alike(stored: dict[str, Any], fresh: dict[str, Any]) -> bool:
    have_one_length = len(stored["values"]) == len(fresh["values"])
    return have_one_length and np.allclose(stored["values"], fresh["values"], RELATIVE_TOLERANCE, fresh["tolerance"])


def compressed(png: bytes) -> bytes:
    """Return an image with 256 colours and at most MAX_PIXELS on a side. Its summary and its size in inches stay."""
    original = Image.open(io.BytesIO(png))
    image = Image.alpha_composite(Image.new("RGBA", original.size, "white"), original.convert("RGBA")).convert("RGB")
    image.thumbnail((MAX_PIXELS, MAX_PIXELS), Image.Resampling.LANCZOS)
    dpi = original.info["dpi"][0] * image.width / original.width
    metadata = PngImagePlugin.PngInfo()
    metadata.add_text(SUMMARY_KEY, original.info[SUMMARY_KEY], zip=True)
    file = io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        file, "png", optimize=True, pnginfo=metadata, dpi=(dpi, dpi)
    )
    return file.getvalue()


def shown_width(png: bytes) -> int:
    """Return the width on a screen at which the lettering of a figure is about as large as the text around it."""
    image = Image.open(io.BytesIO(png))
    dpi, _ = image.info.get("dpi", (SHOWN_DPI, SHOWN_DPI))
    return round(image.width * SHOWN_DPI / dpi)
