"""Break titles and labels into lines that fit beside their panel."""

import re

from matplotlib.axes import Axes
from matplotlib.text import Text

OVERHANG = 1.08
"""A title or a label may be this much longer than its panel."""

_WORD = re.compile(r"(?:(?<!\\)\$.*?(?<!\\)\$| = |\S)+")
"""A formula is never broken, and neither is an equation such as "$k$ = 6"."""

_PHRASE_END = re.compile(r"[,:]$")

_LONGEST_WORD = 16
"""A word that is too long for a line, such as a path, is cut into pieces of this many letters."""


def wrap_labels(axes: Axes, texts: list[Text]) -> None:
    """Wrap those titles and labels of a panel that are longer than the side along which they run."""
    for text in texts:
        wrap(text, OVERHANG * (axes.bbox.height if text.get_rotation() == 90 else axes.bbox.width))


def wrap(text: Text, pixels: float) -> None:
    """Break a text into lines of at most this length. It is broken after commas and colons, if that is enough."""

    def fits(line: str) -> bool:
        text.set_text(line)
        box = text.get_window_extent()
        return bool((box.height if text.get_rotation() == 90 else box.width) <= pixels)

    if not text.get_text() or fits(text.get_text()):
        return
    pieces: list[str] = []
    for phrase in _phrases(_WORD.findall(text.get_text().replace("\n", " "))):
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
