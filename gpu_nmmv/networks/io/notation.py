"""Taking off what programs print around an edge's ends, line for line, so that plain fields remain."""

import re
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_nmmv.networks.io.fields import as_mask, numbered_lines

_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*\)"
_ARROW = r"[ \t]*(?:<-+>|-+>|<-+|--+|=>|→|↔|—|[ \t]-[ \t])[ \t]*"
_DASHED_NAME = r"\S+[ \t]+[^-<=→↔—\s].*[ \t]-[ \t].*|\S*(?:--|—)\S* \S+"
_ATTRIBUTE = re.compile(r"""['"]([^'"]+)['"]:\s*(?:np\.\w+\()?(?:['"]([^'"]*)['"]|([^,})]*))""")
_SAMPLE = 50


def _replaced(text: bytes, pattern: str, by: str) -> bytes:
    whole = pa.array([text], pa.large_binary()).cast(pa.large_string())
    return bytes(pc.replace_substring_regex(whole, f"(?m){pattern}", by)[0].as_buffer())


def in_braces(line: str) -> dict[str, str]:
    """The attributes that networkx prints after an edge."""
    found = _ATTRIBUTE.findall(line[line.find("{") :]) if "{" in line else []
    return {key: quoted or bare.strip() for key, quoted, bare in found}


def arrows(text: bytes, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return which of the lines with these numbers point forwards and which backwards, if edges are arrows."""
    sample = [line[:2000] for _, line in islice(numbered_lines(text), _SAMPLE)]
    if not all(re.search(_ARROW, line) for line in sample[len(sample) > 2 :]):
        return None
    whole = pa.array([text], pa.large_binary()).cast(pa.large_string())
    lines = pc.split_pattern(whole, "\n").flatten().take(numbers - 1)
    forwards, backwards = (as_mask(pc.match_substring_regex(lines, head)) for head in ("->|=>|→", "<-"))
    return forwards & ~backwards, backwards & ~forwards


def plain(text: bytes) -> bytes:
    """Without networkx's attributes, brackets around a line, or arrows; and with tuples in quotes."""
    lines = [line.strip() for _, line in islice(numbered_lines(text), _SAMPLE)]
    lines = lines[len(lines) > 2 :]  # the first may be a header

    def all_match(pattern: str) -> bool:
        return bool(lines) and all(re.fullmatch(pattern, line[:2000]) for line in lines)

    if all_match(rf"{_TUPLE}(?:[ \t,;|]+{_TUPLE}.*)?") and not all_match(_TUPLE):
        text = _replaced(text, _TUPLE, r'"\0"')
    elif all_match(r"[(\[]+[^()\[\]]*,.*[)\]],?") and not all_match(r".*[)\]][ \t,;|]+[(\[].*"):
        text = _replaced(text, r"^[ \t]*[(\[]+|(?:, *\{.*\})?[)\]]+,?[ \t]*$", "")
        text = _replaced(text, r"(^|, *)'([^'\n]*)'", r'\1"\2"')
    elif all_match(rf"[^,\t]+?{_ARROW}(?!.*(?:->|--)).+") and not all_match(_DASHED_NAME):
        spaced = any(" " in re.split(_ARROW, line)[0].strip() for line in lines)
        text = _replaced(_replaced(text, _ARROW, "\t" if spaced else " "), r";[ \t]*$", "")
    if all_match(r".*[ \t,;|]\{.*\}") and not all_match(r"[^\s,;|]+ [^\s,;|]+ \{\}"):
        text = _replaced(text, r"[ \t,;|]\{.*\}[ \t]*$", "")
    return text
