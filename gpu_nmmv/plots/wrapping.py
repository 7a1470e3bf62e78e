"""Make texts fit their panel: shorten labels to their symbol, break titles into lines, and remove what has no room."""

import re
from typing import Any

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


def fit_axis_label(axes: Axes, label: Text) -> None:
    """Shorten a label that is longer than its axis to its symbol, or wrap it if it says more than that."""
    pixels = axes.bbox.height if label.get_rotation() == 90 else axes.bbox.width
    words_and_symbol = _WORDS_AND_SYMBOL.fullmatch(label.get_text())
    if words_and_symbol and _length(label) > pixels:
        label.set_text(words_and_symbol[1])
    wrap(label, pixels)


def remove_crowded_notes(notes: list[Text]) -> None:
    """Remove the notes that are too wide for their panel, that reach beyond it, or that its legend covers."""
    for note in notes:
        axes: Any = note.axes
        box = note.get_window_extent()
        is_covered = axes.get_legend() and axes.get_legend().get_window_extent().overlaps(box)
        is_inside = axes.bbox.count_contains(box.corners()) == 4
        if is_covered or not is_inside or box.width > MAX_NOTE_WIDTH * axes.bbox.width:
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
