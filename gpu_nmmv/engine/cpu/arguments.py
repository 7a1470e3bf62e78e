"""The CPU kernels' arguments, and the words that they use.

team     replicas of one realization that take each step together
lane     a replica's place in its team; spare lanes repeat a replica and are never read back
vector   16 or 32 consecutive lanes, whose 16-bit ages, draws and bounds fill registers
word     one bit for each lane: a site's spins, or one binary digit of a count
shape    a tuple of as many zeros as a word has 16-bit items; it makes the kernel's width a constant
bound    the top 16 bits of a probability, rounded down
margin   how far above its bound a threshold can lie; a draw that falls there is decided exactly
ballot   an agent's bounds in all lanes under the majority rule: with its neighbours' majority, against it and in a tie
"""

from typing import NamedTuple

import numpy as np


class Graph(NamedTuple):
    rows: np.ndarray  # for each site, where its row starts (in fours) and then its degree
    neighbours: np.ndarray
    codes: np.ndarray  # as in `WeightedGraph`; there are none unless links have weights or signs
    negatives: np.ndarray


class Stream(NamedTuple):
    key: np.uint64
    pairwise: bool
    ids: np.ndarray  # of each lane
    split_ids: np.ndarray  # the same with each vector's even lanes first, the order in which they widen for free


class Rule(NamedTuple):
    """The exact rule of each lane, as in `Batch`."""

    noise: np.ndarray  # quantized, for the majority's shortcut
    nu: np.ndarray
    table_start: np.ndarray
    table_last: np.ndarray


GATHERED = 2**32 - 1
"""In place of a start, for a kind that no mixture serves."""


class Mixed(NamedTuple):
    """A team's mixtures (`mixture.py`)."""

    terms: int
    weights: np.ndarray  # for each vector, a row for the base and one for each term
    shapes: np.ndarray  # for each kind, side, vector and term
    starts: np.ndarray  # of each kind, in `shapes`
    idle: int  # from a kind's side for nu = 1 to that for nu = 0, if it has both


class Dense(NamedTuple):
    """For a complete graph (`complete.py`)."""

    stretch_bits: int
    ups: np.ndarray  # of each lane, when the stretch began
    envelopes: np.ndarray
    starts: np.ndarray  # of each lane, in `envelopes`
    near: np.ndarray  # of each vector, its bounds during the stretch


class Table(NamedTuple):
    """The rule's tables, named as in `Chances` and `Batch`. Kernels that take the majority's shortcut get None."""

    kinds: np.ndarray
    rows: np.ndarray
    entries: np.ndarray
    starts: np.ndarray  # of each lane
    up: int
    idle: int
    idle_mask: int
    stays: np.ndarray
    points: np.ndarray  # of each lane
    complete: bool
    mixed: Mixed
    dense: Dense


class Votes(NamedTuple):
    """For the majority rule where agents differ (`voting.py`). Such a kernel gets its `Table` only here."""

    table: Table
    starts: np.ndarray  # of each kind, in `ballots`
    ballots: np.ndarray  # kinds with the same chances share one


class Bounds(NamedTuple):
    """The rule in 16 bits (`bounds.py`)."""

    cards: np.ndarray  # for each vector, all that it needs at a step
    counts: tuple[int, ...]  # of the vectors, which come in this order, that find nu in each way
    nu: np.ndarray  # the bound of each entry of `Rule.nu`


class Looks(NamedTuple):
    """For looks at the balance (`looking.py`)."""

    weights: np.ndarray  # of each site
    cards: np.ndarray  # for each vector, its levers and its running sums
    levers: np.ndarray  # as in `Batch`


class Agents(NamedTuple):
    spins: np.ndarray  # a word for each site, and one of zeros for the ghost that pads the rows
    ages: np.ndarray  # site by site, one for each lane


class Log(NamedTuple):
    burn_in: int
    bin_sweeps: int
    look_sweeps: int
    segment_sweeps: int
    zealot_sum: int  # of their spins, which M leaves out
    replicas: np.ndarray  # of each lane, its row in the next three; -1 if it is spare
    sums: np.ndarray
    trace: np.ndarray
    balance: np.ndarray


class Scratch(NamedTuple):
    """A thread's own."""

    sites: np.ndarray
    draws: np.ndarray
    words: np.ndarray
    unsure: np.ndarray  # a note on each vector of this step that has a draw within its margin
    totals: np.ndarray  # of each lane, the sum of its spins
    moments: np.ndarray  # (3, lanes): the sums of the open time bin
    looked: np.ndarray  # (2, lanes): the order and the pull that a look finds
    places: np.ndarray  # of each lane, in its `Table`, if its bounds are gathered, and during a look
    small_places: np.ndarray  # of each lane, a byte: its place in the shapes of a mixture, or its piece
    within: np.ndarray  # and its place within that piece
