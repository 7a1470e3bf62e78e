"""Make texts fit their panel: shorten labels to their symbol, break titles into lines, and remove what has no room."""

import re
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.text import Text

MAX_NOTE_WIDTH = 0.55
"""A note within a panel, such as the name of a phase, is removed if it takes more than this share of the width."""

_WORDS_AND_SYMBOL = re.compile(r"[-A-Za-z ]+ (\$[^$]+\$)")

_WORD = re.compile(r"(?:(?<!\\)\$.*?(?<!\\)\$| = |\S)+")
"""A formula is never broken, and neither is an equation such as "$k$ = 6"."""

_PHRASE_END = re.compile(r"[,:]$")

_LONGEST_WORD = 16
"""A word that is too long for a line, such as a path, is cut into pieces of this many letters."""


class Note(NamedTuple):
    """A text within a panel, which must stay between the values `left` and `right` of the horizontal axis."""

    text: Text
    left: float
    right: float


def symbol_of(label: str) -> str:
    """Return the symbol of a label such as "noise $f$". A label that says more than that is returned whole."""
    words_and_symbol = _WORDS_AND_SYMBOL.fullmatch(label)
    return words_and_symbol[1] if words_and_symbol else label


def fit_axis_label(axes: Axes, label: Text) -> None:
    """Shorten a label that is longer than its axis to its symbol, or wrap it if it says more than that."""
    pixels = axes.bbox.height if label.get_rotation() == 90 else axes.bbox.width
    if label.get_text() and _length(label) > pixels:
        label.set_text(symbol_of(label.get_text()))
    wrap(label, pixels)


def remove_crowded_notes(notes: list[Note]) -> None:
    """Remove the notes that are too wide for their panel, that reach beyond their place, or that a legend covers."""
    for note, left, right in notes:
        axes: Any = note.axes
        box = note.get_window_extent()
        is_covered = axes.get_legend() and axes.get_legend().get_window_extent().overlaps(box)
        is_inside = axes.bbox.count_contains(box.corners()) == 4
        (left_edge, _), (right_edge, _) = axes.get_xaxis_transform().transform([(left, 0), (right, 0)])
        is_in_place = min(left_edge, right_edge) <= box.x0 and box.x1 <= max(left_edge, right_edge)
        if is_covered or not (is_inside and is_in_place) or box.width > MAX_NOTE_WIDTH * axes.bbox.width:
            note.remove()


def wrap(text: Text, pixels: float) -> None:
    """Break a text into lines of at most this length. It is broken after commas and colons, if that is enough."""

    def fits(line: str) -> bool:
        text.set_text(line)
        return _length(text) <= pixels

    if not text.get_text() or _length(text) <= pixels:
        return
    pieces: list[str] = []
    for phrase in _phrases(_WORD.findall(text.get_text())):
        if fits(" ".join(phrase)):
            pieces.append(" ".join(phrase))
        else:
            pieces += [piece for word in phrase for piece in ([word] if fits(word) else _cut(word))]
    lines = pieces[:1]
    for piece in pieces[1:]:
        if not lines[-1].endswith("\n") and fits(f"{lines[-1]} {piece}"):
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    text.set_text("\n".join(line.rstrip("\n") for line in lines))


def _length(text: Text) -> float:
    """Return the pixels that a text takes along its own direction."""
    box = text.get_window_extent()
    return float(box.height if text.get_rotation() == 90 else box.width)


def _phrases(words: list[str]) -> list[list[str]]:
    """Divide words into groups, each of which ends in a comma or a colon."""
    phrases: list[list[str]] = [[]]
    for word in words:
        phrases[-1].append(word)
        if _PHRASE_END.search(word):
            phrases.append([])
    return [phrase for phrase in phrases if phrase]


def _cut(word: str) -> list[str]:
    """Cut a long word into pieces that each end their line. A word with markup stays whole."""
    if re.search(r"[$\\]", word):
        return [word]
    return [word[start : start + _LONGEST_WORD] + "\n" for start in range(0, len(word), _LONGEST_WORD)]
