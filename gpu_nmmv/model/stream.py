"""The random stream: the one list of which number is used for what.

Every number is a word of Philox4x32-10 with

    key     = the realization's 64-bit key (low word first)
    counter = (purpose + index, low word of id, sweep, high word of id)

    purpose  id       index      the four words give
    SITE     0        step // 2  two 64-bit numbers u (low word first); the site is u * N >> 64
    COARSE   replica  step // 8  eight 16-bit numbers (low half first): the top of a 62-bit draw
    FINE     replica  step       the first two words, >> 18: the draw's other 46 bits
    SPIN     replica  node // 128  128 initial spins (low bit first), at sweep 0

A start at a given magnetization puts up the nodes with the least FINE bits at sweep 2^32 - 1, which no run reaches.
So does one with adopters. If those are hubs, the bits decide only among nodes of one degree.

`step` counts from 0 in each sweep. The coarse bits settle all but about 2^-16 of the decisions,
so a backend needs the fine ones only then.

That is stream 1, `independent`. Stream 2, `pairwise`, differs in one row:

    COARSE   0        step // 2  A and B of the even step, then of the odd one

and a replica's coarse bits are the top half of (A * (id mod 2^16) + B) mod 2^32, Dietzfelbinger's
multiply-add-shift. Any other change needs a new stream.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

STREAMS = {"independent": 1, "pairwise": 2}
"""The version of each kind of draws."""

PAIR_IDS = 2**16

SITE, COARSE, FINE, SPIN = (purpose << 30 for purpose in range(4))
MOST_NODES = 2**30
MOST_SWEEPS = 2**32 - 1
FINE_BITS = 46

MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
LOW = 0xFFFFFFFF

Words = np.ndarray | int


def address(*identity: Any) -> int:
    """A 64-bit name for whatever the JSON values in `identity` describe."""
    return _hashed(json.dumps(identity, sort_keys=True))


def addresses(shared: tuple[Any, ...], endings: Iterable[tuple[float, ...]]) -> list[int]:
    """Return `address(*shared, *ending)` for each of many endings, with the shared values written out only once."""
    beginning = json.dumps(shared, sort_keys=True).removesuffix("]")
    return [_hashed(f"{beginning}, {json.dumps(ending).removeprefix('[')}") for ending in endings]


def _hashed(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def philox(counter: tuple[Words, Words, Words, Words], key: int) -> tuple[np.ndarray, ...]:
    """Philox4x32-10 (Salmon et al., SC11) on 32-bit words held in broadcastable uint64 arrays."""
    words: list[np.ndarray] = [np.asarray(word, dtype=np.uint64) for word in counter]
    a, b, c, d = words
    k0, k1 = key & LOW, key >> 32
    for _ in range(10):
        p, q = a * MULTIPLIERS[0], c * MULTIPLIERS[1]
        a, b, c, d = (q >> 32) ^ b ^ k0, q & LOW, (p >> 32) ^ d ^ k1, p & LOW
        k0, k1 = (k0 + KEY_STEPS[0]) & LOW, (k1 + KEY_STEPS[1]) & LOW
    return a, b, c, d


def _draw(key: int, purpose: int, index: Words, sweep: int, ids: Words) -> np.ndarray:
    words = philox((purpose + index, ids & LOW, sweep, ids >> 32), key)
    return np.stack(words, axis=-1).astype("<u4")


def sites(key: int, sweep: int, nodes: int) -> np.ndarray:
    """The sites of one sweep, in order."""
    words = _draw(key, SITE, np.arange((nodes + 1) // 2), sweep, 0).reshape(-1, 2)[:nodes].astype(np.uint64)
    return ((words[:, 1] * nodes + (words[:, 0] * nodes >> 32)) >> 32).astype(np.int64)


def coarse(key: int, sweep: int, steps: range, ids: np.ndarray) -> np.ndarray:
    """The top 16 bits of each draw, shape (steps, replicas); `steps` starts at a multiple of 8."""
    index = np.arange(steps.start // 8, (steps.stop + 7) // 8)[:, None]
    halves = _draw(key, COARSE, index, sweep, ids).view("<u2")
    return halves.transpose(0, 2, 1).reshape(-1, len(ids))[: len(steps)]


def coarse_pairwise(key: int, sweep: int, steps: range, ids: np.ndarray) -> np.ndarray:
    """As `coarse`, from one pair of words for all replicas of a step."""
    index = np.arange(steps.start // 2, (steps.stop + 1) // 2)
    a, b = _draw(key, COARSE, index, sweep, 0).reshape(-1, 2)[: len(steps)].T
    return ((a[:, None] * (ids % PAIR_IDS).astype(np.uint32) + b[:, None]) >> 16).astype(np.uint16)


def fine(key: int, sweep: int, step: Words, ids: np.ndarray) -> np.ndarray:
    """The low 46 bits of one step's draw for each replica."""
    return (_draw(key, FINE, step, sweep, ids).view("<u8")[:, 0] >> (64 - FINE_BITS)).astype(np.int64)


def whole_draws(key: int, sweep: int, steps: int, replica: int, pairwise: bool) -> np.ndarray:
    """All 62 bits of one replica's draw at each step of a sweep."""
    ids = np.array([replica], np.uint64)
    top = (coarse_pairwise if pairwise else coarse)(key, sweep, range(steps), ids)[:, 0].astype(np.int64)
    return np.asarray((top << FINE_BITS) + fine(key, sweep, np.arange(steps), ids))


def initial_spins(key: int, nodes: range, ids: np.ndarray) -> np.ndarray:
    """Random spins as 0 and 1, shape (nodes, replicas); `nodes` starts at a multiple of 128."""
    index = np.arange(nodes.start // 128, (nodes.stop + 127) // 128)
    words = _draw(key, SPIN, index, 0, ids[:, None]).reshape(len(ids), -1)
    return np.unpackbits(words.view(np.uint8), axis=1, count=len(nodes), bitorder="little").T


def spins_with(key: int, nodes: int, up: int, replica: Words, among: np.ndarray | None = None) -> np.ndarray:
    """One replica's spins as 0 and 1, with exactly `up` of them up, at random places or `among` some."""
    places = np.arange(nodes) if among is None else among
    draws, spins = fine(key, MOST_SWEEPS, places, np.asarray(replica)), np.zeros(nodes, np.uint8)
    if up:
        least = np.flatnonzero(draws <= np.partition(draws, up - 1)[up - 1])
        spins[places[least[np.argsort(draws[least], kind="stable")[:up]]]] = 1
    return spins
