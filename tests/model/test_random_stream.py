"""The random numbers are those that `model/stream.py` documents."""

import numpy as np
import pytest
from scipy.stats import chisquare

from gpu_nmmv.model import stream

KEY = 2**63 + 12345
REPLICA = 2**60 + 77
SWEEP = 2**32 - 2
IDS = np.array([REPLICA], np.uint64)

SITE, COARSE, FINE, SPIN = range(4)


def random_128_bits(purpose, index, stream_id, sweep=SWEEP):
    """Return the four words for the documented counter as one number, with the first word lowest."""
    words = stream.philox((purpose * 2**30 + index, stream_id % 2**32, sweep, stream_id >> 32), KEY)
    return sum(int(word) << (32 * position) for position, word in enumerate(words))


@pytest.mark.parametrize(
    ("counter", "key", "output"),
    [
        ((0, 0, 0, 0), 0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ((2**32 - 1,) * 4, 2**64 - 1, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ((0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), 0x299F31D0A4093822, "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_gives_random123s_known_answers(counter, key, output):
    assert " ".join(f"{int(word):08x}" for word in stream.philox(counter, key)) == output


def test_a_site_comes_from_the_documented_words():
    u = random_128_bits(SITE, 7 // 2, 0) >> 64
    assert stream.sites(KEY, SWEEP, 1001)[7] == (u * 1001) >> 64


def test_coarse_bits_come_from_the_documented_words():
    index, half_word = divmod(21, 8)
    expected = (random_128_bits(COARSE, index, REPLICA) >> (16 * half_word)) & 0xFFFF
    assert stream.coarse_bits(KEY, SWEEP, range(8, 24), IDS)[21 - 8, 0] == expected


def test_fine_bits_come_from_the_documented_words():
    assert stream.fine_bits(KEY, SWEEP, 21, IDS)[0] == (random_128_bits(FINE, 21, REPLICA) % 2**64) >> 18


def test_initial_spins_come_from_the_documented_words():
    bits = random_128_bits(SPIN, 1, REPLICA, sweep=0)
    assert stream.initial_spins(KEY, range(128, 256), IDS)[:, 0].tolist() == [(bits >> bit) & 1 for bit in range(128)]


@pytest.fixture(scope="module")
def sites_by_sweep():
    """Return the sites of 500 sweeps on 101 nodes."""
    return np.array([stream.sites(5, sweep, 101) for sweep in range(500)])


def test_sites_are_uniform(sites_by_sweep):
    assert chisquare(np.bincount(sites_by_sweep.ravel())).pvalue > 0.001


def test_sites_are_drawn_with_replacement(sites_by_sweep):
    distinct_sites = [len(set(sites)) for sites in sites_by_sweep]
    expected = 101 * (1 - (100 / 101) ** 101)
    assert abs(np.mean(distinct_sites) - expected) < 4 * np.std(distinct_sites) / np.sqrt(500)
