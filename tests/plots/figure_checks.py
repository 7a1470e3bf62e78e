"""Reading a drawn figure as its reader would."""

from itertools import combinations

from matplotlib.legend import Legend
from matplotlib.text import Text


def legend_texts(figure):
    return [text.get_text() for legend in figure.findobj(Legend) for text in legend.get_texts()]


def all_text(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def crosses(axes):
    """Return the positions of the marks on doubtful points."""
    return [tuple(point) for line in axes.lines if line.get_marker() == "x" for point in line.get_xydata()]


def tick_labels(axis):
    """Return the labels that an axis shows."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()) if low <= tick.get_loc() <= high]
    labels = [label for tick in ticks for label in (tick.label1, tick.label2)]
    return [label for label in labels if label.get_visible() and label.get_text()]


def faults_of(figure):
    """Return a phrase for each colliding or clipped text, repeated legend entry, and legend that lies on a panel."""
    figure.draw_without_rendering()
    texts = [text for legend in figure.legends for text in legend.get_texts()]
    for axes in figure.axes:
        texts.append(axes.title)
        if axes.axison:
            texts += [axes.xaxis.label, axes.yaxis.label, *tick_labels(axes.xaxis), *tick_labels(axes.yaxis)]
    boxes = {text: text.get_window_extent() for text in texts if text.get_text()}
    upright = [text for text in boxes if text.get_rotation() % 90 == 0]  # the boxes of slanted texts always overlap

    faults = [
        f"'{one.get_text()}' collides with '{other.get_text()}'"
        for one, other in combinations(upright, 2)
        if boxes[one].padded(-0.5).overlaps(boxes[other].padded(-0.5))
    ]
    page = figure.bbox.padded(1)
    faults += [
        f"'{text.get_text()}' is clipped" for text, box in boxes.items() if page.count_contains(box.corners()) < 4
    ]
    entries = legend_texts(figure)
    faults += [f"'{entry}' is repeated" for entry in set(entries) if entries.count(entry) > 1]
    for legend in figure.legends:
        faults += [
            "the legend covers a panel" for axes in figure.axes if legend.get_window_extent().overlaps(axes.bbox)
        ]
    return faults
