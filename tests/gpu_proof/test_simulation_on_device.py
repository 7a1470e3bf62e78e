"""A `Simulation` on the CUDA backend equals the reference, and keeps its state on the device."""

import numpy as np
import pytest
from helpers import assert_matches_the_reference_when_changed

from gpu_nmmv import Model
from gpu_nmmv.engine.cuda.agents import DeviceAgents
from gpu_proof.stand_in import emulated, real_or_emulated

GRID = {"size": 50, "beta": 0.2, "noise": [0.1, 0.3], "realizations": 2, "repeats": 2}


@pytest.mark.parametrize("mode", ["plain", pytest.param("real", marks=pytest.mark.gpu)])
@pytest.mark.parametrize(
    ("network", "rule", "kernel"),
    [("er:k=5", "majority", "block"), ("er:k=5", "voter", "group"), ("complete", "majority", "auto")],
)
def test_the_device_follows_the_reference_through_changes(mode, network, rule, kernel):
    with real_or_emulated(mode):
        assert_matches_the_reference_when_changed(Model(network, rule=rule), GRID, backend="cuda", gpu_kernel=kernel)


def test_changing_the_parameters_copies_no_spins_or_ages(monkeypatch):
    copies = []
    with emulated():
        simulation = Model("er:k=5").simulation(**GRID, backend="cuda")
        for name in ("load", "store"):
            monkeypatch.setattr(DeviceAgents, name, lambda *_, **__: copies.append(1))
        for sweep in range(3):
            simulation.noise = 0.1 * sweep
            simulation.beta = 0.1 * sweep
            simulation.advance(1)
            assert simulation.magnetization.any()
    assert not copies


def test_after_a_fault_a_simulation_goes_on_from_the_last_state_that_was_read():
    reference = Model("er:k=5").simulation(**GRID, backend="numpy")
    reference.advance(5)
    with emulated() as machine:
        simulation = Model("er:k=5").simulation(**GRID, backend="auto")
        simulation.advance(2)
        assert simulation.spins.any()  # reading the spins copies the state of sweep 2 to the host
        simulation.advance(1)
        machine.emulator.close()
        with pytest.raises(RuntimeError, match="gone back to sweep 2"):
            simulation.advance(1)
        simulation.advance(3)
        assert np.array_equal(simulation.ages, reference.ages)
