"""What the titles in a table of nodes stand for: the nodes, their spins and ages, or the agents' traits."""

import difflib
import re
from collections.abc import Collection

from gpu_nmmv.model.agents import KEYS

NODE = "node"
"""A column of this title holds the nodes, whatever other columns would fit too."""

SPINS, AGES = ("spin", "spins"), ("age", "ages")
_LIKE_SPINS = (*SPINS, "opinion", "opinions", "state", "vote", "belief", "stance", "side", "adopter", "adopted")

ROLE_TITLES = ("role", "type", "kind", "agenttype")
"""Under these, a word in each row may say what kind of agent the node is."""

_NODE_TITLE = re.compile(r"(?:(?:node|vertex|agent|user|person|actor|nx|id|name|label|index|number)s?){1,2}")

_OTHER_NAMES = {
    "zealot": ("zealots", "zealotry", "stubborn", "committed", "inflexible"),
    "contrarian": ("contrarians", "anticonformist"),
    "noise": ("noises",),
    "activity": ("activities",),
    "ages": ("aging", "ageing"),
    "t": ("threshold", "thresholds", "thresh", "thr"),
    "theta": ("inertia", "θ"),
}
_TRAITS = {key: key for key in KEYS} | {name: key for key, names in _OTHER_NAMES.items() for name in names}

_FILLERS = ("is", "has", "agent", "node", "own", "individual", "personal", "adoption", "external", "local", "value",
            "level", "rate", "flag", "i")  # fmt: skip
"""Words that leave the meaning of a trait's title as it is, as in is_zealot."""

_RELATED_WORDS = {
    "zealot": ("fixed", "frozen", "pinned", "stubbornness", "extremist"),
    "contrarian": ("nonconformist", "anticonformity", "hipster"),
    "noise": ("temperature", "noisy", "f"),
    "t": ("phi", "φ", "ϕ", "tau", "cutoff", "tolerance", "resistance"),
    "field": ("h", "bias"),
}
"""These may mean a trait, or something else. So a table that has one is refused, rather than guessed at."""

_MISSPELT = 0.8
"""From this similarity on, a word is taken for a misspelling of another."""


def words_of(title: str) -> list[str]:
    """Return the words and numbers of a title in lower case, whether it is written as nodeId, node_id or Node ID."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def plain(title: str) -> str:
    """Return a title without its case, spaces and signs."""
    return "".join(words_of(title))


def is_node_title(title: str) -> bool:
    """Return whether a title says that its column identifies the nodes."""
    return bool(_NODE_TITLE.fullmatch(plain(title)))


def is_untitled(title: str) -> bool:
    """Return whether a title is empty, or is what pandas or R put in the place of an empty one."""
    return bool(re.fullmatch(r"|#|Unnamed: \d+|X|\.\.\.1", title.strip()))


def is_opinion_title(title: str) -> bool:
    """Return whether a title is one word for an opinion."""
    return plain(title) in _LIKE_SPINS


def mentions_opinion(title: str) -> bool:
    """Return whether a title has a word for an opinion in it, as initial_state has."""
    return any(word in _LIKE_SPINS for word in words_of(title))


def trait_called(title: str) -> str | None:
    """Return the key of the trait that a title plainly stands for, if any."""
    words = [word for word in words_of(title) if word not in _FILLERS]
    return _TRAITS.get(words[0]) if len(words) == 1 and "%" not in title else None


def trait_resembled(title: str, keys: Collection[str], given: Collection[str] = ()) -> str | None:
    """Return the one of these traits that a title mentions or misspells, if any.

    A related word, such as phi, counts only for a trait that is not already `given`.
    """
    words = [word for word in words_of(title) if word not in (*_FILLERS, "age")]
    for key in keys:
        names = (key, *_OTHER_NAMES.get(key, ()), *(() if key in given else _RELATED_WORDS.get(key, ())))
        for word in words:
            spelled_out = word in names and (len(word) > 1 or len(words) == 1)
            inside = any(name in word for name in names if len(name) > 5)
            near = [name for name in names if len(name) > 4 and name[0] == word[0]]
            if spelled_out or inside or difflib.get_close_matches(word, near, cutoff=_MISSPELT):
                return key
    return None


def is_known(title: str) -> bool:
    """Return whether a word marks its row as a header."""
    of_values = is_opinion_title(title) or plain(title) in (*AGES, *ROLE_TITLES) or trait_called(title)
    return is_node_title(title) or bool(of_values)
