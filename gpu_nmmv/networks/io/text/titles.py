"""Recognize the titles that a header gives to the columns of an edge's source and target."""

import re

_USUAL_PAIRS = (("source", "target"), ("from", "to"))

_OTHER_PAIRS = (
    ("i", "j"),
    ("u", "v"),
    ("caller", "callee"),
    ("follower", "followee"),
    ("follower", "followed"),
    ("citing", "cited"),
    ("parent", "child"),
    ("winner", "loser"),
    ("trustor", "trustee"),
    ("rater", "ratee"),
    ("nominator", "nominee"),
    ("predator", "prey"),
)
"""Titles that count only if both are there. The one further left is taken for the source."""

_NOUN = r"(?:node|vertex|id|name|user|protein|gene|person|actor|character|author|label)"


def _title_pattern(roles: str, digit: str, letters: str) -> re.Pattern[str]:
    """Return the pattern of the titles of one end, in lower case and without punctuation."""
    with_role = rf"{_NOUN}?(?:{roles}){_NOUN}{{0,2}}"  # such as FromNodeId
    with_index = rf"{_NOUN}{{1,2}}[{digit}{letters}]"  # such as user_a or node1
    return re.compile(f"{with_role}|{with_index}|[vn]{digit}")


_SOURCE_TITLE = _title_pattern("source|src|from|origin|sender|start|tail|ego", "1", "aiu")
_TARGET_TITLE = _title_pattern("target|tgt|dst|dest|destination|to|receiver|recipient|end|head|alter", "2", "bjv")


def find_end_columns(titles: list[str]) -> tuple[int, ...] | None:
    """Return the columns of the source and the target, counted from 0, or None if the titles do not name both."""
    words = [re.sub(r"[\W_]", "", title.lower()) for title in titles]
    for source, target in _USUAL_PAIRS:
        if source in words and target in words:
            return words.index(source), words.index(target)

    sources = [column for column, word in enumerate(words) if _SOURCE_TITLE.fullmatch(word)]
    targets = [column for column, word in enumerate(words) if _TARGET_TITLE.fullmatch(word)]
    if sources and targets:
        return sources[0], targets[0]

    stems = [word if word == "id" else word.removesuffix("id") for word in words]
    for pair in _OTHER_PAIRS:
        if set(pair) <= set(stems):
            return tuple(sorted(map(stems.index, pair)))
    return None
