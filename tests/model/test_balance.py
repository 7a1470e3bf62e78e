"""The balance of flips, against the exact chain of a small graph."""

import numpy as np
import pytest
from helpers import EDGES, advanced, exact_chain

from gpu_nmmv.engine import open_backend
from gpu_nmmv.engine.base import Clock, initial_state
from gpu_nmmv.engine.batches import make_batch
from gpu_nmmv.model import balance
from gpu_nmmv.model.activation import Activation
from gpu_nmmv.model.integers import activation_table, quantize
from gpu_nmmv.networks.graph import from_edges

GRAPH, NOISE = from_edges(5, np.array(EDGES)), 0.15
ENDS = [(1, 0.05), (0.05, 1)]


def order_and_pull(states, nu):
    (spins, ages), (levers, unit) = np.array(states).transpose(2, 0, 1), balance.lever_table(quantize(nu))
    majority, weights = np.sign(spins @ GRAPH.adjacency().toarray()), balance.weights(GRAPH.degrees)
    return spins @ weights, majority * levers[ages] * unit @ weights, unit * weights.sum()


@pytest.mark.parametrize("ends", ENDS)
def test_the_balance_is_a_drift_in_every_state(ends):
    """That is why it averages to 0. Its mean alone would show nothing here, since up and down cancel."""
    nu = np.linspace(*ends, 3)
    states, step, _ = exact_chain(nu, NOISE)
    left = np.full(3, 2 / nu[-1])
    for age in (1, 0):
        left[age] = 1 + (1 - nu[age] / 2) * left[age + 1]
    spins, ages = np.array(states).transpose(2, 0, 1)
    slow = spins * (left[ages] - left[0] / 2) @ GRAPH.degrees
    drift = GRAPH.nodes * (step.T @ slow - slow)

    order, pull, rounding = order_and_pull(states, nu)
    assert np.abs(order - (0.5 - NOISE) * pull + drift).max() < rounding < 0.03
    wrong = order_and_pull(states, nu[[1, 2, 2]])[1]  # the other age offset
    assert np.abs(order - (0.5 - NOISE) * wrong + drift).max() > 20 * rounding


@pytest.mark.parametrize("ends", ENDS)
def test_what_the_kernel_sums_is_the_exact_chains_mean(ends):
    activation, graphs, clock = Activation("linear", *ends, age_offset=0), 32, Clock(1000, 20000, 20000, 2)
    replicas, members = 16 * graphs, [(GRAPH, key, 16) for key in range(graphs)]
    ids, beta, noise = np.arange(replicas, dtype=np.uint64), np.full(replicas, 0.5), np.full(replicas, NOISE)
    batch = make_batch(members, ids, activation, beta, noise, clock)
    sums = advanced(open_backend("cpu"), batch, initial_state(batch, ordered=True, trace=False)).balance
    means = balance.means(sums[:, None], 10000, batch.groups[0].weights, batch.lever_unit)
    found = means.reshape(graphs, 16, -1).mean(axis=1)

    def sigmas(nu):
        states, _, weights = exact_chain(nu, NOISE)
        order, pull, _ = order_and_pull(states, nu)
        exact = weights @ balance.terms(order / GRAPH.degrees.sum(), pull / GRAPH.degrees.sum())
        return np.abs(found.mean(axis=0) - exact) / (found.std(axis=0, ddof=1) / np.sqrt(graphs))

    assert sigmas(np.linspace(*ends, 3)).max() < 4
    assert sigmas(np.linspace(*ends, 3)[1:]).min() > 10


@pytest.mark.parametrize("activation", [Activation(), Activation(nu0=0.05, nu_inf=1), Activation(nu_inf=0.001)])
def test_levers_use_their_bits_and_end_at_exactly_two(activation):
    levers, unit = balance.lever_table(activation_table(activation, 0.1))
    assert 2 ** (balance.LEVER_BITS - 1) <= levers.max() < 2**balance.LEVER_BITS
    assert levers[-1] * unit == 2
