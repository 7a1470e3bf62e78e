"""Recognising what a column holds from its title: the nodes, their spins or ages, or a trait of the agents.

Users' tables come from many programs and surveys, so one thing has many titles: `node_id`, `Node ID` and `nodeId` all
mean the same. A title that clearly means a trait is accepted. One that only resembles a trait is recognised too, so
that its table can be refused, and the column is not silently ignored.
"""

import difflib
import re
from collections.abc import Collection

from gpu_nmmv.model.agents import TRAIT_NAMES

NODE_TITLE = "node"
"""A column with this title holds the nodes, even if other columns would fit too."""

SPIN_TITLES = ("spin", "spins")
AGE_TITLES = ("age", "ages")
_OPINION_TITLES = (
    *SPIN_TITLES,
    "opinion",
    "opinions",
    "state",
    "vote",
    "belief",
    "stance",
    "side",
    "adopter",
    "adopted",
)

ROLE_TITLES = ("role", "type", "kind", "agenttype")
"""Under these titles, a word in each row may say what kind of agent the node is."""

_NODE_TITLE_PATTERN = re.compile(r"(?:(?:node|vertex|agent|user|person|actor|nx|id|name|label|index|number)s?){1,2}")
"""This matches one or two of these words in a normalized title, as in `id` or `username`."""

_PLACEHOLDER_TITLE = re.compile(r"|#|Unnamed: \d+|X|\.\.\.1")
"""This matches an empty title, and the placeholders that pandas, R and other programs write for an empty title."""

_TRAIT_SYNONYMS = {
    "zealot": ("zealots", "zealotry", "stubborn", "committed", "inflexible"),
    "contrarian": ("contrarians", "anticonformist"),
    "noise": ("noises",),
    "activity": ("activities",),
    "ages": ("aging", "ageing"),
    "t": ("threshold", "thresholds", "thresh", "thr"),
    "theta": ("inertia", "θ"),
}
"""For the key of each trait, the other words that clearly mean it."""

_TRAIT_BY_WORD = {word: key for key in TRAIT_NAMES for word in (key, *_TRAIT_SYNONYMS.get(key, ()))}

_RELATED_WORDS = {
    "zealot": ("fixed", "frozen", "pinned", "stubbornness", "extremist"),
    "contrarian": ("nonconformist", "anticonformity", "hipster"),
    "noise": ("temperature", "noisy", "f"),
    "t": ("phi", "φ", "ϕ", "tau", "cutoff", "tolerance", "resistance"),
    "field": ("h", "bias"),
}
"""These words may mean a trait, or something else. We do not guess, and refuse a table that has such a title."""

_FILLER_WORDS = (
    "is", "has", "agent", "node", "own", "individual", "personal", "adoption", "external", "local", "value", "level",
    "rate", "flag", "i",
)  # fmt: skip
"""These words do not change the meaning of a trait's title, as in `is_zealot` or `noise_level`."""

_MISSPELLING_SIMILARITY = 0.8
"""From this similarity on, by the measure of `difflib`, a word is taken for a misspelling of another."""


def words_of(title: str) -> list[str]:
    """Return the words and numbers of a title in lower case, whether it is written as nodeId, node_id or Node ID."""
    with_spaces = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return re.findall(r"[^\W\d_]+|\d+", with_spaces.lower())


def normalize_title(title: str) -> str:
    """Return a title in lower case, without spaces and punctuation."""
    return "".join(words_of(title))


def is_node_title(title: str) -> bool:
    """Return whether a title says that its column identifies the nodes."""
    return bool(_NODE_TITLE_PATTERN.fullmatch(normalize_title(title)))


def is_untitled(title: str) -> bool:
    """Return whether a title is empty, or is only a program's placeholder for an empty one."""
    return bool(_PLACEHOLDER_TITLE.fullmatch(title.strip()))


def is_opinion_title(title: str) -> bool:
    """Return whether a title is a single word for an opinion."""
    return normalize_title(title) in _OPINION_TITLES


def mentions_opinion(title: str) -> bool:
    """Return whether a title contains a word for an opinion, as `initial_state` does."""
    return any(word in _OPINION_TITLES for word in words_of(title))


def is_known_title(text: str) -> bool:
    """Return whether a cell's text is a title that we know, which marks its row as the header."""
    is_age_or_role = normalize_title(text) in (*AGE_TITLES, *ROLE_TITLES)
    return is_node_title(text) or is_opinion_title(text) or is_age_or_role or trait_for_title(text) is not None


def trait_for_title(title: str) -> str | None:
    """Return the key of the trait that a title clearly stands for, or None.

    A title with a percent sign is never clear, since its values may need to be divided by 100.
    """
    words = [word for word in words_of(title) if word not in _FILLER_WORDS]
    if len(words) != 1 or "%" in title:
        return None
    return _TRAIT_BY_WORD.get(words[0])


def trait_resembled(title: str, keys: Collection[str], already_given: Collection[str] = ()) -> str | None:
    """Return the first of the trait `keys` that a title mentions or misspells, or None.

    A merely related word, such as phi, does not count for a trait that another column has `already_given`.
    """
    # "age" is left out, or a person's age would be taken for a misspelling of the trait `ages`.
    words = [word for word in words_of(title) if word not in (*_FILLER_WORDS, "age")]
    for key in keys:
        names = [key, *_TRAIT_SYNONYMS.get(key, ())]
        if key not in already_given:
            names += _RELATED_WORDS.get(key, ())
        if any(_resembles(word, names, is_whole_title=len(words) == 1) for word in words):
            return key
    return None


def _resembles(word: str, names: list[str], is_whole_title: bool) -> bool:
    """Return whether a word is one of the names, contains one, or misspells one.

    Short names would match by accident. So a single letter must be the whole title, and only longer names count as
    contained or misspelt.
    """
    is_name = word in names and (len(word) > 1 or is_whole_title)
    contains_name = any(name in word for name in names if len(name) > 5)
    with_same_initial = [name for name in names if len(name) > 4 and name[0] == word[0]]
    is_misspelling = bool(difflib.get_close_matches(word, with_same_initial, cutoff=_MISSPELLING_SIMILARITY))
    return is_name or contains_name or is_misspelling
